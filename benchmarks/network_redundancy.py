"""Redundancy allocation on networks: 54 instances of Feng, Chen, Che and Chu (2025).

Their figures are in tests/data. Give a number of blocks to run only the instances up to that size.
"""

import json
import math
import sys
from pathlib import Path

import numpy as np
from measuring import row, table, timed

import jaxrel as jr
from jaxrel.optimization.allocation.results import Redundancy

DATA = Path(__file__).parents[1] / "tests/data/network_redundancy_cases.json"
TIME_LIMIT = 50.0
DECIMALS = 6  # of the published values


def solve(case: dict, edges: list) -> Redundancy:
    names, uses = ("first", "second"), np.array(case["uses"])
    options = [
        [
            jr.Option(jr.Exponential(rate=-math.log(r)), dict(zip(names, use, strict=True)))
            for r, use in zip(reliabilities, uses[:, block].T, strict=True)
        ]
        for block, reliabilities in enumerate(case["reliability"])
    ]
    # The instances limit a block's units only through the budgets, so allow all that could fit.
    least = uses.min(axis=2)
    slack = case["budgets"] - least.sum(axis=1)
    most = 1 + np.min(slack[:, None] / least + 1e-9, axis=0).astype(int)
    return jr.allocate_redundancy(
        options,
        1.0,
        dict(zip(names, case["budgets"], strict=True)),
        most.tolist(),
        time_limit=TIME_LIMIT,
        system=lambda units: jr.Network(edges, units),
    )


def main(most_blocks: float = math.inf) -> None:
    data = json.loads(DATA.read_text())
    table(
        "Redundancy on networks. The baseline is the paper's branch and bound, on its own machine.",
        *("Instance", "Blocks", "Published", "Found", "Proof", "Seconds", "Baseline's seconds"),
    )
    results = []
    for case in data["cases"]:
        edges, published = data["edges"][case["id"].split("/")[0]], case["published_value"]
        if len(edges) > most_blocks:
            continue
        seconds, best = timed(lambda c=case, e=edges: solve(c, e))
        proof = "proven" if best.optimal else f"gap {best.gap:.1e}"
        found, baseline = f"{best.reliability:.8f}", f"{case['published_seconds']:.4g}"
        row(case["id"], len(edges), f"{published:.6f}", found, proof, f"{seconds:.2f}", baseline)
        gain = round(best.reliability, DECIMALS) - published
        results.append((gain >= 0, gain > 0, best.optimal, seconds))
    reached, beaten, proven, times = np.transpose(results)
    print(
        f"\nOf {len(results)}: {reached.sum():.0f} reached, {beaten.sum():.0f} of them bettered, "
        f"{proven.sum():.0f} proven. The slowest took {times.max():.1f} s (target 60)."
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
