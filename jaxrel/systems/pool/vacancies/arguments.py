"""Which pools can be solved with fewer units needed than are active."""

from typing import Any

from jaxrel.lifetimes.base import Lifetime
from jaxrel.solver.arguments.checks import require

MOST_ACTIVE = 10_000
"""The work grows with the number of positions."""


def has_atom(life: Lifetime) -> bool:
    """Whether it is known to end at some fixed time, so that several units may fail together."""
    return life._expansion(split=True).has_atom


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
