"""What each move is worth: the sampler's speed with that move turned off, as a share of its speed with them all.

    LEVY_DATA=FOLDER python benchmarks/ablation.py moves timing rescaling [--results FOLDER]

Speed is the effective draws in a CPU-second: for `moves`, in the slowest row of the summary, and for `timing`, of the
time of the largest jump, which no row shows. `rescaling` is for the move of all a panel's scales together, and
judges the mean of their logarithms.

For each case and seed one chain is warmed up, and a copy of it goes on for each move that is turned off. The copies
take turns, so that a machine whose speed drifts treats them alike. Each case is kept as it ends, and a later run makes
only the missing ones. `SEEDS=2` asks for fewer than six, and `ONLY=ticks` for the cases that match.
"""

import os
import re
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from pooling import simulated
from sampler import CASES, paper_case
from sensors import STATION, stations
from speed import Problem, noisy, prices, ticks, volatile_prices
from studies import Cases, run_studies

import levy_nbdev as lv
from levy_nbdev.inference.chains.resuming import Job, capture, job_from_dataset, restore, states_from_dataset
from levy_nbdev.inference.chains.running import Progress, Run
from levy_nbdev.inference.chains.sampler import Schedule, Walker
from levy_nbdev.inference.state.pool import jumps_of
from levy_nbdev.results.diagnostics import chain_checks, quantities
from levy_nbdev.results.record import FitRecord, make_record

SEEDS, THIN, TURNS = range(int(os.environ.get("SEEDS", 6))), 4, 10
CONTROLS = "all 1", "all 2", "all 3"  # every ratio rests on the chains with all the moves, so there are three
# Without one of these, some unknown would never change.
NEEDED = "measure base_measure clock volatility volatility_sd volatility_timescale leverage coefficients error_level"
NEEDED += " correlation"


def paper(name: str, column: str) -> Problem:
    return *paper_case(name, column), {}


def flickering_station() -> Problem:
    return stations()["DOBS north"][0]["2005":].iloc[:700], replace(STATION, coloured_noise=lv.FlickerNoise()), {}


def station() -> Problem:
    return stations()["COLA east"][0]["2004":].iloc[:700], STATION, {}


def long_gaps() -> Problem:
    "600 of the daily prices, in three stretches that lie thousands of days apart."
    return prices()[0][:600].set_axis(np.arange(600.0) + np.repeat([0, 2000, 7000], 200)), lv.Direct(), {}


def crowded() -> Problem:
    "Thirty jumps to an interval, which are too many to reallocate."
    return noisy(100)[0], lv.Direct(noise=0.1, driver=lv.NVM(lv.IGSDP(rate=lv.Gamma(300, 1)), diffusion=0)), {}


def short_langevin() -> Problem:
    return paper_case("tempered_stable", "position_noisy")[0], lv.Langevin(), {}


# Each problem, and the draws of each copy: enough for an ESS of 100 or more.
PROBLEMS: dict[str, tuple[Callable[[], Problem], int]] = {
    **{" ".join(case): (partial(paper, *case), 2000) for case in CASES},
    "100 rows, Langevin": (short_langevin, 1500),
    "crowded": (crowded, 500),
    "prices": (prices, 700),
    "prices, volatility": (volatile_prices, 800),
    "station": (station, 700),
    "flicker noise": (flickering_station, 700),
    "long gaps": (long_gaps, 1000),
    "2,000 ticks, Direct": (partial(ticks, 2000, lv.Direct(), "tick"), 600),
    "1,000 ticks, Langevin": (partial(ticks, 1000, lv.Langevin(), "tick"), 1500),
    "10,000 ticks, Direct": (partial(ticks, 10_000, lv.Direct(), "tick"), 400),
}


def without(walker: Walker, move: str) -> Walker:
    if move not in CONTROLS:
        walker.assembly.moves()[move].counts[:] = 0
    if move == "small_jumps":  # the usual plan takes its place
        walker.assembly.chain.state.small_share = 0
    return walker


def sizes_of(walker: Walker, job: Job, start: FitRecord) -> dict[str, float]:
    "The ESS of each row of the summary, but for the trends, which need paths. One that has not moved has 1."
    run = Run(Schedule(len(walker.kept), 0, THIN, THIN, False), (Progress(capture(walker), 0, tuple(walker.kept)),))
    rows = quantities(make_record(job, run, start.model, start.settings), start)
    names = [name for name in quantities(start) if "trend" not in name]
    return {name: min(chain_checks(rows[name])[:2]) if name in rows else 1.0 for name in names}


def copies_of(problem: Problem, seed: int) -> tuple[dict[str, Walker], Job, FitRecord]:
    "A chain that is warmed up, copied for each control and for each move that it makes; its job; and its short fit."
    series, model, options = problem
    start = lv.fit(series, model, draws=50, thin=THIN, chains=1, seed=seed, progress=False, **options).record
    job = job_from_dataset(start.prior, start.observations, start.settings, start.chains)
    (state,), rng = states_from_dataset(start.moves, start.chains, len(series)), np.random.default_rng(seed)
    made = [name for name, (tried, *_) in state.moves.items() if tried and name not in NEEDED.split()]
    walkers = {name: without(restore(job, state), name) for name in (*CONTROLS, *made)}
    for walker in walkers.values():
        walker.rng = rng.spawn(1)[0]
        walker.run(20)  # loads or compiles what this copy needs
    return walkers, job, start


def in_turns(walkers: dict[str, Walker], turns: int, run: Callable[[Walker], None]) -> dict[str, float]:
    "The seconds that each walker takes over its `turns` at `run`."
    seconds = dict.fromkeys(walkers, 0.0)
    for _ in range(turns):
        for name, walker in walkers.items():
            began = time.thread_time()
            run(walker)
            seconds[name] += time.thread_time() - began
    return seconds


def ablate(problem: Callable[[], Problem], draws: int, seed: int) -> dict[str, dict]:
    walkers, job, start = copies_of(problem(), seed)
    seconds = in_turns(walkers, TURNS, lambda walker: walker.run(draws // TURNS * THIN, THIN))
    return {name: {"seconds": seconds[name]} | sizes_of(walker, job, start) for name, walker in walkers.items()}


def moves(_: Path) -> Cases:
    for seed in SEEDS:
        for name, (problem, draws) in PROBLEMS.items():
            if re.search(os.environ.get("ONLY", ""), name):
                yield f"{name}, seed {seed}", partial(ablate, problem, draws, seed)


def time_kink(noise: float, seed: int) -> dict[str, dict]:
    "A line that turns once, between two rows."
    t = np.arange(100.0)
    series = pd.Series(np.maximum(t - 49.5, 0) / 2 + np.random.default_rng(seed).normal(0, noise, len(t)), t)
    walkers = copies_of((series, lv.Langevin(driver=lv.NVM(diffusion=0)), {}), seed)[0]
    walkers = {name: walkers[name] for name in (*CONTROLS, "hop", "shift")}
    times: dict[int, list[float]] = {id(walker): [] for walker in walkers.values()}

    def note(walker: Walker) -> None:
        walker.run(4 * THIN)
        steps, ages, sizes = jumps_of(walker.assembly.chain)
        times[id(walker)].append((steps - ages)[sizes.argmax()])

    seconds = in_turns(walkers, 500, note)
    sizes = {name: chain_checks(np.array([times[id(walker)]]))[0] for name, walker in walkers.items()}
    return {name: {"seconds": seconds[name], "time": sizes[name]} for name in walkers}


def timing(_: Path) -> Cases:
    for seed in SEEDS:
        for noise in 0.3, 0.01:
            yield f"a kink in noise of {noise}, seed {seed}", partial(time_kink, noise, seed)


def rescale(seed: int) -> dict[str, dict]:
    "Three series, each long enough to know its own scale well."
    pooling = lv.fit_pooled(
        simulated(3, seed, 1000)[0], draws=20, thin=1, chains=1, seed=seed, progress=False
    ).record.pooling
    walkers = {
        name: without(restore(pooling.job, pooling.run.chains[0].state), name) for name in (*CONTROLS, "rescale")
    }
    for walker, rng in zip(walkers.values(), np.random.default_rng(seed).spawn(len(walkers)), strict=True):
        walker.rng = rng
    seconds, places = in_turns(walkers, TURNS, lambda walker: walker.run(100, 1)), pooling.job.blank.parts[-1].scales
    means = {name: np.log([[x.values[places] for x in walker.kept]]).mean(axis=2) for name, walker in walkers.items()}
    return {name: {"seconds": seconds[name], "mean": chain_checks(means[name])[0]} for name in walkers}


def rescaling(_: Path) -> Cases:
    for seed in SEEDS:
        yield f"a panel, seed {seed}", partial(rescale, seed)


def speed_of(copies: pd.Series) -> float:
    "The speed of several copies together."
    totals = pd.DataFrame(copies.dropna().tolist()).sum()
    return totals.drop("seconds").min() / totals["seconds"] if len(totals) else np.nan


def condensed(_: str, table: pd.DataFrame) -> pd.DataFrame:
    "For each case: the speed with all the moves, the ratio without each, and the standard error of such a ratio."
    found = {}
    for case, seeds in table.groupby(table.index.str.rpartition(", seed ").get_level_values(0), sort=False):
        controls = pd.concat([seeds[name] for name in CONTROLS], ignore_index=True)
        each = np.log([speed_of(controls[n : n + 1]) for n in range(len(controls))])
        error = each.std(ddof=1) * np.sqrt(1 / len(seeds) + 1 / len(controls))
        ratios = seeds.drop(columns=list(CONTROLS)).apply(speed_of) / speed_of(controls)
        found[case] = {"seeds": len(seeds), "draws a second": speed_of(controls), "error": error} | ratios.to_dict()
    return pd.DataFrame(found).T


if __name__ == "__main__":
    run_studies(__doc__, [moves, timing, rescaling], condensed)
