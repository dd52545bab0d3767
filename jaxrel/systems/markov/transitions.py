"""A chain's rates as a list of transitions: from triples, or from a sparse matrix."""

import difflib
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, ClassVar

import equinox as eqx
import numpy as np
from jax import Array

from jaxrel.arrays import jnp
from jaxrel.solver.arguments.checks import (
    NON_NEGATIVE,
    ArgumentError,
    as_vector,
    checked,
    is_traced,
    shortened,
)
from jaxrel.solver.functions.params import (
    call_with,
)
from jaxrel.solver.functions.user_function import UserFunction
from jaxrel.solver.model import Model
from jaxrel.systems.markov import formulas
from jaxrel.systems.markov.states import States, checked_size, is_whole

Rate = str | Callable[..., Array]


class Transitions(Model):
    """Transition i has the rate `factors[i]`, times formula `kinds[i]` - 1 if there is one."""

    sources: Array
    targets: Array
    factors: Array
    kinds: Array
    formulas: tuple[str | None, ...] = eqx.field(static=True)
    """The rates' formulas: None where the rate was given as a function."""
    functions: tuple[UserFunction | None, ...] = ()
    """A function for each formula that varies in time."""
    event_dims: ClassVar[dict[str, int]] = dict.fromkeys(
        ["sources", "targets", "factors", "kinds"], 1
    )

    @staticmethod
    def of_numbers(sources: np.ndarray, targets: np.ndarray, rates: Any) -> "Transitions":
        kinds = np.zeros(len(sources), int)
        return Transitions(sources.astype(int), targets.astype(int), rates, kinds, ())  # type: ignore[arg-type]

    @property
    def vary(self) -> bool:
        return any(self.functions)

    def rates(self, params: Any, t: Any = None) -> Array:
        if not self.formulas:
            return self.factors
        each = (
            function(t, params) if function else formulas.value_of(str(text), params, jnp)
            for text, function in zip(self.formulas, self.functions, strict=True)
        )
        return self.factors * jnp.stack([jnp.ones(()), *each])[self.kinds]

    def fastest_rate(self, params: Any) -> float:
        """A bound for a whole batch of known rates that do not vary."""
        with np.errstate(all="ignore"):
            each = [np.max(formulas.value_of(str(text), params, np)) for text in self.formulas]
        rates = self.factors * np.array([1.0, *each])[self.kinds]
        return np.max(rates, initial=0) * np.bincount(np.ravel(self.sources[:1]), minlength=1).max()

    def as_triples(self, states: States) -> list[list[Any]]:
        rates = np.moveaxis(np.asarray(self.factors), -1, 0).tolist()
        columns = zip(
            self.sources.tolist(), self.targets.tolist(), self.kinds.tolist(), rates, strict=True
        )
        given = [text or x.given for text, x in zip(self.formulas, self.functions, strict=True)]  # type: ignore[union-attr]
        return [
            [states.label(source), states.label(target), given[kind - 1] if kind else rate]
            for source, target, kind, rate in columns
        ]


def from_triples(
    triples: Any, states: States | None, params: Any, corners: Any
) -> tuple[Transitions, States]:
    if isinstance(triples, np.ndarray) or not isinstance(triples, list | tuple):
        problem = f"transitions is {shortened(triples)}, but must be a list of (from, to, rate)."
        raise ArgumentError("transitions", problem)
    for place, triple in enumerate(triples):
        if not isinstance(triple, list | tuple) or len(triple) != 3:
            problem = f"transitions[{place}] is {shortened(triple)}, but must be (from, to, rate)."
            raise ArgumentError("transitions", problem)
    states = states or _states_in([end for triple in triples for end in triple[:2]])
    ends = np.zeros((2, len(triples)), int)
    kinds, factors = np.zeros(len(triples), int), []
    known: dict[Rate, int] = {}
    for place, (source, target, rate) in enumerate(triples):
        ends[0, place] = states.number(source, "transitions", f"transitions[{place}][0]")
        ends[1, place] = states.number(target, "transitions", f"transitions[{place}][1]")
        is_formula = isinstance(rate, str) or callable(rate)
        if (is_formula and rate not in known) or not (is_formula or _is_plain_rate(rate)):
            where = f"the rate of transitions[{place}] ({source!r} to {target!r})"
            _check_rate(rate, where, params)
        if is_formula:
            kinds[place] = known.setdefault(rate, len(known) + 1)
        factors.append(1.0 if is_formula else np.asarray(rate) if isinstance(rate, list) else rate)
    rates = checked("transitions", as_vector("transitions", factors), NON_NEGATIVE)
    texts = tuple(rate if isinstance(rate, str) else None for rate in known)
    functions = tuple(_traced(rate, params, corners) for rate in known)
    return Transitions(ends[0], ends[1], rates, kinds, texts, functions), states  # type: ignore[arg-type]


def _traced(rate: Rate, params: Any, corners: Any) -> UserFunction | None:
    if isinstance(rate, str):
        if formulas.TIME_NAME not in formulas.names_in(rate):
            return None
        rate = partial(_of_time, rate)
    traced = UserFunction("transitions", "(t, params)", rate, (None, params), call_with, corners)
    traced.require_one_number()
    return traced


def _of_time(text: str, t: Array, *params: Any) -> Array:
    named = params[0] if params and isinstance(params[0], dict) else {}
    return formulas.value_of(text, {**named, formulas.TIME_NAME: t}, jnp)


def _states_in(ends: list[Any]) -> States:
    if not ends:
        raise ArgumentError("transitions", "transitions is empty. Give `states` too.")
    if any(isinstance(end, str) for end in ends):
        names = list(dict.fromkeys(end for end in ends if isinstance(end, str)))
        if mixed := [end for end in ends if not isinstance(end, str)]:
            problem = f"transitions has named states and also {shortened(mixed[0])}. Name them all."
            raise ArgumentError("transitions", problem)
        return States(len(names), names)
    last = max((int(end) for end in ends if is_whole(end)), default=0)
    return States(checked_size("transitions", last + 1))


def _is_plain_rate(rate: Any) -> bool:
    return type(rate) in (int, float) and 0 <= rate < np.inf


def _check_rate(rate: Any, where: str, params: Any) -> None:
    if callable(rate):
        return
    if isinstance(rate, str):
        rate = _constant_value(rate, where, params if isinstance(params, Mapping) else {})
    try:
        checked(where, rate, NON_NEGATIVE)
    except ArgumentError as error:
        raise ArgumentError("transitions", str(error)) from None


def _constant_value(text: str, where: str, params: Mapping[str, Any]) -> Any:
    """A formula's value, or 0 if that is not known yet."""
    try:
        names = formulas.names_in(text)
    except ValueError as error:
        raise ArgumentError("transitions", f"{where} is {shortened(text)}, but {error}.") from None
    for name in sorted(names - {*params, formulas.TIME_NAME}):
        near = difflib.get_close_matches(name, list(params), n=1)
        hint = f"Did you mean {near[0]!r}?" if near else "Give its value there."
        raise ArgumentError("transitions", f"{where} uses {name!r}, which is not in params. {hint}")
    if formulas.TIME_NAME in names or is_traced(params):
        return 0.0
    with np.errstate(all="ignore"):
        return formulas.value_of(text, params, np)
