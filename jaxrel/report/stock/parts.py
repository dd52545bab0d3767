"""The tables of a stock that have a row for each part."""

from collections import defaultdict
from typing import TYPE_CHECKING

import numpy as np

from jaxrel.optimization.stocking.parts import FREE_ON_HAND
from jaxrel.report.tables import TableColumn, TitledTable, filled, naming_columns
from jaxrel.report.wording import short_share_text
from jaxrel.studies import listing

if TYPE_CHECKING:
    from jaxrel.studies.stock import StockStudy

_MOST_PLACES_ACROSS = 7
_NEVER_ALL = 0.9999  # no stock meets every demand, though its rate may round to 1
_NO_STOCK, _DEPOT_ONLY = "no stock", "depot only"
_WHY_NO_FILL_RATE = {
    _DEPOT_ONLY: "a fill rate counts the demands met at once from a base's own shelf. These parts "
    "are held at the depot, so every demand waits for shipping, and the rate is 0%.",
    _NO_STOCK: "every demand waits for a repair or a purchase, so the fill rate is 0%.",
}


def parts_table(study: "StockStudy") -> TitledTable:
    """The plan, or today's stock if there is none."""
    notes = _fill_rate_notes(study)
    remarks = [f'"{note}": {why}' for note, why in _WHY_NO_FILL_RATE.items() if note in notes]
    owned, surplus = _today(study)
    quantity, *counts = _counts(study)
    columns = [
        *naming_columns(study.inputs.listed.rows),
        *(quantity, *owned, *counts, *surplus, *_amounts(study), *_measures(study)),
    ]
    return TitledTable("The stock" if study.plan else "Today's stock", columns, remarks)


def reorder_table(study: "StockStudy") -> list[TitledTable]:
    """The parts that are ordered several at a time, if there are any."""
    if not (columns := _reordering(study)):
        return []
    some = [i for i, size in enumerate(columns[-1].values) if size]
    naming = naming_columns([study.inputs.listed.rows[i] for i in some])
    columns = [x._replace(values=[x.values[i] for i in some]) for x in columns]
    whose = "the depot's stock" if study.inputs.sites else "the stock"
    remark = (
        f"Order that quantity whenever {whose}, with what is on its way and less backorders, "
        "falls to the reorder point. Below 0, demands are already waiting."
        + " What is to be bought now is not rounded to whole orders."
        * bool(study.orders)
    )
    return [TitledTable("When to reorder", [*naming, *columns], [remark])]


def order_sheet(study: "StockStudy") -> tuple[list[str], list[list]]:
    """All that is known of each part, with the list's own columns, to order from."""
    listed, stock = study.inputs.listed, study.question.placed(study.subject)
    places = zip(study.places, stock.T.tolist(), strict=True) if study.inputs.sites else ()
    moves, names = defaultdict(list), study.places
    for part, source, destination, units, _ in study.orders.move if study.orders else ():
        moves[part].append(f"{units} from {names[source or 0]} to {names[destination or 0]}")
    owned, surplus = _today(study)
    columns = [
        *filled([TableColumn("Group", [row.group for row in listed.rows])]),
        TableColumn("Part", [row.name for row in listed.rows]),
        *_counts(study),
        *(TableColumn(f"At {place}", counts) for place, counts in places),
        *(*_amounts(study), *_measures(study)),
        *filled([TableColumn("Why no fill rate", _fill_rate_notes(study))]),
        *(*owned, *surplus, *_reordering(study)),
        *filled([TableColumn("To move", ["; ".join(moves[i]) or None for i in range(len(stock))])]),
    ]
    table = TitledTable("", columns)
    return listing.with_own_columns(listed, table.header, table.values())


def places_table(study: "StockStudy") -> TitledTable:
    """Where the spares are to be, once the orders are carried out."""
    stock, names = study.question.placed(study.kept or study.subject), study.places
    title = "Where to hold it" if study.plan else "Where it is held"
    remarks = ["The surplus is left out."] * bool(study.orders and study.orders.surplus)
    naming = naming_columns(study.inputs.listed.rows)
    columns = [TableColumn(f"At {x}", n) for x, n in zip(names, stock.T.tolist(), strict=True)]
    if len(names) <= _MOST_PLACES_ACROSS:
        return TitledTable(title, [*naming, *columns], remarks)
    bases = TableColumn("At the bases", [_in_words(x, names[1:]) for x in stock[:, 1:].tolist()])
    return TitledTable(title, [*naming, columns[0], bases], remarks, is_prose=True)


def _in_words(counts: list[int], bases: list[str]) -> str:
    """Each base's count. The bases with the commonest are not named."""
    holders = defaultdict(list)
    for count, base in zip(counts, bases, strict=True):
        holders[count].append(base)
    usual = max(holders, key=lambda count: len(holders[count]))
    del holders[usual]
    words = [f"{n or 'none'} at {', '.join(holders[n])}" for n in sorted(holders, reverse=True)]
    rest = [f"{usual} at each" + " of the others" * bool(words)] * bool(usual)
    return "; ".join(words + rest) or "none"


def _counts(study: "StockStudy") -> list[TableColumn]:
    plan = study.plan
    return [
        TableColumn("Qty", [row.quantity for row in study.inputs.listed.rows]),
        TableColumn("Spares", study.subject.spares.tolist()),
        *([TableColumn("To buy", study.to_buy(plan).tolist())] if plan and study.today else []),
    ]


def _today(study: "StockStudy") -> tuple[list[TableColumn], list[TableColumn]]:
    """The columns of what is owned and of what is surplus, if there are any."""
    if not (study.orders and study.today):
        return [], []
    surplus = TableColumn("Surplus", study.units(study.orders.surplus).tolist())
    return [TableColumn("Owned", study.today.spares.tolist())], [surplus]


def _reordering(study: "StockStudy") -> list[TableColumn]:
    sizes = [part.order_quantity for part in study.inputs.parts]
    points = (study.kept or study.subject).reorder_points.tolist()
    return filled(
        TableColumn(name, [x if size > 1 else None for x, size in zip(values, sizes, strict=True)])
        for name, values in (("Reorder point", points), ("Order quantity", sizes))
    )


def _amounts(study: "StockStudy") -> list[TableColumn]:
    columns, spares = [], study.subject.spares
    for name in study.resources:
        counts = study.to_buy(study.plan) if study.plan and name in FREE_ON_HAND else spares
        amounts = counts * np.array([part.uses[name] for part in study.inputs.parts])
        title = study.heading(name)
        title = f"Total {title[0].lower()}{title[1:]}"
        columns.append(TableColumn(title, list(map(listing.tidy, amounts.tolist()))))
    return columns


def _measures(study: "StockStudy") -> list[TableColumn]:
    backorders, rates = study.subject.part_backorders, study.subject.part_fill_rates
    notes = _fill_rate_notes(study)
    shown = [
        note or short_share_text(min(x, _NEVER_ALL)) for note, x in zip(notes, rates, strict=True)
    ]
    return [
        TableColumn("Backorders", _six_digits(backorders), [f"{x:,.4f}" for x in backorders]),
        TableColumn("Fill rate", _six_digits(rates), shown),
    ]


def _six_digits(values: np.ndarray) -> list[float]:
    return [float(f"{x:.6g}") for x in values]


def _fill_rate_notes(study: "StockStudy") -> list[str | None]:
    stock = study.subject
    return [
        None if at_bases else _DEPOT_ONLY if total else _NO_STOCK
        for total, at_bases in zip(stock.spares, stock.base_spares.any(axis=1), strict=True)
    ]
