"""What can be said of a duplex system before its repair time or its failure rate is known."""

from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp, lax, vmap
from jaxrel.lifetimes.base import Lifetime, checked_life
from jaxrel.lifetimes.metrics import relative
from jaxrel.numerics.estimate import Estimate
from jaxrel.numerics.quadrature.moment_rules import (
    ImpossibleMoment,
    MomentRule,
    extreme_rules,
    traced_extreme_rules,
)
from jaxrel.numerics.roots import find_unit_crossing
from jaxrel.solver.arguments.checks import (
    NON_NEGATIVE,
    POSITIVE,
    TIME,
    ArgumentError,
    Domain,
    Numbers,
    as_vector,
    checked,
    is_traced,
)
from jaxrel.solver.evaluation import as_jax, plain_call
from jaxrel.solver.model import Effort, Metric, Model
from jaxrel.systems.duplex.repairable_duplex import STANDBY_FACTOR, RepairableDuplex

_MAX_MOMENTS = 40


class Bounds(NamedTuple):
    """The least and the greatest mean life of a duplex system."""

    lower: Array
    upper: Array

    def approximate_reliability(self, t: Numbers) -> tuple[Array, Array]:
        """exp(-t / bound) for each bound. These are no bounds on R(t) unless repairs are short."""
        times = checked("t", t, TIME)
        lower, upper = (jnp.expand_dims(x, range(-times.ndim, 0)) for x in self)
        return jnp.exp(-times / lower), jnp.where(upper < jnp.inf, jnp.exp(-times / upper), 1.0)


def duplex_mean_bounds(
    failure_rate: Numbers, standby_factor: Numbers, moments: Numbers = ()
) -> Bounds:
    """Sharp bounds on a `RepairableDuplex`'s mean life, from moments of the repair time alone.

    Args:
        moments: the raw moments E[X], E[X²], ... along a last axis; any number of them, or none.

    Raises:
        ValueError: if no distribution has these moments.

    Example:
        >>> import jaxrel as jr
        >>> lower, upper = jr.duplex_mean_bounds(0.01, standby_factor=0.5, moments=[8, 128])
        >>> print(f"{lower:.2f} {upper:.2f}")
        967.11 1001.78
    """
    known = _Known(failure_rate, standby_factor, moments)
    xp = jnp if is_traced(known) else np
    rate, factor, moments = map(xp.asarray, jax.tree.leaves(known))
    valid = POSITIVE.contains(rate) & STANDBY_FACTOR.contains(factor)

    def mean(chance: Any) -> Array:
        with np.errstate(divide="ignore"):
            value = xp.where(valid, (1 + 1 / ((1 + factor) * chance)) / rate, np.nan)
        return as_jax(xp.broadcast_to(value, known.batch_shape))

    if not moments.shape[-1]:
        return Bounds(mean(1.0), mean(0.0))
    # The chance that the working unit fails during a repair is concave in the repair time.
    most, least = (
        xp.sum(weights * -xp.expm1(-rate[..., None] * nodes), axis=-1)
        for nodes, weights in _rules(known.moments)
    )
    return Bounds(mean(most), mean(least))


def duplex_failure_rate(mean: Numbers, standby_factor: Numbers, repair: Lifetime) -> Array:
    """The units' failure rate at which a `RepairableDuplex` has the mean life `mean`.

    Example:
        >>> import jaxrel as jr
        >>> rate = jr.duplex_failure_rate(1e6, standby_factor=0, repair=jr.Exponential(rate=1 / 8))
        >>> print(f"{rate:.6e}")
        3.545548e-04
    """
    return plain_call(_Required(mean, standby_factor, repair), "failure_rate")


class _Known(Model):
    failure_rate: Array
    standby_factor: Array
    moments: Array
    domains: ClassVar[dict[str, Domain]] = {**RepairableDuplex.domains, "moments": NON_NEGATIVE}
    event_dims: ClassVar[dict[str, int]] = {"moments": 1}

    def __init__(self, failure_rate: Numbers, standby_factor: Numbers, moments: Numbers) -> None:
        if isinstance(moments, list | tuple):
            # High moments typed as whole numbers may be too large for an integer array.
            moments = [float(m) if type(m) is int else m for m in moments]
        moments = as_vector("moments", moments)
        self._set(failure_rate=failure_rate, standby_factor=standby_factor, moments=moments)
        if not self.moments.ndim or self.moments.shape[-1] > _MAX_MOMENTS:
            allowed = f"a list of up to {_MAX_MOMENTS}, such as [mean, mean_square]"
            problem = f"moments has shape {self.moments.shape}, but must be {allowed}."
            raise ArgumentError("moments", problem)


def _rules(moments: Any) -> tuple[MomentRule, MomentRule]:
    batch, rows = moments.shape[:-1], moments.reshape(-1, moments.shape[-1])
    if is_traced(moments):
        rules = vmap(traced_extreme_rules)(rows)
    else:
        found = [_checked_rules(moments, index) for index in np.ndindex(batch)]
        rules = jax.tree.map(lambda *each: np.stack(each), *found)
    return jax.tree.map(lambda x: x.reshape(*batch, -1), rules)


def _checked_rules(moments: np.ndarray, index: tuple[int, ...]) -> tuple[MomentRule, MomentRule]:
    try:
        return extreme_rules(moments[index].tolist())
    except ImpossibleMoment as error:
        entry = (*index, error.order - 1)
        problem = (
            f"moments[{', '.join(map(str, entry))}] is {moments[entry]:.12g}, but no distribution "
            f"has it: after the moments before it, E[X^{error.order}] must be {error.relation} "
            f"{error.limit:.12g}. Give raw moments, not central ones such as the variance."
        )
        raise ArgumentError("moments", problem) from None


class _Required(Model):
    mean: Array
    standby_factor: Array
    repair: Lifetime
    domains: ClassVar[dict[str, Domain]] = {"mean": POSITIVE, "standby_factor": STANDBY_FACTOR}
    metrics: ClassVar[dict[str, Metric]] = {
        "failure_rate": Metric(None, None, lambda self, _, e: self._rate(e), relative(1e-8))
    }

    def __init__(self, mean: Numbers, standby_factor: Numbers, repair: Lifetime) -> None:
        self._set(mean=mean, standby_factor=standby_factor)
        self.repair = checked_life("repair", repair)

    def _rate(self, effort: Effort) -> Estimate:
        def share_of_required(rate: Array) -> Estimate:
            mean = RepairableDuplex(rate, self.standby_factor, self.repair)._mean(effort)
            return Estimate(mean.value / self.mean, mean.error / self.mean)

        return find_unit_crossing(share_of_required, lax.stop_gradient(2 / self.mean))
