"""Integrals over time of a plant's metrics, by Gauss's rule on panels that are split as needed."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.polynomial import legendre

from jaxrel.numerics.estimate import Estimate
from jaxrel.solver.arguments.checks import known

Integrand = Callable[[np.ndarray], Estimate]
"""From times to values, with the times on the last axis."""

_ORDER = 20
_POINTS, _DOUBLE_WEIGHTS = legendre.leggauss(_ORDER)
_NODES, _WEIGHTS = (_POINTS + 1) / 2, _DOUBLE_WEIGHTS / 2
_LAST_TERMS = np.linalg.inv(legendre.legvander(_POINTS, _ORDER - 1))[-2:].T
_RATIO = 4.0
_FIRST_DEPTH, _BLIND_DEPTH, _FURTHER_DEPTH = 12, 30, 8
"""Panels that shrink towards 0: at first, where values cannot be seen, and at each split there."""
_MOST_ROUNDS, _MOST_PANELS = 14, 2000


class Mesh(NamedTuple):
    starts: np.ndarray
    ends: np.ndarray

    @staticmethod
    def between(edges: Any) -> "Mesh":
        edges = np.unique(edges)
        return Mesh(edges[:-1], edges[1:])

    @staticmethod
    def towards(times: np.ndarray, corners: np.ndarray, is_blind: bool) -> "Mesh":
        """Panels from 0 that end at each of the times. If `is_blind`, none can be split later."""
        last, first = times.max(), times.min()
        depth = np.log(last / first) / np.log(_RATIO) + (_BLIND_DEPTH if is_blind else _FIRST_DEPTH)
        shrinking = last * _RATIO ** -np.arange(np.ceil(depth) + 1)
        even = np.linspace(0, last, 17 if is_blind else 2)
        return Mesh.between(np.concatenate([times, shrinking, even, corners[corners < last]]))

    def sums(self, integrand: Integrand) -> tuple[Any, Any, Any]:
        """Each panel's integral, the error that it inherits, and that of the rule."""
        widths = self.ends - self.starts
        found = integrand((self.starts[:, None] + widths[:, None] * _NODES).ravel())
        value, error = (x.reshape(*x.shape[:-1], -1, _ORDER) for x in found)
        seen = known(value)
        seen = jax.lax.stop_gradient(value) if seen is None else seen
        truncation = abs(seen @ _LAST_TERMS).sum(axis=-1) * widths
        return value @ _WEIGHTS * widths, error @ _WEIGHTS * widths, truncation

    def split(self, chosen: np.ndarray) -> "Mesh":
        towards_zero = np.append(0, _RATIO ** np.arange(-_FURTHER_DEPTH, 1))
        meshes = [
            Mesh.between(np.linspace(start, end, 4) if start else end * towards_zero)
            for start, end in zip(self.starts[chosen], self.ends[chosen], strict=True)
        ]
        return Mesh(*map(np.concatenate, zip(*meshes, strict=True)))


def integrated(
    integrand: Integrand,
    times: np.ndarray,
    mesh: Mesh,
    allowed: Callable[[np.ndarray], np.ndarray],
) -> tuple[Estimate, Mesh]:
    """The integrals from 0 to each time, along a last axis, and the panels that gave them."""
    value = error = np.zeros(())
    kept = []
    for rounds_left in range(_MOST_ROUNDS, -1, -1):
        sums, inherited, truncation = mesh.sums(integrand)
        within = 1.0 * (mesh.ends[:, None] <= times)
        rough = np.zeros(len(within), bool)
        seen = known((value + sums @ within, inherited, truncation))
        if seen is not None and rounds_left and len(within) < _MOST_PANELS:
            rough = _too_rough(*seen, within, allowed)
        own = np.flatnonzero(~rough)
        value = value + sums[..., own] @ within[own]
        error = error + _totals((inherited + truncation)[..., own], within[own])
        kept.append(Mesh(mesh.starts[own], mesh.ends[own]))
        if not rough.any():
            break
        mesh = mesh.split(rough)
    return Estimate(value, error), Mesh(*map(np.concatenate, zip(*kept, strict=True)))


def _too_rough(
    totals: np.ndarray,
    inherited: np.ndarray,
    truncation: np.ndarray,
    within: np.ndarray,
    allowed: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """The panels with more than their share of any integral's error, unless that is only noise."""
    with np.errstate(all="ignore"):
        limits = np.broadcast_to(allowed(totals), totals.shape)
        # Times rise, and a panel counts in all those from its own on.
        later = np.fmin.accumulate(limits[..., ::-1], axis=-1)[..., ::-1]
        share = later[..., np.argmax(within, axis=1)] / (4 * max(len(within), 8))
        rough = (truncation > share) & (truncation > inherited)
    return rough.reshape(-1, len(within)).any(axis=0)


def _totals(errors: Any, within: np.ndarray) -> Any:
    """An infinite error must not spoil the integrals that end before it."""
    xp = np if isinstance(errors, np.ndarray) else jax.numpy
    unknown = errors == np.inf
    return xp.where(unknown @ within > 0, np.inf, xp.where(unknown, 0.0, errors) @ within)
