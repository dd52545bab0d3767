"""The test of a fault tree's values."""

from dataclasses import replace
from typing import ClassVar

from jaxrel.batch.checking.significance import SIMULATED, SimulationTest
from jaxrel.batch.spec.metrics import Request


class TreeTest(SimulationTest):
    simulated: ClassVar[tuple[str, ...]] = (*SIMULATED, "probability")

    def objection(
        self, request: Request, t: float | None, value: float, error: float
    ) -> tuple[float, float] | None:
        if request.name == "probability":
            # Only a tree of constants has no time, and any will do for it.
            request, t = replace(request, name="unavailability"), 1.0 if t is None else t
        return super().objection(request, t, value, error)
