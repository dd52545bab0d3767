"""The wait for each answer as a plant is built and edited, and the warm work of its parts."""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time

import numpy as np
from measuring import in_turns, row, table, timed

TIMES = np.linspace(0, 2000, 65)[1:]
LIMITS = {
    "edit": 0.5,
    "metric": 2,
    "first": 12,
    "large": 15,
    "family": 1,
    "gradient": 1,
    "again": 3,
}


def blocks(stretch=1.0):
    """Twelve unlike ones. Their lives are `stretch` times as long."""
    import jaxrel as jr

    def weibull(shape, scale):
        return jr.Weibull(shape=shape, scale=scale * stretch)

    def lognormal(median, sigma):
        return jr.LogNormal(mu=np.log(median) + jax_log(stretch), sigma=sigma)

    return [
        jr.SparePool(weibull(1.5, 1500), 4, 8),
        jr.SparePool(weibull(2.2, 2500), 2, 3),
        jr.SparePool(lognormal(1800, 0.7), 3, 5),
        jr.SparePool(jr.Gamma(shape=2.5, scale=900 * stretch), 2, 2),
        jr.SparePool(jr.LogLogistic(shape=3, scale=2600 * stretch), 1, 1, switch=0.99),
        jr.Standby(weibull(1.8, 4000), 1, weibull(1.1, 30000)),
        jr.Standby(lognormal(3000, 0.6), 1, weibull(1.3, 20000), installed="equivalent_age"),
        jr.KOutOfN(2, [weibull(1.4, 9000)] * 3),
        jr.KOutOfN(
            2, [weibull(2, 7000), lognormal(8000, 0.9), jr.Exponential(rate=1e-4 / stretch)]
        ),
        jr.Sum([weibull(1.2, 3000), lognormal(2500, 0.5), weibull(2.5, 2000)]),
        weibull(0.9, 90000),
        jr.Exponential(rate=2e-5 / stretch),
    ]


def jax_log(x):
    import jax.numpy as jnp

    return np.log(x) if isinstance(x, float) else jnp.log(x)


def session():
    """What an engineer might do, in one process: each step's kind, name and work."""
    import jax

    import jaxrel as jr

    units = blocks()
    life = jr.Weibull(shape=1.5, scale=1500)

    def look(units, times=TIMES, **names):
        return lambda: jr.Series(units, **names).reliability(times)

    def gradient(order):
        def total(stretch):
            return jr.Series(blocks(stretch)[order]).reliability(TIMES).sum()

        return lambda: jax.grad(total)(1.0)

    plant = jr.Series(units[1:])
    return [
        ("first", "the plant's first answer", look(units)),
        ("edit", "drop a block", look(units[1:])),
        ("edit", "add one", look([*units, jr.SparePool(life, 2, 6)])),
        ("edit", "reorder them", look(units[::-1])),
        (
            "edit",
            "regroup them",
            look([jr.Parallel(units[:3]), jr.KOutOfN(2, units[3:7]), *units[7:]]),
        ),
        ("edit", "32 spares for 8", look([jr.SparePool(life, 16, 32), *units[1:]])),
        ("edit", "name them", look(units, names=[f"Block {i}" for i in range(12)])),
        ("edit", "one time for 64", look(units, 1000.0)),
        ("edit", "200 times", look(units, np.linspace(0, 2000, 200))),
        ("metric", "`unreliability`", lambda: plant.unreliability(TIMES)),
        ("metric", "`mean`", plant.mean),
        ("metric", "`quantile`", lambda: plant.quantile(0.1)),
        ("metric", "`density`", lambda: plant.density(TIMES)),
        ("metric", "`hazard`", lambda: plant.hazard(TIMES)),
        ("metric", "`birnbaum_importance`", lambda: plant.birnbaum_importance(TIMES)),
        ("metric", "`criticality_importance`", lambda: plant.criticality_importance(TIMES)),
        (
            "family",
            "a pool of a new family",
            look([*units, jr.SparePool(jr.TruncatedNormal(mu=2000, sigma=900), 2, 4)]),
        ),
        (None, "the first gradient", gradient(slice(None))),
        ("gradient", "that of another arrangement", gradient(slice(None, 0, -1))),
    ]


def alone(which):
    """One process's steps, as JSON."""
    start = time.perf_counter()
    import jaxrel as jr

    if which == "session":
        steps = session()
    else:
        units = (
            blocks(1.3)[::-1]
            if which == "again"
            else [x for i in range(4) for x in blocks(2.0 + i)]
        )
        name = {"again": "a new process and a new plant", "large": "a plant of 48 blocks"}[which]
        steps = [(which, name, lambda: jr.Series(units).reliability(TIMES))]
    importing, found = time.perf_counter() - start, []
    for kind, name, work in steps:
        seconds = timed(work)[0] + importing * (not found)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        found.append((kind, name, seconds, peak))
    print(json.dumps(found))


def waiting():
    table("Waits, over `import jax`", "Step", "Seconds", "Imports", "At most", "Peak GiB")
    with tempfile.TemporaryDirectory() as folder:

        def run(*arguments, cache="one"):
            environment = {k: x for k, x in os.environ.items() if "_CACHE" not in k}
            environment["JAXREL_CACHE_DIR"] = f"{folder}/{cache}"
            command = [sys.executable, *arguments]
            return timed(lambda: subprocess.check_output(command, env=environment))

        unit = np.median([run("-c", "import jax")[0] for _ in range(5)])
        row('`python -c "import jax"`', f"{unit:.2f}", 1, "", "")
        for which, cache in (("session", "one"), ("large", "other"), ("again", "one")):
            whole, printed = run(__file__, which, cache=cache)
            for kind, name, seconds, peak in json.loads(printed):
                seconds = seconds if which == "session" else whole
                row(
                    name,
                    f"{seconds:.2f}",
                    f"{seconds / unit:.2f}",
                    LIMITS.get(kind, ""),
                    f"{peak:.2f}",
                )


def warm_work():
    import jax

    import jaxrel as jr

    table("Warm work", "Work", "Milliseconds", "Beside", "Ratio", "At most")
    life, store = jr.Weibull(shape=1.5, scale=1000), jr.Weibull(shape=1.1, scale=8000)
    units = [
        jr.SparePool(jr.Weibull(shape=np.linspace(0.8, 3, 32)[:, None, None], scale=1000), 4, 8),
        jr.Standby(jr.Weibull(shape=1.8, scale=np.linspace(800, 2400, 9)[:, None]), 2, store),
        jr.SparePool(life, np.arange(1, 9), 4),
    ]
    scales = np.linspace(1000, 2000, 64)

    def of_pools(scales):
        pools = [jr.SparePool(jr.Weibull(shape=1.5, scale=x), 4, 8) for x in scales]
        return jr.Series(pools).reliability(TIMES).sum()

    pairs = {
        "three units on three axes, beside their own times": (
            lambda: jr.Series(units).reliability(TIMES),
            lambda: [x.reliability(TIMES) for x in units],
            3,
        ),
        "the gradient in 64 pools' scales, beside the value": (
            lambda: jax.grad(of_pools)(scales),
            lambda: of_pools(scales),
            5,
        ),
        "the same where failure is so rare that its tail must be refined": (
            lambda: jax.grad(of_pools)(4 * scales),
            lambda: of_pools(4 * scales),
            5,
        ),
    }
    for how in ("", "always"):
        os.environ["JAXREL_COMPILE"] = how
        for name, (*works, limit) in pairs.items():
            (own, beside), _ = in_turns(works, 5)
            label = name + ", compiled" * bool(how)
            row(label, f"{1e3 * own:.0f}", f"{1e3 * beside:.0f}", f"{own / beside:.1f}", limit)
    del os.environ["JAXREL_COMPILE"]


def main():
    waiting()
    warm_work()


if __name__ == "__main__":
    alone(sys.argv[1])
