"""Time the allocators, and measure how far the gradient method falls short of the exact one."""

import dataclasses
import itertools
import json
import statistics
from functools import partial
from pathlib import Path

import numpy as np
import surpyval
from measuring import in_turns, timed
from repyability import NonRepairableRBD

import jaxrel as jr

MISSION = 8760.0


def random_problem(size: int, seed: int) -> tuple[list[jr.Part], dict[str, float]]:
    random = np.random.default_rng(seed)
    parts = [
        jr.Part(
            jr.Weibull(
                shape=random.choice([0.8, 1, 1.5, 2.2, 3]), scale=10 ** random.uniform(4, 5.7)
            ),
            random.integers(1, 5),
            {
                "cost": round(10 ** random.uniform(1.7, 3.7), 2),
                "mass": round(10 ** random.uniform(-0.5, 1.6), 3),
            },
        )
        for _ in range(size)
    ]
    return parts, {
        name: random.uniform(2, 3) * sum(part.uses[name] for part in parts)
        for name in ("cost", "mass")
    }


def long_lists() -> None:
    for seed in range(4):
        parts, budgets = random_problem(1000, seed)
        seconds, kit = timed(lambda p=parts, b=budgets: jr.allocate_spares(p, MISSION, b))
        compiled = "" if seed else ", compilation included"
        print(
            f"1,000 parts, two budgets: {seconds:.1f} s{compiled}; gap {kit.gap:.1e} (target 1e-4)"
        )


def redundant_parts() -> None:
    plain, budgets = random_problem(1000, 0)
    mixed = [
        dataclasses.replace(x, quantity=x.quantity + 1, needed=x.quantity) if i % 3 == 0 else x
        for i, x in enumerate(plain)
    ]
    works = [partial(jr.allocate_spares, parts, MISSION, budgets) for parts in (plain, mixed)]
    (without, with_them), _ = in_turns(works, 3)
    print(f"1,000 parts, a third redundant: {with_them / without:.1f} times the plain list's time")


def gradient_gaps() -> None:
    for size in (5, 20):
        gaps = []
        for seed in range(25):
            parts, budgets = random_problem(size, seed)
            exact, rough = (
                jr.allocate_spares(parts, MISSION, budgets, method=x) for x in ("exact", "gradient")
            )
            assert exact.optimal
            gaps.append(rough.unreliability / exact.unreliability - 1)
        print(f"gradient, 25 kits of {size} parts: worst gap {max(gaps):.1e} (target 1e-2)")


def fyffe() -> None:
    data = json.loads((Path(__file__).parents[1] / "tests/data/allocation_cases.json").read_text())[
        "fyffe"
    ]
    options = [
        [jr.Option(jr.Exponential(rate=-np.log(r)), {"cost": c, "weight": w}) for r, c, w in row]
        for row in data["subsystems"]
    ]
    times = [
        timed(lambda w=weight: jr.allocate_redundancy(options, 1, {"cost": 130, "weight": w}))[0]
        for weight in range(159, 192)
    ]
    print(f"Fyffe, 33 weights: first {times[0]:.2f} s, slowest of the rest {max(times[1:]):.2f} s")


def cold_spares() -> None:
    units = [
        (1.5, 9000.0, 900.0),
        (0.8, 20_000.0, 350.0),
        (2.2, 6000.0, 120.0),
        (3.0, 7000.0, 500.0),
    ]
    budget, most = 6000.0, 6

    def ours() -> float:
        options = [[jr.Option(jr.Weibull(shape=k, scale=s), {"cost": c})] for k, s, c in units]
        return jr.allocate_redundancy(
            options, MISSION, {"cost": budget}, most, strategy="cold"
        ).reliability

    def theirs() -> float:
        nodes = ["in", *range(len(units)), "out"]
        lives = {i: surpyval.Weibull.from_params([s, k]) for i, (k, s, _) in enumerate(units)}
        diagram = NonRepairableRBD(list(itertools.pairwise(nodes)), lives)
        costs = {i: unit[2] for i, unit in enumerate(units)}
        return diagram.allocate_redundancy(
            costs, budget=budget, t=MISSION, max_units=most, strategy="cold"
        ).reliability

    print(f"cold spares: jaxrel finds {ours():.8f}, RePyability {theirs():.8f}")
    rounds = [(timed(ours)[0], timed(theirs)[0]) for _ in range(5)]
    our_time, their_time = map(statistics.median, zip(*rounds, strict=True))
    ratio = their_time / our_time
    print(f"  {our_time:.4f} s against {their_time:.2f} s: {ratio:.0f} times (target 100)")


def main() -> None:
    long_lists()
    redundant_parts()
    fyffe()
    cold_spares()
    gradient_gaps()
