"""Choose among simulated designs, in rounds of fresh runs with common random numbers.

Earlier rounds drop designs and name a leader; the last only tests. So the choice cannot flatter its
own estimate. Half of the risk goes to the last round, and the others share the rest.

A claim about all the designs fails only if the best of them, one fixed design, is wrongly dropped
or wrongly bounded. Against a leader named beforehand, that needs no allowance for their number. The
claim that whichever design passes meets a target does need one, and has Bonferroni's.
"""

import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from jaxrel.optimization.plants.purchases import Counts
from jaxrel.simulation.confidence_intervals import Interval

FIRST_RUNS = 256
_GROWTH = 4


class Trial(Protocol):
    """Fresh runs of some designs. Each end of an interval is wrong with a chance of `risk`."""

    def __call__(
        self, designs: Sequence[Counts], runs: int, risk: float, reference: int | None = None
    ) -> tuple[Interval, Interval | None]:
        """Their unavailabilities, and the same less that of the design at `reference`."""


class Rounds(NamedTuple):
    """How much may be simulated, and the chance that a claim may be wrong."""

    runs: int
    deadline: float
    risk: float

    @property
    def sizes(self) -> list[int]:
        sizes = [self.runs]
        while sizes[0] > FIRST_RUNS or len(sizes) < 2:
            sizes.insert(0, min(max(sizes[0] // _GROWTH, FIRST_RUNS), self.runs))
        return sizes

    @property
    def early_risk(self) -> float:
        return self.risk / 2 / (len(self.sizes) - 1)

    def over(self, alive: np.ndarray) -> Iterator[tuple[int, bool]]:
        """Each round's runs, and whether it is the last. The caller drops designs from `alive`."""
        sizes, pace = self.sizes, 0.0
        for at, runs in enumerate(sizes):
            start, designs = time.monotonic(), max(int(alive.sum()), 1)
            affordable = (self.deadline - start) / (pace * designs) if pace else np.inf
            if at == len(sizes) - 1 or affordable < runs + sizes[at + 1]:
                yield int(np.clip(affordable, sizes[at - 1], sizes[-1])), True
                return
            yield runs, False
            pace = max(time.monotonic() - start, 1e-9) / (designs * runs)


class Selected(NamedTuple):
    place: int
    unavailability: Interval
    gap: float
    """In unavailability or, with a target, in cost."""
    runs: int


class Missed(NamedTuple):
    """No design was shown to meet the target."""

    place: int
    """Of the one that came nearest."""
    unavailability: float
    all_miss: bool


def most_available(trial: Trial, designs: Sequence[Counts], rounds: Rounds) -> Selected:
    """The designs come cheapest first, which settles ties."""
    alive, leader = np.ones(len(designs), bool), None
    for runs, is_last in rounds.over(alive):
        places = np.flatnonzero(alive)
        at = None if leader is None else int(np.searchsorted(places, leader))
        # With no leader yet, designs are held against whichever looks best: any interval may err.
        risk = (
            rounds.risk / 2 if is_last else rounds.early_risk / (len(places) if at is None else 1)
        )
        down, excess = trial([designs[i] for i in places.tolist()], runs, risk, at)
        if is_last:
            assert leader is not None and at is not None and excess is not None
            gap = float(np.max(-np.delete(excess.low, at), initial=0.0))
            return Selected(leader, _one(down, at), gap, runs)
        leader = int(places[np.argmin(down.value)])
        alive[places[down.low > down.high.min() if excess is None else excess.low > 0]] = False
    raise AssertionError("The last round returns.")


def cheapest_meeting(
    trial: Trial, designs: Sequence[Counts], costs: np.ndarray, most_down: float, rounds: Rounds
) -> Selected | Missed:
    alive, may_meet = np.ones(len(designs), bool), np.ones(len(designs), bool)
    latest = np.ones(len(designs))
    for runs, is_last in rounds.over(alive):
        places = np.flatnonzero(alive)
        risk = (rounds.risk / 4 if is_last else rounds.early_risk) / len(places)
        down, _ = trial([designs[i] for i in places.tolist()], runs, risk)
        latest[places], meets = down.value, places[down.high <= most_down]
        may_meet[places[down.low > most_down]] = False
        if is_last and len(meets):
            best = int(meets[np.lexsort((latest[meets], costs[meets]))[0]])
            gap = float(costs[best] - costs[may_meet].min())
            return Selected(best, _one(down, int(np.searchsorted(places, best))), gap, runs)
        # Designs rest if a cheaper one passes by twice its margin, and so will surely pass again.
        clear = places[2 * down.high - down.value <= most_down]
        alive[:] = may_meet & (costs <= costs[clear].min(initial=np.inf))
        if not alive.any():
            break
    return Missed(int(np.argmin(latest)), float(latest.min()), not may_meet.any())


def _one(interval: Interval, at: int) -> Interval:
    return Interval(*(x[at] for x in interval))
