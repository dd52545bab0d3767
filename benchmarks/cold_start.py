"""The wait for one number in a new process, with no compilation cache."""

import os
import subprocess
import sys

import numpy as np
from measuring import row, table

CALLS = {
    "`Weibull`": "life.reliability(1)",
    "`SparePool`": "jr.SparePool(life, 4, 8).reliability(1)",
    "its `mean`": "jr.SparePool(life, 4, 8).mean()",
    "`Standby`, 1 spare": "jr.Standby(life, 1, life).reliability(1)",
    "`Standby`, 3 spares": "jr.Standby(life, 3, life).reliability(1)",
    "`SwitchedSpare`": "jr.SwitchedSpare(life, life, life, 0.5).reliability(1)",
    "`RepairableDuplex`": "jr.RepairableDuplex(1, 0.5, life).reliability(1)",
    "`RepairableParallel`": "jr.RepairableParallel(life, 2, life).availability(1)",
    "`MarkovChain`": "jr.MarkovChain([[-1, 1], [2, -2]], 0, [True, False]).availability(1)",
    "`KOutOfN`": "jr.KOutOfN(2, [life] * 3).reliability(1)",
}
SCRIPT = """
import time
start = time.perf_counter()
import jaxrel as jr
life = jr.Weibull(shape=1.5, scale=1)
imported = time.perf_counter()
float({call})
print(imported - start, time.perf_counter() - imported)
"""


def main():
    table("The first answer, median of three", "Call", "Import, s", "First call, s", "Both (aim 3)")
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    for name, call in CALLS.items():
        command = [sys.executable, "-c", SCRIPT.format(call=call)]
        runs = [subprocess.check_output(command, env=environment).split() for _ in range(3)]
        seconds = np.median(np.array(runs, float), axis=0)
        row(name, *(f"{x:.1f}" for x in (*seconds, seconds.sum())))
