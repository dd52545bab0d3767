"""Common-cause groups."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxrel.io.trees.openpsa.definitions import Definition
from jaxrel.io.trees.openpsa.document import Element
from jaxrel.io.trees.openpsa.expressions import Expressions
from jaxrel.io.trees.openpsa.values import Number
from jaxrel.messages import shown, suggestion
from jaxrel.solver.arguments.checks import ArgumentError
from jaxrel.systems.trees.common_cause import CommonCause

_MODELS = {"beta-factor": "beta", "MGL": "greek", "alpha-factor": "alpha", "phi-factor": "phi"}
_PARTS = ("members", "distribution", "factors", "factor")
_ROUNDING = 1e-4  # in the sum of phi factors, as SCRAM allows


def total_chance(group: Definition, expressions: Expressions) -> Any:
    """The chance or life of each member, from all causes."""
    for part in group.element.content():
        if part.tag not in _PARTS:
            hint = suggestion(part.tag, _PARTS)
            raise part.mistake(f"<{part.tag}> is not supported in a common-cause group. {hint}")
    found = [part for part in group.element.children if part.tag == "distribution"]
    if len(found) != 1:
        raise group.element.mistake(f"the {group} must have one <distribution>.")
    return expressions.chance(found[0].argument(), group, f"the chance of the {group}")


def common_cause(group: Definition, members: list[str], expressions: Expressions) -> CommonCause:
    element = group.element
    if (name := element["model"]) not in _MODELS:
        raise element.mistake(f"model is {shown(name)}. {suggestion(name, _MODELS)}")
    model = _MODELS[name]
    factors = [
        expressions.chance(x.argument(), group, f"a factor of the {group}", of_time=False)
        for x in _by_level(group, model, len(members))
    ]
    table: dict[str, Any] = {model: _completed(model, factors, len(members))}
    try:
        return CommonCause(members, **table, split="chance")
    except ArgumentError as error:
        raise element.mistake(f"in the {group}, {error}") from None


def _by_level(group: Definition, model: str, size: int) -> list[Element]:
    held = [x.arguments() if x.tag == "factors" else [x] for x in group.element.content()]
    factors = [x for part in held for x in part if x.tag not in ("members", "distribution")]
    if stray := next((x for x in factors if x.tag != "factor"), None):
        raise stray.mistake(f"<factors> holds <{stray.tag}>, but each must be in a <factor>.")
    if not factors or (model == "beta" and len(factors) > 1):
        needed = "one <factor>" if model == "beta" else "<factors>"
        raise group.element.mistake(f"the {group} must have {needed}.")
    if model == "beta":
        return factors
    first = 2 if model == "greek" else 1
    levels: dict[int, Element] = {}
    level = first - 1
    for factor in factors:
        level = factor.whole("level") if "level" in factor.attributes else level + 1
        if not first <= level <= size:
            raise factor.mistake(f"level is {level:,}, but this group's are {first} to {size:,}.")
        if levels.setdefault(level, factor) is not factor:
            raise factor.mistake(f"the {group} has two factors of level {level:,}.")
    if gaps := [level for level in range(first, max(levels)) if level not in levels]:
        raise group.element.mistake(f"the {group} has no factor of level {gaps[0]:,}.")
    return [levels[level] for level in sorted(levels)]


def _completed(model: str, factors: Sequence[Number], size: int) -> np.ndarray:
    """With a 0 for each higher level that the file leaves out, and the levels on the last axis."""
    if model == "beta":
        return factors[0]
    zeros = [0.0] * (size - len(factors) - (model == "greek"))
    table = np.stack(np.broadcast_arrays(*factors, *zeros), axis=-1)
    total = table.sum(axis=-1, keepdims=True)
    # Only the ratios of alpha factors count, and drawn ones never add up to 1.
    scaled = (model == "alpha" and np.all(total > 0)) or (
        model == "phi" and (table.ndim > 1 or abs(total - 1) <= _ROUNDING)
    )
    return table / total if scaled else table
