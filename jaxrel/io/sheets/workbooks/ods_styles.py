"""The number formats of an ODS file, spelt as Excel's, so that one reader serves for both."""

import math
from collections.abc import Iterable
from xml.etree.ElementTree import Element

_DATE_STYLES = ("number:date-style", "number:time-style")


def format_codes(documents: Iterable[Element]) -> dict[str, str]:
    """The format of each cell style that has one. A later document's styles win."""
    data: dict[str, Element] = {}
    styles: dict[str, Element] = {}
    for document in documents:
        for style in (x for group in document if group.tag.endswith("styles") for x in group):
            if style.tag.startswith("number:"):
                data[style.get("style:name", "")] = style
            elif style.get("style:family", "table-cell") == "table-cell":
                styles[style.get("style:name", "")] = style
    names = {name: _data_style(name, styles) for name in styles}
    return {name: _code(data[found], data) for name, found in names.items() if found in data}


def _data_style(name: str, styles: dict[str, Element]) -> str:
    """The name of a style's own format, or of the one that it inherits."""
    seen = set()
    while name in styles and name not in seen:
        if own := styles[name].get("style:data-style-name"):
            return own
        seen.add(name)
        name = styles[name].get("style:parent-style-name", "")
    return ""


def _code(style: Element, data: dict[str, Element]) -> str:
    sections = []
    for choice in (x for x in style if x.tag == "style:map"):
        condition = choice.get("style:condition", "").removeprefix("value()").strip()
        if (other := data.get(choice.get("style:apply-style-name", ""))) is not None:
            sections.append(f"[{condition.replace('!=', '<>')}]{_section(other)}")
    return ";".join([*sections, _section(style)])


def _section(style: Element) -> str:
    if style.tag in _DATE_STYLES:
        return "[h]" if style.get("number:truncate-on-overflow") == "false" else "yyyy"
    return "".join(_piece(part, style.tag == "number:percentage-style") for part in style)


def literal(text: str, is_percentage: bool = False) -> str:
    """`text` in a format. Only in a percentage does the percent sign multiply."""
    return "".join(x if x == "%" and is_percentage else f"\\{x}" for x in text)


def _piece(part: Element, is_percentage: bool) -> str:
    match part.tag.removeprefix("number:"):
        case "text":
            return literal(part.text or "", is_percentage)
        case "currency-symbol":
            return f"[${part.text or ''}]"
        case "text-content":
            return "@"
        case "scientific-number" | "fraction":
            return "0"
        case "number":
            return _digits(part)
    return ""


def _digits(number: Element) -> str:
    inside = [x for x in number if x.tag == "number:embedded-text"]
    texts = {int(x.attrib["number:position"]): literal(x.text or "") for x in inside}
    least = int(number.get("number:min-integer-digits", 1))
    places = range(min(max(least, 1, *(at + 1 for at in texts)), 99))
    whole = "".join(("0" if at < least else "#") + texts.get(at, "") for at in reversed(places))
    has_decimals = int(number.get("number:decimal-places", 0)) > 0
    thousands = round(math.log(float(number.get("number:display-factor", 1)), 1000))
    return whole + ".0" * has_decimals + "," * thousands
