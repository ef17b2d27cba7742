"""A run may be cut, killed, interrupted, moved or extended, and its draws stay the same."""

import errno
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import levy_nbdev as lv
from levy_nbdev.core.observations import prepare
from levy_nbdev.fitting import long_runs
from levy_nbdev.inference.chains import running
from levy_nbdev.inference.chains.defaults import complete
from levy_nbdev.inference.chains.plan import set_plan
from levy_nbdev.inference.chains.sampler import Walker, warm_up
from levy_nbdev.inference.chains.start import extra_noise, start_chain

pytestmark = pytest.mark.filterwarnings(
    "ignore::levy_nbdev.core.errors.ConvergenceWarning", "ignore::levy_nbdev.core.errors.DataWarning"
)
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
VERSION_1 = Path(__file__).with_name("checkpoint_v1.nc")
Y = pd.Series(np.random.default_rng(0).standard_t(2, 40).cumsum())
SMALL = dict(draws=30, warmup=45, thin=3, chains=2, seed=1, progress=False)
ROUNDS = dict(draws=150, chains=2, seed=3, progress=False)
RELATIVE = lv.NVM(lv.GammaProcess(base=lv.Gamma(1, lv.Gamma(2, 2))), sigma2=lv.InverseGamma(2, 2))
KNOWN = lv.NVM(lv.CompoundPoisson(rate=1, sizes=lv.Gamma(2, 1)), diffusion=0)
CASES = {
    "defaults": (Y, lv.Direct()),
    "lowered noise": (Y, lv.Direct(noise=0.01)),
    "nothing to tune": (Y, lv.Direct(noise=0.5, driver=KNOWN)),
    "learned base": (Y, lv.Direct(noise=lv.Relative(0.1), driver=RELATIVE)),
    "long gap": (Y.set_axis(np.r_[0:20, 100_000:100_020]), lv.Direct()),
    "learned dynamics": (Y, lv.OrnsteinUhlenbeck()),
}


def assert_same(a, b, fields=("draws", "conditional", "measures", "paths", "moves", "chains")):
    assert a.settings == b.settings
    for field in fields:
        xr.testing.assert_identical(getattr(a.record, field), getattr(b.record, field))


def interrupt_when(patch, condition, error=KeyboardInterrupt):
    "Make legs short, and raise `error` in the first account of a run that meets `condition`."

    def sample(*arguments):
        for run in running.sample(*arguments):
            yield run
            if condition(run):
                raise error

    patch.setattr(running, "next_length", lambda *_: 7)
    patch.setattr(running, "BURST", 1)
    patch.setattr(long_runs, "sample", sample)


class Twice(Executor):
    "Runs each task twice, as a cluster may, and returns the second result."

    def submit(self, task):
        task()
        (future := Future()).set_result(task())
        return future


@pytest.fixture(scope="module")
def unbroken():
    return lv.fit(Y, **ROUNDS)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.nc"


@pytest.mark.parametrize("case", CASES)
def test_a_run_cut_anywhere_is_the_chain_that_never_stopped(case, path, monkeypatch):
    data, model = CASES[case]
    for stop in (lambda run: run.chains[0].sweeps > 10), (lambda run: run.n_draws > 4):
        with monkeypatch.context() as patch, pytest.raises(MemoryError):
            interrupt_when(patch, stop, MemoryError)
            lv.fit(data, model, checkpoint=path, **SMALL)
    monkeypatch.setattr(running, "next_length", lambda *_: 1)
    post = lv.fit(data, model, checkpoint=path, executor=Twice(), **SMALL)

    observations, rng = prepare(data), np.random.default_rng(1).spawn(2)[1]
    prior, pilot = complete(model, observations)
    walker = Walker(start_chain(prior, observations, pilot, rng), rng)
    set_plan(walker.assembly)
    warm_up(walker, 45, extra_noise(walker.assembly, observations))
    walker.run(90, thin=3)
    assert post.record.conditional.log_likelihood[1].values.tolist() == [
        kept.scalars["log_likelihood"] for kept in walker.kept
    ]
    assert post.record.moves.tried[1].values.tolist() == [move.tried for move in walker.assembly.moves().values()]


def wait_until(condition, alive):
    deadline = time.monotonic() + 600
    while alive() and not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def stamp(path):
    return path.exists() and path.stat().st_mtime_ns


def fit_in_small_steps(path):
    "With a checkpoint after every few sweeps, so that the fit is slow enough to be killed in many places."
    long_runs.REST = long_runs.SHORTEST_LEG = 0
    lv.fit(Y, checkpoint=path, checkpoint_every=0.02, **ROUNDS)


@posix
def test_a_process_killed_at_random_moments_resumes_exactly(unbroken, path):
    context, rng, places = multiprocessing.get_context("forkserver"), np.random.default_rng(0), set()
    context.set_forkserver_preload(["levy_nbdev.fitting.fit", "arviz_stats.base", "h5netcdf", "scipy.optimize"])
    while len(places) < 6:
        child = context.Process(target=fit_in_small_steps, args=(path,))
        child.start()
        try:
            for _ in range(rng.integers(1, 7)):
                wait_until(lambda before=stamp(path): stamp(path) != before, child.is_alive)  # noqa: B008
            time.sleep(rng.uniform(0, 0.2))
        finally:
            child.kill()
            child.join()
        if child.exitcode == 0:
            assert_same(lv.fit(Y, checkpoint=path, **ROUNDS), unbroken)
            path.unlink()
            continue
        assert child.exitcode == -signal.SIGKILL
        with h5py.File(path) as file:
            places.add((file.attrs["schedule"], *file["draws/sweeps"][:]))
    assert unbroken.settings["thin"] > 1
    assert_same(lv.fit(Y, checkpoint=path, **ROUNDS), unbroken)


def test_processes_give_the_draws_of_threads(unbroken):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_same(lv.fit(Y, executor=pool, **ROUNDS), unbroken)


def test_ctrl_c_in_a_later_round_resumes_with_the_same_choices(unbroken, path, monkeypatch):
    with monkeypatch.context() as patch, pytest.warns(lv.ConvergenceWarning, match=r"interrupted after \d+ of 150"):
        interrupt_when(patch, lambda run: run.schedule.thin > 1 and run.n_draws > 40)
        patch.setattr(running, "next_length", lambda *_: 100)
        short = lv.fit(Y, checkpoint=path, **ROUNDS)
    assert 40 < short.draws.sizes["draw"] == short.settings["draws"] < 150
    assert_same(lv.fit(Y, checkpoint=path, **ROUNDS), unbroken)


def test_ctrl_c_long_before_the_end_gives_a_whole_result(path, monkeypatch):
    with monkeypatch.context() as patch, pytest.warns(lv.ConvergenceWarning, match="of 1,000,000 draws"):
        interrupt_when(patch, lambda run: run.n_draws >= 10)
        lv.fit(Y, **SMALL | dict(draws=10**6, progress=True)).save(path)
    short = lv.load(path)
    n = short.draws.sizes["draw"]
    assert short.draws.equals(lv.fit(Y, **SMALL | dict(draws=n)).draws) and np.isfinite(short.states()["sd"]).all()
    assert short.extend(5, progress=False).draws.sizes["draw"] == n + 5


def test_ctrl_c_during_warm_up_says_so_and_keeps_the_checkpoint(path, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt, match="warm-up.*no draws.*run.nc"):
        interrupt_when(patch, lambda run: True)
        lv.fit(Y, checkpoint=path, **SMALL)
    with h5py.File(path) as file:
        assert file["draws/sweeps"][:].any()


def has_draws(path):
    if not path.exists():
        return False
    with h5py.File(path) as file:
        return file["draws/rate"].size and file["draws/sweeps"][:].min() > 0


@posix
@pytest.mark.parametrize("compiling", [False, True])
def test_the_command_and_a_real_ctrl_c(compiling, tmp_path, path):
    Y.rename("y").to_csv(tmp_path / "y.csv", index_label="t")
    (tmp_path / "summary.csv").write_text("of an earlier fit")
    # A background job inherits an ignored SIGINT.
    code = (
        "import signal; signal.signal(2, signal.default_int_handler); from levy_nbdev.cli.commands import main; main()"
    )
    options = "fit y.csv --draws 10000000 --warmup 10 --chains 2 --out . --checkpoint run.nc --checkpoint-every 0.1"
    env = os.environ | ({"LEVY_CACHE": str(tmp_path / "cache")} if compiling else {})
    command = [sys.executable, "-c", code, *options.split(), "--overwrite"]
    child = subprocess.Popen(command, cwd=tmp_path, env=env, stderr=subprocess.PIPE, text=True)
    try:
        if compiling:
            wait_until(lambda: any(tmp_path.glob("cache/*/temporaries.*")), lambda: child.poll() is None)
            time.sleep(4)
        else:
            wait_until(lambda: has_draws(path), lambda: child.poll() is None)
        child.send_signal(signal.SIGINT)
        said = child.communicate(timeout=120)[1]
    finally:
        child.kill()
    assert child.returncode == 130 and "Traceback" not in said
    if compiling:
        assert not list((tmp_path / "cache").rglob("*.sweep.*")) and not (tmp_path / "posterior.nc").exists()
    else:
        n = lv.load(tmp_path / "posterior.nc").draws.sizes["draw"]
        assert f"interrupted after {n:,} of" in said and not (tmp_path / "summary.csv").exists()


def test_only_the_same_fit_resumes(path):
    path.touch()
    first = lv.fit(Y, checkpoint=path, **SMALL)
    whole = path.read_bytes()
    others = dict(seed=2, draws=31, warmup=None, thin=2, chains=1, moves="paper", block=(3, 1), clock="tick")
    for name, value in others.items():
        with pytest.raises(lv.ModelError, match=f"other settings: {name}"):
            lv.fit(Y, checkpoint=path, **SMALL | {name: value})
    with pytest.raises(lv.ModelError, match="another model"):
        lv.fit(Y, lv.Direct(noise=1), checkpoint=path, **SMALL)
    for data in Y[:-1], Y.mask(Y.index == 7), Y.set_axis(Y.index + 1), Y.rename({7: 7.5}):
        with pytest.raises(lv.DataError, match="other data"):
            lv.fit(data, checkpoint=path, **SMALL)
    assert path.read_bytes() == whole
    assert_same(lv.fit(Y, checkpoint=path, **SMALL | dict(seed=None)), first)
    with pytest.raises(lv.DataError, match="not a saved fit: it is a levy_nbdev checkpoint"):
        lv.load(path)

    first.save(path)
    for content, message in (path.read_bytes(), "posterior"), (whole[:-100], "truncated"), (b"t,y", "not a checkpoint"):
        path.write_bytes(content)
        with pytest.raises(lv.DataError, match=message):
            lv.fit(Y, checkpoint=path, **SMALL)
        assert path.read_bytes() == content


def test_bad_arguments(path):
    for name, value in dict(checkpoint=True, checkpoint_every=-1, executor=4).items():
        with pytest.raises(lv.ModelError, match=name):
            lv.fit(Y, **SMALL | {name: value})
    with pytest.raises(FileNotFoundError):
        lv.fit(Y, checkpoint=path / "run.nc", executor=Executor(), **SMALL)
    with pytest.raises(lv.ModelError, match="draws"):
        lv.fit(Y, **SMALL).extend(0)


def test_a_disk_that_fills_does_not_end_the_run(path, monkeypatch):
    def fsync(_):
        if path.exists():
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.warns(RuntimeWarning, match="No space"):
        post = lv.fit(Y, checkpoint=path, checkpoint_every=0, **SMALL)
    assert_same(post, lv.fit(Y, **SMALL))


@pytest.mark.parametrize("case", ["defaults", "nothing to tune", "learned base"])
def test_extending_a_loaded_fit_is_one_longer_fit(case, path):
    lv.fit(*CASES[case], **SMALL).save(path)
    short = lv.load(path)
    longer = short.extend(1, progress=False).extend(269, progress=False)
    longer.save(path)
    whole = lv.fit(*CASES[case], **SMALL | dict(draws=300))
    assert_same(lv.load(path), whole, ("draws", "conditional", "measures", "paths", "moves", "chains"))
    assert short.draws.sizes["draw"] == 30


def test_paths_stay_within_the_budget_and_evenly_spaced(unbroken):
    for post in unbroken, unbroken.extend(500, progress=False):
        paths = post.record.paths
        draws = paths.of_draw.values[paths.of_chain == 0]
        assert 70 <= len(draws) <= 100 and np.ptp(np.diff(draws)) <= (0 if post is unbroken else 4)
        assert (paths.n_jumps == post.draws.n_jumps.values[paths.of_chain, paths.of_draw]).all()


def test_a_version_1_checkpoint_resumes(path):
    "The file holds a fit stopped in its draws. It must never be rewritten."
    data = lv.load(VERSION_1.with_name("fit_v1.nc")).data
    shutil.copy(VERSION_1, path)
    post = lv.fit(data, checkpoint=path, **SMALL)
    with h5py.File(VERSION_1) as file:
        n = file["draws/sweeps"][0] // 3
        assert 0 < n < 30 and (post.draws.rate[0, :n] == file["draws/rate"][:n]).all()
    assert post.draws.sizes["draw"] == 30 and post.jumps()["size"].idxmax() == data.index[20]
    assert lv.load(VERSION_1.with_name("fit_v1.nc")).extend(3, progress=False).draws.sizes["draw"] == 23


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda file: file.attrs.update(format_version=4), "newer.*upgrade"),
        (lambda file: file["chains/atom"].__setitem__(0, 10**6), "do not agree"),
        (lambda file: file["draws/sweeps"].__setitem__(0, 0), "do not agree"),
    ],
)
def test_edited_checkpoints(path, edit, message):
    shutil.copy(VERSION_1, path)
    with h5py.File(path, "r+") as file:
        edit(file)
    with pytest.raises(lv.DataError, match=message):
        lv.fit(lv.load(VERSION_1.with_name("fit_v1.nc")).data, checkpoint=path, **SMALL)
