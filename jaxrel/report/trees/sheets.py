"""Divide a fault tree among sheets that each fit a page, and are joined by transfer symbols."""

from collections import deque
from collections.abc import Mapping
from itertools import groupby
from typing import NamedTuple

from jaxrel.systems.trees.gates import CONSTRAINTS, Gate

COLUMNS = 8
ORDERED = ("spare", "pand", "por", "fdep", "seq")
MOST_SYMBOLS = 25_000

_MOST_LEVELS = 5
_TALLEST_STACK = 4


class DrawnNode(NamedTuple):
    """A place on a sheet. An event or a transfer has no inputs."""

    name: str
    inputs: list["DrawnNode"]


class TreeSheet(NamedTuple):
    root: DrawnNode
    stack: int
    """How many events and transfers may stand one above another."""


class Sheets(NamedTuple):
    sheets: list[TreeSheet]
    homes: dict[str, int]
    """The sheet, from 1, that shows each gate's inputs. A gate past the limit has none."""

    @staticmethod
    def of(top: str, gates: Mapping[str, Gate]) -> "Sheets":
        """Each gate is drawn once, where it first has room. Those nearest the top come first."""
        constraints = (name for name, gate in gates.items() if gate.kind in CONSTRAINTS)
        waiting = deque(dict.fromkeys([top, *constraints]))
        taken, found, symbols = set(waiting), Sheets([], {}), 0
        while waiting and symbols < MOST_SYMBOLS:
            root = DrawnNode(waiting.popleft(), [])
            opened = _fill(root, gates, taken, waiting)
            found.sheets.append(TreeSheet(root, _lowest_stack(root, gates)))
            found.homes.update({node.name: len(found.sheets) for node in opened})
            symbols += 1 + sum(len(node.inputs) for node in opened)
        return found


def columns_of(
    node: DrawnNode, gates: Mapping[str, Gate], stack: int
) -> list[list[tuple[int, DrawnNode]]]:
    """A gate's inputs with their places from 1, from left to right. An opened one stands alone."""
    inputs = list(enumerate(node.inputs, 1))
    if stack > 1 and gates[node.name].kind not in ORDERED:
        inputs.sort(key=lambda x: not x[1].inputs)
    columns = []
    for is_open, run in groupby(inputs, key=lambda x: bool(x[1].inputs)):
        members = list(run)
        count = len(members) if is_open else -(-len(members) // stack)
        rows = -(-len(members) // count)
        columns += [members[at : at + rows] for at in range(0, len(members), rows)]
    return columns


def width_of(node: DrawnNode, gates: Mapping[str, Gate], stack: int) -> int:
    if not node.inputs:
        return 1
    return sum(width_of(column[0][1], gates, stack) for column in columns_of(node, gates, stack))


def _fill(
    root: DrawnNode, gates: Mapping[str, Gate], taken: set[str], waiting: deque[str]
) -> list[DrawnNode]:
    """Open gates level by level while they fit. The others wait for sheets of their own."""
    opened: list[DrawnNode] = []
    candidates = deque([(root, 1)] if root.name in gates else [])
    while candidates:
        node, level = candidates.popleft()
        if node is not root and node.name in taken:
            continue
        taken.add(node.name)
        inputs = gates[node.name].inputs
        is_full = len(root.inputs) > COLUMNS * _TALLEST_STACK or level > _MOST_LEVELS
        node.inputs.extend(() if is_full else (DrawnNode(name, []) for name in inputs))
        if node is root or (node.inputs and width_of(root, gates, _TALLEST_STACK) <= COLUMNS):
            opened.append(node)
            candidates += [(x, level + 1) for x in node.inputs if x.name in gates]
        else:
            node.inputs.clear()
            waiting.append(node.name)
    return opened


def _lowest_stack(root: DrawnNode, gates: Mapping[str, Gate]) -> int:
    fitting = (n for n in range(1, _TALLEST_STACK + 1) if width_of(root, gates, n) <= COLUMNS)
    return next(fitting, None) or -(-len(root.inputs) // COLUMNS)
