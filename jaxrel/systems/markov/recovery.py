"""Whether a chain has any way from a down state to an up one."""

from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jit, jnp, lax, vmap
from jaxrel.solver.arguments.checks import known
from jaxrel.solver.table import Table
from jaxrel.systems.markov import formulas
from jaxrel.systems.markov.transitions import Transitions

if TYPE_CHECKING:
    from jaxrel.systems.markov.chain import MarkovChain

_TIMES = np.geomspace(1e-9, 1e12, 256)
_MOST_POINTS = 64


def comes_back(chain: "MarkovChain") -> bool:
    """Anywhere in a batch. A rate whose value cannot be known counts as above 0."""
    if (up := known(chain._up)) is None:
        return True
    if chain._transitions is not None:
        return _by_transition(chain._transitions, chain.params, up)
    rates = known(chain._matrix) if chain._function is None else _fastest_rates(chain)
    return bool(np.any((rates is None or rates > 0) & (up[..., :, None] < up[..., None, :])))


def _by_transition(listed: Transitions, params: Any, up: np.ndarray) -> bool:
    if (columns := known((listed.sources, listed.targets, listed.kinds))) is None:
        return True
    sources, targets, kinds = columns
    factors = known(listed.factors)
    live = np.array([True, *(_may_be_positive(text, params) for text in listed.formulas)])
    rises = _at(up, sources) < _at(up, targets)
    return bool(np.any(rises & live[kinds] & (factors is None or factors > 0)))


def _at(flags: np.ndarray, states: np.ndarray) -> np.ndarray:
    axes = max(flags.ndim, states.ndim)
    return np.take_along_axis(np.array(flags, ndmin=axes), np.array(states, ndmin=axes), -1)


def _may_be_positive(formula: str | None, params: Any) -> bool:
    if formula is None or formulas.TIME_NAME in (names := formulas.names_in(formula)):
        return True
    values = known({name: params[name] for name in names})
    with np.errstate(all="ignore"):
        return values is None or bool(np.any(formulas.value_of(formula, values, np) > 0))


def _fastest_rates(chain: "MarkovChain") -> np.ndarray | None:
    """A function shows its rates only when it is called: here, at a spread of times and points."""
    if (numbers := known(chain)) is None:
        return None
    table = Table.of(numbers, share=False)
    rows = np.linspace(0, table.points - 1, min(table.points, _MOST_POINTS)).astype(int)
    points = jax.tree.unflatten(jax.tree.structure(chain), [x[rows] for x in table.columns])
    with jax.core.eval_context():
        return np.max(np.asarray(_largest_over_time(points)), axis=0, initial=0)


@jit
@vmap
def _largest_over_time(chain: "MarkovChain") -> Array:
    def larger(rates: Array, t: Array) -> tuple[Array, None]:
        return jnp.fmax(rates, chain._rates(t)), None

    just_after_corners = jnp.maximum(chain._corners(), 0) * (1 + 1e-6)
    return lax.scan(larger, jnp.zeros((chain._size,) * 2), jnp.append(_TIMES, just_after_corners))[
        0
    ]
