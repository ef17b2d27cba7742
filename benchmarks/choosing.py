"""The evidence for `lv.auto`.

    LEVY_DATA=FOLDER python benchmarks/choosing.py [--results FOLDER] PART ...

The parts are chosen, cost and prices. The last reads FOLDER, and needs the package arch. Each case's result is kept in
the results folder, and a later run goes on from there.
"""

import os
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from events import kinds
from studies import Cases, run_studies
from volatility import TRAINING, daily_series

import levy_nbdev as lv
from levy_nbdev.choosing.auto import Candidate, choose
from levy_nbdev.fitting.fit import requested
from levy_nbdev.forecast.backtest import score_rows
from levy_nbdev.forecast.scores import standard_error
from levy_nbdev.model.sensors import seasons_of

SHORT: dict[str, Any] = dict(draws=100, warmup=500, thin=3, chains=2, seed=0, progress=False)


def choice_for(data: pd.Series) -> Candidate:
    "What `auto` would fit."
    request, model, _ = choose(requested("auto", data, {"progress": False}), {})
    return Candidate(model, request.observations.clock)


def later_scores(train: pd.Series, test: pd.Series, candidate: Candidate) -> np.ndarray:
    "The one-step log score of each `test` row, by the sampler and the particle filter."
    post = lv.fit(train, candidate.model, clock=candidate.clock, **SHORT)
    return score_rows(post.record, test, baselines=[])[1]["levy"]["log_score"][1:, 0, 0]


def makers() -> dict[str, tuple[Any, Any]]:
    "The kinds of the study of events, with jumps; and Brownian motion without."
    jumping = kinds(1 / 40)
    return {"Brownian": kinds(0)["Brownian"], "jumps": jumping.pop("Brownian")} | jumping


def _kind(model: Any) -> tuple:
    parts = (x is None for x in (model.volatility, model.outliers, model.drift))
    return type(model), *parts, [round(season.period) for season in seasons_of(model)]


def one_choice(maker: Any, model: Any, stream: list[int]) -> dict:
    "The choice is made on 500 rows. If it is of another kind than `model`, both are scored on the next 500."
    series = maker.simulate(np.arange(1000.0), seed=np.random.default_rng(stream)).observations
    train, test = series.iloc[:500], series.iloc[500:]
    if _kind((choice := choice_for(train)).model) == _kind(model):
        return {"same kind": 1, "or as good": 1, "choice": choice.name}
    differences = later_scores(train, test, choice) - later_scores(train, test, Candidate(model, "calendar"))
    as_good = np.nanmean(differences) > -2 * standard_error(differences, 1)
    return {"same kind": 0, "or as good": int(as_good), "choice": choice.name}


def chosen(folder: Path) -> Cases:
    for k, (kind, models) in enumerate(makers().items()):
        yield from ((f"{kind}-{seed}", partial(one_choice, *models, [4, k, seed])) for seed in range(20))


def one_cost(maker: Any, n: int, **options: Any) -> dict:
    "The CPU time of the screen, and of the fit that follows. A first try loads the machine code."
    series = maker.simulate(np.arange(float(n)), seed=np.random.default_rng([5, n])).observations
    choice_for(series.iloc[:50])
    start = time.process_time()
    choice = choice_for(series)
    screen = time.process_time() - start
    lv.fit(series.iloc[:200], choice.model, draws=2, warmup=2, thin=1, progress=False)
    start = time.process_time()
    lv.fit(series, choice.model, seed=0, progress=False, **options)
    fit = time.process_time() - start
    return {"choice": choice.name, "screen, CPU s": screen, "fit, CPU s": fit, "auto / fit": 1 + screen / fit}


def cost(folder: Path) -> Cases:
    "Long fits are cut short, which can only raise the ratio."
    for kind in "jumps", "trend with season":
        for n in 20, 500, 5000, 100_000:
            options = dict(draws=min(1000, 10**7 // n), thin=1, chains=2) if n >= 5000 else {}
            yield f"{kind}, {n}", partial(one_cost, makers()[kind][0], n, **options)


def one_price(train: pd.Series, test: pd.Series, rivals: list[Candidate]) -> dict:
    choice = choice_for(train)
    scores = {each.name: np.nanmean(later_scores(train, test, each)) for each in dict.fromkeys([choice, *rivals])}
    best = max(scores, key=scores.__getitem__)
    return {"choice": choice.name, "best": best, "behind": scores[best] - scores[choice.name], "scores": scores}


def prices(folder: Path) -> Cases:
    data, volatile = Path(os.environ["LEVY_DATA"]), {"volatility": lv.Volatility()}
    daily = [Candidate(lv.Direct(**parts), clock) for parts in ({}, volatile) for clock in ("calendar", "learned")]
    for name, y in daily_series().items():
        yield name, partial(one_price, y.iloc[:TRAINING], y.iloc[TRAINING:], daily)
    systems = lv.Direct, lv.Langevin
    ticks = [Candidate(x(**parts), clock) for x in systems for parts in ({}, volatile) for clock in ("tick", "learned")]
    for file, later in (
        ("truefx_audusd_2020.csv.gz", slice(60_100, 90_100)),
        ("histdata_eurusd_2020.csv", slice(TRAINING, None)),
    ):
        y = lv.read_series(data / file)
        yield file.split("_")[1], partial(one_price, y.iloc[:TRAINING], y.iloc[later], ticks)


def condense(part: str, table: pd.DataFrame) -> pd.DataFrame:
    if part == "chosen":
        return table.drop(columns="choice").groupby(table.index.str.rpartition("-").get_level_values(0)).sum().T
    return table.drop(columns="scores", errors="ignore").T


if __name__ == "__main__":
    run_studies(__doc__, [chosen, cost, prices], "choice-results", condense)
