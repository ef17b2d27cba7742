"""The evidence for inputs and a non-linear drift. All priors are the defaults, and the chains are short.

inputs  rooms with a heater and the sun, at uneven times: do the 90% intervals hold?
drift   the same for series from a model with a cubic drift
well    a double well with jumps, solved in fine steps and seen in 3,000 rows, in more and more noise
rivers  one-step log scores on two rivers and Dead Run, from LEVY_DATA
"""

import os
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from studies import (
    converged,
    convergence,
    covers,
    groups,
    held,
    lead,
    mean,
    replicates,
    rows,
    run_studies,
    table_of,
)

import levy_nbdev as lv
from levy_nbdev.forecast.backtest import score_rows
from levy_nbdev.forecast.scores import standard_error
from levy_nbdev.results.drift import noise_shares

SHORT = dict(chains=2, draws=300, warmup=300, thin=1, seed=0, progress=False)
SHAPES = {"polynomial": lv.Polynomial(3), "spline": lv.Spline()}
RATE, SIZE = 0.3, 1.0  # the well's jumps are normal, with this sd


def holds(draws, truth):
    "The share of the entries of `truth` that lie in their 90% intervals."
    return covers(draws, truth).mean()


def tails_hold(post, rate):
    "Of jumps beyond one and two of their standard deviations, in each direction."
    sizes = SIZE * np.array([-2, -1, 1, 2])
    return holds(post.nvm_tail(sizes), rate * stats.norm.sf(abs(sizes) / SIZE))


def driver(rate, diffusion):
    return lv.NVM(lv.CompoundPoisson(rate=rate, sizes=lv.Uniform(0.999, 1.001)), mu=0, diffusion=diffusion)


def room(seed):
    rng = np.random.default_rng([1, seed])
    times = rng.gamma(3, 1 / 3, 500).cumsum()
    known = pd.DataFrame({"heater": (rng.random(500) < 0.05).cumsum() % 2, "sun": rng.gamma(2, 1, 500)}, times)
    truth = dict(theta=-0.2, level=15.0, noise=0.05)
    model = lv.OrnsteinUhlenbeck(**truth, input_coefficients=[1, 0.1], driver=driver(0.05, 0.01))
    y = model.simulate(times, rng, inputs=known).observations.mask(rng.random(500) < 0.05)
    post = lv.fit(y, lv.OrnsteinUhlenbeck(), inputs=known, **SHORT | dict(thin=2))
    found = {name: holds(post.draws["input"].sel(input_name=name), x) for name, x in dict(heater=1, sun=0.1).items()}
    found |= {name: holds(post.draws[name], x) for name, x in truth.items()} | {"tails": tails_hold(post, 0.05)}
    return found | convergence(post)


def inputs(_):
    for seed in replicates(50):
        yield str(seed), partial(room, seed)


@table_of(inputs)
def inputs_table(cases):
    names = dict(heater="Heater, %", sun="Sun", theta="θ", level="Level", noise="Noise", tails="Tail rates")
    return rows("Rooms", {str(len(cases)): {words: held(cases[x]) for x, words in names.items()} | converged(cases)})


def about_the_well(post, y):
    "The band is tried at evenly spaced levels, across all but the outer 1% of the values at each end."
    levels, wells = np.linspace(*y.quantile([0.01, 0.99]), 41), post.stable_points().query("probability > 0.5")["level"]
    curve = post.drift_function(levels)
    return convergence(post) | {
        "both wells": len(wells) == 2 and np.allclose(wells, [-1, 1], atol=0.3),
        "band": holds(curve, levels - levels**3),
        "rms error": np.sqrt(((curve.mean(["chain", "draw"]) - (levels - levels**3)) ** 2).mean()).item(),
        "tails": tails_hold(post, RATE),
        "noise share": noise_shares(post.record).item(),
    }


def from_the_model(seed):
    cubic = lv.Polynomial(3, coefficients=[0, 1, 0, -1], bounds=[-3, 3])
    model = lv.Direct(drift=cubic, noise=0.02, initial=1, driver=driver(RATE, 0.25))
    y = model.simulate(np.arange(1000) / 10, np.random.default_rng([2, seed])).observations
    post = lv.fit(y, lv.Direct(drift=lv.Polynomial(3, centre=0)), **SHORT)
    return {"coefficients": holds(post.draws["drift_coefficient"], cubic.coefficients)} | about_the_well(post, y)


def drift(_):
    for seed in replicates(50):
        yield str(seed), partial(from_the_model, seed)


def solved(shape, noise, seed, n=3000, gap=0.05, pieces=50):
    "The drift is taken at the true state, in so many `pieces` of each gap. No code is shared with the simulator."
    rng, step, x, path = np.random.default_rng([3, seed]), gap / pieces, 1.0, []
    jumps = np.sqrt(rng.poisson(RATE * step, n * pieces)) * SIZE * rng.standard_normal(n * pieces)
    for shock in (0.5 * np.sqrt(step) * rng.standard_normal(n * pieces) + jumps).tolist():
        path.append(x := x + (x - x**3) * step + shock)
    y = pd.Series(path[::pieces] + noise * rng.standard_normal(n), gap * np.arange(n))
    with warnings.catch_warnings(action="ignore", category=lv.DataWarning):
        return about_the_well(lv.fit(y, lv.Direct(drift=SHAPES[shape]), **SHORT | dict(draws=200, warmup=200)), y)


def well(_):
    for seed in replicates(12):
        for shape, sd in ("polynomial", 0.02), ("spline", 0.02), ("spline", 0.1), ("spline", 0.2), ("spline", 0.4):
            yield f"{shape} {sd} {seed}", partial(solved, shape, sd, seed)


@table_of(well)
def well_table(cases):
    def row(x):
        cells = {"Noise, % of the sd": f"{100 * x['noise share'].mean():.0f}", "Drift, %": held(x.band)}
        cells |= {"Tail rates": held(x.tails), "Drift's rms error": mean(x["rms error"])}
        return cells | {"Both wells found": f"{x['both wells'].sum():.0f} of {len(x)}"} | converged(x)

    return rows("Curve", {name: row(x) for name, x in groups(cases)}).rename(lambda name: name.split()[0])


def flows():
    "Each series, with its rain if there is a record of it."
    folder = Path(os.environ["LEVY_DATA"])
    for name, table in pd.read_csv(folder / "truth/rivers.csv", parse_dates=["date"], index_col="date").groupby(
        "gauge"
    ):
        yield name, table["flow"], table["rain"]
    every = pd.read_csv(folder / "usgs_dead_run_2018.csv", parse_dates=[0], index_col=0)
    yield "Dead Run", every["USGS:01589330:00060:00000"].resample("1h").mean().rename("flow"), None


def held_out(flow, model, rain):
    "The `model` is fitted to each half of the rows, and scores the other. Returns the scores and the two fits."
    halves = flow.iloc[: len(flow) // 2], flow.iloc[len(flow) // 2 :]
    fits = [lv.fit(half, model, inputs=rain, **SHORT | dict(thin=2)) for half in halves]
    scored = (score_rows(x.record, half, baselines=[], inputs=rain) for x, half in zip(fits[::-1], halves, strict=True))
    return np.concatenate([each[1]["levy"]["log_score"][1:, 0, 0] for each in scored]), fits


def scored(flow, rain):
    "Each model's lead over the linear one, with its standard error."
    linear, quadratic = lv.OrnsteinUhlenbeck(transform="log"), lv.Direct(drift=lv.Polynomial(2), transform="log")
    models = {"Quadratic": (quadratic, None), "Spline": (lv.Direct(drift=lv.Spline(), transform="log"), None)}
    if rain is not None:
        models |= {"Yesterday's rain": (linear, rain), "Today's rain": (linear, rain.shift(-1, fill_value=0))}
    (base, fits), leads = held_out(flow, linear, None), {}
    for name, each in models.items():
        scores, more = held_out(flow, *each)
        leads[name], fits = (np.nanmean(scores - base), standard_error(scores - base, 1)), fits + more
    return {"leads": leads} | convergence(*fits)


def rivers(_):
    for name, flow, rain in flows():
        yield name, partial(scored, flow, rain)


@table_of(rivers)
def rivers_table(cases):
    def row(x):
        return {name: lead(*each, 2) for name, each in x["leads"].items()} | converged(x)

    return rows("River", {name.replace("usgs", "gauge "): row(x) for name, x in cases.iterrows()})


if __name__ == "__main__":
    run_studies(__doc__, [inputs_table, drift, well_table, rivers_table])
