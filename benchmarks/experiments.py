"""The paper's synthetic experiments over repeated data, on longer series, and on the authors' own data.
All fits have the paper's priors; `bands.py` tries the defaults.

    python benchmarks/experiments.py [repeated growth authors] [--realisations N] [--out FOLDER]

With no part named it runs all three; `authors` needs `LEVY_DATA`. With `--out`, each fit's scores are written to the
folder as soon as they are known, and a later run reads them back and makes only the missing fits.
"""

import argparse
import json
import os
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import nig
import numpy as np
import pandas as pd

import levy_nbdev as lv

SMALLEST, STEP, BINS = 0.1, 10 / 99, range(1, 101)
TAILS, CLOCK_TAILS, DENSITIES = [-1, 0.1, 1, 5], [0.1, 1, 3, 7], [0.02, 0.1, 1]
DRAWS, RIVALS = ("chain", "draw"), ["lebesgue", "regularised", "nig"]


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

    def simulate(self, rows: int, seed: int) -> Any:
        return self._system(self.driver, self.theta).simulate(STEP * np.arange(rows), seed=seed)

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
# For each length of series: the realisations, the chains, and how many times inadequate chains may be doubled.
PLANS: dict[int, tuple[int, dict[str, int], int]] = {
    100: (50, dict(chains=4, warmup=1000, thin=8, draws=400), 2),
    1000: (10, dict(chains=2, warmup=1500, thin=8, draws=400), 2),
    10_000: (4, dict(chains=2, warmup=1500, thin=5, draws=400), 2),
}
NEVER_DOUBLED = ("direct", 10_000)  # each of these fits takes four minutes as it is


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
        scores |= {name: errors.min(), f"{name} from 0.1": errors[0].min()}
        scores[f"{name} bins"] = BINS[errors.min(axis=0).argmin()]
    return scores | {"nig": lv.total_variation(x, nig.levy_density(x, *nig.fit(np.diff(series))) / STEP, truth)}


def convergence(post: Any) -> dict[str, Any]:
    "The package's own test, on every row of the summary; and the same numbers for the rate of large jumps."
    table = post.summary()
    ess = table[["ess_bulk", "ess_tail"]].min(axis=1)
    worst = {"r_hat": table.r_hat.max(), "ess": ess.min(), "slowest": ess.idxmin(), "draws": post.settings["draws"]}
    large = {"large r_hat": table.r_hat["large_jump_rate"], "large ess": ess["large_jump_rate"]}
    return worst | large | {"converged": bool(worst["r_hat"] <= 1.01 and worst["ess"] >= 400)}


def adequate(checks: Any) -> Any:
    "A looser test than the package's, and enough for a posterior mean and a band."
    return (checks["r_hat"] <= 1.05) & (checks["ess"] >= 100)


def interval(name: str, draws: Any, truth: float) -> dict[str, float]:
    lower, upper = np.quantile(draws, [0.05, 0.95])
    found = {"mean": draws.mean(), "lower": lower, "upper": upper, "truth": truth, "covered": lower <= truth <= upper}
    return {f"{name} {key}": float(value) for key, value in found.items()}


def measure_scores(experiment: Experiment, post: Any) -> dict[str, float]:
    "How near the posterior is to the true measure and parameters, and whether its 90% intervals hold them."
    (x, truth), driver = true_density(experiment, False), experiment.driver
    density = post.nvm_density(x).values
    lower, upper = np.quantile(density, [0.05, 0.95], axis=(0, 1))
    held = lv.total_variation(x, truth * ((lower <= truth) & (truth <= upper)), 0) / lv.total_variation(x, truth, 0)
    halves = [half.mean(axis=(0, 1)) for half in np.split(density, 2)]
    scores = {"error": lv.total_variation(x, density.mean(axis=(0, 1)), truth), "density covered": held}
    scores["chains apart"] = lv.total_variation(x, *halves)
    for name, method, exact, points in [
        ("tail", post.nvm_tail, driver.tail, TAILS),
        ("density", post.nvm_density, driver.density, DENSITIES),
        ("clock", post.subordinator_tail, driver.subordinator.tail, CLOCK_TAILS),
    ]:
        draws = method(points)
        for point in points:
            scores |= interval(f"{name}({point})", draws.sel(point=point), exact(point))
    scores |= interval("mu", post.draws.mu, driver.mu)
    return scores if experiment.theta is None else scores | interval("theta", post.draws.theta, experiment.theta)


def state_scores(post: Any, states: pd.DataFrame) -> dict[str, float]:
    "After the first row, whose state the paper's models are told."
    found, scores = post.states().isel(time=slice(1, None)), {}
    for name, truth in states.iloc[1:].items():
        mean, lower, upper = (found[part].sel(state=name).values for part in ("mean", "lower", "upper"))
        scores[f"{name} rmse"] = np.sqrt(np.mean((mean - truth) ** 2))
        scores[f"{name} covered"] = np.mean((lower <= truth) & (truth <= upper))
    return scores


def score(experiment: Experiment, series: pd.Series, states: Any, doublings: int, **chains: Any) -> dict:
    "Fit one series, and score the fit."
    post = lv.fit(series, experiment.model(), progress=False, **chains)
    for _ in range(doublings):
        if adequate(convergence(post)):
            break
        post = post.extend(post.settings["draws"], progress=False)
    scores = convergence(post) | measure_scores(experiment, post)
    return scores if experiment.theta is None else scores | state_scores(post, states)


def remembered(out: Path | None, label: str, task: Callable[[], dict]) -> dict:
    "The result of `task`, from its file in `out` if an earlier run left one."
    if out and (out / f"{label}.json").exists():
        return json.loads((out / f"{label}.json").read_text())
    start = time.process_time()
    result = task() | {"seconds": time.process_time() - start}
    print(f"{label}: {result['seconds']:.1f} s", file=sys.stderr, flush=True)
    if out:
        (draft := out / f"{label}.tmp").write_text(json.dumps(result))
        draft.replace(out / f"{label}.json")
    return result


def realisations(names: list[str], rows: int, most: int | None, out: Path | None) -> pd.DataFrame:
    "A row of scores for each fit. Seeds start at 1, since the notebooks use 0."
    count, chains, allowed = PLANS[rows]

    def one(name: str, seed: int) -> dict:
        experiment, doublings = EXPERIMENTS[name], 0 if (name, rows) == NEVER_DOUBLED else allowed
        truth = experiment.simulate(rows, seed)
        task = partial(score, experiment, truth.observations, truth.states, doublings, seed=1000 + seed, **chains)
        scores = remembered(out, f"{rows}-{name}-paper-{seed}", task)
        return scores | baselines(experiment, truth.observations)

    cases = [(name, seed) for seed in range(1, min(count, most or count) + 1) for name in names]
    found = [one(*case) for case in cases]
    return pd.DataFrame(found, pd.MultiIndex.from_tuples(cases, names=["experiment", "seed"]))


def mean_and_error(values: pd.Series, digits: int = 2) -> str:
    return "" if values.isna().all() else f"{values.mean():.{digits}f} ± {values.sem():.{digits}f}"


def show(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}\n{table.to_string()}", flush=True)


def show_means(title: str, scores: pd.DataFrame, digits: int = 2) -> None:
    "Each column's mean over the seeds, with its standard error."
    groups = scores.astype(float).groupby([name for name in scores.index.names if name != "seed"], sort=False)
    show(title, groups.agg(mean_and_error, digits))


def show_convergence(scores: pd.DataFrame) -> None:
    cases = [name for name in scores.index.names if name != "seed"]
    groups = scores.assign(adequate=adequate(scores)).groupby(cases, sort=False)
    table = groups.agg(
        fits=("converged", "size"),
        converged=("converged", "sum"),
        adequate=("adequate", "sum"),
        worst_r_hat=("r_hat", "max"),
        least_ess=("ess", "min"),
        slowest=("slowest", lambda names: names.mode()[0]),
        large_jump_r_hat=("large r_hat", "max"),
        large_jump_ess=("large ess", "min"),
        chains_apart=("chains apart", "mean"),
        seconds=("seconds", "mean"),
    )
    show(
        "Convergence. `chains_apart` is the total variation between the means of two halves of the chains",
        table.round(3),
    )


def references() -> pd.DataFrame:
    "The errors of two estimates that ignore the data."
    rows = {}
    for name in "direct", "bimodal":
        experiment = EXPERIMENTS[name]
        (x, truth), series = true_density(experiment, False), experiment.simulate(100, 0).observations
        prior = lv.fit(series, experiment.model(), draws=2, warmup=2, thin=1, seed=0, progress=False).prior
        estimates = {"no jumps": 0, "prior mean": prior.nvm_density(x, rao_blackwell=True).mean(DRAWS)}
        rows[name] = {label: lv.total_variation(x, estimate, truth) for label, estimate in estimates.items()}
    return pd.DataFrame(rows).T


def repeated(most: int | None, out: Path | None) -> None:
    "Each experiment on fresh data of 100 rows"
    scores = realisations(list(EXPERIMENTS), 100, most, out)
    errors = scores[["error", *RIVALS]]
    show_convergence(scores)
    show_means("Total variation", errors)
    show("Its median", errors.groupby("experiment", sort=False).median().round(2))
    show("Without data", references().round(2))
    lead = errors[RIVALS].sub(errors.error, axis=0)
    show_means("A rival's error less ours", lead)
    won = (lead > 0).assign(all=(lead > 0).all(axis=1))
    show("Realisations that we win", won.groupby("experiment", sort=False).sum())
    show_means(
        "What noise adds to the error", pd.concat({"noisy": errors.loc["noisy"] - errors.loc["direct"]}, names=["case"])
    )
    show("Most bins chosen", scores.filter(like="bins").groupby("experiment", sort=False).max())
    covered = 100 * scores.filter(like="covered").rename(columns=lambda name: name.removesuffix(" covered"))
    show_means("Coverage of 90% bands, in percent. `density` is weighted by the true measure", covered, 0)
    means = scores.filter(regex="mean$").rename(columns=lambda name: name.removesuffix(" mean"))
    show_means("Posterior means", means)
    show("True values", scores.filter(regex="truth$").groupby("experiment", sort=False).first().round(2))
    widths = {x: scores[f"density({x}) upper"] - scores[f"density({x}) lower"] for x in DENSITIES}
    show_means("Width of the density's band, at each size", pd.DataFrame(widths))
    show_means("Root mean square error of the states", scores.filter(like="rmse").dropna(), 3)


def growth(most: int | None, out: Path | None) -> None:
    "The three direct experiments on longer series at the same spacing"
    found = {rows: realisations(["direct", "noisy", "bimodal"], rows, most, out) for rows in PLANS}
    scores = pd.concat(found, names=["rows"]).swaplevel(0, 1).sort_index()
    show_convergence(scores)
    show_means("Total variation", scores[["error", *RIVALS]])
    show_means("Coverage of the density's 90% band, in percent", 100 * scores[["density covered"]], 0)
    show_means("Posterior mean of mu", scores[["mu mean"]])


def authors_case(name: str) -> tuple[pd.Series, pd.DataFrame]:
    "One of the authors' series, with the true Langevin states."
    experiment = EXPERIMENTS[name]
    file = "bimodal.csv" if experiment.bimodal else "tempered_stable.csv"
    table = pd.read_csv(Path(os.environ["LEVY_DATA"]) / "paper" / file, index_col="time")
    column = "direct" if experiment.theta is None else "position"
    errors = (table[f"{column}_noisy"] - table[column]) / 0.1  # the files' noise has sd 0.1
    series = table[column] if experiment.noise == 1e-5 else table[column] + experiment.noise * errors
    return series, table[["position", "velocity"]]


def authors_fit(name: str) -> dict:
    return score(EXPERIMENTS[name], *authors_case(name), 2, seed=0, warmup=2000, thin=15, draws=1000)


def authors_mixing(moves: str) -> dict:
    "The integrated times of the two tail functions, in sweeps, on the authors' direct series."
    plan = dict(moves="paper", block=(5, 2), warmup=50_000, thin=50) if moves == "paper" else dict(warmup=2000, thin=2)
    model = EXPERIMENTS["direct"].model()
    post = lv.fit(authors_case("direct")[0], model, draws=2000, seed=0, progress=False, **plan)
    x, truth = true_density(EXPERIMENTS["direct"], False)
    curves = {"subordinator": post.subordinator_tail(x[x > 0]), "nvm": post.nvm_tail(x)}
    times = {name: plan["thin"] * lv.functional_autocorrelation(y).integrated_time for name, y in curves.items()}
    return times | convergence(post) | {"error": lv.total_variation(x, post.nvm_density(x).mean(DRAWS), truth)}


def authors(most: int | None, out: Path | None) -> None:
    "The two realisations behind the paper's figures"
    if "LEVY_DATA" not in os.environ:
        print("Skipped, since LEVY_DATA is not set.")
        return
    found = {name: remembered(out, f"authors-{name}-paper", partial(authors_fit, name)) for name in EXPERIMENTS}
    scores = pd.DataFrame(found.values(), list(found))
    show("Total variation", scores[["error", "chains apart", "converged", "r_hat", "ess"]].round(3))
    rivals = {name: baselines(experiment, authors_case(name)[0]) for name, experiment in EXPERIMENTS.items()}
    show("That of the rivals", pd.DataFrame(rivals).T.round(2))
    show("Parameters", scores.filter(regex="^(mu|theta) (mean|lower|upper)").round(2))
    mixing = {moves: remembered(out, f"mixing-{moves}", partial(authors_mixing, moves)) for moves in ("all", "paper")}
    show("Integrated times in sweeps, by moves", pd.DataFrame(mixing.values(), list(mixing)).round(3))


def main() -> None:
    parts = {part.__name__: part for part in (authors, repeated, growth)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--realisations", type=int, metavar="N", help="at most this many of each case")
    parser.add_argument("--out", type=Path, metavar="FOLDER", help="keep each fit's scores here, and reuse them")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"unknown part {unknown.pop()!r}; choose from {', '.join(parts)}")
    if options.realisations is not None and options.realisations < 2:
        parser.error("--realisations must be at least 2, for a standard error")
    if options.out:
        options.out.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", lv.ConvergenceWarning)  # the tables count the fits that did not converge
    warnings.simplefilter("ignore", lv.ResolutionWarning)  # the paper scores sizes below it
    for name in options.parts or parts:
        print(f"\n{name}: {parts[name].__doc__}", flush=True)
        parts[name](options.realisations, options.out)


if __name__ == "__main__":
    main()
