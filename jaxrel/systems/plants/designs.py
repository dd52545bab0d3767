"""A batch of plants whose counts differ. Each choice of them has its own states and method."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.numerics.estimate import Estimate
from jaxrel.solver.arguments.checks import ArgumentError, is_traced, known
from jaxrel.solver.table import Table
from jaxrel.systems.plants.layout import PlantLayout

Design = tuple[int, ...]
"""A value for each of `PlantLayout.counted`."""


def designs_of(layout: PlantLayout) -> tuple[Design, ...]:
    counts = [known(layout.count(key)) for key in layout.counted()]
    for (_, field, _), own in zip(layout.counted(), counts, strict=True):
        if own is None:
            remedy = "Give it as fixed numbers, and build the plant outside jit or vmap for it."
            raise ArgumentError(
                field, f"{field} is traced, but decides the plant's states. {remedy}"
            )
    if not counts:
        return ((),)
    rows = np.stack(np.broadcast_arrays(*counts), axis=-1).reshape(-1, len(counts))
    return tuple(map(tuple, np.unique(rows.astype(int), axis=0).tolist()))


def has_design(layout: PlantLayout, design: Design) -> Any:
    """Which points of the batch have these counts."""
    matches = (layout.count(key) == n for key, n in zip(layout.counted(), design, strict=True))
    found: Any = np.True_
    for match in matches:
        found = match & found
    return found


def by_design(
    plant: Any, own_shape: tuple[int, ...], solve: Callable[[Any, Design], Estimate]
) -> Estimate:
    """The answers in the batch's shape, followed by `own_shape`."""
    batch, designs = plant.batch_shape, plant._designs
    if 0 in batch + own_shape:
        return _unknown(batch + own_shape)
    layout, extra = PlantLayout.of(plant), (..., *[None] * len(own_shape))
    masks = [has_design(layout, design) for design in designs]
    if len(designs) == 1 or is_traced(masks):
        xp: Any = jnp if is_traced(plant) else np
        found = _unknown(batch + own_shape)
        for design, mask in zip(designs, masks, strict=True):
            own = solve(plant, design)
            xp = jnp if is_traced(own, mask) else xp
            found = Estimate(
                *(xp.where(mask[extra], *pair) for pair in zip(own, found, strict=True))
            )
        return found
    points = [np.flatnonzero(np.broadcast_to(mask, batch)) for mask in masks]
    answers = [
        jax.tree.map(
            lambda x, at=at: (jnp if is_traced(x) else np).broadcast_to(x, (len(at), *own_shape)),
            solve(_at_points(plant, at), design),
        )
        for design, at in zip(designs, points, strict=True)
    ]
    xp = jnp if is_traced(answers) else np
    # A point whose counts were changed after the plant was built has no design, and gets NaN.
    order = np.full(math.prod(batch), -1)
    order[np.concatenate(points)] = np.arange(sum(map(len, points)))
    answers.append(_unknown((1, *own_shape)))
    return jax.tree.map(lambda *x: xp.concatenate(x)[order].reshape(batch + own_shape), *answers)


def _unknown(shape: tuple[int, ...]) -> Estimate:
    blank: Any = np.full(shape, np.nan)
    return Estimate(blank, blank)


def _at_points(plant: Any, points: np.ndarray) -> Any:
    """Some points of the batch. A parameter that does not vary stays one number."""
    columns = Table.of(plant, share=False).columns
    leaves = [
        column[points] if np.ndim(leaf) > event_dims else leaf
        for column, (_, leaf, event_dims) in zip(columns, plant._parameters(), strict=True)
    ]
    return jax.tree.unflatten(jax.tree.structure(plant), leaves)
