"""Forecasts, filters and backtests with outliers, errors, drifts, seasons and regressors, against plain NumPy."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats
from scipy.special import logsumexp

import levy_nbdev as lv
from levy_nbdev.forecast.backtest import score_rows

pytestmark = pytest.mark.filterwarnings("ignore::levy_nbdev.core.errors.ConvergenceWarning")
SHORT = dict(draws=20, warmup=60, thin=1, chains=1, seed=0, progress=False)
BROWNIAN = lv.NVM(lv.CompoundPoisson(rate=1e-12, sizes=lv.Uniform(1e-12, 2e-12)), mu=0, diffusion=0.04)
N, DAYS = 120, pd.date_range("2021-03-01", periods=1100)


def station(seed=0):
    "A level with a trend, steps, a weekly season, a regressor, uneven errors and wild days; and what is known of them."
    rng, n = np.random.default_rng(seed), len(DAYS)
    known = pd.DataFrame({"rain": rng.exponential(size=n), "wind": rng.normal(size=n)}, DAYS)
    known["label"] = rng.choice(["A", "B", "3"], n, p=[0.6, 0.25, 0.15])
    known["sd"] = known["label"].map({"A": 0.5, "B": 2.0, "3": 0.2})
    level = np.cumsum(0.3 + rng.normal(0, 0.2, n) + rng.normal(0, 8, n) * (rng.random(n) < 0.02))
    noise = 2 * known["sd"] * rng.normal(size=n) * np.where(rng.random(n) < 0.05, 12, 1)
    return (level + design(known) @ [3, -1, 2, 0.5] + noise).rename("east"), known


def design(known):
    angles = 2 * np.pi * (known.index - pd.Timestamp(0)).days / 7
    return np.c_[np.cos(angles), np.sin(angles), known[["rain", "wind"]]]


Y, KNOWN = station()
REGRESSORS = KNOWN[["rain", "wind"]]
GIVEN = dict(errors=KNOWN["sd"], regressors=KNOWN)


@pytest.fixture(scope="module")
def post():
    model = lv.Direct(outliers=lv.Outliers(), drift=True, season=lv.Season("7D"))
    return lv.fit(Y.iloc[:400], model, errors=KNOWN["sd"], regressors=REGRESSORS, **SHORT | dict(warmup=200, thin=5))


@pytest.mark.parametrize("errors", ["sd", "label", "covariance"])
def test_each_draw_of_a_gaussian_model_is_a_dense_gaussian(errors):
    rows = np.sort(np.random.default_rng(1).choice(90, 48, replace=False))
    y, known, n = Y.iloc[rows], KNOWN.iloc[rows], 40
    stated = known["sd"].to_numpy()[:, None, None] ** 2 if errors == "covariance" else known[errors].to_numpy()
    parts = dict(drift=lv.Normal(0, 1), season=lv.Season("7D"), initial=lv.Normal(0, 5))
    model = lv.OrnsteinUhlenbeck(theta=-0.02, level=1.0, driver=BROWNIAN, **parts)
    post = lv.fit(y[:n], model, errors=stated[:n], regressors=REGRESSORS, time_unit="1D", **SHORT)
    measures = post.record.measures.assign(weight=0 * post.record.measures["weight"])  # so that nothing is simulated
    live = lv.Posterior(replace(post.record, measures=measures)).filter(post.record.paths.sizes["path"] ** 2)
    found = live.update_many(y[n:-3], errors=stated[n:-3], regressors=REGRESSORS)
    forecast = live.forecast(times=y.index[-3:], errors=stated[-3:], regressors=REGRESSORS)

    t = (rows - rows[0]).astype(float)
    decay = np.exp(-0.02 * t)
    state = 24 * np.outer(decay, decay) + np.exp(-0.02 * abs(t[:, None] - t))  # whose stationary variance is 1
    draws = post.draws.isel(chain=0, draw=post.record.paths["of_draw"].values)

    def dense(coefficients):
        for i, own in enumerate(coefficients):
            draw = draws.isel(draw=i)
            sds = draw["error_level"].sel(label=stated).values if errors == "label" else known["sd"].to_numpy()
            residuals = y.to_numpy() - (1 - decay) * (1 + draw["drift"].item() / 0.02) - design(known) @ own
            covariance = state + np.diag((draw["noise"].item() * sds) ** 2)
            for target in range(n, 48):
                past = min(target, 45)
                slope = np.linalg.solve(covariance[:past, :past], covariance[:past, target])
                variance = covariance[target, target] - slope @ covariance[:past, target]
                yield stats.norm.logpdf(residuals[target], slope @ residuals[:past], np.sqrt(variance))

    own = draws["coefficient"].values
    exact, control = (
        logsumexp(np.reshape(list(dense(x)), (-1, 8)), axis=0, b=1 / len(own)) for x in (own, np.roll(own, 1, axis=0))
    )
    assert_allclose(np.r_[found, forecast.logpdf(y[-3:])], exact, atol=1e-7)
    assert abs(control - exact).max() > 1e-3


def by_simulation(values, gaps, start, *, volatile, drift=0.4, centred=True, share=0.1, n=400_000):
    "Each row's log density and chance of being wild, from blind draws of all its jumps, shocks and widths."
    rng, found = np.random.default_rng(0), []
    (mean, variance), v, weights, rho = start, np.full(n, 0.5 * volatile), np.ones(n), -0.6 * volatile
    for value, gap in zip(values, gaps, strict=True):
        z, shock, stretch = 16.0 * rng.poisson(0.08 * gap, n), rng.normal(size=n), np.exp(v / 2)
        wild, brownian = rng.random(n) < share, 0.5 * gap
        mean = mean + drift * gap + stretch * (0.3 * (z + brownian * (not centred)) + rho * np.sqrt(brownian) * shock)
        variance = variance + stretch**2 * (z + brownian * (1 - rho**2))
        total = variance + 0.25 * np.where(wild, 64, 1)
        after = weights * (1.0 if np.isnan(value) else stats.norm.pdf(value, mean, np.sqrt(total)))
        found.append((np.log(after.sum() / weights.sum()) + 0 * value, after @ wild / after.sum() + 0 * value))
        if not np.isnan(value):
            mean, variance = mean + variance / total * (value - mean), variance * (1 - variance / total)
        weights, decay = after, np.exp(-gap / 6)
        v = volatile * (decay * v + 0.8 * np.sqrt(1 - decay**2) * shock)
    return np.transpose(found)


@pytest.mark.parametrize("volatile", [False, True])
def test_the_filter_and_its_forecasts_are_those_of_blind_simulation(volatile):
    driver = lv.NVM(lv.CompoundPoisson(rate=0.08, sizes=lv.Uniform(16, 16.001)), mu=0.3, diffusion=0.5, centred=True)
    volatility = lv.Volatility(timescale=6, sd=0.8, leverage=-0.6) if volatile else None
    model = lv.Direct(noise=0.5, driver=driver, drift=0.4, outliers=lv.Outliers(0.1, 8), volatility=volatility)
    y, clock = pd.Series([0.1, 0.3, 0.9, 1.1, 1.5, 2.0]), "learned" if volatile else "calendar"
    record = lv.fit(y, model, errors=np.r_[np.ones(5), 1e-6], clock=clock, **SHORT).record  # so the last state is known
    if volatile:
        draws = record.draws.assign(clock_power=0 * record.draws.clock_power + 0.5)
        record = replace(
            record, draws=draws, paths=record.paths.assign(log_variance=0 * record.paths.log_variance + 0.5)
        )
    gaps, values = np.array([1, 2, 0, 0.5, 3, 1, 2]), np.array([2.2, 8.0, 7.0, np.nan, 9.5, np.nan, 5.0])
    rows, durations = pd.Series(values, 5 + gaps.cumsum()), np.sqrt(gaps) if volatile else gaps

    live = lv.Posterior(record).filter(40_000)
    densities = live.update_many(rows.iloc[:5], errors=1.0)
    forecast = live.forecast(times=rows.index[5:], errors=1.0)
    found = np.r_[densities, forecast.logpdf(values[5:])]
    exact, wild = by_simulation(values, durations, (2.0, 0.0), volatile=volatile)
    assert_allclose(found, exact, atol=0.06)
    assert_allclose(live.outliers()["probability"], wild[:5], atol=0.025)
    for wrong in dict(drift=0.0), dict(centred=False), dict(share=0.05):
        control = by_simulation(values, durations, (2.0, 0.0), volatile=volatile, n=100_000, **wrong)[0]
        assert np.nanmax(abs(found - control)) > 0.1

    paths, levels = forecast.sample(20_000), np.array([0.01, 0.1, 0.5, 0.9])
    assert_allclose((paths <= forecast.quantile(levels)).mean(["sample", "time"]), levels, rtol=0.05, atol=0.002)
    assert (abs(paths.mean("sample") - forecast.mean) < 4 * paths.std("sample") / 20_000**0.5).all()


@pytest.mark.parametrize("scale", [lv.LogUniform(3, 100), (3, 10, 40)])
def test_a_forecast_has_the_tails_of_the_widths(scale):
    y = pd.Series(np.r_[0.1, -0.1, 60, 0.2, 0, 0.1, -70, 0, 0.1, 0])
    model = lv.Direct(noise=1.0, driver=BROWNIAN, outliers=lv.Outliers(0.1, scale))
    post, points = lv.fit(y, model, errors=np.r_[np.ones(9), 1e-6], **SHORT), np.array([0, 3, 8, 30, 90])

    def density(width):
        return stats.norm.pdf(points, 0, np.sqrt(0.04 + width**2))

    if isinstance(scale, tuple):
        counts = (post.record.paths["width"].values[..., None] == scale).sum(axis=1) + 6 / np.array(scale)
        wild = (counts / counts.sum(axis=1, keepdims=True)).mean(axis=0) @ [density(width) for width in scale]
    else:
        wild = integrate.quad_vec(lambda width: density(width) * scale.pdf(width), 3, 100)[0]
    exact = np.log(0.9 * density(1.0) + 0.1 * wild)
    assert_allclose(post.forecast().logpdf(points), exact, atol=0.02)
    assert_allclose([post.filter(400).update(10, x, errors=1) for x in points], exact, atol=0.02)


@pytest.mark.parametrize("size", [60, 1e4, -1e9])
@pytest.mark.parametrize("stays", [False, True])
def test_the_next_rows_settle_a_far_row(post, size, stays):
    y = post.forecast(6, particles=100, **GIVEN).mean.to_series()
    calm, live = post.filter(), post.filter()
    moved = y + size * np.r_[0, 1, np.full(4, stays)]
    moved.iloc[2] = y.iloc[2] = np.nan

    def difference(rows):
        calm.update_many(y.iloc[rows], **GIVEN), live.update_many(moved.iloc[rows], **GIVEN)
        return (live.forecast(**GIVEN).quantile(0.5) - calm.forecast(**GIVEN).quantile(0.5)).item()

    assert abs(difference(slice(3))) < 2
    assert live.outliers()["probability"].iloc[1] > 0.5
    assert abs(difference(slice(3, 6)) - size * stays) < 2


def test_without_outliers_the_same_row_drags_the_state():
    y = pd.Series(np.random.default_rng(0).normal(size=40))
    drags = {}
    for volatility in None, lv.Volatility():
        for outliers in None, lv.Outliers(), lv.Outliers(0.02, 10):
            live = lv.fit(y, lv.Direct(outliers=outliers, volatility=volatility), **SHORT).filter()
            live.update(40, 1e4)
            drags[outliers] = abs(live.forecast().quantile(0.5).item())
            if outliers:
                live.update(41, 0.5)
                assert abs(live.forecast().quantile([0.1, 0.9])).max() < 4
        assert drags.pop(None) > 100 and max(drags.values()) < 1


def test_the_true_model_is_calibrated_and_one_without_wild_rows_is_not():
    driver = lv.NVM(lv.CompoundPoisson(rate=0.02, sizes=lv.Uniform(64, 64.01)), mu=0, diffusion=0.04)
    parts = dict(drift=0.3, season=lv.Season("7D", coefficients=[3, -1]), coefficients=[2, 0.5])
    true = lv.Direct(noise=2.0, driver=driver, outliers=lv.Outliers(0.05, 12), **parts)

    def misses(model):
        "How many binomial standard errors the coverage is out."
        post = lv.fit(Y[:20], model, errors=KNOWN["sd"], regressors=REGRESSORS, time_unit="1D", **SHORT)
        table, p = lv.backtest(post, Y[20:], (1, 3), particles=400, baselines=[], **GIVEN), np.array([0.9, 0.99])
        return abs(table[["coverage_90", "coverage_99"]] - p).to_numpy() / np.sqrt(p * (1 - p) / len(Y[20:]))

    assert misses(true).max() < 3.5 < misses(replace(true, outliers=None)).max()


def test_a_backtest_beats_rivals_that_know_less(post):
    table = lv.backtest(post, Y.iloc[400:], particles=100, **GIVEN).xs(1, level="horizon")
    for rival in "gaussian", "student_t":
        assert table.log_score["levy"] - table.log_score[rival] > 3 * table.log_score_se[rival]
    assert table.mse["gaussian"] < 0.8 * table.mse["no_change"]  # it is told the season and the regressors
    late = dict(errors=KNOWN["sd"].to_numpy()[399:-1], regressors=KNOWN)
    control = lv.backtest(post, Y.iloc[400:], particles=100, baselines=[], **late)
    assert control.log_score.item() < table.log_score["levy"] - 0.3


def test_a_backtest_scores_what_the_filter_forecasts(post):
    test, live = Y.iloc[400:460].copy(), post.filter()
    test.iloc[30] = np.nan
    given = dict(errors=KNOWN["sd"].where(test.notna()), regressors=REGRESSORS.where(test.notna(), axis=0))
    scores = score_rows(post.record, test, baselines=[], **given)[1]["levy"]["log_score"][:-1, 0, 0]
    densities = live.update_many(test, **given).to_numpy()[1:]
    assert_array_equal(np.isnan(scores), np.isnan(densities))
    assert np.nanmean(abs(scores - densities)[20:]) < 0.05
    with pytest.warns(lv.DataWarning, match="sorted"):
        backwards = score_rows(post.record, test[::-1], baselines=[], **given)[1]["levy"]["log_score"]
    assert_array_equal(backwards[:-1, 0, 0], scores)


def test_rows_may_come_singly_in_any_form(post):
    rows, live, batch = KNOWN.iloc[400:404], post.filter(), post.filter()
    forms = [dict(rows.iloc[0]), rows.iloc[1], list(REGRESSORS.iloc[402]), KNOWN]
    singly = [live.update(t, Y[t], errors=rows["sd"][t], regressors=x) for t, x in zip(rows.index, forms, strict=True)]
    assert_allclose(singly, batch.update_many(Y[rows.index], errors=rows["sd"], regressors=rows[["wind", "rain"]]))
    assert_allclose(live.outliers(), batch.outliers()[-1:])
    assert np.isnan(live.update(DAYS[404], np.nan))


def test_a_forecast_without_errors_has_the_usual_ones(post):
    bands = [post.forecast(2, particles=100, regressors=KNOWN, errors=x).quantile(0.9) for x in (None, 0.5, 2.0)]
    assert_allclose(bands[0], bands[1])
    assert (bands[2] > bands[1] + 1).all()


@pytest.mark.parametrize("period", [7, "7D"])
def test_a_season_goes_on_by_ticks_or_by_dates(period):
    days = pd.bdate_range("2021-03-01", periods=60)
    count = np.arange(60) if period == 7 else (days - pd.Timestamp(0)).days
    y = pd.Series(5 * np.cos(2 * np.pi * count / 7), days)
    model = lv.Direct(noise=0.1, driver=BROWNIAN, season=lv.Season(period, coefficients=[5, 0]))
    post = lv.fit(y[:30], model, clock="tick", **SHORT)
    live = post.filter(4)
    live.update_many(y[30:33])
    assert_allclose(live.forecast(8).mean, y[33:41], atol=1e-6)
    for test in y[30:], y[1:5] + 1:
        assert lv.backtest(post, test, particles=4, baselines=[]).mse.item() < 1e-6


def test_new_rows_must_bring_what_the_fit_had(post):
    live, rows, day = post.filter(4), Y.iloc[400:403], DAYS[400]
    labelled = lv.fit(Y[:N], errors=KNOWN["label"], **SHORT).filter(4)
    plain = lv.fit(Y[:N], **SHORT).filter(4)
    mistakes = {
        r"3 row\(s\), from 2022-04-05.*\['rain', 'wind'\].*regressors=": lambda: post.forecast(3),
        "no row at 2022-04-07": lambda: live.forecast(3, regressors=KNOWN[:402]),
        "has 2 rows": lambda: live.forecast(3, regressors=np.ones((2, 2))),
        r"has the columns \['rain'\]": lambda: live.forecast(3, regressors=KNOWN["rain"]),
        "'wind' is missing": lambda: live.update(day, 1.0, errors=1, regressors=dict(rain=1, wind=np.nan)),
        "pass their standard deviations as errors=": lambda: live.update_many(rows, regressors=KNOWN),
        "new rows need theirs": lambda: lv.backtest(post, rows, regressors=KNOWN),
        "as regressors=": lambda: lv.backtest(post, rows, errors=1),
        "must be positive": lambda: live.update(day, 1.0, errors=-1, regressors=KNOWN),
        "gives labels, but the fit was given standard": lambda: live.update(day, 1.0, errors="A", regressors=KNOWN),
        "pass their labels": lambda: labelled.update(day, 1.0),
        "the label 'Z', but the fit knows only": lambda: labelled.update(day, 1.0, errors="Z"),
        "the label 'Z'": lambda: labelled.forecast(2, errors=["A", "Z"]),
        "given no errors": lambda: plain.update(day, 1.0, errors=1),
        "given no regressors": lambda: plain.forecast(regressors=[1.0]),
    }
    for message, mistake in mistakes.items():
        with pytest.raises(lv.DataError, match=message):
            mistake()
    assert "0 new rows" in repr(live)
    with pytest.raises(lv.ModelError, match="no outliers"):
        plain.outliers()
    widths = [np.ptp(labelled.forecast(errors=x).quantile([0.1, 0.9]).values) for x in (None, "A", 3, "3", "B")]
    assert widths[0] == widths[1] < widths[4] and widths[2] == widths[3]
