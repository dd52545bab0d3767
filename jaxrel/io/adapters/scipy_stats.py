"""Convert SciPy's frozen distributions, and its newer random variables."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxrel.io.adapters.parts import BELOW_ZERO, Copy, Refusal, family, gompertz, shifted
from jaxrel.lifetimes.base import Lifetime
from jaxrel.lifetimes.distributions.burr import BurrXII, LogLogistic, Pareto
from jaxrel.lifetimes.distributions.gamma import Exponential, Gamma
from jaxrel.lifetimes.distributions.mixture import Mixture
from jaxrel.lifetimes.distributions.normal import LogNormal, TruncatedNormal
from jaxrel.lifetimes.distributions.uniform import Uniform
from jaxrel.lifetimes.distributions.weibull import Rayleigh, Weibull
from jaxrel.solver.arguments.checks import POSITIVE, checked

_NO_MASS_BEYOND = 40  # standard deviations: the normal tail underflows


def _generalised_pareto(c: Any, scale: Any) -> Lifetime:
    if np.all(c == 0):
        return Exponential(rate=np.ones_like(c) / scale)
    if np.any(c <= 0):
        raise Refusal("genpareto", "is carried over only if c is above 0, or 0 throughout")
    return BurrXII(c=1, k=1 / c, scale=scale / c)


def _truncated_normal(a: Any, b: Any, scale: Any) -> Lifetime:
    if np.any(b < np.maximum(a, 0) + _NO_MASS_BEYOND):
        raise Refusal("truncnorm", "is carried over only without an upper limit: b must be inf")
    return TruncatedNormal(mu=-a * scale + np.zeros_like(b), sigma=scale)


# Each gives the life that is left once the start of the support is taken off.
_FAMILIES: dict[str, Callable[..., Lifetime]] = {
    "burr12": lambda c, d, scale: BurrXII(c=c, k=d, scale=scale),
    "chi2": lambda df, scale: Gamma(shape=df / 2, scale=2 * scale),
    "erlang": lambda a, scale: Gamma(shape=a, scale=scale),
    "expon": lambda scale: Exponential(rate=1 / scale),
    "fisk": lambda c, scale: LogLogistic(shape=c, scale=scale),
    "gamma": lambda a, scale: Gamma(shape=a, scale=scale),
    "genpareto": _generalised_pareto,
    "gibrat": lambda scale: LogNormal(mu=np.log(scale), sigma=1),
    "gompertz": lambda c, scale: gompertz(checked("c", c, POSITIVE), 1 / scale),
    "halfnorm": lambda scale: TruncatedNormal(mu=0, sigma=scale),
    "lognorm": lambda s, scale: LogNormal(mu=np.log(scale), sigma=s),
    "lomax": lambda c, scale: BurrXII(c=1, k=c, scale=scale),
    "pareto": lambda b, scale: BurrXII(c=1, k=b, scale=scale),
    "rayleigh": lambda scale: Rayleigh(sigma=scale),
    "truncnorm": _truncated_normal,
    "uniform": lambda scale: Uniform(low=0, high=scale),
    "weibull_min": lambda c, scale: Weibull(shape=c, scale=scale),
}


def read(x: Any, kind: str) -> Copy:
    if hasattr(x, "icdf"):
        return Copy(_from_variable(x), x.ccdf, x.icdf)
    if hasattr(x, "dist") and hasattr(x, "kwds"):
        names = [*(x.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
        life = _from_family(x.dist.name, **dict(zip(names, x.args, strict=False)), **x.kwds)
        return Copy(life, x.sf, x.ppf)
    if hasattr(x, "freeze"):
        name = kind if kind.startswith("rv_") else x.name
        family(_FAMILIES, name)
        raise Refusal(name, f"is not frozen. Call it with its parameters: {name}(..., scale=...)")
    raise Refusal(kind, "is not a continuous distribution of one variable")


def _from_family(name: str, loc: Any = 0.0, scale: Any = 1.0, **shapes: Any) -> Lifetime:
    make = family(_FAMILIES, name)
    loc, scale = np.asarray(loc, float), checked("scale", np.asarray(scale, float), POSITIVE)
    shapes = {key: np.asarray(value, float) for key, value in shapes.items()}
    if name == "pareto" and not loc.ndim and loc == 0:
        return Pareto(shape=shapes["b"], scale=scale)
    if name == "uniform" and np.all(loc >= 0):
        return Uniform(low=loc, high=loc + scale)
    if name == "truncnorm" and np.any(np.isinf(shapes["a"])):
        raise Refusal(name, BELOW_ZERO)
    start = loc + scale * (shapes["a"] if name == "truncnorm" else name == "pareto")
    # A cut at 0 is written a = -loc / scale, which need not multiply out to exactly 0.
    start = np.where(np.abs(start) < 4 * np.finfo(float).eps * np.abs(loc), 0.0, start)
    if loc.ndim and not start.any():
        scale = np.broadcast_to(scale, start.shape)  # no shift is left to carry the batch's shape
    return shifted(name, make(**shapes, scale=scale), start)


def _from_variable(x: Any, loc: Any = 0.0, scale: Any = 1.0) -> Lifetime:
    """The life of loc + scale * x. SciPy has no public way to take a variable apart."""
    kind = type(x).__name__
    if kind == "Mixture":
        return Mixture([_from_variable(part) for part in x.components], x.weights)
    if kind == "ShiftedScaledDistribution" and np.all(x.scale > 0):
        return _from_variable(x._dist, loc + scale * x.loc, scale * x.scale)
    if kind == "Uniform":
        return _from_family("uniform", loc + scale * x.a, scale * (x.b - x.a))
    if type(getattr(x, "_dist", None)).__name__ in ("Normal", "StandardNormal"):
        mu, sigma = x._dist.mu, x._dist.sigma
        if kind == "TruncatedDistribution":
            a, b = ((end - mu) / sigma for end in x.support())
            return _from_family("truncnorm", loc + scale * mu, scale * sigma, a=a, b=b)
        if getattr(x, "_g", None) is np.exp:
            return _from_family("lognorm", loc, scale * np.exp(mu), s=sigma)
    # `make_distribution` borrows the methods of the distribution that it was given.
    original = getattr(getattr(x, "_pdf_formula", None), "__self__", None)
    if hasattr(original, "freeze"):
        name, names = original.name, original.shapes or ""  # type: ignore[union-attr]
        shapes = {key: getattr(x, key) for key in names.replace(",", " ").split()}
        return _from_family(name, loc, scale, **shapes)
    return family(_FAMILIES, kind if "Normal" in kind else " ".join(str(x).split()))()
