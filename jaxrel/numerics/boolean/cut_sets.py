"""Minimal cut sets: the least sets of true variables that make the top true, with the rest false.

They are held as a zero-suppressed diagram (Minato, 1993), in which a path to true is a set: that of
the tests whose high branch it takes. So they are counted, and the likeliest found, without a list.
"""

import heapq
from collections.abc import Iterator
from functools import lru_cache, partial
from itertools import count, islice
from typing import Any

import numpy as np
from oxidd.bdd import BDDManager
from oxidd.util import DDMemoryError
from oxidd.zbdd import ZBDDManager

from jaxrel.numerics.boolean.building import (
    MOST_NODES,
    BddNodes,
    TooManyNodesError,
    exported,
    with_room_to_recurse,
)
from jaxrel.numerics.boolean.circuit import Circuit
from jaxrel.numerics.boolean.diagram import FIRST_VARIABLE, Bdd, bdd_of, joined

_MOST_FOR_SETS = 2**22
_MOST_TO_CLOSE = 2**18  # nodes. With negation the work is many times that.
_BETWEEN_COUNTS = 256


def family_of(circuit: Circuit) -> Bdd:
    if (found := _family(circuit)) is None:
        raise TooManyNodesError(
            "The tree is too tangled for its minimal cut sets to be found within the limit on "
            "nodes. Its probability and importances do not need them."
        )
    return found


@lru_cache(maxsize=4)
def _family(circuit: Circuit) -> Bdd | None:
    """A module is false with no variable true, so its sets can stand for it in its parent's."""
    bdd = bdd_of(circuit)
    rows: dict[int, int] = {}
    parts, end = [], bdd.variable_rows.stop
    for leaves, nodes, root in bdd.modules:
        work = partial(_minimal, nodes, circuit.is_monotone)
        try:
            sets = with_room_to_recurse(len(leaves), work)
        except (DDMemoryError, TooManyNodesError):
            return None
        parts.append((np.array([rows.get(x, x) for x in leaves.tolist()]), sets))
        rows[root] = sets.root if sets.root < FIRST_VARIABLE else end + sets.root - FIRST_VARIABLE
        end += len(sets.variable)
    return joined(bdd.variables, parts, bdd.root)


def _minimal(nodes: BddNodes, is_monotone: bool) -> BddNodes:
    """Those without a node's variable are its low child's (Rauzy, 1993). Those with it come from
    its high child's, less any that are also the low one's: of a monotone function, no others hold
    one of those."""
    if nodes.root < FIRST_VARIABLE:
        return nodes
    below = np.append(0, FIRST_VARIABLE + np.arange(len(nodes.low) - 1))
    if (nodes.high == 1).all() and (nodes.low == below).all():
        return nodes
    if (nodes.low == 0).all() and (nodes.high == np.maximum(below, 1)).all():
        return nodes
    if not is_monotone and (nodes := _closure(nodes)).root < FIRST_VARIABLE:
        return nodes
    order, levels = _levels(nodes)
    manager = ZBDDManager(MOST_NODES, _cache_for(nodes), 1)
    single = [manager.singleton(x) for x in manager.add_vars(len(order))]
    found = [manager.empty(), manager.base()]
    for level, high, low in _within_limit(manager, levels, nodes):
        found.append(single[level].make_node(found[high] - found[low], found[low]))
    return exported(found[nodes.root], order)


def _closure(nodes: BddNodes) -> BddNodes:
    """The monotone function with the same minimal sets."""
    if len(nodes.low) > _MOST_TO_CLOSE:
        raise TooManyNodesError
    order, levels = _levels(nodes)
    manager = BDDManager(MOST_NODES, _cache_for(nodes), 1)
    single = [manager.var(x) for x in manager.add_vars(len(order))]
    found = [manager.false(), manager.true()]
    for level, high, low in _within_limit(manager, levels, nodes):
        found.append(single[level].ite(found[high] | found[low], found[low]))
    return exported(found[nodes.root], order)


def _within_limit(
    manager: Any, levels: list[int], nodes: BddNodes
) -> Iterator[tuple[int, int, int]]:
    """Each node's level and children. A full manager would first collect garbage, for minutes."""
    rows = zip(levels, nodes.high.tolist(), nodes.low.tolist(), strict=True)
    while some := list(islice(rows, _BETWEEN_COUNTS)):
        if manager.num_inner_nodes() > _MOST_FOR_SETS:
            raise TooManyNodesError
        yield from some


def _levels(nodes: BddNodes) -> tuple[np.ndarray, list[int]]:
    """The variables from the top down, and each node's place among them."""
    changes = np.diff(nodes.variable, prepend=-1) != 0
    return nodes.variable[changes][::-1], (changes.sum() - np.cumsum(changes)).tolist()


def _cache_for(nodes: BddNodes) -> int:
    return min(max(16 * len(nodes.low), 2**8), 2**21)


def set_count(family: Bdd) -> int:
    for kind in (float, object):
        found = np.ones(family.rows, kind)
        found[0] = 0
        with np.errstate(all="ignore"):
            for level in family.levels:
                test, high, low = (found[x[level]] for x in (family.test, family.high, family.low))
                found[level] = test * high + low
        if found[family.root] < 2**53:
            break
    return int(found[family.root])


def likeliest(family: Bdd, chances: np.ndarray, most: int) -> list[list[int]]:
    """The sets with the largest products of their variables' `chances`, the largest first."""
    # An impossible variable is merely unlikely here, since minus infinity means no set at all.
    best = np.zeros(family.rows)
    best[0], best[family.variable_rows] = -np.inf, np.log(np.where(chances > 0, chances, 1.0))
    best[family.variable_rows][chances == 0] = -1e6
    for level in family.levels:
        test, high, low = (best[x[level]] for x in (family.test, family.high, family.low))
        best[level] = np.maximum(test + high, low)
    # An entry stands for all the sets that finish its choices. It holds minus the log of the best
    # one's chance, the rows still to be decided, and the variables so far, as linked lists.
    ages, found = count(), []  # type: ignore[var-annotated]
    heap: list[Any] = [(-best[family.root], next(ages), (family.root, None), None)]
    while heap and len(found) < most and heap[0][0] < np.inf:
        cost, _, pending, chosen = heapq.heappop(heap)
        while pending:
            row, pending = pending
            if row < family.variable_rows.stop:
                chosen = (row - FIRST_VARIABLE, chosen) if row >= FIRST_VARIABLE else chosen
                continue
            test, high, low = family.test[row], family.high[row], family.low[row]
            gain = best[test] + best[high] - best[low]
            with_it, without = (test, (high, pending)), (low, pending)
            pending, other = (with_it, without) if gain >= 0 else (without, with_it)
            if abs(gain) < np.inf:
                heapq.heappush(heap, (cost + abs(gain), next(ages), other, chosen))
        found.append([])
        while chosen:
            variable, chosen = chosen
            found[-1].append(int(variable))
    return found
