"""A plant's tables: why it is down, what to buy, and what it was taken to be."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

from jaxrel.io.sheets import write_table
from jaxrel.report.plants.facts import (
    figures,
    method_text,
    noun,
    number_text,
    plan_facts,
    plant_facts,
)
from jaxrel.report.tables import TableColumn, TitledTable, filled
from jaxrel.report.wording import life_text, short_share_text
from jaxrel.studies import listing
from jaxrel.systems.plants.layout import PlantLayout
from jaxrel.systems.plants.units import Repairable

if TYPE_CHECKING:
    from jaxrel.studies.plants.study import Cause, PlantStudy

PIECES = ("In repair", "Waiting for a crew", "Waiting for a spare")


def causes_table(study: "PlantStudy", most: int | None = None) -> list[TitledTable]:
    """The largest causes of downtime, if any is to blame."""
    every = study.largest_causes()
    if not (causes := every[:most]):
        return []
    columns = _cause_columns(study, causes)
    remarks = []
    if rest := every[len(causes) :]:
        share = short_share_text(sum(x.share.value for x in rest))
        remarks.append(f"The other {len(rest):,} have {share}. --out and --report give them all.")
    if len(every) > 1:
        totals = (short_share_text(sum(x.pieces[at] for x in every)) for at in range(len(PIECES)))
        pieces = (f"{total} {name.lower()}" for total, name in zip(totals, PIECES, strict=True))
        remarks.append(f"In all: {', '.join(pieces)}.")
    return [TitledTable("Largest causes of downtime", columns, remarks)]


def _cause_columns(study: "PlantStudy", causes: list["Cause"]) -> list[TableColumn]:
    def shares(name: str, values: list[float]) -> TableColumn:
        return TableColumn(name, values, list(map(short_share_text, values)))

    totals = [x.share.value for x in causes]
    columns = [
        TableColumn("Equipment", [x.equipment.label for x in causes]),
        TableColumn("Units", [len(x.equipment.units) for x in causes]),
        shares("Share", totals),
    ]
    if not study.outcome.shares.is_exact:
        columns.append(shares("From", [x.share.low for x in causes]))
        columns.append(shares("To", [x.share.high for x in causes]))
    columns += [shares(name, [x.pieces[at] for x in causes]) for at, name in enumerate(PIECES)]
    return columns


def plan_tables(study: "PlantStudy") -> list[TitledTable]:
    """What one more of each would buy, and then what the plan does."""
    if study.bought is None:
        return []
    buys, inputs = study.bought.first_buys, study.inputs
    scale, gain = (8760, "Hours saved a year") if inputs.year else (1, "Gain in availability")

    def gains(name: str, values: list[float]) -> TableColumn:
        return TableColumn(name, values, [number_text(x, 3) for x in values])

    columns = [
        TableColumn("One more", [noun(x.kind, x.name) for x in buys]),
        TableColumn(
            "Cost" + f" [{inputs.currency}]" * bool(inputs.currency), [x.cost for x in buys]
        ),
        gains(gain, [scale * x.gain for x in buys]),
    ]
    if any(x.low < x.high for x in buys):
        columns.append(gains("From", [scale * x.low for x in buys]))
        columns.append(gains("To", [scale * x.high for x in buys]))
    columns.append(gains("For each 1,000 spent", [1000 * scale * x.gain_per_cost for x in buys]))
    tables = [TitledTable("What one more would buy", columns)]
    if study.purchases():
        now, then = (figures(study, x) for x in (study.outcome, study.bought.outcome))
        method = method_text(study.bought.outcome, study.sampling.seed)
        compared = [
            TableColumn("Figure", list(now)),
            TableColumn("As it stands", list(now.values())),
            TableColumn("With the purchases", list(then.values())),
        ]
        is_other = study.bought.outcome.methods != study.outcome.methods or study.outcome.runs
        remarks = [f"Method with the purchases: {method}."] * bool(is_other)
        tables.append(TitledTable("Before and after", compared, remarks))
    return tables


def input_tables(study: "PlantStudy") -> list[TitledTable]:
    """The plant as it was understood."""
    inputs, unit = study.inputs, study.inputs.time_unit
    layout, plant = PlantLayout.of(inputs.plant), inputs.plant
    units = layout.units
    equipment = [x for x in inputs.equipment if x.units]
    kinds = [layout.kinds[units[x.units[0]].kind] for x in equipment]
    repaired = [x if isinstance(x, Repairable) else None for x in kinds]
    lives = [own.life if own else kind for own, kind in zip(repaired, kinds, strict=True)]
    columns = [
        TableColumn("Equipment", [x.label for x in equipment]),
        TableColumn("Units", [len(x.units) for x in equipment]),
        TableColumn(f"Life [{unit}]", list(map(life_text, lives))),
        TableColumn(f"Repair [{unit}]", [life_text(x.repair) if x else None for x in repaired]),
        TableColumn("Crew", [x.crew if x else None for x in repaired]),
        TableColumn("Store", [x.store if x else None for x in repaired]),
    ]
    users = Counter(key[1:] for x in units for key in (x.crew, x.store) if key)
    cost = "Cost of one more" + f" [{inputs.currency}]" * bool(inputs.currency)
    crews = [
        TableColumn("Crew", list(plant.crews)),
        TableColumn("Repairs at once", list(map(int, plant.crews.values()))),
        TableColumn("Units served", [users["crews", x] for x in plant.crews]),
        TableColumn(cost, list(map(inputs.costs.get("crews", {}).get, plant.crews))),
    ]
    stores = [
        TableColumn("Store", list(plant.stores)),
        TableColumn("Spares", [int(x.spares) for x in plant.stores.values()]),
        TableColumn("Units served", [users["stores", x] for x in plant.stores]),
        TableColumn(f"Lead time [{unit}]", [life_text(x.lead_time) for x in plant.stores.values()]),
        TableColumn(cost, list(map(inputs.costs.get("spares", {}).get, plant.stores))),
    ]
    titled = {"Equipment": columns, "Crews": crews, "Stores": stores}
    return [TitledTable(title, own) for title, x in titled.items() if (own := filled(x))]


def write_plant_table(study: "PlantStudy", path: Path) -> None:
    """A CSV file has each row's share of the downtime. A workbook has every other table too."""
    shares = TitledTable("", _cause_columns(study, study.causes()))
    header, rows, listed = shares.header, shares.values(), study.inputs.listed
    if listed:
        header, rows = listing.with_own_columns(listed, header, rows, ("name", "group"))
    facts = plant_facts(study) | plan_facts(study)
    numbers = {
        "Unavailability, in full": float(study.outcome.unavailability.value),
        f"Stops per {study.inputs.time_unit}": float(study.outcome.frequency.value),
    }
    summary: list[list] = [[*x] for x in (*facts.items(), *numbers.items())]
    summary += [["Warning", x] for x in study.warnings]
    summary += [["Read as", x] for x in (listed.notes if listed else ())]
    tables = [*plan_tables(study), *input_tables(study)]
    write_table(
        path, header, rows, summary, sheets={x.title: (x.header, x.values()) for x in tables}
    )
