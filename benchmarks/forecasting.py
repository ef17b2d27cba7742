"""The particle filter's speed, what its proposal gains, and backtests on real ticks from LEVY_DATA.

ticks     one-step scores of exchange-rate ticks on each clock, and in the paper's set-up
draws     what weighing the posterior draws by the new rows would do, on the same fits
speed     the filter's particle steps in a CPU-second
steps     the cost of a forecast, by its length
proposal  the log likelihood that the guided and the bootstrap filter lose
"""

import os
import time
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax
from studies import (
    Cases,
    bold,
    converged,
    convergence,
    kept_fit,
    lead,
    rows,
    run_studies,
    table_of,
)
from yardstick import yardstick

import levy_nbdev as lv
from levy_nbdev.forecast.new_data import as_rows, feed, start_afresh, swarm_of
from levy_nbdev.forecast.new_rows import gaps_after
from levy_nbdev.forecast.particle_filter import MOST_GUIDED

TICKS, PARTICLES = 30_000, 1000
SYSTEMS = {lv.Direct: {}, lv.Langevin: {"theta": -1}}
SHORT = dict(chains=2, draws=500, thin=2, warmup=500)


def cpu_seconds(task: Callable[[], object], turns: int) -> float:
    return min(timeit.repeat(task, timer=time.process_time, number=1, repeat=turns))


def simulated(kind: Any, rate: float, n: int) -> tuple[Any, pd.Series]:
    "A short fit of a learned measure to 500 rows at irregular times, and `n` further rows."
    driver = lv.NVM(lv.CompoundPoisson(rate=rate, sizes=lv.LogNormal(1, 1.5)), mu=0, diffusion=0.2)
    times = np.random.default_rng(0).exponential(size=500 + n).cumsum()
    y = kind(noise=0.3, initial=0, driver=driver, **SYSTEMS[kind]).simulate(times, seed=0).observations
    return lv.fit(y.iloc[:500], kind(), draws=200, thin=5, chains=2, seed=0, progress=False), y.iloc[500:]


def speed(_: Path) -> Cases:
    def one(kind: Any, rate: float) -> dict:
        post, test = simulated(kind, rate, TICKS)
        post.filter().update_many(test.iloc[:10])
        whole, live = cpu_seconds(lambda: post.filter(PARTICLES).update_many(test), 3), post.filter(PARTICLES)
        return {
            "jumps per row": post.draws.rate.mean().item(),
            "million steps per CPU-s": TICKS * PARTICLES / whole / 1e6,
            "one update, ms": cpu_seconds(lambda: [live.update(*row) for row in test.iloc[:1000].items()], 1),
            "yardstick, ms": 1e3 * yardstick(),
        }

    return ((f"{kind.__name__} {rate}", partial(one, kind, rate)) for kind in SYSTEMS for rate in (0.05, 0.5))


def steps(_: Path) -> Cases:
    "The CPU-seconds of a forecast with the default particles, by its number of steps."

    def one(kind: Any) -> dict:
        (post := simulated(kind, 0.5, 0)[0]).forecast()
        seconds = {f"{n} steps": cpu_seconds(partial(post.forecast, n), 1) for n in (100, 300, 1000)}
        return seconds | {"jumps per row": post.draws.rate.mean().item(), "yardstick, ms": 1e3 * yardstick()}

    return ((kind.__name__, partial(one, kind)) for kind in SYSTEMS)


def island_densities(
    post: Any, test: pd.Series, particles: int, seed: int, most_guided: float = MOST_GUIDED
) -> np.ndarray:
    "Each island's log predictive density for each test row after the first, from a fresh start."
    record = post.record
    swarm, squares = swarm_of(record, particles)
    start_afresh(swarm, squares, record.observations)
    gaps = np.r_[0.0, gaps_after(record.observations, test.index[:1], test.index[1:])]
    steps = as_rows(record, test.to_numpy()[:, None], gaps)
    return feed(swarm, steps, np.random.default_rng(seed), most_guided=most_guided)[0][1:]


def proposal(_: Path) -> Cases:
    "With the true model known, the log likelihood that each proposal loses against a far larger filter."
    sizes = lv.Mixture([0.99, 0.01], [lv.Gamma(2, 2), lv.Gamma(2, 0.005)])
    driver = lv.NVM(lv.CompoundPoisson(rate=0.3, sizes=sizes), mu=0, diffusion=0.1)

    def one(kind: Any) -> dict:
        model = kind(noise=0.2, initial=0, driver=driver, **SYSTEMS[kind])
        y = model.simulate(np.arange(3020), seed=0).observations
        post, found = lv.fit(y.iloc[:20], model, seed=0, progress=False), {}

        def likelihood(particles: int, seed: int, most_guided: float) -> float:
            each = island_densities(post, y.iloc[20:], particles, seed, most_guided)
            return (logsumexp(each, axis=1) - np.log(each.shape[1])).sum()

        reference = likelihood(90_000, 100, MOST_GUIDED)
        for name, most_guided in ("bootstrap", 0.0), ("guided", MOST_GUIDED):
            errors = np.array([likelihood(PARTICLES, seed, most_guided) for seed in range(10)]) - reference
            found |= {f"{name} error": errors.mean(), f"{name} sd": errors.std(ddof=1)}
        return found

    return ((kind.__name__, partial(one, kind)) for kind in SYSTEMS)


class Case(NamedTuple):
    train: pd.Series
    test: pd.Series
    model: Any
    options: dict


def tick_cases() -> dict[str, Case]:
    folder, later, cases = Path(os.environ["LEVY_DATA"]), slice(60_100, 90_100), {}
    audusd = lv.read_series(folder / "truefx_audusd_2020.csv.gz")
    eurusd = lv.read_series(folder / "histdata_eurusd_2020.csv")
    models = {"calendar": (lv.Direct(), "calendar"), "tick": (lv.Direct(), "tick")}
    models["learned, volatility"] = lv.Direct(volatility=lv.Volatility()), "learned"
    for pair, y, test in ("EUR/USD", eurusd, eurusd.iloc[2000:]), ("AUD/USD", audusd, audusd.iloc[later]):
        for name, (model, clock) in models.items():
            cases[f"{pair}, {name}"] = Case(y.iloc[:2000], test, model, SHORT | {"clock": clock})
    options = SHORT | {"clock": "tick"}
    cases["AUD/USD, tick, `Langevin`"] = Case(audusd.iloc[:2000], audusd.iloc[later], lv.Langevin(), options)
    scaled = audusd / 10 ** np.round(np.log10(audusd.iloc[:100].diff().std()))
    measure = lv.IGSDP(rate=lv.Gamma(2, 1), concentration=lv.Gamma(1, 1), base=lv.Gamma(1, 1 / 8))
    paper = lv.Langevin(driver=lv.NVM(measure, mu=lv.Normal(0, 10), diffusion=0))
    cases["AUD/USD, the paper's"] = Case(scaled.iloc[:100], scaled.iloc[later], paper, {"time_unit": "1s"})
    return cases


def on_each_fit(folder: Path, score: Callable[[Any, pd.Series], dict]) -> Cases:
    "The fits are kept beside the `folder`."

    def one(name: str, case: Case) -> dict:
        fit = partial(lv.fit, case.train, case.model, seed=0, progress=False, **case.options)
        return score(kept_fit(folder.parent / f"{name.replace('/', '')}.nc", fit), case.test)

    return ((name, partial(one, name, case)) for name, case in tick_cases().items())


def ticks(folder: Path) -> Cases:
    def score(post: Any, test: pd.Series) -> dict:
        table = lv.backtest(post, test, baselines=["gaussian", "student_t", "garch_t", "no_change"])
        return convergence(post) | table.droplevel("horizon").to_dict("index")

    return on_each_fit(folder, score)


@table_of(ticks)
def ticks_table(cases: pd.DataFrame) -> pd.DataFrame:
    "Our squared error and hit rate are bold if the Gaussian model's are better by over two standard errors."

    def row(x: pd.Series) -> dict:
        ours, gaussian, cells = x["levy"], x["gaussian"], {}
        for rival, name in {"gaussian": "Gaussian", "student_t": "Student-t", "garch_t": "GARCH-t"}.items():
            cells[f"Over {name}"] = lead(ours["log_score"] - x[rival]["log_score"], x[rival]["log_score_se"])
        a, b = (each["mse"] / x["no_change"]["mse"] for each in (ours, gaussian))
        worse = ours["mse"] - gaussian["mse"] > 2 * gaussian["mse_se"]
        cells["Squared error (Gaussian's)"] = f"{bold(f'{a:.3f}', worse)} ({b:.3f})"
        a, b = ours["hit_rate"], gaussian["hit_rate"]
        cells["Hit rate, % (Gaussian's)"] = (
            f"{bold(f'{100 * a:.1f}', b - a > 2 * gaussian['hit_rate_se'])} ({100 * b:.1f})"
        )
        return cells | {"In the 90% band, %": f"{100 * ours['coverage_90']:.0f}"} | converged(x)

    return rows("Pair and clock", {name: row(x) for name, x in cases.iterrows()})


def draws(folder: Path) -> Cases:
    "What would happen if the test rows were allowed to weigh the posterior draws."

    def score(post: Any, test: pd.Series) -> dict:
        each = island_densities(post, test, PARTICLES, 0)
        evidence = np.cumsum(each, axis=0)
        left, before = 1 / (softmax(evidence, axis=1) ** 2).sum(axis=1), evidence - each
        weighed = logsumexp(evidence, axis=1) - logsumexp(before, axis=1)
        equal = logsumexp(each, axis=1) - np.log(each.shape[1])
        counts = {"draws left after 100 rows": left[99], "after 1,000": left[999], "at the end": left[-1]}
        return counts | {"log density gained by weighing": (weighed - equal).mean()}

    return (case for case in on_each_fit(folder, score) if "volatility" not in case[0])


if __name__ == "__main__":
    run_studies(__doc__, [ticks_table, draws, speed, steps, proposal])
