"""Trends and steps under coloured noise. The real series are in LEVY_DATA.

stepped   simulated white and flicker noise with a trend and a season, without steps and with three
stations  three-year windows of a GNSS network, against its published velocities and its catalogue of steps; and the
          same by Hector, which must be installed (pip install hector-ts; its licence is non-commercial)
others    the calcium traces and the ice core, with and without red noise

All use two short chains, which give the trend an ESS of a few hundred.
"""

import json
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import chdir, redirect_stdout
from dataclasses import replace
from functools import cache, partial
from importlib import import_module
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import linalg, stats
from studies import (
    Cases,
    bold,
    converged,
    convergence,
    groups,
    held,
    mean,
    number,
    replicates,
    rows,
    run_studies,
    table_of,
)

import levy_nbdev as lv

TRUTH = Path(os.environ.get("LEVY_DATA", ".")) / "truth"
YEAR, ROWS, VELOCITY, SHOCK = 365.25, 1000, 5.0, 0.7
STATION = lv.Direct(
    drift=True, season=lv.Season("365.25D", 2), outliers=lv.Outliers(), coloured_noise=lv.FlickerNoise()
)
SHORT = dict(chains=2, draws=500, warmup=200, thin=1, seed=0, progress=False)


@cache
def flicker_weights() -> np.ndarray:
    "The matrix that turns 4,000 shocks into 1,000 rows of flicker noise, by fractional integration of order 1/2."
    k = np.arange(1, 4 * ROWS)
    return linalg.toeplitz(np.cumprod(np.r_[1, (k - 0.5) / k]), np.eye(4 * ROWS)[0])[-ROWS:] * SHOCK


@cache
def best_sd() -> float:
    "The sd of the velocity by least squares with the true covariance."
    t = np.arange(ROWS) / YEAR
    design = np.c_[t, t**0, np.cos(2 * np.pi * t), np.sin(2 * np.pi * t)]
    covariance = np.eye(ROWS) + flicker_weights() @ flicker_weights().T
    return float(np.linalg.inv(design.T @ np.linalg.solve(covariance, design))[0, 0] ** 0.5)


def velocity(post: lv.Posterior, truth: float) -> dict:
    "How the trend, per year, meets the `truth`."
    draws = post.draws["trend"].values.ravel() * YEAR
    lower, upper = np.quantile(draws, [0.05, 0.95])
    density = stats.norm.logpdf(truth, draws.mean(), draws.std())
    found = dict(sd=draws.std(), width=upper - lower, holds=lower < truth < upper, log_density=density)
    return (
        found | dict(error=abs(draws.mean() - truth), ess=post.summary().loc["trend", "ess_bulk"]) | convergence(post)
    )


def simulated(seed: int, n_steps: int) -> dict:
    rng, t = np.random.default_rng([seed, n_steps]), np.arange(ROWS) / YEAR
    y = flicker_weights() @ rng.standard_normal(4 * ROWS) + rng.standard_normal(ROWS)
    y += VELOCITY * t + 2 * np.sin(2 * np.pi * (t + rng.random()))
    for row in rng.integers(50, ROWS - 50, n_steps):
        y[row:] += rng.choice([-1, 1]) * rng.uniform(3, 8)
    model = replace(STATION, outliers=None, season=lv.Season("365.25D"))
    post = lv.fit(pd.Series(y, pd.date_range("2000", periods=ROWS)), model, time_unit="1D", **SHORT)
    found, n_events = velocity(post, VELOCITY), int((post.events()["probability"] > 0.5).sum())
    return found | dict(over_best=found["width"] / (3.29 * best_sd()), events=n_events)


def stepped(_: Path) -> Cases:
    return ((f"{n} {seed}", partial(simulated, seed, n)) for seed in replicates(50) for n in (0, 3))


def windows() -> Iterator[tuple[str, pd.Series, float, pd.DatetimeIndex]]:
    """Three years of a station and direction, with the published velocity and the catalogue's dates.

    Each of up to three rounds has every station and direction once, and they take the three periods in turn.
    """
    network = pd.read_csv(TRUTH / "gnss_network.csv.gz", parse_dates=["date"], index_col="date")
    steps = pd.read_csv(TRUTH / "gnss_network_steps.csv", parse_dates=["date"], index_col="date")
    published = pd.read_csv(TRUTH / "gnss_network_velocities.csv", index_col=0)[["north", "east"]].stack()
    for turn in replicates(3)[:3]:
        for n, ((station, column), truth) in enumerate(published.items()):
            year = 2012 + 3 * ((n + turn) % 3)
            y = network.loc[network.station == station, column][str(year) : str(year + 2)]
            dates = steps.index[steps.station == station]
            yield f"{station} {column} {year}", y, truth, dates[dates.year.isin(y.index.year)]


def steps_found(y: pd.Series, catalogue: pd.DatetimeIndex, found: list[pd.Timestamp]) -> dict:
    "A step is large if the medians of the ten days on its two sides differ by 3 noise sds. A hit is within five days."
    noise, near = stats.median_abs_deviation(y.diff().dropna(), scale="normal") / 2**0.5, pd.Timedelta("5D")
    apart = [date for date in catalogue if not any(date < other < date + near for other in catalogue)]
    sizes = [y[y.index > date][:10].median() - y[y.index < date][-10:].median() for date in apart]
    large = [date for date, size in zip(apart, sizes, strict=True) if abs(size) > 3 * noise]
    hits = sum(any(abs(date - x) <= near for x in found) for date in large)
    return dict(large=len(large), hits=hits, others=sum(all(abs(date - x) > near for date in catalogue) for x in found))


def station(y: pd.Series, truth: float, catalogue: pd.DatetimeIndex) -> dict:
    post = lv.fit(y, STATION, time_unit="1D", **SHORT)
    found = list(post.events().query("probability > 0.5").index)
    return velocity(post, truth) | steps_found(y, catalogue, found)


def stations(_: Path) -> Cases:
    return ((name, partial(station, *rest)) for name, *rest in windows())


def run_program(name: str, folder: Path) -> None:
    "Run one of Hector's programs in a forked process, so that it is imported once and keeps no state."
    main = import_module(f"hector.{name}").main

    def quietly() -> None:
        sys.argv = [name]
        with chdir(folder), open("log", "w") as log, redirect_stdout(log):
            main()

    (child := get_context("fork").Process(target=quietly)).start()
    child.join()
    assert child.exitcode == 0, f"{name} failed"


def by_hector(y: pd.Series, truth: float, catalogue: pd.DatetimeIndex) -> dict:
    "Remove outliers, find offsets and estimate the trend, with flicker and white noise and Hector's own thresholds."
    settings = "DataDirectory .\nPhysicalUnit mm\nTimeUnit days\nScaleFactor 1.0\nperiodicsignals 365.25 182.625\n"
    settings += "NoiseModels FlickerGGM White\nGGM_1mphi 6.9e-06\nuseRMLE yes\nSpike_factor 3\nestimateoffsets yes\n"
    epoch = pd.Timestamp("1858-11-17")
    with tempfile.TemporaryDirectory() as name:
        folder, rows = Path(name), "".join(f"{(day - epoch).days}.0 {x}\n" for day, x in y.items())
        (folder / "0.mom").write_text("# sampling period 1.0\n" + rows)
        for n, program in enumerate(["removeoutliers", "findoffsets", "estimatetrend"]):
            (folder / f"{program}.ctl").write_text(f"DataFile {n}.mom\nOutputFile {n + 1}.mom\n{settings}")
            run_program(program, folder)
        fitted = json.loads((folder / "estimatetrend.json").read_text())
    mean, sd, found = (
        fitted["trend"],
        fitted["trend_sigma"],
        [epoch + pd.Timedelta(days=x) for x in fitted["jump_epochs"]],
    )
    scores = dict(sd=sd, holds=abs(mean - truth) < 1.645 * sd, log_density=stats.norm.logpdf(truth, mean, sd))
    return scores | dict(error=abs(mean - truth)) | steps_found(y, catalogue, found)


def hector(_: Path) -> Cases:
    return ((name, partial(by_hector, *rest)) for name, *rest in windows())


def detection(
    y: pd.Series, model: lv.Direct | lv.OrnsteinUhlenbeck, truth: np.ndarray, reach: float, sign: int
) -> dict:
    "Events of the right `sign` that lie within `reach` of the `truth`, and the one-step log score of the last third."
    found, split = {}, 2 * len(y) // 3
    for label, noise in {"white": None, "red": lv.RedNoise()}.items():
        own = replace(model, coloured_noise=noise)
        events = lv.fit(y, own, **SHORT).events().query("probability > 0.5")
        near = np.abs(events.index.to_numpy()[sign * events["size"].to_numpy() > 0, None] - truth) <= reach
        found |= {f"{label} found": near.any(axis=0).sum(), f"{label} others": len(events) - near.any(axis=1).sum()}
        found[f"{label} log score"] = (
            lv.fit(y.iloc[:split], own, **SHORT).filter(300, seed=0).update_many(y.iloc[split:]).mean()
        )
    return {"known": len(truth)} | found


def others(_: Path) -> Cases:
    spikes = pd.read_csv(TRUTH / "calcium_spikes.csv")
    for name, times in spikes.groupby("recording"):
        y = pd.read_csv(TRUTH / f"calcium_{name}.csv", index_col=0).iloc[3:, 0]
        yield str(name), partial(detection, y, lv.OrnsteinUhlenbeck(), times.iloc[:, -1].to_numpy(), 0.3, 1)
    y = np.log(pd.read_csv(TRUTH / "ngrip.csv", index_col=0).iloc[:, 0].dropna())
    onsets = pd.read_csv(TRUTH / "ngrip_onsets.csv").select_dtypes("number").iloc[:, 0].to_numpy()
    yield "ice core", partial(detection, y, lv.Direct(), onsets, 100, -1)


@table_of(stepped)
def stepped_table(cases: pd.DataFrame) -> pd.DataFrame:
    def row(x: pd.DataFrame) -> dict:
        cells = {"Series": len(x), "Trend held, %": held(x.holds), "Median width": number(x.over_best.median(), ".1f")}
        return cells | {"Events": mean(x.events, 1), "Trend's median ESS": f"{x.ess.median():.0f}"} | converged(x)

    return rows("Simulated steps", {name: row(x) for name, x in groups(cases)})


@table_of(stations, hector)
def stations_table(ours: pd.DataFrame, theirs: pd.DataFrame) -> pd.DataFrame:
    def row(x: pd.DataFrame, other: pd.DataFrame) -> dict:
        return {
            "Median sd, mm/yr": number(x.sd.median()),
            "Median error": bold(number(x.error.median()), x.error.median() > other.error.median()),
            "Velocity held, %": held(x.holds),
            "Mean log density": mean(x.log_density, 1),
            "Its median": bold(number(x.log_density.median()), x.log_density.median() < other.log_density.median()),
            "Large steps found": bold(f"{x.hits.sum():.0f} of {x.large.sum():.0f}", x.hits.sum() < other.hits.sum()),
            "Uncatalogued": bold(f"{x.others.sum():.0f}", x.others.sum() > other.others.sum()),
        }

    return rows(f"{len(ours)} windows", {"Ours": row(ours, theirs) | converged(ours), "Hector": row(theirs, ours)})


if __name__ == "__main__":
    run_studies(__doc__, [stepped_table, stations_table, others])
