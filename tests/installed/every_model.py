"""Call every public model and solver once. Print the bits of the results, and what was compiled.

With `--every-metric`, each model is asked all that it can answer, and not only its first metric.
"""

import json
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

import jaxrel as jr

sys.path.append(str(Path(__file__).parents[1] / "support"))
from model_specs import SPECS

ARGUMENTS = {None: None, "time": [0.5, 300.0], "probability": 0.3, "rank": 1}
LIFE = jr.Weibull(shape=2, scale=1000)
PARTS = [jr.Part(LIFE, uses={"cost": 3}), jr.Part(jr.Exponential(rate=1e-3), uses={"cost": 1})]


def models():
    built = [jr.from_spec(spec) for spec in SPECS]
    rates = np.linspace(0.001, 0.002, 200)
    copulas = [x for x in built if not x.metrics and not isinstance(x, jr.Store | jr.CommonCause)]
    joint = jr.JointSurvival(lambda a, b, c: jnp.exp(-(a + b + c) / 500))
    return [
        *(model for model in built if model.metrics),
        *(jr.SwitchedSpare(LIFE, LIFE, LIFE, 400, copula=x) for x in copulas),
        jr.SwitchedSpare(switch_time=100, joint=joint),
        jr.CumulativeHazard(lambda t, a: a * jnp.sum(rates * t), 1.0),
    ]


def large_chain(states=2048):
    moves = sparse.diags_array([np.full(states - 1, x) for x in (1.0, 1.5)], offsets=[1, -1])
    generator = (moves - sparse.diags_array(moves.sum(axis=1))).tocsr()
    return jr.MarkovChain(generator, up=np.arange(states) < 20)


def solvers():
    def work(t):
        return t * LIFE.reliability(t)

    stock = [jr.StockPart(turnaround=500, uses={"cost": 3}, failure_rate=1e-3)]
    options = [[jr.Option(part.life, part.uses) for part in PARTS]]
    spare = jr.SwitchedSpare(LIFE, LIFE, jr.Exponential(rate=1e-3), 400)
    return {
        "allocate_redundancy": lambda: (
            jr.allocate_redundancy(options, 500, {"cost": 6}, 3).reliability
        ),
        "allocate_spares": lambda: jr.allocate_spares(PARTS, 500, {"cost": 9}).reliability,
        "allocate_stock": lambda: jr.allocate_stock(stock, 10, target=0.95).availability,
        "forecast_replacements": lambda: jr.forecast_replacements(LIFE, 900, replace_at=500),
        "optimize": lambda: jr.optimize(work, {"t": (1, 1e4)}, maximize=True),
        "optimize_replacement": lambda: jr.optimize_replacement(LIFE, 1, 5),
        "optimize_switch_time": lambda: jr.optimize_switch_time(spare, 800),
        "renewal_function": lambda: jr.renewal_function(LIFE, 2000),
        "simulate": lambda: jr.simulate(jr.SparePool(LIFE, 2, 1), 0, 1000).mean(),
        "a large chain": lambda: large_chain().steady_unavailability(),
        "a gradient": lambda: jax.grad(lambda x: jr.Gamma(shape=x, scale=1).reliability(2))(1.5),
    }


def results(share, shares, every_metric):
    for number, model in list(enumerate(models()))[share::shares]:
        for name, metric in list(model.metrics.items())[: None if every_metric else 1]:
            found = jr.evaluate(model, name, ARGUMENTS[metric.argument])
            assert every_metric or np.all(found.ok), model
            yield f"{number} {type(model).__name__}.{name}", found
    yield from ((name, solve()) for name, solve in list(solvers().items())[share::shares])


if __name__ == "__main__":
    events = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, _, fun_name="", **__: events.append(f"{event} {fun_name}")
    )
    found = dict(results(int(sys.argv[1]), int(sys.argv[2]), "--every-metric" in sys.argv))
    bits = {
        k: [np.asarray(x).tobytes().hex() for x in jax.tree.leaves(v)] for k, v in found.items()
    }
    compiled = sum("backend_compile" in event and "kernel" in event for event in events)
    print(json.dumps({"results": bits, "compiled": compiled}))
