"""The best design of a plant that is solved exactly, with a proof, from few solves.

Each section offers a knapsack the designs solved so far, and one hope: its least possible loss,
at the cost of its cheapest design not yet solved. Where the best pick rests on a hope, that design
is solved. A best pick with no hope in it is the optimum, whether or not more is always better.
"""

import math
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxrel.optimization.allocation.frontier import Steps, series_steps
from jaxrel.optimization.allocation.requirements import Candidate, Requirements
from jaxrel.optimization.allocation.search.separable import SeparableProblem
from jaxrel.optimization.knapsack.problem import ROUNDING, Knapsack
from jaxrel.optimization.knapsack.solve import solve_knapsack
from jaxrel.optimization.plants.purchases import (
    Counts,
    Purchase,
    extra_cost,
    fits,
    least_of,
    steps_up,
)
from jaxrel.optimization.plants.sections import PlantSection
from jaxrel.progress import report, watched

TIE = 1e-7
"""Losses that differ by less than this share, a tenth of the accuracy contract's, are equal."""

_SECONDS_TO_PACK = 5.0


class SolvedDesign(NamedTuple):
    counts: Counts
    loss: float
    bound: float
    """No design has less loss or, with a target, less extra cost."""
    proven: bool


class _Pick(NamedTuple):
    designs: list[Counts] | None
    """One for each section. None if nothing fits."""
    value: float
    bound: float


class SectionSearch:
    """`room` is the money beyond the cost of the least design."""

    def __init__(
        self, sections: Sequence[PlantSection], purchases: Sequence[Purchase], seconds: float
    ) -> None:
        self._sections, self._purchases, self._seconds = sections, purchases, seconds
        self._deadline = time.monotonic() + seconds

    def probe(self, room: float) -> None:
        """Raise `NoExactMethodError` unless the least design, and each one above it, is exact."""
        for section in self._sections:
            least = least_of(section.purchases)
            for design in (least, *(x for _, x in steps_up(section.purchases, least, room))):
                section.piece(design)

    def loss(self, design: Counts) -> float:
        return math.fsum(x.loss(x.own(design)) for x in self._sections)

    def gain(self, design: Counts, other: Counts) -> float:
        """How much more available the other design is."""
        fall = math.fsum(x.loss(x.own(design)) - x.loss(x.own(other)) for x in self._sections)
        return math.exp(-self.loss(design)) * math.expm1(fall)

    def methods(self, design: Counts) -> str:
        found = {name for x in self._sections for name in x.piece(x.own(design)).methods()}
        return " and ".join(sorted(found, key=str.lower))

    def best_within(self, room: float, most_loss: float = math.inf) -> SolvedDesign:
        """The most available design; of those that tie, the cheapest."""
        self._climb(room, 0.0)
        known, bound = self._close(room, None)
        tied = self._pack(room, min(known.value * (1 + TIE), max(most_loss, known.value)), "solved")
        counts = self._joined(tied.designs or known.designs)
        return SolvedDesign(counts, self.loss(counts), bound, known.value <= bound * (1 + TIE))

    def cheapest_for(self, most_loss: float, room: float) -> tuple[SolvedDesign | None, bool]:
        """The cheapest design with no more loss, and whether that, or its absence, is proven."""
        self._climb(room, most_loss)
        known, bound = self._close(room, most_loss)
        if known.designs is None:
            return None, bound == math.inf
        proven = fits(known.value, bound)
        return self.best_within(known.value, most_loss)._replace(bound=bound, proven=proven), proven

    def frontier(self, room: float) -> Steps:
        """The best design at each extra cost up to `room`. It has the time limit afresh."""
        self._deadline, complete = time.monotonic() + self._seconds, True
        unfinished = list(self._sections)
        while (unfinished := [x for x in unfinished if self._may_improve(x, room)]) and complete:
            for section in unfinished:
                if complete := not self._is_late():
                    self._attempt(section, section.cheapest_untried())
        for section in self._sections:
            complete &= not any(
                fits(extra_cost(section.purchases, x), room) for x in section.refused
            )
        options = [self._options(section, "solved") for section in self._sections]
        # The shared frontier runs to twice its budget.
        asked = Requirements(("cost",), {"cost": room / 2}, None, "cost", False)
        problem = _separable(options)
        least = problem.best(asked, 0)
        assert isinstance(least, Candidate)
        steps = series_steps(problem, asked, least)
        designs = [
            self._joined([own[at][0] for own, at in zip(options, row, strict=True)])
            for row in steps.counts
        ]
        kept = [0]
        for at, loss in enumerate(steps.losses):
            kept += [at] * bool(loss * (1 + TIE) < steps.losses[kept[-1]])
        counts = np.array(designs)[kept]
        return Steps(steps.spent[kept], steps.losses[kept], counts, complete and steps.complete)

    def _may_improve(self, section: PlantSection, room: float) -> bool:
        if (design := section.cheapest_untried()) is None:
            return False
        cost = extra_cost(section.purchases, design)
        cheaper = (
            x for own, x in section.losses.items() if extra_cost(section.purchases, own) <= cost
        )
        return fits(cost, room) and min(cheaper) > section.floor * (1 + TIE)

    def _climb(self, room: float, enough: float) -> None:
        """Buy the best gain for the money in turn, so that a search cut short has a good design."""
        designs = [least_of(x.purchases) for x in self._sections]
        for done, (section, design) in enumerate(zip(self._sections, designs, strict=True)):
            report("Solving the plant's sections", done, len(designs))
            section.loss(design)
            owned = tuple(min(max(x.owned, x.least), x.most) for x in section.purchases)
            self._attempt(section, owned)
        while True:
            pairs = list(zip(self._sections, designs, strict=True))
            total = sum(section.loss(design) for section, design in pairs)
            if total <= enough:
                return
            costs, steps = [extra_cost(x.purchases, design) for x, design in pairs], []
            for at, (section, design) in enumerate(pairs):
                left = room - sum(costs) + costs[at]
                for bought, step in steps_up(section.purchases, design, left):
                    if self._is_late():
                        return
                    fall = section.loss(design) - self._attempt(section, step)
                    if fall > TIE * total / len(self._purchases) / 10:
                        steps.append((section.purchases[bought].price / fall, at, step))
            if not steps:
                return
            _, at, designs[at] = min(steps)

    def _close(self, room: float, most_loss: float | None) -> tuple[_Pick, float]:
        """The best pick of solved designs once no hope beats it, and a bound on all designs."""
        slack = TIE if most_loss is None else ROUNDING
        while True:
            known, hoped = (self._pack(room, most_loss, x) for x in ("solved", "solvable"))
            if hoped.designs is None or known.value <= hoped.bound * (1 + slack):
                break
            pairs = zip(self._sections, hoped.designs, strict=True)
            hopes = [(section, x) for section, x in pairs if x not in section.losses]
            if not hopes or self._is_late():
                break
            for section, design in hopes:
                if not self._is_late():
                    self._attempt(section, design)
        if any(section.refused for section in self._sections):
            hoped = self._pack(room, most_loss, "all")
        return known, min(hoped.bound, known.value)

    def _pack(self, room: float, most_loss: float | None, among: str) -> _Pick:
        options = [self._options(section, among) for section in self._sections]
        losses, costs, groups, starts = _separable(options)
        if most_loss is None:
            knapsack = Knapsack(losses, costs, groups, np.array([room]))
        else:
            limits = np.array([most_loss, room][: 1 + (room < math.inf)])
            uses = np.column_stack([losses, costs])[:, : len(limits)]
            knapsack = Knapsack(costs[:, 0], uses, groups, limits)
        with watched(lambda *_: None):
            found = solve_knapsack(knapsack, _SECONDS_TO_PACK)
        if found.pick is None:
            return _Pick(None, math.inf, found.bound)
        designs = [own[at][0] for own, at in zip(options, found.pick - starts, strict=True)]
        value = math.fsum(knapsack.values[found.pick])
        return _Pick(designs, value, value if found.proven else found.bound)

    def _options(self, section: PlantSection, among: str) -> list[tuple[Counts, float, float]]:
        """Designs with their losses and extra costs: "solved" ones, "solvable" ones or "all"."""
        losses = dict(section.losses)
        hopes = [section.cheapest_untried()] * (among != "solved")
        for design in (*hopes, *(section.refused if among == "all" else ())):
            if design is not None:
                losses[design] = section.floor
        return [(x, loss, extra_cost(section.purchases, x)) for x, loss in losses.items()]

    def _attempt(self, section: PlantSection, design: Counts | None) -> float:
        assert design is not None
        if design not in section.losses:
            report("Solving designs", sum(len(x.losses) for x in self._sections))
        return section.attempt(design)

    def _joined(self, designs: Sequence[Counts] | None) -> Counts:
        assert designs is not None
        counts = list(least_of(self._purchases))
        for section, design in zip(self._sections, designs, strict=True):
            for at, n in zip(section.places, design, strict=True):
                counts[at] = n
        return tuple(counts)

    def _is_late(self) -> bool:
        return time.monotonic() > self._deadline


def _separable(options: Sequence[Sequence[tuple[Counts, float, float]]]) -> SeparableProblem:
    losses = [np.array([loss for _, loss, _ in own]) for own in options]
    return SeparableProblem.of(losses, [np.array([[cost] for *_, cost in own]) for own in options])
