"""Two units in series and a hot spare that moves between them: Jeddi and Doostparast (2023)."""

from collections.abc import Callable
from typing import ClassVar

import jax
from jax import Array

from jaxrel.arrays import jnp, vmap
from jaxrel.lifetimes.base import Lifetime, checked_life
from jaxrel.lifetimes.copulas.base import Copula, Independent
from jaxrel.lifetimes.copulas.joint_survival import JointSurvival, Marginal
from jaxrel.numerics.estimate import Snapshot
from jaxrel.numerics.precision import epsilon
from jaxrel.solver.arguments.checks import TIME, ArgumentError, Domain, Numbers, shortened
from jaxrel.solver.model import Effort
from jaxrel.systems.switched.base import Switched, each, failing_between, from_start
from jaxrel.systems.switched.copula_reliability import joined
from jaxrel.systems.switched.dominance import DominanceWindow, dominance_window
from jaxrel.systems.switched.joint_reliability import JointSystem

_SCHEME = Domain("1 or 2", lambda x: (x == 1) | (x == 2), whole=True)


class SwitchedSpare(Switched):
    """Two units in series, and one hot spare that backs each in turn.

    With H(a, b, c) the chance that the three lives outlast a, b and c, and u = min(switch_time, t),
    scheme 1 has R(t) = H(0, t, t) + H(t, t, 0) - H(t, t, t) - H(u, t, t) + H(t, u, t).

    Args:
        first: the life of one unit.
        second: the life of the other.
        spare: its life, which runs from time 0 whether it is needed or not.
        switch_time: when the spare moves, unless it has taken over by then. From 0 to infinity.
        scheme: 1 to back `first` and then `second`, 2 for the reverse.
        copula: joins the three survival functions. Without one the lives are independent.
        joint: H itself, as a function or a `JointSurvival`, in place of the lives and the copula.

    Example:
        >>> import jaxrel as jr
        >>> first, second = jr.Weibull(shape=0.7, scale=1500), jr.Weibull(shape=3, scale=1000)
        >>> system = jr.SwitchedSpare(first, second, jr.Exponential(rate=5e-4), switch_time=400)
        >>> print(f"{system.reliability(700):.6f}")
        0.647915
    """

    first: Lifetime | None
    second: Lifetime | None
    spare: Lifetime | None
    switch_time: Array
    scheme: Array
    copula: Copula | None
    joint: JointSurvival | None

    domains: ClassVar[dict[str, Domain]] = {"switch_time": TIME, "scheme": _SCHEME}
    _search: ClassVar[str] = "switch"  # for the optima of a sweep

    def __init__(
        self,
        first: Lifetime | None = None,
        second: Lifetime | None = None,
        spare: Lifetime | None = None,
        switch_time: Numbers | None = None,
        scheme: Numbers = 1,
        copula: Copula | None = None,
        *,
        joint: JointSurvival | Callable[..., Array] | None = None,
    ) -> None:
        lives = {"first": first, "second": second, "spare": spare}
        if joint is None:
            for name, life in lives.items():
                checked_life(name, life)
        else:
            for name, value in (lives | {"copula": copula}).items():
                if value is not None:
                    problem = f"{name} is {shortened(value)}, but must be left out: joint sets it."
                    raise ArgumentError(name, problem)
        if not isinstance(copula, Copula | None):
            problem = f"copula is {shortened(copula)}, but must be one such as jaxrel.Clayton(2)."
            raise ArgumentError("copula", problem)
        if not (isinstance(joint, JointSurvival | None) or callable(joint)):
            problem = f"joint is {shortened(joint)}, but must be a function or a JointSurvival."
            raise ArgumentError("joint", problem)
        self.first, self.second, self.spare, self.copula = first, second, spare, copula
        self.joint = joint if isinstance(joint, JointSurvival | None) else JointSurvival(joint)
        self._set(switch_time=switch_time, scheme=scheme)

    def dominance_window(self) -> DominanceWindow:
        """The switch times at which scheme 1 is as reliable as scheme 2 or more, at every t.

        This is the paper's "optimal switching time". It maximises nothing, and does not depend on
        this system's own `switch_time` or `scheme`. The result says which hypothesis fails, if any.
        """
        copula = self.copula if self.joint is None else self.joint
        return dominance_window(self._lives(), copula, self.batch_shape)

    def _lives(self) -> tuple[Lifetime, ...]:
        if self.joint is not None:
            return tuple(Marginal(self.joint, member) for member in range(3))
        return self.first, self.second, self.spare  # type: ignore[return-value]

    def _members(self) -> Array:
        """The unit backed first, the other unit, and the spare."""
        return jnp.where(self.scheme == 2, jnp.array([1, 0, 2]), jnp.array([0, 1, 2]))

    def _schedule(self) -> tuple[Array, Array]:
        return self._members()[:2], self.switch_time[None]

    def _dependence(self) -> Copula:
        return Independent() if self.copula is None else self.copula

    def _of_joint(self) -> JointSystem:
        assert self.joint is not None
        return JointSystem(self.joint, self.switch_time, self.scheme)

    def _snapshot(self, t: Array, effort: Effort) -> Snapshot:
        if self.joint is not None:
            return self._of_joint()._snapshot(t, effort)
        members = self._members()

        def at(t: Array) -> tuple[Snapshot, Snapshot]:
            switched = t >= self.switch_time
            times = jnp.stack([jnp.where(switched, self.switch_time, t), t])
            *units, spare = self._lives()
            pair = each(units, lambda unit: vmap(lambda t: unit._snapshot(t, effort))(times))
            last = spare._snapshot(t, effort)
            then, now = (
                jax.tree.map(lambda x, y, i=i: jnp.append(x[members[:2], i], y), pair, last)
                for i in range(2)
            )
            middle = failing_between(then, now, *times)
            middle = middle._replace(value=jnp.where(switched, middle.value, 0.0))
            system = joined(self._dependence(), members, then, now, middle, switched, effort)
            return system, jax.tree.map(lambda x: jnp.where(switched, x[0], x[1]), now)

        return from_start(at, t, self._typical())

    def _decay(self, rates: Array) -> Array:
        """R ends as the chance that two lives outlast t, and that the third lets them work."""
        members = self._members()
        early, late = self._can_fail()[members[:2]].T
        # Both units; the spare in place of the one backed first; and in place of the other.
        triples = members[jnp.array([[0, 1, 2], [1, 2, 0], [0, 2, 1]])]
        sides = jnp.stack([0.0, -1.0 * late[0], 1.0 * early[1]])
        decays = vmap(self._dependence()._joint_decay)(rates[triples[:, :2]], sides, triples)
        return jnp.min(jnp.where(jnp.stack([True, early[0], late[1]]), decays, jnp.inf))

    def _tail_index(self) -> Array:
        return super()._tail_index() if self.joint is None else self._of_joint()._tail_index()

    def _final_hazard(self) -> Array:
        return super()._final_hazard() if self.joint is None else self._of_joint()._final_hazard()

    def _draw_lives(self, key: Array) -> Array:
        if self.joint is not None:
            return self.joint._draw(key)
        if self.copula is None:
            return super()._draw_lives(key)
        chances = jnp.clip(self.copula._draw(key), epsilon() / 4, 1 - epsilon())
        return each(self._lives(), lambda life, p: life._quantile(p, Effort()).value, chances)
