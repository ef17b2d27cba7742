"""Value at risk and expected shortfall on real prices, and the cost of the daily update.

    LEVY_DATA=FOLDER python benchmarks/risk.py [--results FOLDER] PART ...

The parts are portfolios, as_one, refitted, daily, paths and update. Each case's result is kept in the folder, and
a later run goes on from there. The portfolios and the splits were fixed before any score was seen; as_one and
refitted were added afterwards. `THIN=1` in the
environment shortens the chains further.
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
from studies import Cases, run_studies
from volatility import TRAINING, VOLATILE, daily_series, exchange_rate, fitted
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
CHAINS = dict(chains=2, draws=500, thin=int(os.environ.get("THIN", 4)), warmup=500)  # far short of a default fit
LEVELS = {"99": 0.99, "97.5": 0.975}


def currencies(name: str) -> pd.DataFrame:
    "The logarithm of the price in dollars of each of a portfolio's currencies."
    return -pd.DataFrame({country: exchange_rate(country) for country in PORTFOLIOS[name]}).dropna()


def fit_of(name: str, folder: Path) -> tuple[Any, dict, Any]:
    "The fit of a portfolio or a daily series, its cost and checks, and the test rows."
    data, n = (currencies(name).iloc[:3001], 1000) if name in PORTFOLIOS else (daily_series()[name], TRAINING)
    post, found = fitted(data.iloc[:n], VOLATILE, "learned", folder.parent / f"{name}.nc", **CHAINS)
    table = post.summary()
    found |= {"r_hat": table.r_hat.max(), "ess": table[["ess_bulk", "ess_tail"]].min(axis=None)}
    return post, found, data.iloc[n:]


def judged(post: Any, test: Any, weights: Any, rivals: list[str]) -> dict:
    "The one-step backtest. Each lead is positive if the Lévy model is the better."
    table = lv.backtest(post, test, baselines=rivals, level=list(LEVELS.values()), weights=weights).droplevel("horizon")
    ours = table.loc["levy"]
    found = ours[["n", "log_score", "coverage_90", "coverage_99"]].to_dict()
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
        post, found, test = fit_of(name, folder)
        return found | judged(post, test, PORTFOLIOS[name], ["historical", "garch_t"])

    return ((name, partial(one, name)) for name in PORTFOLIOS)


def as_one(folder: Path) -> Cases:
    "The same tests, with each portfolio's own value fitted as one series."

    def one(name: str) -> dict:
        value = currencies(name).iloc[:3001] @ pd.Series(PORTFOLIOS[name])
        post = lv.fit(value.iloc[:1000], VOLATILE, clock="learned", seed=0, progress=False, **CHAINS)
        return {"r_hat": post.summary().r_hat.max()} | judged(post, value.iloc[1000:], 1, ["historical", "garch_t"])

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
        post, found, test = fit_of(name, folder)
        return found | judged(post, test, 1, ["historical", "garch_t", "student_t"])

    return ((name, partial(one, name)) for name in daily_series())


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
        post, _, test = fit_of(name, folder)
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


if __name__ == "__main__":
    run_studies(__doc__, [portfolios, as_one, refitted, daily, paths, update], "risk-results")
