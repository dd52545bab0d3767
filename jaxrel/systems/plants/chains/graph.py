"""The chain of a block: all its states, found from the first, with formulas for their rates."""

import math
from collections.abc import Mapping
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np

from jaxrel.numerics.precision import real_dtype
from jaxrel.solver.notice import waiting_for
from jaxrel.systems.markov.chain import MarkovChain
from jaxrel.systems.markov.engines.topology import Topology
from jaxrel.systems.markov.transitions import Transitions
from jaxrel.systems.plants.chains.counting import has_more_states
from jaxrel.systems.plants.chains.rules import BlockRules, changed
from jaxrel.systems.plants.chains.states import Events, Factors, State

MOST_STATES = 100_000


class BlockGraph:
    """It depends on the rules alone, so like blocks and later calls share it."""

    def __init__(self, rules: BlockRules) -> None:
        self.rules, events = rules, Events(rules)
        is_up, starts = cache(rules.is_up), list(events.starts())
        # A chain that ends at the first failure has one state for all the ways to be down.
        self.states: list[State | None] = [state for state, *_ in starts]
        numbers = {state: at for at, state in enumerate(self.states)}
        formulas: dict[Factors, int] = {}
        moves = []
        for source, state in enumerate(self.states):
            for after, units, factors in events.moves(state) if state else ():
                if (target := numbers.get(after)) is None:
                    own = None if rules.until_failure and not is_up(events.failed(after)) else after
                    target = numbers.setdefault(own, len(self.states))
                    self.states += [own] * (target == len(self.states))
                moves.append(
                    (source, target, units, formulas.setdefault(factors, len(formulas) + 1))
                )
        sources, targets, factors_, kinds = np.array(moves, int).reshape(-1, 4).T
        texts = tuple(" * ".join(factors) for factors in formulas)
        self.names = {name for factors in formulas for name in factors}
        self.starts = [(ways, factors) for _, ways, factors in starts]
        self.up = np.array([bool(x and is_up(events.failed(x))) for x in self.states], real_dtype())
        self.transitions = Transitions(
            sources, targets, factors_.astype(real_dtype()), kinds, texts, (None,) * len(texts)
        )

    @cached_property
    def _topology(self) -> Topology:
        may_start = np.arange(len(self.up)) < len(self.starts)
        return Topology(self.transitions, may_start, self.up)  # type: ignore[arg-type]

    def chain(self, params: Mapping[str, Any], most_dense: int) -> MarkovChain:
        """The chain with these numbers, which may be a batch or be traced."""
        first = np.eye(len(self.starts), len(self.up), dtype=real_dtype())
        initial: Any = first[0]
        if len(self.starts) > 1:
            chances: Any = (ways * math.prod(params[x] for x in own) for ways, own in self.starts)
            initial = sum(x[..., None] * row for x, row in zip(chances, first, strict=True))
        topology = self._topology if len(self.up) > most_dense else None
        used = {name: params[name] for name in sorted(self.names)}
        return MarkovChain._of(self.transitions, topology, initial, self.up, used)

    @cached_property
    def blame(self) -> np.ndarray:
        """Of shape (state, cause, lump): the failed units whose return would restore the block.

        The causes are repair, waiting for a crew and waiting for a spare.
        """
        rules, events = self.rules, Events(self.rules)
        is_up, counts = cache(rules.is_up), np.zeros((len(self.up), 3, len(rules.lumps)))
        for at in np.flatnonzero(self.up == 0):
            state = self.states[at]
            assert state is not None
            failed = events.failed(state)
            for cause, places in enumerate((state.crews, state.stores), 1):
                for lump in (x for _, line in places for x in line):
                    counts[at, cause, lump] += 1
            counts[at, 0] = failed - counts[at].sum(axis=0)
            counts[at] *= [n > 0 and is_up(changed(failed, i, -1)) for i, n in enumerate(failed)]
        return counts


@lru_cache(maxsize=64)
def graph_of(rules: BlockRules, limit: int = MOST_STATES) -> BlockGraph | None:
    """None if it would have more states than the limit."""
    if has_more_states(rules, limit):
        return None
    with waiting_for("A plant's chain"):
        return BlockGraph(rules)
