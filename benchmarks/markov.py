"""Markov chains beside SciPy and Storm, with each side's error. Use an idle machine."""

import multiprocessing
from functools import partial

import mpmath as mp
import numpy as np
import stormpy
from large_chains import cluster, cluster_program, controller, storm_model
from measuring import in_turns, row, table, timed
from scipy import linalg, sparse
from scipy.sparse.linalg import expm_multiply, spsolve

import jaxrel as jr

CHAINS, STATES, TIMES = 2048, 20, np.linspace(0, 100, 65)[1:]
UNITS, SPARSE_TIMES = 17, np.linspace(0, 20, 9)
WORKSTATIONS, PATIENCE = 54, 15  # a side, for 108,020 states; seconds for one of Storm's answers
MEASURES = [
    ("mean", None, 'T=? [F "down"]'),
    ("steady_unavailability", None, 'S=? ["down"]'),
    ("unreliability", 100, 'P=? [F<=100 "down"]'),
    ("unreliability", 2000, 'P=? [F<=2000 "down"]'),
    ("unavailability", 100, 'P=? [F[100,100] "down"]'),
    ("accumulated_reward", 100, 'R{"down"}=? [C<=100]'),
]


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

    model = storm_model(units_program(failure, repair))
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


def units_program(failure, repair):
    modules = "".join(
        f"module m{i} d{i}: bool; [] !d{i} -> {a}: (d{i}'=true); [] d{i} -> {b}: (d{i}'=false); "
        "endmodule\n"
        for i, (a, b) in enumerate(zip(failure, repair, strict=True))
    )
    return f'ctmc\n{modules}label "down" = d0 & d1;\n'


def means():
    table("Mean times to failure", "Chain", "States", "jaxrel, ms", "spsolve, ms", "Difference")
    for name, (generator, up) in {"controller": controller(), "cluster": cluster(16)}.items():
        chain, matrix = jr.MarkovChain(generator, 0, up), -generator[up][:, up].tocsc()
        works = [chain.mean, partial(spsolve, matrix, np.ones(up.sum()))]
        seconds, (ours, theirs) = in_turns(works, rounds=15)
        cells = (f"{1e3 * x:.1f}" for x in seconds)
        row(name, f"{len(up):,}", *cells, f"{abs(theirs[0] / ours - 1):.0e}")


def ask_storm(question, pipe):
    """Storm's plain solvers are several times quicker than stormpy's default, the sound ones."""
    model, formula = storm_model(cluster_program(WORKSTATIONS)), stormpy.parse_property(question)
    options = {"only_initial_states": True, "environment": stormpy.Environment()}
    pipe.send("built")
    pipe.send(timed(lambda: float(stormpy.model_checking(model, formula, **options).get_value(0))))


def by_storm_in_time(question):
    """The seconds and the answer, or None. Only a process of its own can be stopped."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=ask_storm, args=(question, theirs))
    process.start()
    theirs.close()
    try:
        ours.recv()
        return ours.recv() if ours.poll(PATIENCE) else None
    finally:
        process.kill()
        process.join()


def large_cluster():
    generator, up = cluster(WORKSTATIONS)
    chain = jr.MarkovChain(generator, 0, up, reward=1.0 * ~up)
    title = f"A workstation cluster of {len(up):,} states, in seconds"
    table(title, "Measure", "jaxrel", "Its estimated error", "Storm", "Difference")
    for metric, t, question in MEASURES:
        (seconds,), (found,) = in_turns([partial(jr.evaluate, chain, metric, t)], rounds=1)
        cells = [f"over {PATIENCE}", ""]
        if answer := by_storm_in_time(question):
            cells = [f"{answer[0]:.2f}", f"{abs(answer[1] / found.value - 1):.0e}"]
        name = metric if t is None else f"{metric}({t})"
        row(name, f"{seconds:.2f}", f"{found.error / found.value:.0e}", *cells)


def main():
    small_chains()
    large_chain()
    means()
    large_cluster()
