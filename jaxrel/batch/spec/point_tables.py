"""A table of points from a CSV or Parquet file, which may be too long to hold."""

import hashlib
import tempfile
import weakref
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from jaxrel.batch.spec.axes import Values
from jaxrel.io.errors import SpecError, check_table, dotted
from jaxrel.io.sheets import read_number_table
from jaxrel.messages import shown, suggestion

_KEY = "sweep.table"
_ROWS_AT_ONCE = 2**16


class PointTable:
    """The rows are copied to a temporary file, so that a later edit cannot change a run."""

    kind = "table"

    def __init__(self, batches: Iterator[Values]) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self.paths: tuple[str, ...] = ()
        self.size, digest = 0, hashlib.sha256()
        for batch in batches:
            rows = np.column_stack(list(batch.values())).astype("<f8")
            self._file.write(rows.tobytes())
            digest.update(rows.tobytes())
            self.paths, self.size = tuple(batch), self.size + len(rows)
        self.digest = f"{self.paths} {digest.hexdigest()}"

    def at(self, positions: np.ndarray) -> Values:
        distinct, back = np.unique(positions, return_inverse=True)
        runs = np.split(distinct, np.flatnonzero(np.diff(distinct) > 1) + 1)
        rows = np.vstack([self._rows(run[0], len(run)) for run in runs])[back]
        return dict(zip(self.paths, rows.T, strict=True))

    def _rows(self, first: int, count: int) -> np.ndarray:
        width = 8 * len(self.paths)
        self._file.seek(first * width)
        return np.frombuffer(self._file.read(count * width), "<f8").reshape(count, -1)


def read_point_table(spec: Any, folder: Path) -> PointTable:
    """Read a table of points. `spec` is the file's name, or a table with its `path` and options."""
    options = (
        check_table(spec, _KEY, ("path", "columns", "decimal"))
        if isinstance(spec, Mapping)
        else {"path": spec}
    )
    name, wanted = options.get("path"), options.get("columns")
    if not isinstance(name, str | Path):
        raise SpecError(
            _KEY, f'expected the name of a file, such as "points.csv", got {shown(name)}.'
        )
    if wanted is not None and not (
        isinstance(wanted, list) and wanted and all(isinstance(x, str) for x in wanted)
    ):
        raise SpecError(
            dotted(_KEY, "columns"), f"expected a list of headers, got {shown(wanted)}."
        )
    path = folder / name
    try:
        with path.open("rb") as file:
            is_parquet = file.read(4) == b"PAR1"
        if is_parquet:
            table = PointTable(_from_parquet(path, wanted))
        else:
            table = _from_text(path, wanted, options.get("decimal"))
    except (OSError, pa.ArrowException) as error:
        raise SpecError(
            _KEY, f"cannot read {path}: {getattr(error, 'strerror', None) or error}."
        ) from None
    except SpecError as error:
        raise SpecError(_KEY, str(error)) from None
    if not table.size:
        raise SpecError(_KEY, f"{path} has no rows.")
    return table


def _from_parquet(path: Path, wanted: list[str] | None) -> Iterator[Values]:
    with pyarrow.parquet.ParquetFile(path) as file:
        # pandas stores an index that is not a plain count under such a name.
        names = [name for name in file.schema_arrow.names if not name.startswith("__index_level_")]
        for batch in file.iter_batches(_ROWS_AT_ONCE, columns=_chosen(names, wanted)):
            for field in batch.schema:
                if not (
                    pa.types.is_integer(field.type)
                    or pa.types.is_floating(field.type)
                    or pa.types.is_decimal(field.type)
                ):
                    raise SpecError(
                        "", f"column {shown(field.name)} holds {field.type}, not numbers."
                    )
            yield _as_numbers(batch)


def _from_text(path: Path, wanted: list[str] | None, decimal: Any) -> PointTable:
    """A plain CSV file is streamed. Any other gets the patient reader, and its messages."""
    if decimal not in (None, ".", ","):
        raise SpecError("", f'decimal is {shown(decimal)}, but must be "." or ",".')
    if decimal != ",":
        try:
            if (table := PointTable(_from_plain_csv(path, wanted))).size:
                return table
        except (pa.ArrowException, UnicodeError, SpecError):
            pass
    columns = read_number_table(path, decimal, wanted)
    return PointTable(
        iter([{name: np.array(columns[name]) for name in _chosen(list(columns), wanted)}])
    )


def _from_plain_csv(path: Path, wanted: list[str] | None) -> Iterator[Values]:
    with pyarrow.csv.open_csv(path) as reader:
        names = _chosen(reader.schema.names, wanted)
    if any(not name or name != name.strip() for name in names):
        return
    options = pyarrow.csv.ConvertOptions(
        column_types=dict.fromkeys(names, pa.float64()), include_columns=names, null_values=[]
    )
    with pyarrow.csv.open_csv(path, convert_options=options) as reader:
        yield from map(_as_numbers, reader)


def _chosen(names: list[str], wanted: list[str] | None) -> list[str]:
    for name in wanted or names:
        if name not in names:
            raise SpecError("", f"there is no column {shown(name)}. {suggestion(name, names)}")
        if names.count(name) > 1:
            raise SpecError("", f"there are two columns {shown(name)}.")
    return wanted or names


def _as_numbers(batch: pa.RecordBatch) -> Values:
    return {
        name: column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        for name, column in zip(batch.schema.names, batch.columns, strict=True)
    }
