"""Time stock allocation on long lists, and stock for wearing parts beside RePyability."""

import time
import tracemalloc
from dataclasses import replace

import numpy as np
import surpyval
from measuring import in_turns, row, table
from repyability import RepairableRBD
from scipy.special import factorial, gamma

import jaxrel as jr

FLEET, FILL_RATE, LEAD_TIME = 20, 0.95, 720.0
BASES = {"fleet": [30, 24, 20, 16, 10], "ship_time": [48, 72, 72, 120, 240]}
_TERMS = 32


def random_parts(size: int, local_share: float = 0.0) -> list[jr.StockPart]:
    random = np.random.default_rng(0)
    return [
        jr.StockPart(
            failure_rate=10 ** random.uniform(-6.3, -4.3),
            quantity=random.integers(1, 5),
            turnaround=random.uniform(240, 2160),
            local_share=local_share * random.random(),
            local_time=120,
            uses={"cost": round(10 ** random.uniform(1.7, 4.3), 2)},
        )
        for _ in range(size)
    ]


def real_parts(size: int) -> list[jr.StockPart]:
    """The same list with doubt in every rate, and with a tenth each redundant, ordered in batches
    and overhauled. One in a hundred is a consumable, with a pipeline of 100 to 3,000.
    """
    random, parts = np.random.default_rng(1), random_parts(size, 0.5)
    for i, part in enumerate(parts):
        changes = {"error_factor": random.choice([1.5, 2, 3])}
        if i % 100 == 3:
            pipeline, quantity = 10 ** random.uniform(2, 3.5), 64
            rate = pipeline / (quantity * sum(BASES["fleet"]) * part.turnaround)
            changes |= {"failure_rate": rate, "quantity": quantity, "local_share": 0}
            changes |= {"order_quantity": int(pipeline / 4), "uses": {"cost": 12}}
        elif i % 10 == 0:
            changes |= {"quantity": max(part.quantity, 2), "needed": max(part.quantity - 1, 1)}
        elif i % 10 == 1:
            changes |= {"order_quantity": random.integers(2, 11)}
        elif i % 10 == 2:
            changes |= {"life_limit": random.uniform(15_000, 60_000)}
        parts[i] = replace(part, **changes)
    return parts


def _allocation(parts: list[jr.StockPart], **options):
    def solve():
        start = time.process_time()
        plan = jr.allocate_stock(parts, **options)
        # The command reads this for every plan.
        assert plan.cannibalised_availability > 0
        return plan, time.process_time() - start

    return solve


def real_lists(size: int = 1000, rounds: int = 3) -> None:
    plain, real = random_parts(size, 0.5), real_parts(size)
    common = BASES | {"target": 0.95, "time_limit": 60}
    usage, targets = [1, 0.9, 0.8, 0.7, 0.5], [0.97, None, 0.96, 0.9, 0.95]
    many = {"fleet": [4 + i % 9 for i in range(50)], "ship_time": np.linspace(24, 240, 50)}
    budgets = {"cost": 30 * sum(part.uses["cost"] for part in plain)}
    cases = {
        ("plain, 5 bases", ""): _allocation(plain, **common),
        ("real, 5 bases", "5"): _allocation(real, usage=usage, **common),
        ("real, 5 bases with targets", "5"): _allocation(
            real, usage=usage, site_targets=targets, **common
        ),
        ("plain, 50 bases", ""): _allocation(plain, target=0.95, **many),
        ("plain, 50 bases, a budget", ""): _allocation(plain, budgets=budgets, **many),
    }
    seconds, answers = in_turns(list(cases.values()), rounds)
    columns = "Seconds", "Of a core", "Times the plain list's", "Target", "Gap", "MB at most"
    table(f"Stock for {size:,} parts with a depot", "List", *columns)
    results = zip(cases.items(), seconds, answers, strict=True)
    for ((name, target), solve), own, (plan, used) in results:
        tracemalloc.start()
        solve()
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        times = f"{own:.2f}", f"{used:.2f}", f"{own / seconds[0]:.1f}"
        row(name, *times, target, f"{plan.gap:.1e}", f"{most / 1e6:.0f}")


def allocations(scale: float = 1.0, rounds: int = 3) -> None:
    columns = "Parts", "Objective", "Seconds", "Of a core", "Target", "Value", "Gap", "Points"
    table("Stock allocation with its frontier, by the exact model", "Sites", *columns)
    for sites, size, options, objective, target in (
        ("a depot and 5 bases", 1000, BASES, "availability", "5 s"),
        ("a depot and 5 bases", 1000, BASES, "fill_rate", ""),
        ("one", 10_000, {"fleet": 100}, "availability", "5 s"),
        ("one", 10_000, {"fleet": 100}, "fill_rate", ""),
    ):
        parts = random_parts(int(size * scale), 0.5 * (options is BASES))
        budgets = {"cost": 9 * sum(part.uses["cost"] for part in parts)}

        def solve(parts=parts, budgets=budgets, objective=objective, options=options):
            start = time.process_time()
            plan = jr.allocate_stock(parts, budgets=budgets, objective=objective, **options)
            return plan, len(plan.frontier.budget), time.process_time() - start

        [seconds], [(plan, points, used)] = in_turns([solve], rounds)
        found = f"{getattr(plan, objective):.6f}", f"{plan.gap:.1e}", points
        row(sites, f"{len(parts):,}", objective, f"{seconds:.2f}", f"{used:.2f}", target, *found)


def series_fill_rate(shape: float, scale: float, spares: int) -> float:
    """By the power series of Smith and Leadbetter (1963) for sums of Weibull lives."""
    j, t = np.arange(_TERMS), LEAD_TIME / scale
    transform = np.where(j > 0, -((-1.0) ** j) * gamma(1 + j * shape) / factorial(j), 0)
    powers = [np.eye(_TERMS)[0]]
    for _ in j[1:]:
        powers.append(np.convolve(powers[-1], transform)[:_TERMS])
    sums, integrals = (powers @ (t ** (j * shape + n) / gamma(1 + n + j * shape)) for n in (0, 1))
    found = -np.diff(sums)
    other = -np.diff(np.append(1, -np.diff(integrals) / gamma(1 + 1 / shape)))
    for _ in range(FLEET - 1):
        found = np.convolve(found, other)
    return found[:spares].sum()


def wearing_parts(size: int = 100, rounds: int = 5) -> None:
    random = np.random.default_rng(0)
    shapes, scales = random.uniform(0.8, 3.5, size), LEAD_TIME * 10 ** random.uniform(0.4, 2, size)

    def ours():
        life = jr.Weibull(shape=shapes[:, None], scale=scales[:, None])
        rates = np.asarray(
            jr.Stock(np.arange(25), LEAD_TIME, life=life, installed=FLEET).fill_rate()
        )
        spares = np.argmax(rates >= FILL_RATE, axis=1)
        return spares, rates[np.arange(size), spares]

    units = {
        i: {"reliability": surpyval.Weibull.from_params(pair), "repairability": "instant"}
        for i, pair in enumerate(zip(scales, shapes, strict=True))
    }
    system = RepairableRBD(list(zip(["s", *units], [*units, "t"], strict=True)), units)

    def theirs():
        found = system.spares_stock(LEAD_TIME, fill_rate=FILL_RATE, fleet=FLEET)
        return np.array([found[i].stock for i in units]), [found[i].fill_rate for i in units]

    seconds, answers = in_turns([ours, theirs], rounds)
    title = f"The stock of {size} Weibull parts for a fill rate of {FILL_RATE}, in {FLEET} systems"
    # In RePyability a unit that waits for a spare makes no demand, so its distance is no error.
    table(title, "Tool", "ms", "Times RePyability's speed", "Target", "Off the series", "Spares")
    for name, own, target, (spares, rates) in zip(
        ("jaxrel", "RePyability"), seconds, (100, ""), answers, strict=True
    ):
        error = np.max(np.abs(np.vectorize(series_fill_rate)(shapes, scales, spares) - rates))
        row(
            name,
            f"{1e3 * own:.1f}",
            f"{seconds[1] / own:.0f}",
            target,
            f"{error:.0e}",
            spares.sum(),
        )


def main() -> None:
    allocations()
    real_lists()
    wearing_parts()


if __name__ == "__main__":
    main()
