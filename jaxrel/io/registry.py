"""The registry of model classes, by the `type` that names each in a spec."""

import importlib
from collections.abc import Iterator, Mapping

from jaxrel.names import MODEL_MODULES
from jaxrel.solver.model import Model


class _Models(Mapping[str, type[Model]]):
    """A class is imported when it is first asked for, so a run loads only what it uses."""

    def __getitem__(self, name: str) -> type[Model]:
        return getattr(importlib.import_module(MODEL_MODULES[name]), name)

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(MODEL_MODULES))

    def __len__(self) -> int:
        return len(MODEL_MODULES)


MODELS = _Models()
