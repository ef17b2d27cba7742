"""Saved fits: exact round trips, safe writing, clear refusals, and the files of earlier releases."""

import datetime
import errno
import json
import os
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose

import levy_nbdev as lv
from levy_nbdev.core.observations import prepare

pytestmark = pytest.mark.filterwarnings("ignore::levy_nbdev.core.errors.ConvergenceWarning")
VERSION_1 = Path(__file__).with_name("fit_v1.nc")
N = 30
VALUES = np.random.default_rng(0).standard_t(2, (N, 2)).cumsum(axis=0)
VALUES[4, 0] = np.nan
SMALL = dict(draws=20, warmup=50, thin=1, chains=2, progress=False)


@pytest.fixture(scope="module")
def post():
    return lv.fit(pd.Series(VALUES[:, 0]), seed=2**70, **SMALL)


@pytest.fixture(scope="module")
def pair():
    return lv.fit(pd.DataFrame(VALUES, columns=["a/b", "é"]), seed=0, **SMALL)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.nc"


def round_trip(post, path):
    post.save(path)
    old, new = post.record, lv.load(path).record
    same = pd.testing.assert_series_equal if old.observations.data.ndim == 1 else pd.testing.assert_frame_equal
    same(new.observations.data, old.observations.data, check_exact=True)
    assert (new.observations.clock, new.observations.time_unit) == (post.clock, post.time_unit)
    assert (new.model, new.prior, new.settings) == (old.model, old.prior, old.settings)
    for field in "draws", "conditional", "measures", "paths", "moves", "chains":
        xr.testing.assert_identical(getattr(new, field), getattr(old, field))
        assert [(k, x.dtype) for k, x in getattr(new, field).items()] == [
            (k, x.dtype) for k, x in getattr(old, field).items()
        ]
    return lv.Posterior(new)


def relabelled(post, data, **options):
    observations, record = prepare(data, **options), post.record
    named = {
        field: getattr(record, field).assign_coords(component=observations.columns)
        for field in ("draws", "conditional")
        if data.ndim == 2
    }
    if named:
        named["draws"] = named["draws"].assign_coords(pair=[", ".join(observations.columns)])
    return lv.Posterior(replace(record, observations=observations, **named))


def test_results_are_as_before(pair, path):
    again = round_trip(pair, path)
    path.unlink()
    pd.testing.assert_frame_equal(again.summary(), pair.summary())
    pd.testing.assert_frame_equal(again.jumps(), pair.jumps())
    xr.testing.assert_identical(again.states(), pair.states())
    xr.testing.assert_identical(again.prior.draws, pair.prior.draws)


@pytest.mark.parametrize(
    "model",
    [
        lv.Direct(driver=lv.NVM(lv.CompoundPoisson(rate=1e-12, sizes=lv.Gamma(2, 1)))),  # no jumps at all
        lv.Direct(
            noise=lv.Relative(0.1),
            driver=lv.NVM(lv.GammaProcess(base=lv.Gamma(1, lv.Gamma(2, 2))), sigma2=lv.InverseGamma(2, 2)),
        ),
        lv.Langevin(),
    ],
)
def test_models(model, path):
    post = lv.fit(pd.Series(VALUES[:, 0]), model, seed=0, **SMALL)
    assert repr(round_trip(post, path)) == repr(post)


HOURS = pd.date_range("2024-10-26 12:00", periods=N, freq="h")
INDEXES = {
    "clocks go back": HOURS.tz_localize("UTC").tz_convert("Europe/London").rename("a/b"),
    "fixed offset": HOURS.tz_localize(datetime.timezone(datetime.timedelta(hours=-3.5))),
    "utc": HOURS.tz_localize("UTC").as_unit("ms"),
    "nanoseconds": HOURS.as_unit("ns") + pd.Timedelta(1),
    "remote": pd.Index(np.datetime64("1066-10-14", "s") + np.arange(N) * 10**9),
    "business days": pd.bdate_range("2024-01-01", periods=N, name=("t", 0)),
    "repeated": HOURS[:15].repeat(2),
    "durations": (HOURS - HOURS[3]).as_unit("s"),
    "large integers": pd.Index(2**62 + np.arange(N), name=7),
    "floats": pd.Index(np.arange(N) / 7),
}


@pytest.mark.parametrize("name", INDEXES)
def test_times(post, path, name):
    labelled = relabelled(
        post, pd.Series(VALUES[:, 0], INDEXES[name]), clock="tick" if name == "repeated" else "calendar"
    )
    assert round_trip(labelled, path).data.index.dtype == INDEXES[name].dtype
    with xr.open_dataset(path, group="observed_data", engine="h5netcdf") as observed:
        assert_allclose(observed.y, VALUES[:, 0])
        if name in ("clocks go back", "nanoseconds"):
            assert (observed.time.values == INDEXES[name].to_numpy("M8[ns]")).all()


@pytest.mark.parametrize(
    "columns",
    [
        pd.Index(["time", "\0\udcff/"], object, name="pair"),
        pd.RangeIndex(2),
        pd.Index([0.5, True]),
        pd.MultiIndex.from_tuples([("Close", "EUR/USD"), ("Close", "$")], names=["field", None]),
        pd.Index([datetime.date(2024, 3, 1), b"x"]),
        pd.to_datetime(["2024-03-01", "2024-06-01"]),
        pd.to_timedelta(["1D", "90s"]),
    ],
)
def test_names(post, pair, path, columns):
    assert list(round_trip(relabelled(pair, pd.DataFrame(VALUES, columns=columns)), path).data) == list(columns)
    assert round_trip(relabelled(post, pd.Series(VALUES[:, 0], name=columns[1])), path).data.name == columns[1]


def test_what_cannot_be_kept_is_said(post, path):
    with pytest.warns(lv.DataWarning, match="saved as text"):
        relabelled(post, pd.Series(VALUES[:, 0], name=frozenset([1]))).save(path)
    assert lv.load(path).data.name == "frozenset({1})"


@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_old_file(post, pair, path, monkeypatch, failure):
    def fail(_):
        raise failure

    post.save(path)
    old = path.read_bytes()
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(failure)):
        pair.save(path)
    assert path.read_bytes() == old and list(path.parent.iterdir()) == [path]


def test_paths(post, pair, path):
    with pytest.raises(FileNotFoundError, match="absent/fit.nc"):
        post.save(path.parent / "absent" / "fit.nc")
    with pytest.raises(IsADirectoryError):
        post.save(path.parent)
    with pytest.raises(FileNotFoundError):
        lv.load(path)
    post.save(str(path))
    path.chmod(0o600)
    (link := path.with_name("link.nc")).symlink_to(path)
    pair.save(link)
    assert link.is_symlink() and lv.load(path).data.ndim == 2 and path.stat().st_mode & 0o777 == 0o600


def test_truncated_damaged_and_foreign_files(path):
    whole = VERSION_1.read_bytes()
    with h5py.File(VERSION_1) as file:
        at = file["measures/size"].id.get_chunk_info(0).byte_offset + 20
    flipped = whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]
    for content in b"", b"time,x\n0,1\n", whole[:8], whole[:1000], whole[: len(whole) // 2], whole[:-1], flipped:
        path.write_bytes(content)
        with pytest.raises(
            lv.DataError,
            match="damaged or truncated" if len(content) in (8, 1000) or len(content) > 1000 else "not a saved fit",
        ):
            lv.load(path)
    xr.Dataset({"x": ("t", [1.0])}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(lv.DataError, match="another program"):
        lv.load(path)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda file: file.attrs.update(format_version=4), "newer.*upgrade"),
        (lambda file: file.attrs.update(model=json.dumps({"type": "eval"})), "unknown type"),
        (lambda file: file.attrs.update(settings="{"), "damaged"),
        (lambda file: file.pop("paths"), "damaged"),
        (lambda file: file["paths/step"].__setitem__(0, 10**6), "do not agree"),
    ],
)
def test_edited_files(path, edit, message):
    shutil.copy(VERSION_1, path)
    with h5py.File(path, "r+") as file:
        edit(file)
    with pytest.raises(lv.DataError, match=message):
        lv.load(path)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz(pair, path, monkeypatch):
    arviz = pytest.importorskip("arviz")
    pair.save(path)
    for opened in arviz.from_netcdf(path), pair.to_arviz():
        assert_allclose(opened.observed_data["y"].sel(component="a/b"), VALUES[:, 0])
        assert_allclose(arviz.rhat(opened)["noise"].sel(component="é"), pair.summary().r_hat["noise[é]"])
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.raises(ImportError, match="pip install"):
        pair.to_arviz()


def test_version_1_opens_whole(path):
    "The file holds a fit to 40 simulated values, which step up by 5 at the 21st. It must never be rewritten."
    post = lv.load(VERSION_1)
    index = pd.date_range("2024-10-26 12:00", periods=40, freq="h", tz="Europe/London", name="when", unit="ms")
    pd.testing.assert_index_equal(post.data.index, index)
    assert (post.data.name, post.time_unit, post.clock, post.data.isna().sum()) == (("price", 1), "1h", "calendar", 1)
    assert post.model == lv.Direct(noise=lv.Relative(lv.Gamma(4, 40)), driver=lv.NVM(sigma2=lv.InverseGamma(3, 2)))
    assert post.settings["seed"] == 1 and post.draws.sizes == {"chain": 2, "draw": 20}
    assert set(post.draws) == {"rate", "concentration", "n_jumps", "mu", "noise", "diffusion", "sigma2"}
    with h5py.File(VERSION_1) as file:
        assert all((file["posterior"][name][:] == post.draws[name]).all() for name in post.draws)
    assert np.isfinite(post.summary()).all(axis=None) and post.record.moves.tried.sum() > 0
    assert_allclose(post.subordinator_tail(0).squeeze("point"), post.draws.rate, rtol=1e-6)
    assert (post.nvm_tail(1, rao_blackwell=True) > 0).all() and post.prior.nvm_density(1).mean() > 0
    assert abs(post.states()["mean"].values[:, 0] - post.data).max() < 0.5
    assert post.jumps()["size"].idxmax() == index[20] and post.jumps()["size"].max() == pytest.approx(5, abs=0.6)
    assert len(post.sample_jumps(5, seed=0)) >= 5 and len(post.simulate(0).observations) == 40
    plt.switch_backend("agg")
    plt.close(post.plot())
    round_trip(post, path)
