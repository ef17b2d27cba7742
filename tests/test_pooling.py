"""Pooled fits from end to end: inputs, each series' posterior, storage, the report and the command line."""

import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import levy_nbdev as lv
from levy_nbdev.cli.commands import run
from levy_nbdev.core.observations import prepare
from levy_nbdev.panel.storage import PanelCheckpoints, save_pooling
from levy_nbdev.parts.pooling.start import alone, complete_panel

pytestmark = pytest.mark.filterwarnings("ignore::levy_nbdev.ConvergenceWarning")

QUICK = dict(draws=20, warmup=20, thin=1, chains=1, seed=0, progress=False)
DRIVER = lv.NVM(lv.CompoundPoisson(rate=0.02, sizes=lv.Gamma(4, 0.1)), mu=0, diffusion=1)
DAYS, QUAKE, HOSTILE = pd.date_range("2021-01-01", periods=120), pd.Timestamp("2021-03-02"), "=<b>$x^$</b>"


def made(n, rows=40, driver=DRIVER):
    maker = lv.Direct(noise=0.3, initial=0, driver=driver)
    return {f"s{i}": maker.simulate(DAYS[i : i + rows], i, time_unit="1D").observations for i in range(n)}


@pytest.fixture(scope="module")
def network():
    "Six series, of which four step up together. One is in other units, and one keeps falling."
    series = made(6, 110, replace(DRIVER, subordinator=lv.NoJumps()))
    for name in "s0", "s1", "s2", "s3":
        series[name][QUAKE:] += 15
    series["s5"] -= 12 * (np.arange(4, 114) // 8)
    series["s1"] *= 1000
    series[HOSTILE] = series.pop("s3")
    return series


@pytest.fixture(scope="module")
def panel(network):
    with pytest.warns(lv.DataWarning, match="2 of 8 series left out of the pool, such as 'flat'"):
        bad = {"short": network["s0"][:5], "flat": 0 * network["s0"]}
        return lv.fit_pooled(network | bad, **QUICK | dict(draws=60, warmup=150, chains=2))


def test_broken_series_are_left_out_and_named(panel, network):
    assert list(panel) == list(network) and "short" not in panel
    assert "constant" in panel.left_out["flat"] and "5 rows" in panel.left_out["short"]
    with pytest.raises(KeyError, match="left out: it has 5 rows"):
        panel["short"]
    assert "Left out: flat and short" in repr(panel)


def test_the_shared_step_is_found_in_each_series_units(panel):
    first = panel.shared_events().iloc[0]
    sizes = dict(zip(first["series"], first["sizes"], strict=True))
    assert first.name == QUAKE and first["expected_series"] > 3.9 > 4 * first["by_chance"]
    assert_allclose([sizes["s0"], sizes["s1"] / 1000, sizes["s2"], sizes[HOSTILE]], 15, atol=4)
    assert set(panel.events().loc[QUAKE, "series"]) >= set(sizes)
    assert panel.shared_events().attrs["band_factor"] > 1.05


def test_the_series_with_another_law_is_marked(panel):
    table = panel.series()
    assert list(table.index[~table["fits"]]) == ["s5"] and "jumps down" in table["note"]["s5"]
    assert 600 < table["scale"]["s1"] / table["scale"]["s0"] < 1600


def test_a_series_does_what_a_posterior_does(panel, network, tmp_path):
    post = panel["s1"]
    assert isinstance(post, lv.Posterior) and post.data.equals(network["s1"]) and "one of 6 pooled" in repr(post)
    low, high = post.forecast(1, particles=500).quantile([0.05, 0.95]).values.ravel()
    assert low < network["s1"].iloc[-1] < high and 2000 < high - low < 8000
    assert 500 < post.simulate(0).observations.diff().abs().median() < 2000
    assert "step" in set(post.episodes()["kind"]) and len(post.sensitivity()) and len(post.return_level("30D")) == 2
    assert_allclose(post.components()["mean"].sum("part"), network["s1"], atol=1e-6)
    assert post.extend(5, progress=False).draws.sizes["draw"] == 65
    post.report(tmp_path / "one.html")
    post.save(tmp_path / "one.nc")
    assert (again := lv.load(tmp_path / "one.nc")).states().identical(post.states())
    with pytest.raises(lv.ModelError, match="extend the panel"):
        again.extend(5)


def test_the_report_shows_the_event_and_keeps_names_as_text(panel, tmp_path):
    panel.report(tmp_path / "panel.html", title="<i>net</i>")
    page = re.sub(r'src="data:[^"]*"', "", (tmp_path / "panel.html").read_text(encoding="utf-8"))
    assert "At 2021-03-02, about 4 of the 6 series" in page and "The data around 2021-03-02" in page
    assert "s5 do not fit" in page and "bands are too narrow" in page and "constant" in page
    assert "<b>" not in page and "<i>" not in page and "=&lt;b&gt;$x^$" in page


def test_a_saved_panel_gives_the_same_answers_and_goes_on_alike(panel, tmp_path):
    panel.save(path := tmp_path / "panel.nc")
    again = lv.load(path)
    assert again.draws.identical(panel.draws) and again.left_out == panel.left_out
    assert again[HOSTILE].events().equals(panel[HOSTILE].events())
    assert again.extend(4, progress=False).draws.identical(panel.extend(4, progress=False).draws)
    path.write_bytes(path.read_bytes()[:-3000])
    with pytest.raises(lv.DataError, match="damaged"):
        lv.load(path)


def test_the_learned_model_fits_a_new_series_in_other_units(panel, network):
    model = panel.as_model()
    post = lv.fit(network["s4"] / 20, model, **QUICK | dict(draws=100, warmup=200))
    assert post.time_unit == "1D" and 0.5 < 20 * post.resolution / panel["s4"].resolution < 2
    assert len(model.driver.subordinator.sample_measures(np.random.default_rng(0), 1).size) < 1500
    with pytest.raises(lv.ModelError, match='stated in the unit of time "1D"'):
        lv.fit(network["s4"], model, time_unit="1h", **QUICK)


def test_the_learned_model_goes_to_a_cluster(panel, network):
    distributed = pytest.importorskip("distributed")
    rest, model = {name: network[name] for name in ("s0", "s4")}, panel.as_model()
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None) as client:
        fits = lv.fit_many(rest, model, executor=client, **QUICK)
    assert all(fits[name].draws.identical(post.draws) for name, post in lv.fit_many(rest, model, **QUICK).items())


EVERY_PART = lv.Direct(volatility=lv.Volatility(), outliers=lv.Outliers(), drift=True, season=lv.Season("7D"))


@pytest.mark.parametrize("writes", [2, 4])
def test_a_resumed_run_gives_the_draws_of_an_unbroken_one(writes, tmp_path, monkeypatch):
    series, path, written = made(3), tmp_path / "run.nc", []
    options = QUICK | dict(clock="learned", errors={"s0": ["a", "b"] * 20, "s1": 0.3, "s2": None})
    unbroken = lv.fit_pooled(series, EVERY_PART, **options)

    def save_and_fail(pooling, path):
        if len(written) == writes:
            raise RuntimeError("killed")
        written.append(save_pooling(pooling, path))

    with monkeypatch.context() as patch, pytest.raises(RuntimeError, match="killed"):
        patch.setattr(PanelCheckpoints, "save", staticmethod(save_and_fail))
        patch.setattr("levy_nbdev.fitting.long_runs.REST", 0)
        patch.setattr("levy_nbdev.inference.chains.running.BURST", 12_000)
        patch.setattr("levy_nbdev.inference.chains.running.next_length", lambda *_: 11)
        lv.fit_pooled(series, EVERY_PART, checkpoint=path, checkpoint_every=0, **options)
    with pytest.raises(lv.DataError, match="other data"):
        lv.fit_pooled(series | {"s2": series["s2"] + 1}, EVERY_PART, checkpoint=path, **options)
    with pytest.raises(lv.ModelError, match="scale own, not common"):
        lv.fit_pooled(series, EVERY_PART, checkpoint=path, scale="common", **options)
    with ThreadPoolExecutor(1) as executor:
        resumed = lv.fit_pooled(series, EVERY_PART, checkpoint=path, executor=executor, **options)
    assert all(resumed[name].draws.identical(post.draws) for name, post in unbroken.items())
    assert {"error_level", "volatility_sd", "drift", "coefficient", "clock_power"} <= set(resumed["s0"].draws)
    assert resumed["s0"].draws["leverage"].equals(resumed["s2"].draws["leverage"])


KNOWN = lv.Direct(noise=0.3, driver=DRIVER, time_unit="1D")
MODELS = {
    "a level of its own": lv.OrnsteinUhlenbeck(),
    "nothing to learn but the scales": KNOWN,
    "no jumps": lv.Direct(driver=lv.NVM(lv.NoJumps())),
    "pure jumps with a learned sigma": lv.Direct(driver=lv.NVM(diffusion=0, sigma2=lv.InverseGamma(3, 3))),
    "a non-linear drift": lv.Direct(drift=lv.Polynomial(2)),
    "a logarithm": lv.Direct(transform="log"),
    "a Param": lv.LinearSDE(A=lv.Param("pull", -lv.Gamma(2, 20)), h=1, H=1, time_unit="1D"),
}


@pytest.mark.parametrize("name", MODELS)
def test_other_models_are_pooled_reported_and_reused(name, tmp_path):
    series = {key: x + 100 for key, x in made(2).items()}
    panel = lv.fit_pooled(series, MODELS[name], **QUICK)
    panel.report(tmp_path / "panel.html")
    post, learned = panel["s1"], panel.as_model()
    assert np.std(post.record.prior.link.back(post.states()["mean"].values[:, 0]) - series["s1"]) < 1.5
    assert type(learned) is type(MODELS[name]) and learned.noise == MODELS[name].noise
    assert np.isfinite(lv.fit(series["s0"], learned, **QUICK).summary()["mean"]).all()


def test_on_a_common_scale_the_series_have_the_panels_tail():
    frame = pd.DataFrame(made(3))
    panel = lv.fit_pooled(frame, scale="common", **QUICK)
    assert (panel.draws["series_scale"] == 1).all() and "scale_spread" not in panel.draws
    assert panel["s2"].nvm_tail(50).identical(panel.nvm_tail(50))


def test_the_law_of_counts_is_that_of_their_log_rate(tmp_path):
    counts = {n: pd.Series(np.random.default_rng(n).poisson(np.repeat([5, 40], 20) * (n + 1))) for n in range(3)}
    panel = lv.fit_pooled(counts, lv.Direct(observation=lv.NegativeBinomial()), **QUICK | dict(warmup=60))
    panel.report(tmp_path / "panel.html")
    assert panel.summary().attrs["jump_unit"] == panel[0].summary().attrs["jump_unit"] != "data units"
    assert panel.shared_events().index[0] == 20 and panel.as_model().observation == lv.NegativeBinomial()


def test_each_series_has_its_own_inputs():
    rain = {name: np.random.default_rng(n).exponential(size=40) for n, name in enumerate(("s0", "s1"))}
    gains, series = {"s0": 5, "s1": -9}, made(2)
    series = {name: x + gains[name] * np.r_[0, rain[name][:-1].cumsum()] for name, x in series.items()}
    panel = lv.fit_pooled(series, inputs={name: {"rain": x} for name, x in rain.items()}, **QUICK)
    assert_allclose([panel[name].draws["input"].mean() for name in gains], list(gains.values()), atol=1)


def test_two_columns_share_their_correlation_and_hand_it_on():
    steps = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 8], [8, 100]], (3, 80))
    tracks = {n: pd.DataFrame(x.cumsum(axis=0) * 5**n, columns=["east", "north"]) for n, x in enumerate(steps)}
    panel = lv.fit_pooled(tracks, **QUICK | dict(warmup=100))
    driver = panel.as_model().driver
    assert 0.65 < driver.correlation[0][1] < 0.95 and 7 < driver.scale[1] / driver.scale[0] < 14
    assert_allclose(panel[2].draws["correlation"], panel.draws["correlation"])
    assert 15 < panel.series()["scale"][2] / panel.series()["scale"][0] < 40


def test_flicker_noise_has_the_same_states_in_a_short_series_and_a_long_one():
    model, rng = lv.Direct(coloured_noise=lv.FlickerNoise()), np.random.default_rng(0)
    each = [alone(model, prepare(pd.Series(rng.normal(size=n)) * n)) for n in (30, 900)]
    short, long = (x.prior.coloured_noise for x in complete_panel(model, each, True).series)
    assert short.timescales == long.timescales == each[1].prior.coloured_noise.timescales
    assert short.timescales != each[0].prior.coloured_noise.timescales and short.sd != long.sd


def test_series_of_another_form_are_left_out():
    series = made(3)
    odd = {"numbered": series["s0"].reset_index(drop=True), "wide": pd.DataFrame(series).dropna(), "text": "a"}
    with pytest.warns(lv.DataWarning, match="3 of 6"):
        panel = lv.fit_pooled(series | odd, **QUICK)
    assert "times that are numbers, but most" in panel.left_out["numbered"] and "columns" in panel.left_out["wide"]


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        (dict(named_series=made(1)), lv.DataError, "at least 2 series, but has 1"),
        (dict(named_series={}), lv.DataError, "at least 2 series, but has 0"),
        (dict(named_series=[1, 2]), lv.DataError, "must map names to series"),
        (dict(named_series=made(2, 5)), lv.DataError, "'s0' could not be used: it has 5 rows"),
        (dict(scale="each"), lv.ModelError, 'must be "own" or "common"'),
        (dict(out="here"), lv.ModelError, "fit_pooled has no option out"),
        (dict(model=lv.Direct), lv.ModelError, "must be a state-space model"),
        (dict(model=lv.Direct(noise=lv.Relative(0.1))), lv.ModelError, "cannot be Relative"),
        (dict(model=replace(KNOWN, time_unit=None)), lv.ModelError, "say which unit"),
    ],
)
def test_mistakes_are_refused(changes, error, message):
    with pytest.raises(error, match=message):
        lv.fit_pooled(**dict(named_series=made(2)) | QUICK | changes)


def test_the_command_takes_a_file_to_a_report(network, tmp_path, capsys):
    named = {name: x for name, x in network.items() if name != "s5"} | {"short": network["s0"][:2]}
    pd.concat(named, names=["station", "date"]).rename("height").to_csv(file := tmp_path / "network.csv")
    flags = (
        f"--by station --pool --model auto --draws 40 --warmup 100 --thin 1 --chains 1 --seed 0 --out {tmp_path}/out"
    )
    assert run(["fit", str(file), *flags.split(), "--checkpoint", str(tmp_path / "run.nc")]) == 0
    printed = capsys.readouterr().out
    assert "At 2021-03-02, about 4 of the 5 series" in printed and "was chosen from" in printed
    series, shared = (pd.read_csv(tmp_path / "out" / f"{name}.csv") for name in ("series", "shared_events"))
    assert series["note"].iloc[-1].startswith("left out") and f"'{HOSTILE}" in set(series["series"])
    assert set(shared["series"][shared["time"].str.startswith("2021-03-02")]) == {"s0", "s1", "s2", f"'{HOSTILE}"}
    assert lv.load(tmp_path / "out/posterior.nc").draws.identical(lv.load(tmp_path / "run.nc").draws)
    for wrong, message in ("--pool", "--pool needs --by"), ("--by station --scale common", "--scale needs --pool"):
        assert run(["fit", str(file), *wrong.split()]) == 2 and message in capsys.readouterr().err
