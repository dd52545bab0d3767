"""Each costly part of a structure by its own best method, and then the structure from those.

A model gives `_with_parts`. The work is done in `solver/parts`.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar

from jaxrel.solver.model import Method, Metric, Model


@dataclasses.dataclass(frozen=True, kw_only=True)
class ByParts(Method):
    """For a metric whose formula asks the parts about no other time than its own."""

    question: Callable[[type[Model]], Metric]
    """What to ask a part of some class. The answer is a vector."""
    stand_in: Callable[[Any, Any, Any], Model]
    """A model that repeats a part's answer: from the values, their errors and the time."""
    name: ClassVar[str] = "parts"
