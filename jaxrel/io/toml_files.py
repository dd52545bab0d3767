"""Read TOML files as editors and shells on any system save them."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from jaxrel.io.errors import SpecError
from jaxrel.messages import shown


def read_text(path: Path) -> str:
    """The text of a UTF-8, UTF-16 or UTF-32 file, with line feeds and no byte-order mark."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise SpecError("", f"cannot read the file: {error.strerror}.", str(path)) from None
    # Every valid key and value is ASCII. So a byte from a legacy code page is either in a
    # comment, where it does no harm, or ends in an error that shows where it is.
    text = data.decode(json.detect_encoding(data), errors="replace")
    # Text pasted from a web page has no-break spaces.
    text = text.lstrip("\ufeff").replace("\N{NO-BREAK SPACE}", " ")
    return re.sub(r"\r+\n?", "\n", text)


def parse_toml(text: str) -> dict[str, Any]:
    """The tables in `text`. A syntax error quotes the line that has it."""
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise SpecError("", "not valid TOML: nested too deeply.") from None
    except ValueError as error:
        problem = f"not valid TOML: {error}"
        if place := re.search(r"at line (\d+)", str(error)):
            line = text.split("\n")[int(place[1]) - 1]
            problem += f" in {shown(line)}"
        raise SpecError("", f"{problem}.") from None
