"""The sums of many like lives at one time, with the digits of the few that decide a pool.

Each sum's tail is inverted on its own, so errors do not add up along the counts. One pass has no
tilt, and each further one has the tilt that suits one length of sum. A sum is some whole groups of
lives and a few more, so two small tables and one matrix product give them all.
"""

from functools import reduce
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxrel.arrays import jnp, lax, vmap
from jaxrel.numerics.estimate import Snapshot
from jaxrel.numerics.fusion import joined, once
from jaxrel.numerics.transforms.convolution import Chernoff, floored
from jaxrel.numerics.transforms.grid import Grid
from jaxrel.numerics.transforms.inversion import inverter_at_span
from jaxrel.numerics.transforms.measures import Contour, Measure, reciprocal
from jaxrel.numerics.transforms.pairs import ComplexPair
from jaxrel.numerics.transforms.renewals import by_rule, is_resolved

_GROUP = 32


class _Lives(NamedTuple):
    """What some more lives do to the spectrum x of a tail: it becomes gain x + weight offset.

    Each life is divided by its transform at the tilt, which keeps high powers within range. So the
    weight is the `shrink` of the lives before.
    """

    gain: ComplexPair
    offset: ComplexPair
    shrink: Array

    def after(self, spectrum: ComplexPair, weight: Array) -> tuple[ComplexPair, Array]:
        return self.gain.times(spectrum).plus(self.offset, weight), weight * self.shrink

    def then(self, other: "_Lives") -> "_Lives":
        return _Lives(self.gain.times(other.gain), *other.after(self.offset, self.shrink))

    def none(self) -> "_Lives":
        zero = jax.tree.map(jnp.zeros_like, self.offset)
        return _Lives(self.gain.one(), zero, jnp.ones_like(self.shrink))

    def by_doubling(self, count: int) -> tuple["_Lives", "_Lives"]:
        """`count` copies, a power of 2; and 0 to `count` - 1 copies, along an axis."""
        stride, table = self, jax.tree.map(lambda x: x[None], self.none())
        while len(table.shrink) < count:
            table = once(jax.tree.map(joined, table, vmap(stride.then)(table)))
            stride = once(stride.then(stride))
        return stride, table


def long_sums(
    measure: Measure,
    most: int,
    grid: Grid,
    decisive: Float[Array, " pass"],
    lower_tails: bool,
    upper_tails: bool,
) -> Snapshot:
    """The sums of 2 to `most` lives at time 1. Those of about `decisive` lives keep their tails."""
    bound, tilts, lives = Chernoff.of(measure, grid), grid.tilts, np.arange(2.0, most + 1)

    inverter, groups = inverter_at_span(grid), -((1 - most) // _GROUP)
    ended, lasting = (bound.least(lives, tilts, side) for side in (tilts >= 0, tilts <= 0))
    least = jnp.minimum(ended, lasting)

    def one_pass(choice: Array) -> tuple[Snapshot, Array]:
        contour, log_size = Contour(grid, jnp.asarray(tilts)[choice]), bound.density[choice]
        upper, shrink = contour.tilt < 0, jnp.exp(-log_size)
        density, survival = (
            jnp.broadcast_to(shrink * x, (2, grid.size)) for x in measure.transform(contour)
        )
        offset = ComplexPair.of(jnp.where(upper, survival, 0.0))
        life = _Lives(ComplexPair.of(density), offset, jnp.where(upper, shrink, 0.0))
        stride, table = life.by_doubling(_GROUP)
        empty_sum = ComplexPair.of(jnp.where(upper, 0.0, reciprocal(contour.s)))
        pair = life.then(life).after(empty_sum, jnp.ones(()))
        # A loop, so that the program is the same size for any number of groups.
        spectra, weights = lax.scan(lambda x, _: (stride.after(*x), x), pair, length=groups)[1]
        sums = _series_sums(spectra, weights, table, inverter.series())
        tail, slope = inverter.of_sums(
            jax.tree.map(lambda x: x[..., : most - 1], sums),
            contour.tilt,
            lives * log_size,
            lives * log_size,
            jnp.asarray(lives),
        )
        return Snapshot.of_tail(*once((tail, slope)), upper), is_resolved(
            by_rule(density, grid), most
        )

    places = jnp.zeros(1, int)
    if lower_tails or upper_tails:
        wanted = ((tilts <= 0) | lower_tails) & ((tilts >= 0) | upper_tails)
        chances = decisive[:, None] * bound.density + tilts
        chances = floored(jnp.where(wanted & bound.usable, chances, jnp.inf), grid)
        places = jnp.append(places, jnp.argmin(chances, axis=1))
    passes, resolved = vmap(one_pass)(places)
    size = jnp.where(resolved[0], jnp.exp(least), jnp.inf)
    bounded = Snapshot.certain(lasting < ended)._replace(
        error=size, density_error=size * (10 + grid.top_frequency)
    )
    each = (jax.tree.map(lambda x, i=i: x[i], passes) for i in range(len(places)))
    return once(reduce(Snapshot.improved, each, bounded))


def _series_sums(
    spectra: ComplexPair, weights: Array, table: _Lives, series: ComplexPair
) -> tuple[Array, Array, Array]:
    """What `AtSpan.of_sums` takes, for each spectrum followed by each entry of the table."""

    def products(first: Array, second: Array) -> Array:
        return jnp.einsum("...f,af->...a", first, second, precision="highest")

    def of_rule(rule: int, series: ComplexPair) -> Array:
        own = np.s_[:, rule]
        real, imaginary = (x.T[:, None, None] for x in series)
        # The real part of series * spectrum * gain, as one product with both parts of the gain.
        on_real = np.concatenate([real, -imaginary], axis=2)
        on_imaginary = np.concatenate([-imaginary, -real], axis=2)
        x = spectra.part(np.s_[:, rule, None])
        leads = (on_real * x.real + on_imaginary * x.imag).reshape(len(real), len(weights), -1)
        found = products(leads, jnp.hstack(table.gain.part(own)))
        offsets = table.offset.part(own).real_product(series).T
        return (found + weights[:, None] * offsets[:, None]).reshape(len(found), -1)

    size = products(*(x.part(np.s_[:, 0]).size() for x in (spectra, table.gain)))
    size += weights[:, None] * table.offset.part(np.s_[:, 0]).size().sum(axis=1)
    return of_rule(0, series), of_rule(1, series.part(np.s_[:, :2])), size.ravel()
