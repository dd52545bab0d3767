"""Allocation on any structure: one option for each block, within budgets or for a target."""

import time
from collections.abc import Sequence

import numpy as np

from jaxrel.numerics.diagrams.decision_diagram import TooTangledError
from jaxrel.numerics.diagrams.layered import FAILED, WORKING, Chances, Layered, UnknownRuleError
from jaxrel.numerics.diagrams.rule_tree import RuleTree
from jaxrel.optimization.allocation.frontier import Steps, sampled_steps
from jaxrel.optimization.allocation.requirements import Candidate, Requirements
from jaxrel.optimization.allocation.search.separable import SeparableProblem
from jaxrel.optimization.allocation.structured.blocks import Block, Blocks
from jaxrel.optimization.allocation.structured.bounds import Cutoff, hazard_of, losses_of
from jaxrel.optimization.allocation.structured.branch_and_bound import search
from jaxrel.optimization.knapsack.problem import ROUNDING
from jaxrel.solver.arguments.checks import ArgumentError

_SAME_LOSS = 1e-14
_FRONTIER_SOLVES, _FRONTIER_LIMITS = 100, 6


class StructuredProblem:
    """Each unit of the diagram has a cumulative hazard and a row of uses for each option."""

    def __init__(
        self, diagram: RuleTree, hazards: Sequence[np.ndarray], uses: Sequence[np.ndarray]
    ) -> None:
        try:
            self.diagram = Layered.of(diagram)
        except TooTangledError:
            problem = "system nests structures whose joint decision diagram is too large to search."
            raise ArgumentError("system", f"{problem} Allocate its parts one by one.") from None
        except UnknownRuleError:
            problem = "system holds a structure with a rule of its own, which cannot be searched."
            remedy = "Join the subsystems with Series, Parallel, KOutOfN and Network."
            raise ArgumentError("system", f"{problem} {remedy}") from None
        self.hazards, self.uses = [np.asarray(x, np.float64) for x in hazards], uses

    def best(self, requirements: Requirements, seconds: float) -> Candidate | None:
        """The best kit. Of the kits that tie for a target, it is the most reliable."""
        started = time.monotonic()
        plan, priced = self._searched(requirements, seconds)[0], requirements
        if plan is None:
            return None
        if requirements.target is not None:
            priced = requirements.with_budget(plan.used[requirements.main_column])
            tied = self._searched(priced, started + seconds - time.monotonic())[0]
            if tied is not None and tied.loss < plan.loss:
                plan = tied._replace(bound=plan.bound, proven=plan.proven)
        # Prices are those of the knapsack in which the blocks' effects add up.
        shares = [x - plan.loss * (1 - 1 / len(self.uses)) for x in self._alone(plan.counts)]
        local = SeparableProblem.of(shares, self.uses).best(priced, 0, beams=1)
        return plan._replace(prices=local and local.prices)

    def is_hopeless(self, requirements: Requirements, seconds: float) -> bool:
        """Whether it is proven that no kit will do."""
        plan, proven = self._searched(requirements, seconds)
        return plan is None and proven

    def steps(self, requirements: Requirements, plan: Candidate, seconds: float) -> Steps:
        """The frontier, in a few times the time limit."""
        deadline, certain = time.monotonic() + _FRONTIER_LIMITS * seconds + 1, []

        def solve(asked: Requirements) -> Candidate | None:
            left = deadline - time.monotonic()
            found, proven = self._searched(asked, left / 12) if left > 0 else (None, False)
            certain.append(proven)
            return found

        steps = sampled_steps(solve, requirements, plan, _FRONTIER_SOLVES)
        return steps._replace(complete=steps.complete and all(certain))

    def importances(self, choices: np.ndarray) -> np.ndarray:
        """Birnbaum's importance of each unit."""
        return self.diagram.importances(*self._chances(choices))[np.argsort(self.diagram.units), 0]

    def _searched(
        self, requirements: Requirements, seconds: float
    ) -> tuple[Candidate | None, bool]:
        started = time.monotonic()
        columns = np.union1d(requirements.budgeted, [requirements.main_column])
        uses = [own[:, columns].astype(np.float64) for own in self.uses]
        most = sum(own.max(axis=0) for own in uses)
        limits = np.minimum(requirements.limits[columns], most) * (1 + ROUNDING)
        units = list(map(Block.of, range(len(uses)), self.hazards, uses))
        if (blocks := Blocks.reduced(self.diagram, units, limits, started + seconds / 2)) is None:
            return None, True
        asked = Cutoff(requirements.most_loss * (1 + ROUNDING), limits)
        main = columns.tolist().index(requirements.main_column)
        spend = None if requirements.target is None else main
        pick, bound, proven = search(blocks, asked, spend, started + seconds - time.monotonic())
        if pick is None:
            return None, proven
        choices = self._without_waste(blocks.choices(pick), uses, main)
        loss = float(losses_of(self.diagram, *self._chances(choices))[0])
        used = np.sum([own[k] for own, k in zip(self.uses, choices, strict=True)], axis=0)
        return Candidate(choices, abs(loss), used, bound, proven), proven

    def _without_waste(self, choices: np.ndarray, uses: list[np.ndarray], main: int) -> np.ndarray:
        """A block that makes no difference, such as a dead end, gets its cheapest option."""
        alone = self._alone(choices)
        for i, own in enumerate(uses):
            enough = alone[i] <= alone[i][choices[i]] * (1 + _SAME_LOSS)
            cost = np.where(enough & np.all(own <= own[choices[i]], axis=1), own[:, main], np.inf)
            if cost.min() < cost[choices[i]]:
                choices[i] = np.argmin(cost)
                alone = self._alone(choices)
        return choices

    def _chances(self, choices: np.ndarray) -> tuple[Chances, Chances]:
        hazards = np.array([[self.hazards[i][choices[i]]] for i in self.diagram.units])
        return np.exp(-hazards), -np.expm1(-hazards)

    def _alone(self, choices: np.ndarray) -> list[np.ndarray]:
        """The loss with each option of each unit, while the others keep their choices."""
        chances = self._chances(choices)
        given = np.array([self.diagram.given(x, *chances)[..., 0] for x in (WORKING, FAILED)])
        return [
            hazard_of(*given[..., step] @ [-np.expm1(-own), np.exp(-own)])
            for step, own in zip(np.argsort(self.diagram.units), self.hazards, strict=True)
        ]
