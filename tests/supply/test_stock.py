"""Stock models against closed forms, simulation and finite differences, and their arguments."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import jaxrel as jr

slow = pytest.mark.thorough
WEIBULL = jr.Weibull(shape=3, scale=1000)
SURGE = jr.PiecewiseExponential(times=[30, 37], rates=[0.2, 0.8, 0.4])
REPAIR = jr.LogNormal(mu=2, sigma=0.8)
SHELF = (
    "backorders",
    "unfilled",
    "on_hand",
    "pipeline",
    "mean_wait",
    "backorder_variance",
    "ready_rate",
)
BASES = (
    "backorders",
    "fill_rate",
    "mean_wait",
    "on_hand",
    "base_backorders",
    "base_unfilled",
    "depot_backorders",
)


def network(ship_time=0.02, rate=20.0, turnaround=0.05, share=0.2, **others):
    rates = jnp.stack([rate, 10.0, 30.0])
    return jr.DepotStock(2, [1, 0, 2], rates, turnaround, ship_time, share, 0.01, **others)


def assembly(rate=0.1, share=0.5):
    return jr.AssemblyStock(
        3, 5, 0.25, [2, 7], jnp.stack([rate, 0.1]), [30, 80], jnp.stack([share, 1.0])
    )


SIMULATED = {
    "poisson": (jr.Stock([0, 3], 200, 0.01), SHELF),
    "random turnaround": (jr.Stock(3, REPAIR, 0.2), SHELF[:2]),
    "lumpy": (jr.Stock(6, 4, 1, variance_to_mean=3), (*SHELF[:2], "mean_wait")),
    "periodic": (jr.Stock(7, 30, 0.05, period=90), (*SHELF[:2], "backorder_variance")),
    "lost": (jr.Stock(3, 200, 0.015, lost_demand=True), SHELF[:4]),
    "uncertain": (jr.Stock(4, 100, failures_seen=2, time_seen=80), SHELF[:2]),
    "wear-out": (jr.Stock(3, 500, life=WEIBULL, installed=4), SHELF),
    "early failures": (
        jr.Stock(4, 500, life=jr.Weibull(shape=0.7, scale=1000), installed=4),
        SHELF[:2],
    ),
    "shifted": (jr.Stock(4, 900, life=jr.Shifted(life=WEIBULL, shift=300), installed=5), SHELF[:1]),
    "uniform": (jr.Stock(5, 900, life=jr.Uniform(low=200, high=800), installed=3), SHELF[1:2]),
    "fixed life": (jr.Stock(4, 700, life=jr.Deterministic(value=500), installed=3), SHELF[1:2]),
    "surge": (jr.Stock(6, REPAIR, SURGE, time=[37, 45]), SHELF[:2]),
    "no resupply": (jr.Stock(6, np.inf, jr.Weibull(shape=0.5, scale=1), time=30), SHELF[:1]),
    "depot": (network(), BASES),
    "assembly": (assembly(), (*SHELF[:2], "mean_wait")),
    "error factor": (jr.Stock([0, 2], 200, 0.01, error_factor=2), SHELF),
    "doubted batches": (jr.Stock(6, 4, 1, variance_to_mean=3, error_factor=2), SHELF[:2]),
    "doubted and lost": (jr.Stock(3, 200, 0.015, lost_demand=True, error_factor=2), SHELF[:4]),
    "doubted surge": (jr.Stock(6, REPAIR, SURGE, time=45, error_factor=2), SHELF[:2]),
    "lots": (jr.Stock([2, 7], 400, 0.01, order_quantity=[9, 5]), SHELF),
    "lots of batches": (jr.Stock(6, 4, 1, variance_to_mean=3, order_quantity=9), SHELF),
    "periodic lots": (jr.Stock(7, 30, 0.05, period=90, order_quantity=4, error_factor=2), SHELF),
    "lots and wear-out": (jr.Stock(4, 500, life=WEIBULL, installed=4, order_quantity=6), SHELF),
    "lots and failures seen": (
        jr.Stock(4, 100, failures_seen=2, time_seen=80, order_quantity=7),
        SHELF[:5],
    ),
    "depot's lots": (network(order_quantity=7), (*BASES, "pipeline")),
    "doubted depot": (network(error_factor=2, order_quantity=2), BASES),
}


@slow
@pytest.mark.parametrize("kind", SIMULATED)
def test_simulation_agrees(kind):
    model, metrics = SIMULATED[kind]
    played = jr.simulate(model, 7, 40_000, confidence=1 - 1e-5)
    for metric in metrics:
        value, seen = (getattr(x, metric)() for x in (model, played))
        assert np.all((seen.low <= value) & (value <= seen.high)), metric
        assert np.all(seen.high - seen.low <= 0.4 * value + 1e-3), metric


@pytest.mark.parametrize(
    ("model", "metric", "truth"),
    [
        (jr.Stock(2, 1, 1), "backorders", 3 / np.e - 1),
        (jr.Stock(7, 1, 3, lost_demand=True), "unfilled", 0.0218643),
        (jr.Stock(8, 0, 0.05, period=90), "fill_rate", 0.984982),
        (jr.DepotStock(2, [1] * 5, 23.2, 0.02531, 0.01, 0.2, 0.01), "backorders", 0.361544),
        (jr.AssemblyStock(4, 5, 0.2, [10, 10], 0.1, 80), "backorders", 0.202734),
    ],
)
def test_simulation_finds_known_values(model, metric, truth):
    seen = getattr(jr.simulate(model, 1, 20_000, confidence=0.9999), metric)()
    assert seen.low < truth < seen.high < 1.3 * truth


def test_simulation_repeats_and_refuses():
    first, again, other = (jr.simulate(jr.Stock(2, 1, [1, 2]), seed, 500) for seed in (0, 0, 1))
    assert np.array_equal(first.on_hand(), again.on_hand())
    assert not np.array_equal(first.on_hand(), other.on_hand())
    with pytest.raises(ValueError, match="has no base_backorders"):
        first.base_backorders()
    with pytest.raises(ValueError, match="demands in a simulated run"):
        jr.simulate(jr.Stock(2, 1, 1e8), 0, 10).backorders()


GRADIENTS = {
    "poisson": (lambda x: jr.Stock(3, x[0], x[1]).mean_wait(), [200, 0.01]),
    "lumpy": (lambda x: jr.Stock(6, x[0], 1, variance_to_mean=x[1]).unfilled(), [4, 3]),
    "periodic": (lambda x: jr.Stock(7, x[0], x[1], period=x[2]).backorders(), [30, 0.05, 90]),
    "lost": (lambda x: jr.Stock(3, x[0], 0.015, lost_demand=True).on_hand(), [200]),
    "uncertain": (
        lambda x: jr.Stock(4, 100, failures_seen=x[0], time_seen=x[1]).fill_rate(),
        [2, 80],
    ),
    "wear-out": (
        lambda x: jr.Stock(4, x[0], life=jr.Weibull(shape=x[1], scale=1e3), installed=4).unfilled(),
        [500, 3],
    ),
    "surge": (
        lambda x: jr.Stock(6, jr.LogNormal(mu=x[0], sigma=0.8), SURGE, time=x[1]).backorders(),
        [2, 45],
    ),
    "depot": (lambda x: network(*x).backorders(), [0.02, 20, 0.05, 0.2]),
    "vari-metric": (lambda x: network(*x, method="vari_metric").fill_rate(), [0.02, 20, 0.05, 0.2]),
    "assembly": (lambda x: assembly(*x).backorders(), [0.1, 0.5]),
    "error factor": (
        lambda x: jr.Stock(900, x[0], x[1], error_factor=x[2], order_quantity=300).unfilled(),
        [200, 2, 5],
    ),
    "doubted depot": (
        lambda x: network(*x[:4], error_factor=x[4], order_quantity=4).unfilled(),
        [0.02, 20, 0.05, 0.2, 10],
    ),
}


@slow
@pytest.mark.parametrize("kind", GRADIENTS)
def test_gradient_agrees_with_finite_differences(kind):
    function, point = GRADIENTS[kind]
    point = np.array(point, float)
    steps = np.diag(1e-5 * point)
    differences = [(function(point + h) - function(point - h)) / (2 * h.sum()) for h in steps]
    np.testing.assert_allclose(jax.grad(function)(point), differences, rtol=1e-6)


@slow
@pytest.mark.parametrize(
    ("function", "end"),
    [
        (lambda x: jr.Stock(1, 200, x).unfilled(), 0.0),
        (lambda x: jr.Stock(3, 2, 1, variance_to_mean=x).unfilled(), 1.0),
        (lambda x: jr.Stock(3, 2, 1, period=x).backorders(), 0.0),
        (lambda x: network(rate=x).backorders(), 0.0),
        (lambda x: network(turnaround=x).backorders(), 0.0),
        (lambda x: network(share=1 - x).backorders(), 0.0),
    ],
)
def test_derivative_at_the_end_of_a_range_is_one_sided(function, end):
    difference = float(function(end + 1e-8) - function(end)) / 1e-8
    assert jax.grad(function)(end) == pytest.approx(difference, rel=1e-4, abs=1e-5)


@slow
def test_exponential_lives_give_poisson_demand_far_into_the_tail():
    spares, life = np.arange(60), jr.Weibull(shape=1, scale=100)
    renewed = jr.Stock(spares, np.array([[0.01], [30], [500]]), life=life, installed=3)
    truth = stats.poisson.sf(spares - 1, np.array([[0.0003], [0.9], [15]]))
    np.testing.assert_allclose(renewed.unfilled(), truth, rtol=1e-6, atol=1e-21)


@slow
def test_fixed_lives_give_a_binomial_pipeline():
    shelf = jr.Stock(np.arange(3, 8), 700, life=jr.Deterministic(value=500), installed=3)
    truth = stats.binom.sf(np.arange(5), 3, 0.4)
    np.testing.assert_allclose(shelf.backorder_probability(), truth, atol=1e-12)


@slow
def test_batches_unfilled_against_their_own_sizes():
    sizes, away = stats.logser(2 / 3), stats.nbinom(2, 1 / 3)
    ahead = np.convolve(away.pmf(np.arange(200)), sizes.sf(np.arange(200)) / sizes.mean())
    truth = [ahead[s:200].sum() for s in range(40)]
    found = jr.Stock(np.arange(40), 4, 1, variance_to_mean=3).unfilled()
    np.testing.assert_allclose(found, truth, rtol=1e-7)


@slow
@pytest.mark.parametrize(("mean", "depot", "base"), [(5000, 4900, 90), (3, 12, 12), (300, 0, 170)])
def test_depot_against_the_integral_over_its_delay(mean, depot, base):
    def unfilled(wait):
        return stats.poisson.sf(base - 1, mean / 2 * (0.01 + wait))

    truth = unfilled(1.0)
    if depot:
        refill = stats.gamma(depot, scale=1 / mean)
        delayed = integrate.quad(
            lambda x: refill.pdf(x) * unfilled(1 - x), 0, 1, points=[0.9, 0.95], epsabs=0
        )
        truth = refill.sf(1) * unfilled(0) + delayed[0]
    found = jr.DepotStock(depot, [base] * 2, mean / 2, 1, 0.01, max_base_spares=200).unfilled()
    assert found == pytest.approx(truth, rel=1e-6, abs=1e-21)


@slow
def test_under_jit_and_vmap():
    def backorders(spares, rate):
        return jr.Stock(spares, 200, rate).backorders()

    found = jax.jit(jax.vmap(backorders))(
        np.array([2, 3, 65, 1]), np.array([0.005, 0.01, 0.01, -1])
    )
    np.testing.assert_allclose(found, [3 / np.e - 1, 9 / np.e**2 - 1, np.nan, np.nan])
    assert jax.jit(lambda x: network(rate=x).backorders())(20.0) == pytest.approx(
        network().backorders()
    )


def test_specs_rebuild_the_models():
    for model, _ in SIMULATED.values():
        assert eqx.tree_equal(jr.from_spec(jr.to_spec(model)), model)


def test_depot_sweeps_in_one_base_and_in_all():
    axes = {"ship_time": [0.01, 0.03], "base_spares.0": [0, 1], "local_share": [0.2]}
    found = jr.sweep(jr.DepotStock(0, [0, 0], [20, 10], 0.05), axes, metrics=["backorders"])
    # With nothing at the depot, each base's pipeline is Poisson.
    means = 0.8 * (0.05 + np.array([[0.01], [0.03]]))
    truth = 30 * means - [0, 1] * (1 - np.exp(-20 * means))
    np.testing.assert_allclose(found["backorders"].squeeze(), truth, rtol=1e-12)


@slow
def test_shelf_sweeps_with_gradients():
    axes = {"demand_rate": [0.01, 0.02], "spares": range(5)}
    found = jr.sweep(jr.Stock(1, 200, 0.01), axes, gradients=["turnaround"])
    rates = np.array([[0.01], [0.02]])
    truth = rates * stats.poisson.sf(np.arange(5) - 1, 200 * rates)
    np.testing.assert_allclose(found["backorders_derivative(turnaround)"], truth, rtol=1e-10)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jr.Stock(1, 1), "Give one of demand_rate, life"),
        (lambda: jr.Stock(1, 1, 1, life=WEIBULL), "not demand_rate and life"),
        (lambda: jr.Stock(1.5, 1, 1), "spares is 1.5"),
        (lambda: jr.Stock(10**6, 1, 1), "from 0 to 100,000"),
        (lambda: jr.Stock(1, None, 1), "turnaround is None"),
        (lambda: jr.Stock(1, np.inf, 1), "turnaround is inf"),
        (lambda: jr.Stock(1, 1e6, 1e6), "at most 1e9"),
        (lambda: jr.Stock(1, [1, 2], [1, 2, 3]), "do not broadcast"),
        (lambda: jr.Stock(1, 1, 1, installed=3), "installed goes with life"),
        (lambda: jr.Stock(1, 1, 1, variance_to_mean=0.5), "variance_to_mean is 0.5"),
        (lambda: jr.Stock(1, 1, 1, lost_demand="no"), "True or False"),
        (lambda: jr.Stock(1, 1, life=WEIBULL, period=3), "period cannot be combined with life"),
        (lambda: jr.Stock(1, REPAIR, life=WEIBULL), "must be a fixed number"),
        (lambda: jr.Stock(1, 1, SURGE), "Give time too"),
        (lambda: jr.Stock(1, 1, 1, time=3).mean_wait(), "for the long run"),
        (lambda: jr.Stock(1, 1, failures_seen=2), "goes with time_seen"),
        (lambda: jr.Stock(1, 1, 1, error_factor=0.5), "error_factor is 0.5"),
        (lambda: jr.Stock(1, 1, life=WEIBULL, error_factor=2), "cannot be combined with life"),
        (
            lambda: jr.Stock(1, 1, failures_seen=1, time_seen=9, error_factor=2),
            "a distribution already",
        ),
        (lambda: jr.Stock(1, 1, 1, order_quantity=0), "order_quantity is 0"),
        (lambda: jr.Stock(1, 1, 1, order_quantity=2, lost_demand=True), "only if demands wait"),
        (lambda: jr.Stock(1, 1, 1, order_quantity=2, time=3), "only for the long run"),
        (lambda: jr.Stock(1, REPAIR, 1, order_quantity=2), "must be a fixed number"),
        (lambda: network(order_quantity=2.5), "order_quantity is 2.5"),
        (lambda: network(error_factor=np.inf), "error_factor is inf"),
        (lambda: jr.DepotStock(1, [1, 1], [1, 2, 3], 1), "demand_rates has 3 entries"),
        (lambda: jr.DepotStock(1, [1] * 201, 1, 1), "from 1 to 200 bases"),
        (lambda: jr.DepotStock(1, [1, 1], 1e5, 1), "mean pipeline is 200000"),
        (lambda: network(method="graves"), "method is 'graves'"),
        (lambda: jr.AssemblyStock(1, 1, 0.1, [1, 1], 0.1, 5), "at least the sum"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
