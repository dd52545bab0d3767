"""A fault tree's answers, each asked for once."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxrel.progress import report
from jaxrel.studies.trees.inputs import TreeInputs

if TYPE_CHECKING:
    from jaxrel.systems.trees.cut_sets import CutSet
    from jaxrel.systems.trees.uncertainty.spread import SampleSpread

LEVELS = (0.05, 0.5, 0.95)


class RankedEvent(NamedTuple):
    """One of the tree's independent variables, with its importances."""

    name: str
    label: str | None
    probability: float
    fussell_vesely: float
    birnbaum: float
    achievement_worth: float
    reduction_worth: float


class TreeStudy(NamedTuple):
    inputs: TreeInputs
    probability: float
    method: str
    events: Sequence[RankedEvent]
    """The most important first."""
    cut_set_count: int | None
    cut_sets: Sequence["CutSet"] | None
    spread: "SampleSpread | None"
    warnings: Sequence[str] = ()

    @staticmethod
    def solved(inputs: TreeInputs, largest: int) -> "TreeStudy":
        """Only a failure to find the chance, or its spread, is an error."""
        tree, t = inputs.tree, inputs.mission
        probability = float(tree.probability(t))
        events: list[RankedEvent] = []
        count = cut_sets = spread = None
        with _if_possible("Ranking the events", "the importances"):
            events = _ranked(inputs)
        with _if_possible("Finding the cut sets", "the cut sets"):
            count = tree.cut_set_count()
            cut_sets = tree.cut_sets(t, largest) if largest else []
        if inputs.sampled is not None:
            report("Solving the samples")
            spread = inputs.sampled.spread(t, LEVELS)
        return TreeStudy(inputs, probability, tree._method(), events, count, cut_sets, spread)


@contextmanager
def _if_possible(stage: str, what: str) -> Iterator[None]:
    report(stage)
    try:
        yield
    except ValueError as error:
        warnings.warn(f"the chance stands, but {what} were not found. {error}", stacklevel=1)


def _ranked(inputs: TreeInputs) -> list[RankedEvent]:
    if all(isinstance(event, bool) for event in inputs.tree.events.values()):
        return []
    found, labels = inputs.tree.importances(inputs.mission), inputs.tree.labels
    columns = np.array([getattr(found, name) for name in RankedEvent._fields[2:]], float)
    # By size, since under negation they have signs. Rounding must not part like events.
    shares, slopes = (np.nan_to_num(abs(x)).astype(np.float32) for x in columns[1:3])
    order = np.lexsort((np.array(found.names, str), -slopes, -shares))
    rows = columns.T.tolist()
    return [RankedEvent(found.names[at], labels.get(found.names[at]), *rows[at]) for at in order]
