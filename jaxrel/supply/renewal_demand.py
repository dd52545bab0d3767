"""Demand from installed units of any life, each renewed when it fails, in the steady state.

With F_k the distribution of k lives and μ their mean, one position has more than k demands in a
time L from a random moment with the chance (I_k - I_(k+1)) / μ, where I_k is the integral of F_k
up to L (Cox, 1962). Looking back from one of its own demands, the chance is F_(k+1)(L).
"""

from typing import Any

import numpy as np
from jax import Array

from jaxrel.arrays import jnp
from jaxrel.lifetimes.base import Lifetime
from jaxrel.lifetimes.convolution import added_up, copies_of
from jaxrel.lifetimes.distributions.uniform import _Ramp
from jaxrel.lifetimes.expansion import Expansion
from jaxrel.numerics.estimate import Estimate, Snapshot, better, first_instant, select
from jaxrel.numerics.loops import running_sum
from jaxrel.numerics.transforms.convolution import Chernoff, convolve, successive_sums
from jaxrel.numerics.transforms.grid import grid_at
from jaxrel.numerics.transforms.inversion import Inverter, Rules, inverter_at_span
from jaxrel.numerics.transforms.measures import Contour, Ramp, reciprocal
from jaxrel.numerics.transforms.pairs import ComplexPair
from jaxrel.solver.model import Effort
from jaxrel.supply.counts import Count, Tails
from jaxrel.supply.measures import Measures

_RENEWALS = (16, 48, 128, 256, 512)  # followed in one position, at each level of effort
_MOST_PARTS = 200  # of a life with corners and its sums


def renewal_measures(
    life: Lifetime,
    installed: Array,
    lead_time: Array,
    spares: Array,
    quantity: Array | None,
    size: int,
    effort: Effort,
) -> Measures:
    """The measures, with errors from a second solution, in which each chance is raised by its own
    error.
    """
    most, effort = _RENEWALS[effort.level], effort._replace(upper_tail=False)
    span = lead_time + jnp.where(lead_time > 0, 0.0, first_instant(life._typical()))
    mean, (integrals, sums) = life._mean(effort), _integrals(life, most, span, effort)
    if effort.lower_tail or life._corners().size:
        direct = copies_of(life, most, span, effort, jnp.zeros(most - 1, bool))
        sums = Estimate(direct.unreliability, direct.error)

    def solved(doubt: Array) -> Measures:
        excess = jnp.append(1.0, integrals.value + doubt * integrals.error)
        excess *= span / (mean.value - doubt * mean.error)
        stationary = _count(-jnp.diff(excess), size)
        own = _count(sums.value + doubt * sums.error, size)
        others = stationary.repeated(installed - 1)
        return Measures.of(others.plus(stationary), others.plus(own), spares, quantity)

    found, raised = Measures.with_and_without(solved)
    # The mean number of demands that come after the last one followed.
    late = installed * span / mean.value * (integrals.value[-1] + integrals.error[-1])
    last = jnp.abs(sums.value[-1])
    unseen = 4 * (most if quantity is None else most + quantity) * late + last
    return found.with_errors(installed + spares + most, raised, unseen, late + last)


def _count(beyond: Array, size: int) -> Count:
    """The distribution from P(N > k), for a count that ends with those chances."""
    beyond = jnp.pad(beyond, (0, max(size - len(beyond), 0)))
    exactly = jnp.append(1.0, beyond[: size - 1]) - beyond[:size]
    excess, tail = running_sum(beyond[::-1]), beyond[size - 1 :]
    rest = Tails(tail[0], jnp.sum(tail), jnp.sum(tail * np.arange(1, len(tail) + 1)))
    return Count(exactly, rest, 2 * jnp.sum(excess) - excess[-1] * (1 + excess[-1]))


class _Integrating(Inverter):
    """Gives the integral from 0 of the function whose transform it is handed."""

    def of_rules(
        self, rules: Rules, tilt: Any, log_scale: Array, log_bound: Array, factors: Array
    ) -> tuple[Estimate, Estimate]:
        over_s = ComplexPair.of(reciprocal(Contour(self.grid, tilt).s))
        integrated = rules[0].times(over_s), rules[1].times(over_s)
        log_bound += np.log(1 + self.grid.period)
        return inverter_at_span(self.grid).of_rules(integrated, tilt, log_scale, log_bound, factors)


def _integrals(life: Lifetime, most: int, span: Array, effort: Effort) -> tuple[Estimate, Estimate]:
    """I_1 to I_most over the span; and their slopes, which are the F_k without small tails."""
    grid = grid_at(effort.level)
    measure, inverter = life._measure(span, grid, effort), _Integrating(grid, np.ones(1))
    if effort.lower_tail:
        first = convolve([measure, Ramp(jnp.ones(()))], None, grid, lower_tail_only=True)
        first = Snapshot(*(x[None] for x in first))
    else:
        contour, zero = Contour(grid, jnp.zeros(())), jnp.zeros(())
        spectrum = measure.transform(contour).density * reciprocal(contour.s)
        bound = Chernoff.of(measure, grid, tilted=False).density[0]
        own, _ = inverter(jnp.broadcast_to(spectrum, (2, grid.size)), zero, zero, bound, zero)
        now = life._snapshot(span, effort)
        first = Snapshot(1 - own.value, *own, now.unreliability[None], now.error[None])
    sums = successive_sums(measure, first, most, inverter, effort.lower_tail, None)
    found, slopes = (Estimate(sums[i][:, 0], sums[i + 1][:, 0]) for i in (1, 3))

    split = life._expansion(split=True)
    if split.shifts is not None and (last := split.most_repeats(min(most, 48), _MOST_PARTS)):
        # Waits add exactly if each part is inverted apart. Adding a ramp integrates it.
        parts, owner = split.repeats(1, last)
        ramp = Expansion.smooth(_Ramp(span))._replace(signed=True)
        apart = added_up(parts.then(ramp), owner, span, effort)
        value = jnp.pad(apart.unreliability, (0, most - last))
        error = jnp.pad(apart.error, (0, most - last), constant_values=np.inf)
        found = better(found, Estimate(value, error))
    too_long = np.arange(1, most + 1) * life._support()[0] >= span
    return select(too_long, Estimate(jnp.zeros(()), jnp.zeros(())), found), slopes
