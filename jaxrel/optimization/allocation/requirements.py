"""An allocation's objective and constraints, and the error when they are infeasible."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from jaxrel.messages import suggestion
from jaxrel.optimization.allocation.parts import one_number
from jaxrel.optimization.knapsack.problem import ROUNDING, Knapsack
from jaxrel.solver.arguments.checks import (
    POSITIVE,
    TARGET_RELIABILITY,
    ArgumentError,
    Domain,
    shortened,
)

_BUDGET = Domain("a number, 0 or more", lambda x: x >= 0)


class Requirements(NamedTuple):
    """Kits are compared by a loss: the system's cumulative hazard, or 1 over its mean life."""

    resources: tuple[str, ...]
    """The resources that every item gives a use of.

    Arrays of uses have them along the last axis.
    """
    budgets: dict[str, float]
    target: float | None
    main: str
    """The resource to minimise or, without a target, the first that has a budget."""
    for_mean: bool

    @staticmethod
    def of(
        uses: Mapping[str, Mapping[str, Any]],
        budgets: Any,
        target: Any,
        minimize: Any,
        for_mean: bool,
    ) -> "Requirements":
        """`uses` holds each item's, under the name that messages call it by."""
        if not isinstance(budgets, Mapping | None):
            problem = (
                f'budgets is {shortened(budgets)}, but must be a dict such as {{"cost": 5e4}}.'
            )
            raise ArgumentError("budgets", problem)
        if not budgets and target is None:
            raise ArgumentError("budgets", "Give budgets, a target or both.")
        if target is None and minimize is not None:
            raise ArgumentError(
                "minimize", "minimize goes with a target. Give one, or leave it out."
            )
        limits = {k: one_number(f"budgets[{k!r}]", x, _BUDGET) for k, x in (budgets or {}).items()}
        known = list(dict.fromkeys(name for use in uses.values() for name in use))
        main = next(iter(limits), "")
        if target is not None:
            target = one_number("target", target, POSITIVE if for_mean else TARGET_RELIABILITY)
            main = minimize or (known[0] if len(known) == 1 else "cost")
        for name in (*limits, main):
            argument = "budgets" if name in limits else "minimize"
            if name not in known:
                hint = suggestion(name, known) if known else "Give each item its uses."
                raise ArgumentError(
                    argument, f"{argument} has {name!r}, which nothing uses. {hint}"
                )
            for item in (item for item, use in uses.items() if name not in use):
                raise ArgumentError(
                    "uses", f"{item} gives no use of {name!r}. If it has none, give 0."
                )
        everywhere = tuple(name for name in known if all(name in use for use in uses.values()))
        return Requirements(everywhere, limits, target, main, for_mean)

    @property
    def limits(self) -> np.ndarray:
        return np.array([self.budgets.get(name, np.inf) for name in self.resources])

    @property
    def budgeted(self) -> np.ndarray:
        return np.flatnonzero(self.limits < np.inf)

    @property
    def main_column(self) -> int:
        return self.resources.index(self.main)

    @property
    def most_loss(self) -> float:
        if self.target is None:
            return math.inf
        return 1 / self.target if self.for_mean else -math.log(self.target)

    def value_of(self, loss: Any) -> Any:
        """The reliability or the mean life."""
        return 1 / loss if self.for_mean else np.exp(-loss)

    def with_budget(self, amount: float) -> Self:
        """The best kit within this much of the main resource, and the other budgets."""
        return self._replace(budgets=self.budgets | {self.main: amount}, target=None)

    def knapsack(self, losses: np.ndarray, uses: np.ndarray, groups: np.ndarray) -> Knapsack:
        """The knapsack for losses that add up.

        Its limits are the finite budgets, then any target.
        """
        limited, limits = uses[:, self.budgeted], self.limits[self.budgeted]
        if self.target is None:
            return Knapsack(losses, limited, groups, limits)
        with_loss = np.column_stack([limited, losses]), groups, np.append(limits, self.most_loss)
        return Knapsack(uses[:, self.main_column], *with_loss)

    def ranks(self, losses: np.ndarray, used: np.ndarray) -> tuple[np.ndarray, ...]:
        """Keys for `np.lexsort`: the best of these kits comes first. The last is 0 if one fits."""
        over = np.maximum(used - self.limits * (1 + ROUNDING), 0) / np.maximum(self.limits, 1e-300)
        short = np.maximum(losses / self.most_loss - 1 - ROUNDING, 0)
        misses = np.nan_to_num(over.sum(axis=-1) + short + 0 * losses, nan=np.inf)
        spent = used[:, self.main_column]
        return (spent, losses, misses) if self.target is None else (losses, spent, misses)


class Candidate(NamedTuple):
    """A candidate solution, as a search method returns it."""

    counts: np.ndarray
    """Each group's choice, counted from its first."""
    loss: float
    used: np.ndarray
    bound: float
    """The bound on the loss or, with a target, on the main resource."""
    proven: bool
    design: Sequence[Mapping[str, float]] = ()
    prices: np.ndarray | None = None
    """How fast the loss falls as each budgeted resource grows, if the method knows."""


Method = Callable[[Requirements], Candidate | None]
"""A search, which gives None if it finds no kit."""


def explain_failure(requirements: Requirements, method: Method, proven: bool) -> ArgumentError:
    """Say what can be had in place of what was asked for."""
    verdict = "No kit" if proven else "No kit was found that"
    budget = requirements.budgets.get(requirements.main, np.inf)
    if requirements.target is not None and (best := method(requirements.with_budget(budget))):
        kind = "mean life" if requirements.for_mean else "reliability"
        within = "within the budgets" if requirements.budgets else "with the most units allowed"
        problem = f"{verdict} reaches a {kind} of {requirements.target:.12g}. The best {within} is "
        problem += f"{requirements.value_of(best.loss):.10g}."
        if requirements.budgets and (free := method(requirements._replace(budgets={}))):
            problem += f" Without them, the target takes {_amounts(requirements, free)}."
        return ArgumentError("target", problem)
    anything = 1e-300
    options = []
    for name in requirements.budgets:
        others = {other: x for other, x in requirements.budgets.items() if other != name}
        if least := method(requirements._replace(budgets=others, target=anything, main=name)):
            options.append(
                f"{name} is at least {least.used[requirements.resources.index(name)]:.12g}"
            )
    if not options and (least := method(requirements._replace(budgets={}, target=anything))):
        options = [f"the budgets allow {_amounts(requirements, least)}"]
    asked = ", ".join(f"{name} {amount:.12g}" for name, amount in requirements.budgets.items())
    remedy = f" One does if {', or if '.join(options)}." if options else ""
    return ArgumentError("budgets", f"{verdict} fits within {asked}.{remedy}")


def _amounts(requirements: Requirements, plan: Candidate) -> str:
    used = dict(zip(requirements.resources, plan.used, strict=True))
    return ", ".join(
        f"{name} {used[name]:.12g}"
        for name in dict.fromkeys([*requirements.budgets, requirements.main])
    )
