"""MkDocs hooks that generate the home page, the reference and the page of example studies.

Each is made from its source at every build: README.md, `jaxrel.__all__` and sweeps/.
"""

import inspect
import re
import sys
from functools import cached_property
from pathlib import Path

import griffe
from markdown.extensions.toc import slugify
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File

import jaxrel

ROOT = Path(__file__).parent.parent

# The reference's sections. A name goes under the longest of these packages that holds it.
SECTIONS = {
    "lifetimes.base": "Every lifetime",
    "lifetimes.parameters": "Parameters of your own models",
    "lifetimes.distributions": "Distributions",
    "systems": "Systems",
    "systems.markov": "Markov chains",
    "systems.plants": "Plants",
    "systems.structures": "Structures",
    "systems.trees": "Fault trees",
    "supply": "Stock with resupply",
    "maintenance": "Replacement",
    "lifetimes": "Copulas and stochastic order",
    "solver": "Error estimates",
    "optimization": "Optimisation and allocation",
    "simulation": "Simulation",
    "batch": "Sweeps",
    "io": "Specs, files and fitted models",
}


class Doctests(griffe.Extension):
    """Show a docstring's `Example:` as code. Griffe does that only under the plural heading."""

    def on_instance(self, *, obj, **_):
        if obj.docstring:
            obj.docstring.value = re.sub(r"(?m)^Example:$", "Examples:", obj.docstring.value)


def on_files(files, config):
    pages = {"index.md": home(), "reference.md": reference(), "examples.md": examples()}
    for name, text in pages.items():
        files.append(File.generated(config, name, content=text))
    return files


def on_page_markdown(markdown, **_):
    """Adapt a page that is written to be read in the repository."""
    markdown = re.sub(
        r"\]\((?:\.\./)?sweeps(?:/([\w.-]*))?\)",
        lambda link: f"](examples.md#{slugify(Path(link[1] or '').stem, '-')})".replace("#)", ")"),
        markdown,
    )
    # GitHub needs a bar in a table's code escaped, and Python-Markdown would show the backslash.
    markdown = markdown.replace(r"`\|`", "`|`")
    return markdown.replace("```python\n>>>", "```pycon\n>>>").replace("\n\n```\n\n", "\n```\n\n")


def home():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    return re.sub(r'(\]\(|src=")docs/', r"\1", readme)


def examples():
    lines = ["# Example studies", "`jaxrel example NAME` writes one of these into your folder."]
    for path in sorted((ROOT / "sweeps").iterdir()):
        if language := {".toml": "toml", ".csv": "text", ".xml": "xml"}.get(path.suffix):
            text = path.read_text(encoding="utf-8-sig").strip()
            lines += [f"## `{path.stem}`", f"```{language}\n{text}\n```"]
    return "\n\n".join(lines)


def reference():
    public = [getattr(jaxrel, name) for name in jaxrel.__all__]
    lines = [
        "# Reference",
        "Every public name, after `import jaxrel as jr`. Each distribution and system also has "
        f"the methods of [`Lifetime`][{path_of(jaxrel.Lifetime)}], which are listed only there. "
        "An argument of type `Numbers` takes a number, or an array for a batch. "
        "[Which model?](which-model.md) helps you to choose among them.",
    ]
    for package, title in SECTIONS.items():
        held = [item for item in public if section_of(item) == package]
        lines += [f"## {title}", *map(entry, sorted(held, key=inspect.isfunction))]
    lines += [
        "## Result types",
        "The functions and methods above return these. You never need to import or build one.",
        *map(entry, result_types(public)),
    ]
    return "\n\n".join(lines)


def path_of(item):
    return f"{item.__module__}.{item.__name__}"


def section_of(item):
    packages = [name for name in SECTIONS if path_of(item).startswith(f"jaxrel.{name}.")]
    if not packages:
        raise PluginError(f"{path_of(item)} has no section. Add one to SECTIONS in docs/hooks.py.")
    return max(packages, key=len)


def entry(item):
    """The mkdocstrings directive for one class or function."""
    directive = f"::: {path_of(item)}"
    if not inspect.isclass(item):
        kind = returned_by(item)
        return directive + (f"\n\nResult: [`{kind.__name__}`][{path_of(kind)}]." if kind else "")
    is_result = item is jaxrel.Result or item.__name__ not in jaxrel.__all__
    # A model's fields are its arguments, which its signature shows already.
    members = [*fields(item), *methods(item)] if is_result else methods(item)
    options = [
        f"members: [{', '.join(members)}]",
        f"inherited_members: [{', '.join(members)}]",
        f"merge_init_into_class: {not is_result}",
    ]
    return "\n      ".join([f"{directive}\n    options:", *options])


def bases(kind):
    """The classes whose members are listed under this one. Those of `Lifetime` are listed once."""
    shared = jaxrel.Lifetime.__mro__ if jaxrel.Lifetime in kind.__mro__[1:] else ()
    return [b for b in kind.__mro__ if b.__module__.startswith("jaxrel.") and b not in shared]


def fields(kind):
    names = (name for base in bases(kind) for name in inspect.get_annotations(base))
    return [name for name in dict.fromkeys(names) if not name.startswith("_")]


def methods(kind):
    """A class's public methods and properties, by name."""
    names = (name for base in bases(kind) for name in vars(base) if not name.startswith("_"))
    functions = {name: function_of(getattr(kind, name, None)) for name in names}
    return {name: function for name, function in functions.items() if function}


def function_of(member):
    if isinstance(member, property):
        return member.fget
    if isinstance(member, cached_property):
        return member.func
    return member if inspect.isfunction(member) else None


def returned_by(function):
    """The class that a function returns, if it is one of jaxrel's."""
    kind = inspect.signature(function).return_annotation
    if isinstance(kind, str):
        kind = getattr(sys.modules[function.__module__], kind, None)
    return kind if inspect.isclass(kind) and kind.__module__.startswith("jaxrel.") else None


def result_types(public):
    """The classes without a public name that are returned by these, or by those in turn."""
    found, waiting = [], list(public)
    while waiting:
        item = waiting.pop()
        for function in methods(item).values() if inspect.isclass(item) else [item]:
            kind = returned_by(function)
            if kind and kind not in public and kind not in found:
                found.append(kind)
                waiting.append(kind)
    return sorted(found, key=lambda kind: kind.__name__)
