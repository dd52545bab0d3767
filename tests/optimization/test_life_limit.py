"""Spares for parts that have a life limit or an age, against a closed form and a simulation."""

import mpmath
import numpy as np
import pytest
from scipy import stats

import jaxrel as jr
from jaxrel.optimization.allocation.risk.life_limit import tails_with_limit

EXPONENTIAL = jr.Exponential(rate=1.0)


def exponential_risks(rate, limit, time, quantity, size):
    """Each term of the transform of min(X, limit) to a power is a delayed gamma distribution."""
    with mpmath.workdps(120):
        rate, lasts = mpmath.mpf(rate), mpmath.exp(-mpmath.mpf(rate) * limit)
        rounds = range(int(time // limit) + 1)
        gammas = {
            (n, m): mpmath.gammainc(n, 0, rate * (time - m * limit), regularized=True) if n else 1
            for n in range(size + 2)
            for m in rounds
        }
        at_least = [
            sum(
                mpmath.binomial(k, m) * lasts**m * mpmath.binomial(m, i) * (-1) ** i
                * gammas[k - m + i, m]
                for m in rounds[: k + 1]
                for i in range(m + 1)
            )
            for k in range(size + 2)
        ]  # fmt: skip
        total = one = -np.diff(np.array(at_least, object))
        for _ in range(quantity - 1):
            total = np.convolve(total, one)[: size + 1]
        return (1 - np.cumsum(total)).astype(float)


@pytest.mark.parametrize(
    ("rate", "limit", "time", "quantity"),
    [
        (5e-5, 1000, 8760, 4),
        (1e-9, 1000, 2001, 1),
        (1e-3, 2190, 8760, 2),
        (2e-3, 3000, 3500, 3),
        (1e-3, 9000, 8760, 1),
        (1.0, 500, 12, 1),
    ],
)
def test_exponential_lives_meet_the_contract(rate, limit, time, quantity):
    life = jr.Exponential(rate=rate)
    (risks, _), errors = tails_with_limit(jr.Part(life, quantity, life_limit=limit), life, 50, time)
    exact = exponential_risks(rate, limit, time, quantity, 50)
    allowed = np.minimum(1e-8, 1e-6 * np.maximum(exact, 1e-15))
    assert np.all(np.abs(risks - exact) <= allowed)
    assert np.all(errors <= allowed)


def spares_used(rng, shape, limit, time, ages, shelf_rate, runs=200_000):
    used = np.zeros(runs, int)
    for age in ages:
        first = (age**shape + rng.exponential(size=runs)) ** (1 / shape)
        now = np.maximum(np.minimum(first, limit) - age, 0)
        while (due := now <= time).any():
            used += due
            usable = rng.random(runs) < np.exp(-shelf_rate * now)
            now = now + usable * np.minimum(rng.weibull(shape, runs), limit)
    return used


@pytest.mark.parametrize(
    ("shape", "limit", "time", "ages", "shelf_rate"),
    [
        (0.5, 0.7, 2.0, [0, 0], 0),
        (3.0, 0.8, 2.9, [0.1, 0.5, 0.9], 0),
        (1.5, 1.0, 0.6, [0.5, 0.3], 0),
        pytest.param(2.0, 0.9, 3.1, [0.4, 0.4], 0.2, marks=pytest.mark.thorough),
        pytest.param(4.0, None, 6.0, [0.7], 0.1, marks=pytest.mark.thorough),
    ],
)
def test_weibull_lives_agree_with_a_simulation(shape, limit, time, ages, shelf_rate):
    life = jr.Weibull(shape=shape, scale=1.0)
    storage = jr.Exponential(rate=shelf_rate) if shelf_rate else None
    part = jr.Part(life, len(ages), life_limit=limit, ages=ages, storage=storage)
    (risks, lasts), errors = tails_with_limit(part, life, 32, time)
    used = spares_used(np.random.default_rng(1), shape, limit or np.inf, time, ages, shelf_rate)
    for spares, risk in enumerate(risks):
        assert stats.binomtest((used > spares).sum(), len(used), risk).pvalue > 1e-5
    np.testing.assert_allclose(risks + lasts, 1, atol=1e-8)
    assert np.all(errors <= np.minimum(1e-8, 1e-6 * np.maximum(risks, 1e-15)))


@pytest.mark.thorough
@pytest.mark.parametrize("shape", [0.6, 2.5])
def test_a_limit_past_the_mission_changes_nothing(shape):
    life = jr.Weibull(shape=shape, scale=1.0)
    part = jr.Part(life, 2, life_limit=5, ages=[0.5, 1.0])
    pool = jr.SparePool(life, 2, np.arange(9), ages=[0.5, 1.0])
    risks = tails_with_limit(part, life, 8, 2.0)[0][0]
    np.testing.assert_allclose(risks, pool.unreliability(2.0), rtol=2e-6)


@pytest.mark.parametrize("method", ["exact", pytest.param("gradient", marks=pytest.mark.thorough)])
def test_a_kit_holds_the_planned_replacements(method):
    pump = jr.Part(jr.Exponential(rate=5e-5), 4, {"cost": 900}, life_limit=1000)
    kit = jr.allocate_spares([pump], 8760, target=0.999, method=method)
    exact = exponential_risks(5e-5, 1000, 8760, 4, 40)
    assert kit.spares[0] == np.argmax(exact <= 1e-3) > 32
    assert kit.unreliability == pytest.approx(exact[kit.spares[0]], rel=1e-7)


@pytest.mark.thorough
def test_old_units_need_more_spares():
    life = jr.Weibull(shape=3, scale=1.0)
    parts = [
        jr.Part(life, 2, {"cost": 1}, ages=ages, max_spares=n) for ages, n in ((1.2, 1), (0, 0))
    ]
    kit = jr.allocate_spares(parts, 0.1, {"cost": 2})
    old = stats.weibull_min(3)
    lasts = old.sf(1.3) / old.sf(1.2)
    one = mpmath.quad(lambda u: old.pdf(1.2 + float(u)) * old.sf(0.1 - float(u)), [0, 0.1])
    exact = (lasts**2 + 2 * lasts * float(one) / old.sf(1.2)) * old.sf(0.1) ** 2
    assert kit.reliability == pytest.approx(exact, abs=1e-8)


def test_an_atom_that_the_panels_cannot_see_is_warned_of():
    part = jr.Part(jr.Deterministic(value=0.3), 1, {"cost": 1}, life_limit=0.5, max_spares=4)
    with pytest.warns(jr.AccuracyWarning):
        jr.allocate_spares([part], 1.0, {"cost": 4})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"life_limit": 0}, "life_limit"),
        ({"ages": [1, 2, 3]}, "ages is .* or 2 of them"),
        ({"ages": -1}, "ages"),
        ({"ages": 1, "active": True}, "ages must be left out"),
    ],
)
def test_bad_parts(options, message):
    with pytest.raises(ValueError, match=message):
        jr.Part(EXPONENTIAL, 2, **options)


def test_the_mean_life_is_refused():
    part = jr.Part(EXPONENTIAL, 2, {"cost": 1}, life_limit=1)
    with pytest.raises(ValueError, match='objective must be "reliability"'):
        jr.allocate_spares([part], budgets={"cost": 5}, objective="mean")
