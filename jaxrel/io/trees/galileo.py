"""A fault tree in the Galileo format of Sullivan, Dugan and Coppit (1999), in Storm's dialect."""

import re
from pathlib import Path
from typing import Any

from jaxrel.io.errors import SpecError
from jaxrel.io.toml_files import read_text
from jaxrel.io.trees.galileo_events import basic_event, number
from jaxrel.io.trees.galileo_statements import LineError, Word, statements
from jaxrel.messages import shown, suggestion
from jaxrel.solver.accuracy_warning import warn
from jaxrel.solver.arguments.checks import ArgumentError
from jaxrel.systems.trees.gates import Gate
from jaxrel.systems.trees.tree import FaultTree

_ENDINGS = {"": False, "-incl": False, "-inc": False, "<=": False}
_ENDINGS |= {"-excl": True, "-ex": True, "<": True}
_GATES: dict[str, dict[str, Any]] = {
    **{kind: {"kind": kind} for kind in ("and", "or", "fdep", "seq", "mutex")},
    **{word: {"kind": "spare"} for word in ("wsp", "csp", "hsp", "spare")},
    **{
        kind + ending: {"kind": kind, "exclusive": exclusive}
        for kind in ("pand", "por")
        for ending, exclusive in _ENDINGS.items()
    },
}
_VOTE = re.compile(r"vot([0-9]{1,9})|([0-9]{1,9})of([0-9]{1,9})")
_MAINTENANCE = re.compile(r"[0-9]*insp.*|ru(_.*)?")


def read_galileo(path: Path, top: str | None) -> FaultTree:
    """`top` takes the place of the file's `toplevel`."""
    contents = _Contents()
    try:
        for words in statements(read_text(path)):
            contents.add(words)
        tree = contents.tree(top)
    except LineError as error:
        raise SpecError(
            f"line {error.line}" if error.line else "", error.problem, str(path)
        ) from None
    for gate, spare in contents.unmarked_cold_spares()[:1]:
        warn(
            f"{path}: line {contents.lines[spare]}: {shown(spare)} is a spare of the csp gate "
            f"{shown(gate)}, but has no dorm=. As in Storm, it ages at its full rate while it "
            "waits. Add dorm=0 to make it cold, or dorm=1 to say that this is meant."
        )
    return tree


class _Contents:
    def __init__(self) -> None:
        self.top: Word | None = None
        self.gates: dict[str, Gate] = {}
        self.events: dict[str, Any] = {}
        self.dormancy: dict[str, float] = {}
        self.lines: dict[str, int] = {}
        self.cold: list[str] = []

    def add(self, words: list[Word]) -> None:
        (name, is_quoted, line), rest = words[0], words[1:]
        if not is_quoted and name.lower() == "toplevel":
            return self._set_top(line, rest)
        if not is_quoted and name.lower() == "param":
            raise LineError(line, "parameters are not supported. Put a number in each one's place.")
        if not name:
            raise LineError(line, "a name is empty.")
        if not rest or rest[0].is_quoted:
            problem = f"{shown(name)} must be followed by a kind of gate, or by attributes."
            raise LineError(line, f'{problem} Write "G" and "A" "B"; or "A" lambda=1e-4;')
        if name in self.lines:
            raise LineError(line, f"{shown(name)} is already defined on line {self.lines[name]}.")
        self.lines[name], kind = line, rest[0].text.lower()
        try:
            if "=" in kind and kind not in _GATES and not kind.startswith("pdep="):
                self.events[name], dormancy = basic_event(name, rest)
                self.dormancy |= {} if dormancy is None else {name: dormancy}
            else:
                self.gates[name] = _gate(name, rest[0], rest[1:])
                self.cold += [name] * (kind == "csp")
        except ArgumentError as error:
            raise LineError(line, f"in {shown(name)}, {error}") from None
        return None

    def _set_top(self, line: int, names: list[Word]) -> None:
        if self.top is not None:
            problem = f"line {self.top.line} already has a toplevel. Keep one, and choose others"
            raise LineError(line, f"{problem} with the argument top.")
        if len(names) != 1:
            raise LineError(line, "toplevel must be followed by one name and a semicolon.")
        self.top = names[0]

    def tree(self, chosen: str | None) -> FaultTree:
        if chosen is None and self.top is None:
            raise LineError(0, 'it names no top event. Add a line such as toplevel "System";')
        top, line = (chosen, 0) if chosen is not None else (self.top.text, self.top.line)  # type: ignore[union-attr]
        self._require_defined(top, "the top event is", line)
        for name, gate in self.gates.items():
            for each in gate.inputs:
                if each not in self.lines:
                    self._require_defined(each, f"{shown(name)} has the input", self.lines[name])
        try:
            return FaultTree(top, self.gates, self.events, dormancy=self.dormancy)
        except ArgumentError as error:
            raise LineError(self._line_of(error), str(error)) from None

    def _require_defined(self, name: str, role: str, line: int) -> None:
        if name not in self.lines:
            hint = suggestion(name, self.lines)
            hint = hint if hint.startswith("Did") else "Define it as a gate or an event."
            raise LineError(line, f"{role} {shown(name)}, which is not defined. {hint}")

    def _line_of(self, error: ArgumentError) -> int:
        """That of the gate or event at fault, or else of the first that the message names."""
        named = error.argument.partition(".")[2], *re.findall('"([^"]*)"', str(error))
        return next((self.lines[name] for name in named if name in self.lines), 0)

    def unmarked_cold_spares(self) -> list[tuple[str, str]]:
        spares = ((gate, x) for gate in self.cold for x in self.gates[gate].inputs[1:])
        lives = {name for name, event in self.events.items() if not isinstance(event, float)}
        return [(gate, x) for gate, x in spares if x in lives and x not in self.dormancy]


def _gate(name: str, kind: Word, inputs: list[Word]) -> Gate:
    word, names = kind.text.lower(), [x.text for x in inputs]
    for each in inputs:
        if not each.is_quoted and _is_keyword(each.text.lower()):
            problem = f"{shown(name)} has {each.text} among its inputs."
            raise LineError(kind.line, f"{problem} Is its semicolon missing?")
    if word in _GATES:
        return Gate(inputs=names, **_GATES[word])
    if word.startswith("pdep="):
        if not 0 <= (chance := number(word.removeprefix("pdep="))) <= 1:
            problem = f"{shown(name)} has {shown(kind.text)}, but it must be from 0 to 1."
            raise LineError(kind.line, problem)
        return Gate("fdep", names, chance=chance)
    if vote := _VOTE.fullmatch(word):
        if vote[3] and int(vote[3]) != len(names):
            problem = f"{shown(name)} is a {word} gate, but has {len(names):,} inputs."
            raise LineError(kind.line, problem)
        return Gate("atleast", names, k=int(vote[1] or vote[2]))
    if _MAINTENANCE.fullmatch(word):
        feature = "an inspection" if "insp" in word else "a repair unit"
        problem = f"{shown(name)} is {feature} ({kind.text}), and those are not supported."
        raise LineError(kind.line, f"{problem} Remove it to solve the tree with no maintenance.")
    hint = suggestion(word, [*(x for x in _GATES if x.isalpha()), "2of3", "vot2", "pdep=0.5"])
    raise LineError(kind.line, f"{shown(name)} is of the unknown kind {shown(kind.text)}. {hint}")


def _is_keyword(word: str) -> bool:
    return word in _GATES or word == "toplevel" or "=" in word or bool(_VOTE.fullmatch(word))
