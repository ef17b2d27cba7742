"""Nobody waits for a refusal, or in silence; and many series share one unit of time."""

import importlib
import io
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import levy_nbdev as lv
from levy_nbdev.cli.commands import run
from levy_nbdev.fitting import long_runs, progress

fitting, choosing = (importlib.import_module(f"levy_nbdev.{name}") for name in ("fitting.fit", "choosing.auto"))
SMALL = ["--draws", "10", "--warmup", "10", "--thin", "1", "--chains", "1", "--seed", "1"]
WALKS = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 5)).cumsum(axis=0))


@pytest.fixture
def no_work(monkeypatch):
    for module, name in (fitting, "complete"), (choosing, "sketch"), (long_runs, "sample"):
        monkeypatch.setattr(module, name, lambda *_: pytest.fail("the work began"))


@pytest.mark.parametrize("name", ["draws", "chains", "warmup", "thin"])
def test_a_huge_count_is_refused_at_once(no_work, name):
    calls = lv.fit, lv.auto, lv.fit_many, lambda data, **options: lv.compare(data, {"a": lv.Direct()}, **options)
    for call in calls:
        with pytest.raises(lv.ModelError, match=f"{name} must be at most"):
            call(WALKS[[0]], **{name: 10**9})


def test_so_is_a_huge_extension(no_work):
    with pytest.raises(lv.ModelError, match="draws must be at most"):
        lv.load(Path(__file__).with_name("fit_v1.nc")).extend(10**9)


def test_so_are_too_many_columns(no_work):
    with pytest.raises(lv.ModelError, match="at most 4 columns, but the data have 5"):
        lv.auto(WALKS)
    with pytest.raises(lv.ModelError, match="limit is 4"):
        lv.compare(WALKS, {"a": lv.OrnsteinUhlenbeck()})
    with pytest.raises(lv.ModelError, match="noise has length 2"):
        lv.compare(WALKS[0], {"fine": lv.Langevin(), "for two columns": lv.Direct(noise=[1, 1])})


def test_a_log_gets_lines_while_one_step_takes_long(monkeypatch):
    heard = threading.Event()

    class Log(io.TextIOWrapper):
        def write(self, text):
            if text.startswith("fitting: 1 of 2 series"):
                heard.set()

    monkeypatch.setattr(progress, "FIRST_WAIT", 0.001)
    monkeypatch.setattr(sys, "stderr", Log(io.BytesIO()))
    for name in progress.each_series("fitting", ["quick", "slow"], 2, True):
        assert name == "quick" or heard.wait(60)


def test_checkpoints_take_at_most_a_fifth_of_the_time(monkeypatch):
    clock = SimpleNamespace(sampling=0, writing=0, monotonic=lambda: clock.sampling + clock.writing)
    monkeypatch.setattr(long_runs, "time", clock)
    checkpoints = long_runs.Checkpoints("run.nc", every=0)
    checkpoints.save = lambda *_: setattr(clock, "writing", clock.writing + 10)
    for _ in range(400):
        checkpoints.write(None)
        clock.sampling += 1
    assert clock.writing == 100


def test_chosen_models_share_a_unit_and_the_log_shows_each_stage(tmp_path, capsys):
    hours = pd.date_range("2024", periods=30, freq="h")
    times = {"hourly": hours, "daily": pd.date_range("2024", periods=30), "tied": hours[:10].repeat(3)}
    named = {name: WALKS[0].set_axis(index).rename("y") for name, index in times.items()}
    pd.concat(named, names=["site", "time"]).to_csv(file := tmp_path / "sites.csv")
    assert run(["fit", str(file), "--by", "site", "--model", "auto", "--out", str(tmp_path), *SMALL]) == 0
    series, summary = (pd.read_csv(tmp_path / name) for name in ("series.csv", "summary.csv"))
    assert [lv.load(tmp_path / name).time_unit for name in series.file] == ["1h"] * 3
    assert set(series.time_unit) == set(summary.time_unit) == {"1h"}
    said = capsys.readouterr().err
    stages = "Reading", "preparing: 0 of 3", "Chose for daily: ", "fitting: 0 of 3", "writing reports: 0 of 3"
    assert sorted(stages, key=said.index) == list(stages) and "\r" not in said


def test_the_log_of_one_fit_shows_the_choice_and_the_sweeps(tmp_path, capsys):
    WALKS[0].rename("y").to_csv(file := tmp_path / "a.csv", index_label="t")
    assert run(["fit", str(file), "--model", "auto", "--out", str(tmp_path), *SMALL]) == 0
    said = capsys.readouterr().err
    assert f"Fitting {type(lv.load(tmp_path / 'posterior.nc').model).__name__}" in said
    assert "keeping 1 sweep in 1: 0 of 10 sweeps" in said and "\r" not in said
