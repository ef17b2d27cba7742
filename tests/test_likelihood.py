"""The likelihood, the filter and the smoother, against a dense Gaussian and against statsmodels."""

from dataclasses import replace

import dense
import numpy as np
import pandas as pd
import pytest
from designs import DESIGNS, EVERY
from joint import holding, joins, rng_for
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import expm
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

import levy_nbdev as lv
from levy_nbdev.results.retrace import smooth


def dense_marginal(design, draw, y):
    "The dense log likelihood, with μ and σ² integrated out wherever the model allows it."
    model, driver, can = design.model, design.model.driver, not design.long.any()
    absolute = isinstance(driver.mu, lv.Normal) or isinstance(model.initial, lv.Normal)
    conjugate = isinstance(driver.sigma2, lv.InverseGamma) and isinstance(model.noise, lv.Relative) and not absolute
    student = can and conjugate and not design.colours and (model.volatility is None or model.volatility.leverage == 0)
    draw = replace(draw, values=draw.values | ({"sigma2": np.ones(1)} if student else {}))
    (mean,), (root,), *_ = law = dense.data_law(design, draw)
    y = dense.without_feedback(design, law, y[None])[0]
    if can and isinstance(dense.plain(driver.mu), lv.Normal):
        p = dense.parameters(design, draw)
        centre, sd = (x + 0 * p["mu"] for x in dense.normal_parts(driver.mu, np.sqrt(p["sigma2"])))
        names = dense.names_of("mu", sd.size)
        mean, *moved = (
            dense.data_law(design, replace(draw, values=draw.values | dict(zip(names, mu.T, strict=True))))[0][0]
            for mu in (centre, *(centre + sd * unit for unit in np.eye(sd.size)))
        )
        root = np.column_stack([root, *(moved - mean)])
    if student:
        shape, scale = driver.sigma2.shape, driver.sigma2.scale
        return stats.multivariate_t.logpdf(y[design.seen], mean, root @ root.T * scale / shape, 2 * shape)
    return stats.multivariate_normal.logpdf(y[design.seen], mean, root @ root.T)


@pytest.mark.parametrize("name", EVERY)
def test_the_full_pass_and_every_join_equal_the_dense_likelihood(name):
    design, rng = EVERY[name], rng_for("dense", name)
    draws = dense.draw_prior(design, 3, rng)
    for r, y in enumerate(dense.draw_data(design, dense.data_law(design, draws), rng)):
        chain, expected = holding(design, draws[[r]], y).chain, dense_marginal(design, draws[[r]], y)
        assert_allclose(chain.state[0].log_likelihood, expected, atol=1e-7, rtol=0)
        assert_allclose(joins(chain)[0], expected, atol=1e-7, rtol=0)


def by_statsmodels(design, draw, y):
    "Its smoother, given the jumps. The Brownian integrals come from Van Loan's block exponential."
    p = {name: x[0] for name, x in dense.parameters(design, draw).items()}
    A, h, d, (n, m) = p["A"], p["h"], len(p["A"]), y.shape
    transition, intercept, covariance = np.zeros((d, d, n)), np.zeros((d, n)), np.zeros((d, d, n))
    drift, spread = h @ p["mu"], h * p["scale"] ** 2 @ h.T
    for i, gap in enumerate(design.gaps[1:]):
        block = expm(gap * np.block([[-A, spread], [0 * A, A.T]]))
        transition[..., i] = block[d:, d:].T
        covariance[..., i] = p["diffusion"] * transition[..., i] @ block[:d, d:]
        intercept[:, i] = p["diffusion"] * expm(gap * np.block([[A, drift[:, None]], [np.zeros(d + 1)]]))[:d, d]
        intercept[:, i] += p["level"] - transition[..., i] @ p["level"]
        here = draw.step[0] == i + 1
        for z, age in zip(draw.sizes[0, here], draw.age[0, here], strict=True):
            intercept[:, i] += z * expm(A * age) @ drift
            covariance[..., i] += z * expm(A * age) @ spread @ expm(A * age).T
    smoother = KalmanSmoother(m, d, tolerance=0)
    smoother.bind(np.ascontiguousarray(y))
    smoother["design"], smoother["obs_cov"] = p["H"], dense.noise_covariance(design, draw)[0, :m, :m]
    smoother["transition"], smoother["state_intercept"] = transition, intercept
    smoother["selection"], smoother["state_cov"] = np.eye(d), covariance
    smoother.initialize_known(p["initial"], np.diag(p["initial_sd"] ** 2))
    return smoother.smooth()


def longer(name, rng, **changes):
    "A design's model with μ and σ² fixed, on 40 irregular rows with ties and missing values."
    model, m = replace(DESIGNS[name].model, **changes), DESIGNS[name].seen.shape[1]
    times = np.cumsum(rng.exponential(0.4, 40) * (rng.random(40) > 0.1))
    return dense.Design(
        dense.with_driver(model, mu=0.6, sigma2=1.7), times, rng.random((40, m)) > 0.15, np.zeros(40, bool)
    )


SYSTEMS = {
    name: (name, {}) for name in ("direct", "ornstein-uhlenbeck", "langevin", "oscillator", "two sensors", "plane")
}
SYSTEMS["critically damped"] = ("oscillator", dict(A=[[0, 1], [-4, -4]]))


@pytest.mark.parametrize("system", SYSTEMS)
def test_filter_and_smoother_equal_those_of_statsmodels(system):
    rng = rng_for("statsmodels", system)
    design = longer(SYSTEMS[system][0], rng, **SYSTEMS[system][1])
    draw = dense.draw_prior(design, 1, rng)
    y = np.where(design.seen, rng.normal(0, 0.5, design.seen.shape).cumsum(axis=0), np.nan)
    chain, theirs = holding(design, draw, y).chain, by_statsmodels(design, draw, y)
    assert_allclose(chain.state[0].log_likelihood, theirs.llf, atol=1e-7, rtol=0)

    joined, beliefs = joins(chain)
    assert_allclose(joined, theirs.llf, atol=1e-7, rtol=0)
    filtered = [belief.centre @ np.r_[chain.derived[0].mu_mean, 1] + chain.parameters[0].offset for belief in beliefs]
    assert_allclose(filtered, theirs.filtered_state.T, atol=1e-8)
    assert_allclose([b.vectors.T * b.diag @ b.vectors for b in beliefs], theirs.filtered_state_cov.T, atol=1e-8)

    means, variances = np.zeros((2, *theirs.smoothed_state.T.shape))
    smooth(chain, means, variances)
    assert_allclose(means, theirs.smoothed_state.T, atol=1e-8)
    assert_allclose(variances, theirs.smoothed_state_cov.diagonal(), atol=1e-8)


@pytest.mark.filterwarnings("ignore::levy_nbdev.ConvergenceWarning")
def test_a_fit_without_jumps_is_the_gaussian_smoother():
    rng, never = rng_for("no jumps"), lv.CompoundPoisson(rate=1e-12, sizes=lv.Uniform(1, 2))
    driver = lv.NVM(never, diffusion=0.8)
    design = longer("langevin", rng, theta=-0.7, noise=0.2, initial=lv.Normal(1, 2), driver=driver)
    draw = dense.draw_prior(design, 1, rng)
    y = dense.draw_data(design, dense.data_law(design, draw), rng)[0]
    post = lv.fit(pd.Series(y[:, 0], design.times), design.model, draws=10, chains=1, seed=rng, progress=False)
    states, theirs = post.states(), by_statsmodels(design, draw, y)
    assert_allclose(states["mean"], theirs.smoothed_state.T, atol=1e-8)
    assert_allclose(states["sd"] ** 2, theirs.smoothed_state_cov.diagonal(), atol=1e-8)
