"""The simulator with a volatility, leverage and a learned clock, against the dense law of the data."""

from dataclasses import replace

import dense
import numpy as np
import pytest
from designs import THETA, model, volatility
from joint import rng_for
from scipy import stats

import levy_nbdev as lv

ROWS, SERIES, POWER = 50, 60, 0.4
LIMIT = stats.norm.isf(0.01 / (2 * 3 * 15))  # a 1% chance of a false alarm in 3 runs of 15 comparisons
SHARED = dict(
    noise=0.05,
    diffusion=lv.Gamma(6, 6),
    sigma2=lv.Gamma(4, 2),
    subordinator=lv.CompoundPoisson(rate=1, sizes=lv.Gamma(2, 4)),
)
SHARED["volatility"] = volatility(leverage=lv.Uniform(-0.95, -0.6))
MODELS = {
    "direct": (model(**SHARED), 1),
    "langevin": (model(lv.Langevin, theta=THETA, **SHARED), 1),
    "two columns": (model(lv.OrnsteinUhlenbeck, theta=THETA, level=(1, -2), scale=[1, 0.5], **SHARED), 2),
}


def as_draws(design, simulations):
    "What the simulations say was hidden. None tells v at the last row, which only that row's values depend on."
    values = {}
    for name in simulations[0].parameters:
        columns = np.array([np.ravel(each.parameters[name]) for each in simulations]).T
        values |= dict(zip(dense.names_of(name, len(columns)), columns, strict=True))
    gaps = dense.durations(design, values, len(simulations))
    z, age = np.zeros((2, len(simulations), 1 + max(len(each.jumps) for each in simulations)))
    step = np.full(z.shape, design.knots[1])
    for r, each in enumerate(simulations):
        when, own = each.jumps["time"].to_numpy(), slice(1, 1 + len(each.jumps))
        i = step[r, own] = np.searchsorted(design.times, when)
        z[r, own], age[r, own] = each.jumps["subordinator_size"], (design.times[i] - when) / design.gaps[i] * gaps[r, i]
    v = 2 * np.log([np.r_[each.volatility.iloc[1:], 1.0] for each in simulations])
    return dense.Draws(values, z, 0 * z, step, age, np.arange(z.shape[1]) * (z > 0), v)


def z_scores(design, draws, y):
    "Of quantities that have mean 0 and are uncorrelated from term to term, if the data follow the dense law."
    (mean, root), m = dense.data_law(design, draws), design.seen.shape[1]
    white = np.linalg.solve(root, (y[:, design.seen] - mean)[..., None]).reshape(len(y), -1, m)[:, design.knots[:-1]]
    shocks, gaps = dense.shocks(design, draws)[:, :-1], dense.durations(design, draws.values, len(y))
    real, v = draws.atom > 0, draws.v[:, design.knots[:-1], None]
    excess = (real[..., None] & (draws.step[..., None] == np.arange(ROWS))).sum(axis=1) - gaps  # the rate is 1
    short = np.sign(design.gaps.mean() - design.gaps)
    terms = {
        "residual": white,
        "its square": white**2 - 1,
        "its square × v": (white**2 - 1) * v,
        "its square in short gaps": (white**2 - 1) * short[design.knots[:-1], None],
        "residual × shock": white * shocks[..., None],
        "residual × the last shock": white[:, 1:] * shocks[:, :-1, None],
        "shock": shocks,
        "squared shock": shocks**2 - 1,
        "squared first shock": shocks[:, 0] ** 2 - 1,
        "squared shock in short gaps": (shocks**2 - 1) * short[design.knots[:-1]],
        "shock × the last v": shocks[:, 1:] * v[:, :-1, 0],
        "jumps": excess,
        "jumps in short gaps": excess * short,
        "age": (draws.age / np.take_along_axis(gaps, draws.step, axis=1))[real] - 0.5,
    }
    return {name: x.sum() / np.sqrt((x**2).sum()) for name, x in terms.items()}


@pytest.mark.parametrize("name", MODELS)
def test_a_simulation_follows_the_dense_law_and_no_other(name):
    (stated, columns), rng = MODELS[name], rng_for("volatile simulation", name)
    times = np.cumsum(np.r_[0, np.resize([0.05, 1.5, 0.0, 0.3, 0.8, 0.1], ROWS - 1)])
    design = dense.design(
        stated, times, columns, missing=[ROWS - 1], usual_gap=times[-1] / np.count_nonzero(np.diff(times))
    )
    simulations = [stated.simulate(times, rng, columns=columns, clock_power=POWER) for _ in range(SERIES)]
    draws = as_draws(design, simulations)
    y = np.array([each.observations for each in simulations]).reshape(SERIES, ROWS, columns)

    def largest_z(label, draws):
        what, z = max(z_scores(design, draws, y).items(), key=lambda item: abs(item[1]))
        print(f"\n{name}, {label}: |z| = {abs(z):.1f} for {what}")
        return abs(z)

    assert largest_z("as simulated", draws) < LIMIT
    for wrong, factor in ("leverage", 0.5), ("clock_power", 0.5), ("volatility_timescale", 1.5):
        assert (
            largest_z(f"wrong {wrong}", replace(draws, values=draws.values | {wrong: factor * draws.values[wrong]}))
            > LIMIT
        )
    assert largest_z("v one row late", replace(draws, v=np.roll(draws.v, 1, axis=1))) > LIMIT
