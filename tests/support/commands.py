"""Run `jaxrel run` in the current folder."""

from pathlib import Path

from typer.testing import CliRunner

from jaxrel.cli import app


def run(text, out="out.parquet", *options):
    Path("spec.toml").write_text(text)
    arguments = ["run", "spec.toml", "--out", out, *options]
    return CliRunner().invoke(app, arguments, catch_exceptions=False)


def files():
    return sorted(path.name for path in Path().iterdir())


def fact(result, label):
    [line] = [line for line in result.stdout.splitlines() if line.startswith(label)]
    return line.removeprefix(label).strip()
