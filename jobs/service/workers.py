"""Running chunks of links on Dask."""

import logging
import pickle
import signal
import warnings
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker
from typing import Any

from ...conf import ServiceError, Settings
from ...pipeline.evidence.links import Task, run_task
from ...pipeline.evidence.tasks import Runner, TaskResult, on_threads
from ...pipeline.measurements.mesh import Span
from ...pipeline.sources.archive.reader import ArchiveSource

_CONNECT_SECONDS = 15
_WORKER_WAIT_SECONDS = 600
_TASKS_PER_SLOT = 2  # So many are submitted ahead. Each may carry its measurements, which take memory.
_RETRIES = 2
_LONGEST_REASON = 200  # So many characters of Dask's own error go into a message.


def _packed(task: Task) -> bytes:
    """Return a task that a worker can run. It travels as bytes, or Dask would search every link for futures."""
    if not isinstance(task.source, ArchiveSource):  # A worker cannot see the local cache.
        measurements = task.source.read(task.links, Span.for_ticks(task.ticks, task.settings))
        task = task._replace(source=measurements)
    return pickle.dumps(task._replace(threads=1))  # Dask already runs a task on each core.


def _run_packed(task: bytes) -> bytes:
    return pickle.dumps(run_task(pickle.loads(task)))


class DaskRunner:
    """A `Runner` that hands its tasks to a Dask client."""

    def __init__(self, client: Any) -> None:
        self._client = client

    def slots(self) -> int:
        """Return how many tasks the cluster can run at once, and at least 1."""
        return max(sum(self._client.nthreads().values()), 1)

    def __call__(self, tasks: Sequence[Task]) -> Iterator[TaskResult]:
        """Yield the tasks' results, in their order."""
        from distributed import KilledWorker

        futures: deque[Any] = deque()
        try:
            self._client.wait_for_workers(1, timeout=_WORKER_WAIT_SECONDS)
            most_submitted = _TASKS_PER_SLOT * self.slots()
            for task in tasks:
                futures.append(self._client.submit(_run_packed, _packed(task), pure=False, retries=_RETRIES))
                if len(futures) > most_submitted:
                    yield pickle.loads(futures.popleft().result())
            while futures:
                yield pickle.loads(futures.popleft().result())
        except (KilledWorker, OSError, CancelledError) as error:
            reason = f"{type(error).__name__}: {str(error)[:_LONGEST_REASON]}"
            raise ServiceError(f"the Dask cluster failed ({reason})") from None


@contextmanager
def _ctrl_c_kept_from_children() -> Iterator[None]:
    """Keep Ctrl-C from the processes that the block starts. A terminal sends it to them too, but we end them."""
    resource_tracker.ensure_running()  # If it started inside the block, it would unblock the signal.
    earlier_mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})  # Threads and processes inherit this.
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, earlier_mask)


@contextmanager
def _local_cluster(workers: int) -> Iterator[Any]:
    """Yield a cluster of so many new processes on this machine."""
    from distributed import LocalCluster

    with ExitStack() as cleanup:
        with _ctrl_c_kept_from_children():
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                memory_limit=0,
                silence_logs=logging.CRITICAL,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            )
            cleanup.enter_context(cluster)
        yield cluster


@contextmanager
def dask_runner(address: str | None, workers: int = 0) -> Iterator[DaskRunner]:
    """Yield a runner on the scheduler at `address`, or else on so many new local processes."""
    from distributed import Client

    warnings.filterwarnings("ignore", "Sending large graph")
    with ExitStack() as cleanup:
        cluster = address
        if not cluster:
            cluster = cleanup.enter_context(_local_cluster(workers))
        try:
            client = cleanup.enter_context(Client(cluster, timeout=_CONNECT_SECONDS, set_as_default=False))
        except (OSError, ValueError):
            raise ServiceError(f"cannot reach a Dask scheduler at {address}; check --scheduler") from None
        yield DaskRunner(client)


def live_runner(settings: Settings) -> Runner:
    """Return the service's runner. On Dask it connects for each tick, so that it outlives a restart of the cluster."""

    def on_the_cluster(tasks: Sequence[Task]) -> list[TaskResult]:
        with dask_runner(settings.scheduler) as runner:
            return list(runner(tasks))

    return on_the_cluster if settings.scheduler else on_threads
