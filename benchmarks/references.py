"""Reference values for the peers' work, which share no code with jaxrel."""

from functools import cache

import mpmath as mp
import numpy as np


@cache
def _one_life(shape: float, terms: int) -> list:
    """A Weibull density's Laplace transform, as a series in s^-shape."""
    k = mp.mpf(shape)
    return [0, *(-((-1) ** n) * mp.gamma(k * n + 1) / mp.factorial(n) for n in range(1, terms))]


def _series_sums(shape: float, times: np.ndarray, transforms) -> np.ndarray:
    """Such series multiply, and invert, term by term. They cancel, so they need many digits."""
    largest = float(times.max()) ** shape
    terms = int(4 * largest + 120)
    with mp.workdps(int(largest / 2) + 40):
        k = mp.mpf(shape)
        scales = [1 / mp.gamma(k * n + 1) for n in range(terms)]
        powers = [[(mp.mpf(t) ** k) ** n * s for n, s in enumerate(scales)] for t in times]
        every = transforms(_one_life(shape, terms))
        return np.array([[float(mp.fdot(series, row)) for row in powers] for series in every])


def pool(shape: float, active: int, spares: int, times: np.ndarray) -> np.ndarray:
    def sums(one):
        series = one
        for _ in range(spares + 1):
            yield series
            series = [mp.fdot(series[: n + 1], one[: n + 1][::-1]) for n in range(len(one))]

    counts = -np.diff(_series_sums(shape, times, sums), axis=0, prepend=1).T
    return np.array(
        [np.polynomial.polynomial.polypow(x, active)[: spares + 1].sum() for x in counts]
    )


def renewals(shape: float, times: np.ndarray) -> np.ndarray:
    def rate(one):
        series = [0]
        for n in range(1, len(one)):
            series.append(one[n] + mp.fdot(series, one[1 : n + 1][::-1]))
        yield series

    return _series_sums(shape, times, rate)[0]


def warm_pair(shape: float, slowing: float, times: np.ndarray) -> np.ndarray:
    def reliability(t):
        def rescued(total):
            return mp.exp(-total - (t - (1 - slowing) * total ** (1 / shape)) ** shape)

        return mp.exp(-(t**shape)) + mp.quad(rescued, mp.linspace(0, t**shape, 9))

    return np.array([float(reliability(mp.mpf(t))) for t in times])


def availability(shape: float, mu: float, sigma: float, times: np.ndarray) -> np.ndarray:
    """In long doubles, with both transforms by the trapezoid rule in a log variable."""
    step = np.longdouble(1) / 256
    u = np.arange(-45, 4, step)
    z = np.arange(-12, 12, step)
    lives, life_weights = np.exp(u / shape), step * np.exp(u - np.exp(u))
    repairs, repair_weights = np.exp(mu + sigma * z), step * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)

    def up(t: float) -> float:
        """Abate and Whitt's (1995) Euler summation."""
        damping, terms, averaged = 26, 160, 24
        s = (damping + 2j * np.pi * np.arange(terms + averaged + 1)) / np.longdouble(2 * t)
        life = np.exp(-np.outer(s, lives)) @ life_weights
        repair = np.exp(-np.outer(s, repairs)) @ repair_weights
        down = (life * (1 - repair) / (s * (1 - life * repair))).real * (-1.0) ** np.arange(len(s))
        partial = (np.cumsum(down) - down[0] / 2)[terms:]
        weights = [float(mp.binomial(averaged, j)) / 2**averaged for j in range(averaged + 1)]
        return float(1 - np.exp(damping / 2) / t * (partial @ weights))

    return np.array([up(t) for t in times])
