"""Simplify a circuit, and divide it into modules: parts that share nothing with the rest.

Each module gets a diagram of its own, and is one variable in its parent's. An and-gate is held as a
negated or-gate of negated inputs, so that one rule serves both. Nothing here recurses, since a
tree may be very deep.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from typing import NamedTuple

from jaxrel.numerics.boolean.circuit import FALSE, PARITY, TRUE, Circuit, Threshold

Gates = dict[int, Threshold]

_ROUNDS = 4


class Module(NamedTuple):
    number: int
    leaves: tuple[int, ...]
    """What its variables stand for: the whole circuit's variables, and earlier modules."""
    circuit: Circuit


def modules_of(circuit: Circuit) -> tuple[list[Module], int]:
    """Each after those within it, and the literal of the top."""
    gates = dict(enumerate(circuit.gates, 1 + circuit.variables))
    gates, top = _reduced(gates, circuit.top)
    gates = _coalesced(gates, top)
    for _ in range(_ROUNDS):
        if not _factored(gates, _independent(gates, top)):
            break
        gates, top = _reduced(gates, top)
    roots = _independent(gates, top)
    for root in sorted(roots):
        roots |= _split(gates, root, roots)
    order = (number for number in _inputs_first(gates, top >> 1) if number in roots)
    return [_module(gates, root, roots) for root in order], top


def _inputs_first(gates: Gates, start: int, stops: Collection[int] = ()) -> Iterator[int]:
    """Every number from `start` down, each after its inputs. It does not look below `stops`."""
    seen, stack = {start}, [(start, iter(gates[start].inputs if start in gates else ()))]
    while stack:
        for literal in stack[-1][1]:
            if (number := literal >> 1) not in seen:
                seen.add(number)
                if number in gates and number not in stops:
                    stack.append((number, iter(gates[number].inputs)))
                    break
                yield number
        else:
            yield stack.pop()[0]


def _reduced(gates: Gates, top: int) -> tuple[Gates, int]:
    """Without constants, gates of one input, and gates that repeat another."""
    meaning: dict[int, int] = {}
    numbers: dict[tuple[int, tuple[int, ...]], int] = {}
    kept: Gates = {}
    for number in _inputs_first(gates, top >> 1):
        if number not in gates:
            meaning[number] = 2 * number
            continue
        k, inputs = gates[number]
        found, negated = _normal(k, [meaning[x >> 1] ^ (x & 1) for x in inputs])
        if isinstance(found, Threshold):
            first = numbers.setdefault((found.k, tuple(sorted(found.inputs))), number)
            kept.setdefault(first, found)
            found = 2 * first
        meaning[number] = found ^ negated
    top = meaning[top >> 1] ^ (top & 1)
    return {x: kept[x] for x in _inputs_first(kept, top >> 1) if x in kept}, top


def _normal(k: int, inputs: list[int]) -> tuple[Threshold | int, int]:
    """The same gate, or the literal that it comes to, and 1 if that must be negated."""
    sure, inputs = inputs.count(TRUE), [x for x in inputs if x > TRUE]
    if k == PARITY:
        return Threshold(k, tuple(inputs)) if len(inputs) > 1 else sum(inputs), sure % 2
    k -= sure
    if not 0 < k <= len(inputs):
        return FALSE, int(k <= 0)
    if 1 < k < len(inputs):
        return Threshold(k, tuple(inputs)), 0
    negated = int(k > 1)
    distinct = tuple(dict.fromkeys(x ^ negated for x in inputs))
    return Threshold(1, distinct) if len(distinct) > 1 else distinct[0], negated


def _coalesced(gates: Gates, top: int) -> Gates:
    """An or-gate takes in the inputs of those or-gates that it alone uses."""
    uses = Counter(x >> 1 for gate in gates.values() for x in gate.inputs)
    kept: Gates = {}
    waiting = [top >> 1]
    while waiting:
        if (number := waiting.pop()) in kept or number not in gates:
            continue
        gate = gates[number]
        if gate.k == 1:
            inputs, stack = {}, list(reversed(gate.inputs))  # type: ignore[var-annotated]
            while stack:
                inner = gates.get((literal := stack.pop()) >> 1)
                if inner and inner.k == 1 and not literal & 1 and uses[literal >> 1] == 1:
                    stack += reversed(inner.inputs)
                else:
                    inputs[literal] = None
            gate = Threshold(1, tuple(inputs))
        kept[number] = gate
        waiting += (x >> 1 for x in gate.inputs)
    return kept


def _independent(gates: Gates, top: int) -> set[int]:
    """The gates that are modules, from the dates of one walk (Dutuit and Rauzy, 1996)."""
    if top >> 1 not in gates:
        return set()
    first, last, left, date = {top >> 1: 0}, {top >> 1: 0}, {}, 0
    stack = [(top >> 1, iter(gates[top >> 1].inputs))]
    while stack:
        for literal in stack[-1][1]:
            last[number := literal >> 1] = date = date + 1
            if first.setdefault(number, date) == date and number in gates:
                stack.append((number, iter(gates[number].inputs)))
                break
        else:
            left[stack.pop()[0]] = date
    found, earliest, latest = set(), dict(first), dict(last)
    for number, end in left.items():
        inputs = [x >> 1 for x in gates[number].inputs]
        low, high = min(earliest[x] for x in inputs), max(latest[x] for x in inputs)
        if first[number] < low and high <= end:
            found.add(number)
        earliest[number], latest[number] = min(low, first[number]), max(high, last[number])
    return found


def _factored(gates: Gates, roots: set[int]) -> bool:
    """Join independent inputs that always come together in or-gates. True if there were any."""
    places = defaultdict(list)
    for number, gate in gates.items():
        for literal in gate.inputs:
            if literal >> 1 in roots or literal >> 1 not in gates:
                places[literal >> 1].append((number, literal & 1))
    together = defaultdict(list)
    for leaf, uses in places.items():
        if all(gates[number].k == 1 for number, _ in uses):
            sign = uses[0][1]
            if all(negated == sign for _, negated in uses):
                together[tuple(number for number, _ in uses)].append(2 * leaf + sign)
    new, joined = _unused(gates), {}  # type: ignore[var-annotated]
    for parents, literals in together.items():
        is_all = len(parents) == 1 and len(literals) == len(gates[parents[0]].inputs)
        if len(literals) > 1 and not is_all:
            gates[new] = Threshold(1, tuple(literals))
            joined |= dict.fromkeys(literals, 2 * new)
            new += 1
    for number in {parent for literal in joined for parent, _ in places[literal >> 1]}:
        inputs = (joined.get(x, x) for x in gates[number].inputs)
        gates[number] = Threshold(1, tuple(dict.fromkeys(inputs)))
    return bool(joined)


def _unused(gates: Gates) -> int:
    return max(gates, default=0) + 1


def _split(gates: Gates, root: int, roots: set[int]) -> set[int]:
    """Make modules of the sets of an or-gate's inputs that share nothing with each other."""
    k, inputs = gates[root]
    if k != 1 or len(inputs) < 3:
        return set()
    leader, owners = list(range(len(inputs))), {}  # type: ignore[var-annotated]

    def led(index: int) -> int:
        while leader[index] != index:
            leader[index] = leader[leader[index]]
            index = leader[index]
        return index

    for index, literal in enumerate(inputs):
        stack = [literal >> 1]
        while stack:
            if (number := stack.pop()) in owners:
                leader[led(owners[number])] = led(index)
                continue
            owners[number] = index
            if number in gates and number not in roots:
                stack += (x >> 1 for x in gates[number].inputs)
    sets = defaultdict(list)
    for index, literal in enumerate(inputs):
        sets[led(index)].append(literal)
    if len(sets) in (1, len(inputs)):
        return set()
    larger = dict(enumerate((x for x in sets.values() if len(x) > 1), _unused(gates)))
    gates |= {number: Threshold(1, tuple(x)) for number, x in larger.items()}
    single = (x[0] for x in sets.values() if len(x) == 1)
    gates[root] = Threshold(1, (*single, *(2 * number for number in larger)))
    return set(larger)


def _module(gates: Gates, root: int, roots: set[int]) -> Module:
    within = list(_inputs_first(gates, root, roots))
    own = dict.fromkeys(x for x in within if x == root or (x in gates and x not in roots))
    leaves = tuple(x for x in within if x not in own)
    place = {number: 2 * index for index, number in enumerate((*leaves, *own), 1)}
    local = (
        Threshold(gates[x].k, tuple(place[y >> 1] + (y & 1) for y in gates[x].inputs)) for x in own
    )
    return Module(root, leaves, Circuit(len(leaves), tuple(local), place[root]))
