"""A parametric baseline: the normal-inverse-Gaussian (NIG) Lévy process, fitted by maximum likelihood.

Its increments over equal steps are independent, with a known density. Like the processes that it is compared on, it has
no drift. The parameters are the usual beta (skew), gamma = sqrt(alpha² - beta²) (tail decay) and delta (activity).
"""

import numpy as np
from scipy import optimize, special


def log_density(changes: np.ndarray, beta: float, gamma: float, delta: float) -> np.ndarray:
    "Of increments over a step whose activity is `delta`."
    alpha, radius = np.hypot(beta, gamma), np.hypot(delta, changes)
    bessel = np.log(special.k1e(alpha * radius)) - alpha * radius
    return np.log(alpha * delta / (np.pi * radius)) + bessel + delta * gamma + beta * changes


def levy_density(x: np.ndarray, beta: float, gamma: float, delta: float) -> np.ndarray:
    "Jumps per unit of size, over a time whose activity is `delta`."
    alpha, size = np.hypot(beta, gamma), np.abs(x)
    return delta * alpha / (np.pi * size) * special.k1e(alpha * size) * np.exp(beta * x - alpha * size)


def fit(changes: np.ndarray) -> tuple[float, float, float]:
    "The most likely beta, gamma and delta for one step, from three starting points."
    scale = changes.std()

    def parameters(free: np.ndarray) -> tuple[float, float, float]:
        return free[0] / scale, np.exp(free[1]) / scale, np.exp(free[2]) * scale

    def loss(free: np.ndarray) -> float:
        return -log_density(changes, *parameters(free)).mean()

    starts = [(0, 0, 0), (0, -2, -2), (0, -2, np.log(np.median(np.abs(changes)) / scale + 1e-10))]
    bounds = [(-1e3, 1e3), (-25, 7), (-25, 7)]
    found = [optimize.minimize(loss, start, method="L-BFGS-B", bounds=bounds, tol=1e-12) for start in starts]
    return parameters(min(found, key=lambda result: result.fun).x)
