"""Reference values for the benchmarks, in NumPy and SciPy. They share no code with the kernels."""

import numpy as np
from scipy import integrate, linalg, special, stats

_TERMS = 60  # enough while t^shape is under 3


def weibull_sums(shape: float, most: int, times: np.ndarray) -> np.ndarray:
    """The distribution functions of 1 to `most` Weibull lives added up, by power series."""
    n = np.arange(_TERMS + most)
    log_gammas = special.gammaln(shape * n + 1)
    one = np.where(n > 0, -((-1.0) ** n) * np.exp(log_gammas - special.gammaln(n + 1)), 0)
    powers = np.exp(shape * n * np.log(times)[:, None] - log_gammas)
    series, found = one, []
    for _ in range(most):
        found.append(powers @ series)
        series = np.convolve(series, one)[: len(n)]
    return np.array(found)


def pool(shape: float, active: int, spares: int, times: np.ndarray) -> np.ndarray:
    exactly = -np.diff(weibull_sums(shape, spares + 1, times), axis=0, prepend=1).T
    return np.array(
        [np.polynomial.polynomial.polypow(x, active)[: spares + 1].sum() for x in exactly]
    )


def pool_slope(shape: float, active: int, spares: int, times: np.ndarray) -> np.ndarray:
    """The slope of the reliabilities' sum in the shape, by differences of fourth order."""
    values = [
        pool(shape + step, active, spares, times).sum() for step in (-2e-3, -1e-3, 1e-3, 2e-3)
    ]
    return np.dot(values, [1, -8, 8, -1]) / 12e-3


def warm_pair(shape: float, slowing: float, times: np.ndarray) -> np.ndarray:
    """A spare that ages `slowing` times as fast while it waits."""
    life = stats.weibull_min(shape)

    def rescued(failed: float, t: float) -> float:
        called = life.ppf(failed)
        return life.sf(slowing * called + t - called)

    rescues = [
        integrate.quad(rescued, 0, life.cdf(t), (t,), epsabs=1e-13, epsrel=1e-12)[0] for t in times
    ]
    return life.sf(times) + rescues


def switched(shape: float, switch_time: float, times: np.ndarray) -> np.ndarray:
    """The first unit has this shape, the second 4, and the spare 1."""
    then = np.minimum(switch_time, times)
    first, second, spare = (np.exp(-(times**k)) for k in (shape, 4, 1))
    saved = -np.expm1(-(then**shape)) * second + first * (np.exp(-(then**4)) - second)
    return first * second + spare * saved


def chain(generator: np.ndarray, states: slice, times: np.ndarray) -> np.ndarray:
    """The chance of being in some states, from state 0."""
    return np.array([linalg.expm(generator * t)[0, states].sum() for t in times])


def bridge(unit: np.ndarray) -> np.ndarray:
    return 2 * unit**2 + 2 * unit**3 - 5 * unit**4 + 2 * unit**5


def best_kit(means: np.ndarray, budget: int) -> float:
    """Every spare costs 1 and Poisson laws are log-concave, so the best steps are the best kit."""
    logs = stats.poisson.logcdf(np.arange(40), means[:, None])
    return float(np.exp(logs[:, 0].sum() + np.sort(np.diff(logs), axis=None)[::-1][:budget].sum()))
