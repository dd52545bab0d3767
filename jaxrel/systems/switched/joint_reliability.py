"""A switched spare whose joint survival function the user gives: the paper's formula as it is."""

import numpy as np
from jax import Array

from jaxrel.arrays import jnp
from jaxrel.lifetimes.copulas.joint_survival import JointTerms


class JointSystem(JointTerms):
    """R(t) = H(t, t, 0) + H(0, t, t) - H(u, t, t) + H(t, u, t) - H(t, t, t) under scheme 1."""

    switch_time: Array
    scheme: Array

    def _terms(self, t: Array) -> tuple[np.ndarray, Array]:
        u = jnp.where(t >= self.switch_time, self.switch_time, t)
        times = jnp.array([[t, t, 0], [0, t, t], [u, t, t], [t, u, t], [t, t, t]])
        times = jnp.where(self.scheme == 2, times[:, np.array([1, 0, 2])], times)
        return np.array([1.0, 1, -1, 1, -1]), times
