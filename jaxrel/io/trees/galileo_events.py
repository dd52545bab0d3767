"""The basic events of a Galileo file, with their attributes read as Storm reads them."""

import math
from collections.abc import Sequence

from jaxrel.io.trees.galileo_statements import LineError, Word
from jaxrel.lifetimes.base import Lifetime
from jaxrel.lifetimes.distributions.gamma import Exponential, Gamma
from jaxrel.lifetimes.distributions.normal import LogNormal
from jaxrel.lifetimes.distributions.weibull import Weibull
from jaxrel.messages import shown, suggestion
from jaxrel.solver.arguments.checks import (
    FINITE,
    NON_NEGATIVE,
    POSITIVE,
    PROBABILITY,
    count,
)

_DOMAINS = {
    "lambda": NON_NEGATIVE,
    "phases": count(1),
    "prob": PROBABILITY,
    "shape": POSITIVE,
    "rate": POSITIVE,
    "mean": FINITE,
    "stddev": POSITIVE,
    "dorm": NON_NEGATIVE,
    # The phase from which an inspection finds the wear. With no inspection it does nothing.
    "interval": FINITE,
}
_UNSUPPORTED = {
    "repair": (0, "repair", "Model that part as a Plant or a MarkovChain."),
    "cov": (1, "imperfect coverage", "Give the uncovered failures an event of their own."),
    "res": (0, "restoration", "Lower the rate by the share of faults that pass."),
    "repl": (1, "replication", "Give each copy a name of its own."),
}
"""The one value at which each has no effect, what it stands for, and the remedy."""


def basic_event(name: str, words: Sequence[Word]) -> tuple[Lifetime | float, float | None]:
    """The life or the constant chance, and the dormancy if there is one."""
    values: dict[str, float] = {}
    for word in words:
        key, value = _attribute(name, word)
        if key in values:
            raise LineError(word.line, f"{shown(name)} has {key}= twice.")
        values[key] = value
    dormancy = values.pop("dorm", None)
    match sorted(values.keys() - {"interval", *_UNSUPPORTED}):
        case ["prob"]:
            return values["prob"], dormancy
        case ["lambda"] | ["lambda", "phases"]:
            rate, phases = values["lambda"], values.get("phases", 1)
            if rate == 0:
                return 0.0, dormancy
            life = Exponential(rate=rate) if phases == 1 else Gamma(shape=phases, scale=1 / rate)
            return life, dormancy
        case ["rate", "shape"]:
            return Weibull(shape=values["shape"], scale=values["rate"]), dormancy
        case ["mean", "stddev"]:
            return LogNormal(mu=values["mean"], sigma=values["stddev"]), dormancy
        case keys:
            given = " and ".join(f"{key}=" for key in keys) or "no rate or chance"
            allowed = "prob=; lambda=, perhaps with phases=; shape= and rate=; mean= and stddev="
            problem = f"{shown(name)} has {given}, but must have one of: {allowed}."
            raise LineError(words[0].line, problem)


def number(text: str) -> float:
    """A decimal or a fraction. NaN if it is neither."""
    above, slash, below = text.replace("_", " ").partition("/")
    try:
        return float(above) / float(below) if slash else float(above)
    except (ValueError, ZeroDivisionError):
        return math.nan


def _attribute(name: str, word: Word) -> tuple[str, float]:
    key, equals, text = word.text.partition("=")
    key, value, where = key.lower(), number(text), f"{shown(name)} has {shown(word.text)}"
    if word.is_quoted or not equals:
        problem = f"{where} among its attributes, which have the form lambda=1e-4."
        raise LineError(word.line, f"{problem} Is a semicolon missing before it?")
    if key in _UNSUPPORTED:
        harmless, feature, remedy = _UNSUPPORTED[key]
        if value != harmless:
            raise LineError(word.line, f"{where}, but {feature} is not supported. {remedy}")
    elif key not in _DOMAINS:
        problem = f"{where}, but that attribute is not supported. {suggestion(key, _DOMAINS)}"
        raise LineError(word.line, problem)
    elif not (math.isfinite(value) and _DOMAINS[key].contains(value)):
        hint = " Write a decimal point, and no commas." * ("," in text)
        raise LineError(word.line, f"{where}, but it must be {_DOMAINS[key].description}.{hint}")
    return key, value
