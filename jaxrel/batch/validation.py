"""Check that every point of a plan is a valid model, and describe the first that is not."""

import bisect
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxrel.batch.paths import Slot, fill_slots
from jaxrel.batch.plan import Plan
from jaxrel.io.errors import SpecError, dotted
from jaxrel.io.specs import build_model

_POINTS_PER_CHECK = 2**18


def check_every_point(plan: Plan) -> None:
    """Build the whole grid piece by piece, as some rules join two arguments (low < high)."""
    step = max(1, _POINTS_PER_CHECK // plan.pass_shape[0])
    for start in range(0, plan.pass_count, step):
        values = plan.values_at(np.arange(start, min(start + step, plan.pass_count)))
        if mistake := mistake_in(plan.model, values):
            point = _first_bad_point(plan.model, values)
            raise _with_siblings(mistake_in(plan.model, point) or mistake, point)


def _with_siblings(mistake: SpecError, point: Mapping[Slot, float]) -> SpecError:
    """Add the same model's other swept values, as the mistake may lie in their combination."""
    _table, _, path = mistake.key.partition(".")
    siblings = [
        f"{slot.path} = {value:.12g}"
        for slot, value in point.items()
        if slot.path != path and slot.path.rpartition(".")[0] == path.rpartition(".")[0]
    ]
    where = f" This is at {', '.join(siblings)}." if siblings else ""
    return SpecError(mistake.key, mistake.problem + where)


def _first_bad_point(model: Any, values: Mapping[Slot, np.ndarray]) -> dict[Slot, Any]:
    """A message about one point has no index into a piece that the user never saw."""
    flat = dict(zip(values, map(np.ravel, np.broadcast_arrays(*values.values())), strict=True))

    def fails_by(last: int) -> bool:
        return bool(mistake_in(model, {slot: flat[slot][: last + 1] for slot in flat}))

    first = bisect.bisect_left(range(max(map(len, flat.values()), default=0)), True, key=fails_by)
    return {slot: flat[slot][first] for slot in flat}


def mistake_in(model: Any, values: Mapping[Slot, Any]) -> SpecError | None:
    """What is wrong with the model when it has these values, if anything."""
    try:
        with np.errstate(all="ignore"):
            build_model(fill_slots(model, values), "model")
    except SpecError as error:
        swept = [slot for slot in values if error.key == dotted("model", *slot.argument)]
        return SpecError(dotted("sweep", swept[0].path), error.problem) if swept else error
    return None
