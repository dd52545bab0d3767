"""Each function on the host gives what JAX gives: alone, in nested batches, and differentiated."""

import itertools
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxrel.arrays import custom_jvp, foreign_call, grad, jnp, jvp, lax, ops, special, vmap
from jaxrel.arrays.host import library
from jaxrel.arrays.host.run import TooLargeError, TooLongError, UnsupportedError, running_on_host
from jaxrel.solver.interpreter import on_the_host

INF, NAN = np.inf, np.nan


@custom_jvp
def clipped_slope(x, y):
    return x * y


@clipped_slope.defjvp
def _(primals, tangents):
    return clipped_slope(*primals), jnp.minimum(primals[1], 1.0) * tangents[0] + tangents[1]


def places(v):
    """From -7 to 7, so that some lie outside any axis here."""
    return (v * 1e3).astype(int) % 15 - 7


def users(x, v):
    real = jax.numpy
    smooth = real.where(x > 1, real.tanh(x) ** 2, real.log1p(x) / real.sqrt(v)) + real.exp2(-x)
    return smooth @ v + jax.scipy.special.gammaln(v[:3]) + real.cumsum(v[::-1])[1:].max()


def users_indexing(x, v, places):
    written = x.at[places[0]].set(v).at[places].add(v), jax.numpy.pad(v, (1, 2), constant_values=3)
    return *written, x[places], v[places[1]], jax.lax.cond(v[0] > 1, lambda: x * v, lambda: -x)


def doubling(x, v):
    return lax.while_loop(lambda c: c[0] < 9, lambda c: (2 * c[0], c[1] * v), (v[0], x))


# x has the shape (3, 4) and v the shape (4,). Their numbers lie between 0.1 and 2.
CASES = {
    "arithmetic": lambda x, v: (x + v, v - x, x * v, x / v, 2 / x, -x, x % v, x // v, abs(x - 1)),
    "named": lambda x, v: (jnp.add(x, v), jnp.subtract(x, 1), jnp.multiply(2, v), jnp.divide(x, v)),
    "powers": lambda x, v: (x**v, x**5, x**-2, 2.0**v, x**0.5, jnp.power(0 * v, np.arange(4))),
    "logs": lambda x, v: (jnp.exp(x), jnp.expm1(x), jnp.log(x), jnp.log1p(x), jnp.log2(x)),
    "roots": lambda x, v: (jnp.sqrt(x), lax.rsqrt(v), jnp.ldexp(x, places(v)), jnp.abs(1 - x)),
    "angles": lambda x, v: (jnp.sin(x), jnp.cos(x), jnp.arccos(x / 3), jnp.arcsinh(v)),
    "log sums": lambda x, v: (jnp.logaddexp(x, v), jnp.logaddexp(-INF, v), special.logsumexp(v)),
    "special": lambda x, v: (special.gammaln(x), special.erfc(9 * x - 3), special.ndtri(v / 2.1)),
    "ties": lambda x, v: (jnp.maximum(x, x[0]), jnp.minimum(x[1], x), jnp.clip(x, x[0], 1.5)),
    "NaN": lambda x, v: (jnp.fmin(x, NAN), jnp.fmax(NAN, v), jnp.fmin(x, v), jnp.fmax(x, v)),
    "not finite": lambda x, v: jnp.nan_to_num(jnp.append(v, np.array([NAN, INF, -INF])), nan=3.0),
    "tests": lambda x, v: (
        jnp.isinf(x / 0),
        jnp.isnan(x),
        jnp.isfinite(v),
        jnp.nextafter(lax.stop_gradient(v), INF),
    ),
    "logic": lambda x, v: (
        ~(x < v) | (x >= 1) & (v != 1) ^ (x == v),
        jnp.logical_and(x > 1, v <= 1),
        jnp.logical_or(x > 1, v > 1),
    ),
    "rounding": lambda x, v: (jnp.floor(x), jnp.ceil(x), jnp.round(x), jnp.sign(x - 1)),
    "whole": lambda x, v: (
        *jnp.divmod(places(x), 3),
        places(v) >> 1,
        places(v) << 2,
        lax.clz(places(x).astype(np.int32)),
    ),
    "saturation": lambda x, v: (v * np.array([NAN, INF, -INF, 1e30])).astype(np.int32),
    "choices": lambda x, v: (jnp.where(x > 1, v, 0.0), jnp.select([x < 0.5, x < 1], [v, x], 7.0)),
    "complex": lambda x, v: (
        jnp.conj(jnp.exp(lax.complex(x, 2 * x)) / (v + 1j)),
        abs(v + 2j),
        jnp.real(v * 1j + v).imag,
        jnp.imag(v * 1j),
    ),
    "rfft": lambda x, v: jnp.fft.rfft(x * v),
    "irfft": lambda x, v: jnp.fft.irfft(lax.complex(x, x * v)),
    "polyval": lambda x, v: jnp.polyval(v, x),
    "shapes": lambda x, v: (
        x.T,
        x.reshape(2, -1),
        jnp.reshape(x, (12,)),
        jnp.ravel(x),
        jnp.transpose(x[None], (2, 0, 1)),
        jnp.moveaxis(x[None], 0, -1),
        jnp.swapaxes(x, 0, 1),
    ),
    "new axes": lambda x, v: (
        jnp.squeeze(x[:1]),
        jnp.expand_dims(v, (0, 2)),
        jnp.atleast_1d(v[0]),
        jnp.broadcast_to(v, (2, 4)),
        jnp.broadcast_arrays(x, v[0]),
        np.array(jnp.shape(x)),
    ),
    "joins": lambda x, v: (
        jnp.concatenate([x, v[None]]),
        jnp.stack([v, x[0]], -1),
        jnp.hstack([v[0], v, 1.0]),
        jnp.vstack([x, v]),
        jnp.column_stack([v, x.T]),
        jnp.block([[x, x], [x, 2 * x]]),
    ),
    "lists": lambda x, v: (
        jnp.array([[v[0], 1], [x[0, 0], 0.0]]),
        jnp.asarray(v > 1, float),
        jnp.append(1.0, x),
    ),
    "pad": lambda x, v: (jnp.pad(x, ((1, 0), (0, 2))), jnp.pad(v, 2, constant_values=INF)),
    "repeats": lambda x, v: (
        jnp.tile(v, (2, 2)),
        jnp.repeat(v, 2),
        jnp.roll(x, -1),
        jnp.split(x, 2, axis=1),
    ),
    "matrices": lambda x, v: (
        jnp.diag(v, -1),
        jnp.diag(x),
        jnp.diagonal(x),
        jnp.tril(x, -1),
        jnp.kron(np.eye(2), x),
        jnp.outer(v, x),
    ),
    "constants": lambda x, v: (
        jnp.zeros(2),
        jnp.ones((), int),
        jnp.arange(1, 4),
        jnp.eye(2),
        jnp.tri(3, k=-1),
        jnp.zeros((), jnp.result_type(v)),
    ),
    "filled": lambda x, v: (
        jnp.full(3, v[0]),
        jnp.full_like(x, INF),
        jnp.zeros_like(v > 1),
        jnp.ones_like(v),
        jnp.linspace(v[0], x[0, 0], 5),
    ),
    "sums": lambda x, v: (
        jnp.sum(x * v),
        x.sum(-1, keepdims=True),
        jnp.mean(x, 0),
        jnp.sum(x > 1),
        jnp.prod(x, 1),
        jnp.prod(v),
        jnp.vdot(v, x[0]),
    ),
    "extremes": lambda x, v: (
        jnp.max(jnp.append(v, v)),
        jnp.min(x, 0),
        jnp.ptp(v),
        jnp.max(v, initial=1.0),
        jnp.min(lax.stop_gradient(v)[:0], initial=2.0),
        jnp.argmax(x),
        jnp.argmin(x, axis=1),
    ),
    "counts": lambda x, v: (
        jnp.all(x > 0.3, axis=0),
        jnp.any(v > 1.5),
        jnp.count_nonzero(v > 1),
        jnp.nonzero(v > 1, size=4),
    ),
    "running": lambda x, v: (
        jnp.cumsum(x, axis=0),
        lax.cumsum(v, reverse=True),
        jnp.diff(x, axis=0),
        jnp.diff(v, append=1.0),
        jnp.diff(x, append=x[:, :1]),
    ),
    "orders": lambda x, v: (
        jnp.sort(x),
        jnp.argsort(jnp.round(v)),
        *lax.top_k(v, 2),
        jnp.take_along_axis(x, jnp.argsort(x), 1),
    ),
    "interp": lambda x, v: jnp.interp(x, jnp.sort(v), v**2),
    "products": lambda x, v: (
        x @ v,
        v @ x.T,
        v @ v,
        jnp.matmul(x, x.T),
        np.eye(3) @ x,
        x @ np.ones((4, 2)),
        np.ones((2, 1, 3)) @ x,
    ),
    "contractions": lambda x, v: (
        jnp.tensordot(x, v, 1),
        jnp.tensordot(x, x, (0, 0)),
        jnp.einsum("ij,j,ik->kj", x, v, x),
        jnp.einsum("ij,j->i", x, v),
    ),
    "solve": lambda x, v: jnp.linalg.solve(x.T @ x + np.eye(4), v),
    "slices": lambda x, v: (
        x[1],
        x[..., None, ::-2],
        x[:, -1],
        x[[0, 2], :],
        x[np.array([True, False, True])],
        x[:, [[0], [3]]],
    ),
    "reads": lambda x, v: (
        x[places(v)],
        x[:, places(x)],
        x[places(v), places(v)],
        x[places(v)[0], 1:],
        x[1, places(v)],
    ),
    "reads apart": lambda x, v: (x[:, None] * x[None])[places(v), :, places(x)],
    "clipped reads": lambda x, v: v.at[places(x)].get(mode="clip", wrap_negative_indices=False),
    "writes": lambda x, v: (
        x.at[1].set(v),
        x.at[:, ::2].add(v[0]),
        x.at[..., 0].set(0.0),
        x.at[np.array([2, 0])].set(v),
    ),
    "dropped writes": lambda x, v: (
        x.at[places(v)[0]].set(v),
        x.at[places(v)].add(v),
        x.at[:, places(v)].add(x),
        x.at[places(v), places(x)].add(x),
    ),
    "extreme writes": lambda x, v: (
        lax.stop_gradient(v).at[places(x)].max(1.0),
        lax.stop_gradient(v).at[places(v)[0]].min(0.5),
    ),
    "windows": lambda x, v: (
        lax.dynamic_slice_in_dim(x, places(v)[0], 2, 1),
        lax.dynamic_update_slice_in_dim(x, v[None], places(v)[1], 0),
    ),
    "segments": lambda x, v: ops.segment_sum(x.T, places(v), 5),
    "while": doubling,
    "for": lambda x, v: lax.fori_loop(1, places(v)[0], lambda i, y: y * v + i, x),
    "for from": lambda x, v: lax.fori_loop(places(v)[0], 3, lambda i, y: y * v + i, x),
    "scan": lambda x, v: lax.scan(lambda c, row: (c * row, c.sum()), v, x, reverse=True),
    "empty scan": lambda x, v: lax.scan(lambda c, row: (c * row, c), v, x[:0]),
    "map": lambda x, v: lax.map(lambda row: row @ v, x),
    "switch": lambda x, v: lax.switch(places(v)[0], [lambda: x, lambda: x * v, lambda: -x]),
    "vmap": lambda x, v: (
        vmap(lambda a, b: a * b[0], (1, None), 1)(x, v),
        vmap(lambda: v, axis_size=2)(),
    ),
    "repeated rows": lambda x, v: vmap(jnp.sum)(jnp.broadcast_to(v, (3, 4))),
    "vectorize": lambda x, v: jnp.vectorize(lambda a, b: a * jnp.sum(b))(x, v),
    "inner jvp": lambda x, v: jvp(lambda y: jnp.sin(y * v) * x, (v,), (v,)),
    "grad": lambda x, v: grad(lambda y: jnp.sum(jnp.exp(x @ y)))(v),
    "own rule": lambda x, v: (clipped_slope(x[0], v), lax.stop_gradient(x) * v),
    "foreign indexing": lambda x, v: foreign_call(users_indexing, x, v, places(v)),
    "foreign": lambda x, v: foreign_call(users, x, v),
}


def batched_and_differentiated(function):
    """x varies along an outer batch and v along an inner one, and each moves in turn."""

    def of_x(x, v):
        return jvp(lambda x: real_parts(function(x, v)), (x,), (jnp.sin(x),))[1]

    def of_v(x, v):
        return jvp(lambda v: real_parts(function(x, v)), (v,), (jnp.cos(v),))[1]

    def every(xs, vs):
        inner = vmap(lambda x, v: (function(x, v), of_x(x, v), of_v(x, v)), (None, 0))
        return function(xs[0], vs[0]), vmap(inner, (0, None))(xs, vs)

    return every


def real_parts(tree):
    return [x for x in jax.tree.leaves(tree) if x.dtype.kind in "fc"]


@pytest.mark.parametrize("name", CASES)
def test_a_twin_agrees_with_jax(name):
    rng, every = np.random.default_rng(len(name)), batched_and_differentiated(CASES[name])
    xs, vs = rng.uniform(0.1, 2, (2, 3, 4)), rng.uniform(0.1, 2, (7, 4))
    found, expected = on_the_host(every, xs, vs), jax.jit(every)(xs, vs)
    for ours, theirs in zip(*map(jax.tree.leaves, (found, expected)), strict=True):
        assert (ours.shape, ours.dtype.kind) == (theirs.shape, theirs.dtype.kind)
        assert_allclose(ours, theirs, rtol=1e-11, atol=1e-13 * (name != "special"))


def test_every_twin_is_tried():
    text = Path(__file__).read_text(encoding="utf-8")
    names = itertools.chain(library.NUMPY, library.LAX, library.OPS, library.SPECIAL)
    assert [name for name in names if f".{name}" not in text] == []


def test_there_are_no_subnormal_numbers_as_there_are_none_in_xla():
    def small(x):
        return jnp.exp(-720 * x), 1e-300 * x * 1e-10, 1e-300 / (1e10 * x), special.erfc(27 * x)

    for size in (1, 100):
        assert not np.any(on_the_host(small, np.ones(size)))


@pytest.mark.parametrize(
    "misuse", [np.exp, np.asarray, bool, jnp.arctan, jax.numpy.exp, lambda x: x[x > 0]]
)
def test_what_has_no_twin_raises_rather_than_lose_the_batch(misuse):
    with pytest.raises((UnsupportedError, TypeError)):
        on_the_host(vmap(misuse), np.ones((3, 2)))


def test_a_run_gives_up_when_compiling_would_be_quicker():
    with pytest.raises(TooLongError), running_on_host(patience=0.01):
        lax.fori_loop(0, 10**9, lambda _, x: x + 1, 0.0)
    with pytest.raises(TooLargeError), running_on_host(patience=1):
        jnp.ones(10**6)[:, None] * jnp.ones(10**6)
