"""Random static fault trees, and their answers from a list of all states, in exact fractions."""

import itertools
import math
from fractions import Fraction

import jaxrel as jr


def random_gates(random, events, gates, negation):
    """Gates over "e0", "e1" and so on, of which "top" is the last. Most events are shared."""
    names, found = [f"e{i}" for i in range(events)], {}
    kinds = ["and", "or", "or", "atleast", *(["not", "xor"] * negation)]
    unused = list(names)
    for number in range(gates):
        is_top = number == gates - 1
        kind = str(random.choice(kinds[:4] if is_top else kinds))
        size = 1 if kind == "not" else int(random.integers(2, 5))
        pool = unused if len(unused) >= size and random.random() < 0.6 else names
        inputs = random.choice(pool, min(size, len(pool)), replace=False).tolist()
        inputs = list(dict.fromkeys(inputs + unused * is_top))
        k = int(random.integers(1, len(inputs) + 1)) if kind == "atleast" else None
        found[name := "top" if is_top else f"g{number}"] = jr.Gate(kind, inputs, k)
        names.append(name)
        unused = [x for x in unused if x not in inputs] + [name]
    return found


def occurs(name, gates, failed):
    if name not in gates:
        return name in failed
    gate = gates[name]
    count = sum(occurs(x, gates, failed) for x in gate.inputs)
    least = {"and": len(gate.inputs), "or": 1, "atleast": gate.k}
    if gate.kind in least:
        return count >= least[gate.kind]
    return count % 2 == 1 if gate.kind == "xor" else count == 0


def fatal_sets(top, gates, names):
    subsets = (itertools.combinations(names, size) for size in range(len(names) + 1))
    return [set(x) for x in itertools.chain(*subsets) if occurs(top, gates, set(x))]


def chance_of(sets, chances):
    chances = {name: Fraction(x) for name, x in chances.items()}
    terms = (math.prod(x if name in own else 1 - x for name, x in chances.items()) for own in sets)
    return sum(terms, Fraction(0))


def minimal(sets):
    return [own for own in sets if not any(other < own for other in sets)]
