"""Ticks on one chunk of links. Chunks are independent, so they can run in any order and on any worker."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...conf import Settings
from ...models.compiled import Array, limit_threads
from ..measurements.mesh import Link, LinkKey, Source, Span
from ..records.findings import Interval
from . import by_change, by_flags
from .chunk import Chunk, Findings, Sign
from .survey import metrics_only, route_changes


class Presence(NamedTuple):
    """Arrays of links x metrics."""

    status: Array
    samples: Array
    last_seen: Array  # 0 where the history is empty
    cadence: Array

    @classmethod
    def join(cls, parts: Sequence["Presence"]) -> "Presence":
        return cls(*(np.concatenate(column) for column in zip(*parts, strict=True)))


class Task(NamedTuple):
    source: Source
    links: Sequence[Link]
    intervals: Sequence[Interval]
    ticks: Sequence[int]
    settings: Settings
    late: Mapping[int, set[LinkKey]]  # earlier tick -> links that have since gained samples before it
    details: int  # how many findings of each tick keep their data
    threads: int


def _rescore(chunk: Chunk, late: Mapping[int, set[LinkKey]], tick: int) -> None:
    """Look again at past hours that gained samples. What they show is detected now."""
    judge = by_change.open_new if chunk.settings.verdict.require_change else by_flags.judge
    for earlier, keys in sorted(late.items()):
        marked = np.array([link.key in keys for link in chunk.mesh.links], bool)
        if marked.any():
            judge(chunk, chunk.survey(earlier), earlier, tick, marked)


def run_task(task: Task) -> list[tuple[Findings, Presence]]:
    """What each tick found on these links."""
    settings, first = task.settings, Findings()
    results: list[tuple[Findings, Presence]] = []
    with limit_threads(task.threads):
        with first.tally.timing("read"):
            mesh = task.source.read(task.links, Span.for_ticks(task.ticks, settings))
        chunk = Chunk(mesh, task.intervals, settings, details=task.details > 0)
        for tick in task.ticks:
            chunk.findings = findings = Findings() if results else first
            chunk.forget_before(tick)
            if not results:
                _rescore(chunk, task.late, tick)
            seen = chunk.survey(tick)
            if settings.verdict.require_change:
                with findings.tally.timing("change"):
                    by_change.follow_open(chunk, seen, tick)
                by_change.open_new(chunk, seen, tick, tick)
                if settings.verdict.score_every_link:
                    with findings.tally.timing("windows"):
                        requests = chunk.latest_subjects(seen, tick)
                    chunk.ask(seen, requests, one_table_per_link=True)
            else:
                by_flags.expire(chunk, seen, tick)
                by_flags.judge(chunk, seen, tick, tick)
            findings.signs += [Sign("route_change", mesh.links[n], time) for n, time in route_changes(mesh, seen, tick)]
            findings.keep_worst_details(task.details)
            columns = (seen.status, seen.high - seen.low, seen.last_seen, seen.cadence)
            results.append((findings, Presence(*(metrics_only(column).copy() for column in columns))))
    return results
