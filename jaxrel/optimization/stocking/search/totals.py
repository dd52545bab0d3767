"""The search for each part's total, where its best split depends on no other part."""

import time

import numpy as np

from jaxrel.optimization.allocation.requirements import Candidate, Method
from jaxrel.optimization.allocation.search.separable import SeparableProblem
from jaxrel.optimization.knapsack.problem import ROUNDING
from jaxrel.optimization.stocking.fleet import Fleet
from jaxrel.optimization.stocking.frontier import StockFrontier, steps_of
from jaxrel.optimization.stocking.goals import Goal
from jaxrel.optimization.stocking.outcomes import Holding
from jaxrel.optimization.stocking.search.assemblies import for_assemblies
from jaxrel.optimization.stocking.search.choices import (
    Choices,
    Uses,
    at_one_site,
    in_network,
    spread_over_bases,
)
from jaxrel.optimization.stocking.search.grids import Grids, StockGrid, deadline_after
from jaxrel.optimization.stocking.search.splits import BestSplits, work_of_every_spread
from jaxrel.optimization.stocking.shelves import check_size, in_full, networks
from jaxrel.progress import report
from jaxrel.solver.arguments.checks import ArgumentError

_MOST_FOR_GRADIENT = 5e6  # parts times the most choices of any
_SPREADS = 1e8  # steps in comparing all the spreads: of the whole list at first, then of one part
_WORTH_TRIMMING = 200  # totals, of which those that alone miss the target are left out
_SAME = 1e-10  # of the loss


class TotalSearch:
    """A knapsack of the parts' totals.

    It is solved with the bounds of the parts that have grids, which are refined until the bounds
    that it picks are real. That proves the pick.
    """

    def __init__(self, fleet: Fleet, goal: Goal, uses: Uses, deadline: float) -> None:
        check_size(fleet, goal.for_fill_rate)
        self._fleet, self._goal, self._uses, self._deadline = fleet, goal, uses, deadline
        self._grids, self._provable = Grids(fleet, goal, False, fleet.demand), True
        self._alone = list((in_network if fleet.has_depot else at_one_site)(fleet, uses, goal))
        self._assemblies, self._imagined = for_assemblies(fleet, uses, goal)
        start, parts = time.monotonic(), np.flatnonzero(~in_full(fleet))
        grids = self._grids.first(parts, uses, goal.most_loss)
        self._splits = [self._split(x, _SPREADS / len(parts)) for x in grids]
        self._splits.sort(key=lambda x: x.grid.part)
        self._deadline = deadline_after(start, deadline)

    def best(self, by_gradient: bool = False) -> Candidate | None:
        goal, hoped = self._goal, self._refined()
        if self._splits and hoped is None:
            return None
        real = self._problem()
        plan = None if hoped is None or by_gradient else self._as_real(hoped, real)
        if plan is None:
            plan = _by_gradient(real)(goal) if by_gradient else self._solved(real)
            if plan is not None and hoped is not None:
                plan = self._bounded(plan, hoped)
        if plan is not None and self._imagined is not None:
            plan = self._bounded(plan, self._problem(hoped=True, imagined=True).best(goal, 0))
        return plan

    def is_hopeless(self) -> bool:
        """Whether it is proven that no stock will do."""
        left = max(self._deadline - time.monotonic(), 0)
        return self._imagined is None and self._problem(hoped=True).is_hopeless(self._goal, left)

    def instead(self, goal: Goal) -> Candidate | None:
        """A good plan for another goal, to say what can be had."""
        if not self._splits:
            return self._problem().best(goal, 0)
        return TotalSearch(self._fleet, goal, self._uses, self._deadline).best()

    def holding(self, plan: Candidate) -> Holding:
        fleet, groups = self._fleet, self._groups()
        spares, depot = _stock(groups, plan.counts, len(fleet.parts))
        if not fleet.has_depot:
            return Holding(depot, spares[:, None])
        demand, sites, done = fleet.demand, np.zeros(fleet.exposure.shape, int), 0
        for network in networks(fleet):
            i = network.parts
            report("Placing the stock", done := done + len(i), len(spares))
            found, rest = network.with_depot_stock(depot[i]), spares[i] - depot[i]
            sites[i] = spread_over_bases(found, demand[i], rest, self._goal.for_fill_rate)
        for splits, choice in zip(self._splits, plan.counts, strict=False):
            sites[splits.grid.part] = splits.at_bases(choice)
        return Holding(depot, sites)

    @property
    def has_grids(self) -> bool:
        return bool(self._splits)

    def frontier(self, goal: Goal, plan: Candidate, reach: float) -> StockFrontier:
        spent, losses, counts, complete = steps_of(self._problem(), goal, plan, reach)
        totals = _stock(self._groups(), counts, len(self._fleet.parts))[0]
        if complete and self._splits:
            hoped = steps_of(self._problem(hoped=True), goal, plan, reach)
            complete = hoped.complete and np.array_equal(hoped.spent, spent)
            complete = complete and np.allclose(hoped.losses, losses, 1e-9, 0)
        complete = complete and not self._imagined
        return StockFrontier(goal.main, spent, goal.value_of(losses), totals, complete)

    def _refined(self) -> Candidate | None:
        """The best plan by the bounds, once the grids are as good as they need be or can be."""
        rough, plan = True, None
        while self._splits:
            problem = self._problem(hoped=True)
            plan = problem.best(self._goal, 0, 1) if rough else self._solved(problem)
            late = time.monotonic() > self._deadline
            if plan is not None and late and self._problem().best(self._goal, 0, 1) is not None:
                break
            if plan is not None and self._refine(plan):
                continue
            if not rough or (plan is not None and (plan.proven or not self._provable)):
                break
            rough = False
        return plan

    def _as_real(self, hoped: Candidate, real: SeparableProblem) -> Candidate | None:
        """The plan itself, if its bounds are all real."""
        if self._unreal(hoped):
            return None
        loss = float(real.losses[real.starts + hoped.counts].sum())
        return hoped._replace(loss=loss) if loss <= self._goal.most_loss * (1 + ROUNDING) else None

    def _unreal(self, plan: Candidate) -> dict[int, float]:
        """The parts whose bound in a plan is better than their stock, and by how much loss."""
        picked = zip(self._splits, plan.counts, strict=False)
        table = [
            (x.grid.part, x.real.shortfalls[: n + 1][-1], x.bounds.shortfalls[n], len(x.real.depot))
            for x, n in picked
        ]
        parts, real, hoped, sizes = map(np.array, zip(*table, strict=True))
        real, hoped = (self._goal.losses(self._fleet, parts, x) for x in (real, hoped))
        unreal = (hoped < real * (1 - _SAME)) | (plan.counts[: len(sizes)] >= sizes)
        return {int(i): real[i] - hoped[i] for i in np.flatnonzero(unreal)}

    def _refine(self, plan: Candidate) -> bool:
        gains, changed = self._unreal(plan), False
        # The largest grid is the likeliest to rule out a proof, which spares the others' work.
        for done, i in enumerate(sorted(gains, key=lambda i: -self._splits[i].grid.total)):
            report("Refining some parts' stocks", done, len(gains))
            splits = self._splits[i]
            if gains[i] < splits.grid.slight * plan.loss and plan.loss < np.inf:
                continue
            if (better := self._improved(splits, plan.counts[i])) is None:
                self._provable = False
            else:
                self._splits[i], changed = better, True
            if changed and time.monotonic() > self._deadline:
                break
        return changed

    def _improved(self, splits: BestSplits, choice: int) -> BestSplits | None:
        grid, total = splits.grid, splits.bounds.spares[choice, 0]
        if total <= grid.total and splits.bounds.shortfalls[choice] > 0:
            if not self._provable or grid.is_pooled:
                return None
            if not grid.is_convex and not splits.thorough and work_of_every_spread(grid) < _SPREADS:
                return self._split(grid, _SPREADS)
            if np.any((doubtful := splits.doubtful(choice)) & (grid.lowest < grid.levels)):
                finer = self._grids.finer(grid, doubtful)
                return finer and self._split(finer, _SPREADS * splits.thorough)
            if grid.total > 4 * (total + len(grid.sizes)):
                return None
        longer = self._grids.longer(grid)
        return longer and self._split(longer, _SPREADS * splits.thorough)

    def _split(self, grid: StockGrid, work: float) -> BestSplits:
        thorough = not grid.is_convex and work_of_every_spread(grid) < work
        splits = BestSplits.of(self._fleet, self._uses, grid, thorough)
        if grid.total < _WORTH_TRIMMING:
            return splits
        losses = self._goal.losses(self._fleet, np.array([grid.part]), splits.bounds.shortfalls)
        return splits.without_first(int(np.argmax(losses <= self._goal.most_loss * (1 + ROUNDING))))

    def _solved(self, problem: SeparableProblem) -> Candidate | None:
        return problem.best(self._goal, np.inf, deadline=self._deadline)

    def _groups(self, hoped: bool = False, imagined: bool = False) -> list[Choices]:
        assemblies = self._imagined if imagined and self._imagined else self._assemblies
        return [x.bounds if hoped else x.real for x in self._splits] + self._alone + assemblies

    def _problem(self, hoped: bool = False, imagined: bool = False) -> SeparableProblem:
        groups = self._groups(hoped, imagined)
        problem = SeparableProblem.of([x.shortfalls for x in groups], [x.uses for x in groups])
        parts = np.array([x.members[0] for x in groups])[problem.groups]
        return problem._replace(losses=self._goal.losses(self._fleet, parts, problem.losses))

    def _bounded(self, plan: Candidate, hoped: Candidate | None) -> Candidate:
        """The plan, with the bound of a problem whose choices are as good as any real ones."""
        bound = 0.0 if hoped is None else hoped.bound
        achieved = plan.loss if self._goal.target is None else plan.used[self._goal.main_column]
        return plan._replace(bound=bound, proven=bool(achieved <= bound * (1 + 1e-9)))


def _stock(groups: list[Choices], counts: np.ndarray, parts: int) -> np.ndarray:
    """Each part's total and its depot's, for choices along the last axis."""
    stock = np.zeros((2, *counts.shape[:-1], parts), int)
    for group, own in zip(groups, counts.T, strict=True):
        stock[0][..., group.members] = group.spares[own]
        stock[1][..., group.members[0]] = group.depot[own]
    return stock


def _by_gradient(problem: SeparableProblem) -> Method:
    # Optax takes a while to import, and the exact method does without it.
    from jaxrel.optimization.allocation.risk.catalogue import Catalogue
    from jaxrel.optimization.allocation.risk.objectives import Objective
    from jaxrel.optimization.allocation.search.local_search import Search

    spans = np.bincount(problem.groups) - 1
    if len(spans) * spans.max() > _MOST_FOR_GRADIENT:
        raise ArgumentError(
            "method", 'There are too many stock levels for "gradient". Use "exact".'
        )
    index = problem.starts[:, None] + np.minimum(np.arange(spans.max() + 1), spans[:, None])
    losses = problem.losses[index][..., None]
    catalogue = Catalogue(losses, 0 * losses, problem.uses[index], spans)
    return Search(Objective(None, np.zeros((0, 1)), None), catalogue).by_gradient
