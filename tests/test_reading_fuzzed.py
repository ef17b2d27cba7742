"""Inputs that once failed the check in benchmarks/fuzz_reading.py, by a crash or a foreign error or warning."""

import zipfile
from pathlib import Path

import pytest

import levy_nbdev as lv

pytestmark = pytest.mark.filterwarnings("error", "ignore::levy_nbdev.core.errors.DataWarning")


@pytest.mark.parametrize("name", ["damaged_footer.parquet", "negative_offset.zip"])
def test_damaged_files(name):
    if name.endswith(".parquet"):
        pytest.importorskip("pyarrow", "26", reason="some earlier versions skip the damaged field")
    with pytest.raises(lv.DataError, match="damaged"):
        lv.read_series(Path(__file__).parent / "fuzzed" / name)


REFUSED = [
    ("inf,\ninf,0.5\ninf", {}, "no time"),
    ("t,x\n9999-12-31 23:00Z,1", {"tz": "Asia/Tokyo"}, "line 2.*too far off"),
    ("t,x\n-9223372036854775808,1", {"time_format": "ns"}, "line 2.*outside the years"),
    ("t,x\na,1,,2020-01-01\nb,2,,2020-01-02\nc,3,,\nd,4,,\ne,5,,", {}, "line 2 has more cells"),
]


@pytest.mark.parametrize(("content", "options", "message"), REFUSED)
def test_refusals(tmp_path, content, options, message):
    (path := tmp_path / "a.csv").write_text(content, encoding="utf-8")
    with pytest.raises(lv.DataError, match=message):
        lv.read_series(path, **options)


def test_a_series_in_which_a_column_of_words_is_empty(tmp_path):
    (path := tmp_path / "a.csv").write_text("t,ship,month,x\n0,a,spring,1.5\n1,b,,2.5\n")
    assert list(lv.read_many(path, by="ship", time="t")["b"]) == [2.5]


def test_numbers_near_the_largest_float(tmp_path):
    (path := tmp_path / "a.csv").write_text("t,x\n-1e308,1e308\n1e308,-1e308")
    assert lv.read_series(path, missing=-1e308).dropna().to_dict() == {-1e308: 1e308}


@pytest.mark.parametrize("copies", [1, 2])  # a member's name is stored before it, and again in the directory
def test_an_archive_with_a_garbled_name(tmp_path, copies):
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w") as archive:
        archive.writestr("é.csv", "t,x\n0,1.5\n")
    path.write_bytes(path.read_bytes().replace("é.csv".encode(), b"\xff\xff.csv", copies))
    with pytest.raises(lv.DataError, match="damaged"):
        lv.read_series(path)
