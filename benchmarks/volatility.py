"""The evidence for `Volatility` and the learned clock.

The parts are no_jumps, steady, calibration, stochvol, stochvol_speed and leverage_speed. The last three read LEVY_DATA,
and need `Rscript` on the PATH, with the packages stochvol and coda.
"""

import os
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from calibration import BINS, RANKS, ranks_of_one
from scipy import stats
from studies import Cases, condensed, run_studies

import levy_nbdev as lv
from levy_nbdev.results.diagnostics import chain_checks

TRAINING = 2000
VOLATILE = lv.Direct(volatility=lv.Volatility())
SHORT: dict[str, Any] = dict(draws=300, warmup=500, thin=3, chains=2, progress=False)
NO_JUMPS = lv.CompoundPoisson(rate=1e-12, sizes=lv.Gamma(1, 1))


def exchange_rate(country: str) -> pd.Series:
    path = Path(os.environ["LEVY_DATA"]) / "fed_h10_daily.csv.gz"
    return np.log(lv.read_series(path, value=country).dropna().loc["2000":])


def daily_series() -> dict[str, pd.Series]:
    "The six series on which no choice was tuned."
    from arch.data import nasdaq, sp500, wti

    rates = {"yen": "Japan", "franc": "Switzerland", "pound": "United Kingdom"}
    prices = {"sp500": sp500.load()["Adj Close"], "nasdaq": nasdaq.load()["Adj Close"], "wti": wti.load().iloc[:, 0]}
    return {name: exchange_rate(x) for name, x in rates.items()} | {k: np.log(x.dropna()) for k, x in prices.items()}


def no_jumps(folder: Path) -> Cases:
    "Volatility with no jumps: how many intervals are called a jump, with and without `Volatility` in the model."

    def one(seed: int) -> dict:
        rng = np.random.default_rng([1, seed])
        law = lv.Volatility(timescale=lv.LogUniform(10, 200), sd=lv.Uniform(0.4, 1.2), leverage=lv.Uniform(-0.8, 0))
        truth = lv.Direct(noise=0.01, driver=lv.NVM(NO_JUMPS, mu=0, diffusion=1), volatility=law)
        y = truth.simulate(np.arange(1001), rng).observations
        models = {"called": VOLATILE, "called_if_steady": lv.Direct()}
        return {k: (lv.fit(y, x, seed=rng, **SHORT).jumps().probability > 0.5).sum() for k, x in models.items()}

    return ((str(seed), partial(one, seed)) for seed in range(20))


def steady(folder: Path) -> Cases:
    "Jumps with no volatility: the sd that is found, and whether the 90% bands of the tail rates hold the truth."
    driver = lv.NVM(lv.CompoundPoisson(rate=0.04, sizes=lv.Gamma(2, 0.05)), mu=0, diffusion=1)
    sizes = np.array([-8, -4, 4, 8.0])

    def one(seed: int) -> dict:
        rng, found = np.random.default_rng([2, seed]), {}
        y = lv.Direct(noise=0.01, driver=driver).simulate(np.arange(1001), rng).observations
        for name, model in {"held_if_steady": lv.Direct(), "held": VOLATILE}.items():
            post = lv.fit(y, model, seed=rng, **SHORT)
            lower, upper = post.nvm_tail(sizes).quantile([0.05, 0.95], ["chain", "draw"]).values
            found[name] = np.mean((lower <= driver.tail(sizes)) & (driver.tail(sizes) <= upper))
        return found | {"median_sd": post.draws.volatility_sd.median().item()}

    return ((str(seed), partial(one, seed)) for seed in range(40))


def calibration(folder: Path) -> Cases:
    "The ranks of the truth, as in calibration.py, with volatility and a learned clock."
    measure = lv.IGSDP(rate=lv.Gamma(3, 3), concentration=lv.Gamma(2, 2), base=lv.GIG(0, 0.5, 0.2))
    model = lv.Direct(
        noise=lv.LogNormal(-1.5, 0.5),
        initial=lv.Normal(0, 1),
        driver=lv.NVM(measure, mu=lv.Normal(0, 0.5), diffusion=lv.Gamma(2, 2)),
        volatility=lv.Volatility(timescale=lv.LogNormal(1, 0.7), sd=lv.Gamma(4, 4), leverage=lv.Uniform(-0.9, 0.9)),
    )
    for seed in range(300):
        yield str(seed), partial(ranks_of_one, model, np.random.default_rng([3, seed]), "learned")


def in_r(changes: np.ndarray, call: str) -> tuple[pd.DataFrame, float]:
    "The draws of a stochvol `call` on the changes `y`, with the log variance of the middle row; and its CPU-seconds."
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(f"{folder}/y", changes)
        script = f"""
            suppressMessages(library(stochvol)); set.seed(1); y <- scan("y", quiet = TRUE)
            seconds <- sum(system.time(fit <- {call})[1:2])
            middle <- latent(fit, 1)[, min(ncol(latent(fit, 1)), length(y) %/% 2 + 1)]
            write.csv(cbind(as.data.frame(para(fit, 1)), middle = as.numeric(middle)), "draws", row.names = FALSE)
            cat(seconds)"""
        done = subprocess.run(["Rscript", "-e", script], cwd=folder, check=True, stdout=subprocess.PIPE, text=True)
        return pd.read_csv(f"{folder}/draws"), float(done.stdout)


def against_stochvol(country: str, leverage: bool) -> dict:
    """Posterior means and sds with the jumps switched off, on 1,000 days, and each difference in standard errors.

    stochvol puts its priors on φ and on the sd of v's shocks, which none of ours can match.
    So its draws are weighed by the ratio of our prior to its own. Those of the level and the leverage are the same.
    """
    changes = 100 * np.diff(exchange_rate(country).iloc[:1001])
    changes -= changes.mean()
    law = lv.Volatility(
        timescale=lv.LogNormal(2.5, 1), sd=lv.Gamma(3, 4), leverage=lv.Uniform(-1, 1) if leverage else 0
    )
    driver = lv.NVM(NO_JUMPS, mu=0, diffusion=lv.LogNormal(0, 3))
    model, y = lv.Direct(noise=1e-6, initial=0, driver=driver, volatility=law), pd.Series(np.r_[0, changes.cumsum()])
    post = lv.fit(y, model, draws=2500, thin=3, warmup=500, seed=0, progress=False)
    ours = {name: np.log(post.draws[name].values) for name in ("diffusion", "volatility_timescale", "volatility_sd")}
    paths = post.record.paths
    level = ours["diffusion"][paths.of_chain, paths.of_draw]
    ours["middle"] = (level + paths.log_variance.values[:, len(changes) // 2]).reshape(4, -1)

    call = f"sv{'l' * leverage}sample(y, draws = 5000 * 12, thin = 12, burnin = 3000, quiet = TRUE, priormu = c(0, 3),"
    call += "priorphi = c(20, 1.5), priorsigma = 0.25," + "priorrho = c(1, 1)," * leverage
    # Without leverage, stochvol corrects its mixture by resampling the draws, which would hide their autocorrelation.
    draws, _ = in_r(changes, call + f"expert = list(correct_model_misspecification = {str(leverage).upper()}))")
    phi, sigma = draws.phi.clip(1e-9), draws.sigma
    timescale, sd = -1 / np.log(phi), sigma / np.sqrt(1 - phi**2)
    weights = law.timescale.pdf(timescale) * law.sd.pdf(sd) * timescale**2 / phi / np.sqrt(1 - phi**2)
    weights = np.asarray(weights / (stats.beta.pdf((phi + 1) / 2, 20, 1.5) * stats.halfnorm.pdf(sigma, scale=0.5)))
    theirs = dict(zip(ours, (draws.mu, np.log(timescale), np.log(sd), draws.middle), strict=True))
    if leverage:
        ours["leverage"], theirs["leverage"] = post.draws.leverage.values, draws.rho
    found = {}
    for name, x in ours.items():
        mean = np.average(theirs[name], weights=weights)
        terms = (weights * (theirs[name] - mean) / weights.mean()).to_numpy()
        error = np.sqrt(x.var() / array_stats.ess(x) + terms.reshape(25, -1).mean(axis=1).var(ddof=1) / 25)
        spread = np.sqrt(np.average((theirs[name] - mean) ** 2, weights=weights))
        found[name] = f"{x.mean():.3f} ({x.std():.3f}) | {mean:.3f} ({spread:.3f}) | z {(x.mean() - mean) / error:+.1f}"
    return found


def stochvol(folder: Path) -> Cases:
    for leverage in (False, True):
        yield f"leverage={leverage}", partial(against_stochvol, "Mexico", leverage)


def race(y: pd.Series, leverage: bool) -> dict:
    "The worst row's effective draws in a CPU-second, for a default fit and for stochvol, each on one core."
    model = VOLATILE if leverage else lv.Direct(volatility=lv.Volatility(leverage=0))
    with ThreadPoolExecutor(1) as core:
        fit = partial(lv.fit, model=model, clock="learned", seed=0, progress=False, executor=core)
        fit(y.iloc[:50], draws=10, warmup=2, thin=1).summary()  # loads the machine code
        start, post = time.process_time(), fit(y)
    ours, table, changes = time.process_time() - start, post.summary(), np.diff(y)
    sampler, names = ("svtlsample", ["rho"]) if leverage else ("svtsample", [])
    draws, theirs = in_r(changes - changes.mean(), f'{sampler}(y, draws = 10000, keeptime = "last", quiet = TRUE)')
    checks = [chain_checks(draws[name].to_numpy()[None]) for name in ("mu", "phi", "sigma", "nu", *names)]
    ess, their_ess = table[["ess_bulk", "ess_tail"]].min(axis=1), min(min(each[:2]) for each in checks)
    found = dict(cpu_s=ours, ess=ess.min(), r_hat=table.r_hat.max(), their_cpu_s=theirs, their_ess=their_ess)
    return found | dict(ratio=ess.min() / ours / (their_ess / theirs), slowest=ess.idxmin())


def stochvol_speed(folder: Path) -> Cases:
    "On the training rows of the daily series, against `svtsample`."
    return ((name, partial(race, y.iloc[:TRAINING], False)) for name, y in daily_series().items())


def leverage_speed(folder: Path) -> Cases:
    "Likewise with leverage, against `svtlsample`."
    return ((name, partial(race, y.iloc[:TRAINING], True)) for name, y in daily_series().items())


def condense(part: str, table: pd.DataFrame) -> pd.DataFrame:
    if part != "calibration":
        return condensed(part, table)
    ranks = table.drop(columns=["fits", "converged", "r_hat"]).astype(int) * BINS // RANKS
    return ranks.apply(lambda x: stats.chisquare(np.bincount(x, minlength=BINS)).pvalue).to_frame("p").T


if __name__ == "__main__":
    studies = [no_jumps, steady, calibration, stochvol, stochvol_speed, leverage_speed]
    run_studies(__doc__, studies, condense)
