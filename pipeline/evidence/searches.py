"""Looking through a chunk's series for every kind of change. The kernels in `models.changes` do the searching."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...models.changes import loss, runs, shift, spikes
from ...models.compiled import Array, over_items
from ...models.numeric import range_quantile
from ..measurements.mesh import DELAY, JITTER, LOSS, METRICS
from ..records.vocabulary import Direction, IntervalKind
from ..tuning import JITTER_FACTOR, JITTER_SHARE
from .chunk import Chunk, Shortfall
from .rules import shift_rule, spread_rule
from .survey import SeriesStatus, Survey
from .windows import TimeRange, table_of

KINDS: dict[int, IntervalKind] = {
    runs.Shape.SHIFT: IntervalKind.SHIFT,
    runs.Shape.GRADUAL: IntervalKind.SHIFT,
    runs.Shape.SPIKES: IntervalKind.SPREAD,
    runs.Shape.OUTAGE: IntervalKind.OUTAGE,
    runs.Shape.INTERMITTENT: IntervalKind.INTERMITTENT,
    runs.Shape.STANDING: IntervalKind.STANDING,
}
_JITTER_SAMPLES = 200  # The usual jitter is taken from this many samples. More do not improve a quantile.
_USUAL_JITTER_QUANTILE = 0.75


class Change(NamedTuple):
    """A change that a search has found, before the detectors have confirmed it. Times are in ms."""

    link: int
    channel: int
    kind: IntervalKind
    shape: runs.Shape
    since: int  # Its referent may use the samples from this time on,
    excluded: list[TimeRange]  # except for these.
    onset: int  # This is its first bad sample.
    last: int  # This is its last bad sample.
    baseline: float
    level: float
    recovery: float  # It is over once the samples stay on the good side of this level.
    smallest: float  # This is the smallest change that would have mattered.
    surprise: float  # This is the log of the odds against the link's own past having made it.


class _Searches:
    """One channel of some links, laid out as the kernels read it. Several kernels can search the same layout."""

    def __init__(
        self, chunk: Chunk, seen: Survey, channel: int, is_wanted: Array, direction: Direction, is_for_spread: bool
    ) -> None:
        """`is_wanted` marks the links to search."""
        self._chunk = chunk
        self._channel = channel
        self._is_for_spread = is_for_spread
        self._links = np.flatnonzero(is_wanted)
        self._table = np.zeros(len(self._links), runs.SEARCH)
        self._table["low"] = seen.low[is_wanted, channel]
        self._table["high"] = seen.high[is_wanted, channel]
        self._table["floor"] = np.nan
        self._excluded: list[TimeRange] = []  # Each row of the table names its own stretch of this list.
        self._set_limits(direction)

    def _set_limits(self, direction: Direction) -> None:
        """Fill in the limits of the series that have intervals."""
        row_of_link = {link: row for row, link in enumerate(self._links.tolist())}
        rows = []
        entries = []
        for series in self._chunk.intervals:
            link, channel = series
            if channel != self._channel or link not in row_of_link:
                continue
            limits = self._chunk.limits(series, direction, self._is_for_spread)
            first_excluded = len(self._excluded)
            self._excluded += limits.excluded
            rows.append(row_of_link[link])
            entries.append((limits.since, limits.not_before, limits.floor, first_excluded, len(self._excluded)))
        if rows:
            columns = self._table[["since", "not_before", "floor", "first_excluded", "stop_excluded"]]
            columns[rows] = entries

    def run(
        self, kernel: Callable[..., None], rule: runs.Rule, *arrays: Array, only: Array | None = None
    ) -> list[Change]:
        """Return the changes that a kernel finds in these arrays of samples. `only` marks fewer links to search."""
        table = self._table
        links = self._links
        if only is not None:
            table = table[only[links]]
            links = links[only[links]]
        answers = np.zeros(len(table), runs.CHANGE)
        work = int((table["high"] - table["low"]).sum()) // 2
        excluded = table_of(self._excluded)
        over_items(kernel, len(table), work, self._chunk.mesh.times, *arrays, table, excluded, rule, answers)
        if self._chunk.shortfalls is not None:
            self._chunk.shortfalls += self._shortfalls(answers)
        return [self._change(int(links[row]), table[row], answers[row]) for row in np.flatnonzero(answers["onset"])]

    def _shortfalls(self, answers: Array) -> list[Shortfall]:
        failed = answers[answers["check"] > 0][["check", "value", "needed"]].tolist()
        return [
            Shortfall(runs.Check(check), value, needed, self._channel, self._is_for_spread)
            for check, value, needed in failed
        ]

    def _change(self, link: int, search: np.void, answer: np.void) -> Change:
        shape = runs.Shape(int(answer["shape"]))
        return Change(
            link=link,
            channel=self._channel,
            kind=IntervalKind.SPREAD if self._is_for_spread else KINDS[shape],
            shape=shape,
            since=int(search["since"]),
            excluded=self._excluded[search["first_excluded"] : search["stop_excluded"]],
            onset=int(answer["onset"]),
            last=int(answer["last"]),
            baseline=float(answer["baseline"]),
            level=float(answer["level"]),
            recovery=float(answer["recovery"]),
            smallest=float(answer["smallest"]),
            surprise=float(answer["surprise"]),
        )


def _jitter_around(chunk: Chunk, seen: Survey, change: Change) -> tuple[Array, int]:
    """Return the link's jitter before and during a change of delay, and the position at which the change begins.

    Where the link reports too few deviations, the differences between neighbouring delays stand in for them.
    """
    onset_row = chunk.position(seen, change.link, DELAY, change.onset)
    oldest_row = max(chunk.position(seen, change.link, DELAY, change.since), onset_row - _JITTER_SAMPLES)
    times, deviations = chunk.mesh.series(change.link, JITTER, chunk.mesh.times[oldest_row], change.last + 1)
    before_onset = int(times.searchsorted(change.onset))
    if min(before_onset, len(times) - before_onset) >= runs.MIN_SAMPLES:
        return deviations, before_onset
    end_row = chunk.position(seen, change.link, DELAY, change.last + 1)
    return np.abs(np.diff(chunk.mesh.values[oldest_row:end_row])), onset_row - oldest_row


def jitter_rose(chunk: Chunk, seen: Survey, change: Change) -> bool:
    """Say whether the jitter grew with a change of delay. A queue spreads packets out, and a longer path does not."""
    jitter, onset = _jitter_around(chunk, seen, change)
    usual = range_quantile(jitter, 0, onset, _USUAL_JITTER_QUANTILE)
    during = range_quantile(jitter, onset, len(jitter), 0.5)
    return during > JITTER_FACTOR * usual + JITTER_SHARE * (change.level - change.baseline)


def _links_with_worse_delay(chunk: Chunk) -> list[int]:
    """Return the links that have an open interval for a worse delay."""
    links = []
    for link, channel in chunk.troubled:
        if channel != DELAY:
            continue
        intervals = chunk.intervals[link, channel].values()
        if any(interval.is_open and interval.direction == Direction.WORSE for interval in intervals):
            links.append(link)
    return links


def _spreads(chunk: Chunk, seen: Survey, tick: int, is_wanted: Array) -> list[Change]:
    """Search the marked links for more jitter, and for spikes. On a link that has both, the jitter counts."""
    rule = spread_rule(tick, chunk.settings)
    searches = _Searches(chunk, seen, DELAY, is_wanted, Direction.WORSE, is_for_spread=True)
    has_deviations = seen.status[:, JITTER] != SeriesStatus.ABSENT
    slower = []
    if has_deviations.any():
        slower = searches.run(shift.find_shifts, rule, chunk.slow_delay, only=has_deviations)
    by_link = {change.link: change for change in searches.run(spikes.find_spikes, rule, chunk.mesh.values)}
    for change in slower:
        if jitter_rose(chunk, seen, change):
            by_link[change.link] = change
    return list(by_link.values())


def _changes_of_level(
    chunk: Chunk, seen: Survey, tick: int, channel: int, is_wanted: Array, direction: Direction
) -> list[Change]:
    """Search one metric of the marked links. More loss has a search of its own, which counts packets."""
    searches = _Searches(chunk, seen, channel, is_wanted, direction, is_for_spread=False)
    rule = shift_rule(METRICS[channel], direction, tick, chunk.settings)
    if channel == LOSS and direction == Direction.WORSE:
        return searches.run(loss.find_loss, rule, chunk.mesh.values, chunk.packets_sent)
    return searches.run(shift.find_shifts, rule, chunk.mesh.values)


def find_changes(chunk: Chunk, seen: Survey, tick: int, direction: Direction, links: Array | None) -> list[Change]:
    """Return the changes that reach into the hour before `tick`, on all links or on those that `links` marks."""
    # A constant series is searched too: its loss can be total, and its jitter can vary.
    can_be_searched = (seen.status == SeriesStatus.SCORED) | (seen.status == SeriesStatus.CONSTANT)
    if links is not None:
        can_be_searched &= links[:, None]
    changes = []
    for channel in range(len(METRICS)):
        is_wanted = can_be_searched[:, channel].copy()
        if not is_wanted.any():
            continue
        of_level = _changes_of_level(chunk, seen, tick, channel, is_wanted, direction)
        changes += of_level
        if channel == DELAY and direction == Direction.WORSE:
            # A spread is looked for only where the delay is not in question already.
            is_wanted[[change.link for change in of_level]] = False
            is_wanted[_links_with_worse_delay(chunk)] = False
            changes += _spreads(chunk, seen, tick, is_wanted)
    return changes
