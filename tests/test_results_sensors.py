"""What a fit reports when its model has outliers, stated errors, a drift, seasons or regressors."""

import io
from dataclasses import replace
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import levy_nbdev as lv
from levy_nbdev.inference.state.assembly import long_gaps
from levy_nbdev.results.report import report
from levy_nbdev.results.retrace import atoms_of
from levy_nbdev.results.states import smooth_signal

pytestmark = pytest.mark.filterwarnings(
    "error::RuntimeWarning", "ignore::levy_nbdev.core.errors.ConvergenceWarning", "ignore:1 very long gap"
)
plt.switch_backend("agg")

DIMS, N, PERIOD = ("chain", "draw"), 40, 9.5
RNG = np.random.default_rng(0)
SHORT = np.r_[0, RNG.uniform(0.5, 1.5, N - 1) * (np.arange(1, N) != 7)].cumsum()  # rows 6 and 7 are tied
LONG = SHORT + 3000 * (np.arange(N) >= 25)
X = RNG.normal(20, 1, N)
Y = RNG.normal(0, 0.3, (N, 2)) + RNG.normal(0, 0.3, (N, 2)).cumsum(axis=0) + 0.8 * X[:, None]
Y[12:] += 5
Y[30] += 40
Y[18], Y[3, 1] = np.nan, np.nan
NAME, RARE = "US$ [a, $_^\x1b[31m", "$b_^]\x1b[2J"
SDS, LABELS = RNG.uniform(0.2, 0.5, N), np.where(np.arange(N) % 3, "good", RARE)
COVARIANCES = SDS[:, None, None] ** 2 * np.array([[1, 0.6], [0.6, 2]])
SENSORS = dict(outliers=lv.Outliers(), drift=True, season=lv.Season(PERIOD))
BUSY = lv.NVM(lv.IGSDP(rate=lv.Gamma(4, 20)), diffusion=lv.Gamma(20, 200))
SKEWED = replace(BUSY, mu=lv.Normal(0.5, 0.2))
BLENDED = lv.LinearSDE(
    A=[[0, 1, 0, 0], [-0.5, -0.2, 0, 0], [0, 0, 0, 1], [0, 0, 0, -1]],
    h=[[0, 0], [1, 0.3], [0, 0], [0, 1]],
    H=[[1, 0, lv.Param("coefficient", lv.Uniform(0.5, 1.5)), 0], [0, lv.Param("drift", lv.Uniform(0.1, 0.2)), 1, 0]],
    driver=SKEWED,
    outliers=lv.Outliers(share=0.1, scale=30),
)
FIXED = lv.Direct(drift=0.1, season=lv.Season(PERIOD, coefficients=[3, 4]), coefficients=0.8, driver=BUSY)
CASES = {  # the times, the number of columns, the model, and the options
    "plain": (LONG, 1, lv.Direct(driver=SKEWED), {}),
    "fixed": (SHORT, 1, FIXED, dict(regressors={NAME: X})),
    "stated": (LONG, 1, lv.OrnsteinUhlenbeck(driver=BUSY, **SENSORS), dict(errors=SDS, regressors={NAME: X})),
    "volatile": (
        SHORT,
        1,
        lv.Direct(driver=SKEWED, volatility=lv.Volatility(sd=1, leverage=-0.7), **SENSORS),
        dict(errors=LABELS, regressors={NAME: X}, clock="learned"),
    ),
    "track": (LONG, 2, lv.Langevin(driver=BUSY, **SENSORS), dict(errors=COVARIANCES, regressors={NAME: X})),
    "blended": (SHORT, 2, BLENDED, {}),
}


@cache
def fitted(case):
    times, n_columns, model, options = CASES[case]
    data = pd.DataFrame(Y[:, :n_columns], times, ["a$_^$\x1b", "b, c]"][:n_columns])
    return lv.fit(data, model, draws=60, warmup=200, thin=1, chains=1, seed=0, progress=False, **options)


def last_path(post):
    paths = post.record.paths
    kept = paths.isel(path=[-1], jump=slice(paths.sizes["jump"] - paths.n_jumps.item(-1), None))
    return lv.Posterior(replace(post.record, paths=kept))


def independent_inputs(record, draw, system, gaps):
    "For each group of normal inputs: its part, its step, each one's age, and their mean and covariance."
    model, path, k = record.prior, record.paths, system.h.shape[1]
    scale = np.ravel(draw.get("driver_scale", model.driver.scale or 1.0))
    S2 = np.outer(scale, scale) * np.where(np.eye(k), 1.0, draw.get("correlation", 0.0))  # there is at most one pair
    mu, delta = np.ravel(draw["mu"]), draw["diffusion"]
    v = path.log_variance.values[0] if model.volatility else np.zeros(N)
    drift = np.ones(k) * (0 if model.drift is None else draw.get("drift", model.drift))
    for i, age, z in zip(path.step.values, path.age.values, path["size"].values, strict=True):
        s = np.exp(v[i - 1] / 2)
        yield "jumps", i, [age * gaps[i] / record.observations.gaps[i]], s * z * mu, s**2 * z * S2
    nodes, weights = np.polynomial.legendre.leggauss(8)
    for i in np.flatnonzero(gaps):
        long, s = long_gaps(model, record.observations)[i], np.exp(v[i - 1] / 2)
        edges = np.r_[0, np.geomspace(0.05, gaps[i], 20 if long else 0), gaps[i]]
        span, ages = (
            np.outer(np.diff(edges), weights / 2).ravel(),
            edges[:-1, None] + np.outer(np.diff(edges), nodes + 1) / 2,
        )
        mean, covariance = np.kron(span, mu) * delta * (not model.driver.centred), np.kron(np.diag(span), delta * S2)
        if model.volatility:
            kept, rho = np.exp(-gaps[i] / draw["volatility_timescale"]), model.volatility.leverage
            with_shock = rho * span * np.sqrt(delta * S2.item() / gaps[i])
            mean = mean + with_shock * (v[i] - kept * v[i - 1]) / np.sqrt(1 - kept**2) / model.volatility.sd
            covariance = covariance - np.outer(with_shock, with_shock)
        yield "brownian", i, ages.ravel(), s * mean, s**2 * covariance
        yield "drift", i, ages.ravel(), np.kron(span, drift), 0 * covariance
        if long:
            z, rates = atoms_of(record, 0, path.of_draw.item())
            per_time = rates @ z * S2 + rates @ z**2 * np.outer(mu, mu)
            yield "jumps", i, ages.ravel(), np.kron(span, rates @ z * mu), np.kron(np.diag(span), per_time)


def prior_of_parts(record):
    "On the record's one path, the mean and covariance of each part over all the values. The parts are independent."
    model, observations, known = record.prior, record.observations, record.observations.known
    draw = {name: x.values for name, x in record.draws.isel(chain=0, draw=record.paths.of_draw.item()).items()}
    m, gaps = len(observations.columns), observations.gaps_at(draw.get("clock_power", 1.0))
    system, t = model.system(m).given(draw), gaps.cumsum()
    start = (system.H @ linalg.expm(system.A * t[:, None, None])).reshape(N * m, -1)
    level = start @ (model.initial.mean - system.offset) + np.tile(system.H @ system.offset, N)
    laws = {"level": (level, start * np.square(model.initial.sd) @ start.T)}
    for name, i, ages, mean, covariance in independent_inputs(record, draw, system, gaps):
        onward = (
            system.H @ linalg.expm(system.A * (t - t[i]).clip(0)[:, None, None]) * (np.arange(N) >= i)[:, None, None]
        )
        G = onward.reshape(N * m, -1) @ np.hstack(linalg.expm(system.A * np.reshape(ages, (-1, 1, 1))) @ system.h)
        before = laws.get(name, (0, 0))
        laws[name] = before[0] + G @ mean, before[1] + G @ covariance @ G.T
    if model.season is not None:
        beta, angle = (
            np.reshape(draw.get("coefficient", [3, 4, 0.8]), (3, m)),
            2 * np.pi * observations.data.index / PERIOD,
        )
        laws["season"] = (np.c_[np.cos(angle), np.sin(angle)] @ beta[:2]).ravel(), np.zeros((N * m, N * m))
        laws["regressors"] = np.outer(X, beta[2]).ravel(), np.zeros((N * m, N * m))
    factors = record.paths.width.values[0] if model.outliers else np.ones(N)
    factors = factors * (1 if known.sds is None else SDS)
    factors = factors * np.where(LABELS == RARE, draw.get("error_level", [1])[-1], 1)
    stated = np.eye(m) if known.covariances is None else COVARIANCES
    blocks = factors[:, None, None] ** 2 * stated * np.outer(*[draw["noise"] * np.ones(m)] * 2)
    return laws | {"noise": (np.zeros(N * m), linalg.block_diag(*blocks))}


@pytest.mark.parametrize("case", CASES)
def test_components_match_one_large_regression(case):
    post = last_path(fitted(case))
    parts, laws, y = post.components(prob=0.8), prior_of_parts(post.record), post.data.to_numpy().ravel()
    assert long_gaps(post.prior.model, post.record.observations).any() == (CASES[case][0] is LONG)
    seen, (mean, covariance) = ~np.isnan(y), map(sum, zip(*laws.values(), strict=True))
    for name in parts.part.values:
        own, C = laws.pop(name)
        gain, rows = linalg.solve(covariance[seen][:, seen], C[seen]).T, seen | (name != "noise")
        expected, sd = own + gain @ (y - mean)[seen], np.sqrt(np.diag(C - gain @ C[seen]).clip(0))
        found = {field: x.values.ravel()[rows] for field, x in parts.sel(part=name).items()}
        expected, sd = expected[rows], sd[rows]
        assert_allclose(found["mean"], expected, rtol=1e-6, atol=1e-4, err_msg=name)
        assert_allclose(found["sd"], sd, rtol=5 / np.sqrt(2000), atol=1e-2, err_msg=name)
        for edge, sign in ("lower", -1), ("upper", 1):  # such a quantile of 1,000 draws has an error of 0.054 sd
            assert (np.abs(found[edge] - expected - sign * stats.norm.ppf(0.9) * sd) < 5 * 0.054 * sd + 1e-2).all()
    assert not any(own.any() or C.any() for own, C in laws.values()), "a part is missing"


@pytest.mark.parametrize("case", CASES)
def test_components_add_up_to_the_data_and_to_the_signal(case):
    post = fitted(case)
    parts, y = post.components(), post.data.to_numpy()
    assert parts["mean"].dims == ("time", "part", "component")[: 1 + y.shape[1]]
    assert parts.indexes["time"].equals(post.data.index) and parts.attrs == {"prob": 0.9}
    assert_allclose(parts["mean"].sum("part", skipna=False).values.reshape(y.shape), y, atol=1e-7)
    signal = parts["mean"].drop_sel(part="noise").sum("part", skipna=False).values.reshape(y.shape)
    assert_allclose(signal[:, -1], smooth_signal(post.record, y.shape[1] - 1)["mean"], atol=1e-6)


def test_the_signals_band_is_that_of_the_data_less_the_noise():
    post = fitted("stated")
    signal, noise = smooth_signal(post.record, 0), post.components().sel(part="noise")
    seen = ~np.isnan(Y[:, 0])
    assert_allclose(signal["sd"][seen], noise["sd"][seen], rtol=5 / np.sqrt(2 * 960))
    assert np.median(signal["sd"]) < np.median(post.states()["sd"]) / 2


def test_summary_rows_and_their_meanings():
    post = fitted("track")
    table, beta = post.summary(), post.draws.coefficient.sel(component="b, c]")
    assert_allclose(table["mean"][f"coefficient[{NAME}, b, c]]"], beta.sel(term=NAME).mean())
    height = np.hypot(beta.sel(term="9.5 cos 1"), beta.sel(term="9.5 sin 1"))
    assert_allclose(table["mean"]["season_amplitude[9.5 harmonic 1, b, c]]"], height.mean())
    assert {"noise", "outlier_share", "drift[b, c]]"} < set(table.index)
    assert "factor on the stated" in table.attrs["legend"]["noise"] and "velocity" in table.attrs["legend"]["drift"]
    table = fitted("volatile").summary()
    assert [name for name in table.index if name.startswith("error_level")] == [f"error_level[{RARE}]"]
    assert "'good'" in table.attrs["legend"]["noise"]
    assert not fitted("fixed").summary().index.str.contains("drift|coefficient|season").any()
    legend = fitted("blended").summary().attrs["legend"]
    assert legend["drift"] == legend["coefficient"] == "parameter of the system"


@pytest.mark.parametrize("case", CASES)
def test_the_prior_has_the_posteriors_layout(case):
    post = fitted(case)
    parameters = post.draws.drop_vars(["trend", "net_trend"], errors="ignore")
    assert {name: x.dims for name, x in post.prior.draws.items()} == {name: x.dims for name, x in parameters.items()}
    for new in post.simulate(0), post.prior.simulate(0):
        pd.testing.assert_frame_equal(new.observations.isna(), post.data.isna())


def test_the_prior_draws_follow_the_prior():
    track, labelled = fitted("track").prior, fitted("volatile").prior.draws
    for drawn, law in [
        (track.draws.coefficient.sel(term=NAME, component="b, c]"), stats.norm(0, track.model.coefficients[0][1].sd)),
        (track.draws.drift.sel(component="b, c]"), stats.norm(0, track.model.drift[1].sd)),
        (track.draws.outlier_share, stats.uniform(0, 0.3)),
        (labelled.error_level.sel(label=RARE), stats.lognorm(2)),
    ]:
        assert stats.kstest(drawn.values.ravel(), law.cdf).pvalue > 1e-4
    assert (labelled.error_level.sel(label="good") == 1).all()


def test_replicates_have_the_stated_errors_the_terms_and_wild_rows():
    post, rng, scores, starts, widths = fitted("stated"), np.random.default_rng(0), [], [], []
    for new in (post.simulate(rng) for _ in range(240)):
        angle, drawn = 2 * np.pi * LONG / PERIOD, new.parameters
        signal = new.states.level + np.c_[np.cos(angle), np.sin(angle), X] @ drawn["coefficient"].to_numpy()
        scores += list(((new.observations.iloc[:, 0] - signal) / (drawn["noise"] * SDS * new.width)).dropna())
        starts, widths = [*starts, signal.iloc[0]], [*widths, *new.width[new.wild]]
    assert stats.kstest(scores, "norm").pvalue > 1e-4
    assert_allclose(starts, smooth_signal(post.record, 0)["mean"][0], atol=0.01)
    fitted_widths, prior = post.record.paths.width, 6 / np.array([3, 9, 27, 81])  # row 30 is on the widest rung
    shares = ((fitted_widths >= 81).sum("time") + prior[-1]) / ((fitted_widths > 1).sum("time") + prior.sum())
    learned = np.average(shares, weights=post.draws.outlier_share.values[0, post.record.paths.of_draw])
    assert abs(np.mean(np.array(widths) >= 81) - learned) < 0.03 < learned - prior[-1] / prior.sum()


def test_a_row_with_no_regressors_and_a_path_with_no_jumps():
    data = pd.Series(Y[:12, 0], pd.date_range("2024-03-30", periods=12, freq="6h", tz="Europe/Paris")).mask(
        np.arange(12) == 0
    )
    rare = lv.NVM(lv.CompoundPoisson(rate=1e-9, sizes=lv.Gamma(1, 1)), mu=0, diffusion=0)
    regressors = pd.DataFrame({"x": X[:12]}, data.index).iloc[1:]
    options = dict(clock="tick", draws=20, warmup=20, thin=1, chains=1, seed=0, progress=False)
    post = lv.fit(data, lv.Direct(driver=rare, season=lv.Season("1D")), regressors=regressors, **options)
    parts = post.components()["mean"].to_pandas()
    assert list(parts) == ["level", "jumps", "season", "regressors", "noise"] and not parts.jumps.any()
    assert list(parts.iloc[0].dropna().index) == ["level", "jumps", "season"]
    assert_allclose(parts.sum(axis=1)[1:], data[1:])
    assert_allclose(parts.season[:4], parts.season[4:8])
    assert post.simulate(0).observations[1:].notna().all()
    with pytest.raises(lv.ModelError, match="prob"):
        post.components(90)


def test_arviz_gets_the_names():
    posterior = fitted("volatile").to_arviz().posterior
    assert list(posterior["term"].values) == ["9.5 cos 1", "9.5 sin 1", NAME] and list(posterior["label"].values) == [
        "good",
        RARE,
    ]


def test_outliers():
    post = fitted("stated")
    table = post.outliers()
    assert table.index.equals(post.data.index) and list(table) == ["probability", "width"]
    assert table.probability.iloc[30] == 1 and table.probability.iloc[18] == 0 and np.isnan(table.width.iloc[18])
    assert 1 / 3 < table.width.iloc[30] * SDS[30] * post.draws.noise.mean() / 40 < 3
    assert_allclose(fitted("blended").outliers().width.dropna(), 30)
    assert post.episodes().loc[[LONG[30]], "kind"].tolist() == ["spike"]
    with pytest.raises(lv.ModelError, match="no outliers"):
        fitted("plain").outliers()


def test_a_wild_row_is_marked_and_does_not_set_the_scale():
    post = fitted("stated")
    ax = post.plot_states()
    lines = {line.get_label(): line for line in ax.lines}
    assert LONG[30] in lines["wild, off the scale"].get_xdata() and LONG[30] not in lines["data"].get_xdata()
    assert np.nanmax(np.delete(Y[:, 0], 30)) < ax.get_ylim()[1] < Y[30, 0]
    assert_allclose(lines["posterior mean"].get_ydata(), smooth_signal(post.record, 0)["mean"])
    plt.close("all")


@pytest.mark.filterwarnings("error:Glyph")
@pytest.mark.parametrize("case, plot", [("volatile", "plot_predictive"), ("track", "plot_parameters")])
def test_names_stay_text(case, plot, monkeypatch):
    monkeypatch.setattr("levy_nbdev.results.predictive.MAX_REPLICATES", 5)
    monkeypatch.setattr("levy_nbdev.results.predictive.MAX_ROWS", 35)
    post = fitted(case)
    for figure in getattr(post, plot)().figure, post.plot_components(column=post.data.columns[-1]):
        figure.savefig(io.BytesIO(), dpi=20)
    assert [ax.get_title("left") for ax in figure.axes[-4:]] == ["Drift", "Season", "Regressors", "Noise"]
    plt.close("all")
    for text in repr(post), post._repr_html_(), report(post.record):
        assert "\x1b" not in text and r"US$ [a, $_^\x1b[31m" in text
