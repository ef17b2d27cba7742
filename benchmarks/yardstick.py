"""A task that every machine can time, against which to state our own times."""

import time
import timeit
from functools import cache

import numpy as np
from statsmodels.tsa.statespace.structural import UnobservedComponents


@cache
def _model() -> UnobservedComponents:
    return UnobservedComponents(np.random.default_rng(0).normal(size=10_000).cumsum(), "lltrend")


def yardstick() -> float:
    "CPU seconds for one statsmodels likelihood on 10,000 points: the median of 50 calls, made now."
    times = timeit.repeat(lambda: _model().loglike(np.ones(3)), timer=time.process_time, number=1, repeat=50)
    return float(np.median(times))
