"""Markov chains from PRISM's explicit files."""

import difflib
import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import numpy as np
from scipy import sparse

from jaxrel.io.errors import SpecError
from jaxrel.io.toml_files import read_text
from jaxrel.solver.arguments.checks import ArgumentError, shortened
from jaxrel.systems.markov.chain import MarkovChain
from jaxrel.systems.markov.states import MOST_STATES, size_problem

_LABEL = re.compile(r'(\d+)="([^"]*)"')
_MODEL_TYPE = re.compile(r"^\s*#.*\((CTMC|DTMC|MDP|POMDP|IDTMC|IMDP|LTS)\)", re.MULTILINE)
_SLACK = 1e-5  # in a sum of probabilities that were written with six digits


def read_prism(
    tra: str | os.PathLike[str],
    lab: str | os.PathLike[str],
    up: str,
    *,
    model_type: Literal["ctmc"] | None = None,
) -> MarkovChain:
    """The continuous-time chain in a `.tra` file, with its labels from a `.lab` file.

    Args:
        up: the label of the working states; with "!" before it, of the failed ones.
        model_type: "ctmc" says that the file holds rates. Without it, a file that names no type
            and whose rows all sum to 1 gives a warning, as it looks like a discrete-time chain.

    The chain starts in the state labelled "init". Repeated transitions add. Actions are ignored.

    Raises:
        ValueError: naming the file and the line of a mistake.
    """
    if model_type is not None and str(model_type).lower() != "ctmc":
        problem = f"model_type is {shortened(model_type)}, but only 'ctmc' can be read."
        raise ArgumentError("model_type", problem)
    generator, looks_discrete = _read_generator(Path(tra))
    size = generator.shape[0]
    labels = _read_labels(Path(lab), size)
    name = up.removeprefix("!") if isinstance(up, str) else repr(up)
    for needed in (name, "init"):
        if needed not in labels:
            near = difflib.get_close_matches(needed, labels, n=1)
            hint = f"Did you mean {near[0]!r}?" if near else f"It has {', '.join(labels)}."
            raise SpecError("", f"no label {needed!r}. {hint}", str(lab))
    if len(labels["init"]) != 1:
        problem = f"{len(labels['init'])} states are labelled 'init', but just one must be."
        raise SpecError("", problem, str(lab))
    if looks_discrete and model_type is None:
        warnings.warn(
            f"{tra} looks like a discrete-time chain: it names no model type, and every row sums "
            "to 1. Its numbers were read as rates, which is wrong if they are the probabilities "
            "of a step. If they are rates, pass model_type='ctmc'.",
            stacklevel=2,
        )
    initial, marked = np.zeros(size), np.zeros(size, bool)
    initial[labels["init"]], marked[labels[name]] = 1, True
    return MarkovChain(generator, initial, marked ^ up.startswith("!"))


def _lines(text: str) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(text.splitlines(), 1):
        if (line := line.strip()) and not line.startswith(("#", "//")):
            yield number, line


def _mistake(path: Path, number: int, line: str, problem: str) -> SpecError:
    return SpecError(f"line {number}", f"{problem}, but found {line[:60]!r}.", str(path))


def _read_generator(path: Path) -> tuple[sparse.csr_array, bool]:
    """The generator, and whether the file may well hold a discrete-time chain instead."""
    text = read_text(path)
    named = _MODEL_TYPE.findall(text[:1000])
    if other := [name for name in named if name != "CTMC"]:
        raise SpecError("", f"holds a model of type {other[0]}, but must hold a CTMC.", str(path))
    lines = _lines(text)
    number, line = next(lines, (1, ""))
    if not re.fullmatch(r"[0-9]{1,12}\s+[0-9]{1,12}", line):
        raise _mistake(path, number, line, "expected the numbers of states and of transitions")
    size, expected = map(int, line.split())
    if not 0 < size <= MOST_STATES:
        raise _mistake(path, number, line, f"expected from 1 to {MOST_STATES:,} states")
    if problem := size_problem(size):
        raise SpecError(f"line {number}", problem, str(path))

    sources, targets, rates = [], [], []
    for number, line in lines:
        fields = line.split()
        try:
            source, target, rate = int(fields[0]), int(fields[1]), float(fields[2])
        except (ValueError, IndexError):
            fields = []
        if not (len(fields) == 3 or (len(fields) == 4 and not fields[3][0].isdigit())):
            raise _mistake(path, number, line, "expected from, to, rate and perhaps an action")
        if not (0 <= source < size and 0 <= target < size):
            raise _mistake(path, number, line, f"expected states from 0 to {size - 1}")
        if not 0 <= rate < np.inf:
            raise _mistake(path, number, line, "expected a finite rate, 0 or more")
        sources.append(source)
        targets.append(target)
        rates.append(rate)
    if len(rates) != expected:
        problem = f"has {len(rates):,} transitions, but its first line promises {expected:,}."
        raise SpecError("", problem, str(path))
    moves = sparse.csr_array((rates, (sources, targets)), (size, size), dtype=float)
    # An absorbing state may be written with no transition at all.
    totals = moves.sum(axis=1)[np.unique(sources).astype(int)]
    looks_discrete = not named and len(totals) > 0 and bool(np.all(abs(totals - 1) <= _SLACK))
    moves = moves - sparse.diags_array(moves.diagonal())
    return moves - sparse.diags_array(moves.sum(axis=1)), looks_discrete


def _read_labels(path: Path, size: int) -> dict[str, list[int]]:
    lines = _lines(read_text(path))
    number, line = next(lines, (1, ""))
    names = dict(_LABEL.findall(line))
    if not names or _LABEL.sub("", line).strip():
        raise _mistake(path, number, line, 'expected labels such as 0="init" 1="deadlock"')
    labels: dict[str, list[int]] = {name: [] for name in names.values()}
    for number, line in lines:
        state, colon, indices = (part.strip() for part in line.partition(":"))
        if not (colon and re.fullmatch("[0-9]{1,12}", state) and int(state) < size):
            raise _mistake(path, number, line, f"expected a state from 0 to {size - 1} and a colon")
        for index in indices.split():
            if index not in names:
                raise _mistake(path, number, line, f"expected labels among {', '.join(names)}")
            labels[names[index]].append(int(state))
    return labels
