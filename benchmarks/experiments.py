"""The paper's synthetic experiments. All fits have the paper's priors; `bands.py` tries the defaults.

repeated  each experiment on fresh series of 100 rows
authors   the two series behind the paper's figures, from LEVY_DATA
growth    the three direct experiments on 1,000 and 10,000 rows
mixing    the integrated times of the tail functions on the authors' direct series, with all moves and the paper's
"""

import os
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import nig
import numpy as np
import pandas as pd
from studies import (
    Cases,
    bold,
    converged,
    convergence,
    covers,
    groups,
    held,
    mean,
    mean_lead,
    number,
    replicates,
    rows,
    run_studies,
    table_of,
)

import levy_nbdev as lv

SMALLEST, STEP, BINS = 0.1, 10 / 99, range(1, 101)
TAILS = [-1, 0.1, 1, 5]
RIVALS = {"lebesgue": "Lebesgue", "regularised": "regularised", "nig": "NIG"}


@dataclass(frozen=True)
class Experiment:
    bimodal: bool
    noise: float
    theta: float | None = None  # None if the driver is observed directly

    @property
    def largest(self) -> float:
        "The largest size that is scored. The bimodal driver's larger kind of jump has mean 7 and sd 3.2."
        return 15 if self.bimodal else 5

    @property
    def driver(self) -> Any:
        if self.bimodal:
            sizes = lv.Mixture([0.7, 0.3], [lv.Gamma(60, 100 / 3), lv.Gamma(2000, 200)])
            return lv.NVM(lv.CompoundPoisson(rate=2, sizes=sizes), mu=0.7, diffusion=0)
        return lv.NVM(lv.TemperedStable(alpha=0.2, beta=0.2, c=0.5), mu=1, diffusion=0)

    def _system(self, driver: Any, theta: Any) -> Any:
        common = dict(noise=self.noise, initial=0, driver=driver)
        return lv.Direct(**common) if self.theta is None else lv.Langevin(theta=theta, **common)

    def simulate(self, n: int, seed: int) -> Any:
        return self._system(self.driver, self.theta).simulate(STEP * np.arange(n), seed=seed)

    def model(self) -> Any:
        "With the paper's priors."
        concentration = lv.Gamma(0.5, 2) if self.bimodal else lv.Gamma(1, 1 / 3)
        base = lv.Gamma(1, 1 / 3 if self.bimodal else 1 / 2)
        measure = lv.IGSDP(rate=lv.Gamma(3, 1), concentration=concentration, base=base)
        return self._system(lv.NVM(measure, mu=lv.Normal(0, 10**0.5), diffusion=0), -lv.Gamma(1, 1 / 2))


EXPERIMENTS = {
    "direct": Experiment(False, 1e-5),
    "noisy": Experiment(False, 0.1),
    "bimodal": Experiment(True, 1e-5),
    "langevin": Experiment(False, 0.1, -1),
    "bimodal_langevin": Experiment(True, 0.01, -0.1),
}
CHAINS = {
    100: dict(chains=4, warmup=1000, thin=8, draws=400),
    1000: dict(chains=2, warmup=1500, thin=8, draws=400),
    10_000: dict(chains=2, warmup=1500, thin=5, draws=400),
}


@cache
def true_density(experiment: Experiment, fine: bool) -> tuple[np.ndarray, np.ndarray]:
    "Sizes, and the density there. Histograms need the fine grid; a smooth curve does not."
    side = np.linspace(SMALLEST, experiment.largest, 2000) if fine else np.geomspace(SMALLEST, experiment.largest, 100)
    x = np.r_[-side[::-1], side]
    return x, experiment.driver.density(x)


def baselines(experiment: Experiment, series: pd.Series) -> dict[str, float]:
    "The total variation of each rival. A projection gets its best number of bins, starting at 0.1 or next to 0."
    if experiment.theta is not None:  # the driver is velocity - theta * position, and the rivals are told theta
        series = (series.diff() / STEP - experiment.theta * series.rolling(2).mean()).dropna()
    (x, truth), scores = true_density(experiment, True), {}
    for name, regularised in ("lebesgue", False), ("regularised", True):
        project = partial(lv.projection_density, series, x, bins=BINS, regularised=regularised)
        errors = lv.total_variation(x, [project(window=(low, x[-1])) for low in (SMALLEST, 1e-9)], truth)
        scores[name] = errors.min()
    if experiment.theta is not None:  # the rebuilt driver is mostly Gaussian noise, where NIG's likelihood is flat
        return scores
    return scores | {"nig": lv.total_variation(x, nig.levy_density(x, *nig.fit(np.diff(series))) / STEP, truth)}


def measure_scores(experiment: Experiment, post: Any) -> dict[str, float]:
    "How near the posterior is to the true measure and parameters, and whether its 90% intervals hold them."
    (x, truth), driver = true_density(experiment, False), experiment.driver
    density = post.nvm_density(x).values
    return {
        "error": lv.total_variation(x, density.mean(axis=(0, 1)), truth),
        "no jumps": (mass := lv.total_variation(x, truth, 0)),
        "density": lv.total_variation(x, truth * covers(density, truth), 0) / mass,
        "density at 0.1": covers(density, truth)[x == SMALLEST].item(),
        "tails": covers(post.nvm_tail(TAILS), driver.tail(TAILS)).mean(),
        "mu": covers(post.draws.mu, driver.mu),
        "theta": np.nan if experiment.theta is None else covers(post.draws.theta, experiment.theta),
    }


def state_scores(post: Any, states: pd.DataFrame) -> dict[str, float]:
    "The share of true states in their bands, after the first row, whose state the paper's models are told."
    found, scores = post.states().isel(time=slice(1, None)), {}
    for name, truth in states.iloc[1:].items():
        lower, upper = (found[part].sel(state=name).values for part in ("lower", "upper"))
        scores[name] = np.mean((lower <= truth) & (truth <= upper))
    return scores


def score(experiment: Experiment, series: pd.Series, states: Any, **chains: Any) -> dict:
    "Fit one series, and score the fit and its rivals."
    post = lv.fit(series, experiment.model(), progress=False, **chains)
    scores = convergence(post) | measure_scores(experiment, post) | baselines(experiment, series)
    return scores if experiment.theta is None else scores | state_scores(post, states)


def realisation(name: str, n: int, seed: int) -> dict:
    "Seeds start at 1, since the notebooks use 0."
    truth = EXPERIMENTS[name].simulate(n, 1 + seed)
    return score(EXPERIMENTS[name], truth.observations, truth.states, seed=1001 + seed, **CHAINS[n])


def repeated(_: Path) -> Cases:
    return ((f"{x} {seed}", partial(realisation, x, 100, seed)) for seed in replicates(50) for x in EXPERIMENTS)


def growth(_: Path) -> Cases:
    for n, count in (1000, 10), (10_000, 4):
        for seed in replicates(count):
            yield from ((f"{x}, {n:,} rows {seed}", partial(realisation, x, n, seed)) for x in list(EXPERIMENTS)[:3])


def authors_case(name: str) -> tuple[pd.Series, pd.DataFrame]:
    "One of the authors' series, with the true Langevin states."
    experiment = EXPERIMENTS[name]
    file = "bimodal.csv" if experiment.bimodal else "tempered_stable.csv"
    table = pd.read_csv(Path(os.environ["LEVY_DATA"]) / "paper" / file, index_col="time")
    column = "direct" if experiment.theta is None else "position"
    errors = (table[f"{column}_noisy"] - table[column]) / 0.1  # the files' noise has sd 0.1
    series = table[column] if experiment.noise == 1e-5 else table[column] + experiment.noise * errors
    return series, table[["position", "velocity"]]


def authors(_: Path) -> Cases:
    "These are default fits, which go on until they converge."
    return ((name, partial(score, x, *authors_case(name), seed=0)) for name, x in EXPERIMENTS.items())


def authors_mixing(moves: str) -> dict:
    "The integrated times of the two tail functions, in sweeps, on the authors' direct series."
    plan = dict(moves="paper", block=(5, 2), warmup=50_000, thin=50) if moves == "paper" else dict(warmup=2000, thin=2)
    model = EXPERIMENTS["direct"].model()
    post = lv.fit(authors_case("direct")[0], model, draws=2000, seed=0, progress=False, **plan)
    x, truth = true_density(EXPERIMENTS["direct"], False)
    curves = {"subordinator": post.subordinator_tail(x[x > 0]), "nvm": post.nvm_tail(x)}
    times = {name: plan["thin"] * lv.functional_autocorrelation(y).integrated_time for name, y in curves.items()}
    return (
        times | convergence(post) | {"error": lv.total_variation(x, post.nvm_density(x).mean(["chain", "draw"]), truth)}
    )


def mixing(_: Path) -> Cases:
    return ((moves, partial(authors_mixing, moves)) for moves in ("all", "paper"))


def title(name: str) -> str:
    return name.replace("_l", " L")


def errors_and_coverage(cases: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    def errors(x: pd.DataFrame) -> dict:
        cells = {"Series": len(x), "Error": mean(x.error), "Of no jumps": number(x["no jumps"].mean())}
        return (
            cells | {f"Over {name}": mean_lead(x[rival] - x.error, 2) for rival, name in RIVALS.items()} | converged(x)
        )

    def coverage(x: pd.DataFrame) -> dict:
        names = {"tails": "Tail rates, %", "density": "Density", "density at 0.1": "Density at 0.1", "mu": "μ"}
        names |= {"theta": "θ", "position": "Position", "velocity": "Velocity"}
        return {heading: held(x[name]) for name, heading in names.items() if name in x}

    return tuple(rows("Experiment", {title(name): row(x) for name, x in groups(cases)}) for row in (errors, coverage))


@table_of(repeated)
def repeated_table(cases: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    return errors_and_coverage(cases)


@table_of(growth)
def growth_table(cases: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    return errors_and_coverage(cases)


@table_of(authors)
def authors_table(cases: pd.DataFrame) -> pd.DataFrame:
    "Our error is bold if a rival's is lower."

    def row(x: pd.Series) -> dict:
        cells = {"Error": bold(number(x.error), x.error > x[list(RIVALS)].min())}
        cells |= {name[0].upper() + name[1:]: number(x[rival]) for rival, name in RIVALS.items()}
        answers = {0: "**no**", 1: "yes"}
        return cells | {"μ held": answers[x.mu], "θ held": answers.get(x.theta)} | converged(x)

    return rows("Authors' series", {title(name): row(x) for name, x in cases.iterrows()})


if __name__ == "__main__":
    run_studies(__doc__, [repeated_table, authors_table, growth_table, mixing])
