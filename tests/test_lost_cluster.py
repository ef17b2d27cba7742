"""A cluster that goes away is reported, with what was kept."""

from concurrent.futures import Executor, Future

import numpy as np
import pandas as pd
import pytest

import levy_nbdev as lv

pytestmark = pytest.mark.filterwarnings("ignore::levy_nbdev.core.errors.ConvergenceWarning")
SMALL = dict(draws=20, warmup=20, thin=1, chains=1, seed=0, progress=False)
FLEET = {name: pd.Series(np.random.default_rng(n).standard_t(3, n).cumsum()) for name, n in dict(a=22, b=21).items()}


@pytest.fixture
def doomed(monkeypatch):
    "A client of a cluster of our own, whose scheduler closes when it is sent its second task."
    distributed = pytest.importorskip("distributed")
    local = dict(host="127.0.0.1", dashboard_address=None, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"})
    with (
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", **local
        ) as cluster,
        distributed.Client(cluster.scheduler_address, set_as_default=False, timeout=10) as client,
    ):
        real, sent = client.get_executor(pure=False), []

        class Closing(Executor):
            def submit(self, call):
                if not sent:
                    sent.append(real.submit(call))
                    return sent[0]
                sent[0].result()
                never = stuck.submit(call)
                cluster.sync(cluster.scheduler.close)
                return never

        stuck = client.get_executor(pure=False, resources={"none has this": 1})
        client.get_executor = lambda **_: Closing()
        yield client
        # Closing would otherwise wait half a minute for the scheduler.
        monkeypatch.setitem(
            pytest.importorskip("dask.config").config["distributed"]["comm"]["timeouts"], "connect", "0.1s"
        )


def test_a_fit_says_what_its_checkpoint_holds(doomed, tmp_path):
    options = SMALL | dict(checkpoint=tmp_path / "run.nc")
    with pytest.raises(ConnectionError, match="Dask scheduler was lost; .*run.nc holds 0 draws .* same call resumes"):
        lv.fit(FLEET["a"], executor=doomed, **options)
    assert lv.fit(FLEET["a"], **options).draws.equals(lv.fit(FLEET["a"], **SMALL).draws)
    with pytest.raises(ConnectionError, match="Dask scheduler was lost; no new draws were kept"):
        lv.fit(FLEET["a"], executor=doomed, **SMALL)


def test_many_fits_keep_those_that_finished(doomed, tmp_path):
    with pytest.warns(RuntimeWarning, match="scheduler was lost with 1 of 2 series still to fit; the 1 that finished"):
        fits = lv.fit_many(FLEET, executor=doomed, out=tmp_path, **SMALL)
    assert isinstance(fits["b"], ConnectionError) and "scheduler was lost" in str(fits["b"])
    assert [lv.load(path).draws.equals(fits["a"].draws) for path in tmp_path.iterdir()] == [True]


def test_any_executor_that_cancels_is_named():
    class Cancelling(Executor):
        def submit(self, call):
            (future := Future()).cancel()
            return future

    with pytest.raises(ConnectionError, match="the executor cancelled the work.*no new draws were kept"):
        lv.fit(FLEET["a"], executor=Cancelling(), **SMALL)
