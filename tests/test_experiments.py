"""The tools for comparing a fit with the truth, and the benchmark's parametric baseline."""

import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import levy_nbdev as lv

pytestmark = pytest.mark.filterwarnings("ignore:the chains are too short")

X = np.array([-2, -1, 1, 2.0])
STEPS = pd.Series([0, 1.5, 1.5, 0.3, 3.3, 13.3], [0, 1, 2, 3, 4, 5.0])  # changes of 1.5, 0, -1.2, 3 and 10
BINS = dict(window=(1, 3), bins=2)
SHORT = dict(chains=2, draws=50, warmup=50, thin=1, seed=0, progress=False)
DRIVER = lv.NVM(lv.CompoundPoisson(rate=0.5, sizes=lv.Gamma(4, 1)), mu=0.5, diffusion=0)
RUN = lv.Direct(noise=0.1, driver=DRIVER).simulate(np.arange(30.0), seed=0)


@pytest.fixture(scope="module")
def post():
    return lv.fit(RUN.observations, **SHORT)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_total_variation_scores_each_draw(post):
    draws = post.nvm_density(X)
    errors = lv.total_variation(X, draws, DRIVER.density(X))
    gap = np.abs(draws.values[1, 7] - DRIVER.density(X))
    assert errors.shape == (2, 50)
    assert_allclose(errors[1, 7], np.trapezoid(gap[:2], X[:2]) + np.trapezoid(gap[2:], X[2:]))
    assert_allclose(lv.total_variation(X, 3, 1, cumulative=True), [0, 2, 2, 4])


@pytest.mark.parametrize(
    "arguments, message",
    [
        (([1], 0, 0), "x must be a flat sequence"),
        (([-1, 1], 0, 0), "two points on one side"),
        ((X[::-1], 0, 0), "x must increase"),
        ((X, [1, np.nan, 1, 1], 0), "estimate must be finite"),
        ((X, 0, DRIVER.density), "truth must hold real numbers"),
        ((X, [[1, 2], [1]], 0), "rows differ in length"),
        ((X, np.ones((2, 4)), np.ones((3, 4))), "does not match"),
    ],
)
def test_total_variation_refuses(arguments, message):
    with pytest.raises(lv.DataError, match=message):
        lv.total_variation(*arguments)


def test_projection_counts_each_change_in_its_bin():
    x = [-2.5, -1.5, 0, 0.5, 1, 1.5, 3, 10]
    assert_allclose(lv.projection_density(STEPS, x, **BINS), np.array([0, 1, 0, 0, 1, 1, 1, 0]) / 5)
    regularised = np.array([0, (1.2 / 1.5) ** 2, 0, 0, 1.5**2, 1, 1, 0]) / 5
    assert_allclose(lv.projection_density(STEPS, x, regularised=True, **BINS), regularised)
    assert_allclose(lv.projection_density(STEPS, 1.5, window=(1, 3), bins=[1, 4]), [0.2, 0.4])


def test_projection_follows_time_units_and_missing_values():
    dated = STEPS.set_axis(pd.date_range("2024-01-01", periods=6))
    assert_allclose(lv.projection_density(dated, 1.5, time_unit="1h", **BINS), 1 / 120)
    assert_allclose(lv.projection_density(STEPS.to_numpy(), 1.5, times=2 * STEPS.index, **BINS), 1 / 10)
    assert_allclose(lv.projection_density(STEPS.mask(STEPS.index.isin([2, 5])), -1.5, **BINS), 1 / 4)
    with pytest.raises(lv.ModelError, match="time_unit"):
        lv.projection_density(dated, X, **BINS)
    with pytest.raises(lv.DataError, match="one column"):
        lv.projection_density(pd.DataFrame({"a": STEPS, "b": STEPS}), X, **BINS)


@pytest.mark.parametrize(
    "name, value", [("window", 3), ("window", (3, 1)), ("bins", 2.5), ("bins", []), ("regularised", "no")]
)
def test_projection_refuses(name, value):
    with pytest.raises(lv.ModelError, match=name):
        lv.projection_density(STEPS, X, **BINS | {name: value})


def test_autocorrelation_ignores_labels_order_and_units():
    values = np.random.default_rng(0).normal(size=(2, 500, 4))
    labelled = xr.DataArray(1e-200 * values, {"point": X}, ["chain", "draw", "point"]).transpose()
    expected = lv.functional_autocorrelation(values, X)
    assert_allclose(lv.functional_autocorrelation(labelled).correlation, expected.correlation, atol=1e-12)
    alternating = (-1.0) ** np.arange(100)[:, None] * np.ones(4)
    assert lv.functional_autocorrelation(alternating, X).integrated_time == 0.5


@pytest.mark.parametrize(
    "arguments, message",
    [
        ((np.ones((20, 4)),), "x is needed"),
        ((np.ones((20, 3)), X), "to match x"),
        ((np.eye(4), X), "at least 8"),
        ((xr.DataArray(np.ones((20, 4, 2)), {"point": X}, ["draw", "point", "component"]),), "pick a component"),
    ],
)
def test_autocorrelation_refuses(arguments, message):
    with pytest.raises(lv.DataError, match=message):
        lv.functional_autocorrelation(*arguments)


@pytest.mark.parametrize("index", [pd.date_range("2024-01-01", periods=30), pd.to_timedelta(np.arange(30), "s")])
def test_recovery_draws_every_kind_of_panel(index):
    post = lv.fit(RUN.observations.set_axis(index), **SHORT)
    state = post.states().state.item()
    truths = {"nvm_density": DRIVER.density, "subordinator_tail": DRIVER.subordinator.tail, "mu": 0.5}
    panels = lv.plot_recovery(post, truths | {state: RUN.states.iloc[:, 0]}, x=X, z=[1, 10, 100])
    panels["mu"].figure.canvas.draw()
    assert [ax.get_xscale() for ax in panels.values()] == ["linear", "log", "linear", "linear"]
    assert_allclose(panels[state].lines[0].get_ydata(), post.states()["mean"].values[:, 0])
    assert panels["mu"].lines[0].get_xdata()[0] == 0.5


@pytest.mark.parametrize(
    "truths, options, message",
    [
        (["mu"], {}, "truths must map"),
        ({"mu": 1, "nvm_tail": 1}, {"x": X}, "must be a function"),
        ({"nvm_tail": np.sum}, {"x": X}, "a value for each of the 4 sizes"),
        ({"mu": "one"}, {}, "must be a finite number"),
        ({"mu": 1}, {"ax": "left"}, "ax must be"),
    ],
)
def test_recovery_refuses_before_it_draws(post, truths, options, message):
    with pytest.raises((lv.ModelError, lv.DataError), match=message):
        lv.plot_recovery(post, truths, **options)
    assert not plt.get_fignums()


def test_the_nig_baseline_recovers_a_nig_process():
    nig = runpy.run_path(str(Path(__file__).parent.parent / "benchmarks" / "nig.py"))
    beta, gamma, delta = 0.5, 1.2, 0.3
    law = stats.norminvgauss(np.hypot(beta, gamma) * delta, beta * delta, scale=delta)
    assert_allclose(nig["log_density"](X, beta, gamma, delta), law.logpdf(X))
    assert_allclose(nig["fit"](law.rvs(20_000, random_state=0)), [beta, gamma, delta], rtol=0.1)
    same = lv.NVM(lv.TemperedStable(alpha=0.5, beta=gamma**2 / 2, c=delta / np.sqrt(2 * np.pi)), mu=beta)
    assert_allclose(nig["levy_density"](X, beta, gamma, delta), same.density(X), rtol=1e-6)
