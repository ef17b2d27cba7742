"""Simulation-based calibration of `lv.fit`, with its warm-up and thinning left automatic.

ranks  Each data set is simulated from the prior and fitted. If the fit is right, the rank of the truth among its draws
       is uniform. The histograms are drawn in docs/calibration.png.
"""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from evidence import PAGE
from matplotlib.figure import Figure
from scipy import special, stats
from studies import (
    Cases,
    bold,
    converged,
    convergence,
    groups,
    number,
    replicates,
    rows,
    run_studies,
    table_of,
)

import levy_nbdev as lv
from levy_nbdev.model.state_space import Model

ROWS, CHAINS, DRAWS = 30, 2, 60
RANKS, BINS = 20, 10  # the truth is ranked among 19 evenly spaced draws
FALSE_ALARM = 0.01  # for all the histograms together

NOISE, THETA = lv.LogNormal(-1.5, 0.5), -lv.Gamma(3, 3)
MODELS = {
    "Direct": lv.Direct(
        noise=lv.Relative(NOISE),
        initial=lv.Relative(lv.Normal(0, 1)),
        driver=lv.NVM(
            lv.IGSDP(rate=lv.Gamma(3, 3), concentration=lv.Gamma(2, 2), base=lv.GIG(0, 0.5, 0.2)),
            mu=lv.Relative(lv.Normal(0, 0.5)),
            sigma2=lv.InverseGamma(4, 3),
            diffusion=lv.Gamma(1, 5),
        ),
    ),
    "Ornstein-Uhlenbeck": lv.OrnsteinUhlenbeck(
        theta=THETA,
        level=lv.Normal(0, 1),
        noise=NOISE,
        initial=lv.Normal(0, 1),
        driver=lv.NVM(
            lv.GammaProcess(concentration=lv.Gamma(6, 2), beta=3, base=lv.LogNormal(lv.Normal(0, 0.5), 1)),
            mu=lv.Normal(0, 1),
            diffusion=lv.Gamma(1, 5),
        ),
    ),
    "Langevin": lv.Langevin(
        theta=THETA,
        noise=NOISE,
        initial=0,
        driver=lv.NVM(
            lv.IGSDP(rate=lv.Gamma(3, 3), concentration=lv.Gamma(1, 1 / 3), base=lv.Gamma(1, 1 / 2)),
            mu=lv.Normal(0, 1),
            diffusion=0,
        ),
    ),
}
PARAMETERS = ("rate", "mu", "theta", "noise")
OF_VOLATILITY = ("volatility_timescale", "volatility_sd", "leverage", "clock_power")
COLUMNS = (*PARAMETERS, "Z jumps > 1", "J jumps > 1", "state")


def ranks_of_one(model: Model, rng: np.random.Generator, clock: str = "calendar") -> dict[str, float]:
    "Simulate a data set and fit it. Returns the rank of each true value, and the `convergence`."
    times = np.sort(rng.uniform(0, ROWS / 2, ROWS))
    truth = model.simulate(times, seed=rng, clock_power=rng.random() if clock == "learned" else 1.0)
    post = lv.fit(truth.observations, model, clock=clock, draws=DRAWS, chains=CHAINS, seed=rng, progress=False)
    (z, weights), mu, sigma2 = truth.measure, truth.parameters["mu"], truth.parameters["sigma2"]
    names = (name for name in (*PARAMETERS, *OF_VOLATILITY) if name in post.draws)
    pairs = {name: (truth.parameters[name], post.draws[name]) for name in names}
    if truth.volatility is not None:
        pairs["v"] = 2 * np.log(truth.volatility.iloc[ROWS // 2 + 1]), post.record.paths.log_variance[:, ROWS // 2]
    pairs["Z jumps > 1"] = weights[z > 1].sum(), post.subordinator_tail(1.0)
    pairs["J jumps > 1"] = weights @ special.ndtr((mu * z - 1) / np.sqrt(sigma2 * z)), post.nvm_tail(1.0)
    pairs["state"] = truth.states.iloc[ROWS // 2, -1], post.sample_states(RANKS - 1, seed=rng)[:, ROWS // 2, -1]
    found = convergence(post)
    for name, (true, draws) in pairs.items():
        draws = draws.values.ravel()[np.linspace(0, draws.size - 1, RANKS - 1).astype(int)]
        found[name] = (draws < true).sum() + rng.integers((draws == true).sum() + 1)  # a tail can be exactly 0
    return found


def draw_histograms(counts: dict[tuple[str, str], np.ndarray], p_values: pd.DataFrame, path: Path) -> None:
    figure = Figure(figsize=(10, 4.4), layout="constrained")
    axes = figure.subplots(len(MODELS), len(COLUMNS), sharex=True, sharey=True)
    for (row, column), ax in np.ndenumerate(axes):
        key = list(MODELS)[row], COLUMNS[column]
        ax.set_visible(key in counts)
        if key in counts:
            ax.axhspan(*stats.binom.interval(0.99, counts[key].sum(), 1 / BINS), color="0.88")
            ax.stairs(counts[key], np.linspace(0, RANKS, BINS + 1), lw=1.5)
            ax.set_title(f"{key[1]}\np = {p_values.loc[key]:.2g}", fontsize=9)
        ax.set(xlim=(0, RANKS), ylabel="" if column else key[0].replace("-", "-\n"))
    figure.supxlabel(f"rank of the truth among {RANKS - 1} draws; each bar lies in the band with probability 99%")
    figure.supylabel("data sets")
    figure.savefig(path, dpi=80)


def ranks(_: Path) -> Cases:
    for seed in replicates(200):
        for k, (name, model) in enumerate(MODELS.items()):
            yield f"{name} {seed}", partial(ranks_of_one, model, np.random.default_rng([k, seed]))


@table_of(ranks)
def ranks_table(cases: pd.DataFrame) -> pd.DataFrame:
    "A p-value is bold if it is so low that chance would give one in the whole table once in a hundred runs."
    found = {(name, column): x[column].dropna().astype(int) for name, x in groups(cases) for column in COLUMNS}
    counts = {key: np.bincount(x * BINS // RANKS, minlength=BINS) for key, x in found.items() if len(x)}
    p_values = pd.Series({key: stats.chisquare(x).pvalue for key, x in counts.items()}).unstack()
    draw_histograms(counts, p_values, PAGE.with_name("calibration.png"))

    def row(name: str, x: pd.DataFrame) -> dict:
        each = p_values.loc[name, list(COLUMNS)].items()
        cells = {column: bold(number(p, "#.2g"), p < FALSE_ALARM / len(counts)) for column, p in each}
        return {"Data sets": len(x)} | cells | converged(x)

    return rows("p-value", {name: row(name, x) for name, x in groups(cases)})


if __name__ == "__main__":
    run_studies(__doc__, [ranks_table])
