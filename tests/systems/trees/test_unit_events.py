"""Monitored and periodically tested units, against their chains in high precision."""

import jax
import mpmath as mp
import numpy as np
import pytest

import jaxrel as jr
from jaxrel.systems.trees.events.monitored import MonitoredUnit
from jaxrel.systems.trees.events.tested import TestedUnit

FULL = {
    "failure_rate": 2e-3,
    "interval": 120.0,
    "first_test": 45.0,
    "repair_rate": 0.02,
    "detection": 0.9,
    "bad_repair": 0.05,
    "test_time": 8.0,
    "test_failure": 0.01,
    "test_failure_rate": 6e-3,
    "available_in_test": 0.25,
}
CASES = {
    "full": FULL,
    "repaired": {"failure_rate": 1e-3, "interval": 120.0, "repair_rate": 0.05},
    "equal rates": {"failure_rate": 0.01, "interval": 120.0, "repair_rate": 0.01},
    "slow repair": {"failure_rate": 0.01, "interval": 120.0, "repair_rate": 1e-4},
    "tiny": {"failure_rate": 1e-16, "interval": 120.0, "repair_rate": 0.3, "detection": 0.5},
    "nearly always down": {"failure_rate": 0.3, "interval": 120.0, "repair_rate": 2.0},
    "instant repair": {
        "failure_rate": 1e-3,
        "interval": 120.0,
        "bad_repair": 0.2,
        "test_time": 6.0,
    },
    "plain": {"failure_rate": 1e-15, "interval": 120.0, "first_test": 10.0},
}


@pytest.fixture(autouse=True)
def many_digits():
    with mp.workdps(45):
        yield


class Chain:
    """Working, hidden and in repair; working and failed under test; and the time spent down."""

    def __init__(self, failure_rate, interval, **options):
        x = {name: mp.mpf(value) for name, value in options.items()}
        rate, repair = mp.mpf(failure_rate), x.get("repair_rate", mp.mpf(10) ** 20)
        bad, found, breaks = x.get("bad_repair", 0), x.get("detection", 1), x.get("test_failure", 0)
        self.interval, self.first = mp.mpf(interval), x.get("first_test", mp.mpf(interval))
        self.length = x.get("test_time", 0)
        self.down = [0, 1, 1, 1 - x.get("available_in_test", 1), 1]
        self.rates, self.start, self.end = mp.zeros(6), mp.eye(6), mp.eye(6)
        moves = {(0, 1): rate, (2, 0): repair * (1 - bad), (2, 1): repair * bad}
        for (i, j), value in (moves | {(3, 4): x.get("test_failure_rate", rate)}).items():
            self.rates[i, j], self.rates[i, i] = value, self.rates[i, i] - value
        for i, weight in enumerate(self.down):
            self.rates[i, 5] = weight
        self.start[0, 0] = self.start[1, 1] = self.end[3, 3] = self.end[4, 4] = 0
        self.start[0, 3], self.start[0, 4], self.start[1, 4] = 1 - breaks, breaks, 1
        self.end[3, 0], self.end[4, 1], self.end[4, 2] = 1, 1 - found, found
        self.test = self.start * self.run(self.length) * self.end
        self.cycle = self.test * self.run(self.interval - self.length)

    def run(self, span):
        return mp.expm(self.rates * span)

    def unavailability(self, t):
        moves = self.run(min(t, self.first))
        if t > self.first:
            tests = int(mp.floor((t - self.first) / self.interval))
            since = t - self.first - tests * self.interval
            moves *= self.cycle**tests
            if since < self.length:
                moves *= self.start * self.run(since)
            else:
                moves *= self.test * self.run(since - self.length)
        return sum(moves[0, i] * weight for i, weight in enumerate(self.down))

    def steady(self):
        late = self.cycle**100_000
        return ((late * self.cycle)[0, 5] - late[0, 5]) / self.interval


QUICK = ("full", "tiny", "plain")


@pytest.mark.parametrize(
    "case", [pytest.param(x, marks=[pytest.mark.thorough] * (x not in QUICK)) for x in CASES]
)
def test_a_tested_unit_agrees_with_its_chain(case):
    unit, chain = TestedUnit(**CASES[case]), Chain(**CASES[case])
    times = [0.0, 7.0, 123.0, 289.0, 100_001.0]
    exact = np.array([float(chain.unavailability(t)) for t in times])
    found = jr.evaluate(unit, "unavailability", times)
    assert found.ok.all()
    np.testing.assert_allclose(found.value, exact, rtol=1e-10)
    assert np.all(np.abs(found.value - exact) <= found.error)
    np.testing.assert_allclose(unit.availability(times), 1 - exact, atol=1e-12)
    np.testing.assert_allclose(unit.steady_unavailability(), float(chain.steady()), rtol=1e-10)
    np.testing.assert_allclose(unit.steady_availability(), float(1 - chain.steady()), rtol=1e-10)


def test_at_a_test_the_saw_tooth_is_at_its_peak():
    # 0.1 * 3 is a little past the third test, and 0.3 a little before it.
    found = TestedUnit(2.0, 0.1).unavailability([0.1, 0.1 * 3, 0.3, 0.7, 876.0])
    np.testing.assert_allclose(found, -np.expm1(-0.2), rtol=1e-10)


def test_a_test_that_takes_time_covers_both_its_ends():
    unit = TestedUnit(1e-6, 100.0, test_time=2.0, available_in_test=0.0)
    found = unit.unavailability([100, 101, 102, 102.5, 200, 202, 203])
    assert (np.asarray(found) > 0.99).tolist() == [False, True, True, False, True, True, False]


def test_a_unit_that_is_never_found_or_repaired_ends_down():
    unit = TestedUnit(1e-3, 100.0, repair_rate=0.0, detection=0.0)
    np.testing.assert_allclose(unit.unavailability([450, np.inf]), [-np.expm1(-0.45), 1])


def test_a_batch_of_tested_units_agrees_with_each():
    rates, intervals = np.array([[1e-4], [3e-3]]), np.array([60.0, 120.0, 999.0])
    found = TestedUnit(rates, intervals, repair_rate=0.1).unavailability(700.0)
    for (i, j), value in np.ndenumerate(found):
        exact = Chain(rates[i, 0], intervals[j], repair_rate=0.1).unavailability(700)
        np.testing.assert_allclose(value, float(exact), rtol=1e-10)


@pytest.mark.thorough
@pytest.mark.compiled
@pytest.mark.parametrize("case", ["full", "equal rates", "plain"])
def test_the_derivatives_of_a_tested_unit(case):
    given, step = CASES[case], mp.mpf(10) ** -12
    found = jax.jit(jax.grad(lambda x, t: TestedUnit(**x).unavailability(t)))(given, 1000.0)
    steady = jax.grad(lambda x: TestedUnit(**x).steady_unavailability())(given)
    for name, value in given.items():
        low, high = (Chain(**given | {name: value * (1 + x * step)}) for x in (-1, 1))
        slope = (high.unavailability(1000) - low.unavailability(1000)) / (2 * step * value)
        np.testing.assert_allclose(found[name], float(slope), rtol=1e-7, err_msg=name)
        if case != "plain":
            slope = (high.steady() - low.steady()) / (2 * step * value)
            np.testing.assert_allclose(steady[name], float(slope), rtol=1e-7, atol=1e-20)


@pytest.mark.parametrize(
    ("rate", "repair", "down"), [(1e-3, 0.1, 0.02), (1e-17, 0.1, 0.0), (5.0, 0.0, 0.3), (1, 2, 1)]
)
def test_a_monitored_unit_agrees_with_its_chain(rate, repair, down):
    rates = mp.matrix([[-rate, rate], [repair, -repair]])
    times = [0.0, 1e-3, 7.0, 1e4]
    exact = [float((mp.matrix([[1 - down, down]]) * mp.expm(rates * t))[1]) for t in times]
    unit = MonitoredUnit(rate, repair, down)
    np.testing.assert_allclose(unit.unavailability(times), exact, rtol=1e-12)
    np.testing.assert_allclose(unit.steady_unavailability(), rate / (rate + repair), rtol=1e-14)


def test_the_derivative_of_a_monitored_unit_with_no_repair():
    found = jax.grad(lambda repair: MonitoredUnit(0.1, repair).unavailability(5.0))(0.0)
    exact = mp.diff(lambda x: -0.1 / (0.1 + x) * mp.expm1(-(0.1 + x) * 5), 0)
    np.testing.assert_allclose(found, float(exact), rtol=1e-9)


def test_the_first_failure_does_not_depend_on_repair():
    unit = MonitoredUnit(1e-3, 0.1, 0.2)
    np.testing.assert_allclose(unit.reliability([0, 500]), 0.8 * np.exp([0, -0.5]))
    np.testing.assert_allclose(unit.mean(), 800)
    np.testing.assert_allclose(unit.quantile([0.1, 0.6]), [0, 1000 * np.log(2)], atol=1e-9)
    np.testing.assert_allclose(TestedUnit(1e-3, 100.0).reliability(500), np.exp(-0.5))


def test_units_that_are_tested_together_are_down_together():
    unit = TestedUnit(1e-7, 100.0)
    pair = jr.FaultTree("T", {"T": jr.Gate("and", ["A", "B"])}, {"A": unit, "B": unit})
    mean = np.mean(pair.probability(np.arange(1000.25, 1100, 0.5)))
    np.testing.assert_allclose(mean, 1e-10 / 3, rtol=1e-4)
    for system in pair, jr.Parallel([jr.Series([unit, MonitoredUnit(1e-9, 1.0)]), unit]):
        with pytest.warns(jr.AccuracyWarning, match="several periodic units"):
            system.steady_unavailability()
    alone = jr.Parallel([unit, MonitoredUnit(1.0, 3.0)])
    np.testing.assert_allclose(alone.steady_unavailability(), 5e-6 / 4, rtol=1e-4)


def test_a_chain_with_a_period_counts_as_periodic():
    moves = [(0, 1, 0.1), (1, 0, "t < 0.5")]
    chain = jr.MarkovChain(transitions=moves, up=[0], period=1)
    assert "several periodic units" in jr.Parallel([chain] * 2)._caveat("steady_availability")


def test_what_a_unit_cannot_answer_is_refused():
    with pytest.raises(ValueError, match="has no time to first failure"):
        TestedUnit(**FULL).reliability(10.0)
    with pytest.raises(ValueError, match="test_time is 130, but must be less than the interval"):
        TestedUnit(1e-3, 120.0, test_time=130.0)
    with pytest.raises(ValueError, match="repairs of a MonitoredUnit are not simulated"):
        jr.simulate(MonitoredUnit(1e-3, 0.1), 0, 10).unavailability(100.0)
