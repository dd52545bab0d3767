"""The units of a structure, held and asked in groups of one type."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import compress
from typing import Any, NamedTuple, Self, TypeVar

import equinox as eqx
import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jit, jnp, lax, on_host
from jaxrel.lifetimes.base import Lifetime
from jaxrel.numerics.loops import chunked_map
from jaxrel.solver.arguments.checks import is_traced
from jaxrel.solver.model import Effort, Model, Reach

T = TypeVar("T")

_LOOSE_LEAVES = 32  # like units with more than this between them are stored as a stack
_BLOCK = 32


class Group(NamedTuple):
    """Units of one type at one parameter point. If there are several, leaves have an axis more."""

    stack: Lifetime
    members: list[int]

    @property
    def first(self) -> Lifetime:
        return self.stack if len(self.members) == 1 else jax.tree.map(lambda x: x[0], self.stack)

    def ask(
        self,
        question: Callable[..., T],
        for_each: Sequence[Array] = (),
    ) -> T:
        """One traced call for the whole group."""
        size, members = len(self.members), np.array(self.members)
        if size == 1:
            answer = question(self.stack, *(x[self.members[0]] for x in for_each))
            return jax.tree.map(lambda x: jnp.asarray(x)[None], answer)
        # The members give the axis its length even if the units have no parameters.
        rows = (members, self.stack, *(x[members] for x in for_each))
        return chunked_map(lambda row: question(*row[1:]), rows)

    def ask_in_turn(self, question: Callable[[Lifetime], T]) -> T:
        """Curves are quick only if the innermost `vmap` is over the batch, and not over units."""
        if len(self.members) == 1 or on_host() or self.first._methods().curves_from == math.inf:
            return self.ask(question)
        return lax.map(question, self.stack)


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
            many = len(indices) * len(kinds) > _LOOSE_LEAVES and not on_host()
            # A plant knows traced units to be alike only if they are the same object.
            first = units[indices[0]]
            if many and any(traced for _, traced in kinds) and first._may_be_lumped():
                many = len({id(units[i]) for i in indices}) == len(indices)
            members += [tuple(indices)] if many else [(index,) for index in indices]
        self.members = tuple(sorted(members))
        self.parts = tuple(_stacked([units[i] for i in indices]) for indices in self.members)

    @property
    def count(self) -> int:
        return sum(map(len, self.members))

    @property
    def held(self) -> list[Lifetime]:
        return [part for part, _ in self.sizes()]

    def sizes(self) -> list[tuple[Lifetime, int]]:
        """Each life that it holds, and how many units that stands for."""
        return list(zip(self.parts, map(len, self.members), strict=True))

    def listed(self) -> tuple[Lifetime, ...]:
        """The units as they were given."""
        units: dict[int, Lifetime] = {}
        for part, members in zip(self.parts, self.members, strict=True):
            units.update(zip(members, _unstacked(part, len(members)), strict=True))
        return tuple(units[index] for index in range(len(units)))

    def chosen(self, indices: Collection[int]) -> Iterator[tuple[int, Lifetime]]:
        """These units with their positions. A whole stack stays one batch, with the first."""
        for part, members in zip(self.parts, self.members, strict=True):
            wanted = [index in indices for index in members]
            if all(wanted):
                yield members[0], part
            elif any(wanted):
                units = zip(members, _unstacked(part, len(members)), strict=True)
                yield from compress(units, wanted)

    def each(self, question: Callable[..., T], *for_each: Array) -> T:
        """Every unit's answer, along a first axis. `for_each` holds further arguments."""
        return self._in_order([(group, group.ask(question, for_each)) for group in self.groups()])

    def each_in_turn(self, question: Callable[[Lifetime], T]) -> T:
        """Every unit's answer to a question that tabulates the units that can be."""
        return self._in_order([(group, group.ask_in_turn(question)) for group in self.groups()])

    @staticmethod
    def _in_order(answers: list[tuple[Group, T]]) -> T:
        order = np.argsort(np.concatenate([group.members for group, _ in answers]))
        joined = jax.tree.map(lambda *parts: jnp.concatenate(parts), *(x for _, x in answers))
        return joined if (np.diff(order) > 0).all() else jax.tree.map(lambda x: x[order], joined)

    def gathered(self, question: Callable[[Lifetime], Array]) -> Array:
        """The units' answers, of any lengths, end to end and in no fixed order."""
        return jnp.concatenate([group.ask(question).ravel() for group in self.groups()])

    def groups(self) -> list[Group]:
        """At one point, parts that differed only in batch shape are alike again."""
        alike = defaultdict(list)
        for part, members in zip(self.parts, self.members, strict=True):
            leaves, structure = jax.tree.flatten(part)
            shapes = tuple(np.shape(x)[len(members) > 1 :] for x in leaves)
            alike[structure, shapes].append(Group(part, list(members)))
        return [_merged(groups) for groups in alike.values()]

    def _parameters(self) -> Iterator[tuple[str, Any, int]]:
        for part, members in zip(self.parts, self.members, strict=True):
            for path, leaf, event_dims in part._parameters():
                yield f"units.{members[0]}.{path}", leaf, event_dims + (len(members) > 1)

    def _tabulated(self, reach: Reach, effort: Effort) -> Self:
        def of(group: Group) -> Lifetime:
            if group.first._methods().curves_from == math.inf:
                return group.stack
            if len(group.members) == 1:
                return group.stack._tabulated(reach, effort)
            return group.ask_in_turn(lambda unit: unit._tabulated(reach, effort))

        groups = self.groups()
        members = tuple(tuple(group.members) for group in groups)
        return self._with(parts=tuple(map(of, groups)), members=members)

    def _with_parts(self, replaced: Callable[..., Model], stack: tuple[int, ...] = ()) -> Self:
        stacks = ((*stack, len(x)) if len(x) > 1 else stack for x in self.members)
        pairs = zip(self.parts, stacks, strict=True)
        return self._with(parts=tuple(part._with_parts(replaced, own) for part, own in pairs))

    def _valid(self) -> Array:
        return jnp.all(self.gathered(lambda unit: unit._valid()))


def _merged(groups: list[Group]) -> Group:
    if len(groups) == 1:
        return groups[0]

    def joined(*leaves: Array) -> Array:
        pairs = zip(leaves, groups, strict=True)
        return jnp.concatenate([x if len(g.members) > 1 else x[None] for x, g in pairs])

    stack = jax.tree.map(joined, *(group.stack for group in groups))
    return Group(stack, [index for group in groups for index in group.members])


def _stacked(units: Sequence[Lifetime]) -> Lifetime:
    if len(units) == 1:
        return units[0]
    columns = zip(*map(jax.tree.leaves, units), strict=True)
    leaves = [
        _stacked_leaf(column, axis=-1 - event_dims)
        for column, (_, _, event_dims) in zip(columns, units[0]._parameters(), strict=True)
    ]
    return jax.tree.unflatten(jax.tree.structure(units[0]), leaves)


def _stacked_leaf(column: Sequence[Any], axis: int) -> Any:
    if not is_traced(column[0]):
        # Each member's numbers stay together, which is several times as quick to copy.
        leaf = np.moveaxis(np.stack(column), 0, axis)
        leaf.flags.writeable = False
        return leaf
    # Under `grad`, one long stack compiles slowly; short ones share what is compiled.
    blocks = (column[i : i + _BLOCK] for i in range(0, len(column), _BLOCK))
    return jnp.concatenate([_stacked_block(block, axis) for block in blocks], axis)


_stacked_block = jit(jnp.stack, static_argnums=1)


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
