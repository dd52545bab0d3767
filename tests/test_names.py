"""One name stands for one thing."""

import re
from collections import defaultdict
from pathlib import Path

import jaxrel as jr
from jaxrel.lifetimes import repairable


def test_no_two_classes_share_a_name():
    root, homes = Path(jr.__file__).parent, defaultdict(list)
    for path in root.rglob("*.py"):
        for name in re.findall(r"^class (\w+)", path.read_text(encoding="utf-8"), re.MULTILINE):
            homes[name].append(str(path.relative_to(root)))
    assert homes
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}


def test_the_repairable_base_keeps_its_released_name():
    assert repairable.Repairable is repairable.RepairableSystem
