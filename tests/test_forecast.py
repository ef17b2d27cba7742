"""Forecasts and the online filter: exact answers where there are any, and clear refusals."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.integrate import quad_vec
from scipy.linalg import expm

import levy_nbdev as lv

SHORT = dict(draws=40, warmup=60, thin=1, chains=2, seed=0, progress=False)
DRIVER = lv.NVM(lv.CompoundPoisson(rate=0.2, sizes=lv.Gamma(2, 0.5)), mu=0.3, diffusion=0.2)
DIRECT = lv.Direct(noise=0.3, initial=0, driver=DRIVER)
Y = DIRECT.simulate(np.arange(120), seed=0).observations


def fit(data, model=DIRECT, **options):
    with warnings.catch_warnings(action="ignore", category=lv.ConvergenceWarning):
        return lv.fit(data, model, **SHORT | options)


@pytest.fixture(scope="module")
def post():
    return fit(Y.iloc[:60], lv.Direct())


def test_without_jumps_it_is_the_kalman_filter():
    "Two states, drivers and correlated sensors, with ties and holes, against a dense filter."
    A, h, H = np.array([[-0.3, 1], [-1, -0.1]]), np.array([[1, 0.2], [0, 1]]), np.array([[1, 0.5], [-0.3, 1]])
    noise, correlation, mu, scale = np.array([0.3, 0.6]), np.array([[1, 0.6], [0.6, 1]]), (0.4, -1), np.array([1, 2])
    never = lv.CompoundPoisson(rate=1e-14, sizes=lv.Gamma(2, 2))
    driver = lv.NVM(never, mu=mu, sigma2=1.5, diffusion=0.7, scale=tuple(scale), correlation=-0.5)
    model = lv.LinearSDE(A=A, h=h, H=H, noise=tuple(noise), noise_correlation=correlation, initial=0, driver=driver)
    rng = np.random.default_rng(0)
    times = np.cumsum(rng.choice([0, 0.3, 2], 40))
    y = model.simulate(times, seed=0).observations.mask(rng.random((40, 2)) < 0.3)
    y.iloc[25], R = np.nan, correlation * np.outer(noise, noise)

    def predict(x, P, gap):
        drift = quad_vec(lambda t: expm(A * t) @ h @ mu, 0, gap)[0]
        spread = quad_vec(lambda t: (g := expm(A * t) @ h * scale) @ [[1, -0.5], [-0.5, 1]] @ g.T, 0, gap)[0]
        return expm(A * gap) @ x + 0.7 * drift, expm(A * gap) @ P @ expm(A * gap).T + 0.7 * 1.5 * spread

    x, P, expected = np.zeros(2), np.zeros((2, 2)), []
    for gap, row in zip(np.diff(times, prepend=times[0]), y.to_numpy(), strict=True):
        (x, P), seen = predict(x, P, gap), ~np.isnan(row)
        S, residual = (H @ P @ H.T + R)[np.ix_(seen, seen)], (row - H @ x)[seen]
        expected.append(stats.multivariate_normal(cov=S).logpdf(residual) if seen.any() else np.nan)
        gain = P @ H[seen].T @ np.linalg.inv(S)
        x, P = x + gain @ residual, P - gain @ S @ gain.T

    fitted = fit(y.iloc[:20], model)
    live = fitted.filter(100)
    assert_allclose(live.update_many(y.iloc[20:39, ::-1]), expected[20:39], rtol=1e-7)
    assert_allclose(live.update(times[-1], y.iloc[-1, ::-1].to_dict()), expected[-1], rtol=1e-7)

    forecast, (x, P) = live.forecast(times=times[-1] + np.array([0.5, 3])), predict(x, P, 3)
    law, sds = stats.multivariate_normal(H @ x, H @ P @ H.T + R), np.sqrt(np.diag(H @ P @ H.T + R))
    assert forecast.mean.dims == ("time", "component") and forecast.logpdf([1, 2]).dims == ("time",)
    assert_allclose(forecast.mean[1], law.mean, rtol=1e-7)
    assert_allclose(forecast.logpdf([1, 2])[1], law.logpdf([1, 2]), rtol=1e-7)
    assert_allclose(forecast.cdf([1, 2])[1], stats.norm.cdf([1, 2], law.mean, sds), rtol=1e-7)
    assert_allclose(forecast.quantile(0.99)[1], stats.norm.ppf(0.99, law.mean, sds), rtol=1e-7)
    assert_allclose(np.cov(forecast.sample(40_000)[:, 1].values.T), law.cov, atol=0.03 * law.cov.max())

    with warnings.catch_warnings(action="error"):
        table = lv.backtest(fitted, y.iloc[20:], (1, 2), particles=100)
    assert np.isfinite(table.drop("no_change", level="model").iloc[:, :6]).all(axis=None)


def test_far_tails_match_the_poisson_mixture():
    "A jump that 10,000 plain particles would meet once in ten tries has the right probability."
    sizes = lv.Mixture([1 - 1e-5, 1e-5], [lv.Uniform(1, 1.0001), lv.Uniform(900, 900.01)])
    driver = lv.NVM(lv.CompoundPoisson(rate=1, sizes=sizes), mu=-0.05, diffusion=0.5)
    forecast = fit(Y.iloc[:10], lv.Direct(noise=1e-3, driver=driver)).forecast()
    small, large = np.ogrid[:30, :3]
    chance, total = stats.poisson.pmf(small, 1) * stats.poisson.pmf(large, 1e-5), 0.5 + small + 900 * large
    changes = np.array([-100, -40, -3, 0])
    exact = [(chance * stats.norm.cdf(x, -0.05 * total, np.sqrt(total))).sum() for x in changes]
    assert_allclose(forecast.cdf(Y[9] + changes), exact, rtol=0.1)


@pytest.mark.parametrize("gap", [3, 1e3, 1e9])
def test_long_gaps_keep_the_mean_and_variance(gap):
    driver = lv.NVM(lv.GammaSubordinator(beta=1, c=0.3), mu=0.8, sigma2=2, diffusion=0.1)
    forecast = fit(Y.iloc[:10], lv.Direct(noise=1e-3, driver=driver)).forecast(times=9 + gap)
    mean, variance = 0.8 * 0.4 * gap, (2 * 0.4 + 0.8**2 * 0.3) * gap
    assert_allclose(forecast.mean - Y[9], mean, rtol=1e-3)
    paths = forecast.sample(20_000)
    assert_allclose(paths.var(), variance, rtol=0.06)
    assert_allclose(forecast.cdf(np.quantile(paths, [0.1, 0.5, 0.9])), [0.1, 0.5, 0.9], atol=0.02)


def test_filter_agrees_with_the_sampler():
    "The filter's last state, after jumps in a hidden velocity, is that which MCMC finds from the same rows."
    model = lv.Langevin(theta=-0.4, noise=0.3, initial=0, driver=DRIVER)
    y = model.simulate(np.arange(60), seed=0).observations
    y.iloc[-2:] += [3, 7]
    live = fit(y.iloc[:20], model).filter(40_000)
    live.update_many(y.iloc[20:])
    levels = [0.05, 0.5, 0.95]
    # One fit's upper quantile scatters by more than the limit, so we take the mean of many.
    wholes = (fit(y, model, draws=100, warmup=200, thin=20, chains=4, seed=seed) for seed in range(30))
    expected = np.mean([whole.forecast(particles=20_000).quantile(levels) for whole in wholes], axis=0)
    assert_allclose(live.forecast().quantile(levels), expected, atol=0.04 * np.ptp(expected))


def test_the_forecast_carries_the_posterior_of_the_parameters():
    "Far ahead, the variance is the process's own plus that of its drift over the posterior draws."
    model = lv.Direct(noise=0.3, driver=lv.NVM(DRIVER.subordinator, mu=lv.Normal(0, 1), diffusion=0.2))
    fitted = fit(Y.iloc[:30], model, draws=100, thin=5, chains=4)
    drifts = fitted.draws.mu * (0.2 + 0.2 * 4)
    forecast = fitted.forecast(times=29 + 1e8, particles=160_000)
    assert_allclose(forecast.sample(20_000).std() / 1e8, drifts.std(), rtol=0.03)


def test_relative_and_absolute_statements_forecast_alike():
    "With σ² all but known, integrating it out and fixing it are the same model."

    def quantiles(sigma2, noise, initial):
        driver = lv.NVM(lv.CompoundPoisson(rate=1e-9, sizes=lv.Gamma(2, 1)), mu=0, sigma2=sigma2, diffusion=0.1)
        model = lv.OrnsteinUhlenbeck(theta=-0.2, level=3, noise=noise, initial=initial, driver=driver)
        return fit(Y.iloc[:30], model).forecast(3).quantile([0.01, 0.6])

    relative = quantiles(lv.InverseGamma(1e8, 9e8), lv.Relative(0.5), lv.Relative(lv.Normal(0, 1)))
    assert_allclose(relative, quantiles(9, 1.5, lv.Normal(0, 3)), atol=1e-3)


def test_seeds_and_online_equals_batch(post):
    test = Y.iloc[60:].mask(Y.index[60:] % 7 == 0)
    live, batch = post.filter(200, seed=3), post.filter(200, seed=3)
    before = live.forecast(2)
    densities = [(live.update(*row), live.forecast().sample(2))[0] for row in test.items()]
    assert_array_equal(densities, batch.update_many(test))
    assert_array_equal(live.forecast(4).sample(5), batch.forecast(4).sample(5))
    assert_array_equal(before.sample(5), post.forecast(2, particles=200, seed=3).sample(5))
    assert not np.array_equal(densities, post.filter(200, seed=4).update_many(test), equal_nan=True)


def test_memory_does_not_grow(post):
    live, rng = post.filter(16), np.random.default_rng(0)
    live.update(60, 0.0)
    tracemalloc.start()
    for start in range(100, 100_100, 20_000):
        live.update_many(pd.Series(rng.normal(size=20_000), start + np.arange(20_000)))
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 8 * 100_000 / 2


@pytest.mark.parametrize(
    ("index", "options", "expected"),
    [
        (pd.bdate_range("2024-01-01", periods=30), {}, pd.DatetimeIndex(["2024-02-12", "2024-02-13"])),
        (pd.date_range("2020-01-31", periods=30, freq="ME"), {}, pd.DatetimeIndex(["2022-07-31", "2022-08-31"])),
        (pd.to_timedelta(np.arange(30), "s"), {}, pd.to_timedelta([30, 31], "s")),
        (pd.Index(2**60 + 5 * np.arange(30)), {}, 2**60 + np.array([150, 155])),
        (pd.date_range("2024-01-01", periods=30, tz="Asia/Tokyo"), {"clock": "tick"}, [1, 2]),
    ],
)
def test_steps_follow_the_calendar(index, options, expected):
    from matplotlib.figure import Figure

    forecast = fit(Y.iloc[:30].set_axis(index), lv.Direct(), **options).forecast(2, particles=50)
    assert list(forecast.mean.indexes["time"]) == list(expected)
    assert len(forecast.plot(Figure().add_subplot()).collections) == 3


def test_dates_and_units_change_nothing():
    dates = pd.date_range("2024-03-30", periods=120, freq="h", tz="Europe/London")
    plain, dated = fit(Y.iloc[:60]).filter(), fit(Y.set_axis(dates).iloc[:60], time_unit="1h").filter()
    assert_allclose(dated.update_many(Y.set_axis(dates.tz_convert("UTC")).iloc[60:]), plain.update_many(Y.iloc[60:]))
    assert_allclose(dated.forecast(times="2024-04-04 03:00").quantile(0.1), plain.forecast(times=122).quantile(0.1))
    with pytest.raises(lv.DataError, match="like the fitted data"):
        dated.update(500, 1.0)


def test_the_tick_clock_ignores_the_gaps():
    uneven = Y.set_axis(np.arange(120) ** 2)
    plain, ticks = fit(Y.iloc[:60]).filter(), fit(uneven.iloc[:60], clock="tick").filter()
    assert_allclose(ticks.update_many(uneven.iloc[60:]), plain.update_many(Y.iloc[60:]))
    with pytest.raises(lv.ModelError, match="counts ticks"):
        ticks.forecast(times=[20_000])


def test_a_wild_value_is_survived(post):
    live = post.filter()
    assert -np.inf < live.update(60, 1e9) < -1e6
    assert np.isfinite(live.update_many(Y.iloc[61:])).all()
    assert abs(live.forecast().mean.item() - Y.iloc[-1]) < 3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: f.update(10, 1.0), "must not go back"),
        (lambda f: f.update("2024-01-01", 1.0), "like the fitted data"),
        (lambda f: f.update(np.nan, 1.0), "missing"),
        (lambda f: f.update(61, np.inf), "too large"),
        (lambda f: f.update(61, "high"), "real numbers"),
        (lambda f: f.update(61, [1, 2]), "one time and a value"),
        (lambda f: f.update(1e308, 1.0), "overflows"),
        (lambda f: f.update_many([1.0, 2.0]), "pandas"),
        (lambda f: f.update_many(Y.iloc[:0]), "none"),
        (lambda f: f.forecast(0), "steps"),
        (lambda f: f.forecast(2, [70]), "not both"),
        (lambda f: f.forecast(times=[70, 65]), "must not go back"),
        (lambda f: f.forecast(10**9), "too large"),
        (lambda f: f.forecast().quantile(95), "from 0 to 1"),
        (lambda f: f.forecast(3).logpdf([1, 2]), "shape"),
        (lambda f: f.forecast().sample(0), "n must"),
        (lambda f: f.forecast().sample(seed="a"), "seed"),
    ],
)
def test_a_refusal_leaves_the_filter_as_it_was(post, call, message):
    live = post.filter(50)
    with pytest.raises((lv.DataError, lv.ModelError), match=message):
        call(live)
    assert live.update(60, 1.0) == post.filter(50).update(60, 1.0)
