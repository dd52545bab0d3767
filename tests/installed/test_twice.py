"""An installed jaxrel, with its default settings, gives the same in two processes with one cache.

`make test-wheel` runs these, outside the checkout. `EVERY_METRIC=1` makes them far more thorough.
"""

import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pyarrow.parquet
import pytest
from model_specs import SPECS

import jaxrel as jr

ROOT = Path(__file__).parents[2]
EVERY_MODEL = Path(__file__).with_name("every_model.py")
SHARES = 4


def run(command, folder, **settings):
    """In a home of its own, which is the folder's parent."""
    folder.mkdir(exist_ok=True)
    own = ("JAX", "XLA", "XDG", "TF_CPP", "PYTHON")
    environment = {k: x for k, x in os.environ.items() if not k.startswith(own)}
    environment |= {"HOME": str(folder.parent), **settings}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, (command, done.stderr)
    return done


def kept_in(home):
    return {path: path.stat().st_ino for path in home.rglob("*-cache")}


def commands_of(page):
    text = (ROOT / page).read_text(encoding="utf-8")
    if page == "Makefile":
        [line] = re.findall(r"\$\(BIN\)/jaxrel (.*)", text)
        return [shlex.split(line.replace("sweeps/", f"{ROOT}/sweeps/").replace("results/", ""))]
    blocks = "".join(re.findall(r"^```sh\n(.*?)^```", text, re.DOTALL | re.MULTILINE))
    return [shlex.split(x, comments=True) for x in re.findall(r"^jaxrel (.*)", blocks, re.M)]


def test_it_is_the_installed_package_that_is_tested():
    assert ROOT not in Path(jr.__file__).parents


@pytest.mark.parametrize("share", [*range(SHARES), None])
def test_every_model(share, tmp_path):
    """Each share is compiled, as a large batch would be. None is all of them, by default."""
    command = [sys.executable, EVERY_MODEL, *map(str, (0, 1) if share is None else (share, SHARES))]
    settings = {} if share is None else {"JAXREL_COMPILE": "always"}
    command += ["--every-metric"] * bool(os.environ.get("EVERY_METRIC"))
    runs = [run(command, tmp_path / name, **settings) for name in ("first", "second")]
    first, second = (json.loads(done.stdout) for done in runs)
    assert first["results"] == second["results"]
    assert first["compiled"] > 0 == second["compiled"]
    assert [done.stderr for done in runs] == ["", ""]


def test_no_public_model_is_left_out():
    public = {name for name in jr.__all__ if hasattr(getattr(jr, name), "batch_shape")}
    called = {spec["type"] for spec in SPECS} | set(
        re.findall(r"jr\.(\w+)", EVERY_MODEL.read_text())
    )
    assert public - called == {"Composite", "Distribution", "Lifetime"}


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md", "Makefile"])
def test_every_command(page, tmp_path):
    def follow(folder):
        program = Path(sys.executable).with_name("jaxrel")
        runs = [run([program, *arguments], folder) for arguments in commands_of(page)]
        # Matplotlib says so when it builds its own cache.
        said = [re.sub(r"(?m)^(Rate|Matplotlib) .*\n", "", x.stdout + x.stderr) for x in runs]
        tables = {x.name: pyarrow.parquet.read_table(x) for x in folder.glob("*.parquet")}
        pictures = {x.name: x.read_bytes() for x in folder.glob("*.png")}
        return said, sorted(x.name for x in folder.iterdir()), tables, pictures

    first, kept = follow(tmp_path / "first"), kept_in(tmp_path)
    assert first[2] and all(all(table["ok"].to_pylist()) for table in first[2].values())
    assert follow(tmp_path / "second") == first
    # The tutorial's calls are all small, and so are not compiled.
    assert kept_in(tmp_path) == kept and (kept or "tutorial" in page)
