"""A Markov chain from each time to the next. A model gives the metric's `on_times`."""

import dataclasses
from typing import ClassVar

from jaxrel.solver.methods.base import Call, InOnePass, Rung


@dataclasses.dataclass(frozen=True, kw_only=True)
class InSteps(InOnePass):
    """It is as accurate as the first level of single times, and takes its place."""

    name: ClassVar[str] = "steps"

    def rungs(self, call: Call) -> list[Rung]:
        return [Rung(call.first._replace(method="steps"), True)] if call.shared else []
