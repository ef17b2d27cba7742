"""Codes for a missing value, and positions that are not places."""

from pathlib import Path

import numpy as np
import pytest
from reading import check, expect, read

import levy_nbdev as lv


@pytest.mark.parametrize(
    ("cells", "missing"),
    [
        (["MM", "1.5", "mm"], "MM"),
        (["-999.00", "1.5", "-999"], -999),
        (["-999.00", "1.5", "-999"], "-999"),
        (["-99,90", "1,5", "-99.9"], -99.9),
        (["-99,90", "1,5", "-99,9"], "-99,9"),
        (["no data", "1.5", "9.99e+30"], ["no data", 9.99e30]),
        (["inf", "1.5", "NA"], np.inf),
        (["0", "1.5", "0.0"], 0),  # and the time 0 stays
    ],
)
def test_codes(tmp_path, cells, missing):
    content = "t\tx\n" + "".join(f"{k}\t{cell}\n" for k, cell in enumerate(cells))
    expect(tmp_path, content, range(3), [np.nan, 1.5, np.nan], missing=missing)


@pytest.mark.parametrize("cells", [("MM", "MM", "1.5"), ("1.5 kg", "MM", "2.5 kg")])
def test_the_error_names_the_word(tmp_path, cells):
    with pytest.raises(lv.DataError, match="`missing='MM'`"):
        read(tmp_path, "t,x\n0,{}\n1,{}\n2,{}\n".format(*cells))


def test_a_code_leaves_labels_and_headings_alone(tmp_path):
    (path := tmp_path / "a.csv").write_text("t,sex,M\n0,M,M\n0,F,2.5\n1,M,1.5\nM,F,3.5\n")
    with pytest.warns(lv.DataWarning, match="1 row with no time"):
        named = lv.read_many(path, by="sex", value="M", missing="M")
    check(named["M"], [0, 1], [np.nan, 1.5])


@pytest.mark.parametrize("missing", [True, {"x": 1}, [None]], ids=str)
def test_a_bad_code_is_named(tmp_path, missing):
    with pytest.raises(lv.DataError, match="`missing="):
        read(tmp_path, "t,x\n0,1.5\n", missing=missing)


@pytest.mark.parametrize("code", [-9999, -99.99, 999.9, 9999])
def test_a_likely_code_is_pointed_out(tmp_path, code):
    values = [1.5, code, 2.5, code]
    expect(tmp_path, "\n".join(map(str, values)), range(4), values, f"`missing={code}`")


@pytest.mark.parametrize(
    ("track", "warning"),
    [
        ([(50.1, -1.1), (91, -1.2), (50.2, -1.3)], "`missing=91`"),
        ([(50.1, -1.1), (50.1, 181), (50.2, -1.3)], "`missing=181`"),
        ([(50.1, -1.1), (0, 0), (50.2, -1.3)], "`missing=0`"),
        ([(50.1, 359.9), (50.1, np.nan), (50.2, 0.1)], "wraps round by 360° in 1 place, first on line 4"),
        ([(50.1, 180.5), (50.1, 181), (50.2, 181.5)], ""),
        ([(-0.1, -0.1), (0, 0), (0.1, 0.1)], ""),
    ],
)
def test_positions(tmp_path, track, warning):
    content = "t,Latitude (deg),LON\n" + "".join(f"{k},{lat},{lon}\n" for k, (lat, lon) in enumerate(track))
    expect(tmp_path, content, range(3), track, warning, value=[1, 2])


def test_a_track_across_180():
    with pytest.warns(lv.DataWarning, match="'lon' wraps.*line 5"):
        track = lv.read_series(Path(__file__).parent / "awkward/across_180.csv", value=["lon", "lat"])
    assert list(track["lon"]) == [179.7, 179.82, 179.95, -179.93, -179.8, -179.68]
