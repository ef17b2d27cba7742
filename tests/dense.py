"""The prior and the likelihood by the slow road, for many draws at once. No code here is shared with the sampler.

Given the jumps, the data are a linear function of independent normal impulses: one for each jump, and one for each
node of a quadrature rule over the Brownian part. So their covariance can be written down whole.
"""

from dataclasses import dataclass, replace

import numpy as np

import levy_nbdev as lv
from levy_nbdev.core.distributions import Distribution

STICKS = 80
NODES, NODE_WEIGHTS = np.polynomial.legendre.leggauss(8)


@dataclass
class Design:
    "A complete model, with the times of its rows, the values that are `seen`, and the gaps that are `long`."

    model: object
    times: np.ndarray
    seen: np.ndarray
    long: np.ndarray

    @property
    def gaps(self):
        return np.diff(self.times, prepend=self.times[0])

    @property
    def exposure(self):
        return np.where(self.long, 0.0, self.gaps)

    @property
    def learns_measure(self):
        return isinstance(self.model.driver.subordinator, lv.IGSDP | lv.GammaProcess)


def design(model, times=(0.0, 0.7, 2.0, 2.3, 3.5, 4.0), columns=1, missing=(), long=()):
    "`missing` lists pairs (row, column), and `long` the rows that end a long gap."
    seen = np.ones((len(times), columns), bool)
    for at in missing:
        seen[at] = False
    return Design(model, np.array(times, float), seen, np.isin(np.arange(len(times)), long))


@dataclass
class Draws:
    "A row for each draw. Atom 0 has size and weight 0, and the jumps that name it are padding."

    values: dict  # of all that is learned, by name. A relative noise stays relative, and μ is absolute.
    z: np.ndarray
    weight: np.ndarray
    step: np.ndarray
    age: np.ndarray
    atom: np.ndarray

    def __len__(self):
        return len(self.step)

    def __getitem__(self, rows):
        arrays = (x[rows] for x in (self.z, self.weight, self.step, self.age, self.atom))
        return Draws({name: x[rows] for name, x in self.values.items()}, *arrays)

    @property
    def sizes(self):
        return np.take_along_axis(self.z, self.atom, axis=1)


def plain(x):
    return x.value if isinstance(x, lv.Relative) else x


def names_of(name, n):
    return [name] if n == 1 else [f"{name}[{i}]" for i in range(n)]


def entries(name, stated, n):
    "The `n` entries of an argument, with a pair (name, prior) for each that is learned."
    each = stated if isinstance(stated, tuple) else (stated,) * n
    return [(name, x) if isinstance(x, Distribution) else x for name, x in zip(names_of(name, n), each, strict=True)]


def statement(design):
    "Each array of the model, as nested lists of numbers, Params and pairs (name, prior)."
    model, m = design.model, design.seen.shape[1]
    if isinstance(model, lv.LinearSDE):
        A, h, H = model.A, model.h, model.H
    else:
        (theta,) = entries("theta", getattr(model, "theta", 0.0), 1)
        d = 2 * m if isinstance(model, lv.Langevin) else m
        A = [[theta if i == j >= d - m else float(j == i + m) for j in range(d)] for i in range(d)]
        h, H = np.eye(d)[:, -m:].tolist(), np.eye(d)[:m].tolist()
    matrices = {name: [list(row) for row in rows] for name, rows in dict(A=A, h=h, H=H).items()}
    return matrices | dict(
        level=entries("level", getattr(model, "level", 0.0), len(A)),
        noise=entries("noise", plain(model.noise), m),
        sigma2=entries("sigma2", model.driver.sigma2 or 1.0, 1),
        diffusion=entries("diffusion", model.driver.diffusion, 1),
    )


def fill(x, value_of, n):
    "A part of a `statement` as numbers, for `n` draws. `value_of(name, prior)` gives those of an unknown."
    if isinstance(x, list):
        return np.stack([fill(each, value_of, n) for each in x], axis=1)
    if isinstance(x, lv.Param):
        return x.factor * value_of(x.name, x.prior)
    return value_of(*x) if isinstance(x, tuple) else np.full(n, float(x))


def normal_parts(stated, sigma):
    "The mean and the absolute sd of numbers, a Normal or a Relative(Normal), with a row for each `sigma`."
    law = plain(stated)
    mean, sd = (law.mean, law.sd) if isinstance(law, lv.Normal) else (law, 0.0)
    return np.array(mean), np.array(sd) * (sigma if isinstance(stated, lv.Relative) else np.ones_like(sigma))


def draw_measures(subordinator, values, n, rng):
    "The atoms of `n` measures, by stick breaking. Adds the concentration and the base's parameters to `values`."
    alpha = subordinator.concentration
    alpha = values["concentration"] = alpha.sample(rng, n) if isinstance(alpha, Distribution) else np.full(n, alpha)
    tied = isinstance(subordinator, lv.GammaProcess)
    rate = rng.gamma(alpha, 1 / subordinator.beta) if tied else subordinator.rate.sample(rng, n)
    left = np.cumprod(rng.random((n, STICKS - 1)) ** (1 / alpha[:, None]), axis=1)
    weight = -np.diff(np.where(left > 1e-6, left, 0.0), prepend=1.0, append=0.0) * rate[:, None]
    unknowns = {name: prior.sample(rng, n) for name, prior in subordinator.base.unknowns().items()}
    values |= {f"base_{name}": x for name, x in unknowns.items()}
    z, rows = np.zeros_like(weight), np.nonzero(weight)[0]
    z[weight != 0] = subordinator.base.sample_given(rng, {name: x[rows] for name, x in unknowns.items()}, len(rows))
    return z, weight


def draw_prior(design, n, rng):
    "`n` independent draws of the parameters, the measure and the jumps."
    driver, values = design.model.driver, {}
    stated = statement(design)
    for x in stated.values():
        fill(x, lambda name, prior: values.setdefault(name, prior.sample(rng, n)), n)
    k = len(stated["h"][0])
    if isinstance(plain(driver.mu), lv.Normal):
        mean, sd = normal_parts(driver.mu, np.sqrt(fill(stated["sigma2"], lambda name, _: values[name], n)))
        values |= dict(zip(names_of("mu", k), (mean + sd * rng.standard_normal((n, k))).T, strict=True))
    elif isinstance(driver.mu, Distribution):
        values |= {name: driver.mu.sample(rng, n) for name in names_of("mu", k)}
    if design.learns_measure:
        z, weight = (np.pad(x, ((0, 0), (1, 0))) for x in draw_measures(driver.subordinator, values, n, rng))
    else:
        z, weight = (np.tile(np.r_[0, x], (n, 1)) for x in driver.subordinator.atoms())
    below, window = np.cumsum(weight, axis=1), design.exposure.sum()
    counts = rng.poisson(below[:, -1] * window)
    shape = n, counts.max() + 1
    atom = np.stack([(below <= u[:, None] * below[:, -1:]).sum(axis=1) for u in rng.random(shape).T], axis=1)
    step = rng.choice(len(design.times), shape, p=design.exposure / window)
    age = rng.random(shape) * design.gaps[step]
    return Draws(values, z, weight, step, age, atom * (np.arange(shape[1]) < counts[:, None]))


def parameters(design, draws):
    "The model's arrays in absolute units, with a leading axis over the draws."
    model, n = design.model, len(draws)
    out = {name: fill(x, lambda name, _: draws.values[name], n) for name, x in statement(design).items()}
    d, k = out["h"].shape[1:]
    sigma, learned = np.sqrt(out["sigma2"]), isinstance(plain(model.driver.mu), Distribution)
    mu = np.column_stack([draws.values[name] for name in names_of("mu", k)]) if learned else model.driver.mu
    out["mu"], out["scale"] = np.ones((n, k)) * mu, np.ones((n, k)) * sigma * (model.driver.scale or 1.0)
    out["noise"] = out["noise"] * (sigma if isinstance(model.noise, lv.Relative) else 1.0)
    out["initial"], out["initial_sd"] = (np.ones((n, d)) * x for x in normal_parts(model.initial, sigma))
    return out


def signal_law(design, draws, H=None):
    "The mean and covariance of H X at all the times, row after row. A must have a full set of eigenvectors."
    p, n, times, gaps = parameters(design, draws), len(draws), design.times - design.times[0], design.gaps
    H = p["H"] if H is None else np.broadcast_to(H, (n, *np.shape(H)))
    of_node = np.repeat(np.flatnonzero(gaps), len(NODES))
    node_age, span = (gaps[of_node] * np.resize(x / 2, len(of_node)) for x in (NODES + 1, NODE_WEIGHTS))
    long, used = design.long[of_node], draws.atom.any(axis=0)
    first, second = ((draws.weight * draws.z**power).sum(axis=1, keepdims=True) for power in (1, 2))
    z = np.hstack([(p["diffusion"] + first * long) * span, draws.sizes[:, used]])
    step = np.hstack([np.tile(of_node, (n, 1)), draws.step[:, used]])
    when = times[step] - np.hstack([np.tile(node_age, (n, 1)), draws.age[:, used]])

    roots, vectors = np.linalg.eig(p["A"])
    inverse = np.linalg.inv(vectors)
    onward = ((H @ vectors)[:, None] * np.exp(roots[:, None] * times[:, None])[:, :, None]).reshape(n, -1, len(roots.T))
    from_start, later = (onward @ inverse).real, np.repeat(np.arange(len(times)), H.shape[1])[:, None] >= step[:, None]
    mean = (from_start @ (p["initial"] - p["level"])[..., None])[..., 0]
    mean += np.tile((H @ p["level"][..., None])[..., 0], len(times))
    covariance = from_start * p["initial_sd"][:, None] ** 2 @ from_start.mT
    back, along_mu = np.exp(-roots[..., None] * when[:, None]), 0.0
    for c in range(p["mu"].shape[1]):
        response = (onward @ (back * (inverse @ p["h"][..., c, None]))).real * later
        covariance += response * (z * p["scale"][:, c, None] ** 2)[:, None] @ response.mT
        along_mu = along_mu + response * p["mu"][:, c, None, None]
    nodes = along_mu[..., : len(span)]
    covariance += nodes * (second * long * span)[:, None] @ nodes.mT
    return mean + (along_mu @ z[..., None])[..., 0], covariance


def noise_covariance(design, draws):
    "Of all the values, seen or not."
    m, noise = design.seen.shape[1], np.tile(parameters(design, draws)["noise"], len(design.times))
    correlation = np.kron(np.eye(len(design.times)), getattr(design.model, "noise_correlation", None) or np.eye(m))
    return correlation * noise[:, None] * noise[..., None]


def data_law(design, draws):
    "The mean of the values that are seen, and the Cholesky factor of their covariance."
    means, roots, seen = [], [], design.seen.ravel()
    for start in range(0, len(draws), 250):
        some = draws[start : start + 250]
        mean, covariance = signal_law(design, some)
        means.append(mean[:, seen])
        roots.append(np.linalg.cholesky((covariance + noise_covariance(design, some))[:, seen][:, :, seen]))
    return np.concatenate(means), np.concatenate(roots)


def draw_data(design, law, rng):
    "An array of values for each draw, with NaN for those not seen."
    mean, root = law
    y = np.full((len(mean), *design.seen.shape), np.nan)
    y[:, design.seen] = mean + (root @ rng.standard_normal((*mean.shape, 1)))[..., 0]
    return y


def log_density(design, law, y):
    "log p(y | each draw)."
    mean, root = law
    white = np.linalg.solve(root, (y[..., design.seen] - mean)[..., None])[..., 0]
    return -(white**2 / 2 + np.log(np.sqrt(2 * np.pi) * root.diagonal(axis1=1, axis2=2))).sum(axis=1)


def with_driver(model, **changes):
    return replace(model, driver=replace(model.driver, **changes))
