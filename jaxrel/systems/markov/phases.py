"""A mission in phases: the same states throughout, but other rates and other demands in each."""

from collections.abc import Sequence
from itertools import pairwise
from typing import ClassVar, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp, lax, vmap
from jaxrel.lifetimes.base import History
from jaxrel.numerics.estimate import Estimate, Snapshot, rounded, select
from jaxrel.numerics.precision import epsilon
from jaxrel.numerics.times import Times
from jaxrel.solver.arguments.checks import (
    NON_NEGATIVE,
    ArgumentError,
    Domain,
    Numbers,
    as_vector,
    known,
    shortened,
)
from jaxrel.solver.model import Effort
from jaxrel.systems.markov.base import Rewarded
from jaxrel.systems.markov.chain import MarkovChain
from jaxrel.systems.markov.engines.base import Measure, as_snapshot, survival_columns, weighted
from jaxrel.systems.markov.engines.dense import MAX_STATES, Dense
from jaxrel.systems.markov.sampling import Walk


class PhasedMission(Rewarded):
    """Each chain in `phases` runs for its entry of `durations`, and hands its state to the next.

    The system fails at a phase's start if its state is not up in that phase. The first phase gives
    the initial state, and the last goes on for ever, so its duration may be left out.

    Example:
        >>> import jaxrel as jr
        >>> moves = [("both", "one", 2e-3), ("one", "none", 1e-3)]
        >>> cruise = jr.MarkovChain(transitions=moves, up=["both", "one"])
        >>> landing = jr.MarkovChain(transitions=moves, up=["both"])
        >>> print(jr.PhasedMission([cruise, landing], [10, 1]).reliability([9, 11]).round(6))
        [0.99992 0.97824]
    """

    phases: tuple[MarkovChain, ...]
    durations: Array
    domains: ClassVar[dict[str, Domain]] = {"durations": NON_NEGATIVE}
    event_dims: ClassVar[dict[str, int]] = {"durations": 1}

    def __init__(self, phases: Sequence[MarkovChain], durations: Numbers) -> None:
        if not isinstance(phases, list | tuple) or not phases:
            raise ArgumentError("phases", f"phases is {shortened(phases)}, but must list chains.")
        for place, phase in enumerate(phases):
            if problem := _unfit(phase, phases[0]):
                raise ArgumentError("phases", f"phases[{place}] {problem}.")
        self.phases = tuple(phases)
        self._set(durations=as_vector("durations", durations))
        if self.durations.shape[-1:] not in ((len(phases),), (len(phases) - 1,)):
            needed = f"an entry for each of the {len(phases)} phases along its last axis"
            problem = f"durations has shape {self.durations.shape}, but must have {needed}."
            raise ArgumentError("durations", problem)

    def _corners(self) -> Array:
        return jnp.cumsum(self.durations[: len(self.phases) - 1])

    def _engine(self, effort: Effort) -> "_Phases":
        chains = [phase._dense()._replace(reverse=None) for phase in self.phases]  # type: ignore[arg-type]
        return _Phases(
            jax.tree.map(lambda *x: jnp.stack(x), *chains), jnp.append(0.0, self._corners())
        )

    def _comes_back(self) -> bool:
        ups = known([phase._up for phase in self.phases])
        relaxed = ups is None or any(np.any(later > up) for up, later in pairwise(ups))
        return relaxed or any(phase._comes_back() for phase in self.phases)

    def _entries(self) -> int:
        return self.phases[0]._size

    def _draw_history(self, key: Array, t: Array) -> History:
        chains, starts = self._engine(Effort())

        def play(carry: tuple[Walk, Array], phase: tuple[Dense, Array, Array]) -> tuple:
            (walk, up), (chain, start, end) = carry, phase
            at_entry = up[walk.state] * (1 - chain.marks.up[walk.state])
            walk = walk._replace(failures=walk.failures + at_entry)
            later = walk.until(chain, key, jnp.minimum(end, t), stop_at_failure=False)
            return select(start <= t, (later, chain.marks.up), carry), None

        first = jax.tree.map(lambda x: x[0], chains)
        begun = Walk.begin(first, key)._replace(failures=jnp.zeros(())), first.marks.up
        (walk, up), _ = lax.scan(play, begun, (chains, starts, jnp.append(starts[1:], jnp.inf)))
        return walk.history(up, t)


def _unfit(phase: MarkovChain, first: MarkovChain) -> str:
    if not isinstance(phase, MarkovChain):
        return f"is {shortened(phase)}, but must be a MarkovChain"
    if phase._varies or phase._size > MAX_STATES:
        return f"must have constant rates and at most {MAX_STATES:,} states"
    if (phase._size, phase._names) != (first._size, first._names):
        return "has other states than phases[0], or another order. Give each the same `states`"
    return ""


class _Phases(NamedTuple):
    chains: Dense
    """Stacked along a first axis."""
    starts: Array

    def at(self, measure: Measure, times: Times) -> Estimate:
        return self._run(measure, times.times)[0]

    def until(self, measure: Measure, times: Times) -> Estimate:
        return self._run(measure, times.times, summed=True)[0]

    def steady(self, measure: Measure) -> Estimate:
        return self._last(stopped=False)[0].steady(measure)

    def ever(self, measure: Measure) -> Estimate:
        before = jax.tree.map(lambda x: x[0], self.until(measure, Times(self.starts[-1:])))
        return jax.tree.map(jnp.add, before, self._last(stopped=False)[0].ever(measure))

    def survival(self, times: Times) -> Snapshot:
        return as_snapshot(self._run(None, times.times)[0])

    def eventual(self) -> Snapshot:
        chain, failed = self._last(stopped=True)
        lasts, fails = chain.stopped.steady("uptime").value
        value = jnp.stack([lasts, failed + fails, 0.0])
        return as_snapshot(rounded(value, 1e4))

    def moments(self) -> None:
        return None

    def tail_index(self) -> Array:
        return jnp.where(self.eventual().reliability > 0, 0.0, jnp.inf)

    def final_hazard(self) -> Array:
        chain, _ = self._last(stopped=True)
        total = jnp.sum(chain.start)
        return chain._replace(start=chain.start / jnp.where(total > 0, total, 1.0)).final_hazard()

    def typical(self) -> Array:
        return jnp.min(vmap(Dense.typical)(self.chains))

    def _last(self, stopped: bool) -> tuple[Dense, Array]:
        """The last phase with its initial chances, and the chance of failing before it."""
        _, (chances, failed) = self._run(None if stopped else "uptime", jnp.zeros(0))
        return jax.tree.map(lambda x: x[-1], self.chains)._replace(start=chances), failed

    def _run(
        self, measure: Measure | None, times: Array, summed: bool = False
    ) -> tuple[Estimate, tuple[Array, Array]]:
        """The measure or, with none, the survival curves. The second result is for `_last`."""

        def run_phase(
            carry: tuple[Array, Array, Array], phase: tuple[Dense, Array, Array]
        ) -> tuple:
            (chances, before, was_up), (chain, start, length) = carry, phase
            chain, up = chain._replace(start=chances), chain.marks.up
            elapsed = Times(jnp.append(jnp.where(times >= start, times - start, 0.0), length))
            if measure is None:
                later, _ = chain.stopped.run(elapsed)
                found = weighted(later, survival_columns(up, chain.to_down))
                found = found._replace(value=found.value + before * jnp.array([0, 1, 0]))
                return (later.value[-1] * up, found.value[-1, 1], up), found
            columns = chain.columns(measure)
            later, earned = chain.run(elapsed, columns if summed else None)
            if not summed:
                return (later.value[-1], before, up), weighted(later, columns)
            at_entry = jnp.sum(chances * was_up * (1 - up)) if measure == "failures" else 0.0
            found = earned._replace(value=earned.value + before + at_entry)
            return (later.value[-1], found.value[-1], up), found

        first = jax.tree.map(lambda x: x[0], self.chains)
        before = jnp.zeros(first.columns(measure).shape[1] if summed and measure else ())
        lengths = jnp.append(jnp.diff(self.starts), 0.0)
        found: Estimate
        (chances, before, _), found = lax.scan(
            run_phase, (first.start, before, first.marks.up), (self.chains, self.starts, lengths)
        )
        current = jnp.sum(times[:, None] >= self.starts, axis=1) - 1
        value, error = (x[current, jnp.arange(len(times))] for x in found)
        # Each phase's chances are good to a like number of roundings.
        inherited = len(self.starts) * 2000 * epsilon() * value
        return Estimate(value, error + inherited), (chances, before)
