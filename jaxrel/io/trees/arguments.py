"""The checks on the arguments of `read_fault_tree`."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxrel.solver.arguments.checks import NON_NEGATIVE, ArgumentError, checked, shortened
from jaxrel.systems.trees.uncertainty.sampling import checked_draws


class Options(NamedTuple):
    """How a model is to be read."""

    top: str | None
    common_cause: bool
    samples: int | None
    seed: int
    mission: float | None


def checked_paths(path: Any) -> list[Path]:
    paths = path if isinstance(path, list | tuple) else [path]
    if not paths or not all(isinstance(file, str | os.PathLike) for file in paths):
        problem = f"path is {shortened(path)}, but must be a file's path or a list of them."
        raise ArgumentError("path", problem)
    return [Path(file) for file in paths]


def checked_options(top: Any, common_cause: Any, samples: Any, seed: Any, mission: Any) -> Options:
    if top is not None and not isinstance(top, str):
        raise ArgumentError("top", f"top is {shortened(top)}, but must be the name of a gate.")
    if not isinstance(common_cause, bool | np.bool_):
        problem = f"common_cause is {shortened(common_cause)}, but must be True or False."
        raise ArgumentError("common_cause", problem)
    if samples is not None:
        samples, seed = checked_draws(samples, seed)
    if mission is not None:
        if np.ndim(checked("mission", mission, NON_NEGATIVE)):
            problem = f"mission is {shortened(mission)}, but must be one time."
            raise ArgumentError("mission", problem)
        mission = float(mission)
    return Options(top, bool(common_cause), samples, seed, mission)
