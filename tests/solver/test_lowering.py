"""Every kernel and its gradient lowers for CUDA, stays on the device, and multiplies in full."""

import re

import jax
import numpy as np
import pytest
from model_specs import SPECS
from scipy import sparse

import jaxrel as jr
from jaxrel.numerics.estimate import Estimate
from jaxrel.numerics.times import Times
from jaxrel.solver.evaluation import task_of
from jaxrel.solver.ladder import ladder
from jaxrel.solver.table import Table
from jaxrel.solver.task import Shared

LIFE = jr.Weibull(shape=1.5, scale=1)
RING = sparse.diags_array([1.0, -1.0, 1.0], offsets=[-2999, 0, 1], shape=(3000, 3000))
MODELS = {
    **{spec["type"]: jr.from_spec(spec) for spec in reversed(SPECS)},
    "one spare": jr.Standby(LIFE, 1, LIFE, "equivalent_age"),
    "long pool": jr.SparePool(LIFE, 4, 200),
    "two waits": jr.SparePool(jr.Mixture([LIFE, jr.Shifted(LIFE, 0.5)], [0.7, 0.3]), 4, 2),
    "shelf life": jr.Standby(LIFE, 2, jr.Shifted(LIFE, 0.3)),
    "sparse": jr.MarkovChain(RING, 0, np.arange(3000) < 9),
}
QUICK = {
    "SparePool": "reliability",
    "one spare": "reliability",
    "SwitchedSeries": "reliability",
    "RepairableDuplex": "reliability",
    "RepairableParallel": "availability",
    "Network": "reliability",
    "MarkovChain": "availability",
    "sparse": "availability",
}
FIRST_METRICS = {
    "long pool": ["reliability", "density"],
    "two waits": ["density"],
    "shelf life": ["density"],
}
# A life's other metrics are the base class's, which the systems cover.
CASES = [
    pytest.param(name, metric, marks=[pytest.mark.thorough] * (QUICK.get(name) != metric))
    for name, model in MODELS.items()
    if isinstance(model, jr.Lifetime)
    for metric in FIRST_METRICS.get(name)
    or (model.metrics if "systems" in type(model).__module__ else ["hazard", "mean"])
]


def assert_lowers(task, rung):
    row = task.row[:-1] if rung.shared else task.row
    rows = [jax.ShapeDtypeStruct((8, *x.shape), x.dtype) for x in row]

    def kernel(rows, times):
        if not rung.shared:
            return list(task.on_block(rung.effort, rows, None))
        shared = Shared(Times(times), task.column(rung.effort)).prepared(task, rung.effort)
        return list(task.on_block(rung.effort, rows, shared))

    times = np.linspace(1, 2, 16)
    text = jax.export.export(jax.jit(kernel), platforms=["cuda"])(rows, times).mlir_module()
    assert not re.search(r"callback|stablehlo\.(send|recv|infeed|outfeed)", text)
    products = re.findall(r"stablehlo\.dot_general.*", text)
    assert all("HIGHEST, HIGHEST" in product for product in products)


def kernels_of(model, name):
    """The models and metrics that are solved. A plant has only those of its pieces."""
    metric, asked = model.metrics[name], {}
    if not (others := metric.method("others")):
        return [(model, metric)]

    def ask(other, name, t, _share=1.0):
        asked[jax.tree.structure(other), name] = kernels_of(other, name)
        entries = other.metrics[name].entries
        shape = *np.shape(t), *([entries(other)] if entries else [])
        return Estimate(np.ones(shape), np.zeros(shape))

    others.solve(model, metric.argument and np.array(0.5), ask)
    assert asked
    return [pair for pairs in asked.values() for pair in pairs]


@pytest.mark.thorough
@pytest.mark.parametrize(("name", "metric_name"), CASES)
def test_kernel_and_gradient_lower_for_cuda(name, metric_name):
    for model, metric in kernels_of(MODELS[name], metric_name):
        assert_first_rungs_lower(model, metric)


def assert_first_rungs_lower(model, metric):
    task = task_of(
        model, metric, Table.of(model, metric.shareable and not metric.entries), np.dtype(float)
    )
    # A kernel with derivatives holds the plain one.
    real = [i for i, x in enumerate(task.row[:-1]) if x.dtype.kind == "f"]
    task = task.differentiated(tuple(real))
    for rung in ladder(task, shared=16):
        if rung.effort.level == 0:
            assert_lowers(task, rung)


def test_the_optimiser_lowers_for_cuda():
    def best(mission):
        def failure(scale, t):
            return jr.Weibull(shape=2, scale=scale).unreliability(t) + scale / 100

        return jr.optimize(failure, {"scale": (1, 9)}, maximize=False, given={"t": mission}).value

    assert (
        "callback"
        not in jax.export.export(jax.jit(best), platforms=["cuda"])(np.ones(3)).mlir_module()
    )
