"""Notice when a number that a user's subclass reads has changed.

A kernel is traced once for a class, and would go on using the global, the class attribute or the
array that its methods saw then. Tracing them afresh for each call would cost far more than a small
call does, so their Python code is searched for the values that it can reach.
"""

import contextlib
import hashlib
import sysconfig
import weakref
from functools import lru_cache, partial
from pathlib import PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import jax
import numpy as np

from jaxrel.solver.compilation import memory_cache
from jaxrel.solver.model import Model

_INSTALLED = {PurePath(sysconfig.get_path(x)) for x in ("stdlib", "purelib", "platlib")}
# An environment may be layered on others, and `pip install --target` puts packages anywhere.
_FOLDERS_OF_PACKAGES = {"site-packages", "dist-packages"}
_NEVER_USERS = {"jaxrel", "jax", "jaxlib", "equinox", "numpy", "scipy"}
_PLAIN = (type(None), bool, int, float, complex, str, bytes, np.generic)
_DATA = (*_PLAIN, np.ndarray, jax.Array, ModuleType)
_SEEN: weakref.WeakKeyDictionary[type, list[Any]] = weakref.WeakKeyDictionary()
_CHANGES: list[None] = []


def follow_changes(model: Model) -> int:
    """Forget every kernel if a class of the user's in this model now reads other values.

    Returns how often that has happened in this process.
    """
    for kind in _users_classes(jax.tree.structure(model)):
        now = values_read_by(kind)
        if _SEEN.setdefault(kind, now) != now:
            _SEEN[kind] = now
            _CHANGES.append(None)
            memory_cache.forget_all()
    return changes()


def changes() -> int:
    """How often a class of the user's has been found to read other values."""
    return len(_CHANGES)


def values_read_by(kind: type) -> list[Any]:
    """The code of a class's hooks, and the values that they can reach."""
    return _Values(kind).found


@lru_cache(maxsize=64)
def _users_classes(structure: Any) -> frozenset[type]:
    kind = (structure.node_data() or [object])[0]
    own = [kind] if issubclass(kind, Model) and not _is_ours(kind) else []
    return frozenset(own).union(*map(_users_classes, structure.children()))


def _is_ours(kind: type) -> bool:
    return kind.__module__.partition(".")[0] in ("jaxrel", "equinox", "jax", "builtins", "abc")


class _Values:
    """Those that a class's hooks can reach, short of the insides of other packages."""

    def __init__(self, kind: type) -> None:
        self.found: list[Any] = []
        self._package = kind.__module__.partition(".")[0]
        self._visited: dict[int, Any] = {}
        self._names: set[str] = set()
        # Its public members count only if a hook names them: they may well keep a log.
        members = [x for base in kind.__mro__ if not _is_ours(base) for x in vars(base).items()]
        self._visited[id(kind)] = kind
        protocol = getattr(kind, "_protocol", ())
        wanted = [x for x in members if x[0] in protocol or (x[0][0] == "_" and x[0][:2] != "__")]
        while wanted:
            members = [x for x in members if not any(x is other for other in wanted)]
            for _, member in wanted:
                self._search(member)
            wanted = [x for x in members if x[0] in self._names and x[0][:2] != "__"]

    def _search(self, start: Any) -> None:
        """Depth first, but with no recursion: users' data may be nested to any depth."""
        waiting: list[tuple[Any, tuple[str, ...]]] = [(start, ())]
        while waiting:
            waiting += reversed(self._add(*waiting.pop()))

    def _add(self, x: Any, names: tuple[str, ...]) -> list[tuple[Any, tuple[str, ...]]]:
        """Returns what it leads to. `names` are all that the code at hand may look up."""
        if isinstance(x, _PLAIN):
            self.found.append(repr(x))
        elif isinstance(x, np.ndarray):
            self.found.append((x.shape, hashlib.sha256(_bytes_of(x)).digest()))
        elif isinstance(x, jax.Array):
            is_plain = not isinstance(x, jax.core.Tracer) and isinstance(x.dtype, np.dtype)
            return [(np.asarray(x) if is_plain else id(x), names)]
        elif isinstance(x, ModuleType):
            named = self._named_in(x, names)
            return [(vars(x)[name], tuple(n for n in names if n != name)) for name in named]
        elif id(x) not in self._visited:
            self._visited[id(x)] = x
            names = _names(x.__code__) if isinstance(x, FunctionType) else names
            return [(part, names) for part in self._parts(x, names)]
        return []

    def _named_in(self, module: ModuleType, names: tuple[str, ...]) -> list[str]:
        """Of an installed module only the data count, which a user may well set."""
        if module.__name__.partition(".")[0] in _NEVER_USERS:
            return []
        own = vars(module)
        kinds = object if self._is_users(module.__name__, own.get("__file__")) else _DATA
        return [name for name in names if name in own and isinstance(own[name], kinds)]

    def _parts(self, x: Any, names: tuple[str, ...]) -> list[Any]:
        if isinstance(x, FunctionType):
            if not self._is_users(x.__globals__.get("__name__", ""), x.__code__.co_filename):
                return [x.__qualname__, getattr(x, "__wrapped__", None)]
            self.found.append(x.__code__)
            self._names.update(names)
            used = [x.__globals__[name] for name in names if name in x.__globals__]
            return [*used, x.__defaults__, x.__kwdefaults__, *map(_held, x.__closure__ or ())]
        if isinstance(x, type):
            members = (vars(kind).items() for kind in x.__mro__ if not _is_ours(kind))
            return [value for pairs in members for name, value in pairs if name[:2] != "__"]
        if isinstance(x, dict):
            return [*x, *x.values()]
        if isinstance(x, tuple | list | set | frozenset):
            return list(x)
        if isinstance(x, partial):
            return [x.func, x.args, x.keywords]
        if isinstance(x, MethodType):
            return [x.__func__, x.__self__]
        if isinstance(x, property):
            return [x.fget]
        if hasattr(x, "__array__"):  # such as a table of pandas
            with contextlib.suppress(Exception):
                return [np.asarray(x)]
        own = getattr(x, "__dict__", {}) if hasattr(type(x), "__dict__") else {}
        return [getattr(x, "__wrapped__", None), *own.values(), type(x)]

    def _is_users(self, module: str, file: str | None) -> bool:
        package = module.partition(".")[0]
        if package in _NEVER_USERS:
            return False
        return package == self._package or not (file is None or _is_installed(file))


@lru_cache(maxsize=1024)
def _is_installed(file: str) -> bool:
    return any(x in _INSTALLED or x.name in _FOLDERS_OF_PACKAGES for x in PurePath(file).parents)


def _bytes_of(array: np.ndarray) -> bytes:
    """A masked array's own `tobytes` leaves out what is masked, and fails on `np.ma.masked`."""
    return np.asarray(array).tobytes() + np.asarray(getattr(array, "mask", [])).tobytes()


def _names(code: CodeType) -> tuple[str, ...]:
    inner = (_names(x) for x in code.co_consts if isinstance(x, CodeType))
    return tuple(dict.fromkeys(sum(inner, code.co_names)))


def _held(cell: Any) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # not yet assigned
        return None
