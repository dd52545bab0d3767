"""Seeded samples of uncertain parameters, any stretch of which can be made on its own."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from jaxrel.batch.spec.axes import Values
from jaxrel.batch.spec.values import read_values
from jaxrel.io.errors import SpecError, check_table, dotted
from jaxrel.messages import shown, suggestion

OPTIONS = ("method", "count", "seed", "percentiles", "sobol_indices")
MAX_SAMPLES = 10**9
ONLY_FOR_SAMPLES = (
    "Sobol indices need independent draws, so they cannot be given for listed or tabled points, "
    "which may be correlated. Give each path a distribution under [sweep.sample], with "
    "sobol_indices = true."
)

_METHODS = ("sobol", "latin")
_HYPERCUBE = 2**18  # a larger sample is several hypercubes, as each is made whole
_BITS = 30
_FEWEST_FOR_INDICES, _MOST_FOR_INDICES = 64, 2**20


class _Law(NamedTuple):
    numbers: tuple[str, ...]
    rule: str
    holds: Callable[..., bool]
    of: Callable[..., Any]
    """The distribution, from `scipy.stats` and the numbers."""


LAWS = {
    "uniform": _Law(
        ("low", "high"), "low < high", lambda a, b: a < b, lambda s, a, b: s.uniform(a, b - a)
    ),
    "loguniform": _Law(
        ("low", "high"),
        "0 < low < high",
        lambda a, b: 0 < a < b,
        lambda s, a, b: s.loguniform(a, b),
    ),
    "normal": _Law(
        ("mean", "sd"), "sd > 0", lambda _, sd: sd > 0, lambda s, mean, sd: s.norm(mean, sd)
    ),
    "lognormal": _Law(
        ("mu", "sigma"),
        "sigma > 0, and mu the log of the median",
        lambda mu, sigma: sigma > 0 and abs(mu) < 700,
        lambda s, mu, sigma: s.lognorm(sigma, scale=math.exp(mu)),
    ),
    "triangular": _Law(
        ("low", "mode", "high"),
        "low <= mode <= high",
        lambda a, m, b: a <= m <= b and a < b,
        lambda s, a, m, b: s.triang((m - a) / (b - a), a, b - a),
    ),
    "gamma": _Law(
        ("shape", "scale"),
        "both above 0",
        lambda *x: min(x) > 0,
        lambda s, k, w: s.gamma(k, scale=w),
    ),
    "beta": _Law(("a", "b"), "both above 0", lambda *x: min(x) > 0, lambda s, a, b: s.beta(a, b)),
    "integers": _Law(
        ("first", "last"),
        "whole numbers, first <= last",
        lambda a, b: a <= b and a % 1 == b % 1 == 0,
        lambda s, a, b: s.randint(a, b + 1),
    ),
}


@dataclass(frozen=True, eq=False)
class SampledAxis:
    """For Sobol indices its points are blocks of `count`: samples A and B, and then for each path
    A with that path's values from B (Saltelli and others, 2010).
    """

    laws: Mapping[str, Any]
    """Frozen SciPy distributions."""
    method: str
    count: int
    seed: int
    percentiles: tuple[float, ...]
    for_indices: bool = False
    kind = "sample"

    @property
    def paths(self) -> tuple[str, ...]:
        return tuple(self.laws)

    @property
    def size(self) -> int:
        return self.count * (len(self.laws) + 2 if self.for_indices else 1)

    @property
    def dimensions(self) -> int:
        return len(self.laws) * (1 + self.for_indices)

    def at(self, positions: np.ndarray) -> Values:
        blocks, draws = np.divmod(positions, self.count)
        distinct, back = np.unique(draws, return_inverse=True)
        chances = self._sobol(distinct) if self.method == "sobol" else self._latin(distinct)
        values = {}
        for i, (path, law) in enumerate(self.laws.items()):
            from_b = (blocks == 1) | (blocks == i + 2)
            values[path] = law.ppf(chances[:, i :: len(self.laws)])[back, from_b.astype(int)]
        return values

    def _sobol(self, positions: np.ndarray) -> np.ndarray:
        first, *flips = self._sobol_basis
        digits = np.tile(first, (len(positions), 1))
        for bit, flip in enumerate(flips):
            digits ^= (positions[:, None] >> bit & 1) * (flip ^ first)
        # The middle of a cell is never 0, whose quantile may be infinite.
        return (digits + 0.5) / 2**_BITS

    @cached_property
    def _sobol_basis(self) -> list[np.ndarray]:
        """Points 0, 1, 2, 4, 8... SciPy's sequence is linear in the bits of the position."""
        from scipy.stats import qmc

        engine = qmc.Sobol(self.dimensions, bits=_BITS, seed=self.seed)
        points = [engine.random(1)[0]]
        for bit in range((self.count - 1).bit_length()):
            if skipped := 2**bit - engine.num_generated:
                engine.fast_forward(skipped)
            points.append(engine.random(1)[0])
        return [(point * 2**_BITS).astype(np.int64) for point in points]

    def _latin(self, positions: np.ndarray) -> np.ndarray:
        cubes, inside = np.divmod(positions, _HYPERCUBE)
        return np.vstack(
            [_hypercube(self, int(cube))[inside[cubes == cube]] for cube in np.unique(cubes)]
        )


@lru_cache(maxsize=1)
def _hypercube(sample: SampledAxis, number: int) -> np.ndarray:
    from scipy.stats import qmc

    random = np.random.default_rng([sample.seed, number]) if number else sample.seed
    size = min(_HYPERCUBE, sample.count - number * _HYPERCUBE)
    return qmc.LatinHypercube(sample.dimensions, seed=random).random(size)


def read_sample(options: Mapping[str, Any], laws: Mapping[str, Any], key: str) -> SampledAxis:
    """A random axis, from the table's `OPTIONS` and each path's distribution."""
    if not laws and options.get("sobol_indices"):
        raise SpecError(key, f"has no path. {ONLY_FOR_SAMPLES}")
    if not laws:
        raise SpecError(key, 'has no path. Add one, as in "life.shape" = { uniform = [1, 3] }.')
    method = options.get("method", "sobol")
    if method not in _METHODS:
        problem = f"unknown method {shown(method)}. {suggestion(method, _METHODS)}"
        raise SpecError(dotted(key, "method"), problem)
    percentiles = np.unique(
        read_values(options.get("percentiles", [5, 50, 95]), dotted(key, "percentiles"))
    )
    if percentiles[0] < 0 or percentiles[-1] > 100 or len(percentiles) > 101:
        raise SpecError(dotted(key, "percentiles"), "expected at most 101 numbers from 0 to 100.")
    count = _whole(options.get("count", 1024), 1, MAX_SAMPLES, dotted(key, "count"))
    return SampledAxis(
        {path: _read_law(law, dotted(key, path)) for path, law in laws.items()},
        method,
        count,
        _whole(options.get("seed", 0), 0, 2**53, dotted(key, "seed")),
        tuple(percentiles.tolist()),
        _wants_indices(options.get("sobol_indices", False), count, len(laws), key),
    )


def _wants_indices(wanted: Any, count: int, paths: int, key: str) -> bool:
    own_key = dotted(key, "sobol_indices")
    if not isinstance(wanted, bool):
        raise SpecError(own_key, f"expected true or false, got {shown(wanted)}.")
    if wanted and paths < 2:
        raise SpecError(own_key, "needs two sampled paths or more. One causes all the variance.")
    if wanted and (count & (count - 1) or not _FEWEST_FOR_INDICES <= count <= _MOST_FOR_INDICES):
        nearest = np.clip(2 ** round(math.log2(count)), _FEWEST_FOR_INDICES, _MOST_FOR_INDICES)
        allowed = f"a power of 2 from {_FEWEST_FOR_INDICES} to {_MOST_FOR_INDICES:,}"
        problem = f"is {count:,}, but Sobol indices need {allowed}. Try {nearest}."
        raise SpecError(dotted(key, "count"), problem)
    return wanted


def _read_law(spec: Any, key: str) -> Any:
    from scipy import stats

    if not isinstance(spec, Mapping) or len(check_table(spec, key, LAWS)) != 1:
        raise SpecError(
            key, f"expected one distribution, such as {{ uniform = [1, 3] }}, got {shown(spec)}."
        )
    [(name, given)] = spec.items()
    law, numbers = LAWS[name], read_values(given, dotted(key, name)).tolist()
    if (
        len(numbers) != len(law.numbers)
        or not np.isfinite(numbers).all()
        or not law.holds(*numbers)
    ):
        expected = f"[{', '.join(law.numbers)}] with {law.rule}"
        raise SpecError(dotted(key, name), f"expected {expected}, got {shown(given)}.")
    return law.of(stats, *numbers)


def _whole(value: Any, least: int, most: int, key: str) -> int:
    is_number = isinstance(value, int | float | np.integer) and not isinstance(value, bool)
    if not is_number or not least <= value <= most or value % 1:
        raise SpecError(
            key, f"expected a whole number from {least} to {most:,}, got {shown(value)}."
        )
    return int(value)
