"""A user's function, traced when the model is built, so that it keeps the values it saw then."""

import contextlib
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax import Array

from jaxrel.arrays import eval_shape, foreign_call, jit, jnp
from jaxrel.numerics.precision import epsilon
from jaxrel.numerics.quadrature.moments import NO_CORNER
from jaxrel.solver.arguments.checks import (
    NON_NEGATIVE,
    ArgumentError,
    as_vector,
    checked,
    shortened,
)
from jaxrel.solver.compilation.versions import is_tested
from jaxrel.solver.functions.branches import SMOOTH_SCOPE, TIME, Branches
from jaxrel.solver.functions.trace import BEING_TRACED, Trace
from jaxrel.solver.model import Model


class UserFunction(Model):
    """It takes one number for each leaf of its arguments, the times first."""

    closed_over: tuple[Array, ...]
    """The traced values that it uses. As leaves, they have derivatives."""
    trace: Trace = eqx.field(static=True)
    times: int = eqx.field(static=True)
    branches: bool = eqx.field(static=True)
    unseen_corners: bool = eqx.field(static=True)
    """Whether it branches at times that cannot be found, and that the user has not named."""

    def __init__(
        self,
        name: str,
        signature: str,
        function: Any,
        arguments: Sequence[Any],
        call: Callable[..., Any],
        named_corners: Any,
    ) -> None:
        """`call(function, *arguments)` is what is traced. Times are given as None."""
        if not callable(function):
            problem = f"{name} is {shortened(function)}, but must be a Python function."
            raise ArgumentError(name, problem)
        self.times = sum(x is None for x in arguments)
        blank = [0.0] * self.times + jax.tree.map(lambda _: 0.0, list(arguments[self.times :]))
        try:
            self.trace = Trace(name, function, call, blank)
        except Exception as error:
            reason = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
            problem = f"{name} must take {signature} and use jax.numpy, but calling it raised"
            raise ArgumentError(name, f"{problem} {reason}") from error
        # The trace is kept in caches, which must not keep tracers.
        self.closed_over, self.trace.tracers = self.trace.tracers, ()
        branches = Branches()
        every = partial(self._follow, branches, range(self.times))
        try:
            eval_shape(every, self.closed_over, blank[self.times :])
        except Exception:
            if is_tested():
                raise
            branches.met = branches.complete = False  # a newer JAX lays out its traces otherwise
        self.branches = branches.met
        self.unseen_corners = named_corners is None and not branches.complete

    def __call__(self, *arguments: Any) -> Array:
        return foreign_call(UserFunction._evaluated, self, arguments)

    def _evaluated(self, arguments: Any) -> Array:
        trace = self.trace.in_present_precision()
        numbers = [jnp.asarray(x, trace.dtype) for x in jax.tree.leaves(arguments)]
        return trace.evaluate(self.closed_over, numbers)

    @property
    def given(self) -> Callable[..., Array]:
        """The user's own function, unless it no longer computes what the model does."""
        return (
            self.trace.source if self.trace.is_current() else partial(UserFunction.__call__, self)
        )

    def require_one_number(self, at: str = "one time") -> None:
        name, shape = self.trace.name, self.trace.shape
        if shape != ():
            problem = f"{name} returns shape {shape} for {at}, but must return one number."
            raise ArgumentError(name, problem)

    def corners(self, params: Any = (), moving: Sequence[int] = (0,)) -> Array:
        """The times at which it branches, if those of its times run together and the rest are 0."""
        if not self.branches:
            return jnp.zeros(0)
        return foreign_call(UserFunction._found_corners, self, params, dict.fromkeys(moving))

    def _found_corners(self, params: Any, moving: Collection[int]) -> Array:
        """`moving` is a dict, whose keys a trace leaves as they are."""
        branches = Branches()

        def found(closed_over: Any, params: Any) -> Array:
            self._follow(branches, moving, closed_over, params)
            return jnp.concatenate([jnp.zeros(0), *branches.corners])

        return jit(found, inline=True)(self.closed_over, params)

    def _follow(
        self, branches: Branches, moving: Collection[int], tracers: Any, params: Any
    ) -> None:
        trace = self.trace.in_present_precision()
        times = [TIME if i in moving else np.zeros(()) for i in range(self.times)]
        branches.follow(trace.jaxpr, trace.filled(tracers), [*times, *jax.tree.leaves(params)])

    def _parameters(self) -> Iterator[tuple[str, Any, int]]:
        pairs = zip(self.trace.constants, self.trace.jaxpr.constvars, strict=True)
        shapes = [variable.aval.shape for x, variable in pairs if x is None]  # type: ignore[attr-defined]
        for i, (leaf, shape) in enumerate(zip(self.closed_over, shapes, strict=True)):
            yield f"closed_over.{i}", leaf, len(shape)

    def __repr__(self) -> str:
        return getattr(self.trace.source, "__name__", None) or repr(self.trace.source)


def checked_corners(corners: Any) -> Any:
    if corners is None:
        return None
    times = checked("corners", as_vector("corners", corners), NON_NEGATIVE)
    return times if times.ndim else times[None]


def with_named(found: Sequence[Array], named: Array | None) -> Array:
    """Each corner once. One that was found moves with the function, so it outranks a named one."""
    corners = jnp.concatenate([jnp.zeros(0), *found, *([] if named is None else [named])])
    if corners.size < 2:
        return corners
    same = jnp.abs(corners[:, None] - corners) <= 16 * epsilon() * corners
    return jnp.where(jnp.any(jnp.tril(same, -1), axis=1), NO_CORNER, corners)


def with_unseen_corners(model: Model) -> str | None:
    """The name of an argument whose function has them."""
    parts = jax.tree.leaves(model, is_leaf=lambda x: isinstance(x, UserFunction))
    unseen = (x for x in parts if isinstance(x, UserFunction) and x.unseen_corners)
    return next((x.trace.name for x in unseen), None)


def marked_if_smooth(model: Model) -> Any:
    """A context for a call that a user's function may be making, as for a life's hazard."""
    smooth = BEING_TRACED.get() and not with_unseen_corners(model) and not has_corners(model)
    return jax.named_scope(SMOOTH_SCOPE) if smooth else contextlib.nullcontext()


def has_corners(life: Model) -> bool:
    """For a batch as well as for one point."""
    leaves = [
        jax.ShapeDtypeStruct(np.shape(x)[np.ndim(x) - dims :], jnp.result_type(x))
        for _, x, dims in life._parameters()
    ]
    point = jax.tree.unflatten(jax.tree.structure(life), leaves)
    return eval_shape(lambda life: life._corners(), point).size > 0
