"""Inputs and a non-linear drift: the figures of docs/forcing.md.

inputs   50 rooms with a heater and the sun, at uneven times: do the 90% intervals hold?
drift    the same for 50 series from a model with a cubic drift
well     a double well with jumps, solved in fine steps and seen in 3,000 rows: wells, band and tail rates
noise    the same well in more and more noise
rivers   one-step log scores on two rivers and Dead Run, which are read from the folder LEVY_DATA

All priors are the defaults. The chains are short, and each result is kept, so that a later run goes on from there.
"""

import os
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from studies import run_studies

import levy_nbdev as lv
from levy_nbdev.choosing.comparing import held_out_scores
from levy_nbdev.fitting.fit import requested
from levy_nbdev.forecast.scores import standard_error
from levy_nbdev.results.drift import noise_shares

SHORT = dict(chains=2, draws=300, warmup=300, thin=1, seed=0, progress=False)
SHAPES = {"polynomial": lv.Polynomial(3), "spline": lv.Spline()}
RATE, SIZE = 0.3, 1.0  # the well's jumps are normal, with this sd


def holds(draws, truth):
    "The share of the entries of `truth` that lie in their 90% intervals."
    low, high = draws.quantile([0.05, 0.95], ["chain", "draw"]).values
    return np.mean((low <= truth) & (truth <= high))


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
    return found | {
        "least ESS of theta and the inputs": post.summary().filter(regex="theta|input", axis=0).ess_bulk.min()
    }


def inputs(_):
    for seed in range(50):
        yield str(seed), partial(room, seed)


def about_the_well(post, y):
    "The band is tried at evenly spaced levels, across all but the outer 1% of the values at each end."
    levels, wells = np.linspace(*y.quantile([0.01, 0.99]), 41), post.stable_points().query("probability > 0.5")["level"]
    curve = post.drift_function(levels)
    return {
        "both wells, within 0.3, and no other": len(wells) == 2 and np.allclose(wells, [-1, 1], atol=0.3),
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
    for seed in range(50):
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
    for shape, seed in np.ndindex(2, 12):
        yield f"{list(SHAPES)[shape]} {seed}", partial(solved, list(SHAPES)[shape], 0.02, seed)


def noise(_):
    for sd in 0.05, 0.1, 0.2, 0.4:
        for seed in range(12):
            yield f"{sd} {seed}", partial(solved, "spline", sd, seed)


def flows():
    "Each series, with its rain if there is a record of it."
    folder = Path(os.environ["LEVY_DATA"])
    for name, table in pd.read_csv(folder / "truth/rivers.csv", parse_dates=["date"], index_col="date").groupby(
        "gauge"
    ):
        yield name, table["flow"], table["rain"]
    every = pd.read_csv(folder / "usgs_dead_run_2018.csv", parse_dates=[0], index_col=0)
    yield "dead_run", every["USGS:01589330:00060:00000"].resample("1h").mean().rename("flow"), None


def scored(flow, rain):
    "Each model is fitted to each half of the rows, and scores the other."
    models = {
        "linear": lv.OrnsteinUhlenbeck(transform="log"),
        "quadratic": lv.Direct(drift=lv.Polynomial(2), transform="log"),
        "spline": lv.Direct(drift=lv.Spline(), transform="log"),
    }
    rains = {"": None} | ({} if rain is None else {", rain": rain, ", same day's rain": rain.shift(-1, fill_value=0)})
    scores = {}
    for words, known in rains.items():
        request = requested("rivers", flow, SHORT | dict(inputs=known, thin=2))
        scores |= {name + words: held_out_scores(name, model, request) for name, model in models.items()}
    found = {"linear": np.nanmean(base := scores.pop("linear"))}
    for name, x in scores.items():
        found |= {f"{name}: lead": np.nanmean(x - base), f"{name}: se": standard_error(x - base, 1)}
        found[f"{name}: lead on the second half"] = np.nanmean((x - base)[len(x) // 2 :])
    return found


def rivers(_):
    for name, flow, rain in flows():
        yield name, partial(scored, flow, rain)


def condense(part, table):
    "The mean of the cases, for each shape or noise if there are several."
    if part == "rivers":
        return table
    return table.astype(float).groupby(lambda name: name.split()[0] if " " in name else "mean").mean()


if __name__ == "__main__":
    run_studies(__doc__, [inputs, drift, well, noise, rivers], ".scratch/forcing", condense)
