"""Put the columns of a list together, as one record for each row."""

import math
from collections.abc import Sequence
from datetime import date

from jaxrel.io.parts_list.cells.dates import ages_from_dates
from jaxrel.io.parts_list.cells.lives import mean_lives
from jaxrel.io.parts_list.cells.redundancy import redundancies
from jaxrel.io.parts_list.cells.values import ColumnReader, Values
from jaxrel.io.parts_list.columns.candidates import Column
from jaxrel.io.parts_list.findings import option, quoted, rows_named
from jaxrel.io.parts_list.records import PartRow
from jaxrel.io.parts_list.request import KIT, ListRequest, ListSetting
from jaxrel.io.parts_list.roles import FURTHER, LIVES, RESOURCES, STORAGE_LIVES
from jaxrel.io.parts_list.units import RUNNING, canonical, is_currency
from jaxrel.messages import shown

_OPTIONAL = ("k_factor", "life_limit", "age", "min_spares", "max_spares", "on_hand")
_ADDED_TO = {"ship_time": "the turnaround and the lead time", "downtime_cost": "the failure cost"}


def part_rows(
    reader: ColumnReader,
    request: ListRequest,
    setting: ListSetting,
    placed: Sequence[tuple[str, int, Column]],
) -> list[PartRow]:
    """`placed` has the columns of stock at one place, which become values such as "on_hand@2"."""
    duties = reader.duties = reader.read("duty")
    shapes = reader.read("shape")
    lives, sources = mean_lives(reader, LIVES, shapes)
    storage_lives, _ = mean_lives(reader, STORAGE_LIVES, shapes)
    factors, limits, ages, leasts, mosts, on_hand = map(reader.read, _OPTIONAL)
    counts, shares = _quantities(reader, request, setting.fleet)
    dated = _dated_ages(reader, setting, matters=any(shapes) or any(limits))
    uses, values = _uses(reader, request), _own_values(reader, request, placed)
    sources = ["usage"] * len(sources) if "usage" in reader.clocks else sources
    rows = []
    for i, part in enumerate(reader.parts):
        least, most = int(leasts[i] or 0), mosts[i]
        if most is not None and least > most:
            problem = f", which is above the most, {most:.0f}. Change one of them."
            reader.findings.problems.append(reader.error(part, "min_spares", problem))
        duty = (1.0 if (own := duties[i]) is None else own) * shares[i]
        rows.append(
            PartRow(
                *(part.row.number, part.name, part.group),
                quantity=counts[i][0],
                mean_life=_slowed(lives[i], duty * (factors[i] or 1.0)) or math.inf,
                shape=shapes[i],
                storage_life=_slowed(storage_lives[i], 1.0),
                min_spares=least,
                max_spares=None if most is None else int(most),
                uses={name: amounts[i] for name, amounts in uses.items()},
                on_hand=int(on_hand[i] or 0),
                life_limit=_slowed(limits[i], duty),
                age=dated[i] if ages[i] is None else _slowed(ages[i], duty),
                values={role: x for role, column in values.items() if (x := column[i]) is not None},
                number=part.number,
                needed=counts[i][1],
                clock=reader.clocks[sources[i]][i] if sources[i] in reader.clocks else RUNNING,
            )
        )
    return rows


def _slowed(time: float | None, pace: float) -> float | None:
    """The time at this pace, or None for a time that never comes."""
    return time / pace if time is not None and time < math.inf and pace else None


def _quantities(
    reader: ColumnReader, request: ListRequest, fleet: int
) -> tuple[list[tuple[int, int | None]], list[float]]:
    """Each part's quantity and number needed, and the share of its places that are filled."""
    in_fleet = reader.read("fleet_quantity", optional="quantity" in reader.columns)
    listed = reader.read("quantity", optional=False)
    quantities, shares, unlike = list[int | None](), [], []
    for part, own, total in zip(reader.parts, listed, in_fleet, strict=True):
        quantities.append(int(own) if own else math.ceil(total / fleet) if total else None)
        shares.append(total / fleet / math.ceil(total / fleet) if total and not own else 1.0)
        if own and total and own * fleet != total:
            unlike.append(part.place)
    if unlike:
        header = reader.columns["fleet_quantity"].header
        reader.findings.warnings.append(
            f"{rows_named(unlike)}: {shown(header)} is not {fleet:,} times the quantity, and is "
            f"not read. To read it, give {option('fleet_quantity', header)}; if not, --ignore "
            f"{quoted(header)}."
        )
    needed = reader.columns.get("needed")
    takes_counts = "needed" in request.headers or (needed is not None and needed.rank < FURTHER)
    return redundancies(reader, quantities, takes_counts), shares


def _dated_ages(reader: ColumnReader, setting: ListSetting, matters: bool) -> Values:
    """With constant rates and no limits an age changes nothing, so its date is not read."""
    if not matters:
        return [None] * len(reader.parts)
    as_of = setting.as_of or date.today()
    ages = ages_from_dates(reader, as_of)
    if setting.as_of is None and any(ages):
        reader.findings.warnings.append(
            f"ages are taken from their dates as of today, {as_of}. Give --as-of {as_of}, so that "
            "the answer stays the same."
        )
    return ages


def _uses(reader: ColumnReader, request: ListRequest) -> dict[str, list[float]]:
    """What one spare of each part takes of each resource."""
    uses = {}
    for name in (x for x in (*RESOURCES, *request.extras) if x in reader.columns):
        amounts, fault = (
            (reader.read(name, optional=False), "")
            if name in request.needed
            else reader.read_if_sound(name, optional=False)
        )
        if fault:
            reader.meanings[name] = f"left out, as it has no budget and {fault}"
            reader.units.pop(name, None)
            continue
        pieces = reader.read("price_unit") if name == "cost" else [None] * len(amounts)
        uses[name] = [(x or 0.0) / (n or 1) for x, n in zip(amounts, pieces, strict=True)]
    return uses


def _own_values(
    reader: ColumnReader, request: ListRequest, placed: Sequence[tuple[str, int, Column]]
) -> dict[str, Values]:
    """The values of the roles that a kit does not have."""
    purpose = request.purpose
    roles = [x for x in purpose.roles if x in reader.columns]
    roles = [x for x in roles if x not in (*KIT.roles, "fleet_quantity")]
    values = {role: reader.read(role, optional=role not in purpose.required) for role in roles}
    for role, place, column in placed:
        own = reader.for_columns({role: column}).read(role)
        others = values.get(f"{role}@{place}", [None] * len(own))
        values[f"{role}@{place}"] = [(a or 0) + (b or 0) for a, b in zip(own, others, strict=True)]
    for role in (x for x in roles if x in _ADDED_TO and x not in purpose.required):
        header = reader.columns[role].header
        reader.meanings[role] = f"added to {_ADDED_TO[role]}"
        if role not in request.headers and any(values[role]):
            reader.findings.warnings.append(
                f"column {shown(header)} is added to {_ADDED_TO[role]}. If that is right, give "
                f"{option(role, header)}; if it is included there, --ignore {quoted(header)}."
            )
    currencies = {canonical(x): x for role in roles if is_currency(x := reader.units.get(role, ""))}
    if len(currencies) > 1:
        problem = f"the costs mix currencies: {', '.join(currencies.values())}. Give them in one."
        reader.findings.problems.append(reader.sheet.error(problem))
    return values
