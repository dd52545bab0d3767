"""Markov chains in mpmath, and chains made to order."""

import mpmath as mp
import numpy as np
from scipy import sparse


def generator(rates):
    rates = rates * (1 - np.eye(rates.shape[-1]))
    return rates - rates.sum(axis=-1, keepdims=True) * np.eye(rates.shape[-1])


def exact(rates):
    """The generator with a diagonal that is exact, not rounded."""
    matrix = mp.matrix((rates * (1 - np.eye(len(rates)))).tolist())
    for i in range(len(rates)):
        matrix[i, i] = -mp.fsum(matrix[i, :])
    return matrix


def chances(rates, t, earning=None):
    """From state 0: each state's chance, and in a last column the total earned."""
    size = len(rates)
    with mp.workdps(60):
        matrix = mp.zeros(size + 1)
        matrix[:size, :size] = exact(rates)
        matrix[:size, size] = mp.matrix((np.zeros(size) if earning is None else earning).tolist())
        return np.array([mp.expm(matrix * x)[0, :].tolist()[0] for x in t], float)


def moments(rates, up):
    """The mean and variance of the time from state 0 to leaving the first `up` states."""
    with mp.workdps(60):
        inverse = -(exact(rates)[:up, :up] ** -1)
        mean = mp.fsum(inverse[0, :])
        return float(mean), float(2 * mp.fsum((inverse * inverse)[0, :]) - mean**2)


def random_stiff_rates(seed, size=6):
    """Slow ways towards the last states and quick ways back, nine decades apart."""
    random = np.random.default_rng(seed)
    slow = np.triu(10 ** random.uniform(-7, -3, (size, size)), 1)
    quick = np.tril(10 ** random.uniform(-1, 2, (size, size)), -1)
    neighbours = abs(np.subtract.outer(range(size), range(size))) == 1
    return (slow + quick) * (neighbours | (random.random((size, size)) < 0.2))


def independent_units(failure_rates, repair_rates):
    """The sparse generator of units that fail and are repaired on their own. Bit i is unit i."""
    total = sparse.csr_array((1, 1))
    for failure, repair in zip(failure_rates, repair_rates, strict=True):
        total = sparse.kronsum(total, np.array([[-failure, failure], [repair, -repair]]), "csr")
    return total
