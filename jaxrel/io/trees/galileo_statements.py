"""The text of a Galileo file as statements, each a list of words."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from jaxrel.messages import shown

_TOKEN = re.compile(
    r"""(?P<blank>\s+|//[^\n]*|/\*.*?\*/)
      | (?P<end>;)
      | "(?P<quoted>[^"\n]*)"
      | (?P<bare>(?:[^\s";=/]|/(?![/*]))+(?:(?<=<)=|[ \t]*=[ \t]*(?:[^\s";/]|/(?![/*]))*)?)
      | (?P<stray>/\*|.)""",
    re.VERBOSE | re.DOTALL,
)
_STRAYS = {
    "/*": "a comment opens with /* and is never closed with */.",
    '"': "a name opens with a quotation mark that is not closed on its line.",
}


class LineError(Exception):
    def __init__(self, line: int, problem: str) -> None:
        super().__init__(line, problem)
        self.line, self.problem = line, problem


class Word(NamedTuple):
    text: str
    is_quoted: bool
    line: int


def statements(text: str) -> Iterator[list[Word]]:
    words: list[Word] = []
    line = 1
    for token in _TOKEN.finditer(text):
        if token.lastgroup == "quoted":
            words.append(Word(token["quoted"], True, line))
        elif token.lastgroup == "bare":
            if curly := re.search("[\u201c\u201d\u201e]", token[0]):
                raise LineError(
                    line, f'it has the curly quotation mark {curly[0]}. Type " instead.'
                )
            words.append(Word(re.sub(r"\s", "", token[0]), False, line))
        elif token.lastgroup == "stray":
            raise LineError(line, _STRAYS.get(token[0], f"{shown(token[0])} is out of place."))
        elif token.lastgroup == "end" and words:
            yield words
            words = []
        line += token[0].count("\n")
    if words:
        problem = f"the statement of {shown(words[0].text)} does not end with a semicolon."
        raise LineError(words[0].line, f"{problem} Is the file cut short?")
