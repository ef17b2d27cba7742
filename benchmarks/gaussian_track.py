"""The Gaussian smoother that a track is compared with, on statsmodels' filter."""

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother


def _smoother(values: np.ndarray, errors: np.ndarray, gaps: np.ndarray, point: np.ndarray) -> KalmanSmoother:
    "`point` has the logarithms of the errors' factor, of the driver's sd east and north, and of any velocity's decay."
    factor, sds, gaps = np.exp(point[0]), np.exp(point[1:3]), np.r_[gaps, 1.0]
    if len(point) == 3:
        transition, variance = np.ones((1, 1, len(gaps))), gaps[None, None]
    else:
        rate = np.exp(point[3])
        reach, half = -np.expm1(-rate * gaps) / rate, -np.expm1(-2 * rate * gaps) / (2 * rate)
        transition = np.array([[np.ones(len(gaps)), reach], [0 * gaps, np.exp(-rate * gaps)]])
        variance = np.array([[np.maximum(gaps - 2 * reach + half, 0) / rate**2, reach**2 / 2], [reach**2 / 2, half]])
    size = 2 * len(transition)
    smoother = KalmanSmoother(2, size)
    smoother.bind(np.ascontiguousarray(values))
    smoother["design"], smoother["selection"] = np.eye(2, size), np.eye(size)
    smoother["obs_cov"] = factor**2 * errors.transpose(1, 2, 0)
    smoother["transition"] = np.kron(transition, np.eye(2)[..., None])
    smoother["state_cov"] = np.kron(variance, np.diag(sds**2)[..., None])
    smoother.initialize_known(np.r_[values[0], np.zeros(size - 2)], 1e6 * np.eye(size))
    return smoother


def smoothed_track(fixes: pd.DataFrame, errors: np.ndarray, times: pd.Index, has_velocity: bool) -> np.ndarray:
    "Positions in metres at `times`, from a random walk or a correlated one, fitted by maximum likelihood."
    hours = ((fixes.index.append(times) - fixes.index[0]) / pd.Timedelta("1h")).to_numpy()
    n, order = len(fixes), np.argsort(hours, kind="stable")
    values = np.r_[fixes.to_numpy() / 1e3, np.full((len(times), 2), np.nan)]
    errors = np.r_[errors / 1e6, np.tile(np.eye(2), (len(times), 1, 1))]

    def cost(point: np.ndarray) -> float:
        return -_smoother(values[:n], errors[:n], np.diff(hours[:n]), point).loglike()

    starts = [np.r_[factor, 1, 1, rate][: 3 + has_velocity] for factor in (0, 2) for rate in (-3, 0)]
    best = min(
        (minimize(cost, x, method="Nelder-Mead", bounds=[(-8, 8)] * len(x)) for x in starts), key=lambda x: x.fun
    )
    states = _smoother(values[order], errors[order], np.diff(hours[order]), best.x).smooth().smoothed_state
    return 1e3 * states[:2].T[np.argsort(order)[n:]]
