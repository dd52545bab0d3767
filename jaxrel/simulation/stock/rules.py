"""The rules of each model of stock, for one parameter point.

A run starts with full shelves, and is watched once no trace of that start is left.
"""

from collections.abc import Callable
from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from jaxrel.lifetimes.base import Lifetime
from jaxrel.simulation.stock.events import (
    Seen,
    drawn,
    in_rows,
    kept_unless_lost,
    poisson_times,
    renewal_times,
    served_at,
)
from jaxrel.supply.assembly import AssemblyStock
from jaxrel.supply.depot import DepotStock
from jaxrel.supply.stock import Stock

_FORGOTTEN = 1e-6  # the share of turnarounds that may outlast a warm-up
_TURNAROUNDS_TO_SETTLE = 15  # with lost demand, whose shelf has a longer memory
_STEPS = 2**16  # of a cumulative demand rate, between which it is taken as straight


class Rules(NamedTuple):
    demands: float
    """Roughly how many one run draws."""
    play: Callable[[Generator, int], list[Seen]]
    """A function that plays so many runs, as seen at each shelf that meets demands, and then at any
    depot.
    """


@singledispatch
def rules_of(model: Any) -> Rules:
    raise NotImplementedError(type(model))


@rules_of.register
def _(shelf: Stock) -> Rules:
    if shelf.time is not None:
        return _from_a_full_shelf(shelf)
    memory = _longest(shelf.turnaround) + float(0 if shelf.period is None else shelf.period)
    if shelf.life is not None:
        mean = float(shelf.life.mean())
        rate = float(shelf.installed) / mean
    elif shelf.failures_seen is not None:
        rate = float((shelf.failures_seen + 0.5) / shelf.time_seen)
    else:
        rate = float(shelf.demand_rate)
    if shelf.lost_demand:
        return _with_lost_demand(shelf, rate, memory)
    spell = _spell(memory, rate)
    # A later demand's unit may come back first, so demands go on after those that are counted.
    end = memory + spell + (memory if isinstance(shelf.turnaround, Lifetime) else 0)

    def play(random: Generator, runs: int) -> list[Seen]:
        if shelf.life is not None:
            demands = renewal_times(random, shelf.life, mean, int(shelf.installed), end, runs)
        elif shelf.failures_seen is not None:
            rates = random.gamma(shelf.failures_seen + 0.5, 1 / shelf.time_seen, runs)
            demands = poisson_times(random, rates, end, runs)
        elif shelf.variance_to_mean is not None and shelf.variance_to_mean > 1:
            batches = _in_batches(random, shelf, end, runs)
            return [Seen.of(*batches, int(shelf.spares), memory, memory + spell)]
        else:
            demands = poisson_times(random, rate, end, runs)
        ordered = demands
        if shelf.period is not None and shelf.period > 0:
            first = shelf.period * random.random((runs, 1))
            ordered = first + shelf.period * np.ceil((demands - first) / shelf.period)
        returns = ordered + drawn(random, shelf.turnaround, demands.shape)
        return [Seen.of(demands, returns, int(shelf.spares), memory, memory + spell)]

    return Rules(rate * end + (0 if shelf.life is None else 8 * int(shelf.installed)), play)


@rules_of.register
def _(network: DepotStock) -> Rules:
    rates, local, bench, shipping, spares = (
        np.broadcast_to(getattr(network, name), network._bases)
        for name in ("demand_rates", "local_share", "local_time", "ship_time", "base_spares")
    )
    memory = float(max(network.depot_turnaround + shipping.max(), bench.max()))
    spell = _spell(memory, rates.sum())

    def play(random: Generator, runs: int) -> list[Seen]:
        demands = poisson_times(random, rates.sum(), 2 * memory + spell, runs)
        base = _picked(random, rates, demands.shape)
        sent = random.random(demands.shape) >= local[base]
        shipped = _served_among(demands, sent, network.depot_turnaround, int(network.depot_spares))
        returns = np.where(sent, shipped + shipping[base], demands + bench[base])
        shelves = [(base == j, returns, own) for j, own in enumerate(spares)]
        shelves.append((sent, demands + network.depot_turnaround, network.depot_spares))
        return [
            Seen.of(_only(demands, mine), _only(back, mine), int(own), memory, memory + spell)
            for mine, back, own in shelves
        ]

    return Rules(rates.sum() * (2 * memory + spell) * (1 + len(rates) / 4), play)


@rules_of.register
def _(assembly: AssemblyStock) -> Rules:
    rates, shares, turnarounds, spares = (
        np.broadcast_to(getattr(assembly, f"part_{name}"), assembly._parts)
        for name in ("demand_rates", "shares", "turnarounds", "spares")
    )
    # A demand is a sub-part's in this assembly, the assembly's alone, or a sub-part's elsewhere.
    alone = max(assembly.demand_rate - rates @ shares, 0.0)
    causes, parts = np.hstack([rates * shares, alone, rates * (1 - shares)]), len(rates)
    memory = float(assembly.turnaround + turnarounds.max())
    spell = _spell(memory, float(assembly.demand_rate))

    def play(random: Generator, runs: int) -> list[Seen]:
        demands = poisson_times(random, causes.sum(), 2 * memory + spell, runs)
        cause, started = _picked(random, causes, demands.shape), demands
        for part, (turnaround, own) in enumerate(zip(turnarounds, spares, strict=True)):
            needed = cause % (parts + 1) == part
            started = np.where(
                needed, _served_among(demands, needed, turnaround, int(own)), started
            )
        failed, returns = (
            _only(x, cause <= parts) for x in (demands, started + assembly.turnaround)
        )
        return [Seen.of(failed, returns, int(assembly.spares), memory, memory + spell)]

    return Rules(causes.sum() * (2 * memory + spell) * (1 + parts / 4), play)


def _with_lost_demand(shelf: Stock, rate: float, memory: float) -> Rules:
    typical = float(shelf.turnaround.mean()) if isinstance(shelf.turnaround, Lifetime) else memory
    settled, spell = memory + _TURNAROUNDS_TO_SETTLE * typical, _spell(typical, rate)

    def play(random: Generator, runs: int) -> list[Seen]:
        demands = poisson_times(random, rate, 2 * settled + spell, runs)
        delays = drawn(random, shelf.turnaround, demands.shape)
        kept = kept_unless_lost(demands, delays, int(shelf.spares))
        # A busy shelf stays in step with its start for long, so each run has its own moment.
        start = settled * (1 + random.random((runs, 1)))
        met, returns = _only(demands, kept), _only(demands + delays, kept)
        seen = Seen.of(met, returns, int(shelf.spares), start, start + spell)
        every = np.sum((demands > start) & (demands <= start + spell), axis=1)
        return [seen._replace(demands=every, unfilled=every - seen.demands)]

    return Rules(rate * (2 * settled + spell), play)


def _from_a_full_shelf(shelf: Stock) -> Rules:
    end = float(shelf.time)
    times = end * np.linspace(0, 1, _STEPS) ** 2
    if isinstance(shelf.demand_rate, Lifetime):
        expected = np.asarray(shelf.demand_rate.cumulative_hazard(times), float)
    else:
        expected = shelf.demand_rate * times

    def play(random: Generator, runs: int) -> list[Seen]:
        steady = poisson_times(random, 1.0, expected[-1], runs)
        demands = np.interp(steady, expected, times, right=np.inf)
        returns = demands + drawn(random, shelf.turnaround, demands.shape)
        seen = Seen.of(demands, returns, int(shelf.spares), end, end)
        # One more demand, at that very time.
        unknown = np.full(runs, np.nan)
        return [seen._replace(demands=np.ones(runs), unfilled=seen.on_hand == 0, waited=unknown)]

    return Rules(expected[-1], play)


def _in_batches(
    random: Generator, shelf: Stock, end: float, runs: int
) -> tuple[np.ndarray, np.ndarray]:
    """Batches of logarithmic size, each of which comes back together."""
    ratio = float(shelf.variance_to_mean)
    batches = poisson_times(random, shelf.demand_rate * np.log(ratio) / (ratio - 1), end, runs)
    run, _ = where = np.nonzero(batches < np.inf)
    sizes = random.logseries(1 - 1 / ratio, len(run))
    times = batches[where], batches[where] + drawn(random, shelf.turnaround, run.shape)
    demands, returns = (in_rows(run.repeat(sizes), x.repeat(sizes), runs) for x in times)
    return demands, returns


def _longest(time: Any) -> float:
    return float(time.quantile(1 - _FORGOTTEN) if isinstance(time, Lifetime) else time)


def _spell(memory: float, rate: float) -> float:
    """The time for which demands are counted: enough to see one."""
    return max(memory, 1 / rate) if rate else 1.0


def _picked(random: Generator, weights: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return np.searchsorted(np.cumsum(weights)[:-1], weights.sum() * random.random(shape), "right")


def _only(times: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    return np.sort(np.where(chosen, times, np.inf), axis=1)


def _served_among(
    demands: np.ndarray, chosen: np.ndarray, turnaround: Any, spares: int
) -> np.ndarray:
    """The times at which a shelf of their own serves the chosen demands, in their places among all
    of them.
    """
    own = _only(demands, chosen)
    return np.take_along_axis(served_at(own, own + turnaround, spares), chosen.cumsum(1) - 1, 1)
