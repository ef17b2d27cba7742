"""`lv.fit(..., moves="paper")` must find the posterior that the book's plain NumPy sampler finds."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from joint import rng_for
from scipy import special, stats

import levy_nbdev as lv
from levy_nbdev.reference import sampler
from levy_nbdev.reference.kalman import draw_mu_sigma2, run_filter
from levy_nbdev.reference.problem import DIRECT, LANGEVIN, Problem

SWEEPS, WARMUP, THIN, BATCHES, BLOCK = 2000, 100, 2, 25, (3, 1)
# Two correct samplers fail any of 20 comparisons with probability under 1% (Bonferroni).
LIMIT = stats.t.isf(0.01 / (2 * 20), BATCHES - 1)

# Each series has an early jump and then a long quiet stretch, which a window that ends at the last jump would miss.
TIMES = np.array([0.0, 0.6, 1.5, 2.5, 4.0, 5.0])
PRIORS = dict(
    noise=0.5,
    diffusion=0.1,
    concentration=lv.Gamma(3, 2),
    rate=lv.Gamma(2, 3),
    base=lv.Gamma(2, 1),
    sigma2=lv.InverseGamma(4, 2),
    mu=lv.Normal(0.3, 0.8),
    theta=-lv.Gamma(2, 2),
)
PROBLEMS = {
    "direct": Problem(TIMES, np.array([0.2, 2.1, 1.7, 2.3, 2.0, 2.4]), DIRECT, **PRIORS),
    "langevin": Problem(TIMES, np.array([0.2, 0.4, 1.7, 2.1, 2.7, 2.5]), LANGEVIN, **PRIORS),
}

pytestmark = pytest.mark.filterwarnings("ignore::levy_nbdev.ConvergenceWarning")


def summaries(name, draws):
    "Functions of the draws with light tails, so that the means of batches are close to normal."
    table = np.log(draws[["rate", "concentration", "sigma2"]])
    table = table.join(np.sqrt(draws[["n_jumps", "subordinator tail", "driver tail"]]))
    table["mu"], table["spread of mu"] = draws["mu"], (draws["mu"] - 0.5).abs()
    if name == "langevin":
        table["theta"] = np.log(-draws["theta"])
        table["spread of theta"] = table["theta"].abs()
    return table


@cache
def by_fit(name):
    p = PROBLEMS[name]
    measure = lv.IGSDP(rate=p.rate, concentration=p.concentration, base=p.base)
    driver = lv.NVM(measure, mu=lv.Relative(p.mu), sigma2=p.sigma2, diffusion=p.diffusion)
    shared = dict(noise=lv.Relative(p.noise), initial=0, driver=driver)
    model = lv.Langevin(theta=p.theta, **shared) if name == "langevin" else lv.Direct(**shared)
    options = dict(draws=4000, warmup=500, thin=5, chains=1, moves="paper", block=BLOCK, progress=False)
    post = lv.fit(pd.Series(p.values, p.times), model, seed=rng_for("fit", name), **options)
    draws = dict(post.draws.items()) | {
        "subordinator tail": post.subordinator_tail(1.5),
        "driver tail": post.nvm_tail(1),
    }
    return summaries(name, pd.DataFrame({key: x.values.ravel() for key, x in draws.items()}))


def by_reference(name, problem, rng):
    rows = []
    for state in sampler.sample(problem, WARMUP + SWEEPS, rng, *BLOCK)[WARMUP::THIN]:
        mu, sigma2 = draw_mu_sigma2(problem, run_filter(problem, state.jumps, state.theta)[-1], rng)
        z, weights = state.measure
        rows.append(
            dict(rate=weights.sum(), concentration=state.concentration, n_jumps=len(state.jumps.sizes))
            | dict(theta=state.theta, mu=mu, sigma2=sigma2)
            | {"subordinator tail": weights @ (z > 1.5)}
            | {"driver tail": weights @ special.ndtr((mu * z - 1) / np.sqrt(sigma2 * z))}
        )
    return summaries(name, pd.DataFrame(rows))


def largest_z(name, label, problem):
    "The largest difference between the two samplers' means, in standard errors of the two together."
    tables = by_fit(name), by_reference(name, problem, rng_for("reference", label))
    fast, plain = (table.groupby(np.arange(len(table)) * BATCHES // len(table)).mean() for table in tables)
    errors = np.hypot(fast.sem(), plain.sem())
    z = ((fast.mean() - plain.mean()) / errors).abs()
    coarsest = (errors / tables[0].std()).max()
    print(f"\n{label}: |z| = {z.max():.1f} for {z.idxmax()}, of {len(z)}; errors up to {coarsest:.2f} posterior sd")
    assert z.notna().all()
    return z.max()


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_papers_moves_agree_with_the_reference(name):
    assert largest_z(name, name, PROBLEMS[name]) < LIMIT


def test_a_window_that_ends_at_the_last_jump_is_told_apart(monkeypatch):
    right = sampler.draw_measure

    def wrong(problem, concentration, jumps, rng):
        shortened = problem._replace(times=np.array([TIMES[0], jumps.times.max(initial=TIMES[0])]))
        return right(shortened, concentration, jumps, rng)

    monkeypatch.setattr(sampler, "draw_measure", wrong)
    assert largest_z("direct", "control, short window", PROBLEMS["direct"]) > LIMIT


def test_a_ratio_without_its_jacobian_is_told_apart():
    # To drop θ'/θ from the ratio is to divide the prior by |θ|, which lowers its shape by one.
    wrong = PROBLEMS["langevin"]._replace(theta=-lv.Gamma(1, 2))
    assert largest_z("langevin", "control, no Jacobian", wrong) > LIMIT


@pytest.mark.parametrize("n_rows", [2, 3, 6, 7, 8, 9, 26])
@pytest.mark.parametrize(("width", "overlap"), [(1, 0), (3, 1), (5, 2), (5, 4), (40, 2)])
def test_blocks_cover_every_interval_and_move_right(n_rows, width, overlap):
    starts, ends = np.transpose(sampler.blocks(n_rows, width, overlap))
    assert (starts[0], ends[-1]) == (0, n_rows - 1)
    assert (ends[:-1] - starts[1:] == overlap).all() and (np.diff(ends) > 0).all()


def test_blocks_that_would_not_advance_are_refused():
    with pytest.raises(ValueError, match="overlap < width"):
        sampler.blocks(10, 2, 2)
