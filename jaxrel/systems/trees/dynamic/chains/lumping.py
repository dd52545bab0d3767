"""The smallest chain that has the explored one's life, whatever its numbers: Buchholz (1994)."""

import dataclasses
import hashlib
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple, TypeVar

import numpy as np

from jaxrel.systems.trees.dynamic.chains.exploration import Chances, Exploration, Rate
from jaxrel.systems.trees.dynamic.chains.numbers import ONE
from jaxrel.systems.trees.dynamic.planning.walks import reached

T = TypeVar("T")
Row = dict[tuple[int, Rate], float]


class RateTerms(NamedTuple):
    """Each adds to one `entry` its `multiple` of the product of the numbers at its `places`."""

    entries: np.ndarray
    multiples: np.ndarray
    places: np.ndarray

    @staticmethod
    def of(terms: list[tuple[int, float, tuple[int, ...]]]) -> "RateTerms":
        places = np.full((len(terms), max([1, *(len(x[2]) for x in terms)])), ONE)
        for row, (*_, own) in zip(places, terms, strict=True):
            row[: len(own)] = own
        return RateTerms(
            np.array([x[0] for x in terms], int), np.array([x[1] for x in terms]), places
        )


@dataclasses.dataclass(init=False, unsafe_hash=True)
class Graph:
    """A module's chain without its numbers, as a static part of its kernels. State 0 is failure."""

    digest: str
    """The one field, by which graphs are compared and their kernels are cached."""

    def __init__(self, found: Exploration) -> None:
        classes, rows = _lumped(found.rows)

        def by_class(chances: Chances) -> dict[int, float]:
            return _added((classes[state], share) for state, share in chances.items())

        differing = (x for x in found.choices if _key(by_class(x.taken)) != _key(by_class(x.other)))
        self.doubt = next((choice.nodes for choice in differing), None)
        """Two nodes that act at one instant, and whose order may change the life."""

        starts = [(places, by_class(chances)) for places, chances in found.starts]
        first = [0, *(x for _, chances in starts for x in chances)]
        order = reached(first, lambda x: (target for target, _ in rows[x]))
        number = {x: i for i, x in enumerate(order)}
        pairs: dict[tuple[int, int], int] = {}
        self.rates = RateTerms.of(
            [
                (pairs.setdefault((number[x], number[target]), len(pairs)), multiple, rate)
                for x in order
                for (target, rate), multiple in rows[x].items()
            ]
        )
        self.initial = RateTerms.of(
            [(number[x], p, places) for places, chances in starts for x, p in chances.items()]
        )
        self.size = len(order)
        self.sources, self.targets = np.array(list(pairs), int).reshape(-1, 2).T
        arrays = self.sources, self.targets, *self.rates, *self.initial
        parts = (b"%r%b" % (x.shape, x.tobytes()) for x in arrays)
        self.digest = hashlib.sha256(b"%d/" % self.size + b"/".join(parts)).hexdigest()


def _lumped(rows: list[Row]) -> tuple[dict[int, int], dict[int, Row]]:
    """Each state's class, named by one member, and each class's row. Later states come first."""
    classes, lumped, by_row = {0: 0, 1: 1}, {0: {}, 1: {}}, {_key({}): 1}  # type: ignore[var-annotated]
    in_cycles: set[int] = set()
    for state in reached(range(len(rows)), lambda x: (target for target, _ in rows[x])):
        if state in classes:
            continue
        # Only the phases of a life can form a cycle. A state that one leads back to stays apart.
        in_cycles.update(target for target, _ in rows[state] if target not in classes)
        row = _added(((classes.get(x, x), rate), n) for (x, rate), n in rows[state].items())
        if state in in_cycles:
            classes[state] = state
        else:
            classes[state] = by_row.get(key := _key(row)) or _same_as_next(row, by_row) or state
            by_row[key] = classes[state]
        lumped.setdefault(classes[state], row)
    return classes, lumped


def _same_as_next(row: Row, by_row: dict[frozenset, int]) -> int | None:
    """A class that the row leads to and otherwise equals, so that those moves change nothing."""
    for target in {x for x, _ in row} - {0}:
        if by_row.get(_key({x: n for x, n in row.items() if x[0] != target})) == target:
            return target
    return None


def _added(terms: Iterable[tuple[T, float]]) -> dict[T, float]:
    totals: dict[T, float] = defaultdict(float)
    for key, value in terms:
        totals[key] += value
    return totals


def _key(terms: dict[T, float]) -> frozenset:
    """Chances that were multiplied in another order differ in their last digits."""
    return frozenset((key, x if x % 1 == 0 else float(f"{x:.13g}")) for key, x in terms.items())
