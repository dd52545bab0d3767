"""Nested structures without their lives. Only the rules say how units combine."""

import equinox as eqx
import numpy as np
from jax import Array

from jaxrel.arrays import jnp
from jaxrel.numerics.diagrams.structure_functions import Rule


class RuleTree(eqx.Module):
    """A structure whose units are items of a list, or trees in turn."""

    rule: Rule
    items: np.ndarray
    inner: tuple["RuleTree", ...]
    order: np.ndarray
    """The permutation from the items, followed by the inner trees, to the rule's order."""

    def chances(self, up: Array, down: Array) -> tuple[Array, Array]:
        inner = [tree.chances(up, down) for tree in self.inner]
        up, down = (
            jnp.append(own[self.items], jnp.array([x[side] for x in inner]))[self.order]
            for side, own in enumerate((up, down))
        )
        return self.rule.chances(up, down)
