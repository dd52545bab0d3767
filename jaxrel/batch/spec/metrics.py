"""The metrics that a sweep asks for, such as "mean" or "quantile(0.1)"."""

import math
import re
from dataclasses import dataclass, replace
from typing import Any

from jaxrel.batch.spec.optima import OPTIMA
from jaxrel.io.errors import SpecError
from jaxrel.messages import shown, suggestion
from jaxrel.solver.model import Model

_KEY = "output.metrics"
_CALL = re.compile(r"(?P<name>[^()]*)(\((?P<argument>.*)\))?", re.DOTALL)
_EXAMPLE_ARGUMENTS = {"probability": 0.1, "rank": 2, "target": 0.99}
CAUSES = ("repair", "waiting_for_crew", "waiting_for_spare")
"""Of `downtime_shares`, which has an entry for each of them and each unit, unit fastest."""


@dataclass(frozen=True)
class Request:
    """One metric to compute at every point."""

    column: str
    name: str
    over_time: bool
    argument: float | None = None
    entry: int | None = None
    """Which one, if the metric is a vector."""

    @property
    def error_column(self) -> str:
        return f"{self.column}_error"

    def gradient_columns(self, path: str) -> tuple[str, str]:
        return f"{self.column}_derivative({path})", f"{self.column}_elasticity({path})"

    def gradient_error_column(self, path: str) -> str:
        return f"{self.column}_derivative({path})_error"

    @property
    def has_error(self) -> bool:
        """The time and the scheme of an optimum are judged by its value's."""
        return not (self.name in OPTIMA and self.name.endswith(("_switch_time", "_scheme")))


def read_metrics(spec: Any, cls: type[Model]) -> tuple[Request, ...]:
    """The requests in a list of metrics, checked against what `cls` offers."""
    texts = [spec] if isinstance(spec, str) else spec
    if not isinstance(texts, list | tuple) or not texts:
        raise SpecError(_KEY, f'expected a list such as ["reliability"], got {shown(spec)}.')
    return _distinct(tuple(_read_metric(text, cls) for text in texts))


def with_each_entry(requests: tuple[Request, ...], model: Model) -> tuple[Request, ...]:
    """Give a vector metric that names no entry a column for each of them."""
    expanded = []
    for request in requests:
        entries = None if request.name in OPTIMA else model.metrics[request.name].entries
        length = entries(model) if entries else 0
        if request.name == "downtime_shares":
            expanded += _shares(request, length // len(CAUSES))
        elif entries and request.entry is None:
            expanded += [
                replace(request, column=f"{request.name}({entry})", entry=entry)
                for entry in range(length)
            ]
        elif request.entry is not None and request.entry >= length:
            raise SpecError(_KEY, f"{shown(request.column)} is past the last entry, {length - 1}.")
        else:
            expanded.append(request)
    return _distinct(tuple(expanded))


def without_time(request: Request) -> Request:
    """The request for a fault tree of constant chances, whose probability is that at any time."""
    is_constant = request.name == "probability"
    return replace(request, over_time=False) if is_constant else request


def _shares(request: Request, units: int) -> list[Request]:
    """The shares of downtime that a request names: all, those of one cause, or one."""
    names = [f"{cause}.{unit}" for cause in CAUSES for unit in range(units)]
    wanted = request.column.removeprefix(request.name).strip("() ")
    found = [
        replace(request, column=f"{request.name}({name})", entry=entry)
        for entry, name in enumerate(names)
        if wanted in ("", name, name.partition(".")[0])
    ]
    if not found:
        problem = f"needs one of {', '.join(CAUSES)}, and then perhaps a unit from 0 to {units - 1}"
        example = f"{request.name}({names[0]})"
        raise SpecError(_KEY, f'{shown(request.column)} {problem}, as in "{example}".')
    return found


def _distinct(requests: tuple[Request, ...]) -> tuple[Request, ...]:
    for index, request in enumerate(requests):
        if request in requests[:index]:
            raise SpecError(_KEY, f"{shown(request.column)} is listed twice.")
    return requests


def _read_metric(text: Any, cls: type[Model]) -> Request:
    call = _CALL.fullmatch(text.strip()) if isinstance(text, str) else None
    kinds = {name: metric.argument for name, metric in cls.metrics.items()}
    for name, optimum in OPTIMA.items():
        if optimum.is_offered_by(cls):
            kinds[name] = "target" if optimum.domain else "time" if optimum.over_time else None
    if call is None or call["name"] not in kinds:
        forms = [_example(name, kind) for name, kind in kinds.items()]
        problem = f"{cls.__name__} has no metric {shown(text)}. {suggestion(text, forms)}"
        raise SpecError(_KEY, problem)
    name, column = call["name"], call[0]
    kind, domain = kinds[name], (OPTIMA.get(name) or cls.metrics[name]).domain
    if name == "downtime_shares":
        return Request(column, name, over_time=False)
    if name not in OPTIMA and cls.metrics[name].entries and call["argument"] is not None:
        if not re.fullmatch(r"[0-9]{1,9}", call["argument"].strip()):
            raise SpecError(_KEY, f'{shown(text)} needs an index from 0, as in "{name}(0)".')
        return Request(column, name, over_time=kind == "time", entry=int(call["argument"]))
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
    return Request(column, name, over_time=kind == "target", argument=value)


def _example(name: str, kind: str | None) -> str:
    return f"{name}({_EXAMPLE_ARGUMENTS[kind]})" if kind in _EXAMPLE_ARGUMENTS else name
