"""The names under which version 0.2 offered `Distribution` to subclasses."""

from jaxrel.lifetimes.distributions.base import Distribution as Elementary
from jaxrel.lifetimes.tails import tails_from_cumulative_hazard

__all__ = ["Elementary", "tails_from_cumulative_hazard"]
