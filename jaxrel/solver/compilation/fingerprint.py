"""A digest of a traced function, which differs whenever what it computes does.

A Python function is no key for what it computes, because the values that it closes over may change.
"""

import hashlib
import uuid
import weakref
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

_DIGESTS: weakref.WeakKeyDictionary[Jaxpr, str] = weakref.WeakKeyDictionary()
_HAVE_RULES = {"custom_jvp_call", "custom_vjp_call", "custom_vmap_call"}


def fingerprint(*parts: Any) -> str:
    """Of jaxprs, arrays and plain values. A tracer counts only by its type."""
    return hashlib.sha256(_spelled(parts).encode()).hexdigest()


def _spelled(x: Any) -> str:
    if isinstance(x, Jaxpr):
        # A jitted function's jaxpr is the same object in every trace.
        if x not in _DIGESTS:
            _DIGESTS[x] = _of_jaxpr(x)
        return _DIGESTS[x]
    if isinstance(x, ClosedJaxpr):
        return _spelled((x.jaxpr, x.consts))
    if isinstance(x, tuple | list):
        return f"({','.join(map(_spelled, x))})"
    if isinstance(x, jax.core.Tracer):
        return str(jax.typeof(x))
    if hasattr(x, "__array__") and not isinstance(x, type):
        is_key = jax.dtypes.issubdtype(x.dtype, jax.dtypes.prng_key)
        array = np.asarray(jax.random.key_data(x) if is_key else x)
        return f"{array.dtype}{array.shape}{hashlib.sha256(array.tobytes()).hexdigest()}"
    return repr(x)


def _of_jaxpr(jaxpr: Jaxpr) -> str:
    numbers: dict[Any, int] = {}

    def named(variables: Any) -> list[Any]:
        return [
            (x.val if isinstance(x, Literal) else numbers.setdefault(x, len(numbers)), x.aval)
            for x in variables
        ]

    steps: list[Any] = [named(jaxpr.constvars), named(jaxpr.invars)]
    for step in jaxpr.eqns:
        name, params = step.primitive.name, sorted(step.params.items())
        if name in _HAVE_RULES:  # which are new objects in each trace
            params = [x for x in params if isinstance(x[1], Jaxpr | ClosedJaxpr | int | str)]
        elif "callback" in name:  # which may do anything
            params = [("unique", uuid.uuid4())]
        steps.append((name, params, named(step.invars), named(step.outvars)))
    return fingerprint(steps, named(jaxpr.outvars))
