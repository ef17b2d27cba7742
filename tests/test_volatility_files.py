"""Fits with a volatility or a learned clock are saved, resumed, extended and sent away, and their draws stay."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from test_long_runs import Twice, assert_same, interrupt_when
from test_storage import round_trip

import levy_nbdev as lv

pytestmark = pytest.mark.filterwarnings("ignore::levy_nbdev.core.errors.ConvergenceWarning")
FIT, CHECKPOINT = (Path(__file__).with_name(f"{kind}_v2.nc") for kind in ("fit", "checkpoint"))
SMALL = dict(draws=12, warmup=25, thin=3, chains=2, seed=1, progress=False)
Y = pd.Series(np.random.default_rng(0).standard_t(2, 40).cumsum(), np.resize([1, 0, 0.5, 3], 40).cumsum())
MODEL = lv.Direct(volatility=lv.Volatility())
CASES = {"both": (MODEL, "learned"), "volatility": (MODEL, "calendar"), "clock": (lv.Direct(), "learned")}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.nc"


def version(path):
    with h5py.File(path) as file:
        return file.attrs["format_version"]


@pytest.mark.parametrize("case", CASES)
def test_a_fit_cut_or_extended_is_the_fit_that_never_stopped(case, path, monkeypatch):
    model, options = CASES[case][0], SMALL | dict(clock=CASES[case][1])
    whole = lv.fit(Y, model, **options)
    for stop in (lambda run: run.chains[0].sweeps > 10), (lambda run: run.n_draws > 4):
        with monkeypatch.context() as patch, pytest.raises(MemoryError):
            interrupt_when(patch, stop, MemoryError)
            lv.fit(Y, model, checkpoint=path, **options)
    assert_same(lv.fit(Y, model, checkpoint=path, executor=Twice(), **options), whole)
    assert version(path) == 2

    longer = round_trip(lv.fit(Y, model, **options | dict(draws=5)), path).extend(7, progress=False)
    assert_same(longer, whole)
    assert version(path) == 2 and longer.states().equals(whole.states())


def test_any_other_fit_is_still_version_1(path):
    post = lv.fit(Y, checkpoint=path, **SMALL)
    assert version(path) == 1
    post.save(path)
    with h5py.File(path) as file:
        assert file.attrs["format_version"] == 1 and "volatility" not in file.attrs["model"] + file.attrs["prior"]


def test_many_series_on_dask(tmp_path):
    distributed = pytest.importorskip("distributed")
    local = dict(host="127.0.0.1", dashboard_address=None, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"})
    with (
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", **local
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        fits = lv.fit_many({"a": Y, "b": -Y}, MODEL, clock="learned", executor=client, out=tmp_path, **SMALL)
        options = SMALL | dict(clock="learned", seed=fits["b"].settings["seed"])
        assert_same(lv.fit(-Y, MODEL, executor=client, **options), fits["b"])
    assert_same(lv.fit(-Y, MODEL, **options), fits["b"])
    assert_same(lv.fit_many({"a": Y}, MODEL, clock="learned", out=tmp_path, **SMALL)["a"], fits["a"])


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz():
    arviz, post = pytest.importorskip("arviz"), lv.load(FIT)
    for opened in arviz.from_netcdf(FIT), post.to_arviz():
        for name in "volatility_timescale", "volatility_sd", "leverage", "clock_power":
            assert (opened.posterior[name].values == post.draws[name].values).all()


def test_version_2_opens_whole(path):
    "A fit to 60 simulated values, whose last 30 changes are 8 times as large. The file must never be rewritten."
    post = lv.load(FIT)
    assert (post.model, post.clock, post.time_unit, post.data.isna().sum()) == (MODEL, "learned", "1h", 1)
    factor = post.volatility()["mean"].values
    assert factor[35:].mean() > 3 * factor[:25].mean()
    assert np.isfinite(post.summary()).all(axis=None) and np.isfinite(post.jumps()).all(axis=None)
    assert np.corrcoef(post.states()["mean"].values[10:, 0], post.data.iloc[10:])[0, 1] > 0.95
    assert np.isfinite(post.forecast(2).mean).all() and len(post.simulate(0).volatility) == 60
    longer = round_trip(post, path).extend(3, progress=False)
    assert longer.draws.sizes["draw"] == 15 and longer.draws.isel(draw=slice(12)).equals(post.draws)


def resume(path):
    return lv.fit(lv.load(FIT).data, MODEL, clock="learned", time_unit="1h", checkpoint=path, **SMALL)


def test_a_version_2_checkpoint_resumes(path):
    "The file holds a fit stopped in its draws. It must never be rewritten."
    shutil.copy(CHECKPOINT, path)
    post = resume(path)
    with h5py.File(CHECKPOINT) as file:
        n = file["draws/sweeps"][0] // 3
        assert 0 < n < 12 and (post.draws.rate[0, :n] == file["draws/rate"][:n]).all()
        assert (post.record.paths.log_variance[:n] == file["paths/log_variance"][:n]).all()
    assert post.draws.sizes["draw"] == 12 and post.record.paths.log_variance.shape == (24, 60)


@pytest.mark.parametrize("lost", [True, False], ids=["lost", "not finite"])
@pytest.mark.parametrize(
    ("source", "name"),
    [(FIT, f"posterior/{name}") for name in ("clock_power", "leverage")]
    + [
        (source, name)
        for source in (FIT, CHECKPOINT)
        for name in ("paths/log_variance", "chains/log_variance", "chains/guess")
    ],
)
def test_damaged_files(path, source, name, lost):
    shutil.copy(source, path)
    with h5py.File(path, "r+") as file:
        if lost:
            del file[name]
        else:
            file[name][0] = np.nan
    with pytest.raises(lv.DataError, match="damaged"):
        lv.load(path) if source == FIT else resume(path)
