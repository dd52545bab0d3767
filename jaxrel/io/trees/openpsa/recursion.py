"""Recursion to any depth: a function yields each inner call, and is sent its result."""

from collections.abc import Generator
from typing import Any, TypeVar

T = TypeVar("T")
Call = Generator[Any, Any, T]


def result_of(call: Call[T]) -> T:
    calls, result = [call], None
    while True:
        try:
            calls.append(calls[-1].send(result))
            result = None
        except StopIteration as done:
            calls.pop()
            if not calls:
                return done.value
            result = done.value
