"""Fault trees from files."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from jaxrel.io.errors import SpecError
from jaxrel.io.toml_files import read_text

if TYPE_CHECKING:
    from jaxrel.systems.trees.tree import FaultTree

File = str | os.PathLike[str]


class NothingUncertain(ValueError):
    """Samples were asked of a tree whose file gives no distribution for any of its numbers."""


def read_fault_tree(
    path: File | Sequence[File],
    top: str | None = None,
    *,
    common_cause: bool = True,
    samples: int | None = None,
    seed: int = 0,
    mission: float | None = None,
) -> "FaultTree":
    """The fault tree in an Open-PSA XML file or a Galileo file. The content tells which it is.

    Args:
        path: the file, or a list of the files of one Open-PSA model.
        top: the name of the top event. An Open-PSA model needs it if it has several.
        common_cause: False leaves out the common-cause groups, so that each member fails alone
            with its total chance.
        samples: how many times to draw the file's random deviates. The tree is then a batch of
            that size. Without it, each deviate is its mean.
        seed: of those draws.
        mission: the mission time, for a file that uses it in a way that no life expresses. Every
            event of such a tree is then its chance at that time. Other trees do not depend on it.

    Raises:
        ValueError: naming the file and the line of a mistake, or of something that is not
            supported and would change the answer. What would not gives a warning.
    """
    from jaxrel.io.trees.arguments import checked_options, checked_paths

    paths = checked_paths(path)
    options = checked_options(top, common_cause, samples, seed, mission)
    others = [file for file in paths if not _is_xml(file)]
    if not others:
        from jaxrel.io.trees.openpsa.model import read_openpsa

        tree, is_uncertain = read_openpsa(paths, options)
    elif len(paths) > 1:
        problem = "this is not XML, but only an Open-PSA model may span several files."
        raise SpecError("", problem, str(others[0]))
    else:
        from jaxrel.io.trees.galileo import read_galileo

        tree, is_uncertain = read_galileo(paths[0], top), False
    if samples is not None and not is_uncertain:
        raise NothingUncertain(
            f"{', '.join(map(str, paths))}: no number of this tree has a distribution, so every "
            "sample would be the same. Leave out samples, and give error factors to the tree's "
            "method `sampled`."
        )
    return tree


def _is_xml(path: Path) -> bool:
    text = read_text(path).lstrip()
    if not text:
        raise SpecError("", "the file is empty.", str(path))
    return text.startswith("<")
