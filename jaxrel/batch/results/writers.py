"""A Parquet or CSV file of results that is either whole or absent, and never replaces another's."""

import io
import json
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from jaxrel.batch.execution.solving import Columns
from jaxrel.batch.results.comparison import CsvComparison
from jaxrel.batch.results.journal import OutputError
from jaxrel.batch.spec.planning import fingerprint
from jaxrel.io.saving import move_into_place, sync_file
from jaxrel.io.sheets.writing import guarded
from jaxrel.io.toml_files import parse_toml
from jaxrel.messages import suggestion

FORMAT_VERSION = 1
_SUFFIXES = (".parquet", ".csv")


class Encoder:
    """Rows to bytes."""

    def __init__(self, file: Any, is_csv: bool, about: Mapping[str, Any]) -> None:
        self.file, self.is_csv, self.about = file, is_csv, about
        self.writer: Any = None

    def write(self, columns: Columns) -> None:
        self.write_table(pa.table({name: self._array(column) for name, column in columns.items()}))

    def write_table(self, table: pa.Table) -> None:
        if self.writer is None and self.is_csv:
            self.writer = pyarrow.csv.CSVWriter(self.file, table.schema)
        elif self.writer is None:
            schema = table.schema.with_metadata({"jaxrel": json.dumps(self.about)})
            # Inputs repeat, and results do not: a dictionary would only slow those down.
            inputs = [path for axis in self.about["layout"]["axes"] for path in axis["paths"]]
            self.writer = pyarrow.parquet.ParquetWriter(
                self.file, schema, use_dictionary=[*inputs, "time"]
            )
        self.writer.write_table(table)

    def close(self) -> None:
        writer, self.writer = self.writer, None
        try:
            if writer is not None:
                writer.close()
        except OSError:
            # Otherwise it would try again when it is collected, and complain.
            with suppress(AttributeError):
                writer.is_open = False
            raise

    def _array(self, column: np.ndarray) -> Any:
        if column.dtype == object:  # jaxrel's own notes
            return pa.array(column.ravel().tolist(), pa.string())
        if column.dtype.kind != "U":
            # `pa.array` would import pandas, if it is installed, which takes longer than most runs.
            flat = np.ascontiguousarray(column).ravel()
            data = np.packbits(flat, bitorder="little") if flat.dtype == bool else flat
            kind = pa.from_numpy_dtype(flat.dtype)
            return pa.Array.from_buffers(kind, len(flat), [None, pa.py_buffer(data)])
        label = str(column.flat[0])  # A chunk has one alternative.
        return pa.repeat(guarded(label) if self.is_csv else label, column.size)


def encoded_size(columns: Columns, is_csv: bool, about: Mapping[str, Any]) -> int:
    """The size of these columns in bytes, without a Parquet file's footer."""
    encoder = Encoder(buffer := io.BytesIO(), is_csv, about)
    encoder.write(columns)
    size = buffer.tell()
    encoder.close()
    return size


class ResultsFile:
    """A file that is drafted in another folder of its file system, and moved in when whole."""

    def __init__(self, path: Path) -> None:
        suffix = path.suffix.lower()
        if suffix not in _SUFFIXES:
            raise OutputError(
                f"the name must end in .parquet or .csv. {suggestion(suffix, _SUFFIXES)}"
            )
        self.is_csv, self.target = suffix == ".csv", Path(os.path.realpath(path))
        try:
            if not self.target.parent.is_dir():
                raise OutputError("its folder does not exist.")
            if self.target.exists() and not self.target.is_file():
                raise OutputError("exists and is not a regular file.")
        except OSError as error:
            raise OutputError(f"cannot write there: {error.strerror}.") from None

    def recorded(self) -> dict[str, Any]:
        """What the file that is there now says of its origin."""
        try:
            # Arrow cannot open a name that is not UTF-8.
            with self.target.open("rb") as file:
                about = dict(json.loads(pyarrow.parquet.read_schema(file).metadata[b"jaxrel"]))
            return {"fingerprint": fingerprint(parse_toml(about["spec"]), [])} | about
        except (OSError, ValueError, KeyError, TypeError):
            return {}

    def open(self, folder: Path, about: Mapping[str, Any], force: bool) -> None:
        in_the_way = not force and self.target.exists() and self.target.stat().st_size > 0
        if (
            in_the_way
            and not self.is_csv
            and self.recorded().get("fingerprint") != about["fingerprint"]
        ):
            raise self._refusal()
        self._old_rows = CsvComparison(self.target, about) if in_the_way and self.is_csv else None
        self._draft = folder / f"{self.target.name}.draft"
        self._file = self._draft.open("w+b")
        self._encoder = Encoder(self._file, self.is_csv, about)

    def write(self, columns: Columns) -> None:
        start = self._file.tell()
        self._encoder.write(columns)
        if self._old_rows:
            self._file.seek(start)
            if not self._old_rows.continues_with(self._file.read()):
                raise self._refusal()

    def finish(self) -> None:
        self._encoder.close()
        sync_file(self._file)
        self._file.close()
        if self._old_rows and not self._old_rows.is_at_end():
            raise self._refusal()

    def publish(self) -> None:
        move_into_place(self._draft, self.target)

    def rewrite(self, folder: Path, about: Mapping[str, Any]) -> None:
        """Replace a Parquet file by the same rows with another record."""
        self.open(folder, about, force=True)
        try:
            with self.target.open("rb") as file, pyarrow.parquet.ParquetFile(file) as old:
                for group in range(old.num_row_groups):
                    self._encoder.write_table(old.read_row_group(group))
            self.finish()
            self.publish()
        except pa.ArrowInvalid:
            raise OutputError("its rows are damaged. Solve them again with --force.") from None
        finally:
            self.abandon()

    def abandon(self) -> None:
        with suppress(OSError, ValueError):
            self._encoder.close()
        with suppress(OSError):
            self._file.close()

    def _refusal(self) -> OutputError:
        return OutputError(
            f"{self.target.name} exists, and does not hold this spec's results. "
            "Choose another name, or replace it with --force."
        )
