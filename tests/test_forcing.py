"""Inputs and a non-linear drift from end to end, against plain NumPy."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import levy_nbdev as lv
from levy_nbdev.choosing.auto import screen
from levy_nbdev.cli.commands import run
from levy_nbdev.core.observations import prepare
from levy_nbdev.forecast.backtest import score_rows

pytestmark = pytest.mark.filterwarnings("ignore::levy_nbdev.core.errors.ConvergenceWarning")
SHORT = dict(chains=1, draws=40, warmup=100, thin=1, seed=0, progress=False)
BROWNIAN, RNG = lv.NVM(lv.NoJumps(), mu=0, diffusion=0.2), np.random.default_rng(0)
N, THETA, GAINS = 200, -0.4, [1.5, -0.5]
TIMES = np.r_[0, RNG.choice([0.0, 0.1, 0.3, 1.5], 239, p=[0.05, 0.5, 0.4, 0.05])].cumsum()
U = pd.DataFrame({"heater": 1.0 * (np.arange(240) % 30 < 10), "wind": RNG.normal(size=240)}, TIMES)
CUBIC = lv.Polynomial(3, coefficients=[0, 1, 0, -1], bounds=[-2, 2], hold=0.5)
KNOWN = lv.OrnsteinUhlenbeck(
    theta=THETA, level=0, initial=0, noise=0.03, driver=BROWNIAN, drift=CUBIC, input_coefficients=GAINS
)
Y = KNOWN.simulate(TIMES, RNG, inputs=U).observations.mask(np.isin(np.arange(240), [7, 8, 199, 210, 211, 212]))


def by_hand(y, inputs):
    "A scalar Kalman filter for `KNOWN`: each row's predicted mean and sd."
    mean, variance, level, since, found = 0.0, 0.0, None, 0.0, []
    for i, (time, value) in enumerate(y.items()):
        if i and (gap := time - y.index[i - 1]):
            share = np.clip((since + 0.5 - y.index[i - 1]) / gap, 0, 1)
            push, kept = inputs.iloc[i - 1] @ GAINS + share * (level - level**3), np.exp(THETA * gap)
            mean = kept * mean + push * (kept - 1) / THETA
            variance = kept**2 * variance + 0.2 * (kept**2 - 1) / (2 * THETA)
        found.append((mean, np.sqrt(variance + 0.03**2)))
        if not np.isnan(value):
            gain, level, since = variance / (variance + 0.03**2), np.clip(value, -2, 2), time
            mean, variance = mean + gain * (value - mean), (1 - gain) * variance
    return stats.norm(*np.transpose(found))


@pytest.fixture(scope="module")
def known():
    return lv.fit(Y.iloc[:N], KNOWN, inputs=U.iloc[:N], **SHORT | dict(draws=4, warmup=0))


@pytest.fixture(scope="module")
def learned():
    return lv.fit(Y.iloc[:N], lv.Direct(drift=lv.Spline(5)), inputs=U.iloc[:N], **SHORT)


def test_the_simulator_draws_from_the_law_that_is_fitted():
    whole = KNOWN.simulate(TIMES, 1, inputs=U).observations
    assert stats.kstest(by_hand(whole, U).cdf(whole), "uniform").pvalue > 0.001
    assert by_hand(whole, U).logpdf(whole).sum() > by_hand(whole, U.shift(-1).fillna(0)).logpdf(whole).sum() + 10


def test_the_filter_and_the_backtest_are_the_kalman_filter(known, tmp_path):
    expected, live = by_hand(Y, U).logpdf(Y), known.filter(4)
    first = live.update_many(Y.iloc[N:211], inputs=U.iloc[N:211])
    live.save(tmp_path / "live.nc")  # in a run of missing values
    live = lv.load(tmp_path / "live.nc")
    rest = [live.update(TIMES[i], Y.iloc[i], inputs=U.iloc[i]) for i in range(211, 240)]
    assert_allclose(np.r_[first, rest], expected[N:], atol=1e-8)
    with pytest.warns(lv.DataWarning, match="also in the fitted data"):
        scores = score_rows(known.record, Y, particles=4, baselines=[], inputs=U)[1]["levy"]["log_score"]
    assert_allclose(scores[20:-1, 0, 0], expected[21:], atol=1e-6)  # once the fresh start is forgotten


def test_the_next_row_needs_no_inputs(known):
    law = by_hand(pd.concat([Y.iloc[:N], pd.Series([0.0], [TIMES[N - 1] + 0.2])]), U)
    ahead = known.forecast(times=[TIMES[N - 1] + 0.2], particles=4)
    assert_allclose(ahead.quantile([0.1, 0.8]).values.ravel(), [law.ppf(0.1)[-1], law.ppf(0.8)[-1]], atol=1e-6)


def test_a_forecast_feeds_back_as_the_simulator_does(known):
    times, plan = TIMES[N - 1] + 0.25 * np.arange(1, 9), np.c_[[0, 0, 1, 1, 1, 0, 0, 9], np.zeros(8)]
    (live := known.filter(5000)).update(times[0], 0.1, inputs=plan[0])
    start = by_hand(pd.concat([Y.iloc[:N], pd.Series([0.1, 0], times[[0, 0]])]), pd.concat([U.iloc[:N], U.iloc[:2]]))
    x = RNG.normal(start.mean()[-1], np.sqrt(start.var()[-1] - 0.03**2), 20_000)
    y, kept = np.full(len(x), 0.1), np.exp(THETA / 4)
    for u in plan[:-1]:
        x = kept * x + (u @ GAINS + y.clip(-2, 2) - y.clip(-2, 2) ** 3) * (kept - 1) / THETA
        x += RNG.normal(0, np.sqrt(0.2 * (kept**2 - 1) / (2 * THETA)), len(x))
        y = x + RNG.normal(0, 0.03, len(x))
    ahead = live.forecast(times=times[1:], inputs=plan[1:])
    assert stats.kstest(y[:1000], lambda v: ahead.cdf(v[:, None]).values[:, -1]).pvalue > 0.001
    assert stats.ks_2samp(ahead.sample(2000).values[:, -1], y).pvalue > 0.001


def test_a_backtest_does_not_see_the_values_ahead(learned):
    test = Y.iloc[N:]
    honest, altered = (
        score_rows(learned.record, x, (1, 3), particles=50, baselines=["gaussian"], inputs=U.iloc[N:])[1]
        for x in (test, test.where(np.arange(40) < 25, -test))
    )
    for model in honest:
        assert_array_equal(honest[model]["mean"][:25], altered[model]["mean"][:25])
        assert (honest[model]["mean"][25] != altered[model]["mean"][25]).all()


def test_a_drift_that_points_outward_does_not_run_away():
    model = lv.Direct(drift=lv.Polynomial(3, coefficients=[0, 0, 0, 1]), noise=0.01, driver=BROWNIAN)
    with pytest.raises(lv.ModelError, match="overflowed"):
        model.simulate(np.arange(400), 0)
    with pytest.warns(lv.DataWarning, match="leave the levels that were seen"):
        paths = lv.fit(pd.Series([-1, 0, 0.3, 1]), model, **SHORT).forecast(400, particles=4).sample(200)
    assert abs(paths).max() < 2 + 5 * np.sqrt(0.2 * 400)  # the Brownian part alone; the drift at 1 would add 400


def test_the_parts_of_the_series(known, learned):
    parts, kept = known.components()["mean"], np.exp(THETA * np.diff(TIMES[:N]))
    response = [0.0]
    for share, push in zip(kept, U.to_numpy() @ GAINS, strict=False):
        response.append(share * response[-1] + push * (share - 1) / THETA)
    assert_allclose(parts.sel(part="inputs"), response, atol=1e-9)
    assert_allclose(learned.components()["mean"].sum("part", skipna=False), Y.iloc[:N], atol=1e-9)
    between = np.sort(np.r_[TIMES[100], TIMES[3:150] + 0.05])
    assert_allclose(learned.states(between)["mean"].sel(time=TIMES[100]), learned.states()["mean"][100], atol=1e-6)


def test_the_whole_drift(known):
    x = np.array([-3, -1, 0.5])
    assert_allclose(known.drift_function(x)[0, 0], THETA * x + x.clip(-2, 2) - x.clip(-2, 2) ** 3)
    assert_allclose(known.stable_points()["level"], np.sqrt(1 + THETA) * np.array([-1, 1]), atol=1e-3)


def test_a_fit_is_saved_whole_and_prints_as_its_call(learned, tmp_path):
    learned.save(tmp_path / "fit.nc")
    again = lv.load(tmp_path / "fit.nc")
    assert again.draws.identical(learned.draws) and again.prior.model == learned.prior.model
    assert again.extend(3, progress=False).draws.identical(learned.extend(3, progress=False).draws)
    assert {"input[heater]", "input[wind]", "drift_coefficient[knot 4]"} <= set(again.summary().index)
    for model in KNOWN, learned.prior.model:
        assert eval(repr(model), {name: getattr(lv, name) for name in lv.__all__}) == model


def test_too_much_noise_is_warned_of(tmp_path):
    with pytest.warns(lv.DataWarning, match="of its standard deviation, and a non-linear drift holds up to 10%"):
        post = lv.fit(Y + RNG.normal(0, 0.5, 240), lv.Direct(drift=lv.Polynomial(3)), **SHORT)
    post.report(tmp_path / "page.html")
    assert "too large for this drift" in (tmp_path / "page.html").read_text() and "Warning: the errors" in repr(post)


def test_auto_judges_the_systems_with_the_inputs_in_them():
    heater = np.sin(np.arange(300) / 5) + np.sin(np.arange(300) / 13)
    room = lv.OrnsteinUhlenbeck(theta=-0.3, level=0, noise=0.05, driver=BROWNIAN, input_coefficients=10)
    y = room.simulate(range(300), 0, inputs=heater).observations
    chosen = [type(screen(prepare(y, inputs=x), ["calendar"])[0].model) for x in (heater, None)]
    assert chosen == [lv.OrnsteinUhlenbeck, lv.Langevin]


def test_a_panel_has_each_series_own_coefficients():
    rooms = {gain: lv.Direct(noise=0.05, driver=BROWNIAN, input_coefficients=gain) for gain in (2, -3)}
    wind = U[["wind"]].reset_index(drop=True)
    named = {gain: room.simulate(wind.index, abs(gain), inputs=wind).observations for gain, room in rooms.items()}
    panel = lv.fit_pooled(named, lv.Direct(drift=lv.Polynomial(1)), inputs=wind, **SHORT)
    for gain in rooms:
        assert_allclose(panel[gain].draws["input"].mean(), gain, atol=0.15)
        assert np.isfinite(panel[gain].forecast(2, inputs=[0, 0], particles=16).mean).all()


def test_mistakes_are_refused(learned):
    y, heater = Y.reset_index(drop=True), U["heater"].to_numpy()
    spring = lv.LinearSDE(A=-np.eye(2), h=np.eye(2), H=[1, 1], drift=lv.Spline())
    for message, call in {
        "'x0' is zero until the last row": lambda: lv.fit(y, inputs=0 * heater),
        "'b' is collinear with the input 'a'": lambda: lv.fit(y, inputs={"a": heater, "b": 2 * heater}),
        "'x0' is constant": lambda: lv.fit(y, lv.OrnsteinUhlenbeck(), inputs=np.ones(240)),
        "there are no inputs": lambda: lv.fit(y, lv.Direct(input_coefficients=1)),
        "has length 2, but there are 1": lambda: lv.fit(y, lv.Direct(input_coefficients=GAINS), inputs=heater),
        "a component of the driver for each column": lambda: lv.fit(y, spring),
        "each column needs one": lambda: lv.Direct(drift=[CUBIC, 1]),
        "increasing order": lambda: lv.Spline([0, 2, 1]),
        "degree must be at most": lambda: lv.Polynomial(8),
        "give their levels": lambda: lv.Direct(noise=1, driver=BROWNIAN, drift=lv.Spline(2, coefficients=0)).simulate(
            [0]
        ),
        "input_coefficients is left out": lambda: lv.Direct(noise=1, driver=BROWNIAN).simulate([0, 1], inputs=[1, 0]),
        "unit of time": lambda: lv.fit(y.set_axis(pd.date_range("2024", periods=240)), lv.Direct(drift=CUBIC)),
        r"has the inputs \['heater', 'wind'\]": lambda: learned.forecast(2, particles=4),
        "too many": lambda: learned.forecast(times=[1e9], particles=4),
        "levels must be": lambda: learned.drift_function([np.inf]),
    }.items():
        with pytest.raises((lv.DataError, lv.ModelError), match=message):
            call()


def test_the_commands(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table = U.assign(y=Y).reset_index(drop=True).rename(columns={"heater": "<b>"}).rename_axis("t")
    table.to_csv("a.csv"), table[N : N + 3].drop(columns="y").to_csv("next.csv")

    def levy(line, status=0):
        assert run(line.split()) == status, capsys.readouterr().err
        return capsys.readouterr()

    fit = f"fit a.csv --time t --value y --rows :{N} --input <b> --draws 20 --thin 1 --chains 1 --seed 0"
    assert "Each unit of <b> " in levy(f"{fit} --nonlinear-drift polynomial:3").out
    page = (tmp_path / "levy-fit/report.html").read_text()
    assert "<svg" in page and "<b>" not in page and "inputs" in (tmp_path / "levy-fit/components.csv").read_text()
    ahead = lv.load("levy-fit/posterior.nc").forecast(3, inputs=table["<b>"], particles=100)
    assert_allclose(
        pd.read_csv(io.StringIO(levy("forecast --future next.csv --particles 100").out))["mean"], ahead.mean
    )
    assert "levy,1," in levy(f"backtest a.csv --time t --value y --rows {N}: --baseline no_change").out
    assert "--future" in levy("forecast", 2).err
    for flags in "cubic", "spline:1", "spline --drift", "spline --model auto":
        assert levy(f"{fit} --nonlinear-drift {flags}", 2).err.count("error: ") == 1
