"""Plants that are solved exactly, against reference values, other models and a plain chain."""

import math

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from plant_cases import cases, plant_of
from plant_oracle import Oracle, plant_described, random_description
from scipy import integrate

import jaxrel as jr
from jaxrel.systems.plants.chains.counting import has_more_states
from jaxrel.systems.plants.chains.graph import BlockGraph
from jaxrel.systems.plants.exact.blocks import _RulesWriter


def lasting(mean):
    return jr.Exponential(rate=1 / mean)


def pump(mean=1000.0, crew=None, store=None):
    return jr.Repairable(lasting(mean), lasting(20.0), crew, store)


def station(mean=1000.0, fitters=1, spares=1, **options):
    pumps = jr.KOutOfN(2, [pump(mean, "fitters", "pumps")] * 3)
    stores = {"pumps": jr.Store(spares, lasting(300.0))}
    return jr.Plant(jr.Series([pumps, pump(9000.0)]), {"fitters": fitters}, stores, **options)


@pytest.mark.parametrize(
    "case", cases("plant_chain") + cases("plant_independent"), ids=lambda case: case["id"]
)
def test_reference_values(case):
    plant = plant_of(case["inputs"])
    for name in case["values"].keys() - {"states"}:
        t = [case["inputs"]["time"]] if name in ("unavailability", "unreliability") else []
        assert getattr(plant, name)(*t) == pytest.approx(case["values"][name], rel=1e-9, abs=0)


@pytest.mark.parametrize(
    "seed", [*range(8), *(pytest.param(x, marks=pytest.mark.thorough) for x in range(8, 60))]
)
def test_random_plants(seed):
    description = random_description(seed)
    plant = plant_described(*description)
    for (name, t), right in Oracle(*description).answers(30.0).items():
        found = jr.evaluate(plant, name, t)
        assert found.ok.all(), name
        assert_allclose(found.value, right, rtol=1e-7, atol=1e-12, err_msg=name)


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.parametrize("until_failure", [False, True])
def test_states_are_never_counted_short(seed, until_failure):
    plant = plant_described(*random_description(seed))
    question = plant._question(plant._designs[0])._replace(until_failure=until_failure)
    rules = _RulesWriter(question.layout.root, question).rules
    states = len(BlockGraph(rules).up) - until_failure
    assert has_more_states(rules, states - 1)
    assert not has_more_states(rules, 8 * states)


def test_a_plant_of_like_units_is_a_repairable_k_out_of_n():
    t = np.array([10.0, 5000.0])
    hot = jr.Plant(jr.KOutOfN(3, [pump(crew="a")] * 5), {"a": 2})
    warm = jr.Plant(jr.DutyStandby(3, [pump(crew="a")] * 5, 0.25), {"a": 2})
    for plant, twin in (
        (hot, jr.RepairableKOutOfN(3, 5, 1e-3, 0.05, crews=2)),
        (warm, jr.RepairableKOutOfN(3, 3, 1e-3, 0.05, spares=2, storage_rate=2.5e-4, crews=2)),
    ):
        for name in ("unreliability", "unavailability", "expected_failures", "failure_frequency"):
            assert_allclose(getattr(plant, name)(t), getattr(twin, name)(t), rtol=1e-10)
        assert_allclose(plant.variance(), twin.variance(), rtol=1e-10)


def test_a_unit_alone_is_a_repairable_parallel():
    life, repair, t = jr.Weibull(shape=2, scale=100), jr.Gamma(shape=2.5, scale=8), [50.0, 400.0]
    twin = jr.RepairableParallel(life, 1, repair)
    for unit in (jr.Repairable(life, repair), jr.Plant(jr.Repairable(life, repair))):
        for name in ("reliability", "availability", "expected_failures", "interval_availability"):
            assert_allclose(getattr(unit, name)(t), getattr(twin, name)(t), rtol=1e-8)


def test_phases_in_a_chain_agree_with_the_renewal_solver():
    life = jr.PhaseType(initial=[1, 0], generator=[[-0.02, 0.02], [0, -0.02]])
    repair = jr.PhaseType(initial=[0.3, 0.7], generator=[[-0.1, 0], [0, -0.5]])
    mixed = jr.Mixture([lasting(10.0), lasting(2.0)], [0.3, 0.7])
    # A hot standby of traced or batched dormancy is solved as one chain.
    chain = jr.Plant(jr.DutyStandby(2, [jr.Repairable(life, repair)] * 3, [1.0]))
    apart = jr.Plant(jr.KOutOfN(2, [jr.Repairable(jr.Gamma(shape=2, scale=50), mixed)] * 3))
    assert (chain.method(), apart.method()) == ("Markov chain", "independent units")
    for name in ("unavailability", "failure_intensity"):
        assert_allclose(
            getattr(chain, name)([20.0, 300.0])[0], getattr(apart, name)([20.0, 300.0]), 1e-6
        )
    assert_allclose(chain.mean_up_time(), apart.mean_up_time(), rtol=1e-10)
    assert_allclose(np.squeeze(chain.downtime_shares()), apart.downtime_shares(), atol=1e-12)


@pytest.mark.thorough
def test_integrals_over_independent_units():
    units = [jr.Repairable(jr.Weibull(shape=0.7, scale=900), 48), pump(300.0)]
    plant, t = jr.Plant(jr.Series(units)), np.array([0, 30.0, 2000.0, np.inf])
    sure = jr.Plant(jr.Series([units[0], jr.Repairable(lasting(1e30), 1)]))
    assert_allclose(sure.expected_failures(t), units[0].expected_failures(t), rtol=1e-7)
    assert_allclose(sure.interval_availability(t), units[0].interval_availability(t), atol=1e-8)

    def failing(x):
        hazard, up = 0.7 / 900 * (x / 900) ** -0.3, (20 * math.exp(-x / 300 - x / 20) + 300) / 320
        return (hazard + 1 / 300) * math.exp(-((x / 900) ** 0.7)) * up

    assert plant.expected_failures(30.0) == pytest.approx(integrate.quad(failing, 0, 30)[0], 1e-7)


def test_no_times_and_no_points():
    worn = jr.Repairable(jr.Weibull(shape=2, scale=900), 48)
    assert jr.Plant(jr.Series([worn, pump()])).expected_failures([]).shape == (0,)
    assert station(np.zeros(0)).unavailability([1.0, 2.0]).shape == (0, 2)


def test_a_fixed_life_is_not_missed_silently():
    plant = jr.Plant(jr.Series([jr.Deterministic(value=50), lasting(1000.0)]))
    assert not jr.evaluate(plant, "expected_failures", 100.0).ok


def test_a_lead_time_with_phases():
    """With no queue for a crew, only the mean lead time matters in the long run."""
    erlang = jr.PhaseType(initial=[1, 0], generator=[[-2 / 300, 2 / 300], [0, -2 / 300]])
    line = jr.KOutOfN(2, [pump(store="s")] * 3)
    found = [
        jr.Plant(line, stores={"s": jr.Store(0, x)}).steady_unavailability()
        for x in (erlang, lasting(300.0))
    ]
    down = 320 / 1320
    assert_allclose(found, 3 * down**2 - 2 * down**3, rtol=1e-10)


def test_a_network_with_one_crew():
    edges = [("s", "a"), ("s", "a"), ("a", "t")]
    units = [pump(mean, "a") for mean in (500.0, 700.0, 4000.0)]
    network = jr.Plant(jr.Network(edges, units), {"a": 1})
    blocks = jr.Plant(jr.Series([jr.Parallel(units[:2]), units[2]]), {"a": 1})
    for name in ("steady_unavailability", "mean", "downtime_shares"):
        assert_allclose(getattr(network, name)(), getattr(blocks, name)(), rtol=1e-10)
    apart = [pump(mean) for mean in (500.0, 700.0, 4000.0)]
    assert jr.Plant(jr.Network(edges, apart)).method() == "independent units"


def test_counts_batch_with_rates():
    means, fitters, spares = np.array([800.0, 2000.0]), [1, 3], [0, 1, 2]
    batch = station(means[:, None, None], np.array(fitters)[:, None], spares)
    found = batch.unavailability([100.0, np.inf])
    assert found.shape == (2, 2, 3, 2)
    for i, j, k in ((0, 0, 0), (1, 1, 2), (0, 1, 1)):
        alone = station(means[i], fitters[j], spares[k])
        assert_allclose(found[i, j, k], alone.unavailability([100.0, np.inf]), rtol=1e-10)
    assert batch.downtime_shares().total.shape == (2, 2, 3, 4)


@pytest.mark.parametrize(
    ("name", "t"), [("steady_unavailability", ()), ("mean", ()), ("expected_failures", (500.0,))]
)
def test_derivatives(name, t):
    def value(mean):
        return getattr(station(mean, spares=[1, 2]), name)(*t).sum()

    slope = (value(1000.01) - value(999.99)) / 0.02
    assert_allclose(jax.grad(value)(1000.0), slope, rtol=1e-6)


def test_one_of_several_like_units_has_its_own_derivative():
    def value(mean):
        units = [pump(crew="a"), pump(crew="a"), pump(mean, "a")]
        return jr.Plant(jr.DutyStandby(1, units, 0.1), {"a": 1}).steady_unavailability()

    assert_allclose(jax.grad(value)(1000.0), (value(1000.01) - value(999.99)) / 0.02, rtol=1e-6)


def test_many_traced_units_stay_lumped():
    def value(mean):
        return jr.Plant(jr.KOutOfN(28, [pump(mean, "a")] * 30), {"a": 1}).mean()

    twin = jax.grad(lambda mean: jr.RepairableKOutOfN(28, 30, 1 / mean, 0.05).mean())
    assert_allclose(jax.grad(value)(1e4), twin(1e4), rtol=1e-9)


@pytest.mark.thorough
def test_under_jit():
    plant = station(spares=[0, 1])
    for ask in (lambda x: x.failure_frequency(), lambda x: x.interval_availability(900.0)):
        assert_allclose(jax.jit(ask)(plant), ask(plant), rtol=1e-9)
    with pytest.raises(ValueError, match="crews is traced"):
        jax.jit(lambda n: station(fitters=n).mean())(2)


@pytest.mark.thorough
def test_an_integral_at_a_traced_time():
    plant = jr.Plant(jr.Series([jr.Repairable(jr.Gamma(shape=2, scale=500), lasting(9.0)), pump()]))
    assert_allclose(jax.grad(plant.expected_failures)(700.0), plant.failure_intensity(700.0), 1e-6)


def test_a_plant_is_a_unit():
    inner, other, t = station(spares=[1, 2]), jr.Weibull(shape=2, scale=9000), 3000.0
    line = jr.Series([inner, other])
    assert_allclose(line.reliability(t), inner.reliability(t) * other.reliability(t), rtol=1e-9)
    assert_allclose(line.availability(t), inner.availability(t) * other.reliability(t), rtol=1e-9)


def test_plants_in_a_plant_keep_their_own_crews_and_stops():
    inner = station(stop_when_down=True)
    both, down = jr.Plant(jr.Parallel([inner, inner])), inner.steady_unavailability()
    assert_allclose(both.steady_unavailability(), down**2, rtol=1e-10)
    assert_allclose(both.failure_frequency(), 2 * down * inner.failure_frequency(), rtol=1e-10)
    as_chain = jr.Plant(jr.DutyStandby(1, [jr.Plant(pump(crew="a"), {"a": 1})] * 2, [1.0]))
    assert_allclose(as_chain.steady_unavailability(), (20 / 1020) ** 2, rtol=1e-10)


@pytest.mark.thorough
def test_two_hundred_units_in_twenty_blocks():
    def block(i):
        return jr.KOutOfN(8, [pump(3000.0 + i, f"c{i}", f"s{i}")] * 10)

    crews = {f"c{i}": 1 for i in range(20)}
    stores = {f"s{i}": jr.Store(3, lasting(300.0)) for i in range(20)}
    whole = jr.Plant(jr.Series([block(i) for i in range(20)]), crews, stores)
    each = [jr.Plant(block(i), crews, stores).steady_availability() for i in range(20)]
    assert_allclose(whole.steady_availability(), np.prod(each), rtol=1e-12)


@pytest.mark.thorough
def test_a_sparse_chain_agrees_with_the_matrix():
    many = station(np.full(9, 1000.0), spares=60)
    assert_allclose(many.failure_frequency(), station(spares=60).failure_frequency(), rtol=1e-9)


def test_what_has_no_exact_method_names_the_simulator():
    disk = jr.Repairable(jr.Weibull(shape=1.12, scale=1e5), 72)
    array = jr.Plant(jr.KOutOfN(14, [disk] * 16))
    assert (array.method(), array.method("unreliability")) == ("independent units", "simulation")
    with pytest.raises(ValueError, match=r"life of 'unit 1' is a Weibull.*jaxrel\.simulate"):
        array.unreliability(87_600)
    unlike = [pump(1000.0 + i, "a") for i in range(40)]
    with pytest.raises(ValueError, match=r"over 100,000 states.*jaxrel\.simulate"):
        jr.Plant(jr.KOutOfN(30, unlike), {"a": 1}).steady_availability()


def test_units_keep_their_names_and_the_structure_is_kept():
    pumps = jr.DutyStandby(1, [pump(), pump()])
    line = jr.Series([pumps, pump(5.0)], names=["Pumps", "Fan"])
    plant = jr.Plant(line)
    assert plant.unit_names == ("Pumps 1", "Pumps 2", "Fan")
    assert repr(plant.structure) == repr(line)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jr.Plant(pump(crew="fiters"), {"fitters": 1}), "names the crew 'fiters'.*fitters"),
        (lambda: jr.Plant(pump(store="a")), "Give stores"),
        (lambda: jr.Plant(pump(crew="a"), {"a": 0}), r"crews\['a'\]"),
        (lambda: jr.Plant(pump(), stores={"a": 3}), "must be a jaxrel.Store"),
        (lambda: jr.Plant(pump(), crews=2), "must be a dict"),
        (lambda: jr.Plant([pump()]), "structure is"),
        (lambda: jr.Repairable(lasting(1.0), -1), "repair"),
        (lambda: jr.Repairable(lasting(1.0), 1, crew=2), "crew is 2"),
        (lambda: jr.DutyStandby(3, [pump()] * 2), "at most the number of units"),
        (lambda: jr.DutyStandby(1, [pump()] * 2, 1.5), "dormancy"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_a_crew_outside_a_plant_warns():
    unit = pump(crew="fitters")
    for model in (unit, jr.Series([unit] * 2), jr.DutyStandby(1, [unit] * 2)):
        with pytest.warns(jr.AccuracyWarning, match="is in no Plant"):
            model.steady_availability()
