"""The output of the commands that read a list: its figures, its width and its streams."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from jaxrel import progress
from jaxrel.cli import app
from jaxrel.cli.printing import print_table
from jaxrel.report.pages.document import PageTable
from jaxrel.report.wording import share_text, short_share_text
from jaxrel.studies import replacement

pytestmark = pytest.mark.usefixtures("empty_folder")

PARTS = "Part,Qty,MTBF [h],Turnaround [days],Cost\nPump,1,9600,20,5000\nFan,2,4800,20,1000\n"
STOCK = [sys.executable, "-m", "jaxrel", "stock", "parts.csv", "--fleet", "20", "--target", "0.97"]
WARNING = "Warning: the systems are taken to operate all the time"


def jaxrel(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False)


@pytest.mark.parametrize(
    ("share", "target", "text"),
    [
        (0.970001, 0.97, "97.0%"),
        (0.969999, 0.97, "96.9999%"),
        (0.97, 0.97, "97.0%"),
        (0.97021, 0.9702, "97.02%"),
        (0.994021, None, "99.40%"),
        (0.99999, None, "99.9990%"),
        (1 - 1e-13, None, ">99.9999999%"),
        (1e-5, None, "<0.1%"),
        (0.0, None, "0%"),
    ],
)
def test_a_share_is_never_rounded_into_another_answer(share, target, text):
    assert share_text(share, target=target) == text
    assert short_share_text(share) != "100.0%"


def test_a_narrow_table_loses_nothing(capsys):
    header = ["Part", *(f"At base {i}" for i in range(30))]
    row = [
        "A pump with a long name 泵泵泵泵泵泵泵泵泵泵泵泵",
        *(f"{1000 + i:,}" for i in range(30)),
    ]
    print_table(header, [row], 1, width=60)
    printed = capsys.readouterr().out
    assert max(len(line) + line.count("泵") for line in printed.splitlines()) <= 60
    assert re.findall(r"1,0\d\d", printed) == row[1:]
    assert printed.count("泵") == 12 * printed.count("Part")
    pieces = PageTable(header, [row]).pieces()
    assert len(pieces) > 1
    assert [cell for piece in pieces for cell in piece.rows[0][1:]] == row[1:]


def test_fifty_bases_fit_and_a_part_at_the_depot_is_explained():
    Path("parts.csv").write_text(PARTS.replace("5000", "900000"))
    bases = "".join(f"Base {i},{1 + i % 3},{1 + i % 4}\n" for i in range(50))
    Path("sites.csv").write_text(f"Site,Fleet,Shipping time [days]\n{bases}")
    printed = jaxrel("stock parts.csv --sites sites.csv --usage 2000 --target 0.99").stdout
    assert max(map(len, printed.splitlines())) <= 120
    assert re.search(r"^Pump .* depot only$", printed, re.MULTILINE)
    assert "every demand waits for shipping" in " ".join(printed.split())


def test_a_warning_goes_once_to_each_stream():
    Path("parts.csv").write_text(PARTS)
    result = jaxrel("stock parts.csv --fleet 20 --target 0.97")
    assert (result.stdout.count(WARNING), result.stderr.count(WARNING)) == (1, 1)


def on_a_terminal(command, **variables):
    pty = pytest.importorskip("pty")
    Path("parts.csv").write_text(PARTS)
    screen, end = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "80", "JAXREL_QUIET": ""} | variables
    with subprocess.Popen(command, stdout=end, stderr=end, env=environment):
        os.close(end)
        shown = b""
        with os.fdopen(screen, "rb", 0) as stream, pytest.raises((OSError, EOFError)):
            while piece := stream.read(4096):
                shown += piece
            raise EOFError
    return shown.decode()


def test_a_terminal_shows_progress_and_each_warning_once():
    shown = on_a_terminal(STOCK)
    assert shown.count(WARNING) == 1
    assert shown.index("0:00:0") < shown.index("Optimal") < shown.index(WARNING)


@pytest.mark.thorough
def test_a_quiet_terminal_keeps_the_warnings_of_a_run_that_fails():
    shown = on_a_terminal([*STOCK, "--budget", "cost=1"], JAXREL_QUIET="1")
    assert (shown.count(WARNING), "0:00:0" in shown) == (1, False)


@pytest.mark.skipif(sys.platform == "win32", reason="It calls the C library by its POSIX name.")
def test_what_c_prints_while_solving_stays_out_of_the_json():
    program = (
        "import ctypes\nfrom jaxrel.cli.warnings import solving\n"
        "with solving([], False): ctypes.CDLL(None).printf(b'HiGHS\\n')\nprint('{}')"
    )
    environment = {name: x for name, x in os.environ.items() if name != "PYTHONUNBUFFERED"}
    assert subprocess.check_output([sys.executable, "-c", program], env=environment) == b"{}\n"


def test_assets_solved_in_chunks_keep_their_rows(monkeypatch):
    rows = "".join(f"A{i},1,{900 + 100 * i},2.5,{50 * i},1,5\n" for i in range(5))
    Path("assets.csv").write_text(
        f"Asset,Qty,MTBF [h],Shape,Age [h],Planned cost,Failure cost\n{rows}"
    )
    monkeypatch.setattr(replacement, "_CHUNK", 3)
    reports = []
    with progress.watched(lambda *report: reports.append(report)):
        found = json.loads(jaxrel("replace assets.csv --usage 300h --years 3 --json").stdout)
    # The best age is in proportion to the mean life.
    ages = [x["replace_at"] / (900 + 100 * i) for i, x in enumerate(found["assets"].values())]
    assert ages == pytest.approx([493.0469575966341 / 887.2638175030753] * 5)
    assert [x[1:] for x in reports if x[0] == "Solving assets"] == [(0, 5), (3, 5)]
