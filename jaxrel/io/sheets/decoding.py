"""Detect a text file's character encoding and decode it, with a note if that was a guess."""

import codecs
import json
import re

from jaxrel.io.errors import SpecError
from jaxrel.messages import shown

_CODE_PAGES = [
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("cp874", "cp932", "gb18030", "cp949", "cp950", "cp850", "cp866", "koi8_r", "mac_roman"),
]
_STRAY_BYTE = re.compile("[\udc80-\udcff]")


def decode(data: bytes, encoding: str | None, file: str) -> tuple[str, tuple[str, ...]]:
    """The text, and a note if its encoding had to be guessed."""
    chosen = encoding or _unicode_encoding(data)
    try:
        return data.decode(chosen).lstrip("\ufeff"), ()
    except LookupError:
        problem = f"{shown(chosen)} is not an encoding. Try utf-8, utf-16 or cp1252."
        raise SpecError("--encoding", problem) from None
    except UnicodeError:
        if encoding or not chosen.startswith("utf-8"):
            problem = f"it is not {chosen} text. Name its encoding with --encoding."
            raise SpecError("", problem, file) from None
    text, guess = _decode_legacy(data.removeprefix(codecs.BOM_UTF8))
    return text, (f"Encoding: guessed to be {guess}. If names look wrong, give --encoding.",)


def _unicode_encoding(data: bytes) -> str:
    by_first_bytes = json.detect_encoding(data)
    if by_first_bytes != "utf-8":
        return by_first_bytes
    # A file may open with non-Latin letters, but in UTF-16 its digits still bring zero bytes,
    # all on one side.
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if max(even, odd) > max(len(data) / 10, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _decode_legacy(data: bytes) -> tuple[str, str]:
    text = data.decode("utf-8", errors="surrogateescape")
    strays = len(_STRAY_BYTE.findall(text))
    valid = len(text) - len(text.encode("ascii", errors="ignore")) - strays
    # Other scripts come in runs of high bytes, of which a few are valid UTF-8 by chance.
    if valid >= strays and not re.search("[\udc80-\udcff][^\x00-\x7f]", text):
        mended = _STRAY_BYTE.sub(lambda byte: _western(ord(byte[0]) - 0xDC00), text)
        return mended, "UTF-8 with some cp1252"
    code_page = _code_page(data)
    return data.decode(code_page, errors="replace"), code_page


def _western(byte: int) -> str:
    return bytes([byte]).decode("cp1252", errors="replace")


def _code_page(data: bytes) -> str:
    # A few accents are too little for statistics, which then pick an unlikely code page.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d-\x90\x9d]", data):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = b" ".join(cell for cell in re.split(rb"[,;\t\r\n]", data) if not cell.isascii())
    best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
