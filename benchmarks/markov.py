"""Markov transients beside SciPy and Storm, with each side's error. Use an idle machine."""

import tempfile
from pathlib import Path

import mpmath as mp
import numpy as np
import stormpy
from measuring import in_turns, row, table
from scipy import linalg, sparse
from scipy.sparse.linalg import expm_multiply

import jaxrel as jr

CHAINS, STATES, TIMES = 2048, 20, np.linspace(0, 100, 65)[1:]
UNITS, SPARSE_TIMES = 17, np.linspace(0, 20, 9)


def report(title, sides, rounds):
    """Each side is a name, its work, the truth, and how many times over its work would be all."""
    table(title, "Side", "Seconds", "Times jaxrel's", "Relative error")
    seconds, results = in_turns([work for _, work, *_ in sides], rounds)
    for (name, _, truth, scale), own, found in zip(sides, seconds, results, strict=True):
        miss, telling = abs(np.asarray(found)[: len(truth)] - truth), truth > 1e-15
        error = np.max(miss[telling] / truth[telling])
        row(name, f"{own * scale:.3f}", f"{own * scale / seconds[0]:.1f}", f"{error:.0e}")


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
            return np.array([[float(mp.fsum(down)) for down in rows]])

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
            ("jaxrel", ours(TIMES), truth, 1),
            ("jaxrel, uneven times", ours(uneven), exact(uneven), 1),
            ("SciPy, batched and stepped", stepped, truth, 1),
            ("SciPy expm for each time", each_time, truth, 32),
        ],
        rounds=15,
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
            ("jaxrel", lambda: chain.unavailability(SPARSE_TIMES[1:]), truth, 1),
            ("SciPy expm_multiply", by_scipy, truth, 1),
            ("Storm", by_storm, truth, 1),
        ],
        rounds=1,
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
