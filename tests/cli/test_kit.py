"""The `jaxrel kit` command."""

import csv
import itertools
import json
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from scipy import special, stats
from typer.testing import CliRunner

from jaxrel.cli import app

LIST = """Spares for the rig
Group;Part;Qty;MTBF (days);Unit cost [EUR];Weight
A;=1+1;2;400;1.004,5;0,5
;[red]Pump;1;900;60,25;3
B;[red]Pump;3;2000;310;1,5
;Total;;;1.374,75;5
"""


@pytest.fixture(autouse=True)
def folder_with_a_list(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("parts.csv").write_bytes(LIST.replace("\n", "\r").encode("utf-16"))


def kit(*options):
    arguments = ["kit", "parts.csv", "--mission", "2y", *options]
    return CliRunner().invoke(app, arguments, catch_exceptions=False)


def test_json_holds_the_best_kit_and_nothing_else():
    spares = np.array(list(itertools.product(range(12), repeat=3)))
    chances = stats.poisson.cdf(spares, 730 * np.array([2 / 400, 1 / 900, 3 / 2000])).prod(axis=1)
    cost, mass = spares @ [1004.5, 60.25, 310], spares @ [0.5, 3, 1.5]
    best = np.argmax(chances * (cost <= 8000) * (mass <= 18))
    result = kit("--budget", "cost=8000", "--budget", "Weight=18", "--json")
    assert json.loads(result.stdout) == {
        "reliability": pytest.approx(chances[best], abs=1e-12),
        "optimal": True,
        "spares": dict(
            zip(["A / =1+1", "A / [red]Pump", "B / [red]Pump"], spares[best], strict=True)
        ),
        "used": {"cost": cost[best], "mass": mass[best]},
        "warnings": [],
    }
    assert 'Column "MTBF (days)"' in result.stderr
    lightest = json.loads(kit("--target", "99%", "--minimize", "mass", "--json").stdout)
    assert lightest["used"]["mass"] == mass[chances >= 0.99].min()


def test_mtbf_is_the_mean_of_a_weibull_life():
    Path("parts.csv").write_text("Part,MTBF,Shape,Cost\nBelt,20000,3,5\n")
    answer = json.loads(kit("--budget", "cost=0", "--json").stdout)
    assert answer["reliability"] == pytest.approx(np.exp(-((0.876 * special.gamma(4 / 3)) ** 3)))


def test_text_stays_text_in_the_table_and_in_files():
    shown = kit("--budget", "cost=8000", "--out", "kit.xlsx").stdout
    assert "[red]Pump" in shown and "proven" in shown
    cell = openpyxl.load_workbook("kit.xlsx").active["B2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    kit("--budget", "cost=8000", "--out", "kit.csv")
    rows = list(csv.DictReader(Path("kit.csv").read_text("utf-8-sig").splitlines()))
    assert rows[0]["Part"] == "'=1+1"
    assert sum(float(row["Risk share"]) for row in rows) == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "Give a budget"),
        (["--budget", "cost"], "--budget cost=50000"),
        (["--budget", "cost=50,000"], "no thousands marks"),
        (["--budget", "cost=1", "--budget", "price=2"], "twice"),
        (["--budget", "volume=1"], "olume"),
        (["--budget", "cost=1", "--minimize", "mass"], "goes with --target"),
        (["--target", "99"], "below 1"),
        (["--target", "0.99", "--budget", "mass=2"], "The best within the budgets is"),
        (["--target", "0.9", "--method", "best"], "'exact'"),
        (["--target", "0.9", "--out", "parts.csv"], "the parts list itself"),
        (["--target", "0.9", "--out", "kit.txt"], ".csv or .xlsx"),
        (["--target", "0.9", "--mission", "0"], "--mission"),
    ],
)
def test_mistakes_get_one_line_and_change_nothing(options, message):
    before = Path("parts.csv").read_bytes()
    result = kit(*options)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr.splitlines()[-1]
    assert Path("parts.csv").read_bytes() == before
