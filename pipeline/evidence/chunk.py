"""A chunk of links with their recent intervals. The searches of both verdicts work on this."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...conf import Settings
from ...models.changes.runs import MIN_REFERENT, Check
from ...models.compiled import Array
from ..measurements.mesh import CHANNELS, METRICS, Mesh, digest
from ..records.copying import replace
from ..records.encoding import Json
from ..records.interval import Interval
from ..records.series import SeriesName
from ..records.vocabulary import ClosedReason, Direction
from ..tuning import OVERDUE
from . import side_series
from .asking import Panel
from .limits import FOREVER, SearchLimits, referent_limits, search_limits
from .opinions import Opinion, detail_of
from .recipes import link_scorecard, shaping_settings
from .scorecard import Scorecard
from .survey import SeriesStatus, Survey, Surveyor, metrics_only
from .verdicts import Verdicts
from .windows import Request

LINKS_PER_CHUNK = 320
SeriesNumber = tuple[int, int]  # A link's number in the chunk, and a channel.


class Shortfall(NamedTuple):
    """Where a search's best candidate for a change fell short."""

    check: Check
    value: float  # The candidate had this,
    needed: float  # and the check asked for this.
    channel: int
    is_spread: bool


def seed_of(series: SeriesName, time: int) -> int:
    """Return a 64-bit seed that depends only on the series and the time, so that a rerun draws the same numbers."""
    return int(digest(*series, time)[:16], 16)


class Chunk:
    """Some links' measurements, with the intervals of each series as the ticks so far have left them."""

    def __init__(self, mesh: Mesh, intervals: Iterable[Interval], settings: Settings, details: bool) -> None:
        """With `details`, each new interval keeps the data behind it."""
        self.mesh = mesh
        self.settings = settings
        self._keeps_details = details
        self._history = [settings.history(channel) for channel in CHANNELS]
        self._surveyor = Surveyor(mesh, np.array(self._history))
        self.panel = Panel(mesh, settings)
        self.verdicts = Verdicts()  # The present tick's findings gather here.
        self.shortfalls: list[Shortfall] | None = None  # `explain` sets a list here, and the searches fill it.

        self.intervals: dict[SeriesNumber, dict[str, Interval]] = {}
        self.troubled: set[SeriesNumber] = set()  # These series have an open interval.
        for interval in sorted(intervals, key=lambda interval: (interval.start, interval.id)):
            series = mesh.numbers[interval.link_key], METRICS.index(interval.metric)
            self.intervals.setdefault(series, {})[interval.id] = interval
            if interval.is_open:
                self.troubled.add(series)
        # For an open interval's id, this has the rows of its series' history and its own end when it was last followed.
        self.last_followed: dict[str, tuple[int, int, int]] = {}
        self._nothing_to_forget_until = 0  # No interval grows too old before this time.
        # A series' limits are kept from tick to tick, until one of its intervals opens, closes or is forgotten.
        self._limits: dict[SeriesNumber, dict[tuple[Direction, bool], SearchLimits]] = defaultdict(dict)

    @cached_property
    def slow_delay(self) -> Array:
        return side_series.slow_delay(self.mesh)

    @cached_property
    def packets_sent(self) -> Array:
        return side_series.packets_sent(self.mesh)

    @cached_property
    def _shaping_settings(self) -> Json:
        return shaping_settings(self.settings)

    def survey(self, tick: int) -> Survey:
        return self._surveyor.at(tick, fresh_from=tick - self.settings.windows.subject)

    def series_name(self, link: int, channel: int) -> SeriesName:
        ends = self.mesh.links[link]
        return ends.src, ends.dest, ends.ip_version, METRICS[channel]

    def position(self, seen: Survey, link: int, channel: int, time: int) -> int:
        """Return the mesh's row of the series' first sample from `time` on, or the end of its history."""
        low = int(seen.low[link, channel])
        high = int(seen.high[link, channel])
        return low + int(self.mesh.times[low:high].searchsorted(time))

    def intervals_of(self, series: SeriesNumber) -> list[Interval]:
        return list(self.intervals.get(series, {}).values())

    def limits(self, series: SeriesNumber, direction: Direction, is_for_spread: bool) -> SearchLimits:
        """Return the limits that the series' intervals set for a search."""
        kept = self._limits[series]
        search = direction, is_for_spread
        if search not in kept:
            kept[search] = search_limits(self.intervals_of(series), direction, is_for_spread)
        return kept[search]

    def _kept_until(self, series: SeriesNumber, interval: Interval) -> int:
        """Return the last time at which a tick's history still reaches the interval."""
        _, channel = series
        return FOREVER if interval.is_open else interval.end + self._history[channel]

    def forget_before(self, tick: int) -> None:
        """Drop the closed intervals that ended before the history that this tick reads."""
        if tick <= self._nothing_to_forget_until:
            return
        self._nothing_to_forget_until = FOREVER
        old = []
        for series, intervals in self.intervals.items():
            for interval in intervals.values():
                kept_until = self._kept_until(series, interval)
                if kept_until < tick:
                    old.append((series, interval.id))
                elif kept_until < self._nothing_to_forget_until:
                    self._nothing_to_forget_until = kept_until
        for series, id in old:
            del self.intervals[series][id]
            self._limits.pop(series, None)
            if not self.intervals[series]:
                del self.intervals[series]

    def record(self, series: SeriesNumber, interval: Interval) -> None:
        """Keep a new interval, or a new version of one, and count it among this tick's findings."""
        intervals = self.intervals.setdefault(series, {})
        earlier = intervals.get(interval.id)
        if earlier is interval:
            return
        intervals[interval.id] = interval
        self.verdicts.add(interval)
        self._nothing_to_forget_until = min(self._nothing_to_forget_until, self._kept_until(series, interval))
        stays_open = earlier is not None and earlier.is_open and interval.is_open
        if not stays_open:
            self._limits.pop(series, None)
        if interval.is_open:
            self.troubled.add(series)
        elif not any(other.is_open for other in intervals.values()):
            self.troubled.discard(series)

    def record_new(self, series: SeriesNumber, interval: Interval, opinions: Sequence[Opinion]) -> None:
        """Keep an interval that has just been opened, with the data behind its opinions if that is wanted."""
        namesake = self.intervals.get(series, {}).get(interval.id)
        if namesake and namesake.start != interval.start:
            # The other has this id because it once had this start, and was dated anew. This one needs its own id.
            interval = replace(interval, id=digest(interval.id, interval.detected_at))
        self.record(series, interval)
        if self._keeps_details and opinions:
            self.verdicts.add_detail(interval, detail_of(opinions))

    def expiry(self, seen: Survey, series: SeriesNumber, interval: Interval, tick: int) -> ClosedReason | None:
        """Say why an interval that has not recovered should close all the same, or return None.

        After `verdict.new_normal`, it has become normal if it has enough samples for a referent.
        """
        if tick - interval.start < self.settings.verdict.new_normal:
            return None
        referent_from = seen.high[series] - MIN_REFERENT  # The shortest referent would begin at this row.
        has_enough_samples = referent_from >= seen.low[series]
        if has_enough_samples and self.mesh.times[referent_from] >= interval.start:
            return ClosedReason.NEW_NORMAL
        return ClosedReason.NO_DATA if self.is_gone(seen, series, tick) else None

    def is_silent(self, seen: Survey, series: SeriesNumber, tick: int) -> bool:
        """Say whether the series has missed so many tests that its present level is not known."""
        patience = max(self.settings.incidents.no_data_after, OVERDUE * seen.cadence[series])
        return bool(tick - seen.last_seen[series] > patience)

    def is_gone(self, seen: Survey, series: SeriesNumber, tick: int) -> bool:
        """Say whether the series has had no sample for so long that its intervals should close for lack of data."""
        patience = max(self.settings.verdict.new_normal, OVERDUE * seen.cadence[series])
        return bool(tick - seen.last_seen[series] >= patience)

    def _latest_subject(self, seen: Survey, link: int, channel: int, tick: int) -> Request | None:
        """Request a series' last hour, against the clean samples before it and before any open interval."""
        windows = self.settings.windows
        high = int(seen.high[link, channel])
        subject = min(self.position(seen, link, channel, tick - windows.subject), high - windows.subject_samples)
        normal_since, excluded = referent_limits(self.intervals_of((link, channel)))
        low = int(seen.low[link, channel])
        if normal_since:
            low = self.position(seen, link, channel, normal_since)
        change = subject
        for start, end in excluded:
            if end == FOREVER:
                change = min(change, self.position(seen, link, channel, start))
        if change <= low:
            return None
        seed = seed_of(self.series_name(link, channel), tick)
        return Request(link, channel, low, change, subject, high, excluded, seed)

    def latest_subjects(self, seen: Survey, tick: int) -> list[Request]:
        """Request the last hour of every series that can be scored, and has a referent."""
        requests = []
        for link, channel in np.argwhere(metrics_only(seen.status) == SeriesStatus.SCORED).tolist():
            if request := self._latest_subject(seen, link, channel, tick):
                requests.append(request)
        return requests

    def ask(
        self, seen: Survey, requests: Sequence[Request], one_table_per_link: bool = False, tries: int = 1
    ) -> list[list[Opinion]]:
        """Return every detector's opinion on each request, and count the work in this tick's tally."""
        if not requests:
            return []
        return self.panel.ask(seen, requests, self.verdicts.tally, one_table_per_link, tries)

    def scorecard(self, opinions: Sequence[Opinion], tick: int) -> Scorecard:
        """Sum up the opinions that `ask` gave on one request, from the survey of this tick."""
        return link_scorecard(opinions, tick, self._shaping_settings)
