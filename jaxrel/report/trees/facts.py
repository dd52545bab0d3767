"""A fault tree's result in words."""

import math
from typing import TYPE_CHECKING

from jaxrel.report.wording import counted

if TYPE_CHECKING:
    from jaxrel.studies.trees.study import TreeStudy
    from jaxrel.systems.trees.tree import FaultTree

_MOST_NAMED = 5


def tree_facts(study: "TreeStudy") -> dict[str, str]:
    inputs, tree = study.inputs, study.inputs.tree
    facts = {"Top event": labelled(tree, tree.top), **headlines(study)}
    parts = [counted(len(tree.gates), "gate"), counted(len(tree.events), "event")]
    if not inputs.common_cause:
        parts.append("common cause left out")
    elif tree.common_causes:
        parts.append(counted(len(tree.common_causes), "common-cause group"))
    return facts | {"Tree": ", ".join(parts), "Method": study.method}


def headlines(study: "TreeStudy") -> dict[str, str]:
    inputs, count = study.inputs, study.cut_set_count
    facts = {"Probability": chance_text(study.probability, 6)}
    if inputs.mission is not None:
        facts["Mission time"] = f"{inputs.mission:,.6g} {inputs.time_unit or ''}".strip()
    return facts | {"Minimal cut sets": "not found" if count is None else f"{count:,}"}


def caveats(tree: "FaultTree") -> list[str]:
    """How the cut sets and the importances of this kind of tree are to be read."""
    lines = []
    if modules := tree._dynamic_modules():
        more = f" and {len(modules) - _MOST_NAMED:,} more" * (len(modules) > _MOST_NAMED)
        lines.append(
            "The tree is dynamic. In the cut sets and the importances each dynamic module is one "
            "event, and the events inside it are not listed. The modules are "
            f"{', '.join(modules[:_MOST_NAMED])}{more}."
        )
    if not tree.is_coherent:
        lines.append(
            "The tree has negation. A cut set is then a least set of failures that gives the top "
            "event while every other event does not occur. Its probability is that of its failures "
            "alone, so it may exceed the top event's. A negative importance means that the event "
            "makes the top event less likely."
        )
    return lines


def labelled(tree: "FaultTree", name: str) -> str:
    return f"{name} ({label})" if (label := tree.labels.get(name)) else name


def chance_text(chance: float, digits: int = 4) -> str:
    """With an exponent, so that a column of them lines up. It is never rounded to 1."""
    if chance in (0, 1) or math.isnan(chance):
        return "not defined" if math.isnan(chance) else f"{chance:.0f}"
    text = f"{chance:.{digits - 1}e}"
    return chance_text(chance, digits + 1) if float(text) == 1 else text


def ratio_text(ratio: float) -> str:
    if not math.isfinite(ratio):
        return "not defined" if math.isnan(ratio) else "-" * (ratio < 0) + "infinite"
    return f"{ratio:,.3f}" if not ratio or 0.1 <= abs(ratio) < 1e6 else f"{ratio:.3e}"
