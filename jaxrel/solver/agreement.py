"""Refuse a model whose overridden public methods say something else than its hooks.

An override that agrees, such as one that only logs, does no harm when it is passed over. Agreement
may depend on the parameters, so it is tried at some of the points that are about to be solved.
"""

import math
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from functools import lru_cache
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.solver.accuracy_warning import muted, warn
from jaxrel.solver.arguments.checks import ArgumentError, is_traced, known
from jaxrel.solver.model import Model
from jaxrel.solver.overrides import OVERRIDDEN, ignored_overrides
from jaxrel.solver.subclasses import follow_changes
from jaxrel.solver.table import Table

Hooks = Callable[..., tuple[Any, Any, Any]]
"""Gives a metric's value, its error and the error allowed, without calling any public method."""
Numbers = tuple[tuple[bytes, np.dtype, tuple[int, ...]], ...]

_SHARES = np.array([1e-6, 1e-3, 0.1, 0.3, 0.5, 0.7, 0.9, 0.999, 1 - 1e-7])
_OFF_A_JUMP = 1.001  # a quantile may lie just on one, where rounding decides
_DRAWS = 2**16
# By Kolmogorov and Smirnov, samples of one distribution are further apart once in a million.
_WIDEST_GAP = math.sqrt(math.log(2e6) / _DRAWS)
_NUDGE = 1e-3
_REMEDY = (
    "Write the life as a jaxrel.CumulativeHazard, or as docs/extending.md shows; the hooks are in "
    "docs/internals.md. A method with a name of its own is always allowed."
)

_COMPARING = ContextVar("comparing", default=False)


def require_agreement(model: Model, hooks: Hooks) -> Array | None:
    """Raise if the model or any part of it disagrees.

    Under `jit` that is known only later. This then returns a 1, which raises when it is computed.
    """
    if not OVERRIDDEN or _COMPARING.get():
        return None
    one = None
    for part, name in _overrides_in(model):
        method = f"{type(part).__name__}.{name}"
        passed_over = (
            f"{method} is overridden, but other metrics, systems, evaluate and simulate never call "
            "it: they use the hooks"
        )
        try:
            differs = _differs_anywhere(part, name, hooks)
        except Exception as error:  # the user's method may fail in any way
            reason = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
            warn(f"{passed_over}, with which it could not be compared ({reason}). {_REMEDY}")
            continue
        refusal = f"{passed_over}, which give other values. {_REMEDY}"
        if is_traced(differs):
            one = eqx.error_if(jnp.ones(()) if one is None else one, differs, refusal)
        elif differs:
            raise ArgumentError("model", refusal)
    return one


def _overrides_in(model: Model) -> Iterator[tuple[Model, str]]:
    yield from ((model, name) for name in ignored_overrides(model))
    for part in model._submodels():
        yield from _overrides_in(part)


def _differs_anywhere(model: Model, name: str, hooks: Hooks) -> Any:
    structure, token = jax.tree.structure(model), _COMPARING.set(True)
    differs: Any = False
    try:
        with muted("all"):
            for leaves in _trial_points(model):
                if is_traced(leaves):
                    differs |= _differs(jax.tree.unflatten(structure, leaves), name, hooks)
                    continue
                numbers = tuple((x.tobytes(), x.dtype, x.shape) for x in map(np.asarray, leaves))
                differs |= _differs_at(structure, numbers, name, hooks, follow_changes(model))
    finally:
        _COMPARING.reset(token)
    return differs


def _trial_points(model: Model) -> Iterator[list[Any]]:
    """Those at which a parameter is least or greatest; if it is traced, the first and the last."""
    numbers = known(model)
    table = Table.of(jax.lax.stop_gradient(model) if numbers is None else numbers, share=False)
    if not table.points:
        return
    rows = {0, table.points - 1}
    for column in table.columns:
        if not is_traced(column):
            rows |= {*np.ravel(column.argmin(axis=0)), *np.ravel(column.argmax(axis=0))}
    yield from ([column[row] for column in table.columns] for row in sorted(rows))
    # Values that agree at one point, as where a factor is 1, may have other derivatives there.
    moving = [is_traced(x) and x.dtype.kind == "f" for x in jax.tree.leaves(model)]
    if any(moving):
        steps = _NUDGE * np.sqrt(np.cumsum(moving))
        firsts = zip((column[0] for column in table.columns), steps, moving, strict=True)
        yield [x - step * (x - (x == 0)) if moves else x for x, step, moves in firsts]


@lru_cache(maxsize=1024)
def _differs_at(structure: Any, numbers: Numbers, name: str, hooks: Hooks, _changes: int) -> bool:
    leaves = [np.frombuffer(data, dtype).reshape(shape) for data, dtype, shape in numbers]
    with jax.core.eval_context():
        return bool(_differs(jax.tree.unflatten(structure, leaves), name, hooks))


def _differs(point: Any, name: str, hooks: Hooks) -> Any:
    """Where the hooks give NaN, as for parameters that are not allowed, nothing differs."""
    if name == "sample":
        return _draws_differ(point)
    argument = _trial_argument(point, point.metrics[name].argument, hooks)
    value, error, allowed = hooks(point, name, argument, None, None)
    method = getattr(point, name)
    if argument is None:
        theirs = method()
    else:
        # One number at a time suits any method, but would be compiled each time under `jit`.
        theirs = method(argument) if is_traced(point) else [method(x) for x in argument]
    theirs = jnp.reshape(jnp.asarray(theirs), np.shape(value))
    slack = jnp.where(jnp.isinf(value), 0.0, error + 2 * allowed)
    agrees = (theirs == value) | (jnp.abs(theirs - value) <= slack)
    return jnp.any(~agrees & ~jnp.isnan(value + error))


def _trial_argument(point: Model, kind: str | None, hooks: Hooks) -> Any:
    if kind != "time":
        return {None: None, "probability": _SHARES, "rank": np.ones(1, int)}[kind]
    if "quantile" not in point.metrics:
        return np.geomspace(1e-3, 1e6, len(_SHARES))
    times = hooks(point, "quantile", _SHARES, None, None)[0]
    xp = jnp if is_traced(times) else np
    return xp.where(xp.isfinite(times), _OFF_A_JUMP * times, 1.0)


def _draws_differ(point: Any) -> Any:
    """Another sampler is as good if it draws from the same distribution."""
    built_in = [vars(cls)["sample"] for cls in type(point).__mro__ if "sample" in vars(cls)][-1]
    key = jax.random.key(0)
    ours, theirs = (
        jnp.sort(jnp.ravel(jnp.asarray(x)))
        for x in (built_in(point, key, (_DRAWS,)), point.sample(key, (_DRAWS,)))
    )
    times = _OFF_A_JUMP * jnp.concatenate([ours, theirs])
    shares = [jnp.searchsorted(x, times, side="right") / x.size for x in (ours, theirs)]
    return (jnp.max(jnp.abs(shares[0] - shares[1])) > _WIDEST_GAP) & ~jnp.isnan(ours[-1])
