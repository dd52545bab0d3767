"""Whether a CSV file, which records no spec, holds the rows that are being written."""

import io
import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

_ROUNDINGS = 64


class CsvComparison:
    """A CPU gives the same bytes each time. A GPU adds in any order, so its last bits vary."""

    def __init__(self, old: Path, about: Mapping[str, Any]) -> None:
        self._old, self._position, self._header = old, 0, b""
        self._is_exact, self._epsilon = about["device"] == "cpu", np.finfo(about["precision"]).eps
        self._inputs = ["time", *(x for axis in about["layout"]["axes"] for x in axis["paths"])]

    def continues_with(self, new: bytes) -> bool:
        """Whether the old file goes on with `new`. Give whole lines, in order, header first."""
        with self._old.open("rb") as file:
            file.seek(self._position)
            lines = itertools.islice(file, new.count(b"\n"))
            old = file.read(len(new)) if self._is_exact else b"".join(lines)
        self._position += len(old)
        header, self._header = self._header, self._header or new[: new.find(b"\n") + 1]
        return old == new or (not self._is_exact and self._agree(header + old, header + new))

    def is_at_end(self) -> bool:
        return self._old.exists() and self._old.stat().st_size == self._position

    def _agree(self, old_text: bytes, new_text: bytes) -> bool:
        try:
            old, new = self._table(old_text), self._table(new_text)
            return (old.column_names, len(old)) == (new.column_names, len(new)) and all(
                self._agree_in(name, old, new) for name in new.column_names
            )
        except (ValueError, pa.ArrowException):
            return False

    def _agree_in(self, name: str, old: pa.Table, new: pa.Table) -> bool:
        if name in self._inputs:
            return bool(old[name].equals(new[name]))
        # An error estimate is often rounding noise itself, and the others follow from the rest.
        if name == "ok" or name.endswith(("_error", "_sobol_note")) or "_elasticity(" in name:
            return True
        before, after = _numbers(old, name), _numbers(new, name)
        if f"{name}_error" in new.column_names:
            errors = np.nan_to_num(_numbers(new, f"{name}_error"), posinf=0)
            relative, absolute = _ROUNDINGS * self._epsilon, 2 * errors
        else:
            relative, absolute = self._epsilon**0.5, _ROUNDINGS * self._epsilon
        return np.allclose(before, after, rtol=relative, atol=absolute, equal_nan=True)

    def _table(self, text: bytes) -> pa.Table:
        as_written = dict.fromkeys(self._inputs, pa.string())
        return pyarrow.csv.read_csv(
            io.BytesIO(text),
            parse_options=pyarrow.csv.ParseOptions(newlines_in_values=True),
            convert_options=pyarrow.csv.ConvertOptions(column_types=as_written, null_values=[]),
        )


def _numbers(table: pa.Table, name: str) -> np.ndarray:
    return table[name].cast(pa.float64(), safe=False).to_numpy()
