"""Excel's number formats, which decide what a stored number means: 2.5 may show as "2.5 years".

A cell becomes what its user would have typed, with all its digits. Rounding is only for the eye.
"""

import datetime
import operator
import re
from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

from jaxrel.io.sheets.cells import Cell, Formatted, plain, tidy
from jaxrel.io.sheets.numbers import CURRENCY, written_number

_Show = Callable[[float], Cell]

BUILT_IN = {
    **dict.fromkeys((5, 6, 7, 8, 42, 44), '"$"0'),
    **dict.fromkeys((9, 10, 67, 68), "0%"),
    **dict.fromkeys((*range(14, 23), *range(27, 37), 45, 47, *range(50, 59)), "yyyy"),
    **dict.fromkeys((*range(71, 79), 80, 81), "yyyy"),
    **dict.fromkeys((46, 79), "[h]"),
}
"""The formats that a workbook may use by number alone, cut down to what bears on the meaning."""

_TOKEN = re.compile(
    r'"[^"]*"?|[\\_*].|\[[^]]*\]|general|standard|g/\w+|(?<=[0#?.])e[-+]|(?<=[0#?])/[1-9]\d*|.',
    re.IGNORECASE | re.DOTALL,
)
_DIGITS = re.compile(r"[0#?@]|general|standard|g/\w+|/\d+", re.IGNORECASE)
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=) *([-+]?[\d.]+(?:[eE][-+]?\d+)?)\]")
_COMPARISONS = {
    **{"<": operator.lt, "<=": operator.le, "=": operator.eq},
    **{">": operator.gt, ">=": operator.ge, "<>": operator.ne},
}
_SIGNS = re.compile("[-+−–—()▲▼△]")
_CLEAR_CURRENCY = re.compile(r"[€£$]|US\$|[A-Z]{3}")
_LOCAL_CURRENCY = re.compile(
    rf"{CURRENCY}|[₠-₿฿円]|S?Fr\.?|Ft|R[pM]?|Rs\.?|TL|lei|kn|Kr\.?|р\.|руб\.?|грн\.?|лв\.?"
)
_MULTIPLES = {1: ("k", "K"), 2: ("M", "m", "mn", "Mio", "Mio."), 3: ("B", "bn", "G")}


class NumberFormat(NamedTuple):
    """What a format makes of a stored number, and of a text."""

    number: _Show
    around_text: tuple[str, str] = ("", "")

    def text(self, stored: str) -> str:
        return tidy(stored.join(self.around_text)) if stored.strip() else ""


@lru_cache(maxsize=1024)
def number_format(code: str, from_1904: bool = False) -> NumberFormat:
    """The format that `code` spells. Some workbooks count their days `from_1904`."""
    sections: list[list[str]] = [[]]
    for token in _TOKEN.findall(code):
        if token == ";":
            sections.append([])
        else:
            sections[-1].append(token)
    around = ("", "")
    if "@" in (last := sections[-1]):
        around = (_printed(last[: last.index("@")]), _printed(last[last.index("@") + 1 :]))
        sections = sections[:-1] or sections
    sections = sections[:3]
    shows = [_section(tokens, from_1904) for tokens in sections]
    # A number that is hidden, or a zero that shows as a dash, is still that number.
    usual = next(filter(None, shows), float)
    tests = [_test(tokens, at, len(sections)) for at, tokens in enumerate(sections)]
    choices = [(test, show or usual) for test, show in zip(tests, shows, strict=True)]
    if tests == [None] or all(show is float for _, show in choices):
        return NumberFormat(usual, around)

    def chosen(value: float) -> Cell:
        for test, show in choices:
            if test is None or test(value):
                return show(value)
        return value

    return NumberFormat(chosen, around)


def date_text(moment: object) -> str:
    """A date or a time of day as a cell, in ISO form, which never passes for a number."""
    return f"{str(moment).replace('T', ' ').removesuffix(' 00:00:00')} (a date or time)"


def _duration(days: float) -> Cell:
    return Formatted.of(_times(days, 24), "h", " h")


def _test(tokens: list[str], at: int, sections: int) -> Callable[[float], bool] | None:
    """Which numbers a section is for. None stands for all that are left."""
    if own := next(filter(None, map(_CONDITION.fullmatch, tokens)), None):
        sign, bound = own[1], float(own[2])
    elif at == sections - 1:
        return None
    else:
        sign, bound = "<" if at else ">" if sections == 3 else ">=", 0.0
    return lambda value: _COMPARISONS[sign](value, bound)


def _printed(tokens: list[str]) -> str:
    """The text that tokens print, without colours and conditions."""

    def of(token: str) -> str:
        if token.startswith("[$"):
            return f" {token[2:-1].partition('-')[0]} "
        if len(token) == 1:
            return token
        return {'"': token.strip('"'), "\\": token[1], "[": "", "_": "", "*": ""}.get(
            token[0], token
        )

    return "".join(map(of, tokens))


def _section(tokens: list[str], from_1904: bool) -> _Show | None:
    """How one section shows its numbers, or None if it shows neither digits nor words."""
    if any(re.fullmatch(r"\[(h+|m+|s+)\]", token, re.IGNORECASE) for token in tokens):
        return _duration
    places = [at for at, token in enumerate(tokens) if _DIGITS.fullmatch(token)]
    bare = re.sub(r"s[.,]0+", "s", "".join(x for x in tokens if len(x) == 1).lower())
    if re.search("[dmyhs]", bare) and (not places or bare.count("0") < tokens.count("0")):
        return partial(_date, from_1904=from_1904)
    if not places:
        words = tidy(_printed(tokens))
        return (lambda _: words) if re.search(r"\w", _LOCAL_CURRENCY.sub("", words)) else None
    start, end = places[0], places[-1] + 1
    start -= tokens[start - 1 : start] == ["."]
    while tokens[end : end + 1] in ([","], ["."]):
        end += 1
    digits, before, after = tokens[start:end], _printed(tokens[:start]), _printed(tokens[end:])
    thousands = sum(map(len, re.findall(r",+(?=\.|$)", "".join(digits))))
    if re.search(r"[^0#?,.'’\s]", _printed([x for x in digits if x[0] in '"\\-:'])):
        return partial(_in_picture, tokens)
    if not thousands and "%" not in before + after and re.fullmatch("00+", "".join(digits)):
        return partial(_padded, len(digits), _with_unit(before, after, 1, tokens), before, after)
    factor = 100.0 ** tokens.count("%")
    if after.strip() in _MULTIPLES.get(thousands, ()):  # 2.5k is the stored 2500 again.
        thousands, after = 0, ""
    return _with_unit(before, after, factor / 1000**thousands, tokens)


def _with_unit(before: str, after: str, factor: float, tokens: list[str]) -> _Show:
    """Numbers that are shown `factor` times as large, between two texts."""
    # The stored number has its own sign, and ",-" only says that there are no cents.
    lead = plain(tidy(_SIGNS.sub("", before)))
    tail = re.sub(r"[.,]?[-–—]+\s*$", "", after.replace(")", "", before.count("(")))
    tail = " " * tail[:1].isspace() + plain(tidy(tail))
    if lead == "%":
        lead, tail = "", f"%{tail}"
    unit = f"{lead} {tail.strip()}".strip()
    if not unit:
        return float if factor == 1 else partial(_times, factor=factor)
    symbols = [_printed([token]).strip() for token in tokens if token.startswith("[$")]
    if unit in map(plain, symbols) or _LOCAL_CURRENCY.fullmatch(unit):
        is_clear = _CLEAR_CURRENCY.fullmatch(unit) and re.fullmatch(CURRENCY, unit)
        suffix = f" {unit}" if is_clear else ""
    elif (typed := written_number(f"{lead}7{tail}")) and typed.values.get(".") == 7:
        suffix = f" {unit}" if lead else tail
    else:
        return lambda value: tidy(f"{before}{_times(value, factor):.15g}{after}")
    return lambda value: Formatted.of(_times(value, factor), unit, suffix)


def _times(value: float, factor: float) -> float:
    """The product, without the noise that would make 0.07 into 7.000000000000001%."""
    return value if factor == 1 else float(f"{value * factor:.15g}")


def _padded(width: int, otherwise: _Show, before: str, after: str, value: float) -> Cell:
    """A code such as 00123 or P-0012, whose zeros belong to it."""
    if value.is_integer() and 0 <= value < 10 ** (width - 1):
        return tidy(f"{before}{value:0{width}.0f}{after}")
    return otherwise(value)


def _in_picture(tokens: list[str], value: float) -> Cell:
    """A code with text among its digits, such as 2530-01-234."""
    if not value.is_integer() or value < 0 or "." in tokens:
        return f"{value:.15g} (shown as {tidy(_printed(tokens))})"
    left, pieces = f"{value:.0f}", list(tokens)
    places = [at for at, token in enumerate(tokens) if token in ("0", "#", "?")]
    for at in reversed(places):
        taken, left = (left, "") if at == places[0] else (left[-1:], left[:-1])
        pieces[at] = f'"{taken or "0" * (tokens[at] == "0")}"'
    return tidy(_printed(pieces))


def _date(days: float, from_1904: bool) -> Cell:
    if not 0 <= days < 2_900_000:
        return date_text(f"{days:.15g}")
    # Excel counts a 29 February 1900, which there was not.
    start = (1904, 1, 1) if from_1904 else (1899, 12, 30 + (days < 60))
    moment = datetime.datetime(*start) + datetime.timedelta(seconds=round(days * 86_400))
    return date_text(moment.time() if days < 1 else moment)
