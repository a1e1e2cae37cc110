"""Cutting a mesh into chunks of links, and running them side by side."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ...conf import Settings
from ...models.compiled import limit_threads, thread_count
from ..measurements.mesh import CHANNELS, DELAY, LOSS, Link, LinkKey, Mesh, Source
from ..records.interval import Interval
from .chunk import LINKS_PER_CHUNK
from .links import Evidence, Task, run_task

TaskResult = list[Evidence]  # It has one for each tick of the task.
Runner = Callable[[Sequence[Task]], Iterable[TaskResult]]

# Each chunk has a fixed cost at each tick. A large mesh that is in memory anyway is cut into about this many.
_FEW_CHUNKS = 6
_MOST_LINKS_IN_MEMORY = 6 * LINKS_PER_CHUNK


def _chunk_size(link_count: int, source: Source) -> int:
    """Return how many links a chunk should have."""
    if not isinstance(source, Mesh):
        return LINKS_PER_CHUNK
    sample_counts = np.diff(source.offsets).reshape(-1, len(CHANNELS))
    if not sample_counts[:, [DELAY, LOSS]].any():  # Throughput tests are too few for threads to repay more chunks.
        return _MOST_LINKS_IN_MEMORY
    return min(max(math.ceil(link_count / _FEW_CHUNKS), LINKS_PER_CHUNK), _MOST_LINKS_IN_MEMORY)


def chunks_of(links: Sequence[Link], source: Source, min_chunks: int) -> list[Sequence[Link]]:
    """Cut the links into chunks, small enough to give about `min_chunks`. A mesh with no links has one empty chunk."""
    if not links:
        return [links]
    size = min(_chunk_size(len(links), source), math.ceil(len(links) / min_chunks))
    return [links[first : first + size] for first in range(0, len(links), size)]


def tasks_for(
    chunks: Sequence[Sequence[Link]],
    source: Source,
    known: Iterable[Interval],
    ticks: Sequence[int],
    settings: Settings,
    late: Mapping[int, set[LinkKey]],
    details: int,
) -> list[Task]:
    """Make a task for each chunk, with the known intervals of its links.

    Intervals that only a place has proved are left out, so that a link is judged the same whatever its places show.
    """
    by_link: dict[LinkKey, list[Interval]] = defaultdict(list)
    for interval in known:
        if not interval.is_proved_by_place:
            by_link[interval.link_key].append(interval)
    tasks = []
    for chunk in chunks:
        intervals = []
        for link in chunk:
            intervals += by_link.get(link.key, [])
        tasks.append(Task(source, chunk, intervals, ticks, settings, late, details, settings.threads))
    return tasks


def on_threads(tasks: Sequence[Task]) -> Iterable[TaskResult]:
    """Run a chunk on each core, since kernels release the interpreter lock. A single chunk gets every core."""
    with limit_threads(tasks[0].threads):
        workers = min(thread_count(), len(tasks))
        threads_per_worker = thread_count() // workers
    if workers == 1:
        return map(run_task, tasks)
    with ThreadPoolExecutor(workers) as pool:
        return list(pool.map(run_task, [task._replace(threads=threads_per_worker) for task in tasks]))
