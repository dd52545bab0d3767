"""The checks on a standby system's arguments."""

import operator
from typing import Any

from jaxrel.lifetimes.base import checked_life, checked_lives
from jaxrel.solver.arguments.capacity import SPARES, capacity_for, declared_limit
from jaxrel.solver.arguments.checks import ArgumentError, is_traced, require, shortened
from jaxrel.solver.functions.user_function import UserFunction, has_corners
from jaxrel.systems.standby.lives import Lives

_MODES = ("new", "equivalent_age", "calendar_age")


def checked_one_or_each(name: str, lives: Any) -> Lives:
    if isinstance(lives, list | tuple):
        return checked_lives(name, lives)
    return checked_life(name, lives)


def checked_installed(installed: Any, life: Lives, corners: Any) -> tuple[str, UserFunction | None]:
    if isinstance(installed, str) and installed in _MODES:
        if corners is not None:
            raise ArgumentError("corners", "corners is only for a function as `installed`.")
        return installed, None
    if not callable(installed):
        allowed = f"{', '.join(map(repr, _MODES))} or a function R0(tau, x)"
        problem = f"installed is {shortened(installed)}, but must be {allowed}."
        raise ArgumentError("installed", problem)
    if isinstance(life, tuple):
        problem = "life is a list, but must be one lifetime when installed is a function, which"
        raise ArgumentError("life", f"{problem} itself gives the life of every spare.")
    if corners is None and has_corners(life):
        corners = ()  # the life's own stand for the function's
    function = UserFunction(
        "installed", "(tau, x)", installed, (None, None), operator.call, corners
    )
    function.require_one_number()
    return "function", function


def listed_spares(life: Lives, storage: Lives | None, spares: Any) -> int | None:
    """How many spares the lists describe, if there are lists."""
    listed = len(life) - 1 if isinstance(life, tuple) else None
    if isinstance(storage, tuple):
        if listed not in (None, len(storage)):
            needed = f"one for each of the {listed} spares in life"
            raise ArgumentError(
                "storage", f"storage has {len(storage)} lives, but must have {needed}."
            )
        return len(storage)
    if listed is None and spares is None:
        problem = f"spares is missing, but must be {SPARES.description} unless life is a list."
        raise ArgumentError("spares", problem)
    return listed


def room_for(spares: Any, max_spares: Any, listed: int | None) -> tuple[int | None, int]:
    """The checked `max_spares`, and the size of the arrays."""
    limit = declared_limit("spares", spares, max_spares, SPARES)
    if listed is None:
        return limit, capacity_for(spares, limit)
    allowed = f"at most {listed}, the number of spares that are listed"
    require("spares", spares, spares <= listed, allowed)
    if limit is not None:
        require("max_spares", limit, limit <= listed, allowed)
    elif is_traced(spares):
        return None, listed
    return limit, min(capacity_for(spares, limit), listed)
