"""Tables of each part's cumulative hazard and use of resources, by its number of spares."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from jaxrel.optimization.allocation.frontier import REACH
from jaxrel.optimization.allocation.parts import Part
from jaxrel.optimization.allocation.requirements import Requirements
from jaxrel.optimization.allocation.risk.hazards import Hazards, by_spares, worthwhile_spares
from jaxrel.optimization.allocation.search.separable import SeparableProblem
from jaxrel.solver.arguments.capacity import MOST_SPARES
from jaxrel.solver.arguments.checks import ArgumentError, is_traced


class Catalogue(NamedTuple):
    """Choice 0 is a part's least spares. Past its `spans` entry, the tables repeat."""

    hazards: Float[np.ndarray, "part choice time"]
    errors: Float[np.ndarray, "part choice time"]
    uses: Float[np.ndarray, "part choice resource"]
    spans: Int[np.ndarray, " part"]

    @staticmethod
    def of(
        parts: Sequence[Part], requirements: Requirements, most: np.ndarray, times: np.ndarray
    ) -> "Catalogue":
        tables = worthwhile_spares(parts, most, times)
        for i, table in enumerate(tables):
            if np.isnan(table.value).any():
                problem = (
                    f"{label(parts, i)} has a life whose spares cannot be solved: it gives NaN."
                )
                raise ArgumentError("parts", problem)
        last = np.array([len(table.value) - 1 for table in tables])
        return _tabulated(parts, [{}] * len(parts), requirements, tables, last)

    @staticmethod
    def at_design(
        parts: Sequence[Part],
        designs: Sequence[Mapping],
        requirements: Requirements,
        most: np.ndarray,
        times: np.ndarray,
    ) -> "Catalogue":
        """The designs may be traced."""
        tables = by_spares(parts, designs, most, max(int(most.max()), 1), times)
        return _tabulated(parts, designs, requirements, tables, most)

    def chosen(self, counts: Any) -> tuple[Any, Any]:
        """The hazards and the total uses of kits, which lie along the leading axes."""
        index = np.arange(len(self.spans)), counts
        return self.hazards[index], self.uses[index].sum(axis=-2)

    def separable(self) -> SeparableProblem:
        """The problem for a series system at one time."""
        ends = list(enumerate(self.spans + 1))
        return SeparableProblem.of(
            [self.hazards[i, :n, 0] for i, n in ends], [self.uses[i, :n] for i, n in ends]
        )


def label(parts: Sequence[Part], i: int) -> str:
    return f"parts[{i}]" + (f" ({parts[i].name!r})" if parts[i].name else "")


def most_affordable(parts: Sequence[Part], requirements: Requirements) -> np.ndarray:
    """For each part, a number of spares that not even the frontier's kits can pass."""
    # With a target, the kits that would meet it beyond the budgets are needed to explain a failure.
    limits = requirements.budgets if requirements.target is None else {}
    most = []
    for part in parts:
        own: float = MOST_SPARES if part.max_spares is None else part.max_spares
        for name, limit in limits.items():
            if not callable(use := part.uses[name]) and use > 0:
                own = min(own, REACH * limit / use + 1e-6)
        most.append(max(int(own), part.min_spares))
    return np.array(most)


def _tabulated(
    parts: Sequence[Part],
    designs: Sequence[Mapping],
    requirements: Requirements,
    tables: list[Hazards],
    last: np.ndarray,
) -> Catalogue:
    least = np.array([part.min_spares for part in parts])
    spares = np.minimum(least[:, None] + np.arange((last - least).max() + 1), last[:, None])
    uses = [
        [part.total_use(name, own.astype(float), design) for name in requirements.resources]
        for part, design, own in zip(parts, designs, spares, strict=True)
    ]
    xp = jnp if is_traced(list(designs)) else np
    hazards, errors = (
        xp.stack([table[field][own] for table, own in zip(tables, spares, strict=True)])
        for field in range(2)
    )
    return Catalogue(hazards, errors, xp.array(uses).swapaxes(1, 2), last - least)
