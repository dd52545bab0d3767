"""A structure's state from its units' states, with errors.

A rule has only positive terms. So raising every chance by its error, and solving again, bounds the
error of the result, to all orders. A user's rule may subtract, and adds `Rule.doubts` for that.
"""

from collections.abc import Callable
from typing import TypeVar

from jax import Array

from jaxrel.arrays import custom_jvp, jnp, lax, value_and_grad, vmap
from jaxrel.numerics.diagrams.structure_functions import LOGS, Pair, Rule, log_of
from jaxrel.numerics.estimate import Estimate, Snapshot, Uptime, rounded, select
from jaxrel.numerics.precision import epsilon, tiny

T = TypeVar("T")
Hazards = tuple[Estimate, Estimate]
"""The hazard and its integral."""


def uptime_of(rule: Rule, units: Uptime) -> Uptime:
    return Uptime(*_solved(rule, *units))


def snapshot_of(rule: Rule, units: Snapshot) -> Snapshot:
    """The density's error is infinite where it would be 0 times infinity: see `just_after`."""
    state = Uptime(*units[:3])
    sudden = jnp.isinf(units.density)
    rates = jnp.where(sudden, 0.0, units.density)
    up, down = (
        jnp.stack([x, x, raised]) for x, raised in zip(state[:2], _raised(state), strict=True)
    )
    density, sudden_share, raised = vmap(rule.flow)(
        up, down, jnp.stack([rates, 1.0 * sudden, rates + units.density_error])
    )
    error = jnp.where(jnp.any(sudden), jnp.inf, _gap(density, raised, len(rates)))
    if doubts := rule.doubts(*state[:2]):
        error += lax.stop_gradient(jnp.sum(jnp.where(rates > 0, rates * doubts[1], 0.0)))
    found = select(sudden_share > 0, rounded(jnp.inf), Estimate(density, error))
    return Snapshot(*uptime_of(rule, state), *found)


def hazards_of(rule: Rule, now: Snapshot, units: Hazards) -> Hazards:
    """The system's hazards: from its snapshot while R has digits, and then from the units' own."""
    late = _hazards_in_logs(rule, *units) if rule.in_any_ring else _ended_or_unknown(rule, units[1])
    return select(now.reliability < tiny() ** 0.8, late, now.hazards())


def _ended_or_unknown(rule: Rule, totals: Estimate) -> Hazards:
    over = jnp.where(jnp.isinf(totals.value) & (totals.error == 0), 1.0, 0.0)
    ended = lax.stop_gradient(rule).chances(1 - over, over)[0] <= 0
    return (Estimate(jnp.full((), jnp.inf), jnp.where(ended, 0.0, jnp.inf)),) * 2


def _hazards_in_logs(rule: Rule, hazards: Estimate, totals: Estimate) -> Hazards:
    def logs(hazard: Array, total: Array, slack: Array) -> Pair:
        over = jnp.isinf(total) & (slack == 0)
        up = jnp.where(over, LOGS.zero, slack - total)
        down = log_of(-jnp.expm1(-total - slack))
        rates = jnp.where(over, LOGS.zero, up + log_of(hazard))
        return rule.chances(up, down, LOGS)[0], rule.flow(up, down, rates, LOGS)

    (up, raised_up), (flow, raised_flow) = vmap(logs)(
        jnp.stack([hazards.value, hazards.value + hazards.error]),
        jnp.stack([totals.value] * 2),
        jnp.stack([0 * totals.error, totals.error]),
    )
    blur = _gap(up, raised_up, len(totals.value))
    hazard = jnp.exp(flow - up)
    share = jnp.expm1(blur + jnp.where(hazard > 0, _gap(flow, raised_flow, len(totals.value)), 0))
    found = Estimate(hazard, hazard * share), Estimate(-up, blur)
    return select(raised_up < LOGS.zero / 2, (rounded(jnp.inf),) * 2, found)


def birnbaum(rule: Rule, units: Uptime) -> Estimate:
    value, raised = _plain_and_raised(rule.importances, units)
    error, doubts = _gap(value, raised, len(value)), rule.doubts(*units[:2])
    return Estimate(value, error + doubts[1] if doubts else error)


def criticality(rule: Rule, units: Uptime) -> Estimate:
    """The units' criticalities, found in logs: they stay large when the system's F underflows."""
    if not rule.in_any_ring:
        return _criticality_in_chances(rule, units)

    def logs(up: Array, down: Array) -> tuple[Array, Array, Array]:
        up, down = log_of(up), log_of(down)
        flow, shares = value_and_grad(lambda rates: rule.flow(up, down, rates, LOGS))(down)
        return shares, flow, rule.chances(up, down, LOGS)[1]

    shares, flow, (failed, raised_failed) = _plain_and_raised(logs, units)
    value, raised = shares * jnp.exp(flow - failed)[:, None]
    size = len(value)
    error = _gap(value, raised, size) + value * jnp.expm1(_gap(failed, raised_failed, size))
    unknown = jnp.where(raised_failed > LOGS.zero / 2, jnp.inf, 0.0)
    impossible = Estimate(jnp.zeros(size), jnp.full(size, unknown))
    value -= lax.stop_gradient(jnp.maximum(value - 1, 0.0))
    return select(failed < LOGS.zero / 2, impossible, Estimate(value, error))


def _criticality_in_chances(rule: Rule, units: Uptime) -> Estimate:
    importance, system, down = birnbaum(rule, units), uptime_of(rule, units), units.unavailability
    failed = jnp.where(system.unavailability > 0, system.unavailability, 1.0)
    value = importance.value * down / failed
    spread = importance.error * (down + units.error) + jnp.abs(importance.value) * units.error
    error = (spread + jnp.abs(value) * system.error) / (failed - system.error)
    has_digits = system.unavailability > system.error + tiny()
    found = Estimate(value, lax.stop_gradient(jnp.where(has_digits, error, jnp.inf)))
    impossible = ~rule.may_fail(units.availability + units.error > 0, down + units.error > 0)
    return select(impossible, rounded(jnp.zeros_like(value)), found)


@custom_jvp
def _solved(rule: Rule, up: Array, down: Array, error: Array) -> tuple[Array, Array, Array]:
    doubts = rule.doubts(up, down)
    (up, raised_up), (down, raised_down) = _plain_and_raised(rule.chances, Uptime(up, down, error))
    # The tails add up to 1, so either bound holds for both.
    error = jnp.minimum(_gap(up, raised_up, len(error)), _gap(down, raised_down, len(error)))
    if doubts:
        error += doubts[0]
    return jnp.where(up < down, up, 1 - down), jnp.where(up < down, 1 - up, down), error


@_solved.defjvp
def _solved_jvp(primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    """Differentiating the sums would cancel, and lose the derivative in an unimportant unit."""
    (rule, up, down, _), (rule_dot, up_dot, down_dot, _) = primals, tangents
    change = jnp.sum(rule.importances(up, down) * jnp.where(up < down, -up_dot, down_dot))
    change += rule.drift(rule_dot, up, down)
    return _solved(*primals), (-change, change, jnp.zeros_like(change))


def _raised(units: Uptime) -> Pair:
    error = lax.stop_gradient(jnp.minimum(units.error, 1.0))
    return units.availability + error, units.unavailability + error


def _plain_and_raised(function: Callable[[Array, Array], T], units: Uptime) -> T:
    up, down = _raised(units)
    return vmap(function)(
        jnp.stack([units.availability, up]), jnp.stack([units.unavailability, down])
    )


def _gap(value: Array, raised: Array, units: int) -> Array:
    gap = jnp.abs(raised - value) + (8 + 2 * units) * epsilon() * jnp.abs(value)
    return lax.stop_gradient(jnp.where(jnp.isnan(gap), jnp.inf, gap))
