"""Each move, and all together, must leave the joint law of unknowns and data alone; and wrong moves must not."""

import os
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from dense import with_driver
from designs import DESIGNS, EVERY, LADDER, SHARE, igsdp
from joint import LIMIT, joint_test, planned, rng_for

from levy_nbdev import Gamma, LogUniform

REPLICATES, SWEEPS = int(os.environ.get("LEVY_REPLICATES", 3000)), 10
# What a move needs in the plan, where that is not simply itself. Two are made within `measure`, and two more within
# `birth_death`, which makes no birth or death if all its tries are shifts.
PLAN_OF = {"measure": dict(measure=1, base_measure=3), "base_measure": dict(measure=1, base_measure=3)}
PLAN_OF |= {"reallocate": dict(reallocate=1, measure=1), "weight": dict(weight=6)}
PLAN_OF |= {"shift": dict(birth_death=1, shift=1), "hop": dict(birth_death=1, shift=1, hop=1)}
PLAN_OF |= {"bend": dict(bend=12), "volatility_level": dict(volatility_level=3)}
PLAN_OF |= {name: {name: 2} for name in ("volatility_sd", "volatility_timescale", "leverage")}
FOR_EACH_MOVE = ("direct", "langevin", "long gap")
FOR_THE_OTHERS = ("volatility and clock", "volatile langevin", "volatile long gap")
FOR_SENSORS = ("gauge", "bounded effects", "tag", "station", "correlated columns")


def alone(move):
    return PLAN_OF.get(move, {move: 1})


@cache
def moves_made(name):
    "The moves that either plan makes on a design."
    plans = (planned(EVERY[name], moves).moves() for moves in ("all", "paper"))
    return {name for moves in plans for name, move in moves.items() if move.counts.any()}


MOVES = list(dict.fromkeys(move for name in FOR_THE_OTHERS + FOR_SENSORS for move in planned(EVERY[name]).moves()))


def designs_for(move):
    "The designs whose full plan has the move, from the first of these lists that has any."

    def among(names):
        return [name for name in names if move in moves_made(name)]

    return among(FOR_EACH_MOVE) or among(FOR_THE_OTHERS) or among(FOR_SENSORS) or among(["pure jumps"])


def largest_z(label, design, assembly, tamper=None):
    z, outcome = joint_test(design, assembly, rng_for(label), REPLICATES, SWEEPS, tamper)
    print(f"\n{label}: |z| = {abs(z.iloc[0]):.1f} for {z.index[0]}, of {len(z)} comparisons")
    assert np.mean(outcome.before != outcome.after) > 0.3 or z.abs().gt(0).sum() > 50, "the chains did not move"
    return abs(z.iloc[0]), outcome.accepted


@pytest.mark.parametrize("name", EVERY)
def test_all_moves_together(name):
    assert largest_z(f"all moves, {name}", EVERY[name], planned(EVERY[name]))[0] < LIMIT


def test_many_effects_are_redrawn_in_only_some_sweeps(monkeypatch):
    monkeypatch.setattr("levy_nbdev.parts.effects.part.MANY_EFFECTS", 2)
    assembly = planned(EVERY["gauge"])
    assert 0 < assembly.moves()["coefficients"].counts[0] < 1
    assert largest_z("some sweeps, gauge", EVERY["gauge"], assembly)[0] < LIMIT


@pytest.mark.parametrize(
    ("name", "block"), [("direct", None), ("langevin", (3, 2)), ("pure jumps", (1, 0)), ("volatile langevin", None)]
)
def test_the_papers_moves(name, block):
    assert largest_z(f"paper, {name}", EVERY[name], planned(EVERY[name], "paper", block))[0] < LIMIT


@pytest.mark.parametrize("move", MOVES)
def test_each_move_alone(move):
    accepted = 0
    for name in designs_for(move):
        z, tally = largest_z(f"{move} alone, {name}", EVERY[name], planned(EVERY[name], only=alone(move)))
        assert z < LIMIT
        accepted += tally[move]
    assert accepted > REPLICATES, "no design exercises this move"


@pytest.mark.parametrize(
    "name", ["pure jumps", "both integrated", "two sensors", "plane", "gamma process", "crowded jumps"]
)
def test_reallocation_alone_where_the_impulses_are_harder_to_draw(name):
    z, tally = largest_z(f"reallocate alone, {name}", DESIGNS[name], planned(DESIGNS[name], only=alone("reallocate")))
    assert z < LIMIT and tally["reallocate"] > REPLICATES


@pytest.mark.parametrize(
    "name",
    ["crowded jumps", "pure jumps", "both integrated", "gamma process", "mixture concentration", "scaled direct"]
    + ["equal times", "two columns", "lopsided gaps", "volatility and clock", "leverage alone", "fixed leverage"]
    + ["gauge", "volatile gauge"],
)
def test_the_block_update_alone_where_its_atoms_and_its_prior_differ(name):
    z, tally = largest_z(f"small_jumps alone, {name}", EVERY[name], planned(EVERY[name], only=alone("small_jumps")))
    assert z < LIMIT and tally["small_jumps"] > REPLICATES


@pytest.mark.parametrize("name", ["langevin with equal times", "langevin with a long gap", "volatile langevin"])
def test_the_bend_alone_where_its_formulas_are_furthest_from_the_model(name):
    z, tally = largest_z(f"bend alone, {name}", EVERY[name], planned(EVERY[name], only=alone("bend")))
    assert z < LIMIT and tally["bend"] > REPLICATES


@pytest.mark.parametrize("name", ["pure jumps", "both integrated", "plane", "gamma process", "direct", "lopsided gaps"])
def test_the_ridge_move_alone_where_its_draws_and_its_point_differ(name):
    z, tally = largest_z(f"ridge alone, {name}", DESIGNS[name], planned(DESIGNS[name], only=alone("ridge")))
    assert z < LIMIT and tally["ridge"] > REPLICATES


@pytest.mark.parametrize("move", ["birth_death", "hop", "ridge", "reallocate", "joint"])
def test_a_move_alone_where_the_driver_is_stretched_and_levered(move):
    design = EVERY["volatile langevin"]
    z, tally = largest_z(f"{move} alone, volatile langevin", design, planned(design, only=alone(move)))
    assert z < LIMIT and tally[move] > REPLICATES


@pytest.mark.parametrize(
    ("move", "name"),
    [(move, "gauge") for move in ("birth_death", "ridge", "reallocate", "joint", "contour")]
    + [(move, "gauge with a long gap") for move in ("ridge", "measure", "redraw", "coefficients")]
    + [(move, "volatile gauge") for move in ("volatility", "volatility_sd", "leverage", "volatility_level", "clock")]
    + [
        ("balance", "volatile gauge"),
        ("swap", "volatile gauge"),
        ("coefficients", "volatile gauge"),
        ("reallocate", "tag"),
    ]
    + [(move, "station") for move in ("birth_death", "joint", "reallocate", "swap", "classes")]
    + [("classes", name) for name in ("gauge with a long gap", "volatile gauge", "tag with labels and a long gap")],
)
def test_a_move_alone_where_the_driver_drifts_and_rows_are_wild(move, name):
    z, tally = largest_z(f"{move} alone, {name}", EVERY[name], planned(EVERY[name], only=alone(move)))
    assert z < LIMIT and tally[move] > REPLICATES


@pytest.mark.parametrize("move", ["ridge", "small_jumps", "reallocate", "balance"])
def test_a_move_alone_where_the_components_are_correlated(move):
    design = EVERY["correlated columns"]
    z, tally = largest_z(f"{move} alone, correlated columns", design, planned(design, only=alone(move)))
    assert z < LIMIT and tally[move] > REPLICATES


# Controls. Without its Jacobian, a walk on log x samples the prior divided by x: a Gamma whose shape is less by one.


def with_measure(**changes):
    return lambda model: with_driver(model, subordinator=replace(model.driver.subordinator, **changes))


def with_volatility(**changes):
    return lambda model: replace(model, volatility=replace(model.volatility, **changes))


def window_ends_at_the_last_jump(design, arrays):
    "The paper's Σ T_i."
    jumps = arrays["jumps"]
    times = np.where(jumps["atom"] > 0, design.times[jumps["step"]] - jumps["age"], 0.0)
    arrays["setup"]["window"][:, 0] = times.max(axis=1).clip(1e-9)


def rate_too_high(design, arrays):
    arrays["state"]["rate"] *= 1.2


def no_rate(design, arrays):
    "The clock's ratio then lacks exp(−λT), though the window T changes with the power."
    arrays["state"]["rate"] = 0.0


def data_of_another_replicate(design, arrays):
    "The move keeps the prior, but not the posterior."
    for values in arrays["steps"]["y"], arrays["steps"]["reading"]:
        values[:] = np.roll(values, 1, axis=0)


def rate_half_as_high_again(design, arrays):
    arrays["state"]["rate"] *= 1.5


def wrong_odds_of_the_last_rung(design, arrays):
    "It is proposed whenever no other is, so only the ratio changes."
    arrays["kinds"]["odds"][:, -1] *= 3


def rungs_do_not_learn(design, arrays):
    "The rungs' shares are then fixed at their prior means."
    arrays["kinds"]["prior"] *= 1e6


def empty_rows_count_as_calm(design, arrays):
    arrays["outlier setup"]["n_rows"] = len(design.times)


def prior_too_wide(design, arrays):
    arrays["effects"]["sd"] *= 1.25


def approximation_for_prior(design, arrays):
    "The draw is then always accepted."
    arrays["effects"]["normal"] = True


def forcing_of_the_next_row(design, arrays):
    "The inputs then act too soon, and the drift sees the value that it moves."
    forcing = arrays["forcing"].reshape(len(arrays["forcing"]), len(design.times), -1)
    forcing[:, :-1] = forcing[:, 1:].copy()


NO_JACOBIAN_OF_Z = with_measure(base=Gamma(1, Gamma(4, 2)))
CONTROLS = {
    "measure": ("the paper's window", None, window_ends_at_the_last_jump),
    "block": ("a rate 20% too high", None, rate_too_high),
    "base_measure": ("no Jacobian", with_measure(base=Gamma(2, Gamma(3, 2))), None),
    "location": ("no Jacobian", NO_JACOBIAN_OF_Z, None),
    "ridge": ("no Jacobian", NO_JACOBIAN_OF_Z, None),
    "reallocate": ("no Jacobian", NO_JACOBIAN_OF_Z, None),
    "small_jumps": ("no Jacobian", NO_JACOBIAN_OF_Z, None),
    "balance": ("no Jacobian", lambda model: replace(model, noise=Gamma(2, 10)), None),
    "weight": ("the power of the rate off by one", with_measure(rate=Gamma(3, 4)), None),
    "lead": ("no Jacobian", lambda model: replace(model, theta=-Gamma(2, 3)), None),
    "bend": ("no Jacobian", lambda model: replace(model, theta=-Gamma(2, 3)), None),
    "joint": ("no Jacobian", lambda model: replace(model, noise=Gamma(3, 10)), None),
    "single": ("no Jacobian", lambda model: with_driver(model, diffusion=Gamma(1, 6)), None),
    "contour": ("no Jacobian", lambda model: with_driver(model, sigma2=Gamma(3, 3)), None),
    "diffusion": ("no Jacobian", lambda model: with_driver(model, diffusion=Gamma(1, 6)), None),
    "volatility_sd": ("no Jacobian", with_volatility(sd=Gamma(4, 4)), None),
    "volatility_level": ("no Jacobian", lambda model: with_driver(model, diffusion=Gamma(2, 3)), None),
    "clock": ("no term for the window", None, no_rate),
    "wild": ("the wrong odds of proposing a rung", None, wrong_odds_of_the_last_rung),
    "swap": ("a rate 50% too high", None, rate_half_as_high_again),
    "trade": ("a rate 50% too high", None, rate_half_as_high_again),
    "redraw": ("a rate 50% too high", None, rate_half_as_high_again),
    "share": (
        "no Jacobian",
        lambda model: replace(model, outliers=replace(LADDER, share=LogUniform(*SHARE.support))),
        None,
    ),
    "volatility_timescale": ("no Jacobian", with_volatility(timescale=Gamma(3, 2)), None),
    "correlation": ("no Jacobian", lambda model: with_driver(model, scale=[1, Gamma(3, 5)]), None),
    "coefficients": ("priors 25% too wide", None, prior_too_wide),
    "classes": ("no Jacobian", lambda model: replace(model, noise=Gamma(3, 10)), None),
}
MORE_CONTROLS = {
    "coloured noise that fades too fast": (
        "joint",
        "station",
        lambda model: replace(model, coloured_noise=replace(model.coloured_noise, timescales=[0.003, 0.12])),
        None,
    ),
    "the power of the rate off by one": ("ridge", "direct", with_measure(rate=Gamma(3, 4)), None),
    "another replicate's data": ("small_jumps", "crowded jumps", None, data_of_another_replicate),
    "the data of another replicate": ("ridge", "langevin", None, data_of_another_replicate),
    "the rungs' shares fixed": ("wild", "gauge", None, rungs_do_not_learn),
    "the rungs' shares not drawn": ("classes", "gauge", None, rungs_do_not_learn),
    "the wrong data": ("classes", "tag", None, data_of_another_replicate),
    "empty rows counted as calm": ("share", "bounded effects", None, empty_rows_count_as_calm),
    "its normal approximation for the prior": ("coefficients", "bounded effects", None, approximation_for_prior),
    "no Jacobian": ("coefficients", "bounded effects", lambda model: replace(model, drift=Gamma(1, 3)), None),
    "inputs that act too soon": ("coefficients", "heater", None, forcing_of_the_next_row),
    "the drift at the interval's end": ("coefficients", "well", None, forcing_of_the_next_row),
    "a skewed Brownian part": ("coefficients", "volatile gauge", lambda model: with_driver(model, centred=False), None),
}


def control(move, fault, design, change, tamper):
    assembly = planned(replace(design, model=change(design.model)) if change else design, only=alone(move))
    return largest_z(f"control, {move} with {fault}", design, assembly, tamper)[0]


@pytest.mark.parametrize("move", MOVES)
def test_a_wrong_move_is_rejected(move):
    fault, change, tamper = CONTROLS.get(move, ("the wrong data", None, data_of_another_replicate))
    assert control(move, fault, EVERY[designs_for(move)[0]], change, tamper) > LIMIT


@pytest.mark.parametrize("fault", MORE_CONTROLS)
def test_other_faults_are_rejected(fault):
    move, name, change, tamper = MORE_CONTROLS[fault]
    assert control(move, fault, EVERY[name], change, tamper) > LIMIT


def test_a_wrong_prior_is_rejected_among_all_the_moves():
    design = DESIGNS["langevin"]
    wrong = replace(design, model=with_driver(design.model, subordinator=igsdp(concentration=Gamma(2, 2))))
    assert largest_z("control, all moves with one atom too few in the step for α", design, planned(wrong))[0] > LIMIT


def test_a_weaker_leverage_is_rejected():
    design = EVERY["fixed volatility"]
    wrong = planned(replace(design, model=with_volatility(leverage=-0.7)(design.model)), only=alone("volatility"))
    assert largest_z("control, volatility with a leverage of -0.7 for -0.9", design, wrong)[0] > LIMIT
