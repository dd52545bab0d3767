"""Change one number anywhere, and the answer follows: in this process, and in the next."""

import pickle

import hiding_places
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hiding_places import PLACES, ROUTES, check
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir
from numpy.testing import assert_allclose
from processes import python

import jaxrel as jr
from jaxrel.solver.compilation import digest, fingerprint, versions
from jaxrel.solver.compilation.program import Program

pytestmark = pytest.mark.compiled

EVERYDAY = {"optimize": ("closure", "array changed in place"), "chain": ("large array",)}
EVERYDAY |= {"simulation": ("large array",), "hazard": PLACES}
EVERYDAY |= {"subclass": ("global", "attribute", "default argument", "array changed in place")}


@pytest.mark.parametrize(
    ("route", "place"),
    [
        pytest.param(route, place, marks=() if place in EVERYDAY[route] else pytest.mark.thorough)
        for route in ROUTES
        for place in PLACES
    ],
)
@pytest.mark.parametrize("compiling", ["always", ""])
def test_in_one_process(route, place, compiling, monkeypatch):
    if not compiling and route in ("optimize", "simulation"):
        pytest.skip("it is compiled in any case")
    monkeypatch.setenv("JAXREL_COMPILE", compiling)
    first, second = np.random.default_rng(list(f"{route} {place}".encode())).uniform(0.5, 3, 2)
    for k in (first, second, first):
        check(route, place, float(k))


def test_in_the_next_process(tmp_path):
    def compiled(seed):
        return int(python(hiding_places.__file__, seed, JAXREL_CACHE_DIR=tmp_path).stdout)

    first, second, again = compiled(1), compiled(2), compiled(1)
    assert min(first, second) > len(PLACES) and again == 0


@pytest.mark.parametrize("place", PLACES)
def test_the_last_bit_counts(place):
    def key(k):
        function = PLACES[place](float(k))
        return fingerprint.fingerprint(jax.make_jaxpr(lambda t: function(t))(1.0))

    assert key(1.5) == key(1.5) != key(np.nextafter(1.5, 2))


def test_an_optimum_follows_its_model_its_bounds_and_what_is_given():
    def best(scale, highest=1e4, factor=1.0):
        def work(t, factor):
            return t * jr.Weibull(shape=2, scale=scale).reliability(t / factor)

        found = jr.optimize(work, {"t": (1, highest)}, maximize=True, given={"factor": factor})
        return found.optimum["t"]

    found = [best(1000), best(3000), best(3000, factor=2), best(3000, highest=900)]
    assert_allclose(found, [*np.array([1000, 3000, 6000]) / 2**0.5, 900], rtol=1e-6)


@pytest.mark.parametrize("place", [lambda f: f, jax.jit], ids=["plain", "nested"])
def test_a_model_and_a_kernel_own_their_arrays(place):
    def twice(use):
        held = np.ones(400)
        first = use(place(lambda t: jnp.mean(held * t)))
        before = first()
        held[:] = 5
        fresh = np.ones(400)
        return before, first(), use(place(lambda t: jnp.mean(fresh * t)))()

    def life(function):
        built = jr.CumulativeHazard(lambda t: function(t))
        return lambda: built.cumulative_hazard(1.0)

    def program(function):
        built = Program(function)
        return lambda: built(np.ones(()))

    assert_allclose([*twice(life), *twice(program)], 1)


def test_a_number_in_a_rule_for_derivatives():
    def slope(k):
        same = jax.custom_jvp(lambda x: x)
        same.defjvps(lambda dot, *_: k * dot)
        life = lambda rate: jr.CumulativeHazard(lambda t, p: same(p) * t, rate)  # noqa: E731
        return jax.grad(lambda rate: life(rate).cumulative_hazard(1.0))(1.0)

    assert_allclose([slope(2.0), slope(3.0)], [2, 3])


def test_a_primitive_of_the_users_own_has_no_key():
    def found(k):
        scaled = Primitive("scaled")
        scaled.def_abstract_eval(lambda x: x)
        batching.defvectorized(scaled)
        mlir.register_lowering(scaled, mlir.lower_fun(lambda x: k * x, multiple_results=False))
        return Program(lambda x: scaled.bind(x))(np.ones(()))

    assert [found(2.0), found(3.0)] == [2, 3]


def test_a_callback_has_no_key():
    def life(k):
        def rate(t):
            return t * jax.pure_callback(lambda: np.float64(k), jax.ShapeDtypeStruct((), float))

        return jr.CumulativeHazard(rate)

    assert_allclose([life(k).cumulative_hazard(1.0) for k in (2, 3)], [2, 3])
    with pytest.raises(ValueError, match="such as a callback"):
        pickle.dumps(life(2))


@pytest.fixture
def newer_jax(monkeypatch):
    monkeypatch.setattr(versions, "NEWEST_TESTED", (0, 0, 1))
    fingerprint.is_trusted.cache_clear()
    yield
    fingerprint.is_trusted.cache_clear()


def test_a_newer_jax_that_passes_the_self_check_is_trusted(newer_jax):
    assert jax.jit(lambda x: x * fingerprint.is_trusted())(1) == 1
    assert fingerprint.fingerprint(1) is not None


@pytest.mark.parametrize(
    ("owner", "name", "fault"),
    [
        (digest._Reader, "_of_array", lambda _, x: str(x)),
        (digest, "_outline", lambda jaxpr: jaxpr.no_such_attribute),
        (fingerprint, "with_own_constants", lambda function: function),
    ],
    ids=["blind to large arrays", "laid out otherwise", "arrays not copied"],
)
def test_one_that_fails_it_compiles_afresh(newer_jax, monkeypatch, owner, name, fault):
    monkeypatch.setattr(owner, name, fault)
    assert fingerprint.fingerprint(1) is None
    for k in (1.0, 2.0):
        check("hazard", "large array", k)
