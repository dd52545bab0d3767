"""The `jaxrel` command, which `python -m jaxrel` runs too."""

from jaxrel.stopping import stopping_at_once


def main() -> None:
    # Before the imports, so that they can be stopped too.
    with stopping_at_once():
        from jaxrel.cli import app

        app(prog_name="jaxrel")


if __name__ == "__main__":
    main()
