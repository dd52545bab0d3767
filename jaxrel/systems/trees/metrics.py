"""The questions that a fault tree answers."""

from functools import partial
from typing import Any

from jaxrel.lifetimes.metrics import absolute_and_six_digits
from jaxrel.numerics.estimate import Estimate
from jaxrel.solver.methods import Directly
from jaxrel.solver.model import Metric
from jaxrel.systems.structures.metrics import STRUCTURE_METRICS, WITH_REPAIR
from jaxrel.systems.trees.direct import solving
from jaxrel.systems.trees.direct.solving import BIRNBAUM, DOWN, UP, Question

_DIRECT = {
    "unavailability": DOWN,
    "unreliability": DOWN,
    "availability": UP,
    "reliability": UP,
    "availability_birnbaum_importance": BIRNBAUM,
    "birnbaum_importance": BIRNBAUM,
}


def _of_either_sign(xp: Any, value: Any, t: Any) -> Any:
    return absolute_and_six_digits(xp, xp.abs(value), t)


def _solve(question: Question, repaired: bool, tree: Any, t: Any, tolerance: float) -> Estimate:
    if not repaired:
        tree._require_coherence()
    return solving.estimate(question, repaired, tree, t, tolerance)


def _for_trees(name: str, metric: Metric) -> Metric:
    if "importance" in name:
        limit = metric.at_infinity and metric.at_infinity._replace(allowed_error=_of_either_sign)
        metric = metric._replace(allowed_error=_of_either_sign, at_infinity=limit)
    if name not in _DIRECT:
        return metric
    own = _DIRECT[name], name in WITH_REPAIR
    cost = partial(solving.microseconds, *own)
    return metric.solved_by(Directly(solve=partial(_solve, *own), microseconds=cost))


_METRICS = {name: _for_trees(name, metric) for name, metric in STRUCTURE_METRICS.items()}
TREE_METRICS = {"probability": _METRICS["unavailability"], **_METRICS}
