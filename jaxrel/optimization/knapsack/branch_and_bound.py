"""Branch and bound for a knapsack by HiGHS, on reduced costs (regrets) scaled to the gap."""

import time

import numpy as np

from jaxrel.optimization.knapsack.problem import Finding, Priced, is_proven_infeasible

_OPTIMAL = 0


def search_by_branching(priced: Priced, cutoff: float, seconds: float) -> Finding:
    """The best pick under `cutoff` that can be found in about that time."""
    from scipy.optimize import Bounds, LinearConstraint, milp
    from scipy.sparse import csr_array

    deadline, options = time.monotonic() + seconds, priced.alternatives(cutoff)
    size, resources, groups = len(options), len(priced.prices), priced.knapsack.groups[options]
    room = cutoff - priced.floor
    scale = room if room < np.inf else priced.regrets.max() or 1.0
    changes = priced.changes[options].T
    units = np.abs(changes).max(axis=1, initial=0)
    units = np.where(units > 0, units, 1.0)

    # The variables are the options, then what is left of each resource.
    costs = np.append(priced.regrets[options], priced.prices * units) / scale
    balance, left = np.hstack([changes / units[:, None], np.eye(resources)]), -priced.excess / units
    at_most_one = csr_array(
        (np.ones(size), (groups, np.arange(size))), (len(priced.base), len(costs))
    )
    constraints = [
        LinearConstraint(balance, left, left),
        LinearConstraint(at_most_one, ub=1),
        LinearConstraint(costs[None], ub=room / scale),
    ]
    whole, bound = np.arange(len(costs)) < size, priced.floor
    while (remaining := deadline - time.monotonic()) > 0:
        found = milp(
            costs,
            integrality=whole,
            bounds=Bounds(0, np.where(whole, 1, np.inf)),
            constraints=constraints,
            options={"time_limit": remaining, "mip_rel_gap": 0},
        )
        if is_proven_infeasible(found):
            return Finding(None, np.inf)
        if found.x is None:
            break
        taken, pick = found.x[:size] > 0.5, priced.base.copy()
        pick[groups[taken]] = options[taken]
        bound = priced.floor + scale * max(found.mip_dual_bound or 0.0, 0.0)
        if priced.knapsack.fits(pick) and priced.knapsack.values[pick].sum() < cutoff:
            return Finding(pick, np.inf if found.status == _OPTIMAL else bound)
        # It passed a limit by less than HiGHS's tolerance. Rule out that one pick and go on.
        signs = np.append(np.where(taken, 1.0, -1.0), np.zeros(resources))
        constraints.append(LinearConstraint(signs[None], ub=taken.sum() - 1))
    return Finding(None, bound)
