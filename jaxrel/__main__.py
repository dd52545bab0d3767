"""`python -m jaxrel` is the `jaxrel` command."""

from jaxrel.cli import app

if __name__ == "__main__":
    app(prog_name="jaxrel")
