"""The error for a bad spec, and the pieces its messages share."""

import difflib
import json
import reprlib
from collections.abc import Collection, Mapping
from typing import Any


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


def shown(value: object) -> str:
    """A short form of `value` for a message, spelled as in a spec file."""
    if isinstance(value, str):
        return json.dumps(value if len(value) <= 80 else value[:77] + "...", ensure_ascii=False)
    return json.dumps(value) if isinstance(value, bool) else reprlib.repr(value)


def suggestion(wrong: object, choices: Collection[str]) -> str:
    """A sentence that offers the choice nearest to `wrong`, or all of them if none is near."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(wrong).lower(), by_lower_case, n=1)
    if nearest:
        return f"Did you mean {shown(by_lower_case[nearest[0]])}?"
    return f"Choose from: {', '.join(choices)}."


def check_table(value: Any, key: str, allowed: Collection[str] | None = None) -> Mapping[str, Any]:
    """Return `value` if it is a table that has only `allowed` keys."""
    if not isinstance(value, Mapping):
        raise SpecError(key, f"expected a table of keys and values, got {shown(value)}.")
    for name in value:
        if allowed is not None and name not in allowed:
            raise SpecError(dotted(key, name), f"unknown key. {suggestion(name, allowed)}")
    return value
