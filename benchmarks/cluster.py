"""What long runs and clusters cost: `python benchmarks/cluster.py [overhead] [interrupt] [ships]`.

`ships` reads ais_solent_2016.csv.gz from the folder named by LEVY_DATA.
"""

import multiprocessing
import os
import pickle
import signal
import sys
import tempfile
import threading
import time
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import levy_nbdev as lv
from levy_nbdev.core.observations import prepare
from levy_nbdev.fitting import long_runs
from levy_nbdev.fitting.fit import begin, settings_of
from levy_nbdev.inference.chains.defaults import complete
from levy_nbdev.inference.chains.running import Threads, as_executor, leg
from levy_nbdev.results.checkpoints import save_checkpoint


def walk(n):
    return pd.Series(np.random.default_rng(0).standard_t(3, n).cumsum())


def overhead():
    "The time from submitting a leg to holding its result, less the time of its sweeps; the median of 15."
    from distributed import Client, LocalCluster

    local = dict(host="127.0.0.1", dashboard_address=None, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"})
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as processes,
        LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
    ):
        for n in (1000, 30_000):
            observations, settings = prepare(walk(n)), settings_of(1000, 100, 1, 1, 0, "all", None)
            *_, job, run = begin(lv.Direct(), *complete(lv.Direct(), observations), observations, settings)
            task = partial(leg, job, run.schedule, run.chains[0].state, 0, 3)
            print(f"{n:,} rows: a task is {len(pickle.dumps(task)) / 1e3:.0f} kB")
            for name, executor in {"threads": Threads(), "processes": processes, "dask": as_executor(client)}.items():
                lost = []
                for _ in range(16):
                    start = time.perf_counter()
                    _, work, _ = executor.submit(task).result()
                    lost.append(time.perf_counter() - start - work)
                print(f"  {name:10} {1e3 * np.median(lost[1:]):6.1f} ms for each task")


def interrupted_fit(n):
    "Send Ctrl-C to a fit of `n` rows once it has 100 draws, and time its return."
    sent, writes = [], []

    def press():
        sent.append(time.perf_counter())
        signal.raise_signal(signal.SIGINT)

    def save(fitting, path):
        start = time.perf_counter()
        save_checkpoint(fitting, path)
        writes.append(time.perf_counter() - start)
        if fitting.run.n_draws >= 100 and not timer.ident:
            timer.start()

    timer = threading.Timer(0.3, press)
    with tempfile.TemporaryDirectory() as folder, mock.patch.object(long_runs, "save_checkpoint", save):
        options = dict(checkpoint=Path(folder) / "run.nc", checkpoint_every=2, progress=False)
        record = lv.fit(walk(n), draws=100_000, warmup=50, thin=1, chains=2, seed=0, **options).record
        delay = time.perf_counter() - sent[0]
    print(f"{n:,} rows: {record.settings['draws']:,} draws returned {delay:.2f} s after Ctrl-C", end=", ")
    print(f"of which the checkpoint took {writes[-1]:.2f} s; {float(record.measures.n_atoms.mean()):.0f} atoms a draw")


def interrupt():
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for n in (1000, 30_000):
        interrupted_fit(n)


def ships():
    "Every ship in the Solent file, in one call. The chains are far too short to converge."
    path = Path(os.environ["LEVY_DATA"]) / "ais_solent_2016.csv.gz"
    named = lv.read_many(path, by="MMSI", value=["Latitude_degrees", "Longitude_degrees"])
    start = time.process_time()
    results = lv.fit_many(named, lv.Langevin(), draws=50, warmup=100, thin=1, chains=2, seed=0, progress=False)
    fits = [x for x in results.values() if isinstance(x, lv.Posterior)]
    finite = sum(all(np.isfinite(x).all() for x in post.draws.values()) for post in fits)
    print(f"{len(fits)} of {len(named)} ships fitted in {time.process_time() - start:.0f} CPU-seconds")
    print(f"{finite} with finite draws; units of time: {Counter(post.time_unit for post in fits)}")
    for name, result in results.items():
        if isinstance(result, Exception):
            print(f"  {name}: {type(result).__name__}: {result}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or ["overhead", "interrupt"]:
        {"overhead": overhead, "interrupt": interrupt, "ships": ships}[name]()
