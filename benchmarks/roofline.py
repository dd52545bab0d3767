"""Count the arithmetic and the memory traffic of a program that XLA has compiled for a GPU.

XLA's own cost analysis gives nothing without a device, so this reads the program's text. Where the
text leaves a doubt, the count is the lower one: a loop of unknown length turns once.
"""

import math
import re
from functools import cache
from typing import NamedTuple

_COMPUTATION = re.compile(r"^(ENTRY )?(%\S+) \(.*?\{$(.*?)^\}", re.MULTILINE | re.DOTALL)
_INSTRUCTION = re.compile(r"^ +(?:ROOT )?(%\S+) = (.*?) ([a-z\-]+)\((.*)$", re.MULTILINE)
_ARRAY = re.compile(r"([a-z]+)(\d*)\[([\d,]*)\]")
# An exponential or a division takes a GPU many operations, but counts as one.
_ARITHMETIC = {"add", "subtract", "multiply", "divide", "sqrt", "rsqrt", "power", "sine", "cosine"}
_ARITHMETIC |= {"exponential", "exponential-minus-one", "log", "log-plus-one", "tanh", "erf"}


class Cost(NamedTuple):
    operations: int
    """In float64."""
    bytes: int
    """Each fused kernel's results are written once, and read once."""

    def least_seconds(self, operations_a_second: float, bytes_a_second: float) -> float:
        """The roofline of Williams, Waterman and Patterson (2009)."""
        return max(self.operations / operations_a_second, self.bytes / bytes_a_second)


def cost_of(text: str) -> Cost:
    bodies = {name: body for _, name, body in _COMPUTATION.findall(text)}

    @cache
    def cost(name: str) -> Cost:
        instructions = _INSTRUCTION.findall(bodies[name])
        results = {label: result for label, result, _, _ in instructions}
        operations = moved = 0
        for _, result, kind, rest in instructions:
            if kind in ("while", "call"):
                known = re.search(r'known_trip_count":\{"n":"(\d+)', rest)
                turns, turn = int(known[1]) if known else 1, cost(_named("(?:body|to_apply)", rest))
                operations += turns * turn.operations
                moved += turns * turn.bytes
            elif kind == "fusion":
                called = _named("calls", rest)
                operations += cost(called).operations
                is_in_place = re.search(r" (dynamic-update-slice|scatter)\(", bodies[called])
                moved += 0 if is_in_place else 2 * _bytes(result)
            elif kind == "custom-call" and "__cublas" in rest:
                product = _ARRAY.search(result)[0]  # The second result is a workspace.
                operations += _operations("dot", product, rest, results)
                moved += 2 * _bytes(product)
            elif result.startswith("f64"):
                operations += _operations(kind, result, rest, results)
        return Cost(operations, moved)

    return cost(re.search(r"^ENTRY (%\S+)", text, re.MULTILINE)[1])


def _operations(kind: str, result: str, rest: str, results: dict[str, str]) -> int:
    size = math.prod(_shape(result))
    if kind not in ("dot", "reduce"):
        return size * (kind in _ARITHMETIC)
    operand = _shape(results[re.search(r"%[^,)]+", rest)[0]])
    if kind == "reduce":
        return math.prod(operand) - size
    summed = re.search(r'lhs_contracting_dim\w+(?:=\{|":\[)([\d,"]*)', rest)[1]
    return 2 * size * math.prod(operand[axis] for axis in _numbers(summed.replace('"', "")))


def _bytes(result: str) -> int:
    arrays = _ARRAY.findall(result)
    return sum(int(bits or 8) // 8 * math.prod(_numbers(shape)) for _, bits, shape in arrays)


def _named(attribute: str, rest: str) -> str:
    return re.search(rf"\b{attribute}=(%[^,\s]+)", rest)[1]


def _shape(result: str) -> list[int]:
    return _numbers(_ARRAY.search(result)[3])


def _numbers(listed: str) -> list[int]:
    return [int(x) for x in listed.split(",") if x]
