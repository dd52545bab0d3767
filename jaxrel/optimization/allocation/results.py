"""The result types of spares allocation and redundancy allocation."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from jaxrel.optimization.allocation.frontier import Frontier, Steps
from jaxrel.optimization.allocation.requirements import Candidate, Requirements
from jaxrel.optimization.allocation.risk.hazards import Hazards, allowed_error
from jaxrel.solver.accuracy_warning import warn


@dataclass(frozen=True, eq=False, kw_only=True)
class Allocation:
    """The fields that the results of both allocators share."""

    reliability: float
    """The reliability at the mission time. NaN if none was given."""
    unreliability: float
    """The unreliability, with its digits kept."""
    error: float
    """An estimate of the absolute error of both."""
    used: dict[str, float]
    optimal: bool
    """Whether it is proven that nothing better exists."""
    gap: float
    """Nothing is better by more than this fraction: in reliability, in mean life or in cost."""
    marginal_values: dict[str, float]
    """The reliability, or mean life, that one more unit of each budget buys on average."""
    risk_shares: np.ndarray = field(repr=False)
    """Each part's share of the risk that remains. They add up to 1, unless none remains."""
    method: str
    _frontier: Callable[[], Frontier] = field(repr=False)

    @cached_property
    def frontier(self) -> Frontier:
        """The best for each size of the first budget, up to twice it. Solved on first use."""
        return self._frontier()


@dataclass(frozen=True, eq=False, kw_only=True)
class Kit(Allocation):
    """What `allocate_spares` returns."""

    spares: np.ndarray
    """The spares for each part, in order."""
    mean: float | None
    """The system's mean life, if that was the objective."""
    design: list[dict[str, float]] = field(repr=False)
    """The values chosen for each part's continuous variables."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Redundancy(Allocation):
    """What `allocate_redundancy` returns."""

    counts: list[list[int]]
    """How many units of each option each subsystem has."""


def common_fields(
    requirements: Requirements,
    plan: Candidate,
    weights: np.ndarray,
    steps: Callable[[], Steps],
    counts: Callable,
) -> dict[str, Any]:
    """`weights` are the parts' contributions to the loss; `counts` turns choices into units."""
    used = dict(zip(requirements.resources, plan.used.tolist(), strict=True))
    priced = (
        requirements
        if requirements.target is None
        else requirements.with_budget(used[requirements.main])
    )
    prices = np.zeros(len(requirements.resources))
    prices[priced.budgeted] = np.nan if plan.prices is None else plan.prices
    value = requirements.value_of(plan.loss)
    gains = dict(
        zip(requirements.resources, prices * value ** (1 + requirements.for_mean), strict=True)
    )

    def frontier() -> Frontier:
        spent, losses, choices, complete = steps()
        failed = None if requirements.for_mean else -np.expm1(-losses)
        return Frontier(
            requirements.main,
            spent,
            requirements.value_of(losses),
            failed,
            counts(choices),
            complete,
        )

    return {
        "used": used,
        "optimal": plan.proven,
        "gap": _gap(requirements, plan),
        "marginal_values": {name: float(gains[name]) for name in priced.budgets},
        "risk_shares": weights / (weights.sum() or 1),
        "_frontier": frontier,
    }


def reliability_fields(hazard: float, chosen: Hazards, importances: np.ndarray) -> dict[str, Any]:
    """A result's fields, from the system's cumulative hazard, and how much each part's chance of
    failure matters.
    """
    error = float(np.sum(importances * chosen.error))
    # Each part is within the contract, so a long list may be some way past it with nothing amiss.
    if not error <= allowed_error(hazard) * max(np.sum(importances), 1):
        message = (
            f"The allocation's unreliability, {-math.expm1(-hazard):.6g}, misses the accuracy "
            f"contract: its estimated error is {error:.2g}, mostly from item "
            f"{np.argmax(importances * chosen.error)}. Other choices may be better by as much."
        )
        warn(message)
    return {"reliability": math.exp(-hazard), "unreliability": -math.expm1(-hazard), "error": error}


def _gap(requirements: Requirements, plan: Candidate) -> float:
    if plan.proven:
        return 0.0
    if requirements.target is not None:
        spent = plan.used[requirements.main_column]
        return float(max(1 - plan.bound / spent, 0)) if spent else 0.0
    with np.errstate(all="ignore"):
        ratio = np.divide(plan.loss, plan.bound) - 1
        return float(max(ratio if requirements.for_mean else np.expm1(plan.loss - plan.bound), 0))
