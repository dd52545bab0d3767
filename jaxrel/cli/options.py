"""Options that several commands read alike."""

from collections.abc import Callable

from jaxrel.cli.exits import fail
from jaxrel.messages import shown


def named_values(
    option: str, texts: list[str] | None, example: str, key: Callable[[str], str]
) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts or ():
        name, equals, value = text.partition("=")
        if not equals or not name.strip():
            fail(f"{option} is {shown(text)}, but must be as in {option} {example}.")
        if key(name) in pairs:
            fail(f"{option} gives {shown(key(name))} twice.")
        pairs[key(name)] = value
    return pairs
