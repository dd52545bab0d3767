"""`jaxrel bench`: time a fixed suite on this machine, or compare two machines."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from jaxrel.cli.exits import RUN_FAILED, fail
from jaxrel.io.errors import SpecError
from jaxrel.messages import shown, suggestion

_QUICK_BATCH = 512
_FULL_BATCH = 2**21


def bench(
    out: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="The .json to write, with a .png beside it. By default bench.json.",
            readable=False,
        ),
    ] = None,
    case: Annotated[
        list[str] | None, Option(metavar="NAME", help="Only this case. May be repeated.")
    ] = None,
    precision: Annotated[
        str | None, Option(metavar="float64|float32", help="Only this one.")
    ] = None,
    device: Annotated[str | None, Option(metavar="cpu|gpu", help="Only this one.")] = None,
    quick: Annotated[bool, Option("--quick", help="Only batches up to 512.")] = False,
    compare: Annotated[
        tuple[Path, Path] | None,
        Option(
            metavar="FIRST SECOND", help="Compare two .json files instead. --out is then a figure."
        ),
    ] = None,
) -> None:
    """Time every system, on every device, in both precisions and at many batch sizes."""
    try:
        if compare:
            _compare(*compare, out)
        else:
            _measure(
                out or Path("bench.json"),
                case,
                precision,
                device,
                _QUICK_BATCH if quick else _FULL_BATCH,
            )
    except SpecError as error:
        fail(str(error))


def _measure(
    out: Path, cases: list[str] | None, precision: str | None, device: str | None, most: int
) -> None:
    from rich.console import Console

    from jaxrel.bench import records, tables
    from jaxrel.bench.suite import SUITE
    from jaxrel.cli.printing import print_facts, print_table
    from jaxrel.io.saving import check_destination, save

    check_destination(out, (".json",))
    check_destination(picture := out.with_suffix(".png"), (".png",))
    names = _chosen("--case", cases, list(SUITE))
    precisions = _chosen(
        "--precision", [precision] if precision else None, list(records.PRECISIONS)
    )
    devices = _chosen("--device", [device] if device else None, records.device_kinds())
    sizes, rows, failures = [8**i for i in range(8) if 8**i <= most], [], []
    with Console(stderr=True).status("Starting") as status:
        for kind, name in ((kind, name) for kind in devices for name in precisions):
            try:
                for row in records.run_suite(kind, name, names, sizes):
                    status.update(f"{kind}, {name}: {row.case}, {row.batch:,} points")
                    rows.append(row)
            except ChildProcessError as error:
                failures.append(str(error))
    if rows:
        curves = records.curves_of(rows)
        print_table(*tables.summary(curves), text_columns=3)
        save(out, records.as_json(rows))
        save(picture, tables.figure({"": curves}, ".png"))
        typer.echo()
        print_facts({"Results": str(out), "Figure": str(picture)})
    if failures:
        fail(" ".join(failures), RUN_FAILED)


def _compare(first: Path, second: Path, out: Path | None) -> None:
    from jaxrel.bench import records, tables
    from jaxrel.cli.printing import print_table
    from jaxrel.io.saving import check_destination, save

    if out is not None:
        check_destination(out, (".png", ".svg", ".pdf"))
    one, other = (records.curves_of(records.read_rows(path)) for path in (first, second))
    header, rows = tables.comparison(one, other)
    if not rows:
        fail(f"{first} and {second} have no case and precision in common.")
    print_table(header, rows, text_columns=2)
    if out is not None:
        save(out, tables.figure({f"1: {first.stem}": one, f"2: {second.stem}": other}, out.suffix))


def _chosen(option: str, wanted: list[str] | None, known: list[str]) -> list[str]:
    for name in (name for name in wanted or () if name not in known):
        fail(f"{option} is {shown(name)}, which is not available. {suggestion(name, known)}")
    return list(dict.fromkeys(wanted or known))
