"""Every tick over measurements that are already in memory."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..conf import Settings
from ..conf.times import DAY
from ..models.compiled import Array
from .evidence.opinions import Detail
from .evidence.survey import ABSENT, SCORED, TOO_SHORT, skip_reason
from .evidence.tally import Tally
from .measurements.directory import Directory
from .measurements.mesh import METRICS, Link, LinkKey, Mesh
from .places.claim import PlaceCheck
from .records.findings import Incident, Interval
from .records.problems import Problem
from .records.state import State
from .records.wording import listed
from .snapshot import Snapshot, snapshot_of
from .sources.directory.copies import Copies
from .tick import TickResult, run_ticks, ticks_between

Progress = Callable[[int, int], None]  # ticks done, ticks in all
_BLOCK = DAY


class Skipped(NamedTuple):
    link: Link
    metric: str | None
    reason: str


@dataclass
class Replay:
    """The last version of every record."""

    intervals: list[Interval] = field(default_factory=list)
    incidents: list[Incident] = field(default_factory=list)
    merged: list[Incident] = field(default_factory=list)
    history: list[Incident] = field(default_factory=list)  # if asked for: each version that says something new
    snapshots: list[Snapshot] = field(default_factory=list)  # if asked for
    skipped: list[Skipped] = field(default_factory=list)
    details: dict[str, Detail] = field(default_factory=dict)
    tally: Tally = field(default_factory=Tally)
    ticks: list[int] = field(default_factory=list)
    link_count: int = 0
    checks: Sequence[PlaceCheck] = ()  # of the last tick, at the watched place
    problems: list[Problem] | None = None  # the standing ones, where an audit has run
    experiment_id: str | None = None  # of the records' MLflow runs

    @property
    def unmuted(self) -> list[Interval]:
        return [each for each in self.intervals if not each.muted]

    def skipped_lines(self, most: int | None = None) -> list[str]:
        ordered = sorted(self.skipped, key=lambda each: each.reason == "constant")
        shown = ordered if most is None or len(ordered) <= most + 1 else ordered[:most]
        lines = [f"skipped {link.name} {metric or 'entirely'}: {reason}" for link, metric, reason in shown]
        if rest := Counter(each.reason.partition(":")[0] for each in ordered[len(shown) :]):
            reasons = listed([f"{count:,} {reason}" for reason, count in rest.items()])
            lines.append(f"skipped {rest.total():,} more series ({reasons}); --skipped lists them all")
        return lines


class _Coverage:
    """Remembers which series were never scored, and why."""

    def __init__(self) -> None:
        self._links: dict[LinkKey, Link] = {}
        self._best: dict[LinkKey, Array] = {}  # per metric: ever scored, most samples, the status at that time

    def note(self, results: list[TickResult]) -> None:
        status = np.stack([result.series["status"] for result in results])
        samples = np.stack([result.series["samples"] for result in results])
        table = np.stack([(status == SCORED).any(axis=0), samples.max(axis=0), status.max(axis=0)], axis=1)
        for link, row in zip(results[0].links, table, strict=True):
            self._links[link.key] = link
            self._best[link.key] = np.maximum(self._best.get(link.key, row), row)

    def skipped(self) -> Iterator[Skipped]:
        for key, (scored, samples, status) in self._best.items():
            if not samples.any():
                yield Skipped(self._links[key], None, "no values")
            for channel, metric in enumerate(METRICS):
                if not scored[channel] and status[channel] != ABSENT:
                    reason = skip_reason(status[channel], samples[channel]) or skip_reason(TOO_SHORT, samples[channel])
                    yield Skipped(self._links[key], metric, reason or "")


def _blocks(mesh: Mesh, settings: Settings, start: int | None, end: int | None) -> list[list[int]]:
    """Ticks a day at a time, without the days on which nothing can happen: one stray date costs days, not decades."""
    if not len(mesh.times):
        return []
    period = settings.windows.tick
    first = int(mesh.times.min()) if start is None else max(start - 1, int(mesh.times.min()))
    last = int(mesh.times.max()) + period if end is None else min(end, int(mesh.times.max()) + period)
    days = np.flatnonzero(np.bincount(mesh.times // _BLOCK))
    lingering = settings.history("throughput") // _BLOCK + 2  # until every open interval has closed
    wanted = np.unique(days[:, None] + np.arange(lingering)).tolist()
    blocks = (ticks_between(max(day * _BLOCK, first), min((day + 1) * _BLOCK, last), settings) for day in wanted)
    return [list(block) for block in blocks if block]


def _is_news(incident: Incident, before: Incident | None) -> bool:
    return before is None or incident != before.but(end=incident.end, updated_at=incident.updated_at)


def replay(
    mesh: Mesh,
    settings: Settings,
    start: int | None = None,
    end: int | None = None,
    progress: Progress | None = None,
    details: int = 0,
    history: bool = False,
    watched: str | None = None,
    snapshots: bool = False,
    directory: Directory | None = None,
) -> Replay:
    """Run the ticks from `start` to `end`. Measurements before `start` serve as history."""
    blocks, directory = _blocks(mesh, settings, start, end), directory or Copies(settings).directory(strict=True)
    state, coverage, outcome = State(), _Coverage(), Replay()
    intervals: dict[str, Interval] = {}
    incidents: dict[str, Incident] = {}
    for block in blocks:
        place = watched if block is blocks[-1] else None
        results = list(run_ticks(mesh, block, state, settings, details=details, watched=place, directory=directory))
        for result in results:
            intervals |= {each.id: each for each in result.intervals}
            if history:
                outcome.history += [each for each in result.incidents if _is_news(each, incidents.get(each.id))]
            incidents |= {each.id: each for each in result.incidents}
            outcome.snapshots += [snapshot_of(result)] if snapshots else []
            outcome.details |= result.details
            outcome.tally.merge(result.tally)
        worst = sorted(outcome.details, key=lambda id: (-intervals[id].severity, id))[:details]
        outcome.details = {id: outcome.details[id] for id in worst}
        coverage.note(results)
        outcome.ticks += block
        outcome.link_count, outcome.checks = len(results[0].links), results[-1].checks
        if progress:
            progress(len(outcome.ticks), sum(map(len, blocks)))
    outcome.intervals = sorted(intervals.values(), key=lambda each: (each.detected_at, each.link_key, each.id))
    outcome.incidents = sorted(
        (each for each in incidents.values() if not each.merged_into), key=lambda each: (each.detected_at, each.id)
    )
    outcome.merged = [each for each in incidents.values() if each.merged_into]
    outcome.skipped = list(coverage.skipped()) if blocks else [Skipped(link, None, "no values") for link in mesh.links]
    return outcome
