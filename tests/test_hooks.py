"""Shortcuts are taken on a model's own word, which a user's subclass does not give by accident."""

import jax.numpy as jnp
import pytest

import jaxrel as jr
from jaxrel.batch.spec.metrics import read_metrics
from jaxrel.io.errors import SpecError


def test_a_family_with_a_users_hazard_is_not_taken_as_unimodal():
    class Renamed(jr.Weibull):
        pass

    class Wavy(jr.Weibull):
        def _hazard_and_integral(self, t):
            return 2 + jnp.cos(t), 2 * t + jnp.sin(t)

    assert jr.Weibull(shape=2, scale=1)._is_unimodal()
    assert Renamed(shape=2, scale=1)._is_unimodal()
    assert not Wavy(shape=2, scale=1)._is_unimodal()


@pytest.mark.parametrize(
    ("cls", "metric"),
    [
        (jr.SparePool, "fewest_spares(0.9)"),
        (jr.Standby, "fewest_spares(0.9)"),
        (jr.SwitchedSpare, "best_mean"),
        (jr.AgeReplacement, "best_time"),
        (jr.BlockReplacement, "best_time"),
        (jr.MinimalRepair, "best_time"),
    ],
)
def test_optima_are_not_inherited(cls, metric):
    class Own(cls):
        pass

    assert read_metrics(metric, cls)
    with pytest.raises(SpecError, match="Own has no metric"):
        read_metrics(metric, Own)
