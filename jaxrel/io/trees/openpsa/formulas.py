"""Boolean formulas, as the gates of a `FaultTree`."""

from collections import Counter
from collections.abc import Sequence

from jaxrel.io.trees.openpsa.definitions import EVENTS, Definition, Definitions, cycle_error, listed
from jaxrel.io.trees.openpsa.document import Element
from jaxrel.io.trees.openpsa.recursion import Call, result_of
from jaxrel.messages import shown, suggestion
from jaxrel.systems.trees.gates import Gate

REFERENCES = ("event", *EVENTS)
CONNECTIVES = {
    **dict.fromkeys(["and", "or", "nand", "nor", "atleast", "cardinality", "xor", "iff"], ()),
    "not": (1,),
    "null": (1,),
    "imply": (2,),
    "constant": (0,),
}
"""With the number of arguments, if that is fixed."""


def only_top(gates: Sequence[Definition], definitions: Definitions) -> Definition:
    """The one that none of them uses."""
    used = {
        definitions.referred_to(element, gate.scope)
        for gate in gates
        for element in gate.element.descendants()
        if element.tag in REFERENCES
    }
    tops = [gate for gate in gates if gate not in used]
    if len(tops) > 1:
        names = listed([top.name for top in tops])
        problem = f"there are {len(tops):,} top events, which no gate uses: {names}."
        raise tops[1].element.mistake(f"{problem} Say which is the top.")
    return tops[0] if tops else gates[0]


class GateReader:
    """The gates below some top events, and the events that they use."""

    def __init__(self, definitions: Definitions) -> None:
        self.gates: dict[str, Gate] = {}
        self.constants: dict[str, bool] = {}
        self.used: dict[Definition, None] = {}
        self._definitions = definitions
        self._open: dict[Definition, None] = {}
        self._made: Counter[str] = Counter()

    def read(self, definition: Definition) -> None:
        if definition not in self.used:
            result_of(self._read(definition))

    def _read(self, definition: Definition) -> Call[None]:
        self.used[definition] = None
        if definition.kind == "gate":
            self._open[definition] = None
            formula = definition.element.argument()
            self.gates[definition.name] = yield self._gate(formula, definition)
            del self._open[definition]

    def _gate(self, formula: Element, owner: Definition) -> Call[Gate]:
        if formula.tag in REFERENCES:
            arguments = [formula]
        elif formula.tag in CONNECTIVES:
            arguments = formula.arguments(*CONNECTIVES[formula.tag])
        else:
            hint = suggestion(formula.tag, [*CONNECTIVES, *REFERENCES])
            raise formula.mistake(f"<{formula.tag}> is not supported in a formula. {hint}")
        names = []
        for argument in arguments:
            if argument.tag not in REFERENCES:
                names.append(self._named((yield self._gate(argument, owner)), owner))
                continue
            found = self._definitions.referred_to(argument, owner.scope)
            if found in self._open:
                raise cycle_error(argument, self._open, found)
            if found not in self.used:
                yield self._read(found)
            names.append(found.name)
        return self._joined(formula, names, owner)

    def _joined(self, formula: Element, names: list[str], owner: Definition) -> Gate:
        def negated(gate: Gate) -> Gate:
            return Gate("not", [self._named(gate, owner)])

        match formula.tag:
            case "and" | "or" | "not":
                return Gate(formula.tag, names)
            case "nand" | "nor":
                return negated(Gate(formula.tag[1:], names))
            case "imply":
                return Gate("or", [self._named(Gate("not", names[:1]), owner), names[1]])
            case "constant":
                return self._constant(formula.truth(), owner)
            case "xor" | "iff":
                _refuse_repeats(formula, names, owner)
                # A chain of iffs holds if an even number of its arguments do not.
                odd = Gate("xor", names)
                return odd if formula.tag == "xor" or len(names) % 2 else negated(odd)
            case "atleast" | "cardinality":
                _refuse_repeats(formula, names, owner)
                least, most = _bounds(formula, len(names))
                parts = [Gate("atleast", names, least)] if least else []
                if most < len(names):
                    parts.append(negated(Gate("atleast", names, most + 1)))
                if len(parts) == 2:
                    return Gate("and", [self._named(part, owner) for part in parts])
                return parts[0] if parts else self._constant(True, owner)
        return Gate("or", names)

    def _constant(self, value: bool, owner: Definition) -> Gate:
        self.constants[name := self._new_name(owner)] = value
        return Gate("or", [name])

    def _named(self, gate: Gate, owner: Definition) -> str:
        self.gates[name := self._new_name(owner)] = gate
        return name

    def _new_name(self, owner: Definition) -> str:
        while True:
            self._made[owner.name] += 1
            if not self._definitions.find(name := f"{owner.name}/{self._made[owner.name]}"):
                return name


def _bounds(formula: Element, size: int) -> tuple[int, int]:
    least = formula.whole("min")
    most = formula.whole("max") if formula.tag == "cardinality" else size
    if least > min(most, size):
        limit = f"max is {most:,}" if most < size else f"<{formula.tag}> holds only {size:,}"
        raise formula.mistake(f"min is {least:,}, but {limit}, so the gate could never occur.")
    return least, most


def _refuse_repeats(formula: Element, names: Sequence[str], owner: Definition) -> None:
    if len(set(names)) < len(names):
        name, times = Counter(names).most_common(1)[0]
        problem = f"the {owner} lists {shown(name)} {times} times in <{formula.tag}>"
        raise formula.mistake(f"{problem}, which counts its arguments. List it once.")
