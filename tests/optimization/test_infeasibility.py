"""SciPy gives one status both to an infeasible problem and to a model that HiGHS refuses."""

import numpy as np
import pytest
import scipy.optimize

from jaxrel.optimization.knapsack.problem import Knapsack, is_proven_infeasible
from jaxrel.optimization.knapsack.solve import solve_knapsack

TOO_LARGE = 1e16  # for a coefficient


def by_milp(coefficient):
    constraint = scipy.optimize.LinearConstraint([[coefficient]], ub=-1)
    return scipy.optimize.milp([1], integrality=[1], constraints=constraint)


def by_linprog(coefficient):
    return scipy.optimize.linprog([1], [[coefficient]], [-1])


@pytest.mark.parametrize("solve", [by_milp, by_linprog])
def test_only_infeasibility_is_a_proof(solve):
    assert is_proven_infeasible(solve(1.0))
    assert not is_proven_infeasible(solve(TOO_LARGE))


@pytest.mark.parametrize("refusing", [["milp"], ["milp", "linprog"]])
def test_a_refused_model_proves_nothing(monkeypatch, refusing):
    random = np.random.default_rng(0)
    uses = random.uniform(0, 1, (32, 2))
    values = 3 - uses.sum(axis=1) + random.uniform(0, 0.3, 32)
    knapsack = Knapsack(values, uses, np.repeat(np.arange(8), 4), np.full(2, 4.0))
    best = solve_knapsack(knapsack, 60, beams=0)
    assert best.proven

    refusal = by_milp(TOO_LARGE)
    for name in refusing:
        monkeypatch.setattr(scipy.optimize, name, lambda *_, **__: refusal)
    found = solve_knapsack(knapsack, 60, beams=0)
    assert not found.proven and found.bound <= values[best.pick].sum()
