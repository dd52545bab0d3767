"""The usual symbols of gates and events.

Each is an SVG path that hangs from the origin, and is `HEIGHT` tall.
"""

from typing import NamedTuple

from jaxrel.systems.trees.gates import Gate

HEIGHT = 28


class Symbol(NamedTuple):
    outline: str
    word: str
    meaning: str
    marks: str = ""
    """Lines that are drawn over it."""


_AND = "M-15 28V14a15 14 0 0 1 30 0V28z"
_OR = "M-15 28C-15 13-10 5 0 0C10 5 15 13 15 28Q0 18-15 28z"
_CIRCLE = "M0 0a14 14 0 0 0 0 28a14 14 0 0 0 0-28z"
_BOX = "M-18 0h36v28h-36z"

SYMBOLS = {
    "and": Symbol(_AND, "AND", "all inputs"),
    "or": Symbol(_OR, "OR", "any input"),
    "atleast": Symbol(_OR, "k of n", "at least k inputs", "M-4 10l8 3-8 3m0 3h8"),
    "not": Symbol(_CIRCLE, "NOT", "not its input", "M-10 4l20 20m0-20-20 20"),
    "xor": Symbol(_OR, "XOR", "an odd number", "M-15 28L0 0 15 28"),
    "pand": Symbol(_AND, "PAND", "all, in order", "M-15 28L0 0 15 28"),
    "por": Symbol(_OR, "POR", "1 before the rest", "M-13 17h26"),
    "spare": Symbol(_BOX, "SPARE", "1 and its spares", "M-18 16h36M-6 16v12M6 16v12"),
    "fdep": Symbol("M-20 14l10-14h28v28h-28z", "FDEP", "1 fails the others", "M-10 0v28"),
    "seq": Symbol(_BOX, "SEQ", "only in order", "M-11 14h22m-6-5 6 5-6 5"),
    "mutex": Symbol(_BOX, "MUTEX", "one at most", "M0 5a9 9 0 0 0 0 18a9 9 0 0 0 0-18M-6 20l12-12"),
    "event": Symbol(_CIRCLE, "Event", "a basic event"),
    "house": Symbol("M0 0l13 11v17h-26v-17z", "House", "true or false"),
    "transfer": Symbol("M0 0l16 28h-32z", "Transfer", "drawn elsewhere"),
}


def word_for(gate: Gate) -> str:
    """What stands beside its symbol."""
    if gate.kind == "atleast":
        return f"{gate.k} of {len(gate.inputs)}"
    if gate.chance != 1:
        return f"PDEP {gate.chance:.3g}"
    return SYMBOLS[gate.kind].word + ", strict" * gate.exclusive
