"""Decide which column serves each role, from the headers and what stands under them."""

from collections.abc import Sequence

from jaxrel.io.parts_list.columns.candidates import (
    Column,
    candidates,
    columns_called,
    ignored_positions,
)
from jaxrel.io.parts_list.columns.header import HeadedSheet
from jaxrel.io.parts_list.findings import Findings, option, quoted
from jaxrel.io.parts_list.request import ListRequest
from jaxrel.io.parts_list.roles import (
    FURTHER,
    RESOURCES,
    holds,
    is_part_number,
    match_header,
    outline_of,
    spaced,
    unit_in,
)
from jaxrel.io.parts_list.units import is_unit_for
from jaxrel.io.parts_list.vocabulary import spoken, word
from jaxrel.io.sheets.cells import Row, plain
from jaxrel.io.sheets.numbers import written_number
from jaxrel.messages import shown, suggestion


def choose_columns(
    table: HeadedSheet, request: ListRequest, findings: Findings
) -> dict[str, Column]:
    """One column for each role that has one. Whatever would take a guess is a problem."""
    named, problems = [header for header in table.headers if header], []
    fitting = _by_their_cells(candidates(table.headers, request), table, request, findings)
    columns = {}
    for role, found in fitting.items():
        best = [column for column in found if column.rank == found[0].rank]
        if len(best) == 1:
            columns[role] = best[0]
        elif not best:
            wanted = request.headers[role]
            problems.append(f"there is no column {shown(wanted)}. {suggestion(wanted, named)}")
        elif role in request.needed or (role not in RESOURCES and _matters(role, fitting, request)):
            problems.append(_ambiguity(role, best))
    for wanted in request.ignored:
        if not columns_called(wanted, table.headers, "name"):
            problems.append(f"there is no column {shown(wanted)}. {suggestion(wanted, named)}")

    wanted_roles = [
        ("name",),
        request.purpose.lives,
        *zip(request.purpose.required),
        *zip(request.needed),
    ]
    wanted_roles += [("shape",)] * (fitting.keys() & request.purpose.lives == {"scale"})
    if missing := [roles for roles in wanted_roles if roles and not fitting.keys() & roles]:
        for roles in missing:
            of_a_part = request.purpose.lives and holds(roles[0]) != "text"
            what = " or ".join(map(spoken, roles)) + " of one part" * bool(of_a_part)
            remedy = " or ".join(option(role, "HEADER") for role in roles[:2])
            problems.append(f"no column gives the {what}. Name one with {remedy}.")
        problems[-1] += f" The headers are {', '.join(map(shown, named))}."
    findings.problems += map(table.sheet.error, problems)
    return _with_unit_columns(_with_codes(columns, table, request), table, request)


def _with_codes(
    columns: dict[str, Column], table: HeadedSheet, request: ListRequest
) -> dict[str, Column]:
    """Add the part numbers, and outline numbers such as 1.2.3 under any header that allows them."""
    ignored = ignored_positions(table.headers, request)
    free = [Column(at, x) for at, x in enumerate(table.headers) if at not in ignored]
    open_roles = set(request.roles) - request.headers.keys() - columns.keys()
    numbers = [x for x in free if is_part_number(x.header)]
    if "part_number" in open_roles and numbers:
        columns["part_number"] = numbers[0]
    taken = {x.position for role, x in columns.items() if role != "name"}
    for column in free if "level" in open_roles else ():
        if column.position not in taken and word("outline").fullmatch(spaced(column.header)):
            outlines = {outline_of(row.text(column.position)) for row in table.body} - {()}
            if any(outline[:-1] in outlines for outline in outlines):
                return columns | {"level": column}
    return columns


def numbers_in(rows: Sequence[Row], position: int, bare: bool = False) -> list[float]:
    """A column's numbers, roughly, with percentages as fractions. `bare` ones have no unit."""
    numbers = (written_number(row.cell(position)) for row in rows)
    numbers = (x for x in numbers if not (bare and x and x.unit))
    return [min(x.values.values()) / (100 if x.unit == "%" else 1) for x in numbers if x]


def _matters(role: str, fitting: dict[str, list[Column]], request: ListRequest) -> bool:
    """Two further headers for a life do not, beside a plain one."""
    ranks = [fitting[x][0].rank for x in request.alternatives(role) if fitting.get(x)]
    is_further = fitting[role][0].rank >= FURTHER
    return not is_further or (min(ranks) >= FURTHER and role not in ("group", "mode_ratio"))


def _ambiguity(role: str, columns: list[Column]) -> str:
    *others, last = (shown(column.header) for column in columns)
    which = f"{'both ' * (len(others) == 1)}{', '.join(others)} and {last} could be {spoken(role)}"
    if len({column.header for column in columns}) < len(columns):
        places = " or ".join(f"#{column.position + 1}" for column in columns)
        return f"{which}. Rename one, or give {option(role, '#N')}, with {places} for #N."
    return f"{which}. Choose one with {option(role, 'HEADER')}."


def _by_their_cells(
    fitting: dict[str, list[Column]], table: HeadedSheet, request: ListRequest, findings: Findings
) -> dict[str, list[Column]]:
    """The fitting columns, without the columns whose cells show that their headers mean something
    else.
    """

    def suits(role: str, column: Column) -> bool:
        if role in request.headers or holds(role) == "text":
            return True
        if role == "needed":
            # Alone, "Required" is likelier to be the quantity.
            return "quantity" in fitting or not numbers_in(table.body, column.position, bare=True)
        if column.rank < FURTHER:
            return True
        numbers = numbers_in(table.body, column.position)
        if role == "mode_ratio" and numbers:
            return max(numbers) <= (100 if "failure_mode" in fitting else 1)
        return bool(numbers) or role in (*request.purpose.lives, *request.purpose.required)

    fitting = {role: [x for x in found if suits(role, x)] for role, found in fitting.items()}
    fitting = {role: found for role, found in fitting.items() if found or request.headers.get(role)}
    if "cost" in request.roles and "cost" not in request.headers:
        # "Price unit" is the pieces to a price, unless it is the only price.
        costs = fitting.get("cost", [])
        per = [x for x in costs if spaced(x.header) == "price unit" and "/" not in x.header]
        if (
            per
            and len(costs) > 1
            and all(x % 1 == 0 for x in numbers_in(table.body, per[0].position))
        ):
            fitting["cost"] = [x for x in costs if x not in per]
            if "price_unit" not in request.headers and numbers_in(table.body, per[0].position):
                fitting["price_unit"] = per
    if "name" not in request.headers:
        _prefer_sub_part(fitting, table)
    if "shape" not in request.headers:
        _set_beta_aside(fitting, table, findings)
    return fitting


def _prefer_sub_part(fitting: dict[str, list[Column]], table: HeadedSheet) -> None:
    """Beside "Sub-component", a "Component" that repeats is the group."""
    best, *others = fitting.get("name") or [Column(0, "")]
    finer = [x for x in others if word("sub_part").fullmatch(spaced(x.header))]
    if finer:
        rows = [row for row in table.body if row.text(finer[0].position)]
        if len({row.text(best.position) for row in rows} - {""}) < len(rows):
            fitting["name"] = finer
            fitting.setdefault("group", [best])


def _set_beta_aside(
    fitting: dict[str, list[Column]], table: HeadedSheet, findings: Findings
) -> None:
    """Set aside a FMECA's beta: the chance that a mode has its effect, and not a Weibull shape."""
    headers = map(spaced, table.headers)
    is_fmeca = fitting.keys() & {"failure_mode", "mode_ratio"} or any(
        map(word("criticality").search, headers)
    )
    for column in list(fitting.get("shape", ())):
        numbers = numbers_in(table.body, column.position)
        is_chance = numbers and max(numbers) <= 1 and "scale" not in fitting
        if spaced(column.label) not in ("beta", "β") or not is_chance:
            continue
        shape, effect = "a Weibull shape", "a FMECA's chance of the effect"
        if is_fmeca:
            fitting["shape"].remove(column)
        taken, other = (effect, shape) if is_fmeca else (shape, effect)
        if min(numbers) < 1:
            findings.warnings.append(
                f"column {shown(column.header)} is taken as {taken}, not as {other}. If it is the "
                f"shape, give {option('shape', column.header)}; if not, --ignore "
                f"{quoted(column.header)}."
            )
    if not fitting.get("shape"):
        fitting.pop("shape", None)


def _with_unit_columns(
    columns: dict[str, Column], table: HeadedSheet, request: ListRequest
) -> dict[str, Column]:
    """Give a role the column of units that names it, that follows it, or that only it can use."""
    taken = {x.position for x in columns.values()} | ignored_positions(table.headers, request)
    for at, header in enumerate(table.headers):
        if at in taken or (header and not word("unit_column").search(spaced(header))):
            continue
        texts = {row.text(at) for row in table.body}
        if not (units := {unit_in(plain(x)) for x in texts} - {"", unit_in(plain(header))}):
            continue
        users = [
            role
            for role, column in columns.items()
            if column.units_at is None and any(is_unit_for(holds(role), x, role) for x in units)
        ]
        subject = word("unit_column").sub("", spaced(header)).removeprefix(" of").strip()
        if match := match_header(subject, request.own_roles):
            users = [match.role] * (match.role in columns and holds(match.role) != "text")
        elif beside := [role for role in users if columns[role].position == at - 1]:
            users = beside
        elif any(holds(role) != "amount" for role in users) and subject not in ("time", "life"):
            # It may belong to another column, such as a repair time.
            users = [] if subject or numbers_in(table.body, at - 1) else users
        if len(users) == 1 or subject == "time" or all(holds(role) == "amount" for role in users):
            columns |= {role: columns[role]._replace(units_at=at) for role in users}
    return columns
