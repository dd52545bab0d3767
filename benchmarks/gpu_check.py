"""Compile every system's kernels with XLA's GPU compiler, which needs no GPU. Nothing is run.

Each rung of refinement is compiled with and without derivatives, for a large batch on two cards.
`make gpu-check ONLY=Standby` checks only the systems whose names hold that word.
"""

import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from types import SimpleNamespace

os.environ |= {"JAX_PLATFORMS": "cpu", "JAX_ENABLE_COMPILATION_CACHE": "false"}
os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")

import jax
import numpy as np
from jax.experimental import topologies
from measuring import row, table
from roofline import cost_of
from scipy import sparse

import jaxrel as jr
from jaxrel.numerics.boolean.diagram import bdd_of
from jaxrel.simulation.plants import batches as plant_batches
from jaxrel.solver import chunks, ladder, runner
from jaxrel.solver.compilation.compiler import GPU_OPTIONS
from jaxrel.solver.evaluation import task_of
from jaxrel.solver.ladder import rungs_for
from jaxrel.solver.parts.division import division_of
from jaxrel.solver.table import Table
from jaxrel.solver.task import Shared
from jaxrel.systems.plants.runs.ensemble import LANES, Guide, weighed
from jaxrel.systems.plants.runs.nearness import fatal_counts
from jaxrel.systems.plants.runs.playing import played, started
from jaxrel.systems.trees.direct import lanes as tree_lanes

# From NVIDIA's data sheets. The second is a GeForce RTX 3060.
CARDS = {
    "A100": {"minor": 0, "cores": 108, "lanes": 64, "clock": 1.41, "memory": 80 * 2**30}
    | {"bandwidth": 2039e9, "cache": 40 * 2**20, "threads": 2048, "shared": 164 * 2**10},
    "12 GB": {"minor": 6, "cores": 28, "lanes": 128, "clock": 1.78, "memory": 12 * 2**30}
    | {"bandwidth": 360e9, "cache": 3 * 2**20, "threads": 1536, "shared": 100 * 2**10},
}
FLOAT64_A_SECOND = {"A100": 19.5e12, "12 GB": 0.2e12}  # the A100's on its tensor cores
TARGET = """platform_name: "CUDA" device_description_str: "card" gpu_device_info {{
  cuda_compute_capability {{ major: 8 minor: {minor} }} core_count: {cores} fpus_per_core: {lanes}
  clock_rate_ghz: {clock} device_memory_size: {memory} memory_bandwidth: {bandwidth:.0f}
  l2_cache_size: {cache} threads_per_warp: 32 threads_per_block_limit: 1024
  threads_per_core_limit: {threads} shared_memory_per_block: 49152
  shared_memory_per_block_optin: {optin} shared_memory_per_core: {shared}
  registers_per_block_limit: 65536 registers_per_core_limit: 65536
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535 }}"""
JAX_SHARE = 0.75  # of a card's memory, by default
TIMES, POINTS = np.linspace(0, 4, 65)[1:], 10**6

LIFE, STORE = jr.Weibull(shape=1.5, scale=1), jr.Weibull(shape=1.2, scale=3)
REPAIR = jr.LogNormal(mu=-3, sigma=0.5)
MOVES = [(0, 1, 1.0), (1, 0, 9.0)]
RATE = jr.Exponential(rate=1)
GATES = {"T": jr.Gate("or", ["V", "W"]), "W": jr.Gate("and", ["A", "D"])}
GATES["V"] = jr.Gate("atleast", ["A", "B", "C"], k=2)


def ring(size):
    return sparse.diags_array([1.0, -1.0, 1.0], offsets=[1 - size, 0, 1], shape=(size, size))


def unit(moves, **options):
    return jr.MarkovChain(transitions=moves, up=[0], **options)


def chain_of(size):
    moves = [(i, (i + 1) % size, "rate") for i in range(size)]
    return jr.MarkovChain(transitions=moves, up=range(9), params={"rate": 1.0})


SYSTEMS = {
    "SparePool": lambda: jr.SparePool(LIFE, 4, 8),
    "SparePool, 3 of 4": lambda: jr.SparePool(LIFE, 4, 8, needed=3),
    "SparePool, long": lambda: jr.SparePool(LIFE, 4, 1000),
    "SparePool, uniform": lambda: jr.SparePool(jr.Uniform(low=0.2, high=1), 4, 8),
    "SparePool, two waits": lambda: jr.SparePool(
        jr.Mixture([jr.Shifted(LIFE, 0.2), jr.Shifted(STORE, 0.5)], [0.7, 0.3]), 4, 3
    ),
    "Standby, shelf life": lambda: jr.Standby(LIFE, 3, jr.Shifted(STORE, 0.3)),
    "Standby, uniform": lambda: jr.Standby(jr.Uniform(low=0.2, high=1), 2, STORE),
    "Standby": lambda: jr.Standby(LIFE, 3, STORE),
    "Sum": lambda: jr.Sum([LIFE, STORE, REPAIR]),
    "SwitchedSpare": lambda: jr.SwitchedSpare(LIFE, LIFE, STORE, 0.5, copula=jr.Clayton(2)),
    "SwitchedSeries": lambda: jr.SwitchedSeries([LIFE, LIFE], STORE, [0, 1], [0.5]),
    "Series": lambda: jr.Series([LIFE, jr.Parallel([STORE, REPAIR])]),
    "Series of pools": lambda: jr.Series(
        [jr.SparePool(LIFE, 4, 8), jr.Parallel([jr.SparePool(REPAIR, 2, 3), STORE])]
    ),
    "KOutOfN": lambda: jr.KOutOfN(2, [LIFE, LIFE, STORE]),
    "Network": lambda: jr.Network([("a", "b"), ("a", "b")], [LIFE, STORE], "a", "b"),
    "RepairableDuplex": lambda: jr.RepairableDuplex(1, 0.3, REPAIR),
    "RepairableParallel": lambda: jr.RepairableParallel(LIFE, 2, REPAIR),
    "RepairableKOutOfN": lambda: jr.RepairableKOutOfN(2, 19, 0.1, 1),
    "PhasedMission": lambda: jr.PhasedMission([unit(MOVES), unit(MOVES)], [1]),
    "MarkovChain, 1,000 dense": lambda: jr.MarkovChain(ring(1000).toarray(), 0, range(9)),
    "MarkovChain, 3,000 sparse": lambda: chain_of(3000),
    "MarkovChain, varying": lambda: unit([(0, 1, "t"), (1, 0, 9.0)]),
    "MarkovChain, periodic": lambda: unit([(0, 1, "t < 0.5"), (1, 0, 9.0)], period=1),
    "FaultTree": lambda: jr.FaultTree(
        "T", GATES, {"A": LIFE, "C": STORE, "D": 0.1}, {"G": jr.CommonCause(["A", "B"], beta=0.1)}
    ),
    "FaultTree, dynamic": lambda: jr.FaultTree(
        "T", GATES | {"A": jr.Gate("pand", ["E", "F"])}, dict.fromkeys("BCDEF", RATE)
    ),
    "FaultTree, tested": lambda: jr.FaultTree(
        "T", GATES, {"A": jr.TestedUnit(0.1, 1), "B": jr.MonitoredUnit(0.1, 9), "C": 0.1, "D": 0.1}
    ),
    "SafetyFunction": lambda: jr.SafetyFunction(
        2, 3, 0.1, 0.5, interval=1, repair=0.01, beta=0.1, staggered=True
    ),
    "SafetyFunction, wear": lambda: jr.SafetyFunction(
        1, 2, LIFE, interval=0.2, repair=0.01, tests_per_overhaul=2
    ),
}
TREE_KERNELS = ("FaultTree samples", "FaultTree importances", "FaultTree importances, wide")
PLANT_KERNELS = ("Plant runs, start", "Plant runs", "Plant runs, blame", "Plant runs, rare")
HEADLINES = [
    ("SparePool", "reliability"),
    ("SparePool", "unreliability"),
    ("Sum", "reliability"),
    ("Standby", "reliability"),
    ("RepairableParallel", "availability"),
]


def tasks_of(*wholes, columns):
    """Each with its columns. A structure's are those of its costly parts, and of its rule."""
    found = {}
    for whole in wholes:
        if (division := division_of(whole)) is None:
            found[whole] = columns
            continue
        found |= {part.task: [columns[i] for i in part.leaves] for part in division.parts}
        found[division.joining] = [
            np.ones((1, *x.shape), x.dtype) for x in division.joining.row[:-1]
        ]
    return found.items()


def pretend(card):
    memory = {"bytes_limit": int(JAX_SHARE * CARDS[card]["memory"])}
    chunks.default_device = lambda: SimpleNamespace(platform="gpu", memory_stats=lambda: memory)


def kernels(name, card, metric=None):
    """For each rung, without derivatives and with them, what a call on that card would run."""
    pretend(card)
    model = SYSTEMS[name]()
    repaired = name.startswith(("Repairable", "Markov", "Phased", "FaultTree"))
    usual = "pfd_average" if "Safety" in name else "availability" if repaired else "reliability"
    metric = model.metrics[metric or usual]
    every = Table.of(model, True).columns
    plain = task_of(model, metric, Table.of(model, True), TIMES.dtype)
    # As many parameters as a user might move: single numbers if there are any.
    real = [i for i, x in enumerate(plain.row[:-1]) if x.dtype.kind == "f" and x.size]
    moving = [i for i in real if not plain.row[i].shape][:2] or [
        max(real, key=lambda i: plain.row[i].size)
    ]
    for task, columns in tasks_of(plain, plain.differentiated(tuple(moving)), columns=every):
        rungs = rungs_for(task, TIMES[None], False) + rungs_for(task, TIMES[None])
        for rung in dict.fromkeys(rungs):
            shared = Shared.of(task, rung.effort, TIMES) if rung.shared else None
            own = task.for_passes(rung.effort) if shared else task
            # The first rung runs whatever it costs.
            is_tried = shared or rung == rungs[0]
            if is_tried or task.work(rung.effort).microseconds < ladder.MAX_MICROSECONDS:
                yield runner.Runner(own, rung.effort, POINTS, columns, TIMES, shared)


def lowered(run, device):
    place = jax.sharding.SingleDeviceSharding(device)

    def like(shape, dtype):
        return jax.ShapeDtypeStruct(shape, dtype, sharding=place)

    row = run.task.row[:-1] if run.shared else run.task.row
    rows = [like((*run.chunking[::-1], *x.shape), x.dtype) for x in row]
    shared = jax.tree.map(lambda x: like(np.shape(x), x.dtype), run.shared)
    function = runner.compiled(run.task, run.effort, run.chunking).function
    return jax.jit(function, keep_unused=True).lower(like((), np.int32), rows, shared)


def compiled(run, card):
    return compiled_for(card, partial(lowered, run))


def compiled_for(card, lower):
    target = TARGET.format(optin=CARDS[card]["shared"] - 1024, **CARDS[card])
    topology = topologies.get_topology_desc(platform="cuda", target_config=target, topology="1x1x1")
    # Autotuning would run the kernels.
    return lower(topology.devices[0]).compile(GPU_OPTIONS | {"xla_gpu_autotune_level": 0})


def plant_kernel(name):
    """Its lanes, and how to lower it, for a plant with every kind of rule."""
    plant_batches.on_accelerator = lambda: True
    pump = jr.Repairable(LIFE, REPAIR, crew="fitters", store="pumps")
    valve = jr.Repairable(jr.Gamma(shape=2, scale=1), 0.1, crew="fitters")
    network = jr.Network([("s", "a"), ("a", "t"), ("s", "t")], [valve, valve, STORE])
    structure = jr.Series([jr.DutyStandby(2, [pump] * 3, 0.1), network])
    plant = jr.Plant(structure, {"fitters": 1}, {"pumps": jr.Store(1, 0.3)}, stop_when_down=True)
    batch = jr.simulate(plant, 0, 2)._batch
    plan, numbers, lanes = batch.plan, batch.at(0), batch.lanes
    seeds, start = np.zeros(lanes, np.uint64), partial(started, plan, blames="blame" in name)
    if "start" in name:
        function, given = start, (numbers, seeds)
    elif "rare" in name:
        function, lanes = partial(weighed, plan, fatal=fatal_counts(plan, numbers)), LANES
        given = numbers, Guide(*np.ones((2, plan.units))), seeds[:1], np.ones(3), np.True_
    else:
        function = partial(played, plan)
        given = numbers, jax.eval_shape(start, numbers, seeds), np.ones(lanes), np.True_
    return lanes, partial(lowered_call, function, given)


def tree_kernel(name, card):
    """Its lanes, and how to lower it, for a diagram of 10,000 nodes."""
    pretend(card)
    names = [f"e{i}" for i in range(200)]
    tree = jr.FaultTree("T", {"T": jr.Gate("atleast", names, k=100)}, dict.fromkeys(names, 0.1))
    sizes = tree_lanes.Lanes(bdd_of(tree._circuit), "importances" in name).sizes
    numbers = (jax.ShapeDtypeStruct((sizes.given, sizes.columns), float),) * (1 + ("wide" in name))
    table, results = (np.zeros(x, np.int32) for x in ((sizes.instructions, 6), sizes.results))
    given = table, np.int32(0), np.int32(0), numbers, results
    return sizes.columns, partial(lowered_call, partial(tree_lanes.function, sizes), given)


def lowered_call(function, given, device):
    place = jax.sharding.SingleDeviceSharding(device)
    shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=place), given)
    return jax.jit(function).lower(*shapes)


def cases(name, card):
    """For each kernel: its rung, its derivatives, its rows, and how to lower it."""
    if name in PLANT_KERNELS + TREE_KERNELS:
        yield "", 0, *(plant_kernel(name) if name in PLANT_KERNELS else tree_kernel(name, card))
        return
    for run in kernels(name, card):
        rung = f"{run.effort.method} {run.effort.level}"
        yield rung, run.task.directions, run.chunking.size, partial(lowered, run)


def measured(program):
    """Bytes, fused kernels and loops of unknown length."""
    text, sizes = program.as_text(), program.memory_analysis()
    unknown = [x for x in text.splitlines() if " while(" in x and "known_trip_count" not in x]
    memory = sizes.temp_size_in_bytes + sizes.argument_size_in_bytes + sizes.output_size_in_bytes
    return memory, text.count(" fusion("), len(unknown)


def check(name):
    """Whether all of a system's kernels compile and fit. Two chunks may be under way at once."""
    passed = True
    for card in CARDS:
        for rung, directions, rows, lower in cases(name, card):
            labels = name, rung, directions, card, f"{rows:,}"
            try:
                memory, fused, loops = measured(compiled_for(card, lower))
            except jax.errors.JaxRuntimeError as error:
                row(*labels, "", "", "", f"FAILS: {str(error).splitlines()[0][:200]}")
                passed = False
                continue
            fits = 2 * memory <= JAX_SHARE * CARDS[card]["memory"]
            row(*labels, f"{memory / 2**20:,.0f}", fused, loops, "fits" if fits else "TOO LARGE")
            passed &= fits
    return passed


def bound(name, metric):
    """The least time for a point on the first rung, at the card's peak rates."""
    for card in CARDS:
        run = next(kernels(name, card, metric))
        cost, points = cost_of(compiled(run, card).as_text()), run.chunking.size
        least = cost.least_seconds(FLOAT64_A_SECOND[card], CARDS[card]["bandwidth"])
        limit = "arithmetic" if least == cost.operations / FLOAT64_A_SECOND[card] else "memory"
        counts = (f"{x / points / 1e3:,.0f}" for x in cost)
        row(name, metric, card, *counts, f"{1e6 * least / points:.2g}", limit)


def main(word=""):
    every = [*SYSTEMS, *PLANT_KERNELS, *TREE_KERNELS]
    names = [name for name in every if word in name]
    if not names:
        sys.exit(f"No system has {word!r} in its name. They are {', '.join(every)}.")
    header = "System", "Rung", "Derivatives", "Card", "Rows", "MiB", "Fused", "Unknown loops", ""
    table("Compiled for a GPU, and not run", *header)
    sys.stdout.flush()
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(chunks.cores(), context, max_tasks_per_child=1) as processes:
        passed = all(list(processes.map(check, names)))
        if headlines := [x for x in HEADLINES if x[0] in names]:
            header = "System", "Metric", "Card", "Operations, thousands", "kB", "Least µs", "Set by"
            table("A roofline bound for one point at 64 times. It is not a measurement.", *header)
            sys.stdout.flush()
            for headline in headlines:
                processes.submit(bound, *headline).result()
    sys.exit(0 if passed else "Some kernels do not compile, or do not fit.")


if __name__ == "__main__":
    main(*sys.argv[1:])
