"""The README's examples and the manual's tasks, run as they are written on series whose answers are known."""

import io
import re
import shlex

import book
import numpy as np
import pandas as pd
import pytest

import levy_nbdev as lv
from levy_nbdev.cli.commands import run
from levy_nbdev.fitting import fit, many

pytestmark = pytest.mark.filterwarnings("ignore::levy_nbdev.core.errors.ConvergenceWarning")
TASKS = dict(x.split("\n", 1) for x in book.prose(book.DOCS / "tasks.md").split("\n## ")[1:])


@pytest.fixture(autouse=True)
def short_chains(monkeypatch, tmp_path):
    def short(draws, warmup, thin, chains, seed, moves, block, settings_of=fit.settings_of):
        return settings_of(100, 200, 1, 2, 0, moves, block)

    for module in fit, many:
        monkeypatch.setattr(module, "settings_of", short)
    monkeypatch.chdir(tmp_path)


def follow(text):
    "Run each example of some `text` in turn, but for installing. Returns the variables that they leave."
    variables = {"lv": lv}
    for language, code in re.findall(r"(?s)```(\w+)\n(.*?)```", text):
        if language == "python":
            exec(code, variables)
            continue
        for program, *arguments in (shlex.split(line, comments=True) for line in code.splitlines()):
            assert program == "pip" or (program == "levy" and run(arguments) == 0)
    return variables


def daily(**columns):
    table = pd.DataFrame(columns)
    return table.set_axis(pd.date_range("2024-01-01", periods=len(table), name="date"))


def write_gauge():
    "A creep, a step of 10 that shows on 31 January, and a wild reading on 20 February."
    rows = np.arange(80)
    level = np.random.default_rng(0).normal(size=80) + 0.02 * rows + 10 * (rows >= 30) + 15 * (rows == 50)
    daily(level=level, battery=12 - 0.01 * rows).to_csv("gauge.csv")


def test_every_task_has_a_test():
    assert [name for name in TASKS if f"test_{name.lower().replace(' ', '_')}" not in globals()] == []


def test_the_readme(tmp_path, capsys):
    write_gauge()
    follow(book.prose(book.README))
    assert "2024-01-31" in capsys.readouterr().out
    assert all("2024-01-31" in (tmp_path / page).read_text("utf-8") for page in ("report.html", "results/report.html"))


def test_get_a_report_on_any_file(tmp_path, capsys):
    write_gauge()
    follow(TASKS["Get a report on any file"])
    assert capsys.readouterr().out.startswith("time,level\n2024-01-01,")
    assert "2024-01-31" in (tmp_path / "results/report.html").read_text("utf-8")


def test_find_steps_in_a_sensor():
    write_gauge()
    steps = follow(TASKS["Find steps in a sensor"])["steps"]
    assert list(steps.index) == [pd.Timestamp("2024-01-31")] and 8 < steps["size"].item() < 12


def test_quote_a_trend():
    years = np.arange(0, 3, 7 / 365.25)
    north = 12 * years + 2 * np.sin(2 * np.pi * years) - 20 * (years > 1.5)
    dates = pd.date_range("2020-01-01", periods=len(years), freq="7D", name="date")
    pd.Series(np.random.default_rng(0).normal(north), dates, name="north").to_csv("station.csv")
    trend = follow(TASKS["Quote a trend"])["trend"]
    assert 10.5 < trend["mean"] < 13.5 and trend["upper"] - trend["lower"] < 5


def test_backtest_a_value_at_risk(capsys):
    bonds, shares = 100 * np.exp(np.random.default_rng(0).normal(0, 0.01, (2, 900)).cumsum(axis=1))
    daily(bonds=bonds, shares=shares).to_csv("prices.csv")
    table = follow(TASKS["Backtest a value at risk"])["table"]
    assert table["breaches_99"].max() <= 12 and table["expected_breaches_99"].iloc[0] == pytest.approx(4, abs=0.1)
    exact = 2.326 * 0.01 * np.hypot(30 * bonds[-1], 20 * shares[-1])
    assert float(capsys.readouterr().out.split()[-1]) == pytest.approx(exact, rel=0.3)


def test_watch_a_metric_each_day(capsys):
    daily(load=np.random.default_rng(0).normal(size=160) + 12 * (np.arange(160) == 155)).to_csv("metric.csv")
    follow(TASKS["Watch a metric each day"])
    said = capsys.readouterr()
    assert re.search(r"(?m)^surprise:.*2024-06-04", said.err)
    forecast = pd.read_csv(io.StringIO("\n".join(said.out.splitlines()[-4:])))
    assert list(forecast["time"]) == ["2024-06-09", "2024-06-10", "2024-06-11"]


def test_pool_a_network(tmp_path):
    rng, quake = np.random.default_rng(0), 12 * (np.arange(60) >= 30)
    stations = {f"S{n}": daily(north=rng.normal(size=60) + quake * (n < 5)) for n in range(6)}
    pd.concat(stations, names=["station"]).to_csv("network.csv")
    follow(TASKS["Pool a network"])
    shared = pd.read_csv("network/shared_events.csv")
    assert set(shared["time"]) == {"2024-01-31"} and set(shared["series"]) == stations.keys() - {"S5"}
    assert len(pd.read_csv("network/series.csv")) == 6 and (tmp_path / "network/report.html").is_file()


def test_smooth_a_track():
    minutes = np.arange(60)
    true = pd.DataFrame({"lon": -1 + 0.002 * minutes.clip(0, 30), "lat": 50 + 0.001 * (minutes - 30).clip(0)})
    true.index = pd.date_range("2024-01-01", periods=60, freq="min", name="time")
    (seen := true + np.random.default_rng(0).normal(0, 2e-4, (60, 2))).to_csv("track.csv")
    follow(TASKS["Smooth a track"])
    smooth = pd.read_csv("smooth.csv")[["lon", "lat"]].to_numpy()
    assert np.abs(smooth - true.to_numpy()).mean() < 0.7 * (seen - true).abs().to_numpy().mean()
