"""Plants beside RePyability, in CPU seconds, and the wait for a first answer."""

import os
import sys
import tempfile
import time

import numpy as np
import surpyval
from cold_start import seconds_of
from measuring import row, table
from repyability import RepairableRBD
from scipy import special

import jaxrel as jr

YEAR = 8760
EDGES = [
    *(edge for i in range(3) for edge in [("in", f"pump {i}"), (f"pump {i}", "compressor")]),
    *(edge for i in range(2) for edge in [("compressor", f"cooler {i}"), (f"cooler {i}", "out")]),
]
# Each unit's life and repair. RePyability has one pool of crews and no stores.
WEARING = {
    "pump": (("Weibull", 6000, 2.5), ("LogNormal", 3.0, 0.8)),
    "compressor": (("Weibull", 30_000, 1.5), ("LogNormal", 4.1, 1.0)),
    "cooler": (("Exponential", 1 / 6000), ("Exponential", 1 / 10)),
}
CONSTANT = {
    "pump": (("Exponential", 1 / 3000), ("Exponential", 1 / 24)),
    "compressor": (("Exponential", 1 / 21_000), ("Exponential", 1 / 72)),
    "cooler": (("Exponential", 1 / 6000), ("Exponential", 1 / 10)),
}
PARAMETERS = {"Weibull": ("scale", "shape"), "LogNormal": ("mu", "sigma"), "Exponential": ("rate",)}
TWELVE_UNITS = """
import numpy as np, jaxrel as jr
def block(i):
    unit = jr.Repairable({}, crew=f"crew {{i}}", store=f"store {{i}}")
    return jr.DutyStandby(2, [unit] * 3) if i % 2 else jr.KOutOfN(2, [unit] * 3)
store = jr.Store(1, jr.Exponential(rate=1e-3))
crews = {{f"crew {{i}}": 1 for i in range(4)}}
stores = {{f"store {{i}}": store for i in range(4)}}
plant = jr.Plant(jr.Series([block(i) for i in range(4)]), crews, stores)
np.asarray({})
"""
WEARS = "jr.Weibull(shape=2, scale=3000 * (i + 1)), jr.LogNormal(mu=3, sigma=0.8)"
FIRST_ANSWERS = {
    "exact": (
        "jr.Exponential(rate=1e-4 * (i + 1)), jr.Exponential(rate=0.05)",
        "plant.steady_unavailability()",
    ),
    "10,000 runs of five years": (
        WEARS,
        "jr.simulate(plant, 0, 10**4).interval_availability(43800)",
    ),
    "1,000 runs, the long run": (WEARS, "jr.simulate(plant, 0, 1000).steady_unavailability()"),
}


def cpu_timed(work):
    start = time.process_time()
    found = work()
    return time.process_time() - start, found


def in_turns(works, rounds=5):
    results = [work() for work in works]
    return np.median([[cpu_timed(x)[0] for x in works] for _ in range(rounds)], axis=0), results


def time_of(kind, *values):
    return getattr(jr, kind)(**dict(zip(PARAMETERS[kind], values, strict=True)))


def station(times, as_published=False):
    """As published, the pumps have a store and the coolers a crew of their own."""
    own = {"pump": {"store": "pumps"}, "cooler": {"crew": "electricians"}} if as_published else {}
    pump, compressor, cooler = (
        jr.Repairable(*(time_of(*x) for x in pair), **{"crew": "fitters"} | own.get(name, {}))
        for name, pair in times.items()
    )
    structure = jr.Series([jr.KOutOfN(2, [pump] * 3), compressor, jr.Parallel([cooler] * 2)])
    stores = {"pumps": jr.Store(1, jr.Exponential(rate=1 / 1008))}
    return jr.Plant(structure, {"fitters": 1, "electricians": 1}, stores)


def peers_station(times):
    def component(name):
        pair = (getattr(surpyval, kind).from_params(x) for kind, *x in times[name.split()[0]])
        return dict(zip(("reliability", "repairability"), pair, strict=True))

    units = {name: component(name) for _, name in EDGES if name != "out"}
    return RepairableRBD(EDGES, units, k={"compressor": 2}, repair_crews=1)


def peers_runs(rbd, t, runs):
    plain = {"control_variate": False, "conditional": False, "engine": "python"}
    return rbd.availability(t, mc_samples=runs, seed=0, **plain)


def events_a_second():
    header = "Years a run", "jaxrel, million", "Unavailability", "Peer, million", "Unavailability"
    table("Simulated events a CPU second, for six units and one crew", *header, "Ratio")
    plant, rbd = station(WEARING), peers_station(WEARING)
    cycles = [sum(float(time_of(*x).mean()) for x in pair) for pair in WEARING.values()]
    for years in (5, 100):
        t, ours, theirs = years * YEAR, 2_048_000 // years, 20_000 // years
        seconds, (found, peers) = in_turns(
            [
                lambda t=t, n=ours: jr.simulate(plant, 0, n).interval_availability(t).value,
                lambda t=t, n=theirs: peers_runs(rbd, t, n).sample_mean_availability,
            ]
        )
        # Failures and repairs, at their long-run rates for both sides.
        rates = 2 * t * np.divide([3, 1, 2], cycles).sum() * np.divide([ours, theirs], seconds)
        own, other = rates / 1e6
        row(
            years,
            f"{own:.1f}",
            f"{1 - found:.5f}",
            f"{other:.2f}",
            f"{1 - peers:.5f}",
            f"{own / other:.0f}",
        )


def four_digits():
    table("The station's unavailability to four digits", "Way", "CPU seconds", "Value", "Ratio")
    rbd, t, runs = peers_station(CONSTANT), 100 * YEAR, 200
    seconds, (exact, published, simulated, chain) = in_turns(
        [
            lambda: float(station(CONSTANT).steady_unavailability()),
            lambda: float(station(CONSTANT, True).steady_unavailability()),
            lambda: 1 - peers_runs(rbd, t, runs).uptimes / t,
            lambda: peers_station(CONSTANT).mean_unavailability(),
        ]
    )
    # Within half a unit of the fourth digit, with 95% confidence.
    allowed = 5e-4 * 10 ** np.floor(np.log10(exact)) / special.ndtri(0.975)
    seconds[2] *= simulated.var(ddof=1) / allowed**2 / runs
    ways = {
        "jaxrel, exact": exact,
        "jaxrel, exact, with the store and a second crew": published,
        "RePyability's simulation, extrapolated": simulated.mean(),
        "RePyability's own chain": chain,
    }
    for (way, value), own in zip(ways.items(), seconds, strict=True):
        row(way, f"{own:.3g}", f"{value:.6f}", f"{own / seconds[0]:,.1f}")


def rare_failures():
    table("A rare failure", "CPU seconds", "Exact", "Estimate", "95% interval")
    pump = jr.Repairable(jr.Exponential(rate=2e-5), jr.Exponential(rate=1 / 24), crew="fitters")
    plant = jr.Plant(jr.KOutOfN(2, [pump] * 4), {"fitters": 1})
    seconds, found = cpu_timed(lambda: jr.simulate(plant, 0, 10**5).unreliability(1000, rare=True))
    interval = f"{found.low:.3e} to {found.high:.3e}"
    row(f"{seconds:.1f}", f"{plant.unreliability(1000):.3e}", f"{found.value:.3e}", interval)


def first_answers():
    def cpu_seconds(script, folder):
        before = sum(os.times()[2:4])
        seconds_of([sys.executable, "-c", script], folder)
        return sum(os.times()[2:4]) - before

    header = "Method", "Import, CPU seconds", "Empty cache", "Full cache"
    table("A plant of 12 units in a new process, over `import jax`", *header)
    for name, parts in FIRST_ANSWERS.items():
        with tempfile.TemporaryDirectory() as folder:
            times = [
                cpu_seconds(x, folder) for x in ("import jax", TWELVE_UNITS.format(*parts)) * 3
            ]
        unit = np.median(times[::2])
        row(name, f"{unit:.2f}", f"{times[1] / unit:.1f}", f"{min(times[3::2]) / unit:.1f}")


def main():
    events_a_second()
    four_digits()
    rare_failures()
    first_answers()
