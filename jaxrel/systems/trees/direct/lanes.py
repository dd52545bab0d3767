"""Many samples of one diagram by a compiled kernel, with estimates of its rounding."""

import math
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from jax import Array

from jaxrel.numerics.boolean import machine
from jaxrel.numerics.boolean.diagram import FIRST_VARIABLE, Bdd
from jaxrel.numerics.boolean.instructions import (
    CONSTANTS,
    Instructions,
    instructions_for,
    leaves_of,
)
from jaxrel.numerics.boolean.machine import Number
from jaxrel.numerics.boolean.sweeps import EPSILON, Pair
from jaxrel.solver import chunks
from jaxrel.solver.compilation.compiler import compiler_options
from jaxrel.solver.compilation.program import Program

_LANES = 96  # Rows whose length is a power of 2 compete for the same lines of the cache.
_FEW_LANES = 32
_MANY_SLOTS = 2**17
_NUMBERS_A_CALL = 2**18
_GPU_LANES = 2**16
_GPU_SHARE = 128  # bytes of memory for each number in the slots


class KernelSizes(NamedTuple):
    """All that decides a kernel. Each is rounded up, so that many trees share one."""

    instructions: int
    slots: int
    given: int
    results: int
    columns: int
    on_gpu: bool
    """There, each turn of a loop of unknown length would wait for the host."""

    def lanes(self, wide: bool) -> int:
        if self.on_gpu:
            return self.columns
        return _FEW_LANES if wide or self.slots > _MANY_SLOTS else _LANES


class Lanes:
    def __init__(self, bdd: Bdd, with_importances: bool) -> None:
        own = instructions_for(bdd, with_importances)
        self._bdd, self._count, self._results = bdd, len(own.table), len(own.results)
        self.sizes = sizes = _sizes(own, len(CONSTANTS) + 2 * bdd.variables)
        self._table = np.pad(own.table, ((0, sizes.instructions - self._count), (0, 0)))
        self._wanted = np.pad(own.results, (0, sizes.results - self._results))
        # Like chances have complements that are all rounded one way. The other roundings add up
        # as a random walk does (Higham and Mary, 2019).
        depth = bdd.variables + len(bdd.modules) + 1
        self._roundings = depth / 4 + 2 * math.sqrt(2 * depth + own.longest_sum / 2)

    def chance(self, true: np.ndarray, false: np.ndarray, is_monotone: bool) -> Pair:
        """The top's, with its error."""
        (modules,) = self._run((true,), (false,))
        # If no failure helps, the digits that a complement loses are lost beside a larger term.
        share = self._roundings * EPSILON * (1.0 if is_monotone else _growth(modules))
        return modules[-1], share * modules[-1]

    def importances(self, true: np.ndarray, false: np.ndarray, wide: bool) -> list[np.ndarray]:
        """The top's chance and its error; its derivative in each variable's, and that error."""
        count, leaves = len(self._bdd.modules), len(self._bdd.modules) + self._bdd.variables
        if wide:
            found = self._run(machine.widened(true, false), machine.widened(false, true))
        else:
            found = self._run((true,), (false,))
        modules = _total([x[:count] for x in found])
        share = self._roundings * (machine.WIDE_EPSILON if wide else EPSILON) * _growth(modules)
        high, low = (
            [x[start : start + leaves] for x in found] for start in (count, count + leaves)
        )
        slopes = _total([a - b for a, b in zip(high, low, strict=True)])
        errors = _total([a + b for a, b in zip(high, low, strict=True)])
        errors *= share
        if wide:
            errors += self._roundings * EPSILON * np.abs(slopes)
        for inner, owners in _nesting(self._bdd):
            own, above, doubt = slopes[inner], slopes[owners], errors[owners]
            errors[inner] = errors[inner] * (np.abs(above) + doubt) + np.abs(own) * doubt
            slopes[inner] = own * above
        top, variables = np.minimum(modules[-1], 1.0), self._bdd.variables
        return [top, (share + EPSILON) * top, slopes[:variables], errors[:variables]]

    def _run(self, true: Number, false: Number) -> list[np.ndarray]:
        (variables, columns), first, wide = true[0].shape, len(CONSTANTS), len(true) > 1
        given = np.zeros((len(true), self.sizes.given, self.sizes.columns))
        given[0, :first] = np.array(CONSTANTS)[:, None]
        for part, one, other in zip(given, true, false, strict=True):
            part[first : first + variables, :columns] = one
            part[first + variables : first + 2 * variables, :columns] = other
        counts = np.int32(self._count), np.int32(-(-columns // self.sizes.lanes(wide)))
        found = kernel(self.sizes)(self._table, *counts, tuple(given), self._wanted)
        return [np.asarray(x)[: self._results, :columns] for x in found]


def _total(parts: list[np.ndarray]) -> np.ndarray:
    return parts[0] if len(parts) == 1 else parts[0] + parts[1]


def _growth(modules: np.ndarray) -> np.ndarray:
    """Of relative errors, since a module's chance of being false is found by subtraction."""
    inner = modules[:-1]
    return 1 + np.sum(inner / np.maximum(1 - inner, 1e-200), axis=0)


def _sizes(own: Instructions, given: int) -> KernelSizes:
    given, results = _rounded(given, 128), _rounded(len(own.results), 32)
    slots, length = _rounded(max(own.slots, given), 1024), len(own.table) + 1
    if chunks.on_accelerator():
        room = chunks.device_memory() // (_GPU_SHARE * slots)
        columns = min(1 << max(room.bit_length() - 1, 0), _GPU_LANES)
        return KernelSizes(_rounded(length, 128), slots, given, results, columns, True)
    columns = _LANES * max(_NUMBERS_A_CALL // max(given, results) // _LANES, 1)
    return KernelSizes(_rounded(length, 2**14), slots, given, results, columns, False)


def _rounded(size: int, least: int) -> int:
    return max(1 << max(size - 1, 0).bit_length(), least)


@lru_cache(maxsize=32)
def kernel(sizes: KernelSizes) -> Program:
    return Program(partial(function, sizes), (function, sizes), compiler_options(True, False))


def function(
    sizes: KernelSizes, table: Array, count: Array, blocks: Array, given: Number, results: Array
) -> Number:
    own = given, results, sizes.slots, sizes.lanes(len(given) > 1)
    if sizes.on_gpu:
        return machine.run(table, sizes.instructions - 1, 1, *own)
    return machine.run(table, count, blocks, *own)


@lru_cache(maxsize=8)
def _nesting(bdd: Bdd) -> list[tuple[np.ndarray, ...]]:
    """By depth below the top, the places of some leaves and of the modules that they are in."""
    place = {row: number for number, row in enumerate(leaves_of(bdd).tolist())}
    depths = {bdd.root: 0}
    found: dict[int, list[tuple[int, int]]] = {}
    for leaves, _, root in reversed(bdd.modules):
        own = [row for row in leaves.tolist() if row >= FIRST_VARIABLE]
        depths |= dict.fromkeys(own, depths.get(root, 0) + 1)
        if root != bdd.root and root >= FIRST_VARIABLE:
            found.setdefault(depths[root], []).extend((place[x], place[root]) for x in own)
    return [tuple(np.array(found[x], int).reshape(-1, 2).T) for x in sorted(found)]
