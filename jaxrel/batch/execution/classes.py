"""Users' model classes in a sweep: how they reach a worker, and how a resumed run knows them."""

import abc
import dataclasses
import io
import sys
import uuid
from functools import reduce
from types import CodeType
from typing import Any
from weakref import WeakKeyDictionary

from jaxrel.solver.model import Model
from jaxrel.solver.overrides import OVERRIDDEN, is_built_in
from jaxrel.solver.subclasses import values_read_by

_MADE_WITH_THE_CLASS = {
    *("__dict__", "__weakref__", "_abc_impl", "__abstractmethods__", "__annotations__"),
    *("__dataclass_fields__", "__dataclass_params__"),
}
_TOKENS: WeakKeyDictionary[type, str] = WeakKeyDictionary()
_RECEIVED: dict[str, type] = {}


def definition_of(cls: type) -> str:
    """A text that is the same in every process, and changes with a class's code and numbers."""
    inits = (vars(base).get("__init__") for base in cls.__mro__ if not is_built_in(base))
    code = [x.__code__ for x in inits if hasattr(x, "__code__")]  # type: ignore[union-attr]
    return _text((*values_read_by(cls), *code))


def _text(x: Any) -> str:
    if isinstance(x, CodeType):  # without its file and lines, which may move
        return _text((x.co_code, x.co_consts, x.co_names))
    if isinstance(x, tuple | frozenset):
        return repr(list(map(_text, x)) if isinstance(x, tuple) else sorted(map(_text, x)))
    return repr(x)


def pickled(task: Any) -> bytes:
    """A task as bytes, with the whole of any model class that a worker could not import.

    cloudpickle makes a class empty and fills it later, but Equinox reads the fields at once. So a
    model class is made with its fields, and only its methods come later.
    """
    import cloudpickle

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, x: Any) -> Any:
            if isinstance(x, type) and issubclass(x, Model) and not _is_importable(x):
                return _by_value(x)
            return super().reducer_override(x)

    with io.BytesIO() as file:
        Pickler(file).dump(task)
        return file.getvalue()


def _is_importable(cls: type) -> bool:
    import cloudpickle

    by_value = {"__main__", *cloudpickle.list_registry_pickle_by_value()}
    if any(f"{cls.__module__}.".startswith(f"{name}.") for name in by_value):
        return False
    module: Any = sys.modules.get(cls.__module__)
    return (
        reduce(lambda x, name: getattr(x, name, None), cls.__qualname__.split("."), module) is cls
    )


def _by_value(cls: Any) -> tuple[Any, ...]:
    inherited = [
        x for base in cls.__bases__ for x in getattr(base, "__dataclass_fields__", {}).values()
    ]
    fields = {
        x.name: {"metadata": dict(x.metadata)}
        | ({} if x.default is dataclasses.MISSING else {"default": x.default})
        for x in dataclasses.fields(cls)
        if x not in inherited
    }
    names = {"__module__": cls.__module__, "__qualname__": cls.__qualname__}
    outline = _TOKENS.setdefault(cls, uuid.uuid4().hex), cls.__name__, cls.__bases__, names, fields
    members = {name: x for name, x in vars(cls).items() if name not in _MADE_WITH_THE_CLASS}
    return _with_fields, outline, (members, OVERRIDDEN.get(cls)), None, None, _fill


def _with_fields(token: str, name: str, bases: tuple, names: dict, fields: dict) -> type:
    """One class for all the chunks of a run, so that they share their kernels."""
    if token not in _RECEIVED:
        declared = {key: dataclasses.field(**options) for key, options in fields.items()}
        # With an `__init__` in place, none is generated.
        rest = {"__annotations__": dict.fromkeys(fields, Any), "__init__": lambda self: None}
        _RECEIVED.setdefault(token, type(Model)(name, bases, names | declared | rest))  # type: ignore[misc]
    return _RECEIVED[token]


def _fill(cls: type, state: tuple[dict[str, Any], tuple[str, ...] | None]) -> None:
    members, overridden = state
    if "__init__" in vars(cls).keys() - members.keys():
        delattr(cls, "__init__")  # it inherits one
    for name, member in members.items():
        setattr(cls, name, member)
    if overridden:
        OVERRIDDEN[cls] = overridden
    abc.update_abstractmethods(cls)
