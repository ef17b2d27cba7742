"""Each form of file gives the series that a clean file would, or an error that names the cause."""

import bz2
import gzip
import lzma
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import levy_nbdev as lv

pytestmark = pytest.mark.filterwarnings("error")

DAYS = ["2024-03-12", "2024-03-13", "2024-03-14"]
PRICES = [1234.5, -2.25, 1236.0]
CLEAN = "date,price\n2024-03-12,1234.5\n2024-03-13,-2.25\n2024-03-14,1236\n"
SEMICOLONS = "date;price\n2024-03-12;{}\n2024-03-13;{}\n2024-03-14;{}\n"


@pytest.fixture
def write(tmp_path):
    def write(content):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


def check(series, times=DAYS, values=PRICES):
    assert list(series.index) == [pd.Timestamp(time) if isinstance(time, str) else time for time in times]
    np.testing.assert_array_equal(series.to_numpy(), np.array(values, float))


def with_times(*times, name="time"):
    return f"{name},x\n" + "".join(f'"{time}",{k}.5\n' for k, time in enumerate(times))


SAME = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    **{name: CLEAN.encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": "  " + CLEAN.replace(",", "   ").replace("\n", " \n  "),
    "padded": CLEAN.replace(",", " , "),
    "quoted": '"' + CLEAN.strip().replace(",", '","').replace("\n", '"\n"') + '"',
    "decimal commas": SEMICOLONS.format("1234,5", "-2,25", "1236"),
    "thousands points": SEMICOLONS.format("1.234,5", "-2,25", "1.236"),
    "thousands commas": SEMICOLONS.format("1,234.5", "-2.25", "1,236"),
    "thousands spaces": SEMICOLONS.format("1\u00a0234,5", "−2,25", "1\u202f236"),
    "thousands apostrophes": SEMICOLONS.format("1'234.5", "2.25-", "1'236"),
    "brackets": SEMICOLONS.format("1234.5", "(2.25)", "1.236e3"),
    "title": "Prices, 2024\n\n" + CLEAN,
    "export details": "Source,bank\nExported,2024-04-01\nRows,3\n\n" + CLEAN,
    "separator line": "sep=,\n" + CLEAN,
    "separator line, no header": "sep=,\n" + CLEAN[11:],
    "comments": "# a, b, c\n" * 400 + CLEAN.replace("2024-03-13", '# "odd, note\n2024-03-13'),
    "empty rows": CLEAN.replace("\n", "\n\n  \n,\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators in the data": "date,price\n" + CLEAN[11:].replace("\n", ",\n"),
    "units row": CLEAN.replace("price\n", "price\n(day),(USD)\n"),
    "three header rows": CLEAN.replace("date,price", "Price,Close\nTicker,ABC\nDate,"),
    "no header": CLEAN[11:],
    "commented header": "# " + CLEAN,
    "time last": "price,date\n1234.5,2024-03-12\n-2.25,2024-03-13\n1236,2024-03-14\n",
    "details above time last": "Exported,2024-04-01\n\nx,date\n1234.5,2024-03-12\n-2.25,2024-03-13\n1236,2024-03-14\n",
    "row counter": ",date,price\n0,2024-03-12,1234.5\n1,2024-03-13,-2.25\n2,2024-03-14,1236\n",
}


@pytest.mark.parametrize("form", SAME)
def test_same_series(write, form):
    check(lv.read_series(write(SAME[form])))


REPAIRED = {
    "cp1252": CLEAN.replace("price", "coût").encode("cp1252"),
    "below the data": CLEAN + "Total,2468.25\nSource: a bank\n",
    "repeated header": CLEAN.replace("2024-03-14", "\ufeffdate,price\n2024-03-14"),
    "newest first": "\n".join(["date,price", *CLEAN.split()[:0:-1]]),
    "time went back in 1 place, first on line 3": "\n".join(CLEAN.split()[k] for k in (0, 2, 1, 3)),
    "1 row with no time": CLEAN.replace("2024-03-14", ",7\n2024-03-14"),
    "unit 'kg'": SEMICOLONS.format("1234,5 kg", "-2,25 kg", "1236 kg"),
    r"unit '\$'": SEMICOLONS.format("$1,234.50", "-$2.25", "$1,236.00"),
    "1 line break": 'date,price,note\n2024-03-12,1234.5,"a\nb"\n2024-03-13,-2.25,c\n2024-03-14,1236,d\n',
    "1 short row": "date,price,note\n2024-03-12,1234.5,a\n2024-03-13,-2.25\n2024-03-14,1236,d\n",
}


@pytest.mark.parametrize("repair", REPAIRED)
def test_repairs_are_announced(write, repair):
    with pytest.warns(lv.DataWarning, match=repair) as seen:
        series = lv.read_series(write(REPAIRED[repair]))
    check(series)
    assert str(seen[0].message) in series.attrs["understood"]


@pytest.mark.parametrize("missing", ["", "N/A", "n/a", "ND", ".", "NaN", "null", "#N/A", "#DIV/0!", " - "])
@pytest.mark.parametrize("separator", ",;")
def test_missing_values(write, missing, separator):
    series = lv.read_series(write(CLEAN.replace("1234.5", missing).replace(",", separator)))
    check(series, values=[np.nan, *PRICES[1:]])
    assert "missing values: 1" in series.attrs["understood"]


LONG = "time,x\n" + "".join(f"{k},{k}.5\n" for k in range(1000))
REFUSED = [
    ("", "empty"),
    ("date,price\n", "no rows"),
    (CLEAN.replace("1234.5", "about 12"), "line 2, column 'price': 'about 12'"),
    (CLEAN.replace("-2.25", "inf"), "line 3.*infinite"),
    (CLEAN.replace("03-13", "02-30"), "line 3.*2024-02-30"),
    (CLEAN.replace("03-14", "03-"), "line 4"),
    (CLEAN.replace("2024-03-13", "now"), "line 3"),
    (CLEAN.replace("2024-03-12", "2O24-03-12"), "line 2"),
    (CLEAN.replace("-2.25", "1,235.5"), "line 3 has more cells"),
    (CLEAN.replace("1234.5", "1,234.5").replace("1236", "1,236"), "line 2"),
    (CLEAN.replace("-2.25", '"-2.25'), "quote"),
    (SEMICOLONS.format("1,5", "2.5", "3,5"), "line 3"),
    (SEMICOLONS.format("950 K", "1.2 M", "1.3 M"), "not a number"),
    ("t,x\nabout 0,1.5\n1,2.5\n2,3.5\n", "line 2, column 't'"),
    ("t\tx\n" + "".join(f"{k}\t1.2{k}\n" for k in range(10, 40)) + "40\t1,5\n", "line 32.*unlike"),
    ("t,ship,x,y\n0,7,1,2\n0,9,3,4\n", "'x', 'y'.*`value=`.*'ship' with `where=`"),
    (LONG + "1000,1,2,3\n", "line 1002 has 4 cells"),
    (LONG + "1000,1,2\n", "line 1002 has more cells"),
    (LONG + "1000,oops\n1001,1\n", "line 1002.*oops"),
    (with_times("2024-03-12 10:00+01:00", "2024-03-12 11:00"), "offset"),
    (with_times("2024-03-12 10:00", "2024-03-12 11:00Z"), "offset"),
    (with_times("13/02/2024", "02/14/2024"), "line 3"),
    (with_times("20240312", "20240332", "20240401"), "line 3"),
    (with_times("23:58", "23:59", "00:00", "00:01"), "another day"),
    (gzip.compress(LONG.encode())[:-20], "cut short"),
    (b"PK\x03\x04 not an archive", "damaged"),
    (b"\xd0\xcf\x11\xe0 old workbook", "xls"),
    (bytes(range(256)), "not text"),
    ('{"time": [1, 2]}', "JSON"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_refusals_name_the_cause(write, content, message):
    with pytest.raises(lv.DataError, match=message):
        lv.read_series(write(content))


AMBIGUOUS = [
    (with_times("01/02/2024", "01/03/2024"), {"dayfirst": True}, ["2024-02-01", "2024-03-01"], [0.5, 1.5]),
    (with_times("01.02.2024", "01.03.2024"), {"dayfirst": False}, ["2024-01-02", "2024-01-03"], [0.5, 1.5]),
    (with_times("24-03-12", "24-03-13"), {"time_format": "%y-%m-%d"}, DAYS[:2], [0.5, 1.5]),
    (with_times(45363, 45364.5, name="date"), {"time_format": "excel"}, [DAYS[0], "2024-03-13 12:00"], [0.5, 1.5]),
    (SEMICOLONS.format("1.234", "1.235", "999"), {"decimal": ","}, DAYS, [1234, 1235, 999]),
    (SEMICOLONS.format("1,234", "1,235", "999"), {"decimal": ","}, DAYS, [1.234, 1.235, 999]),
    ('t,x\n0,"1,234"\n1,"1,235"\n', {"decimal": "."}, [0, 1], [1234, 1235]),
    ("x\n1,5\n2,25\n", {"decimal": ","}, [0, 1], [1.5, 2.25]),
    ("t,Open,Adj Close\n0,1,2\n1,3,4\n", {"value": " adj_close"}, [0, 1], [2, 4]),
    ("2024-03-12,50.7,-1.1\n2024-03-13,50.8,-1.2\n", {"value": 2}, DAYS[:2], [-1.1, -1.2]),
    ("sent,seen,x\n2024-03-11,2024-03-12,1\n2024-03-12,2024-03-13,2\n", {"time": "SEEN"}, DAYS[:2], [1, 2]),
    ("x,volume\n3,7\n1,2\n2,5\n", {"time": "row"}, [0, 1, 2], [3, 1, 2]),
]


@pytest.mark.parametrize(("content", "option", "times", "values"), AMBIGUOUS)
def test_the_error_names_the_option_that_settles_it(write, content, option, times, values):
    with pytest.raises(lv.DataError, match=f"`{next(iter(option))}="):
        lv.read_series(write(content))
    check(lv.read_series(write(content), **option), times, values)


@pytest.mark.parametrize(
    "option",
    [
        {"time": "when"},
        {"value": 9},
        {"value": []},
        {"where": "a=b"},
        {"where": {"price": 7}},
        {"dayfirst": "no"},
        {"tz": "Mars/Olympus"},
        {"tz": "../x"},
        {"time_format": "iso"},
        {"time_format": "%Q"},
        {"decimal": ";"},
        {"encoding": "martian"},
        {"sheet": "a"},
    ],
    ids=str,
)
def test_bad_options_are_named(write, option):
    with pytest.raises(lv.DataError, match=f"`{next(iter(option))}="):
        lv.read_series(write(CLEAN), **option)


def test_stated_encoding_gives_the_right_names(write):
    assert lv.read_series(write(CLEAN.replace("price", "цена").encode("cp1251")), encoding="cp1251").name == "цена"


def test_a_list_of_values_gives_a_frame(write):
    frame = lv.read_series(write("t,a,b\n0,1,2\n1,3,\n"), value=["B", 1])
    assert list(frame) == ["b", "a"]
    check(frame, [0, 1], [[2, 1], [np.nan, 3]])


def test_another_column_settles_the_decimal_mark(write):
    check(lv.read_series(write("t;a;b\n0;1.234;0,5\n1;1.235;0,7\n"), value="a"), [0, 1], [1234, 1235])


def test_a_lone_column_counts_its_missing_rows(write):
    check(lv.read_series(write("x\n1.5\nNA\n\n2.5\n\n")), range(4), [1.5, np.nan, np.nan, 2.5])


def test_an_unnamed_pandas_series(write):
    with pytest.warns(lv.DataWarning, match="named as a time"):
        check(lv.read_series(write(pd.Series(PRICES).to_csv())), range(3))


def test_two_digit_years_far_ahead_are_pointed_out(write):
    with pytest.warns(lv.DataWarning, match="two-digit"):
        check(lv.read_series(write(with_times("1/15/55"))), ["2055-01-15"], [0.5])


@pytest.mark.parametrize("header", ["date,10", "t,1"])
def test_a_number_as_a_heading(write, header):
    check(lv.read_series(write(header + "\n5,1.5\n6,2.5\n")), [5, 6], [1.5, 2.5])


def test_a_code_for_missing_is_pointed_out(write):
    with pytest.warns(lv.DataWarning, match="-9999"):
        check(lv.read_series(write(CLEAN.replace("-2.25", "-9999"))), values=[1234.5, -9999, 1236])


TIMES = [
    {"2024-03-12T10:00:00": "2024-03-12 10:00", "2024-03-12 10:00:00.000000001": "2024-03-12 10:00:00.000000001"},
    {"2024-03-31T01:59+01:00": "2024-03-31 00:59Z", "2024-03-31T03:00:00.5+0200": "2024-03-31 01:00:00.5Z"},
    {"2024-03-12 10:00:00 UTC": "2024-03-12 10:00Z", "2024-03-12 10:00:00 EDT": "2024-03-12 14:00Z"},
    {"2024-03-12T10:00:00Z": "2024-03-12 10:00Z", "2024-03-12T10:00:00-03:30": "2024-03-12 13:30Z"},
    {"20130501000000": "2013-05-01", "20130501235959": "2013-05-01 23:59:59"},
    {"20130501000000065": "2013-05-01 00:00:00.065"},
    {"20200101 170000065": "2020-01-01 17:00:00.065", "20200101 170001": "2020-01-01 17:00:01"},
    {"20200101T170000Z": "2020-01-01 17:00Z"},
    {"20231231": "2023-12-31", "20240101": "2024-01-01"},
    {"202312": "2023-12-01", "202401": "2024-01-01"},
    {"2023-12": "2023-12-01", "2024-01": "2024-01-01"},
    {"2023Q4": "2023-10-01", "2024-Q1": "2024-01-01"},
    {"1/2/2024": "2024-02-01", "13/2/2024 9:05": "2024-02-13 09:05"},
    {"1/2/24 12:05 AM": "2024-01-02 00:05", "1/13/24 1:05:07 PM": "2024-01-13 13:05:07"},
    {"05/05/2024 10:00": "2024-05-05 10:00"},
    {"2024.03.12 10:00:00,25": "2024-03-12 10:00:00.25"},
    {"12-Mar-24": "2024-03-12"},
    {"Tue, 12 Mar 2024 10:00:00 GMT": "2024-03-12 10:00Z"},
    {"May 12, 2024": "2024-05-12", "June 1, 2024": "2024-06-01"},
    {"1659-01-01": "1659-01-01"},
    {"1710237600": "2024-03-12 10:00Z", "1710237600.1234": "2024-03-12 10:00:00.1234Z"},
    {"1710237600001": "2024-03-12 10:00:00.001Z"},
    {"1710237600000001": "2024-03-12 10:00:00.000001Z"},
    {"1710237600000000001": "2024-03-12 10:00:00.000000001Z"},
    {"-1.5": -1.5, "0": 0, "2e9": 2e9},
    {"1999": 1999, "2000": 2000},
    {"09:30:00": 34200, "09:30:00.5": 34200.5},
]


@pytest.mark.parametrize("times", TIMES, ids=lambda times: next(iter(times)))
def test_times(write, times):
    check(lv.read_series(write(with_times(*times))), times.values(), np.arange(len(times)) + 0.5)


@pytest.mark.parametrize(
    "content",
    [
        "Date,Time,x\n2024-03-12,09:05:00,1\n",
        "time,date,x\n9:05 AM,12 Mar 2024,1\n",
        "<DATE>\t<TIME>\t<X>\n20240312\t090500\t1\n",
        "date,time,x\n20240312,905,1\n",
        "2024.03.12,09:05,1\n",
        "Year,Month,Day,Hour,Minute,x\n2024,3,12,9,5,1\n",
        "date,timestamp,x\n2024-03-12,2024-03-12 09:05,1\n",
    ],
)
def test_time_in_several_columns(write, content):
    check(lv.read_series(write(content)), ["2024-03-12 09:05"], [1])


def test_epoch_that_changes_unit(write):
    with pytest.warns(lv.DataWarning, match="ms and us"):
        series = lv.read_series(write(with_times(1735689599999, 1735689600000001)))
    check(series, ["2024-12-31 23:59:59.999Z", "2025-01-01 00:00:00.000001Z"], [0.5, 1.5])


def test_a_blank_line_does_not_round_nanoseconds(write):
    series = lv.read_series(write("ts,x\n1710237600000000001,1\n\n1710237600000000002,2\n"))
    assert list(series.index.nanosecond) == [1, 2]


@pytest.mark.parametrize("step", ["10min", "1h"])
def test_the_repeated_hour(write, step):
    instants = pd.date_range("2024-11-03 04:00Z", "2024-11-03 08:00Z", freq=step)
    path = write(with_times(*instants.tz_convert("America/New_York").tz_localize(None)))
    check(lv.read_series(path, tz="America/New_York"), instants, np.arange(len(instants)) + 0.5)
    if step == "10min":
        with pytest.raises(lv.DataError, match="daylight saving.*`tz="):
            lv.read_series(path)


@pytest.mark.parametrize(("time", "message"), [("2024-03-10 02:30", "does not exist"), ("2024-11-03 01:30", "twice")])
def test_local_times_that_are_no_instant(write, time, message):
    with pytest.raises(lv.DataError, match=message):
        lv.read_series(write(with_times(time)), tz="America/New_York")


def test_ties_keep_their_order(write):
    with pytest.warns(lv.DataWarning, match="newest first"):
        check(lv.read_series(write("t,x\n3,4\n2,3\n2,2\n1,1\n")), [1, 2, 2, 3], [1, 2, 3, 4])
    with pytest.warns(lv.DataWarning, match="sorted"):
        series = lv.read_series(write("t,x\n" + "".join(f"1,{k}\n" for k in range(50)) + "2,50\n0,-1\n3,51\n"))
    assert list(series) == list(range(-1, 52))


VENDORS = {
    "TrueFX": ("EUR/USD,20240312 10:00:00.065,1.09251,1.09254", "2024-03-12 10:00:00.065", 1.092525),
    "HistData": ("20240312 100000065,1.092510,1.092540,0", "2024-03-12 10:00:00.065", 1.092525),
    "ask first": ("20240312100000,1.09254,1.09251", "2024-03-12 10:00", 1.092525),
    "Dukascopy": (
        "Gmt time,Ask,Bid,AskVolume,BidVolume\n12.03.2024 10:00:00.065,1.09254,1.09251,0.9,4.5",
        "2024-03-12 10:00:00.065Z",
        1.092525,
    ),
    "Dukascopy, local": (
        "Local time,Ask,Bid,AskVolume,BidVolume\n12.03.2024 10:00:00.065 GMT+0100,1.09254,1.09251,0.9,4.5",
        "2024-03-12 09:00:00.065Z",
        1.092525,
    ),
    "Binance": ("3471002003,71500.1,0.002,143.0002,1710237600065,True,True", "2024-03-12 10:00:00.065Z", 71500.1),
    "Binance, aggregate": (
        "29,71500.1,0.002,3471002003,3471002004,1710237600065,false",
        "2024-03-12 10:00:00.065Z",
        71500.1,
    ),
    "two clocks": (
        "timestamp,local_timestamp,side,price,amount,gross\n1710237600065000,1710237600099000,buy,71500.1,2,143000.2",
        "2024-03-12 10:00:00.065Z",
        71500.1,
    ),
    "Binance, header": (
        "id,price,qty,quote_qty,time,is_buyer_maker\n7,71500.1,0.002,143.0002,1710237600065,true",
        "2024-03-12 10:00:00.065Z",
        71500.1,
    ),
}


@pytest.mark.parametrize("vendor", VENDORS)
def test_vendor_layouts(write, vendor):
    content, time, value = VENDORS[vendor]
    check(lv.read_series(write(content)), [time], [value])


def test_kraken_trades(write):
    with pytest.warns(lv.DataWarning, match="price, volume"):
        series = lv.read_series(write("1710237600,71500.1,0.5\n1710237600,71500.2,0.003\n1710237601,71499,0.04\n"))
    check(series, ["2024-03-12 10:00Z"] * 2 + ["2024-03-12 10:00:01Z"], [71500.1, 71500.2, 71499])


def test_bars_are_not_taken_for_quotes(write):
    path = write("20240312 100000;1.0925;1.0927;1.0924;1.0926;0\n")
    with pytest.raises(lv.DataError, match="'open', 'high', 'low', 'close'"):
        lv.read_series(path)
    check(lv.read_series(path, value="close"), ["2024-03-12 10:00"], [1.0926])


def test_the_side_of_a_trade_is_not_a_series(write):
    rows = "".join(f"{k},{['buy,100.5', 'sell,100'][k % 2]}\n" for k in range(20))
    check(lv.read_series(write("time,taker,price\n" + rows)), range(20), [100.5, 100] * 10)


SEVERAL = {
    "named": ("MMSI", [(0, 7, 1.0), (1, 9, 1.1), (2, 7, 1.2), (3, 9, 1.0)]),
    "far apart": ("hull", [(0, 7, 1.0), (1, 9, 50.1), (2, 7, 1.2), (3, 9, 50.0)]),
    "panel": ("probe", [(0, "a", 1.0), (0, "b", 1.1), (1, "a", 1.2), (1, "b", 1.0)]),
    "stacked": ("probe", [(0, "a", 1.0), (2, "a", 1.2), (1, "b", 1.1), (3, "b", 1.0)]),
    "leading zeros": ("site", [(0, "007", 1.0), (1, "7", 1.1), (2, "007", 1.2), (3, "7", 1.0)]),
}


@pytest.mark.parametrize("kind", SEVERAL)
def test_several_series_are_never_mixed(write, kind):
    key, rows = SEVERAL[kind]
    path = write(f"t,{key},x\n" + "".join("{},{},{}\n".format(*row) for row in rows))
    with pytest.raises(lv.DataError, match="2 series.*where=.*by="):
        lv.read_series(path, value="x")
    named = lv.read_many(path, by=key.lower())
    assert set(named) == {label for _, label, _ in rows}
    for label, series in named.items():
        times, _, values = zip(*(row for row in rows if row[1] == label), strict=True)
        check(series, times, values)
        check(lv.read_series(path, where={key: label}), times, values)
    with warnings.catch_warnings(action="ignore"):
        assert len(lv.read_series(path, where={key: "*"})) == 4


def test_read_many_refuses_an_unknown_option(write):
    with pytest.raises(TypeError, match="day_first"):
        lv.read_many(write("t,ship,x\n0,a,1\n"), "ship", day_first=True)


def test_a_second_pair_far_down_the_file(write):
    rows = "EUR/USD,20240312 10:00:00.065,1.1,1.1002\n" * 20_000 + "GBP/USD,20240312 10:00:01.000,1.3,1.3002\n"
    with pytest.raises(lv.DataError, match="EUR/USD, GBP/USD"):
        lv.read_series(write(rows))


def test_zip_archives(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w") as archive:
        archive.writestr("../a.csv", CLEAN)
        archive.writestr("__MACOSX/._a.csv", "junk")
        archive.writestr("report.txt", "no gaps")
    check(lv.read_series(path))
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("b.csv", "t,x\n0,1\n")
    with pytest.raises(lv.DataError, match="b.csv.*`sheet="):
        lv.read_series(path)
    check(lv.read_series(path, sheet="b.csv"), [0], [1])


def test_workbooks(tmp_path):
    pytest.importorskip("openpyxl")
    frame = pd.DataFrame({"date": pd.to_datetime(DAYS), "price": PRICES})
    with pd.ExcelWriter(path := tmp_path / "a.xlsx") as book:
        frame.to_excel(book, sheet_name="Gold", index=False, startrow=2, startcol=1)
        book.sheets["Gold"]["A1"] = "Prices"
        frame.assign(price=1.234).to_excel(book, sheet_name="Tin", index=False)
    with pytest.raises(lv.DataError, match="'Gold', 'Tin'.*`sheet="):
        lv.read_series(path)
    check(lv.read_series(path, sheet="gold"))
    check(lv.read_series(path, sheet=1), values=[1.234] * 3)


@pytest.mark.parametrize("dtype", ["float32", "Float64", "str"])
def test_parquet(tmp_path, dtype):
    pytest.importorskip("pyarrow")
    times = pd.to_datetime(DAYS).tz_localize("Asia/Tokyo")
    pd.DataFrame({"price": PRICES}, times).astype(dtype).to_parquet(path := tmp_path / "a.parquet")
    check(lv.read_series(path), times)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(lv.DataError, match="cut short"):
        lv.read_series(path)


@settings(max_examples=300, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(st.sampled_from([text for text in SAME.values() if isinstance(text, str)]), st.data())
def test_a_damaged_file_gives_a_series_or_a_data_error(write, text, data):
    for _ in range(data.draw(st.integers(1, 3))):
        at = data.draw(st.integers(0, len(text)))
        text = (
            text[:at]
            + data.draw(st.text('019,;.-:"\n\t #aZé\0', max_size=3))
            + text[at + data.draw(st.integers(0, 12)) :]
        )
    with warnings.catch_warnings(action="ignore", category=lv.DataWarning):
        try:
            series = lv.read_series(write(text))
        except lv.DataError:
            return
    assert series.index.is_monotonic_increasing and series.dtype == float and series.count()
