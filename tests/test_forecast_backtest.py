"""The backtest: calibrated on simulated data, blind to the future, with sound baselines; and its two commands."""

import io
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scoringrules
from matplotlib.image import imread
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from statsmodels.tsa.statespace.sarimax import SARIMAX

import levy_nbdev as lv
from levy_nbdev.cli.commands import run
from levy_nbdev.forecast.backtest import score_rows
from levy_nbdev.forecast.baselines import fit_gaussian, fit_student

DRIVER = lv.NVM(lv.CompoundPoisson(rate=0.1, sizes=lv.Gamma(2, 0.1)), mu=0.05, diffusion=0.3)
Y = lv.Direct(noise=0.5, initial=0, driver=DRIVER).simulate(np.arange(400), seed=0).observations
DEFAULT = lv.Direct()


def fit(data, model=DEFAULT, **options):
    with warnings.catch_warnings(action="ignore", category=lv.ConvergenceWarning):
        return lv.fit(data, model, **dict(draws=100, warmup=300, thin=3, chains=2, seed=0, progress=False) | options)


@pytest.fixture(scope="module")
def post():
    return fit(Y.iloc[:200])


@pytest.mark.parametrize(("kind", "stated"), [(lv.Direct, {}), (lv.Langevin, {"theta": -0.7})])
def test_jump_data_are_covered_and_beat_the_gaussian(kind, stated):
    n_train, n_test = 1500, 4000
    times = np.random.default_rng(0).uniform(0.5, 1.5, n_train + n_test).cumsum()
    y = kind(noise=0.5, initial=0, driver=DRIVER, **stated).simulate(times, seed=1).observations
    table = lv.backtest(fit(y.iloc[:n_train], kind()), y.iloc[n_train:]).xs(1, level="horizon")
    for level in 90, 99:
        p = level / 100
        error = np.sqrt(p * (1 - p) * (1 / n_test + 1 / n_train))  # of the test rows, and of what training can learn
        assert abs(table.loc["levy", f"coverage_{level}"] - p) < 3 * error
    assert table.coverage_99["gaussian"] < 0.99 - 3 * error
    assert table.log_score["levy"] - table.log_score["gaussian"] > 3 * table.log_score_se["gaussian"]


def test_gaussian_data_cost_little():
    rng = np.random.default_rng(0)
    y = pd.Series(rng.normal(size=3500).cumsum() + 0.5 * rng.normal(size=3500))
    scores = lv.backtest(fit(y.iloc[:500]), y.iloc[500:]).log_score
    assert abs(scores["levy", 1] - scores["gaussian", 1]) < 0.02


def test_no_forecast_sees_its_future(post):
    test = Y.iloc[200:].mask(Y.index[200:] % 11 == 2)
    changed = test.where(test.index < 330, np.round(40 - 5 * test)).mask(test.index == 331)
    (_, honest), (_, altered) = (score_rows(post.record, data, (1, 4)) for data in (test, changed))
    for model, found in honest.items():
        assert_array_equal(found["mean"][:130], altered[model]["mean"][:130])
        assert not np.allclose(found["mean"][130], altered[model]["mean"][130])
        for name, scores in found.items():
            assert_array_equal(scores[:129, 0], altered[model][name][:129, 0])
            assert_array_equal(scores[:126, 1], altered[model][name][:126, 1])
    assert len({np.isfinite(found["crps"]).tobytes() for found in honest.values()}) == 1


def test_the_table_against_scoringrules(post):
    test = Y.iloc[200:]
    table, changes = lv.backtest(post, test, (5, 1), particles=100), np.diff(test)
    location, scale, freedom = fit_student(Y.iloc[:200].to_numpy(), 0.0)
    student, nothing = table.loc["student_t", 1], table.loc["no_change", 5]
    assert_allclose(student.log_score, -scoringrules.logs_t(changes, freedom, location, scale).mean(), rtol=1e-6)
    assert_allclose(student.crps, scoringrules.crps_t(changes, freedom, location, scale).mean(), rtol=1e-4)
    assert_allclose(student.coverage_90, (abs(changes - location) < scale * stats.t(freedom).ppf(0.95)).mean())
    assert_allclose(student.hit_rate, (np.sign(changes) == np.sign(location)).mean())
    assert_allclose(nothing[["crps", "hit_rate", "n"]], [test.diff(5).abs().mean(), 0.5, 195])


def test_the_log_score_is_that_of_the_online_filter(post):
    "One comes from forecasts made blind, and the other from weights that have seen the value."
    _, found = score_rows(post.record, Y.iloc[200:])
    online = post.filter().update_many(Y.iloc[200:])
    assert abs(found["levy"]["log_score"][10:-1, 0, 0].mean() - online.iloc[11:].mean()) < 0.01


def test_a_distant_test_scores_the_same(post):
    far = (Y.iloc[200:] + 1e4).set_axis(Y.index[200:] - 10**9)
    there, here = (lv.backtest(post, test).iloc[:, :6] for test in (far, Y.iloc[200:]))
    assert_allclose(there.iloc[1:], here.iloc[1:], rtol=1e-4)
    assert_allclose(there.iloc[0], here.iloc[0], atol=0.02)  # rounding can send the particles down another random path


def test_rounded_values_score_their_cells():
    y = 2 * np.round(Y / 2)
    table = lv.backtest(fit(y.iloc[:200]), y.iloc[200:], particles=100)
    law, changes = fit_student(y.iloc[:200].to_numpy(), 2.0), np.diff(y.iloc[200:])
    student = stats.t(law.freedom, law.location, law.scale)
    assert table.attrs["grid_step"] == 2
    cells = student.cdf(changes + 1) - student.cdf(changes - 1)
    assert_allclose(table.log_score["student_t", 1], np.log(cells).mean(), rtol=1e-5)


def test_the_gaussian_baseline_against_statsmodels():
    "At whole times an Ornstein-Uhlenbeck process in noise is an autoregression with measurement error."
    driver = lv.NVM(lv.CompoundPoisson(rate=1, sizes=lv.Gamma(2, 4)), mu=0, diffusion=0.5)
    truth = lv.OrnsteinUhlenbeck(theta=-0.2, level=5, noise=0.8, initial=5, driver=driver)
    y = truth.simulate(np.arange(600), seed=0).observations
    found = fit_gaussian(fit(y, lv.OrnsteinUhlenbeck(), warmup=50, thin=1).record).values
    options = dict(order=(1, 0, 0), trend="c", measurement_error=True, initialization="approximate_diffuse")
    constant, decay, noise2, shock2 = SARIMAX(y.to_numpy(), **options).fit(disp=False, maxiter=500).params
    theta = np.log(decay)
    expected = theta, constant / (1 - decay), np.sqrt(noise2), np.sqrt(shock2 * 2 * theta / (decay**2 - 1))
    assert_allclose(np.hstack([found[name] for name in ("theta", "level", "noise", "volatility")]), expected, rtol=0.01)


def test_the_gaussian_baseline_takes_a_drift_that_is_there():
    steps = np.random.default_rng(0).normal(size=300)
    flat, rising = (fit_gaussian(fit(pd.Series((steps + x).cumsum()), thin=1).record).values["drift"] for x in (0, 2))
    assert flat == 0 and abs(rising - 2 - steps.mean()) < 0.02


@pytest.mark.parametrize(
    ("test", "options", "message"),
    [
        (Y.to_numpy(), {}, "pandas"),
        (Y.iloc[200:205], {"horizons": 5}, "horizon of 5"),
        (Y.iloc[200:], {"horizons": (0,)}, "each horizon"),
        (Y.iloc[200:], {"horizons": ()}, "at least one"),
        (Y.iloc[200:], {"particles": 0.5}, "particles"),
        (Y.iloc[200:] * np.nan, {}, "too few values"),
        (pd.DataFrame({"a": Y, "b": Y}), {}, "fitted columns"),
        (Y.set_axis(pd.date_range("2024", periods=400)), {}, "like the fitted data"),
    ],
)
def test_refusals(post, test, options, message):
    with pytest.raises((lv.DataError, lv.ModelError), match=message):
        lv.backtest(post, test, **options)


@pytest.mark.parametrize(
    ("test", "message"), [(Y, "also in the fitted"), (Y.iloc[:300:-1], "sorted"), (1e3 * Y.iloc[200:], "same units")]
)
def test_warnings(post, test, message):
    with pytest.warns(lv.DataWarning, match=message):
        lv.backtest(post, test, particles=16)


@pytest.fixture
def saved(post, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("levy-fit").mkdir()
    post.save("levy-fit/posterior.nc")
    Y.rename_axis("time").rename("value").to_csv("y.csv")


def test_commands(post, saved, capsys):
    assert run(["forecast", "--at", "203", "--at", "210.5", "--quantile", "0.01", "--plot", "fan.png"]) == 0
    table, forecast = pd.read_csv(io.StringIO(capsys.readouterr().out)), post.forecast(times=[203, 210.5])
    assert_allclose(table[["time", "mean", "q0.01"]].T, [[203, 210.5], forecast.mean, forecast.quantile(0.01)])

    assert run(["backtest", "y.csv", "--rows", "200:", "--horizon", "2", "--plot", "scores.png"]) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out), index_col=[0, 1])
    pd.testing.assert_frame_equal(table, lv.backtest(post, Y.iloc[200:], [2]), rtol=1e-4)
    assert imread("fan.png").std() > 0.05 and imread("scores.png").std() > 0.05


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("forecast nowhere.nc", "nowhere.nc"),
        ("forecast y.csv", "y.csv"),
        ("forecast --at soon", "--at must be a number"),
        ("forecast --at 3", "must not go back"),
        ("forecast --at 300 --steps 2", "not both"),
        ("forecast --quantile 95", "--quantile"),
        ("forecast --plot y.csv", ".png"),
        ("backtest y.csv --rows 200: --horizon 0", "horizon"),
    ],
)
def test_a_mistake_is_one_line(saved, capsys, arguments, message):
    assert run(arguments.split()) == 2
    last = capsys.readouterr().err.splitlines()[-1]
    assert last.startswith("error") and message in last


@pytest.mark.skipif("LEVY_DATA" not in os.environ, reason="needs the real data in LEVY_DATA")
def test_real_ticks_beat_the_gaussian():
    prices = lv.read_series(Path(os.environ["LEVY_DATA"]) / "truefx_audusd_2020.csv.gz")
    table = lv.backtest(fit(prices.iloc[:2000], clock="tick"), prices.iloc[60_100:70_100], particles=400)
    assert table.log_score["levy", 1] > table.log_score["gaussian", 1]


def awkward_cases():
    rng = np.random.default_rng(0)
    walk = rng.standard_t(3, (300, 2)).cumsum(axis=0)
    seconds = rng.choice([0, 1, 2], 300) + 172_800 * (np.arange(300) % 100 == 50)
    ticks = pd.Series(np.round(walk[:, 0]), pd.Timestamp("2024-01-01") + pd.to_timedelta(seconds.cumsum(), "s"))
    pair = pd.DataFrame(walk * [1, 1e4] + [1e6, 0], columns=["=east", "north"]).mask(rng.random((300, 2)) < 0.1)
    stable = lv.NVM(lv.TemperedStable(alpha=0.2, beta=0.2, c=0.5), mu=1, diffusion=0)
    exact = lv.Direct(noise=0, initial=0, driver=stable)
    return {
        "weekends and ties": (ticks, lv.Direct()),
        "weekends in a velocity": (ticks, lv.Langevin()),
        "two columns": (pair, lv.Direct()),
        "two levels": (pair, lv.OrnsteinUhlenbeck()),
        "no noise": (exact.simulate(np.arange(300) / 10, seed=0).observations, exact),
    }


@pytest.mark.filterwarnings("ignore::levy_nbdev.core.errors.DataWarning")
@pytest.mark.parametrize("name", awkward_cases())
def test_awkward_data(name, tmp_path, capsys):
    data, model = awkward_cases()[name]
    fitted = fit(data.iloc[:200], model, draws=30, warmup=200, thin=1)
    table = lv.backtest(fitted, data.iloc[200:], particles=200).drop("no_change", level="model")
    assert np.isfinite(table.iloc[:, :6]).all(axis=None) and table.coverage_99["levy", 1] > 0.9
    fitted.save(path := tmp_path / "fit.nc")
    assert run(["forecast", str(path), "--steps", "2", "--particles", "200", "--plot", str(tmp_path / "a.png")]) == 0
    printed = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert_allclose(printed["q0.95"], fitted.forecast(2, particles=200).quantile(0.95).values.ravel())
    assert "=east" not in printed.to_numpy()
