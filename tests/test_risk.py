"""Value at risk and expected shortfall: against simulated paths, and their backtest against plain pandas and SciPy."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
import scoringrules
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import levy_nbdev as lv
from levy_nbdev.cli.commands import run
from levy_nbdev.forecast.backtest import _as_risk, score_rows
from levy_nbdev.forecast.baselines import fit_student
from levy_nbdev.forecast.garch import fit_garch, next_variances

SHOCKS = np.random.default_rng(0).standard_t(4, (700, 2)) @ [[0.02, 0.01], [0, 0.02]]
PRICES = pd.DataFrame([100, 20] * np.exp(SHOCKS.cumsum(axis=0)), pd.bdate_range("2020", periods=700), ["a", "b"])
LOGS = np.log(PRICES)


def fit(data, **stated):
    with warnings.catch_warnings(action="ignore", category=lv.ConvergenceWarning):
        return lv.fit(data[:300], lv.Direct(**stated), draws=100, warmup=100, thin=1, chains=2, seed=0, progress=False)


@pytest.fixture(scope="module")
def fits():
    return {"logs": fit(LOGS), "prices": fit(PRICES, transform="log"), "one": fit(LOGS.a)}


def measures(post, test, baselines, weights=None, horizons=(1,)):
    risk = _as_risk(post.record.observations, 0.95, weights)
    found = score_rows(post.record, test, horizons, baselines=baselines, risk=risk)[1]
    return {model: x["measures"][:, :, 0] for model, x in found.items()}


@pytest.mark.parametrize("name", ["logs", "prices"])
@pytest.mark.parametrize("weights", [[1, 5], [1, -5], [0, 3], [-2, 0]])
def test_the_measures_are_those_of_simulated_paths(fits, name, weights):
    forecast = fits[name].forecast(3, particles=40_000)
    losses = np.sort((fits[name].data.to_numpy()[-1] - forecast.sample(100_000).values) @ weights, axis=0)
    assert_allclose(forecast.value_at_risk(0.975, weights), losses[-2500], rtol=0.04)
    assert_allclose(forecast.expected_shortfall(0.975, weights), losses[-2500:].mean(axis=0), rtol=0.04)


@pytest.mark.parametrize("name", ["logs", "prices"])
def test_without_weights_each_column_is_held_alone(fits, name):
    forecast, last = fits[name].forecast(2), fits[name].data.to_numpy()[-1]
    both = forecast.value_at_risk([0.99, 0.9])
    assert both.dims == ("level", "time", "component") and both.name == "value_at_risk"
    assert_allclose(both, last - forecast.quantile([0.01, 0.1]))
    assert_allclose(forecast.value_at_risk(0.9, {"b": -2}), 2 * (forecast.quantile(0.9) - last).sel(component="b"))
    by_name = forecast.expected_shortfall(weights=pd.Series({"b": 1, "a": 2}))
    assert_array_equal(by_name, forecast.expected_shortfall(0.99, pd.Series([2, 1])))
    assert by_name.dims == ("time",)


def test_a_loss_is_from_the_latest_value_that_was_seen(fits):
    live = fits["logs"].filter()
    live.update(LOGS.index[300], [LOGS.a.iloc[300], np.nan])
    forecast = live.forecast()
    assert_allclose(forecast.value_at_risk(), [LOGS.a.iloc[300], LOGS.b.iloc[299]] - forecast.quantile(0.01))


@pytest.mark.parametrize(
    ("level", "weights", "message"),
    [
        (0.01, [1, 1], "at least 0.5"),
        (99, [1, 1], "below 1"),
        (0.99, [1], "one number for each"),
        (0.99, [0, 0], "not all zero"),
        (0.99, [1, np.nan], "finite"),
        (0.99, {"c": 1}, "must name some of"),
        (0.99, ["x", "y"], "real numbers"),
    ],
)
def test_bad_levels_and_weights_are_refused(fits, level, weights, message):
    with pytest.raises((lv.DataError, lv.ModelError), match=message):
        fits["logs"].forecast(particles=10).value_at_risk(level, weights)
    with pytest.raises((lv.DataError, lv.ModelError), match=message):
        lv.backtest(fits["logs"], LOGS[300:], level=level, weights=weights)


def test_risk_adds_columns_and_changes_no_other(fits):
    options = dict(horizons=(1, 4), baselines=["student_t", "no_change", "historical", "gaussian"], particles=100)
    plain, judged = (lv.backtest(fits["one"], LOGS.a[300:], level=x, **options) for x in (None, [0.9, 0.975]))
    pd.testing.assert_frame_equal(judged.iloc[:, : plain.shape[1]], plain)
    assert list(plain)[-1] == "n" and judged.shape[1] == plain.shape[1] + 12
    assert judged["joint_score_97.5"].isna().to_dict() == {row: row[0] == "no_change" for row in judged.index}
    assert judged.loc[("levy", 4), "expected_breaches_90"] == pytest.approx(39.6)
    assert (judged.kupiec_p_90.loc[["levy", "student_t", "historical"]] > 0.01).all()  # the data are not Gaussian
    with pytest.raises(lv.DataError, match="needs weights"):
        lv.backtest(fits["logs"], LOGS[300:], level=0.99)


def test_the_backtest_judges_what_a_live_filter_would_say(fits):
    post, weights = fits["prices"], [1, -5]
    (live := post.filter(10_000)).update_many(PRICES[300:320])
    said = [x(0.95, weights)[[0, 2]] for x in (live.forecast(3).value_at_risk, live.forecast(3).expected_shortfall)]
    assert_allclose(measures(post, PRICES[300:325], [], weights, (1, 3))["levy"][19].T, said, rtol=0.1)


@pytest.mark.parametrize("horizon", [1, 3])
def test_historical_simulation_revalues_the_last_250_changes(fits, horizon):
    units, test = np.array([1, -5]), PRICES[300:]
    found = measures(fits["prices"], test, "historical", units, horizon)["historical"][:, 0]
    for origin in 260, 399:
        ratios = (test / test.shift(horizon)).iloc[origin - 249 : origin + 1]
        losses = np.sort((1 - ratios.to_numpy()) @ (units * test.iloc[origin]))[::-1]
        assert_allclose(found[origin], [losses[12], (losses[:12].sum() + losses[12] / 2) / 12.5])


def test_historical_simulation_is_scored_as_an_ensemble(fits):
    test = LOGS.a[300:].to_numpy()
    found = score_rows(fits["one"].record, LOGS.a[300:], particles=10, baselines="historical")[1]["historical"]
    points = test[350] + np.diff(test[100:351])
    assert_allclose(found["crps"][350, 0, 0], scoringrules.crps_ensemble(test[351], points, estimator="nrg"))
    assert np.isnan(found["log_score"]).all() and 0.85 < np.nanmean(found["coverage_90"]) < 0.95


def test_student_t_and_garch_are_fitted_to_the_portfolio(fits):
    value, found = (LOGS @ [1, -1]).to_numpy(), measures(fits["logs"], LOGS[300:], ["student_t", "garch_t"], [1, -1])
    student, garch = fit_student(value[:300], 0), fit_garch(value[:300])
    scale = np.sqrt(next_variances(garch, value[300:])[50] * (1 - 2 / garch.freedom))
    laws = {"student_t": (student.freedom, student.location, student.scale)}
    for model, numbers in (laws | {"garch_t": (garch.freedom, garch.location, scale)}).items():
        law = stats.t(*numbers)
        by_scipy = [-law.ppf(0.05), -law.expect(ub=law.ppf(0.05), conditional=True)]
        assert_allclose(found[model][50, 0], by_scipy, rtol=1e-3)


def test_no_measure_sees_its_future_and_missing_rows_are_not_scored(fits):
    test, names = LOGS[300:400].copy(), ["historical", "student_t", "garch_t"]
    test.iloc[20, 1] = np.nan
    changed = test.mask((np.arange(100) >= 60)[:, None] & [True, True], test - 0.3)
    honest, altered = (measures(fits["logs"], x, names, [1, 1], (1, 4)) for x in (test, changed))
    for model in honest:
        assert_array_equal(honest[model][:60], altered[model][:60])
    assert (honest["historical"][60] != altered["historical"][60]).all()
    for weights, n in ([1, 1], 97), ([1, 0], 99):
        table = lv.backtest(fits["logs"], test, baselines=names, level=0.9, weights=weights, particles=100)
        assert_allclose(table.expected_breaches_90, n / 10)
        assert table.joint_score_90.notna().all()


def test_the_commands_give_what_python_does(fits, tmp_path, capsys):
    post, fit, file = fits["logs"], str(tmp_path / "fit.nc"), str(tmp_path / "prices.csv")
    post.save(fit), PRICES[300:400].to_csv(file, index_label="date")

    def printed(*arguments):
        assert run(arguments) == 0
        return pd.read_csv(io.StringIO(capsys.readouterr().out))

    table = printed("forecast", fit, "--steps", "2", "--weight", "b=-1", "--weight", "a=2")
    assert list(table) == ["time", "value_at_risk_99", "expected_shortfall_99"]
    assert_allclose(table.expected_shortfall_99, post.forecast(2).expected_shortfall(weights=[2, -1]))
    table = printed("forecast", fit, "--steps", "2", "--level", "0.975")
    assert_allclose(table["value_at_risk_97.5"], post.forecast(2).value_at_risk(0.975).values.ravel())
    flags = "--value a --value b --log --baseline historical --level 0.9 --weight 2 --weight -1"
    wanted = lv.backtest(post, LOGS[300:400], baselines="historical", level=0.9, weights=[2, -1])
    assert_allclose(
        printed("backtest", file, "--fit", fit, *flags.split()).joint_score_90, wanted.joint_score_90, rtol=1e-4
    )
    for bad in "--weight x", "--weight a=1 --weight 2", "--weight 1", "--level 5", "--weight a=1 --quantile 0.1":
        assert run(["forecast", fit, *bad.split()]) == 2
        assert capsys.readouterr().err.count("\n") == 1
