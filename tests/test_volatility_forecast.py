"""Forecasts under volatility and on a learned clock, against a grid filter; and the GARCH baseline, against arch."""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import levy_nbdev as lv
from levy_nbdev.forecast.backtest import score_rows

pytestmark = pytest.mark.filterwarnings("ignore::levy_nbdev.core.errors.ConvergenceWarning")
SHORT = dict(draws=20, warmup=30, thin=1, chains=1, seed=0, progress=False)
RATE, SHAPE, BETA, MU, SIGMA2, DELTA = 0.1, 3.0, 0.4, -0.15, 1.3, 0.8
TIMESCALE, SD, LEVERAGE, POWER, START = 8.0, 0.9, -0.7, 0.4, 0.6
DRIVER = lv.NVM(lv.CompoundPoisson(rate=RATE, sizes=lv.Gamma(SHAPE, BETA)), mu=MU, sigma2=SIGMA2, diffusion=DELTA)
MODEL = lv.Direct(noise=1e-4, driver=DRIVER, volatility=lv.Volatility(timescale=TIMESCALE, sd=SD, leverage=LEVERAGE))
TIMES = np.random.default_rng(0).choice([0.2, 1.0, 5.0], 70).cumsum()
Y = MODEL.simulate(TIMES, seed=0, clock_power=POWER).observations
N = 40  # rows to train on
DURATIONS = (usual := np.diff(TIMES[:N]).mean()) * (np.diff(TIMES[N - 1 :]) / usual) ** POWER
V = np.linspace(-4.5, 4.5, 121)


@pytest.fixture(scope="module")
def known():
    "A posterior in which the clock's power and the last v are known, as every other parameter is."
    record = lv.fit(Y.iloc[:N], MODEL, clock="learned", **SHORT).record
    draws = record.draws.assign(clock_power=0 * record.draws.clock_power + POWER)
    paths = record.paths.assign(log_variance=0 * record.paths.log_variance + START)
    return lv.Posterior(replace(record, draws=draws, paths=paths))


def transition(duration):
    "Over (v, next v): the probability; and the mean and variance of the unstretched change if nothing jumps."
    decay = np.exp(-duration / TIMESCALE)
    shock = (V - decay * V[:, None]) / (SD * np.sqrt(1 - decay**2))
    mean = MU * DELTA * duration + LEVERAGE * np.sqrt(SIGMA2 * DELTA * duration) * shock
    density = stats.norm.pdf(shock)
    return density / density.sum(axis=1, keepdims=True), mean, SIGMA2 * DELTA * duration * (1 - LEVERAGE**2)


def grid_filter(changes, durations):
    "Each change's log predictive density, and the last law of v. The noise is too small to count."
    law, densities, edges = np.isclose(V, START) * 1.0, [], np.linspace(0, 11, 61) ** 2
    totals, counts = np.r_[0, (edges[1:] + edges[:-1]) / 2], np.arange(1, 12)[:, None]
    cells = np.diff(stats.gamma.cdf(edges, SHAPE * counts, scale=1 / BETA))
    for change, duration in zip(changes, durations, strict=True):
        weights = np.r_[np.exp(-RATE * duration), stats.poisson.pmf(counts[:, 0], RATE * duration) @ cells]
        moved, mean, variance = transition(duration)
        residuals, variances = ((change * np.exp(-V / 2))[:, None] - mean)[..., None], variance + SIGMA2 * totals
        given = np.exp(-((residuals - MU * totals) ** 2) / (2 * variances)) @ (weights / np.sqrt(2 * np.pi * variances))
        joint = (law * np.exp(-V / 2)) @ (moved * given)
        law, densities = joint / joint.sum(), [*densities, np.log(joint.sum())]
    return np.array(densities), law


def grid_forecast(law, durations, points):
    "The density of the total change over `durations` at the `points`, from its characteristic function."
    frequencies = np.arange(0.025, 8, 0.05)
    w, carried = frequencies[:, None] * np.exp(V / 2), np.tile(law + 0j, (len(frequencies), 1))
    for duration in durations:
        moved, mean, variance = transition(duration)
        jumps = RATE * duration * ((1 - (1j * w * MU - w**2 * SIGMA2 / 2) / BETA) ** -SHAPE - 1)
        carried = carried * np.exp(jumps - w**2 * variance / 2)
        carried = np.einsum("fv,fvu->fu", carried, moved * np.exp(1j * w[..., None] * mean))
    return (np.exp(-1j * np.outer(points, frequencies)) @ carried.sum(axis=1)).real * 0.05 / np.pi


def test_the_filter_and_its_forecasts_are_those_of_a_grid(known):
    exact, law = grid_filter(np.diff(Y.iloc[N - 1 : -4]), DURATIONS[:-4])
    live = known.filter(40_000)
    assert_allclose(live.update_many(Y.iloc[N:-4]), exact, atol=0.03)

    points, forecast = np.array([-12, -6, -2, 0, 2, 6]), live.forecast(times=TIMES[-4:])
    for ahead in 1, 4:
        found = forecast.logpdf((Y.iloc[-5] + points)[:, None] + np.zeros(4)).isel(time=ahead - 1)
        assert_allclose(found, np.log(grid_forecast(law, DURATIONS[-4:][:ahead], points)), atol=0.06)


def test_mean_and_quantiles_are_those_of_sampled_paths(known):
    n, levels = 40_000, np.array([0.01, 0.1, 0.5, 0.9, 0.99])
    forecast = known.forecast(times=TIMES[N : N + 5], particles=n)
    paths = forecast.sample(n, seed=0)
    assert (abs(paths.mean("sample") - forecast.mean) < 4 * paths.std("sample") / np.sqrt(n)).all()
    below = (paths < forecast.quantile(levels)).mean("sample").transpose("time", "quantile")
    assert (abs(below - levels) < 4 * np.sqrt(2 * levels * (1 - levels) / n)).all()


def test_bands_widen_after_a_shock_and_narrow_again(known):
    live, time, value, widths = known.filter(), TIMES[N - 1], Y.iloc[N - 1], []
    for size, n in (1, 30), (6, 6), (1, 30):
        changes = size * (-1.0) ** np.arange(n)
        rows = pd.Series(value + changes.cumsum(), time + usual * np.arange(1, n + 1))
        live.update_many(rows)
        time, value = rows.index[-1], rows.iloc[-1]
        widths.append(np.ptp(live.forecast().quantile([0.05, 0.95]).values))
    assert widths[1] > 1.5 * widths[0] and widths[2] == pytest.approx(widths[0], rel=0.15)


def test_rows_one_by_one_are_rows_at_once_and_forecasts_disturb_nothing(known):
    rows = Y.iloc[[N, N + 1, N + 1, N + 2, N + 3]].mask(np.arange(5) == 3)
    live, found = known.filter(), []
    for time, value in rows.items():
        live.forecast(2).sample(3)
        found.append(live.update(time, value))
    assert_array_equal(found, known.filter().update_many(rows))
    assert np.isnan(found).tolist() == [False, False, False, True, False]


@pytest.fixture(scope="module")
def daily():
    y = replace(MODEL, noise=0.1).simulate(np.arange(560), seed=1).observations / 100
    return lv.fit(y.iloc[:500], lv.Direct(volatility=lv.Volatility()), **SHORT), y.iloc[500:]


def test_garch_is_that_of_arch(daily):
    (post, test), arch = daily, pytest.importorskip("arch")
    unit = np.diff(post.data).std()
    fitted = arch.arch_model(np.diff(post.data) / unit, dist="t", rescale=False).fit(disp="off")
    changes, (location, *weights, freedom) = np.diff(test) / unit, fitted.params
    process, variances = arch.univariate.GARCH(), np.empty(len(changes))
    bounds, start = (
        np.tile([0, np.inf], (len(changes), 1)),
        (1 - weights[0]) / sum(weights[1:]),
    )  # gives a variance of 1
    process.compute_variance(np.array(weights), changes - location, variances, start, bounds)
    law = stats.t(freedom, location * unit, unit * np.sqrt(variances * (1 - 2 / freedom)))

    scores = score_rows(post.record, test, particles=100, baselines="garch_t")[1]["garch_t"]
    found = {name: x[:-1, 0, 0] for name, x in scores.items()}
    assert np.ptp(np.log(variances)) > 0.5
    assert_allclose(found["log_score"], law.logpdf(np.diff(test)), atol=1e-3)
    assert_allclose(found["mean"], test.iloc[:-1] + law.mean())
    assert_array_equal(found["coverage_90"], abs(law.cdf(np.diff(test)) - 0.5) < 0.45)


def test_baselines_add_rows_and_change_none(daily):
    pytest.importorskip("arch")
    usual = lv.backtest(*daily, (1, 3), particles=100)
    assert list(usual.index.unique("model")) == ["levy", "gaussian", "student_t", "no_change"]
    chosen = lv.backtest(*daily, (1, 3), particles=100, baselines=["garch_t", "student_t"])
    assert list(chosen.index.unique("model")) == ["levy", "garch_t", "student_t"]
    pd.testing.assert_frame_equal(chosen.loc[["levy", "student_t"]], usual.loc[["levy", "student_t"]])
    assert np.isfinite(chosen.loc["garch_t"]).all(axis=None)
    legend = lv.plot_backtest(chosen, Figure()).legends[0]
    assert {text.get_text() for text in legend.get_texts()} == {"levy", "garch_t", "student_t"}


def test_baselines_that_cannot_be_had(daily, monkeypatch):
    with pytest.raises(lv.ModelError, match="one of .*garch_t.*not 'garch'"):
        lv.backtest(*daily, baselines=["garch"])
    monkeypatch.setitem(sys.modules, "arch", None)
    with pytest.raises(lv.ModelError, match="pip install arch"):
        lv.backtest(*daily, baselines=["garch_t"])


def test_a_jump_that_dwarfs_the_brownian_part_overflows_nothing():
    "A particle that missed the jump has no weight, but leverage would send its v beyond all range."
    model = replace(MODEL, driver=replace(DRIVER, diffusion=1e-8))
    y = model.simulate(np.arange(300), seed=0).observations
    post = lv.fit(y.iloc[:N], model, **SHORT)
    assert np.isfinite(post.filter().update_many(y.iloc[N:])).all()
    assert lv.backtest(post, y.iloc[N:], baselines=[]).mse.item() < 2 * np.diff(y.iloc[N:]).var()
