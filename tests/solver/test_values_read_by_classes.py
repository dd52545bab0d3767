"""The search for the values that a user's class reads copes with any data and any environment."""

import importlib
import sys
from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxrel as jr
from jaxrel.solver import subclasses

HELPER = """
import numpy as np
CALLS, RATE, RATES = [], 2.0, np.ones(3)
def same(t):
    CALLS.append(None)
    return t
"""


def life_of(formula):
    class Life(jr.Distribution):
        def cumulative_hazard_formula(self, t):
            return formula(t)

    return Life


def rate_of(life):
    return life().cumulative_hazard(1.0)


@pytest.fixture
def helper_in(tmp_path, monkeypatch):
    def imported(folder):
        (tmp_path / folder).mkdir(parents=True)
        (tmp_path / folder / "rates_helper.py").write_text(HELPER)
        monkeypatch.syspath_prepend(tmp_path / folder)
        return importlib.import_module("rates_helper")

    yield imported
    del sys.modules["rates_helper"]


def test_numpy_and_jax_are_not_searched_wherever_they_are(monkeypatch):
    life = life_of(lambda t: jnp.expm1(t) * np.mean(jnp.array([1.0, 3.0])))
    usual = subclasses.values_read_by(life)
    monkeypatch.setattr(subclasses, "_is_installed", lambda file: False)
    assert subclasses.values_read_by(life) == usual


@pytest.mark.parametrize("folder", ["base/lib/python3.12/site-packages", "usr/lib/dist-packages"])
def test_a_package_of_another_environment_is_not_searched(helper_in, folder):
    helper = helper_in(folder)
    life = life_of(lambda t: 3 * helper.same(t))
    assert_allclose(rate_of(life), 3)
    before = subclasses.changes()
    assert_allclose(rate_of(life), 3)
    assert helper.CALLS and subclasses.changes() == before


@pytest.mark.compiled
@pytest.mark.parametrize("folder", ["site-packages", "my-site-packages-notes"])
def test_a_number_named_in_any_module_is_followed(helper_in, folder):
    helper = helper_in(folder)
    life = life_of(lambda t: helper.RATE * helper.RATES[1] * t)
    assert_allclose(rate_of(life), 2)
    helper.RATE = 5.0
    assert_allclose(rate_of(life), 5)
    helper.RATES[1] = 3
    assert_allclose(rate_of(life), 15)


@pytest.mark.compiled
def test_a_masked_array_is_followed_in_its_mask_and_under_it():
    rates = np.ma.array([1.0, 2.0, 6.0], mask=[0, 0, 1])
    life = life_of(lambda t: (rates.sum() + rates.data[2] * (rates[2] is np.ma.masked)) * t)
    assert_allclose(rate_of(life), 9)
    rates.data[2] = 7
    assert_allclose(rate_of(life), 10)
    rates[0] = np.ma.masked
    assert_allclose(rate_of(life), 9)


class NoArray:
    def __array__(self, *_, **__):
        raise TypeError("It is on another device.")


@pytest.mark.compiled
@pytest.mark.parametrize("beside", [np.ma.masked, NoArray(), "nested"], ids=lambda x: str(type(x)))
def test_odd_data_beside_a_number_does_not_hide_it(beside):
    for _ in range(2 * sys.getrecursionlimit() * isinstance(beside, str)):
        beside = [beside]
    settings = SimpleNamespace(beside=beside, rate=2.0)
    life = life_of(lambda t: settings.rate * t)
    assert_allclose(rate_of(life), 2)
    settings.rate = 4.0
    assert_allclose(rate_of(life), 4)
