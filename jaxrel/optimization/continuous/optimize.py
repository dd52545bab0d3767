"""Multistart constrained optimisation of bounded variables, for a differentiable objective."""

import math
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxrel.numerics.loops import chunked_map
from jaxrel.numerics.precision import real_dtype
from jaxrel.optimization.continuous.descent import Descent, best_of, descend
from jaxrel.optimization.continuous.rounding import search_with_integers, spread_starts
from jaxrel.optimization.continuous.variables import VariableBounds, by_name, checked_bounds
from jaxrel.solver.arguments.checks import (
    ArgumentError,
    Domain,
    Numbers,
    checked,
    count,
    is_traced,
    require,
)
from jaxrel.solver.chunks import is_tracing, on_accelerator
from jaxrel.solver.compilation.fingerprint import fingerprint
from jaxrel.solver.compilation.program import Program

_ANY_NUMBER = Domain("a number", lambda x: x == x)
_MOST_STARTS = 1_000_000
_LANES_ON_CPU = 256  # more would only wait longer for the slowest of them


class Optimum(NamedTuple):
    """What `optimize` returns. Every array starts with the shape of the batch of problems."""

    optimum: dict[str, Array]
    """The best value of each variable."""
    value: Array
    converged: Array
    """Whether it is a local optimum that meets the constraints."""
    slack: Any
    """What the constraints return there: 0 or more where one is met."""


def optimize(
    objective: Callable[..., Array],
    bounds: Mapping[str, tuple[Any, Any]],
    *,
    maximize: bool,
    constraints: Any = None,
    given: Mapping[str, Numbers] | None = None,
    integers: Collection[str] = (),
    start: Mapping[str, Numbers] | None = None,
    starts: int = 8,
    seed: int = 0,
    max_steps: int = 2000,
) -> Optimum:
    """Follow gradients from several starts, for one problem or for thousands in one call.

    Each function gets those of the variables and of the `given` values that its arguments name.

    Args:
        objective: returns one number.
        bounds: for each variable, (low, high). Arrays make it an array. Either may be a function
            of the `given` values.
        maximize: True for the greatest value, False for the least.
        constraints: a function, or a list or dict of them. All that they return must be 0 or more.
        given: arrays that broadcast against each other. Each entry is a separate problem.
        integers: the variables that must be whole. The functions must still accept fractions.
        start: a value of every variable, to start from in place of the middle of the bounds.
        starts: how many points to start from, up to 1,000,000.
        seed: chooses the other starts.
        max_steps: the most evaluations from one start.

    Example:
        >>> import jaxrel as jr
        >>> def failure(scale, hours):
        ...     return jr.Weibull(shape=2, scale=scale).unreliability(hours)
        >>> best = jr.optimize(
        ...     lambda scale: scale,
        ...     {"scale": (1e2, 1e8)},
        ...     maximize=False,
        ...     constraints=lambda scale, hours: 1e-6 - failure(scale, hours),
        ...     given={"hours": [100, 500]},
        ... )
        >>> print(best.optimum["scale"].round(), best.converged)
        [100000. 500000.] [ True  True]
    """
    if not isinstance(maximize, bool | np.bool_):
        raise ArgumentError("maximize", f"maximize is {maximize!r}, but must be True or False.")
    checked("starts", starts, count(1, _MOST_STARTS))
    checked("max_steps", max_steps, count(1))
    checked("seed", seed, count(0))
    shape, rows = _given_as_rows(given)
    study = _Study.of(objective, bounds, constraints, rows, integers, -1.0 if maximize else 1.0)
    one_row = {name: jax.ShapeDtypeStruct((), real_dtype()) for name in rows}
    size = jax.eval_shape(lambda row: study.box(row).low, one_row).size
    places = spread_starts(int(starts), size, int(seed)).astype(real_dtype())
    first = None if start is None else _checked_start(start, study.bounds)
    problems = np.arange(math.prod(shape))

    if study.integers:
        same = study.fingerprint(one_row, places, None, max_steps)
        found = _with_integers(study, rows, problems, places, first, max_steps, same)
    else:

        def solve(problem: tuple[Array, dict[str, Array]]) -> Optimum:
            row, edges = problem[1], (jnp.zeros(size), jnp.ones(size))
            descents = jax.vmap(lambda x: descend(partial(study.values, row), x, *edges, max_steps))
            return study.result(row, best_of(descents(study.starts(row, places, first))))

        at_once = len(problems) if on_accelerator() else max(_LANES_ON_CPU // len(places), 1)
        same = study.fingerprint(one_row, places, first, max_steps)
        search = partial(chunked_map, solve, chunk=at_once)
        found = Program(search, same, foreign=True)((problems, rows))
    return jax.tree.map(lambda x: x.reshape(shape + x.shape[1:]), found)


class _Study(NamedTuple):
    """The user's functions, as ones of a row of given values and a point in the unit cube."""

    objective: Callable[[Mapping], Array]
    constraints: Any
    bounds: dict[str, tuple[Any, ...]]
    integers: tuple[str, ...]
    sign: float

    @staticmethod
    def of(
        objective: Any, bounds: Any, constraints: Any, given: Mapping, integers: Any, sign: float
    ) -> "_Study":
        pairs = checked_bounds("bounds", bounds)
        whole = (integers,) if isinstance(integers, str) else tuple(integers)
        for name in pairs.keys() & given.keys():
            raise ArgumentError("given", f"{name!r} is in both given and bounds. Keep one.")
        for name in whole:
            if name not in pairs:
                raise ArgumentError("integers", f"integers has {name!r}, which bounds does not.")
            for end in (x for x in pairs[name] if not callable(x)):
                require("bounds", end, end % 1 == 0, "a whole number", f"a bound of {name!r}")
        names = [*pairs, *given]
        return _Study(
            by_name("objective", objective, names),
            jax.tree.map(lambda function: by_name("constraints", function, names), constraints),
            {
                name: tuple(by_name("bounds", x, given) if callable(x) else x for x in pair)
                for name, pair in pairs.items()
            },
            whole,
            sign,
        )

    def box(self, row: Mapping[str, Any]) -> VariableBounds:
        def end(bound: Any) -> Any:
            return jnp.asarray(bound(row), real_dtype()) if callable(bound) else bound

        return VariableBounds.of(
            {k: (end(a), end(b)) for k, (a, b) in self.bounds.items()}, self.integers
        )

    def starts(self, row: Mapping[str, Any], places: np.ndarray, first: Any) -> Array:
        every = jnp.asarray(places)
        return every if first is None else every.at[0].set(self.box(row).place(first))

    def values(self, row: Mapping[str, Array], place: Array) -> Array:
        box = self.box(row)
        value, slack = self._ask({**row, **box.values(place)})
        if jnp.shape(value) != ():
            problem = f"objective returns shape {jnp.shape(value)}, but must return one number."
            raise ArgumentError("objective", f"{problem} For many problems, use `given`.")
        values = jnp.append(self.sign * value, -ravel_pytree(slack)[0]).astype(real_dtype())
        return jnp.where(jnp.all(box.low <= box.high), values, jnp.nan)

    def result(self, row: Mapping[str, Array], best: Descent) -> Optimum:
        optimum = self.box(row).values(best.point)
        shapes = jax.eval_shape(self._ask, {**row, **optimum})[1]
        unravel = ravel_pytree(jax.tree.map(lambda x: np.zeros(x.shape, real_dtype()), shapes))[1]
        optimum |= {name: jnp.round(optimum[name]).astype(int) for name in self.integers}
        slack = None if self.constraints is None else unravel(-best.values[1:])
        return Optimum(optimum, self.sign * best.values[0], best.converged, slack)

    def fingerprint(self, row: Any, places: np.ndarray, first: Any, max_steps: int) -> str | None:
        """One evaluation is far quicker to trace than the search is, and it decides the search."""

        def evaluation(row: Mapping[str, Array]) -> Any:
            starts = self.starts(row, places, first)
            values, pull_back = jax.vjp(partial(self.values, row), starts[0])
            best = Descent(starts[0], values, values[1:], values[0], values[0] < 0)
            return starts, pull_back(values), self.result(row, best)

        traced, shapes = jax.make_jaxpr(evaluation, return_shape=True)(row)
        structure = jax.tree.structure(shapes)
        return fingerprint("optimize", traced, structure, self.integers, max_steps)

    def _ask(self, named: Mapping[str, Array]) -> tuple[Array, Any]:
        return self.objective(named), jax.tree.map(lambda f: f(named), self.constraints)


def _with_integers(
    study: _Study,
    rows: dict,
    problems: np.ndarray,
    places: np.ndarray,
    first: Any,
    max_steps: int,
    same: str | None,
) -> Optimum:
    if is_tracing():
        raise ArgumentError("integers", "integers cannot be searched under jit or vmap.")

    def one(row: dict[str, Array], start: Array, low: Array, high: Array) -> Descent:
        return descend(partial(study.values, row), start, low, high, max_steps)

    solve = Program(jax.vmap(one, in_axes=(None, 0, 0, 0)), same, foreign=True)
    found = []
    for problem in problems:
        row = {name: column[problem] for name, column in rows.items()}
        box, starts = study.box(row), np.asarray(study.starts(row, places, first))
        spans = np.where(box.whole, np.asarray(box.high - box.low), 0).round().astype(int)
        found.append(study.result(row, search_with_integers(partial(solve, row), starts, spans)))
    return jax.tree.map(lambda *x: jnp.stack(x), *found)


def _given_as_rows(given: Any) -> tuple[tuple[int, ...], dict[str, Any]]:
    if not isinstance(given, Mapping | None):
        raise ArgumentError("given", "given must be a dict of names and arrays.")
    arrays = {k: checked(f"given[{k!r}]", x, _ANY_NUMBER) for k, x in (given or {}).items()}
    try:
        shape = np.broadcast_shapes(*(x.shape for x in arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {x.shape}" for name, x in arrays.items())
        raise ArgumentError("given", f"given has shapes that do not broadcast: {shapes}.") from None
    if 0 in shape:
        raise ArgumentError("given", "given is empty, but must hold at least one problem.")
    xp = jnp if is_traced(arrays) else np
    return shape, {name: xp.broadcast_to(x, shape).ravel() for name, x in arrays.items()}


def _checked_start(start: Any, bounds: Mapping[str, Any]) -> dict[str, Any]:
    if not isinstance(start, Mapping) or start.keys() != bounds.keys():
        raise ArgumentError("start", f"start must be a dict with a value for {', '.join(bounds)}.")
    return {name: checked(f"start[{name!r}]", x, _ANY_NUMBER) for name, x in start.items()}
