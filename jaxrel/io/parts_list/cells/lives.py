"""Each row's mean life, from whichever of its MTBF, failure rate and Weibull scale it gives."""

import math
from collections.abc import Sequence

from jaxrel.io.parts_list.cells.values import ColumnReader, Values
from jaxrel.io.parts_list.findings import option, quoted
from jaxrel.io.parts_list.roles import FURTHER, holds
from jaxrel.messages import shown

# Lists round a rate that they derive from the MTBF, often to two or three digits.
_AGREEMENT = 0.02


def mean_lives(
    reader: ColumnReader, roles: Sequence[str], shapes: Values
) -> tuple[Values, list[str]]:
    """The mean lives in hours, infinite for a part that never fails, and the role that gave each.

    Where a row has several, they must agree. A column with a further header gives way to one with
    a plain header, under a warning.
    """
    columns = reader.columns
    roles = sorted((x for x in roles if x in columns), key=lambda x: columns[x].rank >= FURTHER)
    lives: Values = [None] * len(reader.parts)
    sources = [""] * len(lives)
    for role in roles:
        gives_way = columns[role].rank >= FURTHER > columns[roles[0]].rank and None not in lives
        values, fault = reader.read_if_sound(role, True) if gives_way else (reader.read(role), "")
        for i, (part, value, shape) in enumerate(zip(reader.parts, values, shapes, strict=True)):
            if value is None:
                continue
            if role == "scale" and shape is None:
                if "shape" in columns and not gives_way:
                    problem = ", but the row has no Weibull shape. Give one."
                    reader.findings.problems.append(reader.error(part, role, problem))
                continue
            life = _mean(role, value, shape)
            if (first := lives[i]) is None:
                lives[i], sources[i] = life, role
            elif not math.isclose(first, life, rel_tol=_AGREEMENT):
                implied = f"{life:.6g} hours" if life < math.inf else "no failures"
                if gives_way:
                    fault = fault or f"in row {part.row.number} it gives {implied}, not {first:.6g}"
                    continue
                choices = " or ".join(option(x, columns[x].header) for x in (sources[i], role))
                conflict = f", but {shown(columns[role].header)} gives {implied}. Choose {choices}."
                reader.findings.problems.append(reader.error(part, sources[i], conflict))
        if fault:
            header = columns[role].header
            reader.meanings[role] = "not read"
            reader.findings.warnings.append(
                f"column {shown(header)} is not read: {fault}. To read it in place of "
                f"{shown(columns[roles[0]].header)}, give {option(role, header)}; if not, "
                f"--ignore {quoted(header)}."
            )
    return lives, sources


def _mean(role: str, value: float, shape: float | None) -> float:
    if holds(role) == "rate":
        return 1 / value if value else math.inf
    if role == "scale" and shape:
        return value * math.exp(min(math.lgamma(1 + 1 / shape), 700))
    return value
