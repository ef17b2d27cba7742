"The simulator against moments and laws that are worked out without it."

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import levy_nbdev as lv

CLOCK = lv.CompoundPoisson(rate=2, sizes=lv.Gamma(3, 4))
DRIVER = lv.NVM(CLOCK, mu=0.5, sigma2=2, diffusion=0.3)
DIRECT = lv.Direct(noise=0, driver=DRIVER)


def agrees(samples, expected):
    "Whether the means of independent rows are within four standard errors of what is expected."
    return np.all(np.abs(np.mean(samples, axis=0) - expected) <= 4 * stats.sem(samples, axis=0))


def outer_rows(x):
    return x[:, :, None] * x[:, None, :]


def test_increments_have_the_levy_khintchine_characteristic_function():
    times = np.cumsum(np.random.default_rng(1).exponential(0.4, 40_000))
    steps = np.diff(DIRECT.simulate(times, seed=0).observations)
    for u in 0.3, 1, 3:
        s = 0.5j * u - u**2
        exponent = 0.3 * s + 2 * ((1 - s / 4) ** -3 - 1)
        error = np.exp(1j * u * steps) - np.exp(np.diff(times) * exponent)
        assert agrees(error.real, 0) and agrees(error.imag, 0)


@pytest.mark.parametrize(
    "A",
    [[[-1, 1], [0, -1]], [[-1, 3], [0, -1e5]], [[-1, 6], [-6, -1]]],
    ids=["defective", "stiff", "oscillating"],
)
def test_a_vector_driver_gives_the_stationary_moments(A):
    h, mu, scale = np.array([[1, 0.5], [0, 2]]), np.array([0.5, -1]), np.array([1, 3])
    model = lv.LinearSDE(A=A, h=h, H=[1, 0], noise=0, driver=replace(DRIVER, mu=mu, scale=scale))
    states = model.simulate(np.cumsum(np.random.default_rng(1).uniform(12, 20, 8000)), seed=0).states.to_numpy()[1:]
    speed = 0.3 + 2 * CLOCK.sizes.moment(1)
    spread = 2 * speed * np.diag(scale**2) + 2 * CLOCK.sizes.moment(2) * np.outer(mu, mu)
    if np.min(A) < -100:
        # The fast state is almost never caught just after a jump, so its sample moments say little.
        states = states[:, :1]
    n = states.shape[1]
    mean = -np.linalg.solve(A, h @ mu * speed)[:n]
    assert agrees(states, mean)
    assert agrees(outer_rows(states - mean), linalg.solve_continuous_lyapunov(A, -h @ spread @ h.T)[:n, :n])


@pytest.mark.parametrize("gap", [1e-9, 1, 1e9])
def test_integrated_brownian_motion_over_any_gap(gap):
    quiet = lv.NVM(replace(CLOCK, rate=1e-30), mu=0, diffusion=1)
    x, v = lv.Langevin(theta=0, noise=0, driver=quiet).simulate(gap * np.arange(5000), seed=0).states.to_numpy().T
    steps = np.c_[(np.diff(x) - gap * v[:-1]) / gap**1.5, np.diff(v) / gap**0.5]
    assert agrees(outer_rows(steps), [[1 / 3, 1 / 2], [1 / 2, 1]])


def test_noise_is_relative_and_correlated():
    model = lv.LinearSDE(
        A=-1, h=1, H=[[1], [2]], noise=lv.Relative([1, 3]), noise_correlation=[[1, -0.6], [-0.6, 1]], driver=DRIVER
    )
    run = model.simulate(np.arange(10_000) / 10, seed=0)
    errors = run.observations.to_numpy() - run.states.to_numpy() * [1, 2]
    assert agrees(outer_rows(errors), 2 * np.array([[1, -1.8], [-1.8, 9]]))
    assert_allclose(run.parameters["noise"], np.sqrt(2) * np.array([1, 3]))


def test_parameters_follow_their_priors_and_are_absolute():
    measure = lv.IGSDP(rate=lv.Gamma(3, 1), concentration=lv.Gamma(2, 1), base=lv.Gamma(2, lv.Gamma(5, 5)))
    driver = lv.NVM(measure, mu=lv.Relative(lv.Normal(1, 2)), sigma2=lv.InverseGamma(3, 20), diffusion=lv.Gamma(1, 5))
    model = lv.OrnsteinUhlenbeck(
        theta=-lv.Gamma(2, 2),
        level=lv.Normal(5, 1),
        noise=lv.Relative(lv.Gamma(2, 10)),
        initial=lv.Relative(lv.Normal([1, -1], 3)),
        driver=driver,
    )
    rng = np.random.default_rng(0)
    runs = [model.simulate([0, 1, 2], rng) for _ in range(800)]
    drawn = {name: np.array([run.parameters[name] for run in runs]) for name in runs[0].parameters}
    of_measure = {"rate", "concentration", "base_rate", "n_jumps"}
    assert set(drawn) == of_measure | {"mu", "sigma2", "diffusion", "noise", "theta", "level"}
    sigma, start = np.sqrt(drawn["sigma2"])[:, None], np.array([run.states.iloc[0] for run in runs])
    for values, law in [
        (drawn["rate"], stats.gamma(3)),
        (drawn["concentration"], stats.gamma(2)),
        (drawn["base_rate"], stats.gamma(5, scale=1 / 5)),
        (drawn["sigma2"], stats.invgamma(3, scale=20)),
        (drawn["diffusion"], stats.expon(scale=1 / 5)),
        (-drawn["theta"], stats.gamma(2, scale=1 / 2)),
        (np.diff(drawn["level"]), stats.norm(0, np.sqrt(2))),
        (drawn["noise"] / sigma, stats.gamma(2, scale=1 / 10)),
        ((drawn["mu"] - 1) / sigma, stats.norm(0, 2)),
        ((start - [1, -1]) / sigma, stats.norm(0, 3)),
    ]:
        assert stats.kstest(values.ravel(), law.cdf).pvalue > 1e-4
    excess = drawn["n_jumps"] - 2 * drawn["rate"]
    assert agrees(excess, 0) and agrees(excess**2, 6)
    assert agrees([run.jumps["subordinator_size"].sum() - 2 * np.dot(*run.measure) for run in runs], 0)
    assert all(np.isin(run.jumps["subordinator_size"], run.measure[0]).all() for run in runs)


def test_a_param_is_one_number_in_all_its_entries():
    gain = lv.Param("gain", lv.Gamma(2, 1))
    run = lv.LinearSDE(A=-1, h=1, H=[[gain], [-2 * gain]], noise=0, driver=DRIVER).simulate(range(5), seed=0)
    assert_allclose(run.observations, run.states.to_numpy() * [1, -2] * run.parameters["gain"])


def test_equal_times_observe_one_state():
    run = lv.Langevin(theta=-1, noise=1, initial=[3, 4], driver=DRIVER).simulate([5, 5, 6, 6, 6, 9], seed=0)
    assert run.states.iloc[0].tolist() == [3, 4]
    assert len(run.states.drop_duplicates()) == 3 and run.observations.nunique() == 6
    assert run.jumps["time"].between(5, 9).all() and run.jumps["time"].is_monotonic_increasing


@pytest.mark.parametrize("times", [[2.0], [2.0, 2.0]])
def test_an_empty_window_has_no_jumps(times):
    run = lv.OrnsteinUhlenbeck(theta=-1, level=7, noise=0, driver=DRIVER).simulate(times, seed=0)
    assert run.observations.tolist() == [7] * len(times) and run.jumps.empty and run.measure is None


def test_columns_share_their_jumps():
    run = replace(DIRECT, driver=replace(DRIVER, diffusion=0)).simulate([0, 3], seed=0, columns=2)
    assert list(run.jumps) == ["time", "subordinator_size", "size[0]", "size[1]"] and len(run.jumps)
    assert_allclose(run.observations.iloc[-1], run.jumps[["size[0]", "size[1]"]].sum())


@pytest.mark.parametrize("unit", ["s", "ns"])
def test_datetimes_only_relabel_the_times(unit):
    dates = pd.date_range("2020-03-29", periods=9, freq="30min", tz="Europe/London", unit=unit)
    dated, plain = DIRECT.simulate(dates, seed=0, time_unit="1h"), DIRECT.simulate(np.arange(9) / 2, seed=0)
    assert dated.observations.index.equals(dates)
    assert_allclose(dated.observations, plain.observations)
    assert_allclose((dated.jumps["time"] - dates[0]) / pd.Timedelta("1h"), plain.jumps["time"])


def test_large_integer_times_keep_their_gaps():
    far, near = (DIRECT.simulate(start + np.arange(5), seed=0).observations for start in (2**60, 0))
    assert_allclose(far, near)


def test_a_seed_repeats_and_a_generator_moves_on():
    rng = np.random.default_rng(3)
    first, second, again = (DIRECT.simulate(range(5), seed).observations for seed in (rng, rng, 3))
    assert first.equals(again) and not first.equals(second)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lv.Direct(noise=0), "driver is left out"),
        (lv.Direct(driver=DRIVER), "noise is left out"),
        (lv.Langevin(noise=0, driver=DRIVER), "theta is left out"),
        (lv.Direct(noise=0, driver=replace(DRIVER, mu=None)), "mu is left out"),
        (lv.Direct(noise=0, driver=replace(DRIVER, diffusion=None)), "diffusion is left out"),
        (lv.Direct(noise=0, driver=replace(DRIVER, subordinator=None)), "subordinator is left out"),
        (lv.Direct(noise=0, driver=replace(DRIVER, subordinator=lv.IGSDP(rate=lv.Gamma(1, 1)))), "is left out"),
        (lv.Direct(noise=0, driver=replace(DRIVER, subordinator=replace(CLOCK, rate=1e9))), "lower its rate"),
        (lv.LinearSDE(A=50, h=1, H=1, noise=0, driver=DRIVER), "A is unstable"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_model_that_cannot_be_simulated_says_why(model, message):
    with pytest.raises(lv.ModelError, match=message):
        model.simulate([0, 100], seed=0)


@pytest.mark.parametrize("times", [[], 5, [[0, 1]], [0, 2, 1], [0, np.nan], [0, np.inf], ["a", "b"], [False, True]])
def test_bad_times_are_refused(times):
    with pytest.raises(lv.DataError, match="times must"):
        DIRECT.simulate(times)


@pytest.mark.parametrize("time_unit", [None, 1, np.int64(1), "1", "soon", "-1s", "0s"])
def test_datetimes_need_a_unit(time_unit):
    with pytest.raises(lv.ModelError, match="time_unit"):
        DIRECT.simulate(pd.date_range("2020", periods=3), time_unit=time_unit)


@pytest.mark.parametrize("time_unit", ["h", "60min", pd.Timedelta("1h"), np.timedelta64(1, "h"), pd.offsets.Hour()])
def test_a_unit_of_time_is_spelled_as_for_a_fit(time_unit):
    dates = pd.date_range("2020", periods=5, freq="30min")
    expected = DIRECT.simulate(np.arange(5) / 2, seed=0).observations
    assert_allclose(DIRECT.simulate(dates, seed=0, time_unit=time_unit).observations, expected)
