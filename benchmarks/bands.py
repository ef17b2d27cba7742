"""How often the default priors' 90% bands hold the truth, for ten kinds of series.

short   series of 100 rows
long    series of 1,000 rows
tuning  100 rows, with the other parameter values and seeds on which the priors were chosen
"""

from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from experiments import BINS, EXPERIMENTS, STEP
from studies import (
    Cases,
    converged,
    convergence,
    covers,
    groups,
    held,
    mean_lead,
    replicates,
    rows,
    run_studies,
    table_of,
)

import levy_nbdev as lv

SIDE = np.geomspace(1e-5, 40, 128)
SIZES = np.r_[-SIDE[::-1], SIDE]
CHAINS = {100: dict(chains=4, warmup=400, thin=6, draws=200), 1000: dict(chains=2, warmup=400, thin=3, draws=400)}


@dataclass(frozen=True)
class Truth:
    model: Any
    gap: float
    largest: float  # of the sizes at which the density is scored
    has_mu: bool = True

    @property
    def values(self) -> dict[str, float]:
        "The parameters that a default fit should find. A noise of 1e-5 stands for none."
        found = {"noise": self.model.noise} if self.model.noise > 1e-5 else {}
        found |= {"mu": self.model.driver.mu} if self.has_mu else {}
        return found | ({"theta": self.model.theta} if hasattr(self.model, "theta") else {})


def _truth(subordinator: Any, mu: float, diffusion: float, noise: float, theta: float | None = None) -> Any:
    driver = lv.NVM(subordinator, mu=mu, diffusion=diffusion)
    common = dict(noise=noise, initial=0, driver=driver)
    return lv.Direct(**common) if theta is None else lv.Langevin(theta=theta, **common)


def _merton(rate: float, variance: float, mu: float, noise: float) -> Truth:
    sizes = lv.Gamma(1e4, 1e4 / variance)
    return Truth(_truth(lv.CompoundPoisson(rate=rate, sizes=sizes), mu, 1, noise), 1, 4 * variance**0.5)


def _one_sided(rate: float, mean: float, theta: float, noise: float) -> Truth:
    "With μ = 1 and next to no σ, the driver's jumps are the subordinator's."
    driver = lv.NVM(lv.CompoundPoisson(rate=rate, sizes=lv.Gamma(1, 1 / mean)), mu=1, sigma2=1e-8, diffusion=0)
    return Truth(lv.OrnsteinUhlenbeck(theta=theta, level=0, noise=noise, initial=0, driver=driver), 1, 8 * mean, False)


def _log_normal(rate: float, spread: float, mu: float, theta: float, noise: float) -> Truth:
    jumps = lv.CompoundPoisson(rate=rate, sizes=lv.LogNormal(0, spread))
    return Truth(_truth(jumps, mu, 0, noise, theta), 1, 12)


def _tempered(alpha: float, beta: float, c: float) -> Any:
    return lv.TemperedStable(alpha=alpha, beta=beta, c=c, truncation=1e-6)


def _two_kinds(rate: float, share: float, small: float, large: float) -> Any:
    sizes = lv.Mixture([share, 1 - share], [lv.Gamma(40, 40 / small), lv.Gamma(500, 500 / large)])
    return lv.CompoundPoisson(rate=rate, sizes=sizes)


REPORTED = {
    name: Truth(_truth(x.driver.subordinator, x.driver.mu, 0, x.noise, x.theta), STEP, x.largest)
    for name, x in EXPERIMENTS.items()
} | {
    "brownian": Truth(_truth(lv.NoJumps(), 0, 1, 0.5), 1, 10, False),
    "merton": _merton(0.05, 25, -0.1, 0.5),
    "one_sided": _one_sided(0.1, 2, -0.2, 0.2),
    "nig": Truth(_truth(_tempered(0.5, 0.25, 0.2), 0.3, 0, 0.1), 1, 8),
    "log_normal": _log_normal(0.3, 1, 0.5, -0.5, 0.5),
}
TUNING = {
    "direct": Truth(_truth(_tempered(0.3, 0.3, 0.4), -0.7, 0, 1e-5), 0.12, 5),
    "noisy": Truth(_truth(_tempered(0.25, 0.3, 0.45), -0.8, 0, 0.12), 0.12, 5),
    "bimodal": Truth(_truth(_two_kinds(1.5, 0.6, 1.2, 8), -0.5, 0, 1e-5), 0.12, 15),
    "langevin": Truth(_truth(_tempered(0.25, 0.15, 0.45), -1.2, 0, 0.08, -0.7), 0.12, 8),
    "bimodal_langevin": Truth(_truth(_two_kinds(1.5, 0.6, 1.2, 8), -0.9, 0, 0.02, -0.05), 0.12, 15),
    "brownian": Truth(_truth(lv.NoJumps(), 0, 2, 0.4), 1, 10, False),
    "merton": _merton(0.08, 16, 0.15, 0.4),
    "one_sided": _one_sided(0.15, 3, -0.3, 0.4),
    "nig": Truth(_truth(_tempered(0.5, 0.15, 0.3), -0.2, 0, 0.2), 1, 8),
    "log_normal": _log_normal(0.2, 1.2, -0.4, -0.3, 0.7),
}


def at(curves: np.ndarray, x: np.ndarray) -> np.ndarray:
    "`curves` over `SIZES`, read at `x` between the logarithms of both."
    logs, place = np.log(np.atleast_2d(curves).clip(1e-300)), np.arcsinh(x / 1e-9)
    return np.exp([np.interp(place, np.arcsinh(SIZES / 1e-9), each) for each in logs]).squeeze()


@cache
def true_curves(truth: Truth) -> tuple[np.ndarray, np.ndarray]:
    return truth.model.driver.tail(SIZES), truth.model.driver.density(SIZES)


def from_size(smallest: float, truth: Truth) -> np.ndarray:
    side = np.geomspace(smallest, max(truth.largest, 2 * smallest), 1000)
    return np.r_[-side[::-1], side]


def projection_error(series: pd.Series, x: np.ndarray, exact: np.ndarray) -> float:
    "The error of the regularised estimator at the sizes `x`, with the bins that suit the truth best."
    windows = [(low, x[-1]) for low in (abs(x).min(), 0.1, 1e-9)]
    estimates = [lv.projection_density(series, x, window=each, bins=BINS, regularised=True) for each in windows]
    return lv.total_variation(x, estimates, exact).min()


def scores(truth: Truth, n: int, seed: int) -> dict[str, float]:
    "Whether each band of a default fit to `n` rows holds, and the error of its density beyond the resolution."
    series = truth.model.simulate(truth.gap * np.arange(n), seed=seed).observations
    post = lv.fit(series, type(truth.model)(), seed=seed, progress=False, **CHAINS[n])
    (tail, density), resolution = true_curves(truth), post.resolution
    found = convergence(post) | {"resolution": resolution}
    found |= {name: float(covers(post.draws[name], value)) for name, value in truth.values.items()}

    x = resolution * np.array([-4, -2, -1, 1, 2, 4.0])
    rates = at(tail, x)
    holds = pd.Series(covers(post.nvm_tail(x), rates), [4, 2, 1, 1, 2, 4])[rates * truth.gap * (n - 1) >= 1]
    found |= {f"tail {times}": share for times, share in holds.groupby(level=0).mean().items()}

    draws = post.nvm_density(SIZES).values.reshape(-1, len(SIZES))
    x = from_size(resolution, truth)
    found["error"] = lv.total_variation(x, at(draws.mean(axis=0), x), exact := at(density, x))
    if isinstance(truth.model, lv.Direct) and density.any():
        found["projection"] = projection_error(series, x, exact)
    if density.any():
        x = from_size(resolution / 4, truth)
        (lower, upper), exact = at(np.quantile(draws, [0.05, 0.95], axis=0), x), at(density, x)
        inside = exact * ((lower <= exact) & (exact <= upper))
        found["density"] = lv.total_variation(x, inside, 0) / lv.total_variation(x, exact, 0)
    return found


def _each(truths: dict[str, Truth], n: int, first_seed: int) -> Cases:
    for seed in (first_seed + k for k in replicates(50)):
        yield from ((f"{name} {seed}", partial(scores, truth, n, seed)) for name, truth in truths.items())


def short(_: Path) -> Cases:
    return _each(REPORTED, 100, 1)


def long(_: Path) -> Cases:
    return _each(REPORTED, 1000, 1)


def tuning(_: Path) -> Cases:
    return _each(TUNING, 100, 1001)


HEADINGS = {"tail 1": "Tail at 1, %", "tail 2": "At 2", "tail 4": "At 4", "density": "Density"}
HEADINGS |= {"theta": "θ", "noise": "Noise", "mu": "μ"}
NAMES = {"bimodal_langevin": "bimodal Langevin", "nig": "NIG"}


def coverage(cases: pd.DataFrame) -> pd.DataFrame:
    "A band that was tried on under ten series is left out."

    def row(x: pd.DataFrame) -> dict:
        cells = {heading: held(x[name]) if x[name].count() >= 10 else "" for name, heading in HEADINGS.items()}
        return {"Series": len(x)} | cells | {"Over projection": mean_lead(x.projection - x.error)} | converged(x)

    return rows("Truth", {NAMES.get(name, name.replace("_", "-")): row(x) for name, x in groups(cases)})


@table_of(short)
def short_table(cases: pd.DataFrame) -> pd.DataFrame:
    return coverage(cases)


@table_of(long)
def long_table(cases: pd.DataFrame) -> pd.DataFrame:
    return coverage(cases)


@table_of(tuning)
def tuning_table(cases: pd.DataFrame) -> pd.DataFrame:
    return coverage(cases)


if __name__ == "__main__":
    run_studies(__doc__, [short_table, long_table, tuning_table])
