"""Coloured noise, from stating it to forecasting with it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

import levy_nbdev as lv
from levy_nbdev.choosing.auto import Search
from levy_nbdev.cli.commands import app
from levy_nbdev.core.observations import prepare
from levy_nbdev.core.values import from_data, to_data

pytestmark = pytest.mark.filterwarnings("ignore::levy_nbdev.ConvergenceWarning")

STILL = lv.NVM(lv.NoJumps(), mu=0, diffusion=0)
SHORT = dict(chains=2, draws=200, warmup=200, thin=1, seed=0, progress=False)
RED = lv.RedNoise(sd=1.5, timescale=6)


@pytest.fixture(scope="module")
def station():
    "A trend of 0.02 a day in flicker noise, with a step of 12 and a gap."
    truth = lv.Direct(noise=1, driver=STILL, drift=0.02, coloured_noise=lv.FlickerNoise(sd=0.7))
    y = truth.simulate(pd.date_range("2020", periods=600), 0, time_unit="1D").observations
    y = (y + 12 * (np.arange(600) >= 400)).drop(y.index[100:130])
    return lv.fit(y, lv.Direct(drift=True, coloured_noise=lv.FlickerNoise()), time_unit="1D", **SHORT)


def test_the_trend_the_step_and_both_noises_are_found(station):
    summary = station.summary()
    for name, truth in {"trend": 0.02, "noise": 1, "flicker_sd": 0.7}.items():
        assert abs(summary.loc[name, "mean"] - truth) < 3.5 * summary.loc[name, "sd"] < truth
    assert list(station.events().query("probability > 0.5").index) == [pd.Timestamp("2020") + pd.Timedelta("400D")]
    assert "flicker noise" in repr(station) and "flicker_sd" in station.prior.draws


def test_the_noise_is_a_component_and_no_state(station):
    parts = station.components()["mean"].to_pandas()
    np.testing.assert_allclose(parts.sum(axis=1), station.data)
    assert parts["coloured_noise"].std() > 0.5 and list(station.states()["state"]) == ["level"]
    signal = parts.drop(columns=["noise", "coloured_noise"]).sum(axis=1)
    np.testing.assert_allclose(station.states()["mean"].squeeze(), signal, atol=1e-6)


def test_a_saved_fit_goes_on_and_reports(station, tmp_path):
    station.save(tmp_path / "fit.nc")
    loaded = lv.load(tmp_path / "fit.nc")
    assert loaded.model == station.model and loaded.forecast(3, seed=0).mean.equals(station.forecast(3, seed=0).mean)
    assert loaded.extend(10, progress=False).draws.sizes["draw"] == 210
    assert loaded.simulate(seed=0).observations.index.equals(station.data.index)
    loaded.report(tmp_path / "report.html")
    assert "coloured noise" in (tmp_path / "report.html").read_text()


def test_a_checkpoint_resumes_to_the_same_draws(tmp_path):
    y = lv.Direct(noise=0.5, driver=STILL, coloured_noise=RED).simulate(np.arange(80.0), 0).observations
    model = lv.Direct(coloured_noise=lv.RedNoise())
    first, again = (lv.fit(y, model, checkpoint=tmp_path / "run.nc", **SHORT) for _ in range(2))
    assert first.draws.equals(again.draws) and first.draws.equals(lv.fit(y, model, **SHORT).draws)


def test_the_filter_gives_the_exact_density_of_two_columns():
    times, noise = np.r_[0, np.random.default_rng(0).exponential(1, 29).cumsum()], replace(RED, sd=[1.5, 0.4])
    driver = replace(STILL, diffusion=0.1, scale=[1, 1], correlation=0)
    model = lv.Direct(noise=0.5, initial=lv.Normal(0, 2), driver=driver, coloured_noise=noise)
    y = model.simulate(times, 0).observations
    post = lv.fit(y.iloc[:20], model, **SHORT)

    def exact(n):
        t = times[:n]
        walk = 4 + 0.1 * np.minimum.outer(t, t) + 0.25 * np.eye(n)
        laws = [stats.multivariate_normal(cov=walk + sd**2 * np.exp(-abs(t[:, None] - t) / 6)) for sd in noise.sd]
        return sum(law.logpdf(column) for law, column in zip(laws, y.iloc[:n].to_numpy().T, strict=True))

    assert post.filter(100, seed=0).update_many(y.iloc[20:]).sum() == pytest.approx(exact(30) - exact(20))


def test_each_column_learns_its_own_size():
    truth = lv.Direct(noise=0.2, driver=STILL, coloured_noise=replace(RED, sd=[3, 0.5]))
    post = lv.fit(truth.simulate(np.arange(300.0), 0).observations, lv.Direct(coloured_noise=lv.RedNoise()), **SHORT)
    np.testing.assert_allclose(post.draws["red_sd"].median(["chain", "draw"]), [3, 0.5], rtol=0.35)


def test_the_backtest_and_its_gaussian_baseline_use_the_noise():
    y = lv.Direct(noise=0.3, driver=STILL, coloured_noise=RED).simulate(np.arange(500.0), 0).observations
    post = lv.fit(y.iloc[:300], lv.Direct(coloured_noise=lv.RedNoise()), **SHORT)
    errors = lv.backtest(post, y.iloc[300:], horizons=[20], seed=0)["mse"].droplevel("horizon") ** 0.5
    assert errors["levy"] < 0.85 * errors["no_change"]  # in theory 0.72, as the noise fades
    assert errors["gaussian"] < 0.9 * errors["no_change"]  # a walk alone would give about 1


@pytest.mark.parametrize("noise", [None, lv.FlickerNoise(sd=1)])
def test_auto_takes_flicker_noise_only_where_there_is_some(noise):
    truth = lv.Direct(noise=0.7, driver=replace(STILL, diffusion=0 if noise else 0.2), drift=0.05, coloured_noise=noise)
    y = truth.simulate(np.arange(3000.0), 0).observations
    chosen = Search(prepare(y), ["calendar"]).choose().model
    assert chosen.coloured_noise == (noise and lv.FlickerNoise())


def test_the_flag(tmp_path):
    y = lv.Direct(noise=0.5, driver=STILL, coloured_noise=RED).simulate(np.arange(80.0), 0).observations
    y.to_csv(tmp_path / "y.csv")
    arguments = ["fit", str(tmp_path / "y.csv"), "--coloured-noise", "red", "--out", str(tmp_path / "out")]
    assert CliRunner().invoke(app, [*arguments, "--draws", "20", "--thin", "1"]).exit_code == 0
    assert lv.load(tmp_path / "out" / "posterior.nc").record.model.coloured_noise == lv.RedNoise()


def test_a_list_prints_and_is_stored_as_it_was_stated():
    model = lv.Langevin(coloured_noise=[lv.FlickerNoise(timescales=[1, 50]), lv.RedNoise(sd=lv.Gamma(2, 1))])
    assert eval(repr(model), {name: getattr(lv, name) for name in dir(lv)}) == model == from_data(to_data(model))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: lv.Direct(coloured_noise="red"), "must be RedNoise"),
        (lambda: lv.Direct(coloured_noise=[lv.FlickerNoise()] * 2), "at most one FlickerNoise"),
        (lambda: lv.RedNoise(sd=-1), "sd must be positive"),
        (lambda: lv.RedNoise(timescale=lv.Normal(0, 1)), "timescale"),
        (lambda: lv.FlickerNoise(timescales=[9, 1]), "the shortest and then the longest"),
        (lambda: lv.Direct(noise=[1, 1], coloured_noise=lv.RedNoise(sd=[1, 2, 3])), "has length 3"),
        (lambda: lv.Direct(noise=1, driver=STILL, coloured_noise=lv.RedNoise()).simulate([0, 1]), "red_sd is left out"),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises(lv.ModelError, match=message):
        make()
