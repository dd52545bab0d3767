"""k of n like units with one crew and a fixed repair time, by ways that jaxrel does not take."""

import mpmath
import numpy as np
from scipy.linalg import expm


def rates_of(k, n, rate, dormancy=1.0):
    """The rate of failure with 0, 1, ... n units failed."""
    return [rate * (min(up, k) + dormancy * max(up - k, 0)) for up in range(n, -1, -1)]


def steady_states(n, rate, repair):
    """The long-run shares of time with 0, 1, ... n failed, by Takács' alternating sums (1962)."""
    with mpmath.workdps(400):
        load = mpmath.mpf(rate) * repair
        products = [mpmath.mpf(1)]
        for j in range(1, n):
            products.append(products[-1] / mpmath.expm1(j * load))
        terms = [mpmath.binomial(n - 1, j) / x for j, x in enumerate(products)]
        moments = [x * sum(terms[r:]) / sum(terms) for r, x in enumerate(products)]
        # The chance that j other units work as a repair ends.
        ending = [
            sum((-1) ** (r - j) * mpmath.binomial(r, j) * moments[r] for r in range(j, n))
            for j in range(n)
        ]
        cycle = load + ending[-1] / n
        working = [ending[j - 1] / (j * cycle) for j in range(1, n + 1)]
        return [float(x) for x in [*working[::-1], 1 - sum(working)]]


def states_at(rates, repair, t, absorbs=False):
    """The chance of each state, by solving the delay equations one repair time after another."""
    size, spans = len(rates), int(t // repair) + 1
    failing = np.diag(rates[:-1], 1) - np.diag(rates)
    ends, lower = expm(failing * repair), np.eye(size, k=-1)
    if absorbs:
        ends[:, -1] = 0
    # The chances in each span move with those in the spans before, from which repairs started.
    starting = np.zeros((size, size))
    starting[0, 1] = rates[0]
    whole = np.kron(np.eye(spans), failing)
    for lag in range(1, spans):
        whole += np.kron(np.eye(spans, k=lag), starting @ ends @ (lower - np.eye(size)))
        starting = starting @ ends @ lower * (np.arange(size) > 0)
    first, across = np.eye(1, spans * size)[0], expm(whole * repair)
    for _ in range(1, spans):
        first[size:] = (first @ across)[:-size]
    return (first @ expm(whole * (t - (spans - 1) * repair)))[-size:]
