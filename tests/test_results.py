"""Measures, diagnostics and plots of a fit, through the public `Posterior`."""

import io
import re
import subprocess
import sys
import tracemalloc
from dataclasses import replace

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from nbclient import NotebookClient
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter

import levy_nbdev as lv
from levy_nbdev.results.diagnostics import convergence_problem, jump_variance_share, shortfall, summary
from levy_nbdev.results.measures import prior_record

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::levy_nbdev.core.errors.ConvergenceWarning")
plt.switch_backend("agg")

DIMS = ("chain", "draw")
STABLE = lv.TemperedStable(alpha=0.2, beta=0.2, c=0.5)
DRIVER = lv.NVM(STABLE, mu=1, diffusion=0)
Y = lv.Direct(noise=0.1, initial=0, driver=DRIVER).simulate(np.linspace(0, 10, 100), seed=0).observations
PAIR = pd.DataFrame(
    {"US$ per $_^": Y.values, "_b": 1000 * Y.values[::-1]}, pd.date_range("2024-01-01", periods=100, tz="Asia/Tokyo")
)
PAIR.iloc[30:40, 1] = np.nan
RELATIVE = lv.NVM(mu=lv.Relative(lv.Normal(0.5, 2)), sigma2=lv.InverseGamma(3, 2), diffusion=0)
CASES = {
    "direct": (Y, lv.Direct(), {}),
    "langevin": (PAIR["_b"].cumsum(), lv.Langevin(), {"clock": "tick"}),
    "pair": (PAIR, lv.Direct(), {}),
    "student": (Y.iloc[:12], lv.Direct(noise=lv.Relative(0.1), initial=0, driver=RELATIVE), {}),
    "known": (Y, lv.Direct(noise=0.1, driver=lv.NVM(STABLE, diffusion=0)), {}),
    "fixed": (Y, lv.Direct(noise=0.1, driver=DRIVER), {}),
    "one draw": (Y, lv.Direct(), {"draws": 1, "chains": 1}),
}


@pytest.fixture(scope="module")
def fits():
    class Fits(dict):
        def __missing__(self, name):
            data, model, options = CASES[name]
            small = dict(draws=200, warmup=200, thin=1, chains=2, seed=0, progress=False)
            return self.setdefault(name, lv.fit(data, model, **small | options))

    return Fits()


def atoms_of(record, chain, draw):
    counts = record.measures.n_atoms.values
    end = counts.cumsum().reshape(counts.shape)[chain, draw]
    return (record.measures[name].values[end - counts[chain, draw] : end] for name in ("size", "weight"))


def test_each_component_has_its_own_mixture(fits):
    post, x = fits["pair"], np.array([-900, -1, 0, 2, 700])
    tail, density = post.nvm_tail(x), post.nvm_density(x)
    assert tail.dims == (*DIMS, "point", "component") and post.subordinator_tail(1).dims == (*DIMS, "point")
    for chain, draw in (0, 0), (1, 77), (1, 199):
        z, weight = atoms_of(post.record, chain, draw)
        for name in PAIR:
            scale = post.draws.driver_scale.sel(at := dict(chain=chain, draw=draw, component=name)).item()
            law, column = stats.norm(post.draws.mu.sel(at).item() * z, scale * np.sqrt(z)), x[:, None]
            assert_allclose(tail.sel(at), np.where(column < 0, law.cdf(column), law.sf(column)) @ weight, atol=1e-200)
            assert_allclose(density.sel(at), law.pdf(column) @ weight, atol=1e-200)
    for name, size in zip(PAIR, post.settings["large_jump"], strict=True):
        both = post.nvm_tail([-2 * size, 2 * size]).sel(component=name).sum("point")
        assert_allclose(post.summary().loc[f"very_large_jump_rate[{name}]", "mean"], both.mean())


@pytest.mark.parametrize("case", ["direct", "student", "pair"])
@pytest.mark.parametrize("method", ["nvm_tail", "nvm_density"])
def test_rao_blackwell_keeps_the_mean(fits, case, method):
    for source in fits[case], fits[case].prior:
        raw, averaged = (getattr(source, method)([-1, 0.3, 2], rao_blackwell=flag) for flag in (False, True))
        difference, n = raw - averaged, raw.sizes["chain"] * raw.sizes["draw"]
        assert (abs(difference.mean(DIMS)) < 5 * difference.std(DIMS) / np.sqrt(n)).all()


def test_a_known_subordinator_matches_quadrature(fits):
    x = np.array([-3, -0.01, 0.001, 1, 20])
    assert_allclose(fits["fixed"].nvm_tail(x)[1, 5], DRIVER.tail(x), rtol=1e-3)
    assert_allclose(fits["known"].subordinator_tail([0.1, 5])[1, 5], STABLE.tail(np.array([0.1, 5])))
    driver = replace(DRIVER, mu=fits["known"].draws.mu[1, 5].item())
    assert_allclose(fits["known"].nvm_tail(x)[1, 5], driver.tail(x), rtol=5e-3, atol=1e-8)
    assert_allclose(fits["known"].nvm_density(x)[1, 5], driver.density(x), rtol=5e-3, atol=1e-8)
    assert list(fits["fixed"].summary().index) == ["n_jumps"]


def test_memory_is_about_that_of_the_result(fits):
    prior = fits["direct"].prior
    tracemalloc.start()
    tail = prior.nvm_tail(np.linspace(-5, 5, 200))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * tail.nbytes


def test_the_prior_draws_follow_the_prior(fits):
    draws = fits["student"].prior.draws.squeeze()
    assert set(draws) == set(fits["student"].draws)
    assert stats.kstest(draws.sigma2, stats.invgamma(3, scale=2).cdf).pvalue > 1e-4
    assert stats.kstest((draws.mu - 0.5) / np.sqrt(draws.sigma2), stats.norm(0, 2).cdf).pvalue > 1e-4
    assert_allclose(draws.noise, 0.1 * np.sqrt(draws.sigma2))
    prior = fits["pair"].prior
    assert stats.kstest(prior.draws.noise.sel(component="_b")[0], prior.model.noise[1].cdf).pvalue > 1e-4


def test_very_heavy_priors_give_finite_results(fits):
    record = fits["direct"].record
    subordinator = replace(record.prior.driver.subordinator, base=lv.InverseGamma(0.002, 1))
    heavy = prior_record(
        replace(record, prior=replace(record.prior, driver=replace(record.prior.driver, subordinator=subordinator)))
    )
    assert heavy.measures["size"].max() > 1e300
    share = jump_variance_share(heavy)
    assert share.min() >= 0 and share.max() == 1
    assert np.isfinite(summary(heavy)[["mean", "sd"]]).all(axis=None)


@pytest.mark.parametrize("bad", [[], [[1, 2]], np.nan, "large", None])
def test_bad_points_are_named(fits, bad):
    with pytest.raises(lv.DataError, match="x must be"):
        fits["direct"].nvm_tail(bad)


def test_summary(fits):
    table = fits["pair"].summary(0.5)
    assert list(table) == ["mean", "sd", "lower", "upper", "ess_bulk", "ess_tail", "r_hat"]
    assert_allclose(table.loc["noise[_b]", "lower"], fits["pair"].draws.noise.sel(component="_b").quantile(0.25))
    assert table.attrs["per"] == "day" and "per day" in table.attrs["legend"]["large_jump_rate"]
    assert "jump_variance_share[_b]" in table.index and "jump_variance_share" not in fits["student"].summary().index
    with pytest.raises(lv.ModelError, match="prob"):
        fits["pair"].summary(90)


def with_chains(record, **arrays):
    "A record whose only varying rows are `arrays`, of one shape."
    draws = xr.Dataset({name: (DIMS, x) for name, x in arrays.items()})
    return replace(record, draws=draws, settings=record.settings | {"thin": 3})


def test_convergence_checks(fits):
    record, rng = fits["fixed"].record, np.random.default_rng(0)
    white = rng.standard_normal((4, 1000))
    good = with_chains(record, theta=white, n_jumps=rng.poisson(0.02, white.shape), rate=0 * white)
    assert convergence_problem(good) is None and shortfall(good) <= 1 and "rate" not in summary(good).index

    slow = with_chains(record, theta=lfilter([1], [1, -0.95], white), noise=white)
    worst = summary(slow).loc["theta", ["ess_bulk", "ess_tail"]].min()
    message = convergence_problem(slow)
    assert shortfall(slow) == pytest.approx(520 / worst)
    assert "theta" in message and "noise" not in message and "can be used" not in message and "\n" not in message
    assert int(re.search(r"thin=(\d+)", message)[1]) == np.ceil(3 * 800 / worst)

    short = with_chains(record, theta=white[:2, :150])
    assert (
        shortfall(short) <= 1 and "draws=800" in convergence_problem(short) and "thin" not in convergence_problem(short)
    )
    for stuck in white[:1] + np.linspace(0, 3, 1000), np.arange(4)[:, None] + np.zeros((4, 1000)):
        assert "theta" in convergence_problem(with_chains(record, theta=stuck))
        assert 1 < shortfall(with_chains(record, theta=stuck)) < np.inf
    for shape in (1, 1), (4, 3), (50, 5), (1, 9):
        few = with_chains(record, theta=rng.standard_normal(shape))
        assert "too few" in convergence_problem(few) and shortfall(few) <= 1 and len(summary(few))


@pytest.mark.parametrize("case", CASES)
def test_everything_draws_and_prints(fits, case):
    post, before = fits[case], dict(plt.rcParams)
    figure = post.plot()
    figure.savefig(io.BytesIO(), dpi=30)
    assert sum(not ax.has_data() for ax in figure.axes) == (case == "one draw")  # which has no density to show
    panels = ["states", "jumps", "measure", "subordinator", "parameters", "traces", "predictive"]
    figure, axes = plt.subplots(len(panels))
    for name, ax in zip(panels, axes, strict=True):
        assert getattr(post, f"plot_{name}")(ax=ax) is ax and ax.get_title("left")
    figure.savefig(io.BytesIO(), dpi=30)
    assert len(plt.get_fignums()) == 2 and dict(plt.rcParams) == before
    plt.close("all")
    assert "n_jumps" in repr(post) and "<table" in post._repr_html_()


def test_panels_show_what_was_asked_for(fits):
    post = fits["pair"]
    ax = post.plot_states(state="level[_b]")
    assert ax.get_ylabel() == "_b" and "Asia/Tokyo" in ax.get_xlabel()
    assert_allclose(ax.lines[0].get_ydata(), PAIR["_b"])
    assert_allclose(ax.lines[1].get_ydata(), post.states()["mean"].sel(state="level[_b]"))
    curve = post.plot_measure(component="_b").lines[3]
    assert_allclose(curve.get_ydata(), post.nvm_tail(curve.get_xdata()).sel(component="_b").mean(DIMS), atol=1e-299)
    with pytest.raises(lv.ModelError, match="component must be one of"):
        post.plot_jumps(component="c")
    plt.close("all")


def test_replicates_have_the_datas_form_and_one_draws_parameters(fits):
    post = fits["pair"]
    new = post.simulate(seed=1)
    pd.testing.assert_frame_equal(new.observations.isna(), PAIR.isna())
    pd.testing.assert_frame_equal(new.observations, post.simulate(seed=1).observations)
    chain, draw = np.argwhere(post.draws.rate.values == new.parameters["rate"])[0]
    for name in "mu", "noise", "diffusion":
        assert_allclose(new.parameters[name], post.draws[name][chain, draw])
    assert_allclose(new.measure, list(atoms_of(post.record, chain, draw)))
    assert fits["langevin"].simulate(0).parameters["theta"] in fits["langevin"].draws.theta
    assert post.prior.simulate(0).parameters["rate"] in post.prior.draws.rate


def test_results_are_copies_and_names_are_escaped(fits):
    post = fits["direct"]
    post.states()["mean"].values[:] = 0
    post.draws.rate.values[:] = 0
    assert post.states()["mean"].any() and post.draws.rate.all()
    observations = replace(post.record.observations, data=Y.rename("<script>"))
    assert "<script>" not in lv.Posterior(replace(post.record, observations=observations))._repr_html_()


def test_a_notebook_shows_the_overview_once(fits, tmp_path):
    fits["fixed"].save(tmp_path / "fit.nc")
    cells = [
        "import levy_nbdev as lv; post = lv.load('fit.nc')",
        "post.plot()",
        "figure = post.plot()",
        "post.plot_jumps()",
    ]
    book = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell) for cell in ["%matplotlib inline", *cells]])
    NotebookClient(book, resources={"metadata": {"path": tmp_path}}).execute()
    assert [sum("image/png" in out.get("data", {}) for out in cell.outputs) for cell in book.cells[2:]] == [1, 1, 1]


def test_fitting_does_not_import_pyplot():
    code = "import sys, levy_nbdev as lv; lv.fit; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
