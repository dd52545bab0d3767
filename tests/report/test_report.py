"""Figures, reports and bundled examples."""

import base64
import html
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import pytest
from matplotlib.figure import Figure
from typer.testing import CliRunner

import jaxrel as jr
from jaxrel.cli import app
from jaxrel.io.errors import SpecError
from jaxrel.report.figures.choosing import choose_view
from jaxrel.report.figures.drawing import draw
from jaxrel.report.pages.writing import write_sweep_report
from jaxrel.report.results.array import open_results

ROOT = Path(__file__).parents[2]
WITHOUT_LAYOUT = ROOT / "tests" / "data" / "results_without_layout.parquet"
TIMES = np.linspace(0, 900, 10)
SHAPES = ("grid", {"shape": np.linspace(1, 3, 11)})
SCALES = ("grid", {"scale": np.geomspace(100, 10_000, 9)})
LIVES = ("choice", {"life": np.array(["Weibull", "<b>$\\oops$ 泵"])})
SAMPLE = ("sample", {"scale": np.random.default_rng(1).uniform(500, 2000, 101)})
TABLE = ("table", {"shape": np.array([2.0, 2, 1, 3]), "scale": np.array([9.0, 7, 7, 8]) * 100})
ZIP = ("zip", {"shape": np.array([1.0, 2, 3]), "scale": np.array([3.0, 2, 1]) * 1000})


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def weibull(time, shape=2.0, scale=1000.0, **_):
    return np.exp(-((time / scale) ** shape))


def write(name, axes, times=(500.0,), not_ok=(), gradients=(), error=1e-16):
    """Results for a Weibull life as `jaxrel run` lays them out, in small row groups."""
    loops = [*(values for _, values in axes), {"time": np.array(times)}]
    sizes = [len(next(iter(loop.values()))) for loop in loops]
    places = np.indices(sizes).reshape(len(sizes), -1)
    point = {path: v[i] for loop, i in zip(loops, places, strict=True) for path, v in loop.items()}
    values = weibull(**point)
    columns = point | {"reliability": values, "reliability_error": np.full(values.size, error)}
    for path, elasticity in dict(gradients).items():
        columns[f"reliability_elasticity({path})"] = np.full(values.size, elasticity)
    table = pa.table(columns | {"ok": ~np.isin(np.arange(values.size), not_ok)})
    layout = {
        "axes": [
            {"kind": kind, "paths": list(paths), "size": size}
            for (kind, paths), size in zip(axes, sizes, strict=False)
        ],
        "times": len(times),
        "metrics": [{"column": "reliability", "over_time": True}],
        "gradients": list(gradients),
        "percentiles": [5, 50, 95],
    }
    about = {"format_version": 1, "spec": "# </pre><script>", "device": "abacus", "layout": layout}
    if name.endswith(".csv"):
        pyarrow.csv.write_csv(table, name)
    else:
        table = table.replace_schema_metadata({"jaxrel": json.dumps(about)})
        pyarrow.parquet.write_table(table, name, row_group_size=max(37, len(table) // 50))
    return about


def drawn(name, **options):
    with open_results(Path(name)) as results:
        view, figure = choose_view(results, **options), Figure()
        draw(figure, view)
    return view, figure.axes[0]


def jaxrel(*arguments):
    return CliRunner().invoke(app, list(arguments), catch_exceptions=False)


def figure_texts(page):
    images = re.findall(r'base64,([^"]+)"', page)
    return [html.unescape(base64.b64decode(image).decode()) for image in images]


@pytest.mark.parametrize("name", ["r.parquet", "r.csv"])
@pytest.mark.parametrize(
    ("axes", "times", "chosen"),
    [
        ([SHAPES, LIVES], TIMES, ("curves", "time", "life", "shape = 2")),
        (
            [LIVES, SHAPES, SCALES],
            [9, np.inf],
            ("heatmap", "shape", "scale", "life = Weibull, time = 9"),
        ),
        ([LIVES, SAMPLE], TIMES, ("bands", "time", "life", "")),
        ([SAMPLE], [500], ("bands", None, None, "time = 500")),
        ([TABLE], [500], ("scatter", "shape", "scale", "time = 500")),
        ([LIVES, ZIP], [500], ("curves", "shape", "life", "time = 500")),
        ([], [500], ("curves", None, None, "time = 500")),
    ],
)
def test_the_figure_suits_the_sweep(name, axes, times, chosen):
    write(name, axes, times)
    view, _ = drawn(name)
    assert (view.kind, view.x, view.y, view.held) == chosen


def test_curves_have_gaps_where_rows_are_not_ok_or_lost_in_the_error():
    write("r.parquet", [SHAPES], TIMES, not_ok=[105], error=2e-4)
    view, ax = drawn("r.parquet", at={"shape": "3"})
    expected = 1 - weibull(TIMES, 3)
    expected[[0, 1, 5]] = np.nan
    np.testing.assert_allclose(ax.lines[0].get_ydata(), expected)
    assert (ax.get_yscale(), ax.get_title("left")) == ("log", "at shape = 3")
    assert view.notes[0] == "Left out: 1 value, not ok."
    assert view.notes[1].startswith("Left out: 1 value, too near 0")


def test_a_heat_map_has_each_value_in_its_cell():
    falling = ("grid", {"shape": SHAPES[1]["shape"][::-1]})
    write("r.parquet", [falling, SCALES], not_ok=[0])
    _, ax = drawn("r.parquet", metric="reliability", x="scale", y="shape")
    expected = weibull(500, SHAPES[1]["shape"][:, None], SCALES[1]["scale"])
    expected[-1, 0] = np.nan
    np.testing.assert_allclose(ax.collections[0].get_array().filled(np.nan), expected)
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "linear")
    assert "0.8" in [label.get_text() for label in ax.texts]


def test_bands_are_percentiles_of_the_rows_that_are_ok():
    write("r.parquet", [SAMPLE], TIMES, not_ok=range(10))
    _, ax = drawn("r.parquet")
    expected = np.percentile(1 - weibull(TIMES, 2, SAMPLE[1]["scale"][1:, None]), [5, 50, 95], 0)
    expected[:, 0] = np.nan
    np.testing.assert_allclose([line.get_ydata() for line in ax.lines], expected)


@pytest.mark.parametrize("name", ["r.parquet", "r.csv"])
def test_a_tornado_ranks_elasticities_by_size(name):
    write(name, [SHAPES], gradients={"a": 0.5, "b": -2, "c": np.nan, "d": 1})
    view, ax = drawn(name)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["b", "d", "a"]
    assert [bar.get_width() for bar in ax.patches] == [-2, 1, 0.5]
    assert "Left out: c" in view.notes[0]


def test_a_large_file_is_thinned_and_read_only_where_needed(monkeypatch):
    write("r.parquet", [("grid", {"shape": np.linspace(1, 3, 101)})], np.linspace(1, 900, 3000))
    groups, read = set(), pyarrow.parquet.ParquetFile.iter_batches
    monkeypatch.setattr(
        pyarrow.parquet.ParquetFile,
        "iter_batches",
        lambda file, size, wanted, columns: (
            groups.update(wanted) or read(file, size, wanted, columns)
        ),
    )
    view, ax = drawn("r.parquet")
    x, y = ax.lines[-1].get_data()
    np.testing.assert_allclose(y, 1 - weibull(x, 3))
    assert (len(ax.lines), len(x)) == (8, 1000)
    assert "Drawn from 8 of the 101 values of shape." in view.notes
    assert len(groups) <= 16


def test_a_file_from_before_layouts_were_recorded():
    _, ax = drawn(WITHOUT_LAYOUT, metric="reliability", at={"life.rate": "0.002"})
    np.testing.assert_allclose(ax.lines[0].get_ydata(), np.exp(-0.004 * ax.lines[0].get_xdata()))
    view, ax = drawn(WITHOUT_LAYOUT, metric="mean")
    assert (view.x, view.y, view.held) == ("spares", "life.rate", "")
    np.testing.assert_allclose(ax.lines[1].get_ydata(), [250, 500, 750])


def test_plot_writes_beside_the_results_without_jax():
    write("r.parquet", [LIVES], TIMES)
    command = [sys.executable, "-X", "importtime", "-m", "jaxrel", "plot", "r.parquet"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert not imported & {"jax", "matplotlib.pyplot"}
    assert "Warning" not in result.stderr
    assert Path("r.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("absent.csv", "no such file"),
        ("r.parquet --out r.jpg", "must end in .png, .svg or .pdf"),
        ("r.parquet --out absent/r.png", "no such folder"),
        ("r.parquet --kind heat", 'Did you mean "heatmap"?'),
        ("r.parquet --kind heatmap --x life", "needs two numbers"),
        ("r.parquet --kind bands", "need a sample"),
        ("r.parquet --kind tornado", "needs `gradients`"),
        ("r.parquet --metric reliabilty", 'Did you mean "reliability"?'),
        ("r.parquet --x shap", 'Did you mean "shape"?'),
        ("r.parquet --x shape --at shape=1", "--at holds it"),
        ("r.parquet --at shape=1.25", "Try shape=1.2."),
        ("r.parquet --at time=901", "Try time=900."),
        ("r.parquet --at time=soon", "must be a number"),
        ("r.parquet --at time=0", 'Add "unreliability" to the metrics'),
        ("r.parquet --at shape=1 --at life=Weibull", "No row is ok at shape = 1"),
        ("later.parquet", "its format is 2"),
        ("sorted.parquet", "out of order"),
        ("cut.parquet", "219 rows of a sweep of 220"),
        ("cut.csv", "missing or out of order"),
        ("moved.csv", '"shape" is out of place'),
        ("foreign.csv", 'no "ok" column'),
        ("junk.parquet", "cannot be read as results"),
    ],
)
def test_plot_refuses_in_one_line(arguments, message):
    write("r.parquet", [SHAPES, LIVES], TIMES, not_ok=range(10))
    table = pyarrow.parquet.read_table("r.parquet")
    later = table.replace_schema_metadata({"jaxrel": '{"format_version": 2}'})
    pyarrow.parquet.write_table(later, "later.parquet")
    pyarrow.parquet.write_table(table.sort_by("reliability"), "sorted.parquet")
    pyarrow.parquet.write_table(table[:-1], "cut.parquet")
    pyarrow.csv.write_csv(table[:-1], "cut.csv")
    pyarrow.csv.write_csv(table.select([1, 2, 3, 4, 5, 0]), "moved.csv")
    Path("foreign.csv").write_text("a,b\n1,2\n")
    Path("junk.parquet").write_text("PAR1 and no more")
    result = jaxrel("plot", *arguments.split())
    assert (result.exit_code, result.stderr.count("\n")) == (2, 1)
    assert message in result.stderr
    assert not list(Path().glob("*.png"))


def test_a_sweep_report_counts_bad_rows_and_escapes_text():
    about = write("r.csv", [LIVES], TIMES[1:], not_ok=[8, 17], error=3e-12)
    write_sweep_report(Path("r.csv"), about, Path("r.html"))
    page = Path("r.html").read_text("utf-8")
    assert "Not ok: 2 of 18 rows" in page
    assert f"<td>{weibull(800):.6g}</td>" in page
    assert f"{weibull(900):.6g}" not in page
    assert all(text in page for text in ("3.0e-12", "abacus", "&lt;/pre&gt;&lt;script&gt;"))
    assert not re.search(r"<script|<b>|https?:", page)
    assert "<b>$\\oops$ 泵" in figure_texts(page)[0]
    with pytest.raises(SpecError, match=r"\.html or \.htm"):
        write_sweep_report(Path("r.csv"), about, Path("r.txt"))


def test_a_report_on_nothing_but_bad_rows_says_so():
    about = write("r.parquet", [ZIP], not_ok=range(3), gradients={"shape": 1})
    write_sweep_report(Path("r.parquet"), about, Path("r.html"))
    assert Path("r.html").read_text("utf-8").count("No row is ok") == 2


def test_a_kit_report():
    rows = [f"Part {i},1,{50_000 + 1000 * i},{10 + i}" for i in range(24)]
    listed = "\n".join(["Part,Qty,MTBF [h],Cost [$]", "<i>$x^$ 泵,1,9000,5000", *rows])
    Path("parts.csv").write_text(listed, "utf-8")
    Path("link.html").symlink_to("parts.csv")
    kit = ["kit", "parts.csv", "--mission", "1y", "--budget", "cost=900", "--json", "--report"]
    assert "is the parts list itself" in jaxrel(*kit, "link.html").stderr
    assert jaxrel(*kit, "kit.txt").stderr == "kit.txt: the name must end in .html or .htm.\n"
    result = jaxrel(*kit, "kit.html")
    page = Path("kit.html").read_text("utf-8")
    assert f"<dd>{json.loads(result.stdout)['reliability']:.6g}</dd>" in page
    assert "&lt;i&gt;$x^$ 泵" in page
    assert "<i>" not in page
    assert "Warning" not in result.stderr
    frontier, risks = figure_texts(page)
    assert "the chosen kit" in frontier
    assert "<i>$x^$ 泵" in risks
    assert "Without a bar: 5 parts" in risks


def test_examples_are_listed_and_never_overwrite():
    listed = [line.split()[0] for line in jaxrel("example").stdout.splitlines()[:-2]]
    assert sorted(listed) == sorted(path.stem for path in (ROOT / "sweeps").iterdir())
    Path("curves.toml").write_text("mine")
    assert "--force" in jaxrel("example", "curves").stderr
    assert Path("curves.toml").read_text() == "mine"
    assert "jaxrel run curves.toml" in jaxrel("example", "curves", "--force").stdout
    assert Path("curves.toml").read_bytes() == (ROOT / "sweeps" / "curves.toml").read_bytes()
    assert 'Did you mean "heatmap"?' in jaxrel("example", "heat").stderr


def test_a_model_plots_itself_until_nearly_all_have_failed():
    ax = jr.Weibull(shape=[1, 2], scale=1000).plot("unreliability", ax=Figure().subplots())
    t, failed = ax.lines[0].get_data()
    np.testing.assert_allclose(failed[1:], 1 - weibull(t[1:], 1))
    assert 0.995 < failed[-1] < 0.999
    assert ax.get_yscale() == "log"
    assert [text.get_text() for text in ax.get_legend().texts] == ["shape = 1", "shape = 2"]


def test_a_large_batch_is_thinned():
    many = jr.Weibull(shape=np.linspace(1, 3, 50)[:, None], scale=np.linspace(500, 900, 20))
    ax = many.plot(t=TIMES, ax=Figure().subplots())
    assert ax.get_legend().get_title().get_text() == "8 of 1,000 curves"
    assert ax.lines[-1].get_label() == "shape = 3, scale = 900"
    np.testing.assert_allclose(ax.lines[-1].get_ydata(), weibull(TIMES, 3, 900))
    with pytest.raises(ValueError, match="must be one over time"):
        many.plot("mean")
    with pytest.raises(ValueError, match="several finite times"):
        many.plot(t=100)
