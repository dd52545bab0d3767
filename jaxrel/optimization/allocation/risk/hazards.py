"""Cumulative hazards of many lives in few kernels. They add up along a series system."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp
from jaxrel.lifetimes.base import Lifetime
from jaxrel.lifetimes.metrics import absolute, absolute_and_six_digits
from jaxrel.numerics.estimate import Estimate, cumulative_hazard_of
from jaxrel.numerics.precision import real_dtype, tiny
from jaxrel.optimization.allocation.parts import Part
from jaxrel.optimization.allocation.risk.life_limit import tails_with_limit
from jaxrel.optimization.allocation.risk.spared_part import with_spares
from jaxrel.progress import report
from jaxrel.solver.arguments.capacity import MOST_SPARES
from jaxrel.solver.arguments.checks import TIME, is_traced
from jaxrel.solver.evaluation import run
from jaxrel.solver.methods import OnCurves
from jaxrel.solver.model import BOTH_TAILS, Effort, Metric
from jaxrel.solver.table import Table
from jaxrel.solver.task import DEFAULT_TOLERANCE, default_tolerance

NEGLIGIBLE = 1e-18
"""A risk that no further spare is bought to lower. The kernels keep no digits below it."""

_SIZES = (32, 128, 512, 2048, MOST_SPARES)  # each is one more kernel to compile
_FEW = 8
_PLATEAU = 1e-10


class Hazards(NamedTuple):
    """Cumulative hazards, with times along the last axis."""

    value: Any
    error: Any
    """The error of the probability, not of the hazard."""


def allowed_error(hazard: Any) -> Any:
    """The error allowed in the chance of failure."""
    return _contract(np, hazard, None) * (default_tolerance() / DEFAULT_TOLERANCE)


def _contract(xp: Any, hazard: Any, t: Any) -> Any:
    return absolute_and_six_digits(xp, -xp.expm1(-hazard), t)


def _hazard(life: Lifetime, t: Array, effort: Effort) -> Estimate:
    now = life._snapshot(t, effort)
    return Estimate(
        cumulative_hazard_of(jnp.maximum(now.reliability, tiny()), now.unreliability), now.error
    )


# The public metric would refine a hopeless kit's tiny reliability to six digits.
_HAZARD = Metric("time", TIME, _hazard, _contract, BOTH_TAILS, (OnCurves(),))
_CURVE = Metric("time", TIME, _hazard, absolute, methods=(OnCurves(),))


def hazards_of(model: Lifetime, times: np.ndarray) -> Hazards:
    """The hazards at a mission's end, with the digits of small risks, or at an integral's nodes."""
    table, row = Table.of(model, share=True), times[None].astype(real_dtype())
    found = run(model, _CURVE if len(times) > 1 else _HAZARD, table, row, default_tolerance())
    return Hazards(*(table.unfold(x, times.shape) for x in found))


def stacks(items: Sequence[Any]) -> Iterator[tuple[list[int], Any]]:
    """The positions of the pytrees of each kind, and those as a batch of shape (count, 1)."""
    alike = defaultdict(list)
    for position, item in enumerate(items):
        leaves, structure = jax.tree.flatten(item)
        alike[structure, *map(np.shape, leaves)].append((position, leaves))
    for (structure, *_), members in alike.items():
        columns = list(zip(*(leaves for _, leaves in members), strict=True))
        stacked = [(jnp if is_traced(x) else np).stack(x)[:, None] for x in columns]
        yield [position for position, _ in members], jax.tree.unflatten(structure, stacked)


def by_spares(
    parts: Sequence[Part],
    designs: Sequence[Mapping],
    most: np.ndarray,
    size: int,
    times: np.ndarray,
    solved: Callable[[int], None] = lambda _: None,
) -> list[Hazards]:
    """The hazards for each part, with 0 to `size` spares along the first axis.

    Past `most` they repeat. `solved` is told now and then how many parts are done.
    """
    found: dict[int, Hazards] = {}
    kinds = {}
    for i, (part, design) in enumerate(zip(parts, designs, strict=True)):
        life = part.life_at(design)
        if part.needs_panels:
            found[i] = _on_panels(part, life, int(most[i]), size, times)
            solved(len(found))
        else:
            ages = part.ages and np.array(part.ages)
            kinds[i] = {part.active: (life, part.storage, ages, part.needed)}
    batched = list(kinds)
    for places, kind in stacks(list(kinds.values())):
        [(active, (life, storage, ages, needed))] = kind.items()
        positions = [batched[place] for place in places]
        quantity = np.array([[parts[i].quantity] for i in positions])
        spares = np.minimum(np.arange(size + 1), most[positions, None])
        stock = with_spares(life, storage, active, quantity, spares, size, ages, needed)
        value, error = hazards_of(stock, times)
        found |= {i: Hazards(value[row], error[row]) for row, i in enumerate(positions)}
        solved(len(found))
    return [found[i] for i in range(len(parts))]


def _on_panels(part: Part, life: Lifetime, most: int, size: int, times: np.ndarray) -> Hazards:
    (failed, lasts), error = tails_with_limit(part, life, min(most, size), times.item())
    hazard = np.where(
        failed < 0.5, -np.log1p(-np.minimum(failed, 0.5)), -np.log(np.maximum(lasts, tiny()))
    )
    spares = np.minimum(np.arange(size + 1), most)[:, None]
    return Hazards(hazard[spares], error[spares])


def worthwhile_spares(parts: Sequence[Part], most: np.ndarray, times: np.ndarray) -> list[Hazards]:
    """Each part's hazards, from 0 spares up to `most`, or to where more would change nothing."""
    found: dict[int, Hazards] = {}
    sizes = (_FEW,) if most.max() <= _FEW else _SIZES
    most = _enough_with_redundancy(parts, most, sizes[0], times)
    for size in sizes:
        waiting = [i for i in range(len(parts)) if i not in found]
        if not waiting:
            break
        solved = partial(report, f"Solving parts with up to {size:,} spares", total=len(waiting))
        solved(0)
        tables = by_spares(
            [parts[i] for i in waiting], [{}] * len(waiting), most[waiting], size, times, solved
        )
        for i, (value, error) in zip(waiting, tables, strict=True):
            least, safe = parts[i].min_spares, np.all(value <= NEGLIGIBLE, axis=1)
            # Spares that die on the shelf, or units that never last, reach a floor above 0.
            level = (value[-1] < 1) & (value[-1] >= value[size // 2] * (1 - _PLATEAU))
            if least <= size and (most[i] <= size or safe[-1] or level.all()):
                last = min(max(int(np.argmax(np.append(safe[:-1], True))), least), int(most[i]))
                found[i] = Hazards(value[: last + 1], error[: last + 1])
    return [found[i] for i in range(len(parts))]


def _enough_with_redundancy(
    parts: Sequence[Part], most: np.ndarray, size: int, times: np.ndarray
) -> np.ndarray:
    """`most`, cut to where a bound on a redundant part's risk is negligible.

    A position that may be empty is worth at least one more spare, and that is far quicker to solve.
    """
    most = most.copy()
    vacancies = {i: x.quantity - x.needed for i, x in enumerate(parts) if x.needed and not x.active}
    plain = [parts[i]._with_all_needed() for i in vacancies]
    tables = by_spares(plain, [{}] * len(plain), np.full(len(plain), size), size, times)
    for (i, extra), (value, _) in zip(vacancies.items(), tables, strict=True):
        if (safe := np.all(value <= NEGLIGIBLE, axis=1)).any():
            most[i] = min(most[i], max(np.argmax(safe) - extra, parts[i].min_spares))
    return most
