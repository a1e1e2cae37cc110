"""Running ticks on one chunk of links. Chunks are independent, so they can run in any order and on any worker."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...conf import Settings
from ...models.compiled import limit_threads
from ..measurements.mesh import Link, LinkKey, Source, Span
from ..records.interval import Interval
from . import by_change, by_flags, following
from .chunk import Chunk
from .readings import Reader, Readings
from .survey import Survey
from .tally import Tally
from .traceroutes import RouteReader, Routes
from .verdicts import Verdicts


class Task(NamedTuple):
    """All that a worker needs to judge some links over some ticks."""

    source: Source
    links: Sequence[Link]
    intervals: Sequence[Interval]  # These are the links' open and recent intervals.
    ticks: Sequence[int]
    settings: Settings
    late: Mapping[int, set[LinkKey]]  # It maps a past tick to the links whose samples arrived after it had run.
    details: int  # So many findings of each tick keep their data.
    threads: int


class Evidence(NamedTuple):
    """What some links showed at one tick."""

    verdicts: Verdicts
    readings: Readings
    routes: Routes


def _search_late_hours(chunk: Chunk, late: Mapping[int, set[LinkKey]], tick: int) -> None:
    """Search again each past hour that has gained samples, on the links that did. What it shows is detected now."""
    search = by_change.search if chunk.settings.verdict.require_change else by_flags.search
    for earlier_tick, keys in sorted(late.items()):
        has_gained = np.array([link.key in keys for link in chunk.mesh.links], bool)
        if has_gained.any():
            search(chunk, chunk.survey(earlier_tick), earlier_tick, detected_at=tick, links=has_gained)


def _judge(chunk: Chunk, seen: Survey, tick: int) -> None:
    """Extend or close the open intervals, and then open new ones, by the verdict that the settings choose."""
    verdict = chunk.settings.verdict
    if not verdict.require_change:
        by_flags.follow(chunk, seen, tick)
        by_flags.search(chunk, seen, tick, detected_at=tick)
        return
    following.follow(chunk, seen, tick)
    by_change.search(chunk, seen, tick, detected_at=tick)
    if verdict.score_every_link:  # These scores decide nothing. They only go into the tally.
        with chunk.verdicts.tally.timing("windows"):
            requests = chunk.latest_subjects(seen, tick)
        chunk.ask(seen, requests, one_table_per_link=True)


def run_task(task: Task) -> list[Evidence]:
    """Read the task's links once, and return what they show at each of its ticks."""
    evidence = []
    with limit_threads(task.threads):
        reading = Tally()
        with reading.timing("read"):
            mesh = task.source.read(task.links, Span.for_ticks(task.ticks, task.settings))
            routes = RouteReader(mesh)
        chunk = Chunk(mesh, task.intervals, task.settings, details=task.details > 0)
        reader = Reader(chunk)
        for tick in task.ticks:
            is_first = tick == task.ticks[0]
            verdicts = Verdicts(tally=reading if is_first else Tally())
            chunk.verdicts = verdicts
            chunk.forget_before(tick)
            if is_first:
                _search_late_hours(chunk, task.late, tick)
            seen = chunk.survey(tick)
            _judge(chunk, seen, tick)
            verdicts.keep_worst_details(task.details)
            with verdicts.tally.timing("evidence"):
                evidence.append(Evidence(verdicts, reader.read(seen, tick), routes.read(seen, tick)))
    return evidence
