"""Ticks on one chunk of links. Chunks are independent, so they can run in any order and on any worker."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ...conf import Settings
from ...models.compiled import Array, limit_threads
from ..measurements.mesh import Link, LinkKey, Source, Span
from ..records.interval import Interval
from . import by_change, by_flags
from .chunk import Chunk, Verdicts
from .readings import Readings, take_readings
from .survey import Survey
from .traceroutes import RouteReader, Routes


class Task(NamedTuple):
    source: Source
    links: Sequence[Link]
    intervals: Sequence[Interval]
    ticks: Sequence[int]
    settings: Settings
    late: Mapping[int, set[LinkKey]]  # earlier tick -> links that have since gained samples before it
    details: int  # how many findings of each tick keep their data
    threads: int


class Evidence(NamedTuple):
    """What some links showed at one tick."""

    verdicts: Verdicts
    readings: Readings
    routes: Routes


class Verdict(Protocol):
    def follow(self, chunk: Chunk, seen: Survey, tick: int) -> None:
        """Extend or close the open intervals."""

    def search(self, chunk: Chunk, seen: Survey, tick: int, detected_at: int, links: Array | None = None) -> None:
        """Open intervals for the hour before `tick`, on all links or on the marked ones."""


def run_task(task: Task) -> list[Evidence]:
    settings, first, results = task.settings, Verdicts(), list[Evidence]()
    verdict: Verdict = by_change if settings.verdict.require_change else by_flags
    with limit_threads(task.threads):
        with first.tally.timing("read"):
            mesh = task.source.read(task.links, Span.for_ticks(task.ticks, settings))
            routes = RouteReader(mesh)
        chunk = Chunk(mesh, task.intervals, settings, details=task.details > 0)
        for tick in task.ticks:
            chunk.verdicts = verdicts = Verdicts() if results else first
            chunk.forget_before(tick)
            # Past hours that gained samples are looked at again. What they show is detected now.
            for earlier, keys in [] if results else sorted(task.late.items()):
                if (marked := np.array([link.key in keys for link in mesh.links], bool)).any():
                    verdict.search(chunk, chunk.survey(earlier), earlier, tick, marked)
            seen = chunk.survey(tick)
            verdict.follow(chunk, seen, tick)
            verdict.search(chunk, seen, tick, tick)
            if settings.verdict.require_change and settings.verdict.score_every_link:
                with verdicts.tally.timing("windows"):
                    requests = chunk.latest_subjects(seen, tick)
                chunk.ask(seen, requests, one_table_per_link=True)
            verdicts.keep_worst_details(task.details)
            with verdicts.tally.timing("evidence"):
                results.append(Evidence(verdicts, take_readings(chunk, seen, tick), routes.read(seen, tick)))
    return results
