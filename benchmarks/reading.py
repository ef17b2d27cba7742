"""CPU time of `read_series` on generated TrueFX ticks, against pandas told the layout and the date format.

Run as `python benchmarks/reading.py [ROWS ...]`. Ratios compare the best of a few turns within this one run.
"""

import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import levy_nbdev as lv

FORMAT = "%Y%m%d %H:%M:%S.%f"
NAMES = ["pair", "time", "bid", "ask"]
TURNS = 3


def write_ticks(path: Path, rows: int, rng: np.random.Generator) -> None:
    times = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(1, 260, rows).cumsum(), "ms")
    bid = 1.1 + 1e-5 * rng.integers(-1, 2, rows).cumsum()
    ask = bid + 1e-5 * rng.integers(1, 5, rows)
    ticks = pd.DataFrame({"pair": "EUR/USD", "time": times.strftime(FORMAT).str[:-3], "bid": bid, "ask": ask})
    ticks.to_csv(path, header=False, index=False, float_format="%.5f")


def with_read_csv(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, names=NAMES, parse_dates=["time"], date_format=FORMAT)


def with_to_datetime(path: Path) -> pd.DataFrame:
    table = pd.read_csv(path, names=NAMES)
    return table.assign(time=pd.to_datetime(table["time"], format=FORMAT))


def cpu_seconds(read: Callable[[Path], object], path: Path) -> float:
    start = time.process_time()
    read(path)
    return time.process_time() - start


def main(sizes: list[int]) -> None:
    print(f"pandas {pd.__version__}")
    print(f"{'rows':>11} {'read_series':>12} {'per million':>12} {'/ read_csv':>11} {'/ read_csv, to_datetime':>24}")
    for rows in sizes:
        with tempfile.TemporaryDirectory() as folder:
            write_ticks(path := Path(folder) / "ticks.csv", rows, np.random.default_rng(0))
            series, table = lv.read_series(path), with_read_csv(path)
            assert (series.index == table["time"]).all()
            np.testing.assert_allclose(series, (table["bid"] + table["ask"]) / 2, rtol=1e-14)
            readers = (lv.read_series, with_read_csv, with_to_datetime)
            ours, one_step, two_steps = np.min([[cpu_seconds(r, path) for r in readers] for _ in range(TURNS)], axis=0)
        seconds = f"{ours:>10.2f} s {ours / rows * 1e6:>10.2f} s"
        print(f"{rows:>11,} {seconds} {ours / one_step:>11.2f} {ours / two_steps:>24.2f}")


if __name__ == "__main__":
    main([int(rows) for rows in sys.argv[1:]] or [250_000, 1_000_000, 4_000_000])
