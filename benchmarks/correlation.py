"""Whether the driver's correlation is recovered, what it costs, and what it gains.

coverage  How often the 90% intervals of short fits hold the correlations of simulated drivers of 2 to 4 components.
speed     CPU-seconds for a default fit of four currencies with a volatility, as in `speed.py`.
tracks    Errors at the hidden fixes of a track along a diagonal, and of real ships, with and without correlation.
"""

import os
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from speed import Problem, timed_fit
from studies import (
    Cases,
    converged,
    convergence,
    groups,
    held,
    number,
    replicates,
    rows,
    run_studies,
    table_of,
)

import levy_nbdev as lv

SHORT: dict[str, Any] = dict(chains=1, draws=300, thin=2, warmup=200, progress=False)
JUMPS = lv.CompoundPoisson(rate=0.05, sizes=lv.LogNormal(2, 1))


def _covered(k: int, seed: int) -> dict[str, float]:
    "Every matrix is as likely as any other. The columns differ in scale, skew and noise, and some values are missing."
    rng = np.random.default_rng([k, seed])
    scale = np.exp(rng.normal(0, 1, k))
    driver = lv.NVM(JUMPS, mu=scale * rng.normal(0, 0.05, k), diffusion=1, scale=scale, correlation=lv.Uniform(-1, 1))
    truth = lv.Direct(noise=scale * rng.uniform(0.05, 0.7, k), driver=driver).simulate(np.arange(250), rng)
    data, pairs = truth.observations.mask(rng.random((250, k)) < 0.03), truth.parameters["correlation"]
    post = lv.fit(data, seed=rng, **SHORT)
    lower, upper = np.quantile(post.draws["correlation"].values[0], [0.05, 0.95], axis=0)
    return convergence(post) | {"held": np.mean((lower <= pairs) & (pairs <= upper)), "width": (upper - lower).mean()}


def coverage(_: Path) -> Cases:
    for seed in replicates(30):
        for k in 2, 3, 4:
            yield f"{k} {seed}", partial(_covered, k, seed)


def four_currencies() -> Problem:
    names = ["Euro", "United Kingdom", "Japan", "Switzerland"]
    rates = lv.read_series(Path(os.environ["LEVY_DATA"]) / "fed_h10_daily.csv.gz", value=names)
    return np.log(rates.dropna()).iloc[-1000:], lv.Direct(volatility=lv.Volatility()), {"clock": "tick"}


def speed(_: Path) -> Cases:
    for seed in replicates(1):
        yield str(seed), partial(timed_fit, four_currencies, seed)


def _at_hidden_fixes(track: pd.DataFrame, truth: pd.DataFrame, seed: int, **options: Any) -> dict[str, float]:
    "The mean distance from the `truth` at a fifth of the rows, which are hidden from the fit."
    hidden = np.random.default_rng(seed).choice(np.arange(1, len(track) - 1), len(track) // 5, replace=False)
    seen, found = track.copy(), {}
    seen.iloc[hidden] = np.nan
    for name, correlation in {"uncorrelated": 0, "learned": None}.items():
        post = lv.fit(seen, lv.Langevin(driver=lv.NVM(correlation=correlation)), seed=seed, **SHORT | options)
        errors = (post.states()["mean"].values[:, :2] - truth.to_numpy()[:, :2])[hidden]
        found[name] = np.hypot(*errors.T).mean()
    return found | {"ratio": found["learned"] / found["uncorrelated"], "correlation": post.draws["correlation"].mean()}


def _diagonal(seed: int) -> dict[str, float]:
    "Its speed changes six times as much along the diagonal as across it."
    driver = lv.NVM(JUMPS, mu=0, diffusion=1, correlation=0.95)
    truth = lv.Langevin(theta=-0.1, noise=3, driver=driver).simulate(np.arange(300), seed, columns=2)
    return _at_hidden_fixes(truth.observations, truth.states, seed)


def _ship(fixes: pd.DataFrame) -> dict[str, float]:
    metres = 111_195 * (fixes - fixes.iloc[0]) * [np.cos(np.radians(fixes.iloc[0, 1])), 1]
    return _at_hidden_fixes(metres, metres, 0, time_unit="1s")


def tracks(_: Path) -> Cases:
    "The ships are the six that go furthest in their first 300 fixes, among those with so many."
    for seed in range(6):
        yield f"diagonal {seed}", partial(_diagonal, seed)
    path, columns = Path(os.environ["LEVY_DATA"]) / "ais_solent_2016.csv.gz", ["Longitude_degrees", "Latitude_degrees"]
    ships = {name: x.iloc[:300] for name, x in lv.read_many(path, by="MMSI", value=columns).items() if len(x) >= 300}
    for name in sorted(ships, key=lambda name: -np.hypot(*ships[name].diff().to_numpy()[1:].T).clip(max=0.01).sum())[
        :6
    ]:
        yield f"ship {name}", partial(_ship, ships[name])


@table_of(coverage)
def coverage_table(cases: pd.DataFrame) -> pd.DataFrame:
    def row(x: pd.DataFrame) -> dict:
        return {"Series": len(x), "Correlations, %": held(x.held), "Mean width": number(x.width.mean())} | converged(x)

    return rows("Correlated columns", {name: row(x) for name, x in groups(cases)})


def condensed(part: str, table: pd.DataFrame) -> pd.DataFrame:
    return table if part == "speed" else groups(table).agg(["mean", "sem"])


if __name__ == "__main__":
    run_studies(__doc__, [coverage_table, speed, tracks], condensed)
