"""The host view: one metric across all links from, or to, a host. Its importances name links."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from statistics import median, median_low

import numpy as np

from ...conf import Settings
from ..evidence import by_flags, intervals
from ..evidence.chunk import Findings, referent_limits, seed_of
from ..evidence.opinions import Opinion, detail_of, interval_fields, opinions_on
from ..evidence.windows import host_window
from ..measurements.mesh import METRICS, Source, Span
from ..measurements.mutes import mute_reason
from ..records.findings import Interval, SeriesKey
from ..records.wording import link_name
from .topology import SIDES, Topology

View = tuple[str, str, str]  # host, side, metric
_TRIES = 3  # ticks on which the detectors may confirm a host's change


def _series_key(view: View) -> SeriesKey:
    host, side, metric = view
    return (host, None, None, metric) if side == "src" else (None, host, None, metric)


class HostViews:
    def __init__(self, source: Source, topology: Topology, settings: Settings, details: bool) -> None:
        self._source, self._topology, self._settings, self._details = source, topology, settings, details
        self._detectors = {name: settings.detector(name) for name in settings.host_view.detectors}
        self._history = {metric: settings.history(metric) for metric in METRICS}

    def judge(self, tick: int, known: Iterable[Interval], findings: Findings) -> None:
        """`known` holds the recent intervals of links and hosts, with this tick's changes."""
        own: dict[View, list[Interval]] = defaultdict(list)
        of_links: dict[View, list[Interval]] = defaultdict(list)
        for interval in known:
            period = interval.start, interval.end
            if not interval.is_host_view and mute_reason(self._settings.mutes, interval, interval.metric, *period):
                continue
            for side, host in zip(SIDES, (interval.src, interval.dest), strict=True):
                if host and interval.is_host_view:
                    own[host, side, interval.metric].append(interval)
                elif host and interval.direction == "worse" and (interval.is_open or interval.updated_at == tick):
                    of_links[host, side, interval.metric].append(interval)
        if self._settings.verdict.require_change:
            for view in sorted({*own, *of_links}):
                self._by_change(view, tick, own[view], of_links[view], findings)
        else:
            views = {(*end, metric) for end in self._topology.by_host for metric in METRICS if self._detectors}
            for view in sorted({*own, *views}):
                self._by_flags(view, tick, own[view], findings)

    def _by_change(
        self, view: View, tick: int, own: list[Interval], of_links: list[Interval], findings: Findings
    ) -> None:
        """Asked only when enough of a host's links have just changed; lasts as long as most of those do."""
        settings, tolerance = self._settings, 2 * self._settings.incidents.onset_tolerance
        for interval in [each for each in own if each.is_open]:
            members = [each for each in of_links if abs(each.start - interval.start) <= tolerance]
            updated = interval
            if members:
                end = median_low(each.end for each in members)
                updated = intervals.extended(interval, tick, end, interval.observed)
            if 2 * sum(each.is_open for each in members) < self._enough(view, interval.start):
                lasted = tick - interval.start >= settings.verdict.new_normal
                updated = intervals.closed(updated, tick, "new_normal" if lasted else "recovered")
            if updated is not interval:
                findings.changed[updated.id] = updated

        fresh = [each for each in of_links if tick - each.detected_at < _TRIES * settings.windows.tick]
        if len(fresh) < settings.host_view.min_links or not self._detectors:
            return
        onset = median_low(each.start for each in fresh)
        members = [each for each in of_links if abs(each.start - onset) <= tolerance]
        if len(members) < self._enough(view, onset) or any(abs(each.start - onset) <= tolerance for each in own):
            return
        opinions = self._ask(view, tick, onset, [each for each in own if not each.is_open], findings)
        if self._agreed(opinions):
            baseline = median(each.baseline for each in members)
            observed = baseline + median(each.observed - each.baseline for each in members)
            end = median_low(each.end for each in members)
            self._open(view, tick, (onset, max(end, onset)), (baseline, observed), opinions, findings)

    def _by_flags(self, view: View, tick: int, own: list[Interval], findings: Findings) -> None:
        current = next((each for each in own if each.is_open), None)
        if current and tick - current.start >= self._settings.verdict.new_normal:
            findings.changed[current.id] = intervals.closed(current, tick, "new_normal")
            return
        opinions, level, start, end = self._ask(view, tick, None, own, findings), None, 0, 0
        if not opinions:
            return
        if self._agreed(opinions):
            lead = next(opinion for opinion in opinions if opinion.flagged)
            split, shares = lead.windows.subject_from[0], list(lead.importances().values())
            column = lead.windows.values[:, int(np.argmax(shares)) if shares else 0]
            start, end = int(lead.windows.times[split]), int(lead.windows.times[-1])
            if np.isfinite(column[:split]).any() and np.isfinite(column[split:]).any():
                level = by_flags.levels(column[:split], column[split:])
        # The leading link may differ from tick to tick, so an open interval keeps the levels that it opened with.
        kept = (current.baseline, current.observed) if current and level else None
        if updated := by_flags.carry_on(current, _series_key(view), tick, kept, end):
            findings.changed[updated.id] = updated
        elif level and by_flags.direction_of(view[2], *level) in self._settings.verdict.directions:
            self._open(view, tick, (start, end), level, opinions, findings)

    def _measuring(self, view: View, since: int) -> list[int]:
        numbers = self._topology.by_host.get(view[:2])
        return [] if numbers is None else self._topology.measuring(numbers, [view[2]], since).tolist()

    def _enough(self, view: View, since: int) -> float:
        wanted = self._settings.host_view
        return max(wanted.min_links, wanted.share * len(self._measuring(view, since)))

    def _agreed(self, opinions: Sequence[Opinion]) -> bool:
        needed = min(self._settings.verdict.votes, len(self._detectors))
        return bool(opinions) and sum(opinion.flagged for opinion in opinions) >= needed

    def _ask(self, view: View, tick: int, onset: int | None, own: list[Interval], findings: Findings) -> list[Opinion]:
        windows, channel = self._settings.windows, METRICS.index(view[2])
        links = [self._topology.links[number] for number in self._measuring(view, onset or tick - windows.subject)]
        if len(links) < self._settings.host_view.min_links:
            return []
        normal_since, excluded = referent_limits(own)
        start = max(tick - self._history[view[2]], normal_since)
        with findings.tally.timing("read"):
            sparse = view[2] == "throughput"
            mesh = self._source.read(links, Span(tick if sparse else start, start if sparse else tick, tick))
        with findings.tally.timing("windows"):
            series = {link_name(*link.key): mesh.series(n, channel, start, tick) for n, link in enumerate(links)}
            series = {name: each for name, each in series.items() if len(each[0])}
            seed = seed_of(_series_key(view), tick)
            window = host_window(list(series.values()), tick, onset, excluded, seed, windows) if series else None
        return (
            opinions_on(window, list(series), self._detectors, findings.tally, self._settings.sensitivity)[0]
            if window
            else []
        )

    def _open(
        self,
        view: View,
        tick: int,
        period: tuple[int, int],
        level: tuple[float, float],
        opinions: list[Opinion],
        findings: Findings,
    ) -> None:
        interval = intervals.opened(
            _series_key(view),
            by_flags.direction_of(view[2], *level),
            tick,
            start=period[0],
            end=period[1],
            baseline=level[0],
            observed=level[1],
            **{f"{view[1]}_site": self._topology.site_of.get(view[0])},
            **interval_fields(opinions),
        )
        findings.changed[interval.id] = interval
        if self._details:
            findings.details[interval.id] = detail_of(opinions)
