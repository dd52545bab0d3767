"""What follows from which units work: whether the plant does, who ages, and who is to blame."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrel.systems.plants.runs.draws import OTHERS, uniform, word_of
from jaxrel.systems.plants.runs.lanes import chosen, folded, held, looked_up, row_numbers
from jaxrel.systems.plants.runs.plan import RunNumbers, RunPlan, Tier
from jaxrel.systems.structures.composite import Composite

_MOST_IN_A_TABLE = 12  # members

Works = Callable[[Array, Array], Array]
"""Whether a group works, from its members of shape (member, lane) and the lanes' seeds."""


def own_rules(plan: RunPlan, numbers: RunNumbers) -> dict[int, Works]:
    """The rules that are no vote, by tier. Call it outside the loop: it may fill tables."""
    return {
        at: _rule_of(numbers.rules[at], len(tier.members[0]), at)
        for at, tier in enumerate(plan.tiers)
        if tier.rule == "other"
    }


def _rule_of(frame: Any, size: int, tier: int) -> Works:
    if isinstance(frame, Composite):
        # As outside a plant, one number decides for the whole run what is left to chance.
        return lambda up, seed: (
            jax.vmap(frame._rule().in_state, 1)(up)[:, 1] < uniform(word_of(seed, OTHERS, tier + 1))
        )
    works = jax.vmap(lambda up: frame._end(1.0 * up) > 0, 1)
    if size > _MOST_IN_A_TABLE:
        return lambda up, _: works(up)
    table = works(jnp.arange(2**size) >> row_numbers(size) & 1)
    return lambda up, _: looked_up(table, folded(lax.add, up.astype(np.int32) << row_numbers(size)))


def members_of(tier: Tier, below: Sequence[Array]) -> Array:
    """Of shape (member, group, lane), from the earlier tiers' values followed by the units'."""
    sources, places = np.transpose(tier.members)
    found = None
    for source in np.unique(sources):
        own = chosen(below[source], np.where(sources == source, places, 0))
        found = own if found is None else jnp.where((sources == source)[..., None], own, found)
    assert found is not None
    return found


class Survey:
    """The state of every group, in lanes whose units are `working`."""

    def __init__(
        self,
        plan: RunPlan,
        numbers: RunNumbers,
        rules: dict[int, Works],
        working: Array,
        seed: Array,
    ) -> None:
        self._plan, self._numbers = plan, numbers
        self._rules = {at: partial(lambda f, up: f(up, seed), x) for at, x in rules.items()}
        self._members: list[Array] = []
        self._up = [working.astype(np.int32)]
        for at, tier in enumerate(plan.tiers):
            self._members.append(members := members_of(tier, self._up))
            if tier.rule == "other":
                up = self._rules[at](members[:, 0] > 0)[None]
            else:
                up = self._margin(at) >= 0
            self._up.insert(at, up.astype(np.int32))

    @property
    def is_up(self) -> Array:
        tier, place = self._plan.root
        return self._up[tier][place] > 0

    def rates(self) -> Any:
        """How fast each unit's clock runs. Only its life can be slowed, and not its repair."""
        found: Any = 1.0
        for at, tier in enumerate(self._plan.tiers):
            members = self._members[at]
            if tier.rule == "standby":
                k, dormancy = (x[:, None] for x in self._numbers.rules[at])
                on_duty = (members > 0) & (lax.associative_scan(jnp.add, members) <= k)
                found *= _for_units(tier, jnp.where(on_duty, 1.0, dormancy), 1.0)
            if tier.stops:
                found *= _for_units(tier, members.astype(float), 1.0)
        return found if isinstance(found, float) else held(jnp.where(self._up[-1] > 0, found, 1.0))

    def blamed(self) -> Array:
        """The failed units whose return alone would restore the plant."""
        found = self._up[-1] == 0
        for at, tier in enumerate(self._plan.tiers):
            members = self._members[at]
            if tier.rule == "other":
                with_each = (members[:, 0] > 0) | np.eye(len(members), dtype=bool)[..., None]
                decides = jax.vmap(self._rules[at])(with_each)[:, None] & (self._up[at] == 0)
            else:
                decides = jnp.broadcast_to(self._margin(at) == -1, members.shape)
            found &= _for_units(tier, decides, True)
        return found

    def _margin(self, tier: int) -> Array:
        """How many more members work than must."""
        return folded(lax.add, self._members[tier]) - self._numbers.rules[tier][0][:, None]


def _for_units(tier: Tier, of_members: Array, outside: Any) -> Array:
    holders = np.array(tier.holders)
    group, member = np.divmod(np.maximum(holders, 0), len(of_members))
    rows = of_members.reshape(-1, of_members.shape[2])
    return jnp.where(
        holders[:, None] < 0, outside, chosen(rows, member * len(tier.members) + group)
    )
