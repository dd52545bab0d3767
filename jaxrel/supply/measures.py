"""The measures of a shelf, from the distribution of its pipeline."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
from jax import Array

from jaxrel.arrays import jnp, lax, vmap
from jaxrel.numerics.estimate import Estimate
from jaxrel.numerics.loops import running_sum
from jaxrel.numerics.precision import epsilon
from jaxrel.supply.counts import Count

Triple = tuple[Array, Array, Array]
_CHANCES = "unfilled", "fill_rate", "backorder_probability", "ready_rate"


class Measures(NamedTuple):
    """A shelf's measures.

    Each is an array over stock levels or, once it has its error, an `Estimate`.
    """

    backorders: Any
    backorder_variance: Any
    backorder_probability: Any
    ready_rate: Any
    unfilled: Any
    fill_rate: Any
    on_hand: Any
    pipeline: Any

    @staticmethod
    def of(away: Count, met: Count, spares: Array, quantity: Array | None = None) -> "Measures":
        """`away` is the pipeline at a random moment, and `met` is what a demand finds there.

        With an order `quantity`, the demands that wait for a lot to fill are missing from the
        shelf too. Their number is uniform, and independent (Hadley and Whitin, 1963).
        """
        if quantity is not None:
            missing = away.plus_uniform(quantity)
            found = Measures.of(
                missing, missing if met is away else met.plus_uniform(quantity), spares
            )
            return found._replace(pipeline=jnp.full_like(found.pipeline, away.tails().excess[0]))
        (beyond, excess, triangle), at_most = away.tails(), running_sum(away.exactly)
        on_hand = _delayed(running_sum(at_most), 0.0)
        # Backorders less stock on hand is the pipeline less a constant. Square the smaller.
        of_stock = 2 * running_sum(on_hand) - on_hand * (1 + on_hand)
        variance = jnp.where(
            excess < on_hand,
            2 * triangle - excess * (1 + excess),
            away.variance - of_stock - 2 * excess * on_hand,
        )
        filled = _delayed(running_sum(met.exactly), 0.0)
        every = Measures(
            excess,
            variance,
            *_both_tails(beyond, at_most),
            *_both_tails(_delayed(met.tails().beyond, 1.0), filled),
            on_hand,
            jnp.full_like(excess, excess[0]),
        )
        return jax.tree.map(lambda x: x[spares.astype(int)], every)

    @staticmethod
    def of_sum(first: Count, second: Count, spares: Array) -> "Measures":
        """For Poisson demand and a pipeline of two independent parts, with NaN as the variance.

        At one stock level this takes a single sum, where `Count.plus` takes one for each level.
        """
        left = spares - jnp.arange(len(first.exactly))
        alone, rest = Measures.of(first, first, spares), Measures.of(second, second, abs(left))
        chances, over = jnp.where(left < 0, 0.0, first.exactly), alone.backorder_probability
        within, mean = Measures(*(jnp.sum(chances * x) for x in rest)), rest.pipeline[0]
        return Measures(
            within.backorders + alone.backorders + over * mean,
            jnp.full_like(mean, jnp.nan),
            *_both_tails(within.backorder_probability + over, within.ready_rate),
            *_both_tails(within.unfilled + over, within.fill_rate),
            within.on_hand,
            alone.pipeline + mean,
        )

    @staticmethod
    def of_lost_demand(load: Array, size: int, spares: Array) -> "Measures":
        """The measures by the recursion for Erlang's loss formula.

        `load` is demand rate times turnaround.
        """

        def step(before: Triple, stock: Array) -> tuple[Triple, Triple]:
            lost, _, on_hand = before
            filled = stock / (stock + load * lost)
            return (load * lost / (stock + load * lost), filled, filled * (on_hand + 1)), before

        start = jnp.ones_like(load), jnp.zeros_like(load), jnp.zeros_like(load)
        every = lax.scan(step, start, jnp.arange(1, size + 1, dtype=load.dtype))[1]
        lost, filled, on_hand = (x[spares.astype(int)] for x in every)
        none = jnp.zeros_like(lost)
        return Measures(none, none, none, none + 1, lost, filled, on_hand, load * filled)

    @staticmethod
    def with_and_without(solved: Callable[[Array], "Measures"]) -> tuple["Measures", "Measures"]:
        """The measures for 0 and for 1 times the errors of the inputs.

        Together they compile once.
        """
        both = vmap(solved)(jnp.arange(2.0))
        return Measures(*(x[0] for x in both)), Measures(*(x[1] for x in both))

    def with_errors(
        self,
        terms: Array,
        other: "Measures | None" = None,
        unseen: Array | float = 0.0,
        unseen_chance: Array | None = None,
    ) -> "Measures":
        """Errors from rounding in that many terms, the gap to `other`, and an absolute part.

        For the probabilities, `unseen_chance` may give a smaller absolute part.
        """
        share = 4 * epsilon() * (16 + terms)

        def error(name: str, factor: float = 1.0) -> Array:
            value = getattr(self, name)
            gap = 0.0 if other is None else jnp.abs(getattr(other, name) - value)
            absolute = unseen_chance if name in _CHANCES and unseen_chance is not None else unseen
            return factor * share * jnp.abs(value) + gap + absolute

        errors = {name: error(name) for name in self._fields}
        errors["backorder_variance"] = error("backorder_variance", 8.0)
        for one, rest in (("unfilled", "fill_rate"), ("backorder_probability", "ready_rate")):
            errors[one] = errors[rest] = jnp.where(
                getattr(self, one) < 0.5, errors[one], errors[rest]
            )
        values = (jnp.where(x < 0, 0.0, x) for x in self)
        return Measures(*map(Estimate, values, errors.values()))


def _delayed(values: Array, first: float) -> Array:
    return jnp.concatenate([jnp.full(1, first), values[:-1]])


def _both_tails(upper: Array, lower: Array) -> tuple[Array, Array]:
    """The smaller keeps its digits, and the larger is its complement."""
    upper, lower = (jnp.where(x < 0, 0.0, x) for x in (upper, lower))
    small = upper < lower
    return jnp.where(small, upper, 1 - lower), jnp.where(small, 1 - upper, lower)
