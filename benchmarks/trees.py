"""Fault trees, beside SCRAM if it is installed: a new process's answer, and 100,000 samples.

The trees are generated. `python benchmarks/trees.py FILE...` times Open-PSA files of constant
chances instead, and samples the first.
"""

import re
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from cold_start import seconds_of
from measuring import in_turns, row, table

import jaxrel as jr

SCRAM = shutil.which("scram")
SAMPLES, ERROR_FACTOR = 100_000, 3
SOLVE = "import sys, jaxrel as jr; print(jr.read_fault_tree(sys.argv[1]).probability())"
DEVIATE = '<lognormal-deviate>{}<float value="{}"/><float value="0.95"/></lognormal-deviate>'


def generated(systems, supports, seed):
    """Systems of redundant trains, each of which has its own parts and needs some supports."""
    random, gates = np.random.default_rng(seed), {}

    def some(kind, number, size):
        return [f"{kind}{i}" for i in random.choice(number, size, replace=False)]

    for i in range(supports):
        gates[f"support{i}"] = "or", [f"s{i}a", f"s{i}b", *some("supply", 4, 1)]
    for i in range(systems):
        trains = [f"train{i}x{j}" for j in range(random.integers(3, 5))]
        gates[f"system{i}"] = 'atleast min="2"', trains
        gates |= {x: ("or", [f"{x}a", f"{x}b", *some("support", supports, 2)]) for x in trains}
    gates |= {f"sequence{i}": ("and", some("system", systems, 3)) for i in range(systems)}
    gates["top"] = "or", [f"sequence{i}" for i in range(systems)]
    kept, events, lines = ["top"], {}, []
    for name in kept:
        kind, inputs = gates[name]
        kept += [x for x in inputs if x in gates and x not in kept]
        events |= {x: 10 ** random.uniform(-4, -2) for x in inputs if x not in gates}
        formula = "".join(f'<event name="{x}"/>' for x in inputs)
        lines.append(
            f'<define-gate name="{name}"><{kind}>{formula}</{kind.split()[0]}></define-gate>'
        )
    for name, x in events.items():
        lines.append(f'<define-basic-event name="{name}"><float value="{x}"/></define-basic-event>')
    body = "\n".join(lines)
    return f'<opsa-mef><define-fault-tree name="tree">\n{body}\n</define-fault-tree></opsa-mef>'


def scram(path, folder, *options):
    """Its seconds and its chance. Listing only cut sets of one event leaves the chance exact."""
    report = Path(folder, "report.xml")
    command = [SCRAM, "--bdd", "-l", "1", "--probability", "true", *options, path, "-o", report]
    seconds = seconds_of(command, folder)
    return seconds, float(
        re.search(r'<sum-of-products[^>]*probability="([^"]+)', report.read_text())[1]
    )


def first_answers(paths, folder):
    unit = np.median([seconds_of([sys.executable, "-c", "import jax"], folder) for _ in range(3)])
    header = "Tree", "Events", "Diagram", "Seconds", "SCRAM", "Share of the target", "Difference"
    table(f"A new process. The target is 3 imports of {unit:.2f} s, and twice SCRAM's", *header)
    for path in paths:
        own = seconds_of([sys.executable, "-c", SOLVE, path], folder)
        tree, beside = jr.read_fault_tree(path), ["", "", ""]
        if SCRAM:
            peer, chance = scram(path, folder)
            gap = abs(float(tree.probability()) / chance - 1)
            beside = f"{peer:.2f}", f"{own / (3 * unit + 2 * peer):.2f}", f"{gap:.0e}"
        row(path.stem, len(tree.names), tree._method().partition(" of ")[2], f"{own:.2f}", *beside)


def samples(path, folder):
    tree = jr.read_fault_tree(path)
    works = [
        lambda: tree.sampled(ERROR_FACTOR, SAMPLES).probability(),
        lambda: tree.sampled(ERROR_FACTOR, SAMPLES).importances().birnbaum,
        lambda: tree.sampled(ERROR_FACTOR, SAMPLES),
    ]
    (chance, every, drawing), _ = in_turns(works, 3)
    table(
        f"{SAMPLES:,} samples of {path.stem}, warm, with their drawing", "Work", "Seconds", "Ratio"
    )
    row("the drawing alone", f"{drawing:.2f}", "")
    row("the chance", f"{chance:.2f}", 1)
    row("the chance and every importance", f"{every:.2f}", f"{every / chance:.1f}")
    if SCRAM:
        uncertain = Path(folder, "uncertain.xml")
        text = re.sub(
            "<float [^>]*>", lambda x: DEVIATE.format(x[0], ERROR_FACTOR), path.read_text()
        )
        uncertain.write_text(text)
        peer = scram(uncertain, folder, "--uncertainty", "true", "--num-trials", str(SAMPLES))[0]
        peer -= scram(path, folder)[0]
        row("SCRAM's chance, less its first answer", f"{peer:.2f}", f"{peer / chance:.0f}")


def main(*files):
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(x).resolve() for x in files]
        for systems, supports in () if files else ((11, 13), (16, 16), (22, 18)):
            paths.append(Path(folder, f"{systems}-systems.xml"))
            paths[-1].write_text(generated(systems, supports, seed=0))
        first_answers(paths, folder)
        samples(paths[0], folder)


if __name__ == "__main__":
    main(*sys.argv[1:])
