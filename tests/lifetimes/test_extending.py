"""Users' own lives and composites, against SciPy and against enumeration."""

import itertools
import json
import pickle
import subprocess
import sys

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxrel as jr
from jaxrel.batch.execution import scaling
from jaxrel.batch.execution.classes import pickled
from jaxrel.batch.spec.planning import make_plan

TIMES = np.array([1e-6, 0.3, 1.7])


class Gomp(jr.Distribution):
    """It has only the method that is required."""

    shape: jax.Array = jr.parameter(above=0)
    scale: jax.Array = jr.parameter(above=0, default=1.0)

    def cumulative_hazard_formula(self, t):
        return self.shape * jnp.expm1(t / self.scale)


class QuickGomp(Gomp):
    scale_parameter = "scale"

    def hazard_formula(self, t):
        return self.shape / self.scale * jnp.exp(t / self.scale)

    def inverse_cumulative_hazard(self, total):
        return self.scale * jnp.log1p(total / self.shape)

    def typical_life(self):
        return self.scale

    def tail_index(self):
        return np.inf


class Stepped(jr.Distribution):
    rates: jax.Array = jr.parameter(above=0, vector=True)
    at: jax.Array = jr.parameter(above=0)

    def cumulative_hazard_formula(self, t):
        return self.rates[0] * jnp.minimum(t, self.at) + self.rates[1] * jnp.maximum(t - self.at, 0)


class Covered(jr.Composite):
    """Two of three, of which the first failure is survived only by chance."""

    coverage: jax.Array = jr.parameter(at_least=0, at_most=1)

    def combine(self, up, down):
        one = jnp.sum(down * jnp.roll(up, 1) * jnp.roll(up, 2))
        more = jnp.sum(up * jnp.roll(down, 1) * jnp.roll(down, 2)) + jnp.prod(down)
        return jnp.prod(up) + self.coverage * one, more + (1 - self.coverage) * one


class Line(jr.Composite):
    """It fails when `k` neighbours have. Its chance of failure comes from a subtraction."""

    k: int = eqx.field(static=True, default=2)

    def combine(self, up, down):
        def step(runs, unit):
            return jnp.append(unit[0] * jnp.sum(runs), unit[1] * runs[:-1]), None

        works = jnp.sum(jax.lax.scan(step, jnp.eye(self.k)[0], (up, down))[0])
        return works, 1 - works


RATES = np.array([0.5, 1.0, 3.0])
UNITS = [jr.Exponential(rate=rate) for rate in RATES]


def covered(coverage):
    return lambda state: {3: 1.0, 2: coverage}.get(sum(state), 0.0)


def line(state):
    return float(all(a or b for a, b in itertools.pairwise(state)))


def down_by_states(works, down):
    states = itertools.product([0, 1], repeat=len(down))
    return sum((1 - works(x)) * np.prod(np.where(x, 1 - down, down)) for x in states)


def importances_by_states(works, down):
    own = np.eye(len(down), dtype=bool)
    pinned = [[down_by_states(works, np.where(i, x, down)) for x in (1.0, 0.0)] for i in own]
    return -np.diff(pinned).ravel()


def failed(t):
    return -np.expm1(-RATES * t)


@pytest.mark.parametrize("cls", [Gomp, QuickGomp])
def test_a_life(cls):
    life, exact = cls(shape=[0.1, 2], scale=2), stats.gompertz(np.array([[0.1], [2]]), scale=2)
    assert_allclose(life.unreliability(TIMES), exact.cdf(TIMES), rtol=1e-9)
    assert_allclose(life.density(TIMES), exact.pdf(TIMES), rtol=1e-9)
    assert_allclose(life.quantile([1e-9, 0.9]), exact.ppf([1e-9, 0.9]), rtol=1e-7)


def test_a_life_under_jit_and_grad():
    slope = jax.jit(jax.grad(lambda shape: Gomp(shape=shape).reliability(1.0)))
    assert_allclose(slope(0.5), -np.expm1(1) * stats.gompertz(0.5).sf(1), rtol=1e-9)
    assert np.isnan(slope(-1.0))


def test_corners_are_found():
    life = Stepped(rates=[1, 3], at=0.5)
    assert_allclose(life.mean(), -np.expm1(-0.5) + np.exp(-0.5) / 3, rtol=1e-8)
    assert 0.5 in life._corners()


def test_corners_that_cannot_be_found_warn():
    class Bent(jr.Distribution):
        def cumulative_hazard_formula(self, t):
            return jnp.maximum(t, t**3)

    with pytest.warns(jr.AccuracyWarning, match="Define corner_times"):
        Bent().reliability(1)


@pytest.mark.thorough
@pytest.mark.parametrize("cls", [Gomp, QuickGomp])
@pytest.mark.parametrize("installed", ["new", "equivalent_age", "calendar_age"])
def test_a_life_in_standby(cls, installed):
    exact, t = stats.gompertz(0.5), 1.3

    def spare_lasts(called):
        ages = {"new": 0, "equivalent_age": np.log1p(0.3 * called / 0.5), "calendar_age": called}
        left = exact.sf(ages[installed] + t - called) / exact.sf(ages[installed])
        return exact.pdf(called) * np.exp(-0.3 * called) * left

    system = jr.Standby(cls(shape=0.5), 1, jr.Exponential(rate=0.3), installed)
    expected = exact.sf(t) + integrate.quad(spare_lasts, 0, t)[0]
    assert_allclose(system.reliability(t), expected, rtol=0, atol=1e-8)


@pytest.mark.thorough
def test_a_life_in_sums_stock_and_replacement():
    life, exact = Gomp(shape=0.1), stats.gompertz(0.1)
    two = integrate.quad(lambda x: exact.pdf(x) * exact.cdf(3 - x), 0, 3)[0]
    assert_allclose(jr.Sum([life, life]).unreliability(3), two, rtol=1e-7)
    cost = (exact.sf(1) + 5 * exact.cdf(1)) / integrate.quad(exact.sf, 0, 1)[0]
    assert_allclose(jr.AgeReplacement(life, 1, 1, 5).cost_rate(), cost, rtol=1e-8)
    stock = jr.Stock(spares=0, turnaround=life, demand_rate=2)
    assert_allclose(stock.backorders(), 2 * exact.mean(), rtol=1e-7)


@pytest.mark.parametrize(
    ("member", "wrong"),
    [
        ("hazard_formula", lambda self, t: self.shape * t),
        ("inverse_cumulative_hazard", lambda self, total: total),
        ("scale_parameter", "shape"),
    ],
)
def test_an_optional_member_that_disagrees_is_refused(member, wrong):
    with pytest.raises(TypeError, match=f"Slip.{member} contradicts"):
        type("Slip", (Gomp,), {member: wrong, "__module__": __name__})(shape=0.5)


def test_mistakes_in_a_class_are_named():
    class Empty(jr.Distribution):
        pass

    class Branching(jr.Distribution):
        def cumulative_hazard_formula(self, t):
            return t if t < 1 else t**2

    with pytest.raises(TypeError, match="must define cumulative_hazard_formula"):
        Empty()
    with pytest.raises(TypeError, match=r"must use jax\.numpy"):
        Branching()
    with pytest.raises(ValueError, match=r"shape\[1\] is 0, but must be a finite number, above 0"):
        Gomp(shape=[1, 0])
    with pytest.raises(TypeError, match="parameter called mean"):

        class Clash(jr.Distribution):
            mean: jax.Array = jr.parameter()

    for base, name in ((jr.Weibull, "cumulative_hazard_formula"), (jr.Series, "combine")):
        with pytest.raises(TypeError, match=f"closed forms of {base.__name__} would ignore"):
            type("Other", (base,), {name: lambda *_: 0, "__module__": __name__})


def test_a_number_that_the_formula_reads_may_change():
    factor = [1.0]

    class Scaled(jr.Distribution):
        def cumulative_hazard_formula(self, t):
            return factor[0] * t

    first = Scaled().cumulative_hazard(1)
    factor[0] = 2.0
    assert_allclose([first, Scaled().cumulative_hazard(1)], [1, 2])


def test_built_in_models_answer_the_same_methods():
    life = jr.Weibull(shape=2, scale=3)
    assert_allclose([life.cumulative_hazard_formula(6.0), life.hazard_formula(6.0)], [4, 4 / 3])
    assert_allclose(life.inverse_cumulative_hazard(4.0), 6)
    down = failed(0.3)
    found = jr.KOutOfN(2, UNITS).combine(1 - down, down)
    assert_allclose(found[1], down_by_states(covered(1.0), down))


def test_a_subclass_of_a_family_keeps_its_hook():
    class Doubled(jr.Exponential):
        def _hazard_and_integral(self, t):
            return tuple(2 * x for x in super()._hazard_and_integral(t))

    assert_allclose(Doubled(rate=1).reliability(1), np.exp(-2))


def test_a_composite():
    system, works = Covered(UNITS, coverage=[0.9, 1]), [covered(0.9), covered(1.0)]
    exact = [[down_by_states(x, failed(t)) for t in TIMES] for x in works]
    assert_allclose(system.unreliability(TIMES), exact, rtol=1e-9)
    importances = np.array([importances_by_states(x, failed(0.3)) for x in works])
    assert_allclose(system.birnbaum_importance(0.3), importances, rtol=1e-9)


def test_a_composite_in_its_own_parameter():
    # The chance is linear in the coverage, so this is also the slope at the end of its range.
    exact = down_by_states(covered(1.0), failed(0.3)) - down_by_states(covered(0.0), failed(0.3))
    assert_allclose(jax.grad(lambda c: Covered(UNITS, coverage=c).unreliability(0.3))(1.0), exact)


def test_a_composite_simulates():
    found = jr.simulate(Covered(UNITS, coverage=0.6), 0, 4000, confidence=0.9999).unreliability(0.3)
    assert found.low <= down_by_states(covered(0.6), failed(0.3)) <= found.high


def test_a_rule_that_subtracts_owns_up_to_it():
    found = jr.evaluate(Line(UNITS), "unreliability", TIMES)
    exact = np.array([down_by_states(line, failed(t)) for t in TIMES])
    assert found.ok.tolist() == [False, True, True]
    assert np.all(np.abs(found.value - exact) <= found.error)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("build", "works"), [(lambda x: Covered(x, coverage=0.9), covered(0.9)), (Line, line)]
)
def test_every_metric_of_a_composite(build, works):
    system, down = build(UNITS), failed(0.3)
    chance, importances = down_by_states(works, down), importances_by_states(works, down)
    density = importances @ (RATES * (1 - down))
    assert_allclose(system.density(0.3), density, rtol=1e-9)
    assert_allclose(system.hazard(0.3), density / (1 - chance), rtol=1e-9)
    assert_allclose(
        system.criticality_importance([0, 0.3]), [0 * down, importances * down / chance]
    )
    assert_allclose(system.quantile([0, chance, 1]), [0, 0.3, np.inf], rtol=1e-7)
    mean = integrate.quad(lambda t: 1 - down_by_states(works, failed(t)), 0, 80, epsabs=1e-12)[0]
    assert_allclose(system.mean(), mean, rtol=1e-8)
    assert not jr.evaluate(system, "hazard", 2000).ok


@pytest.mark.thorough
def test_a_composite_of_repairable_units():
    units = [jr.MarkovChain([[-rate, rate], [9, -9]], up=[0]) for rate in RATES]
    system, exact = Covered(units, coverage=0.9), down_by_states(covered(0.9), RATES / (RATES + 9))
    assert_allclose(system.steady_unavailability(), exact, rtol=1e-8)
    found = jr.simulate(system, 0, 4000, confidence=0.9999).unavailability(5)
    assert found.low <= exact <= found.high
    assert "credits no repair" in system._caveat("reliability")
    assert Covered(units, coverage=0)._caveat("reliability") is None


@pytest.mark.thorough
def test_a_composite_nests():
    def lasts(t):
        return 1 - down_by_states(covered(0.9), failed(t))

    pool = jr.SparePool(UNITS[1], active=1, spares=1)
    inner = Covered([UNITS[0], pool, Gomp(shape=0.5)], coverage=0.9)
    down = np.array([failed(0.3)[0], stats.gamma(2).cdf(0.3), stats.gompertz(0.5).cdf(0.3)])
    both = jr.Parallel([inner, inner]).unreliability(0.3)
    assert_allclose(both, down_by_states(covered(0.9), down) ** 2, rtol=1e-7)
    total = jr.Sum([Covered(UNITS, coverage=0.9), UNITS[1]])
    exact = np.exp(-1) + integrate.quad(lambda x: np.exp(-x) * lasts(1 - x), 0, 1)[0]
    assert_allclose(total.reliability(1), exact, rtol=0, atol=1e-8)


@pytest.mark.parametrize("pairs", [1, pytest.param(7, marks=pytest.mark.thorough)])
def test_the_lightest_path_sets_the_tail(pairs):
    # Every other unit must last. The odd ones are lighter one by one, but there is one more.
    shapes = np.resize([0.5, 0.5 + 0.2 / pairs], 2 * pairs + 1)
    system = Line([jr.LogLogistic(shape=shape, scale=1) for shape in shapes])
    assert_allclose(jax.jit(Line._tail_index)(system), shapes[1::2].sum(), rtol=1e-6)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda u, d: (u[0] * u[1], d[0] * d[1]), "do not add up to 1"),
        (lambda u, d: (u[1] ** 2, 1 - u[1] ** 2), r"not linear in the chances of units\[1\]"),
        (lambda u, d: (u[0] * d[1], d[0] + u[0] * u[1]), r"not monotone.*units\[1\]"),
    ],
)
def test_a_rule_that_breaks_an_assumption_is_refused(rule, message):
    class Broken(jr.Composite):
        def combine(self, up, down):
            return rule(up, down)

    with pytest.raises(ValueError, match=message):
        Broken(UNITS[:2])


def test_a_rule_that_breaks_at_some_parameters():
    class Loose(Covered):
        coverage: jax.Array = jr.parameter()

    with pytest.raises(ValueError, match=r"With coverage=1\.5, Loose\.combine"):
        Loose(UNITS, coverage=[0.5, 1.5, 1])
    risk = jax.jit(lambda coverage: Loose(UNITS, coverage=coverage).unreliability(0.01))
    assert np.isnan(risk(np.array([0.5, 1.5]))).tolist() == [False, True]


def test_specs():
    system = Line([Covered([Gomp(shape=2)] * 3, coverage=0.9), Gomp(shape=1)], ["A", "B"], k=1)
    spec = json.loads(json.dumps(jr.to_spec(system)))
    assert spec["units"][1] == {"type": "Gomp", "shape": 1, "scale": 1}
    assert eqx.tree_equal(jr.from_spec(spec), system)
    assert repr(system).endswith("names=['A', 'B'], k=1)")
    with pytest.raises(ValueError, match=r"coverage: missing"):
        jr.from_spec({"type": "Covered", "units": spec["units"]})


def test_a_spec_imports_nothing():
    with pytest.raises(ValueError, match="unknown type"):
        jr.from_spec({"type": "tabnanny.NannyNag"})
    assert "tabnanny" not in sys.modules


def defined(name, factor=1.0, module="notebook"):
    namespace = {"cumulative_hazard_formula": lambda self, t: factor * t, "__module__": module}
    return type(name, (jr.Distribution,), namespace)


def test_names_that_clash():
    mine = defined("Weibull")
    assert jr.to_spec(mine()) == {"type": "notebook.Weibull"}
    assert type(jr.from_spec({"type": "notebook.Weibull"})) is mine
    assert type(jr.from_spec({"type": "Weibull", "shape": 1, "scale": 1})) is jr.Weibull
    twins = defined("Twin", module="one"), defined("Twin", module="other")
    assert jr.to_spec(twins[0]()) == {"type": "one.Twin"}
    with pytest.raises(ValueError, match=r"one\.Twin, other\.Twin"):
        jr.from_spec({"type": "Twin"})


def test_a_class_that_is_defined_again():
    old, same, new = defined("Again", 1.0), defined("Again", 1.0), defined("Again", 2.0)
    assert type(jr.from_spec({"type": "Again"})) is new
    assert type(jr.from_spec(jr.to_spec(old()))) is old
    specs = [{"model": jr.to_spec(x()), "output": {"times": [1]}} for x in (old, same, new)]
    first, second, third = (make_plan(spec).fingerprint for spec in specs)
    assert first == second != third


def test_a_class_that_changes_its_arguments_has_no_spec():
    class InHours(jr.Exponential):
        def __init__(self, rate):
            super().__init__(rate=rate / 24)

    with pytest.raises(ValueError, match="InHours has no spec"):
        jr.to_spec(InHours(1))


def test_a_local_class_travels_with_its_fields():
    pytest.importorskip("cloudpickle")

    class Local(Gomp):
        factor: jax.Array = jr.parameter(above=0, default=2.0)

        def cumulative_hazard_formula(self, t):
            return self.factor * super().cumulative_hazard_formula(t)

    first, second = (jr.from_spec(pickle.loads(pickled(jr.to_spec(Local(shape=1))))) for _ in "12")
    assert type(first) is type(second) is not Local
    assert jax.tree.leaves(first) == [1, 1, 2]
    assert_allclose(first.cumulative_hazard_formula(1.0), 2 * np.expm1(1))


@pytest.mark.thorough
def test_a_sweep_solves_once_for_all_scales(monkeypatch):
    calls, interpolated = [], scaling._interpolated
    monkeypatch.setattr(scaling, "_interpolated", lambda *x: calls.append(1) or interpolated(*x))
    scales, exact = np.linspace(1, 1.5, 400), stats.gompertz(0.5)
    found = jr.sweep(jr.SparePool(QuickGomp(shape=0.5), 1, 1), {"life.scale": scales}, times=[2])
    two = integrate.quad(lambda x: exact.pdf(x) * exact.cdf(2 / 1.5 - x), 0, 2 / 1.5)[0]
    assert_allclose(found["reliability"][-1], 1 - two, rtol=0, atol=1e-8)
    assert calls


SCRIPT = """
import jax, jax.numpy as jnp, jaxrel as jr

class Linear(jr.Distribution):
    slope: jax.Array = jr.parameter(above=0)

    def cumulative_hazard_formula(self, t):
        return self.slope * t**2

if __name__ == "__main__":
    class Leaky(jr.Composite):
        leak: jax.Array = jr.parameter(at_least=0, at_most=1)

        def combine(self, up, down):
            return up[0] + (1 - self.leak) * down[0], self.leak * down[0]

    model = Leaky([Linear(slope=1)], leak=1)
    found = jr.sweep(model, {"leak": [0.5], "units.0.slope": [1, 2]}, times=[1], workers=1)
    print(found["reliability"].values.ravel().tolist())
"""


@pytest.mark.thorough
def test_a_script_sends_its_classes_to_workers(tmp_path):
    pytest.importorskip("distributed")
    (script := tmp_path / "study.py").write_text(SCRIPT)
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    assert_allclose(json.loads(done.stdout), (1 + np.exp([-1, -2])) / 2)
