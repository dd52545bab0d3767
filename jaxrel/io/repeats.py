"""The `count` by which a spec says "three of this unit" once."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxrel.io.errors import SpecError, dotted
from jaxrel.messages import shown

MAX_REPEATS = 100_000
"""The most models that one entry may stand for, with the counts inside it."""


def count_of(spec: Mapping[str, Any], key: str) -> int:
    """The checked `count` of an entry in a list of models."""
    count, key = spec["count"], dotted(key, "count")
    if not _is_count(count):
        problem = f"expected one whole number from 1 to {MAX_REPEATS:,}, got {shown(count)}."
        raise SpecError(key, problem)
    if (total := _size(spec)) > MAX_REPEATS:
        problem = f"with the counts inside it, it makes {total:,} units."
        raise SpecError(key, f"{problem} The limit is {MAX_REPEATS:,}.")
    return int(count)


def names_for_each(names: Any, counts: Sequence[int]) -> Any:
    """Names for the units. If there is one for each entry, its repeats are numbered."""
    if not isinstance(names, list | tuple) or len(names) != len(counts):
        return names
    return [
        f"{name} {number + 1}" if count > 1 and isinstance(name, str) and name.strip() else name
        for name, count in zip(names, counts, strict=True)
        for number in range(count)
    ]


def _is_count(value: Any) -> bool:
    is_number = isinstance(value, int | float | np.integer) and not isinstance(value, bool)
    return is_number and 1 <= value <= MAX_REPEATS and not value % 1


def _size(spec: Any) -> int:
    """How many innermost units a table stands for."""
    if isinstance(spec, list | tuple):
        return sum(_size(item) for item in spec if isinstance(item, Mapping))
    if not isinstance(spec, Mapping):
        return 0
    own = int(spec["count"]) if _is_count(spec.get("count")) else 1
    return own * max([1, *map(_size, spec.values())])
