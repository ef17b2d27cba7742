"""A volatility and a learned clock, through all that a model and its posterior can do."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose

import levy_nbdev as lv
from levy_nbdev.cli.commands import run

pytestmark = pytest.mark.filterwarnings("ignore::levy_nbdev.core.errors.ConvergenceWarning")
SHORT = dict(draws=15, warmup=40, thin=1, chains=2, seed=0, progress=False)
LEARNED, FIXED = lv.Volatility(), lv.Volatility(timescale=10, sd=1, leverage=-0.6)
DRIVER = lv.NVM(lv.CompoundPoisson(rate=0.1, sizes=lv.Gamma(4, 0.2)), mu=0.2, sigma2=1.5, diffusion=0.7)
TRUTH = lv.Direct(noise=0.3, driver=DRIVER, volatility=FIXED)
TIMES = np.random.default_rng(0).choice([0, 0.5, 1, 4], 60).cumsum()
PAIR = TRUTH.simulate(TIMES, seed=0, columns=2, clock_power=0.5).observations
PAIR = PAIR.mask(np.arange(120).reshape(60, 2) % 13 == 4)
Y = PAIR.iloc[:, 0]
OF_VOLATILITY = {"volatility_timescale", "volatility_sd", "leverage"}
ALL = OF_VOLATILITY | {"clock_power"}
DECAY = lv.LinearSDE(A=[[lv.Param("decay", -lv.Gamma(1, 10))]], h=[[1]], H=[[1]], volatility=LEARNED)
CASES = {  # data, model, clock, and what is learned
    "both": (Y, lv.Direct(volatility=LEARNED), "learned", ALL),
    "volatility": (Y, lv.OrnsteinUhlenbeck(volatility=LEARNED), "calendar", OF_VOLATILITY),
    "clock": (Y, lv.Direct(), "learned", {"clock_power"}),
    "fixed": (Y, TRUTH, "tick", set()),
    "no Brownian part": (Y, replace(DECAY, driver=lv.NVM(diffusion=0)), "learned", ALL - {"leverage"}),
    "two columns": (PAIR, lv.Direct(volatility=LEARNED), "learned", ALL),
    "velocity": (Y.cumsum(), lv.Langevin(volatility=LEARNED), "learned", ALL),
    "three rows": (pd.Series([0.0, 1.0, -0.5]), lv.Direct(volatility=LEARNED), "learned", ALL),
}


def finite(*arrays):
    return all(np.isfinite(np.asarray(x, float)).all() for x in arrays)


@pytest.mark.parametrize("case", CASES)
def test_every_result(case):
    data, model, clock, learned = CASES[case]
    post = lv.fit(data, model, clock=clock, **SHORT)
    assert ALL & set(post.summary().index) == ALL & set(post.prior.draws) == learned
    assert all(name in repr(post) and name in post._repr_html_() for name in learned)
    between = None if clock == "tick" else (data.index[1:] + data.index[:-1]) / 2
    assert finite(post.states(between).to_array(), post.sample_states(3, between), post.jumps(), post.sample_jumps(3))
    for new in post.simulate(0), post.prior.simulate(0):
        assert new.observations.isna().equals(data.isna()) and (new.volatility is None) == (model.volatility is None)
        assert learned <= set(new.parameters)
    if model.volatility is None:
        with pytest.raises(lv.ModelError, match="no volatility"):
            post.volatility()
    else:
        wide, narrow = post.volatility(), post.volatility(0.5)
        assert (wide.time == data.index).all() and ((wide.lower > 0) & (wide.lower <= narrow.lower)).all()
    if data.ndim == 1 and not isinstance(model, lv.Langevin):  # each further size compiles a filter of its own
        forecast = post.forecast(3, particles=200)
        assert finite(forecast.mean, forecast.quantile(0.05), forecast.sample(3))


def test_every_figure():
    plt.switch_backend("agg")
    post = lv.fit(PAIR, lv.Direct(volatility=LEARNED), clock="learned", **SHORT)
    titles = [ax.get_title("left") for ax in post.plot().axes]
    assert sum(title.startswith("Volatility") for title in titles) == 2  # under each column
    assert sum(title.endswith("× volatility") for title in titles) == 2
    assert_allclose(post.plot_volatility().lines[0].get_ydata(), post.volatility()["mean"])
    assert post.plot_predictive().has_data() and post.plot_subordinator().has_data()
    plt.close("all")


def dense_states(record, v, jumps, theta, cuts=40):
    "Mean and sd at each row and midway before it, given one path: B is cut finely, and conditioned on y and v."
    y, gaps, stated = record.observations.values[:, 0], np.diff(TIMES), record.prior.volatility
    usual, power = record.observations.usual_gap, record.draws.clock_power.values[0, 0]
    durations = usual * (gaps / usual) ** power * (gaps > 0)
    ends, moving = np.r_[0, durations.cumsum()], np.flatnonzero(gaps)
    row = moving.repeat(cuts)
    width, stretch = durations[row] / cuts, np.exp(v[row] / 2)
    when = ends[row] + width * (np.arange(len(row)) % cuts + 0.5)
    time = np.r_[when, ends[jumps.step] - jumps.age * durations[jumps.step - 1] / gaps[jumps.step - 1]]
    z, stretch = np.r_[DRIVER.diffusion * width, jumps["size"]], np.r_[stretch, np.exp(v[jumps.step - 1] / 2)]
    at = np.r_[ends, ends[1:] - durations / 2][:, None]
    response = np.exp(theta * (at - time)) * (time < at) * stretch
    mean, root = response @ (DRIVER.mu * z), np.c_[response * np.sqrt(DRIVER.sigma2 * z), 3 * np.exp(theta * at)]

    decay, seen = np.exp(-durations[moving] / stated.timescale), np.flatnonzero(~np.isnan(y))
    shocks = (v[moving + 1] - decay * v[moving]) / (stated.sd * np.sqrt(1 - decay**2))
    of_shocks = np.zeros((len(moving), root.shape[1]))
    of_shocks[:, : len(row)] = stated.leverage * (moving[:, None] == row) / np.sqrt(cuts)
    design, errors = np.r_[root[seen], of_shocks], np.r_[0 * seen + 0.3**2, 0 * moving + 1 - stated.leverage**2]
    cross = root @ design.T
    gain = cross @ np.linalg.inv(design @ design.T + np.diag(errors))
    return mean + gain @ np.r_[y[seen] - mean[seen], shocks], np.sqrt((root**2).sum(1) - (gain * cross).sum(1))


@pytest.mark.parametrize(("theta", "leverage", "copies"), [(-0.3, -0.8, 1), (-0.3, 0, 1), (0, -0.8, 400)])
def test_states_given_one_path_are_those_of_a_dense_gaussian(theta, leverage, copies):
    stated = dict(noise=0.3, driver=DRIVER, initial=lv.Normal(0, 3), volatility=replace(FIXED, leverage=leverage))
    model = lv.OrnsteinUhlenbeck(theta=theta, level=0, **stated) if theta else lv.Direct(**stated)
    record = lv.fit(Y, model, clock="learned", **SHORT).record
    n = int(record.paths.n_jumps[0])
    first = record.paths.isel(path=[0] * copies, jump=np.tile(np.arange(n), copies))
    assert n and first.of_draw[0] == 0
    jumps = first[["step", "age", "size"]].isel(jump=slice(n)).to_dataframe()
    mean, sd = dense_states(record, first.log_variance.values[0], jumps, theta)

    post, n = lv.Posterior(replace(record, paths=first)), len(Y)
    states = post.states().squeeze("state")
    assert_allclose(states["mean"], mean[:n], atol=1e-3)
    assert_allclose(states["sd"], sd[:n], rtol=1e-3)
    if not (theta and leverage):  # with both, the states between rows are approximate
        states = post.states((TIMES[1:] + TIMES[:-1]) / 2).squeeze("state")
        error = 4 / np.sqrt(copies) if leverage else 1e-3  # each copy draws its own bridge
        assert (abs(states["mean"] - mean[n:]) < error * sd[n:]).all()
        assert_allclose(states["sd"], sd[n:], rtol=error / np.sqrt(2))


def test_other_units_give_the_same_draws():
    y, model = Y.set_axis(pd.Timestamp("2024-01-01") + pd.to_timedelta(TIMES, "min")), lv.Direct(volatility=LEARNED)
    a = lv.fit(y, model, clock="learned", time_unit="1min", **SHORT)
    b = lv.fit(1000 * y, model, clock="learned", time_unit="1s", **SHORT)
    factors = dict(volatility_timescale=60, volatility_sd=1, leverage=1, clock_power=1, rate=1 / 60, noise=1000)
    for name, factor in factors.items():
        assert_allclose(b.draws[name], factor * a.draws[name], rtol=1e-3, atol=1e-6, err_msg=name)
    assert_allclose(b.volatility()["mean"], a.volatility()["mean"], rtol=1e-3)
    assert_allclose(b.forecast(2).quantile(0.9), 1000 * a.forecast(2).quantile(0.9), rtol=1e-3)


def test_even_rows_say_nothing_of_the_clock():
    post = lv.fit(Y.values, times=np.arange(60), clock="learned", **SHORT | dict(draws=1000, warmup=100))
    power, error = post.draws.clock_power.values, 4 / np.sqrt(post.summary().ess_bulk["clock_power"])
    assert all(abs((power < p).mean() - p) < error * np.sqrt(p * (1 - p)) < 0.15 for p in (0.1, 0.5, 0.9))


def test_a_weekend_among_ticks():
    gaps = np.random.default_rng(1).exponential(1, 400)
    gaps[200] = 48 * 3600
    truth = TRUTH.simulate(gaps.cumsum(), seed=1, clock_power=0.3)
    model, options = lv.Direct(volatility=LEARNED), SHORT | dict(draws=100, warmup=200)
    post = lv.fit(truth.observations, model, clock="learned", **options)
    assert abs(post.draws.clock_power.mean() - 0.3) < 3 * post.draws.clock_power.std() < 0.3
    assert np.corrcoef(np.log(post.volatility()["mean"]), np.log(truth.volatility))[0, 1] > 0.5
    with pytest.warns(lv.DataWarning, match="very long gap"):
        post = lv.fit(truth.observations, model, **SHORT)
    assert finite(post.states().to_array(), post.jumps(), post.volatility().to_array())


def test_the_contour_leaves_the_volatility_and_the_data():
    a, b = (model.simulate(TIMES, seed=0, clock_power=0.5) for model in (TRUTH, lv.along_contour(TRUTH, 7)))
    assert_allclose(b.observations, a.observations)
    assert_allclose(b.jumps.subordinator_size, 7 * a.jumps.subordinator_size)


DATED = Y.set_axis(pd.date_range("2024-01-01", periods=60))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lv.Volatility(timescale=0), "timescale"),
        (lambda: lv.Volatility(timescale="20D"), "timescale"),
        (lambda: lv.Volatility(sd=lv.Normal(0, 1)), "sd"),
        (lambda: lv.Volatility(leverage=-1), "between -1 and 1"),
        (lambda: lv.Volatility(leverage=lv.Normal(0, 0.3)), "between -1 and 1"),
        (lambda: lv.Volatility(leverage=np.nan), "leverage"),
        (lambda: lv.Direct(volatility=True), r"such as Volatility\(\)"),
        (lambda: replace(TRUTH, volatility=LEARNED).simulate(TIMES), "timescale"),
        (lambda: TRUTH.simulate(TIMES, clock_power=1.5), "from 0 to 1"),
        (lambda: lv.fit(Y, clock="learn"), '"learned"'),
        (lambda: lv.fit(DATED, lv.Direct(volatility=FIXED)), "timescale.*time_unit"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(lv.ModelError, match=message):
        call()


@pytest.mark.parametrize("name", ["leverage", "clock_power"])
def test_a_param_may_have_a_name_that_the_fit_does_not_use(name):
    steady = replace(DECAY, volatility=None)
    model = replace(steady, A=[[lv.Param(name, -lv.Gamma(1, 10))]])
    with pytest.raises(lv.ModelError, match=f"cannot have the name '{name}'"):
        lv.fit(Y, replace(model, volatility=FIXED), clock="learned", **SHORT)
    clock = "learned" if name == "leverage" else "calendar"
    named, plain = (lv.fit(Y, each, clock=clock, **SHORT) for each in (model, steady))
    assert named.draws.rename({name: "decay"}).equals(plain.draws) and named.states().equals(plain.states())
    assert (named.prior.draws[name] == plain.prior.draws.decay).all()
    assert named.simulate(0).observations.equals(plain.simulate(0).observations)
    assert repr(named).count(name) == repr(plain).count("decay")


def test_the_command(tmp_path, monkeypatch, capsys):
    pytest.importorskip("arch")
    monkeypatch.chdir(tmp_path)
    Y.rename("y").to_csv("y.csv", index_label="t")
    options = "--rows :45 --volatility --clock learned --draws 15 --warmup 40 --thin 1 --chains 2 --seed 0"
    assert run(["fit", "y.csv", *options.split()]) == 0
    assert "with volatility" in capsys.readouterr().out
    post = lv.load("levy-fit/posterior.nc")
    assert (post.model, post.clock) == (lv.Direct(volatility=LEARNED), "learned")
    assert run(["forecast", "levy-fit", "--steps", "2"]) == 0 and capsys.readouterr().out.count("\n") == 3
    assert run(["backtest", "y.csv", "--rows", "45:", "--baseline", "garch_t", "--baseline", "no_change"]) == 0
    assert list(pd.read_csv(io.StringIO(capsys.readouterr().out)).model) == ["levy", "garch_t", "no_change"]
    assert run(["backtest", "y.csv", "--rows", "45:", "--baseline", "garch"]) == 2
    assert "garch_t" in capsys.readouterr().err.splitlines()[-1]
