"""What a model defines, and which definition a name refers to."""

import dataclasses
from collections.abc import Collection, Iterator, Sequence

from jaxrel.io.errors import SpecError
from jaxrel.io.trees.openpsa.document import Element
from jaxrel.messages import shown, suggestion

EVENTS = ("gate", "basic-event", "house-event")
CONTAINERS = ("define-fault-tree", "define-component")
GROUP = "CCF-group"
DEFINITIONS = {f"define-{kind}": kind for kind in (*EVENTS, "parameter", GROUP)}
_MOST_LISTED = 20


@dataclasses.dataclass(eq=False, slots=True)
class Definition:
    """A gate, an event, a parameter or a common-cause group."""

    kind: str
    name: str
    """Its name in the tree: as written if it is public, and its whole path if it is private."""
    scope: str
    """The path of what holds it, with a dot at the end; or nothing."""
    element: Element
    group: "Definition | None" = None

    def __str__(self) -> str:
        return f"{_in_words(self.kind)} {shown(self.name)}"


class Definitions:
    """Those of a whole model. Events share one space of names, and each other kind has its own."""

    def __init__(self, roots: Sequence[Element]) -> None:
        self.all: list[Definition] = []
        self.members: dict[Definition, list[Definition]] = {}
        self.others: list[Element] = []
        """What stands among the definitions, and is none that is read."""
        self._names: dict[tuple[str, str], Definition] = {}
        self._paths: dict[tuple[str, str], Definition] = {}
        groups = []
        for element, scope, is_private in _placed(roots):
            if element.tag not in DEFINITIONS:
                self.others.append(element)
                continue
            defined = self._define(DEFINITIONS[element.tag], element, scope, is_private)
            if defined.kind == GROUP:
                groups.append((defined, is_private))
        for group, is_private in groups:
            lists = [x for x in group.element.children if x.tag == "members"]
            if not lists:
                raise group.element.mistake(f"the {group} needs <members>.")
            members = [member for x in lists for member in x.arguments()]
            self.members[group] = [self._member(x, group, is_private) for x in members]

    def find(self, name: str, kind: str = "event", scope: str = "") -> Definition | None:
        """The nearest of that kind: in the same container, or public, or in an outer container."""
        space = _space(kind)
        for found in self._candidates(space, name, scope):
            if found and kind in (space, found.kind):
                return found
        return None

    def referred_to(self, reference: Element, scope: str) -> Definition:
        name, kind = reference["name"], reference.tag
        if kind == "event" and "type" in reference.attributes:
            kind = reference["type"]
            if kind not in EVENTS:
                raise reference.mistake(f"type is {shown(kind)}. {suggestion(kind, EVENTS)}")
        if reference.children:
            reference.arguments(0)
        if found := self.find(name, kind, scope):
            return found
        if other := self.find(name, _space(kind), scope):
            problem = f"{shown(name)} is used as a {_in_words(kind)}, but"
            where = other.element.place_from(reference)
            raise reference.mistake(f"{problem} {where} defines a {_in_words(other.kind)}.")
        problem = f"the {_in_words(kind)} {shown(name)} is not defined."
        hint = self.hint(name, _space(kind))
        raise reference.mistake(f"{problem} {hint}If another file defines it, give that file too.")

    def hint(self, name: str, space: str = "event") -> str:
        """A sentence that offers a near name, with a space after it; or nothing."""
        names = [known for kind, known in self._names if kind == space]
        private = [known for known in names if known.endswith(f".{name}")]
        if private:
            return f"It is private, so give its path: {listed(private)}. "
        hint = suggestion(name, names)
        return f"{hint} " if hint.startswith("Did") else ""

    def _candidates(self, space: str, name: str, scope: str) -> Iterator[Definition | None]:
        if scope:
            yield self._paths.get((space, scope + name))
        yield self._names.get((space, name))
        while scope:
            scope = scope[: scope.rfind(".", 0, -1) + 1]
            yield self._paths.get((space, scope + name))
        yield self._paths.get((space, name))

    def _define(self, kind: str, element: Element, scope: str, is_private: bool) -> Definition:
        path, space = scope + element["name"], _space(kind)
        new = Definition(kind, path if is_private else element["name"], scope, element)
        for table, key in ((self._names, new.name), (self._paths, path)):
            if (old := table.setdefault((space, key), new)) is not new:
                where = old.element.place_from(element)
                problem = f"{shown(new.name)} is defined twice: here and at {where}."
                raise element.mistake(f"{problem} Remove one, or rename it.")
        self.all.append(new)
        return new

    def _member(self, element: Element, group: Definition, is_private: bool) -> Definition:
        """A group defines its members. One may be declared elsewhere too, to give it a label."""
        if element.tag not in ("basic-event", "event"):
            raise element.mistake(f"a member must be a <basic-event>, and not <{element.tag}>.")
        name = element["name"]
        member = self._names.get(("event", group.scope + name if is_private else name))
        if member is None or member.kind != "basic-event":
            member = self._define("basic-event", element, group.scope, is_private)
        elif member.group:
            raise element.mistake(f"the {member} is already in the {member.group}.")
        elif member.element.content():
            where = member.element.place_from(element)
            problem = f"the {member} has a chance at {where}, and another from the {group}."
            raise element.mistake(f"{problem} Keep only the group's.")
        member.group = group
        return member


def listed(names: Collection[str]) -> str:
    some = [shown(name) for name, _ in zip(names, range(_MOST_LISTED), strict=False)]
    rest = len(names) - len(some)
    return ", ".join(some) + (f" and {rest:,} more" if rest else "")


def cycle_error(closing: Element, path: Collection[Definition], again: Definition) -> SpecError:
    """For a reference to one of the definitions that are being read."""
    names = [shown(definition.name) for definition in (*path, again)]
    names = names[names.index(names[-1]) :]
    if len(names) > _MOST_LISTED:
        names[8:-8] = [f"({len(names) - 16:,} more)"]
    return closing.mistake(f"the {again} depends on itself, in a cycle: {' -> '.join(names)}.")


def _placed(roots: Sequence[Element]) -> Iterator[tuple[Element, str, bool]]:
    """Each thing that a container holds, with the container's path and whether it is private."""
    waiting = [(x, "", False) for root in roots for x in root.content()][::-1]
    while waiting:
        element, scope, is_private = waiting.pop()
        is_container = element.tag in CONTAINERS
        if "role" in element.attributes and (is_container or element.tag in DEFINITIONS):
            if (role := element["role"]) not in ("private", "public"):
                raise element.mistake(f'role is {shown(role)}, but must be "private" or "public".')
            is_private = role == "private"
        if is_container or element.tag == "model-data":
            inner = f"{scope}{element['name']}." if is_container else scope
            waiting += [(child, inner, is_private) for child in element.content()[::-1]]
        else:
            yield element, scope, is_private


def _space(kind: str) -> str:
    return "event" if kind in EVENTS else kind


def _in_words(kind: str) -> str:
    return "common-cause group" if kind == GROUP else kind.replace("-", " ")
