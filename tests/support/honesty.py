"""For tests at random parameters: no value may be `ok` and wrong."""

import jax
import numpy as np
from scipy import stats

import jaxrel as jr

POINTS = 48
TIMES = np.concatenate([[0], np.geomspace(1e-6, 0.1, 6), np.linspace(0.2, 8, 21), [20, 300]])


def assert_honest(model, metric, truth, t=TIMES, oracle_error=1e-12, least_ok=1.0):
    """Every value that is `ok` meets the contract, and is within its own estimate."""
    value, error, ok = map(np.asarray, jr.evaluate(model, metric, t))
    with np.errstate(all="ignore"):
        allowed = {
            "reliability": 1e-8,
            "unreliability": np.clip(1e-6 * truth, 1e-21, 1e-8),
            "density": np.maximum(1e-6 * truth, 1e-13 / np.asarray(t, float)),
            "quantile": 1e-7 * truth,
            "mean": 1e-8 * truth,
        }[metric]
        miss = np.where(value == truth, 0.0, np.abs(value - truth) - oracle_error * np.abs(truth))
    assert ok.mean() >= least_ok
    assert np.all((miss <= allowed)[ok])
    assert np.all((miss <= error + 1e-60)[ok])


def assert_slopes(found, truth, point, step=2e-4):
    """The derivatives of a vector of chances meet the contract. `truth` is differenced."""
    point = np.asarray(point, float)
    value = truth(point)
    size = np.maximum(np.minimum(value, 1 - value), 1e-15)
    for x, slopes, move in zip(
        point, jax.jacfwd(found)(point).T, np.diag(step * point), strict=True
    ):
        rises = [truth(point + i * move) - truth(point - i * move) for i in (1, 2, 3)]
        exact = np.dot([45, -9, 1], rises) / (60 * step * x)
        rounding = 1e-13 * value / (step * x)
        assert np.all(abs(slopes - exact) <= 1e-6 * np.maximum(abs(exact), size / x) + rounding)


def pool_of(more, fewer, rate, active, switch):
    """Reliability, unreliability and density, as sums of positive terms.

    The rest are those of the sums of 1, 2, ... lives, with axes (sum, time).
    """

    def product(a, b):
        return np.transpose([np.convolve(x, y)[: len(a)] for x, y in zip(a.T, b.T, strict=True)])

    def joined(a, b):
        return product(a[0], b[0]), a[1] + product(a[0], b[1])

    at_least, before = np.vstack([1 + 0 * more[0], more[:-1]]), np.vstack([0 * more[0], fewer[:-1]])
    one = np.where(at_least < fewer, at_least - more, fewer - before), more
    others, used = (np.eye(len(more), 1) + 0 * more, 0 * more), np.arange(len(more))[:, None]
    for bit in f"{active - 1:b}":
        others = joined(others, others)
        others = joined(others, one) if int(bit) else others
    total, beyond = joined(others, one)
    arriving = active * product(rate, others[0]) * switch**used
    lost = np.sum(total * -np.expm1(used * np.log(switch)), axis=0)
    density = arriving[-1] + (1 - switch) * arriving[:-1].sum(axis=0)
    return np.sum(total * switch**used, axis=0), beyond[-1] + lost, density


def gamma_pools(shape, scale, shift, active, spares, switch, t=TIMES):
    """`pool_of` shifted gamma lives, with axes (metric, point, time)."""
    found = []
    for a, b, wait, n, k, p in np.broadcast(shape, scale, shift, active, spares, switch):
        j = np.arange(1, k + 2)[:, None]
        law, left = stats.gamma(j * a, scale=b), t - j * wait
        rate = np.where(left > 0, law.pdf(left), 0)
        found.append(pool_of(law.cdf(left), law.sf(left), rate, n, p))
    return np.moveaxis(found, 1, 0)
