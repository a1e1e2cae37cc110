"""Looking through a chunk's series for every kind of change."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ...models.changes import loss, runs, shift, spikes
from ...models.compiled import Array, over_items
from ...models.numeric import range_quantile
from ..measurements.mesh import DELAY, JITTER, LOSS, METRICS
from ..records.interval import Interval
from ..records.vocabulary import ClosedReason, IntervalKind
from ..tuning import JITTER_FACTOR, JITTER_SHARE
from .chunk import Chunk, Shortfall, referent_limits
from .rules import shift_rule, spread_rule
from .survey import ABSENT, CONSTANT, SCORED, Survey
from .windows import TimeRange

KINDS = {
    runs.Shape.SHIFT: IntervalKind.SHIFT,
    runs.Shape.GRADUAL: IntervalKind.SHIFT,
    runs.Shape.SPIKES: IntervalKind.SPREAD,
    runs.Shape.OUTAGE: IntervalKind.OUTAGE,
    runs.Shape.INTERMITTENT: IntervalKind.INTERMITTENT,
    runs.Shape.STANDING: IntervalKind.STANDING,
}
_LIMITS = ["since", "not_before", "floor", "first_excluded", "stop_excluded"]
_JITTER_SAMPLES = 200  # before the onset; more do not improve a quantile


class Change(NamedTuple):
    link: int
    channel: int
    kind: IntervalKind
    since: int
    excluded: list[TimeRange]
    shape: int  # from here on, the fields of models.changes.runs.CHANGE
    onset: int
    last: int
    baseline: float
    level: float
    recovery: float
    smallest: float
    surprise: float


def limits_of(known: list[Interval], direction: str, spread: bool) -> tuple[int, int, float, list[TimeRange]]:
    """Oldest usable time, earliest onset, the level of an open change to stand on, and the excluded ranges."""
    # Under a spread the median is sound, so its samples are the very referent for a shift.
    spreading = max((each.start for each in known if each.kind == "spread" and each.is_open), default=0)
    known = [each for each in known if spread or each.kind != "spread"]
    own = [interval for interval in known if interval.direction == direction]
    # The end of a fault is no improvement, so faults stay out of both referents. The end of an improvement
    # can be a degradation, and is judged the same whether or not improvements are reported.
    relevant = own if direction == "worse" else known
    since, excluded = referent_limits(each for each in relevant if not (each.is_open and each in own))
    not_before = max(
        (each.end + 1 for each in own if each.closed_reason in ("recovered", ClosedReason.END_OF_REPLAY)), default=0
    )
    top = max((each for each in own if each.is_open), key=lambda each: each.start, default=None)
    if top is None:
        return max(since, spreading), not_before, np.nan, excluded
    floor = top.baseline if top.recovery_level is None else top.recovery_level
    return max(since, top.start), max(not_before, top.start + 1), floor, excluded


class _Searches:
    """The same series, as one or more searches ask about them."""

    def __init__(self, chunk: Chunk, seen: Survey, channel: int, wanted: Array, direction: str, spread: bool) -> None:
        self._chunk, self._channel, self._spread, self._links = chunk, channel, spread, np.flatnonzero(wanted)
        self._table = table = np.zeros(len(self._links), runs.SEARCH)
        table["low"], table["high"], table["floor"] = seen.low[wanted, channel], seen.high[wanted, channel], np.nan
        self._excluded: list[TimeRange] = []
        rows, limits, way = [], [], (direction, spread)
        row_of = np.where(wanted, np.cumsum(wanted) - 1, -1).tolist()
        for number, known in chunk.intervals.items():
            if number[1] == channel and (row := row_of[number[0]]) >= 0 and known:
                derived = chunk.derived[number]
                if way not in derived:
                    derived[way] = limits_of(list(known.values()), direction, spread)
                since, not_before, floor, excluded = derived[way]
                rows.append(row)
                limits.append((since, not_before, floor, len(self._excluded), len(self._excluded) + len(excluded)))
                self._excluded += excluded
        at = np.array(rows, np.int64)
        for name, column in zip(_LIMITS, zip(*limits, strict=True), strict=False):
            table[name][at] = np.array(column, table[name].dtype)

    def ask(
        self, search: Callable[..., None], rule: runs.Rule, *series: Array, only: Array | None = None
    ) -> Iterator[Change]:
        picked = slice(None) if only is None else only[self._links]
        table, links = self._table[picked], self._links[picked]
        answers, work = np.zeros(len(table), runs.CHANGE), int((table["high"] - table["low"]).sum()) // 2
        excluded = np.array(self._excluded, np.int64).reshape(-1, 2)
        over_items(search, len(table), work, self._chunk.mesh.times, *series, table, excluded, rule, answers)
        if (shortfalls := self._chunk.shortfalls) is not None:
            shortfalls += [Shortfall._make((*x[-3:], self._channel, self._spread)) for x in answers.tolist() if x[-3]]
        for row in np.flatnonzero(answers["onset"]).tolist():
            since, _, _, first, stop = table[_LIMITS][row].tolist()
            answer: tuple[Any, ...] = answers[row].tolist()[:-3]
            kind = IntervalKind.SPREAD if self._spread else KINDS[answer[0]]
            yield Change(int(links[row]), self._channel, kind, since, self._excluded[first:stop], *answer)


def jitter_rose(chunk: Chunk, seen: Survey, change: Change) -> bool:
    """Queues spread packets out, and a longer path does not. Without a deviation, compare neighbouring samples."""
    mesh, onset = chunk.mesh, chunk.position(seen, change.link, DELAY, change.onset)
    oldest = max(chunk.position(seen, change.link, DELAY, change.since), onset - _JITTER_SAMPLES)
    when, jitter = mesh.series(change.link, JITTER, mesh.times[oldest], change.last + 1)
    split = int(when.searchsorted(change.onset))
    if min(split, len(when) - split) < runs.MIN_SAMPLES:
        stop = chunk.position(seen, change.link, DELAY, change.last + 1)
        jitter, split = np.abs(np.diff(mesh.values[oldest:stop])), onset - oldest
    during = range_quantile(jitter, split, len(jitter), 0.5)
    usual = range_quantile(jitter, 0, split, 0.75)
    return during > JITTER_FACTOR * usual + JITTER_SHARE * (change.level - change.baseline)


def _spreads(chunk: Chunk, seen: Survey, tick: int, wanted: Array) -> list[Change]:
    """Only on links whose delay is not already in question."""
    for link, channel in chunk.troubled:
        known = chunk.intervals[link, channel].values()
        if channel == DELAY and any(each.is_open and each.direction == "worse" for each in known):
            wanted[link] = False
    rule, found = spread_rule(tick, chunk.settings), dict[int, Change]()
    searches = _Searches(chunk, seen, DELAY, wanted, "worse", True)
    if (jittery := seen.status[:, JITTER] != ABSENT).any():
        slow = searches.ask(shift.find_shifts, rule, chunk.slow_delay, only=jittery)
        found = {each.link: each for each in slow if jitter_rose(chunk, seen, each)}
    spiky = searches.ask(spikes.find_spikes, rule, chunk.mesh.values)
    return list(({each.link: each for each in spiky} | found).values())


def find_changes(chunk: Chunk, seen: Survey, tick: int, direction: str, links: Array | None) -> list[Change]:
    """Those that reach into the hour before `tick`, on all links or on the marked ones."""
    found: list[Change] = []
    usable = (seen.status == SCORED) | (seen.status == CONSTANT)  # constant loss can be total, and jitter can vary
    for channel, metric in enumerate(METRICS):
        if not (wanted := usable[:, channel] & (True if links is None else links)).any():
            continue
        searches, rule = (
            _Searches(chunk, seen, channel, wanted, direction, False),
            shift_rule(metric, direction, tick, chunk.settings),
        )
        if (channel, direction) == (LOSS, "worse"):
            found += searches.ask(loss.find_loss, rule, chunk.mesh.values, chunk.packets_sent)
        else:
            found += searches.ask(shift.find_shifts, rule, chunk.mesh.values)
        if (channel, direction) == (DELAY, "worse"):
            wanted[[each.link for each in found]] = False
            found += _spreads(chunk, seen, tick, wanted)
    return found
