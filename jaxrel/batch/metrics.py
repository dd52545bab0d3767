"""The metrics that a sweep asks for, such as "mean" or "quantile(0.1)"."""

import math
import re
from dataclasses import dataclass
from typing import Any

from jaxrel.io.errors import SpecError, shown, suggestion
from jaxrel.lifetimes.base import Lifetime

_KEY = "output.metrics"
_CALL = re.compile(r"(?P<name>[^()]*)(\((?P<argument>.*)\))?", re.DOTALL)
_EXAMPLE_ARGUMENTS = {"probability": 0.1, "rank": 2}


@dataclass(frozen=True)
class Request:
    """One metric to compute at every point."""

    column: str
    name: str
    over_time: bool
    argument: float | None = None

    @property
    def error_column(self) -> str:
        return f"{self.column}_error"


def read_metrics(spec: Any, cls: type[Lifetime]) -> tuple[Request, ...]:
    """The requests in a list of metrics, checked against what `cls` offers."""
    texts = [spec] if isinstance(spec, str) else spec
    if not isinstance(texts, list | tuple) or not texts:
        raise SpecError(_KEY, f'expected a list such as ["reliability"], got {shown(spec)}.')
    requests = tuple(_read_metric(text, cls) for text in texts)
    for index, request in enumerate(requests):
        if request in requests[:index]:
            raise SpecError(_KEY, f"{shown(request.column)} is listed twice.")
    return requests


def _read_metric(text: Any, cls: type[Lifetime]) -> Request:
    call = _CALL.fullmatch(text.strip()) if isinstance(text, str) else None
    if call is None or call["name"] not in cls.metrics:
        forms = [_example(name, metric.argument) for name, metric in cls.metrics.items()]
        problem = f"{cls.__name__} has no metric {shown(text)}. {suggestion(text, forms)}"
        raise SpecError(_KEY, problem)
    name, column = call["name"], call[0]
    kind, domain = cls.metrics[name].argument, cls.metrics[name].domain
    if domain is None or kind == "time":
        if call["argument"] is not None:
            hint = " and give the times in output.times" if kind == "time" else ""
            raise SpecError(_KEY, f'{shown(text)} takes no argument. Write "{name}"{hint}.')
        return Request(column, name, over_time=kind == "time")

    try:
        value = float(call["argument"] or "")
    except ValueError:
        value = math.nan
    if not domain.contains(value):
        problem = f'{shown(text)} needs {domain.description}, as in "{_example(name, kind)}".'
        raise SpecError(_KEY, problem)
    return Request(column, name, over_time=False, argument=value)


def _example(name: str, kind: str | None) -> str:
    return f"{name}({_EXAMPLE_ARGUMENTS[kind]})" if kind in _EXAMPLE_ARGUMENTS else name
