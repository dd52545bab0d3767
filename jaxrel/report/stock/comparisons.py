"""The tables that set stocks, bases and cases side by side."""

from typing import TYPE_CHECKING

from jaxrel.io.parts_list import SPARES
from jaxrel.report.stock.facts import MEASURES, measure_text, optimality
from jaxrel.report.tables import TableColumn, TitledTable, filled
from jaxrel.report.wording import amount_text, share_text
from jaxrel.studies.listing import tidy

if TYPE_CHECKING:
    from jaxrel.optimization.stocking.results import StockAssessment
    from jaxrel.studies.stock import StockStudy
    from jaxrel.studies.stocking.what_if import CaseOutcome

_Entries = dict[str, tuple[str | float | None, str]]
"""A column's values and their figures, by the row's label."""


def stocks_table(study: "StockStudy") -> list[TitledTable]:
    """Today's stock, the plan and their variants, if there are two or more."""
    stocks = _stocks(study)
    remarks = []
    if study.without_doubt:
        stocks["With certain rates"] = study.without_doubt
        which = "the plan's" if study.plan else "the same"
        remarks.append(f"The last column is {which} stock, if each rate were known to be its mean.")
    if len(stocks) < 2:
        return []
    title = "Today against the plan" if study.orders else "With and without the doubt"
    columns = {name: _of_stock(study, stock) for name, stock in stocks.items()}
    return [_side_by_side(title, "Measure", columns, remarks)]


def bases_table(study: "StockStudy") -> list[TitledTable]:
    if not (sites := study.inputs.sites):
        return []
    targets = [x or None for x in sites.targets or [None] * len(sites.names)]
    stocks = _stocks(study)
    columns = [
        TableColumn("Base", sites.names),
        TableColumn("Systems", sites.fleets),
        TableColumn("Spares", (study.kept or study.subject).base_spares.sum(axis=0).tolist()),
        TableColumn("Target", targets, [f"{100 * x:.12g}%" if x else "" for x in targets]),
    ]
    for name, stock in stocks.items():
        shares = stock.site_availabilities.tolist()
        figures = [share_text(x, target=y) for x, y in zip(shares, targets, strict=True)]
        columns.append(TableColumn(name if len(stocks) > 1 else "Availability", shares, figures))
    return [TitledTable("Availability by base", filled(columns))]


def what_if_table(study: "StockStudy") -> list[TitledTable]:
    if not study.cases:
        return []
    columns = {x.case.name.replace(",", ", "): _of_case(study, x) for x in study.cases}
    remarks = [
        '"The plan" is the stock chosen for the list as it stands. "Planned anew" is the best '
        "stock for the case, with the same budgets and targets."
    ] * bool(study.plan)
    for case, _, _, _, best, problem in study.cases[1:]:
        if problem or (best and not best.optimal):
            remark = f"the optimum is {optimality(study, best)}." if best else problem
            remarks.append(f"With {case.name}: {remark}")
    return [_side_by_side("What if", "Measure", columns, remarks)]


def _stocks(study: "StockStudy") -> dict[str, "StockAssessment"]:
    kept = None if study.kept is study.plan else study.kept
    stocks = {"Today": study.today, "The plan": study.plan, "Without the surplus": kept}
    return {name: stock for name, stock in stocks.items() if stock}


def _of_stock(study: "StockStudy", stock: "StockAssessment") -> _Entries:
    entries: _Entries = {
        label + " [h]" * (name == "mean_wait"): (
            getattr(stock, name),
            measure_text(study, stock, name).removesuffix(" h"),
        )
        for name, label in MEASURES.items()
    }
    entries["Spares"] = _amount(stock.spares.sum())
    if (value := study.value(stock.spares)) is not None:
        entries[study.heading("cost").replace("Cost", "Value", 1)] = _amount(value)
    return entries


def _of_case(study: "StockStudy", outcome: "CaseOutcome") -> _Entries:
    entries: _Entries = {"Systems": _amount(outcome.fleet)}
    stocks = {"Today": outcome.today, "The plan": outcome.plan, "Planned anew": outcome.best}
    for name, stock in stocks.items():
        for measure in ("availability", "backorders", "fill_rate"):
            if stock and (not study.plan or measure in ("availability", study.plan.objective)):
                label = f"{name}: {MEASURES[measure].lower()}"
                entries[label] = getattr(stock, measure), measure_text(study, stock, measure)
    if best := outcome.best:
        entries["Planned anew: spares to buy"] = _amount(study.to_buy(best).sum())
        for name in (x for x in best.used if x != SPARES):
            title = study.heading(name)
            entries[f"Planned anew: {title[0].lower()}{title[1:]}"] = _amount(best.used[name], name)
    return entries


def _amount(amount: float, resource: str = "cost") -> tuple[float, str]:
    return tidy(amount), amount_text(tidy(amount), resource)


def _side_by_side(
    title: str, corner: str, entries: dict[str, _Entries], remarks: list[str]
) -> TitledTable:
    labels = list(next(iter(entries.values())))
    columns = [
        TableColumn(name, *zip(*(own.get(x, (None, "none")) for x in labels), strict=True))
        for name, own in entries.items()
    ]
    return TitledTable(title, [TableColumn(corner, labels), *columns], remarks)
