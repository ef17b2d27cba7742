"""Hard cases for floating point, against a textbook Kalman filter in 100 digits."""

from functools import cache

import dense
import mpmath
import numpy as np
import pandas as pd
import pytest
from joint import holding, joins, rng_for
from mpmath import mp
from numpy.testing import assert_allclose

import levy_nbdev as lv

# An error of 1e-4 in a log likelihood changes an acceptance probability by a hundredth of a per cent.
TOLERANCE = dict(atol=1e-4, rtol=1e-9)
EVEN, WILD = [1.0] * 9, [1.0, 1e-9, 1.0, 1e6, 1e-9, 1e-4, 1.0, 0.0, 1e3, 1.0, 1.0]
MEASURE = lv.IGSDP(rate=lv.Gamma(1, 1), concentration=1, base=lv.Gamma(1, 1))
SYSTEMS = {"direct": (lv.Direct, {})}
for theta in (-1e-12, -1e-6, -0.2, -0.3, -30.0, -1e4):
    SYSTEMS[f"langevin {theta:g}"] = lv.Langevin, dict(theta=theta)
for theta in (-1e-12, -1e4):
    SYSTEMS[f"ornstein-uhlenbeck {theta:g}"] = lv.OrnsteinUhlenbeck, dict(theta=theta, level=0)
for name, A in dict(
    oscillator=[[0, 1], [-9, -0.1]], defective=[[0, 1], [-4, -4]], stiff=[[-1e-3, 1], [0, -1e4]]
).items():
    SYSTEMS[name] = lv.LinearSDE, dict(A=A, h=[0, 1], H=[1, 0])

pytestmark = pytest.mark.filterwarnings("ignore::levy_nbdev.ConvergenceWarning", "ignore::levy_nbdev.DataWarning")


def exactly(x):
    return np.vectorize(mpmath.mpf, otypes=[object])(x)


@cache
def exponential(rows, time):
    return np.array(mpmath.expm(mpmath.matrix(rows) * time).tolist())


def flow(A, time):
    return exponential(tuple(map(tuple, A)), time)


def integral(A, v, time):
    "Of exp(A t) v, from 0 to `time`."
    return flow(np.block([[A, v[:, None]], [np.zeros(len(v) + 1)]]), time)[:-1, -1]


def precise_filter(design, draw, y=None, rng=None):
    "The log likelihood of `y`, or of data that are drawn as the filter goes. μ is the last entry of the state."
    p = {name: x[0] for name, x in dense.parameters(design, draw).items()}
    A, h, d = p["A"], p["h"][:, 0], len(p["A"])
    H, noise, delta = exactly(np.r_[p["H"][0], 0]), mpmath.mpf(p["noise"][0]), mpmath.mpf(p["diffusion"][0])
    mu, mu_sd = (x.item() for x in dense.normal_parts(design.model.driver.mu, np.ones(1)))
    x, P = exactly(np.r_[p["initial"], mu]), exactly(np.diag(np.r_[p["initial_sd"], mu_sd])) ** 2
    total, values, both = 0, [], np.kron(exactly(A), np.eye(d)) + np.kron(np.eye(d), exactly(A))
    for i, gap in enumerate(design.gaps):
        F, C = exactly(np.eye(d + 1)), exactly(np.zeros((d + 1, d + 1)))
        F[:d, :d], F[:d, d] = flow(A, gap), integral(A, h, gap) * delta
        C[:d, :d] = integral(both, np.kron(h, h), gap).reshape(d, d) * delta
        for z, age in zip(draw.sizes[0, draw.step[0] == i], draw.age[0, draw.step[0] == i], strict=True):
            response = flow(A, age) @ h
            F[:d, d] += response * z
            C[:d, :d] += np.outer(response, response) * z
        x, P = F @ x, F @ P @ F.T + C
        variance = H @ P @ H + noise**2
        values.append(float(H @ x + mpmath.sqrt(variance) * rng.standard_normal()) if y is None else y[i])
        error, gain = values[-1] - H @ x, P @ H / variance
        total -= (mpmath.log(2 * mp.pi * variance) + error**2 / variance) / 2
        x, P = x + gain * error, P - np.outer(gain, gain) * variance
    return float(total), np.array(values)


def case(system, gaps, noise, diffusion, sizes):
    "A design and a draw, with jumps of the given `sizes` in steps 1, 3, 3 and 7."
    kind, arguments = SYSTEMS[system]
    driver = lv.NVM(MEASURE, mu=lv.Normal(0.1, 0.3), diffusion=diffusion)
    design = dense.design(
        kind(noise=noise, initial=lv.Normal(0, 10), driver=driver, **arguments), np.cumsum([0, *gaps])
    )
    step, z = np.array([[1, 3, 3, 7]]), np.array([[0, *sizes]], float)
    ages = design.gaps[step] * [0.5, 1e-7, 0.9, 0.25]
    return design, dense.Draws({"mu": np.zeros(1)}, z, 1e-7 * (z > 0), step, ages, np.array([[1, 2, 3, 4]]))


def check(design, draw, y):
    chain, expected = holding(design, draw, y[:, None]).chain, precise_filter(design, draw, y)[0]
    assert_allclose(chain.state[0].log_likelihood, expected, **TOLERANCE)
    joined, beliefs = joins(chain)
    assert_allclose(joined, expected, **TOLERANCE)
    assert (chain.messages.diag >= 0).all() and all((belief.diag >= 0).all() for belief in beliefs)
    print(f"\nerror {np.abs(np.r_[joined, chain.state[0].log_likelihood] - expected).max():.1e} in {expected:.4g}")


@pytest.mark.parametrize("diffusion", [0, 0.5])
@pytest.mark.parametrize("gaps", [EVEN, WILD], ids=["even", "wild"])
@pytest.mark.parametrize("system", SYSTEMS)
@mp.workdps(100)
def test_gaps_and_rates_with_noise_down_to_the_floor(system, gaps, diffusion, request):
    if (system, gaps, diffusion) == ("langevin -1e-12", WILD, 0.5):
        request.applymarker(pytest.mark.xfail(reason="the data's own last digit matters more; see the next test"))
    rng, sizes = rng_for("numerics", system), [1, 1e-6, 3, 0.2]
    design, draw = case(system, gaps, 0.1, diffusion, sizes)
    y = precise_filter(design, draw, rng=rng)[1]
    check(design, draw, y)
    design, draw = case(system, gaps, 1e-5 * np.diff(y).std(), diffusion, sizes)
    check(design, draw, precise_filter(design, draw, rng=rng)[1])


@mp.workdps(100)
def test_values_of_1e11_in_noise_of_a_tenth_lose_no_more_than_their_own_rounding():
    design, draw = case("langevin -1e-12", WILD, 0.1, 0.5, [1, 1e-6, 3, 0.2])
    expected, y = precise_filter(design, draw, rng=rng_for("numerics", "langevin -1e-12"))
    last_digits = sum(abs(precise_filter(design, draw, y + step)[0] - expected) for step in np.diag(np.spacing(y)))
    chain = holding(design, draw, y[:, None]).chain
    assert_allclose([chain.state[0].log_likelihood, *joins(chain)[0]], expected, atol=last_digits, rtol=0)


@pytest.mark.parametrize("size", [1, 1e8], ids=["unexplained", "explained"])
@pytest.mark.parametrize("system", ["direct", "langevin -0.3", "oscillator"])
@mp.workdps(100)
def test_a_jump_of_ten_thousand_standard_deviations(system, size):
    design, draw = case(system, EVEN, 1e-4, 0.5, [1, 1e-6, 3, size])
    y = rng_for("large jump", system).standard_normal(10).cumsum()
    check(design, draw, y + 1e4 * (np.arange(10) >= 7))


def hard_series(name):
    rng = rng_for("hard series", name)
    times, y = np.arange(60.0), rng.standard_normal(60).cumsum()
    if name == "wild gaps":
        times = np.cumsum(np.resize(WILD, 60) * (np.arange(60) < 11) + (np.arange(60) >= 11))
    return pd.Series(y + 1e4 * (np.arange(60) >= 30) * (name == "huge jump"), times)


@pytest.mark.parametrize("kind", [lv.Direct, lv.Langevin])
@pytest.mark.parametrize("name", ["wild gaps", "huge jump", "no noise"])
def test_a_fit_of_hard_data_is_finite(name, kind):
    model = kind(noise=0, driver=lv.NVM(diffusion=0)) if name == "no noise" else kind()
    post = lv.fit(hard_series(name), model, draws=50, warmup=200, thin=1, chains=2, seed=rng_for(name), progress=False)
    for array in (*post.draws.values(), *post.states().values(), post.sample_states(5, seed=0), post.jumps()):
        assert np.isfinite(array.values).all()
    assert post.record.moves["not_finite"].sum() == 0


def test_a_proposal_whose_likelihood_overflows_is_rejected_and_counted():
    growth = lv.Param("growth", lv.Uniform(-1000, 1000))  # exp(growth × gap) overflows from 710
    model = lv.LinearSDE(
        A=[[growth]], h=[1], H=[1], noise=0.3, initial=lv.Normal(0, 1), driver=lv.NVM(MEASURE, mu=0, diffusion=1)
    )
    post = lv.fit(hard_series("plain"), model, draws=500, warmup=200, thin=1, chains=2, seed=0, progress=False)
    assert (post.record.moves["not_finite"] > 0).all()
    assert np.isfinite(post.record.conditional["log_likelihood"]).all() and post.draws["growth"].max() < 10
