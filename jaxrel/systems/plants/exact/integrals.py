"""Integrals over time of a plant's metrics, by Gauss's rule on panels that are split as needed."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.polynomial import legendre

from jaxrel.numerics.estimate import Estimate
from jaxrel.solver.arguments.checks import known

Integrand = Callable[[float, np.ndarray], Estimate]
"""From a multiple of the call's tolerance, and times, to values with the times on the last axis."""

_ORDER = 20
_POINTS, _DOUBLE_WEIGHTS = legendre.leggauss(_ORDER)
_NODES, _WEIGHTS = (_POINTS + 1) / 2, _DOUBLE_WEIGHTS / 2
_LAST_TERMS = np.linalg.inv(legendre.legvander(_POINTS, _ORDER - 1))[-2:].T
_RATIO = 4.0
_FIRST_DEPTH, _BLIND_DEPTH, _FURTHER_DEPTH = 12, 30, 8
"""Panels that shrink towards 0: at first, where values cannot be seen, and at each split there."""
_MOST_SPLITS, _MOST_PANELS = 14, 2000
_TOLERANCES = (1e4, 1e2, 1.0, 0.02)
"""Values beside a corner are costly, but their panels are narrow, so few digits often do."""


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

    def sums(self, integrand: Callable[[np.ndarray], Estimate]) -> tuple[Any, Any, Any]:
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
    is_blind: bool,
) -> tuple[Estimate, Mesh]:
    """The integrals from 0 to each time, along a last axis, and the panels that gave them."""
    value: Any = 0.0
    error: Any = 0.0
    kept, waiting, limits = [], [(mesh, 0, is_blind * (len(_TOLERANCES) - 1))], None
    while waiting:
        mesh, depth, effort = waiting.pop(0)
        sums, inherited, truncation = mesh.sums(partial(integrand, _TOLERANCES[effort]))
        within = 1.0 * (mesh.ends[:, None] <= times)
        rough = noisy = np.zeros(len(within), bool)
        seen = known((sums @ within, inherited, truncation))
        if seen is not None and len(within) < _MOST_PANELS:
            limits = _limits(allowed, seen[0], len(within)) if limits is None else limits
            rough, noisy = _misses(seen[1], seen[2], limits[..., np.argmax(within, axis=1)])
            rough, noisy = rough & (depth < _MOST_SPLITS), noisy & (effort < len(_TOLERANCES) - 1)
        noisy = noisy & ~rough
        own = np.flatnonzero(~rough & ~noisy)
        value = value + sums[..., own] @ within[own]
        error = error + _totals((inherited + truncation)[..., own], within[own])
        kept.append(Mesh(mesh.starts[own], mesh.ends[own]))
        if rough.any():
            waiting.append((mesh.split(rough), depth + 1, 0))
        if noisy.any():
            waiting.append((Mesh(mesh.starts[noisy], mesh.ends[noisy]), depth, effort + 1))
    return Estimate(value, error), Mesh(*map(np.concatenate, zip(*kept, strict=True)))


def _limits(allowed: Callable[[np.ndarray], Any], totals: np.ndarray, panels: int) -> np.ndarray:
    """The error allowed in one panel that first counts at each time. Times rise."""
    limits = np.broadcast_to(allowed(totals), totals.shape)
    return np.fmin.accumulate(limits[..., ::-1], axis=-1)[..., ::-1] / (2 * panels)


def _misses(
    inherited: np.ndarray, truncation: np.ndarray, limits: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The panels that must be split, and those whose values must be more accurate."""
    rough, noisy = (truncation > limits) & (truncation > inherited), inherited > limits
    return rough.reshape(-1, rough.shape[-1]).any(0), noisy.reshape(-1, noisy.shape[-1]).any(0)


def _totals(errors: Any, within: np.ndarray) -> Any:
    """An infinite error must not spoil the integrals that end before it."""
    xp = np if isinstance(errors, np.ndarray) else jax.numpy
    unknown = errors == np.inf
    return xp.where(unknown @ within > 0, np.inf, xp.where(unknown, 0.0, errors) @ within)
