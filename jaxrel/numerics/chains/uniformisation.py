"""Uniformisation (Jensen's method) for a large Markov chain. All times share one pass.

Values are carried backwards: after k jumps, each state holds the mean that it would lead to. Later
means can only lie between the least and the greatest of these, so the error of stopping is known,
and it vanishes both past the last time and when the chain has settled (Sericola, 1999).
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxrel.numerics.chains import poisson
from jaxrel.numerics.chains.checkpointing import MAX_ROUNDS, loop
from jaxrel.numerics.chains.sparsity import TRANSIENT, UNREACHED, Jumps
from jaxrel.numerics.estimate import Estimate
from jaxrel.numerics.precision import epsilon, tiny

_JUMPS_A_ROUND = 16
MAX_JUMPS = _JUMPS_A_ROUND * MAX_ROUNDS
_SETTLED_JUMPS = 1e8  # a change too slow to show in this many is taken for none


class Problem(NamedTuple):
    jumps: Jumps
    start: Float[Array, " state"]
    classes: Array
    """As from `closed_classes`."""
    events: Float[Array, " time"]
    """The mean number of jumps by each time; above 0."""
    most_jumps: Array


class _Run(NamedTuple):
    """Each of a few vectors has a mean from the start after each jump."""

    done: Array
    vectors: tuple[Array, ...]
    totals: Float[Array, " vector"]
    """Of the means so far."""
    moments: Float[Array, " vector"]
    """The same, each times its number from 1."""
    at_times: Float[Array, "time vector"]
    """The means, weighted by the chance of that many jumps."""
    until_times: Float[Array, "time vector"]
    """The earlier totals, weighted likewise."""


def mean_value(
    problem: Problem, values: Array, summed: bool, classes: int, reverse: bool
) -> Estimate:
    """The mean of non-negative `values` at each time or, if `summed`, over the jumps before it."""
    transient = (1.0 * (problem.classes == TRANSIENT),) * (classes > 1)
    return _solve(problem, (values, *transient), partial(_mean_value, summed, classes), reverse)


def survival(problem: Problem, up: Array, reverse: bool) -> Estimate:
    """Reliability, unreliability and the chance of failing at the next jump, on a first axis.

    The down states must have no way out.
    """
    return _solve(problem, _survival_vectors(problem, up), _survival, reverse)


def jump_moments(problem: Problem, up: Array, reverse: bool) -> Estimate:
    """The mean time to failure and its mean square, in jumps."""
    return _solve(problem, _survival_vectors(problem, up), _jump_moments, reverse)


def state_chances(problem: Problem, reverse: bool) -> Estimate:
    """Of shape (time, state). This runs forwards, and no round changes more than the one before."""

    def advance(problem: Problem, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        done, chances, at_times, _ = carry
        later, each = jax.lax.scan(
            lambda x, _: (problem.jumps.forward(x), x), chances, length=_JUMPS_A_ROUND
        )
        later /= jnp.sum(later)
        weights = poisson.exactly(done + jnp.arange(_JUMPS_A_ROUND), problem.events[:, None])
        change = jax.lax.stop_gradient(jnp.sum(jnp.abs(later - chances))) / _JUMPS_A_ROUND
        return done + _JUMPS_A_ROUND, later, at_times + weights @ each, change

    def truncation(problem: Problem, carry: tuple[Array, ...]) -> Array:
        left = jnp.minimum(poisson.excess(carry[0], problem.events), _SETTLED_JUMPS)
        return jnp.fmin(
            carry[3] * (left + _JUMPS_A_ROUND), poisson.at_least(carry[0], problem.events)[0]
        )

    def unfinished(problem: Problem, carry: tuple[Array, ...]) -> Array:
        settled = (carry[3] < epsilon() / 8) | jnp.all(truncation(problem, carry) < 1e-11)
        return (carry[0] == 0) | (~settled & (carry[0] < problem.most_jumps))

    nothing = jnp.zeros((len(problem.events), len(problem.start)))
    start: tuple[Array, ...] = (jnp.zeros(()), problem.start, nothing, jnp.ones(()))
    done, chances, at_times, _ = end = loop(unfinished, advance, problem, start, reverse)
    value = at_times + poisson.at_least(done, problem.events)[0][:, None] * chances
    return Estimate(value, truncation(problem, end)[:, None] + _rounding(done) * value)


def _solve(
    problem: Problem, vectors: tuple[Array, ...], finish: Callable[..., Estimate], reverse: bool
) -> Estimate:
    def unfinished(problem: Problem, run: _Run) -> Array:
        value, error = finish(problem, run)
        wanted = max(1e-10, 1e3 * epsilon()) * value + 1e-23
        return (run.done == 0) | (jnp.any(~(error <= wanted)) & (run.done < problem.most_jumps))

    sums, at_times = jnp.zeros(len(vectors)), jnp.zeros((len(problem.events), len(vectors)))
    start = _Run(jnp.zeros(()), vectors, sums, sums, at_times, at_times)
    run = loop(unfinished, _advance, problem, start, reverse)
    value, error = finish(problem, run)
    return Estimate(value, error + _rounding(run.done) * value)


def _rounding(jumps: Array) -> Array:
    return epsilon() * (1e3 + 2 * jumps)


def _advance(problem: Problem, run: _Run) -> _Run:
    @jax.checkpoint
    def jump(vectors: tuple[Array, ...], _: Any) -> tuple[tuple[Array, ...], Array]:
        means = jnp.stack([jnp.vdot(problem.start, vector) for vector in vectors])
        return tuple(map(problem.jumps.backward, vectors)), means

    vectors, means = jax.lax.scan(jump, run.vectors, length=_JUMPS_A_ROUND)
    counts = run.done + jnp.arange(_JUMPS_A_ROUND)
    weights = poisson.exactly(counts, problem.events[:, None])
    earlier = run.totals + jnp.tri(_JUMPS_A_ROUND, k=-1) @ means
    return _Run(
        run.done + _JUMPS_A_ROUND,
        vectors,
        run.totals + jnp.sum(means, axis=0),
        run.moments + (counts + 1) @ means,
        run.at_times + weights @ means,
        run.until_times + weights @ earlier,
    )


def _mean_value(summed: bool, classes: int, problem: Problem, run: _Run) -> Estimate:
    values, reached = jax.lax.stop_gradient(run.vectors[0]), problem.classes != UNREACHED
    spread = jnp.max(values, where=reached, initial=0) - jnp.min(
        jnp.where(reached, values, jnp.inf)
    )
    if classes > 1:
        # Each closed class settles at a value of its own, and the transient states empty.
        highest = jax.ops.segment_max(values, problem.classes, classes)
        within = jnp.max(highest - jax.ops.segment_min(values, problem.classes, classes))
        spread = within + spread * jnp.vdot(problem.start, run.vectors[1])
    now, later = (
        jnp.vdot(problem.start, run.vectors[0]),
        poisson.at_least(run.done, problem.events)[0],
    )
    if not summed:
        return Estimate(run.at_times[:, 0] + later * now, later * spread)
    jumps_left = poisson.excess(run.done, problem.events)
    value = run.until_times[:, 0] + later * run.totals[0] + jumps_left * now
    return Estimate(value, jnp.abs(jumps_left) * spread)


def _survival_vectors(problem: Problem, up: Array) -> tuple[Array, Array]:
    """The chances of being up, and of failing at the next jump."""
    return up, up * problem.jumps.backward(1 - up)


def _hazards(problem: Problem, run: _Run) -> tuple[Array, Array]:
    """The chance of being up; and the hazard of a jump now, with bounds on every later one."""
    alive, failing = (jnp.vdot(problem.start, vector) for vector in run.vectors)
    each_alive, each_failing = jax.lax.stop_gradient(run.vectors)
    counts = (each_alive > tiny()) & (problem.classes != UNREACHED)
    each = each_failing / each_alive
    least, most = jnp.min(each, where=counts, initial=0.99), jnp.max(each, where=counts, initial=0)
    now = failing / jnp.maximum(alive, tiny() ** 0.5)
    return alive, jnp.stack([now, jnp.minimum(least, most), most])


def _survival(problem: Problem, run: _Run) -> Estimate:
    alive, hazards = _hazards(problem, run)
    kept, lost = jax.vmap(partial(poisson.thinned, run.done, problem.events))(hazards)
    later = poisson.at_least(run.done, problem.events)[0]
    failed = run.until_times[:, 1] + later * run.totals[1]
    values = [
        run.at_times[:, 0] + alive * kept.value[0],
        failed + alive * lost.value[0],
        run.at_times[:, 1] + alive * kept.value[0] * hazards[0],
    ]
    doubt = jnp.sum(kept.error, axis=0)
    spread = jnp.abs(kept.value[1] - kept.value[2]) + doubt
    errors = [
        spread,
        jnp.abs(lost.value[2] - lost.value[1]) + doubt,
        (hazards[2] - hazards[1]) * (kept.value[1] + doubt) + hazards[2] * spread,
    ]
    return Estimate(jnp.stack(values), alive * jnp.stack(errors))


def _jump_moments(problem: Problem, run: _Run) -> Estimate:
    alive, hazards = _hazards(problem, run)
    jumps_left = 1 / jnp.maximum(hazards, tiny() ** 0.25)
    means = run.totals[0] + alive * jumps_left
    squares = 2 * (run.moments[0] + alive * jumps_left * (run.done + jumps_left))
    return Estimate(
        jnp.stack([means[0], squares[0]]),
        jnp.where(
            (hazards[2] > 0) | (alive < tiny() ** 0.5),
            jnp.stack([means[1] - means[2], squares[1] - squares[2]]),
            jnp.inf,
        ),
    )
