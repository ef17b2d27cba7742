"""The joint-distribution test for counts. Their log means come from the dense model, and the counts from NumPy."""

import os
from dataclasses import replace

import dense
import numpy as np
import pytest
from designs import DRIFT, LONG, PARTLY_MISSING, SEASON, THETA, UNEVEN, model, volatility
from joint import LIMIT, part_of, planned, rng_for, statistics, sweep_each, z_scores

import levy_nbdev as lv
from levy_nbdev import Gamma, Normal
from levy_nbdev.core.compiled import kernel
from levy_nbdev.parts.counts.move import draw_reading
from levy_nbdev.parts.counts.part import CountsPart

REPLICATES, SWEEPS = int(os.environ.get("LEVY_REPLICATES", 3000)), 10
EXPOSURE = np.array([1.0, 0.2, 3.0, 0.5, 8.0, 1.5])
CLUMPED = lv.NegativeBinomial(Gamma(2, 2))


def counted(observation, *args, **changes):
    "Without skew, for a skewed jump of the log rate can give a count that no integer holds."
    return model(*args, **dict(noise=None, observation=observation, mu=Normal(0, 0.3)) | changes)


DESIGNS = {
    "rare counts": dense.design(
        counted(lv.Poisson(), initial=Normal(-1, 1), volatility=volatility(sd=0.5), drift=DRIFT, season=SEASON),
        missing=[(3, 0)],
        **UNEVEN,
    ),
    "large clumped counts": dense.design(
        counted(CLUMPED, lv.OrnsteinUhlenbeck, theta=THETA, level=Normal(6, 1), initial=Normal(6, 0.7)), **LONG
    ),
    "two columns of counts": dense.design(
        counted(lv.NegativeBinomial([Gamma(4, 0.5), 0.05]), scale=[1, 0.5]), **PARTLY_MISSING
    ),
}


@kernel
def draw_readings(tallies, counts, log_means, dispersions, values, whiten, rng):
    for i in range(len(counts)):
        values[i], variance = draw_reading(tallies, counts[i], log_means[i], dispersions[i], rng)
        whiten[i] = variance**-0.5


def draw_all(design, twin, rng):
    "Draws from the prior; and the counts, their log means and their dispersions, over (draw, row, column)."
    draws, m = dense.draw_prior(twin, REPLICATES, rng), design.seen.shape[1]
    log_means = dense.draw_data(twin, dense.data_law(twin, draws), rng) + np.log(EXPOSURE)[:, None]
    stated = dense.entries("dispersion", getattr(design.model.observation, "dispersion", 0.0), m)
    each = dense.fill(
        stated, lambda name, prior: draws.values.setdefault(name, prior.sample(rng, len(draws))), len(draws)
    )
    dispersions, means = np.broadcast_arrays(each[:, None], np.exp(np.nan_to_num(log_means)))
    counts = rng.negative_binomial(1 / dispersions, 1 / (1 + dispersions * means)) if each.any() else rng.poisson(means)
    return draws, np.where(design.seen, counts, np.nan), log_means, dispersions


def largest_z(label, design, assembly, tamper=None):
    rng, twin = rng_for(label), replace(design, model=replace(design.model, observation=None, noise=1e-4))
    draws, counts, log_means, dispersions = draw_all(design, twin, rng)
    seen, readings, whiten = ~np.isnan(counts), *np.zeros((2, *counts.shape))
    values, roots = np.empty((2, seen.sum()))
    tallies = part_of(assembly, CountsPart).tallies
    draw_readings(tallies, counts[seen], log_means[seen], dispersions[seen], values, roots, rng)
    readings[seen], whiten[seen] = values, roots

    def fill(_, arrays):
        arrays["steps"]["whiten"] = whiten[..., None] * np.eye(counts.shape[2])
        arrays["tallies"]["counts"], arrays["tallies"]["log_exposure"] = counts, np.log(EXPOSURE)

    outcome = sweep_each(twin, assembly, draws, readings - np.log(EXPOSURE)[:, None], SWEEPS, rng, tamper, fill)
    data = {f"count {i}": x for i, x in enumerate(counts[:, design.seen].T)}
    before, after = (
        statistics(twin, each) | data | {"likelihood of the readings": likelihood}
        for each, likelihood in ((draws, outcome.before), (outcome.draws, outcome.after))
    )
    z = z_scores(before, after)
    print(f"\n{label}: |z| = {abs(z.iloc[0]):.1f} for {z.index[0]}, of {len(z)} comparisons")
    assert len(z) <= 1500 and outcome.accepted["readings"] == REPLICATES * SWEEPS
    return abs(z.iloc[0])


@pytest.mark.parametrize("name", DESIGNS)
def test_all_moves_together(name):
    assert largest_z(f"all moves, {name}", DESIGNS[name], planned(DESIGNS[name])) < LIMIT


ALONE = {"readings": 1, "dispersion": 2}


def test_the_move_alone():
    design = DESIGNS["large clumped counts"]
    assert largest_z("readings alone", design, planned(design, only=ALONE)) < LIMIT


def test_a_count_that_is_half_too_large_is_rejected():
    def tamper(_, arrays):
        arrays["tallies"]["counts"] += 0.5

    assert largest_z("control, counts + ½", DESIGNS["rare counts"], planned(DESIGNS["rare counts"]), tamper) > LIMIT


def test_a_walk_on_the_dispersion_without_its_jacobian_is_rejected():
    design = DESIGNS["large clumped counts"]
    wrong = replace(design, model=replace(design.model, observation=lv.NegativeBinomial(Gamma(1, 2))))
    assert largest_z("control, no Jacobian", design, planned(wrong, only=ALONE)) > LIMIT
