"""A batch of plants, played a block of runs at a time."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.lifetimes.base import Lifetime
from jaxrel.memory import require_memory
from jaxrel.simulation.plants.moments import Moments
from jaxrel.simulation.replications import Replications
from jaxrel.simulation.workload import Workload
from jaxrel.solver.accuracy_warning import muted
from jaxrel.solver.arguments.checks import ArgumentError
from jaxrel.solver.chunks import on_accelerator, on_all_cores
from jaxrel.solver.compilation.compiler import compiler_options
from jaxrel.solver.compilation.program import Program
from jaxrel.systems.plants.base import PlantModel
from jaxrel.systems.plants.blame import blame_weights
from jaxrel.systems.plants.layout import PlantLayout
from jaxrel.systems.plants.runs.draws import branch
from jaxrel.systems.plants.runs.plan import RunNumbers, RunPlan, planned
from jaxrel.systems.plants.runs.playing import MOST_EVENTS, Record, RunBlock, played, started

_FEW_CLOCKS, _CLOCKS_ON_A_GPU = 16, 2**20
_JOBS_AT_ONCE = 16
_TRIAL_FAILURES = 2000  # of units, in a run that only gauges the work
_BYTES_A_LIFE = 16  # the lives, and a sorted copy

Observe = Callable[[int, np.ndarray], np.ndarray]
"""From a point and the numbers of some runs, what they show: of shape (entry, quantity, run)."""


class PlantBatch(Replications):
    """Run i at point j has a seed of its own, or with `common` the same at every point."""

    def __init__(self, plant: PlantModel, key: Array, runs: int, common: bool) -> None:
        with jax.enable_x64(True):
            super().__init__(plant, key, runs)
            self.points, self.runs, self.common = self._table.points, runs, common
            columns = jax.tree.map(np.asarray, self._table.columns)
            self.plan, self.numbers = planned(
                jax.tree.unflatten(self._structure, columns), (self.points,)
            )
        self._layout = PlantLayout.of(plant)
        self._flat = jax.tree.flatten(self.numbers)
        self._seed = np.zeros(1, np.uint64)
        for word in np.asarray(jax.random.key_data(key)).reshape(-1, 1):
            self._seed = branch(self._seed, word.astype(np.uint64) + 1)
        self.lanes, self.chunk = _lanes_and_chunk(self.plan)

    def seeds(self, point: int, runs: np.ndarray) -> np.ndarray:
        return branch(branch(self._seed, 1 if self.common else point + 1), runs)

    def at(self, point: int) -> RunNumbers:
        leaves, structure = self._flat
        return jax.tree.unflatten(structure, [x[point] for x in leaves])

    def kernel(self, function: Callable[..., Any], *settings: Any) -> Program:
        """The function, given the plan as its first argument, and the settings as its last."""
        return _kernel(function, self.plan, self._flat[1], *settings)

    def follow(
        self,
        point: int,
        runs: np.ndarray,
        times: Sequence[Any],
        to_failure: bool = False,
        blames: bool = False,
    ) -> Iterator[RunBlock]:
        """At most a chunk of runs, at each of the rising times. A time may differ by run.

        Only the record has an axis of those runs; the rest has axes (block, ..., lane).
        """
        shape, numbers = (-1, self.lanes), self.at(point)
        seeds = np.resize(self.seeds(point, runs), self.chunk).reshape(shape)
        state = self.kernel(_started, blames)(numbers, seeds)
        for t in times:
            until = np.zeros(self.chunk)
            until[: len(runs)] = t
            state = self.kernel(_played)(numbers, state, until.reshape(shape), to_failure)
            if np.asarray(state.goes_on).any():
                raise _too_long(f"over {MOST_EVENTS:.0e}", until.max())
            fields = (np.concatenate(np.asarray(x), -1)[..., : len(runs)] for x in state.record)
            yield state._replace(record=Record(*fields))

    def moments(
        self, observe: Observe, reference: int | None = None, runs: int = 0, block: int = 0
    ) -> Moments:
        """With axes (point, entry, quantity). A reference's quantities follow each point's own."""
        parts = []
        for first in range(0, self.points, _JOBS_AT_ONCE):
            points = [*range(self.points)[first : first + _JOBS_AT_ONCE]]
            points += [] if reference is None else [reference]
            total = None
            for seen in self._waves(observe, points, runs or self.runs, block or self.chunk):
                if reference is not None:
                    seen = np.concatenate(np.broadcast_arrays(seen[:-1], seen[-1:]), axis=2)
                total = total.joined(Moments.of(seen)) if total else Moments.of(seen)
            parts.append(total)
        counts, *fields = zip(*parts, strict=True)
        return Moments(counts[0], *map(np.concatenate, fields))

    def lives(self, point: int, runs: np.ndarray, until: float = np.inf) -> np.ndarray:
        """The times of first failure; infinite if there is none by `until`."""
        return next(self.follow(point, runs, [until], to_failure=True)).record.first_failure

    def first_failures(self) -> np.ndarray:
        total = self.points * self.runs
        require_memory(f"{total:,} simulated lives", _BYTES_A_LIFE * total)
        waves = self._waves(self.lives, range(self.points), self.runs, self.chunk)
        return np.concatenate(list(waves), axis=-1)

    def tail_indices(self) -> np.ndarray:
        """A plant's life has no heavier tail than its units' heaviest."""
        with jax.enable_x64(True):
            return self.kernel(_least_tail_index)(self.numbers.lives)

    def of_times(self, which: str, question: Callable[[Lifetime], Any]) -> np.ndarray:
        """For "life", "repair" or "lead", by point and unit or store; 0 where there is none."""
        family_of = np.array(getattr(self.plan, f"{which}_family"))
        families = getattr(self.numbers, "lives" if which == "life" else f"{which}s")
        found = np.zeros((self.points, len(family_of)))
        with muted("all"):
            for at, family in enumerate(families):
                found = np.where(family_of == at, question(family), found)
        return found

    @cached_property
    def failure_rates(self) -> np.ndarray:
        """Of each unit that is repaired, in the long run, if it never waited or rested."""
        cycles = sum(self.of_times(x, Lifetime.mean) for x in ("life", "repair"))
        with np.errstate(divide="ignore"):
            return np.where(np.less(self.plan.crew, 0), 0.0, 1 / cycles)

    @cached_property
    def blame_weights(self) -> np.ndarray:
        found = blame_weights(self._layout, self._layout.count)
        return np.broadcast_to(found, (*self._table.batch_shape, self.plan.units)).reshape(
            self.points, -1
        )

    def workload(self, t: float) -> Workload:
        """Up to the first failure, it is judged from the start of a few runs."""
        rates, lengths = self.failure_rates.sum(1), np.full(self.points, t)

        def tried(point: int, runs: np.ndarray) -> np.ndarray:
            until = _TRIAL_FAILURES / rates[point] if rates[point] else 0.0
            ends = self.lives(point, runs, until)
            return np.array([[np.minimum(ends, until), ends < np.inf]])

        with np.errstate(divide="ignore", invalid="ignore"):
            if t == np.inf:
                lengths = np.divide(*self.moments(tried, runs=self.lanes).mean[:, 0].T)
            failures = np.where(rates > 0, rates * lengths, 0.0)
        return Workload(self.plan.units + 2 * failures, failures)

    def refuse_endless(self, t: Any) -> None:
        with np.errstate(invalid="ignore"):
            events = np.fmax.reduce(2 * self.failure_rates.max(1) * t, initial=0)
        if events > MOST_EVENTS:
            raise _too_long(f"about {events:.0e}", np.max(t))

    def _waves(
        self, observe: Observe, points: Sequence[int], runs: int, block: int
    ) -> Iterator[np.ndarray]:
        """What a few blocks show at all the points, with a first axis of those."""
        wave = block * max(_JOBS_AT_ONCE // len(points), 1)
        for first in range(0, runs, wave):
            starts = range(first, min(first + wave, runs), block)
            seen: dict[tuple[int, int], Any] = dict.fromkeys((x, y) for x in points for y in starts)

            def play(point: int, start: int, seen: dict = seen) -> None:
                seen[point, start] = observe(point, np.arange(start, min(start + block, runs)))

            jobs = [partial(play, *job) for job in seen]
            # In 32 bits a clock would lose a repair's length in a long run.
            with jax.enable_x64(True):
                on_all_cores(jobs[: not first])  # alone, so that only one thread compiles or fails
                on_all_cores(jobs[not first :])
            yield np.stack([np.concatenate([seen[x, y] for y in starts], -1) for x in points])


def _lanes_and_chunk(plan: RunPlan) -> tuple[int, int]:
    """The runs in a block, which fits the cache, and in a call, which costs as much as a block."""
    clocks = max(plan.units + len(plan.slots), _FEW_CLOCKS)
    if on_accelerator():
        return (max(_CLOCKS_ON_A_GPU >> (clocks - 1).bit_length(), 128),) * 2
    return (256, 4096) if clocks == _FEW_CLOCKS else (128, 512)


def _too_long(events: str, t: float) -> ArgumentError:
    until = "before its first failure" if t == np.inf else f"by t = {t:g}"
    return ArgumentError(
        "model",
        f"model goes through {events} events {until}, which is more than a simulated run can "
        "have. Ask about an earlier time, with rare=True if the plant seldom fails.",
    )


def _started(plan: RunPlan, numbers: RunNumbers, seeds: Array, blames: bool) -> RunBlock:
    return jax.lax.map(lambda x: started(plan, numbers, x, blames), seeds)


def _played(
    plan: RunPlan, numbers: RunNumbers, runs: RunBlock, until: Array, to_failure: Array
) -> RunBlock:
    def block(stuck: Array, own: tuple[RunBlock, Array]) -> tuple[Array, RunBlock]:
        # Once a run has been cut short, the question will be refused.
        found = played(plan, numbers, own[0], own[1], to_failure, jnp.where(stuck, 0, MOST_EVENTS))
        return found.goes_on.any(), found

    return jax.lax.scan(block, jnp.array(False), (runs, until))[1]


def _least_tail_index(plan: RunPlan, lives: Sequence[Lifetime]) -> Array:
    each = [jax.vmap(jax.vmap(lambda x: x._tail_index()))(family) for family in lives]
    return jnp.stack(each).min((0, 2))


@lru_cache(maxsize=512)
def _kernel(function: Callable[..., Any], plan: RunPlan, structure: Any, *settings: Any) -> Program:
    def plant_runs(*arguments: Any) -> Any:
        return function(plan, *arguments, *settings)

    identity = "plant runs", function, plan, structure, settings
    return Program(plant_runs, identity, compiler_options(well=True, threaded=False))
