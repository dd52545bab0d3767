"""The version of JAX. What JAX does not promise is trusted only on one that the tests have seen."""

import re

import jax

JAX_VERSION = tuple(map(int, re.findall(r"\d+", jax.__version__)))
NEWEST_TESTED = (0, 12, 2)
HAS_OLD_GENERATOR = JAX_VERSION < (0, 11, 1)
"""XLA's older code generator for CPUs compiles in about half the time, into slower code."""


def is_tested() -> bool:
    return JAX_VERSION <= NEWEST_TESTED
