"""The time that a Markov chain takes to be absorbed."""

from functools import partial
from typing import Any, ClassVar

import numpy as np
from jax import Array

from jaxrel.arrays import jnp, lax
from jaxrel.lifetimes.base import Phases
from jaxrel.lifetimes.distributions.base import Family
from jaxrel.numerics.chains.absorption import reward_until_absorbed, transient
from jaxrel.numerics.estimate import Estimate, Snapshot, cumulative_hazard_of, rounded
from jaxrel.numerics.loops import when
from jaxrel.numerics.precision import epsilon, tiny
from jaxrel.solver.arguments.checks import (
    FINITE,
    PROBABILITY,
    ArgumentError,
    Domain,
    Numbers,
    as_vector,
    is_traced,
    require,
    require_total_of_one,
    totals_one,
)
from jaxrel.solver.model import Effort


class PhaseType(Family):
    """R(t) = initial · exp(generator t) · 1.

    Args:
        initial: the chance of starting in each phase; they add up to 1.
        generator: `generator[i][j]` is the rate from phase i to phase j, and the diagonal holds
            minus each phase's total rate. What a row lacks of summing to 0 is its failure rate.

    Example:
        >>> import jaxrel as jr
        >>> two_stages = jr.PhaseType(initial=[1, 0], generator=[[-2, 2], [0, -4]])
        >>> print(two_stages.mean())
        0.75
    """

    initial: Array
    generator: Array
    domains: ClassVar[dict[str, Domain]] = {"initial": PROBABILITY, "generator": FINITE}
    event_dims: ClassVar[dict[str, int]] = {"initial": 1, "generator": 2}

    def __init__(self, *, initial: Numbers, generator: Numbers) -> None:
        self._set(initial=as_vector("initial", initial), generator=generator)
        if not self.initial.ndim:
            problem = "initial is one number, but must be a list with a chance for each phase."
            raise ArgumentError("initial", problem)
        needed = self.initial.shape[-1:] * 2
        if self.generator.shape[-2:] != needed:
            shape = self.generator.shape
            problem = f"generator has shape {shape}, but must be {needed} to match initial."
            raise ArgumentError("generator", problem)
        require_total_of_one("initial", self.initial)
        rates, exits = self._rates_and_exits()
        require("generator", rates, rates >= 0, "0 or more, as it is off the diagonal")
        require("generator", -exits, exits >= 0, "0 or less", "the sum of row generator")
        way_out = "below 0 there or in a phase that it leads to, or the life may never end"
        require(
            "generator", 0 * exits, _can_exit(rates, exits), way_out, "the sum of row generator"
        )

    def _phases(self) -> Phases:
        (rates, exits), each = self._rates_and_exits(), range(self.initial.shape[-1])
        moves = [[rates[..., i, j] for j in each] for i in each]
        return Phases([exits[..., i] for i in each], [self.initial[..., i] for i in each], moves)

    def _rates_and_exits(self) -> tuple[Any, Any]:
        xp = jnp if is_traced(self.generator) else np
        exits = -self.generator.sum(axis=-1)
        # A row meant to sum to 0 may miss by a rounding, which must not become a way to fail.
        noise = xp.where(abs(exits) <= 2 * epsilon() * abs(self.generator).sum(axis=-1), exits, 0)
        exits = exits - (lax.stop_gradient(noise) if xp is jnp else noise)
        return self.generator * (1 - np.eye(self.generator.shape[-1])), exits

    def _consistent(self) -> Array:
        rates, exits = self._rates_and_exits()
        allowed = jnp.all(rates >= 0) & jnp.all(exits >= 0) & jnp.all(_can_exit(rates, exits))
        return allowed & totals_one(self.initial)

    def _start(self) -> Array:
        return self.initial / jnp.sum(self.initial)

    def _solved(self, t: Array) -> tuple[Array, Array, Array]:
        """Log reliability, unreliability and hazard."""
        rates, exits = self._rates_and_exits()
        reached, fastest = _can_exit(rates.T, self.initial), jnp.max(exits + jnp.sum(rates, axis=1))

        def with_exits(exits: Array, t: Array) -> Array:
            chain = transient(rates, exits, t)
            phases = jnp.sum(self._start()[:, None] * chain.moves, axis=0)
            alive, failed = jnp.sum(phases), jnp.sum(self._start() * chain.absorbed)
            return jnp.stack([alive, chain.log_scale, failed, jnp.sum(phases * exits) / alive])

        def at(t: Array) -> tuple[Array, Array, Array]:
            found = with_exits(exits, t)
            # Phases that cannot be reached count for the derivative in a rate of 0, but in the end
            # they push the others into underflow.
            swamped = ~(found[0] > tiny() ** 0.5) & ~jnp.all(reached)
            alone = partial(with_exits, jnp.where(reached, exits, fastest), t)
            alive, log_scale, failed, hazard = when(swamped, alone, found)
            return log_scale + jnp.log(alive), failed, hazard

        return jnp.vectorize(at)(t)

    def cumulative_hazard_formula(self, t: Array) -> Array:
        return self._hazard_and_integral(t)[1]

    def hazard_formula(self, t: Array) -> Array:
        return self._hazard_and_integral(t)[0]

    def _hazard_and_integral(self, t: Array) -> tuple[Array, Array]:
        log_alive, failed, hazard = self._solved(t)
        return hazard, jnp.where(failed < 0.5, cumulative_hazard_of(1 - failed, failed), -log_alive)

    def _snapshot(self, t: Array, effort: Effort) -> Snapshot:
        return Snapshot.exact(*self._curves(t), t * len(self.initial))

    def _mean_from_each_phase(self) -> Array:
        return reward_until_absorbed(*self._rates_and_exits(), jnp.ones_like(self.initial))

    def _mean(self, effort: Effort) -> Estimate:
        return rounded(jnp.sum(self._start() * self._mean_from_each_phase()), 2000)

    def _variance(self, effort: Effort) -> Estimate:
        halves = reward_until_absorbed(*self._rates_and_exits(), self._mean_from_each_phase())
        square = rounded(2 * jnp.sum(self._start() * halves), 2000)
        return Estimate(square.value - self._mean(effort).value ** 2, square.error)

    def typical_life(self) -> Array:
        return self._mean(Effort()).value

    def _final_hazard(self) -> Array:
        # The hazard nears its limit like 1 / t at worst. Too late a time would underflow.
        reach = min(1 / epsilon(), tiny() ** (-0.9 / len(self.initial)))
        late = lax.stop_gradient(self._typical()) * reach
        hazard, later = self._solved(jnp.stack([late / 2, late]))[2]
        return 2 * later - hazard


def _can_exit(rates: Any, exits: Any) -> Any:
    """Which phases have a path to one whose entry in `exits` is positive."""
    links, found = (rates > 0) * 1.0, exits > 0
    for _ in range(max(rates.shape[-1] - 1, 0).bit_length()):
        found = found | ((links * found[..., None, :]).sum(axis=-1) > 0)
        links = ((links + links @ links) > 0) * 1.0
    return found
