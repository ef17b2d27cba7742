"""Forecasts and value at risk on real prices from LEVY_DATA, and the cost of the daily update.

daily       log scores of six daily series, with a volatility and without
breaches    the values at risk of the same fits
portfolios  those of five portfolios, fitted as their currencies and as one series
refitted    the portfolios again, with a new fit every 250 days
paths       how far ten days' paths go, and how much their shortfall varies with the seed
update      the cost of `levy update`

The portfolios and the splits were fixed before any score was seen. The fits as one series, and `refitted`, came later.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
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
from volatility import TRAINING, VOLATILE, daily_series, exchange_rate
from yardstick import yardstick

import levy_nbdev as lv
from levy_nbdev.forecast.risk_scores import kupiec

PORTFOLIOS = {
    "majors": {"Euro": 0.25, "Japan": 0.25, "United Kingdom": 0.25, "Switzerland": 0.25},
    "commodities": {"Australia": 0.25, "Canada": 0.25, "New Zealand": 0.25, "Norway": 0.25},
    "emerging": {"Brazil": 0.25, "Mexico": 0.25, "South Africa": 0.25, "South Korea": 0.25},
    "carry": {"Australia": 0.5, "New Zealand": 0.5, "Japan": -0.5, "Switzerland": -0.5},
    "spread": {"Sweden": 1.0, "Euro": -1.0},
}
CHAINS = dict(chains=2, draws=500, thin=4, warmup=500, seed=0, progress=False)  # far short of a default fit
LEVELS = {"99": 0.99, "97.5": 0.975}


def currencies(name: str) -> pd.DataFrame:
    "The logarithm of the price in dollars of each of a portfolio's currencies."
    return -pd.DataFrame({country: exchange_rate(country) for country in PORTFOLIOS[name]}).dropna()


def fit_of(name: str, folder: Path) -> tuple[Any, Any]:
    "The fit of a portfolio or a daily series, which is kept beside the `folder`; and the test rows."
    data, n = (currencies(name).iloc[:3001], 1000) if name in PORTFOLIOS else (daily_series()[name], TRAINING)
    chains = CHAINS | dict(thin=2) if name in PORTFOLIOS else CHAINS
    fit = partial(lv.fit, data.iloc[:n], VOLATILE, clock="learned", **chains)
    return kept_fit(folder.parent / f"{name}.nc", fit), data.iloc[n:]


def judged(post: Any, test: Any, weights: Any, rivals: list[str]) -> dict:
    "The one-step backtest. Each lead is positive if the Lévy model is the better."
    table = lv.backtest(post, test, baselines=rivals, level=list(LEVELS.values()), weights=weights).droplevel("horizon")
    ours = table.loc["levy"]
    found = ours[["n", "log_score", "coverage_90", "coverage_99"]].to_dict() | convergence(post)
    for rival in table.index[1:][table.log_score[1:].notna()]:
        found[f"log score over {rival}"] = ours.log_score - table.log_score[rival]
        found[f"log score se {rival}"] = table.log_score_se[rival]
    for level in LEVELS:
        for column in "breaches", "kupiec_p", "christoffersen_p":
            found |= {f"{level} {column} {model}": x for model, x in table[f"{column}_{level}"].items()}
        for rival in rivals:
            found[f"{level} joint over {rival}"] = table[f"joint_score_{level}"][rival] - ours[f"joint_score_{level}"]
            found[f"{level} joint se {rival}"] = table[f"joint_score_{level}_se"][rival]
    return found


def portfolios(folder: Path) -> Cases:
    def one(name: str) -> dict:
        return judged(*fit_of(name, folder), PORTFOLIOS[name], ["historical", "garch_t"])

    return ((name, partial(one, name)) for name in PORTFOLIOS)


def as_one(folder: Path) -> Cases:
    "The same tests, with each portfolio's own value fitted as one series."

    def one(name: str) -> dict:
        value = currencies(name).iloc[:3001] @ pd.Series(PORTFOLIOS[name])
        post = lv.fit(value.iloc[:1000], VOLATILE, clock="learned", **CHAINS)
        return judged(post, value.iloc[1000:], 1, ["historical", "garch_t"])

    return ((name, partial(one, name)) for name in PORTFOLIOS)


def refitted(folder: Path) -> Cases:
    "The same tests, with a fit to the last 500 days after every 250, when `levy update` asks for one at the latest."

    def year(name: str, start: int) -> pd.DataFrame:
        data, short = currencies(name), dict(chains=1, draws=400, thin=2, warmup=400, seed=0, progress=False)
        post = lv.fit(data.iloc[start - 500 : start], VOLATILE, clock="learned", **short)
        options = dict(baselines=["historical"], level=list(LEVELS.values()), weights=PORTFOLIOS[name])
        return lv.backtest(post, data.iloc[start : start + 251], **options).droplevel("horizon")

    def one(name: str) -> dict:
        years = [year(name, start) for start in range(1000, 3000, 250)]
        total, found = sum(years), {}
        for key, level in LEVELS.items():
            for model, count in total[f"breaches_{key}"].items():
                breaches = np.arange(total.n[model]) < count
                found |= {f"{key} breaches {model}": count, f"{key} kupiec_p {model}": kupiec(breaches, level)}
            leads = pd.Series([x[f"joint_score_{key}"].diff()["historical"] for x in years])
            found |= {f"{key} joint over historical": leads.mean(), f"{key} joint se historical": leads.sem()}
        return found

    return ((name, partial(one, name)) for name in PORTFOLIOS)


def daily(folder: Path) -> Cases:
    def one(name: str) -> dict:
        return judged(*fit_of(name, folder), 1, ["historical", "garch_t", "student_t"])

    return ((name, partial(one, name)) for name in daily_series())


def steady(folder: Path) -> Cases:
    "The daily series under the default model, which has no volatility."

    def one(y: pd.Series) -> dict:
        return judged(lv.fit(y.iloc[:TRAINING], **CHAINS | dict(thin=1)), y.iloc[TRAINING:], 1, ["garch_t"])

    return ((name, partial(one, y)) for name, y in daily_series().items())


def ten_days(post: Any) -> dict:
    "The furthest of 50,000 paths in the fit's largest daily changes, and the range of the 99% shortfall over seeds."
    y, furthest, exact, sampled = post.data, [], [], []
    for seed in range(3):
        forecast = post.forecast(10, seed=seed)
        losses = y.iloc[-1] - forecast.sample(50_000).values
        furthest.append(np.abs(losses).max() / y.diff().abs().max())
        exact.append(forecast.expected_shortfall(0.99)[-1].item())
        sampled.append(np.sort(losses[:, -1])[-500:].mean())
    found = {f"furthest, seed {seed}": x for seed, x in enumerate(furthest)} | {"shortfall": np.mean(exact)}
    return found | {"its range": np.ptp(exact) / np.mean(exact), "from paths": np.ptp(sampled) / np.mean(sampled)}


def paths(folder: Path) -> Cases:
    return ((name, lambda name=name: ten_days(fit_of(name, folder)[0])) for name in daily_series())


def update(folder: Path) -> Cases:
    "The median of five runs of the command, each with one more row, once Python has cached its bytecode."

    def one(name: str) -> dict:
        post, test = fit_of(name, folder)
        flags = [x for column, w in PORTFOLIOS.get(name, {}).items() for x in (f"--value={column}", f"--weight={w}")]
        with tempfile.TemporaryDirectory() as scratch:
            post.save(fit := f"{scratch}/posterior.nc")
            command = [sys.executable, "-c", "from levy_nbdev.cli.commands import main; main()", "update", fit]
            cached, times = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": scratch}, []
            for n in range(1, 7):
                pd.concat([post.data, test.iloc[:n]]).rename_axis("date").to_csv(file := f"{scratch}/prices.csv")
                before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]), time.perf_counter()
                subprocess.run([*command, file, *flags], env=cached, check=True, capture_output=True)
                times.append(
                    np.subtract((sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]), time.perf_counter()), before)
                )
            size = Path(scratch, "filter.nc").stat().st_size / 1e6
        cpu, wall = np.median(times[1:], axis=0)
        return {"cpu_s": cpu, "wall_s": wall, "megabytes": size, "yardstick_ms": 1e3 * yardstick()}

    return ((name, partial(one, name)) for name in ("sp500", "majors"))


NAMES = {"franc": "Swiss franc", "sp500": "S&P 500", "nasdaq": "NASDAQ", "wti": "WTI oil"}


def over(x: pd.Series, score: str, rival: str, digits: int = 3) -> str:
    return lead(x[f"{score} over {rival}"], x[f"{score} se {rival}"], digits)


def breached(x: pd.Series, level: str, model: str = "levy") -> str:
    "In bold if Kupiec's test rejects the count at 1%."
    return bold(f"{x[f'{level} breaches {model}']:.0f}", x[f"{level} kupiec_p {model}"] < 0.01)


@table_of(daily, steady)
def daily_table(cases: pd.DataFrame, steady: pd.DataFrame) -> pd.DataFrame:
    def row(x: pd.Series, plain: pd.Series) -> dict:
        return {
            "Test days": f"{x.n:,.0f}",
            "Over GARCH-t": over(x, "log score", "garch_t"),
            "Over Student-t": over(x, "log score", "student_t"),
            "In the 90% band, %": f"{100 * x.coverage_90:.1f}",
            "In the 99%": f"{100 * x.coverage_99:.1f}",
            "Plain, over GARCH-t": over(plain, "log score", "garch_t", 2),
        } | converged(pd.DataFrame([x, plain]))

    return rows("Series", {NAMES.get(name, name): row(x, steady.loc[name]) for name, x in cases.iterrows()})


@table_of(daily)
def breaches_table(cases: pd.DataFrame) -> pd.DataFrame:
    def row(x: pd.Series) -> dict:
        cells = {"Breaches due": f"{x.n / 100:.0f}", "Ours": breached(x, "99")}
        cells |= {"GARCH-t": breached(x, "99", "garch_t"), "Historical": breached(x, "99", "historical")}
        cells |= {"Over GARCH-t": over(x, "97.5 joint", "garch_t", 2)}
        return cells | {"Over historical": over(x, "97.5 joint", "historical", 2)} | converged(x)

    return rows("Series", {NAMES.get(name, name): row(x) for name, x in cases.iterrows()})


@table_of(portfolios, as_one)
def portfolios_table(jointly: pd.DataFrame, as_one: pd.DataFrame) -> pd.DataFrame:
    def row(x: pd.Series, one: pd.Series) -> dict:
        cells = {"Breaches due": f"{x.n / 100:.0f}", "Joint": breached(x, "99"), "As one": breached(one, "99")}
        cells |= {"GARCH-t": breached(x, "99", "garch_t"), "Historical": breached(x, "99", "historical")}
        cells |= {"Joint, over GARCH-t": over(x, "97.5 joint", "garch_t", 2)}
        cells |= {"As one, over GARCH-t": over(one, "97.5 joint", "garch_t", 2)}
        return cells | converged(pd.DataFrame([x, one]))

    return rows("Portfolio", {name: row(x, as_one.loc[name]) for name, x in jointly.iterrows()})


@table_of(update)
def update_table(cases: pd.DataFrame) -> pd.DataFrame:
    names = {"sp500": "The S&P 500", "majors": "Four currencies"}
    cells = {"CPU-seconds": "cpu_s", "Saved filter, MB": "megabytes", "Yardstick, ms": "yardstick_ms"}
    return rows("`levy update`", {names[k]: {a: f"{x[b]:.1f}" for a, b in cells.items()} for k, x in cases.iterrows()})


if __name__ == "__main__":
    run_studies(__doc__, [daily_table, breaches_table, portfolios_table, refitted, paths, update_table])
