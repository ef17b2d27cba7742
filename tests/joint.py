"""The joint-distribution test (Geweke, 2004), with independent replicates.

Draw the unknowns from the prior and data given them. The unknowns are then an exact draw from the posterior of those
data, and must still be one after any number of sweeps. So any function of unknowns and data has the same mean before
and after. The paired differences are independent between replicates, which makes their standard error exact.
"""

import zlib
from typing import NamedTuple

import dense
import numpy as np
import pandas as pd
from scipy import stats

from levy_nbdev import Normal
from levy_nbdev.core.compiled import kernel
from levy_nbdev.core.observations import prepare
from levy_nbdev.core.tables import normalise
from levy_nbdev.inference.chains.plan import set_plan
from levy_nbdev.inference.chains.sweep import Sweeper, blank_output
from levy_nbdev.inference.state.assembly import assemble
from levy_nbdev.inference.state.chain import END
from levy_nbdev.inference.state.likelihood import filter_through, send_messages, two_filter_likelihood
from levy_nbdev.inference.state.pool import with_atoms, with_jumps
from levy_nbdev.parts.counts.part import CountsPart
from levy_nbdev.parts.effects.part import EffectsPart
from levy_nbdev.parts.forcing.design import push_design
from levy_nbdev.parts.outliers.part import OutliersPart
from levy_nbdev.parts.outliers.state import CALM
from levy_nbdev.parts.volatility.part import VolatilityPart
from levy_nbdev.results.record import recover

# A correct sampler fails any of 100 runs of 500 comparisons, of 50 runs of 1,000 with a volatility or a learned clock,
# or of 80 runs of 1,500 with the parts of a real sensor, with probability under 1% (Bonferroni).
LIMIT = stats.norm.isf(0.01 / (2 * (100 * 500 + 50 * 1000 + 80 * 1500)))
MOST_JUMPS, MOST_ATOMS = 150, 250
SENSOR_PARTS = "EffectsPart", "OutliersPart", "LevelsPart", "ColouredNoisePart"

compiled_normalise = kernel(normalise)


def rng_for(*names):
    "Random numbers that follow from the name of a test, so that no seed is ever chosen."
    return np.random.default_rng(zlib.crc32(" ".join(names).encode()))


def observed(design, y):
    clock = "learned" if design.usual_gap else "calendar"
    return prepare(pd.DataFrame(y, design.times), None, clock, None, design.errors, design.regressors, design.inputs)


def part_of(assembly, kind):
    return next((part for part in assembly.parts if isinstance(part, kind)), None)


def guessed(v):
    return {"log_variance": v, "guess": np.resize([0.8, -0.6, 0.3, -1.1], len(v))}


def planned(design, moves="all", block=None, only=None):
    "An assembly for the design, with its plan. `only` maps the moves to keep to their entries in the plan."
    y = np.where(design.seen, np.arange(design.seen.size).reshape(design.seen.shape) / 7, np.nan)
    assembly = assemble(design.model, observed(design, y), design.long)
    set_plan(assembly, moves, block)
    assembly.chain.steps.birth_boost = np.resize([1.0, 0.1, 3.0], len(y))
    assembly.priors.root[:] = 0.4 * np.eye(len(assembly.priors.root)) + 0.1 * np.tri(len(assembly.priors.root))
    if volatility := part_of(assembly, VolatilityPart):
        volatility.restore(assembly.chain, guessed(np.zeros(len(y))))
    assembly.chain.setup.unit = 0.3  # so that the block update finds some atoms small, and some not
    assembly.chain.state.small_share = 0.5 * (only is None and assembly.moves()["small_jumps"].counts.any())
    for name, move in assembly.moves().items() if only else ():
        move.counts[:] = only.get(name, 0)
    return assembly


def unknowns_of(design, draws, names):
    "The sampler's unknowns in each draw. It holds a normal μ as a standard score."
    values, mu = dict(draws.values), design.model.driver.mu
    if isinstance(dense.plain(mu), Normal):
        p = dense.parameters(design, draws)
        mean, sd = dense.normal_parts(mu, np.sqrt(p["sigma2"]))
        values |= dict(zip(dense.names_of("mu", p["mu"].shape[1]), ((p["mu"] - mean) / sd).T, strict=True))
    return np.array([values[name] for name in names]).reshape(len(names), len(draws)).T


def holding(design, draws, y):
    "An assembly that holds the first of `draws` and the data `y`, with its likelihood computed by the kernel."
    chain, priors, names, parts = assembly = assemble(design.model, observed(design, y), design.long)
    priors.unknowns.value, real = unknowns_of(design, draws, names)[0], draws.atom[0] > 0
    chain = with_atoms(chain, draws.z[0, 1:], draws.weight[0, 1:])
    chain = with_jumps(chain, draws.step[0, real], draws.age[0, real], draws.atom[0, real])
    rows = ({} if draws.v is None else guessed(draws.v[0])) | ({} if draws.width is None else {"width": draws.width[0]})
    for part in parts:
        part.restore(chain, rows)
    Sweeper(assembly := assembly._replace(chain=chain), np.random.default_rng(0)).refresh()
    return assembly


def joins(chain):
    "The log likelihood by the two-filter formula at each step, and the filtered belief there, in plain Python."
    send_messages(chain)
    belief, found, beliefs = chain.derived[0].origin.copy(), [], []
    for i in range(len(chain.steps)):
        found.append(two_filter_likelihood(chain, belief, i, i + 1))
        filter_through(belief, chain, i, i + 1)
        beliefs.append(belief.copy())
    return np.array(found), beliefs


def as_bytes(array):
    return np.asarray(array).view(np.uint8)


def arrays_of(assembly):
    "By name, the arrays of an assembly that hold data, unknowns or priors."
    arrays = {name: getattr(assembly.chain, name) for name in ("steps", "jumps", "atoms", "state", "setup")}
    if effects := part_of(assembly, EffectsPart):
        arrays |= {"effects": effects.terms.effects}
        arrays["forcing"] = effects.terms.forcing.reshape(-1)
    if counts := part_of(assembly, CountsPart):
        arrays["tallies"] = counts.tallies.rows
    if outliers := part_of(assembly, OutliersPart):
        classes = outliers.classes
        arrays |= {"outlier setup": classes.setup, "readings": classes.readings, "kinds": classes.kinds}
    if volatility := part_of(assembly, VolatilityPart):
        arrays["knots"] = volatility.v.knots
    return {name: np.asarray(x) for name, x in arrays.items() if len(x)}


def fill_parts(arrays, draws):
    "Put all the draws at once in the parts' arrays, which have a row for each."
    if draws.width is not None:
        readings, kinds = arrays["readings"], arrays["kinds"]
        rung = (draws.width[..., None] == kinds["width"][0]).argmax(axis=2)
        arrays["steps"]["width"], readings["kind"] = draws.width, np.where(draws.width > 1, rung, CALM)
        kinds["count"] = (readings["kind"][..., None] == np.arange(kinds.shape[1])).sum(axis=1)
    if draws.v is not None:
        arrays["knots"]["value"] = draws.v[:, arrays["knots"]["step"][0]]


def chain_arrays(design, assembly, draws, y):
    "What `with_atoms` and `with_jumps` would put in a chain, for all the draws at once."
    (n, width), rows, real = draws.atom.shape, np.arange(len(draws)), draws.atom > 0
    arrays = {name: np.tile(x, (n, 1)) for name, x in arrays_of(assembly).items() if name not in ("jumps", "atoms")}
    chain, steps, state = assembly.chain, arrays["steps"], arrays["state"]
    jumps, atoms = np.zeros((n, width), chain.jumps.dtype), np.zeros(draws.z.shape, chain.atoms.dtype)
    steps["y"], steps["first"], atoms["z"], atoms["weight"] = np.nan_to_num(y), END, draws.z, draws.weight
    jumps["step"], jumps["age"], jumps["atom"], jumps["settled"] = draws.step, draws.age, draws.atom, draws.atom
    for j, (step, atom, here) in enumerate(zip(draws.step.T, draws.atom.T, real.T, strict=True)):
        jumps["next"][:, j] = np.where(here, steps["first"][rows, step], j + 1)
        steps["first"][rows[here], step[here]] = j
        atoms["count"][rows[here], atom[here]] += 1
    one = state[:, 0]
    one["n_jumps"] = one["free"] = real.sum(axis=1)
    one["rate"], one["n_atoms"] = draws.weight.sum(axis=1), 1 + (draws.weight > 0).sum(axis=1)
    one["concentration"] = draws.values.get("concentration", 0.0)
    steps["reading"] = steps["y"]
    fill_parts(arrays, draws)
    if design.curves:  # whose terms depend on the data
        known = observed(design, y[0]).known
        arrays["forcing"][:] = [
            np.c_[np.ones(len(x)), push_design(design.model, x, known, design.gaps)[0]].ravel() for x in y
        ]
    return arrays | dict(jumps=jumps, atoms=atoms)


class Outcome(NamedTuple):
    draws: dense.Draws
    before: np.ndarray  # the sampler's own log likelihood
    after: np.ndarray
    accepted: dict  # how often, for each move


def sweep_each(design, assembly, draws, y, sweeps, rng, tamper=None, fill=None):
    "Put each draw in the chain with its data, and sweep. `tamper` may first edit the arrays, to make a control."
    (chain, priors, names, _), n, n_atoms = assembly, len(draws), max(MOST_ATOMS, draws.z.shape[1])
    chain.state.concentration = 20
    chain = with_atoms(chain, np.ones(n_atoms), np.full(n_atoms, MOST_JUMPS / n_atoms / design.exposure.sum()))
    assembly = assembly._replace(chain=chain)
    start, unknowns = chain_arrays(design, assembly, draws, y), unknowns_of(design, draws, names)
    for edit in filter(None, (fill, tamper)):  # `fill` adds what `y` does not hold
        edit(design, start)
    setup, k, first_of_base = chain.setup[0], len(chain.derived[0].mu_mean), priors.measure[0].first_of_base
    cells = priors.unknowns.row[first_of_base:], priors.unknowns.column[first_of_base:]
    sweeper, out, own = Sweeper(assembly, rng), blank_output(chain, priors, 1), arrays_of(assembly)
    draw, moves = out.draws, assembly.moves()
    accepted = {name: move.accepted for name, move in moves.items()}
    pool, atoms, state, base, value = map(
        np.asarray, (chain.jumps, chain.atoms, chain.state, priors.base, priors.unknowns.value)
    )
    targets = [(as_bytes(own[name]), as_bytes(x)) for name, x in start.items()]
    resets = [(as_bytes(x), as_bytes(x).copy()) for x in (pool, atoms)]
    before, kept, states = np.empty(n), np.zeros(n, draw.dtype), np.zeros(n, state.dtype)
    jumps, measures = np.zeros((n, MOST_JUMPS), pool.dtype), np.zeros((n, n_atoms), atoms.dtype)
    v = None if draws.v is None else start["knots"]["value"].copy()
    widths = None if draws.width is None else draws.width.copy()
    for r in range(n):
        for target, source in resets:
            target[:] = source
        for target, source in targets:
            target[: source.shape[1]] = source[r]
        value[:] = unknowns[r]
        if len(names) > first_of_base:
            base["parameters"][cells] = unknowns[r, first_of_base:]
            compiled_normalise(base)
        sweeper.refresh()
        before[r] = state["log_likelihood"][0]
        out.used[:] = 0
        sweeper.advance(sweeps, sweeps, out)
        used = pool[pool["atom"].nonzero()[0]]
        as_bytes(jumps[r])[: used.nbytes], as_bytes(measures[r])[:] = as_bytes(used), as_bytes(atoms[:n_atoms])
        kept[r], states[r], unknowns[r] = np.asarray(draw)[0], state[0], value
        if v is not None:
            v[r] = own["knots"]["value"]
        if widths is not None:
            widths[r] = own["steps"]["width"]

    assert (states["sweeps"] == sweeps).all() and (states["n_atoms"] <= n_atoms).all(), "the test ran out of room"
    weight = measures["weight"] * (np.arange(n_atoms) < states["n_atoms"][:, None])
    assert (states["n_jumps"] == (jumps["atom"] > 0).sum(axis=1)).all()
    assert (states["n_jumps"] == measures["count"][:, 1:].sum(axis=1)).all()
    if not tamper:
        np.testing.assert_allclose(states["rate"], weight.sum(axis=1), rtol=1e-6)
        np.testing.assert_allclose(states["log_likelihood"], kept["log_likelihood"], atol=1e-6, err_msg="stale")
    recovered = recover(kept, setup.sigma2_shape, setup.sigma2_scale, setup.n_values)
    found = dict(zip(names, unknowns.T, strict=True)) | dict(
        concentration=kept["concentration"], sigma2=recovered["sigma2"]
    )
    found |= dict(zip(dense.names_of("mu", k), recovered["mu"].T, strict=True))
    width, depth = states["n_jumps"].max() + 1, states["n_atoms"].max()
    after = dense.Draws(
        {name: found[name] for name in draws.values},
        *(x[:, :depth] for x in (measures["z"], weight)),
        *(jumps[name][:, :width] for name in ("step", "age", "atom")),
        None if v is None else v[:, np.unique(design.times, return_inverse=True)[1]],
        widths,
    )
    accepted = {name: move.accepted - accepted[name] for name, move in moves.items()}
    return Outcome(after, before, kept["log_likelihood"], accepted)


def statistics(design, draws):
    "Functions of each draw that do not depend on the order of its atoms or jumps."
    real, sizes, rate = draws.atom > 0, draws.sizes, draws.weight.sum(axis=1)
    count, share = real.sum(axis=1), draws.weight / rate[:, None]
    gaps = dense.durations(design, draws.values, len(draws))

    def mean_over_jumps(x):
        return np.where(real, x, 0).sum(axis=1) / np.maximum(count, 1)

    out = draws.values | {
        "jumps": count,
        "distinct sizes": (np.diff(np.sort(draws.atom, axis=1), prepend=0) > 0).sum(axis=1),
        "total size": sizes.sum(axis=1),
        "mean log size": mean_over_jumps(np.log(sizes + ~real)),
        "mean share of a jump's atom": mean_over_jumps(np.take_along_axis(share, draws.atom, axis=1)),
        "mean age": mean_over_jumps(draws.age / np.where(real, np.take_along_axis(gaps, draws.step, axis=1), 1)),
    }
    out |= {f"size in step {i}": (sizes * (draws.step == i)).sum(axis=1) for i in np.flatnonzero(design.exposure)}
    if design.learns_measure:
        out["rate"], out["largest share"] = rate, share.max(axis=1)
        out["mean size of the measure"] = (share * draws.z).sum(axis=1)
        out["jumps above their expectation"] = count - rate * (gaps * ~design.long).sum(axis=1)
    if draws.v is not None:
        shocks = dense.shocks(design, draws)
        out |= {f"v at row {i}": draws.v[:, i] for i in design.knots}
        out |= {f"shock at row {i}": x for i, x in zip(design.knots[1:], shocks.T[1:], strict=True)}
        out["squared shocks"] = (shocks**2).sum(axis=1)
    if draws.width is not None:
        out |= {f"width of row {i}": draws.width[:, i] for i in range(len(design.times))}
        out["wild rows"], out["total log width"] = (draws.width > 1).sum(axis=1), np.log(draws.width).sum(axis=1)
        out["rows over ten times as wide"] = (draws.width > 10).sum(axis=1)  # too rare to show in the other ranks
        out["distinct widths"] = (np.diff(np.sort(draws.width, axis=1), prepend=1) > 0).sum(axis=1)
    return out


def z_scores(before, after):
    "The paired z of each statistic's rank, and of each product of two ranks."
    names, n = list(before), len(next(iter(before.values())))
    pooled = np.array([np.r_[before[name], after[name]] for name in names], np.float32)  # rounding is not a change
    assert np.isfinite(pooled).all()
    ranks, z = (stats.rankdata(pooled, axis=1) - 0.5) / (2 * n) - 0.5, {}
    for a, name in enumerate(names):
        terms = np.vstack([ranks[a], ranks[a] * ranks[a:]])
        change = terms[:, n:] - terms[:, :n]
        scores = change.sum(axis=1) / np.sqrt((change**2).sum(axis=1) + 1e-300)
        z |= dict(zip([name, *(f"{name} × {other}" for other in names[a:])], scores, strict=True))
    return pd.Series(z).sort_values(key=abs, ascending=False)


def joint_test(design, assembly, rng, replicates, sweeps, tamper=None):
    "The z scores, largest first, and the `Outcome`. `assembly` may hold another model than `design`, as a control."
    draws = dense.draw_prior(design, replicates, rng)
    law = dense.data_law(design, draws)
    y = dense.draw_data(design, law, rng)
    outcome = sweep_each(design, assembly, draws, y, sweeps, rng, tamper)
    before, after = (
        statistics(design, each) | {"likelihood": dense.log_density(design, law, y), "marginal likelihood": marginal}
        for each, law, marginal in (
            (draws, law, outcome.before),
            (outcome.draws, dense.data_law(design, outcome.draws), outcome.after),
        )
    )
    z = z_scores(before, after)
    sensor = design.model.driver.centred or any(type(x).__name__ in SENSOR_PARTS for x in assembly.parts)
    most = 1500 if sensor else 1000 if assembly.parts else 500
    assert len(z) <= most, "LIMIT allows for no more comparisons in a run"
    return z, outcome
