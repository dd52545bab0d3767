"""Which points of a sweep are valid models, and what is wrong with one that is not."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import jax
import numpy as np

from jaxrel.batch.execution.job import Job
from jaxrel.batch.spec.axes import Values
from jaxrel.batch.spec.paths import fill_slots
from jaxrel.batch.spec.slots import Slot
from jaxrel.io.errors import SpecError, dotted
from jaxrel.io.specs import build_model
from jaxrel.solver.arguments.checks import rules_deferred
from jaxrel.solver.compilation.program import Program
from jaxrel.solver.table import Table


def valid_passes(job: Job, values: Values, count: int) -> np.ndarray:
    """Whether each pass gives a valid model."""
    if _builds(job, values):
        return np.ones(count, bool)
    valid = np.ones(count, bool)
    with np.errstate(invalid="ignore"):
        for path, column in values.items():
            valid &= job.slots[path].domain.contains(column)
    if not valid.any() or _builds(
        job, tamed := {k: np.where(valid, x, x[valid][0]) for k, x in values.items()}
    ):
        return valid
    # Some rule joins several numbers, as low < high does. The kernels' own test knows them all.
    try:
        with rules_deferred(), np.errstate(all="ignore"):
            model = job.model_at(tamed)
    except SpecError:
        return np.zeros(count, bool)
    columns = Table.of(model, share=True).columns
    valid &= np.asarray(_validity(jax.tree.structure(model))(columns))
    kept = np.flatnonzero(valid)
    return valid if not len(kept) else _by_halves(job, values, kept, valid)


def mistake_at(job: Job, values: Values, position: int) -> SpecError:
    """About one point, so with no index into a piece that the user never saw."""
    point = {job.slots[path]: column[position] for path, column in values.items()}
    for index in range(max(map(len, job.shared.values()), default=1)):
        shared = {job.slots[path]: column[index] for path, column in job.shared.items()}
        if mistake := mistake_in(job.model, point | shared):
            return _with_siblings(mistake, point | shared)
    return SpecError("sweep", "the point is not a valid model.")


def mistake_in(model: Any, values: Mapping[Slot, Any]) -> SpecError | None:
    """What is wrong with the model when it has these values, if anything."""
    try:
        with np.errstate(all="ignore"):
            build_model(fill_slots(model, values), "model")
    except SpecError as error:
        swept = [
            slot
            for slot in values
            if any(error.key == dotted("model", *own.argument) for own in slot.each())
        ]
        return SpecError(dotted("sweep", swept[0].path), error.problem) if swept else error
    return None


def _builds(job: Job, values: Values) -> bool:
    try:
        with np.errstate(all="ignore"):
            job.model_at(values)
    except SpecError:
        return False
    return True


def _by_halves(job: Job, values: Values, passes: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Strike out what the kernels would take but a constructor will not."""
    if not _builds(job, {path: column[passes] for path, column in values.items()}):
        valid[passes] = len(passes) > 1
        for half in np.array_split(passes, 2) if len(passes) > 1 else ():
            _by_halves(job, values, half, valid)
    return valid


@cache
def _validity(structure: Any) -> Any:
    return Program(
        jax.vmap(lambda row: jax.tree.unflatten(structure, row)._valid()), ("valid", structure)
    )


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
