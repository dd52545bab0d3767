"""The units of a structure, held and asked in groups of one type."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.lifetimes.base import Lifetime
from jaxrel.numerics.loops import chunked_map
from jaxrel.solver.checks import is_traced
from jaxrel.solver.model import Model

T = TypeVar("T")

_LOOSE_LEAVES = 32  # like units with more than this between them are stored as a stack
_MICROSECONDS_AT_ONCE = 10_000  # costly units are solved a few at a time, to bound the memory


class Group(NamedTuple):
    """Units of one type at one parameter point. Each leaf has a first axis for the units."""

    stack: Lifetime
    members: list[int]

    @property
    def first(self) -> Lifetime:
        return jax.tree.map(lambda leaf: leaf[0], self.stack)


class Units(Model):
    """A list of lifetimes, in few leaves however long it is.

    A part with one member is that unit. A part with more is a stack of them: each leaf has an axis
    for the members, after its batch axes.
    """

    parts: tuple[Lifetime, ...]
    members: tuple[tuple[int, ...], ...] = eqx.field(static=True)

    def __init__(self, units: Sequence[Lifetime]) -> None:
        alike = defaultdict(list)
        for index, unit in enumerate(units):
            leaves, structure = jax.tree.flatten(unit)
            # A derivative is taken in a whole leaf, so traced numbers get a stack of their own.
            kinds = tuple((np.shape(x), isinstance(x, jax.core.Tracer)) for x in leaves)
            alike[structure, kinds].append(index)
        members: list[tuple[int, ...]] = []
        for (_, kinds), indices in alike.items():
            many = len(indices) * len(kinds) > _LOOSE_LEAVES
            members += [tuple(indices)] if many else [(index,) for index in indices]
        self.members = tuple(sorted(members))
        self.parts = tuple(_stacked([units[i] for i in indices]) for indices in self.members)

    @property
    def count(self) -> int:
        return sum(map(len, self.members))

    def listed(self) -> tuple[Lifetime, ...]:
        """The units as they were given."""
        units: dict[int, Lifetime] = {}
        for part, members in zip(self.parts, self.members, strict=True):
            units.update(zip(members, _unstacked(part, len(members)), strict=True))
        return tuple(units[index] for index in range(len(units)))

    def each(
        self,
        question: Callable[..., T],
        *for_each: Array,
        cost: Callable[[Lifetime], float] | None = None,
    ) -> T:
        """Every unit's answer, along a first axis. `for_each` holds further arguments."""
        groups, answers = self.groups(), []
        for group in groups:
            inputs = (group.stack, *(x[np.array(group.members)] for x in for_each))
            answers.append(_ask(group, question, inputs, cost))
        order = np.argsort(np.concatenate([group.members for group in groups]))
        joined = jax.tree.map(lambda *parts: jnp.concatenate(parts), *answers)
        return joined if (np.diff(order) > 0).all() else jax.tree.map(lambda x: x[order], joined)

    def gathered(self, question: Callable[[Lifetime], Array]) -> Array:
        """The units' answers, of any lengths, end to end and in no fixed order."""
        answers = [_ask(group, question, (group.stack,), None) for group in self.groups()]
        return jnp.concatenate([answer.ravel() for answer in answers])

    def total(self, cost: Callable[[Lifetime], float]) -> float:
        """The sum of a number that depends only on a unit's type."""
        return sum(len(group.members) * cost(group.first) for group in self.groups())

    def groups(self) -> list[Group]:
        """At one point, parts that differed only in batch shape are alike again."""
        alike = defaultdict(list)
        for part, members in zip(self.parts, self.members, strict=True):
            leaves, structure = jax.tree.flatten(part)
            leaves = leaves if len(members) > 1 else [jnp.asarray(x)[None] for x in leaves]
            alike[structure, tuple(x.shape[1:] for x in leaves)].append((leaves, members))
        groups = []
        for (structure, _), parts in alike.items():
            columns = zip(*(leaves for leaves, _ in parts), strict=True)
            stack = jax.tree.unflatten(structure, map(jnp.concatenate, columns))
            groups.append(Group(stack, [index for _, members in parts for index in members]))
        return groups

    def _parameters(self) -> Iterator[tuple[str, Any, int]]:
        for part, members in zip(self.parts, self.members, strict=True):
            for path, leaf, event_dims in part._parameters():
                yield f"units.{members[0]}.{path}", leaf, event_dims + (len(members) > 1)

    def _valid(self) -> Array:
        return jnp.all(self.gathered(lambda unit: unit._valid()))


def _ask(
    group: Group,
    question: Callable[..., T],
    inputs: tuple[Any, ...],
    cost: Callable[[Lifetime], float] | None,
) -> T:
    """One traced call for the whole group."""
    size = len(group.members)
    if size == 1:
        answer = question(*jax.tree.map(lambda x: x[0], inputs))
        return jax.tree.map(lambda x: jnp.asarray(x)[None], answer)
    at_once = max(1, int(_MICROSECONDS_AT_ONCE / cost(group.first))) if cost else size
    # The index gives the axis its length even if the units have no parameters.
    return chunked_map(lambda row: question(*row[1]), (np.arange(size), inputs), at_once)


def _stacked(units: Sequence[Lifetime]) -> Lifetime:
    if len(units) == 1:
        return units[0]
    columns = zip(*map(jax.tree.leaves, units), strict=True)
    leaves = [
        (jnp if is_traced(column[0]) else np).stack(column, axis=-1 - event_dims)
        for column, (_, _, event_dims) in zip(columns, units[0]._parameters(), strict=True)
    ]
    for leaf in leaves:
        if isinstance(leaf, np.ndarray):
            leaf.flags.writeable = False
    return jax.tree.unflatten(jax.tree.structure(units[0]), leaves)


def _unstacked(part: Lifetime, size: int) -> list[Lifetime]:
    if size == 1:
        return [part]
    columns = [
        (jnp if is_traced(leaf) else np).moveaxis(_host(leaf), -1 - event_dims, 0)
        for _, leaf, event_dims in part._parameters()
    ]
    structure = jax.tree.structure(part)
    return [jax.tree.unflatten(structure, [x[i, ...] for x in columns]) for i in range(size)]


def _host(leaf: Any) -> Any:
    return leaf if is_traced(leaf) else np.asarray(leaf)
