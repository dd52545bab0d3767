"""What the methods that answer many times in one pass have in common."""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self

import jax

from jaxrel.numerics.estimate import Estimate
from jaxrel.numerics.times import Times
from jaxrel.solver.model import Effort, Method, Methods, Metric

Pass = Callable[[Any, Any, Effort], Estimate]
"""From one point's model and many times to the answers, with an axis for the times first."""


class Rung(NamedTuple):
    """One attempt at some values: a method, and how hard it works."""

    effort: Effort
    shared: bool = False
    """Whether it is one pass over arguments that all points have in common."""
    least: int = 1
    """The fewest of a point's values that must still miss, for such a pass to pay."""


class Call(NamedTuple):
    """What a method needs to know of a call, to offer its rungs."""

    metric: Metric
    model: Methods
    first: Effort
    """With the tails whose digits count."""
    shared: int
    """How many arguments all the points have in common; 0 if each has its own."""
    close_times: bool
    """Whether those are close enough together to fill bands."""
    in_time: bool
    """Whether it is differentiated in its argument."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class InOnePass(Method):
    """A method that solves a point once, for all the times."""

    on_times: Pass | None = None
    column: int | None = None
    """If `on_times` answers several metrics along a further first axis, which is this one."""
    width: int | None = None
    """If it answers several vector metrics, each with its first few entries, how many there are."""
    name: ClassVar[str]

    def rungs(self, call: Call) -> list[Rung]:
        """Those that pay for this call, the cheapest first."""
        raise NotImplementedError

    def prepared(self, times: Times, effort: Effort) -> Any:
        """The times, with the work done that does not depend on the model."""
        return times

    def solve(
        self, model: Any, metric: Metric, times: Any, column: Any, effort: Effort
    ) -> Estimate:
        """One point at its `prepared` times. `column` may be traced."""
        assert self.on_times is not None
        found = self.on_times(model, times, effort)
        return found if self.column is None else jax.tree.map(lambda x: x[column], found)

    def for_any_metric(self) -> Self | None:
        """The same method for all the metrics that one pass answers. None if it answers one."""
        if self.column is None:
            return None if self.width is None else self
        return dataclasses.replace(self, column=0)
