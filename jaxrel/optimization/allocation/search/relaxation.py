"""Continuous relaxation of an allocation: fractional spares, so that gradients can be followed."""

from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.numerics.precision import real_dtype, tiny
from jaxrel.optimization.allocation.requirements import Requirements
from jaxrel.optimization.allocation.risk.catalogue import Catalogue
from jaxrel.optimization.allocation.risk.objectives import Objective
from jaxrel.optimization.continuous.descent import descend
from jaxrel.solver.compilation.program import Program

_MAX_STEPS = 600  # rounding undoes more than further steps could gain


class Terms(NamedTuple):
    """The requirements as arrays, so that one compiled descent serves them all."""

    limits: Any
    most_loss: Any
    spend: Any
    """1 for the resource to minimise, if there is one."""

    @staticmethod
    def of(requirements: Requirements) -> "Terms":
        spend = (np.arange(len(requirements.resources)) == requirements.main_column) & (
            requirements.target is not None
        )
        return Terms(
            *(
                np.asarray(x, real_dtype())
                for x in (requirements.limits, requirements.most_loss, spend)
            )
        )


def relaxed_values(objective: Objective, catalogue: Catalogue, terms: Terms, place: Array) -> Array:
    """The objective, each resource's excess and the target's, at shares of each part's span."""
    between = jax.vmap(_between)
    counts = place * catalogue.spans
    # Each spare cuts the risk by about a factor, so its log is the smooth thing.
    logs = between(jnp.log(jnp.maximum(catalogue.hazards, tiny() ** 0.25)), counts, catalogue.spans)
    log_loss = jnp.log(jnp.maximum(objective.loss(jnp.exp(logs)), tiny()))
    used = between(catalogue.uses, counts, catalogue.spans).sum(axis=0)
    has_target = terms.most_loss < jnp.inf
    goal = jnp.where(has_target, jnp.sum(terms.spend * used), log_loss)
    short = jnp.where(has_target, log_loss - jnp.log(terms.most_loss), -1.0)
    return jnp.hstack([goal, jnp.where(terms.limits < jnp.inf, used - terms.limits, -1.0), short])


def relaxed_counts(
    objective: Objective, catalogue: Catalogue, requirements: Requirements, starts: int
) -> np.ndarray:
    """The counts where descents from several kits end."""
    # Redundant paths compete for a budget, so most starts favour a few parts.
    size = len(catalogue.spans)
    shares = np.random.default_rng(0).dirichlet(np.full(size, 0.3), starts) * max(size / 8, 0.6)
    places = np.vstack([np.full(size, 0.25), np.minimum(shares[1:], 1)]).astype(real_dtype())
    # Tables are padded to a few lengths, so that a like problem compiles nothing.
    length = catalogue.hazards.shape[1]
    padding = (0, 0), (0, max(32, 1 << length.bit_length()) - length), (0, 0)
    hazards, uses = (np.pad(x, padding, mode="edge") for x in (catalogue.hazards, catalogue.uses))
    tables = Catalogue(hazards, np.zeros(0), uses, catalogue.spans)
    return (
        np.nan_to_num(_descents()(objective, tables, Terms.of(requirements), places))
        * catalogue.spans
    )


@cache
def _descents() -> Any:
    def one(objective: Objective, catalogue: Catalogue, terms: Terms, start: Array) -> Array:
        problem = partial(relaxed_values, objective, catalogue, terms)
        return descend(problem, start, 0 * start, 1 + 0 * start, _MAX_STEPS).point

    return Program(jax.vmap(one, (None, None, None, 0)))


def _between(table: Any, count: Array, span: Any) -> Array:
    """A Catmull-Rom spline through rows 0 to `span`, which runs on straight at both ends."""
    cell = jnp.clip(jnp.floor(count), 0, jnp.maximum(span - 1, 0)).astype(int)
    a, b, c, d = jnp.asarray(table)[jnp.clip(cell + np.arange(-1, 3), 0, span)]
    rise, x = c - b, count - cell
    start = jnp.where(cell > 0, (c - a) / 2, rise)
    end = jnp.where(cell + 2 <= span, (d - b) / 2, rise)
    return b + x * (rise + (1 - x) * ((1 - x) * (start - rise) + x * (rise - end)))
