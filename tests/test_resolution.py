"""The resolution and the table of sensitivities, as a user meets them."""

import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import levy_nbdev as lv

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::levy_nbdev.core.errors.ConvergenceWarning")
QUICK = dict(draws=200, warmup=200, thin=1, chains=2, seed=0, progress=False)
DRIVER = lv.NVM(lv.CompoundPoisson(rate=0.1, sizes=lv.Gamma(4, 0.1)), mu=0, diffusion=1)
Y = lv.Direct(noise=1, initial=0, driver=DRIVER).simulate(np.arange(200), seed=0).observations
CONJUGATE = lv.NVM(mu=lv.Relative(lv.Normal(0, 1)), sigma2=lv.InverseGamma(3, 2))
LEARNED_BASE = lv.NVM(lv.IGSDP(base=lv.Gamma(1, lv.LogNormal(-3, 1))), mu=lv.Uniform(-1, 1))
CASES = {
    "default": (Y, lv.Direct()),
    "two columns": (pd.DataFrame({"a": Y, "b": 100 * Y.values[::-1]}), lv.Direct()),
    "known": (Y, lv.Direct(noise=1, driver=DRIVER)),
    "no jumps": (Y, lv.Direct(driver=lv.NVM(lv.NoJumps()))),
    "conjugate": (Y, lv.Direct(noise=lv.Relative(lv.Gamma(2, 2)), driver=CONJUGATE)),
    "learned base": (Y, lv.OrnsteinUhlenbeck(driver=LEARNED_BASE)),
    "gamma process": (Y, lv.Langevin(driver=lv.NVM(lv.GammaProcess()))),
    "every part": (Y, lv.Direct(volatility=lv.Volatility(), outliers=lv.Outliers(), drift=True, season=lv.Season(9))),
}


@cache
def fitted(case):
    return lv.fit(*CASES[case], **QUICK)


def test_the_resolution_follows_the_units_and_the_noise():
    size = fitted("default").resolution
    assert isinstance(size, float)
    assert lv.fit(1e3 * Y, **QUICK).resolution == pytest.approx(1e3 * size, rel=0.1)
    assert lv.fit(Y + np.random.default_rng(0).normal(0, 5, len(Y)), **QUICK).resolution > 1.5 * size


def test_planted_jumps_of_that_size_are_detected_half_the_time_where_noise_alone_hides_them():
    driver = lv.NVM(lv.CompoundPoisson(rate=0.2, sizes=lv.Gamma(2, 0.05)), mu=0, diffusion=0)
    model, rng, rows = lv.Direct(noise=1, initial=0, driver=driver), np.random.default_rng(0), np.arange(10, 3000, 25)
    series, options = model.simulate(np.arange(3000), seed=0).observations, QUICK | dict(chains=1, draws=100)
    size, planted = lv.fit(series, model, **options).resolution, np.zeros(3000)
    planted[rows] = size * rng.choice([-1, 1], len(rows))
    found = lv.fit(series + planted.cumsum(), model, **options).jumps(size / 2).probability.to_numpy()[rows - 1]
    assert 0.3 < np.mean(found > 0.5) < 0.7, (size, np.mean(found > 0.5))


def test_each_component_has_its_own():
    sizes = fitted("two columns").resolution
    assert 60 < sizes.sel(component="b") / sizes.sel(component="a") < 160


def test_a_curve_below_it_warns_once():
    post, known = lv.Posterior(fitted("default").record), fitted("known")
    with warnings.catch_warnings(action="error"):
        post.nvm_tail([-1.01 * post.resolution, 2 * post.resolution])
        post.prior.nvm_tail(0.01)
        known.nvm_tail(0.01)
    with pytest.warns(lv.ResolutionWarning, match=f"{post.resolution:.3g}") as seen:
        post.nvm_density([5 * post.resolution, -post.resolution / 2])
        post.nvm_tail(0.01)
    assert [Path(each.filename).name for each in seen] == [Path(__file__).name]


def test_the_summary_the_plots_and_the_report_give_it(tmp_path):
    post = fitted("default")
    table, size = post.summary(), post.resolution
    assert table.attrs["resolution"] == [size] and f"±{size:.3g}" in str(post)
    assert table.loc["resolved_variance_share", "mean"] < table.loc["jump_variance_share", "mean"]
    (strip,) = post.plot_measure(Figure().subplots()).patches
    assert_allclose([strip.get_x(), strip.get_width()], [-size, 2 * size])
    post.report(tmp_path / "report.html")
    assert f"The resolution is ±{size:.3g}" in (tmp_path / "report.html").read_text()


def test_a_model_without_jumps_resolves_none():
    post = fitted("no jumps")
    assert post.resolution == np.inf and "resolution" not in str(post)


@pytest.mark.parametrize("case", CASES)
def test_every_row_gets_a_verdict(case):
    table = fitted(case).sensitivity()
    assert list(table.index) == list(fitted(case).summary().index)
    assert set(table.verdict) <= {"data", "prior", "conflict"} and np.isfinite(table[["shift", "pull"]]).all(axis=None)


@pytest.mark.parametrize(
    ("prior", "verdict"),
    [(lv.LogNormal(0, 2), "data"), (lv.LogNormal(0, 0.02), "prior"), (lv.LogNormal(-1.5, 0.2), "conflict")],
)
def test_a_stated_prior_is_judged(prior, verdict):
    row = lv.fit(Y, replace(CASES["known"][1], noise=prior), **QUICK | dict(thin=3)).sensitivity().loc["noise"]
    assert (row.verdict, row.leans_on) == (verdict, "noise")


@pytest.mark.parametrize("name", ["fit_v1.nc", "fit_v2.nc", "fit_v2_sensors.nc"])
def test_a_stored_fit_has_both_and_keeps_its_priors(name):
    post = lv.load(Path(__file__).with_name(name))
    assert np.all(np.asarray(post.resolution) > 0) and len(post.sensitivity()) == len(post.summary())
    assert post.extend(3, progress=False).prior.model == post.prior.model
