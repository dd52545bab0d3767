"""Serialise models as plain data: `type` names the class, the other keys are its arguments."""

import dataclasses
import inspect
from collections.abc import Mapping
from functools import cache
from typing import Any

import jax
import numpy as np

from jaxrel.io.errors import SpecError, check_table, dotted
from jaxrel.io.registry import MODELS, BoundName, classes_called, known_names, name_of
from jaxrel.io.repeats import count_of, names_for_each
from jaxrel.messages import shown, suggestion
from jaxrel.solver.arguments.checks import ArgumentError, Domain, checked
from jaxrel.solver.model import Model
from jaxrel.solver.overrides import is_built_in
from jaxrel.systems.trees.gates import Gate

MAX_DEPTH = 64
"""The most tables and lists that may lie inside one another."""

EntryKind = Domain | type[Model] | tuple[Domain, type[Model]]
"""What a table by name holds. A pair stands for a number, a flag or any such model."""

_ONLY_IN_LISTS = "A count repeats an entry of a list of models, such as a structure's units."
_NO_SPEC = (
    "{} has no spec, because it {}. Let __init__ store each argument unchanged in a field of the "
    "same name, or declare the fields with jaxrel.parameter and write no __init__."
)


def from_spec(spec: Mapping[str, Any]) -> Any:
    """Build the model that `spec` describes.

    A nested table is a nested model, and a list of numbers is a batch. In a list of models, a
    table with `count = 3` stands for three. A spec never runs code: the `function` of a
    `CumulativeHazard` must be a Python callable, not text. The `type` may name a class of your
    own, once your program has defined it.

    Raises:
        ValueError: naming the dotted key of a wrong key, type or value.

    Example:
        >>> life = from_spec({"type": "Weibull", "shape": 1.5, "scale": 1000})
    """
    check_depth(spec, "")
    return build_model(spec, "")


def to_spec(model: Model) -> dict[str, Any]:
    """Describe `model` as dicts, lists and numbers, from which `from_spec` rebuilds it.

    The result can be saved as JSON or TOML, unless it holds a `CumulativeHazard`, whose
    `function` stays a Python callable and whose batched `params` stay arrays.
    """
    cls = type(model)
    if (kind := name_of(cls)) is None:
        choices = f"{', '.join(MODELS)}, or of a class of your own"
        raise ValueError(f"model must be one of {choices}; got {shown(model)}.")
    spec: dict[str, Any] = {"type": kind}
    for name in arguments(cls):
        if not hasattr(model, name):
            raise ValueError(_NO_SPEC.format(cls.__name__, f"does not keep its argument {name}"))
        value = getattr(model, name)
        if name == "params" and "function" in arguments(cls):
            # Here a list means several parameters, so a batch cannot become one.
            spec[name] = jax.tree.map(lambda leaf: leaf if np.ndim(leaf) else _plain(leaf), value)
        elif name in cls.domains and type(value) is MODELS["Deterministic"]:
            spec[name] = _plain(value.value)  # type: ignore[attr-defined]
        elif value is not None and (name not in cls._tables or value):
            spec[name] = _plain(value)
    if not is_built_in(cls) and not _same(build_model(spec, ""), model):
        raise ValueError(
            _NO_SPEC.format(cls.__name__, "is another model when built from its fields")
        )
    return spec


@cache
def arguments(cls: type[Model]) -> dict[str, inspect.Parameter]:
    """The arguments of a model class, by name."""
    _self, *parameters = inspect.signature(cls.__init__).parameters.values()
    named = {x.name: x for x in parameters if x.kind not in (x.VAR_POSITIONAL, x.VAR_KEYWORD)}
    if any(x.kind == x.VAR_KEYWORD for x in parameters):
        # Further keywords stand for the public fields.
        for field in dataclasses.fields(cls):
            if field.name[0] != "_" and field.name not in named:
                required = field.default is dataclasses.MISSING
                default = inspect.Parameter.empty if required else field.default
                kind = inspect.Parameter.KEYWORD_ONLY
                named[field.name] = inspect.Parameter(field.name, kind, default=default)
    return named


def model_class(spec: Any, key: str) -> type[Model]:
    """The class that the table at `key` names, once its keys are known to fit that class."""
    cls = _class_named(spec, key)
    names = arguments(cls)
    for given in spec:
        if given != "type" and given not in names:
            hint = _ONLY_IN_LISTS if given == "count" else suggestion(given, names)
            raise SpecError(dotted(key, given), f"{spec['type']} has no such argument. {hint}")
    return cls


def list_entries(specs: Any, key: str) -> list[tuple[Any, int]]:
    """Each table in a list of models, less its `count`, and how many models it stands for."""
    entries = []
    for index, spec in enumerate(specs):
        here = dotted(key, index)
        # A user's class may have an argument of that name.
        if "count" in check_table(spec, here) and "count" not in arguments(
            _class_named(spec, here)
        ):
            entries.append(({k: x for k, x in spec.items() if k != "count"}, count_of(spec, here)))
        else:
            entries.append((spec, 1))
    return entries


def table_entries(table: Any, kind: EntryKind, key: str) -> dict[str, Any]:
    """The entries of a table by name, such as a plant's crews. A model's `type` is put in."""
    entries = {}
    for name, item in check_table(table, key).items():
        if isinstance(kind, Domain):
            problem = _nested_name(name, item) if isinstance(item, Mapping) else None
        elif isinstance(kind, tuple):
            problem = _wrong_entry(name, item, kind[1], key) if is_model(item) else None
        else:
            item = {"type": kind.__name__, **check_table(item, dotted(key, name))}
            is_right = issubclass(_class_named(item, dotted(key, name)), kind)
            problem = None if is_right else f"expected a {kind.__name__}, got a {item['type']}."
        if problem:
            raise SpecError(dotted(key, name), problem)
        entries[name] = item
    return entries


def domain_of(item: Any, kind: EntryKind) -> Domain | None:
    """The range of a table's entry. None if it is a model or a flag."""
    if isinstance(kind, Domain):
        return kind
    is_number = not (is_model(item) or isinstance(item, bool))
    return kind[0] if isinstance(kind, tuple) and is_number else None


def _wrong_entry(name: str, item: Any, base: type[Model], key: str) -> str | None:
    if "type" not in check_table(item, dotted(key, name)):
        whole = shown(dotted(name, *list(item)[:1]))
        return (
            f"expected a number, or a table with a type. Put a name with a dot in quotes: {whole}."
        )
    is_right = issubclass(_class_named(item, dotted(key, name)), base)
    return None if is_right else f"expected a number or a {base.__name__}, got a {item['type']}."


def _nested_name(name: str, item: Mapping[str, Any]) -> str:
    whole = dotted(name, *list(item)[:1])
    return f"expected a number, got a table. Put a name with a dot in quotes: {shown(whole)}."


def _class_named(spec: Any, key: str) -> type[Model]:
    if "type" not in check_table(spec, key):
        raise SpecError(dotted(key, "type"), f"missing. Choose from: {', '.join(known_names())}.")
    name = spec["type"]
    classes = classes_called(name) if isinstance(name, str) else {}
    if not classes:
        problem = f"unknown type {shown(name)}. {suggestion(name, known_names())}"
        raise SpecError(dotted(key, "type"), problem)
    if len(classes) > 1:
        problem = f"several classes are called {name}. Write one of: {', '.join(classes)}."
        raise SpecError(dotted(key, "type"), problem)
    (cls,) = classes.values()
    return cls


def with_bound_names(spec: Any, found: list[type]) -> Any:
    """A copy of a spec whose names hold users' classes. Those are also added to `found`."""
    if isinstance(spec, Mapping):
        bound = {key: with_bound_names(item, found) for key, item in spec.items()}
        name = spec.get("type")
        classes = list(classes_called(name).values()) if isinstance(name, str) else []
        if len(classes) == 1 and not is_built_in(classes[0]):
            bound["type"] = BoundName(spec["type"], classes[0])
            found += classes
        return bound
    if holds_models(spec):
        return [with_bound_names(item, found) for item in spec]
    return spec


def build_model(spec: Any, key: str) -> Any:
    """Build the model at `key` of a larger spec, whose depth has been checked."""
    cls = model_class(spec, key)
    values = {}
    for name, parameter in arguments(cls).items():
        if name in cls._tables and spec.get(name) is not None:
            values[name] = _build_table(spec[name], cls._tables[name], dotted(key, name))
        elif name in spec:
            given = spec[name]
            is_plain = name == "params" or name in cls.plain_arguments
            values[name] = given if is_plain else _build_argument(given, dotted(key, name))
        elif parameter.default is parameter.empty:
            raise SpecError(dotted(key, name), f"missing. {cls.__name__} needs it.")
    if "names" in values and holds_models(spec.get("units")):
        counts = [count for _, count in list_entries(spec["units"], dotted(key, "units"))]
        values["names"] = names_for_each(values["names"], counts)
    try:
        return cls(**values)
    except ArgumentError as error:
        raise SpecError(dotted(key, error.argument), str(error)) from None


def check_depth(value: Any, key: str, depth: int = 0) -> None:
    """Refuse data nested beyond `MAX_DEPTH`, which includes data that contains itself."""
    if not isinstance(value, Mapping | list | tuple):
        return
    if depth == MAX_DEPTH:
        raise SpecError(key, f"nested more than {MAX_DEPTH} levels deep.")
    for name, item in value.items() if isinstance(value, Mapping) else enumerate(value):
        if not isinstance(item, int | float):
            check_depth(item, dotted(key, name), depth + 1)


def is_model(value: Any) -> bool:
    """Whether `value` is meant as a model. A built one is then refused: specs are plain data."""
    return isinstance(value, Mapping | Model)


def holds_models(value: Any) -> bool:
    """Whether `value` is a list of model specs, as opposed to a list of numbers."""
    return isinstance(value, list | tuple) and any(map(is_model, value))


def refuse_booleans(value: Any, key: str) -> None:
    """Among numbers NumPy reads true as 1, after which no check could see it."""
    for index, item in enumerate(value if isinstance(value, list | tuple) else ()):
        if isinstance(item, bool):
            raise SpecError(dotted(key, index), f"expected a number, got {shown(item)}.")
        if isinstance(item, list | tuple):
            refuse_booleans(item, dotted(key, index))


def _build_argument(value: Any, key: str) -> Any:
    if is_model(value):
        return build_model(value, key)
    if holds_models(value):
        # Repeats are one object, so that a plant sees that they are alike even when traced.
        models: list[Model] = []
        for index, (spec, count) in enumerate(list_entries(value, key)):
            models += [build_model(spec, dotted(key, index))] * count
        return tuple(models)
    refuse_booleans(value, key)
    return value


def _build_table(table: Any, kind: EntryKind, key: str) -> dict[str, Any]:
    built = {}
    for name, item in table_entries(table, kind, key).items():
        built[name] = _build_argument(item, dotted(key, name))
        if domain := domain_of(item, kind):
            try:
                checked(str(name), item, domain)
            except ArgumentError as error:
                raise SpecError(dotted(key, name), str(error)) from None
    return built


def _same(model: Model, other: Model) -> bool:
    structure: Any = jax.tree.structure(model)
    leaves = jax.tree.leaves(model), jax.tree.leaves(other)
    return structure == jax.tree.structure(other) and all(map(np.array_equal, *leaves))


def _plain(value: Any) -> Any:
    if isinstance(value, Model):
        return to_spec(value)
    if isinstance(value, Gate):
        return {"kind": value.kind, "inputs": list(value.inputs), **value.options()}
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return np.asarray(value).tolist()
    return value
