"""The combinations of a part's features that have no model, each refused with its remedy."""

import numpy as np

from jaxrel.optimization.stocking.fleet import Fleet, PartError
from jaxrel.solver.arguments.checks import ArgumentError

_ROUNDED_RATES = 1.02  # an assembly's listed rate may fall this short of its sub-parts' sum


def check_combinations(fleet: Fleet) -> None:
    for wrong, field, problem in _rules(fleet):
        if wrong.any():
            raise PartError(fleet.parts, int(np.argmax(wrong)), field, problem)
    if fleet.model != "exact" and not fleet.has_depot:
        problem = f"model is {fleet.model!r}, which is for a depot and its bases."
        raise ArgumentError("model", problem)
    demand = fleet.demand.sum(axis=1)
    for parent, members in fleet.subparts.items():
        if (caused := demand[members].sum()) > demand[parent] * _ROUNDED_RATES:
            problem = f"fails less often than its sub-parts together: {demand[parent]:.4g} against "
            problem += f"{caused:.4g} in the fleet. Their failures are its failures too."
            raise PartError(fleet.parts, parent, "failure_rate", problem)


def _rules(fleet: Fleet) -> list[tuple[np.ndarray, str, str]]:
    nested = ~fleet.on_system
    nested[list(fleet.subparts)] = True
    wearing = np.isin(np.arange(len(nested)), list(fleet.lives))
    doubted, batched, lumpy = fleet.sigma > 0, fleet.batch > 1, fleet.extra > 0
    ageless = [
        bool(x.life_limit) and x.failure_rate is None and x.life is None for x in fleet.parts
    ]
    constant = "Give failure_rate, as 1 over its mean life."
    approximate = fleet.has_depot and fleet.model != "exact"
    return [
        (
            ~fleet.on_system & fleet.has_depot,
            "parent",
            "has a parent, but assemblies are solved at one site only.",
        ),
        (
            wearing & (nested | fleet.has_depot),
            "life",
            "has a life that is not exponential, which is solved only at one site, outside "
            f"assemblies. {constant}",
        ),
        (
            lumpy & (nested | wearing | fleet.has_depot),
            "variance_to_mean",
            "has a variance_to_mean, which is solved only at one site, for constant rates outside "
            "assemblies.",
        ),
        (
            (fleet.local_share.any(axis=1) | fleet.ship_time.any(axis=1)) & (not fleet.has_depot),
            "local_share",
            "has a local_share or a ship_time, but no depot. Give fleet as a list of bases.",
        ),
        (
            fleet.redundant & ~fleet.on_system,
            "needed",
            "is a sub-part with fewer needed than its quantity, but each failure of a sub-part is "
            "taken to remove its assembly. Leave out needed, or list it with no parent.",
        ),
        (
            doubted & nested,
            "error_factor",
            "has an error_factor, which is not solved for an assembly or its sub-parts. Leave it "
            "out, or list the assembly without its sub-parts.",
        ),
        (
            doubted & wearing,
            "error_factor",
            f"has an error_factor and a life that is not exponential. {constant}",
        ),
        (
            doubted & lumpy,
            "error_factor",
            "has an error_factor and a variance_to_mean, which are not solved together. Keep the "
            "one that spreads its demand more.",
        ),
        (
            batched & nested,
            "order_quantity",
            "has an order_quantity, which is not solved for an assembly or its sub-parts. Leave it "
            "out, or list the part with no parent and no sub-parts.",
        ),
        (
            np.array(ageless),
            "life_limit",
            "has a life_limit, which needs a unit's failure_rate or life. Give one of those, or "
            "count the overhauls in demand_rate.",
        ),
        *(
            (
                wrong & approximate,
                field,
                f'has {field}, which model={fleet.model!r} does not cover. Use model="exact".',
            )
            for wrong, field in (
                (fleet.redundant, "needed"),
                (doubted, "error_factor"),
                (batched, "order_quantity"),
            )
        ),
    ]
