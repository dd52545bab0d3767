"""Uniformisation (Jensen's method) for a large Markov chain. All times share one pass.

Values are carried backwards: after k jumps, each state holds the mean that it would lead to. Later
means can only lie between the least and the greatest of these, so the error of stopping is known,
and it vanishes both past the last time and when the chain has settled (Sericola, 1999).
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from jax import Array
from jaxtyping import Float

from jaxrel.arrays import checkpoint, custom_jvp, jnp, lax, ops, vmap
from jaxrel.numerics.chains import poisson
from jaxrel.numerics.chains.checkpointing import MAX_ROUNDS, loop
from jaxrel.numerics.chains.mixing import jumps_to_mix
from jaxrel.numerics.chains.sparsity import TRANSIENT, UNREACHED, Jumps
from jaxrel.numerics.estimate import Estimate
from jaxrel.numerics.precision import epsilon, tiny

_JUMPS_A_ROUND = 16
MAX_JUMPS = _JUMPS_A_ROUND * MAX_ROUNDS


class JumpProblem(NamedTuple):
    jumps: Jumps
    start: Float[Array, " state"]
    classes: Array
    """The classes, as from `closed_classes`."""
    events: Float[Array, " time"]
    """The mean number of jumps by each time; above 0."""
    most_jumps: Array
    unforeseen: Array
    """Whether `classes` cannot be trusted, so that the chain is never known to have settled."""


class _Run(NamedTuple):
    """Each of a few vectors has a mean from the start after each jump."""

    done: Array
    vectors: tuple[Array, ...]
    totals: Float[Array, " vector"]
    """The sums of the means so far."""
    moments: Float[Array, " vector"]
    """The sums of the means, each times its number from 1."""
    at_times: Float[Array, "time vector"]
    """The means, weighted by the chance of that many jumps."""
    until_times: Float[Array, "time vector"]
    """The earlier totals, weighted likewise."""


def mean_value(
    problem: JumpProblem, values: Array, summed: bool, classes: int, reverse: bool
) -> Estimate:
    """The mean of non-negative `values` at each time or, if `summed`, over the jumps before it."""
    transient = (1.0 * (problem.classes == TRANSIENT),) * (classes > 1)
    least = _least_jumps(classes, problem, values)
    finish = partial(_mean_value, summed, classes)
    return _solve(problem, (values, *transient), finish, least, reverse)


def survival(problem: JumpProblem, failing: Array, reverse: bool) -> Estimate:
    """Reliability, unreliability and the chance of failing at the next jump, on a first axis.

    The problem has only the up states, and `failing` is the chance of a jump out of them.
    """
    return _solve_stopped(problem, failing, _survival, reverse)


def jump_moments(problem: JumpProblem, failing: Array, reverse: bool) -> Estimate:
    """The mean time to failure and its mean square, in jumps."""
    return _solve_stopped(problem, failing, _jump_moments, reverse)


def state_chances(problem: JumpProblem, classes: int, reverse: bool) -> Estimate:
    """The states' chances, of shape (time, state).

    This runs forwards, until the start is forgotten.
    """
    needed = _jumps_for_all(classes, problem)

    def advance(fixed: tuple[JumpProblem, Array], carry: tuple[Array, ...]) -> tuple[Array, ...]:
        problem, (done, chances, at_times) = fixed[0], carry
        later, each = lax.scan(
            lambda x, _: (problem.jumps.forward(x), x), chances, length=_JUMPS_A_ROUND
        )
        later *= jnp.sum(chances) / jnp.sum(later)
        weights = poisson.exactly(done + jnp.arange(_JUMPS_A_ROUND), problem.events[:, None])
        return done + _JUMPS_A_ROUND, later, at_times + weights @ each

    nothing = jnp.zeros((len(problem.events), len(problem.start)))
    start: tuple[Array, ...] = (jnp.zeros(()), problem.start, nothing)
    fixed = problem, jnp.maximum(jnp.minimum(needed, problem.most_jumps), 1)
    done, chances, at_times = loop(lambda fixed, x: x[0] < fixed[1], advance, fixed, start, reverse)
    later = poisson.at_least(done, problem.events)[0][:, None]
    value = at_times + later * chances
    truncation = later * jnp.where(done < needed, 1.0, 1e4 * epsilon())
    return Estimate(value, truncation + _rounding(done) * value)


def _last_jump(events: Array) -> Array:
    """The last jump that matters. Later ones have a chance below 1e-26."""
    return lax.stop_gradient(events + 11 * jnp.sqrt(events) + 30)


def _jumps_for_all(classes: int, problem: JumpProblem) -> Array:
    """The number of jumps after which every chance has converged, and every derivative."""
    last = jnp.max(_last_jump(problem.events))
    most = jnp.where(problem.unforeseen, 0.0, jnp.minimum(last, problem.most_jumps) / 2)
    mixed = jumps_to_mix(problem.jumps, problem.classes, classes, most)
    return jnp.where(problem.unforeseen, last, jnp.minimum(2 * mixed + _JUMPS_A_ROUND, last))


@partial(custom_jvp, nondiff_argnums=(0,))
def _least_jumps(classes: int, problem: JumpProblem, _: Array) -> Array:
    """A value has bounds of its own, so only a derivative pays for `_jumps_for_all`."""
    # JAX needs this batched wherever the rule below is, hence the product with 0.
    return jnp.where(
        problem.unforeseen, jnp.max(_last_jump(problem.events)), 0 * problem.most_jumps
    )


@_least_jumps.defjvp
def _least_jumps_jvp(classes: int, primals: Any, _: Any) -> tuple[Array, Array]:
    least = _jumps_for_all(classes, primals[0])
    return least, jnp.zeros_like(least)


def _solve_stopped(
    problem: JumpProblem, failing: Array, finish: Callable[..., Estimate], reverse: bool
) -> Estimate:
    """The vectors are the chances of being up, and of failing at the next jump."""
    least = _least_jumps(1, problem, failing)
    return _solve(problem, (jnp.ones_like(failing), failing), finish, least, reverse)


def _solve(
    problem: JumpProblem,
    vectors: tuple[Array, ...],
    finish: Callable[..., Estimate],
    least: Array,
    reverse: bool,
) -> Estimate:
    def unfinished(fixed: tuple[JumpProblem, Array], run: _Run) -> Array:
        problem, least = fixed
        value, error = finish(problem, run)
        wanted = max(1e-10, 1e3 * epsilon()) * value + 1e-23
        wanting = jnp.any(~(error <= wanted)) | (run.done < least)
        return (run.done == 0) | (wanting & (run.done < problem.most_jumps))

    sums, at_times = jnp.zeros(len(vectors)), jnp.zeros((len(problem.events), len(vectors)))
    start = _Run(jnp.zeros(()), vectors, sums, sums, at_times, at_times)
    run = loop(unfinished, lambda fixed, x: _advance(fixed[0], x), (problem, least), start, reverse)
    value, error = finish(problem, run)
    early = run.done < jnp.minimum(least, _last_jump(problem.events))
    return Estimate(value, jnp.where(early, jnp.inf, error + _rounding(run.done) * value))


def _rounding(jumps: Array) -> Array:
    return epsilon() * (1e3 + 2 * jumps)


def _advance(problem: JumpProblem, run: _Run) -> _Run:
    @checkpoint
    def jump(values: Array, _: Any) -> tuple[Array, Array]:
        return problem.jumps.backward(values), jnp.atleast_1d(problem.start @ values)

    # As columns, the vectors share their gathers.
    several = len(run.vectors) > 1
    values = jnp.stack(run.vectors, axis=1) if several else run.vectors[0]
    values, means = lax.scan(jump, values, length=_JUMPS_A_ROUND)
    vectors = tuple(values.T) if several else (values,)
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


def _mean_value(summed: bool, classes: int, problem: JumpProblem, run: _Run) -> Estimate:
    values, reached = lax.stop_gradient(run.vectors[0]), problem.classes != UNREACHED
    spread = jnp.max(values, where=reached, initial=0) - jnp.min(
        jnp.where(reached, values, jnp.inf)
    )
    if classes > 1:
        # Each closed class settles at a value of its own, and the transient states empty.
        highest = ops.segment_max(values, problem.classes, classes)
        within = jnp.max(highest - ops.segment_min(values, problem.classes, classes))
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


def _hazards(problem: JumpProblem, run: _Run) -> tuple[Array, Array]:
    """The chance of being up; and the hazard of a jump now, with bounds on every later one."""
    alive, failing = (jnp.vdot(problem.start, vector) for vector in run.vectors)
    each_alive, each_failing = lax.stop_gradient(run.vectors)
    counts = (each_alive > tiny()) & (problem.classes != UNREACHED)
    each = each_failing / each_alive
    least, most = jnp.min(each, where=counts, initial=0.99), jnp.max(each, where=counts, initial=0)
    now = failing / jnp.maximum(alive, tiny() ** 0.5)
    return alive, jnp.stack([now, jnp.minimum(least, most), most])


def _survival(problem: JumpProblem, run: _Run) -> Estimate:
    alive, hazards = _hazards(problem, run)
    kept, lost = vmap(partial(poisson.thinned, run.done, problem.events))(hazards)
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


def _jump_moments(problem: JumpProblem, run: _Run) -> Estimate:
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
