"""Small complete models that between them use every option. The priors are proper, and the data weakly informative."""

import os
from dataclasses import replace

import numpy as np
from dense import design

import levy_nbdev as lv
from levy_nbdev import Gamma, InverseGamma, LogNormal, Normal, Param, Relative

NOISE, THETA, DIFFUSION = Gamma(4, 10), -Gamma(3, 3), Gamma(2, 6)
TIES = (0.0, 0.0, 0.8, 2.0, 2.0, 2.0, 2.4, 4.0)
LONG = dict(times=(0.0, 0.7, 1.8, 4.0, 4.5, 5.6), long=[3])


def igsdp(**changes):
    return lv.IGSDP(**dict(rate=Gamma(4, 4), concentration=Gamma(3, 2), base=Gamma(2, 2)) | changes)


def driver(subordinator=None, **changes):
    return lv.NVM(subordinator or igsdp(), **dict(mu=Normal(0.3, 0.8), diffusion=DIFFUSION) | changes)


def model(kind=lv.Direct, subordinator=None, **changes):
    "`changes` may name arguments of the model or of its driver."
    names = "mu", "sigma2", "diffusion", "scale", "centred", "correlation"
    of_driver = {name: changes.pop(name) for name in names if name in changes}
    return kind(**dict(noise=NOISE, initial=Normal(0.5, 0.7), driver=driver(subordinator, **of_driver)) | changes)


def with_base(base):
    return design(model(subordinator=igsdp(base=base)))


CONJUGATE = dict(sigma2=InverseGamma(4, 5), noise=Relative(NOISE), initial=Relative(Normal(0.5, 0.7)))
RELATIVE_MU = Relative(Normal(0.3, 0.8))
LEARNED_BASE = igsdp(base=Gamma(2, Gamma(4, 2)))
PAPER = dict(noise=0.2, initial=0, diffusion=0)
STIFFNESS, GAIN = Param("stiffness", Gamma(6, 2)), Param("gain", Normal(1, 0.4))

DESIGNS = {
    "direct": design(model(subordinator=LEARNED_BASE, sigma2=Gamma(4, 3))),
    "langevin": design(model(lv.Langevin, theta=THETA, mu=RELATIVE_MU, **CONJUGATE)),
    "long gap": design(model(subordinator=LEARNED_BASE, mu=RELATIVE_MU, **CONJUGATE), **LONG),
    # The measure
    "fixed concentration": design(model(subordinator=igsdp(concentration=0.7))),
    "mixture concentration": design(
        model(subordinator=igsdp(concentration=lv.Mixture([0.6, 0.4], [Gamma(2, 6), Gamma(12, 4)])))
    ),
    "gamma process": design(model(subordinator=lv.GammaProcess(concentration=Gamma(6, 3), beta=2, base=Gamma(2, 2)))),
    "fixed gamma process": design(model(subordinator=lv.GammaProcess(concentration=2, beta=2, base=Gamma(2, 2)))),
    "rare jumps": design(model(subordinator=igsdp(rate=Gamma(1, 6), base=Gamma(2, 0.5)))),
    "crowded jumps": design(model(subordinator=igsdp(rate=Gamma(12, 3), base=Gamma(2, 8)))),
    "inverse gamma base": with_base(InverseGamma(Gamma(20, 5), Gamma(6, 2))),
    "inverse gaussian base": with_base(lv.InverseGaussian(LogNormal(0, 0.4), Gamma(4, 2))),
    "gig base": with_base(lv.GIG(Normal(0, 0.7), Gamma(5, 4), 0.4)),
    "log-normal base": with_base(LogNormal(Normal(-0.5, 0.6), lv.Uniform(0.3, 1.2))),
    "mixture base": with_base(lv.Mixture([2, 1, 1], [Gamma(3, Gamma(8, 1)), lv.Uniform(1, 3), lv.LogUniform(0.05, 2)])),
    "compound poisson": design(model(subordinator=lv.CompoundPoisson(rate=1, sizes=Gamma(2, 2)))),
    "tempered stable": design(
        model(lv.Langevin, lv.TemperedStable(alpha=0.2, beta=0.5, c=0.3, truncation=1e-2), theta=THETA)
    ),
    # μ and σ²
    "both fixed": design(model(mu=0.7, sigma2=1.6)),
    "sigma2 integrated": design(model(mu=0.7, **CONJUGATE)),
    "both integrated": design(model(mu=RELATIVE_MU, **CONJUGATE)),
    "sigma2 sampled": design(model(mu=RELATIVE_MU, sigma2=InverseGamma(4, 5), noise=Relative(NOISE))),
    "positive mu": design(model(mu=Gamma(2, 3), **CONJUGATE)),
    "uniform mu": design(model(mu=lv.Uniform(-1, 2), sigma2=LogNormal(0, 0.5), noise=lv.Uniform(0.1, 0.8))),
    # Systems
    "pure jumps": design(model(**PAPER)),
    "ornstein-uhlenbeck": design(model(lv.OrnsteinUhlenbeck, theta=THETA, level=Normal(1, 1))),
    "scaled direct": design(model(lv.LinearSDE, A=[[0]], h=[-1.5], H=[GAIN], scale=[0.6])),
    "oscillator": design(
        model(
            lv.LinearSDE, A=[[0, 1], [-STIFFNESS, -0.2 * STIFFNESS]], h=[Param("kick", Normal(0, 0.5)), 1], H=[GAIN, 0]
        )
    ),
    "two sensors": design(
        model(
            lv.LinearSDE,
            A=[[-0.3, 1], [0, Param("decay", THETA)]],
            h=[[1, 0], [0.5, 1]],
            H=[[1, 0], [GAIN, 0.5]],
            noise=(NOISE, 0.5),
            noise_correlation=[[1, 0.7], [0.7, 1]],
            mu=Normal([0.3, -0.2], [0.8, 0.4]),
            scale=[1, 0.5],
        ),
        columns=2,
        missing=[(0, 0), (2, 1), (3, 0), (3, 1)],
    ),
    "two levels": design(
        model(lv.OrnsteinUhlenbeck, theta=THETA, level=(Normal(1, 1), -2), mu=lv.Uniform(-1, 2), scale=[1, 2]),
        columns=2,
    ),
    "plane": design(
        model(lv.Langevin, theta=THETA, mu=RELATIVE_MU, scale=[1, 0.5], **CONJUGATE), columns=2, missing=[(4, 1)]
    ),
    # Times
    "equal times": design(model(), TIES, missing=[(4, 0), (7, 0)]),
    "two columns": design(model(scale=[1, 0.5]), columns=2, missing=[(2, 1)]),
    # The last gap is too crowded for the ridge move's ladder, and for the lattice.
    "lopsided gaps": design(
        model(subordinator=igsdp(rate=Gamma(30, 10), base=Gamma(2, 8))), (0.0, 0.2, 0.5, 0.6, 1.0, 7.0)
    ),
    "langevin with equal times": design(model(lv.Langevin, theta=THETA), TIES, missing=[(0, 0)]),
    "langevin with a long gap": design(model(lv.Langevin, theta=THETA), **LONG),
    "two columns with a long gap": design(model(scale=[1, 0.5]), columns=2, **LONG),
}

# These are other sizes of model to the compiler, so they are kept apart.
TIMESCALE, SD, LEVERAGE = Gamma(4, 2), Gamma(5, 4), lv.Uniform(-0.95, 0.6)
UNEVEN = dict(times=(0.0, 0.1, 3.1, 3.3, 3.45, 5.0), usual_gap=0.8)  # the mean gap, with the longest capped at 2
UNEVEN_TIES = dict(times=(0.0, 0.0, 0.2, 2.4, 2.4, 2.4, 2.6, 4.0), usual_gap=1.0)
# Leverage shows only where the Brownian part stands out from the noise.
BROWNIAN = dict(diffusion=Gamma(3, 3), noise=Gamma(4, 20))


def volatility(**changes):
    return lv.Volatility(**dict(timescale=TIMESCALE, sd=SD, leverage=LEVERAGE) | changes)


VOLATILE = {
    "volatility and clock": design(model(sigma2=Gamma(4, 3), volatility=volatility(), **BROWNIAN), **UNEVEN),
    "volatile langevin": design(
        model(lv.Langevin, theta=THETA, mu=RELATIVE_MU, diffusion=Gamma(3, 3), volatility=volatility(), **CONJUGATE),
        missing=[(0, 0), (4, 0)],
        **UNEVEN_TIES,
    ),
    "volatile long gap": design(model(subordinator=LEARNED_BASE, volatility=volatility(), **BROWNIAN), **LONG),
    "volatile langevin with a long gap": design(
        model(lv.Langevin, theta=THETA, volatility=volatility(sd=1.2), **BROWNIAN), **LONG
    ),
    "two volatile columns": design(
        model(lv.OrnsteinUhlenbeck, theta=THETA, level=(1, -2), scale=[1, 0.5], volatility=volatility(), **BROWNIAN),
        columns=2,
        missing=[(0, 0), (2, 1), (3, 0), (3, 1)],
    ),
    "fixed volatility": design(
        model(
            subordinator=lv.CompoundPoisson(rate=0.5, sizes=Gamma(2, 2)),
            diffusion=1,
            noise=0.1,
            volatility=lv.Volatility(timescale=1.5, sd=1.2, leverage=-0.9),
        ),
        TIES,
        missing=[(7, 0)],
    ),
    "leverage alone": design(model(mu=0.7, volatility=volatility(timescale=3, sd=0.8), **BROWNIAN)),
    "fixed leverage": design(model(volatility=volatility(timescale=3, sd=0.8, leverage=-0.7), **BROWNIAN)),
    "no leverage": design(model(mu=RELATIVE_MU, volatility=volatility(timescale=2, leverage=0), **CONJUGATE)),
    "volatile pure jumps": design(model(volatility=volatility(), **PAPER), **UNEVEN),
    "clock alone": design(
        model(lv.OrnsteinUhlenbeck, theta=THETA, level=Normal(1, 1), mu=RELATIVE_MU, **CONJUGATE), **UNEVEN_TIES
    ),
}

# Real sensors. Wild rows are common here, so that they often meet each other, the jumps and the ends of the data.
SHARE, DRIFT, COEFFICIENT = lv.Uniform(0.05, 0.6), Normal(0.4, 0.6), Normal(-0.3, 0.7)
LADDER, SEASON = lv.Outliers(SHARE, [2, 5, 12]), lv.Season(2.6, coefficients=COEFFICIENT)
REGRESSORS = np.array([[0.5, 2.0], [-1.0, 2.5], [0.0, 1.0], [1.5, 3.0], [-0.4, 2.2], [0.9, 0.4], [-2, 1.1], [0.3, 1.8]])
SDS = np.array([[1.0, 0.4], [0.5, 2.0], [2.5, 1.0], [0.7, 0.7], [1.6, 0.3], [0.3, 1.2]])
COVARIANCES = np.array(
    [np.outer(sd, sd) * [[1, r], [r, 1]] for sd, r in zip(SDS, np.linspace(-0.9, 0.8, 6), strict=True)]
)
PARTLY_MISSING = dict(columns=2, missing=[(0, 0), (2, 1), (3, 0), (3, 1)])

SENSED = {
    "gauge": design(
        model(sigma2=Gamma(4, 3), centred=True, outliers=LADDER, drift=DRIFT, season=SEASON, coefficients=COEFFICIENT),
        errors=list("babcba"),
        regressors=REGRESSORS[:6, :1],
    ),
    "bounded effects": design(
        model(
            lv.OrnsteinUhlenbeck,
            theta=THETA,
            level=lv.Uniform(-1, 2),
            mu=RELATIVE_MU,
            outliers=lv.Outliers(SHARE, lv.LogUniform(1.5, 15)),
            drift=Gamma(2, 3),
            coefficients=[lv.Uniform(-1, 0.5), COEFFICIENT],
            **CONJUGATE,
        ),
        TIES,
        missing=[(4, 0), (7, 0)],
        errors=list("aabaabaa"),
        regressors=REGRESSORS,
    ),
    "tag": design(
        model(
            lv.Langevin,
            theta=THETA,
            mu=RELATIVE_MU,
            scale=[1, 0.5],
            outliers=lv.Outliers(0.3, 4),
            drift=[DRIFT, -0.5],
            coefficients=[[COEFFICIENT, Normal(1, 0.5)]],
            **CONJUGATE,
        ),
        errors=COVARIANCES,
        regressors=REGRESSORS[:6, :1],
        **PARTLY_MISSING,
    ),
    "gauge with a long gap": design(
        model(lv.OrnsteinUhlenbeck, theta=THETA, level=Normal(1, 1), centred=True, outliers=LADDER, drift=DRIFT),
        errors=SDS[:, :1],
        **LONG,
    ),
    "volatile gauge": design(
        model(centred=True, volatility=volatility(), outliers=LADDER, drift=DRIFT, season=SEASON, **BROWNIAN), **UNEVEN
    ),
    "volatile gauge with a long gap": design(
        model(centred=True, volatility=volatility(), outliers=lv.Outliers(0.3, 4), drift=DRIFT, **BROWNIAN), **LONG
    ),
    "tag with labels and a long gap": design(
        model(lv.Langevin, theta=THETA, centred=True, outliers=LADDER, drift=DRIFT, noise=(NOISE, 0.5)),
        columns=2,
        missing=[(0, 0), (0, 1), (4, 1)],
        errors=list("cabbab"),
        **LONG,
    ),
    "fixed effects": design(
        model(drift=-0.7, season=[lv.Season(1.9, 2, coefficients=[0.5, -1, 0.3, 0.2]), SEASON], coefficients=[0.4, -1]),
        regressors=REGRESSORS[:6],
    ),
    # These two run the kernels of a model that has no such parts.
    "stated sds": design(replace(DESIGNS["two sensors"].model, A=[[-0.3, 1], [0, -1]]), errors=SDS, **PARTLY_MISSING),
    "stated covariances": design(model(noise=(NOISE, NOISE)), errors=COVARIANCES, **PARTLY_MISSING),
}
# Each of these takes minutes to compile, and no other test needs its size.
MORE_SIZES = {
    "two volatile gauges": design(
        model(
            lv.OrnsteinUhlenbeck,
            igsdp(concentration=1.5),
            theta=-0.8,
            level=(Normal(1, 1), lv.Uniform(-3, 0)),
            scale=[1, 0.5],
            centred=True,
            volatility=volatility(timescale=2, sd=1.2),
            outliers=lv.Outliers(0.3, 4),
            drift=[DRIFT, lv.Uniform(-1, 0.5)],
            coefficients=COEFFICIENT,
            **BROWNIAN,
        ),
        errors=SDS,
        regressors=REGRESSORS[:6, :1],
        **PARTLY_MISSING,
        **UNEVEN,
    ),
    "driven oscillator": design(
        replace(DESIGNS["oscillator"].model, outliers=LADDER, drift=DRIFT, season=SEASON), errors=list("babcba")
    ),
}
SENSED |= MORE_SIZES if os.environ.get("LEVY_MORE_SIZES") else {}
# One red noise makes a filter of a size that is compiled already. Flicker noise has a size of its own.
RED = lv.RedNoise(sd=Gamma(4, 5), timescale=Gamma(3, 2))
COLOURED = {
    "red noise": design(model(mu=RELATIVE_MU, coloured_noise=RED, **CONJUGATE), TIES, missing=[(4, 0)]),
    "red noise with a long gap": design(
        model(lv.OrnsteinUhlenbeck, theta=THETA, level=Normal(1, 1), drift=DRIFT, coloured_noise=RED), **LONG
    ),
    "volatile red noise": design(model(volatility=volatility(), coloured_noise=RED, **BROWNIAN), **UNEVEN),
    "two red columns": design(
        model(scale=[1, 0.5], coloured_noise=replace(RED, sd=[RED.sd, 0.4])), errors=SDS, **PARTLY_MISSING
    ),
    "station": design(
        model(
            centred=True,
            outliers=LADDER,
            drift=DRIFT,
            season=SEASON,
            coloured_noise=lv.FlickerNoise(sd=Gamma(4, 5), timescales=[0.3, 12]),
        )
    ),
}
# The prior leans to one side, so that a move which lost the correlation, or its sign, would show.
SHAPE = dict(correlation=lv.Uniform(-0.3, 1), scale=[1, Gamma(4, 5)])
CORRELATED = {
    "correlated columns": design(model(**SHAPE, **BROWNIAN), columns=2, missing=[(2, 1)]),
    "diagonal track": design(model(lv.Langevin, theta=THETA, mu=RELATIVE_MU, **SHAPE, **CONJUGATE), **PARTLY_MISSING),
    "volatile correlated columns": design(
        model(centred=True, drift=0.4, volatility=volatility(timescale=2, sd=1.2), **SHAPE, **BROWNIAN), columns=2
    ),
    "opposed columns with a long gap": design(
        model(correlation=-0.8, scale=[Gamma(4, 5), 2], volatility=volatility(timescale=2), **BROWNIAN),
        columns=2,
        **LONG,
    ),
}
if os.environ.get("LEVY_MORE_SIZES"):
    CORRELATED["three correlated columns"] = design(model(correlation=SHAPE["correlation"], **BROWNIAN), columns=3)
    CORRELATED["four correlated columns"] = design(
        model(correlation=SHAPE["correlation"], scale=[1, 2, Gamma(4, 5), Gamma(4, 2)], mu=0.3, **BROWNIAN), columns=4
    )
# Inputs, and drifts that depend on the level. Some values lie beyond the bounds, and some gaps outlast the hold.
CUBIC = lv.Polynomial(3, coefficients=[DRIFT, COEFFICIENT, 0.2, Normal(-0.3, 0.2)], centre=0.5, bounds=[-2, 3], hold=1)
SPLINE = lv.Spline([-1, 0.5, 2], coefficients=[Normal(1, 1), lv.Uniform(-1, 1), Normal(-1, 1)], hold=1.5)
FORCED = {
    "heater": design(
        model(
            lv.OrnsteinUhlenbeck,
            theta=THETA,
            level=Normal(1, 1),
            drift=DRIFT,
            input_coefficients=[[COEFFICIENT], [Gamma(2, 3)]],
        ),
        TIES,
        missing=[(4, 0)],
        inputs=REGRESSORS,
    ),
    "well": design(model(mu=RELATIVE_MU, centred=True, drift=CUBIC, **CONJUGATE), missing=[(0, 0), (3, 0)]),
    "volatile river": design(
        model(volatility=volatility(), outliers=LADDER, drift=SPLINE, input_coefficients=[[COEFFICIENT]], **BROWNIAN),
        inputs=REGRESSORS[:6, :1],
        **UNEVEN,
    ),
    "two springs with a long gap": design(
        model(lv.Langevin, theta=THETA, drift=[CUBIC, SPLINE], input_coefficients=[[COEFFICIENT, 0.5]]),
        inputs=REGRESSORS[:6, :1],
        **PARTLY_MISSING,
        **LONG,
    ),
}
EVERY = DESIGNS | VOLATILE | SENSED | COLOURED | CORRELATED | FORCED
