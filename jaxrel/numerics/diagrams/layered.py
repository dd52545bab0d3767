"""A whole nested structure as one reduced decision diagram, evaluated on the host in float64.

A search asks about batches of every size, which would each cost JAX a compilation. As in
`structure_functions`, every sum has terms of one sign, so small chances keep their digits.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from jax import Array
from jaxtyping import Float, Int
from scipy import sparse

from jaxrel.arrays import jit
from jaxrel.numerics.diagrams.decision_diagram import MAX_STATES, TooTangledError, diagram_of
from jaxrel.numerics.diagrams.rule_tree import RuleTree
from jaxrel.numerics.diagrams.structure_functions import LIVES, AtLeast, Chain, Connected, Rule

Step = Int[np.ndarray, "2 state"]
"""Each state's successor if the step's unit is down, and if it is up."""
Chances = Float[np.ndarray, "step batch"]

FAILED, WORKING = np.array([1.0, 0.0]), np.array([0.0, 1.0])
"""Payoffs whose means are the unreliability and the reliability."""

_MOST_FORKS = 200_000
_MOST_DENSE = 64


class UnknownRuleError(Exception):
    """A rule is neither a count of its units nor a network, so it has no decision diagram."""


class Layered:
    """A decision diagram in which each step decides one unit.

    The first step has one state; the last leads to 0, failed, or 1.
    """

    def __init__(self, units: Sequence[int], steps: Sequence[Step]) -> None:
        self.units, self.steps = list(units), _reduced(steps)
        self.size = sum(step.shape[1] for step in self.steps)

    @staticmethod
    def of(tree: RuleTree) -> "Layered":
        own = [Layered([item], [np.array([[0], [1]])]) for item in tree.items.tolist()]
        members = [*own, *map(Layered.of, tree.inner)]
        return Layered._joined(tree.rule, [members[i] for i in tree.order])

    @staticmethod
    def _joined(rule: Rule, members: Sequence["Layered"]) -> "Layered":
        """The structure whose units are these structures, which share no unit."""
        order, outer = _steps_of(rule, [len(member.units) for member in members])
        inner = [members[i] for i in order]
        if sum(a.shape[1] * b.size for a, b in zip(outer, inner, strict=True)) > 4 * MAX_STATES:
            raise TooTangledError
        steps = []
        for step, member in zip(outer, inner, strict=True):
            # Within a member, a state is a pair: the outer state, and the member's own.
            states = np.arange(step.shape[1])[:, None]
            for own, following in zip(member.steps, member.steps[1:], strict=False):
                steps.append((states * following.shape[1] + own[:, None]).reshape(2, -1))
            steps.append(step[member.steps[-1][:, None], states].reshape(2, -1))
        return Layered([unit for member in inner for unit in member.units], steps)

    def pair(self, step: int) -> str | None:
        """How this step's unit and the next are joined, if swapping them changes nothing."""
        (neither, first), (second, both) = self.steps[step + 1][:, self.steps[step]]
        if not np.array_equal(first, second):
            return None
        if np.array_equal(first, neither):
            return "series"
        return "parallel" if np.array_equal(first, both) else "symmetric"

    def fused(self, step: int) -> "Layered":
        """The diagram with this step's unit standing for itself and the next, in series or in
        parallel.
        """
        one = self.steps[step + 1][[[0], [1]], self.steps[step]]
        units = self.units[: step + 1] + self.units[step + 2 :]
        return Layered(units, [*self.steps[:step], one, *self.steps[step + 2 :]])

    @cached_property
    def stages(self) -> Int[np.ndarray, " step"]:
        """The system is a series of stages, each a run of steps. This numbers each step's."""
        can_work, starts = np.array([False, True]), []
        for step in self.steps[::-1]:
            can_work = can_work[step[1]]
            starts.append(can_work.sum() == 1)
        return np.cumsum(starts[::-1]) - 1

    def mean(self, payoff: np.ndarray, up: Chances, down: Chances) -> np.ndarray:
        later = payoff[:, None]
        for step, p, q in zip(self.steps[::-1], up[::-1], down[::-1], strict=True):
            later = q * later[step[0]] + p * later[step[1]]
        return later[0]

    def given(self, payoff: np.ndarray, up: Chances, down: Chances) -> np.ndarray:
        """The mean payoff given that each unit is down, and that it is up: (2, step, batch)."""
        found, reached = np.empty((2, *up.shape)), self._reached(up, down)
        later = np.broadcast_to(payoff[:, None], (2, up.shape[1]))
        for i in reversed(range(len(self.steps))):
            after = later[self.steps[i]]
            found[:, i] = np.einsum("sb,usb->ub", reached[i], after)
            later = down[i] * after[0] + up[i] * after[1]
        return found

    def importances(self, up: Chances, down: Chances) -> Chances:
        """Birnbaum's importances.

        Without forks, each is right only to the rounding of the smaller tail.
        """
        if self._forks is not None:
            return self.least_importances((up, down), (up, down))
        failed, working = (self.given(payoff, up, down) for payoff in (FAILED, WORKING))
        return np.abs(np.subtract(*np.where(failed[0] < working[1], failed, working)))

    def least_importances(self, start: Sequence[Chances], end: Sequence[Chances]) -> Chances:
        """Lower bounds on each unit's Birnbaum importance. Both arguments are (up, down).

        The units of earlier steps are at `start`, and those of later ones anywhere up to `end`.
        """
        found = np.zeros(start[0].shape)
        if self._forks is None:
            return found
        reached, (levels, differ) = self._reached(*start), self._forks
        for i, (opened, step) in reversed(list(enumerate(levels))):
            found[i] = np.sum(reached[i] * differ[opened], axis=0)
            if_down, if_up = differ[step]
            differ = np.minimum(*(q[i] * if_down + p[i] * if_up for p, q in (start, end)))
        return found

    def _reached(self, up: Chances, down: Chances) -> list[np.ndarray]:
        reached = [np.ones((1, up.shape[1]))]
        for arrivals, p, q in zip(self._arrivals, up, down, strict=False):
            reached.append(arrivals @ np.concatenate([q * reached[-1], p * reached[-1]]))
        return reached

    @cached_property
    def _arrivals(self) -> list[np.ndarray | sparse.csr_array]:
        matrices = (
            sparse.csr_array((np.ones(step.size), (step.ravel(), np.arange(step.size))))
            for step in self.steps[:-1]
        )
        return [x.toarray() if x.shape[1] <= _MOST_DENSE else x for x in matrices]

    @cached_property
    def _forks(self) -> tuple[list[tuple[np.ndarray, Step]], np.ndarray] | None:
        """The forks, as `decision_diagram.Forks`, and whether each last one decides.

        None if too many.
        """
        forks, levels, count = np.zeros((2, 0), int), [], 0
        for step in self.steps:
            pairs, before = np.hstack([step[0][forks], step[1][forks], step]), forks.shape[1]
            forks, index = _distinct(pairs * (pairs[0] != pairs[1]))
            levels.append((index[2 * before :], index[: 2 * before].reshape(2, before)))
            if (count := count + forks.shape[1]) > _MOST_FORKS:
                return None
        return levels, 1.0 * (forks[1] - forks[0])[:, None]


def _steps_of(rule: Rule, sizes: list[int]) -> tuple[list[int], list[Step]]:
    """The order in which a rule decides its members, and its steps."""
    count = len(sizes)
    if isinstance(rule, Connected):
        order, successors, root = diagram_of(rule.graph)
        apart = sorted(set(range(count)) - set(order.tolist()))
        steps = [successors[0][:, [root]], *successors[1:], *[np.array([[0, 1]] * 2)] * len(apart)]
        return order.tolist() + apart, _reduced(steps)
    if not isinstance(rule, Chain | AtLeast):
        raise UnknownRuleError
    # Only the number of survivors matters to these. The rule itself says which failure is fatal.
    fatal = int(_life(rule, np.arange(1.0, count + 1)))
    needed = count - fatal + 1
    # Count survivors or failures, whichever decide sooner.
    counts_up = needed <= fatal
    top = min(needed, fatal)
    step = np.minimum(np.arange(top + 1) + np.array([[not counts_up], [counts_up]]), top)
    steps = [step] * (count - 1) + [1 * ((step == top) == counts_up)]
    # Single units come together, where `pair` can see that they may be swapped.
    return np.argsort(sizes, kind="stable").tolist(), _reduced(steps)


@jit
def _life(rule: Rule, lives: Array) -> Array:
    return rule.best_path(lives, LIVES)


def _reduced(steps: Sequence[Step]) -> list[Step]:
    """The steps without the states that the first cannot reach, and with those of one future
    merged.
    """
    kept, reached = [], np.zeros(1, int)
    for step in steps:
        reached, index = np.unique(step[:, reached], return_inverse=True)
        kept.append(index.reshape(2, -1))
    merged = reached
    for i in reversed(range(len(kept))):
        kept[i], merged = _distinct(merged[kept[i]])
    return kept


def _distinct(pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct columns, and where each column went."""
    _, where, index = np.unique(pairs[0].astype(np.int64) << 32 | pairs[1], True, True)
    return pairs[:, where], index
