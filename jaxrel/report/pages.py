"""Write a sweep or a kit as one self-contained HTML page."""

import html
from pathlib import Path

from jaxrel.report.saving import check_destination, save


def check_report_path(path: Path) -> None:
    """Raise `SpecError` unless a page can be written at `path`."""
    check_destination(path, (".html", ".htm"))


def write_sweep_report(results: Path, about: dict, page: Path) -> None:
    """`about` is what a Parquet file records of its origin, and a CSV file cannot."""
    check_report_path(page)
    title, spec = html.escape(results.name), html.escape(about["spec"])
    save(page, f"<!doctype html><meta charset=utf-8><h1>{title}</h1><pre>{spec}</pre>".encode())
