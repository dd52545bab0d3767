"""The specs in sweeps/ against the tables that Morrison and David (1960) printed."""

import math
from decimal import Decimal
from pathlib import Path

import jaxrel as jr

SWEEPS = Path(__file__).parents[3] / "sweeps"

# An entry "printed>right" is a misprint. It is held to the right value instead.

# m, EL(2,1), a(2,1), Ex(1|2), Ex(2|2)
TABLE_2_1 = """
 0   1.000  1.33  0.500   1.500
 1   2.250  1.20  1.250   2.750
 2   3.492  1.13  2.062   3.938
 3   4.711  1.08  2.906   5.094
 4   5.906  1.04  3.770   6.230
 5   7.081  1.02  4.646   7.388>7.35352
10  12.740   .93  9.150  12.873>12.85007
"""

# m, then EL(2,k) and a(2,k) for k = 2, 3, 4, 5
TABLE_2_2 = """
 0   1.500           1.50   2.000           1.60   2.500  1.67   3.000  1.71
 1   3.250           1.30   4.250           1.36   5.250  1.40   6.250  1.43
 2   5.001           1.21   6.500           1.26   8.000  1.29   9.500  1.32
 3   6.762>6.75977   1.16   8.748           1.20  10.750  1.23  12.750  1.25
 4   8.532           1.13  10.989           1.17  13.504  1.19  15.998  1.21
 5  10.321           1.11  13.220           1.14  16.262  1.17  19.245  1.18
10  19.591>19.47743  1.07  24.341>24.19636  1.06  30.192  1.10  35.378  1.10
"""

# n, EL(n,1), a(n,1), EL(n,2), a(n,2), Ex(1;n), Ex(2;n), Ex(3;n)
TABLE_4_1 = """
 2  2.250         1.20  3.250  1.30  1.250  2.750  -
 3  1.663         1.30  2.333  1.45   .963  1.824  2.597>3.21296
 4  1.357         1.35  1.871  1.55   .805  1.438  2.210
 5  1.167         1.38  1.588  1.62   .702  1.215  1.772
 6  1.034         1.41  1.395  1.66   .629  1.067  1.512
 7   .936         1.43  1.254  1.70   .574   .960  1.335
 8   .860         1.44  1.146  1.73   .531   .878  1.206
 9   .798         1.45  1.060  1.75   .495   .813  1.106
10   .748         1.46   .989  1.77   .466   .760  1.026
11   .705         1.47   .930  1.78   .441   .715   .960
12   .669         1.47   .879  1.80   .420   .677   .904
13   .637         1.48   .836  1.81   .401   .644   .857
14   .607>.60961  1.48   .797  1.82   .384   .616   .816
15   .585         1.48   .764  1.82   .370   .590   .780
"""


def agrees(value, entry):
    """Whether `value` is within 1.5 units of the entry's last digit."""
    if entry == "-":
        return value == math.inf
    if ">" in entry:
        printed, right = entry.split(">")
        return agrees(value, right) and not agrees(value, printed)
    return abs(value - float(entry)) <= 1.5 * 10.0 ** Decimal(entry).as_tuple().exponent


def disagreements(table, computed_row):
    found = []
    for line in table.strip().splitlines():
        label, *entries = line.split()
        for entry, value in zip(entries, computed_row(int(label)), strict=True):
            if not agrees(float(value), entry):
                found.append((label, entry, float(value)))
    return found


def means_and_advantages(point, spare_counts):
    metrics = ("mean", "relative_advantage")
    return [point[metric].sel(spares=count) for count in spare_counts for metric in metrics]


def test_table_2_1():
    results = jr.sweep(SWEEPS / "morrison-david-table-2.1.toml")
    columns = ["mean", "relative_advantage", "order_statistic_mean(1)", "order_statistic_mean(2)"]

    def row(m):
        return [results[column].sel({"life.shape": m + 1}) for column in columns]

    assert results["ok"].all()
    assert disagreements(TABLE_2_1, row) == []


def test_table_2_2():
    results = jr.sweep(SWEEPS / "morrison-david-table-2.2.toml")

    def row(m):
        return means_and_advantages(results.sel({"life.shape": m + 1}), [2, 3, 4, 5])

    assert results["ok"].all()
    assert disagreements(TABLE_2_2, row) == []


def test_table_4_1():
    results = jr.sweep(SWEEPS / "morrison-david-table-4.1.toml")

    def row(n):
        point = results.sel(active=n)
        ranks = [point[f"order_statistic_mean({rank})"].sel(spares=1) for rank in (1, 2, 3)]
        return means_and_advantages(point, [1, 2]) + ranks

    assert results["ok"].all()
    assert disagreements(TABLE_4_1, row) == []
