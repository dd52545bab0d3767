"""Every public method of every model works under `jax.jit`, bound and unbound."""

import copy
import functools
import gc
import inspect

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from model_specs import SPECS
from numpy.testing import assert_allclose

import jaxrel as jr
from jaxrel.solver import evaluation

# Without `max_units`, a traced count of units stands for 64.
BOUNDED = [{**x, "max_units": 3} if x["type"] == "RepairableParallel" else x for x in SPECS]
MODELS = [model for model in map(jr.from_spec, BOUNDED) if model.metrics]
ARGUMENTS = {"t": 1.0, "p": 0.5, "rank": 1, "key": 0}
# A tree's methods that give other trees, or need known numbers.
NOT_TRACED = ("from_diagram", "with_events", "sampled", "spread", "cut_sets", "cut_set_count")
each_model = pytest.mark.parametrize("model", MODELS, ids=lambda x: type(x).__name__)


def methods(model):
    """Each one's name and the arguments that it needs."""
    for name, method in inspect.getmembers(type(model), inspect.isfunction):
        for_new_units = name in ("mean_bounds", "relative_advantage", "order_statistic_mean")
        others = "plot", "method", *getattr(model, "_protocol", ())
        is_question = name[0] != "_" and name not in others
        is_refused = (for_new_units and model.ages is not None) or (
            name == "mean_bounds" and model.needed is not None
        )
        is_refused |= method is jr.SafetyFunction._refuse_life
        is_refused |= isinstance(model, jr.FaultTree) and name in NOT_TRACED
        if is_question and not is_refused:
            _self, *parameters = inspect.signature(method).parameters.values()
            # Only a tree of constants may leave out its time.
            needs = ["t"] * isinstance(model, jr.FaultTree)
            given = (x for x in parameters if x.default is x.empty or x.name in needs)
            yield name, [ARGUMENTS[x.name] for x in given]


def trace_both_ways(model, name, arguments):
    """With a new model and a new function, so that no other test is given these traces."""
    model, unbound = copy.copy(model), functools.partial(getattr(type(model), name))
    bound = jax.jit(getattr(model, name)).eval_shape(*arguments)
    assert bound == jax.jit(unbound).eval_shape(model, *arguments), name


@each_model
def test_every_method_reaches_its_kernel(model, monkeypatch):
    """The kernels are left out: they see only traced numbers in any call, and take long."""

    def solve(task, inputs, *_):
        zeros = jnp.zeros((len(inputs[0]), inputs[-1].shape[1], task.width))
        return zeros[..., None], zeros

    monkeypatch.setattr(evaluation, "solve", solve)
    for name, arguments in methods(model):
        trace_both_ways(model, name, arguments)


@pytest.mark.thorough
@each_model
def test_every_method_traces_with_its_kernel(model):
    for name, arguments in methods(model):
        if arguments:
            trace_both_ways(model, name, arguments)
        else:  # bound, it would have nothing traced, and be solved as in a plain call
            jax.jit(getattr(type(model), name)).trace(model)


def test_a_chains_restricted_mean():
    chain = jr.MarkovChain([[-1, 1], [2, -2]], up=[0])
    assert_allclose(jax.jit(chain.restricted_mean)(2.0), -np.expm1(-2), rtol=1e-8)


def test_models_never_share_a_trace():
    """A new model may even have the address of one that is gone."""
    kept = []
    for rate in range(1, 7):
        jitted = jax.jit(jr.Exponential(rate=rate).reliability)
        assert_allclose(jitted(1.0), np.exp(-rate))
        kept += [jitted] * (rate % 2)
        del jitted
        gc.collect(0)


def test_one_model_is_traced_once(compilations):
    life = jr.Exponential(rate=2)
    first = jax.jit(life.reliability)
    first(1.0)
    compilations.clear()
    assert_allclose(jax.jit(life.reliability)(2.0), np.exp(-4))
    assert not compilations
    assert_allclose(jax.jit(life.unreliability)(2.0), -np.expm1(-4))


def test_a_bound_method_is_a_pytree():
    call = jax.jit(lambda method, t: method(t))
    for rate in (1.0, 2.0):
        method = jr.Exponential(rate=rate).reliability
        assert_allclose([call(method, 1.0), eqx.filter_jit(method)(1.0)], np.exp(-rate))
    assert_allclose(jax.grad(call)(method, 1.0).__self__.rate, -np.exp(-2))
    assert (method.__name__, method.__doc__) == ("reliability", jr.Lifetime.reliability.__doc__)
    assert list(inspect.signature(method).parameters) == ["t"]


def test_sample_takes_a_traced_seed_and_a_fixed_shape():
    life = jr.Exponential(rate=2)
    assert_allclose(jax.jit(life.sample, static_argnames="shape")(7, 3), life.sample(7, 3))
    with pytest.raises(ValueError, match=r"shape is traced.*static_argnames"):
        jax.jit(life.sample)(7, 3)
