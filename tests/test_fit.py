"""`lv.fit` as a user calls it: units, seeds, clocks, and mistakes in the arguments."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import levy_nbdev as lv

pytestmark = pytest.mark.filterwarnings("ignore::levy_nbdev.core.errors.ConvergenceWarning")
QUICK = dict(draws=60, warmup=100, thin=1, chains=2, seed=0, progress=False)


@pytest.fixture(scope="module")
def series():
    rng = np.random.default_rng(0)
    changes = rng.normal(size=80) + 10 * rng.normal(size=80) * (rng.random(80) < 0.08)
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.cumsum(rng.integers(1, 120, 80)), unit="s")
    return pd.Series(np.cumsum(changes), times)


# The power of the values' unit, and of the unit of time, in each quantity; then the power that a velocity adds.
UNITS = {
    "rate": (0, -1, 0),
    "concentration": (0, 0, 0),
    "n_jumps": (0, 0, 0),
    "mu": (-1, 0, 1),
    "noise": (1, 0, 0),
    "diffusion": (2, -1, -2),
    "theta": (0, -1, 0),
    "level": (1, 0, 0),
}


@pytest.mark.parametrize("model", [lv.Direct(), lv.Langevin(), lv.OrnsteinUhlenbeck()], ids=repr)
@pytest.mark.parametrize(("factor", "shift", "unit"), [(1e4, 0, "1s"), (1, 1e6, "1s"), (1, 0, "1h"), (1e-12, 0, "1ms")])
def test_units_change_the_draws_by_those_units_alone(series, model, factor, shift, unit):
    plain = lv.fit(series, model, time_unit="1s", **QUICK)
    moved = lv.fit(factor * series + shift, model, time_unit=unit, **QUICK)
    second, velocity = pd.Timedelta("1s") / pd.Timedelta(unit), isinstance(model, lv.Langevin)
    for name, draws in plain.draws.items():
        value, time, extra = UNITS[name]
        expected = draws * factor**value * second ** (time + extra * velocity)
        assert_allclose(moved.draws[name] - shift * (name == "level"), expected, rtol=1e-4, err_msg=name)
    size = factor / second**velocity
    assert_allclose(moved.nvm_tail([-5 * size, 5 * size]) * second, plain.nvm_tail([-5, 5]), rtol=1e-3, atol=1e-12)
    assert_allclose((moved.states()["mean"][:, 0] - shift) / factor, plain.states()["mean"][:, 0], atol=1e-4)
    assert_allclose(moved.jumps().probability, plain.jumps().probability, atol=1e-3)


def test_a_seed_fixes_the_draws_whatever_the_number_of_chains(series):
    two, three = (lv.fit(series, **QUICK | dict(chains=n)).draws for n in (2, 3))
    assert two.equals(three.isel(chain=[0, 1]))
    assert not two.equals(lv.fit(series, **QUICK | dict(seed=1)).draws)


def test_a_fit_without_a_seed_can_be_repeated_from_its_settings(series):
    for seed in (None, np.random.default_rng(3)):
        post = lv.fit(series, **QUICK | dict(seed=seed))
        assert post.draws.equals(lv.fit(series, **QUICK | dict(seed=post.settings["seed"])).draws)


def test_the_tick_clock_counts_rows(series):
    ticks = lv.fit(series, clock="tick", **QUICK)
    assert ticks.draws.equals(lv.fit(series.to_numpy(), times=np.arange(80), **QUICK).draws)
    assert ticks.jumps().index.equals(series.index[1:])


def test_durations_and_dates_give_the_same_fit(series):
    dates, durations = (lv.fit(y, **QUICK) for y in (series, series.set_axis(series.index - series.index[0])))
    assert dates.draws.equals(durations.draws)
    assert_allclose(dates.jumps(), durations.jumps())
    assert durations.sample_jumps(3, seed=0).time.between(pd.Timedelta(0), durations.data.index[-1]).all()


def test_stated_settings_are_kept_and_automatic_ones_reported(series):
    assert {"warmup": 100, "thin": 1}.items() <= lv.fit(series, **QUICK).settings.items()
    post = lv.fit(series, seed=0, progress=False)
    assert post.settings["warmup"] >= 500
    assert post.summary().ess_bulk.min() >= 400


def test_short_chains_warn_and_say_what_to_do(series):
    with pytest.warns(lv.ConvergenceWarning, match="Fit again with"):
        lv.fit(series, **QUICK)


def test_the_papers_moves_alone_are_the_only_ones_tried(series):
    tried = lv.fit(series, moves="paper", block=(4, 1), **QUICK).record.moves.tried.sum("chain")
    assert set(tried.move[tried > 0].values) == {"block", "joint"}


@pytest.mark.parametrize("noise", [lv.Relative(0.1), lv.InverseGamma(1e-3, 1e-3)], ids=repr)
def test_very_vague_priors_are_usable(series, noise):
    post = lv.fit(series, lv.Direct(noise=noise, driver=lv.NVM(sigma2=lv.InverseGamma(1e-3, 1e-3))), **QUICK)
    assert_allclose(post.states()["mean"][:, 0], series, atol=4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(model=lv.Langevin), r"such as Langevin\(\)"),
        (dict(model=lv.NVM()), "state-space model"),
        (dict(model=lv.Langevin(theta=-1)), "theta.*time_unit"),
        (dict(model=lv.Direct(driver=lv.NVM(lv.IGSDP(rate=lv.Gamma(1, 1))))), "rate.*time_unit"),
        (dict(model=lv.Langevin(driver=lv.NVM(mu=1))), "mu.*time_unit"),
        (dict(model=lv.Langevin(initial=[0, 1])), "initial.*time_unit"),
        (dict(model=lv.LinearSDE(A=[[0]], h=[0], H=[1])), "no effect"),
        (dict(clock="wall"), "clock"),
        (dict(clock="tick", time_unit="1s"), "time_unit"),
        (dict(time_unit="fortnight"), "time_unit"),
        (dict(time_unit=5), "time_unit"),
        (dict(draws=0), "draws"),
        (dict(chains=1.5), "chains"),
        (dict(thin=0), "thin"),
        (dict(warmup=-1), "warmup"),
        (dict(seed="abc"), "seed"),
        (dict(moves="some"), "moves"),
        (dict(block=(2, 2)), "overlap"),
        (dict(block=5), "block"),
    ],
)
def test_mistakes_are_named(series, options, message):
    with pytest.raises(lv.ModelError, match=message):
        lv.fit(series, **QUICK | options)


def test_what_does_not_depend_on_time_needs_no_unit(series):
    model = lv.Langevin(noise=0.5, initial=lv.Normal([0, 0], [5, 0]), driver=lv.NVM(mu=0, diffusion=0))
    assert lv.fit(series, model, **QUICK).time_unit == "1min"
