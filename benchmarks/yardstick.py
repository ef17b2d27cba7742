"""A task that every machine can time, against which to state our own times."""

import threading
import time
import timeit
from functools import cache
from typing import Self

import numpy as np
from statsmodels.tsa.statespace.structural import UnobservedComponents


@cache
def _model() -> UnobservedComponents:
    return UnobservedComponents(np.random.default_rng(0).normal(size=10_000).cumsum(), "lltrend")


def yardstick() -> float:
    "CPU seconds for one statsmodels likelihood on 10,000 points: the median of 50 calls, made now."
    times = timeit.repeat(lambda: _model().loglike(np.ones(3)), timer=time.process_time, number=1, repeat=50)
    return float(np.median(times))


class Readings:
    "A context that times one call every half second, beside whatever else runs. `times` holds their CPU seconds."

    def __init__(self) -> None:
        self.times: list[float] = []
        self._done, self._thread = threading.Event(), threading.Thread(target=self._read)

    def _read(self) -> None:
        while not self._done.wait(0.5 if self.times else 0.1):
            self.times.append(timeit.timeit(lambda: _model().loglike(np.ones(3)), timer=time.thread_time, number=1))

    def __enter__(self) -> Self:
        _model().loglike(np.ones(3))
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._thread.join()
