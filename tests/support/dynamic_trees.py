"""Random dynamic trees, and their solution from every history of failures, with no reduction."""

import math
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

from jaxrel.systems.trees.gates import Gate

CONSTRAINTS = ("fdep", "seq", "mutex")


def random_tree(rng, size=5):
    """The gates, rates and dormancies of a tree whose top is "T"."""
    events = [f"E{i}" for i in range(size)]
    names, gates = list(events), {}

    def some(choices, least, most):
        count = min(rng.integers(least, most + 1), len(choices))
        return rng.choice(choices, count, replace=False).tolist()

    for i in range(rng.integers(2, 6)):
        kind = rng.choice(["and", "or", "atleast", "spare", "spare", "spare", "pand", "por"]).item()
        inputs = some(events if rng.random() < 0.5 else names, 2, 3)
        exclusive = bool(kind in ("pand", "por") and rng.random() < 0.3)
        gates[f"G{i}"] = Gate(kind, inputs, 2 if kind == "atleast" else None, exclusive)
        names.append(f"G{i}")
    used = {x for gate in gates.values() for x in gate.inputs}
    loose = [x for x in names if x not in used]
    gates["T"] = Gate("atleast", loose, k=int(rng.integers(1, len(loose) + 1)))
    for i in range(rng.integers(0, 3)):
        kind = rng.choice(["fdep", "fdep", "fdep", "seq", "mutex"]).item()
        if kind == "fdep":
            (trigger,) = some(names, 1, 1)
            dependents = some([x for x in events if x != trigger], 1, 2)
            if spares := [x for x in gates.values() if x.kind == "spare" and rng.random() < 0.3]:
                whole = {x for gate in spares for x in gate.inputs if x in events} - {trigger}
                dependents = sorted(whole) or dependents
            chance = rng.choice([1.0, 1.0, 0.3]).item()
            gates[f"C{i}"] = Gate(kind, [trigger, *dependents], chance=chance)
        else:
            gates[f"C{i}"] = Gate(kind, some(events if rng.random() < 0.7 else names, 2, 3))
    rates = {x: rng.choice([0.5, 0.5, 1.25]).item() for x in events}
    dormancy = {x: rng.choice([0.0, 0.3, 1.0]).item() for x in events if rng.random() < 0.8}
    return gates, rates, dormancy


class Histories:
    """Gates must be listed after their inputs. `backwards` reverses what happens at one instant."""

    def __init__(self, gates, rates, dormancy, backwards=False):
        self.gates, self.rates, self.dormancy = gates, rates, dormancy
        self.backwards = backwards
        self.spare_gates = {name: x for name, x in gates.items() if x.kind == "spare"}
        self.units = {y for x in self.spare_gates.values() for y in x.inputs}
        stored = self._module(*self.units)
        active = {*gates, *rates} - stored | self._joined("T")
        uses = {name: x.inputs[0] for name, x in self.spare_gates.items()}
        self._moves, self._size = [], 2
        self._follow(1, {}, uses, self._activated(active, uses), {})

    def unreliability(self, t):
        sources, targets, rates = zip((0, 0, 0.0), *self._moves, strict=True)
        moves = sparse.csr_array((rates, (targets, sources)), (self._size,) * 2)
        generator = moves - sparse.diags_array(moves.sum(axis=0))
        return expm_multiply(generator * t, 1.0 * (np.arange(self._size) == 1))[0]

    def _joined(self, *names):
        found = set(names)
        for name, gate in self.gates.items():
            if gate.kind not in ("spare", *CONSTRAINTS) and {name, *gate.inputs} & found:
                found |= {name, *gate.inputs}
        return found if found == set(names) else self._joined(*found)

    def _module(self, *names):
        found = set(names)
        for name in names:
            if name in self.gates and name not in self.spare_gates:
                found |= self._module(*self.gates[name].inputs)
            if self._joined(name) & self.units == {name}:
                found |= self._joined(name) & set(self.rates)
        return found

    def _activated(self, active, uses):
        more = active | self._module(*(x for gate, x in uses.items() if x and gate in active))
        return active if more == active else self._activated(more, uses)

    def _follow(self, state, when, uses, active, tossed):
        for event, rate in self.rates.items():
            rate *= 1 if event in active else self.dormancy.get(event, 1)
            if not rate or not (after := self._failing(event, when, uses, active)):
                continue
            for chance, following in self._settled(*after, tossed):
                target = 0 if "T" in following[0] else self._size
                self._moves.append((state, target, rate * chance))
                if target:
                    self._size += 1
                    self._follow(target, *following)

    def _is_its_turn(self, event, when):
        sequences = (x.inputs for x in self.gates.values() if x.kind == "seq")
        return all(a in when for each in sequences for a, b in pairwise(each) if b == event)

    def _settled(self, when, uses, active, tossed):
        """`tossed` says of each fdep gate whose trigger has failed whether it acts."""
        fdeps = [(name, x) for name, x in self.gates.items() if x.kind == "fdep"]
        for name, gate in fdeps:
            if gate.inputs[0] in when and name not in tossed:
                ways = ((p, acts) for p, acts in [(gate.chance, 1), (1 - gate.chance, 0)] if p)
                return [
                    (p * q, end)
                    for p, acts in ways
                    for q, end in self._settled(when, uses, active, {**tossed, name: acts})
                ]
        due = [x for name, gate in fdeps if tossed.get(name) for x in gate.inputs[1:]]
        for event in due[:: -1 if self.backwards else 1]:
            if after := "T" not in when and self._failing(event, when, uses, active):
                return self._settled(*after, tossed)
        return [(1.0, (when, uses, active, tossed))]

    def _failing(self, event, when, uses, active):
        """`when` holds the step in which each gate or event failed."""
        if event in when or not self._is_its_turn(event, when):
            return None
        step = len(when)
        when, uses = {**when, event: step}, dict(uses)
        for name, gate in self.gates.items():
            steps = [when.get(x, math.inf) for x in gate.inputs]
            count = sum(x < math.inf for x in steps)
            if {"seq": steps != sorted(steps), "mutex": count > 1}.get(gate.kind):
                return None
            if name in when or gate.kind in CONSTRAINTS:
                continue
            if gate.kind == "spare":
                if uses[name] in when:
                    free = (x for x in gate.inputs if x not in when and x not in uses.values())
                    uses[name] = next(free, None)
                fails = uses[name] is None
            elif gate.kind == "pand":
                apart = len(set(steps)) == len(steps) or not gate.exclusive
                fails = count == len(steps) and steps == sorted(steps) and apart
            elif gate.kind == "por":
                apart = steps.count(steps[0]) == 1 or not gate.exclusive
                fails = steps[0] == min(steps) < math.inf and apart
            else:
                fails = count >= {"and": len(steps), "or": 1}.get(gate.kind, gate.k)
            if fails:
                when[name] = step
        return when, uses, self._activated(active, uses)
