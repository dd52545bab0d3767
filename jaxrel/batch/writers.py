"""Write chunks of results to a Parquet or CSV file that is either whole or absent."""

import json
import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

import jaxrel
from jaxrel.batch.runner import Chunk
from jaxrel.io.errors import suggestion

FORMAT_VERSION = 1
_SUFFIXES = (".parquet", ".csv")


class OutputError(ValueError):
    """The results cannot go to the path given."""


def write_results(chunks: Iterable[Chunk], path: Path, spec_text: str) -> None:
    """Write each chunk as it comes. A bad `path` is refused before the first is asked for."""
    suffix = path.suffix.lower()
    if suffix not in _SUFFIXES:
        raise OutputError(f"the name must end in .parquet or .csv. {suggestion(suffix, _SUFFIXES)}")
    with _replacing(path) as file, ExitStack() as cleanup:
        writer = None
        for chunk in chunks:
            table = pa.table({name: column.ravel() for name, column in chunk.items()})
            if writer is None:
                writer = cleanup.enter_context(_open_writer(file, suffix, table.schema, spec_text))
            writer.write_table(table)


def _open_writer(file: BinaryIO, suffix: str, schema: pa.Schema, spec_text: str) -> Any:
    if suffix == ".csv":
        return pyarrow.csv.CSVWriter(file, schema)
    versions = {name: version(name) for name in ("jax", "jaxlib", "numpy", "scipy", "pyarrow")}
    about = {
        "format_version": FORMAT_VERSION,
        "spec": spec_text,
        "versions": {"jaxrel": jaxrel.__version__, **versions},
    }
    return pyarrow.parquet.ParquetWriter(file, schema.with_metadata({"jaxrel": json.dumps(about)}))


@contextmanager
def _replacing(path: Path) -> Iterator[BinaryIO]:
    """A new file that takes the place of `path` only if the block ends without an error."""
    target = Path(os.path.realpath(path))
    # A rename is atomic only within one file system, so stay in the target's folder.
    temporary = target.with_name(f".jaxrel-{secrets.token_hex(8)}.tmp")
    try:
        if not target.parent.is_dir():
            raise OutputError("its folder does not exist.")
        if target.exists() and not target.is_file():
            raise OutputError("exists and is not a regular file.")
        file = temporary.open("xb")
    except OSError as error:
        raise OutputError(f"cannot write there: {error.strerror}.") from None
    try:
        with file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
