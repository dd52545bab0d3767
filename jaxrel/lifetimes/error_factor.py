"""The error factor of an uncertain rate or chance: its 95th percentile over its median."""

from jaxrel.solver.arguments.checks import Domain

ERROR_FACTOR = Domain("a number from 1 to 1,000", lambda x: (x >= 1) & (x <= 1000))
Z_95 = 1.6448536269514722
"""The normal law's 95th percentile: σ is the log of the error factor over it."""
