"""Learn how a time series jumps. Each public name loads its module on first use, so importing is quick."""

__version__ = "0.1.0"

from importlib import import_module
from typing import Any

_PUBLIC = {
    "errors": "ConvergenceWarning DataError DataWarning ModelError",
    "distributions": "GIG Gamma InverseGamma InverseGaussian LogNormal LogUniform Mixture Normal Uniform",
    "model.subordinators": "CompoundPoisson GammaSubordinator TemperedStable",
    "model.igsdp": "IGSDP GammaProcess",
    "model.nvm": "NVM Relative",
    "model.contour": "along_contour",
    "model.state_space": "Direct Langevin LinearSDE OrnsteinUhlenbeck Param",
    "forecast.backtest": "backtest plot_backtest",
    "app.reading": "read_many read_series",
    "app.posterior": "Posterior load",
    "app.fit": "fit",
    "app.many": "fit_many",
    "experiments.recovery": "plot_recovery total_variation",
    "experiments.projection": "projection_density",
    "experiments.autocorrelation": "functional_autocorrelation",
}
_MODULE_OF = {name: module for module, names in _PUBLIC.items() for name in names.split()}
__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULE_OF[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
