"""The drawing of a fault tree."""

import random
from xml.etree import ElementTree

import pytest

from jaxrel.report.trees import sheets
from jaxrel.report.trees.drawing import EventNote, TreeDrawing
from jaxrel.report.trees.symbols import SYMBOLS
from jaxrel.systems.trees.gates import DYNAMIC, STATIC, Gate


def drawn(gates, labels=None):
    """The drawing from the first gate down, and its sheets as XML."""
    names = (name for gate in gates.values() for name in gate.inputs)
    events = {name: EventNote("0.1") for name in names if name not in gates}
    drawing = TreeDrawing(next(iter(gates)), gates, events, labels or {})
    return drawing, [ElementTree.fromstring(svg) for _, (svg,) in drawing.titled_sheets()]


def random_gates(seed, count=120):
    draw, gates = random.Random(seed), {}
    for at in range(count):
        below = [f"G{x}" for x in (2 * at + 1, 2 * at + 2) if x < count]
        shared = [f"G{draw.randrange(at + 1, count)}"] if at + 1 < count else []
        events = [f"E{x}" for x in draw.sample(range(99), draw.choice([1, 1, 2, 3, 9, 50]))]
        inputs = list(dict.fromkeys(below + shared + events))
        draw.shuffle(inputs)
        gates[f"G{at}"] = Gate(draw.choice(["and", "or", "pand"]), inputs)
    return gates


def inputs_shown(node):
    if not node.inputs:
        return []
    own = node.name, tuple(x.name for x in node.inputs)
    return [own, *(pair for x in node.inputs for pair in inputs_shown(x))]


@pytest.mark.parametrize("seed", range(3))
def test_each_gate_is_drawn_once_and_each_transfer_leads_to_it(seed):
    gates = random_gates(seed)
    drawing, pictures = drawn(gates)
    shown = [pair for sheet in drawing.sheets for pair in inputs_shown(sheet.root)]
    assert sorted(shown) == sorted((name, gate.inputs) for name, gate in gates.items())
    homes = {
        f"#{x.get('id')}": (x.findtext("title"), f"sheet {number}")
        for number, picture in enumerate(pictures, 1)
        for x in picture.findall("g[@id]")
    }
    links = [x for picture in pictures for x in picture.iter("a")]
    assert len(homes) == len(gates)
    assert len(links) > 20
    for link in links:
        assert homes[link.get("href")] == (link.findtext("title"), link[-1].text)


@pytest.mark.parametrize("seed", range(3))
def test_boxes_keep_apart_and_within_a_page(seed):
    for picture in drawn(random_gates(seed))[1]:
        width, height = map(float, picture.get("viewBox").split()[2:])
        keys = "x", "y", "width", "height"
        boxes = [[float(x.get(key)) for key in keys] for x in picture.iter("rect")]
        assert width <= 1100
        for at, (x, y, w, h) in enumerate(boxes):
            assert 0 <= x <= width - w
            assert 0 <= y <= height - h - 30
            assert all(abs(x - a) >= w or abs(y - b) >= h + 30 for a, b, _, _ in boxes[:at])


def test_inputs_whose_order_matters_keep_it():
    gates = {"T": Gate("pand", ["a", "G", "b"]), "G": Gate("or", ["c", "d"])}
    (picture,) = drawn(gates)[1]
    lefts = {x.findtext("title"): float(x.find("rect").get("x")) for x in picture.iter("g")}
    assert lefts["a"] < lefts["G"] < lefts["b"]
    assert [x.text for x in picture.findall("text[@class='order']")] == ["1", "2", "3"]


def test_every_kind_of_gate_has_its_own_symbol():
    assert len({SYMBOLS[kind][::3] for kind in STATIC + DYNAMIC}) == len(STATIC + DYNAMIC)


def test_a_constraint_that_hangs_below_nothing_is_drawn():
    drawing, _ = drawn({"T": Gate("and", ["a", "b"]), "F": Gate("fdep", ["c", "a"])})
    assert [sheet.root.name for sheet in drawing.sheets] == ["T", "F"]


def test_a_deep_tree_is_drawn_from_the_top_up_to_the_limit(monkeypatch):
    monkeypatch.setattr(sheets, "MOST_SYMBOLS", 3000)
    drawing, pictures = drawn({f"G{x}": Gate("or", [f"G{x + 1}", f"E{x}"]) for x in range(2000)})
    assert list(drawing.homes) == [f"G{x}" for x in range(len(drawing.homes))]
    assert 1000 < len(drawing.homes) < 1500
    assert "not drawn" in "".join(pictures[-1].itertext())


def test_names_and_labels_stay_text():
    name, label = '<script>"&', "</title><b>\u202e"
    (picture,) = drawn({name: Gate("or", ["a"])}, {"a": label})[1]
    assert [x.text for x in picture.iter("title")] == [name, r"a: </title><b>\u202e"]
    assert {x.tag for x in picture.iter()} == {"svg", "g", "title", "rect", "text", "path"}
