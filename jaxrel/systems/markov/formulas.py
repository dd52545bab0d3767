"""Rates written as text, such as "2 * lambda". They are arithmetic alone, and never run as code."""

import ast
import operator
import re
from collections.abc import Callable, Mapping
from functools import lru_cache, reduce
from itertools import pairwise
from typing import Any

TIME_NAME = "t"

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.Mod: operator.mod,
    ast.USub: operator.neg,
}
_COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_FUNCTIONS = ("exp", "log", "sqrt")
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")
_MAX_LENGTH = 300


def names_in(text: str) -> set[str]:
    """The names that a formula needs. Raises `ValueError`, with the reason, if it is no formula."""
    return {name for name in _parsed(text)[1] if name not in _FUNCTIONS}


def value_of(text: str, values: Mapping[str, Any], xp: Any) -> Any:
    tree, names = _parsed(text)

    def of(node: Any) -> Any:
        if isinstance(node, ast.BinOp):
            return _OPERATORS[type(node.op)](of(node.left), of(node.right))
        if isinstance(node, ast.UnaryOp):
            return _OPERATORS[type(node.op)](of(node.operand))
        if isinstance(node, ast.Compare):
            sides = pairwise(map(of, [node.left, *node.comparators]))
            holds = (_COMPARISONS[type(op)](*x) for op, x in zip(node.ops, sides, strict=True))
            return xp.where(reduce(operator.and_, holds), 1.0, 0.0)
        if isinstance(node, ast.Call):
            return getattr(xp, names[int(node.func.id[1:])])(of(node.args[0]))  # type: ignore[attr-defined]
        if isinstance(node, ast.Name):
            return values[names[int(node.id[1:])]]
        return xp.asarray(float(node.value))

    return of(tree)


@lru_cache(maxsize=1024)
def _parsed(text: str) -> tuple[ast.expr, list[str]]:
    if len(text) > _MAX_LENGTH:
        raise ValueError(f"it is longer than {_MAX_LENGTH} characters")
    # Names are numbered first, so that one such as "lambda" is no keyword.
    names = list(dict.fromkeys(_NAME.findall(text)))
    numbered = _NAME.sub(lambda name: f"_{names.index(name[0])}", text).replace("^", "**")
    try:
        tree = ast.parse(numbered.strip(), mode="eval").body
    except (SyntaxError, ValueError):
        tree = None
    if tree is None or not _is_arithmetic(tree, names):
        signs = "+ - * / ** % < <= > >="
        raise ValueError(f"it may hold only numbers, names, {signs}, brackets, exp, log and sqrt")
    return tree, names


def _is_arithmetic(node: ast.expr, names: list[str]) -> bool:
    match node:
        case ast.BinOp(left, op, right):
            return type(op) in _OPERATORS and all(_is_arithmetic(x, names) for x in (left, right))
        case ast.UnaryOp(op, operand):
            return type(op) in _OPERATORS and _is_arithmetic(operand, names)
        case ast.Compare(left, ops, others):
            known = all(type(op) in _COMPARISONS for op in ops)
            return known and all(_is_arithmetic(x, names) for x in (left, *others))
        case ast.Call(ast.Name(name), [argument], []):
            return names[int(name[1:])] in _FUNCTIONS and _is_arithmetic(argument, names)
        case ast.Name(name):
            return names[int(name[1:])] not in _FUNCTIONS
        case ast.Constant(value):
            return type(value) in (int, float)
    return False
