"""Copulas of the form C(u, v, w) = ψ(φ(u) + φ(v) + φ(w)), where ψ is the inverse of φ.

A box's chance is a second difference of ψ: from x, the sum of φ at the spans' starts, by the steps
h and k that φ takes across the first two. Each family rewrites that difference in positive terms.
x, h and k are held as logs, since strong dependence takes them out of the range of a float.
"""

import math
from typing import ClassVar

import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp, special
from jaxrel.lifetimes.copulas.base import Copula, Members, Span
from jaxrel.numerics.estimate import Estimate
from jaxrel.numerics.precision import epsilon, tiny
from jaxrel.numerics.stable import gentle_log, log, log1p, log_weighted_sum, mean_decay, quotient
from jaxrel.solver.arguments.checks import Domain, Numbers
from jaxrel.solver.model import Effort

_FROM_ZERO = Domain("a number from 0 (independence) to 1e6", lambda x: (x >= 0) & (x <= 1e6))
_FROM_ONE = Domain("a number from 1 (independence) to 1e6", lambda x: (x >= 1) & (x <= 1e6))
_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(4)
_UNSEEN_THETA = 1e-8  # no sample could tell this from independence


class _Archimedean(Copula):
    theta: Array

    def __init__(self, theta: Numbers) -> None:
        self._set(theta=theta)

    def _sensitivity(self) -> Array:
        return 2 + 2 * self.theta

    def _rounded(self, chance: Array) -> Estimate:
        ulps = self._sensitivity() * (200 - 8 * jnp.log(jnp.maximum(chance, tiny())))
        return Estimate(chance, epsilon() * ulps * chance)


class Clayton(_Archimedean):
    """C(u, v, w) = (u^-θ + v^-θ + w^-θ - 2)^(-1/θ): long lives go together.

    `theta` is 0 for independence, and Kendall's tau is θ / (θ + 2).
    """

    domains: ClassVar[dict[str, Domain]] = {"theta": _FROM_ZERO}

    def _box(self, spans: Span, members: Members, effort: Effort) -> Estimate:
        theta = self.theta
        start, rise = spans.hazards()

        def log_phi(total: Array) -> Array:
            return theta * total + log(total) + jnp.log(mean_decay(theta * total))

        base = gentle_log(theta, special.logsumexp(log_phi(start)))
        steps = theta * (start[:2] - base) + log_phi(rise[:2])
        rises = gentle_log(theta, jnp.append(steps, jnp.logaddexp(*steps)))
        overlap = theta * gentle_log(theta**2, jnp.sum(steps) - theta * rises[2])
        return self._rounded(_second_difference(base, rises, overlap))

    def _joint_decay(self, rates: Array, side: Array, members: Members) -> Array:
        together = jnp.max(rates) * jnp.where(side < 0, 1 + self.theta, 1.0)
        return jnp.where(self.theta > 0, together, jnp.sum(rates))

    def _pull(self) -> Array:
        return jnp.sign(self.theta)

    def _draw(self, key: Array) -> Array:
        """One draw, by a shared frailty with a gamma law."""
        frailty_key, own_key = jax.random.split(key)
        theta = jnp.where(self._valid(), jnp.maximum(self.theta, _UNSEEN_THETA), 1.0)
        log_frailty = jax.random.loggamma(frailty_key, 1 / theta)
        return -jnp.expm1(-jnp.logaddexp(0.0, _log_exponentials(own_key) - log_frailty) / theta)


class Gumbel(_Archimedean):
    """C(u, v, w) = exp(-((-ln u)^θ + (-ln v)^θ + (-ln w)^θ)^(1/θ)): early failures go together.

    `theta` is 1 for independence, and Kendall's tau is 1 - 1/θ.
    """

    domains: ClassVar[dict[str, Domain]] = {"theta": _FROM_ONE}

    def _box(self, spans: Span, members: Members, effort: Effort) -> Estimate:
        theta = self.theta
        start, rise = spans.hazards()
        x = special.logsumexp(theta * log(start))
        growth = log1p(quotient(rise, start))
        h, k, _ = theta * log(start + rise) + log(-jnp.expm1(-theta * growth))
        steps = jnp.stack([h, k, jnp.logaddexp(h, k)])
        rises = -jnp.exp(jnp.logaddexp(x, steps) / theta) * jnp.expm1(-_softplus(steps - x) / theta)
        overlap = self._overlap(x, jnp.where(h < k, h, k), jnp.where(h < k, k, h))
        return self._rounded(_second_difference(jnp.exp(x / theta), rises, overlap))

    def _overlap(self, x: Array, short: Array, long: Array) -> Array:
        """Minus the second difference of x^(1/θ). All three arguments are logs."""
        power, bend = 1 / self.theta, (self.theta - 1) / self.theta
        # A straight line has no second difference, so one is taken off before any can cancel.
        kept = jnp.append(jnp.logaddexp(x, jnp.stack([short, long])), x)
        left_out = jnp.stack([long, short, jnp.logaddexp(short, long)])
        above_line = -jnp.exp(power * kept) * jnp.expm1(-bend * _softplus(left_out - kept))
        # Across a step much shorter than x, the difference of the slopes is integrated instead.
        nodes = x + jnp.log1p(jnp.exp(short - x) * (1 + _GAUSS_POINTS) / 2)
        slopes = -jnp.exp(short - bend * nodes) * jnp.expm1(-bend * _softplus(long - nodes))
        return jnp.where(
            short - x < -3,
            power * jnp.sum(_GAUSS_WEIGHTS / 2 * slopes),
            above_line[0] + above_line[1] - above_line[2],
        )

    def _joint_decay(self, rates: Array, side: Array, members: Members) -> Array:
        most = jnp.max(rates)
        norm = most * (1 + (jnp.min(rates) / most) ** self.theta) ** (1 / self.theta)
        return jnp.where((most > 0) & (most < jnp.inf), norm, most)

    def _pull(self) -> Array:
        return jnp.sign(self.theta - 1)

    def _draw(self, key: Array) -> Array:
        """One draw, by a shared frailty with a positive stable law, from an angle and a wait."""
        angle_key, wait_key, own_key = jax.random.split(key, 3)
        power = 1 / jnp.maximum(self.theta, 1 + _UNSEEN_THETA)
        angle = math.pi * jax.random.uniform(angle_key, minval=epsilon())
        sines = jnp.log(jnp.sin(angle * jnp.stack([power, 1 - power, 1.0])))
        wait = jnp.log(jax.random.exponential(wait_key))
        scaled_log_frailty = power * sines[0] + (1 - power) * (sines[1] - wait) - sines[2]
        return -jnp.expm1(-jnp.exp(power * _log_exponentials(own_key) - scaled_log_frailty))


class Frank(_Archimedean):
    """C(u, v, w) = -ln(1 - g(u) g(v) g(w) / g(1)²) / θ, with g(u) = 1 - exp(-θu).

    `theta` is 0 for independence. Neither very short nor very long lives go together.
    """

    domains: ClassVar[dict[str, Domain]] = {"theta": _FROM_ZERO}

    def _box(self, spans: Span, members: Members, effort: Effort) -> Estimate:
        """With z = g(1) exp(-x), H = exp(-h) and K = exp(-k), the second difference is

        ln(1 + z (1 - H) (1 - K) / ((1 - z) (1 - z H K))) / θ.
        """
        theta = self.theta
        chances = jnp.stack([spans.before, spans.inside, spans.onward(), jnp.ones(3)])
        before, inside, onward, whole = log(chances) + jnp.log(mean_decay(theta * chances))
        kept = jnp.exp(onward - whole)  # exp(-φ)
        log_lost = before - whole - theta * spans.onward()  # 1 - exp(-φ)
        log_steps = (inside - onward - theta * spans.after)[:2]  # 1 - H and 1 - K

        top = -jnp.expm1(-theta)
        weights = jnp.stack([1.0, top, top * kept[0], top * kept[0] * kept[1]])
        near = log_weighted_sum(weights, jnp.append(-theta, log_lost))  # 1 - z
        z = weights[3] * kept[2]
        weights = jnp.stack([1.0, z, -z * jnp.expm1(log_steps[0])])
        far = log_weighted_sum(weights, jnp.append(near, log_steps))  # 1 - z H K
        log_z_over_theta = jnp.sum(onward) - 2 * whole[0]
        return self._rounded(gentle_log(theta, log_z_over_theta + jnp.sum(log_steps) - near - far))

    def _draw(self, key: Array) -> Array:
        """One draw, by a shared frailty with a logarithmic law: a mixture of geometric laws."""
        mixing_key, wait_key, own_key = jax.random.split(key, 3)
        theta = jnp.maximum(self.theta, _UNSEEN_THETA)
        depth, wait = theta * jax.random.uniform(mixing_key), jax.random.exponential(wait_key)
        trials = jnp.floor(1 - wait / jnp.log1p(-jnp.exp(-depth)))
        log_frailty = jnp.where(depth < 60, jnp.log(trials), jnp.log(wait) + depth)
        log_load = _log_exponentials(own_key) - log_frailty
        log_lost = jnp.where(log_load < -40, log_load, jnp.log(-jnp.expm1(-jnp.exp(log_load))))
        return _softplus(theta + jnp.log(-jnp.expm1(-theta)) + log_lost) / theta


def _second_difference(base: Array, rises: Array, overlap: Array) -> Array:
    """The second difference of ψ = exp(-g).

    It comes from g(x), its rises over h, k and h + k, and the overlap of the two.
    """
    apart = jnp.expm1(-rises[0]) * jnp.expm1(-rises[1])
    return jnp.exp(-base) * (apart - jnp.exp(-rises[2]) * jnp.expm1(-overlap))


def _softplus(x: Array) -> Array:
    return jnp.logaddexp(0.0, x)


def _log_exponentials(key: Array) -> Array:
    return jnp.log(jax.random.exponential(key, (3,)))
