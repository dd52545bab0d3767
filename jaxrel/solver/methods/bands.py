"""One Laplace transform for all the times within a factor of 4. Small tails get no digits.

A model sets `Methods.bands` and takes `Bands` in `_snapshots`. One that is repaired sets
`Methods.renews` and takes them in `_uptimes`.
"""

import dataclasses
from typing import ClassVar

from jaxrel.numerics.times import Times
from jaxrel.numerics.transforms.bands import TIMES_WORTH_A_BAND, Bands
from jaxrel.solver.methods.base import Call, InOnePass, Rung
from jaxrel.solver.model import Effort


@dataclasses.dataclass(frozen=True, kw_only=True)
class OnBands(InOnePass):
    renewal: bool = False
    """Whether the metric follows the model past its first failure."""
    name: ClassVar[str] = "bands"

    def rungs(self, call: Call) -> list[Rung]:
        offered = call.model.renews if self.renewal else call.model.bands
        if not (call.shared and call.close_times and offered):
            return []
        efforts = (Effort(level, method="bands") for level in range(call.model.band_levels))
        return [Rung(effort, True, TIMES_WORTH_A_BAND + 1) for effort in efforts]

    def prepared(self, times: Times, effort: Effort) -> Bands:
        return Bands.of(times.times, effort.level)
