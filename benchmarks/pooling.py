"""The evidence for `fit_pooled`. The real series are in LEVY_DATA.

bands       panels of 30 simulated series of 200 rows; three series of each are also fitted alone
network     the GNSS network in 2019, pooled and station by station
currencies  twelve exchange rates, trained on 250 days and scored on the next 500, from two starts
speed       effective draws per CPU-second of 30 series of 200 rows, and of one series of 6,000
growth      the cost of a sweep and the peak memory, from 30 series to 300
reuse       a sample is pooled, and the other series are fitted by `as_model` on a local Dask cluster

All use two short chains.
"""

import os
import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from studies import (
    Cases,
    converged,
    convergence,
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
from levy_nbdev.inference.chains.resuming import restore
from levy_nbdev.panel.shared_events import shared_table

DATA = Path(os.environ.get("LEVY_DATA", "."))
SHORT: dict[str, Any] = dict(chains=2, draws=250, warmup=150, thin=1, progress=False)
DRIVER = lv.NVM(lv.CompoundPoisson(rate=0.04, sizes=lv.Gamma(2, 0.1)), mu=0.05, diffusion=1)
NOISE, ROWS, N_ALONE = 0.5, 200, 3
SD = np.sqrt(1 + 2 * NOISE**2)  # of an ordinary change


def simulated(n: int, seed: int, length: int = ROWS) -> tuple[dict, list, np.ndarray]:
    "`n` series, each times a scale of its own; their simulations before that; and the scales."
    rng = np.random.default_rng([30, seed])
    made = [lv.Direct(noise=NOISE, initial=0, driver=DRIVER).simulate(np.arange(length), rng) for _ in range(n)]
    scales = np.exp(rng.normal(0, 0.3, n))
    return {name: s * x.observations for name, (x, s) in enumerate(zip(made, scales, strict=True))}, made, scales


def band(post: Any, x: float, scale: float) -> dict:
    "How the 90% band of the rate of jumps beyond ±`x` meets the truth, in a series of this `scale`."
    with warnings.catch_warnings(action="ignore", category=lv.ResolutionWarning):
        lower, upper = np.quantile(post.nvm_tail([-x, x]).sum("point"), [0.05, 0.95])
    truth = DRIVER.tail([-x / scale, x / scale]).sum()
    return {"width": (upper - lower) / truth, "holds": lower <= truth <= upper}


def found(post: Any, jumps: pd.DataFrame, scale: float) -> dict:
    "The jumps of 2 to 4 sds that the probable events find and miss, and the events that hold no jump of 2 or more."
    events, sizes = post.events(2 * SD * scale), jumps["size"].abs().to_numpy() / SD
    events, times = events[events["probability"] > 0.5], jumps["time"].to_numpy()[:, None]
    inside = (events["start"].to_numpy() < times) & (times <= events["end"].to_numpy())
    hits = inside[(sizes >= 2) & (sizes <= 4)].any(axis=1)
    return {"hits": hits.sum(), "misses": (~hits).sum(), "false": (~inside[sizes >= 2].any(axis=0)).sum()}


def named(prefix: str, each: list[dict]) -> dict:
    "The means over `each`, under names that start with `prefix`."
    return pd.DataFrame(each).mean().add_prefix(f"{prefix} ").to_dict()


def against_alone(seed: int) -> dict:
    series, made, scales = simulated(30, seed)
    panel, alone = (
        lv.fit_pooled(series, seed=seed, **SHORT),
        [lv.fit(series[n], seed=seed, **SHORT) for n in range(N_ALONE)],
    )

    def scores(post: Any, n: int) -> dict:
        return band(post, 2 * panel[n].resolution, scales[n]) | found(post, made[n].jumps, scales[n])

    row = named(
        "shared", [band(panel, 2 * float(panel.resolution), np.exp(np.log(scales).mean())) | convergence(panel)]
    )
    row |= named("pooled", [scores(panel[n], n) | convergence(panel) for n in range(N_ALONE)])
    return row | named("alone", [scores(alone[n], n) | convergence(*alone) for n in range(N_ALONE)])


def bands(folder: Path) -> Cases:
    for seed in replicates(20):
        yield str(seed), partial(against_alone, seed)


STATION = lv.Direct(drift=True, outliers=lv.Outliers())


def first_shared(pooled: bool) -> dict:
    "The strongest shared event of 2019, and the stations with a probable event in the days of the two earthquakes."
    stations = lv.read_many(DATA / "truth" / "gnss_network.csv.gz", by="station", value=["north", "east"])
    stations, options = (
        {name: x.loc["2019"] for name, x in stations.items()},
        SHORT | dict(seed=0, draws=400, warmup=300),
    )
    fits: Any = lv.fit_pooled(stations, STATION, **options) if pooled else lv.fit_many(stations, STATION, **options)
    events = {name: post.events() for name, post in fits.items()}
    first = shared_table(events, [post.data.index for post in fits.values()], 0.05, 0)[:1]
    sure = {name: x[x["probability"] > 0.5] for name, x in events.items()}
    then = {name: (x["end"] >= "2019-07-04") & (x["start"] <= "2019-07-06") for name, x in sure.items()}
    return convergence(*([fits] if pooled else fits.values())) | {
        "first shared event": ", ".join(first.index.astype(str)),
        "expected_series": first["expected_series"].sum(),
        "by_chance": first["by_chance"].sum(),
        "stations that see Ridgecrest": sum(x.any() for x in then.values()),
        "which": " ".join(name for name, x in then.items() if x.any()),
        "other probable events": sum((~x).sum() for x in then.values()),
    }


def network(folder: Path) -> Cases:
    yield "pooled", partial(first_shared, True)
    yield "alone", partial(first_shared, False)


COUNTRIES = ["Australia", "Brazil", "Canada", "Euro", "Japan", "Mexico", "New Zealand", "Norway", "South Africa"]
COUNTRIES += ["Sweden", "Switzerland", "United Kingdom"]
VOLATILE = lv.Direct(volatility=lv.Volatility())


def scores(start: str) -> dict:
    "The mean log score for each day, over the currencies."
    table = pd.read_csv(DATA / "fed_h10_daily.csv.gz", index_col=0, parse_dates=True)
    rates = {name: np.log(table[name].dropna().loc[start:]).iloc[:750] for name in COUNTRIES}
    options = SHORT | dict(seed=0, draws=400, warmup=300, clock="tick")
    panel = lv.fit_pooled({name: x.iloc[:250] for name, x in rates.items()}, VOLATILE, **options)
    alone, found = {name: lv.fit(x.iloc[:250], VOLATILE, **options) for name, x in rates.items()}, []
    for name, x in rates.items():
        pooled = lv.backtest(panel[name], x.iloc[250:], baselines=["garch_t"], particles=500)["log_score"]
        own = lv.backtest(alone[name], x.iloc[250:], baselines=[], particles=500)["log_score"]
        found.append({"pooled": pooled["levy", 1], "separate fits": own["levy", 1], "GARCH-t": pooled["garch_t", 1]})
    return pd.DataFrame(found).to_dict("list") | convergence(panel, *alone.values())


def currencies(folder: Path) -> Cases:
    for start in "2003", "2009":
        yield start, partial(scores, start)


def effective(n: int, seed: int) -> dict:
    series = simulated(n, seed, 30 * ROWS // n)[0]
    fit: Any = partial(lv.fit_pooled, series) if n > 1 else partial(lv.fit, series[0])
    fit(**SHORT | dict(draws=2, warmup=2, chains=1))  # loads the machine code
    start = time.process_time()
    table = fit(seed=seed, **SHORT | dict(draws=1000, warmup=300, thin=2)).summary()
    seconds, ess = time.process_time() - start, table[["ess_bulk", "ess_tail"]].min(axis=1)
    return {"cpu_s": seconds, "worst ESS per s": ess.min() / seconds, "large_jump_rate": ess.iloc[0] / seconds}


def speed(folder: Path) -> Cases:
    for seed in replicates(3):
        for n in 30, 1:
            yield f"{n} series {seed}", partial(effective, n, seed)


def cost(n: int) -> dict:
    "It is run in a process of its own, so that the peak memory is its own."
    warnings.simplefilter("ignore", lv.ConvergenceWarning)
    lv.fit_pooled(simulated(2, 0)[0], **SHORT | dict(draws=2, warmup=2))
    series, start = simulated(n, 0)[0], time.process_time()
    pooling = lv.fit_pooled(series, seed=0, **SHORT | dict(draws=100, warmup=100)).record.pooling
    fit, walker = time.process_time() - start, restore(pooling.job, pooling.run.chains[0].state)
    start = time.process_time()
    walker.run(sweeps := 9000 // n, 1)
    sweep, peak = (time.process_time() - start) / sweeps, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return {"cpu_s for each series": fit / n, "ms for each sweep and series": 1000 * sweep / n, "peak MB": peak}


def apart(n: int) -> dict:
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        return process.submit(cost, n).result()


def growth(folder: Path) -> Cases:
    for n in 30, 100, 300:
        yield str(n), partial(apart, n)


def carried(n: int = 8) -> dict:
    from distributed import Client

    series, _, scales = simulated(30 + n, 50)
    panel, rest = lv.fit_pooled({x: series[x] for x in range(30)}, seed=0, **SHORT), range(30, 30 + n)
    row = {}
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
        for kind, model in ("as_model", panel.as_model()), ("alone", lv.Direct()):
            fits = lv.fit_many({x: series[x] for x in rest}, model, executor=client, seed=0, **SHORT)
            row |= named(kind, [band(fits[x], 2 * float(panel.resolution) * scales[x], scales[x]) for x in rest])
    return row


def reuse(folder: Path) -> Cases:
    yield "8 more series", carried


@table_of(bands)
def bands_table(cases: pd.DataFrame) -> pd.DataFrame:
    def row(kind: str) -> dict:
        x = cases.filter(regex=f"^{kind} ").rename(columns=lambda name: name.partition(" ")[2])
        hits, wrong = (x.hits.sum(), x.misses.sum() + x.false.sum()) if "hits" in x else (np.nan, np.nan)
        cells = {"Width, over the true rate": mean(x.width), "Held, %": held(x.holds)}
        return cells | {"F1 of jumps": number(2 * hits / (2 * hits + wrong))} | converged(x)

    names = {"alone": "A series alone", "pooled": "That series in the panel", "shared": "The shared law"}
    return rows(f"{len(cases)} panels", {name: row(kind) for kind, name in names.items()})


@table_of(network)
def network_table(cases: pd.DataFrame) -> pd.DataFrame:
    def row(x: pd.Series) -> dict:
        return {
            "Strongest shared event": x["first shared event"],
            "Stations in it": f"{x.expected_series:.1f}",
            "By chance": f"{x.by_chance:.2f}",
            "Stations with an event, 4 to 6 July": f"{x['stations that see Ridgecrest']:.0f}",
            "Other events": f"{x['other probable events']:.0f}",
        } | converged(x)

    return rows("Stations", {name: row(x) for name, x in cases.iterrows()})


@table_of(currencies)
def currencies_table(cases: pd.DataFrame) -> pd.DataFrame:
    def row(x: pd.Series) -> dict:
        ours = pd.Series(x["pooled"])
        cells = {f"Over {name}": mean_lead(ours - x[name]) for name in ("separate fits", "GARCH-t")}
        return {"Log score": f"{ours.mean():.3f}"} | cells | converged(x)

    return rows("Currencies from", {name: row(x) for name, x in cases.iterrows()})


def condensed(part: str, table: pd.DataFrame) -> pd.DataFrame:
    return groups(table).mean() if part == "speed" else table


if __name__ == "__main__":
    run_studies(__doc__, [bands_table, network_table, currencies_table, speed, growth, reuse], condensed)
