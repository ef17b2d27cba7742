"""The joint-distribution test of joint.py, for a panel.

The data come from the dense model of one series at a time. There a scale s multiplies δ and the atoms by s², and μ by
1 / s, which is not how the sampler holds it.
"""

import os
from dataclasses import replace

import dense
import numpy as np
import pytest
from designs import (
    BROWNIAN,
    DRIFT,
    LADDER,
    LEARNED_BASE,
    LONG,
    RED,
    SEASON,
    THETA,
    TIES,
    UNEVEN,
    UNEVEN_TIES,
    volatility,
)
from designs import model as small_model
from joint import LIMIT, MOST_ATOMS, MOST_JUMPS, guessed, observed, rng_for, z_scores

import levy_nbdev as lv
from levy_nbdev.inference.chains.sweep import Sweeper, blank_output
from levy_nbdev.inference.moves.measure import write_base
from levy_nbdev.inference.state.chain import END
from levy_nbdev.inference.state.pool import jumps_of, with_atoms
from levy_nbdev.parts.pooling import members, whole
from levy_nbdev.parts.pooling.members import SCALE, SPREAD, joined_rows, own_name
from levy_nbdev.results.record import recover

REPLICATES, SWEEPS = int(os.environ.get("LEVY_REPLICATES", 1000)), 5
ANCHOR, SPREAD_PRIOR = 0.6, lv.LogUniform(0.2, 1.0)  # so that the scales' mean matters, and none is extreme
SHARED = ("theta", "diffusion", "sigma2", "mu", "leverage", "concentration", "base_", "correlation", "driver_scale")
SHORT = dict(times=(1.0, 1.5, 2.7, 3.0))


def panel(model, *layouts):
    return [dense.design(model, **layout) for layout in layouts]


SKEWED = dict(mu=lv.Normal(1.5, 0.8))
PANELS = {
    "direct": panel(small_model(subordinator=LEARNED_BASE, **SKEWED), {}, SHORT, dict(times=TIES, missing=[(0, 0)])),
    "langevin": panel(small_model(lv.Langevin, theta=THETA, **SKEWED), SHORT, {}),
    "every part": panel(
        small_model(centred=True, volatility=volatility(), outliers=LADDER, drift=DRIFT, season=SEASON, **BROWNIAN),
        UNEVEN,
        UNEVEN_TIES | dict(errors=list("aabaabaa")),
    ),
    "red noise and a long gap": panel(
        small_model(lv.OrnsteinUhlenbeck, theta=THETA, level=lv.Normal(1, 1), coloured_noise=RED), SHORT, LONG
    ),
}
if os.environ.get("LEVY_MORE_SIZES"):
    both = small_model(scale=[1, lv.LogNormal(0, 0.4)])
    PANELS["two columns"] = panel(
        dense.with_driver(both, correlation=lv.Uniform(-1, 1)), SHORT | dict(columns=2), dict(columns=2)
    )


def draw_panel(designs, scaled, n, rng):
    "Each series' draws, whose values include its scale and the spread."
    first = dense.draw_prior(designs[0], n, rng)
    shared = replace(first, values={name: x for name, x in first.values.items() if name.startswith(SHARED)})
    every = [first, *(dense.draw_prior(design, n, rng, shared) for design in designs[1:])]
    spread, normals = SPREAD_PRIOR.sample(rng, n), rng.standard_normal((len(designs), n))
    logs = spread * (normals - normals.mean(axis=0)) + ANCHOR * normals.mean(axis=0)
    for draws, own in zip(every, logs, strict=True):
        draws.values |= {SCALE: np.exp(own), SPREAD: spread} if scaled else {}
    return every


def law_of(design, draws):
    "That of one series' data."
    s = draws.values.get(SCALE, np.ones(len(draws)))
    own = {name: x / s for name, x in draws.values.items() if name.startswith("mu")}
    own["diffusion"] = draws.values["diffusion"] * s**2
    return dense.data_law(design, replace(draws, values=draws.values | own, z=draws.z * s[:, None] ** 2))


def planned(designs, scaled, monkeypatch):
    for module in members, whole:
        monkeypatch.setattr(module, "SPREAD_PRIOR", SPREAD_PRIOR)
        monkeypatch.setattr(module, "long_gaps", lambda _, observations: long[observations])
    monkeypatch.setattr(members, "ANCHOR", ANCHOR)
    blanks = [np.where(x.seen, np.arange(x.seen.size).reshape(x.seen.shape) / 7, np.nan) for x in designs]
    series = tuple(whole.Series(x.model, observed(x, y)) for x, y in zip(designs, blanks, strict=True))
    long = {each.observations: design.long for each, design in zip(series, designs, strict=True)}
    assembly = whole.assemble_whole(series, scaled)
    chain, exposure = assembly.chain, sum(design.exposure.sum() for design in designs)
    chain.state.concentration, chain.setup.unit = 20, 0.3
    chain.state.small_share = 0.5 * chain.moves[0].small_jumps.counts.any()
    chain = with_atoms(chain, np.ones(MOST_ATOMS), np.full(MOST_ATOMS, MOST_JUMPS / MOST_ATOMS / exposure))
    return assembly._replace(chain=chain)


def whole_name(name, n):
    return name if name.startswith((*SHARED, SPREAD)) else own_name(name, n)


def put_jumps(chain, z, weight, step, age, atom):
    pool, atoms, steps, state = map(np.asarray, (chain.jumps, chain.atoms, chain.steps, chain.state))
    atoms[:], steps["first"], pool["atom"], pool["settled"] = 0, END, 0, 0
    atoms["z"][: len(z)], atoms["weight"][: len(z)], atoms["count"] = z, weight, np.bincount(atom, minlength=len(atoms))
    pool["next"] = np.r_[1 : len(pool), END]
    for j, (i, when, k) in enumerate(zip(step, age, atom, strict=True)):
        pool[j], steps["first"][i] = (when, k, k, i, steps["first"][i]), j
    state["n_jumps"], state["free"], state["sweeps"] = len(step), len(step), 0
    state["rate"], state["n_atoms"] = weight.sum(), 1 + np.count_nonzero(weight)


def put(assembly, every, data, r):
    "Give the chain the `r`-th draw of every series, and its data."
    (chain, priors, learned, (*_, part)), first = assembly, every[0]
    values = {whole_name(name, n): x[r] for n, draws in enumerate(every) for name, x in draws.values.items()}
    if "mu" in learned:  # as a standard score
        values["mu"] = (values["mu"] - chain.parameters[0].mu_centre[0]) / chain.parameters[0].mu_sd[0]
    priors.unknowns["value"], chain.state["concentration"] = (
        [values.get(x, 0) for x in learned],
        values["concentration"],
    )
    jumps, rows = [], []
    for member, draws, y in zip(part.members, every, data, strict=True):
        member.assembly.chain.steps["y"], real = np.nan_to_num(y[r]), draws.atom[r] > 0
        member.assembly.chain.steps["reading"] = member.assembly.chain.steps["y"]
        jumps.append((draws.step[r, real] + member.rows.start, draws.age[r, real], draws.atom[r, real]))
        rows.append({} if draws.v is None else guessed(draws.v[r]) | {"width": draws.width[r]})
    part.restore(chain, joined_rows(rows))
    put_jumps(chain, first.z[r], first.weight[r], *map(np.concatenate, zip(*jumps, strict=True)))
    if priors.measure[0].first_of_base < len(learned):
        write_base(chain, priors)


def blank_like(draws):
    "Room for the draws after the sweeps. Each jump gets an atom of its own, and the measure's follow those."
    shapes = [(len(draws), 1 + MOST_JUMPS + MOST_ATOMS)] * 2 + [(len(draws), MOST_JUMPS)] * 3
    arrays = map(np.zeros, shapes, (float, float, int, float, int))
    by_row = (None if x is None else x.copy() for x in (draws.v, draws.width))
    return dense.Draws({name: x.copy() for name, x in draws.values.items()}, *arrays, *by_row)


def take(assembly, out, after, r):
    "Write the chain's state to the `r`-th place of each series' draws."
    (chain, priors, learned, (*_, part)), saved = assembly, assembly.saved()
    (steps, ages, sizes), (z, weight) = jumps_of(chain), out.atoms[: out.used[1]].T
    found = dict(zip(learned, priors.unknowns["value"], strict=True)) | {"concentration": out.draws["concentration"][0]}
    mu = recover(out.draws, 0, 0, 0)["mu"][0]
    found |= dict(zip(dense.names_of("mu", len(mu)), mu, strict=True))
    for n, (member, draws) in enumerate(zip(part.members, after, strict=True)):
        for name, x in draws.values.items():
            x[r] = found[whole_name(name, n)]
        k = (own := (steps >= member.rows.start) & (steps < member.rows.stop)).sum()
        draws.step[r, :k], draws.age[r, :k], draws.atom[r, :k] = (
            steps[own] - member.rows.start,
            ages[own],
            np.r_[1 : k + 1],
        )
        draws.z[r, 1 : 1 + k + len(z)], draws.weight[r, 1 + k : 1 + k + len(z)] = np.r_[sizes[own], z], weight
        if draws.v is not None:
            draws.v[r], draws.width[r] = saved["log_variance"][member.rows], saved["width"][member.rows]


def statistics(designs, every, data):
    rate = every[0].weight.sum(axis=1)
    found = {"rate": rate, "mean size of the measure": (every[0].weight * every[0].z).sum(axis=1) / rate}
    for n, (design, draws, y) in enumerate(zip(designs, every, data, strict=True)):
        own = draws.values | {"jumps": (draws.atom > 0).sum(axis=1), "total size": draws.sizes.sum(axis=1)}
        own["likelihood"] = dense.log_density(design, law_of(design, draws), y)
        own["size in the first interval"] = (draws.sizes * (draws.step == np.argmax(design.gaps > 0))).sum(axis=1)
        if draws.v is not None:
            own |= {"mean v": draws.v.mean(axis=1), "total log width": np.log(draws.width).sum(axis=1)}
        found |= {whole_name(name, n): x for name, x in own.items()}
    return found


def largest_z(name, monkeypatch, scaled=True):
    "The largest |z|, and how often each move was accepted."
    designs, rng = PANELS[name], rng_for("pooled", name, str(scaled))
    every, assembly = draw_panel(designs, scaled, REPLICATES, rng), planned(designs, scaled, monkeypatch)
    data = [dense.draw_data(design, law_of(design, draws), rng) for design, draws in zip(designs, every, strict=True)]
    sweeper, out, after = Sweeper(assembly, rng), blank_output(*assembly[:2], 1), list(map(blank_like, every))
    for r in range(REPLICATES):
        put(assembly, every, data, r)
        out.used[:] = 0
        sweeper.advance(SWEEPS, SWEEPS, out)
        assert out.used[0] == 1, "the test ran out of room"
        assert assembly.chain.state[0].log_likelihood == pytest.approx(out.draws["log_likelihood"][0], abs=1e-6)
        take(assembly, out, after, r)
    z = z_scores(statistics(designs, every, data), statistics(designs, after, data))
    print(f"\n{name}: |z| = {abs(z.iloc[0]):.1f} for {z.index[0]}, of {len(z)} comparisons")
    assert len(z) <= 1500, "LIMIT allows for no more comparisons in a run"
    return abs(z.iloc[0]), {name: move.accepted for name, move in assembly.moves().items()}


EXERCISED = {
    "direct": ("small_jumps", "rescale", "joint@1"),
    "langevin": ("ridge", "lead"),
    "every part": ("small_jumps", "swap@1", "volatility@1", "coefficients@1", "clock@1", "error_level@1"),
}


@pytest.mark.parametrize("name", PANELS)
def test_a_panel_keeps_its_joint_law(name, monkeypatch):
    z, accepted = largest_z(name, monkeypatch)
    assert z < LIMIT
    assert [move for move in EXERCISED.get(name, ["joint"]) if accepted[move] < REPLICATES / 5] == []


def test_so_does_one_on_a_common_scale(monkeypatch):
    assert largest_z("direct", monkeypatch, scaled=False)[0] < LIMIT


def test_control_whose_members_do_not_scale_the_skew(monkeypatch):
    right = members.places_of
    monkeypatch.setattr(members, "places_of", lambda chain, names: right(chain, set(names) - {"mu_centre"}))
    assert largest_z("direct", monkeypatch)[0] > LIMIT


def test_control_whose_scales_do_not_know_of_each_other(monkeypatch):
    monkeypatch.setattr(members, "given_others", lambda others, n, spread: (0.0, spread))
    monkeypatch.setitem(globals(), "REPLICATES", 3 * REPLICATES)  # the fault is slight, and 1,000 only just show it
    assert largest_z("direct", monkeypatch)[0] > LIMIT
