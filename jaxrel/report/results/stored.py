"""Read chosen rows of a results file that may be far larger than memory."""

import json
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from jaxrel.io.errors import SpecError
from jaxrel.messages import shown

Columns = dict[str, np.ndarray]

NEWEST_FORMAT = 1
BLOCK_ROWS = 2**18


class Stored:
    """The rows of a results file, and what it records about itself."""

    def __init__(self, path: Path, file: pyarrow.parquet.ParquetFile) -> None:
        self.path, self._file = path, file
        schema = file.schema_arrow
        self.rows: int = file.metadata.num_rows
        self.columns: list[str] = schema.names
        self.numeric = {
            field.name
            for field in schema
            if pa.types.is_floating(field.type) or pa.types.is_integer(field.type)
        }
        self.about = self._about((schema.metadata or {}).get(b"jaxrel", b"{}"))
        if len(self.columns) == 1 and any(mark in self.columns[0] for mark in ";\t"):
            raise self.foreign("its columns are not separated by commas")
        if not self.rows:
            raise SpecError("", "it has no rows.", str(path))
        if self.columns.count("ok") != 1 or schema.field("ok").type != pa.bool_():
            raise self.foreign('it has no "ok" column of true and false')
        if len(set(self.columns)) < len(self.columns):
            raise self.foreign("two of its columns have one name")
        sizes = [file.metadata.row_group(i).num_rows for i in range(file.num_row_groups)]
        self._group_starts = np.cumsum([0, *sizes])

    def foreign(self, reason: str) -> SpecError:
        return SpecError("", f"not results as `jaxrel run` writes them: {reason}.", str(self.path))

    def blocks(self, columns: Sequence[str]) -> Iterator[tuple[int, Columns]]:
        """All the rows in order, some at a time, each lot with the number of its first."""
        for group in range(self._file.num_row_groups):
            for start, batch in self._batches(group, columns):
                yield start, _arrays(batch)

    def take(self, rows: np.ndarray, columns: Sequence[str]) -> Columns:
        """Each column at `rows`, in their shape. Only the row groups that hold them are read."""
        wanted, places = np.unique(rows, return_inverse=True)
        pieces = []
        for group in np.flatnonzero(np.diff(np.searchsorted(wanted, self._group_starts))):
            for start, batch in self._batches(int(group), columns):
                first, last = np.searchsorted(wanted, [start, start + batch.num_rows])
                pieces.append(batch.take(wanted[first:last] - start))
        found = _arrays(pa.Table.from_batches(pieces))
        return {name: found[name][places.ravel()].reshape(np.shape(rows)) for name in columns}

    def _batches(self, group: int, columns: Sequence[str]) -> Iterator[tuple[int, pa.RecordBatch]]:
        start = int(self._group_starts[group])
        for batch in self._file.iter_batches(BLOCK_ROWS, [group], list(dict.fromkeys(columns))):
            yield start, batch
            start += batch.num_rows

    def _about(self, text: bytes) -> dict[str, Any]:
        try:
            about = json.loads(text)
            version = about.get("format_version", NEWEST_FORMAT)
        except (ValueError, AttributeError):
            raise self.foreign("its metadata is damaged") from None
        if version != NEWEST_FORMAT:
            problem = f"its format is {shown(version)}, but this jaxrel reads {NEWEST_FORMAT}."
            raise SpecError("", f"{problem} Upgrade jaxrel.", str(self.path))
        return about


@contextmanager
def open_stored(path: Path) -> Iterator[Stored]:
    """Damage may come to light in any later read, so the whole block is watched for it."""
    suffix = path.suffix.lower()
    if suffix not in (".parquet", ".csv"):
        raise SpecError("", "results are in a .parquet or .csv file from `jaxrel run`.", str(path))
    if not path.is_file():
        raise SpecError("", "there is no such file.", str(path))
    try:
        with ExitStack() as cleanup:
            source = cleanup.enter_context(pa.OSFile(str(path)))
            if suffix == ".csv":
                # Parsing is slow and cannot skip rows, so do it once.
                source = cleanup.enter_context(tempfile.TemporaryFile())
                _copy_as_parquet(path, source)
            yield Stored(path, pyarrow.parquet.ParquetFile(source))
    except (OSError, UnicodeError, pa.ArrowException) as error:
        reason = str(error).partition("\n")[0][:200].rstrip(".")
        raise SpecError("", f"it cannot be read as results: {reason}.", str(path)) from None


def _copy_as_parquet(path: Path, copy: Any) -> None:
    with pyarrow.csv.open_csv(path) as start:
        # The first rows may hold only whole numbers, or only NaN, where later ones do not.
        types = {
            field.name: field.type if field.type in (pa.bool_(), pa.string()) else pa.float64()
            for field in start.schema
        }
    options = pyarrow.csv.ConvertOptions(column_types=types)
    with (
        pyarrow.csv.open_csv(path, convert_options=options) as reader,
        pyarrow.parquet.ParquetWriter(copy, reader.schema) as writer,
    ):
        for batch in reader:
            writer.write_batch(batch)


def _arrays(table: pa.RecordBatch | pa.Table) -> Columns:
    return {
        name: (column.fill_null(False) if name == "ok" else column).to_numpy(zero_copy_only=False)
        for name, column in zip(table.schema.names, table.columns, strict=True)
    }


def same(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Equality, under which NaN equals itself."""
    return (first == second) | ((first != first) & (second != second))
