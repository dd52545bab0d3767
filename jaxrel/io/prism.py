"""Markov chains from PRISM's explicit files."""

import contextlib
import difflib
import math
import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse

from jaxrel.io.errors import SpecError
from jaxrel.io.toml_files import read_text
from jaxrel.solver.arguments.checks import ArgumentError, shortened
from jaxrel.systems.markov.chain import MarkovChain
from jaxrel.systems.markov.states import MOST_STATES, size_problem

_LABEL = re.compile(r'(\d+)="([^"]*)"')
_MODEL_TYPE = re.compile(r"^\s*#.*\((CTMC|DTMC|MDP|POMDP|IDTMC|IMDP|LTS)\)", re.MULTILINE)
_HEADER = re.compile(
    r"^[ \t]*#[ \t]*(Transitions|States|Labels|State rewards|Transition rewards)( \(\w+\))?[ \t]*$",
    re.MULTILINE,
)
_ROW = re.compile(r"^[ \t]*\d+[ \t]+[^\s:]+:", re.MULTILINE)
_NUMERIC = re.compile(r"[-+*/.,]*\d|.*:\d*$")  # a stray number must not pass for an action
_SLACK = 1e-5  # in a sum of probabilities that were written with six digits


def read_prism(
    tra: str | os.PathLike[str],
    lab: str | os.PathLike[str],
    up: str,
    *,
    model_type: Literal["ctmc"] | None = None,
    srew: str | os.PathLike[str] | None = None,
) -> MarkovChain:
    """The continuous-time chain in a `.tra` file, with its labels from a `.lab` file.

    Args:
        tra: a line for each transition, or in row form for each state. A rate may be a fraction.
        lab: the labels. A combined `.pexp` file may be given for this, `tra` and `srew` alike.
        up: the label of the working states; with "!" before it, of the failed ones.
        model_type: "ctmc" says that the file holds rates. Without it, a file that names no type
            and whose rows all sum to 1 gives a warning, as it looks like a discrete-time chain.
        srew: a file of state rewards, which become the chain's `reward`.

    The chain starts in the state that is labelled "init", or that a line such as `- 0 -` names.
    Repeated transitions add. Actions are ignored.

    Raises:
        ValueError: naming the file and the line of a mistake.
    """
    if model_type is not None and str(model_type).lower() != "ctmc":
        problem = f"model_type is {shortened(model_type)}, but only 'ctmc' can be read."
        raise ArgumentError("model_type", problem)
    generator, start, looks_discrete = _read_transitions(Path(tra))
    size = generator.shape[0]
    labels = _read_labels(Path(lab), size)
    if start is not None:
        state = start.state(start.text.split()[1], size)
        labels["init"] = labels.get("init") or [state]
        if labels["init"] != [state]:
            raise start.mistake(f"expected the state labelled 'init' in {Path(lab).name}")
    name = up.removeprefix("!") if isinstance(up, str) else repr(up)
    for needed in (name, "init"):
        if needed not in labels:
            near = difflib.get_close_matches(needed, labels, n=1)
            hint = f"Did you mean {near[0]!r}?" if near else f"It has {', '.join(labels)}."
            raise SpecError("", f"no label {needed!r}. {hint}", str(lab))
    if len(labels["init"]) != 1:
        problem = f"{len(labels['init'])} states are labelled 'init', but just one must be."
        raise SpecError("", problem, str(lab))
    reward = None if srew is None else _read_rewards(Path(srew), size)
    if looks_discrete and model_type is None:
        warnings.warn(
            f"{tra} looks like a discrete-time chain: it names no model type, and every row sums "
            "to 1. Its numbers were read as rates, which is wrong if they are the probabilities "
            "of a step. If they are rates, pass model_type='ctmc'.",
            stacklevel=2,
        )
    initial, marked = np.zeros(size), np.zeros(size, bool)
    initial[labels["init"]], marked[labels[name]] = 1, True
    return MarkovChain(generator, initial, marked ^ up.startswith("!"), reward=reward)


class _SourceLine(NamedTuple):
    path: Path
    number: int
    text: str

    def mistake(self, problem: str) -> SpecError:
        found = f"{problem}, but found {self.text[:60]!r}."
        return SpecError(f"line {self.number}", found, str(self.path))

    def counts(self, listed: str) -> tuple[int, int]:
        if not re.fullmatch(r"[0-9]{1,12}\s+[0-9]{1,12}", self.text):
            raise self.mistake(f"expected the numbers of states and of {listed}")
        size, count = map(int, self.text.split())
        return size, count

    def state(self, field: str, size: int) -> int:
        with contextlib.suppress(ValueError):
            if 0 <= (state := int(field)) < size:
                return state
        raise self.mistake(f"expected states from 0 to {size - 1}")

    def value(self, field: str, kind: str) -> float:
        above, slash, below = field.partition("/")
        # Whole numbers divide with one rounding, however long they are.
        with contextlib.suppress(ValueError, ArithmeticError):
            if math.isfinite(value := int(above) / int(below) if slash else float(field)):
                return value
        raise self.mistake(f"expected a finite {kind} such as 0.25, 2.5e-4 or 1/4000")

    def rate(self, field: str) -> float:
        if (rate := self.value(field, "rate")) < 0:
            raise self.mistake("expected a finite rate, 0 or more")
        return rate


def _section(path: Path, text: str, title: str) -> tuple[_SourceLine, Iterator[_SourceLine]]:
    """The first line and the rest: of the part with that title, or else of the whole file."""
    headers = [header for header in _HEADER.finditer(text) if header[1] == title]
    if title == "State rewards" and len(headers) > 1:
        problem = f"has {len(headers)} sets of state rewards. Export the one you want on its own."
        raise SpecError("", problem, str(path))
    start = headers[0].start() if headers else 0

    def lines() -> Iterator[_SourceLine]:
        has_data = False
        for number, line in enumerate(text[start:].splitlines(), text.count("\n", 0, start) + 1):
            if (line := line.strip()) and not line.startswith(("#", "//")):
                has_data = True
                yield _SourceLine(path, number, line)
            elif has_data and (header := _HEADER.match(line)) and header[1] != title:
                return

    rest = lines()
    return next(rest, _SourceLine(path, 1, "")), rest


def _read_transitions(path: Path) -> tuple[sparse.csr_array, _SourceLine | None, bool]:
    """The generator, any line with the initial state, and whether time may well be discrete."""
    text = read_text(path)
    named = _MODEL_TYPE.findall(text[:1000])
    if other := [name for name in named if name != "CTMC"]:
        raise SpecError("", f"holds a model of type {other[0]}, but must hold a CTMC.", str(path))
    first, lines = _section(path, text, "Transitions")
    size, expected = first.counts("transitions")
    if not 0 < size <= MOST_STATES:
        raise first.mistake(f"expected from 1 to {MOST_STATES:,} states")
    if problem := size_problem(size):
        raise SpecError(f"line {first.number}", problem, str(path))

    moves_of, start = _moves_of_row if _ROW.search(text) else _single_move, None
    sources, targets, rates = [], [], []
    for line in lines:
        source, *fields = line.text.split()
        if source != "-":
            for target, rate in moves_of(line, fields):
                sources.append(line.state(source, size))
                targets.append(line.state(target, size))
                rates.append(line.rate(rate))
        elif fields[1:] != ["-"]:
            raise line.mistake("expected an initial state such as '- 0 -'")
        elif start is not None:
            raise line.mistake(f"expected no initial state but that of line {start.number}")
        else:
            start = line
    _require_count(path, len(rates), expected, "transitions")
    moves = sparse.csr_array((rates, (sources, targets)), (size, size), dtype=float)
    # An absorbing state may be written with no transition at all.
    totals = moves.sum(axis=1)[np.unique(sources).astype(int)]
    looks_discrete = not named and len(totals) > 0 and bool(np.all(abs(totals - 1) <= _SLACK))
    moves = moves - sparse.diags_array(moves.diagonal())
    return moves - sparse.diags_array(moves.sum(axis=1)), start, looks_discrete


def _single_move(line: _SourceLine, fields: list[str]) -> list[tuple[str, str]]:
    """The target and the rate in `to rate action`."""
    if not (len(fields) == 2 or (len(fields) == 3 and not _NUMERIC.match(fields[2]))):
        raise line.mistake("expected from, to, rate and perhaps an action")
    return [(fields[0], fields[1])]


def _moves_of_row(line: _SourceLine, fields: list[str]) -> list[tuple[str, str]]:
    """The targets and the rates in `rate:to rate:to action`."""
    has_action = len(fields) > 1 and not _NUMERIC.match(fields[-1])
    pairs = [field.split(":") for field in fields[: len(fields) - has_action]]
    if any(len(pair) != 2 for pair in pairs):
        raise line.mistake("expected the row form: from, each rate:to, and perhaps an action")
    return [(target, rate) for rate, target in pairs]


def _read_labels(path: Path, size: int) -> dict[str, list[int]]:
    first, lines = _section(path, read_text(path), "Labels")
    names = dict(_LABEL.findall(first.text))
    if not names or _LABEL.sub("", first.text).strip():
        raise first.mistake('expected labels such as 0="init" 1="deadlock"')
    labels: dict[str, list[int]] = {name: [] for name in names.values()}
    for line in lines:
        state, colon, indices = (part.strip() for part in line.text.partition(":"))
        if not (colon and re.fullmatch("[0-9]{1,12}", state) and int(state) < size):
            raise line.mistake(f"expected a state from 0 to {size - 1} and a colon")
        for index in indices.split():
            if index not in names:
                raise line.mistake(f"expected labels among {', '.join(names)}")
            labels[names[index]].append(int(state))
    return labels


def _read_rewards(path: Path, size: int) -> np.ndarray:
    first, lines = _section(path, read_text(path), "State rewards")
    states, expected = first.counts("state rewards")
    if states != size:
        raise first.mistake(f"expected the chain's {size:,} states")
    rewards: dict[int, float] = {}
    for line in lines:
        if len(fields := line.text.split()) != 2:
            raise line.mistake("expected a state and its reward")
        if (state := line.state(fields[0], size)) in rewards:
            raise line.mistake("expected each state at most once")
        rewards[state] = line.value(fields[1], "reward")
    _require_count(path, len(rewards), expected, "rewards")
    return np.array([rewards.get(state, 0.0) for state in range(size)])


def _require_count(path: Path, found: int, expected: int, listed: str) -> None:
    if found != expected:
        problem = f"has {found:,} {listed}, but its first line promises {expected:,}."
        raise SpecError("", problem, str(path))
