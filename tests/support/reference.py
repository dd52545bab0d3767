"""Stored reference values, and checks that several systems' tests share."""

import json
from pathlib import Path

import jax
import numpy as np

import jaxrel as jr


def cases(kind):
    return json.loads((Path(__file__).parents[1] / "data" / f"{kind}_cases.json").read_text())


def allowed_error(metric, truth):
    if metric in ("mean", "variance"):
        return (1e-8 if metric == "mean" else 1e-7) * truth
    if metric in ("unreliability", "unavailability", "steady_unavailability", "expected_failures"):
        return np.where(truth > 1, 1e-8 * truth, np.clip(1e-6 * truth, 1e-21, 1e-8))
    return 1e-8


def assert_within_contract(model, metric, t, truth):
    truth, found = np.asarray(truth, float), jr.evaluate(model, metric, t)
    assert np.all(found.ok), found
    assert np.all(abs(found.value - truth) <= allowed_error(metric, truth)), (found, truth)


def assert_case_holds(case):
    assert_within_contract(
        jr.from_spec(case["model"]), case["metric"], case.get("t"), case["value"]
    )


def assert_agrees_with_simulation(model, metrics, t=None, runs=20_000):
    played = jr.simulate(model, 7, runs, confidence=1 - 1e-5)
    arguments = () if t is None else (t,)
    for metric in metrics:
        value, seen = (getattr(x, metric)(*arguments) for x in (model, played))
        assert np.all((seen.low <= value + 1e-9) & (value <= seen.high + 1e-9)), (
            metric,
            value,
            seen,
        )


def assert_gradient_matches_differences(function, point, step=1e-3):
    """Against central differences of fourth order, in each entry of `point`."""
    point = np.asarray(point, float)
    differences = []
    for move in np.diag(step * point):
        near, far = (function(point + k * move) - function(point - k * move) for k in (1, 2))
        differences.append((8 * near - far) / (12 * move.sum()))
    np.testing.assert_allclose(jax.jacobian(function)(point), np.stack(differences, -1), rtol=1e-6)
