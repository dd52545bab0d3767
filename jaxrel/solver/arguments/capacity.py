"""Array sizes for counts that may be batched or traced, such as a number of spares."""

from typing import Any

import numpy as np

from jaxrel.limits import MOST_SPARES
from jaxrel.solver.arguments.checks import ArgumentError, Domain, checked, count, is_traced, require

SPARES = count(0, MOST_SPARES)

_IF_TRACED = 64


def declared_limit(name: str, counts: Any, limit: Any, domain: Domain) -> int | None:
    """The argument `max_<name>`, checked against the counts that it limits."""
    if limit is None:
        return None
    if is_traced(limit) or np.ndim(checked(f"max_{name}", limit, domain)):
        raise ArgumentError(f"max_{name}", f"max_{name} must be one fixed whole number.")
    require(name, counts, counts <= int(limit), f"at most max_{name}, {int(limit)}")
    return int(limit)


def largest(counts: Any, limit: int | None, capacity: int = _IF_TRACED) -> int:
    """The declared limit; failing that the largest count or, if that is not known, `capacity`."""
    if limit is not None:
        return limit
    return capacity if is_traced(counts) else int(np.max(np.asarray(counts), initial=0))


def capacity_for(counts: Any, limit: int | None) -> int:
    """One of a few sizes, so that a slightly different count reuses the compiled kernel."""
    most = largest(counts, limit)
    return most if most <= 4 else min(1 << (most - 1).bit_length(), -(-most // 512) * 512)
