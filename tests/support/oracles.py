"""Reference values in mpmath and SciPy that share no code with jaxrel."""

from itertools import pairwise
from math import comb, factorial
from typing import NamedTuple

import mpmath as mp
import numpy as np
from scipy import special

import jaxrel as jr

mp.mp.dps = 40


class Law(NamedTuple):
    """A life's two tails and its density, and times at which to split an integral over it."""

    sf: object
    cdf: object
    pdf: object
    marks: list


def _from_cumulative_hazard(total, hazard, marks):
    return Law(
        lambda t: mp.exp(-total(t)),
        lambda t: -mp.expm1(-total(t)),
        lambda t: hazard(t) * mp.exp(-total(t)),
        marks,
    )


def _weibull(k, scale):
    marks = [scale * mp.mpf(x) ** (1 / k) for x in (1e-9, 1e-4, 0.02, 0.3, 1, 3, 10, 40, 150)]
    return _from_cumulative_hazard(
        lambda t: min((t / scale) ** k, 1e4),
        lambda t: k / t * min((t / scale) ** k, 1e4),
        marks,
    )


def _burr(c, k, scale):
    return _from_cumulative_hazard(
        lambda t: k * mp.log1p((t / scale) ** c),
        lambda t: k * c / t / (1 + (t / scale) ** -c),
        [scale * mp.mpf(10) ** n for n in range(-3, 10)],
    )


def _gamma(a, scale):
    return Law(
        lambda t: mp.gammainc(a, t / scale, regularized=True),
        lambda t: mp.gammainc(a, 0, t / scale, regularized=True),
        lambda t: (t / scale) ** (a - 1) * mp.exp(-t / scale) / mp.gamma(a) / scale,
        [scale * (a + 1) * mp.exp(z / mp.sqrt(a + 1)) for z in (-9, -3, 0, 1, 2, 4, 9)],
    )


def _delayed(body, delay):
    return Law(
        lambda t: body.sf(t - delay) if t > delay else mp.mpf(1),
        lambda t: body.cdf(t - delay) if t > delay else mp.mpf(0),
        lambda t: body.pdf(t - delay) if t > delay else mp.mpf(0),
        [delay] + [delay + mark for mark in body.marks],
    )


def law(life):
    """The law of a jaxrel life that has no atom, read from its parameters alone."""

    def p(name):
        return mp.mpf(float(getattr(life, name)))

    match life:
        case jr.Exponential():
            return _weibull(mp.mpf(1), 1 / p("rate"))
        case jr.Weibull():
            return _weibull(p("shape"), p("scale"))
        case jr.Rayleigh():
            return _weibull(mp.mpf(2), mp.sqrt(2) * p("sigma"))
        case jr.Gamma():
            return _gamma(p("shape"), p("scale"))
        case jr.BurrXII():
            return _burr(p("c"), p("k"), p("scale"))
        case jr.LogLogistic():
            return _burr(p("shape"), 1, p("scale"))
        case jr.Pareto():
            return _delayed(_burr(mp.mpf(1), p("shape"), p("scale")), p("scale"))
        case jr.Shifted():
            return _delayed(law(life.life), p("shift"))
        case jr.LogNormal():
            mu, sigma = p("mu"), p("sigma")
            return Law(
                lambda t: mp.ncdf(-mp.log(t), -mu, sigma),
                lambda t: mp.ncdf(mp.log(t), mu, sigma),
                lambda t: mp.npdf(mp.log(t), mu, sigma) / t,
                [mp.exp(mu + sigma * z) for z in range(-10, 16)],
            )
        case jr.TruncatedNormal():
            mu, sigma = p("mu"), p("sigma")
            mass = mp.ncdf(0, -mu, sigma)

            def cdf(t):
                with mp.workdps(400):
                    return 1 - mp.ncdf(-t, -mu, sigma) / mp.ncdf(0, -mu, sigma)

            marks = [max(mu, 0) + sigma * z for z in (-6, -2, 0.01, 0.1, 0.5, 2, 6, 14)]
            return Law(
                lambda t: mp.ncdf(-t, -mu, sigma) / mass,
                cdf,
                lambda t: mp.npdf(t, mu, sigma) / mass,
                [mark for mark in marks if mark > 0],
            )
        case jr.Uniform():
            width = p("high") - p("low")
            box = Law(
                lambda t: max(1 - t / width, 0),
                lambda t: min(t / width, 1),
                lambda t: (t < width) / width,
                [width],
            )
            return _delayed(box, p("low"))
        case jr.Mixture():
            parts = list(zip(map(mp.mpf, life.weights), map(law, life.lives), strict=True))
            curves = (lambda t, i=i: sum(w * part[i](t) for w, part in parts) for i in range(3))
            return Law(*curves, [mark for _, part in parts for mark in part.marks])
    raise TypeError(life)


def _integral(function, cuts):
    """Each piece is taken in a high power of its own time, which tames an infinite density."""

    def piece(a, b):
        size = max(*(abs(function(a + (b - a) * x)) for x in (0.01, 0.5, 0.99)), mp.mpf("1e-400"))

        def scaled(x):
            with mp.workdps(40):
                return 4 * x**3 * function(a + (b - a) * x**4) / size

        with mp.workdps(16):
            return (b - a) * size * mp.quad(scaled, [0, 1], maxdegree=7)

    cuts = sorted(set(cuts))
    return sum(piece(a, b) for a, b in pairwise(cuts))


def sum_of_two(first, second, t):
    """Reliability, unreliability and density of the sum of two lives."""
    a, b, t = law(first), law(second), mp.mpf(float(t))

    def up_to_half(curve, one, other):
        marks = [*one.marks, *(t - mark for mark in other.marks), t / 8, t / 4]
        cuts = [0, t / 2, *(mark for mark in marks if 0 < mark < t / 2)]
        return _integral(lambda x: one.pdf(x) * getattr(other, curve)(t - x), cuts)

    sf, cdf, pdf = (up_to_half(c, a, b) + up_to_half(c, b, a) for c in ("sf", "cdf", "pdf"))
    both_late, both_early = a.sf(t / 2) * b.sf(t / 2), a.cdf(t / 2) * b.cdf(t / 2)
    return float(sf + both_late), float(cdf - both_early), float(pdf)


def moments(life):
    """Mean and variance, from the density."""
    of = law(life)
    marks = [0, *of.marks]
    mean, square = (
        _integral(lambda t, n=n: t**n * of.pdf(t), marks)
        + mp.quad(
            lambda y, n=n: mp.exp((n + 1) * y) * of.pdf(mp.exp(y)),
            mp.log(max(marks)) + np.array([0, 1, 10, 100]),
        )
        for n in (1, 2)
    )
    return float(mean), float(square - mean**2)


def pool(failed_by, active, spares, switch=1):
    """Reliability and unreliability of a pool, from the chance `failed_by(j)` of j or more."""
    with mp.workdps(120):
        at_least = [mp.mpf(1)] + [failed_by(j) for j in range(1, spares + 2)]
        one = [(at_least[j] - at_least[j + 1]) * mp.mpf(switch) ** j for j in range(spares + 1)]
        total = [mp.mpf(1)] + [mp.mpf(0)] * spares
        for bit in f"{active:b}":
            for factor in [total, one][: 1 + int(bit)]:
                total = [mp.fdot(total[: k + 1], factor[: k + 1][::-1]) for k in range(spares + 1)]
        return float(sum(total)), float(1 - sum(total))


def gamma_sums(shape, scale, t, shift=0):
    def failed_by(j):
        left = (mp.mpf(t) - j * mp.mpf(shift)) / scale
        return mp.gammainc(j * mp.mpf(shape), 0, left, regularized=True) if left > 0 else mp.mpf(0)

    return failed_by


def uniform_sums(low, high, t):
    """The Irwin-Hall sum, with digits to spare for its cancellation."""

    def failed_by(j):
        with mp.workdps(120 + 2 * j):
            x = min((mp.mpf(t) - j * mp.mpf(low)) / (mp.mpf(high) - low), j)
            terms = ((-1) ** i * comb(j, i) * (x - i) ** j for i in range(j + 1) if x > i)
            return mp.fsum(terms) / factorial(j)

    return failed_by


def weibull_sums(shape, t, most, terms=260):
    """Unit scale. Laplace transforms of powers of t multiply, and invert, term by term."""
    with mp.workdps(120):
        k = mp.mpf(shape)
        one = [(-1) ** n * mp.gamma(k * (n + 1) + 1) / mp.factorial(n + 1) for n in range(terms)]
        powers = [mp.mpf(t) ** (k * n) / mp.gamma(k * n + 1) for n in range(terms + most)]
        series, failed = one, {}
        for j in range(1, most + 1):
            failed[j] = mp.fdot(series, powers[j : j + terms])
            series = [mp.fdot(series[: n + 1], one[: n + 1][::-1]) for n in range(terms)]
    return failed.__getitem__


def gamma_pool(shape, active, spares, t):
    """Reliability with unit scale in SciPy: quick, and good to about 1e-14."""
    failed = special.gammainc(shape * np.arange(1, spares + 2), t)
    one = -np.diff(failed, prepend=1.0)
    total = np.ones(1)
    for _ in range(active):
        total = np.convolve(total, one)[: spares + 1]
    return total.sum()


def on_grid(life):
    """The same life in disguise, so that its sums get no closed form."""
    return jr.Mixture([life], [1.0])


def assert_meets_contract(model, t, reliability, unreliability, slack=1e-15):
    """Both probabilities are within the contract, are marked so, and are within their estimates."""
    for metric, truth in (("reliability", reliability), ("unreliability", unreliability)):
        truth = np.asarray(truth)
        found = jr.evaluate(model, metric, t)
        miss = np.abs(found.value - truth)
        allowed = 1e-8 if metric == "reliability" else np.clip(1e-6 * truth, 1e-21, 1e-8)
        assert np.all(found.ok), (metric, found)
        assert np.all(miss <= allowed), (metric, miss, truth)
        assert np.all(miss <= found.error + slack * truth + 1e-100), (metric, miss, found.error)
