"""Keep compiled kernels, and facts that take a trace to learn, on disk between processes.

An entry's name is a digest of all that can change it: the question, jaxrel's source, JAX's version
and settings, and the processor. JAX's own cache is no substitute, since it is global and needs
the function traced before it can be asked.
"""

import contextlib
import dataclasses
import hashlib
import os
import pickle
import platform
import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar

import jax
import numpy as np

T = TypeVar("T")

_LARGEST = 2**30  # bytes
_VERSIONED = ("jaxrel", "equinox", "builtins")
_DIGEST = hashlib.sha256().digest_size


class ForeignError(Exception):
    """Only code of jaxrel's own is covered by the digest of its source."""


def remembered(name: str, question: Any, answer: Callable[[], T]) -> T:
    """`answer()`, which must be plain data, unless an earlier process has kept it."""
    path = entry(name, question)
    if (found := load(path)) is None:
        store(path, found := answer())
    return found


def entry(name: str, question: Any) -> Path | None:
    """None if there is no cache, or if the question holds the user's own code."""
    if not jax.config.jax_enable_compilation_cache:  # type: ignore[attr-defined]
        return None
    folder = _folder(jax.config.jax_compilation_cache_dir)  # type: ignore[attr-defined]
    try:
        settings = sorted(jax.config.values.items()), os.environ.get("XLA_FLAGS")
        text = f"{_source()} {settings} {_spelled(question)}"
    except ForeignError:
        return None
    return folder and folder / f"{name}-{hashlib.sha256(text.encode()).hexdigest()[:40]}-cache"


def load(path: Path | None) -> Any:
    """None if it is absent or damaged. Storing it again then replaces it."""
    with contextlib.suppress(OSError):
        data = path.read_bytes() if path else b""
        if hashlib.sha256(data[_DIGEST:]).digest() == data[:_DIGEST]:
            return pickle.loads(data[_DIGEST:])
    return None


def store(path: Path | None, value: Any) -> None:
    """A cache that is full or read-only costs only the time to compile."""
    if path is None:
        return
    data = pickle.dumps(value)
    with contextlib.suppress(OSError):
        handle, draft = tempfile.mkstemp(dir=path.parent)
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(hashlib.sha256(data).digest() + data)
            Path(draft).replace(path)
        finally:
            Path(draft).unlink(missing_ok=True)
        _prune(path.parent)


def _prune(folder: Path) -> None:
    room, files = _LARGEST, [(file.stat(), file.path) for file in os.scandir(folder)]
    for status, name in sorted(files, key=lambda x: -max(x[0].st_atime, x[0].st_mtime)):
        room -= max(status.st_size, 2**15)
        if room < 0:
            Path(name).unlink(missing_ok=True)


@cache
def _folder(chosen: str | None) -> Path | None:
    import platformdirs

    local = chosen and "://" not in chosen
    parent = Path(chosen, "jaxrel") if local else platformdirs.user_cache_path("jaxrel", False)  # type: ignore[arg-type]
    folder = parent / _processor()
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except OSError:
        return None
    # The cache holds machine code, so nobody else may be able to write to it.
    shared = hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022)
    return None if shared else folder


def _processor() -> str:
    """Machines that share a home folder may not run each other's code."""
    try:
        with Path("/proc/cpuinfo").open() as lines:
            features = next(line for line in lines if line.startswith(("flags", "Features")))
    except (OSError, StopIteration):
        features = platform.node()
    return hashlib.sha256(features.encode()).hexdigest()[:12]


@cache
def _source() -> str:
    import equinox
    import jaxlib

    versions = jax.__version__, jaxlib.__version__, np.__version__, equinox.__version__
    digest = hashlib.sha256(f"{versions} {platform.python_version()}".encode())
    for path in sorted(Path(__file__).parents[2].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def _spelled(x: Any) -> str:
    """Text that differs whenever the values do, and is the same in every process."""
    if x is None or type(x) in (bool, int, float, str) or isinstance(x, np.dtype | np.generic):
        return repr(x)
    if isinstance(x, np.ndarray) and x.dtype != object:
        return f"{x.dtype}{x.shape}{hashlib.sha256(x.tobytes()).hexdigest()}"
    if isinstance(x, jax.ShapeDtypeStruct):
        return f"{x.dtype}{x.shape}"
    if isinstance(x, jax.tree_util.PyTreeDef):
        return _spelled((x.node_data(), x.children()))
    if isinstance(x, tuple | list):
        return f"{type(x).__name__}({','.join(map(_spelled, x))})"
    if isinstance(x, dict):
        return _spelled(list(x.items()))
    if isinstance(x, partial):
        return _spelled((x.func, x.args, x.keywords))
    if isinstance(x, type) and x.__module__.partition(".")[0] in _VERSIONED:
        return f"{x.__module__}.{x.__qualname__}"
    if isinstance(x, FunctionType) and x.__module__.startswith("jaxrel."):
        cells = [cell.cell_contents for cell in x.__closure__ or ()]
        place = list(x.__code__.co_positions())[-1]
        return _spelled((x.__module__, x.__qualname__, place, cells, x.__defaults__))
    if type(x).__module__.startswith("equinox.") and not getattr(x, "__dict__", None):
        return type(x).__qualname__  # a marker in a model's structure
    if dataclasses.is_dataclass(x) and not isinstance(x, type):
        return _spelled((type(x), [getattr(x, field.name) for field in dataclasses.fields(x)]))
    raise ForeignError
