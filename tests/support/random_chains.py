"""Small random plants that use every rule, and that a Markov chain solves exactly."""

import numpy as np

import jaxrel as jr

_TRIANGLE = [("s", "a"), ("a", "t"), ("s", "t")]


def random_chain_plant(seed, life=10.0, repaired=0.85):
    """`life` is a typical one, where repairs take about 1; `repaired` is the share that are."""
    rng = np.random.default_rng(seed)
    phased = iter([True])

    def time(mean):
        rate = 1 / (mean * rng.uniform(0.5, 2))
        if rng.random() < 0.2 and next(phased, False):
            return jr.PhaseType(initial=[0.8, 0.2], generator=[[-2 * rate, 1.5 * rate], [0, -rate]])
        return jr.Exponential(rate=rate)

    def unit():
        if rng.random() > repaired:
            return time(3 * life)
        crew, store = rng.choice([None, "a", "a", "b"]), rng.choice([None, None, "s"])
        return jr.Repairable(time(life), time(1), crew=crew, store=store)

    def plant(structure):
        crews = {"a": int(rng.choice([1, 1, 2])), "b": 1}
        stores = {"s": jr.Store(int(rng.integers(3)), time(3))}
        return jr.Plant(structure, crews, stores, bool(rng.random() < 0.5))

    def block(size):
        if size == 1:
            return unit()
        cuts = np.sort(rng.choice(range(1, size), rng.integers(1, min(size, 3)), replace=False))
        members = [block(x) for x in np.diff([0, *cuts, size])]
        k, kind = int(rng.integers(1, len(members) + 1)), rng.random()
        if kind < 0.25 and len(members) == 3:
            return jr.Network(_TRIANGLE, members)
        if kind < 0.65:
            return jr.DutyStandby(max(k - 1, 1), members, rng.choice([0, 0.3]))
        return plant(jr.KOutOfN(k, members)) if kind < 0.75 else jr.KOutOfN(k, members)

    return plant(block(int(rng.integers(3, 6))))
