"""Ages from dates of installation."""

import re
from contextlib import suppress
from datetime import date, datetime

from jaxrel.io.parts_list.cells.values import ColumnReader, Values
from jaxrel.io.parts_list.rows.sorting import is_blank
from jaxrel.io.parts_list.units import CALENDAR
from jaxrel.io.sheets.cells import plain

_ROLE = "installed_on"
_CLEAR = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%Y年%m月%d日"),
    *("%d %b %Y", "%d-%b-%Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y"),
)
_TIME_OF_DAY = re.compile(r"([ T]\d{1,2}:\d\d\S*( [AP]M)?)?( \(a date or time\))?$")
_EITHER_ORDER = re.compile(r"(\d\d?)[/-](\d\d?)[/-](\d{4})")


def ages_from_dates(reader: ColumnReader, as_of: date) -> Values:
    """Each part's age in the system's running hours."""
    if _ROLE not in reader.columns:
        return [None] * len(reader.parts)
    at = reader.columns[_ROLE].position
    texts = [_TIME_OF_DAY.sub("", plain(part.row.text(at)), 1) for part in reader.parts]
    pairs = [(int(x[1]), int(x[2])) for x in map(_EITHER_ORDER.fullmatch, texts) if x]
    day_first = {first > 12 for first, second in pairs if max(first, second) > 12}
    days = {text: _days(text, day_first, as_of) for text in set(texts)}
    hours_a_day = 24 * (reader.usage.hours_for(CALENDAR) or 1)
    ages: Values = []
    for part, text in zip(reader.parts, texts, strict=True):
        found = days[text]
        if len(found) == 1 and found[0] <= as_of:
            ages.append((as_of - found[0]).days * hours_a_day)
            continue
        ages.append(None)
        if len(found) > 1:
            problem = f", which could be {found[0]} or {found[1]}. Write it in that form."
        elif found:
            problem = f", which is after {as_of}. Correct it, or give a later --as-of."
        else:
            problem = ". Give a date such as 2021-03-31, or leave it empty."
        if not is_blank(text, in_words=True):
            reader.findings.problems.append(reader.error(part, _ROLE, problem))
    reader.meanings[_ROLE] = f"date of installation, which gives the age on {as_of}"
    reader.clocks_seen.add(CALENDAR)
    return ages


def _days(text: str, day_first: set[bool], as_of: date) -> list[date]:
    """The days that a text could mean. A year or a month alone stands for its middle."""
    for form, middle in (("%Y", {"month": 7}), ("%Y-%m", {"day": 15})):
        with suppress(ValueError):
            start = datetime.strptime(text, form).date()
            return [max(start, min(start.replace(**middle), as_of))] * (start.year > 1800)
    orders = day_first if len(day_first) == 1 else (True, False)
    slashed = ("%d/%m/%Y" if first else "%m/%d/%Y" for first in orders)
    found = set()
    for form, written in (
        *((x, text) for x in _CLEAR),
        *((x, text.replace("-", "/")) for x in slashed),
    ):
        with suppress(ValueError):
            found.add(datetime.strptime(written, form).date())
    return sorted(found)
