"""The error for a bad spec, and the pieces its messages share."""

from collections.abc import Collection, Mapping
from typing import Any

from jaxrel.messages import shown, suggestion


class SpecError(ValueError):
    """A mistake in a spec, told in one line: the file, the dotted key and the problem."""

    def __init__(self, key: str, problem: str, file: str = "") -> None:
        super().__init__(key, problem, file)
        self.key, self.problem, self.file = key, problem, file

    def __str__(self) -> str:
        line = ": ".join(part for part in (self.file, self.key, self.problem) if part)
        return printable(line)


def printable(text: str) -> str:
    """`text` with line breaks, terminal codes and invisible characters spelled out."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def dotted(*parts: object) -> str:
    """Join the parts of a key, leaving out empty ones."""
    return ".".join(str(part) for part in parts if part != "")


def check_table(value: Any, key: str, allowed: Collection[str] | None = None) -> Mapping[str, Any]:
    """Return `value` if it is a table that has only `allowed` keys."""
    if not isinstance(value, Mapping):
        raise SpecError(key, f"expected a table of keys and values, got {shown(value)}.")
    for name in value:
        if allowed is not None and name not in allowed:
            raise SpecError(dotted(key, name), f"unknown key. {suggestion(name, allowed)}")
    return value
