"""Order quantities and uncertain rates, against stored values and direct sums and integrals."""

import jax
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import cases
from scipy import stats

import jaxrel as jr

slow = pytest.mark.thorough
Z_95 = stats.norm.ppf(0.95)
METRICS = {"ebo": "backorders", "more_than_stock": "backorder_probability"}


def assert_honest(model, metric, truth, slack=1e-11):
    found = jr.evaluate(model, metric)
    assert np.all(found.ok), (model, metric, found)
    assert np.all(abs(found.value - truth) <= found.error + slack * truth), (model, metric, found)


def multipliers(factor, panels):
    """Gauss's rule on even panels, which knows nothing of where the steps are."""
    if factor is None:
        return np.ones(1), np.ones(1)
    sigma, (x, w) = np.log(factor) / Z_95, np.polynomial.legendre.leggauss(12)
    edges, width = np.linspace(-12, 12 + 2 * sigma, panels + 1, retstep=True)
    z = (edges[:-1, None] + width * (x + 1) / 2).ravel()
    return np.exp(sigma * z - sigma**2 / 2), np.tile(w, panels) * width / 2 * stats.norm.pdf(z)


def poisson_excess(level, mean):
    return mean * stats.poisson.sf(level - 1, mean) - level * stats.poisson.sf(level, mean)


@pytest.mark.parametrize("case", cases("lots_and_rates")["cases"], ids=lambda x: x["id"])
def test_stored_cases(case):
    given = dict(case["inputs"])
    shelf = jr.Stock(given.pop("stock"), 1, given.pop("mean", 0) or given.pop("pipeline"), **given)
    for field, truth in case["values"].items():
        assert_honest(shelf, METRICS.get(field, field), truth)


@pytest.mark.parametrize(
    ("spares", "mean", "lot"),
    [(12, 4, 5), (2, 0.3, 40), (0, 0, 3), (90, 9, 30), pytest.param(3000, 900, 5000, marks=slow)],
)
def test_lots_against_a_direct_sum(spares, mean, lot):
    shelf = jr.Stock(spares, 1, mean, order_quantity=lot)
    chances = np.convolve(stats.poisson.pmf(np.arange(2000), mean), np.ones(lot) / lot)
    net = spares - np.arange(len(chances))
    short = np.maximum(-net, 0)
    truth = {
        "backorders": chances @ short,
        "backorder_variance": chances @ (short - chances @ short) ** 2,
        "backorder_probability": chances @ (net < 0),
        "unfilled": chances @ (net <= 0),
        "on_hand": chances @ np.maximum(net, 0),
        "pipeline": mean,
    }
    for metric, value in truth.items():
        assert_honest(shelf, metric, value)
    assert shelf.reorder_point == spares - lot


@pytest.mark.parametrize("seed", [0, 1, 2, *(pytest.param(x, marks=slow) for x in range(3, 16))])
def test_uncertain_rate_against_mpmath(seed):
    random = np.random.default_rng(seed)
    mean, factor = 10 ** random.uniform(-6, 4), 1 + 10 ** random.uniform(-2, 2)
    sigma = np.log(factor) / Z_95
    high = mean * np.exp(sigma * random.uniform(-1, 4))
    spares = int(min(high + random.uniform(0, 4) * high**0.5, 20_000)) + 1

    def beyond(level, power):
        """E[u^power P(X >= level)], as the chance that a gamma variable is under the mean of X."""
        centre, spread = np.log(mean) + (power - 0.5) * sigma**2, level**-0.5

        def integrand(x):
            density = mpmath.exp(level * x - mpmath.exp(x) - mpmath.loggamma(level))
            return density * mpmath.ncdf((centre - x) / sigma)

        marks = np.arange(-12, 13, 3)
        cuts = np.sort([*(np.log(level) + spread * marks), *(centre + sigma * marks)])
        cuts = [cuts[0] - 60, *cuts[cuts < np.log(level + 20 / spread + 100)]]
        return mpmath.quad(integrand, [*cuts, np.log(level + 20 / spread + 100)])

    with mpmath.workdps(35):
        unfilled, waiting = beyond(spares, 1), beyond(spares + 1, 0)
        backorders = float(mean * unfilled - spares * waiting)
    shelf = jr.Stock(spares, 2, mean / 2, error_factor=factor)
    assert_honest(shelf, "unfilled", float(unfilled))
    assert_honest(shelf, "backorder_probability", float(waiting))
    assert_honest(shelf, "backorders", backorders)
    assert_honest(shelf, "mean_wait", 2 * backorders / mean)
    assert_honest(shelf, "on_hand", spares - mean + backorders, 1e-11 + 1e-15 * mean)


@pytest.mark.parametrize("factor", [1, 1.001, 3, 30, 1000])
@pytest.mark.parametrize("mean", [1e-6, 5000])
def test_variance_with_no_spares_is_the_mixtures(mean, factor):
    truth = mean + mean**2 * np.expm1((np.log(factor) / Z_95) ** 2)
    assert_honest(jr.Stock(0, 1, mean, error_factor=factor), "backorder_variance", truth)


def test_every_level_with_lots_and_an_uncertain_rate():
    (u, weights), levels = multipliers(10, 300), np.arange(-19, 120)[:, None]
    shelf = jr.Stock(np.arange(120), 1, 25, error_factor=10, order_quantity=20)
    for metric, each in (
        ("backorders", poisson_excess(levels, 25 * u)),
        ("unfilled", u * stats.poisson.sf(levels - 1, 25 * u)),
    ):
        assert_honest(shelf, metric, np.convolve(each @ weights, np.ones(20) / 20, "valid"))


def depot_by_sums(depot, base, mean, own, share, factor, lot):
    """One base's backorders and unfilled share."""
    u, weights = multipliers(factor, 200)
    # Past this many owed, the base is surely short.
    most, ours = int((base + 14 * base**0.5 + 70) / share), np.arange(base + 1)
    owed = np.arange(most + 1)
    short = 0
    chances = np.zeros((len(u), most + 1))
    for level in range(depot - lot + 1, depot + 1):
        short += poisson_excess(level, mean * u) / lot
        chances[:, 1:] += stats.poisson.pmf(level + owed[1:], mean * u[:, None]) / lot
        chances[:, 0] += stats.poisson.cdf(level, mean * u) / lot
    shares = chances @ stats.binom.pmf(ours, owed[:, None], share)
    filled = np.sum(shares * stats.poisson.cdf(base - 1 - ours, own * u[:, None]), 1)
    on_hand = sum(
        np.sum(shares * stats.poisson.cdf(level - ours, own * u[:, None]), 1)
        for level in range(base)
    )
    return weights @ (on_hand - base + own * u + share * short), weights @ (u * (1 - filled))


@pytest.mark.parametrize(
    ("depot", "bases", "rate", "factor", "lot"),
    [
        (3, [1, 4], 2, 3, None),
        (2, [2, 3], 1, None, 9),
        (40, [3, 9], 700, None, 5),
        pytest.param(4, [0, 6], 3, 30, 7, marks=slow),
        pytest.param(300, [12, 30], 200, 2, 3, marks=slow),
    ],
)
def test_depot_against_direct_sums(depot, bases, rate, factor, lot):
    shares, options = np.array([0.25, 0.75]), {"error_factor": factor, "order_quantity": lot}
    network = jr.DepotStock(depot, bases, rate * shares, 1, 0.05, **options)
    backorders, unfilled = np.transpose(
        [
            depot_by_sums(depot, base, rate, 0.05 * rate * share, share, factor, lot or 1)
            for base, share in zip(bases, shares, strict=True)
        ]
    )
    assert_honest(network, "base_backorders", backorders, 1e-10)
    assert_honest(network, "unfilled", unfilled @ shares, 1e-10)
    assert network.reorder_point == depot - (lot or 1)


@pytest.mark.parametrize(
    ("depot", "base", "mean", "factor", "lot"),
    [
        (9, 8, 0.2, 1.5, 3),
        (2, 1, 1e-6, 30, 2),
        pytest.param(5500, 40, 4000, 3, 1000, marks=slow),
        pytest.param(2000, 100, 3000, 30, 5000, marks=slow),
    ],
)
def test_one_base_next_to_its_depot_has_the_backorders_of_one_shelf(depot, base, mean, factor, lot):
    options = {"error_factor": factor, "order_quantity": lot}
    network = jr.DepotStock(depot, base, mean, 1, **options)
    for metric in ("backorders", "unfilled"):
        assert_honest(
            network, metric, getattr(jr.Stock(depot + base, 1, mean, **options), metric)()
        )
    assert_honest(network, "depot_backorders", jr.Stock(depot, 1, mean, **options).backorders())


@pytest.mark.parametrize("method", ["exact", "vari_metric", "metric"])
def test_a_factor_and_a_lot_of_one_change_nothing(method):
    given = 4, [1, 0, 12], [20, 10, 30], 0.05, 0.02, 0.2, 0.01, method
    plain, general = (jr.DepotStock(*given, error_factor=x, order_quantity=x) for x in (None, 1))
    for metric in ("base_backorders", "base_unfilled", "on_hand", "pipeline"):
        assert_allclose(
            getattr(general, metric)(), getattr(plain, metric)(), rtol=1e-11, atol=1e-24
        )


def test_a_base_that_sends_nothing_is_a_shelf_of_its_own():
    network = jr.DepotStock(1, [3, 3], [2, 900], 1, 0, [1, 0], 1, error_factor=30, order_quantity=9)
    alone = jr.Stock(3, 1, 2, error_factor=30)
    assert network.base_unfilled()[0] == pytest.approx(float(alone.unfilled()), rel=1e-10)


def test_sweep_with_gradients():
    axes = {"error_factor": [1, 3], "order_quantity": [1, 4], "spares": [1, 5]}
    shelf = jr.Stock(1, 200, 0.01, error_factor=2, order_quantity=2)
    found = jr.sweep(shelf, axes, gradients=["turnaround", "error_factor"])
    assert found.ok.all()
    # A longer lead time adds backorders at the rate of the demands that go unfilled.
    factors, lots, spares = np.ix_(*axes.values())
    unfilled = jr.Stock(spares, 200, 0.01, error_factor=factors, order_quantity=lots).unfilled()
    assert_allclose(found["backorders_derivative(turnaround)"], 0.01 * unfilled, rtol=1e-9)
    assert_allclose(found["backorders_derivative(error_factor)"][0], 0, atol=1e-13)


@slow
@pytest.mark.parametrize(
    "make",
    [
        lambda **x: jr.Stock(5, 200, 0.01, **x),
        lambda **x: jr.DepotStock(2, [1, 3], [2, 3], 1, 0.1, **x),
    ],
)
def test_traced_values_agree_and_bad_ones_give_nan(make):
    def backorders(factor, lot):
        return make(error_factor=factor, order_quantity=lot).backorders()

    found = jax.jit(jax.vmap(backorders))(np.array([3, 30, 0.5, 3]), np.array([5, 1, 5, 0]))
    assert_allclose(found, [backorders(3, 5), backorders(30, 1), np.nan, np.nan], rtol=1e-11)
