"""Reliability-redundancy allocation: numbers of spares and continuous design variables together."""

import itertools
from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.optimization.allocation.parts import Part
from jaxrel.optimization.allocation.requirements import Candidate, Requirements
from jaxrel.optimization.allocation.risk.catalogue import Catalogue
from jaxrel.optimization.allocation.risk.objectives import Objective
from jaxrel.optimization.allocation.search.relaxation import Terms, relaxed_values
from jaxrel.optimization.continuous.descent import Descent, descend
from jaxrel.optimization.continuous.rounding import LANES, search_with_integers, spread_starts
from jaxrel.optimization.continuous.variables import VariableBounds
from jaxrel.progress import report
from jaxrel.solver.compilation.program import Program

_MAX_STEPS = 1500


class JointDesign:
    """A point of the search holds each part's share of its span of spares, then the designs."""

    def __init__(
        self,
        parts: Sequence[Part],
        objective: Objective,
        requirements: Requirements,
        most: np.ndarray,
        times: np.ndarray,
        seconds: float,
    ) -> None:
        self.parts, self.objective, self.seconds = parts, objective, seconds
        self.catalogue = partial(
            Catalogue.at_design, parts, requirements=requirements, most=most, times=times
        )
        self.spans = most - [part.min_spares for part in parts]
        self.box = VariableBounds.of(
            {
                f"{i} {name}": (float(low), float(high))
                for i, part in enumerate(parts)
                for name, (low, high) in (part.design or {}).items()
            }
        )
        self._descents = Program(jax.vmap(self._descend, (None, 0, 0, 0)))

    def best(self, requirements: Requirements) -> Candidate | None:
        spans = np.append(self.spans, np.zeros(len(self.box.low), int))
        terms, rounds = Terms.of(requirements), itertools.count()

        def solve(*lanes: np.ndarray) -> Any:
            report("Choosing designs", next(rounds))
            return self._descents(terms, *lanes)

        found = search_with_integers(
            solve, spread_starts(LANES, len(spans), 0), spans, self.seconds
        )
        designs = jax.tree.map(float, self._designs(found.point))
        counts = np.round(found.point[: len(self.parts)] * self.spans).astype(int)
        hazards, used = self.catalogue(designs).chosen(counts)
        loss = float(self.objective.loss(hazards))
        if requirements.ranks(np.array([loss]), used[None])[-1][0] > 0:
            return None
        forces, on_target = np.array(found.multipliers[:-1]), found.multipliers[-1]
        priced = requirements
        if requirements.target is not None:
            # At the optimum, resources and risk trade at the same rates whichever is minimised.
            forces[requirements.main_column] += 1
            priced, forces = requirements.with_budget(0), np.divide(forces, on_target or np.inf)
        return Candidate(
            counts, loss, used, 0.0, False, designs, loss * np.take(forces, priced.budgeted)
        )

    def _designs(self, place: Any) -> list[dict[str, Array]]:
        values = self.box.values(jnp.asarray(place[len(self.parts) :]))
        return [
            {name: values[f"{i} {name}"] for name in part.design or ()}
            for i, part in enumerate(self.parts)
        ]

    def _descend(self, terms: Terms, start: Array, low: Array, high: Array) -> Descent:
        def problem(place: Array) -> Array:
            catalogue = self.catalogue(self._designs(place))
            return relaxed_values(self.objective, catalogue, terms, place[: len(self.parts)])

        return descend(problem, start, low, high, _MAX_STEPS)
