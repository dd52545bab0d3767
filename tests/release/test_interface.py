"""Every name, argument and flag that was released is still there. More may be added.

To record a release, run this file as a script with that release first on `PYTHONPATH`, and save
what it prints as `interface.json` in the release's folder.
"""

import dataclasses
import inspect
import json
import re
import sys
from functools import cache, cached_property
from pathlib import Path

import pytest
import typer.main

import jaxrel as jr
from jaxrel.cli import app

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
REQUIRED = "required"


def arguments(function):
    """Each as "name kind default"."""

    def default(parameter):
        if parameter.default is parameter.empty:
            return "none" if parameter.kind.name.startswith("VAR") else REQUIRED
        return repr(parameter.default)

    parameters = inspect.signature(function).parameters.values()
    return [f"{p.name} {p.kind.name} {default(p)}" for p in parameters if p.name != "self"]


def is_method(member):
    return inspect.isroutine(member) and callable(member)


def members(cls):
    """The arguments of each public method, and None for each property or field."""
    fields = [f.name for f in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    inherited = dir(tuple) if issubclass(cls, tuple) else dir(Warning)
    names = {*dir(cls), *fields} - (set(inherited) - set(getattr(cls, "_fields", ())))
    found = {name: getattr(cls, name, None) for name in sorted(names) if name[0] != "_"}
    return {name: arguments(x) if is_method(x) else None for name, x in found.items()}


def own_classes(annotation, module):
    if isinstance(annotation, str):
        found = [getattr(sys.modules[module], w, None) for w in re.findall(r"\w+", annotation)]
    else:
        found = [annotation, *getattr(annotation, "__args__", ())]
    return [x for x in found if inspect.isclass(x) and x.__module__.startswith("jaxrel.")]


def returned(route, thing):
    """The types that a function or a class's members give, by the way a user reaches them."""
    if not inspect.isclass(thing):
        annotation = inspect.signature(thing).return_annotation
        return [(f"{route}()", x) for x in own_classes(annotation, thing.__module__)]
    found = []
    for name in members(thing):
        member = inspect.getattr_static(thing, name, None)
        if isinstance(member, property | cached_property):
            getter = member.fget if isinstance(member, property) else member.func
            found += [(f"{route}.{name}", x) for _, x in returned("", getter)]
        elif is_method(getattr(thing, name, None)):
            found += returned(f"{route}.{name}", getattr(thing, name))
        else:
            annotation = inspect.get_annotations(thing).get(name)
            found += [(f"{route}.{name}", x) for x in own_classes(annotation, thing.__module__)]
    return found


@cache
def python_interface():
    """Result types have no public name, so they go by their route, as "allocate_spares()"."""
    public = {name: getattr(jr, name) for name in jr.__all__}
    waiting, found = [(route, x, ()) for route, x in public.items()], {}
    for route, thing, through in waiting:
        if route in found:  # a later member of a union
            route += f" as {thing.__name__}"
        entry = found[route] = {}
        if route in public and thing is not jr.AccuracyWarning:
            is_model = inspect.isclass(thing) and hasattr(thing, "batch_shape")
            entry["arguments"] = arguments(thing.__init__ if is_model else thing)
        if inspect.isclass(thing):
            entry["members"] = members(thing)
            entry["bases"] = [name for name, x in public.items() if x in thing.__mro__[1:]]
            entry["bases"] += [x.__name__ for x in (tuple, UserWarning) if issubclass(thing, x)]
            entry["fields"] = list(getattr(thing, "_fields", ()))
            entry["metrics"] = sorted(getattr(thing, "metrics", ()))
        known = (*public.values(), *through, thing)
        waiting += [(r, x, (*through, thing)) for r, x in returned(route, thing) if x not in known]
    return found


@cache
def command_interface():
    def flags(command):
        found, position = {}, 0
        for p in command.params:
            about = {"required": p.required, "values": p.nargs, "repeats": p.multiple}
            about |= {"is_flag": getattr(p, "is_flag", False), "default": repr(p.default)}
            if p.param_type_name == "argument":
                found[f"argument {position}"], position = about, position + 1
            else:
                found |= dict.fromkeys([*p.opts, *p.secondary_opts], about)
        return found

    root = typer.main.get_command(app)
    return {"jaxrel": flags(root)} | {name: flags(c) for name, c in root.commands.items()}


def snapshot():
    """A line for each name, without what it merely inherits from `Lifetime`."""
    base, lines = python_interface()["Lifetime"], []
    for route, entry in python_interface().items():
        if "Lifetime" in entry.get("bases", ()):
            own = {k: x for k, x in entry["members"].items() if base["members"].get(k, 0) != x}
            metrics = [name for name in entry["metrics"] if name not in base["metrics"]]
            entry = entry | {"members": own, "metrics": metrics}
        lines.append((route, {key: x for key, x in entry.items() if x or key == "arguments"}))
    tables = {"python": lines, "commands": command_interface().items()}
    rows = {k: ",\n".join(f'"{a}": {json.dumps(b)}' for a, b in x) for k, x in tables.items()}
    return "{" + ",\n".join(f'"{key}": {{\n{text}\n}}' for key, text in rows.items()) + "}"


def breaks(released, current):
    """Why a call that fitted the released arguments might now fail, or mean something else."""
    old, new = ({x.split()[0]: x.split(" ", 2)[1:] for x in xs} for xs in (released, current))
    found = [f"{name} is gone" for name in old if name not in new]
    for name, (kind, default) in new.items():
        if name not in old:
            found += [f"{name} is new and required"] * (default == REQUIRED)
        elif kind != old[name][0] or old[name][1] not in (REQUIRED, default):
            found.append(f"{name} has changed")
    before, now = ([name for name in xs if xs[name][0] in POSITIONAL] for xs in (old, new))
    return found + ["the order has changed"] * (now[: len(before)] != before)


def released(table):
    files = sorted(Path(__file__).parent.glob("v*/interface.json"))
    tables = {file.parent.name: json.loads(file.read_text() or "{}").get(table) for file in files}
    return [
        pytest.param(name, entry, entries, id=f"{version} {name}")
        for version, entries in tables.items()
        for name, entry in (entries or {}).items()
    ]


@pytest.mark.parametrize(("route", "old", "release"), released("python"))
def test_a_released_name_keeps_its_arguments_and_members(route, old, release):
    new = python_interface()[route]
    if "arguments" in old:
        assert not breaks(old["arguments"], new["arguments"])
    base = release["Lifetime"] if "Lifetime" in old.get("bases", ()) else {}
    for name, taken in (base.get("members", {}) | old.get("members", {})).items():
        assert name in new["members"]
        assert (taken is None) == (new["members"][name] is None), name
        assert not breaks(taken or [], new["members"][name] or []), name
    for key in ("bases", "metrics"):
        assert {*old.get(key, ()), *base.get(key, ())} <= set(new.get(key, ()))
    fields = old.get("fields", [])
    assert new.get("fields", [])[: len(fields)] == fields


@pytest.mark.parametrize(("command", "old", "release"), released("commands"))
def test_a_released_command_keeps_its_flags(command, old, release):
    new = command_interface()[command]
    for flag, about in old.items():
        assert flag in new
        # What was required may become optional, and then gains a default.
        free = ("required", "default") if about["required"] else ()
        assert all(new[flag][key] == about[key] for key in about if key not in free), flag
    assert not [flag for flag in new if flag not in old and new[flag]["required"]]


@pytest.mark.parametrize(
    ("changed", "allowed"),
    [
        (lambda a, b=1, c=2, *, d=3: 0, True),
        (lambda a=0, b=1: 0, True),
        (lambda a: 0, False),
        (lambda a, b=2: 0, False),
        (lambda a, c=2, b=1: 0, False),
        (lambda a, *, b=1: 0, False),
        (lambda a, b=1, *, c: 0, False),
        (lambda x, b=1: 0, False),
    ],
)
def test_only_additions_pass(changed, allowed):
    assert (not breaks(arguments(lambda a, b=1: 0), arguments(changed))) == allowed


if __name__ == "__main__":
    print(snapshot())
