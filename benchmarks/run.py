"""Run the benchmarks that are named, or all of them. Use an idle machine."""

import argparse
import importlib
import os
import platform
from importlib.metadata import version

BENCHMARKS = (
    "runner",
    "convolutions",
    "fast_path",
    "speed_map",
    "slow_cases",
    "markov",
    "scaling",
    "cold_start",
    "editing",
    "allocation",
    "network_redundancy",
    "stock",
    "replacement",
    "plants",
    "trees",
)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=", ".join(BENCHMARKS))
    names = parser.parse_args().names or BENCHMARKS
    if unknown := set(names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark {unknown.pop()}")
    packages = ("jaxrel", "jax", "scipy", "repyability", "relife", "stormpy")
    print(f"{os.cpu_count()} cores, Python {platform.python_version()},", end=" ")
    print(", ".join(f"{name} {version(name)}" for name in packages))
    for name in names:
        importlib.import_module(name).main()
