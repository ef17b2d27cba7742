"""Compile the kernels for the model sizes that the tests use, two sizes at a time."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd

import levy_nbdev as lv


def compile_for(model, n_columns):
    warnings.simplefilter("ignore", lv.ConvergenceWarning)
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(20, n_columns)).cumsum(axis=0))
    lv.fit(data, model, draws=2, warmup=2, thin=1, chains=1, seed=0, progress=False).states()


if __name__ == "__main__":
    steady = [(lv.Langevin(), 2), (lv.Direct(), 2), (lv.Langevin(), 1), (lv.Direct(), 1)]
    volatile = [(replace(model, volatility=lv.Volatility()), n_columns) for model, n_columns in steady[1:]]
    sensed = [(replace(model, outliers=lv.Outliers()), n) for model, n in (steady[0], volatile[-1], steady[-1])]
    with ProcessPoolExecutor(2) as processes:
        list(processes.map(compile_for, *zip(*sensed, *volatile, *steady, strict=True)))
