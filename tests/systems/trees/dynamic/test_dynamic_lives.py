"""Dynamic modules whose lives are not exponential, against quadrature of their definitions."""

import jax
import numpy as np
import pytest
from scipy import integrate, stats

import jaxrel as jr
from jaxrel.systems.trees.dynamic import division

G = jr.Gate
SPARE = {"T": G("spare", ["A", "B"])}
LIVES = {"A": jr.Weibull(shape=2, scale=1), "B": jr.LogNormal(mu=0.2, sigma=0.5)}
A, B = stats.weibull_min(2), stats.lognorm(0.5, scale=np.exp(0.2))
TIME = 1.7


def integral(density, t=TIME):
    return integrate.quad(density, 0, t, epsabs=0, epsrel=1e-11)[0]


def spare(dormancy):
    return integral(lambda s: A.pdf(s) * B.cdf(dormancy * s + TIME - s))


@pytest.mark.parametrize(
    ("dormancy", "method"),
    [(0.0, "a sum of lives"), (0.4, "a standby system"), (1.0, "a block diagram")],
)
def test_a_waiting_spare_keeps_the_age_that_it_has_gained(dormancy, method):
    tree = jr.FaultTree("T", SPARE, LIVES, dormancy={"B": dormancy})
    assert tree.units[0].method == method
    assert tree.probability(TIME) == pytest.approx(spare(dormancy), rel=1e-7)


def test_a_spare_with_a_constant_chance_has_no_use_for_its_dormancy():
    tree = jr.FaultTree("T", SPARE, LIVES | {"B": 0.3}, dormancy={"B": 0.4})
    assert tree.probability(TIME) == pytest.approx(0.3 * A.cdf(TIME), rel=1e-7)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("outer", "inputs", "inner", "dormancy"),
    [
        ("spare", "CG", "and", 0.0),
        ("spare", "GC", "spare", 0.4),
        ("spare", "CG", "spare", 0.0),
        ("spare", "GC", "pand", 0.0),
        ("spare", "CG", "por", 0.0),
        ("pand", "GC", "spare", 0.0),
        ("por", "CG", "and", 0.0),
    ],
)
def test_nested_systems_agree_with_chains_on_erlang_lives(
    outer, inputs, inner, dormancy, monkeypatch
):
    gates = {"T": G(outer, list(inputs)), "G": G(inner, ["A", "B"])}
    lives = {x: jr.Gamma(shape=2, scale=0.5 + i / 4) for i, x in enumerate("ABC")}
    chain = jr.FaultTree("T", gates, lives, dormancy=dict.fromkeys(lives, dormancy))
    monkeypatch.setattr(division, "has_phases", lambda _: False)
    system = jr.FaultTree("T", gates, lives, dormancy=dict.fromkeys(lives, dormancy))
    assert "Markov" not in system.units[0].method
    assert system.probability(TIME) == pytest.approx(float(chain.probability(TIME)), rel=1e-7)


def test_events_in_a_sequence_age_in_turn():
    tree = jr.FaultTree("T", {"T": G("and", ["A", "B"]), "Q": G("seq", ["A", "B"])}, LIVES)
    assert tree.probability(TIME) == pytest.approx(spare(0), rel=1e-7)


def test_a_trigger_that_fails_a_unit_and_its_spare():
    gates = SPARE | {"F": G("fdep", ["P", "A", "B"])}
    tree = jr.FaultTree("T", gates, LIVES | {"P": LIVES["A"]}, dormancy={"B": 0})
    assert tree.probability(TIME) == pytest.approx(A.cdf(TIME) + A.sf(TIME) * spare(0), rel=1e-7)


@pytest.mark.parametrize("t", [0.05, TIME, 50.0])
def test_priority_gates_are_integrals(t):
    pand, por = (jr.FaultTree("T", {"T": G(x, ["A", "B"])}, LIVES) for x in ("pand", "por"))
    in_order, ahead = (lambda s: B.pdf(s) * A.cdf(s)), (lambda s: A.pdf(s) * B.sf(s))
    assert pand.probability(t) == pytest.approx(integral(in_order, t), rel=1e-6, abs=1e-20)
    assert por.probability(t) == pytest.approx(integral(ahead, t), rel=1e-6)


@pytest.mark.thorough
def test_a_priority_gate_of_three_inputs():
    tree = jr.FaultTree("T", {"T": G("pand", list("ABC"))}, dict.fromkeys("ABC", LIVES["A"]))
    assert tree.probability(TIME) == pytest.approx(A.cdf(TIME) ** 3 / 6, rel=1e-6)


def test_like_units_that_share_a_cold_spare_are_a_pool():
    gates = {"T": G("or", ["G", "H"]), "G": G("spare", ["A", "S"]), "H": G("spare", ["B", "S"])}
    tree = jr.FaultTree("T", gates, dict.fromkeys("ABS", LIVES["A"]), dormancy={"S": 0})
    assert tree.units[0].method == "a pool of spares"
    works = A.sf(TIME) ** 2 + 2 * A.sf(TIME) * integral(lambda s: A.pdf(s) * A.sf(TIME - s))
    assert tree.probability(TIME) == pytest.approx(1 - works, rel=1e-7)


@pytest.mark.parametrize("kind", ["spare", "por"])
def test_a_batch_and_a_derivative_in_a_scale(kind):
    def chance(scale):
        lives = LIVES | {"A": jr.Weibull(shape=2, scale=scale)}
        return jr.FaultTree("T", {"T": G(kind, ["A", "B"])}, lives, None, {"B": 0}).probability(
            TIME
        )

    def exact(scale):
        other = (lambda s: B.cdf(TIME - s)) if kind == "spare" else B.sf
        return integral(lambda s: A.pdf(s / scale) / scale * other(s))

    np.testing.assert_allclose(chance(np.array([1.0, 2.0])), [exact(1), exact(2)], rtol=1e-7)
    slope = (exact(1 + 1e-4) - exact(1 - 1e-4)) / 2e-4
    assert jax.grad(chance)(1.0) == pytest.approx(slope, rel=1e-5)


@pytest.mark.parametrize(
    ("gates", "reason"),
    [
        (SPARE | {"F": G("fdep", ["C", "B"])}, 'it holds the fdep gate "F"'),
        (
            {"T": G("and", ["G", "H"]), "G": G("spare", ["A", "C"]), "H": G("spare", ["B", "C"])},
            '"C" is an input of several gates',
        ),
    ],
)
def test_a_module_that_nothing_fits_is_refused_with_the_reason(gates, reason):
    with pytest.raises(ValueError, match=f'"A" is a Weibull, and no other system does.*{reason}'):
        jr.FaultTree("T", gates, LIVES | {"C": jr.Exponential(rate=1)}, dormancy={"C": 0})
