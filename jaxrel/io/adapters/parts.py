"""What the adapters share: location offsets, zero inflation and cure fractions."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.lifetimes.base import Lifetime
from jaxrel.lifetimes.distributions.cumulative_hazard import CumulativeHazard
from jaxrel.lifetimes.distributions.mixture import Mixture
from jaxrel.lifetimes.distributions.shifted import Deterministic, Shifted
from jaxrel.numerics.estimate import cumulative_hazard_of
from jaxrel.solver.functions.branches import SMOOTH_SCOPE

T = TypeVar("T")

NOT_FITTED = "has not been fitted, so it has no parameters"
BELOW_ZERO = "allows times below 0, which no lifetime does"
_WHOLE_LINE = {"norm", "normal", "standardnormal", "gauss", "logistic", "gumbel", "gumbellev"}


class Copy(NamedTuple):
    """A converted life, with the original model's own functions to test it against."""

    life: Lifetime
    survival: Callable[[np.ndarray], Any]
    quantile: Callable[[np.ndarray], Any] | None = None


class Refusal(Exception):
    """Why a model cannot be converted. It reads as "<the package>'s <name> <reason>"."""

    def __init__(self, name: str, reason: str) -> None:
        self.name, self.reason = name, reason


def family(known: Mapping[str, T], name: str) -> T:
    """The entry for a package's distribution."""
    if name in known:
        return known[name]
    if name.lower().removesuffix("_distribution") in _WHOLE_LINE:
        hint = ". jaxrel.TruncatedNormal is a normal law cut off at 0" * ("norm" in name.lower())
        raise Refusal(name, BELOW_ZERO + hint)
    raise Refusal(
        name,
        f"has no exact counterpart in jaxrel. These have: {', '.join(known)}. For another "
        f"formula, use jaxrel.CumulativeHazard",
    )


def not_a_distribution(kind: str) -> Refusal:
    return Refusal(
        kind,
        "is not one parametric distribution. Non-parametric estimates and regression models "
        "cannot be carried over: fit a distribution, such as a Weibull",
    )


def shifted(name: str, life: Lifetime, offset: Any) -> Lifetime:
    if np.any(offset < 0):
        raise Refusal(name, f"starts at {np.min(offset):.6g}, so it {BELOW_ZERO}")
    return Shifted(life, offset) if np.any(offset != 0) else life


def gompertz(shape: Any, rate: Any) -> Lifetime:
    return CumulativeHazard(_gompertz, {"shape": shape, "rate": rate})


def _gompertz(t: Array, shape: Array, rate: Array) -> Array:
    return shape * jnp.expm1(rate * t)


def between_shares(name: str, life: Lifetime, at_once: float, ever: float) -> Lifetime:
    """The life whose unreliability is at_once + (ever - at_once) * F(t)."""
    if ever != 1:
        life = _limited(name, life, (ever - at_once) / (1 - at_once))
    return Mixture([Deterministic(value=0), life], [at_once, 1 - at_once]) if at_once else life


def _limited(name: str, life: Lifetime, share: float) -> Lifetime:
    if isinstance(life, Shifted):
        return Shifted(_limited(name, life.life, share), life.shift)
    if life._formulas() is None:
        raise Refusal(name, "cannot be carried over with a share of units that never fail")
    leaves, structure = jax.tree.flatten(life)
    return CumulativeHazard(_limited_hazard(structure), (share, *leaves))


def _limited_hazard(structure: Any) -> Callable[..., Array]:
    def limited_population(t: Array, share: Array, *leaves: Array) -> Array:
        with jax.named_scope(SMOOTH_SCOPE):
            reliability, unreliability, _ = jax.tree.unflatten(structure, leaves)._curves(t)
            return cumulative_hazard_of((1 - share) + share * reliability, share * unreliability)

    return limited_population
