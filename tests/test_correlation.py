"""The driver's correlation, from the statement of a model to its forecasts and its files."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import levy_nbdev as lv
from levy_nbdev.forecast.baselines import fit_gaussian

pytestmark = pytest.mark.filterwarnings("ignore::levy_nbdev.core.errors.ConvergenceWarning")
SHORT = dict(draws=200, warmup=200, thin=1, chains=1, seed=0, progress=False)
TINY = dict(draws=6, warmup=10, thin=1, chains=1, seed=0, progress=False)
OLD_FIT, OLD_CHECKPOINT = (Path(__file__).with_name(f"{kind}_v1_columns.nc") for kind in ("fit", "checkpoint"))
JUMPS = lv.CompoundPoisson(rate=0.05, sizes=lv.Gamma(2, 0.1))
TRUTH = lv.Direct(noise=[0.1, 15], driver=lv.NVM(JUMPS, mu=0, diffusion=1, scale=[1, 20], correlation=-0.8))
DATA = TRUTH.simulate(np.arange(400), seed=0).observations.set_axis(["up", "<down>"], axis=1)


@pytest.fixture(scope="module")
def post():
    return lv.fit(DATA, **SHORT)


def fit_with(data=DATA[:30], **driver):
    return lv.fit(data, lv.Direct(driver=lv.NVM(**driver)), **TINY)


def test_the_driver_is_told_from_the_noise(post):
    "The second column's noise is as large as its steps, which hides much of the correlation of the changes."
    table, first = post.summary(), post.prior.model.driver.scale[0]
    for row, truth in ("correlation[up, <down>]", -0.8), ("driver_scale[<down>]", 20 * first):
        assert abs(table.loc[row, "mean"] - truth) < 3.5 * table.loc[row, "sd"] < 0.4 * abs(truth)


def test_a_draws_tail_has_that_draws_scale(post):
    draw, atoms = post.draws.isel(chain=0, draw=0, component=1), post.record.measures
    z, weight = (atoms[name].values[: atoms.n_atoms.item(0)] for name in ("size", "weight"))
    beyond = stats.norm.sf(200, draw.mu.item() * z, draw.driver_scale.item() * np.sqrt(z))
    assert post.nvm_tail(200).values[0, 0, 0, 1] == pytest.approx(weight @ beyond)


def test_forecasts_replicates_and_the_gaussian_baseline_keep_it(post):
    ahead = post.forecast(40).sample(2000, seed=0).values[:, -1]
    assert stats.spearmanr(ahead).statistic == pytest.approx(-0.77, abs=0.1)
    assert post.simulate(seed=0).observations.diff(5).corr("spearman").iloc[0, 1] < -0.5
    assert fit_gaussian(post.record).values["correlation"][0, 1] == pytest.approx(-0.8, abs=0.12)


def test_the_report_tells_it_as_text(post, tmp_path):
    post.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "up and &lt;down&gt; have a correlation of −0." in page and "<down>" not in page


def test_smoothing_and_forecasting_agree_with_the_dense_normal_law():
    "One column fills the other's gap."
    matrix, times = np.array([[1, -1.6], [-1.6, 4]]), np.arange(8.0)
    driver = lv.NVM(lv.NoJumps(), mu=0, diffusion=1, scale=[1, 2], correlation=[[1, -0.8], [-0.8, 1]])
    data = (model := lv.Direct(noise=0.3, initial=0, driver=driver)).simulate(times, seed=0).observations
    data.iloc[3:6, 1] = np.nan
    post, seen = lv.fit(data[:7], model, **TINY), data.notna().to_numpy().ravel() & (np.arange(16) < 14)
    states = np.kron(np.minimum.outer(times, times), matrix)
    gain = states[:, seen] @ np.linalg.inv(states[np.ix_(seen, seen)] + 0.09 * np.eye(seen.sum()))
    mean, covariance = gain @ data.to_numpy().ravel()[seen], states - gain @ states[seen]
    assert_allclose(post.states()["mean"].values.ravel(), mean[:14], atol=1e-9)
    assert_allclose(post.states()["sd"].values.ravel() ** 2, covariance.diagonal()[:14], atol=1e-9)
    expected = stats.multivariate_normal.logpdf(data.iloc[7], mean[14:], covariance[14:, 14:] + 0.09 * np.eye(2))
    assert post.filter().update(7.0, data.iloc[7].to_numpy()) == pytest.approx(expected)


def test_a_jump_seen_in_one_column_is_expected_in_the_other():
    jumps = lv.CompoundPoisson(rate=0.05, sizes=lv.Uniform(99, 101))
    model = lv.Direct(noise=0.01, driver=lv.NVM(jumps, mu=0, diffusion=1e-4, scale=[1, 3], correlation=0.9))
    data = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (20, 2)))
    data.iloc[10:, 0], data.iloc[10:, 1] = data.iloc[10:, 0] + 20, np.nan
    size = lv.fit(data, model, **SHORT).jumps()["size"].loc[10]
    assert_allclose(size, [20, 0.9 * 3 * 20], rtol=0.03)


def test_what_is_stated_is_not_learned():
    learned = {"correlation", "driver_scale"}
    assert learned <= set(fit_with().draws)
    assert not learned & set(fit_with(correlation=0).draws) and not learned & set(fit_with(correlation=0.5).draws)
    assert learned & set(fit_with(scale=[1, 20]).draws) == {"correlation"}
    assert learned & set(fit_with(scale=[lv.Gamma(2, 2), 20], correlation=0).draws) == {"driver_scale"}
    assert fit_with(correlation=lv.Uniform(0.5, 0.6)).draws["correlation"].min() >= 0.5
    assert "correlation" not in fit_with(DATA["up"][:30], correlation=0.5).draws


def test_a_complete_model_can_be_fitted_again(post):
    assert lv.fit(DATA, post.prior.model, **TINY).prior.model == post.prior.model


def test_a_param_may_still_mix_the_components():
    mixing = lv.Param("correlation", lv.Normal(0, 1))
    post = lv.fit(DATA[:30], lv.LinearSDE(A=np.zeros((2, 2)), h=[[1, 0], [mixing, 1]], H=np.eye(2)), **TINY)
    assert post.prior.model.driver.correlation == 0 and post.draws["correlation"].ndim == 2
    assert post.prior.draws["correlation"].std() > 0.5 and len(post.simulate(seed=0).observations) == 30
    with pytest.raises(lv.ModelError, match="cannot have the name 'correlation'"):
        lv.fit(DATA[:30], lv.LinearSDE(A=np.zeros((2, 2)), h=np.eye(2), H=[[1, 0], [mixing, 1]]), **TINY)


def test_two_copies_of_one_column():
    post = lv.fit(pd.concat({"a": DATA["up"][:100], "b": 3 * DATA["up"][:100]}, axis=1), **SHORT)
    assert post.draws["correlation"].mean() > 0.99 and np.isfinite(post.forecast(2).sample(10, seed=0)).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (dict(correlation=1), "between -1 and 1"),
        (dict(correlation=lv.Normal(0, 1)), "between -1 and 1"),
        (dict(correlation="high"), "correlation must be"),
        (dict(correlation=True), "correlation must be"),
        (dict(correlation=[0.1, 0.2]), "square"),
        (dict(correlation=[[1, 0.5], [0.4, 1]]), "symmetric"),
        (dict(correlation=[[1, np.nan], [np.nan, 1]]), "finite"),
        (dict(correlation=np.ones((3, 3))), "positive definite"),
        (dict(correlation=np.eye(2)), "correlation has length 2, but the model has 3"),
        (dict(correlation=-0.5), "3 components cannot all have"),
        (dict(correlation=lv.Uniform(-1, -0.6)), "hardly ever"),
        (dict(scale=[lv.Gamma(1, 1)] * 3), "at least one entry of scale"),
    ],
)
def test_impossible_statements(arguments, message):
    with pytest.raises(lv.ModelError, match=message):
        lv.Direct(noise=1, driver=lv.NVM(JUMPS, mu=0, diffusion=1, **arguments)).simulate([0, 1], columns=3)


def test_a_fit_is_saved_and_goes_on_exactly(tmp_path):
    whole = lv.fit(DATA[:30], **TINY | dict(draws=12))
    lv.fit(DATA[:30], **TINY).save(path := tmp_path / "fit.nc")
    with h5py.File(path) as file:
        assert file.attrs["format_version"] == 3
    xr.testing.assert_identical(lv.load(path).extend(6, progress=False).draws, whole.draws)


def test_an_older_fit_of_two_columns_is_uncorrelated():
    "This file and the next were written before there was a correlation. They must never be rewritten."
    post = lv.load(OLD_FIT)
    assert post.model == lv.Direct(driver=lv.NVM(correlation=0)) and post.prior.model.driver.correlation == 0
    assert_allclose(post.states()["mean"].values[5], [0.37165918561769956, 0.3069256135147036], rtol=1e-8)
    assert post.extend(4, progress=False).draws.keys() == post.draws.keys()
    assert abs(stats.spearmanr(post.forecast(1).sample(3000, seed=0).values[:, 0]).statistic) < 0.5


def test_an_older_checkpoint_goes_on_without_it(tmp_path):
    shutil.copy(OLD_CHECKPOINT, path := tmp_path / "checkpoint.nc")
    post = lv.fit(lv.load(OLD_FIT).data, checkpoint=path, **TINY)
    with h5py.File(OLD_CHECKPOINT) as file:
        n = file["draws/sweeps"][0]
        assert 0 < n < 6 and (post.draws.rate[0, :n] == file["draws/rate"][:n]).all()
    assert post.draws.sizes["draw"] == 6 and "correlation" not in post.draws
