"""What the solver needs of a model."""

import copy
import dataclasses
import inspect
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from types import MethodType
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, Self

import equinox as eqx
import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp, lax
from jaxrel.numerics.estimate import Estimate
from jaxrel.numerics.loops import Lengths
from jaxrel.numerics.transforms.grid import LEVELS, USUAL_BAND_LEVELS
from jaxrel.solver.arguments.checks import ArgumentError, Domain, checked
from jaxrel.solver.bound_method import BoundMethod
from jaxrel.solver.overrides import note_overrides


class Effort(NamedTuple):
    """How hard a formula should work."""

    level: int = 0
    lower_tail: bool = False
    """Small chances of failure must keep their digits."""
    upper_tail: bool = False
    """Small chances of survival must keep theirs."""
    entries: int = 1
    """How many the answer has, if it is a vector."""
    reverse: bool = False
    """The formula will be differentiated in reverse mode."""
    method: Literal["points", "curves", "bands", "steps"] = "points"
    """Each time apart; or many by one solution on curves, by shared transforms, or by stepping."""
    lengths: Lengths | None = None


class Reach(NamedTuple):
    """How far a curve is needed: up to a time, or until what is left of the life is negligible."""

    until: Any
    rest: Any = 1e-16
    order: int = 0
    """Of the moment to which `rest` is a share. 0 is for a probability."""
    margin: float = 1.0
    """By which `rest` must shrink for a part that the whole may outlast."""
    after: Any = 0.0
    """The latest age to which the life is known to have lasted."""

    def for_parts(self) -> "Reach":
        return self._replace(rest=self.rest * self.margin, margin=1.0)

    @staticmethod
    def of_times(times: Array) -> "Reach":
        return Reach(lax.stop_gradient(jnp.max(jnp.where(times < jnp.inf, times, 0.0))))


class Methods(NamedTuple):
    """Which methods of solution a model offers. That depends only on its structure."""

    exact: bool = True
    """Its distribution has a formula, which a higher `Effort.level` does not improve."""
    levels: int = LEVELS
    """How many are of any use."""
    curves_from: float = math.inf
    """The fewest times for which `_tabulated` pays."""
    bands: bool = False
    """Its reliability can be had at many times from shared transforms."""
    band_levels: int = USUAL_BAND_LEVELS
    """How many of their grids are worth a try."""
    marches: bool = False
    """Its moments can be had from such transforms too."""
    renews: bool = False
    """What follows its failures, such as its availability, can be had from them."""
    reverses: bool = False
    """Its formulas heed `Effort.reverse`."""
    on_panels: bool = False
    """Some part is tabulated on panels between its corners, which gain nothing from lanes."""
    own_moments: bool = False
    """Its formulas for the moments take one such pass already."""


class Method:
    """A way to solve a metric. Each has a file in `solver/methods`."""

    name: ClassVar[str]


class Digits(NamedTuple):
    """Which digits of a metric count."""

    lower_tail: bool = False
    """Those of small chances of failure."""
    upper_tail: bool = False
    """Those of small chances of survival."""
    of_chance: bool = False
    """Whether it is a chance whose error belongs to the smaller of itself and its complement."""
    wished_error: Callable[[Any, Any, Any], Any] | None = None
    """A smaller error to aim at on the cheaper grids. Missing it is no failure."""


BOTH_TAILS = Digits(lower_tail=True, upper_tail=True)


class Metric(NamedTuple):
    """A question that a model answers."""

    argument: str | None
    """What it is asked at: "time", "probability", "rank" or nothing."""
    domain: Domain | None
    formula: Callable[[Any, Array, Effort], Estimate]
    """For one parameter point and one value of the argument."""
    allowed_error: Callable[[Any, Any, Any], Any]
    """From an array module, the value and the argument, at the default tolerance."""
    digits: Digits = Digits()
    methods: tuple[Method, ...] = ()
    """The ways to solve it, besides the formula at each point."""
    at_infinity: "Metric | None" = None
    """A metric without an argument that answers for t = inf, and is compiled only if needed."""
    entries: Callable[[Any], int] | None = None
    """If the answer is a vector, its length for a batched model. The formula may return more."""
    shareable: bool = True
    """Whether the formula takes a vector for the model's `shared_argument`."""

    def method(self, name: str) -> Any:
        """The one of that name, or None."""
        return next((x for x in self.methods if x.name == name), None)

    def without(self, name: str) -> "Metric":
        """The same metric, less the method of that name."""
        return self._replace(methods=tuple(x for x in self.methods if x.name != name))

    def solved_by(self, method: Method) -> "Metric":
        """The same metric with this method, in place of any of its name."""
        return self._replace(methods=(*self.without(method.name).methods, method))

    def without_wishes(self) -> "Metric":
        return self._replace(digits=self.digits._replace(wished_error=None))


class Model(eqx.Module):
    """An immutable pytree of parameters that broadcast against each other."""

    metrics: ClassVar[dict[str, Metric]] = {}
    domains: ClassVar[dict[str, Domain]] = {}
    event_dims: ClassVar[dict[str, int]] = {}
    """For a parameter that is a vector or a matrix, how many trailing axes are its own."""
    plain_arguments: ClassVar[tuple[str, ...]] = ()
    """Arguments whose tables, lists and flags a spec passes on as they are."""
    shared_argument: ClassVar[str | None] = None
    """A parameter all of whose values are solved in one pass."""
    _tables: ClassVar[dict[str, "Domain | type[Model] | tuple[Domain, type[Model]]"]] = {}
    """Arguments that hold numbers, models or either, under names that the user chooses."""

    if not TYPE_CHECKING:

        def __getattribute__(self, name: str) -> Any:
            # Equinox's own bound methods cannot be hashed, and take longer to make than most
            # private ones run. Only public ones are ever passed around.
            found = object.__getattribute__(self, name)
            if type(found) is MethodType and name[0] != "_" and found.__self__ is self:
                return BoundMethod(found.__func__, self)
            return found

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        note_overrides(cls)

    def _set(self, **arguments: Any) -> None:
        """Check and store numeric arguments. For use in `__init__`."""
        for name, value in arguments.items():
            setattr(self, name, checked(name, value, self.domains[name]))

    def __check_init__(self) -> None:
        require_broadcast(self._parameters())

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape to which the parameters broadcast."""
        shapes = {np.shape(leaf)[: np.ndim(leaf) - dims] for _, leaf, dims in self._parameters()}
        return shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)

    def _parameters(self) -> Iterator[tuple[str, Any, int]]:
        """The name, value and number of event axes of each leaf, in pytree order."""
        for name, child in self._children():
            if isinstance(child, Model):
                for path, leaf, event_dims in child._parameters():
                    yield f"{name}.{path}", leaf, event_dims
            else:
                yield name, child, self.event_dims.get(name, 0)

    @classmethod
    def _event_dims_in_spec(cls, name: str, shape: tuple[int, ...]) -> int:
        """`event_dims`, for an argument whose form may depend on the shape it is given."""
        return cls.event_dims.get(name, 0)

    def _children(self) -> Iterator[tuple[str, Any]]:
        for field in dataclasses.fields(self):
            if not field.metadata.get("static"):
                value = object.__getattribute__(self, field.name)
                if isinstance(value, np.ndarray | Model):
                    yield field.name, value
                    continue
                children = jax.tree.leaves(value, is_leaf=lambda x: isinstance(x, Model))
                for i, child in enumerate(children):
                    yield (f"{field.name}.{i}" if len(children) > 1 else field.name), child

    def _submodels(self) -> Iterator["Model"]:
        return (child for _, child in self._children() if isinstance(child, Model))

    def _caveat(self, metric: str | None) -> str | None:
        """Why a metric may not be the one that was meant. It sees the whole batch.

        The metric is None for the life of a part, up to its first failure.
        """
        return next(filter(None, (part._caveat(None) for part in self._submodels())), None)

    def _require_method(self, metric: str | None) -> None:
        """Raise the error that solving would, if the metric has no method. None is as above."""
        for part in self._submodels():
            part._require_method(None)

    def _is_timeless(self) -> bool:
        """Whether it is the same at every time, so that a question need not name one."""
        return False

    def _valid(self) -> Array:
        """Whether one point's parameters are allowed."""
        valid = jnp.all(self._consistent())
        for name, child in self._children():
            if isinstance(child, Model):
                valid &= child._valid()
            elif name in self.domains:
                valid &= jnp.all(self.domains[name].contains(child))
        return valid

    def _consistent(self) -> Array | bool:
        """The conditions that join several parameters."""
        return True

    def _methods(self) -> Methods:
        return joined([part._methods() for part in self._submodels()])

    def _counts(self) -> Iterator[Any]:
        """The parameters, at any depth, that are whole numbers."""
        for name, child in self._children():
            if isinstance(child, Model):
                yield from child._counts()
            elif name in self.domains and self.domains[name].whole:
                yield child

    def _fastest_rate(self) -> float | None:
        """For a batch of dense Markov chains, a bound on the rate at which any state is left."""
        return None

    def _tabulated(self, reach: Reach, effort: Effort) -> Self:
        """The same model with its costly parts solved onto curves, so that each time is cheap."""
        reach = reach.for_parts()
        return jax.tree.map(
            lambda part: part._tabulated(reach, effort) if isinstance(part, Model) else part,
            self,
            is_leaf=lambda part: isinstance(part, Model) and part is not self,
        )

    def _with_parts(
        self, replaced: Callable[["Model", tuple[int, ...]], "Model"], stack: tuple[int, ...] = ()
    ) -> "Model":
        """A structure with each of its innermost units `replaced`. Any other model is such a unit.

        `stack` holds the axes that the model's leaves have because it stands for several like ones.
        """
        return replaced(self, stack)

    def _may_be_lumped(self) -> bool:
        """Whether it is, or holds, a unit whose likeness to others a plant must be able to see."""
        return any(part._may_be_lumped() for part in self._submodels())

    def _is_costly(self, methods: Methods) -> bool:
        """Whether it is worth solving apart from a structure that holds it. A formula is not."""
        is_system = self.shared_argument is not None or "availability" in self.metrics
        return is_system or not methods.exact

    def _with(self, **fields: Any) -> Self:
        changed = copy.copy(self)
        for name, value in fields.items():
            object.__setattr__(changed, name, value)
        return changed

    def __repr__(self) -> str:
        _, *names = inspect.signature(type(self).__init__).parameters
        values = {name: getattr(self, name, None) for name in names if name[0] != "_"}
        arguments = (f"{name}={describe(x)}" for name, x in values.items() if x is not None)
        return f"{type(self).__name__}({', '.join(arguments)})"


def require_broadcast(parameters: Iterable[tuple[str, Any, int]]) -> None:
    """Each has a name, a value and a number of event axes."""
    names: dict[tuple[int, ...], str] = {}
    for name, leaf, event_dims in parameters:
        shape = np.shape(leaf)[: np.ndim(leaf) - event_dims]
        if shape in names or not shape:
            continue
        for other_shape, other in names.items():
            if any(1 != a != b != 1 for a, b in zip(shape[::-1], other_shape[::-1], strict=False)):
                raise ArgumentError(
                    name.partition(".")[0],
                    f"{name} has batch shape {shape} and {other} has {other_shape}, which do "
                    f"not broadcast. For every combination, give one an axis of its own, as "
                    f"in values[:, None].",
                )
        names[shape] = name


def joined(parts: Sequence[Methods]) -> Methods:
    """For a model that asks each of its parts about the same time."""
    return Methods(
        all(part.exact for part in parts),
        min((part.levels for part in parts), default=LEVELS),
        min((part.curves_from for part in parts), default=math.inf),
        on_panels=any(part.on_panels for part in parts),
    )


def describe(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(describe, value))}]"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{key!r}: {describe(item)}' for key, item in value.items())}}}"
    if isinstance(value, np.ndarray | jax.Array) and not isinstance(value, jax.core.Tracer):
        return repr(value.tolist()) if value.size <= 9 else f"<array of shape {value.shape}>"
    return value.__name__ if inspect.isfunction(value) else repr(value)
