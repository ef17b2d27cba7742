"""The evidence for outliers, stated errors, drifts and seasons.

The parts are steps, trend, wandering_trend, skewed_trend, gnss, pelican, calcium and speed. The last four read
LEVY_DATA, and calcium needs the package oasis-deconv. The owner of the pelican's data asks to be contacted before any
result on them is published.
"""

import os
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from gaussian_track import smoothed_track
from scipy.ndimage import gaussian_filter1d
from studies import (
    Cases,
    converged,
    convergence,
    groups,
    mean,
    replicates,
    rows,
    run_studies,
    table_of,
)

import levy_nbdev as lv

SHORT: dict[str, Any] = dict(draws=300, warmup=500, thin=3, chains=2, progress=False)
STATION = lv.Direct(outliers=lv.Outliers(), drift=True, season=lv.Season("365.25D", harmonics=2))


def truth(name: str, **options: Any) -> pd.DataFrame:
    return pd.read_csv(Path(os.environ["LEVY_DATA"]) / "truth" / name, index_col=0, **options)


def stepped_series(seed: int, n: int = 500) -> tuple[pd.Series, np.ndarray, np.ndarray]:
    "Unit noise, five steps of 6 and 3% of wild rows, 5 to 30 out; the rows of the steps; and the wild rows."
    rng = np.random.default_rng([1, seed])
    at, wild = np.arange(5) * n // 5 + rng.integers(5, n // 5 - 5, 5), rng.choice(n, 3 * n // 100, replace=False)
    values = rng.normal(size=n) + (np.arange(n)[:, None] >= at) @ rng.choice([-6, 6], 5)
    values[wild] += rng.choice([-1, 1], len(wild)) * rng.uniform(5, 30, len(wild))
    return pd.Series(values, np.arange(n, dtype=float)), at, wild


def steps(folder: Path) -> Cases:
    def one(model: Any, seed: int) -> dict:
        series, at, wild = stepped_series(seed)
        apart = wild[np.abs(wild[:, None] - at).min(axis=1) > 1]  # a jump beside the others is true
        post = lv.fit(series, model, seed=seed, **SHORT)
        called = np.r_[False, post.jumps()["probability"] > 0.5, False]
        return convergence(post) | {
            "Steps in the right interval, %": called[at].mean(),
            "Within one row": (called[at - 1] | called[at] | called[at + 1]).mean(),
            "Wild rows called jumps": (called[apart] | called[apart + 1]).mean(),
        }

    models = {"`Direct()`": lv.Direct(), "with outliers": lv.Direct(outliers=lv.Outliers())}
    return ((f"{name} {seed}", partial(one, x, seed)) for seed in replicates(40) for name, x in models.items())


@table_of(steps)
def steps_table(cases: pd.DataFrame) -> pd.DataFrame:
    def row(x: pd.DataFrame) -> dict:
        return {"Series": len(x)} | {name: mean(100 * x[name], 0) for name in x.columns[3:]} | converged(x)

    return rows("Model", {name: row(x) for name, x in groups(cases)})


def trending(wander: float, seed: int, n: int = 400) -> dict:
    "A trend, a season and unit noise, on a random walk whose steps have the sd `wander`."
    rng, t = np.random.default_rng([2, seed]), np.arange(n, dtype=float)
    slope, season = rng.uniform(-0.1, 0.1), rng.uniform(1, 4) * np.cos(2 * np.pi * (t / 50 + rng.random()))
    series = pd.Series(slope * t + season + rng.normal(size=n) + wander * rng.normal(size=n).cumsum(), t)
    post = lv.fit(series, lv.Direct(drift=True, season=lv.Season(50)), seed=seed, **SHORT)
    low, high = np.quantile(post.draws["drift"], [0.05, 0.95])
    return {
        "no jump called": (post.jumps()["probability"] <= 0.5).all(),
        "covered": low < slope < high,
        "width": high - low,
    }


def skewed_trend(folder: Path) -> Cases:
    def one(seed: int, n: int = 400) -> dict:
        "A drift of 0.9, a fall of mean 0.8 about once in each row, Brownian motion and two steps."
        rng = np.random.default_rng([5, seed])
        jumps = np.r_[-rng.exponential(0.8, rng.poisson(n - 1)), rng.uniform(10, 30, 2) * rng.choice([-1, 1], 2)]
        changes = 0.9 + 0.8 * rng.normal(size=n) + np.bincount(rng.integers(1, n, len(jumps)), jumps, n)
        series = pd.Series(changes.cumsum() + 0.3 * rng.normal(size=n))
        post = lv.fit(series, lv.Direct(drift=True), seed=seed, **SHORT)
        draws, r, scores = post.draws, post.resolution, {}
        steady = 0.9 - 0.8 + (r + 0.8) * np.exp(-r / 0.8)  # without the falls beyond the resolution
        net = steady + jumps[abs(jumps) > r].sum() / (n - 1)
        for name, slope in ("drift", steady), ("trend", steady), ("net_trend", net):
            low, high = np.quantile(draws[name], [0.05, 0.95])
            scores |= {f"{name}: covered": low < slope < high, f"{name}: width": high - low}
        return scores

    return ((str(seed), partial(one, seed)) for seed in range(40))


def trend(folder: Path) -> Cases:
    return ((str(seed), partial(trending, 0.0, seed)) for seed in range(100))


def wandering_trend(folder: Path) -> Cases:
    return ((str(seed), partial(trending, 0.2, seed)) for seed in range(100))


def stations() -> dict[str, tuple[pd.Series, pd.Series | None]]:
    "Each component of each station, with its stated errors if it has any."
    found = {}
    for name in ("cola.csv", "dobs.csv", "sndl.csv", "usud.csv.gz"):
        frame = truth(f"gnss_{name}", parse_dates=True)
        for column in frame.filter(regex="^(north|east|up)"):
            found[f"{name[:4].upper()} {column[:-3]}"] = frame[column], frame.get(f"sigma_{column}")
    return found


def offset_scores(series: pd.Series, probability: pd.Series, dates: pd.DatetimeIndex) -> dict:
    "An offset's size is the change in the median of 30 rows. The noise's sd comes from the changes' median size."
    noise, near = series.diff().abs().median() / (0.6745 * np.sqrt(2)), pd.Timedelta("2D")
    sizes = [series[day:].iloc[1:31].median() - series[:day].iloc[-31:-1].median() for day in dates]
    days = series.index[series.index.searchsorted(dates)]  # an offset in a gap shows at the gap's end
    called = probability.index[probability > 0.5]
    found = np.array([(abs(called - day) <= near).any() for day in days])
    summed = np.array([probability[day - near : day + near].sum() for day in days])
    large, others = np.abs(sizes) > 3 * noise, sum((abs(days - day) > near).all() for day in called)
    return {
        "large": large.sum(),
        "large found": found[large].sum(),
        "least summed probability": summed[large].min(),
        "small": (~large).sum(),
        "small found": found[~large].sum(),
        "other jumps": others,
    }


def gnss(folder: Path) -> Cases:
    def one(name: str, series: pd.Series, errors: pd.Series | None) -> dict:
        model = STATION if len(series) > 366 else lv.Direct(outliers=lv.Outliers(), drift=True)
        post = lv.fit(series, model, errors=errors, seed=0, draws=400, warmup=1000, thin=5, chains=2, progress=False)
        probability, catalogue = post.jumps()["probability"], truth("gnss_offsets.csv").query("in_series == 1")
        dates = pd.DatetimeIndex(catalogue.loc[[name[:4]], "date"])
        far = (series - series.rolling(31, center=True, min_periods=1).median()).abs() > 10
        wild = post.outliers()["probability"][far] if name.startswith("COLA") else pd.Series()
        return (
            offset_scores(series, probability, dates)
            | {"wild days": len(wild), "called outliers": (wild > 0.5).sum()}
            | convergence(post)
        )

    return ((name, partial(one, name, *each)) for name, each in stations().items())


def pelican(folder: Path) -> Cases:
    def one(dynamics: str) -> dict:
        argos, gps = (truth(f"pelican_{name}.csv", parse_dates=True) for name in ("argos", "gps"))
        track = lv.to_metres(argos, lon="lon", lat="lat", ellipse=("smaj_m", "smin_m", "eor_deg"))
        fixes, errors = track[["east", "north"]], lv.error_covariances(track)
        true = lv.to_metres(gps[argos.index[0] : argos.index[-1]], lon="lon", lat="lat", like=track)
        post = lv.fit(fixes, getattr(lv, dynamics)(outliers=lv.Outliers()), errors=errors, seed=0, progress=False)
        ours = post.states(true.index)["mean"].values[:, :2]
        gaussian = smoothed_track(fixes, errors, true.index, has_velocity=dynamics == "Langevin")
        close = fixes.index.get_indexer(true.index, "nearest", tolerance=pd.Timedelta("30min")) >= 0
        scores = {}
        for name, chosen in ("all", slice(None)), ("near a fix", close):
            a, b = (np.hypot(*(x - true.to_numpy())[chosen].T).mean() for x in (ours, gaussian))
            scores |= {f"{name}: ours": a, f"{name}: Gaussian": b, f"{name}: ratio": a / b}
        return scores | convergence(post)

    return ((dynamics, partial(one, dynamics)) for dynamics in ("Langevin", "Direct"))


def calcium(folder: Path) -> Cases:
    def one(name: str, model: Any) -> dict:
        from oasis.functions import deconvolve

        trace, spikes = truth(f"calcium_{name}.csv")["dff"], truth("calcium_spikes.csv").loc[name, "time_s"]
        post = lv.fit(trace, model, seed=0, **SHORT)
        rates = {"ours": np.r_[0, post.jumps()["size"]], "OASIS": deconvolve(trace.to_numpy(), penalty=1)[1]}
        counts, frame = (
            np.bincount(trace.index.searchsorted(spikes), minlength=len(trace))[: len(trace)],
            np.diff(trace.index).mean(),
        )
        scores = {}
        for seconds in (0.05, 0.2):
            smooth = partial(gaussian_filter1d, sigma=seconds / frame)
            scores |= {
                f"{who}, {seconds} s": np.corrcoef(smooth(x), smooth(1.0 * counts))[0, 1] for who, x in rates.items()
            }
        return scores | convergence(post)

    models = {
        "": lv.OrnsteinUhlenbeck(outliers=lv.Outliers()),
        ", no Brownian part": lv.OrnsteinUhlenbeck(outliers=lv.Outliers(), driver=lv.NVM(diffusion=0)),
        ", no outliers": lv.OrnsteinUhlenbeck(),
    }
    names = ("ogb1_zebrafish", "gcamp6f_zebrafish", "gcamp8s_mouse")
    return ((name + kind, partial(one, name, model)) for name in names for kind, model in models.items())


def speed(folder: Path) -> Cases:
    def one(series: pd.Series, errors: pd.Series | None, model: Any) -> dict:
        scores = {}
        for name, each, stated in ("plain", lv.Direct(), None), ("full", model, errors):
            lv.fit(series, each, errors=stated, draws=2, warmup=2, thin=1, progress=False)  # loads the machine code
            start = time.process_time()
            post = lv.fit(series, each, errors=stated, seed=0, progress=False)
            scores[f"{name}: CPU s"] = time.process_time() - start
            scores |= {f"{name}: {key}": x for key, x in convergence(post).items()}
        return {"ratio": scores["full: CPU s"] / scores["plain: CPU s"]} | scores

    yield "simulated", partial(one, stepped_series(0)[0], None, lv.Direct(outliers=lv.Outliers()))
    for name, start in ("COLA east", "2004"), ("DOBS north", "2009"), ("USUD north", "2003"):
        series, errors = stations()[name]
        yield name, partial(one, series[start:].iloc[:1000], errors, STATION)


if __name__ == "__main__":
    run_studies(__doc__, [steps_table, trend, wandering_trend, skewed_trend, gnss, pelican, calcium, speed])
