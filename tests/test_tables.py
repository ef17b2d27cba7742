"""Tabulated distributions against SciPy and quadrature, in Python and compiled, over a wide range of parameters."""

import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

from levy_nbdev.core.compiled import kernel
from levy_nbdev.core.distributions import (
    GIG,
    Gamma,
    InverseGamma,
    InverseGaussian,
    LogNormal,
    LogUniform,
    Mixture,
    Normal,
    Uniform,
)
from levy_nbdev.core.errors import ModelError
from levy_nbdev.core.tables import as_table, draw, log_density, normalise, unknown_cells

LEVEL = 1e-5  # some 200 tests of correct draws share a false alarm rate of 0.2%
N_DRAWS = 20_000
SCALES = [1e-24, 1.0, 1e24]
GIG_SHAPES = list(itertools.product([-20, -1, -0.3, 0, 1e-3, 0.5, 20], [1e-8, 0.02, 1, 30, 1e6]))


def evaluate(table, points, rng, draws, densities):
    normalise(table)
    for i in range(len(draws)):
        draws[i] = draw(table, rng)
    for i in range(len(points)):
        densities[i] = log_density(table, points[i])


compiled_evaluate = kernel(evaluate)
both_ways = pytest.mark.parametrize("how", [evaluate, compiled_evaluate], ids=["python", "compiled"])


def sample(table, n=N_DRAWS, seed=0, how=compiled_evaluate):
    draws = np.empty(n)
    how(table, np.empty(0), np.random.default_rng(seed), draws, np.empty(0))
    return draws


def log_densities(table, points, how=compiled_evaluate):
    densities = np.empty(len(points))
    how(table, np.array(points, float), np.random.default_rng(0), np.empty(0), densities)
    return densities


def families(c):
    return [
        (Normal(c, 2 * c), stats.norm(c, 2 * c)),
        (Uniform(-c, 3 * c), stats.uniform(-c, 4 * c)),
        (LogNormal(math.log(c), 3), stats.lognorm(3, scale=c)),
        (LogUniform(1e-6 * c, c), stats.loguniform(1e-6 * c, c)),
        (Gamma(0.05, 1 / c), stats.gamma(0.05, scale=c)),
        (Gamma(1e4, 1 / c), stats.gamma(1e4, scale=c)),
        (InverseGamma(0.05, c), stats.invgamma(0.05, scale=c)),
        (InverseGamma(30, c), stats.invgamma(30, scale=c)),
        (InverseGaussian(c, 1e-3 * c), stats.invgauss(1e3, scale=1e-3 * c)),
        (InverseGaussian(c, 50 * c), stats.invgauss(1 / 50, scale=50 * c)),
    ]


@pytest.mark.parametrize(
    ("ours", "theirs"), [pair for c in SCALES for pair in families(c)], ids=lambda d: type(d).__name__
)
def test_family_matches_scipy(ours, theirs):
    table, points = as_table(ours), theirs.ppf([1e-4, 0.1, 0.5, 0.9, 0.9999])
    for how in (evaluate, compiled_evaluate):
        assert_allclose(log_densities(table, points, how), theirs.logpdf(points), rtol=1e-9, atol=1e-9)
    assert stats.kstest(sample(table), theirs.cdf).pvalue > LEVEL
    table[0].parameters[1] *= 8
    assert stats.kstest(sample(table), theirs.cdf).pvalue < LEVEL


def gig_log_density_of_log(t, p, omega):
    return p * t - 2 * omega * np.sinh(t / 2) ** 2 - np.log(2 * special.kve(p, omega))


def gig_cdf_of_log(p, omega):
    grid = np.arcsinh(p / omega) + np.linspace(-60, 60, 24_001) / math.sqrt(1 + omega)
    cdf = integrate.cumulative_trapezoid(np.exp(gig_log_density_of_log(grid, p, omega)), grid, initial=0)
    assert cdf[-1] == pytest.approx(1)
    return lambda t: np.interp(t, grid, cdf)


@pytest.mark.parametrize(("p", "omega"), GIG_SHAPES)
def test_gig_at_every_shape_and_scale(p, omega):
    cdf = gig_cdf_of_log(p, omega)
    for seed, scale in enumerate(SCALES):
        table = as_table(GIG(p, omega / scale, omega * scale))
        z = sample(table, seed=seed)
        t = np.log(z / scale)
        assert stats.kstest(t, cdf).pvalue > LEVEL
        expected = gig_log_density_of_log(t[:50], p, omega) - np.log(z[:50])
        assert_allclose(log_densities(table, z[:50]), expected, rtol=1e-9, atol=1e-9)
    table[0].parameters[0] += 0.3 * math.sqrt(1 + math.hypot(p, omega))
    assert stats.kstest(np.log(sample(table) / scale), cdf).pvalue < LEVEL


@pytest.mark.parametrize("p", [-1e6, -300, 300, 1e6])
def test_gig_tends_to_gamma_or_its_inverse(p):
    limit = stats.gamma(p, scale=2e8) if p > 0 else stats.invgamma(-p, scale=0.5e-8)
    table, points = as_table(GIG(p, 1e-8, 1e-8)), limit.ppf([0.01, 0.5, 0.99])
    assert_allclose(log_densities(table, points), limit.logpdf(points), atol=1e-7)
    assert stats.kstest(sample(table), limit.cdf).pvalue > LEVEL


EXTREMES = [
    Gamma(1e-8, 1e24),
    Gamma(1e-3, 1e-3),
    InverseGamma(1e-8, 1e24),
    InverseGamma(1e-3, 1e-24),
    LogNormal(0, 1e3),
    LogUniform(1e-300, 1e300),
    GIG(0, 1e-32, 1e16),
    GIG(-0.3, 1e30, 1e-18),
    InverseGaussian(1e24, 1e-24),
]


@both_ways
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("distribution", EXTREMES, ids=repr)
def test_positive_draws_are_finite_and_have_a_density(distribution, how):
    table = as_table(distribution)
    z = sample(table, 200, how=how)
    assert np.all((z > 0) & np.isfinite(z))
    assert np.isfinite(log_densities(table, z, how)).all()


@both_ways
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("distribution", [*EXTREMES, Normal(0, 1e-24), Uniform(1, 2)], ids=repr)
def test_density_is_never_nan(distribution, how):
    table = as_table(distribution)
    assert np.all(log_densities(table, [5e-324, 1e-300, 1, 1e300, 1.7e308], how) < np.inf)
    outside = [-1.7e308] if isinstance(distribution, Normal) else [-1.7e308, -1, 0]
    assert np.all(log_densities(table, outside, how) == -np.inf)


NESTED = Mixture([1, 3], [Normal(0, 1), -Mixture([1, 4], [Gamma(2, 3), -GIG(-0.3, 1, 2)])])


@both_ways
def test_nested_mixture(how):
    table, points = as_table(NESTED), [-1e4, -1, 0, 0.5, 1e4]
    assert_allclose(log_densities(table, points, how), NESTED.logpdf(points), rtol=1e-10)
    assert stats.kstest(sample(table, 2000, how=how), NESTED.cdf).pvalue > LEVEL
    table.weight = table.weight[::-1].copy()
    assert stats.kstest(sample(table, 2000, how=how), NESTED.cdf).pvalue < LEVEL


@pytest.mark.parametrize("distribution", [NESTED, *(ours for ours, _ in families(1.0))], ids=repr)
def test_python_and_kernel_draw_the_same_numbers(distribution):
    table = as_table(distribution)
    assert_allclose(sample(table, 100, how=evaluate), sample(table, 100), rtol=1e-10)


def test_a_slice_of_a_longer_table_inside_a_kernel():
    @kernel
    def on_slice(rows, start, stop, rng):
        normalise(rows[start:stop])
        return log_density(rows[start:stop], 0.5), draw(rows[start:stop], rng)

    rows = np.concatenate([as_table(d) for d in (Uniform(5, 6), NESTED, Gamma(1, 1))]).view(np.recarray)
    rows.log_norm = np.nan
    density, value = on_slice(rows, 1, 4, np.random.default_rng(0))
    assert density == pytest.approx(NESTED.logpdf(0.5))
    assert value == pytest.approx(sample(as_table(NESTED), 1)[0])
    assert_array_equal(np.isnan(rows.log_norm), [True, False, False, False, True])


def test_each_unknown_reaches_its_own_cell():
    prior = Gamma(1, 1)
    inner = Mixture([1, 1, 1], [InverseGaussian(prior, prior), -Gamma(1, 2), GIG(prior, 2, prior)])
    learned = Mixture([1, 1, 1], [LogNormal(prior, prior), inner, InverseGamma(3, prior)])
    values = {name: 1.5 + i for i, name in enumerate(learned.unknowns())}
    table = as_table(learned)
    assert np.isnan(table.parameters).sum() == len(values) == 7
    for name, (row, column) in unknown_cells(learned).items():
        table[row].parameters[column] = values[name]
    assert_allclose(log_densities(table, [-1, 0.3, 4]), learned.given(values).logpdf([-1, 0.3, 4]))


@both_ways
@pytest.mark.parametrize("value", [np.nan, np.inf, 0, -1])
@pytest.mark.parametrize("distribution", [Gamma(1, 1), LogNormal(0, 1), InverseGaussian(1, 1), GIG(0, 1, 1)], ids=repr)
def test_an_impossible_parameter_has_no_density_and_no_draws(distribution, value, how):
    table = as_table(distribution)
    table[0].parameters[1] = value
    assert log_densities(table, [1.0], how)[0] == -np.inf
    assert np.isnan(sample(table, 1, how=how)[0])


@pytest.mark.parametrize("value", [2.0, Normal([0, 1], 1)])
def test_only_a_distribution_of_one_number_is_tabulated(value):
    with pytest.raises(ModelError, match="distribution of a single number"):
        as_table(value)
