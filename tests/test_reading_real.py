"""Real files, from the folder named by LEVY_DATA, against pandas told exactly how to read each."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import levy_nbdev as lv

pytestmark = [
    pytest.mark.skipif("LEVY_DATA" not in os.environ, reason="LEVY_DATA is not set"),
    pytest.mark.filterwarnings("error"),
]
DATA = Path(os.environ.get("LEVY_DATA", ""))


def check(series, times, values):
    assert list(series.index) == list(times)
    np.testing.assert_allclose(series, values, rtol=1e-14)


@pytest.mark.parametrize(
    ("name", "at", "form"),
    [
        ("truefx_audusd_2020.csv.gz", 1, "%Y%m%d %H:%M:%S.%f"),
        ("truefx_gbpusd_2018.csv", 1, "%Y%m%d %H:%M:%S.%f"),
        ("gbpusd_2013.txt.gz", 0, "%Y%m%d%H%M%S"),
        ("histdata_eurusd_2020.csv", 0, "%Y%m%d %H%M%S%f"),
    ],
)
def test_ticks(name, at, form):
    table = pd.read_csv(DATA / name, header=None, dtype={at: str})
    check(lv.read_series(DATA / name), pd.to_datetime(table[at], format=form), (table[at + 1] + table[at + 2]) / 2)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("fed_h10_daily.csv.gz", "Switzerland"),
        ("fed_h10_daily.csv.gz", "Euro"),
        ("usgs_dead_run_2018.csv", "USGS:01589330:00060:00000"),
        ("paper/bimodal.csv", "position_noisy"),
        ("paper/tempered_stable.csv", "direct"),
        ("paper/bimodal_jumps.csv", "nvm_size"),
        ("paper/tempered_stable_jumps.csv", "subordinator_size"),
    ],
)
def test_tables(name, value):
    with pytest.raises(lv.DataError, match=f"{value}.*`value="):
        lv.read_series(DATA / name)
    table = pd.read_csv(DATA / name, index_col=0)
    times = table.index if name.startswith("paper") else pd.to_datetime(table.index)
    check(lv.read_series(DATA / name, value=value), times, table[value])


def test_ships():
    path, position = DATA / "ais_solent_2016.csv.gz", ["Latitude_degrees", "Longitude_degrees"]
    with pytest.raises(lv.DataError, match="'MMSI' splits the rows into 91"):
        lv.read_series(path, value=position)
    ships = lv.read_many(path, by="mmsi", value=position)
    assert len(ships) == 91
    for mmsi, rows in pd.read_csv(path).groupby("MMSI"):
        check(ships[mmsi], pd.to_datetime(rows["Time"], format="ISO8601"), rows[position])
    pd.testing.assert_frame_equal(lv.read_series(path, value=position, where={"MMSI": 235013375}), ships[235013375])
