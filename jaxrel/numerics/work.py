"""A rough count of a function's work and memory, from its trace. It sizes blocks and chunks."""

import math
from typing import Any, NamedTuple

from jax.extend.core import jaxprs_in_params

NUMBERS_A_MICROSECOND = 1500
_PRODUCTS_A_NUMBER = 12
_TURNS = 4  # of a loop whose length is not known
_FREE = {"broadcast_in_dim", "reshape", "squeeze", "slice", "convert_element_type", "stop_gradient"}
_IN_PLACE = {"dynamic_update_slice": 1, "scatter": 2, "scatter-add": 2}


class Work(NamedTuple):
    microseconds: float
    """On one core."""
    bytes: int


def microseconds_of(jaxpr: Any) -> float:
    """The time that a program takes on one core, to within a factor of ten or so."""
    return _numbers(jaxpr) / NUMBERS_A_MICROSECOND


def bytes_of(jaxpr: Any) -> int:
    """The most that is alive at once, were no operations fused."""
    last_use = {id(x): i for i, step in enumerate(jaxpr.eqns) for x in step.invars}
    last_use |= dict.fromkeys(map(id, jaxpr.outvars), len(jaxpr.eqns))
    freed, alive, most = [0] * (len(jaxpr.eqns) + 1), 0, 0
    for i, step in enumerate(jaxpr.eqns):
        inner = max(map(bytes_of, jaxprs_in_params(step.params)), default=0)
        for x in step.outvars:
            size = _size(x) * getattr(x.aval.dtype, "itemsize", 8)
            alive += size
            freed[last_use.get(id(x), i)] += size
        most = max(most, alive + inner)
        alive -= freed[i]
    return most


def _numbers(jaxpr: Any) -> float:
    total = 0.0
    for step in jaxpr.eqns:
        name, inner = step.primitive.name, sum(map(_numbers, jaxprs_in_params(step.params)))
        if inner:
            total += inner * step.params.get("length", _TURNS if name == "while" else 1)
        elif name == "dot_general":
            shape, summed = step.invars[0].aval.shape, step.params["dimension_numbers"][0][0]
            total += (
                _size(step.outvars[0]) * math.prod(shape[i] for i in summed) / _PRODUCTS_A_NUMBER
            )
        elif name in _IN_PLACE:
            total += _size(step.invars[_IN_PLACE[name]])
        elif name not in _FREE:
            total += max(map(_size, step.outvars), default=0)
    return total


def _size(variable: Any) -> int:
    return math.prod(getattr(variable.aval, "shape", ()))
