"""On a few rows the posterior can be had by weighting prior draws with the dense likelihood. `lv.fit` must agree."""

from dataclasses import replace
from functools import cache

import dense
import numpy as np
import pandas as pd
import pytest
from designs import DESIGNS, igsdp, model
from joint import rng_for
from scipy import special, stats

import levy_nbdev as lv

PRIOR_DRAWS, CHUNK, BATCHES = 50_000, 2500, 100
# A correct sampler fails any of 500 comparisons with probability under 1% (Bonferroni).
LIMIT = stats.t.isf(0.01 / (2 * 500), BATCHES - 1)
CASES = {name: DESIGNS[name] for name in ("direct", "langevin", "gamma process", "pure jumps")}
SENSORS = DESIGNS["two sensors"]  # with more noise, or too few prior draws would come near its eight values
CASES["two sensors"] = replace(SENSORS, model=replace(SENSORS.model, noise=(lv.Gamma(8, 8), 1.2)))
CASES["weekend"] = dense.design(model(mu=lv.Normal(0, 0.1)), (0.0, 0.7, 2.0, 602.0, 602.5, 604.0), long=[3])

pytestmark = pytest.mark.filterwarnings("ignore::levy_nbdev.ConvergenceWarning", "ignore::levy_nbdev.DataWarning")


def quantities(design, draws, y):
    "For each prior draw, what a fit reports of it, the smoothed signal at each row, and the log likelihood."
    p, out, seen = dense.parameters(design, draws), dict(draws.values), design.seen.ravel()
    noise = dict(zip(dense.names_of("noise", y.shape[1]), p["noise"].T, strict=True))
    out |= {name: x for name, x in noise.items() if name in out}
    out["rate"], out["n_jumps"] = draws.weight.sum(axis=1), (draws.atom > 0).sum(axis=1)
    out["subordinator tail"] = (draws.weight * (draws.z > 0.5)).sum(axis=1)
    z = draws.z + (draws.z == 0)
    out["nvm tail"] = (draws.weight * special.ndtr((p["mu"][:, :1] * z - 1) / (p["scale"][:, :1] * z**0.5))).sum(axis=1)
    mean, signal = dense.signal_law(design, draws)
    whole = (signal + dense.noise_covariance(design, draws))[:, seen][:, :, seen]
    smoothed = mean + (signal[:, :, seen] @ np.linalg.solve(whole, (y.ravel() - mean)[:, seen, None]))[..., 0]
    out |= {f"state {i}": x for i, x in enumerate(smoothed[:, :: y.shape[1]].T)}
    return pd.DataFrame(out), dense.log_density(design, (mean[:, seen], np.linalg.cholesky(whole)), y)


@cache
def exact(name):
    "Data from the prior predictive, a table of prior draws, and their posterior weights."
    design, rng = CASES[name], rng_for("exact", name)
    y = dense.draw_data(design, dense.data_law(design, dense.draw_prior(design, 1, rng)), rng)[0]
    chunks = PRIOR_DRAWS // CHUNK * (6 if name == "two sensors" else 1)  # its data hold a rare, large jump
    tables, logs = zip(
        *(quantities(design, dense.draw_prior(design, CHUNK, rng), y) for _ in range(chunks)), strict=True
    )
    return y, pd.concat(tables), special.softmax(np.concatenate(logs))


def reported(post):
    "The draws of a fit under the names of `quantities`."
    out = {"subordinator tail": post.subordinator_tail(0.5), "nvm tail": post.nvm_tail(1.0)} | dict(post.draws.items())
    columns = {name: x.values.reshape(post.draws["rate"].size, -1).T for name, x in out.items()}
    found = {
        key: x for name, each in columns.items() for key, x in zip(dense.names_of(name, len(each)), each, strict=True)
    }
    return found | {"nvm tail": columns["nvm tail"][0]}


def largest_z(name, label, fitted, **options):
    "Compares the probability below each quartile of each quantity, and the mean of the state at each row."
    (y, table, weights), z = exact(name), {}
    assert 1 / (weights @ weights) > 300, "too few prior draws count"
    data = pd.DataFrame(y, CASES[name].times).squeeze()
    post = lv.fit(data, fitted, draws=2000, thin=5, seed=rng_for(label), progress=False, **options)
    draws, states = reported(post), post.states()["mean"].values[:, 0]
    for key, x in table.items():
        if key.startswith("state"):
            mean = weights @ x
            variance = (weights**2 + weights / post.record.paths.sizes["path"]) @ (x - mean) ** 2
            z[key] = (states[int(key.split()[1])] - mean) / np.sqrt(variance + 1e-18)
            continue
        for cut in np.quantile(x, [0.25, 0.5, 0.75], weights=weights, method="inverted_cdf"):
            share, batches = weights @ (x <= cut), (draws[key] <= cut).reshape(BATCHES, -1).mean(axis=1)
            error = np.sqrt(weights**2 @ ((x <= cut) - share) ** 2 + stats.sem(batches) ** 2)
            z[f"P({key} ≤ {cut:.3g})"] = (batches.mean() - share) / error
    z = pd.Series(z).abs()
    print(
        f"\n{label}: |z| = {z.max():.1f} for {z.idxmax()}, of {len(z)}; {1 / (weights @ weights):.0f} effective draws"
    )
    assert z.notna().all()
    return z.max()


@pytest.mark.parametrize("name", CASES)
def test_fit_finds_the_exact_posterior(name):
    assert largest_z(name, name, CASES[name].model) < LIMIT


def test_the_papers_moves_find_it_too():
    assert largest_z("gamma process", "paper's moves", CASES["gamma process"].model, moves="paper") < LIMIT


def test_another_prior_is_told_apart():
    right = CASES["langevin"].model
    wrong = replace(right, driver=replace(right.driver, subordinator=igsdp(rate=lv.Gamma(5, 4))))
    assert largest_z("langevin", "control, one jump too many", wrong) > LIMIT
