"""The gates of a fault tree."""

import dataclasses
from collections import Counter
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from jaxrel.messages import shown, suggestion
from jaxrel.solver.arguments.checks import ArgumentError, shortened

STATIC = ("and", "or", "atleast", "not", "xor")
DYNAMIC = ("spare", "pand", "por", "fdep", "seq", "mutex")
CONSTRAINTS = ("fdep", "seq", "mutex")
"""These act on their inputs and never occur themselves, so they need not hang below the top."""


@dataclasses.dataclass(frozen=True, init=False, repr=False)
class Gate:
    """An event of a `FaultTree` that follows from others.

    | `kind` | Occurs when |
    |---|---|
    | "and", "or" | all of its inputs have, or any |
    | "atleast" | `k` of them have. It counts failures, where `KOutOfN` counts survivors. |
    | "not" | its one input has not |
    | "xor" | an odd number of them have |
    | "spare" | its first input has failed, and so has each later one that it could claim |
    | "pand" | all have, from left to right |
    | "por" | the first has, before any other |
    | "fdep" | never. When its first input occurs, each of the others does. |
    | "seq" | never. Its inputs can fail only from left to right. |
    | "mutex" | never. At most one of its inputs can fail. |

    Args:
        kind: one of those.
        inputs: the names of gates and events.
        k: for "atleast".
        exclusive: for "pand" and "por", whether inputs that fail at one instant are out of order.
        chance: for "fdep", the chance that it acts, on all its dependent events at once.
    """

    kind: str
    inputs: tuple[str, ...]
    k: int | None
    exclusive: bool
    chance: float

    def __init__(
        self,
        kind: str,
        inputs: Sequence[str],
        k: int | None = None,
        exclusive: bool = False,
        chance: float = 1.0,
    ) -> None:
        if not isinstance(kind, str) or kind not in STATIC + DYNAMIC:
            hint = suggestion(kind, STATIC + DYNAMIC)
            raise ArgumentError("kind", f"kind is {shown(kind)}, which is no gate. {hint}")
        names = _checked_inputs(kind, inputs)
        _check_options(kind, len(names), k, exclusive, chance)
        values = kind, names, k if k is None else int(k), bool(exclusive), float(chance)
        for field, value in zip(dataclasses.fields(self), values, strict=True):
            object.__setattr__(self, field.name, value)

    def options(self) -> dict[str, Any]:
        """The arguments after `inputs` that do not have their defaults."""
        defaults = {"k": None, "exclusive": False, "chance": 1.0}
        return {name: x for name, usual in defaults.items() if (x := getattr(self, name)) != usual}

    def __repr__(self) -> str:
        options = "".join(f", {name}={x}" for name, x in self.options().items())
        return f"Gate({self.kind!r}, {list(self.inputs)!r}{options})"


def _checked_inputs(kind: str, inputs: Any) -> tuple[str, ...]:
    inputs = inputs.tolist() if isinstance(inputs, np.ndarray) else inputs
    is_list = isinstance(inputs, list | tuple) and inputs
    if not is_list or not all(isinstance(name, str) and name for name in inputs):
        allowed = 'a list of one or more names, such as ["A", "B"]'
        raise ArgumentError("inputs", f"inputs is {shortened(inputs)}, but must be {allowed}.")
    if kind in ("and", "or"):
        return tuple(dict.fromkeys(inputs))
    if len(set(inputs)) < len(inputs):
        name, times = Counter(inputs).most_common(1)[0]
        problem = f'inputs has {shown(name)} {times} times, but a gate of kind "{kind}" must not.'
        raise ArgumentError("inputs", f"{problem} Give like events names of their own.")
    if kind == "not" and len(inputs) > 1:
        problem = f'inputs has {len(inputs):,} names, but a gate of kind "not" must have one.'
        raise ArgumentError("inputs", problem)
    return tuple(inputs)


def _check_options(kind: str, size: int, k: Any, exclusive: Any, chance: Any) -> None:
    if kind == "atleast":
        if isinstance(k, bool) or not isinstance(k, Integral) or not 1 <= int(k) <= size:
            allowed = f"a whole number from 1 to the number of inputs, {size:,}"
            raise ArgumentError("k", f"k is {shortened(k)}, but must be {allowed}.")
    elif k is not None:
        raise ArgumentError("k", f'k is {shortened(k)}, but only an "atleast" gate has one.')
    if not isinstance(exclusive, bool | np.bool_) or (exclusive and kind not in ("pand", "por")):
        allowed = 'False, or True for a "pand" or "por" gate'
        problem = f"exclusive is {shortened(exclusive)}, but must be {allowed}."
        raise ArgumentError("exclusive", problem)
    is_chance = isinstance(chance, Real) and 0 <= float(chance) <= 1
    if not is_chance or (chance != 1 and kind != "fdep"):
        allowed = '1, or from 0 to 1 for an "fdep" gate'
        raise ArgumentError("chance", f"chance is {shortened(chance)}, but must be {allowed}.")
