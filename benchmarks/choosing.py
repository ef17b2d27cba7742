"""The evidence for `lv.auto`.

The parts are chosen, agreement, cost, logs, prices and taxis. The last two read LEVY_DATA, and prices needs arch.
"""

import os
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from events import kinds
from studies import (
    Cases,
    across,
    bold,
    converged,
    convergence,
    groups,
    replicates,
    rows,
    run_studies,
    table_of,
)
from volatility import TRAINING, daily_series

import levy_nbdev as lv
from levy_nbdev.choosing.auto import Candidate, Search, choose, clocks_for
from levy_nbdev.choosing.comparing import SHORT as COMPARING
from levy_nbdev.choosing.comparing import held_out_scores, score_table
from levy_nbdev.fitting.fit import requested
from levy_nbdev.forecast.backtest import grid_of, score_rows
from levy_nbdev.forecast.scores import standard_error
from levy_nbdev.model.sensors import seasons_of

SHORT: dict[str, Any] = dict(draws=100, warmup=500, thin=3, chains=2, seed=0, progress=False)


def choice_for(data: pd.Series) -> Candidate:
    "What `auto` would fit."
    request, model, _ = choose(requested("auto", data, {"progress": False}), {})
    return Candidate(model, request.observations.clock)


def fitted(train: pd.Series, candidate: Candidate) -> Any:
    return lv.fit(train, candidate.model, clock=candidate.clock, **SHORT)


def later_scores(post: Any, test: pd.Series) -> np.ndarray:
    "The one-step log score of each `test` row, by the particle filter."
    return score_rows(post.record, test, baselines=[])[1]["levy"]["log_score"][1:, 0, 0]


def makers() -> dict[str, tuple[Any, Any]]:
    "The kinds of the study of events, with jumps; and Brownian motion without."
    jumping = kinds(1 / 40)
    return {"Brownian": kinds(0)["Brownian"], "jumps": jumping.pop("Brownian")} | jumping


def _kind(model: Any) -> tuple:
    parts = (x is None for x in (model.volatility, model.outliers, model.drift, model.coloured_noise))
    return type(model), *parts, [round(season.period) for season in seasons_of(model)]


def one_choice(maker: Any, model: Any, stream: list[int]) -> dict:
    "The choice is made on 500 rows. If it is of another kind than `model`, both are scored on the next 500."
    series = maker.simulate(np.arange(1000.0), seed=np.random.default_rng(stream)).observations
    train, test = series.iloc[:500], series.iloc[500:]
    if _kind((choice := choice_for(train)).model) == _kind(model):
        return {"same kind": 1, "or as good": 1, "choice": choice.name, "fits": 0, "converged": 0, "r_hat": np.nan}
    fits = [fitted(train, each) for each in (choice, Candidate(model, "calendar"))]
    differences = later_scores(fits[0], test) - later_scores(fits[1], test)
    as_good = np.nanmean(differences) > -2 * standard_error(differences, 1)
    return {"same kind": 0, "or as good": int(as_good), "choice": choice.name} | convergence(*fits)


def chosen(folder: Path) -> Cases:
    for k, (kind, models) in enumerate(makers().items()):
        yield from ((f"{kind} {seed}", partial(one_choice, *models, [4, k, seed])) for seed in replicates(20))


def sharp_seasons() -> dict[str, tuple[pd.Series, Any]]:
    "Patterns, in units of the noise, each with the season to fit."
    months, hours = pd.date_range("2010", periods=120, freq="MS"), pd.date_range("2024", periods=6 * 168, freq="h")
    working, shop = (hours.hour >= 8) & (hours.hour < 18), hours[(hours.hour >= 10) & (hours.hour < 17)]
    day, year = lv.Season("24h", "all"), lv.Season("365.25D", "all", local=True)
    return {
        "November peak": (pd.Series(15.0 * (months.month == 11), months), year),
        "switched load": (pd.Series(20.0 * working, hours).iloc[:336], day),
        "opening hours": (pd.Series(8.0 * (shop.hour % 3), shop), day),
        "office week": (pd.Series(15.0 * working * (hours.day_of_week < 5), hours), lv.Season("7D", "all")),
    }


def made(kind: str, stream: list[int], n: int = 500) -> tuple[pd.Series, Any]:
    "A series of some `kind`, and the right model to fit. A sharp season is added to steps in noise."
    pattern, season = sharp_seasons().get(kind, (None, None))
    maker, model = makers()["steps in noise" if season else kind]
    times = np.arange(float(len(pattern) if season else n))
    series = maker.simulate(times, seed=np.random.default_rng(stream)).observations
    return (pattern + series.to_numpy(), lv.Direct(season=season)) if season else (series, model)


def one_agreement(kind: str, stream: list[int]) -> dict:
    "The choice is scored as `lv.compare` does it, beside the right model and the screen's two best other candidates."
    series, model = made(kind, stream)
    request = requested("compare", series, COMPARING | {"seed": 0, "progress": False})
    choice = (search := Search(request.observations, clocks_for(request.observations, False))).choose()
    right = Candidate(model, "calendar")
    rivals = [x for x in sorted(search.sketches, key=search.score, reverse=True) if x not in (choice, right)][:2]
    scores = {
        f"{x.model!r} on the {x.clock} clock": held_out_scores(
            x.name, x.model, request._replace(observations=search.on[x.clock]), grid_of(request.observations)
        )
        for x in dict.fromkeys([choice, right, *rivals])
    }
    table = score_table(scores)
    _, behind, se = table.loc[name := next(iter(scores))]
    found = {"series": 1, "within two se": int(behind >= -2 * se), "within 0.02": int(behind >= -0.02)}
    return found | {"choice": f"{name}: {behind:+.4f} ± {se:.4f} from {table.index[0]}"}


def agreement(folder: Path) -> Cases:
    for seed in range(4):
        for k, kind in enumerate([*makers(), *sharp_seasons()]):
            yield f"{kind} {seed}", partial(one_agreement, kind, [6, k, seed])


def one_cost(kind: str, n: int, **options: Any) -> dict:
    "The CPU time of the screen, and of the fit that follows. A first try loads the machine code."
    series, _ = made(kind, [5, n], n)
    choice_for(series.iloc[:50])
    start = time.process_time()
    choice = choice_for(series)
    screen = time.process_time() - start
    lv.fit(series.iloc[:400], choice.model, draws=2, warmup=2, thin=1, progress=False)
    start = time.process_time()
    lv.fit(series, choice.model, seed=0, progress=False, **options)
    fit = time.process_time() - start
    return {"choice": choice.name, "screen, CPU s": screen, "fit, CPU s": fit, "auto / fit": 1 + screen / fit}


def cost(folder: Path) -> Cases:
    "Long fits are cut short, which can only raise the ratio."
    yield from ((kind, partial(one_cost, kind, len(pattern))) for kind, (pattern, _) in sharp_seasons().items())
    for n in 20, 500, 5000, 100_000:
        for kind in "jumps", "trend with season":
            options = dict(draws=min(1000, 10**7 // n), thin=1, chains=2) if n >= 5000 else {}
            yield f"{kind}, {n}", partial(one_cost, kind, n, **options)


def one_price(train: pd.Series, test: pd.Series, rivals: list[Candidate]) -> dict:
    choice = choice_for(train)
    scores = {
        each.name: np.nanmean(later_scores(fitted(train, each), test)) for each in dict.fromkeys([choice, *rivals])
    }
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


def one_fortnight(rides: pd.Series, week: int) -> dict:
    "`auto` sees eight weeks from this one. Each hour of the next two is then forecast from a day before."
    train, test = rides.iloc[week * 168 : (week + 8) * 168], rides.iloc[(week + 8) * 168 : (week + 10) * 168]
    post = lv.auto(train, **SHORT | {"draws": 200})
    table = lv.backtest(post, test, 24, baselines=["seasonal_naive"]).xs(24, level="horizon")
    naive = (rides.diff(168)[test.index[24:]] ** 2).mean()  # by another road, and whatever season was chosen
    assert np.isclose(table.mse["seasonal_naive"], naive), "the baseline did not go back a week"
    found = {"choice": post.comparison["chosen"].idxmax(), "test from": str(test.index[0].date())}
    found |= {"mse": table.mse["levy"], "naive": naive, "se": table.mse_se["seasonal_naive"]}
    return found | {"band": table.coverage_90["levy"], "system": type(post.model).__name__} | convergence(post)


def taxis(folder: Path) -> Cases:
    table = pd.read_csv(Path(os.environ["LEVY_DATA"]) / "truth" / "metrics.csv.gz", index_col="time", parse_dates=True)
    rides = table.loc[table.iloc[:, 0] == "taxi_rides", "value"]
    yield from ((f"week {week:02}", partial(one_fortnight, rides, week)) for week in range(0, 21, 4))


def one_scale(kind: str, stream: list[int]) -> dict:
    "One series is put between 1 and 5, between 100 and 101, and with its logarithm between those of 1 and 5."
    series, _ = made(kind, stream)
    share = (series - series.min()) / np.ptp(series)
    forms = {"adds, 1 to 5": 1 + 4 * share, "adds, 100 to 101": 100 + share, "multiplies, 1 to 5": 5**share}
    return {"series": 1} | {name: int(choice_for(y).model.transform == "log") for name, y in forms.items()}


def logs(folder: Path) -> Cases:
    "How often the logarithm is chosen."
    for k, kind in enumerate(makers()):
        yield from ((f"{kind} {seed}", partial(one_scale, kind, [9, k, seed])) for seed in range(5))


@table_of(chosen)
def chosen_table(cases: pd.DataFrame) -> pd.DataFrame:
    def column(x: pd.DataFrame) -> dict:
        same, good = x["same kind"].sum(), x["or as good"].sum()
        cells = {"Chosen": f"{same} of {len(x)}", "Or one as good": bold(good, good < len(x))}
        return cells | (converged(x) if x.fits.any() else {})

    return across(rows("Kind", {name: column(x) for name, x in groups(cases)}))


@table_of(taxis)
def taxis_table(cases: pd.DataFrame) -> pd.DataFrame:
    "Our error is bold if its square is above the naive one's by over two standard errors."

    def column(x: pd.Series) -> dict:
        cells = {"System": x.system.replace("OrnsteinUhlenbeck", "OU")}
        cells["Rms error, rides"] = bold(f"{x.mse**0.5:,.0f}", x.mse - x.naive > 2 * x.se)
        cells |= {"`seasonal_naive`'s": f"{x.naive**0.5:,.0f}", "In the 90% band, %": f"{100 * x.band:.0f}"}
        return cells | converged(x)

    return across(rows("Fortnight from", {x["test from"]: column(x) for _, x in cases.iterrows()}))


def condense(part: str, table: pd.DataFrame) -> pd.DataFrame:
    if part == "agreement":
        return groups(table.drop(columns="choice")).sum().T
    if part == "logs":
        return table.sum().to_frame("logged")
    return table.drop(columns="scores", errors="ignore").T


if __name__ == "__main__":
    run_studies(__doc__, [chosen_table, agreement, cost, logs, prices, taxis_table], condense)
