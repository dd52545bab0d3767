"""The arguments of a simulation, which must be plain numbers."""

from typing import Any

import numpy as np

from jaxrel.solver.arguments.checks import (
    NON_NEGATIVE,
    ArgumentError,
    Domain,
    checked,
    is_traced,
    shortened,
)

FINITE_TIME = NON_NEGATIVE._replace(description="a finite time, 0 or more: a run has to end")


def refuse_traced(**arguments: Any) -> None:
    for name, value in arguments.items():
        if is_traced(value):
            remedy = "Under jit, vmap or grad, use model.sample(key, n)."
            raise ArgumentError(name, f"{name} is traced, but simulate needs numbers. {remedy}")


def numbers(name: str, value: Any, domain: Domain) -> np.ndarray:
    refuse_traced(**{name: value})
    return checked(name, value, domain)


def one_number(name: str, value: Any, domain: Domain) -> float:
    number = numbers(name, value, domain)
    if number.ndim:
        raise ArgumentError(name, f"{name} is {shortened(value)}, but must be one number.")
    return float(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ArgumentError(name, f"{name} is {shortened(value)}, but must be True or False.")
    return bool(value)
