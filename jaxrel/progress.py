"""How long work tells whoever is watching how far it has come."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Watcher = Callable[[str, int, int | None], None]

_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


def report(stage: str, done: int = 0, total: int | None = None) -> None:
    """Say that `done` of the `total` steps of a stage, such as "Solving parts", are finished."""
    if (watcher := _watcher.get()) is not None:
        watcher(stage, done, total)


@contextmanager
def watched(watcher: Watcher) -> Iterator[None]:
    """Hand each report of the work inside to `watcher`."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


@contextmanager
def within(task: str) -> Iterator[None]:
    """Put the name of a larger task in front of each stage of the work inside."""
    outer = _watcher.get() or (lambda *_: None)
    report(task)
    with watched(lambda stage, done, total: outer(f"{task}: {stage}", done, total)):
        yield
