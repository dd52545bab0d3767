"""Counts that would size an array too large are refused, in a process that could not make it."""

import subprocess
import sys

import pytest

pytestmark = [
    pytest.mark.usefixtures("empty_folder"),
    pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap"),
]

CAPPED = """
import os, resource
os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])  # Each thread reserves memory.
os.environ["JAX_PLATFORMS"] = "cpu"
resource.setrlimit(resource.RLIMIT_AS, (6 * 10**9,) * 2)
"""
TRY_EACH = """
import pathlib, sys, jaxrel as jr, jax, numpy as np
from scipy import sparse
from jaxrel.solver.chunks import Chunking
from jaxrel.solver.table import Table
G, life, move = 10**9, jr.Weibull(shape=1.5, scale=1), [(0, 1, 1.0)]
pathlib.Path("a.tra").write_text("100000000 1\\n0 1 2.0")
vast = jax.jit(lambda _, rows, __: [jax.numpy.sort(rows[0] * jax.numpy.arange(G))[:, :1]])
for call in sys.argv[1:]:
    try:
        print("returned", type(eval(call)))
    except (ValueError, MemoryError, jax.errors.JaxRuntimeError) as error:
        print(str(error).partition("\\n")[0])
"""
STATES, MEMORY = "a chain may have 100,000,000", "GB of memory, and there is"
REFUSALS = {
    "jr.MarkovChain(transitions=move, states=2 * G, up=[0])": STATES,
    "jr.MarkovChain(transitions=[(0, 2 * G, 1.0)], up=[0])": STATES,
    "jr.MarkovChain(sparse.coo_array((2 * G, 2 * G)), up=[0])": STATES,
    "jr.MarkovChain(transitions=move, states=10**8, up=[0])": MEMORY,
    "jr.MarkovChain(transitions=move, up=range(2 * G))": "which is no state",
    "jr.read_prism('a.tra', 'a.lab', 'up')": MEMORY,
    "jr.SparePool(life, 2, G)": "to 10,000",
    "jr.SparePool(life, 2, 1, max_spares=G)": "to 10,000",
    "jr.Standby(life, G)": "to 10,000",
    "jr.RepairableParallel(life, G, life)": "to 100,000",
    "jr.RepairableKOutOfN(1, G, 1, 1)": "to 500",
    "jr.RepairableKOutOfN(1, 2, 1, 1, spares=G)": "to 500",
    "jr.Part(life, uses={'cost': 1}, max_spares=G)": "to 10,000",
    "jr.optimize(lambda x: x, {'x': (0, 1)}, maximize=True, starts=G)": "to 1,000,000",
    "life.sample(0, G)": MEMORY,
    "life.sample(0, (G, G))": MEMORY,
    "life.reliability(range(G))": MEMORY,
    "jr.simulate(life, 0, G).mean()": MEMORY,
    "jr.simulate(jr.RepairableKOutOfN(1, 2, np.ones(1000), 1), 0, G).availability(1)": MEMORY,
    "jr.Weibull(shape=np.ones(10**5), scale=1).reliability(np.ones(10**5))": MEMORY,
    "jr.Weibull(shape=np.ones(10**5), scale=np.ones((10**5, 1))).mean()": MEMORY,
    "jr.sweep(life, {'shape': {'linspace': [1, 2, G]}}, times=[1])": "to 10,000,000",
    "jr.sweep(life, {'shape': range(1, 10**5)}, times=range(10**4))": MEMORY,
    # What all the points share takes no memory for each.
    "Table.of(jr.MarkovChain(np.zeros((999, 999)), np.eye(999), [0]), True)": "returned",
    # The runner halves its chunk on this error. Read carelessly, such a result aborts the process.
    "Chunking(1, 1).call(vast, [np.ones(1)], None)": "Out of memory",
}


def capped(script, *arguments):
    command = [sys.executable, "-c", CAPPED + script, *arguments]
    return subprocess.run(command, capture_output=True, text=True)


def test_every_count_has_a_limit():
    result = capped(TRY_EACH, *REFUSALS)
    assert result.returncode == 0, result.stderr
    for (call, words), line in zip(REFUSALS.items(), result.stdout.splitlines(), strict=True):
        assert words in line, call


@pytest.mark.thorough
@pytest.mark.compiled
@pytest.mark.parametrize(
    ("states", "patch", "code", "words"),
    [
        (2_000_000_000, "", 2, "model.states: There are 2,000,000,000 states"),
        (2, "from jaxrel.solver.chunks import Chunking; Chunking.call = full", 1, "One point of"),
    ],
    ids=["states", "one-point"],
)
def test_the_command_says_in_a_line_what_does_not_fit(tmp_path, states, patch, code, words):
    (tmp_path / "spec.toml").write_text(f"""
model = {{ type = "MarkovChain", transitions = [[0, 1, 1.0]], up = [0], states = {states} }}
output.times = [1]
""")
    script = f"""
import jaxrel.__main__, jax
def full(*_):
    raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
{patch}
jaxrel.__main__.main()
"""
    result = capped(script, "run", "spec.toml", "--out", "out.csv")
    [line] = result.stderr.splitlines()
    assert result.returncode == code and words in line
