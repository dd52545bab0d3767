"""What a reader is shown in place of a file's paths and columns."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from jaxrel.report.results.stored import Stored
from jaxrel.report.wording import value_text


class Labels(NamedTuple):
    text: Mapping[str, str]
    units: Mapping[str, str]

    def name(self, path: str) -> str:
        return self.text.get(path, path)

    def names(self, paths: Iterable[str]) -> str:
        return ", ".join(map(self.name, paths))

    def with_unit(self, path: str) -> str:
        return self.name(path) + (f" ({self.units[path]})" if path in self.units else "")

    def point(self, values: Mapping[str, Any]) -> str:
        return ", ".join(
            f"{self.name(path)} = {self.amount(path, value)}" for path, value in values.items()
        )

    def amount(self, path: str, value: Any, digits: int = 4) -> str:
        return value_text(value, digits) + (f" {self.units[path]}" if path in self.units else "")


def recorded_labels(stored: Stored, recorded: Any) -> Labels:
    """A CSV file records none, and nor does the file of a spec that gave none."""
    if isinstance(recorded, dict):
        tables = [recorded.get(key, {}) for key in Labels._fields]
        if all(isinstance(x, dict) and all(isinstance(t, str) for t in x.values()) for x in tables):
            return Labels(*tables)
    raise stored.foreign("its metadata is damaged")
