"""Match a header to a role, such as MTBF or cost, and find the unit in it."""

import functools
import re
from collections.abc import Iterator
from typing import NamedTuple

from jaxrel.io.parts_list.units import NO_UNIT, is_unit_for
from jaxrel.io.parts_list.vocabulary import DATA, ROLES, Role, header_pattern, is_private, word
from jaxrel.io.sheets.cells import plain, tidy

RESOURCES = ("cost", "mass", "volume")
LIVES = ("mtbf", "failure_rate", "scale")
STORAGE_LIVES = ("storage_mtbf", "storage_failure_rate")

OWNED = ("on_hand", "in_repair", "on_order")

FURTHER = 100
"""The first rank of the headers that give way: those under `also`, and those with a qualifier."""

_WORD = re.compile(r"[^\W_]+")
_NO_CODE = re.compile(rf"[\W_0]*|{DATA['words']['no_value']}")
_CAPITALS = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})")
_PER_PIECE = re.compile(
    rf"(/ ?|\bper )({DATA['words']['pieces']}|spare|part)\b\.?|\beach\b", re.IGNORECASE
)
_QUALIFIER = header_pattern(DATA["words"]["qualifiers"]).pattern
_QUALIFIER_BEFORE = re.compile(rf"{_QUALIFIER}[\s_.,:-]*", re.IGNORECASE)
_QUALIFIER_AFTER = re.compile(rf"(?<![^\W_])(?<!per )(?<!/){_QUALIFIER}", re.IGNORECASE)


class Match(NamedTuple):
    """A header matched to a role. Of two for one role, the lower `rank` is taken."""

    role: str
    rank: int
    unit: str
    is_guess: bool = False
    """Whether the unit is only the custom for such a header."""


def holds(role: str) -> str:
    """What a role's column holds.

    Any role that the vocabulary lacks is a resource of the user's.
    """
    return ROLES[role].holds if role in ROLES else "amount"


def resource_name(text: str) -> str:
    """The key in `PartRow.uses` for what the user typed: "Weight" is "mass", "Price" is "cost"."""
    name = tidy(text).lower()
    for role in RESOURCES:
        if any(header_pattern(names).fullmatch(name) for names in ROLES[role].names):
            return role
    return name


@functools.lru_cache(maxsize=4096)
def words(text: str) -> str:
    """`text` without its case and punctuation."""
    return " ".join(_WORD.findall(plain(text).casefold()))


def spaced(header: str) -> str:
    """The header with its camel case taken apart, and any #."""
    apart = _CAPITALS.sub(" ", plain(header))
    return " ".join(re.findall(r"[^\W_]+|#", apart.casefold()))


def is_part_number(header: str) -> bool:
    return word("part_number").fullmatch(spaced(header)) is not None


def code_of(text: str) -> str:
    """A part number as it is compared. A dash, "n/a" or 0 is none."""
    code = "".join(plain(text).casefold().split())
    return "" if _NO_CODE.fullmatch(code) else code


def outline_of(text: str) -> tuple[str, ...]:
    """The steps of an outline number such as "1.2.3", and none for any other text."""
    if not re.fullmatch(r"\d+([.,]\d+)*\.?", text):
        return ()
    return tuple(re.split(r"[.,]", re.sub(r"([.,]0+)*\.?$", "", text)))


@functools.lru_cache(maxsize=4096)
def unit_in(text: str) -> str:
    """The unit in what follows a header's name: "kg" in " [kg]", "_kg" or ", in kg each"."""
    bare = re.sub(r"[][(){}_*:]|,(?!\d)", " ", _PER_PIECE.sub("", text).replace("**", "^"))
    return re.sub(r"^(in|en|-) ", "", " ".join(bare.lstrip(". ").split()))


@functools.lru_cache(maxsize=4096)
def match_header(header: str, extra_resources: tuple[str, ...] = ()) -> Match | None:
    """The role whose name takes up most of `header`, if the rest can be its unit.

    `extra_resources` are the user's own, and any roles that only the command knows.
    """
    text = plain(header)
    apart = _CAPITALS.sub(" ", text)
    return _qualified(text, extra_resources) or _qualified(apart, extra_resources)


def _qualified(text: str, extra_resources: tuple[str, ...]) -> Match | None:
    rank = 0
    while not (found := _match(text, extra_resources)):
        if not (qualifier := _QUALIFIER_BEFORE.match(text)):
            return None
        text, rank = text[qualifier.end() :], 2 * FURTHER
    if rank and holds(found.role) == "text":
        return None
    return found._replace(rank=found.rank + rank)


def _match(text: str, extra_resources: tuple[str, ...]) -> Match | None:
    starts = [
        (found.end(), match)
        for names, match in _headers(extra_resources)
        if (found := names.match(text))
    ]
    unknown = None
    for end, match in sorted(starts, key=lambda start: -start[0]):
        rests = {text[end:]: 0}
        if holds(match.role) != "text":
            rests.setdefault(_QUALIFIER_AFTER.sub("", text[end:]), 2 * FURTHER)
        for rest, rank in rests.items():
            unit = unit_in(rest)
            if holds(match.role) not in ("rate", "usage") and rest.lstrip().startswith("/"):
                unit = unit.removeprefix("/").strip()
            if _suits(match, unit, rest):
                return _with_unit(match, unit)._replace(rank=match.rank + rank)
        # An unknown unit in brackets is kept, to be refused by name when the column is read.
        if _may_be_unit(match.role, text[end:]):
            unknown = unknown or _with_unit(match, unit_in(text[end:]))
            break
    unit = unit_in(text)
    return unknown or (Match("failure_rate", 1, unit) if is_unit_for("rate", unit) else None)


@functools.cache
def _headers(extra_resources: tuple[str, ...]) -> list[tuple[re.Pattern[str], Match]]:
    extras = {
        role: Role("amount", role, [re.escape(words(role)).replace("\\ ", " ")])
        for role in extra_resources
    }
    roles = {role: x for role, x in ROLES.items() if role in extras or not is_private(role)}

    def entries(role: str, known: Role) -> Iterator[tuple[str, Match]]:
        yield from ((x, Match(role, rank, "")) for rank, x in enumerate(known.names))
        yield from ((x, Match(role, rank, "")) for rank, x in enumerate(known.also, FURTHER))
        yield from ((x, Match(role, FURTHER, unit)) for x, unit in known.implied.items())
        yield from ((x, Match(role, FURTHER, unit, True)) for x, unit in known.guessed.items())

    return [
        (header_pattern(names), match)
        for role, known in (extras | roles).items()
        for names, match in entries(role, known)
    ]


def _in_brackets(rest: str) -> bool:
    return re.fullmatch(r"[\W_]*[(\[].*[)\]]\W*", rest) is not None


def _suits(match: Match, unit: str, rest: str) -> bool:
    kind = holds(match.role)
    if not unit or (NO_UNIT.fullmatch(unit) and (_in_brackets(rest) or kind == "count")):
        return True
    if kind == "text":
        return _in_brackets(rest)
    if match.role == "shape":
        return words(unit) in ("beta", "β", "k", "b", "weibull", "shape")
    if match.role == "scale" and words(unit) in ("eta", "η", "alpha", "α"):
        return False
    return is_unit_for(kind, unit, match.role) or (unit == "%" and match.unit == "1/y")


def _may_be_unit(role: str, rest: str) -> bool:
    if holds(role) == "amount":
        return _in_brackets(rest) and not word("not_for_one").search(unit_in(rest))
    return _in_brackets(rest) and holds(role) in ("time", "rate", "usage")


def _with_unit(match: Match, unit: str) -> Match:
    if NO_UNIT.fullmatch(unit) or match.role == "shape":
        return match
    yearly = unit == "%" and match.unit == "1/y"
    return match._replace(unit="%/y" if yearly else unit, is_guess=False)
