"""Counts, as a user meets them."""

import os
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import levy_nbdev as lv
from levy_nbdev.choosing.auto import screen
from levy_nbdev.cli.commands import run
from levy_nbdev.core.observations import prepare
from levy_nbdev.forecast.backtest import score_rows

pytestmark = pytest.mark.filterwarnings("ignore::levy_nbdev.ConvergenceWarning")
SHORT = dict(draws=150, warmup=150, thin=1, chains=2, seed=0, progress=False)
POISSON, CLUMPED = lv.Direct(observation=lv.Poisson()), lv.Direct(observation=lv.NegativeBinomial())
DAYS = pd.date_range("2024-01-01", periods=260)
WEEKLY = 0.5 * np.cos(2 * np.pi * np.arange(260) / 7)


@pytest.fixture(scope="module")
def shop():
    "Orders at 2 an hour, and from the 100th day at 0.5, with a weekly season and a dispersion of 0.2."
    rng = np.random.default_rng(0)
    hours = pd.Series(rng.choice([4.0, 8, 12], 260), DAYS, name="hours")
    means = hours * np.where(np.arange(260) < 100, 2, 0.5) * np.exp(WEEKLY)
    orders = pd.Series(rng.negative_binomial(5, 5 / (5 + means)), DAYS, float, "orders")
    orders.iloc[[0, 50, 230]] = np.nan
    return orders, hours


@pytest.fixture(scope="module")
def post(shop):
    model = lv.Direct(observation=lv.NegativeBinomial(), season=lv.Season("7D"))
    return lv.fit(shop[0][:200], model, exposure=shop[1], **SHORT)


def test_a_fit_finds_the_fall_the_season_and_the_dispersion(post, shop):
    table = post.summary(0.99)
    assert table.lower["dispersion"] < 0.2 < table.upper["dispersion"] and "noise" not in table.index
    angles, family = 2 * np.pi * np.arange(200) / 7, sm.families.NegativeBinomial(alpha=0.2)
    terms = np.c_[np.cos(angles), np.sin(angles), np.ones(200), np.arange(200) < 100]
    glm = sm.GLM(shop[0][:200].values, terms, family, exposure=shop[1][:200].values, missing="drop").fit()
    assert abs(table["mean"].filter(like="season_amplitude").item() - np.hypot(*glm.params[:2])) < glm.bse[0]
    for found in post.episodes(), post.events():
        (fall,) = found.query("probability > 0.5 and factor < 1").itertuples()
        assert fall.start < DAYS[100] <= fall.end and 0.18 < fall.factor < 0.33
        usual = 2 * shop[1][fall.Index] * np.exp(WEEKLY[DAYS.get_loc(fall.Index)])
        assert_allclose(fall.size, usual * (fall.factor - 1), rtol=0.3)
    rates = np.exp(post.states(times=DAYS[[30, 150]] + pd.Timedelta("12h"))["mean"].values[:, 0])
    assert_allclose(rates, [2, 0.5], rtol=0.25)


def test_a_forecast_is_a_law_on_the_whole_numbers(post):
    ahead, whole = post.forecast(1, exposure=8, particles=1000), np.arange(150)
    chances, paths = np.exp(ahead.logpdf(whole).values), ahead.sample(20_000).values
    assert_allclose(chances.cumsum(), ahead.cdf(whole), atol=0.003)
    assert_allclose([chances @ whole, paths.clip(max=150).mean()], ahead.mean.item(), rtol=0.04)
    assert_allclose(np.bincount(paths.astype(int).ravel())[:5] / len(paths), chances[:5], atol=0.01)
    assert ahead.quantile(0.9).item() == (ahead.cdf(whole) < 0.9).sum() and not (paths % 1).any()
    assert ahead.logpdf(2.5) == ahead.logpdf(-1) == -np.inf and ahead.cdf(-0.5) == 0
    assert ahead.quantile([0, 1]).values.ravel().tolist() == [0, np.inf] and "95%" in ahead._repr_html_()
    assert_allclose(post.forecast(1, exposure=80, particles=1000).mean, 10 * ahead.mean)
    assert_allclose(post.filter().update(DAYS[200], 7, exposure=8), np.log(chances[7]), atol=0.05)
    with pytest.raises(lv.ModelError, match="no value at risk"):
        ahead.value_at_risk()


@pytest.mark.parametrize("dispersion", [1e-12, 0.5])
def test_the_filter_agrees_with_one_on_a_grid(dispersion):
    jumps, rng = lv.CompoundPoisson(rate=0.03, sizes=lv.Gamma(2, 1)), np.random.default_rng(0)
    y = pd.Series(rng.poisson(np.repeat([1, 1, 12, 0.1], 20)))
    driver, law = lv.NVM(jumps, mu=0, diffusion=0.01), lv.NegativeBinomial(dispersion)
    post = lv.fit(y[:20], lv.Direct(observation=law, initial=lv.Normal(0, 1), driver=driver), **SHORT)

    grid, omega, (z, weights) = np.arange(-400, 400) / 40, 80 * np.pi * np.fft.fftfreq(800), jumps.atoms()
    step = np.exp(-0.01 * omega**2 / 2 + np.expm1(-np.outer(omega**2, z) / 2) @ weights)
    belief, exact, shape = stats.norm.pdf(grid) / 40, [], 1 / max(dispersion, 1e-6)
    for count in y:
        belief *= stats.nbinom.pmf(count, shape, shape / (shape + np.exp(grid)))
        exact.append(np.log(belief.sum()))
        belief = np.fft.ifft(np.fft.fft(belief / belief.sum()) * step).real.clip(0)
    misses = post.filter(4000).update_many(y[20:]) - exact[20:]
    assert abs(misses.sum()) < 0.5 and misses.abs().mean() < 0.03


def test_the_backtest_scores_what_the_filter_does(post, shop):
    orders, hours = (x[200:] for x in shop)
    table = lv.backtest(post, orders, (1, 3), exposure=hours, particles=100)
    ours = score_rows(post.record, orders, particles=400, baselines=[], exposure=hours)[1]["levy"]["log_score"]
    carried_on = post.filter(400).update_many(orders, exposure=hours)
    assert abs(np.nanmean(ours[29:-1, 0, 0] - carried_on[30:])) < 0.03  # once it has forgotten its fresh start
    assert abs(table.log_score["gaussian", 1] - table.log_score["levy", 1]) < 0.1 and table.attrs["grid_step"] == 1
    assert table.log_score["student_t", 1] < table.log_score["levy", 1] and 0.8 < table.coverage_90["levy", 1] < 0.98
    assert_allclose(table.mse["no_change", 3], ((orders - orders.ffill().shift(3)) ** 2).mean())


def test_a_saved_fit_opens_whole_and_goes_on(post, tmp_path):
    post.save(tmp_path / "fit.nc")
    again = lv.load(tmp_path / "fit.nc")
    pd.testing.assert_series_equal(again.data, post.data, check_freq=False)
    assert again.states().equals(post.states())
    assert again.extend(20, progress=False).draws.equals(post.extend(20, progress=False).draws)


def test_new_series_are_counts(post, shop):
    new = post.simulate(0).observations
    assert_array_equal(new.isna(), shop[0][:200].isna())
    assert not (new.dropna() % 1).any() and new.min() >= 0
    steady = lv.Direct(
        observation=lv.NegativeBinomial(0.5), initial=1, driver=lv.NVM(lv.NoJumps(), mu=0, diffusion=1e-12)
    )
    y = steady.simulate(np.arange(20_000), 0, exposure=np.full(20_000, 3)).observations
    assert_allclose([y.mean(), y.var()], [3 * np.e, 3 * np.e + 0.5 * (3 * np.e) ** 2], rtol=0.05)


def test_each_column_has_its_own_dispersion(tmp_path):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"steady": rng.poisson(30, 150), "clumped": rng.negative_binomial(0.5, 0.05, 150)})
    lv.fit(data, CLUMPED, **SHORT).save(tmp_path / "fit.nc")
    post = lv.load(tmp_path / "fit.nc")
    steady, clumped = post.draws["dispersion"].mean(["chain", "draw"]).values
    assert steady < 0.03 and 1.3 < clumped < 3
    assert_allclose(np.exp(post.states()["mean"].mean("time")), [30, 9.5], rtol=0.3)
    low, high = post.forecast(1, particles=400).quantile([0.05, 0.95]).values[:, 0]
    assert low[0] > 15 and high[0] < 50 and low[1] == 0


def test_an_input_drives_the_rate():
    driver = lv.NVM(lv.NoJumps(), mu=0, diffusion=0.01)
    maker = lv.OrnsteinUhlenbeck(observation=lv.Poisson(), theta=-0.3, level=1, driver=driver, input_coefficients=1.5)
    inputs = pd.DataFrame({"advert": np.arange(200) % 20 == 0}, dtype=float)
    y = maker.simulate(np.arange(200), 0, inputs=inputs).observations
    post = lv.fit(y, lv.OrnsteinUhlenbeck(observation=lv.Poisson()), inputs=inputs, **SHORT)
    assert abs(post.summary()["mean"]["input[advert]"] - 1.5) < 0.5
    on, off = (post.forecast(2, inputs={"advert": [x, 0]}, particles=400).mean.values for x in (1, 0))
    assert on[1] > 2 * off[1]


def test_a_panel_of_counts_finds_each_series_fall():
    rng, falls = np.random.default_rng(0), {"a": 20, "b": 40, "c": 55}
    named = {name: pd.Series(rng.poisson(np.where(np.arange(80) < at, 30, 8))) for name, at in falls.items()}
    panel = lv.fit_pooled(named, POISSON, exposure=2.0, **SHORT)
    for name, at in falls.items():
        assert panel[name].events()["factor"].idxmin() == at
    assert 6 < panel["a"].forecast(1, exposure=2, particles=400).mean.item() < 10


@pytest.mark.parametrize("value", [-1, 2.5, 1e13])
def test_a_value_that_is_no_count_is_named(value, post):
    y = pd.Series([3, 0, value, 1], DAYS[:4])
    with pytest.raises(lv.DataError, match="whole numbers.* at 2024-01-03"):
        lv.fit(y, POISSON)
    with pytest.raises(lv.DataError, match="whole numbers.* at 2024-07-19"):
        post.filter(10).update(DAYS[200], value, exposure=1)


@pytest.mark.parametrize(
    "stated", [dict(noise=1), dict(outliers=lv.Outliers()), dict(transform="log"), dict(drift=lv.Polynomial(3))]
)
def test_what_counts_cannot_have_is_refused(stated):
    with pytest.raises(lv.ModelError, match="a model of counts takes no"):
        lv.Direct(observation=lv.Poisson(), **stated)


def test_other_mistakes_are_refused(shop):
    with pytest.raises(lv.ModelError, match="takes no errors="):
        lv.fit(shop[0], POISSON, errors=1.0)
    with pytest.raises(lv.ModelError, match=r"must be Poisson\(\)"):
        lv.Direct(observation=lv.Poisson)
    with pytest.raises(lv.ModelError, match="dispersion must be positive"):
        lv.NegativeBinomial(0)


def test_auto_takes_counts_where_they_predict_better():
    def law(y, **options):
        return screen(prepare(pd.Series(y)), ["calendar"], options)[0].model.observation

    rng = np.random.default_rng(0)
    assert law(rare := rng.poisson(0.7, 150)) == lv.Poisson()
    assert law(rng.negative_binomial(0.2, 0.03, 150)) == lv.NegativeBinomial()
    assert law(rng.normal(500, 3, 150).round()) is None  # far too steady to be counts
    assert law(rare + 0.5) is law(rare, observation=None) is law(rare, transform=None) is None
    assert law(rare, observation=lv.NegativeBinomial(2)) == lv.NegativeBinomial(2)


def test_compare_scores_the_probabilities_of_whole_numbers():
    y = pd.Series(np.random.default_rng(0).poisson(0.5, 120))
    table = lv.compare(y, {"counts": POISSON, "gaussian": lv.Direct()}, seed=0, progress=False)
    assert abs(table.log_score["counts"] - stats.poisson.logpmf(y, 0.5).mean()) < 0.08
    assert table.log_score["gaussian"] < table.log_score["counts"]


@pytest.fixture
def levy(capsys):
    def said(*arguments, code=0):
        assert run(list(map(str, arguments))) == code
        return "".join(capsys.readouterr())

    return said


def test_the_command_line_fits_reports_and_updates(levy, shop, tmp_path):
    table, file, out = pd.concat(shop, axis=1).rename_axis("day"), tmp_path / "shop.csv", tmp_path / "out"
    table[:200].to_csv(file)
    flags = "--draws", 100, "--warmup", 150, "--thin", 1, "--chains", 2, "--seed", 0, "--out", out
    assert "takes no outliers" in levy("fit", file, "--value", "orders", "--counts", "--outliers", *flags, code=2)
    said = levy("fit", file, "--value", "orders", "--counts", "--exposure", "hours", *flags)
    assert "the rate fell around 2024-04-" in said or "the rate fell at 2024-04-" in said
    assert "negative binomial" in (out / "report.html").read_text()
    table.iloc[203, 0] = 400
    table[:205].to_csv(file)
    table[205:208].to_csv(tmp_path / "future.csv")
    said = levy("update", out, file, "--future", tmp_path / "future.csv")
    assert "orders is 400; the chance of a value so high" in said and "differ" not in said


@pytest.mark.skipif("LEVY_DATA" not in os.environ, reason="needs the real series")
def test_auto_says_when_the_coal_disasters_fell(levy, tmp_path):
    file = Path(os.environ["LEVY_DATA"]) / "truth" / "coal_disasters.csv"
    said = levy("fit", file, "--model", "auto", "--seed", 0, "--out", tmp_path)
    year, factor = re.search(r"the rate fell around (\d+) .* by a factor of ([\d.]+)", said).groups()
    assert abs(int(year) - 1890) <= 5 and 0.25 < float(factor) < 0.4
