"""A benchmark's results: make them, read them back, and put them side by side."""

import json
import os
import platform
import shutil
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import jaxrel
from jaxrel.io.errors import SpecError
from jaxrel.io.toml_files import read_text
from jaxrel.stopping import children_ignoring_ctrl_c, on_stop

FORMAT_VERSION = 1
PRECISIONS = ("float64", "float32")


class BenchRow(NamedTuple):
    case: str
    device: str
    device_name: str
    precision: str
    batch: int
    compile_seconds: float
    points_per_second: float
    error: float | None
    """Absolute, at the batch's first point. None if the result was not a number."""
    warned: bool


Curves = dict[tuple[str, str, str], dict[int, BenchRow]]
"""Rows by case, precision and device; then by batch size."""


def device_kinds() -> list[str]:
    """Asked of another process, so that this one never holds a GPU's memory."""
    script = "import jax; print(jax.default_backend())"
    with _python(["-c", script], {}, stderr=subprocess.DEVNULL) as process:
        found = process.communicate()[0]
    return ["cpu", "gpu"] if found.split()[-1:] == ["gpu"] else ["cpu"]


def run_suite(
    device: str, precision: str, cases: Sequence[str], sizes: Sequence[int]
) -> Iterator[BenchRow]:
    request = json.dumps({"device": device, "cases": cases, "sizes": sizes})
    environment = {
        "JAX_ENABLE_X64": str(int(precision == "float64")),
        "JAX_ENABLE_COMPILATION_CACHE": "false",
    }
    with _python(["-m", "jaxrel.bench.timing", request], environment) as process:
        yield from (
            BenchRow(**json.loads(line)) for line in process.stdout or () if line.startswith("{")
        )
    if process.returncode:
        raise ChildProcessError(f"The suite stopped on {device} in {precision}.")


@contextmanager
def _python(
    arguments: list[str], environment: dict[str, str], stderr: int | None = None
) -> Iterator[subprocess.Popen[str]]:
    """A process that does not outlive the command, and whose temporary files do not either."""
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="jaxrel-"))
        stack.enter_context(on_stop(partial(shutil.rmtree, folder)))
        with children_ignoring_ctrl_c():
            process = subprocess.Popen(
                [sys.executable, *arguments],
                stdout=subprocess.PIPE,
                stderr=stderr,
                text=True,
                env=os.environ | environment | {"TMPDIR": folder},
            )
            stack.enter_context(process)
            stack.enter_context(on_stop(process.kill))
        try:
            yield process
        except BaseException:
            process.kill()
            raise


def as_json(rows: Iterable[BenchRow]) -> bytes:
    machine = {
        "processor": _processor(),
        "cores": os.cpu_count(),
        "system": platform.system(),
        "versions": {
            "jaxrel": jaxrel.__version__,
            "python": platform.python_version(),
            "jax": version("jax"),
        },
    }
    record = {
        "format_version": FORMAT_VERSION,
        "machine": machine,
        "rows": [row._asdict() for row in rows],
    }
    return json.dumps(record, indent=1).encode()


def read_rows(path: Path) -> list[BenchRow]:
    text = read_text(path)
    try:
        record = json.loads(text)
        if record["format_version"] > FORMAT_VERSION:
            raise SpecError("", "is from a later jaxrel. Upgrade to read it.", str(path))
        rows = [BenchRow(*(row[field] for field in BenchRow._fields)) for row in record["rows"]]
        if rows and all(map(_is_sound, rows)):
            return rows
    except (KeyError, TypeError, json.JSONDecodeError, RecursionError):
        pass
    raise SpecError("", "does not hold the results of `jaxrel bench`.", str(path))


def curves_of(rows: Iterable[BenchRow]) -> Curves:
    curves: Curves = defaultdict(dict)
    for row in rows:
        curves[row.case, row.precision, row.device][row.batch] = row
    return dict(curves)


def peak(curve: dict[int, BenchRow]) -> BenchRow:
    return max(curve.values(), key=lambda row: row.points_per_second)


def first_win(curve: dict[int, BenchRow], rival: dict[int, BenchRow]) -> int | None:
    """The batch size from which one is always the faster. Past its last, a rival keeps its rate."""
    winning = None
    for batch in sorted(curve, reverse=True):
        comparable = max((size for size in rival if size <= batch), default=min(rival))
        if curve[batch].points_per_second <= rival[comparable].points_per_second:
            break
        winning = batch
    return winning


def _is_sound(row: Any) -> bool:
    numbers = (row.batch, row.points_per_second, 1 + row.compile_seconds, 1 + (row.error or 0))
    return all(isinstance(text, str) for text in row[:4]) and all(
        0 < x < float("inf") for x in numbers
    )


def _processor() -> str:
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        return next(
            line.partition(":")[2].strip() for line in lines if line.startswith("model name")
        )
    except (OSError, StopIteration):
        return platform.processor() or platform.machine()
