"""What can be learnt from the formulas of a user's `Distribution`: its corners and its mistakes."""

from functools import lru_cache, partial
from typing import Any
from weakref import WeakSet

import jax
import numpy as np
from jax import Array

from jaxrel.arrays import foreign_call, jnp, jvp, tracing_again, vmap
from jaxrel.numerics.precision import epsilon, real_dtype
from jaxrel.solver.arguments.checks import known
from jaxrel.solver.compilation.digest import without_constants
from jaxrel.solver.functions.branches import TIME, Branches
from jaxrel.solver.functions.user_function import with_named
from jaxrel.solver.interpreter import at_once
from jaxrel.solver.subclasses import changes

_MULTIPLES = np.array([0.13, 0.57, 1.03, 1.9])  # of the typical life, and unlikely to be corners
_STRETCH = 1.7
_CHECKED: WeakSet[type] = WeakSet()


def corners_of(life: Any) -> Array:
    """The times at which the formula branches, at one parameter point."""
    if not _branching(*_outline(life))[0]:
        return jnp.zeros(0)
    return foreign_call(_corners_in_trace, life)


def _corners_in_trace(life: Any) -> Array:
    return jax.jit(lambda life: with_named(_followed(life).corners, None), inline=True)(life)


def unseen_corners(life: Any) -> str | None:
    """A warning, if the formula branches at times that cannot be found."""
    if _branching(*_outline(life))[1]:
        return None
    return (
        f"{type(life).__name__} may give wrong results: its cumulative_hazard_formula branches on "
        "time in a way that jaxrel cannot follow. Define corner_times, to return the times at "
        "which the hazard jumps or bends, or [] if there are none."
    )


def check_formulas(life: Any) -> None:
    """Raise if an optional method contradicts the formula, at a class's first point."""
    cls = type(life)
    if cls in _CHECKED:
        return
    _branching(*_outline(life))
    scale = vars(cls).get("scale_parameter")
    if scale is not None and scale not in cls.domains:
        raise TypeError(f"{cls.__name__}.scale_parameter is {scale!r}, but must name a parameter.")
    if (numbers := known(life)) is None or 0 in life.batch_shape:
        return
    if scale or life._defines("hazard_formula") or life._defines("inverse_cumulative_hazard"):
        leaves = [x[(0,) * (x.ndim - dims)] for _, x, dims in numbers._parameters()]
        point = jax.tree.unflatten(jax.tree.structure(life), leaves)
        claims = at_once(partial(_claims, scale=scale), point)
        for claim, (found, expected) in claims.items():
            wrong = ~np.isclose(found, expected, rtol=epsilon() ** 0.45, atol=0)
            if (wrong := wrong & (expected > 0) & (expected < np.inf)).any():
                raise TypeError(
                    f"{cls.__name__}.{claim} contradicts cumulative_hazard_formula: it gives "
                    f"{found[wrong][0]:.9g} where that gives {expected[wrong][0]:.9g}. "
                    "Correct it, or leave it out."
                )
    _CHECKED.add(cls)


def _claims(life: Any, scale: str | None) -> dict[str, tuple[Array, Array]]:
    """For each optional member, a value by it and the same by the formula."""

    def at(t: Array) -> dict[str, tuple[Array, Array]]:
        total, hazard = jvp(
            partial(life._asked, "cumulative_hazard_formula"), (t,), (jnp.ones_like(t),)
        )
        claims = {"hazard_formula": (life._asked("hazard_formula", t), hazard)}
        if (age := life._age_at(total)) is not None:
            # Where the cumulative hazard is flat, many times have the same one.
            claims["inverse_cumulative_hazard"] = age, jnp.where(t * hazard > 1e-3 * total, t, 0.0)
        if scale:
            slower = life._with(**{scale: _STRETCH * getattr(life, scale)})
            claims["scale_parameter"] = (
                slower._asked("cumulative_hazard_formula", _STRETCH * t),
                total,
            )
        return claims

    return vmap(at)(life._typical() * _MULTIPLES)


def _outline(life: Any) -> tuple[Any, tuple[jax.ShapeDtypeStruct, ...], int]:
    """The structure of a batch, the types of one point's leaves, and the age of what they read."""
    leaves = (
        jax.ShapeDtypeStruct(np.shape(x)[np.ndim(x) - dims :], jnp.result_type(x))
        for _, x, dims in life._parameters()
    )
    return jax.tree.structure(life), tuple(leaves), changes()


@lru_cache(maxsize=64)
def _branching(
    structure: Any, leaves: tuple[jax.ShapeDtypeStruct, ...], _changes: int
) -> tuple[bool, bool]:
    """Whether the formula branches on time, and whether every branch can be followed."""
    found: list[Branches] = []
    life = jax.tree.unflatten(structure, leaves)
    with tracing_again():
        jax.eval_shape(lambda life: found.append(_followed(life)), life)
    return found[0].met, found[0].complete


def _followed(life: Any) -> Branches:
    name = f"{type(life).__name__}.cumulative_hazard_formula"
    time = jax.ShapeDtypeStruct((), real_dtype())
    try:
        trace = jax.make_jaxpr(lambda life, t: life.cumulative_hazard_formula(t))(life, time)
    except jax.errors.JAXTypeError as error:
        reason = str(error).partition("\n")[0]
        remedy = "must use jax.numpy, and jnp.where in place of if"
        raise TypeError(f"{name} {remedy}, but calling it raised: {reason}") from error
    if [x.shape for x in trace.out_avals] != [()]:
        raise TypeError(f"{name} must return one number for one time.")
    branches = Branches()
    branches.follow(without_constants(trace), trace.consts, [*jax.tree.leaves(life), TIME])
    return branches
