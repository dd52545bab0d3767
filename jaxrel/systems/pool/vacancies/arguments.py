"""Which pools can be solved with fewer units needed than are active."""

from functools import lru_cache
from typing import Any

import jax
import numpy as np

from jaxrel.arrays import eval_shape
from jaxrel.lifetimes.base import Lifetime
from jaxrel.numerics.precision import real_dtype
from jaxrel.solver.arguments.checks import require
from jaxrel.solver.model import Model

MOST_ACTIVE = 10_000
"""The work grows with the number of positions."""


def has_atom(life: Lifetime) -> bool:
    """Whether it is known to end at some fixed time, so that several units may fail together."""
    found = []

    def look_at(unit: Model, _stack: tuple[int, ...]) -> Model:
        shapes = tuple(np.shape(x)[np.ndim(x) - dims :] for _, x, dims in unit._parameters())
        found.append(_kind_has_atom(jax.tree.structure(unit), shapes))
        return unit

    life._with_parts(look_at)
    return any(found)


@lru_cache(maxsize=512)
def _kind_has_atom(structure: Any, shapes: tuple[tuple[int, ...], ...]) -> bool:
    found = []
    point = jax.tree.unflatten(structure, [jax.ShapeDtypeStruct(x, real_dtype()) for x in shapes])
    eval_shape(lambda life: found.append(life._expansion(split=True).has_atom), point)
    return found[0]


def is_solvable(life: Lifetime, active: Any, needed: Any) -> Any:
    redundant = (needed < active) & (active <= MOST_ACTIVE) & (not has_atom(life))
    return redundant | (needed == active)


def require_solvable(life: Lifetime, active: Any, needed: Any, name: str = "active") -> None:
    """Raise unless `is_solvable`. `name` is what the caller calls `active`."""
    require("needed", needed, needed <= active, f"at most {name}")
    allowed = f"at most {MOST_ACTIVE:,} if not all the units are needed"
    require(name, active, (needed == active) | (active <= MOST_ACTIVE), allowed)
    if has_atom(life):
        allowed = (
            f"left out, or equal to {name}, for a life that may end at a fixed time. Give the life "
            "some spread, or leave out needed for a reliability that errs on the safe side"
        )
        require("needed", needed, needed == active, allowed)
