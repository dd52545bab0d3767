"""Pieces of error messages that every layer may use."""

import difflib
import json
import reprlib
from collections.abc import Collection


def shown(value: object) -> str:
    """A short form of `value` for a message, spelled as in a spec file."""
    if isinstance(value, str):
        return json.dumps(value if len(value) <= 80 else value[:77] + "...", ensure_ascii=False)
    return json.dumps(value) if isinstance(value, bool) else reprlib.repr(value)


def suggestion(wrong: object, choices: Collection[str]) -> str:
    """A sentence that offers the choice nearest to `wrong`, or all of them if none is near."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(wrong).lower(), by_lower_case, n=1)
    if nearest:
        return f"Did you mean {shown(by_lower_case[nearest[0]])}?"
    return f"Choose from: {', '.join(choices)}."
