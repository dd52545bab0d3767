"""Markov transients beside SciPy and Storm, with each side's error. Use an idle machine."""

import tempfile
import time
from pathlib import Path

import mpmath as mp
import numpy as np
import stormpy
from rich import print as show
from rich.table import Table
from scipy import linalg, sparse
from scipy.sparse.linalg import expm_multiply

import jaxrel as jr

CHAINS, STATES, TIMES = 2048, 20, np.linspace(0, 100, 65)[1:]
UNITS, SPARSE_TIMES = 17, np.linspace(0, 20, 9)


def timed(work, repeats=3):
    """The last result, the first call's seconds and the best call's."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = np.asarray(work())
        seconds.append(time.perf_counter() - start)
    return result, seconds[0], min(seconds)


def report(title, rows):
    table = Table("", "First call", "Warm", "Times slower", "Error", "Relative", title=title)
    for name, (value, first, best), truth, scale in rows:
        miss = abs(value[: len(truth)] - truth)
        ratio = best * scale / (rows[0][1][2] * rows[0][3])
        errors = f"{miss.max():.0e}", f"{np.max(miss[truth > 1e-15] / truth[truth > 1e-15]):.0e}"
        table.add_row(
            name, f"{first * scale:.2f} s", f"{best * scale:.3f} s", f"{ratio:.1f}", *errors
        )
    show(table)


def small_chains():
    """19 units and two crews; the system is down with six or more failed."""
    failure, failed = np.geomspace(1e-3, 0.05, CHAINS), np.arange(STATES - 1)
    rates = failure[:, None, None] * np.diag(STATES - 1.0 - failed, 1)
    rates = rates + np.diag(np.minimum(failed + 1.0, 2), -1)
    generators = rates - rates.sum(axis=2, keepdims=True) * np.eye(STATES)
    up = np.arange(STATES) < 6
    uneven = TIMES * (1 + 0.01 * np.sin(np.arange(len(TIMES))))

    def exact(times):
        with mp.workdps(30):
            rows = (mp.expm(mp.matrix(generators[0].tolist()) * t)[0, 6:] for t in times[::21])
            return np.array([[float(mp.fsum(row)) for row in rows]])

    def ours(times):
        return lambda: np.asarray(jr.MarkovChain(generators, 0, up).unavailability(times))[:, ::21]

    def each_time():
        return np.array(
            [[linalg.expm(q * t)[0, 6:].sum() for t in TIMES] for q in generators[::32]]
        )[:, ::21]

    def stepped():
        step, chances, down = linalg.expm(generators * TIMES[0]), np.eye(STATES)[:1], []
        for _ in TIMES:
            chances = chances @ step
            down.append(chances[:, 0, 6:].sum(axis=1))
        return np.transpose(down)[:, ::21]

    truth = exact(TIMES)
    report(
        f"{CHAINS:,} chains of {STATES} states at {len(TIMES)} times",
        [
            ("jaxrel", timed(ours(TIMES), 7), truth, 1),
            ("jaxrel, uneven times", timed(ours(uneven), 7), exact(uneven), 1),
            ("SciPy, batched and stepped", timed(stepped, 7), truth, 1),
            ("SciPy expm for each time", timed(each_time), truth, 32),
        ],
    )


def large_chain():
    """Independent units; the system is down while the first two both are."""
    failure, repair = np.linspace(0.01, 0.05, UNITS), np.linspace(0.5, 2, UNITS)
    generator = sparse.csr_array((1, 1))
    for a, b in zip(failure, repair, strict=True):
        generator = sparse.kronsum(generator, np.array([[-a, a], [b, -b]]), "csr")
    down = np.arange(2**UNITS) % 4 == 3
    each = failure / (failure + repair) * -np.expm1(-np.outer(SPARSE_TIMES[1:], failure + repair))
    truth = each[:, 0] * each[:, 1]

    chain, transposed = jr.MarkovChain(generator, 0, ~down), generator.T.tocsr()
    start = 1.0 * (np.arange(2**UNITS) == 0)

    def by_scipy():
        return expm_multiply(transposed, start, 0, SPARSE_TIMES[-1], len(SPARSE_TIMES))[1:] @ down

    model = storm_model(failure, repair)
    questions = [stormpy.parse_property(f'P=? [F[{t},{t}] "down"]') for t in SPARSE_TIMES[1:]]

    def by_storm():
        return [
            float(stormpy.model_checking(model, question).get_value(0)) for question in questions
        ]

    report(
        f"One chain of {2**UNITS:,} states and {generator.nnz - 2**UNITS:,} transitions at 8 times",
        [
            ("jaxrel", timed(lambda: chain.unavailability(SPARSE_TIMES[1:])), truth, 1),
            ("SciPy expm_multiply", timed(by_scipy, 2), truth, 1),
            ("Storm", timed(by_storm, 1), truth, 1),
        ],
    )


def storm_model(failure, repair):
    modules = "".join(
        f"module m{i} d{i}: bool; [] !d{i} -> {a}: (d{i}'=true); [] d{i} -> {b}: (d{i}'=false); "
        "endmodule\n"
        for i, (a, b) in enumerate(zip(failure, repair, strict=True))
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "units.sm")
        path.write_text(f'ctmc\n{modules}label "down" = d0 & d1;\n')
        return stormpy.build_model(stormpy.parse_prism_program(path, prism_compatibility=True))


def main():
    small_chains()
    large_chain()
