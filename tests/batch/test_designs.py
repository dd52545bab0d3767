"""Zipped axes, tables, samples, alternatives, gradients, and work that points share."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands import fact, run
from scipy import stats
from scipy.stats import qmc

import jaxrel as jr
from jaxrel.batch.execution import scaling
from jaxrel.batch.results import percentiles

pytestmark = pytest.mark.usefixtures("empty_folder")

LIFE = jr.Weibull(shape=2, scale=3)
MODEL = 'model = { type = "Weibull", shape = 2, scale = 3 }\noutput.times = [1, 2]\n'


def weibull(shape, scale, t):
    return np.exp(-((1 / scale * t) ** shape))


def assert_rows_are_right(rows):
    np.testing.assert_allclose(
        rows.reliability, weibull(rows["shape"], rows.scale, rows.time), rtol=1e-12
    )


def test_zipped_paths_move_together():
    found = jr.sweep(
        LIFE, {"zip": {"shape": [1, 2, 3], "scale": {"linspace": [4, 6, 3]}}}, times=[1, 2]
    )
    assert found["reliability"].dims == ("point", "time")
    np.testing.assert_allclose(
        found["reliability"], weibull(found["shape"], found["scale"], found["time"])
    )


@pytest.mark.parametrize(
    "save",
    [
        lambda frame, path: frame.to_csv(path, index=False),
        lambda frame, path: frame.to_csv(
            path, index=False, sep=";", decimal=",", encoding="utf-16"
        ),
        lambda frame, path: frame.set_axis([7, 3, 5]).to_parquet(path),
    ],
    ids=["csv", "european", "parquet"],
)
def test_table_of_points(save):
    save(pd.DataFrame({"name": list("abc"), "shape": [1.5, 0.25, 3], "scale": [4, 5, 6]}), "points")
    assert "name" in run(MODEL + 'sweep.table = "points"').stderr
    result = run(
        MODEL + 'sweep.table = { path = "points", columns = ["shape", "scale"] }',
        "o.csv",
        "--chunk",
        "2",
    )
    rows = pd.read_csv("o.csv")
    assert result.exit_code == 0 and rows["shape"].tolist() == [1.5, 1.5, 0.25, 0.25, 3, 3]
    assert_rows_are_right(rows)


def test_an_edited_table_is_a_different_spec():
    Path("points.csv").write_text("shape\n1\n2\n")
    spec = MODEL + 'sweep = { scale = [1, 2], table = "points.csv" }'
    assert run(spec, "out.parquet", "--chunk", "3").exit_code == 0
    assert_rows_are_right(pd.read_parquet("out.parquet"))
    Path("points.csv").write_text("shape\n1\n3\n")
    assert "--force" in run(spec).stderr


@pytest.mark.parametrize(
    ("method", "engine"), [("sobol", qmc.Sobol), ("latin", qmc.LatinHypercube)]
)
def test_samples_are_scipys(method, engine):
    sample = {
        "method": method,
        "count": 256,
        "seed": 5,
        "shape": {"uniform": [1, 3]},
        "scale": {"lognormal": [1, 0.2]},
    }
    found = jr.sweep(LIFE, {"sample": sample}, times=[1, 2])
    first, second = engine(2, seed=5).random(256).T
    np.testing.assert_allclose(found["shape"], 1 + 2 * first, atol=1e-8)
    np.testing.assert_allclose(np.log(found["scale"]), stats.norm.ppf(second, 1, 0.2), atol=1e-6)
    values = weibull(found["shape"], found["scale"], found["time"])
    np.testing.assert_allclose(found["reliability_mean"], values.mean("sample"))
    np.testing.assert_allclose(
        found["reliability_percentile"], np.percentile(values, [5, 50, 95], axis=0)
    )


@pytest.mark.parametrize("chunk", ["7", "50", "120"])
def test_summary_file_is_exact_in_any_chunks_and_leaves_out_invalid_samples(chunk, monkeypatch):
    monkeypatch.setattr(percentiles, "_VALUES_AT_ONCE", 60)
    spec = (
        MODEL
        + "[sweep]\nsample = { count = 50, shape.normal = [1, 1], percentiles = [10] }\n"
        + "scale = [1, 2, 3]"
    )
    result = run(spec, "out.parquet", "--chunk", chunk)
    rows, summary = pd.read_parquet("out.parquet"), pd.read_parquet("out.summary.parquet")
    groups = rows[rows["shape"] > 0].groupby(["scale", "time"]).reliability
    assert_rows_are_right(rows[rows.ok])
    np.testing.assert_allclose(summary.reliability_mean, groups.mean())
    np.testing.assert_allclose(summary.reliability_p10, groups.quantile(0.1))
    assert summary.samples.tolist() == groups.size().tolist() and not summary.ok.any()
    assert fact(result, "Invalid points").startswith(
        f"{(rows['shape'] <= 0).sum() // 2}, first sweep.shape"
    )
    assert result.exit_code == 0 and "Such points get ok = false" in result.stderr


def test_alternatives_are_the_outer_loops():
    spec = """
    model = { type = "SparePool", active = 1, spares = 0 }
    output.times = [1]
    [sweep]
    active = [1, 2]
    life = [{ type = "Exponential", rate = 2, label = "=flat" }, { type = "Rayleigh", sigma = 1 }]
    """
    run(spec, "out.csv")
    rows = pd.read_csv("out.csv")
    assert rows.life.tolist() == ["'=flat"] * 2 + ["Rayleigh"] * 2
    np.testing.assert_allclose(rows.reliability, np.exp([-2, -4, -0.5, -1]))
    found = jr.sweep(LIFE, {"shape": [1, 2], "type": ["Weibull", "Gamma"]}, metrics=["mean"])
    np.testing.assert_allclose(found["mean"].sel(type="Gamma"), [3, 6])


@pytest.mark.thorough
def test_gradients_in_swept_and_fixed_numbers():
    pool = jr.SparePool(jr.Exponential(rate=1), 2, 0)
    found = jr.sweep(
        pool,
        {"life.rate": [0.5, 2], "spares": [0, 3]},
        times=[1, 3],
        gradients=["life.rate", "switch"],
    )
    k, mean = (
        found["spares"].values[:, None],
        (2 * found["life.rate"] * found["time"]).values[:, None],
    )
    slope = -stats.poisson.pmf(k, mean) * 2 * found["time"].values
    np.testing.assert_allclose(found["reliability_derivative(life.rate)"], slope, rtol=1e-7)
    np.testing.assert_allclose(
        found["reliability_elasticity(switch)"],
        mean * stats.poisson.cdf(k - 1, mean) / stats.poisson.cdf(k, mean),
        1e-7,
    )
    mixture = jr.Mixture([jr.Exponential(rate=1), jr.Exponential(rate=0.25)], [0.5, 0.5])
    found = jr.sweep(mixture, metrics=["mean"], gradients=["weights.0"])
    assert float(found["mean_derivative(weights.0)"]) == pytest.approx(-3)


def test_scales_share_one_solve_and_keep_the_contract(monkeypatch):
    solved = []

    def record(model, metric, t, **options):
        solved.append(np.prod(model.batch_shape) * np.size(t))
        return jr.evaluate(model, metric, t, **options)

    monkeypatch.setattr(scaling, "evaluate", record)
    axes = {"life.shape": [0.5, 4], "life.scale": {"geomspace": [0.1, 300, 2000]}, "spares": [0, 2]}
    pool = jr.SparePool(jr.Gamma(shape=1, scale=1), 1, 2)
    found = jr.sweep(pool, axes, times=[0, 1, 2.5, np.inf], metrics=["unreliability", "density"])
    shape, scale, spares, t = np.ix_(*(found[name].values for name in found["ok"].dims))
    law = stats.gamma(shape * (spares + 1), scale=scale)
    assert found["ok"].all() and 0 < sum(solved) < found["ok"].size / 5
    assert np.all(
        abs(found["unreliability"] - law.cdf(t))
        <= found["unreliability_error"] + 1e-13 * law.cdf(t)
    )
    np.testing.assert_allclose(found["unreliability"], law.cdf(t), rtol=1e-6, atol=1e-21)
    np.testing.assert_allclose(
        found["density"][..., 1:3], law.pdf(t[..., 1:3]), rtol=1e-6, atol=1e-13
    )


@pytest.mark.parametrize(
    ("sweep", "output", "message"),
    [
        ({"zip": {"shape": [1, 2], "scale": [1]}}, {}, "shape has 2, scale has 1"),
        ({"zip": {"shape": [1]}, "shape": [1]}, {}, "given twice"),
        ({"table": "none.csv"}, {}, "cannot read none.csv"),
        ({"sample": {"shape": {"unifrom": [1, 2]}}}, {}, '"uniform"'),
        ({"sample": {"shape": {"uniform": [2, 1]}}}, {}, "low < high"),
        ({"sample": {"shape": {"uniform": [1, 2]}, "count": 0}}, {}, "sample.count"),
        ({"sample": {"shape": {"uniform": [1, 2]}, "method": "lhs"}}, {}, "sobol, latin"),
        ({"sample": {"count": 5}}, {}, "has no path"),
        ({"type": ["Gamma", "Gamma"]}, {}, "twice"),
        ({"life.life": [{"type": "Gamma"}]}, {}, "no such place"),
        ({}, {"gradients": ["scal"]}, 'output.gradients.scal.*"scale"'),
        (
            {"shape": range(1, 10**6), "scale": range(1, 999)},
            {"times": range(999)},
            "rows. The limit",
        ),
    ],
)
def test_mistakes(sweep, output, message):
    with pytest.raises(ValueError, match=message):
        jr.sweep({"model": jr.to_spec(LIFE), "sweep": sweep, "output": {"times": [1], **output}})


def test_dry_run_writes_nothing_and_is_near_the_size():
    spec = MODEL + "sweep.shape = { linspace = [1, 2, 300_000] }"
    result = run(spec, "out.csv", "--dry-run")
    assert not Path("out.csv").exists() and fact(result, "Rows") == "600,000"
    run(spec, "out.csv")
    megabytes = float(fact(result, "Size on disk").split()[1])
    assert megabytes == pytest.approx(Path("out.csv").stat().st_size / 1e6, rel=0.1)
