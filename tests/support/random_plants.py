"""Random nested plants, each with its reliability in mpmath, by other methods than jaxrel's."""

import itertools
from functools import cache
from typing import NamedTuple

import mpmath as mp
import numpy as np

import jaxrel as jr

DIGITS = 90
_TERMS = 110
BRIDGE = [("s", "a"), ("s", "b"), ("a", "b"), ("a", "t"), ("b", "t")]
_PATHS = [{0, 3}, {1, 4}, {0, 2, 4}, {1, 2, 3}]


class Block(NamedTuple):
    """Both take the list of all the plant's time scales."""

    model: object
    reliability: object
    units: tuple = ()
    works: object = None


@cache
def _weibull_sums(shape, most):
    """For 1, 2, ... lives, the series in (t / scale)^shape of Smith and Leadbetter (1963)."""
    gammas = [mp.gamma(k * mp.mpf(shape) + 1) for k in range(_TERMS)]
    sums = [[0] + [-((-1) ** k) * gammas[k] / mp.factorial(k) for k in range(1, _TERMS)]]
    while len(sums) < most:
        sums.append([mp.fdot(sums[-1][: k + 1], sums[0][k::-1]) for k in range(_TERMS)])
    return [[a / gamma for a, gamma in zip(each, gammas, strict=True)] for each in sums]


def _series(terms, x):
    total = 0
    for term in reversed(terms):
        total = total * x + term
    return total


def _pooled(ended, active, switch):
    exactly = [
        (a - b) * mp.mpf(switch) ** j for j, (a, b) in enumerate(itertools.pairwise([1, *ended]))
    ]
    total = exactly
    for _ in range(active - 1):
        total = [mp.fdot(total[: k + 1], exactly[k::-1]) for k in range(len(exactly))]
    return mp.fsum(total)


def _irwin_hall(n, x):
    terms = ((-1) ** k * mp.binomial(n, k) * max(x - k, 0) ** n for k in range(n + 1))
    return mp.fsum(terms) / mp.factorial(n)


def _stages(rates, x):
    """The chance that exponential stages with unlike rates are not over."""
    rates = [mp.mpf(rate) for rate in rates]
    return mp.fsum(mp.exp(-a * x) * mp.fprod(b / (b - a) for b in rates if b != a) for a in rates)


def _unit(rng, kinds):
    """Its model at a scale, and its reliability at a time over that scale."""
    shape, active, spares = rng.choice([0.8, 1.5, 2.25]), *map(int, rng.integers(1, (4, 6)))
    switch, counts = rng.choice([1, 1, 0.96875]), range(1, spares + 2)

    def pool(life, ended):
        return (
            lambda s: jr.SparePool(life(s), active, spares, switch),
            lambda x: _pooled(ended(x), active, switch),
        )

    def constant(mean):
        """Unlike `jr.Exponential`, it is solved on a grid."""
        return jr.Weibull(shape=1, scale=mean)

    return {
        "weibull pool": pool(
            lambda s: jr.Weibull(shape=shape, scale=s),
            lambda x: [
                _series(c, x ** mp.mpf(shape)) for c in _weibull_sums(shape, 6)[: spares + 1]
            ],
        ),
        "gamma pool": pool(
            lambda s: jr.Gamma(shape=shape, scale=s / 2),
            lambda x: [mp.gammainc(n * mp.mpf(shape), 0, 2 * x, regularized=True) for n in counts],
        ),
        "uniform pool": pool(
            lambda s: jr.Uniform(low=0, high=2 * s),
            lambda x: [_irwin_hall(n, x / 2) for n in counts],
        ),
        "standby": (
            lambda s: jr.Standby(constant(s), active, constant(4 * s)),
            lambda x: _stages([1 + j / 4 for j in range(active + 1)], x),
        ),
        "sum": (
            lambda s: jr.Sum([constant(s), constant(s / 2), constant(s / 4)]),
            lambda x: _stages([1, 2, 4], x),
        ),
        "life": (
            lambda s: jr.Weibull(shape=shape, scale=4 * s),
            lambda x: mp.exp(-((x / 4) ** mp.mpf(shape))),
        ),
    }[rng.choice(kinds)]


def by_enumeration(works, chances):
    states = (x for x in itertools.product([0, 1], repeat=len(chances)) if works(x))
    return mp.fsum(
        mp.fprod(p if up else 1 - p for p, up in zip(chances, x, strict=True)) for x in states
    )


def random_plant(
    seed, kinds=("weibull pool", "gamma pool", "uniform pool", "standby", "sum", "life")
):
    """The plant, and a time scale for each of its innermost units."""
    rng, numbers = np.random.default_rng(seed), itertools.count()

    def block(depth):
        if depth == 2 or (depth and rng.random() < 0.7):
            (model, reliability), i = _unit(rng, kinds), next(numbers)
            return Block(lambda s: model(s[i]), lambda s, t: reliability(t / s[i]))
        kind = rng.choice(["series", "parallel", "k", "bridge"][: 4 - depth])
        units = [block(depth + 1) for _ in range(5 if kind == "bridge" else rng.integers(2, 5))]
        k = int(rng.integers(1, len(units) + 1))
        build, works = {
            "series": (jr.Series, all),
            "parallel": (jr.Parallel, any),
            "k": (lambda x: jr.KOutOfN(k, x), lambda up: sum(up) >= k),
            "bridge": (
                lambda x: jr.Network(BRIDGE, x),
                lambda up: any(all(up[i] for i in path) for path in _PATHS),
            ),
        }[kind]
        return Block(
            lambda s: build([x.model(s) for x in units]),
            lambda s, t: by_enumeration(works, [x.reliability(s, t) for x in units]),
            tuple(units),
            works,
        )

    return block(0), rng.uniform(1, 3, next(numbers))
