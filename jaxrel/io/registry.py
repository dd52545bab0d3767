"""The registry of model classes, by the `type` that names each in a spec.

A user's class is found among those that the program has already defined. Text never causes an
import of anything but jaxrel's own modules.
"""

import importlib
import inspect
from collections.abc import Iterator, Mapping
from typing import Any, Self

from jaxrel.names import MODEL_MODULES
from jaxrel.solver.model import Model
from jaxrel.solver.overrides import USERS_CLASSES, is_built_in


class _Models(Mapping[str, type[Model]]):
    """A class is imported when it is first asked for, so a run loads only what it uses."""

    def __getitem__(self, name: str) -> type[Model]:
        return getattr(importlib.import_module(MODEL_MODULES[name]), name)

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(MODEL_MODULES))

    def __len__(self) -> int:
        return len(MODEL_MODULES)


MODELS = _Models()
"""The built-in ones."""


class BoundName(str):
    """The name of a user's class, which also holds that very class.

    So a spec means the same after the class is defined again, and in another process. As JSON or
    TOML it is plain text.
    """

    cls: type[Model]

    def __new__(cls, name: str, model_class: type[Model]) -> Self:
        self = super().__new__(cls, name)
        self.cls = model_class
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return BoundName, (str(self), self.cls)


def classes_called(name: str) -> dict[str, type[Model]]:
    """The classes that a `type` may mean, by full name. A built-in one hides any other."""
    if isinstance(name, BoundName):
        return {name: name.cls}
    if name in MODEL_MODULES:
        return {name: MODELS[name]}
    return {full: cls for full, cls in _users_classes().items() if name in (full, cls.__name__)}


def name_of(cls: type) -> str | None:
    """A class's `type`: its own name or, if that is taken, its full one. None if it has no spec."""
    if not issubclass(cls, Model):
        return None
    if is_built_in(cls):
        return cls.__name__ if MODELS.get(cls.__name__) is cls else None
    full = f"{cls.__module__}.{cls.__qualname__}"
    return BoundName(cls.__name__ if set(classes_called(cls.__name__)) <= {full} else full, cls)


def known_names() -> list[str]:
    return [*MODELS, *sorted({cls.__name__ for cls in _users_classes().values()} - set(MODELS))]


def _users_classes() -> dict[str, Any]:
    return {full: cls for full, cls in USERS_CLASSES.items() if not inspect.isabstract(cls)}
