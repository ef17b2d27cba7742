"""The evidence for models of counts. `truth` and `scores` read the real series in the folder LEVY_DATA.

coverage  How often 90% intervals hold the truth of simulated counts, under the default priors
speed     The time to converge on 1,000 counts, over that of a Gaussian fit to the same values
truth     What is found in the coal disasters, and at the seat-belt law
scores    One-step log scores of sparse counts, beside a Gaussian observation and independent counts
"""

import os
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, stats
from studies import (
    Cases,
    bold,
    converged,
    convergence,
    covers,
    groups,
    held,
    lead,
    number,
    replicates,
    rows,
    run_studies,
    table_of,
)

import levy_nbdev as lv
from levy_nbdev.core.observations import prepare
from levy_nbdev.forecast.backtest import one_step_scores
from levy_nbdev.forecast.scores import standard_error

MEANS, DISPERSION, LARGE = (0.2, 5, 5000), 0.2, 1.0
LAWS = {"Poisson": lv.Poisson(), "negative binomial": lv.NegativeBinomial()}
SHORT: dict = dict(draws=400, warmup=300, thin=1, chains=2, progress=False)
SIZES = lv.Gamma(4, 8)


def made_up(n: int, mean: float, dispersion: float, seed: int) -> tuple[pd.Series, np.ndarray]:
    "`n` counts and their log rates. These wander, jump five times on average, and are scaled to have this `mean`."
    rng, driver = (
        np.random.default_rng([n, seed]),
        lv.NVM(lv.CompoundPoisson(rate=5 / n, sizes=SIZES), mu=0, diffusion=0.1 / n),
    )
    path = lv.Direct(noise=1, driver=driver).simulate(np.arange(n), rng).states.to_numpy()[:, 0]
    rates = mean * np.exp(path) / np.exp(path).mean()
    factors = rng.gamma(1 / dispersion, dispersion, n) if dispersion else 1
    return pd.Series(rng.poisson(rates * factors)), np.log(rates)


def covered(law: str, mean: float, seed: int, n: int = 300) -> dict:
    counts, log_rates = made_up(n, mean, DISPERSION * (law != "Poisson"), seed)
    post = lv.fit(counts, lv.Direct(observation=LAWS[law]), seed=seed, **SHORT)
    states, rng = post.states().isel(state=0), np.random.default_rng(0)
    true_tail = 5 / n * 2 * stats.norm.sf(LARGE / np.sqrt(SIZES.sample(rng, 100_000))).mean()
    found = convergence(post) | {
        "log rate": ((states["lower"] <= log_rates) & (log_rates <= states["upper"])).mean().item()
    }
    found["rate of large jumps"] = covers(post.nvm_tail([-LARGE, LARGE]).sum("point"), true_tail).item()
    return found | ({"dispersion": covers(post.draws["dispersion"], DISPERSION).item()} if law != "Poisson" else {})


def coverage(_: Path) -> Cases:
    for seed in replicates(50):
        for law in LAWS:
            yield f"{law} {seed}", partial(covered, law, MEANS[seed % 3], seed)


def timed(mean: float, seed: int) -> dict:
    counts, found = made_up(1000, mean, 0, seed)[0], {}
    for name, law in ({"Gaussian": None} | LAWS).items():
        lv.fit(counts[:300], model := lv.Direct(observation=law), seed=0, **SHORT | {"draws": 10})  # compiles
        start = time.process_time()
        post = lv.fit(counts, model, seed=seed, progress=False)
        found[name] = time.process_time() - start
        found[f"{name} converged"] = convergence(post)["converged"]
    return found | {f"{name} ratio": found[name] / found["Gaussian"] for name in LAWS}


def speed(_: Path) -> Cases:
    for seed in replicates(3):
        for mean in MEANS:
            yield f"{mean} {seed}", partial(timed, mean, seed)


def real(file: str, **options: str) -> pd.DataFrame:
    return pd.read_csv(Path(os.environ["LEVY_DATA"]) / "truth" / file, **options)


def found_in(series: pd.Series, model: lv.Direct | None, since: Any, until: Any) -> dict:
    "The likeliest event of a default fit whose window meets the known dates, and the number of other probable ones."
    post = lv.fit(series, model, seed=0, progress=False) if model else lv.auto(series, seed=0, progress=False)
    events = post.events().sort_values("probability", ascending=False)
    there = (events["end"] >= since) & (events["start"] <= until)
    first = events[there].astype({"start": str, "end": str}).to_dict("records")
    others = (events["probability"][~there] > 0.5).sum()
    return convergence(post) | {"model": repr(post.model), "others": others} | next(iter(first), {})


def truth(_: Path) -> Cases:
    coal = real("coal_disasters.csv", index_col="year")["disasters"]
    yield "coal disasters, about 1890", partial(found_in, coal, None, 1885, 1895)
    deaths = real("uk_road_deaths.csv", index_col="month")
    deaths.index = pd.to_datetime(deaths.index)
    model = lv.Direct(observation=lv.NegativeBinomial(), season=lv.Season("365.25D", 2))
    for kind in "car", "van":
        case = partial(found_in, deaths[f"{kind}_drivers"], model, "1983-01-01", "1983-03-01")
        yield f"{kind} drivers killed, February 1983", case


def independent(train: pd.Series, test: pd.Series) -> np.ndarray:
    "The log probabilities of `test` under the negative binomial law that is likeliest for `train`."

    def logs(log_shape: float, y: pd.Series) -> np.ndarray:
        return stats.nbinom.logpmf(y, np.exp(log_shape), 1 / (1 + train.mean() / np.exp(log_shape)))

    return logs(optimize.minimize_scalar(lambda x: -logs(x, train).sum(), bounds=(-8, 12)).x, test)


def scored(series: pd.Series) -> dict:
    "Each model is chosen and fitted on the first half, and scores the whole numbers of the second."
    train, test = series[: (half := len(series) // 2)], series[half - 1 :]
    fits = {
        "counts": lv.auto(train, seed=0, **SHORT),
        "Gaussian": lv.auto(train, observation=None, seed=0, **SHORT),
    }
    later = {name: prepare(test, clock=x.clock, time_unit=x.time_unit) for name, x in fits.items()}
    logs = {name: one_step_scores(x.record, later[name], half - 1, np.ones(1)) for name, x in fits.items()}
    logs["independent"] = independent(train, test[1:])
    found = {"rows": len(series), "log score": np.nanmean(logs["counts"])} | convergence(*fits.values())
    for rival in "Gaussian", "independent":
        found[rival] = np.nanmean(gains := logs["counts"] - logs[rival]), standard_error(gains, 1)
    return found | {f"{name} model": repr(x.model) for name, x in fits.items()}


def scores(_: Path) -> Cases:
    yield "lumpy demand", partial(scored, lv.read_series(Path(__file__).with_name("lumpy_demand.csv")))  # made up
    tweets = real("metrics.csv.gz", index_col="time").query("metric == 'tweets'")["value"]
    yield "tweets", partial(scored, tweets.set_axis(pd.to_datetime(tweets.index)))


@table_of(coverage)
def coverage_table(cases: pd.DataFrame) -> pd.DataFrame:
    def row(x: pd.DataFrame) -> dict:
        cells = {"Log rate, %": x["log rate"], "Rate of jumps beyond ±1": x["rate of large jumps"]}
        cells["Dispersion"] = x["dispersion"]
        return {"Series": len(x)} | {name: held(each) for name, each in cells.items()} | converged(x)

    return rows("Counts", {name: row(x) for name, x in groups(cases)})


@table_of(truth)
def truth_table(cases: pd.DataFrame) -> pd.DataFrame:
    def row(x: pd.Series) -> dict:
        cells = {"Window": "" if pd.isna(x["start"]) else f"{x['start'][:7]} to {x['end'][:7]}"}
        cells["Probability"] = bold(number(x["probability"]) or "under 0.1", not x["probability"] > 0.5)
        return cells | {"Factor": number(x["factor"]), "Other events": f"{x['others']:.0f}"} | converged(x)

    return rows("Series and known change", {name: row(x) for name, x in cases.iterrows()})


@table_of(scores)
def scores_table(cases: pd.DataFrame) -> pd.DataFrame:
    def row(x: pd.Series) -> dict:
        cells = {"Rows": f"{x['rows']:,}", "Log score": number(x["log score"], ".3f")}
        cells |= {"Over `observation=None`": lead(*x["Gaussian"]), "Over independent counts": lead(*x["independent"])}
        return cells | converged(x)

    return rows("Counts", {name: row(x) for name, x in cases.iterrows()})


if __name__ == "__main__":
    run_studies(__doc__, [coverage_table, speed, truth_table, scores_table])
