"""With no jumps, a model of a real sensor is one that statsmodels has too."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from dense import with_driver
from joint import rng_for
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother
from statsmodels.tsa.statespace.structural import UnobservedComponents

import levy_nbdev as lv

pytestmark = pytest.mark.filterwarnings("ignore::levy_nbdev.ConvergenceWarning")

NEVER = lv.CompoundPoisson(rate=1e-12, sizes=lv.Uniform(1, 2))
ROWS, PERIOD, NOISE, DIFFUSION = 60, 11.5, 0.6, 0.2
# Of the drift, cos 1, sin 1, cos 2, sin 2 and two regressors.
MEANS, SDS = np.array([0.1, 1.0, -0.5, 0.3, 0.2, -0.7, 0.4]), np.array([0.3, 0.5, 0.5, 0.2, 1.0, 0.1, 2.0])


def fitted(data, model, rng, draws=2, **known):
    return lv.fit(data, model, draws=draws, warmup=5, thin=1, chains=1, seed=rng, progress=False, **known)


def likelihood_of(post):
    return post.record.conditional["log_likelihood"].values[0]


def gauge(effects):
    "A local level with a drift, two harmonics and two regressors."
    return lv.Direct(
        noise=NOISE,
        initial=lv.Normal(2, 1.5),
        driver=lv.NVM(NEVER, mu=0, diffusion=DIFFUSION),
        drift=effects[0],
        season=lv.Season(PERIOD, 2, coefficients=effects[1:5]),
        coefficients=effects[5:],
    )


def gauge_data(rng):
    regressors = pd.DataFrame({"rain": rng.exponential(size=ROWS), "heat": rng.normal(5, 1, ROWS).cumsum() / 10})
    y = pd.Series(rng.normal(0.2, 0.5, ROWS).cumsum() + rng.normal(0, 1, ROWS))
    return y.mask(rng.random(ROWS) < 0.15), regressors


def structural(y, regressors, means, sds):
    "statsmodels' smoother for the `gauge`. Its effects are states, which in the first row are our coefficients."
    model = UnobservedComponents(
        y.to_numpy(),
        "random walk with drift",
        freq_seasonal=[dict(period=PERIOD, harmonics=2)],
        stochastic_freq_seasonal=[False],
        exog=regressors.to_numpy(),
        mle_regression=False,
        loglikelihood_burn=0,
    )
    model.ssm["obs_cov", 0, 0], model.ssm.tolerance = NOISE**2, 0
    model.ssm.initialize_known(np.r_[2, means], np.diag(np.r_[1.5, sds] ** 2))
    return model.smooth([DIFFUSION])


def test_a_trend_a_season_and_regressors_have_the_likelihood_and_the_level_of_statsmodels():
    y, regressors = gauge_data(rng := rng_for("structural, fixed"))
    post, theirs = fitted(y, gauge(list(MEANS)), rng, regressors=regressors), structural(y, regressors, MEANS, 0 * SDS)
    assert_allclose(likelihood_of(post), theirs.llf, atol=1e-7, rtol=0)
    assert_allclose(post.states()["mean"].squeeze(), theirs.smoothed_state[0], atol=1e-8)
    assert_allclose(post.states()["sd"].squeeze() ** 2, theirs.smoothed_state_cov[0, 0], atol=1e-8)


def test_learned_effects_are_independent_draws_from_the_posterior_of_statsmodels():
    y, regressors = gauge_data(rng := rng_for("structural, learned"))
    post = fitted(y, gauge(list(map(lv.Normal, MEANS, SDS))), rng, 4000, regressors=regressors)
    effects = np.column_stack([post.record.draws[name].values[0] for name in ("drift", "coefficient")])

    def largest_z(theirs):
        "Over the means, the covariances and the covariances at a lag of one, once the draws are standardised."
        root = np.linalg.cholesky(theirs.smoothed_state_cov[1:, 1:, 0])
        x = np.linalg.solve(root, (effects - theirs.smoothed_state[1:, 0]).T)
        squares = (x[:, None] * x - np.eye(7)[..., None])[np.triu_indices(7)]
        return abs(stats.ttest_1samp(np.vstack([x[:, 1:], squares[:, 1:], x[:, 1:] * x[:, :-1]]), 0, axis=1)[0]).max()

    right, wrong = (largest_z(structural(y, regressors, MEANS, factor * SDS)) for factor in (1, 1.25))
    print(f"\n|z| = {right:.1f}; with priors 25% too wide, {wrong:.1f}")
    assert right < stats.norm.isf(0.01 / (2 * 42)) < wrong
    for draw in 0, -1:
        assert_allclose(likelihood_of(post)[draw], structural(y, regressors, effects[draw], 0 * SDS).llf, atol=1e-7)


def random_walk(y, gaps, covariances, drift):
    "statsmodels' smoother for a random walk in each column, whose noise has a covariance for each row."
    m, onward = y.shape[1], np.r_[gaps, 0]
    smoother = KalmanSmoother(m, m, tolerance=0)
    smoother.bind(np.ascontiguousarray(y))
    smoother["design"] = smoother["transition"] = smoother["selection"] = np.eye(m)
    smoother["obs_cov"], smoother["state_cov"] = covariances.T, DIFFUSION * np.eye(m)[..., None] * onward
    smoother["state_intercept"] = np.full((m, 1), drift) * onward
    smoother.initialize_known(np.full(m, 2.0), 1.5**2 * np.eye(m))
    return smoother.smooth()


WALK = lv.Direct(noise=NOISE, initial=lv.Normal(2, 1.5), driver=lv.NVM(NEVER, mu=0, diffusion=DIFFUSION))


@pytest.mark.parametrize("kind", ["sds", "covariances"])
def test_stated_errors_are_the_changing_covariance_of_statsmodels(kind):
    rng = rng_for("stated", kind)
    gaps, roots = rng.exponential(size=ROWS - 1), rng.normal(size=(ROWS, 2, 3))
    y = np.where(rng.random((ROWS, 2)) < 0.2, np.nan, rng.normal(size=(ROWS, 2)).cumsum(axis=0))
    covariances = roots @ roots.mT * (np.eye(2) if kind == "sds" else 1)
    errors = np.sqrt(covariances.diagonal(axis1=1, axis2=2)) if kind == "sds" else covariances
    post = fitted(
        pd.DataFrame(y, np.r_[0, gaps.cumsum()]), with_driver(WALK, scale=[1, 1], correlation=0), rng, errors=errors
    )
    theirs = random_walk(y, gaps, NOISE**2 * covariances, 0.0)
    assert_allclose(likelihood_of(post), theirs.llf, atol=1e-7, rtol=0)
    assert_allclose(post.states()["mean"], theirs.smoothed_state.T, atol=1e-8)
    assert_allclose(post.states()["sd"] ** 2, theirs.smoothed_state_cov.diagonal(), atol=1e-8)


def test_each_stored_path_has_the_likelihood_of_statsmodels_at_its_widths_and_levels():
    rng = rng_for("widths and levels")
    gaps, labels = rng.exponential(size=ROWS - 1), rng.choice(["fair", "good", "poor"], ROWS, p=[0.3, 0.5, 0.2])
    y = rng.normal(0, 0.4, ROWS).cumsum() + 0.5 * rng.standard_cauchy(ROWS)
    model = replace(WALK, outliers=lv.Outliers(0.2, [3, 9]), drift=lv.Normal(0, 1))
    post = fitted(pd.Series(y, np.r_[0, gaps.cumsum()]), model, rng, 10, errors=labels)
    paths = post.record.paths
    assert len(np.unique(paths["width"])) == 3
    for at, width in zip(paths["of_draw"].values, paths["width"].values, strict=True):
        draw = post.record.draws.isel(chain=0, draw=at)
        sds = NOISE * width * draw["error_level"].sel(label=labels).values
        theirs = random_walk(y[:, None], gaps, sds[:, None, None] ** 2, draw["drift"].item())
        assert_allclose(likelihood_of(post)[at], theirs.llf, atol=1e-7, rtol=0)
