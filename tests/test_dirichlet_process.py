"""Stick breaking at extreme concentrations, against the fractions that define it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from levy_nbdev.core.errors import ModelError
from levy_nbdev.model.dirichlet_process import stick_breaking


@pytest.mark.parametrize("tolerance", [1e-9, 0.01])
def test_each_stick_stops_at_the_tolerance_and_adds_up_to_one(tolerance):
    rng = np.random.default_rng(0)
    concentration = rng.permutation(np.logspace(-8, 3, 200))
    counts, weights = stick_breaking(concentration, rng, tolerance)
    ends = np.cumsum(counts)
    assert len(weights) == ends[-1] and (weights > 0).all()
    assert_allclose(np.add.reduceat(weights, ends - counts), 1, rtol=1e-12)
    assert (weights[ends - 1] >= tolerance).all()
    # In depth the last break is an exponential distance short of the tolerance.
    large = concentration > 10
    shortfall = concentration[large] * np.log(weights[ends - 1][large] / tolerance)
    assert stats.kstest(shortfall, "expon").pvalue > 1e-3


@pytest.mark.parametrize("concentration", [1, 30])
def test_the_first_fractions_are_beta(concentration):
    counts, weights = stick_breaking(np.full(4000, concentration), np.random.default_rng(0))
    starts = np.cumsum(counts) - counts
    for fraction in (weights[starts], weights[starts + 1] / (1 - weights[starts])):
        assert stats.kstest(fraction, stats.beta(1, concentration).cdf).pvalue > 1e-3
        assert stats.kstest(fraction, stats.beta(1, 1.3 * concentration).cdf).pvalue < 1e-3


def test_no_processes_give_no_weights():
    counts, weights = stick_breaking(np.empty(0), np.random.default_rng(0))
    assert counts.shape == weights.shape == (0,)


@pytest.mark.parametrize(
    ("concentration", "tolerance", "named"),
    [([-1], 1e-9, "concentration"), ([np.nan], 1e-9, "concentration"), (1, 1e-9, "vector"), ([1], 0, "tolerance")],
)
def test_bad_arguments_are_named(concentration, tolerance, named):
    with pytest.raises(ModelError, match=named):
        stick_breaking(concentration, np.random.default_rng(0), tolerance)
