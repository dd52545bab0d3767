"""Monte Carlo simulation of a system: estimates of its metrics, with confidence intervals."""

from typing import Any, overload

import jax
import numpy as np
from jax import Array

from jaxrel.lifetimes.base import Lifetime, checked_life
from jaxrel.maintenance.base import Policy
from jaxrel.simulation.arguments import flag, one_number, refuse_traced
from jaxrel.simulation.lives import Simulation
from jaxrel.simulation.plants.estimates import PlantSimulation
from jaxrel.simulation.policies import PolicySimulation
from jaxrel.simulation.stock.estimates import StockSimulation
from jaxrel.solver.accuracy_warning import warn_of_caveat
from jaxrel.solver.arguments.checks import (
    ArgumentError,
    Domain,
    count,
    shortened,
)
from jaxrel.solver.evaluation import as_jax, refuse_overrides
from jaxrel.supply.base import Supply
from jaxrel.systems.plants.base import PlantModel

_CONFIDENCE = Domain("a number between 0 and 1, such as 0.95", lambda x: (x > 0) & (x < 1))


@overload
def simulate(
    model: PlantModel,
    key: Array | int,
    n: int,
    confidence: float = ...,
    *,
    common_numbers: bool = ...,
) -> PlantSimulation: ...
@overload
def simulate(
    model: Lifetime,
    key: Array | int,
    n: int,
    confidence: float = ...,
    *,
    common_numbers: bool = ...,
) -> Simulation: ...
@overload
def simulate(
    model: Supply, key: Array | int, n: int, confidence: float = ..., *, common_numbers: bool = ...
) -> StockSimulation: ...
@overload
def simulate(
    model: Policy, key: Array | int, n: int, confidence: float = ..., *, common_numbers: bool = ...
) -> PolicySimulation: ...
def simulate(
    model: Lifetime | Supply | Policy,
    key: Array | int,
    n: int,
    confidence: float = 0.95,
    *,
    common_numbers: bool = False,
) -> Simulation | StockSimulation | PolicySimulation:
    """Play a model's rules n times at each of its parameter points.

    Nothing is drawn until a question is asked, and the same key gives the same numbers.

    Args:
        model: any lifetime, system, plant, stock or replacement policy.
        key: a JAX random key, or a whole number as a seed.
        n: the number of independent runs at each point.
        confidence: the chance that an interval holds the true value.
        common_numbers: True to give every point of a batch of plants the same random numbers, so
            that their `differences` stand out from the noise.

    Example:
        >>> import jaxrel as jr
        >>> life = jr.Exponential(rate=0.001)
        >>> found = jr.simulate(life, 0, 10_000).unreliability(1e-6)
        >>> print(f"{found.value} in [{found.low}, {found.high:.1e}]")
        0.0 in [0.0, 3.7e-04]
    """
    if not isinstance(model, Supply | Policy):
        checked_life("model", model)
    refuse_traced(model=model, key=key)
    runs = int(one_number("n", n, count(2)))
    level, key = one_number("confidence", confidence, _CONFIDENCE), _as_key(key)
    refuse_traced(key=key)  # under jit, even a key made from a fixed seed is traced
    refuse_overrides(model)
    common = flag("common_numbers", common_numbers)
    if isinstance(model, PlantModel):
        return PlantSimulation(model, key, runs, level, common)
    if common:
        problem = f"common_numbers is only for a Plant, but model is a {type(model).__name__}."
        raise ArgumentError("common_numbers", f"{problem} Put a structure in jaxrel.Plant.")
    if not isinstance(model, Lifetime):
        warn_of_caveat(model)
    if isinstance(model, Supply):
        return StockSimulation(model, key, runs, level)
    if isinstance(model, Policy):
        return PolicySimulation(model, key, runs, level)
    return Simulation(model, key, runs, level)


def _as_key(key: Any) -> Array:
    if isinstance(key, int | np.integer) and not isinstance(key, bool) and abs(int(key)) < 2**63:
        return jax.random.key(int(key))
    if isinstance(key, jax.Array | np.ndarray):
        if jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key) and key.shape == ():
            return key  # type: ignore[return-value]
        if key.dtype == np.uint32 and key.shape == (2,):
            return jax.random.wrap_key_data(as_jax(key))
        if key.dtype in (np.int32, np.int64) and key.shape == ():
            return _as_key(int(key))
    problem = f"key is {shortened(key)}, but must be one JAX random key or a whole number."
    raise ArgumentError("key", problem)
