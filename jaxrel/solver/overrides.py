"""Keep track of the public methods that users' subclasses override.

Kernels call a model's hooks and never its public methods, so they cannot honour an override.
`agreement.py` refuses the models for which that would change the answer.
"""

import functools
import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any
from weakref import WeakKeyDictionary, WeakValueDictionary

OVERRIDDEN: WeakKeyDictionary[type, tuple[str, ...]] = WeakKeyDictionary()
"""The methods' names, for each class that has any. In most programs it is empty."""
USERS_CLASSES: WeakValueDictionary[str, type] = WeakValueDictionary()
"""The latest definition of each, by its module and qualified name."""

_OVERRIDING: ContextVar[tuple[Any, ...]] = ContextVar("overriding", default=())


def note_overrides(cls: Any) -> None:
    """For a new subclass of `Model`."""
    if is_built_in(cls):
        return
    USERS_CLASSES[f"{cls.__module__}.{cls.__qualname__}"] = cls
    built_in = [base for base in cls.__mro__ if is_built_in(base)]
    for name in (*cls.metrics, "sample"):
        ours = [vars(base)[name] for base in built_in if name in vars(base)]
        found = inspect.getattr_static(cls, name, None)
        if ours and found not in ours and callable(found):
            OVERRIDDEN[cls] = (*OVERRIDDEN.get(cls, ()), name)
            setattr(cls, name, _noticed(found, name))


@contextmanager
def overriding(model: Any, name: str) -> Iterator[None]:
    """If the method is overridden, what is asked of the model inside is meant for its hooks."""
    if name not in OVERRIDDEN.get(type(model), ()):
        yield
        return
    token = _OVERRIDING.set((*_OVERRIDING.get(), model))
    try:
        yield
    finally:
        _OVERRIDING.reset(token)


def ignored_overrides(model: Any) -> tuple[str, ...]:
    """Those that solving the model now would pass over."""
    if any(model is other for other in _OVERRIDING.get()):
        return ()
    return OVERRIDDEN.get(type(model), ())


def is_built_in(cls: type) -> bool:
    return cls.__module__.partition(".")[0] == "jaxrel"


def _noticed(method: Any, name: str) -> Any:
    """The same method, which may ask for the model's other metrics as well as for `super()`."""

    @functools.wraps(method, updated=())
    def noticed(self: Any, /, *args: Any, **kwargs: Any) -> Any:
        bound = method.__get__(self, type(self)) if hasattr(method, "__get__") else method
        with overriding(self, name):
            return bound(*args, **kwargs)

    return noticed
