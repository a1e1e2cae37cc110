"""Running chunks of links on Dask."""

import logging
import pickle
import warnings
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from typing import Any

from ...conf import ServiceError, Settings
from ...pipeline.evidence.links import Task, run_task
from ...pipeline.evidence.tasks import Runner, TaskResult, on_threads
from ...pipeline.measurements.mesh import Span
from ...pipeline.sources.archive.reader import ArchiveSource

_CONNECT_SECONDS = 15
_WORKER_WAIT_SECONDS = 600


def _run_packed(task: bytes) -> bytes:
    """Tasks travel as bytes, or Dask would walk through every link looking for futures."""
    return pickle.dumps(run_task(pickle.loads(task)))


class DaskRunner:
    def __init__(self, client: Any) -> None:
        self._client = client

    def slots(self) -> int:
        return max(sum(self._client.nthreads().values()), 1)

    def __call__(self, tasks: Sequence[Task]) -> Iterator[TaskResult]:
        from distributed import KilledWorker

        running: deque[Any] = deque()
        try:
            self._client.wait_for_workers(1, timeout=_WORKER_WAIT_SECONDS)
            most = 2 * self.slots()
            for task in tasks:
                if not isinstance(task.source, ArchiveSource):  # a worker cannot see the local cache
                    task = task._replace(source=task.source.read(task.links, Span.for_ticks(task.ticks, task.settings)))
                packed = pickle.dumps(task._replace(threads=1))  # Dask already runs a task per core
                running.append(self._client.submit(_run_packed, packed, pure=False, retries=2))
                if len(running) > most:
                    yield pickle.loads(running.popleft().result())
            while running:
                yield pickle.loads(running.popleft().result())
        except (KilledWorker, OSError, CancelledError) as error:
            raise ServiceError(f"the Dask cluster failed ({type(error).__name__}: {str(error)[:200]})") from None


@contextmanager
def dask_runner(address: str | None, workers: int = 0) -> Iterator[DaskRunner]:
    """On the scheduler at `address`, or else on new local processes."""
    from distributed import Client, LocalCluster

    warnings.filterwarnings("ignore", "Sending large graph")
    with ExitStack() as stack:
        target = address or stack.enter_context(
            LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                memory_limit=0,
                silence_logs=logging.CRITICAL,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            )
        )
        try:
            client = stack.enter_context(Client(target, timeout=_CONNECT_SECONDS, set_as_default=False))
        except (OSError, ValueError):
            raise ServiceError(f"cannot reach a Dask scheduler at {address}; check --scheduler") from None
        yield DaskRunner(client)


def live_runner(settings: Settings) -> Runner:
    """Connects for each tick, so that the service outlives a restart of the cluster."""

    def on_the_cluster(tasks: Sequence[Task]) -> list[TaskResult]:
        with dask_runner(settings.scheduler) as runner:
            return list(runner(tasks))

    return on_the_cluster if settings.scheduler else on_threads
