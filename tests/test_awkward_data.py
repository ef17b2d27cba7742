"""Data that must be fitted however awkward they are, and data that must be refused with a reason."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import levy_nbdev as lv

pytestmark = pytest.mark.filterwarnings("ignore::levy_nbdev.core.errors.ConvergenceWarning")
QUICK = dict(draws=50, warmup=300, thin=2, chains=2, seed=0, progress=False)
N, JUMP = 120, 70
ROWS = np.arange(N)
START = pd.Timestamp("2024-01-05 12:00")
WALK = np.cumsum(np.random.default_rng(0).normal(size=N) + 30 * (ROWS == JUMP))
both_models = pytest.mark.parametrize("model", [lv.Direct(), lv.Langevin()], ids=repr)


def assert_finite(post):
    for table in (post.summary()[["mean", "sd", "lower", "upper"]], post.jumps(), post.states().to_array()):
        assert np.isfinite(np.asarray(table)).all()


def assert_finds_the_jump(post, size=30, min_size=None):
    assert_finite(post)
    assert post.jumps(min_size).probability.iloc[JUMP - 3 : JUMP + 1].sum() > 0.9
    level = post.states()["mean"].values[:, 0]
    assert level[JUMP + 1] - level[JUMP - 2] == pytest.approx(size, rel=0.2)


ONE_JUMP = {
    "equal times": (pd.Series(WALK, ROWS // 2), 30),
    "nanoseconds": (pd.Series(WALK, START + pd.to_timedelta(np.cumsum(np.where(ROWS % 5, 1, 10**9)))), 30),
    "large integer times": (pd.Series(WALK, 1_700_000_000_000_000_000 + ROWS), 30),
    "missing ends": (pd.Series(WALK).where((ROWS > 5) & (ROWS < N - 5)), 30),
    "coarse grid": (pd.Series(np.round(WALK / 6)), 5),
    "integers": (pd.Series(np.round(10 * WALK).astype(int)), 300),
    "float32": (pd.Series(WALK, dtype="float32"), 30),
    "nullable": (pd.Series(np.round(10 * WALK), dtype="Int64").mask(ROWS == 20), 300),
    "tiny": (pd.Series(1e-12 * WALK), 30e-12),
    "huge": (pd.Series(1e12 * WALK), 30e12),
    "far from zero": (pd.Series(1e12 + WALK), 30),
    "periods": (pd.Series(WALK, pd.period_range("2000-01", periods=N, freq="M")), 30),
}


@both_models
@pytest.mark.parametrize("kind", ONE_JUMP)
def test_the_jump_is_found(kind, model):
    series, size = ONE_JUMP[kind]
    if kind == "nanoseconds" and isinstance(model, lv.Langevin):
        # Bursts leave θ, and so the size of a jump in velocity, uncertain. It counts as large with a probability of
        # only 0.87, so here we ask whether it is beyond the resolution.
        post = lv.fit(series, model, **QUICK | dict(chains=8, draws=100, thin=10, warmup=1000))
        assert_finds_the_jump(post, size, post.resolution)
    else:
        assert_finds_the_jump(lv.fit(series, model, **QUICK), size)


@both_models
@pytest.mark.parametrize("gap", [48 * 3600, 10**6], ids=["weekend", "a million gaps"])
def test_a_very_long_gap_is_treated_as_gaussian(gap, model):
    times = START + pd.to_timedelta(np.cumsum(np.where(ROWS == 30, gap, 1)), unit="s")
    with pytest.warns(lv.DataWarning, match="Gaussian"):
        post = lv.fit(pd.Series(WALK, times), model, **QUICK)
    assert_finds_the_jump(post)
    assert len(steps := post.record.paths["step"].values) and 30 not in steps
    inside = post.states([times[29], times[29] + (times[30] - times[29]) / 2]).sd[:, 0]
    assert inside[1] > 20 * inside[0]


def test_rounded_values_keep_the_noise_above_the_rounding_error():
    assert lv.fit(pd.Series(np.round(WALK / 6)), **QUICK).draws.noise.min() >= 12**-0.5


def test_flat_stretches_without_noise():
    steps = pd.Series(np.repeat([0.3, 1.7, -0.9, 2.6], N // 4))
    with pytest.warns(lv.DataWarning, match="zero noise"):
        post = lv.fit(steps, lv.Direct(noise=0), **QUICK)
    assert_finite(post)
    assert_allclose(post.jumps()["size"], steps.diff()[1:], atol=1e-3)


@both_models
def test_one_wild_outlier_leaves_the_rest_alone(model):
    post = lv.fit(pd.Series(WALK + 1e6 * (ROWS == 20)), model, **QUICK)
    assert_finite(post)
    assert post.jumps(min_size=15).probability.iloc[JUMP - 3 : JUMP + 1].sum() > 0.9
    assert post.draws.noise.mean() < 1


@both_models
def test_no_jumps_at_all(model):
    post = lv.fit(pd.Series(np.cumsum(np.random.default_rng(1).normal(size=N))), model, **QUICK)
    assert_finite(post)
    assert post.jumps().probability.sum() < 2


def test_rows_out_of_order_are_sorted_with_a_warning():
    with pytest.warns(lv.DataWarning, match="sorted"):
        post = lv.fit(pd.Series(WALK)[::-1], **QUICK)
    assert post.draws.equals(lv.fit(pd.Series(WALK), **QUICK).draws)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (pd.Series([2.0] * 10), "constant"),
        (pd.Series([1.0]), "at least 3"),
        (pd.Series([1.0, 2.0]), "at least 3"),
        (pd.Series([], dtype=float), "at least 3"),
        (pd.Series([np.nan] * 10), "every value is missing"),
        (pd.Series([None] * 10), "every value is missing"),
        (pd.Series([1.0, np.inf, 2.0, 3.0]), "infinite at 1"),
        (pd.Series(["1", "2", "x"]), "real numbers"),
        (pd.Series([1j, 2, 3]), "real numbers"),
        (pd.Series([1e200, 0, 1]), "rescale"),
        (pd.DataFrame({"a": [1.0, 2, 4], "b": ["x", "y", "z"]}), "column 'b'"),
        (pd.Series([1.0, 2, 4], ["a", "b", "c"]), "times must be numbers or datetimes"),
        (pd.Series([1.0, 2, 4], [0, np.nan, 2]), "time in row 1 is missing"),
        (pd.Series([1.0, 2, 4], [5, 5, 5]), "tick"),
        (np.array([1.0, 2, 4]), "times="),
        ("prices.csv", "read_series"),
    ],
)
def test_refusals_name_the_cause(data, message):
    with pytest.raises(lv.DataError, match=message):
        lv.fit(data, **QUICK)


def test_a_prior_that_implies_billions_of_jumps_is_refused():
    with pytest.raises(lv.ModelError, match=r"1.19e\+10 jumps"):
        lv.fit(pd.Series(WALK), lv.Direct(driver=lv.NVM(lv.IGSDP(rate=lv.Gamma(1, 1e-8)))), **QUICK)


REAL = {
    "truefx_audusd_2020.csv.gz": {},
    "truefx_gbpusd_2018.csv": {},
    "gbpusd_2013.txt.gz": {},
    "histdata_eurusd_2020.csv": {},
    "fed_h10_daily.csv.gz": dict(value="Switzerland"),
    "ais_solent_2016.csv.gz": dict(value="Latitude_degrees", where={"MMSI": 235013375}),
    "usgs_dead_run_2018.csv": dict(value="USGS:01589330:00060:00000"),
    "paper/bimodal.csv": dict(value="direct"),
    "paper/tempered_stable.csv": dict(value="direct_noisy"),
}


@pytest.mark.skipif("LEVY_DATA" not in os.environ, reason="needs the real series")
@pytest.mark.parametrize("name", REAL)
def test_a_slice_of_each_real_file_fits_with_defaults(name):
    series = lv.read_series(Path(os.environ["LEVY_DATA"]) / name, **REAL[name]).iloc[:300]
    post = lv.fit(series, seed=0, progress=False)
    assert_finite(post)
    assert post.summary().r_hat.max() < 1.05
    # Smoothing leaves residuals no larger than the noise.
    assert np.nanstd(post.states()["mean"].values[:, 0] - series.to_numpy()) < post.draws.noise.quantile(0.99)
