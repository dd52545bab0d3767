"""Lognormal samples of a tree's chances and rates."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxrel.lifetimes.distributions.gamma import Exponential
from jaxrel.lifetimes.error_factor import ERROR_FACTOR, Z_95
from jaxrel.memory import require_memory
from jaxrel.messages import shown, suggestion
from jaxrel.solver.accuracy_warning import warn
from jaxrel.solver.arguments.checks import (
    ArgumentError,
    Domain,
    checked,
    count,
    is_traced,
    shortened,
)
from jaxrel.solver.model import Model
from jaxrel.systems.trees.events.monitored import MonitoredUnit
from jaxrel.systems.trees.events.tested import TestedUnit

if TYPE_CHECKING:
    from jaxrel.systems.trees.tree import FaultTree

BYTES_A_DRAW = 48  # the draw, its copies in the tree, and its chances with their error
_NOTICEABLE = 0.01  # a change in a mean
_RATES = {Exponential: "rate", MonitoredUnit: "failure_rate", TestedUnit: "failure_rate"}


def with_error_factors(
    tree: "FaultTree", factors: float | Mapping[str, float], samples: int, seed: int
) -> "FaultTree":
    """A batch of the tree, with its constant chances and failure rates drawn lognormal.

    Each value is the mean of its draws. The members of a common-cause group share theirs. The
    samples are a new first axis, before those of any batch that the tree has already.
    """
    samples, seed = checked_draws(samples, seed)
    if is_traced(tree):
        raise ArgumentError("model", "Draw the samples outside jit, vmap and grad.")
    alike: dict[str, tuple[str, ...]] = {name: (name,) for name in tree.events}
    for group in tree.common_causes.values():
        alike |= dict.fromkeys(group.members, tuple(group.members))
    chosen = _factors_of_events(tree.events, alike, factors)
    shape = (samples,) + (1,) * len(tree.batch_shape)
    size = samples * sum(np.size(_number_of(tree.events[names[0]])) for names in chosen)
    require_memory(f"{samples:,} samples of {len(chosen):,} events", BYTES_A_DRAW * size)
    drawn: dict[str, Any] = {}
    cut: dict[str, float] = {}
    for names, factor in chosen.items():
        event, sigma = tree.events[names[0]], np.log(factor) / Z_95
        draws = stream(seed, names[0]).standard_normal(shape)
        draws *= sigma
        draws -= sigma**2 / 2
        draws = np.exp(draws, out=draws) * np.asarray(_number_of(event))
        if isinstance(event, Model):
            drawn |= dict.fromkeys(names, _with_rate(event, draws))
            continue
        draws, change = clipped(draws, 0.0, 1.0)
        drawn |= dict.fromkeys(names, draws)
        if change:
            cut[names[0]] = change
    if cut:
        worst = max(cut, key=cut.__getitem__)
        others = f", and those of {len(cut) - 1:,} more by less" if len(cut) > 1 else ""
        warn(
            f"Sampled chances above 1 were set to 1. That lowers the mean of {shown(worst)} by "
            f"{cut[worst]:.0%}{others}. Give large chances smaller error factors."
        )
    return tree.with_events(drawn)


def checked_draws(samples: Any, seed: Any) -> tuple[int, int]:
    size = int(_one_number("samples", samples, count(1)))
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        problem = f"seed is {shortened(seed)}, but must be a whole number, 0 or more."
        raise ArgumentError("seed", problem)
    return size, int(seed)


def stream(seed: int, name: str) -> np.random.Generator:
    """Random numbers of its own for each name, so that two trees draw a shared event alike."""
    seeds = np.random.SeedSequence(seed, spawn_key=tuple(map(ord, name)))
    return np.random.Generator(np.random.SFC64(seeds))


def clipped(draws: np.ndarray, low: float, high: float) -> tuple[np.ndarray, float]:
    """The draws within a range, and the share by which that moves their mean, if it matters."""
    if not draws.size or (low <= draws.min() and draws.max() <= high):
        return draws, 0.0
    within = np.clip(draws, low, high)
    moved, size = np.abs(draws - within).sum(axis=0), np.abs(draws).sum(axis=0)
    change = float(np.max(moved / np.maximum(size, np.finfo(float).tiny)))
    return within, change if change >= _NOTICEABLE else 0.0


def _factors_of_events(
    events: Mapping[str, Any], alike: Mapping[str, Sequence[str]], factors: Any
) -> dict[Any, float]:
    """The error factor of each event or group that is to be drawn."""
    kinds = "a constant chance, an Exponential life, a MonitoredUnit or a TestedUnit"
    chosen: dict[Any, float] = {}
    if not isinstance(factors, Mapping):
        factor = _one_number("error_factor", factors, ERROR_FACTOR)
        chosen = {alike[name]: factor for name, x in events.items() if _number_of(x) is not None}
        fixed = [x for x in events if isinstance(events[x], Model) and alike[x] not in chosen]
        if chosen and fixed:
            others = f" and {len(fixed) - 1:,} more" if len(fixed) > 1 else ""
            warn(
                f"The samples leave {shown(fixed[0])}{others} fixed, since an error factor is "
                f"only for {kinds}. To mean that, give the factors by name."
            )
        factors = {}
    for name, value in factors.items():
        if name not in events:
            hint = suggestion(name, events)
            problem = f"error_factor names {shown(name)}, which is no event of the tree."
            raise ArgumentError("error_factor", f"{problem} {hint}" if len(hint) < 400 else problem)
        if _number_of(events[name]) is None:
            problem = f"error_factor names {shown(name)}, but is only for {kinds}."
            raise ArgumentError("error_factor", f"{problem} Give samples of it to `with_events`.")
        factor = _one_number(f"error_factor[{shown(name)}]", value, ERROR_FACTOR)
        if chosen.setdefault(alike[name], factor) != factor:
            problem = f"error_factor differs between {shown(name)} and another of its group."
            raise ArgumentError("error_factor", f"{problem} They share one draw: give one factor.")
    if not chosen:
        problem = f"There is nothing to draw: an error factor needs an event that is {kinds}."
        raise ArgumentError("error_factor", problem)
    return chosen


def _number_of(event: Any) -> Any:
    """The chance or rate that an error factor multiplies. None if the event has none."""
    if isinstance(event, Model):
        return getattr(event, _RATES.get(type(event), ""), None)
    return None if isinstance(event, bool | np.bool_) else event


def _with_rate(event: Model, rates: np.ndarray) -> Model:
    name = _RATES[type(event)]
    return event._with(**{name: checked(name, rates, event.domains[name])})


def _one_number(name: str, value: Any, domain: Domain) -> float:
    if is_traced(value) or np.ndim(checked(name, value, domain)):
        raise ArgumentError(name, f"{name} is {shortened(value)}, but must be one fixed number.")
    return float(value)
