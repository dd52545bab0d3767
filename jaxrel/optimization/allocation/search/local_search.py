"""Allocation for any objective: local search from a rounded relaxation, or full enumeration."""

import math
import time
from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrel.optimization.allocation.requirements import Candidate, Requirements
from jaxrel.optimization.allocation.risk.catalogue import Catalogue
from jaxrel.optimization.allocation.risk.objectives import Objective
from jaxrel.optimization.allocation.search.relaxation import relaxed_counts
from jaxrel.optimization.allocation.search.separable import SeparableProblem
from jaxrel.optimization.continuous.rounding import small_moves
from jaxrel.optimization.knapsack.problem import ROUNDING
from jaxrel.progress import report
from jaxrel.solver.chunks import padded_chunks
from jaxrel.solver.compilation.program import Program

MOST_TRIED = 300_000

_STARTS, _REPAIRED = 32, 8
_MOST_REPAIRS = 200
_NUMBERS_AT_ONCE = 2**16
_KITS_AT_ONCE = 2**14  # between two looks at the clock


class Search(NamedTuple):
    objective: Objective
    catalogue: Catalogue
    seconds: float = math.inf
    """How long one search may go on improving a kit that meets the requirements."""

    def losses(self, kits: np.ndarray) -> np.ndarray:
        if self.objective.adds_up:
            return self.catalogue.chosen(kits)[0].sum(axis=(1, 2))
        size = max(_NUMBERS_AT_ONCE // self.catalogue.hazards[:, 0].size, 1)
        chunks = padded_chunks(len(kits), size)
        found = [_losses()(self.objective, self.catalogue.chosen(kits[i])[0]) for i in chunks]
        return np.concatenate(found)[: len(kits)].astype(np.float64)

    def by_gradient(self, requirements: Requirements) -> Candidate | None:
        starts = 1 if self.objective.adds_up else _STARTS
        report("Searching for a kit")
        relaxed = relaxed_counts(self.objective, self.catalogue, requirements, starts)
        rounded = np.floor(relaxed + (1e-3 if requirements.target is None else 0.99)).astype(int)
        kits = np.unique(np.minimum(rounded, self.catalogue.spans), axis=0)
        kits = kits[np.lexsort(requirements.ranks(self.losses(kits), self._used(kits)))[:_REPAIRED]]
        deadline, repaired, plan = time.monotonic() + self.seconds, list[np.ndarray](), None
        for kit in kits:
            report("Improving kits", len(repaired), len(kits))
            repaired.append(self._repaired(requirements, kit, deadline))
            plan = self._best(requirements, np.array(repaired))
            if plan is not None and time.monotonic() >= deadline:
                break
        return plan and self._with_bound(requirements, plan)

    def every_kit(self, requirements: Requirements) -> np.ndarray | None:
        """All the kits that fit the budgets. None if they are more than `MOST_TRIED`."""
        uses, limits = self.catalogue.uses, requirements.limits * (1 + ROUNDING)
        least = uses.min(axis=1)
        kits, used = np.zeros((1, 0), np.int16), least.sum(axis=0)[None]
        for own, span in zip(uses - least[:, None], self.catalogue.spans, strict=True):
            if len(kits) * (span + 1) > 30 * MOST_TRIED:
                return None
            parent, choice = np.nonzero(np.all(used[:, None] + own[: span + 1] <= limits, axis=-1))
            if len(parent) > MOST_TRIED:
                return None
            kits, used = (
                np.column_stack([kits[parent], choice.astype(np.int16)]),
                used[parent] + own[choice],
            )
        return kits

    def by_trying(self, requirements: Requirements, kits: np.ndarray) -> Candidate | None:
        # Each batch is spread over all the kits, so that the first is already a fair sample.
        batches, losses = -(-len(kits) // _KITS_AT_ONCE), np.full(len(kits), np.nan)
        if not batches:
            return None
        deadline, used = time.monotonic() + self.seconds, self._used(kits)
        for batch in range(batches):
            report("Trying every kit", batch, batches)
            losses[batch::batches] = self.losses(kits[batch::batches])
            misses = requirements.ranks(losses, used)[-1]
            if time.monotonic() >= deadline and not misses.all():
                break
        best, proven = kits[np.lexsort(requirements.ranks(losses, used))[0]], batch == batches - 1
        if not proven:
            best = self._repaired(requirements, best.astype(int), deadline)
        plan = self._best(requirements, best[None])
        return plan and self._with_bound(requirements, plan)._replace(proven=proven)

    def _best(self, requirements: Requirements, kits: np.ndarray) -> Candidate | None:
        first, (losses, used, fits) = self._ranked(requirements, kits)
        return Candidate(kits[first].astype(int), float(losses), used, 0.0, False) if fits else None

    def _used(self, kits: np.ndarray) -> Any:
        return sum(own[column] for own, column in zip(self.catalogue.uses, kits.T, strict=True))

    def _ranked(
        self, requirements: Requirements, kits: np.ndarray
    ) -> tuple[int, tuple[Any, np.ndarray, bool]]:
        losses = self.losses(kits)
        used = self._used(kits)
        keys = requirements.ranks(losses, used)
        first = int(np.lexsort(keys)[0])
        return first, (losses[first], used[first], keys[-1][first] == 0)

    def _repaired(self, requirements: Requirements, kit: np.ndarray, deadline: float) -> np.ndarray:
        """Move to the best kit nearby for as long as there is a better one, and time."""
        moves = small_moves(len(kit), 2048) if len(kit) <= 200 else np.zeros((0, len(kit)), int)
        for _ in range(_MOST_REPAIRS):
            nearby = [
                kit,
                0 * kit,
                self.catalogue.spans,
                *np.clip(kit + moves, 0, self.catalogue.spans),
            ]
            for reach in (1, 3, 12):
                separable, lowest = self._neighbourhood(kit, reach)
                if plan := separable.best(
                    requirements, 0, beams=2 if self.objective.adds_up else 1
                ):
                    nearby.append(lowest + plan.counts)
            first, (_, _, fits) = self._ranked(requirements, np.array(nearby))
            kit = nearby[first]
            if first == 0 or (fits and time.monotonic() >= deadline):
                break
        return kit

    def _neighbourhood(self, kit: np.ndarray, reach: int) -> tuple[SeparableProblem, np.ndarray]:
        """The kits within `reach` of one, as if the effects of its changes added up."""
        lowest = np.maximum(kit - reach, 0)
        highest = np.minimum(kit + reach, self.catalogue.spans)
        choices = [np.arange(low, high + 1) for low, high in zip(lowest, highest, strict=True)]
        uses = [own[each] for own, each in zip(self.catalogue.uses, choices, strict=True)]
        if self.objective.adds_up:
            hazards = zip(self.catalogue.hazards, choices, strict=True)
            return SeparableProblem.of([own[each, 0] for own, each in hazards], uses), lowest
        parts = np.repeat(np.arange(len(kit)), highest - lowest + 1)
        changed = np.tile(kit, (len(parts) + 1, 1))
        changed[np.arange(len(parts)), parts] = np.concatenate(choices)
        *alone, here = self.losses(changed)
        shares = np.array(alone) - here + here / len(kit)
        return SeparableProblem.of(
            np.split(shares, np.cumsum(highest - lowest + 1)[:-1]), uses
        ), lowest

    def _with_bound(self, requirements: Requirements, plan: Candidate) -> Candidate:
        if self.objective.adds_up:
            other = self.catalogue.separable().best(requirements, 0, beams=2)
            achieved = (
                plan.loss if requirements.target is None else plan.used[requirements.main_column]
            )
            if other is None:
                return plan
            proven = bool(achieved <= other.bound * (1 + 1e-10))
            return plan._replace(bound=other.bound, proven=proven, prices=other.prices)
        priced = (
            requirements
            if requirements.target is None
            else requirements.with_budget(plan.used[requirements.main_column])
        )
        local = self._neighbourhood(plan.counts, 2)[0].best(priced, 0, beams=1)
        return plan._replace(bound=self._rough_bound(requirements), prices=local and local.prices)

    def _rough_bound(self, requirements: Requirements) -> float:
        """A rough bound.

        More spares never hurt, so each part is judged with all the others at their best.
        """
        uses, spans = self.catalogue.uses, self.catalogue.spans
        least, choices = uses.min(axis=1), np.arange(uses.shape[1])
        room = requirements.limits * (1 + ROUNDING) - least.sum(axis=0)
        affordable = np.all(uses - least[:, None] <= room, axis=-1) & (choices <= spans[:, None])
        top = np.max(affordable * choices, axis=1)
        if requirements.target is None:
            return float(self.losses(top[None])[0])
        parts, counts = np.nonzero(affordable)
        kits = np.tile(top, (len(parts), 1))
        kits[np.arange(len(parts)), parts] = counts
        enough = self.losses(kits) <= requirements.most_loss * (1 + ROUNDING)
        cheapest = np.full(len(spans), np.inf)
        np.minimum.at(
            cheapest, parts[enough], uses[parts, counts, requirements.main_column][enough]
        )
        return float(cheapest.sum())


@cache
def _losses() -> Any:
    return Program(jax.vmap(Objective.loss, (None, 0)))
