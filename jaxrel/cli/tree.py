"""`jaxrel tree`: the chance of a fault tree's top event, and what it comes from."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from jaxrel.cli import list_options as shared
from jaxrel.cli.delivery import deliver
from jaxrel.cli.exits import fail, refusing
from jaxrel.cli.warnings import announce, solving, working
from jaxrel.memory import without_collection
from jaxrel.messages import shown

_PRINTED, _HANDED_ON = 10, 100


def tree(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE", help="Open-PSA XML, Galileo, or a spec in TOML or JSON."),
    ],
    mission: Annotated[
        str | None, Option(metavar="TIME", help="Such as 24h or 1y. A tree with rates needs it.")
    ] = None,
    top: Annotated[
        str | None, Option(metavar="NAME", help="The gate to solve, if not the file's top.")
    ] = None,
    no_common_cause: Annotated[
        bool, Option("--no-common-cause", help="Take every event as independent.")
    ] = False,
    largest: Annotated[
        int | None,
        Option(metavar="N", min=0, max=10**6, help="Cut sets to list: 10 here, 100 in files."),
    ] = None,
    samples: Annotated[
        int | None, Option(metavar="N", min=2, max=10**7, help="Draw the uncertain chances.")
    ] = None,
    error_factor: Annotated[
        float | None, Option(metavar="FACTOR", help="Draw every event from such a lognormal.")
    ] = None,
    seed: Annotated[int, Option(metavar="N", min=0, max=2**32 - 1, help="Of the samples.")] = 0,
    out: shared.Out = None,
    report: shared.Report = None,
    as_json: shared.AsJson = False,
    strict: shared.Strict = False,
) -> None:
    """Solve a fault tree: its chance, cut sets and importances."""
    if error_factor is not None and not 1 <= error_factor < float("inf"):
        fail(f"--error-factor is {error_factor:g}, but must be a finite number, 1 or more.")
    if error_factor is not None and samples is None:
        fail("--error-factor is for drawing samples. Give their number, as in --samples 10000.")
    for file in files:
        shared.check_outputs(file, out, report, noun="fault tree")
    span = None if mission is None else _mission_of(mission)

    # Importing is most of a small tree's time.
    with without_collection():
        from jaxrel.cli.tree_output import print_json, print_tree
        from jaxrel.report.pages.writing import write_tree_report
        from jaxrel.report.trees.tables import write_tree_table
        from jaxrel.studies.trees.inputs import Draws, Mission, TreeInputs
        from jaxrel.studies.trees.study import TreeStudy

    draws = None if samples is None else Draws(samples, seed, error_factor)
    with refusing(), working("Reading") as doubts:
        time = None if span is None else Mission(*span)
        inputs = TreeInputs.read(files, top, time, not no_common_cause, draws)
    announced = announce(None, [*doubts, *inputs.warnings], strict)

    printed = _PRINTED if largest is None else largest
    listed = _HANDED_ON if largest is None and (as_json or out or report) else printed
    with solving(announced, strict) as warnings:
        study = TreeStudy.solved(inputs, listed)
    study = study._replace(warnings=warnings)
    deliver(
        partial(print_json, study) if as_json else partial(print_tree, study, printed),
        (out, partial(write_tree_table, study)),
        (report, partial(write_tree_report, study)),
    )


def _mission_of(text: str) -> tuple[float, bool]:
    """The time, and whether it has a unit and so is in hours."""
    if text.strip()[-1:].isalpha():
        return shared.time_of("--mission", text), True
    if (time := shared.amount_of("--mission", text)) == float("inf"):
        fail(f"--mission is {shown(text)}, but must be a finite time.")
    return time, False
