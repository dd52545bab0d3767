"""Many samples of one diagram by a compiled kernel, with bounds on its rounding."""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from jax import Array

from jaxrel.numerics.boolean import instructions, sweeps
from jaxrel.numerics.boolean.diagram import FIRST_VARIABLE, Bdd
from jaxrel.numerics.boolean.instructions import CONSTANTS, instructions_for, leaves_of
from jaxrel.solver import chunks
from jaxrel.solver.compilation.compiler import compiler_options
from jaxrel.solver.compilation.program import Program

_CACHED_NUMBERS = 2**17
_LEAST_LANES, _MOST_LANES = 32, 128
_NUMBERS_A_CALL = 2**18
_GPU_LANES = 2**16
_GPU_SHARE = 64  # bytes of memory for each number in the slots


class Sizes(NamedTuple):
    """All that decides a kernel. Each is rounded up, so that many trees share one."""

    instructions: int
    slots: int
    given: int
    results: int
    lanes: int
    columns: int
    fixed_length: bool
    """On a GPU, each turn of a loop of unknown length would wait for the host."""


class Lanes:
    def __init__(self, bdd: Bdd, with_importances: bool) -> None:
        own = instructions_for(bdd, with_importances)
        self._bdd, self._count, self._results = bdd, len(own.table), len(own.results)
        self.sizes = sizes = _sizes(own, len(CONSTANTS) + 2 * bdd.variables)
        self._table = np.pad(own.table, ((0, sizes.instructions - self._count), (0, 0)))
        self._wanted = np.pad(own.results, (0, sizes.results - self._results))
        self._rounding = sweeps.rounding(bdd) + own.longest_sum * sweeps.EPSILON

    def chance(self, true: np.ndarray, false: np.ndarray, is_monotone: bool) -> sweeps.Pair:
        """The top's, with its error."""
        modules = self._run(true, false)
        # If no failure helps, the lost digits of a complement are lost beside a larger term.
        share = self._rounding if is_monotone else self._relative_error(modules)
        return modules[-1], share * modules[-1]

    def importances(self, true: np.ndarray, false: np.ndarray) -> tuple[sweeps.Pair, sweeps.Pair]:
        """The top's chance and its derivative in each variable's, both with their errors."""
        found, count = self._run(true, false), len(self._bdd.modules)
        modules, (high, low) = found[:count], np.split(found[count:], 2)
        share = self._relative_error(modules)
        slopes, errors = high - low, high + low
        errors *= 2 * share
        for leaves, owners in _nesting(self._bdd):
            own, above = slopes[leaves], slopes[owners]
            errors[leaves] = (
                errors[leaves] * (abs(above) + errors[owners]) + abs(own) * errors[owners]
            )
            slopes[leaves] = own * above
        own = slice(self._bdd.variables)
        return (modules[-1], share * modules[-1]), (slopes[own], errors[own])

    def _relative_error(self, modules: np.ndarray) -> np.ndarray:
        """A module's chance of being false is found by subtraction."""
        inner = modules[:-1]
        return self._rounding * (1 + np.sum(inner / np.maximum(1 - inner, 1e-200), axis=0))

    def _run(self, true: np.ndarray, false: np.ndarray) -> np.ndarray:
        (variables, columns), first = true.shape, len(CONSTANTS)
        given = np.zeros((self.sizes.given, self.sizes.columns))
        given[:first] = np.array(CONSTANTS)[:, None]
        given[first : first + variables, :columns] = true
        given[first + variables : first + 2 * variables, :columns] = false
        found = kernel(self.sizes)(self._table, np.int32(self._count), given, self._wanted)
        return np.asarray(found)[: self._results, :columns]


def _sizes(own: instructions.Instructions, given: int) -> Sizes:
    on_gpu = chunks.on_accelerator()
    given, results = _rounded(given, 128), _rounded(len(own.results), 32)
    slots = _rounded(max(own.slots, given), 1024)
    if on_gpu:
        room = chunks.device_memory() // (_GPU_SHARE * slots)
        lanes = min(1 << max(room.bit_length() - 1, 0), _GPU_LANES)
        return Sizes(_rounded(len(own.table), 128), slots, given, results, lanes, lanes, True)
    lanes = min(max(_CACHED_NUMBERS // slots, _LEAST_LANES), _MOST_LANES)
    columns = max(_NUMBERS_A_CALL // max(given, results), lanes)
    return Sizes(_rounded(len(own.table), 2**14), slots, given, results, lanes, columns, False)


def _rounded(size: int, least: int) -> int:
    return max(1 << max(size - 1, 0).bit_length(), least)


@lru_cache(maxsize=32)
def kernel(sizes: Sizes) -> Program:
    return Program(partial(function, sizes), (function, sizes), compiler_options(True, False))


def function(sizes: Sizes, table: Array, count: Array, given: Array, results: Array) -> Array:
    turns = sizes.instructions if sizes.fixed_length else count
    return instructions.run(table, turns, given, results, sizes.slots, sizes.lanes)


@lru_cache(maxsize=8)
def _nesting(bdd: Bdd) -> list[tuple[np.ndarray, np.ndarray]]:
    """By depth below the top, the places of some leaves and of the modules that they are in."""
    place = {row: number for number, row in enumerate(leaves_of(bdd).tolist())}
    depths, found = {bdd.root: 0}, {}  # type: ignore[var-annotated]
    for leaves, _, root in reversed(bdd.modules):
        own = [row for row in leaves.tolist() if row >= FIRST_VARIABLE]
        depths |= dict.fromkeys(own, depths.get(root, 0) + 1)
        if root != bdd.root and root >= FIRST_VARIABLE:
            found.setdefault(depths[root], []).extend((place[x], place[root]) for x in own)
    return [tuple(np.array(found[x], int).reshape(-1, 2).T) for x in sorted(found)]
