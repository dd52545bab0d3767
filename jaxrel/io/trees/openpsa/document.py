"""XML files as elements that know their lines, with local includes put in place."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from urllib.parse import unquote
from xml.sax import ContentHandler, SAXParseException
from xml.sax.xmlreader import AttributesImpl

from defusedxml import DefusedXmlException
from defusedxml.expatreader import DefusedExpatParser

from jaxrel.io.errors import SpecError
from jaxrel.messages import shown

ROOTS = ("opsa-mef", "open-psa")
_XFTA = {
    "mission-time": ("system-mission-time", {}),
    "true": ("constant", {"value": "true"}),
    "false": ("constant", {"value": "false"}),
}
"""Tags as XFTA spells them."""
_REMOTE = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+:|[/\\]{2}")  # one letter is a Windows drive
_POINTER = re.compile(r"xpointer\(((?:/(?:[\w-]+|\*))+)\)")


class Element:
    """A tag, and where it stands."""

    __slots__ = ("attributes", "children", "file", "line", "tag", "text")

    def __init__(self, tag: str, attributes: dict[str, str], file: Path, line: int) -> None:
        self.tag, self.attributes, self.file, self.line = tag, attributes, file, line
        self.children: list[Element] = []
        self.text: list[str] = []

    def mistake(self, problem: str) -> SpecError:
        return SpecError(f"line {self.line}", problem, str(self.file))

    def place_from(self, other: "Element") -> str:
        """Where it stands, for a message about `other`."""
        return f"line {self.line}" + ("" if other.file == self.file else f" of {self.file}")

    def __getitem__(self, attribute: str) -> str:
        if value := self.attributes.get(attribute, "").strip():
            return value
        raise self.mistake(f'<{self.tag}> needs {attribute}="...".')

    def whole(self, attribute: str) -> int:
        if not re.fullmatch(r"\+?[0-9]{1,18}", text := self[attribute]):
            raise self.mistake(f"{attribute} is {shown(text)}, but must be a whole number.")
        return int(text)

    def truth(self) -> bool:
        if (text := self["value"]).lower() not in ("true", "false", "1", "0"):
            raise self.mistake(f'value is {shown(text)}, but must be "true" or "false".')
        return text.lower() in ("true", "1")

    def content(self) -> list["Element"]:
        """Its children, less those that only describe it."""
        return [child for child in self.children if child.tag not in ("label", "attributes")]

    def arguments(self, *counts: int) -> list["Element"]:
        """Its content, which must have one of these lengths; with none given, any but 0."""
        found = self.content()
        if len(found) in counts or (found and not counts):
            return found
        allowed = " or ".join(map(str, counts)) or "1 or more"
        held = "1 element" if len(found) == 1 else f"{len(found):,} elements"
        raise self.mistake(f"<{self.tag}> holds {held}, but must hold {allowed}.")

    def argument(self) -> "Element":
        return self.arguments(1)[0]

    def label(self) -> str:
        text = "".join(part for x in self.children if x.tag == "label" for part in x.text)
        return " ".join(text.split())

    def descendants(self) -> Iterator["Element"]:
        """Itself and all within it, in the order of the file."""
        waiting = [self]
        while waiting:
            yield (element := waiting.pop())
            waiting += element.children[::-1]


def read_documents(paths: Sequence[Path]) -> list[Element]:
    """The root of each file."""
    roots, included = [], {(path.resolve(), "") for path in paths}
    for path in {path.resolve(): path for path in paths}.values():
        root = _parse(path)
        if root.tag not in ROOTS:
            raise root.mistake(f"the root is <{root.tag}>, but an Open-PSA file's is <opsa-mef>.")
        for element in root.descendants():
            while any(child.tag == "include" for child in element.children):
                element.children = [
                    part
                    for child in element.children
                    for part in (_included(child, included) if child.tag == "include" else [child])
                ]
        roots.append(root)
    return roots


class _Builder(ContentHandler):
    def __init__(self, path: Path, parser: DefusedExpatParser) -> None:
        super().__init__()
        self.path, self.parser = path, parser
        self.open = [Element("", {}, path, 0)]

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        tag, attributes = name.rpartition(":")[2], dict(attrs.items())
        if tag in _XFTA and not attributes:
            tag, attributes = _XFTA[tag]
        element = Element(tag, attributes, self.path, self.parser.getLineNumber())
        self.open[-1].children.append(element)
        self.open.append(element)

    def endElement(self, name: str) -> None:
        self.open.pop()

    def characters(self, content: str) -> None:
        if self.open[-1].text or not content.isspace():
            self.open[-1].text.append(content)

    def skippedEntity(self, name: str) -> None:
        raise DefusedXmlException(name)


def _parse(path: Path) -> Element:
    # A DOCTYPE may name an outside DTD. It is passed over: the parser opens nothing itself.
    parser = DefusedExpatParser(forbid_entities=True, forbid_external=False)
    parser.setContentHandler(builder := _Builder(path, parser))
    try:
        parser.feed(path.read_bytes())
        parser.close()
    except OSError as error:
        raise SpecError("", f"cannot read the file: {error.strerror}.", str(path)) from None
    except SAXParseException as error:
        line, column = error.getLineNumber(), (error.getColumnNumber() or 0) + 1
        problem = f"not valid XML at column {column}: {error.getMessage()}."
    except DefusedXmlException:
        line = parser.getLineNumber()
        problem = "XML entities are not read, as they are unsafe. Write out what they stand for."
    except (LookupError, ValueError) as error:
        line, problem = 1, f"cannot read its encoding: {error}. Save the file as UTF-8."
    else:
        return builder.open[0].children[0]
    raise SpecError(f"line {line}", problem, str(path))


def _included(include: Element, included: set[tuple[Path, str]]) -> list[Element]:
    """What stands in place of an XInclude, or of the format's own `<include file="...">`."""
    name = include["file"] if "file" in include.attributes else unquote(include["href"])
    local = re.sub(r"^file://(?=/)", "", name)
    if _REMOTE.match(local):
        problem = f"{shown(name)} is not a local file, and no other is included."
        raise include.mistake(f"{problem} Save a copy beside this file, and include that.")
    if include.attributes.get("parse", "xml") != "xml":
        raise include.mistake('only parse="xml" is supported in an include.')
    path, pointer = include.file.parent / local, include.attributes.get("xpointer", "")
    try:
        is_file = path.is_file()
    except OSError:
        is_file = False
    if not is_file:
        raise include.mistake(f"cannot include {shown(name)}: {path} is not a file.")
    # This also stops files that include each other, or that double at each step.
    if (key := (path.resolve(), pointer)) in included:
        raise include.mistake(f"{shown(name)} is already part of the model. Give each file once.")
    included.add(key)
    root = _parse(path)
    found = _pointed_at(include, root, pointer) if pointer else [root]
    return [part for x in found for part in (x.content() if x.tag in ROOTS else [x])]


def _pointed_at(include: Element, root: Element, pointer: str) -> list[Element]:
    if not (steps := _POINTER.fullmatch(pointer)):
        allowed = 'only a plain path is supported, such as "xpointer(/opsa-mef/*)"'
        raise include.mistake(f"xpointer is {shown(pointer)}, but {allowed}.")
    choices = [root]
    for step in steps[1].split("/")[1:]:
        found = [element for element in choices if step in ("*", element.tag)]
        choices = [child for element in found for child in element.children]
    if not found:
        raise include.mistake(f"{shown(pointer)} finds nothing in {root.file}.")
    return found
