"""What a structure's units are called."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from jaxrel.solver.arguments.checks import ArgumentError, shortened


class Names(NamedTuple):
    own: tuple[str, ...] | None
    inner: tuple["Names | None", ...]
    """For each unit, the names within it, if it is a structure that has some."""


def checked_names(names: Any, count: int) -> tuple[str, ...] | None:
    if names is None:
        return None
    names = names.tolist() if isinstance(names, np.ndarray) else names
    if not isinstance(names, list | tuple) or len(names) != count:
        allowed = f"a list with one name for each unit, {count:,} in all"
        raise ArgumentError("names", f"names is {shortened(names)}, but must be {allowed}.")
    for index, name in enumerate(names):
        if not isinstance(name, str) or not name.strip():
            problem = f'names[{index}] is {shortened(name)}, but must be text, such as "Pump".'
            raise ArgumentError("names", problem)
    name, times = Counter(names).most_common(1)[0]
    if times > 1:
        problem = f"names has {shortened(name)} {times:,} times, but each must differ."
        raise ArgumentError("names", f'{problem} Number them, as in "Pump 1" and "Pump 2".')
    return tuple(map(str, names))
