"""The columns that give the stock at one place, such as "On hand North"."""

import re
from collections.abc import Sequence

from jaxrel.io.parts_list.columns.candidates import Column
from jaxrel.io.parts_list.roles import OWNED, match_header, spaced, words
from jaxrel.io.parts_list.vocabulary import word

DEPOT = 0
"""The depot's place. The bases follow, in their order."""


def place_of(text: str, bases: Sequence[str]) -> int | None:
    """The place that a text names."""
    name = words(text)
    at = next((i for i, base in enumerate(bases, 1) if words(base) == name), None)
    return at or (DEPOT if word("depot").fullmatch(name) else None)


def placed_columns(headers: Sequence[str], bases: Sequence[str]) -> list[tuple[str, int, Column]]:
    """Each such column, with its role and place. A place's name alone is its stock on hand."""
    found = []
    names = sorted({x for base in bases for x in (spaced(base), words(base)) if x}, key=len)
    places = {spaced(base): i for i, base in enumerate(bases, 1)}
    either = "|".join([*map(re.escape, reversed(names)), word("depot").pattern])
    named = re.compile(rf"(?:\b(?:at|in) (?:the )?)?(?<!\S)({either})(?!\S)")
    for at, header in enumerate(headers if bases else ()):
        if not (place := named.search(text := spaced(header))):
            continue
        rest = f"{text[: place.start()]} {text[place.end() :]}".strip()
        match = match_header("on hand" if rest in ("", "stock", "spares") else rest)
        if match and match.role in OWNED:
            where = places.get(place[1]) or place_of(place[1], bases) or DEPOT
            found.append((match.role, where, Column(at, header)))
    return found
