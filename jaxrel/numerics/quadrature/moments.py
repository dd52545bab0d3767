"""The mean and variance of a life, by adaptive integration of its reliability.

Time is cut at the life's corners, which move with its parameters, so derivatives are right at
jumps too. The last piece is integrated in log time.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxrel.arrays import jnp, lax, on_host, vmap
from jaxrel.numerics.estimate import Estimate
from jaxrel.numerics.precision import epsilon, vast
from jaxrel.numerics.quadrature.clenshaw_curtis import rule

NO_CORNER = -np.inf
"""Fills a place in a list of corners."""

_RULE = rule(24)


class Moment(NamedTuple):
    """The mean (`order` 1) or variance (2) of each of several lives that share their nodes."""

    order: int
    curves: int
    typical: Array
    """A rough idea of where the reliability curves fall."""
    tail_index: Array
    """The tails end like t to minus this power; moments of this order and up are infinite."""
    skip: Array
    """Whether the result will not be used."""
    at_start: Any = 1.0
    """The curves' values just before 0."""


class _Panel(NamedTuple):
    """Integrals over part of one piece of time: of R, and of R times the time since `origin`."""

    origin: Array
    integrals: Float[Array, "2 curve"]
    truncation: Float[Array, "2 curve"]
    noise: Float[Array, "2 curve"]
    """The error that comes from the error in R itself, which smaller panels would not help."""
    final: Float[Array, " curve"]
    """R at the panel's end."""


def integrate(
    problem: Moment,
    reliability: Callable[[Float[Array, " node"]], Estimate],
    corners: Float[Array, " corner"],
    level: int,
) -> Estimate:
    """Integrate a reliability of shape (node, curve) that jumps or bends only at `corners`."""
    order, curves, typical, tail_index, skip, _ = problem
    tolerance = max(4e-9 / 30**level, 10 * epsilon())
    max_splits = (40 + curves // 4) * 2 ** min(level, 3)
    # An odd factor keeps this cut off the corners, where it would blur their derivatives.
    unit = lax.stop_gradient(1.0137 * jnp.where(typical > 0, typical, 1.0))
    last = lax.stop_gradient(jnp.max(2.0291 * corners / unit, initial=1.0))
    # The start stays before a corner that is also at 0, since the corner may be about to move.
    fixed = jnp.stack([0.0, last, *([1.0] * bool(corners.size))])
    cuts = jnp.sort(jnp.concatenate([fixed, corners / unit]))
    pieces = len(cuts)
    exists = tail_index > order

    def integrate_panel(piece: Array, start: Array, end: Array) -> _Panel:
        x = start + (end - start) * _RULE.nodes
        t, stretch = _time_in_piece(x, piece, cuts)
        # A piece ends just before its corner, where the curve may jump.
        sampled_at = jnp.where(x == 1, t * (1 - 32 * epsilon()), t)
        value, error = reliability(unit * sampled_at)
        levers = (stretch * (end - start) * jnp.stack([jnp.ones_like(t), t - t[0]]))[..., None]
        # A density may be infinite on a corner, where it has no weight.
        value = jnp.where(levers[0] > 0, value, lax.stop_gradient(value))
        # Before an atom at 0, R is higher than it can be sampled. Only a derivative feels that.
        error += jnp.where(t[-1] == 0, jnp.abs(value[0] - problem.at_start), 0.0)
        integrand = levers * value
        # A stretch that is 0 at a piece's start would hide a drop before the second node.
        hidden = jnp.where(
            (x[0] == 0) & (piece < pieces - 1), jnp.abs(value[0] - value[1]), 0.0
        ) * (t[1] - t[0])
        return _Panel(
            t[0],
            _RULE.integral(integrand),
            _RULE.truncation(integrand) + jnp.stack([hidden, hidden * (t[1] - t[0])]),
            _RULE.integral(levers * (error + 2 * epsilon() * value)),
            value[-1],
        )

    def total(panels: _Panel) -> tuple[Array, Array, Array]:
        """The moment, and each panel's share of its truncation error and of its noise."""
        # Splitting keeps the later half in its slot, so this panel always reaches the horizon.
        horizon = last * vast()
        left = panels.final[pieces - 1] * horizon
        power_law = jnp.isfinite(tail_index)
        mean = jnp.sum(panels.integrals[:, 0], axis=0)
        mean += jnp.where(power_law, left / (tail_index - 1), 0.0)
        unknown = jnp.where(power_law, 0.0, left) * horizon ** (order - 1) / len(panels.origin)
        if order == 1:
            return mean, panels.truncation[:, 0], panels.noise[:, 0] + unknown
        offset = panels.origin[:, None] - mean

        def about_mean(parts: Array, offset: Array) -> Array:
            return 2 * (offset * parts[:, 0] + parts[:, 1])

        variance = jnp.sum(about_mean(panels.integrals, offset), axis=0) + mean**2
        variance += jnp.where(power_law, 2 * left * horizon / (tail_index - 2), 0.0)
        truncation = about_mean(panels.truncation, jnp.abs(offset))
        return variance, truncation, about_mean(panels.noise, jnp.abs(offset)) + unknown

    def integrate_next(work: _Work) -> _Work:
        slot = work.waiting[work.done]
        panel = integrate_panel(work.piece[slot], *work.ends[slot])
        panels = jax.tree.map(lambda all_, one: all_.at[slot].set(one), work.panels, panel)
        return work._replace(panels=panels, done=work.done + 1)

    def integrate_waiting(work: _Work) -> _Work:
        """On the host a step costs more than a panel's nodes do, so all are taken together."""
        places = work.done + np.arange((work.queued - work.done).data.max())  # type: ignore[attr-defined]
        slots = work.waiting[jnp.minimum(places, work.queued - 1)]
        found = vmap(integrate_panel)(work.piece[slots], *work.ends[slots].T)
        panels = jax.tree.map(lambda all_, some: all_.at[slots].set(some), work.panels, found)
        return work._replace(panels=panels, done=work.queued)

    def advance(work: _Work) -> _Work:
        """Integrate a waiting panel; if none is left, split the worst."""
        work = integrate_waiting(work) if on_host() else integrate_next(work)
        moment, truncation, noise = lax.stop_gradient(total(work.panels))
        reducible = jnp.where(truncation > 4 * noise, truncation, 0.0) / jnp.abs(moment)
        reducible = jnp.where(jnp.isnan(reducible), 0.0, reducible)
        # Past the noise of the whole integral, only a finer grid for R itself can help.
        enough = jnp.fmax(tolerance, jnp.sum(noise, axis=0) / jnp.abs(moment))
        split = (
            (work.done == work.queued)
            & jnp.any(jnp.sum(reducible, axis=0) > enough)
            & (work.queued < len(work.waiting))
        )
        worst = jnp.argmax(jnp.max(reducible, axis=1))
        return work.split(worst, pieces, split)

    work = _Work.start(pieces, max_splits, curves)._replace(done=jnp.sum(cuts == NO_CORNER))
    work = lax.while_loop(lambda w: (w.done < w.queued) & exists & ~skip, advance, work)
    moment, truncation, noise = total(work.panels)
    error = jnp.sum(truncation + noise, axis=0)
    return Estimate(
        jnp.where(exists, jnp.where(moment < 0, 0.0, moment) * unit**order, jnp.inf),
        jnp.where(exists, error * unit**order, 0.0),
    )


def _time_in_piece(x: Array, piece: Array, cuts: Array) -> tuple[Array, Array]:
    """The time at the fraction x of a piece, and its derivative in x."""
    start = cuts[piece]
    length = cuts[jnp.minimum(piece + 1, len(cuts) - 1)] - start
    gap = 1 - x * (1 - 1 / np.log(vast()))
    far = start * jnp.exp(x / gap)
    is_last = piece == len(cuts) - 1
    # The cube smooths the fractional power with which a curve may leave a corner.
    return (
        jnp.where(is_last, far, start + length * x**3),
        jnp.where(is_last, far / gap**2, 3 * length * x**2),
    )


class _Work(NamedTuple):
    """The panels so far, and the queue of those that wait to be integrated."""

    piece: Array
    ends: Float[Array, "slot 2"]
    panels: _Panel
    waiting: Array
    done: Array
    queued: Array

    @staticmethod
    def start(pieces: int, max_splits: int, curves: int) -> "_Work":
        slots = pieces + max_splits
        pair = jnp.zeros((slots, 2, curves))
        return _Work(
            jnp.arange(slots),
            jnp.tile(jnp.array([0.0, 1.0]), (slots, 1)),
            _Panel(jnp.zeros(slots), pair, pair, pair, pair[:, 0]),
            jnp.arange(pieces + 2 * max_splits),
            jnp.zeros((), int),
            jnp.full((), pieces, int),
        )

    def split(self, slot: Array, pieces: int, wanted: Array) -> "_Work":
        """Halve a panel and queue both halves, if `wanted`."""
        start, end = self.ends[slot]
        middle = (start + end) / 2
        fresh = pieces + (self.queued - pieces) // 2
        slots = jnp.stack([slot, fresh])
        nowhere = len(self.waiting)
        target = jnp.where(wanted, slots, nowhere)
        in_queue = jnp.where(wanted, self.queued + jnp.arange(2), nowhere)
        return self._replace(
            piece=self.piece.at[target].set(self.piece[slot], mode="drop"),
            ends=self.ends.at[target].set(jnp.array([[middle, end], [start, middle]]), mode="drop"),
            waiting=self.waiting.at[in_queue].set(slots, mode="drop"),
            queued=self.queued + 2 * wanted,
        )
