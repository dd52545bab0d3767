"""The examples in the docs and the docstrings run, and every public name is documented."""

import doctest
import importlib
import pkgutil
from pathlib import Path

import pytest

import jaxrel as jr

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MODULES = [
    module.name
    for module in pkgutil.walk_packages(jr.__path__, "jaxrel.")
    if module.name != "jaxrel.__main__"
]


def text_of(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize("page", [p for p in PAGES if ">>>" in text_of(p)], ids=lambda p: p.name)
def test_page(page):
    assert not doctest.testfile(str(page), module_relative=False, encoding="utf-8").failed


def test_docstrings():
    results = [doctest.testmod(importlib.import_module(name)) for name in MODULES]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0


@pytest.mark.parametrize("name", jr.__all__)
def test_public_name_is_documented(name):
    assert getattr(jr, name).__doc__
    assert any(name in text_of(page) for page in PAGES)
