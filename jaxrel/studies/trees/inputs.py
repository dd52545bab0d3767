"""A fault tree as it was read from its files, with what the command line adds to it."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from jaxrel.io.errors import SpecError, check_table
from jaxrel.io.toml_files import read_text
from jaxrel.io.trees import NothingUncertain, read_fault_tree
from jaxrel.messages import shown
from jaxrel.systems.trees.tree import FaultTree

_SPECS = (".toml", ".json")
_GIVE_A_FACTOR = "Give every event one with --error-factor, as in --error-factor 3."


class Mission(NamedTuple):
    time: float
    in_hours: bool
    """Otherwise it was a bare number, and is in the unit of the tree's rates."""


class Draws(NamedTuple):
    samples: int
    seed: int
    error_factor: float | None
    """None for the file's own distributions."""


class TreeInputs(NamedTuple):
    tree: FaultTree
    files: Sequence[Path]
    common_cause: bool
    mission: float | None = None
    time_unit: str | None = None
    draws: Draws | None = None
    sampled: FaultTree | None = None
    warnings: Sequence[str] = ()

    @staticmethod
    def read(
        files: Sequence[Path],
        top: str | None,
        mission: Mission | None,
        common_cause: bool,
        draws: Draws | None,
    ) -> "TreeInputs":
        try:
            is_spec = any(file.suffix.lower() in _SPECS for file in files)
            inputs = (_from_spec if is_spec else _from_files)(files, top, mission, common_cause)
            if inputs.mission is None and inputs.tree.needs_time:
                raise _no_mission(inputs)
            if draws is None:
                return inputs
            return inputs._replace(draws=draws, sampled=_sampled(inputs, draws, is_spec))
        except SpecError:
            raise
        except ValueError as error:
            raise SpecError("", str(error)) from None


def _from_files(
    files: Sequence[Path], top: str | None, mission: Mission | None, common_cause: bool
) -> TreeInputs:
    time = mission and mission.time
    tree = read_fault_tree(files, top, common_cause=common_cause, mission=time)
    inputs = TreeInputs(tree, files, common_cause, time)
    if mission is None or not mission.in_hours:
        return inputs
    # Open-PSA's times are hours, and Galileo's have no unit.
    return _in_unit(inputs, "h" if read_text(files[0]).lstrip().startswith("<") else None)


def _from_spec(
    files: Sequence[Path], top: str | None, mission: Mission | None, common_cause: bool
) -> TreeInputs:
    from jaxrel.io.specs import build_model, model_class
    from jaxrel.studies.spec_file import SpecFile, naming, refuse_batch

    if len(files) > 1:
        raise SpecError("", "A spec is a whole tree. Give it as the only file.")
    with naming(files[0]):
        file = SpecFile.read(files[0], None)
        spec = check_table(file.spec, file.key)
        if spec.get("type") != "FaultTree":
            raise SpecError(
                file.key, f"expected a FaultTree, got a {model_class(spec, file.key).__name__}."
            )
        spec = _with_top(spec, top, files[0].parent, file.key)
        tree = build_model(spec if common_cause else spec | {"common_causes": {}}, file.key)
        refuse_batch(tree, file.key, "trees")
    time = mission and mission.time
    inputs = TreeInputs(tree, files, common_cause, time, file.time_unit, warnings=file.warnings)
    return _in_unit(inputs, file.time_unit) if mission and mission.in_hours else inputs


def _with_top(spec: Mapping[str, Any], top: str | None, folder: Path, key: str) -> dict[str, Any]:
    """The spec written out. It may replace events of its own tree that are not below `top`."""
    from jaxrel.batch.spec.tree_files import with_trees_read

    if top is None:
        return with_trees_read(spec, folder, key)
    if "file" in spec:
        with suppress(SpecError):
            whole = with_trees_read(spec, folder, key)
            if top in whole["gates"] or top in whole["events"]:
                return whole | {"top": top}
    return with_trees_read({**spec, "top": top}, folder, key)


def _in_unit(inputs: TreeInputs, unit: str | None) -> TreeInputs:
    """With its mission, which is in hours, in the tree's own unit."""
    from jaxrel.io.parts_list.units import hours_in

    assert inputs.mission is not None
    if (hours := hours_in(unit or "h")) is None:
        raise SpecError("--mission", f"must be a bare number of {shown(unit)}, the spec's unit.")
    doubt = (
        "the file has no unit of time, so its rates are taken as per hour. Give --mission as a "
        "bare number, in the unit of the rates."
    )
    warnings = [*inputs.warnings, *[doubt] * (unit is None and inputs.tree.needs_time)]
    return inputs._replace(mission=inputs.mission / hours, time_unit=unit or "h", warnings=warnings)


def _no_mission(inputs: TreeInputs) -> SpecError:
    problem = (
        "the tree has rates, so its chance depends on time. Give the mission time in the unit "
        "of the rates, as in --mission 8760."
    )
    return SpecError("", problem, str(inputs.files[0]))


def _sampled(inputs: TreeInputs, draws: Draws, is_spec: bool) -> FaultTree:
    if draws.error_factor is not None:
        return inputs.tree.sampled(draws.error_factor, draws.samples, draws.seed)
    certain = SpecError("--samples", f"no event of the tree has a distribution. {_GIVE_A_FACTOR}")
    if is_spec:
        raise certain
    try:
        return read_fault_tree(
            inputs.files,
            inputs.tree.top,
            common_cause=inputs.common_cause,
            samples=draws.samples,
            seed=draws.seed,
            mission=inputs.mission,
        )
    except NothingUncertain:
        raise certain from None
