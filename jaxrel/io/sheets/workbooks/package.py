"""The parts of an XLSX or XLSB file, which are found by their relationships and not by name."""

import posixpath
import zipfile
from urllib.parse import unquote
from xml.etree import ElementTree

from jaxrel.io.sheets.workbooks.grid import Oversized

_LARGEST_PART = 1 << 30  # bytes, unpacked


def unpacked(archive: zipfile.ZipFile, name: str) -> bytes:
    if archive.getinfo(name).file_size > _LARGEST_PART:
        raise Oversized
    return archive.read(name)


class Package:
    """A workbook's zip archive. `workbook` is the path of its main part."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._names = {_path("", name): name for name in archive.namelist()}
        named = [path for kind, path in self._links("").values() if kind == "officeDocument"]
        paths = (*named, "xl/workbook.bin")
        self.workbook = next((x for x in paths if x in self._names), "xl/workbook.xml")
        self._parts = self._links(self.workbook)

    def read(self, path: str) -> bytes:
        return unpacked(self._archive, self._names[path])

    def shared(self, kind: str) -> bytes:
        """The workbook's "styles" or "sharedStrings", or nothing if it has none."""
        for other, path in self._parts.values():
            if other == kind and path in self._names:
                return self.read(path)
        usual = _path(self.workbook, kind + posixpath.splitext(self.workbook)[1])
        return self.read(usual) if usual in self._names else b""

    def worksheet(self, link: str) -> str | None:
        """The path of a sheet, or None if it is a chart or the like."""
        kind, path = self._parts.get(link, ("", ""))
        return path if kind == "worksheet" else None

    def _links(self, source: str) -> dict[str, tuple[str, str]]:
        """The kind and the path of each part that `source` refers to, by the link's id."""
        path = _path(source, f"_rels/{posixpath.basename(source)}.rels")
        links = ElementTree.fromstring(self.read(path)) if path in self._names else ()
        return {
            x.get("Id", ""): (x.get("Type", "").split("/")[-1], _path(source, x.get("Target", "")))
            for x in links
        }


def _path(source: str, target: str) -> str:
    """One spelling for a part's name, which may be relative, escaped or in either case."""
    path = posixpath.join("/", posixpath.dirname(source), unquote(target).replace("\\", "/"))
    return posixpath.normpath(path).lstrip("/").lower()
