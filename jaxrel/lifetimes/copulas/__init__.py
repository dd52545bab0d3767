"""The copulas that can join three lives."""

from jaxrel.lifetimes.copulas.archimedean import Clayton, Frank, Gumbel
from jaxrel.lifetimes.copulas.fgm import FGM
from jaxrel.lifetimes.copulas.gaussian import Gaussian

__all__ = ["FGM", "Clayton", "Frank", "Gaussian", "Gumbel"]
