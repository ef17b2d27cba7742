"""CPU-seconds that default fits take to converge, and whether they stop too soon. Most parts read LEVY_DATA.

usual     one series of each of the usual kinds
others    more currencies, and Langevin on the calendar clock
files     Langevin on the tick clock, on three files of ticks
long      10,000 rows
longest   100,000 ticks
stopping  the ESS that default fits really have

`ONLY=Direct` asks for the cases that match. The yardstick is read all through each fit.
"""

import os
import re
import resource
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from experiments import EXPERIMENTS
from matplotlib.cbook import get_sample_data
from studies import (
    Cases,
    converged,
    convergence,
    groups,
    replicates,
    rows,
    run_studies,
    table_of,
)
from trends import STATION, TRUTH
from yardstick import Readings

import levy_nbdev as lv
from levy_nbdev.results.diagnostics import judged, quantities

CURRENCIES = ["Japan", "Switzerland", "United Kingdom", "Canada", "Euro"]
Problem = tuple[pd.Series, Any, dict[str, Any]]


@cache
def _all_ticks() -> pd.Series:
    return lv.read_series(Path(os.environ["LEVY_DATA"]) / "truefx_audusd_2020.csv.gz")


def ticks(n: int, model: Any, clock: str, first: int = 0) -> Problem:
    return _all_ticks().iloc[first : first + n], model, {"clock": clock}


def prices() -> Problem:
    table = get_sample_data("goog.npz")["price_data"]
    return pd.Series(np.log(table["close"]), pd.DatetimeIndex(table["date"])), lv.Direct(), {}


def currency(name: str) -> Problem:
    rates = lv.read_series(Path(os.environ["LEVY_DATA"]) / "fed_h10_daily.csv.gz", value=name)
    return np.log(rates.dropna()).iloc[-1000:], lv.Direct(), {}


def noisy(n: int) -> Problem:
    return EXPERIMENTS["noisy"].simulate(n, seed=0).observations, lv.Direct(), {}


def volatile_prices() -> Problem:
    return prices()[0], lv.Direct(volatility=lv.Volatility()), {"clock": "learned"}


def station() -> Problem:
    network = pd.read_csv(TRUTH / "gnss_network.csv.gz", parse_dates=["date"], index_col="date")
    return network.loc[network.station == "P306", "north"][:2000], STATION, {}


def timed_fit(problem: Callable[[], Problem], seed: int) -> dict[str, Any]:
    series, model, options = problem()
    lv.fit(series[:400], model, draws=10, warmup=2, thin=1, progress=False, **options).summary()  # compile and load
    with Readings() as readings:
        start = time.process_time()
        post = lv.fit(series, model, seed=seed, progress=False, **options)
        seconds = time.process_time() - start - sum(readings.times)
    return convergence(post) | {
        "rows": len(series),
        "seconds": seconds,
        "yardstick": 1e3 * np.mean(readings.times),
        "slowest": judged(post.record)[["ess_bulk", "ess_tail"]].min(axis=1).idxmin(),
        "peak GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6,  # of the whole process so far
    }


def _rounds(problems: dict[str, Callable[[], Problem]], seeds: int = 1) -> Cases:
    for seed in replicates(seeds):
        for name, problem in problems.items():
            if re.search(os.environ.get("ONLY", ""), name):
                yield f"{name} {seed}", partial(timed_fit, problem, seed)


def usual(_: Path) -> Cases:
    problems = {
        "The paper's noisy experiment": partial(noisy, 100),
        "Google's daily prices": prices,
        "The same, with a volatility and the learned clock": volatile_prices,
        "Station P306, north, with flicker noise": station,
        "AUD/USD, tick clock": partial(ticks, 10_000, lv.Direct(), "tick"),
        "AUD/USD, tick clock, `Langevin`": partial(ticks, 2000, lv.Langevin(), "tick"),
    }
    return _rounds(problems, 2)


@table_of(usual)
def usual_table(cases: pd.DataFrame) -> pd.DataFrame:
    def row(x: pd.DataFrame) -> dict:
        seconds = ", ".join(f"{each:.0f}" for each in x.seconds)
        cells = {"Rows": f"{x['rows'].iloc[0]:,}", "CPU-seconds, by seed": seconds}
        return cells | {"Yardstick, ms": f"{x.yardstick.mean():.1f}"} | converged(x)

    return rows("Default fit", {name: row(x) for name, x in groups(cases)})


def others(_: Path) -> Cases:
    stretches = {f"ticks from {n}": partial(ticks, 2000, lv.Langevin(), "calendar", n) for n in (0, 25000, 50000)}
    return _rounds({name: partial(currency, name) for name in CURRENCIES} | stretches)


def files(_: Path) -> Cases:
    def problem(name: str) -> Problem:
        return lv.read_series(Path(os.environ["LEVY_DATA"]) / name).iloc[:2000], lv.Langevin(), {"clock": "tick"}

    names = "truefx_audusd_2020.csv.gz", "histdata_eurusd_2020.csv", "gbpusd_2013.txt.gz"
    return _rounds({name: partial(problem, name) for name in names})


def long(_: Path) -> Cases:
    return _rounds({"ticks, Langevin": partial(ticks, 10_000, lv.Langevin(), "tick"), "noisy": partial(noisy, 10_000)})


def longest(_: Path) -> Cases:
    return _rounds({"ticks, Direct": partial(ticks, 100_000, lv.Direct(), "tick")})


def stopping_errors(problem: Callable[[], Problem], n_fits: int) -> dict[str, float]:
    """For each row, the ESS that default fits really have: from how their mean ranks scatter about a long run's.

    A mean of n independent ranks has the variance 1 / 12n.
    """
    series, model, options = problem()
    fit = partial(lv.fit, series, model, progress=False, **options)
    exact = {name: np.sort(x.ravel()) for name, x in quantities(fit(seed=n_fits, draws=5000, thin=12).record).items()}

    def mean_rank(name: str, draws: np.ndarray) -> float:
        return np.mean([exact[name].searchsorted(draws, side) for side in ("left", "right")]) / len(exact[name])

    fits = (quantities(fit(seed=seed).record) for seed in range(n_fits))
    ranks = pd.DataFrame([{name: mean_rank(name, x) for name, x in each.items()} for each in fits])
    return (1 / 12 / ((ranks - 0.5) ** 2).mean()).to_dict()


def stopping(_: Path) -> Cases:
    yield "noisy, 100", partial(stopping_errors, partial(noisy, 100), 40)
    yield "daily prices", partial(stopping_errors, prices, 20)


if __name__ == "__main__":
    run_studies(__doc__, [usual_table, others, files, long, longest, stopping], lambda _, table: table)
