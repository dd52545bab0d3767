"""Groups of like events that one cause can fail together."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any, ClassVar, Literal

import equinox as eqx
import numpy as np
from jax import Array

from jaxrel.arrays import jnp
from jaxrel.solver.arguments.checks import (
    PROBABILITY,
    ArgumentError,
    Domain,
    Numbers,
    as_vector,
    is_traced,
    require,
    require_total_of_one,
    shortened,
    totals_one,
)
from jaxrel.solver.model import Model

MOST_MEMBERS = 12
"""Of a group in which every subset has an event."""
_MODELS = ("beta", "greek", "alpha", "phi")


class CommonCause(Model):
    """Like events of a `FaultTree`, each of which may occur alone or together with others.

    Each member's event is its total: alone, and in every set. Give one of the four models.

    Args:
        members: the names of two or more events, which must be equal.
        beta: the share of a member's failures in which all fail.
        greek: the multiple Greek letters β, γ and so on, one fewer than the members. Each is the
            share of the failures of at least k members in which more than k fail.
        alpha: the alpha factors, one for each size of set from 1 up: the share of the group's
            failure events that have that size. Testing is taken as not staggered.
        phi: for each size from 1 up, the share of the total that each set of that size has.
        split: "chance" gives each set a share of the members' chance, and "hazard" a share of
            their failure rate. The default is "hazard" for lives that are not repaired.

    Example:
        >>> import jaxrel as jr
        >>> pumps = {"Pumps": jr.CommonCause(["A", "B"], beta=0.1)}
        >>> gates = {"Both": jr.Gate("and", ["A", "B"])}
        >>> tree = jr.FaultTree("Both", gates, {"A": 0.01, "B": 0.01}, common_causes=pumps)
        >>> print(f"{tree.probability():.6f}")
        0.001081
    """

    members: tuple[str, ...] = eqx.field(static=True)
    beta: Array | None = None
    greek: Array | None = None
    alpha: Array | None = None
    phi: Array | None = None
    split: str | None = eqx.field(static=True, default=None)

    domains: ClassVar[dict[str, Domain]] = dict.fromkeys(_MODELS, PROBABILITY)
    event_dims: ClassVar[dict[str, int]] = dict.fromkeys(_MODELS[1:], 1)
    plain_arguments: ClassVar[tuple[str, ...]] = ("members", "split")

    def __init__(
        self,
        members: Sequence[str],
        beta: Numbers | None = None,
        greek: Numbers | None = None,
        alpha: Numbers | None = None,
        phi: Numbers | None = None,
        split: Literal["chance", "hazard"] | None = None,
    ) -> None:
        self.members, self.split = _checked_members(members), split
        if not (split is None or (isinstance(split, str) and split in ("chance", "hazard"))):
            problem = f'split is {shortened(split)}, but must be "chance" or "hazard".'
            raise ArgumentError("split", problem)
        models = zip(_MODELS, (beta, greek, alpha, phi), strict=True)
        if len(given := {name: x for name, x in models if x is not None}) != 1:
            found = f"has {' and '.join(given)}" if given else "has none"
            problem = f"A CommonCause needs one of beta, greek, alpha and phi, but {found}."
            raise ArgumentError([*given, "beta"][0], problem)
        ((name, value),) = given.items()
        self._set(**{name: value if name == "beta" else as_vector(name, value)})
        if name != "beta":
            _check_factors(name, getattr(self, name), len(self.members))

    def _consistent(self) -> Array | bool:
        if self.alpha is not None:
            return self.alpha.sum(axis=-1) > 0
        return self.phi is None or totals_one(self.phi)

    def _sizes(self) -> Sequence[int]:
        """Of the sets that have an event."""
        size = len(self.members)
        return range(1, size + 1) if self.beta is None else (1, size)

    def _sets(self) -> Iterator[tuple[str, ...]]:
        return (x for size in self._sizes() for x in combinations(self.members, size))

    def _share(self, size: int) -> Any:
        """Of a member's total, that each set of this size has. It may see a batch."""
        sets = math.comb(len(self.members) - 1, size - 1)
        if self.beta is not None:
            return 1 - self.beta if size == 1 else self.beta
        if self.alpha is not None:
            xp = jnp if is_traced(self.alpha) else np
            sizes = np.arange(1, 1 + len(self.members))
            return size / sets * self.alpha[..., size - 1] / xp.sum(self.alpha * sizes, axis=-1)
        if self.greek is not None:
            reached = math.prod(self.greek[..., i] for i in range(size - 1))
            stops = 1 - self.greek[..., size - 1] if size < len(self.members) else 1
            return reached * stops / sets
        assert self.phi is not None
        return self.phi[..., size - 1]


def _checked_members(members: Any) -> tuple[str, ...]:
    members = members.tolist() if isinstance(members, np.ndarray) else members
    is_list = isinstance(members, list | tuple) and all(isinstance(x, str) and x for x in members)
    if not is_list or not 2 <= len(members) == len(set(members)):
        allowed = 'a list of two or more different names, such as ["A", "B"]'
        raise ArgumentError("members", f"members is {shortened(members)}, but must be {allowed}.")
    return tuple(members)


def _check_factors(name: str, factors: Any, members: int) -> None:
    if members > MOST_MEMBERS:
        raise ArgumentError(
            "members",
            f"members has {members:,} names, but with {name} every subset has an event, so it may "
            f"have at most {MOST_MEMBERS}. Use beta, or divide the group.",
        )
    size = members - (name == "greek")
    if factors.shape[-1:] != (size,):
        needed = f"{size} along its last axis, for {members} members"
        problem = f"{name} has shape {factors.shape}, but must have {needed}. Fill it with zeros."
        raise ArgumentError(name, problem)
    if name == "phi":
        require_total_of_one(name, factors)
    elif name == "alpha":
        total = factors.sum(axis=-1)
        require(name, total, total > 0, "above 0", "the sum of alpha")
