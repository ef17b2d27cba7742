"""The evidence for `post.episodes()`. The method was developed on seeds from 1,000 up, and is measured from 0.

planted   one episode of each kind on each background
quiet     the backgrounds alone
labelled  real series with labelled windows, from LEVY_DATA
"""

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
    replicates,
    rows,
    run_studies,
    table_of,
)

import levy_nbdev as lv

ROWS = 500
TIMES = np.arange(ROWS)
KINDS = ("step", "ramp", "excursion", "spike", "rough")
BACKGROUNDS = ("noise", "walk", "OU", "volatility")


def episodes_of(data: pd.Series) -> tuple[pd.DataFrame, dict]:
    "The probable episodes, the largest first, and the `convergence`. The model is chosen, and the chain is short."
    post = lv.auto(data, draws=100, warmup=300, thin=2, chains=1, seed=0, progress=False)
    return post.episodes().query("probability > 0.5").sort_values("size", key=abs, ascending=False), convergence(post)


def background(name: str, rng: np.random.Generator, roughness: Any = 1) -> np.ndarray:
    "A series with no episode, whose changes have an sd of about 1, times the `roughness` of each row."
    shocks, noise = roughness * rng.standard_normal(ROWS), 0.2 * rng.standard_normal(ROWS)
    if name == "noise":
        return shocks / np.sqrt(2)
    if name == "volatility":
        driver, storms = lv.NVM(lv.NoJumps(), mu=0, diffusion=1), lv.Volatility(timescale=30, sd=0.8, leverage=0)
        shocks *= np.asarray(lv.Direct(noise=1, driver=driver, volatility=storms).simulate(TIMES, seed=rng).volatility)
    return np.convolve(shocks, (0.8 if name == "OU" else 1.0) ** TIMES)[:ROWS] + noise


def with_episode(kind: str, name: str, seed: int) -> tuple[np.ndarray, int, int, float]:
    "A series with one episode; the episode's first and last rows; and its size."
    rng = np.random.default_rng([1, KINDS.index(kind), BACKGROUNDS.index(name), seed])
    first, size = int(rng.integers(50, 380)), rng.choice([-1, 1]) * rng.uniform(8, 14)
    length = int(rng.integers(*{"ramp": (5, 16), "excursion": (3, 21), "rough": (40, 81)}.get(kind, (1, 2))))
    within = (first <= TIMES) & (first + length > TIMES)
    if kind == "rough":
        return background(name, rng, np.where(within, rng.uniform(4, 6), 1)), first, first + length - 1, np.nan
    size *= np.sqrt(length) if kind == "ramp" else 1  # as far beyond a random walk's ordinary change as a step is
    shape = within.cumsum() / length if kind in ("step", "ramp") else within
    return background(name, rng) + size * shape, first, first + length - 1, size


def judged(kind: str, name: str, seed: int) -> dict:
    "The planted episode is right if a single one overlaps it, and has its kind."
    values, first, last, size = with_episode(kind, name, seed)
    found, checks = episodes_of(pd.Series(values))
    there = found[(found["start"] <= last) & (found["end"] >= first)]
    return checks | {
        "found": len(there) > 0,
        "right": list(there["kind"]) == [kind],
        "size ratio": there["size"].iloc[0] / size if len(there) else np.nan,
        "another": len(found) > len(there),
        "kinds": list(there["kind"]),
    }


def planted(_: Path) -> Cases:
    for seed in replicates(10):
        for kind in KINDS:
            yield from ((f"{kind} {name}-{seed}", partial(judged, kind, name, seed)) for name in BACKGROUNDS)


def quiet(_: Path) -> Cases:
    def case(name: str, seed: int) -> dict:
        values = background(name, np.random.default_rng([2, BACKGROUNDS.index(name), seed]))
        found, checks = episodes_of(pd.Series(values))
        return checks | {"found": len(found) > 0}

    return ((f"{name}-{seed}", partial(case, name, seed)) for seed in replicates(10) for name in BACKGROUNDS)


def met(meets: np.ndarray, episodes: pd.DataFrame) -> dict:
    "`meets` has a row for each label, and a column for each episode that is judged."
    counts = {"episodes": len(episodes), "windows": len(meets), "judged": meets.shape[1]}
    return counts | {"hits": meets.any(axis=1).sum(), "others": (~meets.any(axis=0)).sum()}


def against(data: pd.Series, windows: Any) -> dict:
    "How the labelled `windows` meet the ten largest episodes."
    found, checks = episodes_of(data)
    top = found.head(10)
    return checks | met(np.array([(top["start"] <= end) & (top["end"] >= start) for start, end in windows]), found)


def onsets() -> dict:
    "A fall is a step or ramp down, the start of an excursion down, or the end of one up. It hits within 100 years."
    (found, checks), years = episodes_of(np.log(truth("ngrip.csv")["calcium"])), truth("ngrip_onsets.csv")["year"]
    up, passing = found["size"] > 0, found["kind"] == "excursion"
    lasting = found.index[found["kind"].isin(["step", "ramp"]) & ~up]
    falls = np.r_[lasting, found["start"][passing & ~up], found["end"][passing & up]]
    return checks | met(np.abs(years.to_numpy()[:, None] - falls) <= 100, found)


def labelled(_: Path) -> Cases:
    metrics, windows = truth("metrics.csv.gz", parse_dates=["time"]), truth("metrics_windows.csv")
    for name in metrics.index.unique():
        data = metrics.loc[name].set_index("time")["value"].rename(name)
        yield name.replace("_", " "), partial(against, data, windows.loc[[name]].to_numpy())
    walkers = truth("melbourne_walkers.csv", parse_dates=True).iloc[:, 0]
    yield "pedestrians", partial(against, walkers, [("2020-03-10", "2020-03-31")])
    yield "ice core", onsets


@table_of(planted, quiet)
def planted_table(cases: pd.DataFrame, quiet: pd.DataFrame) -> pd.DataFrame:
    def column(x: pd.DataFrame) -> dict:
        right = {"As one, of its kind": f"{x.right.sum():.0f}"} if "right" in x else {}
        return {"Listed": f"{x.found.sum():.0f} of {len(x)}"} | right | converged(x)

    return across(rows("Planted", {name: column(x) for name, x in [*groups(cases), ("nothing", quiet)]}))


@table_of(labelled)
def labelled_table(cases: pd.DataFrame) -> pd.DataFrame:
    def column(x: pd.Series) -> dict:
        cells = {"Labels met": bold(f"{x.hits:.0f} of {x.windows:.0f}", x.hits < x.windows)}
        return cells | {"Episodes that meet none": f"{x.others:.0f} of {x.judged:.0f}"} | converged(x)

    return across(rows("Series", {name.replace("cpu", "CPU"): column(x) for name, x in cases.iterrows()}))


if __name__ == "__main__":
    run_studies(__doc__, [planted_table, labelled_table])
