"""The rules of each model of stock, for one parameter point.

A run starts with full shelves, and is watched once no trace of that start is left.
"""

from collections.abc import Callable
from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from jaxrel.lifetimes.base import Lifetime
from jaxrel.lifetimes.error_factor import Z_95
from jaxrel.simulation.stock.events import (
    Seen,
    drawn,
    in_rows,
    kept_unless_lost,
    lots_filled,
    poisson_times,
    renewal_times,
    served_at,
    with_open_lot,
)
from jaxrel.supply.assembly import AssemblyStock
from jaxrel.supply.depot import DepotStock
from jaxrel.supply.stock import Stock

_FORGOTTEN = 1e-6  # the share of turnarounds that may outlast a warm-up
_TURNAROUNDS_TO_SETTLE = 15  # with lost demand, whose shelf has a longer memory
_HIGH_Z = 4.0  # of the highest uncertain rate that a block of runs is likely to hold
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

    lot, spares = _lot(shelf), int(shelf.spares)

    def play(random: Generator, runs: int) -> list[Seen]:
        rates = rate * _multipliers(random, shelf, runs)
        if shelf.life is not None:
            demands = renewal_times(random, shelf.life, mean, int(shelf.installed), end, runs)
        elif shelf.failures_seen is not None:
            rates = random.gamma(shelf.failures_seen + 0.5, 1 / shelf.time_seen, runs)
            demands = poisson_times(random, rates, end, runs)
        elif shelf.variance_to_mean is not None and shelf.variance_to_mean > 1:
            demands, returns = _in_batches(random, shelf, rates, end, runs)
            if lot == 1:
                return [Seen.of(demands, returns, spares, memory, memory + spell)]
        else:
            demands = poisson_times(random, rates, end, runs)
        due = demands
        if lot > 1:
            demands = with_open_lot(random, demands, lot)
            due = lots_filled(demands, lot)
        ordered = due
        if shelf.period is not None and shelf.period > 0:
            first = shelf.period * random.random((runs, 1))
            ordered = first + shelf.period * np.ceil((due - first) / shelf.period)
        returns = ordered + drawn(random, shelf.turnaround, demands.shape)
        if lot == 1:
            return [Seen.of(demands, returns, spares, memory, memory + spell)]
        seen = Seen.with_lots(demands, returns, spares, memory, memory + spell)
        return [seen._replace(pipeline=np.sum((due <= memory) & (returns > memory), axis=1))]

    history = 0 if shelf.life is None else 8 * int(shelf.installed)
    return Rules(rate * end * _high_multiplier(shelf) + history + lot - 1, play)


@rules_of.register
def _(network: DepotStock) -> Rules:
    rates, local, bench, shipping, spares = (
        np.broadcast_to(getattr(network, name), network._bases)
        for name in ("demand_rates", "local_share", "local_time", "ship_time", "base_spares")
    )
    memory = float(max(network.depot_turnaround + shipping.max(), bench.max()))
    spell, lot = _spell(memory, rates.sum()), _lot(network)
    end, seen = 2 * memory + spell, Seen.of if lot == 1 else Seen.with_lots
    lead_time, stock = network.depot_turnaround, int(network.depot_spares)
    watched = memory, memory + spell

    def play(random: Generator, runs: int) -> list[Seen]:
        demands = poisson_times(
            random, rates.sum() * _multipliers(random, network, runs), end, runs
        )
        if lot > 1:
            demands = with_open_lot(random, demands, lot)
        base = _picked(random, rates, demands.shape)
        sent = random.random(demands.shape) >= local[base]
        if lot > 1:
            # The open lot holds only units that were sent. If none ever is, they are no base's.
            flows = rates * (1 - local)
            sender = _picked(random, flows, demands.shape) if flows.any() else -1
            base = np.where(demands > 0, base, sender)
            sent |= demands == 0
        shipped = _served_among(demands, sent, lead_time, stock, lot)
        returns = np.where(sent, shipped + shipping[base], demands + bench[base])
        bases = [
            seen(_only(demands, base == j), _only(returns, base == j), int(own), *watched)
            for j, own in enumerate(spares)
        ]
        orders = _only(demands, sent)
        return [*bases, seen(orders, lots_filled(orders, lot) + lead_time, stock, *watched)]

    most = rates.sum() * end * _high_multiplier(network) + lot - 1
    return Rules(most * (1 + len(rates) / 4), play)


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
        rates = rate * _multipliers(random, shelf, runs)
        demands = poisson_times(random, rates, 2 * settled + spell, runs)
        delays = drawn(random, shelf.turnaround, demands.shape)
        kept = kept_unless_lost(demands, delays, int(shelf.spares))
        # A busy shelf stays in step with its start for long, so each run has its own moment.
        start = settled * (1 + random.random((runs, 1)))
        met, returns = _only(demands, kept), _only(demands + delays, kept)
        seen = Seen.of(met, returns, int(shelf.spares), start, start + spell)
        every = np.sum((demands > start) & (demands <= start + spell), axis=1)
        return [seen._replace(demands=every, unfilled=every - seen.demands)]

    return Rules(rate * (2 * settled + spell) * _high_multiplier(shelf), play)


def _from_a_full_shelf(shelf: Stock) -> Rules:
    end = float(shelf.time)
    times = end * np.linspace(0, 1, _STEPS) ** 2
    if isinstance(shelf.demand_rate, Lifetime):
        expected = np.asarray(shelf.demand_rate.cumulative_hazard(times), float)
    else:
        expected = shelf.demand_rate * times

    def play(random: Generator, runs: int) -> list[Seen]:
        rates = _multipliers(random, shelf, runs)
        steady = poisson_times(random, rates, expected[-1], runs)
        demands = np.interp(steady, expected, times, right=np.inf)
        returns = demands + drawn(random, shelf.turnaround, demands.shape)
        seen = Seen.of(demands, returns, int(shelf.spares), end, end)
        # One more demand, at that very time. It is likelier where the rate is high.
        unknown, unfilled = np.full(runs, np.nan), rates * (seen.on_hand == 0)
        return [seen._replace(demands=rates, unfilled=unfilled, waited=unknown)]

    return Rules(expected[-1] * _high_multiplier(shelf), play)


def _in_batches(
    random: Generator, shelf: Stock, rates: np.ndarray, end: float, runs: int
) -> tuple[np.ndarray, np.ndarray]:
    """Batches of logarithmic size, each of which comes back together."""
    ratio = float(shelf.variance_to_mean)
    batches = poisson_times(random, rates * np.log(ratio) / (ratio - 1), end, runs)
    run, _ = where = np.nonzero(batches < np.inf)
    sizes = random.logseries(1 - 1 / ratio, len(run))
    times = batches[where], batches[where] + drawn(random, shelf.turnaround, run.shape)
    demands, returns = (in_rows(run.repeat(sizes), x.repeat(sizes), runs) for x in times)
    return demands, returns


def _sigma(model: Stock | DepotStock) -> float:
    return 0.0 if model.error_factor is None else float(np.log(model.error_factor)) / Z_95


def _multipliers(random: Generator, model: Stock | DepotStock, runs: int) -> np.ndarray:
    """Of the demand rate, in each run."""
    sigma = _sigma(model)
    return random.lognormal(-(sigma**2) / 2, sigma, runs) if sigma else np.ones(runs)


def _high_multiplier(model: Stock | DepotStock) -> float:
    """Runs are padded to the longest, so it is this that sets their size."""
    sigma = min(_sigma(model), _HIGH_Z)
    return float(np.exp(sigma * (_HIGH_Z - sigma / 2)))


def _lot(model: Stock | DepotStock) -> int:
    return 1 if model.order_quantity is None else int(model.order_quantity)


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
    demands: np.ndarray, chosen: np.ndarray, turnaround: Any, spares: int, lot: int = 1
) -> np.ndarray:
    """The times at which a shelf of their own serves the chosen demands, in their places among all
    of them.
    """
    own = _only(demands, chosen)
    served = served_at(own, lots_filled(own, lot) + turnaround, spares)
    return np.take_along_axis(served, chosen.cumsum(1) - 1, 1)
