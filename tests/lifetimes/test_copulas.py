"""Each copula, through the system that uses it: against mpmath, an integral and its sampler."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import switched_oracles as oracle
from numpy.testing import assert_allclose
from scipy import special
from switched_oracles import snapshots

import jaxrel as jr

TIMES = np.array([1e-14, 1e-5, 1, 150, 150 * (1 + 1e-11), 700, 1200, 4000])
LIVES = [oracle.lives(), oracle.lives(0.3, 1, 20, 1000, 1e9)]
THETAS = {
    jr.Clayton: [0, 1e-9, 2, 100],
    jr.Gumbel: [1, 1 + 1e-9, 1.6, 60],
    jr.Frank: [0, 1e-7, 5, 100],
    jr.FGM: [-1 / 3, 1],
}


def assert_has_digits(found, reliability, unreliability):
    for value, truth in ((found.reliability, reliability), (found.unreliability, unreliability)):
        assert np.all(abs(value - truth) <= found.error + 1e-14 * truth + 1e-100)
    assert np.all(found.error <= 1e-7 * np.minimum(reliability, unreliability) + 1e-100)


@pytest.mark.thorough
@pytest.mark.parametrize("family", THETAS)
def test_both_tails_keep_their_digits_and_agree_with_simulation(family):
    at = snapshots()
    for theta in THETAS[family]:
        for lives, switch_time, scheme in (
            (LIVES[0], 150, 1),
            (LIVES[0], 0, 2),
            (LIVES[1], 150, 1),
        ):
            arguments = switch_time, scheme, family(theta)
            found = at(jr.SwitchedSpare(*lives, *arguments), TIMES)
            *tails, density = oracle.curves(lives, *arguments, TIMES, digits=170)
            assert_has_digits(found, *tails)
            assert_allclose(found.density, density, rtol=1e-9, atol=1e-100)

    t = np.linspace(100, 1500, len(TIMES))
    truth = [at(jr.SwitchedSpare(*LIVES[0], 400, 2, family(x)), t)[0] for x in THETAS[family]]
    system = jr.SwitchedSpare(*LIVES[0], 400, 2, family(THETAS[family]))
    oracle.assert_plays_out(system, t, np.array(truth))


@pytest.mark.thorough
def test_gaussian_matches_an_integral_over_a_shared_factor():
    quick, careful, t = snapshots(), snapshots(level=2), np.array([1e-9, 1, 150, 700, 3000])
    for loadings in ([0.7, 0.7, 0.7], [0.99, 0.98, 0.99], [0.9, 0.5, -0.9]):
        matrix = np.where(np.eye(3), 1, np.outer(loadings, loadings))
        system = jr.SwitchedSpare(*LIVES[0], 150, 1, jr.Gaussian(matrix))
        now, later = (
            np.transpose([oracle.one_factor_tails(LIVES[0], 150, loadings, x) for x in times])
            for times in (t, t * (1 + 1e-7))
        )
        assert_has_digits(careful(system, t), *now)
        found = quick(system, t)
        assert np.all(abs(found.unreliability - now[1]) <= found.error + 1e-14 * now[1])
        assert np.all(found.error < 1e-9)
        fall = np.where(now[0] < 0.5, now[0] - later[0], later[1] - now[1])
        assert_allclose(found.density, fall / (1e-7 * t), rtol=1e-4)
    oracle.assert_plays_out(system, t, 1 - now[1])


def test_gaussian_decay_is_the_least_quadratic_form():
    matrix = np.array([[1, 0.5, 0.3], [0.5, 1, -0.4], [0.3, -0.4, 1]])
    decay = jax.jit(lambda rates, side: jr.Gaussian(matrix)._joint_decay(rates, side, np.arange(3)))
    z = np.stack(np.meshgrid(*[np.linspace(0, 2, 81)] * 2, np.linspace(-2, 2, 161)), axis=-1)
    for rates in ([1.0, 1.0], [0.04, 2.25]):
        points = z + np.sqrt([*rates, 0])
        form = np.sum(points @ np.linalg.inv(matrix) * points, axis=-1)
        for side in (-1.0, 0.0, 1.0):
            least = form[side * z[..., 2] >= 0].min()
            assert decay(jnp.array(rates), side) == pytest.approx(least, abs=2e-3)


def test_common_correlation_draws_have_it():
    keys = jax.random.split(jax.random.key(0), 20_000)
    scores = special.ndtri(jax.jit(jax.vmap(jr.Gaussian(-0.4)._draw))(keys))
    assert_allclose(np.corrcoef(scores.T), np.where(np.eye(3), 1, -0.4), atol=0.03)


@pytest.mark.parametrize(
    ("family", "value", "message"),
    [
        (jr.Clayton, -0.1, "theta is -0.1, but must be a number from 0"),
        (jr.Gumbel, 0.9, "theta is 0.9, but must be a number from 1"),
        (jr.Frank, -2, "theta is -2"),
        (jr.FGM, -0.5, "from -1/3 to 1"),
        (jr.Gaussian, -0.5, "above -1/2 and below 1"),
        (jr.Gaussian, np.eye(2), "or a 3 by 3 matrix"),
        (jr.Gaussian, np.full((3, 3), 0.5), r"correlation\[0, 0\] is 0.5, but must be 1"),
        (jr.Gaussian, [[1, 0.2, 0], [0.3, 1, 0], [0, 0, 1]], "mirror image"),
        (jr.Gaussian, [[1, 0.9, 0.9], [0, 1, -0.9], [0, 0, 1]], "determinant"),
    ],
)
def test_bad_parameters_are_named(family, value, message):
    with pytest.raises(ValueError, match=message):
        family(value)
