"""Where chunks are solved: on this machine's devices, a thread for each."""

import queue
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from importlib.metadata import version
from typing import Any, NamedTuple, Protocol

import jax

import jaxrel
from jaxrel.batch.execution.job import Job
from jaxrel.batch.execution.solving import Columns, solve_chunk
from jaxrel.batch.spec.axes import Values
from jaxrel.memory import host_memory
from jaxrel.numerics.precision import real_dtype
from jaxrel.solver.chunks import in_this_setting

_PACKAGES = ("jax", "jaxlib", "numpy", "scipy", "pyarrow")


class SetupError(ValueError):
    """The devices or the workers asked for cannot be had."""


class Setting(NamedTuple):
    """What solves a sweep."""

    device: str
    precision: str
    versions: dict[str, str]
    accelerated: bool
    memory: int
    """One device's memory, in bytes."""

    @staticmethod
    def of(kind: str | None) -> "Setting":
        device = devices_of(kind)[0]
        versions = {"jaxrel": jaxrel.__version__} | {name: version(name) for name in _PACKAGES}
        memory = (device.memory_stats() or {}).get("bytes_limit") or host_memory()
        return Setting(
            device.device_kind, real_dtype().name, versions, device.platform != "cpu", memory
        )


class Workers(Protocol):
    setting: Setting
    description: str

    def capacity(self) -> int:
        """How many chunks to keep under way."""

    def submit(self, job: Job, values: Values, count: int) -> Any:
        """A future of `solve_chunk`'s result."""


class LocalDevices:
    def __init__(self, kind: str | None) -> None:
        self.setting, devices = Setting.of(kind), devices_of(kind)
        self.description = self.setting.device + (f" × {len(devices)}" if len(devices) > 1 else "")
        # A lone device gets two chunks, so that it works while Python prepares the next.
        seats = devices if len(devices) > 1 else devices * 2
        self.threads, self._seats = ThreadPoolExecutor(len(seats)), len(seats)
        self._idle: queue.SimpleQueue = queue.SimpleQueue()
        for device in seats:
            self._idle.put(device)

    def capacity(self) -> int:
        return self._seats + 1

    def submit(self, job: Job, values: Values, count: int) -> Future:
        return self.threads.submit(in_this_setting(self._solve), job, values, count)

    def _solve(self, job: Job, values: Values, count: int) -> Columns:
        device = self._idle.get()
        try:
            with jax.default_device(device):
                return solve_chunk(job, values, count)
        finally:
            self._idle.put(device)


@contextmanager
def local_devices(kind: str | None) -> Iterator[Workers]:
    workers = LocalDevices(kind)
    try:
        yield workers
    finally:
        workers.threads.shutdown(cancel_futures=True)


def own_device(kind: str | None, scheduler: str | None) -> AbstractContextManager[Any]:
    """The device for this process's own work, such as the plan and the simulations of a check."""
    try:
        devices = devices_of(kind)
    except SetupError:
        # The machine that leads a cluster need not have its workers' GPUs.
        if scheduler is None or kind != "gpu":
            raise
        devices = devices_of(None)
    return jax.default_device(devices[0])


def devices_of(kind: str | None) -> list[Any]:
    """This process's devices of a kind; by default, of the best kind that JAX finds."""
    if kind not in (None, "cpu", "gpu"):
        raise SetupError(f'The device is {kind!r}, but must be "cpu" or "gpu".')
    try:
        return jax.local_devices(backend=kind)
    except (RuntimeError, AssertionError):  # The second if JAX_PLATFORMS names only absent ones.
        if kind != "gpu":
            raise SetupError(
                "JAX cannot use the device. Check the variable JAX_PLATFORMS."
            ) from None
        remedy = "Install jaxrel's cuda extra and an NVIDIA driver, or choose the device cpu."
        raise SetupError(f"JAX finds no GPU. {remedy}") from None
