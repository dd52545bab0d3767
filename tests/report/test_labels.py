"""Units of time, labels for paths, and names for a structure's units."""

import base64
import html
import json
import pickle
import re
import tomllib
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import equinox as eqx
import jax
import numpy as np
import pyarrow.parquet
import pytest
from commands import files, run
from matplotlib.figure import Figure

import jaxrel as jr
from jaxrel.batch.spec.labels import labels_from_names
from jaxrel.batch.spec.planning import make_plan
from jaxrel.io.errors import SpecError
from jaxrel.report.figures.choosing import choose_view
from jaxrel.report.figures.drawing import draw
from jaxrel.report.figures.kit import draw_risks
from jaxrel.report.figures.style import new_figure
from jaxrel.report.results.array import open_results

pytestmark = pytest.mark.usefixtures("empty_folder")

LIVES = [jr.Exponential(rate=1), jr.Exponential(rate=2)]
STRUCTURES = [
    jr.Series,
    jr.Parallel,
    lambda units, **names: jr.KOutOfN(1, units, **names),
    lambda units, **names: jr.Network([(0, 1), (1, 2)], units, **names),
]
SPEC = """
[model]
type = "Series"
names = ["Pump", "Valve"]
units = [{ type = "Weibull", shape = 2, scale = 900 }, { type = "Exponential", rate = 1e-3 }]
[sweep]
"units.0.scale" = [500, 900]
"units.1.rate" = [1e-3, 2e-3]
[output]
times = [100, 200]
metrics = ["density"]
gradients = ["units.0.shape", "units.1.rate"]
time_unit = "h"
[labels]
units.0.scale = "pump life"
"""


def drawn(name="out.parquet", **options):
    with open_results(Path(name)) as results:
        draw(figure := Figure(), choose_view(results, **options))
    return figure.axes


def labels_of(text):
    return make_plan(tomllib.loads(text)).labels


@pytest.mark.parametrize("build", STRUCTURES)
def test_names_round_trip_and_are_absent_unless_given(build):
    named, plain = build(LIVES, names=["Pump", "Valve"]), build(LIVES)
    assert (named.names, plain.names) == (("Pump", "Valve"), None)
    assert jr.to_spec(named) == jr.to_spec(plain) | {"names": ["Pump", "Valve"]}
    assert eqx.tree_equal(jr.from_spec(json.loads(json.dumps(jr.to_spec(named)))), named)
    assert repr(named) == repr(plain)[:-1] + ", names=['Pump', 'Valve'])"
    assert pickle.loads(pickle.dumps(named)).names == named.names


@pytest.mark.parametrize("names", ["ab", ["a"], ["a", 1], ["a", " "], ["a", "a"], {"a": 1, "b": 2}])
def test_bad_names_are_refused(names):
    with pytest.raises(ValueError, match=r"^names"):
        jr.Series(LIVES, names)
    with pytest.raises(ValueError, match=r"^names: "):
        jr.from_spec(jr.to_spec(jr.Series(LIVES)) | {"names": names})


def test_inner_names_are_kept_but_do_not_split_like_units():
    trains = [jr.Parallel(LIVES, [f"A{i}", f"B{i}"]) for i in range(20)]
    plant = jr.Series([jr.Series(trains), *trains])
    plain = jr.Series([jr.Series([jr.Parallel(LIVES)] * 20), *[jr.Parallel(LIVES)] * 20])
    assert jax.tree.structure(plant._units) == jax.tree.structure(plain._units)
    assert plant.units[0].units[7].names == plant.units[8].names == trains[7].names == ("A7", "B7")


def test_a_name_that_is_used_twice_gets_the_way_to_it():
    train = jr.Series(LIVES, ["Pump", "Valve"])
    inner = [train, train, jr.Series(LIVES, ["Fan", "Belt"]), jr.Series(LIVES)]
    paths = [f"units.{i}.units.0.rate" for i in range(4)]
    found = labels_from_names(jr.to_spec(jr.Parallel(inner, list("ABCD"))), paths)
    assert [*found.values()] == ["A / Pump: rate", "B / Pump: rate", "Fan: rate", "D: units.0.rate"]


def test_figures_show_names_labels_and_units():
    assert run(SPEC).exit_code == 0
    [ax] = drawn(kind="tornado")
    assert {x.get_text() for x in ax.get_yticklabels()} == {"Pump: shape", "Valve: rate"}
    assert ax.get_title("left") == "at pump life = 900 h, Valve: rate = 0.002 per h, time = 200 h"
    [ax] = drawn(x="time", y="units.0.scale")
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("time (h)", "density (per h)")
    assert ax.get_legend().get_title().get_text() == "pump life (h)"
    ax, bar = drawn(kind="heatmap", x="units.0.scale", y="units.1.rate")
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("pump life (h)", "Valve: rate (per h)")
    assert bar.get_ylabel() == "density (per h)"


def test_each_quantity_gets_its_own_dimension():
    metrics = '["mean", "variance", "quantile(0.1)", "reliability", "birnbaum_importance(1)"]'
    found = labels_of(SPEC.replace('["density"]', metrics))
    assert [found["units"].get(x) for x in json.loads(metrics)] == ["h", "h²", "h", None, None]
    assert found["text"]["birnbaum_importance(1)"] == "Valve: birnbaum importance"
    spec = 'model = {type = "%s", mu = 1}\nsweep.sigma = [1]\noutput = {times = 1, time_unit = "h"}'
    assert labels_of(spec % "TruncatedNormal")["units"]["sigma"] == "h"
    assert "sigma" not in labels_of(spec % "LogNormal")["units"]


@pytest.mark.parametrize("out", ["out.parquet", "out.csv"])
def test_a_report_keeps_the_users_text_as_text(out):
    text = SPEC.replace("pump life", "<b>$x^$").replace("Valve", "<i>$^$").replace('"h"', '"$_$"')
    assert run(text, out, "--report", "r.html").exit_code == 0
    page = Path("r.html").read_text("utf-8")
    assert "&lt;b&gt;$x^$ ($_$) [units.0.scale]" in page
    images = "".join(base64.b64decode(x).decode() for x in re.findall(r'base64,([^"]+)"', page))
    assert not re.search("<[bi]>", page + images)
    assert all(x in html.unescape(images) for x in ("<b>$x^$", "<i>$^$: rate", "(per $_$)"))


def test_new_labels_reach_finished_files_without_solving_again():
    spec = SPEC.replace(
        '"units.1.rate" = [1e-3, 2e-3]', 'sample = {count = 4, "units.1.rate".uniform = [1, 2]}'
    )
    run(spec)
    before = pyarrow.parquet.read_table("out.parquet")
    changed = spec.replace("pump life", "life").replace("Valve", "Tap").replace('"h"', '"d"')
    assert "now has the new labels" in run(changed).stdout
    assert pyarrow.parquet.read_table("out.parquet").equals(before)
    for name in ("out.parquet", "out.summary.parquet"):
        about = json.loads(pyarrow.parquet.read_schema(name).metadata[b"jaxrel"])
        assert (about["spec"], about["labels"]) == (changed, labels_of(changed))
    assert "already holds these results." in run(changed).stdout
    assert files() == ["out.parquet", "out.summary.parquet", "spec.toml"]
    assert run(changed.replace("shape = 2", "shape = 3")).exit_code == 2


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("units.0.scale =", "units.0.scal =", 'labels.units.0.scal: .* "units.0.scale"'),
        ("units.0.scale =", "time_unit =", r"belongs under \[output\]"),
        ('"pump life"', "3", "labels.units.0.scale: expected text"),
        ('"h"', '" "', "output.time_unit: expected text"),
        ('["Pump", "Valve"]', '["Pump"]', "model.names: "),
    ],
)
def test_a_bad_label_names_its_key(old, new, message):
    with pytest.raises(SpecError, match=message):
        labels_of(SPEC.replace(old, new))


def test_a_model_plots_itself_with_its_names():
    model = jr.Series([jr.Exponential(rate=[1, 2]), LIVES[0]], ["Pump", "Valve"])
    ax = model.plot("birnbaum_importance", [0, 1], Figure().subplots())
    assert [x.get_label() for x in ax.lines][:2] == [
        "Pump: rate = 1, Pump",
        "Pump: rate = 1, Valve",
    ]


def test_the_risk_chart_keeps_the_whole_name_of_a_part():
    group = "Primary cooling water circuit, north machine hall, lower level"
    names = [f"Mechanical seal {i} of the high pressure feed pump, drive end" for i in range(6)]
    parts = SimpleNamespace(rows=[SimpleNamespace(group=group)] * 6)
    study = SimpleNamespace(
        kit=SimpleNamespace(risk_shares=np.full(6, 1 / 6)),
        labels=lambda: [f"{group} / {name}" for name in names],
        listed=parts,
    )
    with new_figure(3) as figure:
        draw_risks(figure, study)
        figure.draw_without_rendering()
        ticks = figure.axes[0].get_yticklabels()
        boxes = [tick.get_window_extent() for tick in ticks]
    assert [" ".join(tick.get_text().splitlines()[1:]) for tick in ticks] == names
    assert not any(above.overlaps(below) for above, below in pairwise(boxes))
