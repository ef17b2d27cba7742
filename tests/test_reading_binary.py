"""Workbooks and Parquet."""

import datetime
import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from reading import expect, read

import levy_nbdev as lv
from levy_nbdev.files.text import LIMITS

openpyxl = pytest.importorskip("openpyxl")
pa, pq = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")


def saved(save):
    save(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize("form", ["[h]:mm:ss", "[mm]:ss", "h:mm"])
@pytest.mark.parametrize(
    "epoch", [datetime.datetime(1899, 12, 30), datetime.datetime(1904, 1, 1)], ids=["1900", "1904"]
)
def test_durations_of_a_day_or_more(tmp_path, form, epoch):
    book, days = openpyxl.Workbook(), [0.5, 1, 1.25, 70]
    book.epoch = epoch
    for row in [("elapsed", "x"), *zip(days, range(4), strict=True)]:
        book.active.append(row)
        book.active.cell(book.active.max_row, 1).number_format = form
    expect(tmp_path, saved(book.save), [86_400 * day for day in days], range(4))


def test_a_formatted_empty_cell_far_away(tmp_path):
    book = openpyxl.Workbook()
    for row in [("t", "x"), (0, 1.5), (1, 2.5)]:
        book.active.append(row)
    book.active["XFD5000"].number_format = "0.00"
    expect(tmp_path, saved(book.save), [0, 1], [1.5, 2.5])


@pytest.mark.parametrize(
    ("index", "times"),
    [
        (pd.Index([1990, 1991, 1995]), None),
        (pd.RangeIndex(10, 40, 10), None),
        (pd.Index([1710237600, 1710237601, 1710237605]), [f"2024-03-12 10:00:0{s}Z" for s in (0, 1, 5)]),
    ],
)
def test_an_integer_index(tmp_path, index, times):
    frame = pd.DataFrame({"x": [3.5, 1.5, 2.5]}, index)
    expect(tmp_path, saved(frame.to_parquet), times or index, frame["x"])
    expect(tmp_path, saved(frame.assign(y=1.5).to_parquet), times or index, frame["x"], "stored index", value=0)


def test_an_index_left_by_selecting_rows(tmp_path):
    frame = pd.DataFrame({"t": [0.5, 1.5, 2.5], "x": [3.5, 1.5, 2.5]}, [4, 9, 7])
    expect(tmp_path, saved(frame.to_parquet), frame["t"], frame["x"])


def test_a_code_in_single_precision(tmp_path):
    frame = pd.DataFrame({"t": [0, 1], "x": np.float32([-99.99, 1.5])})
    expect(tmp_path, saved(frame.to_parquet), [0, 1], [np.nan, 1.5], missing=-99.99)


def test_old_dates_in_the_old_type_of_stamp(tmp_path):
    table = pa.table({"t": pa.array([datetime.datetime(1620, 9, 29)], pa.timestamp("us")), "x": [1.5]})
    content = saved(lambda file: pq.write_table(table, file, use_deprecated_int96_timestamps=True))
    expect(tmp_path, content, ["1620-09-29"], [1.5])


def write_bombs(folder):
    "Small files that hold about 10 GB each: as text, as values of a fixed width and as lists."
    rows = np.zeros(100_000, np.int32)
    text = pa.DictionaryArray.from_arrays(rows, ["x" * 100_000])
    columns = {"text": text, "lists": pa.ListArray.from_arrays(np.arange(len(rows) + 1), text)}
    for name, column in columns.items():
        table = pa.table({"note": column, "t": np.arange(len(rows)), "x": rows + 1.5})
        pq.write_table(table, folder / name, store_schema=False, compression="zstd")
    with pq.ParquetWriter(folder / "fixed", pa.schema({"note": pa.binary(100_000)}), compression="zstd") as writer:
        writer.write_table(pa.table({"note": pa.array([b"x" * 100_000] * 100, pa.binary(100_000))}))
    footer = pq.read_metadata(folder / "fixed")
    for _ in range(10):  # a footer that lists the same rows a thousand times
        footer.write_metadata_file(folder / "footer")
        footer.append_row_groups(pq.read_metadata(folder / "footer"))
    footer.write_metadata_file(folder / "footer")
    (folder / "fixed").write_bytes((folder / "fixed").read_bytes() + (folder / "footer").read_bytes()[4:])


CAPPED = """
import resource, sys
import pyarrow.compute, pyarrow.parquet
from levy_nbdev import DataError, read_series

pyarrow.set_cpu_count(1)
pyarrow.set_memory_pool(pyarrow.system_memory_pool())
held = int(open("/proc/self/statm").read().split()[5]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_DATA, (held + 500_000_000,) * 2)
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
for name in sys.argv[1:]:
    try:
        print(read_series(name).sum())
    except DataError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory as Linux does")
def test_a_small_file_that_unpacks_to_10_gb(tmp_path):
    write_bombs(tmp_path)
    paths = [tmp_path / name for name in ("text", "fixed", "lists")]
    assert all(path.stat().st_size < 1e6 for path in paths)
    done = subprocess.run([sys.executable, "-c", CAPPED, *paths], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    text, fixed, lists = done.stdout.splitlines()
    assert text == fixed and "limit of 4,000,000,000 bytes unpacked" in text
    assert float(lists) == 150_000  # the lists are never read


@pytest.mark.parametrize("encoding", ["DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY", "PLAIN"])
def test_text_is_counted_in_every_encoding(tmp_path, monkeypatch, encoding):
    table = pa.table({"t": range(100), "x": [1.5] * 100, "note": ["x" * 10_000] * 100})
    content = saved(lambda file: pq.write_table(table, file, use_dictionary=False, column_encoding={"note": encoding}))
    monkeypatch.setitem(LIMITS, "bytes unpacked", 1_100_000)
    expect(tmp_path, content, range(100), table["x"])
    monkeypatch.setitem(LIMITS, "bytes unpacked", 900_000)
    with pytest.raises(lv.DataError, match="bytes unpacked"):
        read(tmp_path, content)
