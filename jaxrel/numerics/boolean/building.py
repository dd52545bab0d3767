"""One module's decision diagram, built by OxiDD in whichever order of variables finishes first.

No one order suits every tree, and a bad one can take a thousand times as long. So several race.
They take turns by the nodes that they have made, and never by the clock, so that every machine
gets the same diagram.
"""

import tempfile
import threading
from collections import Counter
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from oxidd.bdd import BDDFunction, BDDManager
from oxidd.util import DDMemoryError

from jaxrel.numerics.boolean.circuit import PARITY, Circuit, Threshold

T = TypeVar("T")

MOST_NODES = 2**24
"""That one order may make, those of its intermediate results included."""
MOST_WORK = 2**25
"""The nodes that all the orders of all a tree's modules may make."""
_ROOM_FOR_FEW, _FEW_NODES, _MANY_NODES = 2**11, 2**15, 2**22
_FEW_VARIABLES = 8
_LEAD = 3  # times as many nodes as the others, that the leading order may make
_SHALLOW = 1000  # variables. OxiDD recurses once for each.
_STACK_BYTES = 2**29


class TooManyNodesError(ValueError):
    pass


class BddNodes(NamedTuple):
    """A diagram's nodes, from the bottom level up. Rows 0 and 1 are false and true."""

    variable: np.ndarray
    high: np.ndarray
    low: np.ndarray
    root: int


def nodes_of(circuit: Circuit, budget: int) -> tuple[BddNodes, int]:
    """With the work that they took, which may not be much over `budget`."""
    (k, inputs), count = circuit.gates[0], circuit.variables
    if len(circuit.gates) == 1 and k == 1 and len(inputs) == count:
        return _any_of(np.array(inputs)), 0
    if count <= _FEW_VARIABLES:
        return _of_few(circuit), 0
    return with_room_to_recurse(count, lambda: _raced(circuit, budget))


def with_room_to_recurse(variables: int, work: Callable[[], T]) -> T:
    if variables <= _SHALLOW:
        return work()
    answer: Future[T] = Future()

    def run() -> None:
        try:
            answer.set_result(work())
        except BaseException as error:
            answer.set_exception(error)

    usual = threading.stack_size(_STACK_BYTES)
    try:
        threading.Thread(target=run, daemon=True).start()
    finally:
        threading.stack_size(usual)
    return answer.result()


def exported(function: Any, variables: np.ndarray) -> BddNodes:
    """From a file in DDDMP format, which is ten times as quick as a walk in Python.

    `variables` says which stands at each of the manager's levels.
    """
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "diagram")
        function.manager.export_dddmp(path, [function], ascii=True)
        head, _, body = path.read_bytes().partition(b".nodes\n")
    fields = {name: rest for name, *rest in map(bytes.split, head.splitlines())}
    # Terminals come first, and have a letter: F and T, or E and B in a family of sets.
    lines = body.removesuffix(b".end\n").split(b"\n", 2)
    ends = [line.split()[1] in b"TB" for line in lines[:2] if line.endswith(b" 0 0")]
    text = b" ".join(lines[len(ends) :])
    table = np.fromstring(text, np.int32, sep=" ") if text.strip() else np.zeros(0, np.int32)
    _, level, high, low = table.reshape(-1, 4).T
    order = np.argsort(-level, kind="stable")
    rows = np.concatenate([[0], ends, np.empty_like(order)]).astype(np.int32)
    rows[1 + len(ends) + order] = 2 + np.arange(len(order))
    used = variables[np.array(fields.get(b".ids", []), int)].astype(np.int32)
    root = int(rows[int(fields[b".rootids"][0])])
    return BddNodes(used[level[order]], rows[high[order]], rows[low[order]], root)


def _any_of(literals: np.ndarray) -> BddNodes:
    rest = np.append(0, 2 + np.arange(len(literals) - 1))
    negated = literals & 1 == 1
    high, low = np.where(negated, rest, 1), np.where(negated, 1, rest)
    return BddNodes((literals >> 1) - 1, high, low, len(literals) + 1)


@lru_cache(maxsize=256)
def _of_few(circuit: Circuit) -> BddNodes:
    attempt = _Attempt(circuit, tuple(range(circuit.variables)), _ROOM_FOR_FEW)
    while attempt.result is None:
        attempt = attempt.advanced()
    return exported(attempt.result, attempt.order)


def _raced(circuit: Circuit, budget: int) -> tuple[BddNodes, int]:
    orders = list(dict.fromkeys(_orders(circuit)))
    # Setting up a large manager takes longer than most modules do.
    few = [_Attempt(circuit, order, _FEW_NODES) for order in orders]
    for attempt in few:
        while attempt.result is None and not attempt.is_full:
            attempt.advanced()
    if done := [x for x in few if x.result is not None]:
        best = min(done, key=lambda x: x.result.node_count())
        return exported(best.result, best.order), sum(x.made for x in few)
    del few, attempt
    running, work = [_Attempt(circuit, order, _MANY_NODES) for order in orders], 0
    while running and work < budget:
        # The order that was the cheapest as far as all have come is likely to stay so.
        turns = min(len(x.history) for x in running)
        leader = min(running, key=lambda x: x.history[turns - 1])
        old = min(running, key=lambda x: x.made * (1 if x is leader else _LEAD))
        work -= old.made
        running[running.index(old)] = attempt = old.advanced()
        work += attempt.made
        if attempt.result is not None:
            return exported(attempt.result, attempt.order), work
        running = [x for x in running if x.made < MOST_NODES]
    raise TooManyNodesError


class _Attempt:
    """The building of a diagram in one order, with `room` for that many nodes."""

    def __init__(self, circuit: Circuit, order: Any, room: int) -> None:
        # With a cache much smaller than its nodes, one operation can take minutes. With a tenth to
        # spare, it collects no garbage until it is full, so its count does not depend on luck.
        self._manager = BDDManager(room + room // 10, room // 2, 1)
        self._manager.add_vars(circuit.variables)
        self._circuit, self._room = circuit, room
        self.order, self.made, self.history = np.array(order), 0, [0]
        self.result: Any = None
        self._steps = _steps(self._manager, circuit, np.argsort(order).tolist())
        # Counting the nodes takes a time in proportion to the variables.
        self._stride = 1 + circuit.variables // _SHALLOW

    @property
    def is_full(self) -> bool:
        return self.made >= self._room

    def advanced(self) -> "_Attempt":
        """After one more step. If it is full, that is in a larger manager."""
        if self.is_full:
            larger = _Attempt(self._circuit, self.order, MOST_NODES)
            while len(larger.history) < len(self.history) and not larger.is_full:
                larger.advanced()
            return larger
        found = None
        try:
            for _ in range(self._stride):
                next(self._steps)
        except StopIteration as end:
            found = end.value
        except DDMemoryError:
            self.made = self._room
        self.made = max(self.made, self._manager.num_inner_nodes())
        if self.is_full or self._manager.gc_count():
            self.made, found = self._room, None
        self.result = found
        self.history.append(self.made)
        return self


def _steps(
    manager: BDDManager, circuit: Circuit, levels: list[int]
) -> Generator[None, None, BDDFunction]:
    """It yields after each operation."""
    found = [manager.false(), *map(manager.var, levels)]
    for gate in circuit.gates:
        inputs = [~found[x >> 1] if x & 1 else found[x >> 1] for x in gate.inputs]
        # From the bottom up, each operation copies little of what is there.
        inputs.sort(key=lambda x: -(x.node_level() or 0))
        found.append((yield from _gate_steps(manager, gate, inputs)))
    return found[circuit.top >> 1]


def _gate_steps(
    manager: BDDManager, gate: Threshold, inputs: list[BDDFunction]
) -> Generator[None, None, BDDFunction]:
    if gate.k in (1, PARITY):
        total = inputs[0]
        for one in inputs[1:]:
            total = total | one if gate.k == 1 else total ^ one
            yield
        return total
    at_least = [manager.true(), *[manager.false()] * gate.k]
    for seen, one in enumerate(inputs, 1):
        for count in range(min(seen, gate.k), max(gate.k - len(inputs) + seen - 1, 0), -1):
            at_least[count] = one.ite(at_least[count - 1], at_least[count])
            yield
    return at_least[gate.k]


def _orders(circuit: Circuit) -> Iterator[tuple[int, ...]]:
    """Depth first, with each gate's inputs as given, largest first, smallest first and so on."""
    size = [1.0] * (1 + circuit.variables)
    for gate in circuit.gates:
        size.append(sum(size[x >> 1] for x in gate.inputs))
    uses = Counter(x >> 1 for gate in circuit.gates for x in gate.inputs)
    keys: list[Callable[[int], Any]] = [
        lambda x: -size[x],
        lambda x: 0,
        lambda x: size[x],
        lambda x: -uses[x],
    ]
    for key in keys:
        seen: dict[int, None] = {}
        stack = [circuit.top >> 1]
        while stack:
            if (number := stack.pop()) not in seen:
                seen[number] = None
                if number > circuit.variables:
                    inputs = circuit.gates[number - circuit.variables - 1].inputs
                    stack += sorted((x >> 1 for x in inputs), key=key)[::-1]
        yield tuple(x - 1 for x in seen if x <= circuit.variables)
