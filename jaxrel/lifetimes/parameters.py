"""The declaration of a numeric parameter in a user's class."""

import dataclasses
import math
import operator
from functools import partial
from types import MappingProxyType
from typing import Any

import equinox as eqx

from jaxrel.solver.arguments.checks import PROBABILITY, Domain, as_vector, checked

_LIMITS = (
    (operator.gt, "above {:g}"),
    (operator.ge, "{:g} or more"),
    (operator.lt, "below {:g}"),
    (operator.le, "at most {:g}"),
)


def parameter(
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
    whole: bool = False,
    vector: bool = False,
    default: Any = None,
) -> Any:
    """A numeric field of a `Distribution` or a `Composite`, and the values that it may take.

    The field becomes a keyword argument that is checked, and can be batched, differentiated and
    swept. With no limits it may be any finite number.

    Args:
        above: a lower limit that is not itself allowed.
        at_least: a lower limit that is.
        below: an upper limit that is not itself allowed.
        at_most: an upper limit that is.
        whole: whether it must be a whole number.
        vector: whether one point has a vector of such numbers, along a last axis.
        default: its value if it is left out. Without one it must be given.

    Example:
        >>> import jax, jaxrel as jr
        >>> class Linear(jr.Distribution):
        ...     slope: jax.Array = jr.parameter(above=0)
        ...     def cumulative_hazard_formula(self, t):
        ...         return self.slope * t**2 / 2
        >>> Linear(slope=[1, 2]).batch_shape
        (2,)
    """
    limits = above, at_least, below, at_most
    words = [text.format(x) for (_, text), x in zip(_LIMITS, limits, strict=True) if x is not None]
    kind = "a whole number" if whole else "a finite number"
    description = f"{kind}, {' and '.join(words)}" if words else kind
    domain = Domain(description, partial(_contains, limits, whole), whole)
    if limits == (None, 0, None, 1) and not whole and not vector:
        domain = PROBABILITY
    return eqx.field(
        default=dataclasses.MISSING if default is None else default,
        kw_only=True,
        metadata={"domain": domain, "vector": vector},
    )


def declare_parameters(cls: Any) -> None:
    """Give a new class the domains and checks of its `parameter`s, before it is a dataclass."""
    for name, field in list(vars(cls).items()):
        if not isinstance(field, dataclasses.Field) or "domain" not in field.metadata:
            continue
        inherited = getattr(super(cls, cls), name, None)
        if callable(inherited) or isinstance(inherited, property | dict) or name == "type":
            raise TypeError(
                f"{cls.__name__} has a parameter called {name}, but jaxrel uses that name. "
                "Give it another."
            )
        domain, vector = field.metadata["domain"], field.metadata["vector"]
        cls.domains = cls.domains | {name: domain}
        if vector:
            cls.event_dims = cls.event_dims | {name: 1}
        # Equinox applies a converter after any `__init__`, so a user's own is checked too.
        converter = partial(_checked, name, domain, vector)
        field.metadata = MappingProxyType({**field.metadata, "converter": converter})


def _contains(limits: tuple[float | None, ...], whole: bool, x: Any) -> Any:
    holds = abs(x) < math.inf
    for (compare, _), limit in zip(_LIMITS, limits, strict=True):
        if limit is not None:
            holds = holds & compare(x, limit)
    return holds & (x // 1 == x) if whole else holds


def _checked(name: str, domain: Domain, vector: bool, value: Any) -> Any:
    numbers = checked(name, as_vector(name, value) if vector else value, domain)
    return numbers[None] if vector and not numbers.ndim else numbers
