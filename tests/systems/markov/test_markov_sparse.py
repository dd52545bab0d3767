"""Large sparse chains against closed forms and small chains with the same lumped behaviour."""

import jax
import markov_oracles as oracles
import numpy as np
import pytest
from jax.experimental.sparse import BCOO
from numpy.testing import assert_allclose
from scipy import sparse

import jaxrel as jr

UNITS = 12
FAILED = np.bitwise_count(np.arange(2**UNITS))


def like_units(failure_rate, repair_rate, tolerated=2):
    generator = oracles.independent_units([failure_rate] * UNITS, [repair_rate] * UNITS)
    return jr.MarkovChain(generator, 0, tolerated >= FAILED)


def lumped(failure_rate, repair_rate, tolerated=2):
    """mpmath's view of the same system, by the number of failed units."""
    count = np.arange(UNITS)
    rates = np.diag((UNITS - count) * failure_rate, 1) + np.diag((count + 1) * repair_rate, -1)
    return rates, np.arange(UNITS + 1) <= tolerated


@pytest.mark.parametrize("failure_rate", [pytest.param(1e-6, marks=pytest.mark.thorough), 0.2])
def test_every_measure_up_to_ten_billion_events(failure_rate):
    chain, (rates, up) = like_units(failure_rate, 1), lumped(failure_rate, 1)
    t = [0, 0.5, 30, 1e9]
    running, stopped = oracles.chances(rates, t, 1.0 * up), oracles.chances(rates * up[:, None], t)
    assert_allclose(chain.unavailability(t), running[:, 3:-1].sum(axis=1), rtol=1e-6, atol=1e-22)
    assert_allclose(chain.unreliability(t), stopped[:, 3], rtol=1e-6, atol=1e-22)
    assert_allclose(chain.steady_availability(), running[-1, :3].sum(), rtol=0, atol=1e-9)
    assert_allclose(chain.interval_availability(t)[1:], running[1:, -1] / t[1:], rtol=0, atol=1e-9)
    assert_allclose([chain.mean(), chain.variance()], oracles.moments(rates, 3), rtol=1e-8)
    each = np.asarray(chain.state_probabilities(t))
    assert_allclose(each @ (FAILED[:, None] == np.arange(13)), running[:, :-1], rtol=0, atol=1e-8)


def test_a_chain_too_stiff_for_its_jumps_takes_implicit_steps():
    failure, repair = [1e-8, *[1] * 6], [3e-8, *[50] * 6]
    chain = jr.MarkovChain(oracles.independent_units(failure, repair), 0, np.arange(128) % 2 == 0)
    assert_allclose(chain.unavailability([1e4, 1e8]), -np.expm1([-4e-4, -4]) / 4, rtol=1e-9)


def test_several_closed_classes_a_hub_and_no_sure_failure():
    leaves = np.arange(1, 100)
    moves = [(0, int(leaf), float(leaf)) for leaf in leaves] + [(1, 2, 5.0), (2, 1, 15.0)]
    chain = jr.MarkovChain(transitions=moves, up=np.arange(100) != 2)
    assert_allclose(chain.steady_unavailability(), 3 / leaves.sum() / 4, rtol=1e-9)
    assert chain.mean() == np.inf


def test_a_trap_behind_a_rate_of_zero_is_never_entered():
    moves = [(state, state + 1, 1) for state in range(70)] + [(0, 71, "leak")]
    chain = jr.MarkovChain(transitions=moves, up=np.arange(72) != 70, params={"leak": [0, 1]})
    assert_allclose(chain.mean(), [70, np.inf])


@pytest.mark.thorough
def test_reverse_mode_gradient_in_every_rate_of_a_jax_matrix():
    failure, repair = np.linspace(0.01, 0.1, UNITS), np.linspace(1, 2, UNITS)
    matrix = sparse.coo_array(oracles.independent_units(failure, repair))
    indices = np.stack([matrix.row, matrix.col], axis=1)

    def down(data):
        return jr.MarkovChain(
            BCOO((data, indices), shape=matrix.shape), 0, FAILED == 0
        ).unavailability(4.0)

    def closed_form(failure):
        return (
            1 - (1 + failure / (failure + repair) * jax.numpy.expm1(-4 * (failure + repair))).prod()
        )

    slopes = np.asarray(jax.grad(down)(matrix.data))
    by_unit = [slopes[matrix.col - matrix.row == 2**unit].sum() for unit in range(UNITS)]
    assert_allclose(by_unit, jax.grad(closed_form)(failure), rtol=1e-6)


@pytest.mark.thorough
def test_a_million_states():
    failure, repair = np.linspace(1e-3, 2e-3, 20), np.linspace(0.5, 1, 20)
    up = np.arange(2**20) % 4 != 3
    chain = jr.MarkovChain(oracles.independent_units(failure, repair), 0, up)
    each = failure / (failure + repair) * -np.expm1(-(failure + repair) * 0.5)
    assert_allclose(chain.unavailability(0.5), each[0] * each[1], rtol=1e-8)


def test_a_bad_sparse_entry_is_named():
    with pytest.raises(ValueError, match=r"generator\[1, 0\] is -2"):
        jr.MarkovChain(sparse.csr_array([[-1.0, 1], [-2, 2]]), 0, [0])
    with pytest.raises(ValueError, match="give the transpose"):
        jr.MarkovChain(sparse.csr_array([[-1.0, 2], [1, -2]]), 0, [0])


TRA = "# Transitions (CTMC)\n3 6\n1 0 0.5 fail\n1 0 1.5 wear\n0 1 4\n\n0 2 1e0\n2 0 3 mend\n2 2 9\n"
LAB = '# Labels\n0="init" 1="deadlock" 2="works" 3="broken"\n0: 2\n1: 0 2\n2: 3\n'


def read(folder, tra=TRA, lab=LAB, up="works", **options):
    (folder / "m.tra").write_text(tra)
    (folder / "m.lab").write_text(lab)
    return jr.read_prism(folder / "m.tra", folder / "m.lab", up=up, **options)


@pytest.mark.parametrize("up", ["works", "!broken"])
def test_prism_files(tmp_path, up):
    chain = read(tmp_path, up=up)
    assert_allclose(chain.mean(), 3.5)


STEPS = "3 5\n0 0 0.666667\n0 2 0.333333\n1 0 0.5\n1 1 0.5\n2 2 1\n"


@pytest.mark.parametrize("tra", [STEPS, STEPS.replace("3 5", "3 4").replace("2 2 1\n", "")])
def test_prism_rows_that_sum_to_one_look_discrete(tmp_path, tra):
    with pytest.warns(UserWarning, match="m.tra looks like a discrete-time chain") as caught:
        read(tmp_path, tra)
    assert caught[0].filename == __file__


def test_a_header_an_argument_or_another_sum_settles_that_prism_rows_are_rates(tmp_path):
    assert_allclose(read(tmp_path, STEPS, model_type="ctmc").mean(), 2 + 1 / 0.333333)
    read(tmp_path, "# Transitions (CTMC)\n" + STEPS)
    read(tmp_path, STEPS.replace("1 0 0.5", "1 0 0.6"))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"up": "work"}, "m.lab: no label 'work'. Did you mean 'works'"),
        ({"tra": TRA.replace("0 1 4", "0 1 -4")}, "m.tra: line 5: expected a finite rate"),
        ({"tra": TRA.replace("0 1 4", "0 3 4")}, "line 5: expected states from 0 to 2"),
        ({"tra": TRA.replace("0 1 4", "0 1")}, "line 5: expected from, to, rate"),
        ({"tra": TRA.replace("2 2 9\n", "")}, "has 5 transitions, but its first line promises 6"),
        ({"tra": TRA.replace("CTMC", "DTMC")}, "must hold a CTMC"),
        ({"tra": TRA.replace("CTMC", "DTMC"), "model_type": "ctmc"}, "must hold a CTMC"),
        ({"model_type": "dtmc"}, "only 'ctmc' can be read"),
        ({"lab": LAB.replace("0: 2", "0: 0 2")}, "2 states are labelled 'init'"),
        ({"lab": LAB.replace("2: 3", "7: 3")}, "m.lab: line 5: expected a state"),
    ],
)
def test_a_mistake_in_prism_files_is_placed(tmp_path, changes, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, **changes)
