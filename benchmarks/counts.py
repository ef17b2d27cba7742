"""The figures of docs/counts.md. `truth` and `scores` read the real series in the folder LEVY_DATA.

coverage  How often 90% intervals hold the truth of simulated counts, under the default priors
speed     The time to converge on 1,000 counts, over that of a Gaussian fit to the same values
truth     What is found in the coal disasters, and at the seat-belt law
scores    One-step log scores of sparse counts, beside a Gaussian observation and independent counts
"""

import os
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, stats
from studies import Cases, run_studies

import levy_nbdev as lv
from levy_nbdev.core.observations import prepare
from levy_nbdev.forecast.backtest import one_step_scores
from levy_nbdev.forecast.scores import standard_error
from levy_nbdev.report.findings import findings
from levy_nbdev.report.words import Words
from levy_nbdev.results.diagnostics import convergence_problem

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


def holds(draws: np.ndarray, truth: float) -> bool:
    low, high = np.quantile(draws, [0.05, 0.95])
    return bool(low <= truth <= high)


def covered(law: str, mean: float, seed: int, n: int = 300) -> dict:
    counts, log_rates = made_up(n, mean, DISPERSION * (law != "Poisson"), seed)
    post = lv.fit(counts, lv.Direct(observation=LAWS[law]), seed=seed, **SHORT)
    states, rng = post.states().isel(state=0), np.random.default_rng(0)
    true_tail = 5 / n * 2 * stats.norm.sf(LARGE / np.sqrt(SIZES.sample(rng, 100_000))).mean()
    found = {"group": law, "log rate": ((states["lower"] <= log_rates) & (log_rates <= states["upper"])).mean().item()}
    found["rate of large jumps"] = holds(post.nvm_tail([-LARGE, LARGE]).sum("point").values, true_tail)
    return found | ({"dispersion": holds(post.draws["dispersion"].values, DISPERSION)} if law != "Poisson" else {})


def coverage(_: Path) -> Cases:
    for law in LAWS:
        for seed in range(50):
            yield f"{law} {seed}", partial(covered, law, MEANS[seed % 3], seed)


def timed(mean: float, seed: int) -> dict:
    counts, found = made_up(1000, mean, 0, seed)[0], {}
    for name, law in ({"Gaussian": None} | LAWS).items():
        lv.fit(counts[:300], model := lv.Direct(observation=law), seed=0, **SHORT | {"draws": 10})  # compiles
        start = time.process_time()
        post = lv.fit(counts, model, seed=seed, progress=False)
        found[name] = time.process_time() - start
        found[f"{name} converged"] = convergence_problem(post.record) is None
    return found | {f"{name} ratio": found[name] / found["Gaussian"] for name in LAWS}


def speed(_: Path) -> Cases:
    for seed in range(int(os.environ.get("SEEDS", 3))):
        for mean in MEANS:
            yield f"{mean} {seed}", partial(timed, mean, seed)


def real(file: str, **options: str) -> pd.DataFrame:
    return pd.read_csv(Path(os.environ["LEVY_DATA"]) / "truth" / file, **options)


def found_in(series: pd.Series, model: lv.Direct | None, regressors: pd.DataFrame | None = None) -> dict:
    options: dict = dict(seed=0, progress=False, regressors=regressors)
    post = lv.fit(series, model, **options) if model else lv.auto(series, **options)
    tables = {"episodes": post.episodes(), "events": post.events()}
    found = {name: x.drop(columns=["size", "lower", "upper"]).to_string() for name, x in tables.items()}
    said = findings(post.record, [], post.events(), Words(post.record))
    if regressors is not None:
        found["law"] = str(np.exp(post.summary().loc["coefficient[law]", ["mean", "lower", "upper"]].to_numpy()))
    return found | {"model": repr(post.model), "told": " ".join(x for x in said if "lasting change" in x)}


def truth(_: Path) -> Cases:
    yield "coal", partial(found_in, real("coal_disasters.csv", index_col="year")["disasters"], None)
    deaths = real("uk_road_deaths.csv", index_col="month")
    deaths.index = pd.to_datetime(deaths.index)
    model = lv.Direct(observation=lv.NegativeBinomial(), season=lv.Season("365.25D", 2))
    for column in "van_drivers", "car_drivers":
        yield column, partial(found_in, deaths[column], model)
        yield f"{column}, law", partial(found_in, deaths[column], model, deaths[["law"]])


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
        "plain counts": lv.fit(train, lv.Direct(observation=lv.NegativeBinomial()), seed=0, **SHORT),
        "Gaussian": lv.auto(train, observation=None, seed=0, **SHORT),
    }
    rows = {name: prepare(test, clock=x.clock, time_unit=x.time_unit) for name, x in fits.items()}
    logs = {name: one_step_scores(x.record, rows[name], half - 1, np.ones(1)) for name, x in fits.items()}
    logs["independent"] = independent(train, test[1:])
    found: dict = {name: float(x.mean()) for name, x in logs.items()}
    for ours in "counts", "plain counts":
        found |= {f"se, {ours} less {x}": standard_error(logs[ours] - logs[x], 1) for x in ("Gaussian", "independent")}
    found |= {f"{name} model": repr(fits[name].model) for name in ("counts", "Gaussian")}
    found |= {f"{name} mean": x.forecast(1).mean.item() for name, x in fits.items()} | {"mean": train.mean()}
    return found | {f"{name} jumps": int((x.events()["probability"] > 0.5).sum()) for name, x in fits.items()}


def scores(_: Path) -> Cases:
    yield "lumpy demand", partial(scored, lv.read_series(Path(__file__).with_name("lumpy_demand.csv")))  # made up
    tweets = real("metrics.csv.gz", index_col="time").query("metric == 'tweets'")["value"]
    yield "tweets", partial(scored, tweets.set_axis(pd.to_datetime(tweets.index)))


def condensed(part: str, table: pd.DataFrame) -> pd.DataFrame:
    if part == "coverage":
        return table.set_index("group").astype(float).groupby("group").mean()
    for name, row in table.iterrows() if part == "truth" else ():
        print(f"\n{name}", *row.dropna(), sep="\n")
    return table[["model"]] if part == "truth" else table


if __name__ == "__main__":
    run_studies(__doc__, [coverage, speed, truth, scores], "counts-results", condensed)
