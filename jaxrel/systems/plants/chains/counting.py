"""Count a block's states before any is built."""

import math
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from jaxrel.systems.plants.chains.rules import BlockRules, Failed, Vote, changed


def has_more_states(rules: BlockRules, limit: int) -> bool:
    """Whether the count passes the limit. It may include a few states that are never reached."""
    if _fewest_patterns(rules) > limit:
        return True
    total = 0
    for failed in _patterns(rules):
        for states in _states_with(rules, failed):
            if (total := total + states) > limit:
                return True
    return False


def _fewest_patterns(rules: BlockRules) -> float:
    """A quick lower bound on the patterns of failed units, for blocks with far too many."""

    def ways(member: Vote | int, must_work: bool) -> tuple[float, float]:
        """The patterns in which a group works, and those in which it does not."""
        assert isinstance(member, Vote)
        if member.table or member.dormancy == "":
            return 1.0, 0.0
        by_working = np.ones(1)
        for inner in member.members:
            if isinstance(inner, int):
                own = np.ones(rules.lumps[inner].units + 1)
            else:
                own = np.array(ways(inner, inner.stops)[::-1])
            by_working = np.minimum(np.convolve(by_working, own), 1e100)
        down = 0.0 if must_work else float(by_working[: member.k].sum())
        return float(by_working[member.k :].sum()), down

    return sum(ways(rules.root, rules.until_failure or rules.root.stops))


def _patterns(rules: BlockRules) -> Iterator[Failed]:
    """The patterns that failures lead to, those with the fewest first.

    With cold standby, repairs in another order lead to more, so any working unit may fail.
    """
    lively = rules._replace(root=_never_cold(rules.root)) if rules.lumps[0].repair else rules
    layer: list[Failed] = [(0,) * len(rules.lumps)]
    while layer:
        following: dict[Failed, None] = {}
        for failed in layer:
            if not rules.until_failure or rules.is_up(failed):
                yield failed
                following.update((changed(failed, at, 1), None) for at, _ in lively.paces(failed))
        layer = list(following)


def _never_cold(group: Vote) -> Vote:
    members = tuple(x if isinstance(x, int) else _never_cold(x) for x in group.members)
    return group._replace(members=members, dormancy=None)


def _states_with(rules: BlockRules, failed: Failed) -> Iterator[int]:
    """For each choice of the units that wait for spares, the orders of the queues, and phases."""
    lumps = rules.lumps
    lives = math.prod(_spreads(x.units - n, x.life) for x, n in zip(lumps, failed, strict=True))
    down = [(lump, n) for lump, n in zip(lumps, failed, strict=True) if n and lump.repair]
    for waiting in product(*(range(1 if lump.store is None else n + 1) for lump, n in down)):
        states, split = lives, list(zip(down, waiting, strict=True))
        for at, size in enumerate(rules.crews):
            there = [(n - w, lump.repair) for (lump, n), w in split if lump.crew == at and n > w]
            states *= _at_a_crew(there, size)
        for at, (spares, phases) in enumerate(rules.stores):
            queue = [w for (lump, _), w in split if lump.store == at and w]
            on_order = [spares + sum(queue)] if queue else range(spares + 1)
            states *= _orders(queue) * sum(_spreads(n, phases) for n in on_order)
        yield states


def _at_a_crew(there: Sequence[tuple[int, int]], size: int) -> int:
    """`there` has the number of units, and the phases of their repair, for each lump."""
    if sum(n for n, _ in there) <= size:
        return math.prod(_spreads(n, phases) for n, phases in there)
    # Choose the units in repair, and order the rest, one lump at a time.
    ways, before = {0: 1}, 0
    for n, phases in there:
        later: dict[int, int] = {}
        for (busy, count), own in product(ways.items(), range(min(n, size) + 1)):
            if busy + own <= size:
                places = math.comb(before - busy + n - own, n - own)
                later[busy + own] = later.get(busy + own, 0) + count * places * _spreads(
                    own, phases
                )
        ways, before = later, before + n
    return ways[size]


def _spreads(units: int, phases: int) -> int:
    return math.comb(units + phases - 1, units)


def _orders(counts: Sequence[int]) -> int:
    return math.factorial(sum(counts)) // math.prod(map(math.factorial, counts))
