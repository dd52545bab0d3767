"""`jaxrel run --check`."""

import numpy as np
import pyarrow.csv
import pytest
from commands import run

from jaxrel.batch.execution import solving

LIFE = """
model = { type = "LogNormal", mu = 0 }
sweep.sigma = %s
output = { times = [0, 1e-4, 1, 2, inf], metrics = %s }
"""
ALL = ["reliability", "unreliability", "cumulative_hazard", "mean", "variance", "quantile(0.1)"]
REPAIRED = """
[model]
type = "RepairableDuplex"
standby_factor = 1
repair = { type = "Exponential", rate = 3 }
[sweep]
failure_rate = [1, 1e-6]
[output]
times = [0.5]
metrics = ["state_probabilities", "mean"]
"""


pytestmark = pytest.mark.usefixtures("empty_folder", "small_chunks")


def check(text):
    return run(text, "out.csv", "--check", "--force")


def spoil(monkeypatch, change):
    """Make the sweep's kernel return `change(model, value)`."""
    evaluate = solving.evaluate

    def spoilt(model, *arguments, **options):
        result = evaluate(model, *arguments, **options)
        return result._replace(value=change(model, np.asarray(result.value)))

    monkeypatch.setattr(solving, "evaluate", spoilt)


def test_heavy_tails_and_tiny_chances_raise_no_alarm():
    result = check(LIFE % ([0.001, 0.5, 1, 2, 3, 4, 6, 9], [*ALL, "density"]))
    assert result.exit_code == 0
    assert "passed: the simulator agrees with" in result.stdout
    assert "at 8 points (100,000 runs each)" in result.stdout
    assert "values: rare lives carry too much of it" in result.stdout
    assert "density: cannot be simulated" in result.stdout


@pytest.mark.parametrize("factor", [0.93, 1.07])
@pytest.mark.parametrize("metric", ALL)
def test_a_wrong_kernel_is_caught(metric, factor, monkeypatch):
    spoil(monkeypatch, lambda _, value: factor * value)
    result = check(LIFE % ([0.3], [metric]))
    assert result.exit_code == 3
    assert f"Disagrees             {metric} at sigma = 0.3" in result.stdout
    assert metric in pyarrow.csv.read_csv("out.csv").column_names


def test_the_wrong_point_of_a_long_sweep_is_named(monkeypatch):
    spoil(monkeypatch, lambda model, value: value * (1 + 0.1 * (model.sigma == 0.5)))
    result = check(LIFE % ([i / 40 for i in range(1, 21)], ["mean"]))
    assert "FAILED for 1 of 8 values at 8 points" in result.stdout
    assert "mean at sigma = 0.5 is 1.246463, but the simulator gives 1.12" in result.stdout


def test_a_heavy_tail_does_not_excuse_a_mean_that_is_too_small(monkeypatch):
    spoil(monkeypatch, lambda _, value: value / 1e6)
    assert check(LIFE % ([5], ["mean"])).exit_code == 3


def test_nothing_to_compare_is_not_called_a_pass():
    result = check(LIFE % ([1], ["density"]))
    assert result.exit_code == 0
    assert "nothing could be compared" in result.stdout


@pytest.mark.thorough
def test_states_are_compared_and_endless_runs_are_left_out(monkeypatch):
    result = check(REPAIRED)
    assert "passed: the simulator agrees with 7 values at 2 points" in result.stdout
    assert "mean, 1 value: a run would be too long" in result.stdout
    spoil(monkeypatch, lambda _, value: value[..., ::-1])
    assert "state_probabilities(2) at failure_rate = 1, time = 0.5 is" in check(REPAIRED).stdout
