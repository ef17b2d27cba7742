"""A saved filter goes on exactly, whatever its parts; and `levy update` takes each row once, whatever befalls it."""

import io
import shutil
import signal
import subprocess
import sys
import warnings
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import levy_nbdev as lv
from levy_nbdev.cli import updating
from levy_nbdev.cli.commands import run
from levy_nbdev.fitting.folder import locked
from levy_nbdev.forecast import forecasts

RNG, DAYS = np.random.default_rng(0), pd.bdate_range("2024", periods=140, name="date")
TABLE = pd.DataFrame(50 * np.exp(0.01 * RNG.normal(size=(140, 2)).cumsum(axis=0)), DAYS, ["a", "=b"]).round(4)
TABLE = TABLE.assign(sd=RNG.uniform(0.1, 0.2, 140).round(3), rain=RNG.random(140).round(2))
LABELS = pd.Series(RNG.choice(["good", "poor"], 140), DAYS)
Y, PAIR = TABLE.a, TABLE[["a", "=b"]].mask(RNG.random((140, 2)) < 0.1)
SHORT = dict(draws=30, warmup=30, thin=1, chains=1, seed=0)
SENSOR = lv.Direct(outliers=lv.Outliers(), drift=True, season=lv.Season("7D"), volatility=lv.Volatility())
CASES = {
    "plain, in a zone": (Y.tz_localize("Asia/Tokyo"), lv.Direct(), {}, {}),
    "velocity, by numbers": (Y.reset_index(drop=True), lv.Langevin(), {}, {}),
    "ticks, by durations": (Y.set_axis(DAYS - DAYS[0]), lv.OrnsteinUhlenbeck(), {"clock": "tick"}, {}),
    "two columns": (PAIR, lv.Direct(volatility=lv.Volatility(), transform="log"), {"clock": "learned"}, {}),
    "sensor": (Y, SENSOR, {}, {"errors": TABLE.sd, "regressors": TABLE[["rain"]]}),
    "inputs, a drift by level": (PAIR.a, lv.Direct(drift=lv.Polynomial(2)), {}, {"inputs": TABLE[["rain"]]}),
    "counts": (Y.round() - 40, lv.Direct(observation=lv.NegativeBinomial()), {}, {"exposure": TABLE.rain + 1}),
    "labels, red noise": (Y, lv.Direct(coloured_noise=lv.RedNoise()), {}, {"errors": LABELS}),
}


def fit(data, model, **options):
    with warnings.catch_warnings(action="ignore", category=lv.ConvergenceWarning):
        return lv.fit(data.iloc[:100], model, progress=False, **SHORT, **options)


@pytest.mark.parametrize("case", CASES)
def test_a_saved_filter_goes_on_exactly(case, tmp_path):
    data, model, options, stated = CASES[case]
    post, path = fit(data, model, **options, **stated), tmp_path / "filter.nc"
    (steady := post.filter(300, seed=5)).save(path)
    for rows in slice(100, 101), slice(101, 130):
        live = lv.load(path)
        pd.testing.assert_series_equal(
            *(x.update_many(data.iloc[rows], **stated) for x in (live, steady)), check_exact=True
        )
        live.save(path)
    live = lv.load(path)
    ours, theirs = (x.forecast(3, **stated) for x in (live, steady))
    assert ours.quantile([0.1, 0.9]).identical(theirs.quantile([0.1, 0.9])) and ours.sample().identical(theirs.sample())
    assert (repr(live), live.effective_draws) == (repr(steady), steady.effective_draws)
    assert_array_equal(ours._past, theirs._past)
    if model.outliers:
        assert live.outliers().equals(steady.outliers())


def test_a_filter_of_version_1_opens_whole_and_goes_on():
    "It was fitted to the first 100 of `Y`, with their sds and the rain as an input, and then took ten more."
    live, stated = lv.load(Path(__file__).with_name("filter_v1.nc")), {"errors": TABLE.sd, "inputs": TABLE[["rain"]]}
    assert repr(live) == f"<Filter at {DAYS[109]}: 400 particles on 4 posterior draws, 10 new rows>"
    assert live.outliers().index.equals(DAYS[100:110]) and live.effective_draws == pytest.approx(3.5479933)
    assert_array_equal(live.forecast(**stated)._past.a, Y[:110])
    assert_allclose(live.forecast(**stated).quantile([0.1, 0.9]).values.ravel(), [43.977, 45.802], atol=0.03)
    assert live.update_many(Y[110:120], **stated).sum() == pytest.approx(-10.37, abs=0.5)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda file: file.attrs.modify("format_version", 2), "newer than our 1"),
        (lambda file: file["particles/weight"].write_direct(np.full(100, -1.0)), "weight is spoilt"),
        (lambda file: file["particles/weight"].write_direct(np.zeros(100)), "weight is spoilt"),
        (lambda file: file["particles/mean"].write_direct(np.full((100, 1), np.nan)), "mean is spoilt"),
        (lambda file: file["particles/path"].write_direct(np.zeros(10, int)), "do not belong"),
        (lambda file: file["fit/file"].write_direct(np.zeros(file["fit/file"].shape, "u1")), "the fit in .* is not"),
        (lambda file: file.pop("recent"), "damaged"),
        (lambda file: file.attrs.modify("settings", "{}"), "damaged"),
    ],
)
def test_a_spoilt_filter_is_refused(spoil, message, tmp_path):
    fit(Y, lv.Direct()).filter(100).save(path := tmp_path / "filter.nc")
    with h5py.File(path, "r+") as file:
        spoil(file)
    with pytest.raises(lv.DataError, match=message):
        lv.load(path)


def levy_fit(file, out, rows):
    flags = [f"--{name}={x}" for name, x in SHORT.items()]
    assert run(["fit", str(file), "--value", "a", "--log", "--rows", rows, "--out", str(out), *flags]) == 0


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("daily")
    TABLE.to_csv(folder / "prices.csv")
    levy_fit(folder / "prices.csv", folder / "fit", ":100")
    return folder / "fit"


class Desk:
    "A copy of a fit's folder, and a file that is rewritten before each update."

    def __init__(self, fitted, folder, capsys):
        self.fit, self.file, self.capsys = shutil.copytree(fitted, folder / "fit"), folder / "prices.csv", capsys
        self.filter = self.fit / "filter.nc"

    def update(self, table, *flags, status=0):
        table.to_csv(self.file)
        self.capsys.readouterr()
        assert run(["update", str(self.fit), str(self.file), "--particles", "400", *flags]) == status
        self.out, said = self.capsys.readouterr()
        return said

    def files(self):
        return {path.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in self.fit.glob("[!.]*")}

    def has_taken(self, y):
        "Whether the saved filter is that of the fit and then these prices."
        (live := lv.load(self.fit / "posterior.nc").filter(400)).update_many(np.log(y))
        return live.forecast(2).quantile(0.01).equals(lv.load(self.filter).forecast(2).quantile(0.01))


@pytest.fixture
def desk(fitted, tmp_path, capsys):
    return Desk(fitted, tmp_path, capsys)


def test_each_row_is_taken_once_with_the_options_of_the_fit(desk):
    assert "Took 3 new rows" in desk.update(TABLE[:103])
    assert "Took 1 new row," in desk.update(TABLE[103:104])
    assert "Took 2 new rows" in desk.update(TABLE[102:106], "--steps", "2", "--weight", "1")
    files, printed = desk.files(), desk.out
    for table in TABLE[:106], TABLE[:50], TABLE[105:106]:
        said = desk.update(table, "--steps", "2", "--weight", "1")
        assert "No new rows" in said and "warning" not in said
        assert (desk.files(), desk.out) == (files, printed)
    assert desk.has_taken(Y[100:106]) and not desk.has_taken(Y[100:105])
    assert_allclose(
        pd.read_csv(io.StringIO(printed)).value_at_risk_99, lv.load(desk.filter).forecast(2).value_at_risk()
    )
    assert run(["forecast", str(desk.filter), "--steps", "2", "--weight", "1"]) == 0
    assert desk.capsys.readouterr().out == printed
    assert run(["forecast", str(desk.fit), "--particles", "10"]) == 0 and "filter.nc" in desk.capsys.readouterr().err
    assert "file_options" not in lv.load(desk.fit / "posterior.nc").settings


def test_it_names_surprises_and_breaches_and_says_when_to_refit(desk, monkeypatch):
    assert "No refit is due" in desk.update(TABLE[:102])
    crashed = TABLE.assign(a=Y.where(DAYS[104] > DAYS, 0.9 * Y))
    lines = desk.update(crashed[:105], "--level", "0.999").splitlines()
    assert [x.split(": ")[:2] for x in lines if x.startswith(("surprise", "breach"))] == [
        [kind, str(DAYS[104].date())] for kind in ("surprise", "breach")
    ]
    monkeypatch.setattr(updating, "MOST_JUDGED", 5)
    wild = crashed.assign(a=crashed.a * np.where((DAYS[104] < DAYS) & (np.arange(140) % 2), 1.1, 1))
    said = desk.update(wild)
    assert "5 of the last 5 fell outside" in said and "A refit is due" in said and desk.has_taken(wild.a[100:])


@pytest.mark.parametrize("remembered", [300, 6])
@pytest.mark.parametrize("wrong", ["revised", "blank", "late"])
def test_a_changed_row_is_put_right_if_the_file_allows(desk, monkeypatch, wrong, remembered):
    monkeypatch.setattr(forecasts, "RECENT", remembered)
    first = TABLE.assign(a=Y.where(DAYS[108] != DAYS, {"revised": Y * 1.01}.get(wrong)))
    desk.update(first[:110].dropna() if wrong == "late" else first[:110])
    said = desk.update(TABLE[107:111])
    assert "warning: 1 row(s) have changed since an earlier update" in said and "Took 1 new row," in said
    said = desk.update(TABLE[:112])
    assert "again" in said and "Took 4 new rows" in said and "warning" not in said and desk.has_taken(Y[100:112])
    assert "changed" not in desk.update(TABLE[:112])


def test_a_changed_row_of_the_fit_is_a_warning(desk):
    said = desk.update(TABLE.assign(a=Y.where(DAYS[50] != DAYS, 60))[:102])
    assert f"changed since the fit, the first at {DAYS[50].date()}" in said and desk.has_taken(Y[100:102])


def test_rows_may_share_a_time(desk):
    ticks = TABLE[:106].set_axis(DAYS[[*range(100), 99, 100, 100, 100, 100, 101]])
    for stop, n in (101, 1), (103, 2), (106, 3):
        assert f"Took {n} new row" in desk.update(ticks[:stop])
        assert "No new rows" in (said := desk.update(ticks[:stop])) and "changed" not in said
    assert desk.has_taken(ticks.a[100:])


@pytest.mark.parametrize(
    ("table", "flags", "message"),
    [
        (TABLE, ["--value", "=b"], "not those already taken"),
        (TABLE.assign(a=100 * Y)[101:103], [], "not those already taken"),
        (TABLE.assign(a=Y.where(DAYS[104] != DAYS, -1)), [], "needs positive values"),
        (TABLE, ["--seed", "9"], "must stay"),
        (TABLE[:104], ["--weight", "c=1"], "must name some of"),
        (TABLE[:104], ["--quantile", "7"], "probabilities"),
        (TABLE.reset_index(drop=True).rename_axis("time"), [], "of another kind"),
    ],
)
def test_a_mistake_changes_nothing(desk, table, flags, message):
    desk.update(TABLE[:102])
    files, last_line = desk.files(), desk.update(table, *flags, status=2).splitlines()[-1]
    assert last_line.startswith("error: ") and message in last_line and desk.files() == files


def test_it_respects_the_lock_and_a_file_that_is_no_filter(desk):
    with locked(desk.fit):
        assert "another run is writing here" in desk.update(TABLE[:102], status=2)
    desk.filter.write_text("my notes")
    assert "not a saved filter" in desk.update(TABLE[:102], status=2) and desk.filter.read_text() == "my notes"
    assert run(["update", str(desk.fit / "absent" / "fit.nc"), str(desk.file)]) == 2
    assert not (desk.fit / "absent").exists()


KILLED = """
import os, signal, sys
from levy_nbdev.cli.commands import main
def replace_and_die(*paths, replace=os.replace):
    if not str(paths[1]).endswith("filter.nc") or {replaced}:
        replace(*paths)
    if str(paths[1]).endswith("filter.nc"):
        os.kill(os.getpid(), signal.SIGKILL)
os.replace = replace_and_die
main()
"""


def test_a_kill_loses_nothing_and_a_refit_starts_afresh(desk):
    desk.update(TABLE[:102])
    TABLE[:104].to_csv(desk.file)
    for replaced in False, True:
        command = [sys.executable, "-c", KILLED.format(replaced=replaced), "update", desk.fit, desk.file]
        killed = subprocess.run(command, capture_output=True, text=True)
        assert killed.returncode == -signal.SIGKILL and "Took 2 new rows" in killed.stderr and "mean" in killed.stdout
        assert desk.has_taken(Y[100 : 104 if replaced else 102])
    levy_fit(desk.file, desk.fit, ":103")
    assert "Removed filter.nc" in desk.capsys.readouterr().err
    assert "Took 2 new rows" in desk.update(TABLE[:105]) and desk.has_taken(Y[103:105])


def test_a_fit_or_filter_from_python_is_updated_with_its_own_columns(tmp_path, capsys):
    stated = {"errors": TABLE.sd, "regressors": TABLE[["rain"]]}
    path, file, future = (str(tmp_path / name) for name in ("pair.nc", "new.csv", "future.csv"))
    TABLE.assign(**PAIR)[:120].to_csv(file), TABLE[["rain"]][120:123].to_csv(future)
    flags = ["--value", "a", "--value", "=b", "--errors", "sd", "--particles", "200"]
    for drift in False, True:
        (post := fit(PAIR, lv.Direct(drift=drift), **stated)).save(path)
        assert run(["update", path, file, *flags]) == 0
        said = capsys.readouterr().err
        assert ("has changed since the last update" in said) == drift and "regressors with --future" in said
    (live := post.filter(200)).save(own := str(tmp_path / "own.nc"))
    live.update_many(PAIR[100:120], **stated)
    for each in path, own:
        assert run(["update", each, file, *flags, "--future", future]) == 0
        table = pd.read_csv(io.StringIO(capsys.readouterr().out))
        assert_allclose(table["mean"], live.forecast(3, regressors=stated["regressors"]).mean.values.ravel())
        assert list(table.component[:2]) == ["a", "'=b"]
    assert sorted(x.name for x in tmp_path.glob("*.nc")) == ["own.nc", "pair.filter.nc", "pair.nc"]
    assert not list(tmp_path.glob(".*")) and run(["backtest", file, "--fit", own]) == 2
