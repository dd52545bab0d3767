"""What a model holds beside its fault trees: an error if it bears on the tree, else a warning."""

from collections.abc import Collection, Sequence

from jaxrel.io.trees.openpsa.definitions import CONTAINERS, DEFINITIONS, Definition, Definitions
from jaxrel.io.trees.openpsa.document import ROOTS, Element
from jaxrel.io.trees.openpsa.values import Notes
from jaxrel.messages import suggestion

_EVENT_TREES = (
    "event-tree",
    "initiating-event",
    "initiating-event-group",
    "consequence",
    "consequence-group",
    "rule",
)
_HARMLESS = {
    **{f"define-{name}": "event trees" for name in _EVENT_TREES},
    "define-extern-library": "extern functions",
    "define-extern-function": "extern functions",
}
"""These can use a fault tree, but cannot change it."""
_KNOWN = {"define-substitution": "substitutions", "define-alignment": "alignments and their phases"}
_ATTRIBUTES = {"name", "type", "role", "level", "model"}
_QUANTITIES = {
    "value": ("float", "int", "bool", "constant"),
    "unit": ("define-parameter", "parameter", "system-mission-time"),
    "min": ("atleast", "cardinality"),
    "max": ("cardinality",),
}
"""The tags that take each of these attributes. To pass over one elsewhere would lose a number."""


def judge_others(
    definitions: Definitions, used: Collection[Definition], uses_time: bool, notes: Notes
) -> None:
    """For what stands among the definitions. `used` holds those that the tree depends on."""
    for element in definitions.others:
        tag = element.tag
        kind = _HARMLESS.get(tag) or _KNOWN.get(tag)
        problem = f"{kind} (<{tag}>) are not supported" if kind else f"<{tag}> is not supported"
        if tag not in _HARMLESS and (effect := _effect(element, definitions, used, uses_time)):
            hint = "" if kind else suggestion(tag, [*DEFINITIONS, *CONTAINERS, "model-data"])
            remedy = hint if hint.startswith("Did") else "Remove it to solve the tree without it."
            raise element.mistake(f"{problem}, and this one {effect}. {remedy}")
        notes.add(kind or tag, element, f"{problem}. Only the fault tree is read.")


def judge_strays(roots: Sequence[Element], definitions: Definitions, notes: Notes) -> None:
    """For text and attributes that the format does not have, wherever the reader looks."""
    waiting, skipped = list(roots), set(definitions.others)
    while waiting:
        element = waiting.pop()
        if element in skipped or element.tag in ("label", "attributes"):
            continue
        waiting += element.children[::-1]
        if element.text:
            text = " ".join("".join(element.text).split())[:40]
            problem = f'<{element.tag}> holds the text "{text}", but only a <label> holds text.'
            raise element.mistake(problem)
        if not _ATTRIBUTES.issuperset(element.attributes) and element.tag not in ROOTS:
            for name in sorted(element.attributes.keys() - _ATTRIBUTES):
                _judge_attribute(element, name, notes)


def _judge_attribute(element: Element, name: str, notes: Notes) -> None:
    if name in _QUANTITIES:
        if element.tag not in _QUANTITIES[name]:
            places = " or ".join(f"<{tag}>" for tag in _QUANTITIES[name])
            raise element.mistake(f"<{element.tag}> takes no {name}. Give it on {places}.")
    elif ":" not in name and name != "xmlns":
        problem = f"the attribute {name} of <{element.tag}> is not known, and is not read."
        notes.add(f"attribute {name}", element, problem)


def _effect(
    element: Element, definitions: Definitions, used: Collection[Definition], uses_time: bool
) -> str | None:
    for inner in element.descendants():
        if inner.tag in ("label", "define-phase", "define-alignment", "define-substitution"):
            continue
        for name in [*inner.attributes.values(), *"".join(inner.text).split()]:
            for kind in ("event", "parameter", "CCF-group"):
                if (found := definitions.find(name, kind)) in used:
                    return f"names the {found}"
    if element.tag == "define-alignment" and uses_time:
        return "would divide the mission time"
    return None
