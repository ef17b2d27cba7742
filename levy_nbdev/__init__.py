"""Learn how a time series jumps. Each public name loads its module on first use, so importing is quick."""

__version__ = "0.1.0"

from importlib import import_module
from typing import TYPE_CHECKING, Any

_PUBLIC = {
    "core.errors": "ConvergenceWarning DataError DataWarning ModelError ResolutionWarning",
    "core.distributions": "GIG Gamma InverseGamma InverseGaussian LogNormal LogUniform Mixture Normal Uniform",
    "model.subordinators": "CompoundPoisson GammaSubordinator NoJumps TemperedStable",
    "model.igsdp": "IGSDP GammaProcess",
    "model.nvm": "NVM Relative",
    "model.volatility": "Volatility",
    "model.coloured_noise": "FlickerNoise RedNoise",
    "model.counts": "NegativeBinomial Poisson",
    "model.sensors": "Outliers Season",
    "model.drift": "Polynomial Spline",
    "model.contour": "along_contour",
    "model.state_space": "Direct Langevin LinearSDE OrnsteinUhlenbeck Param",
    "forecast.backtest": "backtest plot_backtest",
    "files.reading": "read_many read_series",
    "files.tracks": "error_covariances to_degrees to_metres",
    "fitting.posterior": "Posterior",
    "fitting.fit": "fit",
    "fitting.many": "fit_many",
    "panel.panel": "Panel load",
    "panel.fit": "fit_pooled",
    "choosing.comparing": "compare",
    "choosing.auto": "auto",
    "experiments.recovery": "plot_recovery total_variation",
    "experiments.projection": "projection_density",
    "experiments.autocorrelation": "functional_autocorrelation",
}
_MODULE_OF = {name: module for module, names in _PUBLIC.items() for name in names.split()}
__all__ = sorted(_MODULE_OF)

if TYPE_CHECKING:  # the same names, for type checkers and editors
    from .core.errors import (
        ConvergenceWarning as ConvergenceWarning,
        DataError as DataError,
        DataWarning as DataWarning,
        ModelError as ModelError,
        ResolutionWarning as ResolutionWarning,
    )
    from .core.distributions import (
        GIG as GIG,
        Gamma as Gamma,
        InverseGamma as InverseGamma,
        InverseGaussian as InverseGaussian,
        LogNormal as LogNormal,
        LogUniform as LogUniform,
        Mixture as Mixture,
        Normal as Normal,
        Uniform as Uniform,
    )
    from .model.subordinators import (
        CompoundPoisson as CompoundPoisson,
        GammaSubordinator as GammaSubordinator,
        NoJumps as NoJumps,
        TemperedStable as TemperedStable,
    )
    from .model.igsdp import IGSDP as IGSDP, GammaProcess as GammaProcess
    from .model.nvm import NVM as NVM, Relative as Relative
    from .model.coloured_noise import FlickerNoise as FlickerNoise
    from .model.coloured_noise import RedNoise as RedNoise
    from .model.counts import NegativeBinomial as NegativeBinomial
    from .model.counts import Poisson as Poisson
    from .model.volatility import Volatility as Volatility
    from .model.sensors import Outliers as Outliers, Season as Season
    from .model.drift import Polynomial as Polynomial, Spline as Spline
    from .model.contour import along_contour as along_contour
    from .model.state_space import (
        Direct as Direct,
        Langevin as Langevin,
        LinearSDE as LinearSDE,
        OrnsteinUhlenbeck as OrnsteinUhlenbeck,
        Param as Param,
    )
    from .forecast.backtest import backtest as backtest, plot_backtest as plot_backtest
    from .files.reading import read_many as read_many, read_series as read_series
    from .files.tracks import error_covariances as error_covariances, to_degrees as to_degrees, to_metres as to_metres
    from .fitting.posterior import Posterior as Posterior
    from .fitting.fit import fit as fit
    from .fitting.many import fit_many as fit_many
    from .panel.panel import Panel as Panel, load as load
    from .panel.fit import fit_pooled as fit_pooled
    from .choosing.comparing import compare as compare
    from .choosing.auto import auto as auto
    from .experiments.recovery import plot_recovery as plot_recovery, total_variation as total_variation
    from .experiments.projection import projection_density as projection_density
    from .experiments.autocorrelation import functional_autocorrelation as functional_autocorrelation
else:

    def __getattr__(name: str) -> Any:
        if name not in _MODULE_OF:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f".{_MODULE_OF[name]}", __name__), name)

    def __dir__() -> list[str]:
        return __all__
