"""Sobol indices of sampled parameters, against closed forms and SciPy's own intervals."""

from pathlib import Path

import numpy as np
import pyarrow.csv
import pyarrow.parquet
import pytest
from commands import fact, run
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from typer.testing import CliRunner

import jaxrel as jr
from jaxrel.batch.results import percentiles, sobol, writers
from jaxrel.batch.spec.planning import make_plan
from jaxrel.cli import app
from jaxrel.io.toml_files import parse_toml

pytestmark = pytest.mark.usefixtures("empty_folder")

# The reliability is a product of independent factors exp(-rate t), so its indices are known.
SERIES = """
[model]
type = "Series"
units = [{ type = "Exponential" }, { type = "Exponential" }, { type = "Exponential" }]
names = ["Pump", "<b>Valve</b>", "Pipe"]
[sweep]
"units.2.rate" = [0.1, 0.2]
[sweep.sample]
sobol_indices = true
count = %d
"units.0.rate" = { uniform = [0.1, 3] }
"units.1.rate" = { uniform = [0.5, 1.5] }
[output]
times = [0, 0.5, 2]
metrics = ["reliability", "mean"]
"""
SMALL = SERIES % 64
PATHS = ["units.0.rate", "units.1.rate"]


def exact_indices(t):
    low, high = np.array([0.1, 0.5]), np.array([3, 1.5])
    mean, square = ((np.exp(-s * low) - np.exp(-s * high)) / s / (high - low) for s in (t, 2 * t))
    own, variance = square - mean**2, square.prod() - mean.prod() ** 2
    return own * mean[::-1] ** 2 / variance, own * square[::-1] / variance


def swept(text):
    with pytest.warns(jr.AccuracyWarning, match="reliability, in 2 of 6 cases, as it varies by no"):
        return jr.sweep(parse_toml(text))


@pytest.mark.parametrize(("method", "error"), [("sobol", 0.005), ("latin", 0.1)])
def test_a_product_has_its_analytic_indices(method, error):
    found = swept((SERIES % 4096).replace("count =", f'method = "{method}"\ncount ='))
    assert found.sizes["sample"] == 4 * 4096
    assert list(found["parameter"].values) == PATHS
    for t in (0.5, 2):
        for order, exact in zip(("first", "total"), exact_indices(t), strict=True):
            value, low, high = (
                found[f"reliability_{order}_order{end}"].sel(time=t).values.T
                for end in ("", "_low", "_high")
            )
            assert_allclose(value, [exact] * 2, atol=error)
            assert np.all((low < value) & (value < high) & (high - low < 0.25))
            assert method == "latin" or np.all((low < exact) & (exact < high))
    assert found["reliability_first_order"].sel(time=0).isnull().all()
    assert found["mean_total_order"].dims == ("parameter", "units.2.rate")


def ishigami(draws, seed, method="sobol"):
    paths = {f"units.{i}.mu": {"uniform": [-np.pi, np.pi]} for i in range(3)}
    options = {"count": draws, "seed": seed, "method": method, "sobol_indices": True}
    model = {"type": "Series", "units": [{"type": "LogNormal", "sigma": 1}] * 3}
    spec = {"model": model, "sweep": {"sample": paths | options}, "output": {"times": 1}}
    x, y, z = make_plan(spec).sample.at(np.arange(5 * draws)).values()
    return np.sin(x) * (1 + 0.1 * z**4) + 7 * np.sin(y) ** 2


ISHIGAMI = np.array([[0.3139, 0.4424, 0], [0.5576, 0.4424, 0.2437]])


@pytest.mark.parametrize("factor", [1, 1e-200, -1e200])
def test_ishigamis_function_and_scipys_own_bootstrap(factor):
    values = ishigami(1024, 0)
    found = sobol.sobol_indices(factor * values[None], None, 1024).numbers.reshape(2, 3, 3)
    assert_allclose(found[:, 0], ISHIGAMI, atol=0.03)
    a, b, *mixed = values.reshape(5, 1, -1)
    theirs = stats.sobol_indices(func={"f_A": a, "f_B": b, "f_AB": np.array(mixed)}, n=1024)
    assert_allclose(found[:, 0], [theirs.first_order, theirs.total_order], atol=1e-12)
    ends = theirs.bootstrap(n_resamples=2000)
    ends = [ends.first_order.confidence_interval, ends.total_order.confidence_interval]
    assert_allclose(found[:, 1:], ends, atol=0.025)


def test_intervals_cover_as_often_as_they_say():
    values = np.array([ishigami(256, seed, "latin") for seed in range(60)])
    _, low, high = (
        sobol.sobol_indices(values, None, 256).numbers.reshape(2, 3, 3, -1).swapaxes(0, 1)
    )
    assert np.mean((low < ISHIGAMI[..., None]) & (ISHIGAMI[..., None] < high)) > 0.92


def test_values_that_cannot_give_indices_say_why():
    values = np.tile(ishigami(64, 0), (6, 1))
    errors = np.zeros_like(values)
    values[1, 200], values[2, 3], values[3], errors[4] = np.nan, np.inf, 0.3, 10
    found = sobol.sobol_indices(values, errors, 64)
    assert list(found.notes) == ["", *[sobol.NOT_FINITE] * 2, *[sobol.NO_VARIANCE] * 2, ""]
    assert np.isnan(found.numbers[..., 1:5]).all()
    assert_array_equal(found.numbers[..., 0], found.numbers[..., 5])


@pytest.mark.parametrize("chunk", ["100", "256", "10000"])
def test_the_summary_has_the_datasets_indices_however_it_is_chunked(chunk, monkeypatch):
    monkeypatch.setattr(percentiles, "_VALUES_AT_ONCE", 512)
    result, dataset = run(SMALL, "out.parquet", "--chunk", chunk), swept(SMALL)
    rows = pyarrow.parquet.read_table("out.summary.parquet").to_pydict()
    for metric in ("reliability", "mean"):
        like = dataset["reliability_mean"]
        assert_allclose(rows[f"{metric}_mean"], (0 * like + dataset[f"{metric}_mean"]).values.flat)
        for ending in sobol.ENDINGS:
            for path in PATHS:
                expected = 0 * like + dataset[f"{metric}_{ending}"].sel(parameter=path)
                assert_allclose(rows[f"{metric}_{ending}({path})"], expected.values.flat, atol=1e-7)
    assert rows["reliability_sobol_note"] == [sobol.NO_VARIANCE, "", ""] * 2
    assert "Sobol indices of reliability at units.2.rate = 0.2, time = 2\n" in result.stdout
    last = [rows[f"reliability_{ending}({PATHS[0]})"][-1] for ending in sobol.ENDINGS]
    assert sobol.interval_text(*last[3:]) in result.stdout
    assert fact(result, "No Sobol indices") == f"reliability, in 2 of 6 rows: {sobol.NO_VARIANCE}"


def test_a_resumed_run_writes_the_same_indices(monkeypatch):
    written, write = [], writers.Encoder.write

    def stopping(*arguments):
        written.append(write(*arguments))
        if len(written) == 5:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(writers.Encoder, "write", stopping)
        assert run(SMALL, "out.csv", "--chunk", "100").exit_code == 130
    assert "already solved" in fact(run(SMALL, "out.csv"), "Resumed")
    run(SMALL, "whole.csv", "--chunk", "100")
    assert Path("out.summary.csv").read_bytes() == Path("whole.summary.csv").read_bytes()


def test_invalid_points_leave_no_indices():
    result = run(SMALL.replace("uniform = [0.1, 3]", "normal = [1, 1]"), "out.csv")
    assert f"mean, in 6 of 6 rows: {sobol.NOT_FINITE}" in result.stdout
    assert "Sobol indices of" not in result.stdout
    rows = pyarrow.csv.read_csv("out.summary.csv").to_pydict()
    assert set(rows["mean_sobol_note"]) == {sobol.NOT_FINITE}


def test_the_report_and_the_plot_show_them():
    def plot(*options):
        return CliRunner().invoke(app, ["plot", "out.parquet", "--kind", "sobol", *options])

    assert run(SMALL, "out.parquet", "--report", "page.html").exit_code == 0
    rows, page = pyarrow.parquet.read_table("out.summary.parquet"), Path("page.html").read_text()
    last = [rows[f"mean_{ending}({PATHS[1]})"][-1].as_py() for ending in sobol.ENDINGS]
    assert sobol.interval_text(*last[:3]) in page
    assert "what causes its uncertainty" in page
    assert "&lt;b&gt;Valve" in page
    assert plot("--at", "time=0.5").exit_code == 0
    assert sobol.NO_VARIANCE in plot("--at", "time=0").stderr
    run(SMALL.replace("sobol_indices = true", ""), "out.parquet", "--force")
    assert "sobol_indices = true" in plot().stderr


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("count = 64", "count = 1000", "sample.count: is 1,000, .* power of 2 .* Try 1024"),
        ("= true", "= 1", "sobol_indices: expected true or false"),
        ('"units.1.rate" = { uniform = [0.5, 1.5] }', "", "two sampled paths"),
        ("[sweep]", '[sweep]\ntable = { path = "a.csv", sobol_indices = true }', "correlated"),
        ("[sweep]", "[sweep]\nsobol_indices = true", r"under \[sweep.sample\]"),
    ],
)
def test_mistakes(old, new, message):
    with pytest.raises(ValueError, match=message):
        jr.sweep(parse_toml(SMALL.replace(old, new)))
