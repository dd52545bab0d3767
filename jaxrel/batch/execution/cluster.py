"""Where chunks are solved: on Dask's workers, local or on other machines."""

import logging
import multiprocessing
import os
import pickle
import pkgutil
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import partial
from typing import Any, NamedTuple

import jax

import jaxrel
from jaxrel.batch.execution.classes import pickled
from jaxrel.batch.execution.devices import Setting, SetupError, Workers, devices_of, local_devices
from jaxrel.batch.execution.job import Job
from jaxrel.batch.execution.solving import Columns, solve_chunk
from jaxrel.batch.spec.axes import Values
from jaxrel.io.errors import printable
from jaxrel.numerics.precision import real_dtype
from jaxrel.solver.chunks import cores
from jaxrel.stopping import children_ignoring_ctrl_c, on_stop

MAX_WORKERS = 1024
_SECONDS_TO_CONNECT = 10
_SECONDS_BETWEEN_LOOKS = 0.5

_log = logging.getLogger("jaxrel")


def workers_for(
    device: str | None, workers: int | None, scheduler: str | None
) -> AbstractContextManager[Workers]:
    if workers is not None and scheduler is not None:
        raise SetupError("Give a number of workers or a scheduler's address, not both.")
    if workers is not None and not (isinstance(workers, int) and 1 <= workers <= MAX_WORKERS):
        raise SetupError(
            f"workers is {workers!r}, but must be a whole number from 1 to {MAX_WORKERS:,}."
        )
    if workers is None and scheduler is None:
        return local_devices(device)
    return _on_dask(device, workers, scheduler)


class Cluster:
    """Dask gives the chunks of a lost worker to the others."""

    def __init__(self, client: Any, kind: str | None) -> None:
        self.client, self.kind, self.address = client, kind, client.scheduler.address
        self._is_empty, self._has_begun = False, False
        while not (self._count_workers() and (settings := self._checked_settings())):
            time.sleep(_SECONDS_BETWEEN_LOOKS)
        # The same whichever worker answers first, so that a run on unlike GPUs can resume.
        self.setting = min(settings.values(), key=lambda x: (not x.accelerated, x.memory, x.device))
        for address, setting in settings.items():
            _check_alike(address, setting, self.setting)
        self.description = f"{self.setting.device} × {len(settings)} Dask workers"
        self._has_begun = True

    def capacity(self) -> int:
        # Workers may join a batch queue's cluster at any time.
        return 2 * max(self._count_workers(), 1)

    def submit(self, job: Job, values: Values, count: int) -> "_Pending":
        task = _sealed(partial(_solve, self.kind, self.setting, job, values, count))
        return _Pending(self, self.client.submit(task, pure=False))

    def result_of(self, future: Any) -> Columns:
        while not future.done():
            with suppress(TimeoutError):
                future.exception(timeout=_SECONDS_BETWEEN_LOOKS)
                break
            self._count_workers()
        if future.status == "error":
            self._checked_settings()  # A worker that joined late may be the cause.
        return future.result()

    def _count_workers(self) -> int:
        """Count the workers, and say so when there are none, or some again."""
        try:
            count = len(self.client.nthreads())
        except (OSError, RuntimeError, AttributeError):  # The last two from a client that closed.
            raise CancelledError from None
        if not count and not self._is_empty:
            gone = "The last worker has gone. " * self._has_begun
            _log.warning("%sWaiting for a worker to join %s.", gone, self.address)
        elif count and self._is_empty:
            _log.warning("A worker has joined.")
        self._is_empty = not count
        return count

    def _checked_settings(self) -> dict[str, Setting]:
        remedy = f"Install jaxrel {jaxrel.__version__} in the environment that starts it."
        for address, found in self._ask(pkgutil.resolve_name, "jaxrel:__version__").items():
            if found != jaxrel.__version__:
                problem = (
                    "cannot import jaxrel"
                    if isinstance(found, Exception)
                    else f"has jaxrel {found}"
                )
                raise SetupError(f"Worker {address} {problem}. {remedy}")
        settings = self._ask(_sealed(partial(Setting.of, self.kind)))
        for address, found in settings.items():
            if isinstance(found, SetupError):
                raise SetupError(f"Worker {address}: {found}")
            if isinstance(found, Exception):
                raise SetupError(
                    printable(f"Worker {address} cannot run jaxrel: {found}. {remedy}")
                )
        return settings

    def _ask(self, question: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
        """Each worker's answer or exception, without those that have just gone."""
        answers = self.client.run(question, *arguments, on_error="return")
        return {address: x for address, x in answers.items() if not isinstance(x, OSError)}


class _Pending(NamedTuple):
    cluster: Cluster
    future: Any

    def result(self) -> Columns:
        return self.cluster.result_of(self.future)


def _sealed(task: Callable[[], Any]) -> Callable[[], Any]:
    """The task as bytes that are unpacked only when it runs.

    Dask unpacks all else on its way. The scheduler would then need jaxrel, and a worker without
    it would die rather than say so.
    """
    return partial(eval, "loads(task)()", {"loads": pickle.loads, "task": pickled(task)})


def _solve(kind: str | None, setting: Setting, job: Job, values: Values, count: int) -> Columns:
    from distributed import get_worker

    worker, devices = get_worker(), devices_of(kind)
    _check_alike(worker.address, Setting.of(kind), setting)
    with jax.default_device(
        devices[worker.name % len(devices) if isinstance(worker.name, int) else 0]
    ):
        return solve_chunk(job, values, count)


def _check_alike(address: str, own: Setting, recorded: Setting) -> None:
    if own.accelerated != recorded.accelerated:
        raise SetupError(
            f"Worker {address} computes on {own.device}, but the others on {recorded.device}. "
            "See that JAX finds a GPU on every worker, or choose the device cpu."
        )
    if (own.precision, own.versions) != (recorded.precision, recorded.versions):
        raise SetupError(
            f"Worker {address} differs from the others in its packages or precision. "
            "Start them all from one environment."
        )


@contextmanager
def _on_dask(kind: str | None, workers: int | None, scheduler: str | None) -> Iterator[Workers]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise SetupError("Workers need Dask. Install jaxrel with its dask extra.") from None

    with ExitStack() as stack:
        address: Any = scheduler
        if workers is not None:
            devices_of(kind)
            stack.enter_context(on_stop(_kill_workers))
            _start_resource_tracker()
            with children_ignoring_ctrl_c():
                address = stack.enter_context(_local_cluster(workers))
        try:
            client = stack.enter_context(
                Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
            )
        except (OSError, ValueError) as error:
            raise SetupError(f"Cannot reach a Dask scheduler at {scheduler}: {error}") from None
        try:
            yield Cluster(client, kind)
        except KilledWorker as error:
            raise ConnectionError(
                f"one chunk has killed several workers, last {error.last_worker.address}; "
                "they may lack memory"
            ) from None
        except CancelledError:
            raise ConnectionError("the Dask scheduler has gone") from None


def _local_cluster(workers: int) -> Any:
    from distributed import LocalCluster

    environment = {
        "JAXREL_THREADS": str(max(cores() // workers, 1)),
        "JAX_ENABLE_X64": str(int(real_dtype().itemsize == 8)),
        "XLA_PYTHON_CLIENT_PREALLOCATE": os.environ.get("XLA_PYTHON_CLIENT_PREALLOCATE", "false"),
    }
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        memory_limit=0,
        silence_logs=logging.CRITICAL,
        env=environment,
    )


def _start_resource_tracker() -> None:
    """Start the tracker that frees Dask's semaphores after a stop. It need not warn of that.

    Starting it unblocks Ctrl-C, so it must come before the workers.
    """
    if sys.platform == "win32":
        return
    from multiprocessing import resource_tracker

    # The tracker is given this process's -W options.
    sys.warnoptions.append("ignore:resource_tracker")
    try:
        resource_tracker.ensure_running()
    finally:
        sys.warnoptions.pop()


def _kill_workers() -> None:
    for process in multiprocessing.active_children():
        process.kill()
