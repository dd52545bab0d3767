"""A standby system by nested quadrature over SciPy's distributions, sharing no code with jaxrel.

It runs backwards from the last spare, and integrates in each life's own probability, so it needs
no density. jaxrel runs forwards, and integrates in time.
"""

from itertools import pairwise

import numpy as np
from scipy import special


def tanh_sinh(size):
    v = np.linspace(-3.2, 3.2, size)
    nodes = special.expit(np.pi * np.sinh(v))
    return nodes, nodes * nodes[::-1] * np.pi * np.cosh(v) * (v[1] - v[0])


def age_at(life, total):
    return np.where(total < 1, life.ppf(-np.expm1(-total)), life.isf(np.exp(-total)))


def unreliability(lives, stores, installed, t, switch=1.0, cuts=(), size=81):
    """`cuts` are times of call at which what follows bends."""
    nodes, weights = tanh_sinh(size)
    ends = [0.0, *sorted(cut for cut in cuts if 0 < cut < t), t]

    def works_then_fails(unit, called):
        life = lives[unit]
        met = np.zeros_like(called)
        if unit and installed != "new":
            met = -(life if installed == "calendar_age" else stores[unit - 1]).logsf(called)
        met = np.minimum(met, 600)
        age = np.where(met > 0, age_at(life, met), 0.0)
        if installed == "calendar_age":
            age = called

        def chance_by(time):
            worn = np.maximum(-life.logsf(age + time - called) - met, 0)
            return np.where(time > called, -np.expm1(-worn), 0.0)

        if unit == len(lives) - 1:
            return chance_by(t)
        total = 0.0
        for low, high in pairwise(map(chance_by, ends)):
            u = low[..., None] + (high - low)[..., None] * nodes
            failure = (called - age)[..., None] + age_at(life, met[..., None] - np.log1p(-u))
            later = is_called(unit + 1, np.clip(failure, called[..., None], t))
            total = total + (high - low) * (later @ weights)
        return total

    def is_called(unit, called):
        store = stores[unit - 1]
        passed_on = is_called(unit + 1, called) if unit + 1 < len(lives) else 1.0
        installed_or_not = 1 - switch + switch * works_then_fails(unit, called)
        return store.cdf(called) * passed_on + store.sf(called) * installed_or_not

    with np.errstate(all="ignore"):
        return float(works_then_fails(0, np.zeros(())))
