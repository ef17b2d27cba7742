"""Simulated drifts, seasons, regressors, stated errors and wild rows, against their definitions."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import levy_nbdev as lv
from levy_nbdev.core.observations import prepare
from levy_nbdev.model.simulation import simulate

STILL = lv.NVM(lv.CompoundPoisson(rate=1e-12, sizes=lv.Gamma(1, 1)), mu=0, diffusion=0)
BUSY = lv.NVM(lv.CompoundPoisson(rate=0.5, sizes=lv.Gamma(1, 1)), mu=0.7, diffusion=0.4)
ROUGH = lv.Volatility(timescale=5, sd=1, leverage=-0.5)
T = np.r_[0, np.random.default_rng(0).exponential(1, 59).cumsum()]
MANY = np.arange(4000)


def added(model, times=T, *, options=None, **parts):
    "What `parts` add to the same random series."
    with_them, without = (x.simulate(times, 1, **options or {}) for x in (replace(model, **parts), model))
    return (with_them.observations - without.observations).to_numpy()


@pytest.mark.parametrize("volatility", [None, ROUGH])
def test_drift_follows_the_flow_and_is_neither_stretched_nor_scaled(volatility):
    shared = dict(noise=0.1, volatility=volatility)
    assert_allclose(
        added(lv.Direct(driver=replace(BUSY, scale=[2, 5]), **shared), drift=[1, -3]), np.outer(T, [1, -3]), atol=1e-9
    )
    river = lv.OrnsteinUhlenbeck(theta=-0.5, level=4, driver=BUSY, **shared)
    assert_allclose(added(river, drift=3), 6 * (1 - np.exp(-0.5 * T)), atol=1e-9)


def test_on_the_learned_clock_the_drift_follows_the_clock_and_seasons_the_calendar():
    model, options = lv.Direct(noise=0.1, driver=BUSY), dict(clock_power=0)
    assert_allclose(added(model, drift=2, options=options), 2 * np.linspace(0, T[-1], len(T)), atol=1e-9)
    waves = added(model, season=lv.Season(9, coefficients=[0, 2]), options=options)
    assert_allclose(waves, 2 * np.sin(2 * np.pi * T / 9), atol=1e-9)


def test_centring_takes_away_the_stretched_mean_of_the_brownian_part_alone():
    model = lv.Direct(noise=0.1, driver=BUSY, volatility=ROUGH)
    stretch = model.simulate(T, 1).volatility.to_numpy()[1:]
    assert_allclose(
        np.diff(added(model, driver=replace(BUSY, centred=True))), -0.7 * 0.4 * stretch * np.diff(T), atol=1e-9
    )


def test_drawn_coefficients_are_reported_by_term_and_column():
    model = lv.Direct(noise=0, driver=STILL, season=lv.Season(9, coefficients=lv.Normal(0, 1)), coefficients=[[2, 3]])
    run = model.simulate(T, 1, regressors=pd.Series(T**2, T, name="square"))
    found, u = run.parameters["coefficient"], 2 * np.pi * T / 9
    assert list(found.index) == ["9 cos 1", "9 sin 1", "square"] and len(np.unique(found)) == 6
    assert found.loc["square"].tolist() == [2, 3] and "coefficient" in run._repr_html_()
    assert_allclose(run.observations, np.c_[np.cos(u), np.sin(u), T**2] @ found.to_numpy())


def test_sds_keep_the_models_correlation_and_take_a_factor_for_each_column():
    sds = np.random.default_rng(1).lognormal(size=(len(MANY), 2))
    model = lv.LinearSDE(
        A=[[0]], h=[1], H=[[1], [1]], noise=[2, 3], noise_correlation=[[1, 0.6], [0.6, 1]], driver=STILL
    )
    standard = model.simulate(MANY, 2, errors=sds).observations / sds / [2, 3]
    assert_allclose(standard.cov(), [[1, 0.6], [0.6, 1]], atol=4 * np.sqrt(2 / len(MANY)))


def test_covariances_share_one_factor():
    covariance = np.array([[4, -1], [-1, 1]])
    run = lv.Direct(noise=lv.Uniform(2, 9), driver=STILL).simulate(
        MANY, 3, errors=np.tile(covariance, (len(MANY), 1, 1))
    )
    assert_allclose(run.observations.cov(), run.parameters["noise"] ** 2 * covariance, rtol=4 * np.sqrt(5 / len(MANY)))


def test_labels_and_widths_multiply_the_noise():
    labels = np.tile(["B", "3", "3", "A"], 1000)
    model = lv.Direct(noise=0.5, driver=STILL, outliers=lv.Outliers(lv.Uniform(0.1, 0.3), lv.LogUniform(2, 50)))
    run = model.simulate(MANY, 4, errors=labels)
    levels = run.parameters["error_level"]
    assert list(levels.index) == ["3", "A", "B"] and levels["3"] == 1 != levels["A"]
    assert stats.kstest(run.observations / 0.5 / run.width / levels[labels].to_numpy(), "norm").pvalue > 0.001
    assert stats.binomtest(run.wild.sum(), len(MANY), run.parameters["outlier_share"]).pvalue > 0.001
    assert stats.kstest(run.width[run.wild], stats.loguniform(2, 50).cdf).pvalue > 0.001


def test_a_ladders_shares_are_drawn_from_their_prior():
    model, rng = lv.Direct(noise=1, driver=STILL, outliers=lv.Outliers(0.999, [2, 6])), np.random.default_rng(5)
    shares = [(model.simulate(MANY[:500], rng).width == 6).mean() for _ in range(100)]
    assert stats.kstest(shares, stats.beta(2 / 3, 2).cdf).pvalue > 0.001


def test_a_replicate_takes_seasons_and_labels_from_the_fitted_rows():
    days = pd.date_range("1970", periods=len(T), freq="5h")
    like = prepare(T, days, "tick", errors=["a", "b", "b"] * 20)
    model = lv.Direct(noise=1, driver=STILL, season=lv.Season("1D"))
    given = {"coefficient": np.array([3.0, 0]), "error_level": pd.Series({"a": 0.0, "b": 1.0})}
    rest = simulate(model, np.arange(len(T)), 0, like=like, given=given).observations - 3 * np.cos(
        days.hour / 12 * np.pi
    )
    assert (rest.abs() < 1e-9).tolist() == [True, False, False] * 20


@pytest.mark.parametrize(
    "parts, message",
    [
        (dict(drift=True), "drift is True"),
        (dict(outliers=lv.Outliers(scale=3)), "share is left out"),
        (dict(outliers=lv.Outliers(0.1)), "scale is left out"),
        (dict(season=lv.Season(9)), "coefficient of '9 cos 1' is left out"),
        (dict(coefficients=1), "no regressors"),
    ],
)
def test_a_simulation_has_no_default_priors(parts, message):
    with pytest.raises(lv.ModelError, match=message):
        lv.Direct(noise=1, driver=STILL, **parts).simulate(T)
