"""The rules of a block, in the form from which its states are counted and listed."""

from collections.abc import Iterator
from typing import NamedTuple

Failed = tuple[int, ...]
"""How many units of each lump are down."""
Pace = tuple[int, tuple[str, ...]]
"""A number of working units, and the dormancies that multiply their speed of ageing."""


class Lump(NamedTuple):
    """Like units that can stand in for each other. Times are given by their numbers of phases."""

    units: int
    life: int
    repair: int
    """0 if they are never repaired."""
    crew: int
    store: int | None


class Vote(NamedTuple):
    """A group that works while k of its members do, or as its `table` says."""

    k: int
    members: tuple["Vote | int", ...]
    """A number is a lump."""
    dormancy: str | None = None
    """For duty and standby, the name of the parameter, or "" if it is 0."""
    stops: bool = False
    table: bytes = b""
    """Whether it works, for each set of working members written as bits."""


class BlockRules(NamedTuple):
    root: Vote
    lumps: tuple[Lump, ...]
    crews: tuple[int, ...]
    """How many repairs each can do at once. The first has room for all its units."""
    stores: tuple[tuple[int, int], ...]
    """Each one's spares, and the phases of its lead time."""
    until_failure: bool
    """Whether the chain ends when the block first fails."""

    def working(self, member: Vote | int, failed: Failed) -> int:
        """How many working members this is, for the group that holds it."""
        if isinstance(member, int):
            return self.lumps[member].units - failed[member]
        each = [self.working(x, failed) for x in member.members]
        if member.table:
            return member.table[sum(up << i for i, up in enumerate(each))]
        return int(sum(each) >= member.k)

    def is_up(self, failed: Failed) -> bool:
        return bool(self.working(self.root, failed))

    def paces(self, failed: Failed) -> list[tuple[int, Pace]]:
        """The units that age, with their lumps."""

        def within(group: Vote, slowed: tuple[str, ...]) -> Iterator[tuple[int, Pace]]:
            if group.stops and not self.working(group, failed):
                return
            wanted = group.k
            for member in group.members:
                if group.dormancy is None:
                    shares = [
                        (
                            self.lumps[member].units - failed[member]
                            if isinstance(member, int)
                            else 1,
                            slowed,
                        )
                    ]
                else:
                    able = self.working(member, failed)
                    running, wanted = min(able, wanted), max(wanted - able, 0)
                    resting = (able if isinstance(member, int) else 1) - running
                    shares = [(running, slowed)]
                    shares += [(resting, (*slowed, group.dormancy))] * bool(group.dormancy)
                for share in (x for x in shares if x[0]):
                    if isinstance(member, int):
                        yield member, share
                    else:
                        yield from within(member, share[1])

        return list(within(self.root, ()))


def changed(counts: tuple[int, ...], at: int, by: int) -> tuple[int, ...]:
    return (*counts[:at], counts[at] + by, *counts[at + 1 :])
