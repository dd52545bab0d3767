"""The methods of solution. Each says when it pays, and what it needs of a model."""

from jaxrel.solver.methods.bands import OnBands
from jaxrel.solver.methods.curves import OnAreas, OnCurves
from jaxrel.solver.methods.direct import Directly
from jaxrel.solver.methods.others import ByOthers
from jaxrel.solver.methods.parts import ByParts
from jaxrel.solver.methods.points import AtPoints
from jaxrel.solver.methods.steps import InSteps

__all__ = [
    "AtPoints",
    "ByOthers",
    "ByParts",
    "Directly",
    "InSteps",
    "OnAreas",
    "OnBands",
    "OnCurves",
]
