"""The compiled programs that this process holds, of which the least recently used are let go.

A kernel takes some megabytes, and some hundreds of memory mappings. Linux allows a process 65,530
mappings by default, and XLA crashes when there are none left.
"""

import threading
from collections import OrderedDict
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import jax

from jaxrel.arrays.host.foreign import forget_traces

_FEWEST, _MOST = 16, 128
_HELD: OrderedDict[Hashable, Any] = OrderedDict()
_LOCK = threading.Lock()


def load(key: Hashable) -> Any:
    with _LOCK:
        if (found := _HELD.get(key)) is not None:
            _HELD.move_to_end(key)
        return found


def store(key: Hashable, executable: Any) -> None:
    with _LOCK:
        _HELD[key] = executable
        room = max(len(_HELD) // 2, _FEWEST) if _is_crowded() else _MOST
        while len(_HELD) > room:
            _HELD.popitem(last=False)


def forget_all() -> None:
    """JAX's own traces too, since those of the solver's jitted functions are among them."""
    with _LOCK:
        _HELD.clear()
    forget_traces()
    jax.clear_caches()


def _is_crowded() -> bool:
    """Whether half of the mappings are in use. The rest are for the user's own programs."""
    try:
        return 2 * Path("/proc/self/maps").read_bytes().count(b"\n") > _most_mappings()
    except OSError:
        return False


def _most_mappings() -> int:
    return int(Path("/proc/sys/vm/max_map_count").read_bytes())
