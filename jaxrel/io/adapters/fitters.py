"""Convert the fitted distributions of surpyval, reliability, lifelines and relife."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxrel.io.adapters.parts import (
    NOT_FITTED,
    Copy,
    Refusal,
    between_shares,
    family,
    gompertz,
    not_a_distribution,
    shifted,
)
from jaxrel.lifetimes.base import Lifetime
from jaxrel.lifetimes.distributions.burr import LogLogistic
from jaxrel.lifetimes.distributions.gamma import Exponential, Gamma
from jaxrel.lifetimes.distributions.mixture import Mixture
from jaxrel.lifetimes.distributions.normal import LogNormal
from jaxrel.lifetimes.distributions.shifted import Deterministic
from jaxrel.lifetimes.distributions.sum import Sum
from jaxrel.lifetimes.distributions.uniform import Uniform
from jaxrel.lifetimes.distributions.weibull import Rayleigh, Weibull
from jaxrel.systems.structures.series_parallel import Series

Families = dict[str, Callable[..., Lifetime]]

_SURPYVAL: Families = {
    "ExactEventTime": lambda time: Deterministic(value=time),
    "Exponential": lambda rate: Exponential(rate=rate),
    "Gamma": lambda alpha, beta: Gamma(shape=alpha, scale=1 / beta),
    "Gompertz": lambda a, b: gompertz(b / a, a) if a else Exponential(rate=b),
    "Hypoexponential": lambda *rates: Sum([Exponential(rate=rate) for rate in rates]),
    "LogLogistic": lambda alpha, beta: LogLogistic(shape=beta, scale=alpha),
    "LogNormal": lambda mu, sigma: LogNormal(mu=mu, sigma=sigma),
    "Rayleigh": lambda sigma: Rayleigh(sigma=sigma),
    "Uniform": lambda a, b: Uniform(low=a, high=b),
    "Weibull": lambda alpha, beta: Weibull(shape=beta, scale=alpha),
}
_RELIABILITY: Families = {
    "Exponential_Distribution": lambda x: Exponential(rate=x.Lambda),
    "Gamma_Distribution": lambda x: Gamma(shape=x.beta, scale=x.alpha),
    "Loglogistic_Distribution": lambda x: LogLogistic(shape=x.beta, scale=x.alpha),
    "Lognormal_Distribution": lambda x: LogNormal(mu=x.mu, sigma=x.sigma),
    "Weibull_Distribution": lambda x: Weibull(shape=x.beta, scale=x.alpha),
}
_LIFELINES: Families = {
    "ExponentialFitter": lambda p: Exponential(rate=1 / p["lambda_"]),
    "LogLogisticFitter": lambda p: LogLogistic(shape=p["beta_"], scale=p["alpha_"]),
    "LogNormalFitter": lambda p: LogNormal(mu=p["mu_"], sigma=p["sigma_"]),
    "WeibullFitter": lambda p: Weibull(shape=p["rho_"], scale=p["lambda_"]),
}
_RELIFE: Families = {
    "Exponential": lambda rate: Exponential(rate=rate),
    "Gamma": lambda shape, rate: Gamma(shape=shape, scale=1 / rate),
    "Gompertz": gompertz,
    "LogLogistic": lambda shape, rate: LogLogistic(shape=shape, scale=1 / rate),
    "Weibull": lambda shape, rate: Weibull(shape=shape, scale=1 / rate),
}


def read_surpyval(x: Any, kind: str) -> Copy:
    if _descends_from(x, "ParametricFitter"):
        raise Refusal(x.name, NOT_FITTED)
    if kind not in ("Parametric", "MixtureModel"):
        raise not_a_distribution(kind)
    name = {"Galton": "LogNormal"}.get(x.dist.name, x.dist.name)
    make = family(_SURPYVAL, name)
    if getattr(x, "params", None) is None:
        raise Refusal(kind, NOT_FITTED)
    if kind == "MixtureModel":
        return Copy(Mixture([make(*params) for params in x.params], x.w), x.sf)
    if getattr(x, "hr", 1) != 1:
        raise Refusal(name, "has a hazard ratio applied, which cannot be carried over")
    ever = x.lfp_p if hasattr(x, "lfp_p") else x.p  # its name in older versions
    return Copy(between_shares(name, shifted(name, make(*x.params), x.gamma), x.f0, ever), x.sf)


def read_reliability(x: Any, kind: str) -> Copy:
    if kind.startswith("Fit_"):
        x = getattr(x, "best_distribution", None) or getattr(x, "distribution", None)
        if not hasattr(x, "SF"):
            raise not_a_distribution(kind)
        kind = type(x).__name__
    return Copy(_from_reliability(x, kind), lambda t: x.SF(xvals=t, show_plot=False))


def _from_reliability(x: Any, kind: str) -> Lifetime:
    def part(x: Any) -> Lifetime:
        return _from_reliability(x, type(x).__name__)

    if kind == "Mixture_Model":
        return Mixture([part(each) for each in x.distributions], x.proportions)
    if kind == "Competing_Risks_Model":
        # By its public name, since the systems are built on this layer.
        return Series([part(each) for each in x.distributions])
    if kind == "DSZI_Model":
        return between_shares(kind, part(x._DSZI_Model__base_distribution), x.ZI, x.DS)
    if not kind.endswith("_Distribution"):
        raise not_a_distribution(kind)
    return shifted(kind, family(_RELIABILITY, kind)(x), x.gamma)


def read_lifelines(x: Any, kind: str) -> Copy:
    if not _descends_from(x, "ParametricUnivariateFitter"):
        raise not_a_distribution(kind)
    with_cure = kind == "MixtureCureFitter"
    make = family(_LIFELINES, type(x._base_fitter).__name__ if with_cure else kind)
    if not hasattr(x, "params_"):
        raise Refusal(kind, NOT_FITTED)
    life = between_shares(kind, make(x.params_), 0, 1 - x.cured_fraction_ if with_cure else 1)
    return Copy(life, x.survival_function_at_times)


def read_relife(x: Any, kind: str) -> Copy:
    if not _descends_from(x, "LifetimeDistribution"):
        raise not_a_distribution(kind)
    make = family(_RELIFE, kind)
    params = np.asarray(x.get_params() if hasattr(x, "get_params") else x.params, float)
    if np.isnan(params).any():
        raise Refusal(kind, NOT_FITTED)
    return Copy(make(*params), x.sf)


def _descends_from(x: Any, name: str) -> bool:
    return any(base.__name__ == name for base in type(x).__mro__)
