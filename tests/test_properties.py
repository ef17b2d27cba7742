"""What must hold for any model, data and jumps. Hypothesis looks for exceptions, from a fixed seed."""

from dataclasses import replace

import dense
import numpy as np
from designs import DESIGNS
from hypothesis import given, settings
from hypothesis import strategies as st
from joint import holding, joins
from numpy.testing import assert_allclose

quick = settings(max_examples=30, deadline=None, derandomize=True, database=None)
TOLERANCE = dict(atol=1e-6, rtol=1e-9)


def decades(low, high):
    return st.floats(low, high).map(lambda power: 10**power)


@st.composite
def cases(draw, names=("direct", "ornstein-uhlenbeck", "langevin", "oscillator", "two sensors", "plane")):
    "A design at arbitrary times, one draw of its unknowns, and data that need not fit them."
    design = DESIGNS[draw(st.sampled_from(names))]
    gaps = [1.0, 0.5, *draw(st.lists(st.just(0.0) | decades(-6, 1), min_size=1, max_size=8))]
    rng, shape = np.random.default_rng(draw(st.integers(0, 2**32))), (len(gaps) + 1, design.seen.shape[1])
    seen = (rng.random(shape) > draw(st.sampled_from([0.0, 0.5]))) | (np.arange(shape[0]) < 3)[:, None]
    model = replace(design.model, noise=draw(decades(-3, 1)))
    model = dense.with_driver(model, diffusion=draw(st.just(0.0) | decades(-6, 1)))
    design = dense.Design(model, np.cumsum([0, *gaps]), seen, np.zeros(shape[0], bool))
    return design, dense.draw_prior(design, 1, rng), np.where(seen, rng.standard_normal(shape), np.nan)


def log_likelihood(design, draw, y):
    return holding(design, draw, y).chain.state[0].log_likelihood


def fixed(design, draw, noise=1.0, **driver):
    "The design's Langevin model with the draw's parameters as numbers, and its noise multiplied by `noise`."
    p = dense.parameters(design, draw)
    stated = dict(mu=p["mu"].item(), sigma2=p["sigma2"].item(), diffusion=p["diffusion"].item())
    model = replace(design.model, theta=p["A"][0, 1, 1], noise=noise * p["noise"].item(), initial=(0.0, 0.0))
    return replace(
        design, model=dense.with_driver(model, **{name: x * driver.get(name, 1) for name, x in stated.items()})
    )


@quick
@given(cases())
def test_the_join_equals_the_full_pass_and_no_variance_is_negative(case):
    chain = holding(*case).chain
    full = chain.state[0].log_likelihood
    joined, beliefs = joins(chain)
    assert np.isfinite(full)
    assert_allclose(joined, full, **TOLERANCE)
    # A factor is a weighted sum of outer products, so these weights are all that could make it indefinite.
    assert (chain.messages.diag >= 0).all() and all((belief.diag >= 0).all() for belief in beliefs)


@quick
@given(cases(), st.integers(1, 3), st.floats(0, 1))
def test_a_missing_row_changes_nothing(case, row, share):
    design, draw, y = case
    before = share * design.gaps[row]
    earlier = (draw.step == row) & (draw.age > before)
    times = np.insert(design.times, row, max(design.times[row] - before, design.times[row - 1]))
    longer = dense.Design(design.model, times, np.insert(design.seen, row, False, axis=0), np.zeros(len(times), bool))
    split = replace(draw, step=draw.step + (draw.step >= row) - earlier, age=draw.age - before * earlier)
    assert_allclose(
        log_likelihood(longer, split, np.insert(y, row, np.nan, axis=0)), log_likelihood(*case), **TOLERANCE
    )


@quick
@given(cases(["langevin"]), decades(-8, 8))
def test_the_contour_leaves_the_likelihood_alone(case, c):
    design, draw, y = case
    moved = fixed(design, draw, mu=1 / c, sigma2=1 / c, diffusion=c)
    expected = log_likelihood(fixed(design, draw), draw, y)
    assert_allclose(log_likelihood(moved, replace(draw, z=c * draw.z), y), expected, **TOLERANCE)


@quick
@given(cases(["langevin"]), decades(-12, 12), decades(-6, 6))
def test_units_change_the_likelihood_by_their_jacobian(case, c, t):
    "Values are multiplied by `c` and times by `t`, so velocities by c / t."
    design, draw, y = case
    other = fixed(design, draw, noise=c, mu=t / c, diffusion=(c / t) ** 2 / t)
    other = replace(other, model=replace(other.model, theta=other.model.theta / t), times=t * design.times)
    found = log_likelihood(other, replace(draw, z=(c / t) ** 2 * draw.z, age=t * draw.age), c * y)
    assert_allclose(found + design.seen.sum() * np.log(c), log_likelihood(fixed(design, draw), draw, y), **TOLERANCE)
