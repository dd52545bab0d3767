"""The roles of a parts list's columns, such as MTBF or cost, and the headers that name them."""

import functools
import re
from collections.abc import Collection
from typing import NamedTuple

from jaxrel.io.parts_list.units import hours_in, is_unit_of, per_hour
from jaxrel.io.sheets.cells import plain, tidy

RESOURCES = ("cost", "mass", "volume")
TEXTS = ("name", "group")
LIVES = ("mtbf", "failure_rate")
STORAGE_LIVES = ("storage_mtbf", "storage_failure_rate")
MEANS, RATES = zip(LIVES, STORAGE_LIVES, strict=True)
COUNTS = ("quantity", "min_spares", "max_spares")

_MEAN = "mtbf|mttf|mean life|mean lifetime|mean time between failures?|mean time to failure"
_RATE = "failure rate|fail rate|failures|lambda|λ|fr|ausfallrate|taux de défaillance"
_STORED = "storage|dormant|dormancy|shelf|non operating"


def _for_one(names: str) -> tuple[str, str]:
    return f"(unit|piece|item|spare|part) ({names})|({names}) (each|ea|(per )?(unit|piece))", names


# For each role, its headers from the most to the least telling. A space is any gap, or none.
_HEADERS: dict[str, tuple[str, ...]] = {
    "name": (
        "(part|component|item|equipment|lru) name|name",
        "parts?|components?|spare parts?|lru|equipment|bauteil|teil|komponente|pièce|composant",
        "((part|item|component) )?description|d[eé]signation|nomenclature|bezeichnung|benennung",
        "item|device",
        "(part|item) (number|no|nr|id)|p n|id|tag",
    ),
    "group": ("group( name)?|gruppe|groupe|baugruppe", "sub system", "assembly", "system|category"),
    "quantity": (
        "(qty|quantity|number|no|units) (installed|fitted|in use|in service|(in|per) system)"
        "|installed( (qty|quantity|units))?",
        "qty|quantity|qnty|count|(number|no) of units|qpa|anzahl|menge|stückzahl|quantité|qté",
    ),
    "mtbf": (_MEAN,),
    "failure_rate": (f"(unit )?({_RATE})",),
    "shape": ("(weibull )?(shape( (parameter|factor))?|beta|β)|weibull (slope|k)",),
    "storage_mtbf": (f"({_STORED}) ({_MEAN})|({_MEAN}) (in )?({_STORED})",),
    "storage_failure_rate": (f"({_STORED}) ({_RATE})|({_RATE}) (in )?({_STORED})",),
    "min_spares": ("(min|minimum|least) (spares?|stock)|spares? (min|minimum)",),
    "max_spares": ("(max|maximum|most) (spares?|stock)|spares? (max|maximum)",),
    "cost": _for_one("cost|price|preis|kosten|stückpreis|einzelpreis|prix|coût"),
    "mass": _for_one("mass|weight|wt|gewicht|masse|poids"),
    "volume": _for_one("volume|vol|volumen"),
}
ROLES = tuple(_HEADERS)

# Going without these roles changes the answer, so a header that only hints at one needs asking.
HINTS = {
    "quantity": r"\b(qty|quant\w*|installed|fitted|count|(number|no) (of|off|per|used))\b"
    r"|^(n|number|units|amount|pcs|pieces)$",
    "shape": r"\b(shape|beta|β|weibull)\b",
    "storage_mtbf": rf"(?=.*\b({_STORED}|standby)\b).*\b({_MEAN}|life)\b",
    "storage_failure_rate": rf"(?=.*\b({_STORED}|standby)\b).*\b({_RATE}|rate|fit)\b",
    "min_spares": r"^min(imum)?( qty| quantity)?$|(?=.*\bspares?\b).*\bmin(imum)?\b",
    "max_spares": r"^max(imum)?( qty| quantity)?$|(?=.*\bspares?\b).*\bmax(imum)?\b",
}

_PIECES = r"pcs?|pieces?|ea|each|units?|items?|stk|stück"
NO_UNIT = re.compile(rf"(|[-–—#1x×]|{_PIECES}|nos?|off|count|number)\.?", re.IGNORECASE)
_PER_PIECE = re.compile(rf"(/ ?|\bper )({_PIECES}|spare|part)\b\.?|\beach\b", re.IGNORECASE)
_NOT_FOR_ONE = re.compile(r"total|\b(tot|ext|extended|sum|line|all|gesamt|per|qty)\b|/", re.I)


class Match(NamedTuple):
    """A header matched to a role. Of two for one role, the lower `rank` is taken."""

    role: str
    rank: int
    unit: str


def resource_name(text: str) -> str:
    """The key in `PartRow.uses` for what the user typed: "Weight" is "mass", "Price" is "cost"."""
    name = tidy(text).lower()
    for role in RESOURCES:
        if any(_pattern(names).fullmatch(name) for names in _HEADERS[role]):
            return role
    return name


def words(text: str) -> str:
    """`text` without its case and punctuation."""
    return " ".join(re.findall(r"[^\W_]+", plain(text).casefold()))


def unit_in(text: str) -> str:
    """The unit in what follows a header's name: "kg" in " [kg]", "_kg" or ", in kg each"."""
    bare = re.sub(r"[][(){}_*:]|,(?!\d)", " ", _PER_PIECE.sub("", text).replace("**", "^"))
    return re.sub(r"^(in|-) ", "", " ".join(bare.lstrip(". ").split()))


def match_header(header: str, extra_resources: Collection[str]) -> Match | None:
    """The role whose name takes up most of `header`, if the rest can be its unit."""
    text = plain(header)
    extras = {role: (re.escape(words(role)).replace("\\ ", " "),) for role in extra_resources}
    starts = [
        (found.end(), role, rank)
        for role, ranks in (extras | _HEADERS).items()
        for rank, names in enumerate(ranks)
        if (found := _pattern(names).match(text))
    ]
    for end, role, rank in sorted(starts, key=lambda start: -start[0]):
        unit = unit_in(text[end:])
        if role not in RATES and text[end:].lstrip().startswith("/"):
            unit = unit.removeprefix("/").strip()
        in_brackets = re.fullmatch(r"[\W_]*[(\[].*[)\]]\W*", text[end:]) is not None
        if _can_be_unit(role, unit, in_brackets):
            return Match(role, rank, "" if NO_UNIT.fullmatch(unit) else unit)
    unit = unit_in(text)
    return Match("failure_rate", 1, unit) if per_hour(unit) else None


def _can_be_unit(role: str, unit: str, in_brackets: bool) -> bool:
    if not unit or (in_brackets and NO_UNIT.fullmatch(unit)):
        return True
    if role in TEXTS:
        return in_brackets
    if role in COUNTS:
        return NO_UNIT.fullmatch(unit) is not None
    if role == "shape":
        return words(unit) in ("beta", "β", "k", "b", "weibull", "shape")
    # An unknown unit in brackets is kept, to be refused by name when the column is read.
    if role in MEANS:
        return in_brackets or hours_in(unit) is not None
    if role in RATES:
        return in_brackets or per_hour(unit) is not None
    return is_unit_of(role, unit) or (in_brackets and not _NOT_FOR_ONE.search(unit))


@functools.cache
def _pattern(names: str) -> re.Pattern[str]:
    with_gaps = names.replace(" ", r"[\W_]*")
    return re.compile(rf"(?:{with_gaps})(?![^\W_])", re.IGNORECASE)
