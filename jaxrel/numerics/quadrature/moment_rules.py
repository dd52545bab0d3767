"""The two extreme distributions on [0, inf) that have some given moments.

They are the Gauss rule of the moments and the Gauss-Radau rule with a node at 0. Both come from
the coefficients of Stieltjes' continued fraction, which are all positive just when the moments are
possible. The step from moments to coefficients is ill-conditioned, so it is done in fractions.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from jaxrel.arrays import jnp

_TYPED_PRECISION = Fraction(1, 10**14)  # how far rounding may have moved a moment
_SAME_MOMENT = 1e-6


class MomentRule(NamedTuple):
    nodes: Any
    weights: Any


class ImpossibleMoment(Exception):
    """The moment of this order is `relation` what the lower ones allow, `limit`."""

    def __init__(self, order: int, relation: str, limit: float) -> None:
        self.order, self.relation, self.limit = order, relation, limit


def extreme_rules(moments: Sequence[float]) -> tuple[MomentRule, MomentRule]:
    """The Gauss and the Gauss-Radau rule, padded with empty nodes to one size."""
    exact = [Fraction(m) for m in moments]
    nudged = [m * (1 + (-1) ** k * _TYPED_PRECISION) for k, m in enumerate(exact)]
    coefficients: list[float] = []
    for value, moved in zip(_stieltjes(exact), _stieltjes(nudged), strict=False):
        doubt, order = abs(value - moved), len(coefficients) + 1
        if value < -doubt:
            raise ImpossibleMoment(order, "at least", _moment(_rule(coefficients), order))
        if value > doubt:
            coefficients.append(float(value))
            continue
        if not coefficients or doubt < 1e-9 * coefficients[-1]:
            _require_moments_of(_rule(coefficients), moments, order)
        # Only rounding is left. Its largest effect keeps the rules on the safe side.
        coefficients.append(float(abs(value) + doubt))
        break
    gauss, radau = _rules(coefficients, np)
    size = len(moments) // 2 + 1
    return tuple(
        MomentRule(*(np.pad(x, (0, size - len(x))) for x in rule)) for rule in (gauss, radau)
    )  # type: ignore[return-value]


def traced_extreme_rules(moments: Any) -> tuple[MomentRule, MomentRule]:
    """The extreme rules in floating point, for moments not known yet.

    NaN if they are impossible.
    """
    coefficients = list(_stieltjes(list(moments)))
    possible = jnp.all(jnp.array(coefficients) >= 0)
    gauss, radau = (
        MomentRule(nodes, jnp.where(possible, weights, jnp.nan))
        for nodes, weights in _rules(coefficients, jnp)
    )
    return gauss, radau


def _stieltjes(moments: list[Any]) -> Iterator[Any]:
    """Viskovatov's algorithm. The caller stops at a coefficient that is 0."""
    earlier, later = [1] + [0] * len(moments), [1, *moments]
    while len(later) > 1:
        difference = [a - b for a, b in zip(later[1:], earlier[1:], strict=False)]
        yield difference[0]
        earlier, later = later, [x / difference[0] for x in difference]


def _rules(coefficients: list[Any], xp: Any) -> tuple[MomentRule, MomentRule]:
    fewer, every = _rule(coefficients[:-1], xp), _rule(coefficients, xp)
    return (every, fewer) if len(coefficients) % 2 else (fewer, every)


def _rule(coefficients: list[Any], xp: Any = np) -> MomentRule:
    """The rule that matches as many moments as there are coefficients."""
    roots = xp.sqrt(xp.array(coefficients, float))
    diagonal = xp.append(roots[::2], xp.zeros(1 - len(roots) % 2))
    factor = xp.diag(diagonal) + xp.diag(roots[1::2], 1)
    if xp is np:
        # This driver finds even the smallest singular values of a bidiagonal matrix accurately.
        _, values, vectors = scipy.linalg.svd(factor, lapack_driver="gesvd")
        return MomentRule(values**2, vectors[:, 0] ** 2)
    nodes, vectors = jnp.linalg.eigh(factor.T @ factor)
    return MomentRule(nodes * (np.arange(len(nodes)) >= 1 - len(roots) % 2), vectors[0] ** 2)


def _moment(rule: MomentRule, order: int) -> float:
    return float(np.sum(rule.weights * rule.nodes**order))


def _require_moments_of(rule: MomentRule, moments: Sequence[float], known: int) -> None:
    """Moments on the edge of the possible leave one distribution, which fixes the later ones."""
    for order, moment in enumerate(moments[known:], known + 1):
        if abs(moment - _moment(rule, order)) > _SAME_MOMENT * moment:
            raise ImpossibleMoment(order, "exactly", _moment(rule, order))
