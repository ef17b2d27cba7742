"""The prior and the likelihood by the slow road, for many draws at once. No code here is shared with the sampler.

Given the jumps, the data are a linear function of independent normal impulses: one for each jump, and one for each
node of a quadrature rule over the Brownian part. So their covariance can be written down whole. A volatility
multiplies each impulse by a factor. With leverage its shocks are jointly normal with the nodes' impulses, and the
data's law is conditioned on them. A drift is a known impulse at each node. Seasons and regressors add to the mean, and
stated errors, labels and wild rows scale the noise. Inputs are more known impulses. So is a non-linear drift, given
the earlier rows: it shifts each value by a function of those before it, which has a Jacobian of 1.
"""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.linalg import block_diag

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
    usual_gap: float | None = None  # given if the clock is learned
    errors: np.ndarray | None = None  # for each row: sds, a covariance or a label
    regressors: np.ndarray | None = None
    inputs: np.ndarray | None = None

    @property
    def gaps(self):
        return np.diff(self.times, prepend=self.times[0])

    @property
    def exposure(self):
        return np.where(self.long, 0.0, self.gaps)

    @property
    def knots(self):
        "The first row at each distinct time."
        return np.unique(self.times, return_index=True)[1]

    @property
    def learns_measure(self):
        return isinstance(self.model.driver.subordinator, lv.IGSDP | lv.GammaProcess)

    @property
    def kind_of_errors(self):
        return None if self.errors is None else ("labels", "sds", "covariances")[self.errors.ndim - 1]

    @property
    def labels(self):
        "The number of each row's label. The commonest among the rows that hold a value is 0."
        names, counts = np.unique(self.errors[self.seen.any(axis=1)], return_counts=True)
        return (self.errors[:, None] == names[np.argsort(-counts, kind="stable")]).argmax(axis=1)

    @property
    def seasons(self):
        return [self.model.season] if isinstance(self.model.season, lv.Season) else self.model.season or []

    @property
    def curves(self):
        "That of each column, if the drift depends on the level."
        each = self.model.drift if isinstance(self.model.drift, tuple) else (self.model.drift,) * self.seen.shape[1]
        return each if isinstance(each[0], lv.Polynomial | lv.Spline) else ()

    @property
    def colours(self):
        "The coloured noises by name. A design has at most one of each kind."
        stated = self.model.coloured_noise or ()
        return {"red" if isinstance(x, lv.RedNoise) else "flicker": x for x in np.ravel(stated)}

    @property
    def terms(self):
        "For each row, the seasons' waves and then the regressors."
        angles = [2 * np.pi * (k + 1) * self.times / x.period for x in self.seasons for k in range(x.harmonics)]
        waves = [wave(angle) for angle in angles for wave in (np.cos, np.sin)]
        return np.column_stack(waves + ([] if self.regressors is None else [self.regressors]))


def design(model, times=(0.0, 0.7, 2.0, 2.3, 3.5, 4.0), columns=1, missing=(), long=(), usual_gap=None, **known):
    "`missing` lists pairs (row, column), and `long` the rows that end a long gap. `known` has errors or regressors."
    seen = np.ones((len(times), columns), bool)
    for at in missing:
        seen[at] = False
    known = {name: np.array(x) for name, x in known.items()}
    return Design(model, np.array(times, float), seen, np.isin(np.arange(len(times)), long), usual_gap, **known)


@dataclass
class Draws:
    "A row for each draw. Atom 0 has size and weight 0, and the jumps that name it are padding."

    values: dict  # of all that is learned, by name. A relative noise stays relative, and μ is absolute.
    z: np.ndarray
    weight: np.ndarray
    step: np.ndarray
    age: np.ndarray  # on the model's clock
    atom: np.ndarray
    v: np.ndarray | None = None  # the log variance at each row, if the model has a volatility
    width: np.ndarray | None = None  # of each row's noise, if it has outliers

    def __len__(self):
        return len(self.step)

    def __getitem__(self, rows):
        arrays = (self.z, self.weight, self.step, self.age, self.atom, self.v, self.width)
        arrays = (None if x is None else x[rows] for x in arrays)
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


def sensor_statement(design, k):
    "The parts of a `statement` that a real sensor adds, for a driver with `k` components."
    model, m, rows = design.model, design.seen.shape[1], []
    out = dict(drift=entries("drift", 0.0 if design.curves else model.drift or 0.0, k))
    if design.curves:
        stated = sum((x.coefficients for x in design.curves), ())
        out["drift_coefficient"] = entries("drift_coefficient", stated, len(stated))
    if design.inputs is not None:
        out["input"] = [
            [(f"input[{q}{f',{c}' * (k > 1)}]", x) if isinstance(x, Distribution) else x for c, x in enumerate(row)]
            for q, row in enumerate(model.input_coefficients)
        ]
    groups = [(x.coefficients, 2 * x.harmonics) for x in design.seasons]
    for stated, n in groups + ([] if design.regressors is None else [(model.coefficients, design.regressors.shape[1])]):
        for row in stated if isinstance(stated, tuple) else [stated] * n:
            names = [f"coefficient[{len(rows)}{f',{j}' * (m > 1)}]" for j in range(m)]
            each = zip(names, row if isinstance(row, tuple) else [row] * m, strict=True)
            rows.append([(name, x) if isinstance(x, Distribution) else x for name, x in each])
    if rows:
        out["coefficient"] = rows
    if model.outliers is not None:
        out["outlier_share"] = entries("outlier_share", model.outliers.share, 1)
    for name, noise in design.colours.items():
        out[f"{name}_sd"] = entries(f"{name}_sd", noise.sd, m)
        if name != "flicker":
            out[f"{name}_timescale"] = entries(f"{name}_timescale", noise.timescale, 1)
    if design.kind_of_errors == "labels":
        out["error_level"] = entries(
            "error_level", (1.0, *[lv.LogNormal(0, 2)] * design.labels.max()), design.labels.max() + 1
        )
    return out


def shape_statement(driver, k):
    "The scales of the `k` components of a driver, and their correlation matrix."
    matrix = np.eye(k).tolist()
    for n, (a, b) in enumerate(combinations(range(k), 2)):
        x = driver.correlation[a][b] if isinstance(driver.correlation, tuple) else driver.correlation or 0.0
        matrix[a][b] = matrix[b][a] = (f"correlation[{n}]", x) if isinstance(x, Distribution) else x
    return dict(scale=entries("driver_scale", driver.scale or 1.0, k), correlation=matrix)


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
    optional = dict(clock_power=lv.Uniform(0, 1)) if design.usual_gap else {}
    if (of := model.volatility) is not None:
        optional |= dict(volatility_timescale=of.timescale, volatility_sd=of.sd, leverage=of.leverage)
    shared = design.kind_of_errors == "covariances" and not isinstance(plain(model.noise), tuple)
    return dict(
        **matrices,
        level=entries("level", getattr(model, "level", 0.0), len(A)),
        noise=entries("noise", plain(model.noise), 1) * m if shared else entries("noise", plain(model.noise), m),
        sigma2=entries("sigma2", model.driver.sigma2 or 1.0, 1),
        diffusion=entries("diffusion", model.driver.diffusion, 1),
        **{name: entries(name, x, 1) for name, x in optional.items()},
        **sensor_statement(design, len(matrices["h"][0])),
        **shape_statement(model.driver, len(matrices["h"][0])),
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


def durations(design, values, n):
    "The gaps on the model's clock, for `n` draws."
    if not (usual := design.usual_gap):
        return np.tile(design.gaps, (n, 1))
    return (design.gaps > 0) * usual * (design.gaps / usual) ** values["clock_power"][:, None]


def volatility_root(design, values, n):
    "The Cholesky factor of the stationary covariance of v at the knots."
    stated, t = statement(design), durations(design, values, n).cumsum(axis=1)[:, design.knots]
    timescale, sd = (fill([stated[f"volatility_{x}"]], lambda name, _: values[name], n) for x in ("timescale", "sd"))
    return np.linalg.cholesky(sd**2 * np.exp(-np.abs(t[:, None] - t[..., None]) / timescale))


def shocks(design, draws):
    "At each knot, what the earlier knots do not foretell of v, standardised."
    root = volatility_root(design, draws.values, len(draws))
    return np.linalg.solve(root, draws.v[:, design.knots, None])[..., 0]


def draw_volatility(design, values, n, rng):
    "v at each row."
    if design.model.volatility is None:
        return None
    at_knots = volatility_root(design, values, n) @ rng.standard_normal((n, len(design.knots), 1))
    return at_knots[:, np.unique(design.times, return_inverse=True)[1], 0]


def draw_widths(design, values, n, rng):
    "How many times wider than usual each row's noise is. A row that holds no value is calm."
    if design.model.outliers is None:
        return None
    scale, shape = design.model.outliers.scale, (n, len(design.times))
    wild = rng.random(shape) < fill(statement(design)["outlier_share"], lambda name, _: values[name], n)
    if isinstance(scale, Distribution):
        widths = scale.sample(rng, np.prod(shape)).reshape(shape)
    else:
        ladder = np.atleast_1d(scale)
        below = rng.dirichlet(2 * ladder[0] / ladder, n).cumsum(axis=1)[:, None, :-1]
        widths = ladder[(below <= rng.random((*shape, 1))).sum(axis=2)]
    return np.where(wild & design.seen.any(axis=1), widths, 1.0)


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


def draw_prior(design, n, rng, shared=None):
    """`n` independent draws of the parameters, the measure, the jumps, the volatility and the widths.

    The measure and the values of any `shared` draws are taken from those.
    """
    driver, values = design.model.driver, dict(shared.values if shared else {})
    stated = statement(design)
    for x in stated.values():
        fill(x, lambda name, prior: values.setdefault(name, prior.sample(rng, n)), n)
    while len(bad := np.flatnonzero(np.linalg.eigvalsh(fill(stated["correlation"], values.get, n))[:, 0] <= 0)):
        for name in (name for name in values if name.startswith("correlation[")):
            values[name][bad] = driver.correlation.sample(rng, len(bad))
    k = len(stated["h"][0])
    if isinstance(plain(driver.mu), lv.Normal):
        mean, sd = normal_parts(driver.mu, np.sqrt(fill(stated["sigma2"], lambda name, _: values[name], n)))
        values |= dict(zip(names_of("mu", k), (mean + sd * rng.standard_normal((n, k))).T, strict=True))
    elif isinstance(driver.mu, Distribution):
        values |= {name: driver.mu.sample(rng, n) for name in names_of("mu", k)}
    if shared:
        z, weight, values = shared.z, shared.weight, values | shared.values
    elif design.learns_measure:
        z, weight = (np.pad(x, ((0, 0), (1, 0))) for x in draw_measures(driver.subordinator, values, n, rng))
    else:
        z, weight = (np.tile(np.r_[0, x], (n, 1)) for x in driver.subordinator.atoms())
    below, gaps = np.cumsum(weight, axis=1), durations(design, values, n)
    exposed = np.cumsum(gaps * ~design.long, axis=1)
    counts = rng.poisson(below[:, -1] * exposed[:, -1])
    shape = n, counts.max() + 1
    atom = np.stack([(below <= u[:, None] * below[:, -1:]).sum(axis=1) for u in rng.random(shape).T], axis=1)
    step = (exposed[:, None] <= (rng.random(shape) * exposed[:, -1:])[..., None]).sum(axis=2)
    age, real = rng.random(shape) * np.take_along_axis(gaps, step, axis=1), np.arange(shape[1]) < counts[:, None]
    by_row = (draw(design, values, n, rng) for draw in (draw_volatility, draw_widths))
    return Draws(values, z, weight, step, age, atom * real, *by_row)


def parameters(design, draws):
    "The model's arrays in absolute units, with a leading axis over the draws."
    model, n = design.model, len(draws)
    out = {name: fill(x, lambda name, _: draws.values[name], n) for name, x in statement(design).items()}
    d, k = out["h"].shape[1:]
    sigma, learned = np.sqrt(out["sigma2"]), isinstance(plain(model.driver.mu), Distribution)
    mu = np.column_stack([draws.values[name] for name in names_of("mu", k)]) if learned else model.driver.mu
    out["mu"], out["scale"] = np.ones((n, k)) * mu, sigma * out["scale"]
    out["noise"] = out["noise"] * (sigma if isinstance(model.noise, lv.Relative) else 1.0)
    out["initial"], out["initial_sd"] = (np.ones((n, d)) * x for x in normal_parts(model.initial, sigma))
    return out


def signal_law(design, draws, H=None):
    "The mean and covariance of H X at all the times, row after row, but for any non-linear drift."
    return signal_and_responses(design, draws, H)[:2]


def signal_and_responses(design, draws, H=None):
    """The `signal_law`, and the response to a unit push in each step, over (draw, value, step, component).

    A must have a full set of eigenvectors.
    """
    p, n, gaps = parameters(design, draws), len(draws), durations(design, draws.values, len(draws))
    times, rows = gaps.cumsum(axis=1), np.arange(len(design.times))
    H = p["H"] if H is None else np.broadcast_to(H, (n, *np.shape(H)))
    of_node = np.repeat(np.flatnonzero(design.gaps), len(NODES))
    node_age, span = (gaps[:, of_node] * np.resize(x / 2, len(of_node)) for x in (NODES + 1, NODE_WEIGHTS))
    long, used = design.long[of_node], draws.atom.any(axis=0)
    first, second = ((draws.weight * draws.z**power).sum(axis=1, keepdims=True) for power in (1, 2))
    z = np.hstack([(p["diffusion"] + first * long) * span, draws.sizes[:, used]])
    step = np.hstack([np.tile(of_node, (n, 1)), draws.step[:, used]])
    when = np.take_along_axis(times, step, axis=1) - np.hstack([node_age, draws.age[:, used]])

    roots, vectors = np.linalg.eig(p["A"])
    inverse = np.linalg.inv(vectors)
    growth = np.exp(roots[:, None] * times[..., None])
    onward = ((H @ vectors)[:, None] * growth[:, :, None]).reshape(n, -1, len(roots.T))
    from_start, felt = (onward @ inverse).real, np.repeat(rows, H.shape[1])[:, None] >= step[:, None]
    stretch = 1.0 if draws.v is None else np.exp(np.take_along_axis(draws.v, step - 1, axis=1) / 2)[:, None]
    mean = (from_start @ (p["initial"] - p["level"])[..., None])[..., 0]
    mean += np.tile((H @ p["level"][..., None])[..., 0], len(rows))
    covariance = from_start * p["initial_sd"][:, None] ** 2 @ from_start.mT
    back, along_mu, along_all = np.exp(-roots[..., None] * when[:, None]), 0.0, 0.0
    scaled, responses, correlation = [], [], p["correlation"][..., None, None]
    for c in range(p["mu"].shape[1]):
        response = (onward @ (back * (inverse @ p["h"][..., c, None]))).real * felt
        responses.append(response[..., : len(of_node)] * span[:, None] @ (of_node[:, None] == rows))
        mean += responses[c].sum(axis=2) * p["drift"][:, c, None]
        if design.inputs is not None:
            mean += (responses[c][..., 1:] @ design.inputs[:-1] @ p["input"][..., c, None])[..., 0]
        response = response * stretch
        scaled.append(response * p["scale"][:, c, None, None])
        along_mu = along_mu + response * p["mu"][:, c, None, None]
        along_all = along_all + scaled[c][..., : len(of_node)] * correlation[:, c].sum(axis=1)
    for a, b in np.ndindex(correlation.shape[1:3]):
        covariance += correlation[:, a, b] * scaled[a] * z[:, None] @ scaled[b].mT
    if draws.v is not None:
        # A node's Brownian increments, one for each component, have the variance δ·span. A shock is their sum, scaled.
        variance, member = p["diffusion"] * span, (of_node[:, None] == design.knots) & ~long[:, None]
        sd_of_sum = np.sqrt(correlation.sum(axis=(1, 2, 3)) * variance @ member)
        with_sum = along_all * variance[:, None] @ member
        with_shock = with_sum * (p["leverage"] / np.where(sd_of_sum > 0, sd_of_sum, np.inf))[:, None]
        mean += (with_shock @ shocks(design, draws)[..., None])[..., 0]
        covariance -= with_shock @ with_shock.mT
    nodes = along_mu[..., : len(of_node)]
    covariance += nodes * (second * long * span)[:, None] @ nodes.mT
    if design.model.driver.centred:
        z[:, : len(of_node)] = first * long * span
    return mean + (along_mu @ z[..., None])[..., 0], covariance, np.stack(responses, axis=3)


def noise_covariance(design, draws):
    "Of all the values, seen or not."
    (n, m), p, kind = design.seen.shape, parameters(design, draws), design.kind_of_errors
    noise = p["noise"][:, None] * (design.errors if kind == "sds" else np.ones((n, m)))
    if kind == "labels":
        noise *= p["error_level"][:, design.labels, None]
    if draws.width is not None:
        noise *= draws.width[..., None]
    noise, correlation = noise.reshape(-1, n * m), getattr(design.model, "noise_correlation", None) or np.eye(m)
    return (
        block_diag(*(design.errors if kind == "covariances" else [correlation] * n)) * noise[:, None] * noise[..., None]
    )


def coloured_covariance(design, draws):
    "Of all the values, seen or not: a sum of exponentials in the time between two rows."
    (n, m), p, total = design.seen.shape, parameters(design, draws), 0.0
    times = durations(design, draws.values, len(draws)).cumsum(axis=1).repeat(m, axis=1)
    lags, same_column = np.abs(times[:, None] - times[..., None]), np.tile(np.eye(m), (n, n))
    for name, noise in design.colours.items():
        if name == "red":
            correlation = np.exp(-lags / p["red_timescale"][..., None])
        else:
            low, high = np.log10(noise.timescales)
            correlation = sum(np.exp(-lags / x) for x in np.logspace(low, high, 4)) * (high - low) / 3
        total = total + correlation * same_column * np.tile(p[f"{name}_sd"], n)[:, None] ** 2
    return total


def terms_mean(design, draws):
    "What the seasons and regressors add to all the values."
    if not design.seasons and design.regressors is None:
        return 0.0
    return (design.terms @ parameters(design, draws)["coefficient"]).reshape(len(draws), -1)


def curve_at(curve, coefficients, levels):
    "The drift of each draw, with its own row of `coefficients`, at its own level."
    if isinstance(curve, lv.Spline):
        basis = make_interp_spline(curve.knots, np.eye(len(curve.knots)), bc_type="natural")
        return (basis(levels.clip(curve.knots[0], curve.knots[-1])) * coefficients).sum(axis=1)
    return np.polyval(coefficients.T[::-1], levels.clip(*curve.bounds) - (curve.centre or 0.0))


def fed_back(design, law, y, i):
    "What a non-linear drift in step `i` adds to all the values, given the rows of `y` before it."
    (responses, coefficients), total, first = law[2:] or (None, None), 0.0, 0
    for c, curve in enumerate(design.curves):
        own, first = coefficients[:, first : (stop := first + len(curve.coefficients))], stop
        if design.seen[:i, c].any() and design.gaps[i]:
            row = np.flatnonzero(design.seen[:i, c])[-1]
            until = min(design.times[i], design.times[row] + (curve.hold or np.inf))
            push = curve_at(curve, own, y[:, row, c]) * max(until - design.times[i - 1], 0) / design.gaps[i]
            total = total + (responses[:, :, i, c] * push[:, None]).reshape(y.shape)
    return total


def without_feedback(design, law, y):
    "What the values `y` would have been with no non-linear drift."
    return y - sum(fed_back(design, law, y, i) for i in range(len(design.times)))


def data_law(design, draws):
    "The mean of the values that are seen, the Cholesky factor of their covariance, and any more for `fed_back`."
    means, roots, responses, seen = [], [], [], design.seen.ravel()
    for start in range(0, len(draws), 250):
        some = draws[start : start + 250]
        mean, covariance, response = signal_and_responses(design, some)
        responses.append(response)
        covariance = covariance + coloured_covariance(design, some)
        means.append((mean + terms_mean(design, some))[:, seen])
        roots.append(np.linalg.cholesky((covariance + noise_covariance(design, some))[:, seen][:, :, seen]))
    feedback = (np.concatenate(responses), parameters(design, draws)["drift_coefficient"]) if design.curves else ()
    return np.concatenate(means), np.concatenate(roots), *feedback


def draw_data(design, law, rng):
    "An array of values for each draw, with NaN for those not seen."
    mean, root, *_ = law
    y = np.full((len(mean), *design.seen.shape), np.nan)
    y[:, design.seen] = mean + (root @ rng.standard_normal((*mean.shape, 1)))[..., 0]
    for i in range(len(design.times)):
        y += fed_back(design, law, y, i)
    return y


def log_density(design, law, y):
    "log p(y | each draw)."
    mean, root, *_ = law
    y = without_feedback(design, law, y)
    white = np.linalg.solve(root, (y[..., design.seen] - mean)[..., None])[..., 0]
    return -(white**2 / 2 + np.log(np.sqrt(2 * np.pi) * root.diagonal(axis1=1, axis2=2))).sum(axis=1)


def with_driver(model, **changes):
    return replace(model, driver=replace(model.driver, **changes))
