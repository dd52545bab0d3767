"""The pieces of a block diagram, as SVG. Each has a size, and a wire that enters and leaves it."""

from collections.abc import Sequence
from typing import NamedTuple

from markupsafe import Markup
from rich.cells import cell_len, chop_cells

from jaxrel.io.errors import printable

BOX_WIDTH, BOX_HEIGHT, GAP, PAD = 124, 50, 16, 10
_LETTER, _CAPTION = 6.7, 20  # the width of a letter, and the height of a frame's title
_BOX_LETTERS = 17


class Shape(NamedTuple):
    svg: Markup
    width: float
    height: float
    axis: float
    """How far below the top its wire runs."""

    def at(self, x: float, y: float) -> Markup:
        return Markup('<g transform="translate({:g} {:g})">{}</g>').format(x, y, self.svg)


def box(name: str, note: str, hint: str, share: float = 0.0, style: str = "unit") -> Shape:
    """A unit. Its `hint` shows under the pointer, and a bar shows its share of the downtime."""
    lines, middle = _lines(name), BOX_WIDTH / 2
    top = (BOX_HEIGHT - 13 * len(lines) - 11 * bool(note)) / 2 + 9
    parts = [
        Markup("<title>{}</title>").format(printable(hint)),
        _rectangle(style, 0, 0, BOX_WIDTH, BOX_HEIGHT),
        *(
            text_at("name", middle, top + 13 * at, line, BOX_WIDTH - 8)
            for at, line in enumerate(lines)
        ),
        text_at("note", middle, top + 13 * len(lines) - 1, cut(note, 22), BOX_WIDTH - 6),
    ]
    if share >= 0.005:
        parts.append(_rectangle("share", 1, BOX_HEIGHT - 5, share * (BOX_WIDTH - 2), 4))
    return Shape(_joined(parts), BOX_WIDTH, BOX_HEIGHT, BOX_HEIGHT / 2)


def in_series(shapes: Sequence[Shape]) -> Shape:
    axis, x, parts = max(shape.axis for shape in shapes), 0.0, []
    for shape in shapes:
        parts += [wire(x - GAP, axis, x, axis)] * bool(x) + [shape.at(x, axis - shape.axis)]
        x += shape.width + GAP
    height = axis + max(shape.height - shape.axis for shape in shapes)
    return Shape(_joined(parts), x - GAP, height, axis)


def in_parallel(shapes: Sequence[Shape], on_duty: int | None = None) -> Shape:
    """The wires of those beyond the first `on_duty` are dashed."""
    width, y, parts, axes = max(x.width for x in shapes) + 2 * GAP, 0.0, [], []
    for at, shape in enumerate(shapes):
        left, axis = (width - shape.width) / 2, y + shape.axis
        style = "wire resting" if on_duty is not None and at >= on_duty else "wire"
        parts += [wire(0, axis, left, axis, style), wire(width - left, axis, width, axis, style)]
        parts.append(shape.at(left, y))
        axes.append(axis)
        y += shape.height + PAD
    parts += [wire(x, axes[0], x, axes[-1]) for x in (0, width)]
    return Shape(_joined(parts), width, y - PAD, (axes[0] + axes[-1]) / 2)


def in_grid(shapes: Sequence[Shape], columns: int) -> Shape:
    """Boxes that are too many to be wired."""
    step, rise = BOX_WIDTH + PAD, BOX_HEIGHT + PAD
    parts = [x.at(at % columns * step, at // columns * rise) for at, x in enumerate(shapes)]
    height = -(-len(shapes) // columns) * rise - PAD
    return Shape(_joined(parts), min(columns, len(shapes)) * step - PAD, height, BOX_HEIGHT / 2)


def in_network(
    shapes: Sequence[Shape], ends: Sequence[tuple[int, int]], nodes: Sequence[str]
) -> Shape:
    """Each node is an upright bar, from the source to the sink. A wire joins one only at a dot."""
    step = max(x.width for x in shapes) + 2 * GAP
    rows: list[list[tuple[Shape, int, int]]] = []
    for shape, (a, b) in sorted(zip(shapes, map(sorted, ends), strict=True), key=lambda x: x[1]):
        if row := next((row for row in rows if row[-1][2] <= a), None):
            row.append((shape, a, b))
        else:
            rows.append([(shape, a, b)])
    axis = _CAPTION + max(x.axis for x, _, _ in rows[0])
    heights: dict[int, list[float]] = {0: [axis], len(nodes) - 1: [axis]}
    parts, bottom = [], float(_CAPTION - PAD)
    for row in rows:
        y = bottom + PAD + max(x.axis for x, _, _ in row)
        bottom = y + max(x.height - x.axis for x, _, _ in row)
        for shape, a, b in row:
            left = a * step + (step - shape.width) / 2
            parts += [wire(a * step, y, left, y), wire(left + shape.width, y, b * step, y)]
            parts += [shape.at(left, y - shape.axis), _dot(a * step, y), _dot(b * step, y)]
            for node in (a, b):
                heights.setdefault(node, []).append(y)
    for node, own in heights.items():
        parts.append(wire(node * step, min(own), node * step, max(own), "wire bus"))
        name = cut(nodes[node], 3 if node in (0, len(nodes) - 1) else 18)
        parts.append(text_at("note", node * step, _CAPTION - 8, name, step))
    return Shape(_joined(parts), (len(nodes) - 1) * step, bottom, axis)


def framed(shape: Shape, name: str, rule: str = "", is_wired: bool = True) -> Shape:
    """The shape in a frame, under its name and its rule. The name is cut to fit, never the rule."""
    width = max(shape.width + 2 * PAD, _LETTER * len(rule) + 2 * PAD)
    room = int((width - PAD) / _LETTER)
    is_apart = bool(name and rule) and cell_len(name) + len(rule) + 2 > room
    titles = (
        [cut(name, room), rule] if is_apart else [": ".join(filter(None, [cut(name, room), rule]))]
    )
    top = _CAPTION + 13 * is_apart + 2
    left, axis, height = (width - shape.width) / 2, top + shape.axis, top + shape.height + PAD
    parts = [
        Markup("<title>{}</title>").format(printable(": ".join(filter(None, [name, rule])))),
        _rectangle("frame", 0, 0, width, height),
        *(text_at("title", width / 2, 15 + 13 * at, x, width - 6) for at, x in enumerate(titles)),
        *[wire(0, axis, left, axis), wire(width - left, axis, width, axis)] * is_wired,
        shape.at(left, top),
    ]
    return Shape(_joined(parts), width, height, axis)


def line_of(shape: Shape, starts: bool, ends: bool, description: str) -> Markup:
    """A whole picture. Its wire has a dot where the diagram starts or ends, or else an arrow."""
    y, right = shape.axis + 2, shape.width + 2 * GAP + 8
    parts = [wire(4, y, GAP + 4, y), shape.at(GAP + 4, 2), wire(right - GAP - 4, y, right - 4, y)]
    for x, is_end in ((4, starts), (right - 4, ends)):
        arrow = Markup('<path class="dot" d="M{:g} {:g}l8 4-8 4z"/>').format(x - 4, y - 4)
        parts.append(_dot(x, y) if is_end else arrow)
    return Markup(
        '<svg class="diagram" role="img" aria-label="{}" viewBox="0 0 {:g} {:g}" '
        'style="--width: {:g}">{}</svg>'
    ).format(printable(description), right, shape.height + 4, right, _joined(parts))


def wire(x: float, y: float, to_x: float, to_y: float, style: str = "wire") -> Markup:
    return Markup('<path class="{}" d="M{:g} {:g}L{:g} {:g}"/>').format(style, x, y, to_x, to_y)


def cut(text: str, room: int) -> str:
    """The text without its middle if it is long, since a tag is often at its end."""
    text = printable(text)
    if cell_len(text) <= room:
        return text
    head, tail = chop_cells(text, room // 2)[0], chop_cells(text[::-1], max((room - 1) // 2, 2))[0]
    return f"{head}…{tail[::-1]}"


def _lines(name: str) -> list[str]:
    """One line or two, broken at a space if that fits."""
    text = cut(name, 2 * _BOX_LETTERS - 1)
    if cell_len(text) <= _BOX_LETTERS:
        return [text]
    splits = [[text[:at], text[at + 1 :]] for at, letter in enumerate(text) if letter == " "]
    fitting = [x for x in splits if max(map(cell_len, x)) <= _BOX_LETTERS]
    head = chop_cells(text, _BOX_LETTERS)[0]
    return fitting[-1] if fitting else [head, text[len(head) :]]


def text_at(style: str, x: float, y: float, text: str, room: float) -> Markup:
    # No font is at hand to measure with, so text of wide letters is squeezed to be safe.
    size = sum(11 if c in "MWmw@%…" else 8.2 if c.isupper() else 6.2 * cell_len(c) for c in text)
    is_wide = size * (0.85 if style == "note" else 1) > room
    fit = (
        Markup(' textLength="{:g}" lengthAdjust="spacingAndGlyphs"').format(room) if is_wide else ""
    )
    return Markup('<text class="{}" x="{:g}" y="{:g}"{}>{}</text>').format(style, x, y, fit, text)


def _rectangle(style: str, x: float, y: float, width: float, height: float) -> Markup:
    form = Markup('<rect class="{}" x="{:g}" y="{:g}" width="{:g}" height="{:g}" rx="3"/>')
    return form.format(style, x, y, width, height)


def _dot(x: float, y: float) -> Markup:
    return Markup('<circle class="dot" cx="{:g}" cy="{:g}" r="3.5"/>').format(x, y)


def _joined(parts: Sequence[Markup]) -> Markup:
    return Markup().join(parts)
