"""The commands, on series with outliers, errors, drifts, seasons and regressors."""

import importlib
import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import levy_nbdev as lv
from levy_nbdev.cli.commands import run
from levy_nbdev.cli.options import Source

pytestmark = pytest.mark.filterwarnings("ignore::levy_nbdev.core.errors.DataWarning")
SMALL = ["--draws", "20", "--warmup", "300", "--thin", "10", "--chains", "1", "--seed", "5"]
N, RNG = 70, np.random.default_rng(0)
TABLE = pd.DataFrame(
    {"=heat": RNG.normal(size=N), "sd": RNG.uniform(0.3, 0.6, N)}, pd.date_range("2024", periods=N, name="date")
)
TABLE["class"] = np.resize(["3", "3", "B", "2"], N)
TABLE["y"] = 100 + 0.5 * np.arange(N) + 3 * TABLE["=heat"] + RNG.normal(0, TABLE["sd"]) + 40 * (np.arange(N) == 20)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    "`a.csv` holds the table, with its rows shuffled."
    monkeypatch.chdir(tmp_path)
    TABLE.sample(frac=1, random_state=0).to_csv("a.csv")
    return tmp_path


def levy(line, capsys, status=0):
    "What a command printed; its one line of error if it is to fail."
    found = run(line.split() + SMALL * line.startswith("fit"))
    out, err = capsys.readouterr()
    assert found == status, err
    if status:
        assert err.count("error: ") == 1 and err.splitlines()[-1].startswith("error: ") and "`" not in err
    return err.splitlines()[-1] if status else out


def test_fit_forecast_and_backtest(capsys, folder):
    out = levy(
        "fit a.csv --value y --rows :60 --outliers --drift --season 7D:2 --errors class --regressor heat", capsys
    )
    post = lv.load("levy-fit/posterior.nc")
    assert post.model == lv.Direct(outliers=lv.Outliers(), drift=True, season=lv.Season("7D", 2))
    assert post.record.observations.known.labels.tolist() == TABLE["class"].tolist()[:60]
    assert "outliers.csv, components.csv" in out and "coefficient[=heat]" in out
    wild = pd.read_csv("levy-fit/outliers.csv", index_col=0)["probability"]
    assert wild.idxmax() == "2024-01-21" and len(wild) == 60
    assert_allclose(pd.read_csv("levy-fit/components.csv").groupby("time")["mean"].sum(), TABLE["y"][:60])

    assert "--future" in levy("forecast", capsys, 2)
    TABLE[60:].to_csv("future.csv")
    assert "not both" in levy("forecast --future future.csv --steps 3", capsys, 2)
    ahead = pd.read_csv(io.StringIO(levy("forecast --future future.csv --particles 200", capsys)), index_col=0)
    assert np.abs(ahead["q0.5"].to_numpy() - TABLE["y"][60:]).max() < 3 < 3 * np.ptp(TABLE["=heat"][60:])

    command = "backtest a.csv --value y --rows 60: --particles 50 --baseline no_change"
    assert "--errors" in levy(command, capsys, 2)
    scores = pd.read_csv(io.StringIO(levy(f"{command} --errors class", capsys)))
    assert scores["mse"][0] < scores["mse"][1] / 4

    levy("fit a.csv --value y --errors sd", capsys)  # the tables of the earlier fit must go
    files = {
        "posterior.nc",
        "summary.csv",
        "overview.png",
        "episodes.csv",
        "events.csv",
        "report.html",
        ".levy-outputs",
    }
    assert {x.name for x in (folder / "levy-fit").iterdir()} == files
    assert "has none" in levy("forecast --future future.csv", capsys, 2)


def test_each_series_of_a_file_keeps_its_own(capsys, folder):
    two = pd.concat([TABLE.assign(site="a"), TABLE.assign(site="b", sd=2 * TABLE["sd"]), TABLE.assign(site="c", sd=0)])
    two.drop(columns="class").sample(frac=1, random_state=0).to_csv("two.csv")
    assert "c: failed: errors must be positive" in levy("fit two.csv --by site --errors sd --regressor heat", capsys)
    for name, factor in ("a", 1), ("b", 2):
        known = lv.load(next(folder.glob(f"levy-fit/{name}-*.nc"))).record.observations.known
        assert_allclose(np.c_[known.sds, known.regressors], TABLE[["sd", "=heat"]] * [factor, 1])


@pytest.mark.parametrize("name", ["b.csv", "b.parquet", "b.xlsx"])
def test_columns_stay_in_step_with_rows_that_are_dropped_sorted_or_tied(folder, name):
    row = RNG.permutation(N) + 1.0
    table = pd.DataFrame({"time": TABLE.index[RNG.integers(0, 20, N)], "y": row, "sd": row / 8, "odd": row % 2 == 1})
    table["site"], table.loc[[3, 9], "time"] = np.where(row % 5, "a", "b"), pd.NaT
    getattr(table, {"csv": "to_csv", "parquet": "to_parquet", "xlsx": "to_excel"}[name[2:]])(name, index=False)
    data, errors, regressors, *_ = Source(folder / name, where=["site=a"], rows="2:-2").series(["sd"], ["odd"])
    assert data.index.is_monotonic_increasing and len(data) == len(table.dropna().query("site == 'a'")) - 4
    assert_array_equal(np.c_[errors, regressors], np.c_[data / 8, data % 2])
    assert_allclose(Source(folder / name, where=["site=a"], log=True).series(["sd"], ["odd"]).errors, 1 / 8)


def test_whole_numbers_are_sds_unless_they_are_called_labels(folder):
    TABLE.replace({"B": "1"}).to_csv("b.csv")
    source = Source(folder / "b.csv", value=["y"])
    assert source.series(["class"]).errors["class"].tolist()[:4] == [3, 3, 1, 2]
    assert source.series(["class"], [], True).errors["class"].tolist()[:4] == ["3", "3", "1", "2"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--season yearly", "PERIOD:HARMONICS"),
        ("--season 7D:0", "harmonics must be"),
        ("--season 1.2.3", "PERIOD:HARMONICS"),
        ("--season 7D:4", "cannot resolve"),
        ("--season 365.25D", "longer than the data"),
        ("--season 7", "unit of time"),
        ("--errors sigma", "--errors names no column"),
        ("--errors y", "is a value"),
        ("--errors heat", "must be positive"),
        ("--errors sd --errors sd", "2 columns, but the data have 1"),
        ("--errors spoilt", "line 5, column 'spoilt': 'bad'"),
        ("--errors holed", "missing at 2024-01-04"),
        ("--labels", "--errors must name"),
        ("--regressor class", "'B' is not a number"),
        ("--regressor holed", "missing at 2024-01-04"),
        ("--regressor sd --regressor sd", "two are called 'sd'"),
        ("--regressor heat --regressor twice", "collinear"),
        ("--time date --regressor date", "column 'date'"),
    ],
)
def test_a_mistake_is_one_line_before_any_sampling(capsys, monkeypatch, options, message):
    monkeypatch.setattr(importlib.import_module("levy_nbdev.fitting.fit"), "begin", lambda *_: pytest.fail("it began"))
    holed = TABLE["sd"].mask(np.arange(N) == 3)
    TABLE.assign(holed=holed, spoilt=holed.astype(object).fillna("bad"), twice=2 * TABLE["=heat"]).to_csv("b.csv")
    assert message in levy(f"fit b.csv --value y {options}", capsys, 2)
