"""Functions of each number on the host, with the derivatives that JAX gives them."""

import math
from statistics import NormalDist
from typing import Any

import numpy as np

from jaxrel.arrays.host.run import UnsupportedError, current
from jaxrel.arrays.host.shapes import broadcast_to
from jaxrel.arrays.host.values import (
    Dual,
    Function,
    broadcasting,
    flushed,
    lifted,
    linear,
    plain,
    split,
    top_order,
)

_NORMAL = NormalDist()
_SLOWER_IN_PYTHON = 30  # times, for each number


def smooth(function: Function, *slopes: Function | None) -> Function:
    """Each of the `slopes` takes one argument's derivative, the result, and all the arguments."""

    def applied(*arguments: Any) -> Any:
        if Dual not in map(type, arguments):
            return broadcasting(function, *arguments)
        primals, tangents = split(arguments, order := top_order(arguments))
        result, total = applied(*primals), None
        for slope, tangent in zip(slopes, tangents, strict=True):
            if tangent is not None:
                if slope is None:
                    raise UnsupportedError(f"a derivative of {function.__name__}")
                term = slope(tangent, result, *primals)
                total = term if total is None else total + term
        return Dual(result, broadcast_to(total, result.shape), order)

    return applied


def stepwise(function: Function) -> Function:
    """For a function with no derivative but 0."""
    return lambda *arguments: broadcasting(function, *map(plain, arguments))


def where(condition: Any, x: Any, y: Any) -> Any:
    condition = plain(condition)
    if not (order := top_order((x, y))):
        return broadcasting(np.where, condition, x, y)
    primals, tangents = split((x, y), order)
    result = where(condition, *primals)
    slope = where(condition, *(0.0 if dot is None else dot for dot in tangents))
    return Dual(result, broadcast_to(slope, result.shape), order)


def astype(x: Any, dtype: Any) -> Any:
    x, dtype = lifted(x), np.dtype(dtype)
    if x.dtype == dtype:
        return x
    if dtype.kind in "fc":
        return _linearly(x, lambda data: data.astype(dtype))
    if dtype.kind in "iu" and x.dtype.kind == "f":
        # XLA saturates, and makes NaN 0.
        least, most = np.iinfo(dtype).min, np.nextafter(np.iinfo(dtype).max + 1.0, 0)
        x = broadcasting(lambda y: np.where(y == y, np.clip(y, least, most), 0), plain(x))
    return broadcasting(lambda data: data.astype(dtype), plain(x))


@linear
def _linearly(x: Any, function: Function) -> Any:
    return broadcasting(function, x)


def of_scipy(name: str) -> Function:
    def function(*arguments: Any) -> Any:
        from scipy import special

        return getattr(special, name)(*arguments)

    function.__name__ = name
    return function


def _one_by_one(function: Function) -> Function:
    """The built-in lives use Python's own functions, since importing SciPy's takes longer."""

    def each(x: Any) -> Any:
        x = np.asarray(x, float)
        current().numbers += _SLOWER_IN_PYTHON * x.size
        return flushed(np.fromiter(map(function, x.ravel().tolist()), float).reshape(x.shape))

    return each


def _log_gamma(x: float) -> float:
    try:
        return math.lgamma(x)
    except (ValueError, OverflowError):
        return math.inf


def _normal_quantile(p: float) -> float:
    if 0 < p < 1:
        return _NORMAL.inv_cdf(p)
    return {0: -math.inf, 1: math.inf}.get(p, math.nan)  # type: ignore[call-overload]


def _same(dot: Any, *_: Any) -> Any:
    return dot


def _if_chosen(dot: Any, result: Any, own: Any, other: Any) -> Any:
    """A tie has half of each side's derivative."""
    return dot * where(result == own, where(result == other, 0.5, 1.0), 0.0)


def _in_base(dot: Any, result: Any, base: Any, exponent: Any) -> Any:
    if lifted(exponent).dtype.kind in "iu":
        return dot * where(equal(exponent, 0), 0.0, exponent * power(1.0 * base, exponent - 1))
    return dot * (exponent * power(base, exponent - 1))


def _share_of_sum(dot: Any, result: Any, own: Any) -> Any:
    own, result = (where(equal(x, np.inf), 0.0, x) for x in (own, result))
    return dot * exp(own - result)


def _magnitude(dot: Any, result: Any, x: Any) -> Any:
    if x.dtype.kind == "c":
        return real(conj(x) * dot) / where(result == 0, 1.0, result)
    return where(x >= 0, dot, -dot)


def _power(base: Any, exponent: Any) -> Any:
    if type(exponent) is int and 2 < exponent < 64:  # many times quicker than `pow`
        half = _power(base, exponent // 2)
        return half * half * base if exponent % 2 else half * half
    return np.asarray(base) ** exponent


add = smooth(np.add, _same, _same)
subtract = smooth(np.subtract, _same, lambda dot, *_: -dot)
multiply = smooth(np.multiply, lambda dot, _, x, y: dot * y, lambda dot, _, x, y: x * dot)
divide = smooth(np.divide, lambda dot, _, x, y: dot / y, lambda dot, z, x, y: -(dot * z) / y)
power = smooth(_power, _in_base, lambda dot, z, x, y: dot * (log(where(equal(x, 0), 1.0, x)) * z))
remainder = smooth(np.remainder, _same, lambda dot, _, x, y: -dot * floor_divide(x, y))
maximum = smooth(np.maximum, _if_chosen, lambda dot, z, x, y: _if_chosen(dot, z, y, x))
minimum = smooth(np.minimum, _if_chosen, lambda dot, z, x, y: _if_chosen(dot, z, y, x))
logaddexp = smooth(
    np.logaddexp,
    lambda dot, z, x, y: _share_of_sum(dot, z, x),
    lambda dot, z, x, y: _share_of_sum(dot, z, y),
)
ldexp: Function = smooth(np.ldexp, lambda dot, _, x, n: ldexp(dot, n), None)
negative = smooth(np.negative, lambda dot, *_: -dot)
absolute = smooth(np.abs, _magnitude)
exp: Function = smooth(np.exp, lambda dot, z, x: dot * z)
expm1 = smooth(np.expm1, lambda dot, z, x: dot * (z + 1))
log: Function = smooth(np.log, lambda dot, z, x: dot / x)
log1p = smooth(np.log1p, lambda dot, z, x: dot / (x + 1))
log2 = smooth(np.log2, lambda dot, z, x: dot / (x * math.log(2)))
sqrt: Function = smooth(np.sqrt, lambda dot, z, x: dot * (0.5 / z))
sin: Function = smooth(np.sin, lambda dot, z, x: dot * cos(x))
cos: Function = smooth(np.cos, lambda dot, z, x: -dot * sin(x))
arccos = smooth(np.arccos, lambda dot, z, x: -dot / sqrt(1 - x * x))
arcsinh = smooth(np.arcsinh, lambda dot, z, x: dot / sqrt(1 + x * x))
real: Function = smooth(np.real, lambda dot, *_: real(dot))
imag: Function = smooth(np.imag, lambda dot, *_: imag(dot))
conj: Function = smooth(np.conj, lambda dot, *_: conj(dot))

gammaln = smooth(_one_by_one(_log_gamma), lambda dot, z, x: dot * digamma(x))
digamma: Function = smooth(of_scipy("digamma"), lambda dot, z, x: dot * _zeta(2.0, x))
_zeta: Function = smooth(of_scipy("zeta"), None, lambda dot, z, n, x: -dot * n * _zeta(n + 1, x))
erfc = smooth(
    _one_by_one(math.erfc), lambda dot, z, x: dot * (-2 / math.sqrt(math.pi) * exp(-x * x))
)
ndtri = smooth(
    _one_by_one(_normal_quantile), lambda dot, z, x: dot * (math.sqrt(2 * math.pi) * exp(z * z / 2))
)

equal: Function = stepwise(np.equal)
floor_divide: Function = stepwise(np.floor_divide)
isnan: Function = stepwise(np.isnan)


def clip(x: Any, low: Any = None, high: Any = None) -> Any:
    x = x if low is None else maximum(low, x)
    return x if high is None else minimum(high, x)


def fmin(x: Any, y: Any) -> Any:
    if top_order((x, y)):
        return where((lifted(x) < y) | isnan(y), x, y)
    return broadcasting(np.fmin, x, y)


def fmax(x: Any, y: Any) -> Any:
    if top_order((x, y)):
        return where((lifted(x) > y) | isnan(y), x, y)
    return broadcasting(np.fmax, x, y)


def nan_to_num(x: Any, nan: float = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    largest = np.finfo(np.float64).max
    x = where(isnan(x), nan, x)
    x = where(x == np.inf, largest if posinf is None else posinf, x)
    return where(x == -np.inf, -largest if neginf is None else neginf, x)


def select(conditions: Any, choices: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(conditions, choices, strict=True))):
        default = where(condition, choice, default)
    return default


def polyval(coefficients: Any, x: Any, unroll: int = 1) -> Any:
    total: Any = 0.0
    for coefficient in coefficients:
        total = total * x + coefficient
    return total


def leading_zeros(x: Any) -> Any:
    def count(data: Any) -> Any:
        return np.where(data < 0, 0, 8 * data.itemsize - np.frexp(data)[1]).astype(data.dtype)

    return broadcasting(count, lifted(x))
