"""Limits and moments of a large chain, from the cycles between its returns to one state.

A reliable system comes back to its first state very many times before it fails. One such cycle is
a well-conditioned linear system where the whole life is not (Heidelberger, Muppala and Trivedi,
1996), and every later step only adds, multiplies and divides.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jax import Array

from jaxrel.arrays import jnp, ops
from jaxrel.numerics.chains.occupancy import Solver, Subchain
from jaxrel.numerics.estimate import Estimate, rounded
from jaxrel.numerics.precision import tiny
from jaxrel.systems.markov.engines.topology import Pattern


class Cycles(NamedTuple):
    """Each result has an entry for every state, unless it says otherwise."""

    pattern: Pattern
    sources: Array
    targets: Array
    rates: Array
    reverse: bool

    def passing(self, start: Array) -> Estimate:
        """The mean time in each transient state."""
        return self._solver(self.pattern.passing)(start)

    def limit(self, start: Array) -> Estimate:
        classes, size = self.pattern.classes, len(start)
        is_root = jnp.zeros(size).at[self.pattern.roots].set(1.0)
        cycle = self._solver(self.pattern.between_roots)(self._inflow(is_root))
        cycle = cycle._replace(value=cycle.value + is_root)

        arrivals = rounded(start)
        if self.pattern.passing.size:
            arrivals = _sum(arrivals, _mapped(self._inflow, self.passing(start)))

        def of_class(x: Array) -> Array:
            if self.pattern.class_count == 1:
                return jnp.sum(x, where=classes >= 0)
            return ops.segment_sum(x, classes, self.pattern.class_count)[classes.clip(0)]

        return _product(cycle, _ratio(_mapped(of_class, arrivals), _mapped(of_class, cycle)))

    def until_failure(self) -> Solver:
        """From a start, the mean time in each state that can still fail, before a failure."""
        hub, mortal = self.pattern.hub, self.pattern.mortal
        solve = self._solver(self.pattern.between_hubs)
        is_hub = jnp.zeros(len(mortal)).at[hub].set(1.0)
        cycle = solve(self._inflow(is_hub))
        cycle = cycle._replace(value=cycle.value + is_hub)
        ending, to_hub = _dot(cycle, self.rates_into(~mortal)), self.rates_into(is_hub)

        def times(start: Array) -> Estimate:
            before = solve(start)
            reaches = _sum(rounded(start[hub]), _dot(before, to_hub))
            return _sum(before, _product(cycle, _ratio(reaches, ending)))

        return times

    def moments(self, start: Array) -> Estimate:
        """The mean time to a failure that is sure, and its mean square."""
        times = self.until_failure()
        first = times(start)
        mean, half = (_mapped(jnp.sum, x) for x in (first, times(first.value)))
        error = half.error + half.value * mean.error / jnp.maximum(mean.value, tiny())
        return Estimate(jnp.stack([mean.value, 2 * half.value]), jnp.stack([mean.error, 2 * error]))

    def rates_into(self, marked: Array | np.ndarray) -> Array:
        flows = self.rates * jnp.asarray(marked)[self.targets]
        return ops.segment_sum(flows, self.sources, len(marked))

    def _inflow(self, times: Array) -> Array:
        return ops.segment_sum(self.rates * times[self.sources], self.targets, len(times))

    def _solver(self, part: Subchain) -> Solver:
        solve = part.solver(*part.split(self.rates), self.reverse)
        return lambda start: _mapped(
            jnp.zeros_like(start).at[part.members].set, solve(start[part.members])
        )


def _mapped(function: Callable[[Array], Array], x: Estimate) -> Estimate:
    """An estimate's image under a linear function with no negative coefficient."""
    return Estimate(function(x.value), function(x.error))


def _dot(x: Estimate, weights: Array) -> Estimate:
    return _mapped(lambda each: jnp.sum(each * weights), x)


def _sum(a: Estimate, b: Estimate) -> Estimate:
    return Estimate(a.value + b.value, a.error + b.error)


def _product(a: Estimate, b: Estimate) -> Estimate:
    error = a.error * (jnp.abs(b.value) + b.error) + jnp.abs(a.value) * b.error
    return Estimate(a.value * b.value, error)


def _ratio(a: Estimate, b: Estimate) -> Estimate:
    value = a.value / b.value
    error = (a.error + jnp.abs(value) * b.error) / (b.value - b.error)
    return Estimate(value, jnp.where((b.error < b.value) & (b.value < jnp.inf), error, jnp.inf))
