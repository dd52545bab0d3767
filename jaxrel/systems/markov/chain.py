"""A continuous-time Markov chain with working and failed states."""

from collections.abc import Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jit, jnp, lax
from jaxrel.lifetimes.base import History
from jaxrel.numerics.precision import real_dtype
from jaxrel.solver.arguments.checks import (
    FINITE,
    NON_NEGATIVE,
    POSITIVE,
    ArgumentError,
    Domain,
    Numbers,
    checked,
    is_traced,
    require,
    totals_one,
)
from jaxrel.solver.functions.params import (
    checked_params,
)
from jaxrel.solver.functions.user_function import UserFunction, checked_corners, with_named
from jaxrel.solver.model import Effort, Methods, describe
from jaxrel.solver.pairing import points_of
from jaxrel.systems.markov import formulas, generators, recovery, sampling
from jaxrel.systems.markov.base import Rewarded
from jaxrel.systems.markov.engines import dense, periodic, sparse, varying
from jaxrel.systems.markov.engines.base import Engine, Marks
from jaxrel.systems.markov.engines.topology import Topology
from jaxrel.systems.markov.states import States
from jaxrel.systems.markov.transitions import Transitions, from_triples

_SPARSE_FROM = 65  # states


class MarkovChain(Rewarded):
    """A system that jumps between states at given rates, and works in some of them.

    `availability` runs the chain as given. `reliability` and `mean` stop it at a down state.

    Args:
        generator: `generator[i][j]` is the rate from state i to state j, and each row sums to 0.
            An array, a SciPy or JAX sparse matrix, or a function `(t, params)` that returns one.
        initial: a state, or the chance of each as a vector or a dict. The first state by default.
        up: the working states, as a list of them or as a flag for each state.
        transitions: in place of `generator`, a list of `(from, to, rate)`. A rate is a number, a
            formula in `params` and `t` such as `"2 * lambda"`, or a function `(t, params)`.
        states: their names in order, or their number; by default, as `transitions` has them.
        params: a dict of the values that formulas name. Each broadcasts and can be swept.
        reward: the rate at which each state earns, as a vector or a dict; by default 1 if it is up.
        corners: the times at which a rate jumps or bends, along a last axis. They are needed only
            if a rate branches on something that is not linear in t, such as `t % 24`.
        period: the time after which the rates repeat. `corners` then lie in the first period.

    Example:
        >>> import jaxrel as jr
        >>> pair = jr.MarkovChain(
        ...     transitions=[("both", "one", "2 * lambda"), ("one", "both", 0.125),
        ...                  ("one", "none", "lambda"), ("none", "one", 0.125)],
        ...     params={"lambda": 1e-5}, up=["both", "one"])
        >>> print(f"{pair.steady_unavailability():.6e}  {pair.mean():.0f}")
        1.279795e-08  625150000
    """

    initial: Array
    _up: Array
    _reward: Array | None
    params: Any
    _matrix: Array | None
    _transitions: Transitions | None
    _topology: Topology | None
    _function: UserFunction | None
    corners: Array | None
    period: Array | None
    _size: int = eqx.field(static=True)
    _names: tuple[str, ...] | None = eqx.field(static=True)

    event_dims: ClassVar[dict[str, int]] = dict.fromkeys(
        ["initial", "_up", "_reward", "corners"], 1
    ) | {"_matrix": 2}
    domains: ClassVar[dict[str, Domain]] = {"corners": NON_NEGATIVE, "period": POSITIVE}
    plain_arguments: ClassVar[tuple[str, ...]] = ("initial", "up", "transitions", "reward")

    def __init__(
        self,
        generator: Any = None,
        initial: Any = 0,
        up: Any = None,
        *,
        transitions: Sequence[Sequence[Any]] | None = None,
        states: Sequence[str] | int | None = None,
        params: Any = None,
        reward: Any = None,
        corners: Numbers | None = None,
        period: Numbers | None = None,
    ) -> None:
        if transitions is None and _lists_transitions(generator):
            generator, transitions = None, generator
        if (generator is None) == (transitions is None):
            raise ArgumentError("generator", "Give either generator or transitions, and not both.")
        if up is None:
            raise ArgumentError("up", "up is missing. List the states in which the system works.")
        self.params = _checked_params(params)
        self.corners = checked_corners(corners)
        self.period = None if period is None else checked("period", period, POSITIVE)
        named = None if states is None else States.given(states)

        matrix = listed = function = None
        if transitions is not None:
            listed, named = from_triples(transitions, named, self._arguments, corners)
            size = named.count
        elif generators.is_sparse(generator):
            listed, size = generators.sparse_generator(generator)
        elif callable(generator):
            function = generators.traced_generator(generator, self._arguments, corners)
            size = function.trace.shape[0]
        else:
            matrix = generators.dense_generator(generator)
            size = matrix.shape[-1]
        named = named or States(size)
        if named.count != size:
            raise ArgumentError("states", f"states has {named.count}, but generator has {size}.")

        self._matrix, self._transitions, self._function = matrix, listed, function
        self._size, self._names = size, named.names
        self.initial, self._up = named.initial(initial), named.up(up)
        self._reward = None if reward is None else named.reward(reward)
        is_sparse = listed is not None and size >= _SPARSE_FROM and not self._varies
        self._topology = Topology(listed, self.initial, self._up) if listed and is_sparse else None
        most = varying.MAX_STATES if self._varies else dense.MAX_STATES
        if size > most and not is_sparse:
            kind = "whose rates vary" if self._varies else "given as an array, not a sparse matrix,"
            raise ArgumentError(
                "generator", f"There are {size:,} states, but a chain {kind} may have {most:,}."
            )
        if self.period is not None and self._varies:
            self._require_periodic()

    @classmethod
    def _of(
        cls, listed: Transitions, topology: Topology | None, initial: Any, up: Any, params: Any
    ) -> "MarkovChain":
        """A chain that jaxrel has built, and need not check. With a topology it is sparse."""
        unused = dict.fromkeys(("_reward", "_matrix", "_function", "corners", "period", "_names"))
        own = {"_transitions": listed, "_topology": topology, "_up": up, "_size": len(up)}
        return object.__new__(cls)._with(initial=initial, params=params, **own, **unused)

    def _require_periodic(self) -> None:
        self.__check_init__()
        if self.corners is not None and self.period is not None:
            inside = self.corners <= self.period[..., None]
            require("corners", self.corners, inside, "at most period, as they repeat with it")
        if not is_traced(self) and all(self.batch_shape):
            with jax.ensure_compile_time_eval():
                if _repeats(points_of(self, 0)):
                    return
            problem = "period is given, but the rates go on changing after it and do not repeat."
            raise ArgumentError("period", f"{problem} Leave it out, or write them in t % period.")

    @property
    def generator(self) -> Any:
        """The array or the function, if the chain was given by one."""
        return self._matrix if self._function is None else self._function.given

    @property
    def transitions(self) -> list[list[Any]] | None:
        """The triples, if the chain was given by them or by a sparse matrix."""
        states = States(self._size, self._names)
        return None if self._transitions is None else self._transitions.as_triples(states)

    @property
    def states(self) -> tuple[str, ...] | int | None:
        """The states' names in the order of `state_probabilities`, or a count if unnamed."""
        return self._names or (self._size if self._transitions else None)

    @property
    def up(self) -> Array:
        """A flag for each state."""
        return self._up > 0

    @property
    def reward(self) -> Array | None:
        return self._reward

    def __repr__(self) -> str:
        params = "" if self.params is None else f", params={describe(self.params)}"
        return f"MarkovChain(<{self._size:,} states>{params})"

    @property
    def _arguments(self) -> Any:
        return () if self.params is None else self.params

    @property
    def _varies(self) -> bool:
        return self._function is not None or bool(self._transitions and self._transitions.vary)

    def _rates(self, t: Array | None = None) -> Array:
        """The rates as a matrix with a diagonal of 0."""
        if self._transitions is not None:
            sources, targets = self._transitions.sources, self._transitions.targets
            rates = self._transitions.rates(self._arguments, t)
            matrix = jnp.zeros((self._size,) * 2).at[sources, targets].add(rates)
        elif self._function is not None and t is not None:
            matrix = self._function(t, self._arguments)
            matrix = jnp.where(generators.balances(matrix), matrix, jnp.nan)
        else:
            matrix = jnp.asarray(self._matrix)
        return matrix * (1 - np.eye(self._size))

    def _start_and_marks(self) -> tuple[Array, Marks]:
        up = self._up.astype(real_dtype())
        total = lax.stop_gradient(jnp.sum(self.initial))
        return self.initial / total, Marks(up, up if self._reward is None else self._reward)

    def _dense(self, reverse: bool = False) -> dense.Dense:
        return dense.Dense(self._rates(), *self._start_and_marks(), reverse)

    def _periodic_units(self) -> int:
        return int(self.period is not None)

    def _corners(self) -> Array:
        """The corners: of a periodic chain, only those of the first period."""
        if not self._varies:
            return jnp.zeros(0)
        functions = self._transitions.functions if self._transitions else [self._function]
        return with_named([x.corners(self._arguments) for x in functions if x], self.corners)

    def _engine(self, effort: Effort) -> Engine:
        if self._varies:
            start, marks = self._start_and_marks()
            chain = varying.TimeVarying(self._rates, self._corners(), start, marks, effort.level)
            return chain if self.period is None else periodic.Periodic(chain, self.period)
        if self._transitions is None or self._topology is None:
            return self._dense(effort.reverse)
        rates, listed = self._transitions.rates(self._arguments), self._transitions
        engine = sparse.engine_for(self._topology, listed, rates, *self._start_and_marks(), effort)
        return engine or self._dense(effort.reverse)

    def _fastest_rate(self) -> float | None:
        if self._varies or self._topology is not None:
            return None
        if self._transitions is not None:
            return self._transitions.fastest_rate(self._arguments)
        return -np.min(np.diagonal(np.asarray(self._matrix), axis1=-2, axis2=-1))

    def _comes_back(self) -> bool:
        return recovery.comes_back(self)

    def _entries(self) -> int:
        return self._size

    def _consistent(self) -> Array:
        valid = totals_one(self.initial) & jnp.all(self.initial >= 0)
        valid &= jnp.all((self._up == 0) | (self._up == 1))
        if self._varies:
            return valid & (self.period is None or _repeats(self))
        rates = self._transitions.rates(self._arguments) if self._transitions else self._rates()
        valid &= jnp.all((rates >= 0) & (rates < jnp.inf))
        return valid if self._matrix is None else valid & generators.balances(self._matrix)

    def _methods(self) -> Methods:
        if self._varies:
            return Methods(exact=False, levels=2)  # the second has a tighter tolerance
        if self._topology is not None:
            return sparse.methods_for(self._topology, self._size)
        return Methods(reverses=True)

    def _playable(self) -> dense.Dense:
        if self._varies or self._size > dense.MAX_STATES:
            problem = "model is a chain whose rates vary or that is too large to play jump by jump."
            raise ArgumentError("model", problem)
        return self._dense()

    def _draw(self, key: Array) -> Array:
        by_quantile = super()._draw
        if self._varies or self._topology is not None:
            return by_quantile(key)
        return sampling.first_failure(self._dense(), key, lambda: by_quantile(key))

    def _draw_history(self, key: Array, t: Array) -> History:
        return sampling.history(self._playable(), key, t)


@jit
def _repeats(chain: MarkovChain) -> Array:
    assert chain.period is not None
    inside = chain.corners is None or jnp.all(chain.corners <= chain.period)
    return periodic.repeats(chain._rates, chain.period) & inside


def _checked_params(params: Any) -> Any:
    """The parameters. In a dict, a list is a batch."""
    if not isinstance(params, dict):
        return None if params is None else checked_params(params)
    if formulas.TIME_NAME in params:
        raise ArgumentError("params", "params has the name 't', which formulas keep for time.")
    return {name: checked("params", value, FINITE) for name, value in params.items()}


def _lists_transitions(generator: Any) -> bool:
    """Whether what was given as the generator can only be meant as triples."""
    if not isinstance(generator, list | tuple) or not generator:
        return False
    if not all(isinstance(row, list | tuple) and len(row) == 3 for row in generator):
        return False
    named = any(isinstance(row[0], str) for row in generator)
    return named or (len(generator) != 3 and all(isinstance(row, tuple) for row in generator))
