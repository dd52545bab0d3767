"""Where chunks are solved: on Dask's workers, local or on other machines."""

import logging
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

import jax

from jaxrel.batch.execution.devices import Setting, SetupError, Workers, devices_of, local_devices
from jaxrel.batch.execution.job import Job
from jaxrel.batch.execution.solving import Columns, solve_chunk
from jaxrel.batch.spec.axes import Values
from jaxrel.numerics.precision import real_dtype
from jaxrel.solver.chunks import cores

MAX_WORKERS = 1024
_SECONDS_TO_CONNECT = 10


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
        self.client, self.kind = client, kind
        self.setting: Setting = client.submit(Setting.of, kind, pure=False).result()
        self.description = f"{self.setting.device} × {len(client.nthreads())} Dask workers"
        if self.setting.versions["jaxrel"] != Setting.of("cpu").versions["jaxrel"]:
            raise SetupError(
                f"The workers have jaxrel {self.setting.versions['jaxrel']}. Install the same here."
            )

    def capacity(self) -> int:
        # Workers may join a batch queue's cluster at any time.
        return 2 * max(len(self.client.nthreads()), 1)

    def submit(self, job: Job, values: Values, count: int) -> Any:
        # As one object, so that Dask does not search the spec for tasks to run.
        return self.client.submit(_Errand(self.kind, self.setting, job, values, count), pure=False)


class _Errand:
    def __init__(
        self, kind: str | None, setting: Setting, job: Job, values: Values, count: int
    ) -> None:
        self.kind, self.setting, self.arguments = kind, setting, (job, values, count)

    def __call__(self) -> Columns:
        from distributed import get_worker

        own, worker = Setting.of(self.kind), get_worker()
        if (own.precision, own.versions) != (self.setting.precision, self.setting.versions):
            raise SetupError(
                f"Worker {worker.address} differs from the others in its packages or precision."
            )
        devices = devices_of(self.kind)
        with jax.default_device(
            devices[worker.name % len(devices) if isinstance(worker.name, int) else 0]
        ):
            return solve_chunk(*self.arguments)


@contextmanager
def _on_dask(kind: str | None, workers: int | None, scheduler: str | None) -> Iterator[Workers]:
    try:
        from distributed import Client, KilledWorker, LocalCluster
    except ImportError:
        raise SetupError("Workers need Dask. Install jaxrel with its dask extra.") from None

    with ExitStack() as stack:
        address: Any = scheduler
        if workers is not None:
            devices_of(kind)
            environment = {
                "JAXREL_THREADS": str(max(cores() // workers, 1)),
                "JAX_ENABLE_X64": str(int(real_dtype().itemsize == 8)),
                "XLA_PYTHON_CLIENT_PREALLOCATE": os.environ.get(
                    "XLA_PYTHON_CLIENT_PREALLOCATE", "false"
                ),
            }
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                memory_limit=0,
                silence_logs=logging.CRITICAL,
                env=environment,
            )
            address = stack.enter_context(cluster)
        try:
            client = stack.enter_context(
                Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
            )
        except (OSError, ValueError) as error:
            raise SetupError(f"Cannot reach a Dask scheduler at {scheduler}: {error}") from None
        if not client.nthreads():
            logging.getLogger("jaxrel").warning("Waiting for a worker to join %s.", scheduler)
        try:
            yield Cluster(client, kind)
        except KilledWorker:
            raise ConnectionError(
                "one chunk has killed several workers; they may lack memory"
            ) from None
