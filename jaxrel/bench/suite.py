"""The benchmark cases. Each takes a batch of parameters, and its first point is checked."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import optimize, sparse

import jaxrel as jr
from jaxrel.batch.execution.devices import local_devices
from jaxrel.batch.results.store import origin_of, run_into
from jaxrel.batch.spec.planning import make_plan
from jaxrel.bench import references
from jaxrel.solver.chunks import on_accelerator

SHAPE = 1.5
TIMES = np.linspace(0, 2, 17)[1:]

_EDGES = [("s", "a"), ("s", "b"), ("a", "b"), ("a", "t"), ("b", "t")]
_UNITS = 14  # of the sparse chain


class Case(NamedTuple):
    run: Callable[[np.ndarray], Any]
    """The function from shapes near `SHAPE` to results, with the batch along the first axis."""
    truth: Callable[[], Any]
    most: int = 2**62
    """The largest batch that makes sense."""


def _weibull(shape: Any, scale: Any = 1.0) -> jr.Weibull:
    return jr.Weibull(shape=shape, scale=scale)


def _pool(shape: Any) -> jr.SparePool:
    return jr.SparePool(_weibull(shape), active=4, spares=8)


def _switched(shape: Any) -> jr.SwitchedSpare:
    return jr.SwitchedSpare(_weibull(shape), _weibull(4.0), _weibull(1.0), switch_time=0.5)


def _birth_and_death(rate: Any, states: int = 20) -> np.ndarray:
    failed = np.arange(states - 1.0)
    rates = np.multiply.outer(rate / 10, np.diag(states - 1 - failed, 1)) + np.diag(
        1 + 0 * failed, -1
    )
    return rates - rates.sum(axis=-1, keepdims=True) * np.eye(states)


def _sparse_chain(rates: np.ndarray) -> Any:
    generator = sparse.csr_array((1, 1))
    for _ in range(_UNITS):
        generator = sparse.kronsum(generator, np.array([[-rates[0], rates[0]], [5, -5]]), "csr")
    return jr.MarkovChain(generator, 0, np.arange(2**_UNITS) % 2 == 0).availability(TIMES)[None]


def _one_unit_up() -> np.ndarray:
    return references.chain(np.array([[-SHAPE, SHAPE], [5, -5]]), slice(1), TIMES)


@jax.jit
def _share_a_budget(weights: Any) -> Any:
    def failure(share: Any, weight: Any) -> Any:
        return jr.Exponential(rate=1 / share + weight / (1 - share)).unreliability(0.01)

    return jr.optimize(
        failure, {"share": (0.02, 0.98)}, maximize=False, given={"weight": weights}
    ).value


def _best_switch() -> float:
    def loss(switch_time: float) -> Any:
        return -references.switched(SHAPE, switch_time, np.ones(()))

    return -optimize.minimize_scalar(loss, bounds=(0.2, 1), options={"xatol": 1e-12}).fun


def _kit(rates: np.ndarray) -> list[float]:
    """The errors of one kit, whose parts are the batch."""
    parts = [jr.Part(jr.Exponential(rate=rate), uses={"cost": 1}) for rate in rates.tolist()]
    kit = jr.allocate_spares(parts, 1.0, {"cost": 8 * len(parts)})
    return [kit.reliability - references.best_kit(rates, 8 * len(parts))]


def _sweep(shapes: np.ndarray) -> list[np.ndarray]:
    plan = make_plan(
        {
            "model": jr.to_spec(_pool(SHAPE)),
            "sweep": {"life.shape": shapes},
            "output": {"times": TIMES},
        }
    )
    first = []

    def watch(chunks: Any) -> Any:
        for chunk in chunks:
            first.append(chunk.columns["reliability"][0, 0].copy())
            yield chunk

    kind = "gpu" if on_accelerator() else "cpu"
    with tempfile.TemporaryDirectory() as folder, local_devices(kind) as workers:
        about, out = origin_of(plan, "", workers.setting), Path(folder, "results.parquet")
        run_into(
            out,
            plan,
            about,
            workers,
            force=False,
            points_a_chunk=None,
            watch=watch,
            on_summary=print,
        )
    return first


# A Weibull life of shape 1 is exponential, but the kernels do not know that.
_REPAIR = {"shape": 1.0, "scale": 0.2}

SUITE = {
    "SparePool": Case(
        lambda k: _pool(k).reliability(TIMES), lambda: references.pool(SHAPE, 4, 8, TIMES)
    ),
    "Standby": Case(
        lambda k: jr.Standby(_weibull(k), 1, _weibull(k, 1 / 0.3), "equivalent_age").reliability(
            TIMES
        ),
        lambda: references.warm_pair(SHAPE, 0.3, TIMES),
    ),
    "SwitchedSpare": Case(
        lambda k: _switched(k).reliability(TIMES), lambda: references.switched(SHAPE, 0.5, TIMES)
    ),
    "RepairableDuplex": Case(
        lambda rate: jr.RepairableDuplex(rate, 1.0, _weibull(**_REPAIR)).reliability(TIMES),
        lambda: references.chain(
            np.array([[-2 * SHAPE, 2 * SHAPE], [5, -5 - SHAPE]]), slice(2), TIMES
        ),
    ),
    "RepairableParallel": Case(
        lambda rate: jr.RepairableParallel(
            _weibull(1.0, 1 / rate), 1, _weibull(**_REPAIR)
        ).availability(TIMES),
        _one_unit_up,
    ),
    "renewal_function": Case(
        lambda k: jr.renewal_function(_weibull(k), TIMES),
        lambda: references.weibull_sums(SHAPE, 30, TIMES).sum(axis=0),
    ),
    "Network": Case(
        lambda k: jr.Network(_EDGES, [_weibull(k)] * 5).reliability(TIMES),
        lambda: references.bridge(np.exp(-(TIMES**SHAPE))),
    ),
    "MarkovChain": Case(
        lambda rate: jr.MarkovChain(_birth_and_death(rate), 0, np.arange(20) < 6).availability(
            TIMES
        ),
        lambda: references.chain(_birth_and_death(SHAPE), slice(6), TIMES),
    ),
    "sparse MarkovChain": Case(_sparse_chain, _one_unit_up, most=1),
    "gradient": Case(
        jax.grad(lambda k: _pool(k).reliability(TIMES).sum()),
        lambda: references.pool_slope(SHAPE, 4, 8, TIMES),
    ),
    "optimize": Case(_share_a_budget, lambda: -np.expm1(-0.01 * (1 + SHAPE**0.5) ** 2)),
    "optimize_switch_time": Case(
        lambda k: jr.optimize_switch_time(_switched(k), 1.0).value, _best_switch
    ),
    "allocate_spares": Case(_kit, lambda: 0.0, most=4096),
    "sweep": Case(_sweep, lambda: references.pool(SHAPE, 4, 8, TIMES)),
}
