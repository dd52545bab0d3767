"""Two kinds of large chain, each as a sparse generator and as a PRISM program."""

import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import stormpy
from scipy import sparse
from scipy.sparse import csgraph


class Chain(NamedTuple):
    """It starts in state 0."""

    generator: sparse.csr_array
    up: np.ndarray


def explored(sizes, rules, works):
    """A state is a few counters that start at 0. A rule is a guard, a rate and their changes."""
    counters = dict(zip(sizes, np.indices(sizes.values()).reshape(len(sizes), -1), strict=True))
    states, moves = np.arange(np.prod(list(sizes.values()))), []
    for guard, rate, changes in rules(**counters):
        later = [(x + changes.get(name, 0))[guard] for name, x in counters.items()]
        targets = np.ravel_multi_index(later, tuple(sizes.values()))
        moves.append((np.broadcast_to(rate, states.shape)[guard], states[guard], targets))
    rates, *ends = map(np.concatenate, zip(*moves, strict=True))
    matrix = sparse.csr_array((rates, ends), (len(states),) * 2)
    kept = csgraph.breadth_first_order(matrix, 0, return_predecessors=False)
    matrix = matrix[kept][:, kept]
    return Chain(matrix - sparse.diags_array(matrix.sum(axis=1)), works(**counters)[kept])


def cluster_parts(size):
    """Each part's number of units, and their failure and repair rates in an hour."""
    station, switch = (size, 1 / 500, 2), (1, 1 / 4000, 0.25)
    return {"a": station, "b": station, "sa": switch, "sb": switch, "line": (1, 1 / 5000, 0.125)}


def cluster(size):
    """After Haverkort, Hermanns and Katoen (2000): two switched groups of workstations.

    One crew finds and repairs the failed units. Three quarters of one group's number must be
    connected.
    """
    parts, spare = cluster_parts(size), size - 3 * size // 4

    def rules(job, **failed):
        for number, (name, (units, failure, repair)) in enumerate(parts.items(), 1):
            yield failed[name] < units, (units - failed[name]) * failure, {name: 1}
            yield (failed[name] > 0) & (job == 0), 10.0, {"job": number}
            yield (failed[name] > 0) & (job == number), repair, {name: -1, "job": -number}

    def works(a, b, sa, sb, line, job):
        alone = ((a <= spare) & (sa == 0)) | ((b <= spare) & (sb == 0))
        return alone | ((a + b <= size + spare) & (sa + sb + line == 0))

    return explored({**{name: x[0] + 1 for name, x in parts.items()}, "job": 6}, rules, works)


def cluster_program(size):
    parts, spare, lines = cluster_parts(size), size - 3 * size // 4, []
    for job, (x, (units, failure, repair)) in enumerate(parts.items(), 1):
        lines += [
            f"[] {x}<{units} -> ({units}-{x})*{failure}: ({x}'={x}+1);",
            f"[] {x}>0 & job=0 -> 10: (job'={job});",
            f"[] {x}>0 & job={job} -> {repair}: ({x}'={x}-1) & (job'=0);",
        ]
    counters = "".join(f"{name}: [0..{x[0]}]; " for name, x in parts.items())
    up = f"(a<={spare} & sa=0) | (b<={spare} & sb=0) | (a+b<={size + spare} & sa+sb+line=0)"
    return (
        f"ctmc\nmodule cluster {counters} job: [0..5];\n{chr(10).join(lines)}\nendmodule\n"
        f'label "down" = !({up});\nrewards "down" !({up}): 1; endrewards\n'
    )


def controller(skips=6):
    """After Muppala, Ciardo and Trivedi (1994): an embedded controller, with rates in a second.

    Sensors, actuators and processors are never repaired. Two processors also have faults that a
    reboot clears, and the system is down once too many cycles in a row have been skipped.
    """
    day = 86400

    def rules(sensors, actuators, main, skipped, **processors):
        yield sensors < 3, (3 - sensors) / (30 * day), {"sensors": 1}
        yield actuators < 2, (2 - actuators) / (60 * day), {"actuators": 1}
        yield main == 0, 1 / (365 * day), {"main": 1}
        for name, state in processors.items():  # working, rebooting or dead
            yield state == 0, 1 / day, {name: 1}
            yield state == 1, 1 / 30, {name: -1}
            yield state < 2, 1 / (365 * day), {name: 2 - state}
        ready = sum(processors.values()) == 0
        yield ready & (skipped > 0), 1 / 60, {"skipped": -skipped}
        yield ~ready & (skipped <= skips), 1 / 60, {"skipped": 1}

    def works(sensors, actuators, main, skipped, **_):
        return (sensors < 2) & (actuators < 2) & (main == 0) & (skipped <= skips)

    sizes = {"sensors": 4, "actuators": 3, "main": 2, "skipped": skips + 2}
    return explored(sizes | {"reader": 3, "writer": 3, "bus": 3}, rules, works)


def storm_model(program):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "chain.sm")
        path.write_text(program)
        return stormpy.build_model(stormpy.parse_prism_program(path, prism_compatibility=True))
