"""How often the default priors' 90% bands hold the truth, for ten kinds of series at 100 and 1,000 rows.

    python benchmarks/bands.py [--truths NAME ...] [--rows N ...] [--series N] [--tuning] [--out DIR] [--before DIR]

Each fit's bands are kept in `--out`, and a later run makes only the missing fits. `--tuning` uses the other parameter
values and seeds on which the priors were chosen. To compare two releases, run this script under the older one with
`--fit-only`, and name its folder as `--before`: its bands are then scored at the newer fits' resolutions.
"""

import argparse
import time
import warnings
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from experiments import BINS, EXPERIMENTS, SMALLEST, STEP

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


def simulate(truth: Truth, rows: int, seed: int) -> pd.Series:
    return truth.model.simulate(truth.gap * np.arange(rows), seed=seed).observations


def bands_of(truth: Truth, rows: int, seed: int) -> dict[str, Any]:
    "The bands of a default fit to one series, on the grid `SIZES`."
    start = time.process_time()
    post = lv.fit(simulate(truth, rows, seed), type(truth.model)(), seed=seed, progress=False, **CHAINS[rows])
    table, found = post.summary(), {"resolution": getattr(post, "resolution", np.nan)}
    found |= {"seconds": time.process_time() - start, "r_hat": table.r_hat.max(), "ess": table.ess_bulk.min()}
    for name, curve in ("tail", post.nvm_tail), ("density", post.nvm_density):
        draws = curve(SIZES).values.reshape(-1, len(SIZES))
        found[name] = np.vstack([np.quantile(draws, [0.05, 0.95], axis=0), draws.mean(axis=0)])
    return found | {name: table.loc[name, ["lower", "upper"]].to_numpy() for name in truth.values}


def kept(folder: Path, name: str, truth: Truth, rows: int, seed: int) -> dict[str, Any]:
    if not (path := folder / f"{name}-{rows}-{seed}.npz").exists():
        np.savez(draft := folder / f"draft-{path.name}", **bands_of(truth, rows, seed))
        draft.replace(path)
    return dict(np.load(path))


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


def scores(bands: dict[str, Any], truth: Truth, rows: int, resolution: float) -> dict[str, float]:
    "Whether each band holds, the widths of the tail rates' bands, and the error of the density."
    (tail, density), found = true_curves(truth), {name: float(bands[name]) for name in ("seconds", "r_hat", "ess")}
    found |= {name: float(bands[name][0] <= x <= bands[name][1]) for name, x in truth.values.items()}
    for times in 1, 2, 4:
        x = times * resolution * np.array([-1.0, 1.0])
        (lower, upper, _), rate = at(bands["tail"], x), at(tail, x)
        for side, sign in enumerate("-+"):
            if rate[side] * truth.gap * (rows - 1) >= 1:
                found[f"tail {sign}{times}"] = float(lower[side] <= rate[side] <= upper[side])
                found[f"width {sign}{times}"] = (upper[side] - lower[side]) / rate[side]
    for name, smallest in ("error", resolution), ("error from 0.1", SMALLEST):
        x = from_size(smallest, truth)
        found[name] = lv.total_variation(x, at(bands["density"][2], x), at(density, x))
    if density.any():
        x = from_size(resolution / 4, truth)
        (lower, upper, _), exact = at(bands["density"], x), at(density, x)
        held = exact * ((lower <= exact) & (exact <= upper))
        found["density"] = lv.total_variation(x, held, 0) / lv.total_variation(x, exact, 0)
    return found | {"resolution": resolution}


def projection_error(truth: Truth, rows: int, seed: int, resolution: float) -> float:
    "The regularised estimator's error above the `resolution`, with the bins that suit the truth best."
    series, x = simulate(truth, rows, seed), from_size(resolution, truth)
    windows = [(low, x[-1]) for low in (resolution, 0.1, 1e-9)]
    estimates = [lv.projection_density(series, x, window=each, bins=BINS, regularised=True) for each in windows]
    return lv.total_variation(x, estimates, at(true_curves(truth)[1], x)).min()


def show(title: str, table: pd.DataFrame, digits: int = 2) -> None:
    print(f"\n{title}\n{table.dropna(axis=1, how='all').to_string(float_format=f'{{:.{digits}f}}'.format, na_rep='')}")


def pooled(table: pd.DataFrame, stem: str) -> pd.DataFrame:
    "For each case, the mean over series and both signs at each multiple of the resolution."
    columns = {n: table.filter(regex=f"^{stem} .{n}$").stack().groupby(["truth", "rows"], sort=False) for n in "124"}
    return pd.DataFrame({f"{stem} {n}": x.mean().where(x.count() >= 10) for n, x in columns.items()})


def report(now: pd.DataFrame, before: pd.DataFrame | None) -> None:
    def means(table: pd.DataFrame, names: list[str], how: str = "mean") -> pd.DataFrame:
        return table.reindex(columns=names).groupby(["truth", "rows"], sort=False).agg(how)

    for label, table in {"now": now, "before": before}.items():
        if table is not None:
            held = means(table, ["density", "theta", "noise", "mu"]).join(pooled(table, "tail"))
            show(f"Percent of 90% bands that hold, {label}", 100 * held, 0)
            show(f"Medians, {label}", means(table, ["resolution", "seconds", "r_hat", "ess"], "median"), 3)
    errors = now.reindex(columns=["error", "projection", "error from 0.1"]).assign(
        lead=lambda x: x.projection - x.error
    )
    if before is not None:
        errors = errors.assign(before=before.error, change=now.error - before.error)
        show("Mean width of the tail rates' bands, over that before", pooled(now, "width") / pooled(before, "width"))
    show("Error of the density above the resolution", errors.groupby(["truth", "rows"]).agg(["mean", "sem"]), 4)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--truths", nargs="+", choices=REPORTED, default=list(REPORTED))
    parser.add_argument("--rows", nargs="+", type=int, choices=CHAINS, default=list(CHAINS))
    parser.add_argument("--series", type=int, default=50)
    parser.add_argument("--out", type=Path, default=Path("bands-results"))
    parser.add_argument("--before", type=Path)
    for flag in "--tuning", "--fit-only":
        parser.add_argument(flag, action="store_true")
    given = parser.parse_args()
    warnings.simplefilter("ignore")  # the chains are short on purpose, and the grid goes below the resolution
    given.out.mkdir(parents=True, exist_ok=True)
    truths, first = (TUNING, 1001) if given.tuning else (REPORTED, 1)
    now, before = {}, {}
    for case in [(x, n, first + s) for n in given.rows for s in range(given.series) for x in given.truths]:
        name, rows, seed = case
        bands = kept(given.out, name, truth := truths[name], rows, seed)
        if given.fit_only:
            continue
        now[case] = scores(bands, truth, rows, resolution := float(bands["resolution"]))
        if name == "noisy":
            now[case]["projection"] = projection_error(truth, rows, seed, resolution)
        if given.before:
            before[case] = scores(dict(np.load(given.before / f"{name}-{rows}-{seed}.npz")), truth, rows, resolution)
    tables = [pd.DataFrame(x).T.rename_axis(["truth", "rows", "seed"]) if x else None for x in (now, before)]
    if now:
        report(*tables)


if __name__ == "__main__":
    main()
