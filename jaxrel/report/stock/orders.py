"""The lists of what to buy, what to move and what is surplus."""

from typing import TYPE_CHECKING

from jaxrel.report.tables import TableColumn, TitledTable, naming_columns
from jaxrel.report.wording import amount_text, counted
from jaxrel.studies.listing import tidy
from jaxrel.studies.stocking.surplus import GIVEN_UP

if TYPE_CHECKING:
    from jaxrel.studies.stock import StockStudy
    from jaxrel.studies.stocking.orders import Lot


def order_tables(study: "StockStudy") -> list[TitledTable]:
    """The lists that have anything on them."""
    if study.orders is None:
        return []
    buy, move, surplus = study.orders
    return [
        _table(study, title, lots, money, remarks)
        for title, lots, money, remarks in (
            ("To buy", buy, "Cost", []),
            ("To move", move, "Value", ["Moves are taken to cost nothing."]),
            ("Surplus", surplus, "Value", _about_surplus(study)),
        )
        if lots
    ]


def _table(
    study: "StockStudy", title: str, lots: list["Lot"], money: str, remarks: list[str]
) -> TitledTable:
    columns, places = naming_columns([study.inputs.listed.rows[x.part] for x in lots]), study.places
    for name, at in (
        ("At" if lots[0].destination is None else "From", [x.source for x in lots]),
        ("For" if lots[0].source is None else "To", [x.destination for x in lots]),
    ):
        if study.inputs.sites and at[0] is not None:
            columns.append(TableColumn(name, [places[x or 0] for x in at]))
    columns.append(TableColumn("Units", [x.units for x in lots]))
    if any(x.source is not None and x.on_hand < x.units for x in lots):
        columns.append(TableColumn("On hand now", [x.on_hand for x in lots]))
        remarks = [*remarks, "Units that are not on hand are in repair or on order."]
    units = study.units(lots)
    total = f"In all {counted(int(units.sum()), 'unit')}"
    if (prices := study.prices) is not None:
        unit = study.heading("cost").removeprefix("Cost")
        columns.append(TableColumn(f"Each{unit}", [float(prices[x.part]) for x in lots]))
        columns.append(TableColumn(money + unit, [tidy(prices[x.part] * x.units) for x in lots]))
        total += f", with a {money.lower()} of {amount_text(study.value(units) or 0)}"
    return TitledTable(title, columns, [" ".join([f"{total}.", *remarks])])


def _about_surplus(study: "StockStudy") -> list[str]:
    if study.question.goal.minimize is None:
        remarks = [f"Without the surplus, the plan's shortfall grows by {GIVEN_UP:.0%} at most."]
    else:
        remarks = ["Without the surplus, the plan still meets its target."]
    if not study.is_surplus_proven:
        remarks.append("It is not proven that no more could go.")
    return remarks
