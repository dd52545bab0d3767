"""Write a sweep, a kit, a stock, a replacement plan, a plant or a tree as one HTML page."""

from pathlib import Path
from typing import TYPE_CHECKING

from jaxrel.io.saving import check_destination, save

if TYPE_CHECKING:
    from jaxrel.studies.kit import KitStudy
    from jaxrel.studies.plants.study import PlantStudy
    from jaxrel.studies.replacement import ReplacementStudy
    from jaxrel.studies.stock import StockStudy
    from jaxrel.studies.trees.study import TreeStudy


def check_report_path(path: Path) -> None:
    """Raise `SpecError` unless a page can be written at `path`. It does not load Matplotlib."""
    check_destination(path, (".html", ".htm"))


def write_sweep_report(results: Path, about: dict, page: Path) -> None:
    """`about` is what a Parquet file records of its origin, and a CSV file cannot."""
    from jaxrel.report.pages.sweep import sweep_document
    from jaxrel.report.results.array import open_results

    check_report_path(page)
    with open_results(results, about) as opened:
        document = sweep_document(opened)
    save(page, document.html())


def write_kit_report(study: "KitStudy", parts_list: Path, page: Path) -> None:
    from jaxrel.report.pages.kit import kit_document

    check_report_path(page)
    save(page, kit_document(study, parts_list).html())


def write_stock_report(study: "StockStudy", parts_list: Path, page: Path) -> None:
    from jaxrel.report.pages.stock import stock_document

    check_report_path(page)
    save(page, stock_document(study, parts_list).html())


def write_replacement_report(study: "ReplacementStudy", assets: Path, page: Path) -> None:
    from jaxrel.report.pages.replacement import replacement_document

    check_report_path(page)
    save(page, replacement_document(study, assets).html())


def write_plant_report(study: "PlantStudy", source: Path, page: Path) -> None:
    from jaxrel.report.pages.plant import plant_document

    check_report_path(page)
    save(page, plant_document(study, source).html())


def write_tree_report(study: "TreeStudy", page: Path) -> None:
    from jaxrel.report.pages.tree import tree_document

    check_report_path(page)
    save(page, tree_document(study).html())
