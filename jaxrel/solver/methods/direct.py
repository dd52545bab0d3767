"""A model's own way to solve a whole batch of known numbers, with no trace of its formula.

It serves a fault tree, whose diagram is data: a new one then compiles nothing.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from jaxrel.numerics.estimate import Estimate
from jaxrel.solver.model import Method


@dataclasses.dataclass(frozen=True, kw_only=True)
class Directly(Method):
    """It takes the place of every other method, outside another model and unless traced."""

    solve: Callable[[Any, np.ndarray, float], Estimate]
    """From the batched model, the argument and the tolerance to results in the call's shape."""
    microseconds: Callable[[Any, np.ndarray], float]
    """Roughly, for one point at those times."""
    name: ClassVar[str] = "direct"
