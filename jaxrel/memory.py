"""How much memory this process may have, so that work which needs more is refused at once."""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

_IF_UNKNOWN = 4 * 2**30


def host_memory() -> int:
    """In bytes: the machine's, or less if a queue, a container or `ulimit -v` allows less."""
    return min(_limits(), default=_IF_UNKNOWN)


@contextmanager
def without_collection() -> Iterator[None]:
    """For work that makes many objects and little garbage, such as reading rows or importing."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def shortage(needed: float) -> str:
    """Why that many bytes cannot be had, or nothing if they may be."""
    if needed < 2**27 or needed <= (available := min(_limits(), default=needed)):
        return ""
    return f"about {needed / 1e9:,.1f} GB of memory, and there is {available / 1e9:,.1f} GB"


def require_memory(subject: str, needed: float, remedy: str = "Ask for fewer at once.") -> None:
    """Before the work, since Linux may grant the memory and kill the process when it is used."""
    if lack := shortage(needed):
        raise MemoryError(f"{subject} need {lack}. {remedy}")


@cache  # Reading them takes longer than a small call's kernel.
def _limits() -> list[int]:
    if sys.platform == "win32":
        return []
    import resource

    limits = [resource.getrlimit(resource.RLIMIT_AS)[0]]
    with suppress(ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(OSError):
        group = Path(Path("/proc/self/cgroup").read_text().rpartition("::/")[2].strip())
        for folder in (group, *group.parents):
            with suppress(ValueError, OSError):
                limits.append(int(Path("/sys/fs/cgroup", folder, "memory.max").read_text()))
    return [limit for limit in limits if limit > 0]
