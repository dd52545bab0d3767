"""The answer from those of other models, which the model builds from its own parameters.

It serves a model that must see its whole batch to choose how it is solved, as a plant must.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, Protocol

from jaxrel.numerics.estimate import Estimate
from jaxrel.solver.model import Method, Model


class Ask(Protocol):
    def __call__(self, model: Model, metric: str, t: Any, share: float = 1.0, /) -> Estimate:
        """A metric's values and errors, at that `share` of the call's tolerance."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class ByOthers(Method):
    """It takes the place of every other method, outside another model."""

    solve: Callable[[Any, Any, Ask], Estimate]
    """From the batched model and the argument, if any, to results in the call's shape."""
    name: ClassVar[str] = "others"
