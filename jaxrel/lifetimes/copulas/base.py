"""What a system needs of a copula: the chance that each of three lives ends in a span of time.

A system's two tails are both sums of such chances, so neither is ever found by subtraction.
"""

import abc
from typing import NamedTuple

import jax
from jax import Array
from jaxtyping import Float, Int

from jaxrel.arrays import jnp, lax
from jaxrel.numerics.estimate import Estimate
from jaxrel.numerics.precision import epsilon, tiny
from jaxrel.numerics.stable import log, log1p, quotient
from jaxrel.solver.model import Effort, Model

Members = Int[Array, "3"]
"""Which of the copula's three lives each span belongs to."""


class Span(NamedTuple):
    """The chances that a life ends before, inside and after a stretch of time.

    A box is three of them, stacked. Its last span never ends: `after` is 0.
    """

    before: Array
    inside: Array
    after: Array

    @staticmethod
    def box(*spans: "Span") -> "Span":
        return jax.tree.map(lambda *chances: jnp.stack(chances), *spans)

    def onward(self) -> Array:
        """The chance of reaching the span."""
        return self.inside + self.after

    def hazards(self) -> tuple[Array, Array]:
        """The cumulative hazard at the start, and its rise across the span."""
        start = jnp.where(self.before < 0.5, -jnp.log1p(-self.before), -log(self.onward()))
        return start, log1p(quotient(self.inside, self.after))


class Copula(Model):
    """Joins three survival functions: P(X1 > a, X2 > b, X3 > c) = C(S1(a), S2(b), S3(c))."""

    @abc.abstractmethod
    def _box(self, spans: Span, members: Members, effort: Effort) -> Estimate:
        """The chance of a box, none of whose numbers is 0, with its digits however small it is."""

    @abc.abstractmethod
    def _draw(self, key: Array) -> Float[Array, "3"]:
        """For each of three random lives, the chance of a shorter one."""

    @abc.abstractmethod
    def _sensitivity(self) -> Array:
        """The most by which a relative error in the lives' chances grows."""

    def _joint_decay(self, rates: Float[Array, "2"], side: Array, members: Members) -> Array:
        """How fast the chance falls that two lives both outlast t, given how fast each one's does.

        The rates are those of log R against t or against log t. The third life ends before some
        fixed time (`side` -1), after it (1) or at any time (0).
        """
        return jnp.sum(rates)

    def _pull(self) -> Array:
        """1 if two endless lives make the third endless too, -1 if they make it instant, else 0."""
        return jnp.zeros(())

    def _box_given(self, spans: Span, members: Members, effort: Effort) -> Estimate:
        """`_box` over the chance of its first span, which is very thin."""
        box = self._box(spans, members, effort)
        return jax.tree.map(lambda x: quotient(x, spans.inside[0]), box)

    def _chance(self, spans: Span, members: Members, effort: Effort) -> Estimate:
        """The chance of any box."""
        # This width balances the errors in an empty span's first and second derivatives.
        wide = _without_zeros(spans, epsilon() ** 0.6)
        share = jnp.prod(quotient(spans.inside, wide.inside))
        box = self._box(wide, members, effort)
        return Estimate(share * box.value, share * (box.error + 8 * tiny()))

    def _chance_given(self, spans: Span, members: Members, effort: Effort) -> Estimate:
        """The chance of the last two spans, if the first life ends just at its empty span."""
        wide = _without_zeros(spans, epsilon() ** jnp.array([1.0, 0.6, 0.6]))
        share = jnp.prod(quotient(spans.inside, wide.inside)[1:])
        return jax.tree.map(lambda x: share * x, self._box_given(wide, members, effort))


class Independent(Copula):
    """No dependence: C(u, v, w) = u v w."""

    def _box(self, spans: Span, members: Members, effort: Effort) -> Estimate:
        chance = spans.inside[0] * spans.inside[1] * spans.inside[2]
        return Estimate(chance, 8 * epsilon() * chance)

    def _chance(self, spans: Span, members: Members, effort: Effort) -> Estimate:
        return self._box(spans, members, effort)

    def _chance_given(self, spans: Span, members: Members, effort: Effort) -> Estimate:
        return self._box(spans._replace(inside=spans.inside.at[0].set(1.0)), members, effort)

    def _draw(self, key: Array) -> Array:
        return jax.random.uniform(key, (3,))

    def _sensitivity(self) -> Array:
        return jnp.ones(())


def _without_zeros(spans: Span, width: Array | float) -> Span:
    """Zeros are moved a little, and not replaced, so that they keep their derivatives."""
    before, after = spans.before + tiny(), spans.after + tiny()
    sliver = lax.stop_gradient(width * jnp.minimum(before, after))
    return Span(before, spans.inside + jnp.where(spans.inside > 0, 0.0, sliver), after)
