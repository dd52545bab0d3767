"""A plant's metrics, from those of the models into which it divides."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.lifetimes.base import Lifetime
from jaxrel.lifetimes.metrics import LIFETIME_METRICS, failures_allowed
from jaxrel.numerics.estimate import Estimate
from jaxrel.solver.arguments.checks import is_traced, known
from jaxrel.solver.interpreter import at_once
from jaxrel.solver.linear import opposing
from jaxrel.solver.methods.others import Ask
from jaxrel.solver.pairing import points_of
from jaxrel.systems.plants.blame import blame_weights
from jaxrel.systems.plants.exact.blocks import PlantPiece, PlantQuestion
from jaxrel.systems.plants.exact.division import divided, in_one_chain
from jaxrel.systems.plants.exact.integrals import Integrand, Mesh, integrated
from jaxrel.systems.plants.exact.joining import FLOW_METRICS, WholePlant
from jaxrel.systems.plants.units import Repairable

_SMALL_CHAIN = 100  # states
_INTEGRALS = ("interval_availability", "expected_failures")
_ALSO_LONG_RUN = ("failure_frequency", "mean_up_time", "mean_down_time", "downtime_shares")
_OF_A_CHAIN = {
    "failure_frequency": "steady_failure_frequency",
    "failure_intensity": "failure_frequency",
}
_MOST_CORNERS = 64


def piece_for(name: str, question: PlantQuestion) -> PlantPiece:
    """The model that answers a metric."""
    question = question._replace(
        until_failure=name in LIFETIME_METRICS,
        by_unit=name == "downtime_shares",
        long_run=name.startswith("steady_") or name in _ALSO_LONG_RUN,
    )
    piece = divided(question)
    is_integral = name in (*_INTEGRALS, "mean", "variance", "restricted_mean", "mean_residual_life")
    return (piece.members and is_integral and in_one_chain(question, _SMALL_CHAIN)) or piece


def answer(name: str, question: PlantQuestion, t: Any, ask: Ask) -> Estimate:
    piece = piece_for(name, question)
    if name == "downtime_shares":
        return _shares(piece, blame_weights(question.layout, question.counts.__getitem__), ask)
    is_chain = "steady_failure_frequency" in piece.model.metrics
    if is_chain and name in _OF_A_CHAIN:
        return ask(piece.model, _OF_A_CHAIN[name], t)
    if name in piece.model.metrics and name not in FLOW_METRICS:
        return ask(piece.model, name, t)
    whole = WholePlant(piece.model)
    return _over_time(name, whole, question, t, ask) if name in _INTEGRALS else ask(whole, name, t)


def _over_time(name: str, whole: WholePlant, question: PlantQuestion, t: Any, ask: Ask) -> Estimate:
    counting = name == "expected_failures"
    xp: Any = jnp if is_traced(whole, t) else np
    is_inside = (t > 0) & (t < np.inf)
    spans = xp.where(is_inside, t, 1.0)
    kinds = [
        x for x in question.layout.kinds if not x._may_come_back() or isinstance(x, Repairable)
    ]

    def allowed(totals: np.ndarray, times: np.ndarray) -> np.ndarray:
        return failures_allowed(np, totals, times) if counting else 1e-8 * times + 0 * totals

    metric = "failure_intensity" if counting else "unavailability"
    is_blind = known((whole, t)) is None
    if is_traced(t):
        # The panels are then shares of each time.
        times, places, stretch = np.ones(1), np.zeros((), int), spans[..., None]
    else:
        times, places = np.unique(spans, return_inverse=True)
        places, stretch = places.reshape(np.shape(t)), np.ones(())

    def of(model: Lifetime, metric: str) -> Integrand:
        return lambda aim, x: Estimate(*(y * stretch for y in ask(model, metric, x * stretch, aim)))

    corners = np.zeros(0) if is_traced(t) else _corners(kinds)
    mesh = Mesh.towards(times, corners, is_blind)
    found, mesh = integrated(of(whole, metric), times, mesh, lambda x: allowed(x, times), is_blind)
    value, error = (x[..., places] for x in found)
    for life in (x.life if isinstance(x, Repairable) else x for x in kinds):
        if life._phases() is None:
            # A life's atom, or a peak between the nodes, shows as mass that the panels lack.
            within = 1.0 * (mesh.ends[:, None] <= times)
            mass = (mesh.sums(partial(of(life, "density"), 1.0))[0] @ within)[..., places]
            due = ask(life, "unreliability", spans).value
            lost = _constant(abs(mass - due) / (due + 1e-300))
            error = error + xp.where(lost > 1e-7, lost * (_constant(value) + counting * due), 0.0)
    if not counting:
        value, error = 1 - opposing(value) / spans, error / spans
    if not is_traced(is_inside) and is_inside.all():
        return Estimate(value, error)
    ends = ask(
        whole, "failure_intensity" if counting else "availability", xp.where(t > 0, np.inf, 0.0)
    )
    if counting:
        # Without end, the count is known only if failures go on.
        goes_on = (t > 0) & (ends.value > 0)
        ends = Estimate(xp.where(goes_on, np.inf, 0.0), xp.where(goes_on | (t == 0), 0.0, np.inf))
    return Estimate(xp.where(is_inside, value, ends.value), xp.where(is_inside, error, ends.error))


def _constant(x: Any) -> Any:
    return jax.lax.stop_gradient(x) if is_traced(x) else x


def _corners(kinds: list[Lifetime]) -> np.ndarray:
    """The times at which the first few cycles jump or bend, as far as they are known."""
    found = [np.zeros(0)]
    for kind in kinds:
        times = known([kind.life, kind.repair] if isinstance(kind, Repairable) else [kind]) or []
        own = [np.zeros(1)]
        for time in (x for x in times if math.prod(x.batch_shape) == 1 and not x._phases()):
            own.append(at_once(lambda x: x._corners(), points_of(time, 0)))
        first = np.unique(np.concatenate(own))
        found.append((first[:, None, None] + first[:, None] + first).ravel())
    corners = np.unique(np.concatenate(found))
    return corners[(corners > 0) & (corners < np.inf)][:_MOST_CORNERS]


def _shares(piece: PlantPiece, weights: np.ndarray, ask: Ask) -> Estimate:
    value, error = (x * np.tile(weights, 3) for x in _blame(piece, len(weights), ask))
    xp: Any = jnp if is_traced(value) else np
    total, slack = (x.sum(axis=-1, keepdims=True) for x in (value, error))
    total = xp.where(total > 0, total, 1.0)
    shares = value / opposing(total)
    return Estimate(shares, (error + _constant(shares) * slack) / _constant(total))


def _blame(piece: PlantPiece, units: int, ask: Ask) -> Estimate:
    """For each cause and unit, the chance that it is down so, and its return would restore all."""
    if piece.members:
        weights = ask(piece.model, "availability_birnbaum_importance", np.array(np.inf))
        value: Any = 0.0
        error: Any = 0.0
        for i, member in enumerate(piece.members):
            own, (weight, doubt) = _blame(member, units, ask), (x[..., i, None] for x in weights)
            value = value + weight * own.value
            error = error + _constant((weight + doubt) * own.error + doubt * own.value)
        return Estimate(value, error)
    spread = np.zeros((len(piece.lumps), units))
    for row, numbers in zip(spread, piece.lumps, strict=True):
        row[list(numbers)] = 1 / len(numbers)
    if piece.blame is None:
        down = ask(WholePlant(piece.model), "steady_unavailability", None)
        return Estimate(*(x[..., None] * np.append(spread, np.zeros(2 * units)) for x in down))
    chances, blame = ask(piece.model, "steady_state_probabilities", None), piece.blame()
    by_lump = (x @ blame.reshape(len(blame), -1) for x in chances)
    return Estimate(*(x @ np.kron(np.eye(3), spread) for x in by_lump))
