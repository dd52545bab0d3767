"""A tree's independent variables: its own events, and then those of its common-cause groups."""

from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import accumulate
from typing import Any, Self

import equinox as eqx
import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp
from jaxrel.lifetimes.base import Lifetime
from jaxrel.solver.model import Effort, Model, Reach
from jaxrel.systems.structures.units import Group, Units
from jaxrel.systems.trees.common_cause import CommonCause
from jaxrel.systems.trees.shares import ChanceShare, HazardShare, Share


class Divided(Model):
    """A group's event, which is held once, and the sizes of the sets that share it."""

    life: Lifetime
    cause: CommonCause
    sizes: tuple[int, ...] = eqx.field(static=True)
    by_hazard: bool = eqx.field(static=True)

    def of_size(self, size: int) -> Share:
        return self._shared(self.life, self.cause._share(size))

    def stack(self) -> Share:
        """At one point, every set's event along a first axis."""
        if len(self.sizes) == 1:
            return self.of_size(self.sizes[0])
        sizes, places = np.unique(self.sizes, return_inverse=True)
        shares = jnp.stack([self.cause._share(size) for size in sizes.tolist()])[places]
        lives = jax.tree.map(lambda x: jnp.broadcast_to(x, (len(places), *np.shape(x))), self.life)
        return self._shared(lives, shares)

    def _shared(self, life: Lifetime, share: Array) -> Share:
        """Unchecked: a constructor would take the axes of a stack, or of curves, for a batch."""
        kind = HazardShare if self.by_hazard else ChanceShare
        return object.__new__(kind)._with(life=life, share=share)


class Variables(Units):
    divided: tuple[Divided, ...]

    def __init__(self, events: Sequence[Lifetime], divided: Sequence[Divided]) -> None:
        super().__init__(events)
        self.divided = tuple(divided)

    @property
    def count(self) -> int:
        return super().count + sum(len(x.sizes) for x in self.divided)

    def placed(self) -> Iterator[tuple[int, Divided]]:
        """Each group, with the number of its first variable."""
        starts = accumulate((len(x.sizes) for x in self.divided), initial=super().count)
        return zip(starts, self.divided, strict=False)

    def sizes(self) -> list[tuple[Lifetime, int]]:
        return [*super().sizes(), *((x.life, len(x.sizes)) for x in self.divided)]

    def listed(self) -> tuple[Lifetime, ...]:
        return *super().listed(), *(x.of_size(size) for x in self.divided for size in x.sizes)

    def chosen(self, indices: Collection[int]) -> Iterator[tuple[int, Lifetime]]:
        yield from super().chosen(indices)
        for start, group in self.placed():
            for index in [i for i in range(start, start + len(group.sizes)) if i in indices][:1]:
                yield index, group.life

    def groups(self) -> list[Group]:
        own = (Group(x.stack(), list(range(i, i + len(x.sizes)))) for i, x in self.placed())
        return [*super().groups(), *own]

    def _parameters(self) -> Iterator[tuple[str, Any, int]]:
        yield from super()._parameters()
        for start, group in self.placed():
            for path, leaf, event_dims in group._parameters():
                yield f"units.{start}.{path}", leaf, event_dims

    def _tabulated(self, reach: Reach, effort: Effort) -> Self:
        own = Units._tabulated(self._with(divided=()), reach, effort)
        return own._with(divided=tuple(x._tabulated(reach, effort) for x in self.divided))

    def _with_parts(self, replaced: Callable[..., Model], stack: tuple[int, ...] = ()) -> Self:
        own = super()._with_parts(replaced, stack)
        divided = (x._with(life=x.life._with_parts(replaced, stack)) for x in self.divided)
        return own._with(divided=tuple(divided))

    def _valid(self) -> Array:
        return super()._valid() & jnp.all(jnp.stack([x.cause._valid() for x in self.divided]))
