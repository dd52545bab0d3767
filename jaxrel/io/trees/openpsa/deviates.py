"""Random deviates: the mean of each, and its draws."""

from collections.abc import Callable, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from jaxrel.io.trees.openpsa.document import Element
from jaxrel.io.trees.openpsa.values import Notes, Number, within
from jaxrel.solver.arguments.checks import FINITE, NON_NEGATIVE, POSITIVE, Domain

_ERROR_FACTOR = Domain("a finite number, 1 or more", lambda x: (x >= 1) & (x < np.inf))
_LEVEL = Domain("above 0.5 and below 1, such as 0.95", lambda x: (x > 0.5) & (x < 1))
_normal_quantile = np.vectorize(NormalDist().inv_cdf)  # SciPy's would add 0.2 s to every start

DEVIATES: dict[str, Sequence[dict[str, Domain]]] = {
    "uniform-deviate": [{"lower bound": FINITE, "upper bound": FINITE}],
    "normal-deviate": [{"mean": FINITE, "standard deviation": NON_NEGATIVE}],
    "lognormal-deviate": [
        {"mean of the log": FINITE, "standard deviation of the log": NON_NEGATIVE},
        {"mean": NON_NEGATIVE, "error factor": _ERROR_FACTOR, "level": _LEVEL},
    ],
    "gamma-deviate": [{"shape": POSITIVE, "scale": POSITIVE}],
    "beta-deviate": [{"first shape": POSITIVE, "second shape": POSITIVE}],
}
"""The lists of arguments that each may have."""


class Deviate(NamedTuple):
    """An uncertain number."""

    mean: Number
    draw: Callable[[np.random.Generator, int], np.ndarray]


def deviate(element: Element, values: Sequence[Number], notes: Notes) -> Deviate:
    domains = next(form for form in DEVIATES[element.tag] if len(form) == len(values))
    a, b, *level = (
        within(value, domain, f"the {name} of <{element.tag}>", element, notes)
        for value, (name, domain) in zip(values, domains.items(), strict=True)
    )
    match element.tag:
        case "uniform-deviate":
            if np.any(a > b):
                raise element.mistake("the lower bound of <uniform-deviate> is above the upper.")
            return Deviate((a + b) / 2, lambda random, size: random.uniform(a, b, size))
        case "normal-deviate":
            return Deviate(a, lambda random, size: random.normal(a, b, size))
        case "gamma-deviate":
            return Deviate(a * b, lambda random, size: random.gamma(a, b, size))
        case "beta-deviate":
            return Deviate(a / (a + b), lambda random, size: random.beta(a, b, size))
    if level:
        return _lognormal(a, np.log(b) / _normal_quantile(level[0]))
    return _lognormal(np.exp(a + b**2 / 2), b)


def _lognormal(mean: Number, sigma: Number) -> Deviate:
    def draw(random: np.random.Generator, size: int) -> np.ndarray:
        return mean * np.exp(sigma * random.standard_normal(size) - sigma**2 / 2)

    return Deviate(mean, draw)


def histogram(element: Element, values: Sequence[Number], notes: Notes) -> Deviate:
    """From its lower bound, and then each bin's upper bound and second number.

    SCRAM takes that number for the bin's weight, and draws between the bounds. The standard takes
    it for the value that is drawn, with the bin's width as its weight.
    """
    table = np.stack(np.broadcast_arrays(*values))
    bounds, seconds = np.concatenate([table[:1], table[1::2]]), table[2::2]
    widths, total = np.diff(bounds, axis=0), seconds.sum(axis=0).mean()
    if np.any(widths <= 0):
        raise element.mistake("the bounds of <histogram> must rise from each bin to the next.")
    if bounds[-1].mean() > 1 and total < 0.9:
        problem = "<histogram> is read as the standard has it: a bin's second number is its value"
        notes.add("values", element, f"{problem}, and its width its weight. SCRAM differs.")
        return _mixture(widths, seconds, seconds)
    if np.any(seconds < 0) or np.any(seconds.sum(axis=0) <= 0):
        raise element.mistake("the weights of <histogram> must be 0 or more, and not all 0.")
    if abs(total - 1) > 1e-3:
        problem = "<histogram> is read as SCRAM does: a bin's second number is its weight"
        remedy = "The standard takes it for the value. Weights that add up to 1 give no warning."
        notes.add("weights", element, f"{problem}. {remedy}")
    return _mixture(seconds, bounds[:-1], bounds[1:])


def _mixture(weights: np.ndarray, lows: np.ndarray, highs: np.ndarray) -> Deviate:
    """Of uniform laws, along the first axis."""
    shares = weights / weights.sum(axis=0)

    def draw(random: np.random.Generator, size: int) -> np.ndarray:
        ends, low, high = (
            np.broadcast_to(x.reshape(len(x), -1), (len(x), size))
            for x in (shares.cumsum(axis=0), lows, highs)
        )
        chosen = (random.random(size) >= ends[:-1]).sum(axis=0), np.arange(size)
        return random.uniform(low[chosen], high[chosen])

    return Deviate((shares * (lows + highs)).sum(axis=0) / 2, draw)
