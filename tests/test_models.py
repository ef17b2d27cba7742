"Model objects: how they print and store, what they refuse, and their numerics at the extremes."

import json
import pickle
import subprocess
import sys
from dataclasses import FrozenInstanceError, replace

import mpmath
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import levy_nbdev as lv
from levy_nbdev.core.values import from_data, to_data
from levy_nbdev.inference.moves.concentration import escobar_west
from levy_nbdev.model.igsdp import gamma_parts

NAMES = {name: getattr(lv, name) for name in lv.__all__ if name[0].isupper() and name != "Posterior"}
NAMES |= {"np": np, "pd": pd, "along_contour": lv.along_contour}

CALLS = [
    "Gamma(3, 1 / 3)",
    "-InverseGamma(2, 1e-24)",
    "GIG(0, Gamma(1, 1), 1e20)",
    "Normal(np.arange(3), [1, 0, 2])",
    "Mixture([1, 2, 4], [LogNormal(Normal(0, 1), 2), InverseGaussian(1, 2), LogUniform(1, 10)])",
    "CompoundPoisson(rate=2, sizes=Uniform(0, 1))",
    "NVM(TemperedStable(alpha=0.2, beta=0.2, c=0.5, truncation=1e-5), mu=1, diffusion=0)",
    "NVM(GammaSubordinator(beta=1, c=2), mu=pd.Series([1, 2], ['a', 'b']), scale=np.array([1, 3]))",
    "NVM(GammaProcess(concentration=Mixture([1, 1], [Gamma(1, 1), Gamma(5, 1)]), beta=2))",
    "Direct()",
    "Direct(noise=Relative([0, Gamma(1, 1)]), driver=NVM(IGSDP(rate=Gamma(3, 1)), mu=Relative(Normal(0, 2))))",
    "OrnsteinUhlenbeck(theta=Uniform(-2, -1), level=[1, Normal(0, 1)], initial=Relative(Normal([0, 1], 1)))",
    "Langevin(theta=0, noise=0, initial=0)",
    "Langevin(volatility=Volatility(timescale=LogNormal(3, 1), sd=0.5, leverage=Uniform(-1, 0)))",
    "LinearSDE(A=[[0, Param('w', Gamma(2, 1))], [-Param('w', Gamma(2, 1)), -1]], h=[0, 1], H=[1, 0])",
    "LinearSDE(A=-1, h=np.float64(2) * Param('g', Gamma(2, 1)), H=[[1], [2]], noise_correlation=[[1, 0.5], [0.5, 1]])",
]


@pytest.mark.parametrize("call", CALLS)
def test_a_value_survives_printing_json_and_pickle(call):
    value = eval(call, NAMES)
    stored = json.dumps(to_data(value), allow_nan=False)
    for copy in eval(repr(value), NAMES), from_data(json.loads(stored)), pickle.loads(pickle.dumps(value)):
        assert copy == value and hash(copy) == hash(value)
    assert replace(value) == value
    assert [eval(other, NAMES) == value for other in CALLS].count(True) == 1
    with pytest.raises(FrozenInstanceError):
        value.anything = 1


def test_a_fresh_process_reads_a_stored_model_without_loading_scipy_stats():
    model = lv.Langevin(theta=-lv.Gamma(1, 2), driver=lv.NVM(lv.IGSDP(base=lv.GIG(0, 1, 1))))
    code = f"import sys; from levy_nbdev.core.values import from_data; print(from_data({to_data(model)}))"
    code += "; assert 'scipy.stats' not in sys.modules"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == repr(model)


def test_a_model_does_not_follow_the_array_it_was_built_from():
    A = -np.eye(2)
    model = lv.LinearSDE(A=A, h=[0, 1], H=[1, 0])
    A[0, 0] = model.system().A[1, 1] = 5
    assert model.system().A.tolist() == [[-1, 0], [0, -1]]


@pytest.mark.parametrize("data", [{}, {"type": "eval"}, {"type": "DataError"}, {"type": "Gamma", "shape": 1}])
def test_data_that_describe_no_value_are_refused(data):
    with pytest.raises(lv.ModelError, match="stored"):
        from_data(data)


MISTAKES = {
    "Gamma(-1, 1)": "shape must be positive",
    "Gamma(1, True)": "rate must be a positive number",
    "Gamma('1', 1)": "shape must be a positive number",
    "Gamma(1, 10**400)": "rate must be finite",
    "Gamma(Normal(0, 1), 1)": "shape must be positive, but .* has mass below zero",
    "Gamma(Gamma(Gamma(1, 1), 1), 1)": "only a base measure",
    "Gamma(Gamma(1, 1), 1).sample(np.random.default_rng(0))": "unknown parameters",
    "Gamma(1, 1).scaled(-1)": "c must be positive",
    "GIG(np.nan, 1, 1)": "p must be finite",
    "Normal(0, 0)": "sd must be positive",
    "Normal([0, 1], [1, 1, 1])": "mean has 2 entries",
    "Uniform(1, 1)": "low .* must be below",
    "LogUniform(0, 1)": "low must be positive",
    "Mixture([1], [Gamma(1, 1), Gamma(2, 1)])": "1 weights for 2 parts",
    "Mixture([1, -1], [Gamma(1, 1), Gamma(2, 1)])": r"weights\[1\] must be positive",
    "Mixture([1], [3])": r"parts\[0\] must be a distribution",
    "CompoundPoisson(rate=-1, sizes=Gamma(1, 1))": "rate must be positive",
    "CompoundPoisson(rate=1, sizes=Normal(5, 1))": "sizes must be positive",
    "CompoundPoisson(rate=1, sizes=Gamma(1, Gamma(1, 1)))": "sizes .* only a base measure",
    "TemperedStable(alpha=1, beta=1, c=1)": "alpha must lie between 0 and 1",
    "TemperedStable(alpha=0.5, beta=1, c=1, truncation=0)": "truncation must be positive",
    "GammaSubordinator(beta=1e12, c=1)": "total rate of 0 above its truncation",
    "IGSDP(rate=3)": "rate must be a Gamma",
    "IGSDP(rate=Gamma(Gamma(1, 1), 1))": "rate .* only a base measure",
    "IGSDP(concentration=LogNormal(0, 1))": "concentration must be a number, a Gamma or a Mixture",
    "IGSDP(base=Mixture([9, 1], [Gamma(1, 1), Normal(9, 1)]))": "base must be positive",
    "IGSDP(base=2)": "base must be a distribution",
    "GammaProcess(beta=Gamma(1, 1))": "beta must be a positive number",
    "NVM(Gamma(1, 1))": "subordinator must be",
    "NVM(mu=Relative(1))": "mu can be relative only",
    "NVM(sigma2=0)": "sigma2 must be positive",
    "NVM(diffusion=-1)": "diffusion must be non-negative",
    "NVM(scale=2)": "scale must be a sequence",
    "NVM(mu=[1, 2], scale=[1, 2, 3])": "mu has 2 entries, but scale has 3",
    "NVM(GammaSubordinator(beta=1, c=1)).density(1)": "known mu",
    "NVM(GammaSubordinator(beta=1, c=1), mu=[1, 2]).tail(1)": "component must be",
    "Direct(noise=Relative(-1))": "noise must be non-negative",
    "Direct(noise=Relative(Normal(0, 1)))": "noise must be non-negative",
    "Direct(initial=Gamma(1, 1))": "initial must be",
    "Direct(noise=[1, 1], driver=NVM(mu=[0, 0, 0]))": "mu has length 3",
    "Direct(noise=[1, 1]).system(3)": "noise has length 2",
    "Direct().system(5)": "5 columns .* limit is 4",
    "Langevin(theta=1)": "theta=-1",
    "Langevin(theta=Normal(-5, 1))": "theta must be negative",
    "Langevin(initial=[0, 0, 0])": "initial has length 3",
    "Langevin().system()": "theta is left out",
    "OrnsteinUhlenbeck(theta=-1).system(2)": "level is left out",
    "Param('two words', Gamma(1, 1))": "identifier",
    "Param('rate', Gamma(1, 1))": "results use",
    "Param('a', 1)": "prior of Param 'a'",
    "LinearSDE(A=[[0, 1]], h=[1], H=[1])": "A must be square",
    "LinearSDE(A=[[0, 1], [0]], h=[0, 1], H=[1, 0])": "rows of A",
    "LinearSDE(A=[[np.inf]], h=[1], H=[1])": r"A\[0\]\[0\] must be finite",
    "LinearSDE(A=[[0]], h=[1], H=[1, 0])": "H must have one column",
    "LinearSDE(A=[[0]], h=np.ones((1, 5)), H=[1])": "h has 5 .* limit is 4",
    "LinearSDE(A=[[0]], h=[1], H=np.ones((9, 1)))": "H has 9 .* limit is 8",
    "LinearSDE(A=[[0]], h=[1], H=[1], driver=NVM(scale=[1, 1]))": "scale has length 2",
    "LinearSDE(A=0, h=1, H=[[1], [1]], noise_correlation=[[1, 2], [2, 1]])": "noise_correlation must be positive",
    "LinearSDE(A=0, h=1, H=[[1], [1]], noise_correlation=[[2, 0], [0, 2]])": "ones on its diagonal",
    "LinearSDE(A=0, h=1, H=1, noise_correlation=np.eye(2))": "noise_correlation has shape",
    "along_contour(NVM(IGSDP(), mu=0, diffusion=0), 2)": "base is left out",
    "along_contour(Direct(), 2)": "driver is left out",
}


@pytest.mark.parametrize("call", MISTAKES)
def test_a_mistake_is_named(call):
    with pytest.raises(lv.ModelError, match=MISTAKES[call]):
        eval(call, NAMES)


def test_data_with_the_wrong_number_of_columns_are_at_fault():
    with pytest.raises(lv.DataError, match="2 column"):
        lv.LinearSDE(A=0, h=1, H=1).system(2)


def test_named_models_spread_over_columns():
    theta, level = -lv.Gamma(1, 1), lv.Normal(0, 1)
    system = lv.OrnsteinUhlenbeck(theta=theta, level=[level, 3, level]).system(3)
    assert system.unknowns() == {"theta": theta, "level[0]": level, "level[2]": level}
    numbers = system.given({"theta": -2, "level[0]": 1, "level[2]": 5})
    assert_allclose(numbers.A, -2 * np.eye(3))
    assert_allclose(numbers.offset, [1, 3, 5])
    assert lv.OrnsteinUhlenbeck(theta=-1, level=level).system().offset[0] == lv.Param("level", level)
    ship = lv.Langevin(theta=-1).system(2)
    assert ship.h.tolist() == [[0, 0], [0, 0], [1, 0], [0, 1]]
    assert ship.H.tolist() == [[1, 0, 0, 0], [0, 1, 0, 0]]


@pytest.mark.parametrize("p", [-3, -0.5, 0, 0.01, 2])
@pytest.mark.parametrize("walls", [1e-12, 1e-4, 1, 300])
def test_gig_agrees_with_arbitrary_precision_at_any_scale(p, walls):
    q = np.array([1e-12, 0.1, 0.5, 0.9])
    z = lv.GIG(p, walls, walls).ppf(q)

    def density(log_z):
        return mpmath.exp(p * log_z - walls * mpmath.cosh(log_z)) / total

    total = 2 * mpmath.besselk(p, walls)
    start = np.log(lv.GIG(p, walls, walls).ppf(1e-30))
    exact = [
        float(mpmath.quad(density, np.linspace(start, end, 20).tolist(), method="gauss-legendre")) for end in np.log(z)
    ]
    for scale in 1e-24, 1, 1e24:
        d = lv.GIG(p, walls / scale, walls * scale)
        assert_allclose(d.cdf(z * scale), exact, rtol=1e-8)
        assert_allclose(d.ppf(exact), z * scale, rtol=1e-7)
        assert_allclose(d.pdf(z * scale) * z * scale, [float(density(x)) for x in np.log(z)], rtol=1e-8)
        assert stats.kstest(d.sample(np.random.default_rng(0), 5000), d.cdf).pvalue > 1e-4


@pytest.mark.parametrize("d", [lv.GIG(0, 1, 1), lv.Mixture([1, 1], [lv.GIG(-2, 1, 1), lv.Gamma(2, 1)])], ids=repr)
def test_the_ends_of_the_support(d):
    assert_allclose(d.cdf([-1, 0, 1e300, np.inf, np.nan]), [0, 0, 1, 1, np.nan])
    assert_allclose(d.sf([-1, 0, 1e300, np.inf]), [1, 1, 0, 0])
    assert_allclose(d.pdf([-1, 0, 1e300]), 0)
    assert_allclose(d.ppf([0, 1, 2, np.nan]), [0, np.inf, np.nan, np.nan])
    assert d.ppf(np.full((2, 3), 0.5)).shape == d.sample(np.random.default_rng(0), (2, 3)).shape == (2, 3)
    assert isinstance(d.ppf(0.5), float) and isinstance(d.cdf(1), float)


@pytest.mark.parametrize(
    "base",
    [
        lv.Gamma(lv.Gamma(2, 1), lv.Gamma(3, 1)),
        lv.InverseGamma(3, lv.LogUniform(0.01, 100)),
        lv.InverseGaussian(lv.Gamma(2, 1), lv.Gamma(2, 1)),
        lv.GIG(lv.Normal(0, 1), lv.LogUniform(1e-4, 1), lv.LogUniform(1e-4, 1)),
        lv.Mixture([1, 3], [lv.LogNormal(lv.Normal(0, 3), 1), lv.LogNormal(lv.Uniform(2, 9), lv.Gamma(2, 2))]),
    ],
    ids=lambda d: type(d).__name__,
)
def test_each_drawn_measure_follows_its_own_base(base):
    prior = lv.IGSDP(rate=lv.Gamma(3, 1), concentration=1, base=base)
    drawn = prior.sample_measures(np.random.default_rng(0), 150)
    sizes = np.split(drawn.size, np.cumsum(drawn.n_atoms)[:-1])
    ranks = [base.given({name: x[i] for name, x in drawn.base.items()}).cdf(z) for i, z in enumerate(sizes)]
    assert stats.kstest(np.concatenate(ranks), "uniform").pvalue > 0.001
    moved = replace(prior, base=base.scaled(1e6)).sample_measures(np.random.default_rng(0), 150)
    assert_allclose(moved.size, 1e6 * drawn.size, rtol=1e-9)


def test_a_very_vague_concentration_stays_positive():
    rng, vague = np.random.default_rng(0), lv.Gamma(1e-3, 1e-3)
    drawn = lv.GammaProcess(concentration=vague, beta=1, base=lv.Gamma(1e-3, 1)).sample_measures(rng, 500)
    assert (drawn.concentration > 0).all() and (drawn.size > 0).all() and np.isfinite(drawn.weight).all()
    assert all(0 < escobar_west(1e-300, n, n, gamma_parts(vague), rng) < np.inf for n in [0, 1] * 200)


@pytest.mark.parametrize(
    "sizes",
    [
        lv.Gamma(0.01, 1),
        lv.Gamma(1e6, 1e-10),
        lv.InverseGamma(0.3, 1),
        lv.Uniform(0, 1),
        lv.GIG(0, 1e20, 1e-28),
        lv.Mixture([1, 1e-4], [lv.Uniform(1, 2), lv.Uniform(100, 101)]),
    ],
    ids=repr,
)
def test_atoms_follow_awkward_measures(sizes):
    z, rates = lv.CompoundPoisson(rate=3, sizes=sizes).atoms()
    assert len(z) < 5000 and z[0] > 0 and (np.diff(z) > 0).all() and (rates > 0).all()
    assert_allclose(rates.sum(), 3)
    for q in 0.3, 0.01:
        cut = sizes.isf(q)
        assert rates[z > cut * 1.01].sum() <= 3 * q <= rates[z > cut / 1.01].sum()
    if np.isfinite(sizes.moment(1)):
        assert_allclose(rates @ z, 3 * sizes.moment(1), rtol=1e-4)


def test_a_component_of_a_driver_is_a_driver():
    clock, x = lv.GammaSubordinator(beta=1, c=2), [-1, 0.3, 2]
    pair = lv.NVM(clock, mu=[0, 0.5], sigma2=2, scale=[1, 3])
    assert_allclose(pair.tail(x, component=1), lv.NVM(clock, mu=0.5, sigma2=18).tail(x))


@pytest.mark.parametrize(
    "clock",
    [
        lv.TemperedStable(alpha=0.7, beta=2, c=1),
        lv.GammaSubordinator(beta=2, c=1),
        lv.CompoundPoisson(rate=2, sizes=lv.LogNormal(0, 2)),
    ],
    ids=repr,
)
def test_the_contour_keeps_the_levy_measure(clock):
    driver, x = lv.NVM(clock, mu=-0.5, sigma2=2, diffusion=0.1), [-3, -1e-4, 1e-4, 3]
    for c in 1e-20, 1e20:
        assert_allclose(lv.along_contour(driver, c).density(x), driver.density(x), rtol=1e-7)
