"""Age replacement for a list of assets in a file, and the tables that present the plan."""

import math
import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxrel import progress
from jaxrel.io.parts_list import PartRow, PartsList
from jaxrel.lifetimes.base import Lifetime
from jaxrel.lifetimes.distributions.weibull import Weibull
from jaxrel.maintenance.forecast import forecast_replacements
from jaxrel.maintenance.optimum import optimize_replacement
from jaxrel.solver.accuracy_warning import AccuracyWarning, warn
from jaxrel.studies import listing
from jaxrel.systems.structures.series_parallel import Series

_CHUNK = 1024


class AssetPlan(NamedTuple):
    """The plan for one row. Times are in hours of running, and amounts are for all of its units."""

    replace_at: float
    """The age of replacement: infinite to run to failure."""
    saving: float
    yearly_cost: float
    yearly_saving: float
    present_value: float
    failures: np.ndarray
    """The failures in each year."""
    planned: np.ndarray
    ok: bool


class Year(NamedTuple):
    year: int
    failures: float
    planned: float
    failure_cost: float
    planned_cost: float

    @property
    def cost(self) -> float:
        return self.failure_cost + self.planned_cost


class ReplacementStudy(NamedTuple):
    listed: PartsList
    usage: float
    """Hours of running in a year."""
    discount: float
    """The discount for a year."""
    plans: list[AssetPlan]
    in_years: bool = False
    warnings: Sequence[str] = ()

    @staticmethod
    def solved(listed: PartsList, years: int, usage: float, discount: float) -> "ReplacementStudy":
        rows, none = listed.rows, np.zeros(years)
        plans = {row.row: AssetPlan(math.inf, 0, 0, 0, 0, none, none, True) for row in rows}
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
            done = sum(not row.modes for row in rows)
            for chunk, size in _chunks(rows):
                progress.report("Solving assets", done, len(rows))
                padded = chunk + chunk[-1:] * (size - len(chunk))
                found = _plans(padded, years, usage, math.log1p(discount) / usage)
                plans |= {row.row: plan for row, plan in zip(chunk, found, strict=False)}
                done += len(chunk)
        if missed := [str(row) for row, plan in plans.items() if not plan.ok]:
            warn(f"the figures miss the accuracy contract in these rows: {', '.join(missed)}.")
        return ReplacementStudy(listed, usage, discount, list(plans.values()))

    def labels(self) -> list[str]:
        return listing.labels(self.listed.rows)

    def assets(self) -> list[tuple[PartRow, AssetPlan]]:
        return list(zip(self.listed.rows, self.plans, strict=True))

    def overdue(self) -> list[bool]:
        return [(row.age or 0) >= plan.replace_at for row, plan in self.assets()]

    def money(self, title: str) -> str:
        unit = self.listed.units.get("planned_cost") or self.listed.units.get("failure_cost")
        return f"{title} [{unit}]" if unit else title

    def years(self) -> list[Year]:
        counts = np.array([(plan.failures, plan.planned) for plan in self.plans])
        each = np.array([costs_of(row)[::-1] for row in self.listed.rows])
        totals = np.vstack([counts.sum(axis=0), np.sum(counts * each[..., None], axis=0)])
        return [Year(year, *x) for year, x in enumerate(totals.T.tolist(), start=1)]

    def table(self) -> tuple[list[str], list[list]]:
        """The header, and a row for each asset. The times are empty if it runs to failure."""
        grouped = any(row.group for row in self.listed.rows)
        unit, hours = ("y", self.usage) if self.in_years else ("h", 1)
        header = [*["Group"] * grouped, "Asset", "Action", "Qty"]
        header += [f"{x} [{unit}]" for x in ("Age", "Replace at", "Due in")]
        header += [*map(self.money, ("Cost a year", "Saving a year")), "Saving"]
        rows = []
        for (row, plan), overdue in zip(self.assets(), self.overdue(), strict=True):
            age, never = row.age or 0, math.isinf(plan.replace_at)
            action = "run to failure" if never else "overdue" if overdue else "replace when due"
            times = plan.replace_at, max(plan.replace_at - age, 0)
            rows.append(
                [
                    *[row.group] * grouped,
                    *(row.name, action, row.quantity, _rounded(age / hours)),
                    *(None if never else _rounded(x / hours) for x in times),
                    *map(_rounded, (plan.yearly_cost, plan.yearly_saving, plan.saving)),
                ]
            )
        return header, rows

    def forecast(self) -> tuple[list[str], list[list]]:
        header = ["Year", "Failures", "Planned", self.money("Cost")]
        return header, [
            [x.year, *map(_rounded, (x.failures, x.planned, x.cost))] for x in self.years()
        ]

    def schedule(self) -> tuple[list[str], list[list]]:
        """The table with each year's demand for spares, and the list's own columns."""
        header, rows = self.table()
        header += [f"Spares in year {x.year}" for x in self.years()]
        for row, plan in zip(rows, self.plans, strict=True):
            row += map(_rounded, plan.failures + plan.planned)
        return listing.with_own_columns(self.listed, header, rows)

    def summary(self) -> list[list]:
        header, years = self.forecast()
        return [*listing.summary(self.facts(), self.warnings, self.listed), [], header, *years]

    def total(self, field: str) -> float:
        return math.fsum(getattr(plan, field) for plan in self.plans)

    def facts(self) -> dict[str, str]:
        """The headline numbers, in words."""
        cost, saving = self.total("yearly_cost"), self.total("yearly_saving")
        late = [row for row, x in zip(self.listed.rows, self.overdue(), strict=True) if x]
        units = sum(row.quantity for row in self.listed.rows)
        now = sum(row.quantity * costs_of(row)[0] for row in late)
        share = saving / (cost + saving) if saving else 0
        facts = {
            "Running": f"{self.usage:,.10g} h a year",
            "Overdue": f"{sum(row.quantity for row in late):,} of {units:,} units"
            + f", which cost {_amount(now)} to replace now" * bool(late),
            self.money("Cost a year"): f"{_amount(cost)} in the long run",
            self.money("Saving a year"): f"{_amount(saving)}, or {share:.1%} of running to failure",
        }
        if self.discount:
            worth = f"{_amount(self.total('present_value'))} at {100 * self.discount:g}% a year"
            facts[self.money("Present value")] = worth
        if "duty" in self.listed.roles:
            facts["Ages"] = "in the system's running time. Multiply by the duty for an asset's own."
        return facts


def costs_of(row: PartRow) -> tuple[float, float]:
    """The costs of a planned replacement, and of a failure."""
    return row.values["planned_cost"], row.values["failure_cost"] + row.values.get(
        "downtime_cost", 0
    )


def _chunks(rows: list[PartRow]) -> Iterator[tuple[list[PartRow], int]]:
    """Rows with equally many failure modes, and the one size to pad to, so as to compile once."""
    for modes in sorted({len(row.modes) for row in rows} - {0}):
        alike = [row for row in rows if len(row.modes) == modes]
        size = min(len(alike), _CHUNK)
        yield from ((alike[at : at + size], size) for at in range(0, len(alike), size))


def _plans(rows: list[PartRow], years: int, usage: float, discount: float) -> list[AssetPlan]:
    """The plans for rows with equally many failure modes, which are one batch."""
    life, (planned, failure) = _lives(rows), np.transpose([costs_of(row) for row in rows])
    best = optimize_replacement(life, planned, failure, discount=discount)
    ages, ends = [row.age or 0.0 for row in rows], usage * np.arange(1, years + 1)
    ahead = forecast_replacements(life, ends, ages, best.time, planned, failure, discount)
    units = np.array([row.quantity for row in rows])
    cost, unplanned = (
        units * usage * np.asarray(x) for x in (best.cost_rate, best.run_to_failure_rate)
    )
    numbers = (
        best.time,
        best.saving,
        cost,
        unplanned - cost,
        units * np.asarray(ahead.present_value),
    )
    counts = (
        units[:, None] * np.maximum(np.diff(x, prepend=0), 0)
        for x in (ahead.failures, ahead.planned)
    )
    ok = np.asarray(best.ok) & np.asarray(ahead.ok).all(axis=1)
    columns = *(np.asarray(x).tolist() for x in numbers), *counts, ok.tolist()
    return [AssetPlan(*x) for x in zip(*columns, strict=True)]


def _lives(rows: list[PartRow]) -> Lifetime:
    lives = []
    for modes in zip(*(row.modes for row in rows), strict=True):
        shapes = [mode.shape or 1.0 for mode in modes]
        lives.append(Weibull(shape=shapes, scale=[listing.scale_of(mode) for mode in modes]))
    return lives[0] if len(lives) == 1 else Series(lives)


def _rounded(amount: float) -> float:
    return float(f"{amount:.9g}")


def _amount(amount: float) -> str:
    return f"{amount:,.0f}" if amount >= 1000 else f"{amount:.4g}"
