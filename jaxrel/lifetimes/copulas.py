"""The copulas that can join three lives."""

from jaxrel.lifetimes.archimedean import Clayton, Frank, Gumbel
from jaxrel.lifetimes.fgm_copula import FGM
from jaxrel.lifetimes.gaussian_copula import Gaussian

__all__ = ["FGM", "Clayton", "Frank", "Gaussian", "Gumbel"]
