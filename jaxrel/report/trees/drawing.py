"""A fault tree as inline SVG, sheet by sheet."""

import textwrap
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from markupsafe import Markup, escape
from rich.cells import chop_cells

from jaxrel.io.errors import printable
from jaxrel.report.plants.shapes import cut, text_at
from jaxrel.report.trees.sheets import ORDERED, DrawnNode, Sheets, TreeSheet, columns_of, width_of
from jaxrel.report.trees.symbols import HEIGHT, SYMBOLS, word_for
from jaxrel.systems.trees.gates import Gate

_PITCH, _BOX = 134, 116  # the width of a column, and of its boxes
_LINE, _STEM, _DROP = 12, 6, 12
_NAME_LETTERS, _LABEL_LETTERS, _LABEL_LINES = 17, 21, 3


class EventNote(NamedTuple):
    """What the drawing says of an event."""

    value: str
    hint: str = ""
    """Shown under the pointer."""
    share: float = 0.0
    is_house: bool = False
    is_grouped: bool = False


class TreeDrawing:
    """Its SVG is joined as plain text for speed, so each piece of the user's is escaped here."""

    def __init__(
        self,
        top: str,
        gates: Mapping[str, Gate],
        events: Mapping[str, EventNote],
        labels: Mapping[str, str],
    ) -> None:
        self.gates, self.events, self.labels = gates, events, labels
        self.sheets, self.homes = Sheets.of(top, gates)
        self.uses = Counter(name for gate in gates.values() for name in gate.inputs)
        self._numbers = {name: number for number, name in enumerate(self.homes)}
        self._lines = {name: self._lines_of(name) for name in (*gates, *events)}

    def titled_sheets(self) -> list[tuple[str, list[Markup]]]:
        titles = [f"Sheet {n:,}: {cut(x.root.name, 80)}" for n, x in enumerate(self.sheets, 1)]
        return [
            (title * (len(titles) > 1), [self._sheet(sheet, title)])
            for title, sheet in zip(titles, self.sheets, strict=True)
        ]

    def key(self) -> list[Markup]:
        """The symbols that this tree uses."""
        used = {gate.kind for gate in self.gates.values()}
        used |= {"house" if note.is_house else "event" for note in self.events.values()}
        if len(self.sheets) > 1 or any(self.uses[name] > 1 for name in self.gates):
            used.add("transfer")
        parts = []
        for at, kind in enumerate(x for x in SYMBOLS if x in used):
            x, y, symbol = 22 + at % 7 * 150, 4 + at // 7 * 42, SYMBOLS[kind]
            parts += [_symbol(kind, x, y), _beside("word", x + 24, y + 12, symbol.word)]
            parts.append(_beside("value", x + 24, y + 25, symbol.meaning))
        return [_picture(parts, min(len(used), 7) * 150, -(-len(used) // 7) * 42, "Key")]

    def _sheet(self, sheet: TreeSheet, title: str) -> Markup:
        parts: list[str] = []
        box = _LINE * max(len(self._lines[name]) for name in _names_under(sheet.root)) + 10
        bottom = self._draw(sheet.root, 8, 2, box, sheet.stack, parts)
        width = width_of(sheet.root, self.gates, sheet.stack) * _PITCH + 24
        return _picture(parts, width, bottom + 4, title)

    def _draw(
        self, node: DrawnNode, left: int, y: int, box: int, stack: int, parts: list[str]
    ) -> int:
        """Add a node with all that hangs from it. The result is how far down that reaches."""
        middle = left + width_of(node, self.gates, stack) * _PITCH // 2
        parts.append(self._cell(node, middle, y, box))
        foot = bottom = y + box + _STEM + HEIGHT
        if not node.inputs:
            return foot
        bus, ends, wires = foot + _DROP, [middle], [f"M{middle} {foot - 5}v{_DROP + 5}"]
        is_ordered = self.gates[node.name].kind in ORDERED
        for column in columns_of(node, self.gates, stack):
            width, top = width_of(column[0][1], self.gates, stack) * _PITCH, bus + _DROP + 2
            x = left + width // 2
            # A stack's wire runs down its side, with a branch to each box.
            ends.append(x if len(column) == 1 else x - _BOX // 2 - 7)
            wires.append(f"M{ends[-1]} {bus}")
            for place, child in column:
                wires.append(f"V{top}" if len(column) == 1 else f"V{top + box // 2}m7 0h-7")
                parts += [_beside("order", x + 4, top - 3, str(place))] * is_ordered
                end = self._draw(child, left, top, box, stack, parts)
                bottom, top = max(bottom, end), end + _DROP + 2
            left += width
        parts.insert(0, f'<path class="wire" d="M{min(ends)} {bus}H{max(ends)}{"".join(wires)}"/>')
        return bottom

    def _cell(self, node: DrawnNode, x: int, y: int, box: int) -> str:
        """A box with the name and the label, and the symbol under it."""
        name, lines, top = node.name, self._lines[node.name], y + box + _STEM
        note = self.events.get(name)
        hint = [name, self.labels.get(name, ""), note.hint if note else ""]
        first = y + (box - _LINE * len(lines)) // 2 + 10
        style = "unit apart" if self.uses[name] > 1 else "unit"
        parts = [
            f"<title>{escape(printable(': '.join(filter(None, hint))))}</title>",
            f'<rect class="{style}" x="{x - _BOX // 2}" y="{y}" width="{_BOX}" height="{box}"/>',
            *(text_at(s, x, first + _LINE * at, t, _BOX - 6) for at, (s, t) in enumerate(lines)),
            f'<path class="wire" d="M{x} {y + box}v{_STEM}"/>',
        ]
        if note:
            parts += _event(note, x, top)
        elif node.inputs:
            gate = self.gates[name]
            parts += [_symbol(gate.kind, x, top), _beside("word", x + 21, top + 18, word_for(gate))]
            return f'<g id="gate-{self._numbers[name]}">{"".join(parts)}</g>'
        else:
            home = self.homes.get(name)
            where = f"sheet {home:,}" if home else "not drawn"
            parts += [_symbol("transfer", x, top), _beside("word", x + 14, top + 15, where)]
            if home:
                return f'<a href="#gate-{self._numbers[name]}">{"".join(parts)}</a>'
        return f"<g>{''.join(parts)}</g>"

    def _lines_of(self, name: str) -> list[tuple[str, str]]:
        """Each line of a box, with its style. What is cut off shows under the pointer."""
        lines = [("name", x) for x in chop_cells(cut(name, 2 * _NAME_LETTERS), _NAME_LETTERS)]
        if label := self.labels.get(name):
            rows = textwrap.wrap(printable(" ".join(label.split())), _LABEL_LETTERS)
            rows = [piece for row in rows for piece in chop_cells(row, _LABEL_LETTERS)]
            if len(rows) > _LABEL_LINES:
                rows[_LABEL_LINES - 1 :] = [rows[_LABEL_LINES - 1] + "…"]
            lines += [("note", row) for row in rows]
        return lines


def _names_under(node: DrawnNode) -> list[str]:
    return [node.name, *(name for child in node.inputs for name in _names_under(child))]


def _event(note: EventNote, x: int, top: int) -> list[str]:
    parts = [_symbol("house" if note.is_house else "event", x, top)]
    parts.append(_beside("value", x + 17, top + 18, note.value))
    if note.is_grouped:
        parts.append(text_at("note", x, top + 18, "CC", 24))
    if note.share >= 0.005:
        size = f'width="{min(note.share, 1) * (_BOX - 2):.1f}" height="3"'
        parts.append(f'<rect class="share" x="{x - _BOX // 2 + 1}" y="{top - _STEM - 4}" {size}/>')
    return parts


def _symbol(kind: str, x: int, y: int) -> str:
    symbol, place = SYMBOLS[kind], f'transform="translate({x} {y})"'
    marks = f'<path class="wire" {place} d="{symbol.marks}"/>' * bool(symbol.marks)
    return f'<path class="unit" {place} d="{symbol.outline}"/>{marks}'


def _beside(style: str, x: int, y: int, text: str) -> str:
    return f'<text class="{style}" x="{x}" y="{y}">{escape(text)}</text>'


def _picture(parts: list[str], width: int, height: int, description: str) -> Markup:
    return Markup(
        '<svg class="diagram tree" aria-label="{0}" viewBox="0 0 {1} {2}" '
        'style="--width: {1}">{3}</svg>'
    ).format(printable(description), width, height, Markup("".join(parts)))
