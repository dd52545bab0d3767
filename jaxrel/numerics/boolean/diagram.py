"""The diagrams of all of a circuit's modules, as one table."""

import dataclasses
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from jaxrel.numerics.boolean.building import MOST_WORK, BddNodes, TooManyNodesError, nodes_of
from jaxrel.numerics.boolean.circuit import Circuit
from jaxrel.numerics.boolean.modules import modules_of

FIRST_VARIABLE = 2
"""Rows 0 and 1 are false and true."""


@dataclasses.dataclass(frozen=True, eq=False)
class Bdd:
    """After the terminals come a row for each variable, and then the nodes.

    A node is `high` if its `test` is true, and else `low`. The test is a variable, or the root of a
    module. Every module is false when all its variables are, unless it is the top.
    """

    variables: int
    test: np.ndarray
    high: np.ndarray
    low: np.ndarray
    starts: np.ndarray
    """The rows at which each level starts, and the end. A level needs only earlier ones."""
    root: int
    modules: tuple[tuple[np.ndarray, BddNodes, int], ...]
    """For each, the rows of its variables, its own nodes and the row of its root."""

    @property
    def rows(self) -> int:
        return len(self.test)

    @property
    def nodes(self) -> int:
        return self.rows - self.variable_rows.stop

    @property
    def variable_rows(self) -> slice:
        return slice(FIRST_VARIABLE, FIRST_VARIABLE + self.variables)

    @cached_property
    def levels(self) -> list[slice]:
        return [slice(*ends) for ends in pairwise(self.starts.tolist())]


def bdd_of(circuit: Circuit) -> Bdd:
    if (found := _built(circuit)) is None:
        raise TooManyNodesError(
            "The tree is too tangled to solve exactly: no order of its events gave a decision "
            f"diagram within the limit of {MOST_WORK:,} nodes. Solve its subtrees apart, or fix "
            "some of the events that many gates share as house events."
        )
    return found


@lru_cache(maxsize=16)
def _built(circuit: Circuit) -> Bdd | None:
    """A refusal is kept too, since it takes the longest."""
    modules, top = modules_of(circuit)
    rows = {number: 1 + number for number in range(1, 1 + circuit.variables)}
    parts: list[tuple[np.ndarray, BddNodes]] = []
    negated, budget, end = set(), MOST_WORK, FIRST_VARIABLE + circuit.variables
    for module in modules:
        try:
            nodes, work = nodes_of(module.circuit, budget)
        except TooManyNodesError:
            return None
        budget -= work
        swap = np.array([x in negated for x in module.leaves])[nodes.variable]
        high, low = np.where(swap, nodes.low, nodes.high), np.where(swap, nodes.high, nodes.low)
        nodes = nodes._replace(high=high, low=low)
        if top & 1 if module.number == top >> 1 else _when_all_false(nodes):
            nodes = _negated(nodes)
            negated.add(module.number)
        parts.append((np.array([rows[x] for x in module.leaves]), nodes))
        rows[module.number] = _row(nodes.root, end)
        end += len(nodes.variable)
    if not modules and top > 1:
        test = BddNodes(np.zeros(1, int), np.array([1 - top % 2]), np.array([top % 2]), 2)
        parts.append((np.array([rows[top >> 1]]), test))
    return joined(circuit.variables, parts, top)


def joined(variables: int, parts: list[tuple[np.ndarray, BddNodes]], constant: int = 0) -> Bdd:
    """The modules' rows count as if their nodes were laid end to end. The last one is the top."""
    end = FIRST_VARIABLE + variables
    columns, roots, heights = [np.zeros((4, end), np.int32)], [], {}  # type: ignore[var-annotated]
    for leaves, nodes in parts:
        tests, height, levels = leaves[nodes.variable], 0, []
        firsts = np.flatnonzero(np.diff(nodes.variable, prepend=-1))
        for test in tests[firsts].tolist():
            levels.append(height := max(height, heights.get(test, 0)) + 1)
        own = np.repeat(np.array(levels, int), np.diff(firsts, append=len(tests)))
        columns.append(
            np.array([tests, _row(nodes.high, end), _row(nodes.low, end), own], np.int32)
        )
        roots.append(int(_row(nodes.root, end)))
        heights[roots[-1]], end = height, end + len(tests)
    *table, level = np.hstack(columns)
    order = np.argsort(level, kind="stable")
    place = np.empty(end, np.intp)
    place[order] = np.arange(end)
    starts = np.append(np.flatnonzero(np.diff(level[order])) + 1, end)
    modules = tuple(
        (place[x], own, int(place[i])) for (x, own), i in zip(parts, roots, strict=True)
    )
    test, high, low = (place[x[order]] for x in table)
    return Bdd(variables, test, high, low, starts, modules[-1][2] if parts else constant, modules)


def _row(local: Any, first: int) -> Any:
    return local + (first - FIRST_VARIABLE) * (local >= FIRST_VARIABLE)


def _when_all_false(nodes: BddNodes) -> bool:
    row = nodes.root
    while row >= FIRST_VARIABLE:
        row = nodes.low[row - FIRST_VARIABLE]
    return bool(row)


def _negated(nodes: BddNodes) -> BddNodes:
    high, low = (x ^ (x < FIRST_VARIABLE) for x in (nodes.high, nodes.low))
    return BddNodes(nodes.variable, high, low, nodes.root ^ (nodes.root < FIRST_VARIABLE))
