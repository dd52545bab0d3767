"""The patterns of `vocabulary.toml`."""

import functools
import re
import tomllib
from collections.abc import Mapping, Sequence
from importlib.resources import files
from typing import Any, NamedTuple

DATA: dict[str, Any] = tomllib.loads(
    files(__package__).joinpath("vocabulary.toml").read_text("utf-8")
)


class Role(NamedTuple):
    """The file explains the fields."""

    holds: str
    means: str
    names: Sequence[str] = ()
    also: Sequence[str] = ()
    implied: Mapping[str, str] = {}
    guessed: Mapping[str, str] = {}
    asks: str = ""
    signs: str = ""
    hints: str = ""


ROLES = {name: Role(**entry) for name, entry in DATA["roles"].items()}


def is_private(role: str) -> bool:
    """Whether only one command knows the role, such as "plant.crew"."""
    return "." in role and role in ROLES


def spoken(role: str) -> str:
    """The role as users name it: "crew" for "plant.crew"."""
    return role.partition(".")[2] if is_private(role) else role


@functools.cache
def pattern(entry: str) -> re.Pattern[str]:
    """The entry's pattern for text whose words are set apart by single spaces."""
    return re.compile(_filled(entry) or "(?!)", re.IGNORECASE)


def word(name: str) -> re.Pattern[str]:
    return pattern(DATA["words"][name])


@functools.cache
def header_pattern(entry: str) -> re.Pattern[str]:
    """The entry's pattern for whole words of a header as it is written."""
    with_gaps = re.sub(r"(?<!\[) ", r"[\\W_]*", _filled(entry))
    return re.compile(rf"(?:{with_gaps})(?![^\W_])", re.IGNORECASE)


def _filled(entry: str) -> str:
    return re.sub(r"\{([a-z_]+)\}", lambda piece: DATA["pieces"][piece[1]], entry)
