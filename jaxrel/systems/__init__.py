"""Systems of units, each a lifetime in its own right."""

from jaxrel.lifetimes.base import Lifetime
from jaxrel.lifetimes.burr import BurrXII, LogLogistic, Pareto
from jaxrel.lifetimes.custom import CumulativeHazard
from jaxrel.lifetimes.delayed import Deterministic, Shifted
from jaxrel.lifetimes.gamma import Exponential, Gamma
from jaxrel.lifetimes.mixture import Mixture
from jaxrel.lifetimes.normal import LogNormal, TruncatedNormal
from jaxrel.lifetimes.phase_type import PhaseType
from jaxrel.lifetimes.sum import Sum
from jaxrel.lifetimes.uniform import Uniform
from jaxrel.lifetimes.weibull import Rayleigh, Weibull
from jaxrel.systems.spare_pool import SparePool

_CLASSES: tuple[type[Lifetime], ...] = (
    BurrXII,
    CumulativeHazard,
    Deterministic,
    Exponential,
    Gamma,
    LogLogistic,
    LogNormal,
    Mixture,
    Pareto,
    PhaseType,
    Rayleigh,
    Shifted,
    SparePool,
    Sum,
    TruncatedNormal,
    Uniform,
    Weibull,
)

MODELS = {cls.__name__: cls for cls in _CLASSES}
"""Every model that a spec can name."""
