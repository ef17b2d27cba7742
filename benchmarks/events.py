"""The evidence for `post.events()`. The method was developed on seeds from 1,000 up, and is measured from 0.

steps        finding planted steps, beside ruptures, which must be installed
calibration  whether an event's probability is the share of such events that are real
quiet        events in series with no jumps
known        real series with a known event, from LEVY_DATA
cost         the time and memory of `events()` on 20,000 rows
"""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sensors import truth
from studies import (
    Cases,
    across,
    bold,
    converged,
    convergence,
    groups,
    mean,
    mean_lead,
    number,
    replicates,
    rows,
    run_studies,
    table_of,
)

import levy_nbdev as lv

ROWS = 500
TIMES = np.arange(ROWS, dtype=float)


def fitted(data: Any, seed: int, **options: Any) -> Any:
    "Every fit of these studies: the model is chosen from the data, and the chains are short."
    return lv.auto(data, seed=seed, **dict(draws=200, warmup=400, thin=2, chains=2, progress=False) | options)


def kinds(rate: float) -> dict[str, tuple[Any, Any]]:
    "For each kind of series, the model that makes it and the right one to fit. Jumps are Student-t with scale 3."
    jumps = lv.CompoundPoisson(rate=rate, sizes=lv.InverseGamma(3, 27)) if rate else lv.NoJumps()
    still, moving = (lv.NVM(jumps, mu=0, diffusion=diffusion) for diffusion in (0, 1))
    storms, wild = lv.Volatility(timescale=30, sd=0.8, leverage=0), lv.Outliers(share=0.03, scale=10)
    season = lv.Season(50, coefficients=lv.Normal(0, 2))
    return {
        "steps in noise": (lv.Direct(noise=1, driver=still), lv.Direct()),
        "Brownian": (lv.Direct(noise=0.3, driver=moving), lv.Direct()),
        "OU": (lv.OrnsteinUhlenbeck(noise=0.3, theta=-0.2, level=0, driver=moving), lv.OrnsteinUhlenbeck()),
        "Langevin": (lv.Langevin(noise=0.5, theta=-0.1, driver=moving), lv.Langevin()),
        "volatility": (lv.Direct(noise=0.1, driver=moving, volatility=storms), lv.Direct(volatility=lv.Volatility())),
        "outliers": (lv.Direct(noise=1, driver=still, outliers=wild), lv.Direct(outliers=lv.Outliers())),
        "trend with season": (
            lv.Direct(noise=1, driver=still, drift=lv.Normal(0, 0.05), season=season),
            lv.Direct(drift=True, season=lv.Season(50)),
        ),
    }


def judged(maker: Any, stream: list[int]) -> dict:
    "The probability of each event of one series, and whether its window really holds a jump beyond `min_size`."
    made = maker.simulate(TIMES, seed=np.random.default_rng(stream))
    post = fitted(made.observations, stream[-1])
    events, times = post.events(), made.jumps["time"].to_numpy()
    steady = None in (maker.volatility, post.model.volatility)
    factor = 1 if steady else np.asarray(made.volatility)[TIMES.searchsorted(times)]
    large = times[made.jumps["size"].abs() > events.attrs["min_size"] * factor]
    real = [bool(((start < large) & (large <= end)).any()) for start, end in events[["start", "end"]].to_numpy()]
    return {"probability": events["probability"].tolist(), "real": real} | convergence(post)


def of_each_kind(stream: int, rate: float, seeds: range) -> Cases:
    for seed in seeds:
        for k, (kind, (maker, _)) in enumerate(kinds(rate).items()):
            yield f"{kind} {seed}", partial(judged, maker, [stream, k, seed])


def calibration(folder: Path) -> Cases:
    return of_each_kind(1, 1 / 40, replicates(20))


def quiet(folder: Path) -> Cases:
    return of_each_kind(2, 0, replicates(20))


def stepped(background: str, seed: int) -> tuple[pd.Series, np.ndarray, np.ndarray]:
    "Five steps of 1 to 4 in unit noise, at least 10 rows apart; their rows; and the terms of the background."
    rng = np.random.default_rng([3, seed])
    at = np.sort(rng.choice(ROWS - 60, 5)) + 10 * np.arange(1, 6)
    values = rng.normal(size=ROWS) + (TIMES[:, None] >= at) @ (rng.choice([-1, 1], 5) * rng.uniform(1, 4, 5))
    terms = np.c_[TIMES, np.cos(2 * np.pi * TIMES / 50), np.sin(2 * np.pi * TIMES / 50)]
    n = {"level": 0, "trend": 1, "trend with season": 3}[background]
    return pd.Series(values + terms[:, :n] @ rng.normal(0, [0.05, 2, 2])[:n], TIMES), at, terms[:, :n]


BACKGROUNDS = ("level", "trend", "trend with season")


def segmented(search: Callable[[], Any], values: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """The changes that ruptures finds with a BIC penalty, given the background's true terms.

    It has no shared regressors, so its search takes turns with least squares for them. That is begun from the
    regression on the values, on their changes, and on pieces of 20 rows, and the end with the best BIC is kept.
    """

    def regress(breaks: np.ndarray) -> tuple[np.ndarray, float]:
        design = np.c_[terms, TIMES[:, None] >= np.r_[0, breaks]]
        solution = np.linalg.lstsq(design, values, rcond=None)[0]
        return solution[: terms.shape[1]], ((values - design @ solution) ** 2).sum()

    of_changes = np.linalg.lstsq(np.diff(terms, axis=0), np.diff(values), rcond=None)[0]
    sd = np.median(np.abs(np.diff(values - terms @ of_changes))) / (0.6745 * np.sqrt(2))
    penalty, ends = 2 * sd**2 * np.log(ROWS), []  # a change has a place and a size
    for coefficients in [regress(TIMES[:0])[0], of_changes, regress(TIMES[20::20])[0]][: 3 if terms.size else 1]:
        for _ in range(10):
            breaks = np.array(search().fit(values - terms @ coefficients).predict(pen=penalty)[:-1])
            previous, (coefficients, squares) = coefficients, regress(breaks)
            if np.allclose(previous, coefficients):
                break
        ends.append((squares + penalty * len(breaks), breaks))
    return min(ends, key=lambda end: end[0])[1]


def f1(called: np.ndarray, true: np.ndarray) -> float:
    "Each true step is matched to at most one call within five rows, and each call to at most one step."
    left, found = sorted(called), 0
    for row in true:
        if near := [x for x in left if abs(x - row) <= 5]:
            left.remove(near[0])
            found += 1
    return 2 * found / (len(called) + len(true))


def scored(background: str, seed: int) -> dict:
    import ruptures

    series, at, terms = stepped(background, seed)
    post = fitted(series, seed)
    pelt = partial(ruptures.KernelCPD, "linear", min_size=2)  # PELT with squared error, compiled
    called = {
        "events()": post.events().query("probability > 0.5").index,
        "jumps()": post.jumps().query("probability > 0.5").index,
        "PELT": segmented(pelt, series.to_numpy(), terms),
        "binary segmentation": segmented(partial(ruptures.Binseg, "l2", min_size=2, jump=1), series.to_numpy(), terms),
    }
    return {name: f1(np.asarray(x), at) for name, x in called.items()} | convergence(post)


def steps(folder: Path) -> Cases:
    return ((f"{each} {seed}", partial(scored, each, seed)) for seed in replicates(40) for each in BACKGROUNDS)


def known_event(data: pd.Series, since: str, until: str, errors: pd.Series | None = None) -> dict:
    "The first event, by probability and then size, whose window meets the known dates; and its rank among them all."
    post = fitted(data, 0, warmup=1000, thin=5, errors=errors)
    ranked = post.events().assign(height=lambda x: x["size"].abs())
    ranked = ranked.sort_values(["probability", "height"], ascending=False)
    known = np.flatnonzero((ranked["end"] >= since) & (ranked["start"] < until))
    return (
        {
            "model": post.comparison["chosen"].idxmax(),
            "rank of the known": known[0] + 1 if len(known) else None,
            "events above 0.5": (ranked["probability"] > 0.5).sum(),
        }
        | convergence(post)
        | next(iter(ranked[["probability", "size"]].iloc[known].to_dict("records")), {})
    )


def known(folder: Path) -> Cases:
    read = partial(truth, parse_dates=True)
    usud, sndl = read("gnss_usud.csv.gz"), read("gnss_sndl.csv")
    childcare, walkers, beaver = (read(f"{x}.csv").iloc[:, 0] for x in ("ny_childcare", "melbourne_walkers", "beaver2"))
    cases = {
        "USUD east": (usud["east_mm"], "2011-03-11", "2011-03-12", usud["sigma_east_mm"]),
        "SNDL north": (sndl["north_mm"], "2015-04-25", "2015-04-26", sndl["sigma_north_mm"]),
        "childcare": (childcare, "2020-04-01", "2020-04-01"),
        "walkers": (walkers, "2020-03-08", "2020-03-31"),
        "beaver": (beaver, "1990-11-03 15:20", "1990-11-03 16:20"),
    }
    return ((name, partial(known_event, *case)) for name, case in cases.items())


def cost(folder: Path) -> Cases:
    "The time of `events()` on 20,000 rows, and the most memory that it holds at once. The fits are kept in `folder`."

    def case(rate: float) -> dict:
        if not (path := folder / f"{rate}.nc").exists():
            model = kinds(rate)["Langevin"][0]
            data = model.simulate(np.arange(20_000), seed=0).observations
            lv.fit(data, model, draws=10, warmup=20, thin=1, chains=1, seed=0, progress=False).save(path)
        post = lv.load(path)
        post.sample_jumps(1)  # compiles, or loads the compiled code
        start, n_events = time.process_time(), len(post.events())
        seconds, post = time.process_time() - start, lv.load(path)
        tracemalloc.start()
        post.events()
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        jumps = post.draws.n_jumps.mean().item()
        return {"jumps in a draw": jumps, "events": n_events, "CPU-seconds": seconds, "peak MB": peak}

    return ((f"rate {rate}", partial(case, rate)) for rate in (0.02, 1.0))


@table_of(steps)
def steps_table(cases: pd.DataFrame) -> pd.DataFrame:
    def row(x: pd.DataFrame) -> dict:
        cells = {"Series": len(x), "F1 of `events()`": mean(x["events()"], 3)}
        cells |= {f"Over {name}": mean_lead(x["events()"] - x[name]) for name in ("PELT", "binary segmentation")}
        return cells | {"F1 of `jumps()`": mean(x["jumps()"])} | converged(x)

    return rows("Background", {name: row(x) for name, x in groups(cases)})


@table_of(calibration)
def calibration_table(cases: pd.DataFrame) -> pd.DataFrame:
    "A share is bold if it is over two binomial standard errors from the mean probability."
    events, cells = cases[["probability", "real"]].explode(["probability", "real"]).dropna().astype(float), {}
    for span, x in events.groupby(pd.cut(events.probability, [0, 0.3, 0.5, 0.7, 0.9, 1]).array, observed=True):
        p = x.probability
        apart = abs(x.real.sum() - p.sum()) > 2 * np.sqrt((p * (1 - p)).sum())
        cells[f"To {span.right:g}"] = {
            "Events": len(x),
            "Mean probability": number(p.mean()),
            "Share real": bold(mean(x.real), apart),
        }
    cells[f"Converged, of {len(cases)} series"] = {"Events": converged(cases)["Converged"]}
    return across(rows("Probability", cells))


@table_of(quiet)
def quiet_table(cases: pd.DataFrame) -> pd.DataFrame:
    cases = cases.assign(called=cases.probability.map(lambda each: max(each, default=0) > 0.5))
    return rows("Kind", {name: {"With an event": x.called.sum()} | converged(x) for name, x in groups(cases)})


KNOWN = {
    "USUD east": "Station USUD, east, mm: the Tohoku earthquake",
    "SNDL north": "Station SNDL, north, mm: the Gorkha earthquake",
    "childcare": "New York's child-care staff, thousands: April 2020",
    "walkers": "Melbourne's pedestrians: March 2020",
    "beaver": "A beaver's temperature, °C: it goes out",
}


@table_of(known)
def known_table(cases: pd.DataFrame) -> pd.DataFrame:
    def row(x: pd.Series) -> dict:
        rank, probability = x["rank of the known"], x["probability"]
        cells = {"Rank": bold(number(rank, ".0f") or "none", rank != 1)}
        cells |= {"Probability": bold(number(probability), probability <= 0.5), "Size": number(x["size"], "+.3g")}
        return cells | {"All events": f"{x['events above 0.5']:.0f}"} | converged(x)

    return rows("Series and known event", {KNOWN[name]: row(x) for name, x in cases.iterrows()})


if __name__ == "__main__":
    run_studies(__doc__, [steps_table, calibration_table, quiet_table, known_table, cost])
