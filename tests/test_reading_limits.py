"""A file over a limit is refused before it is held in memory."""

import gzip
import tracemalloc

import pandas as pd
import pytest

import levy_nbdev as lv
from levy_nbdev.files.text import LIMITS


@pytest.mark.parametrize(
    ("piece", "limit"),
    [(b"1", "characters in a line"), (b"1\n", "rows"), (b"1," * 20_000 + b"\n", "columns")],
    ids=range(3),
)
def test_refusal_in_bounded_memory(tmp_path, piece, limit):
    path = tmp_path / "large.gz"
    path.write_bytes(gzip.compress(piece * (10**6 // len(piece))) * 120)
    read = lv.read_series
    tracemalloc.start()
    try:
        with pytest.raises(lv.DataError, match=f"{LIMITS[limit]:,} {limit}"):
            read(path)
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("name", "limit", "amount"),
    [
        ("a.csv", "rows", 1000),
        ("a.csv", "cells", 2000),
        ("a.csv", "bytes unpacked", 7000),
        ("a.csv.gz", "bytes unpacked", 7000),
        ("a.csv.zip", "bytes unpacked", 7000),
        ("a.parquet", "rows", 999),
        ("a.parquet", "bytes unpacked", 7000),
        ("a.xlsx", "cells in a workbook", 2000),
        ("a.xlsx", "bytes in an unpacked workbook", 60_000),
    ],
)
def test_each_format_keeps_the_limits(tmp_path, monkeypatch, name, limit, amount):
    frame, path = pd.DataFrame({"t": range(1000), "x": 1.5}), tmp_path / name
    pytest.importorskip({".parquet": "pyarrow", ".xlsx": "openpyxl"}.get(path.suffix, "pandas"))
    {".parquet": frame.to_parquet, ".xlsx": frame.to_excel}.get(path.suffix, frame.to_csv)(path, index=False)
    assert len(lv.read_series(path)) == 1000
    monkeypatch.setitem(LIMITS, limit, amount)
    with pytest.raises(lv.DataError, match=f"limit of {amount:,} {limit}"):
        lv.read_series(path)
