"""The papers' host view: one metric with a column for each link from, or to, a host, judged by flags alone."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from ...conf import Settings
from ..evidence import by_flags, intervals
from ..evidence.chunk import Verdicts, referent_limits, seed_of
from ..evidence.conditions import Condition
from ..evidence.opinions import Opinion, detail_of, interval_fields, opinions_on
from ..evidence.windows import host_window
from ..measurements.mesh import METRICS, Source
from ..records.findings import DEGRADATION, ON_PLACE, Interval, Place, SeriesName
from .claim import Claim, Situation
from .pooled import PlaceTest, read_series
from .topology import Places


def host_series(place: Place, metric: str) -> SeriesName:
    return (place.name, None, None, metric) if place.side == "from" else (None, place.name, None, metric)


def site_field(place: Place, places: Places) -> dict[str, str | None]:
    return {"src_site" if place.side == "from" else "dest_site": places.topology.site_of.get(place.name or "")}


def host_claims(now: Situation) -> Iterator[Claim]:
    """Under the papers' rules a host is flagged as such."""
    for each in now.recent.current() if now.settings.flags_hosts else ():
        if each.is_host_view and each.is_open and each.direction == "worse" and not each.muted:
            host = Place("host", each.src or each.dest, "from" if each.src else "to")
            own = Condition(-1, each.metric, each.start, each.end, baseline=each.baseline, level=each.observed)
            own.interval, own.incident_id = each, each.incident_id
            test = PlaceTest(False, {"importances": each.importances, "detectors": each.detectors})
            yield Claim(host, [own], each.start, concern=now.concern_of(DEGRADATION, host), suspects=[host], test=test)


class HostViews:
    def __init__(self, source: Source, settings: Settings, details: bool) -> None:
        self._source, self._settings, self._details = source, settings, details
        self._detectors = {name: settings.detector(name) for name in settings.host_view.detectors}

    def judge(self, places: Places, tick: int, known: Iterable[Interval], verdicts: Verdicts) -> None:
        own: dict[tuple[Place, str], list[Interval]] = defaultdict(list)
        for each in (each for each in known if each.is_host_view):
            own[Place("host", each.src or each.dest, "from" if each.src else "to"), each.metric].append(each)
        hosts = [place for place in places.topology.ends if place.kind == "host" and place.side != "both"]
        hosts = [place for place in hosts if not place.ip_version]
        for host, metric in sorted(
            {*own, *((host, metric) for host in hosts for metric in METRICS if self._detectors)}
        ):
            current = next((each for each in own[host, metric] if each.is_open), None)
            if current and tick - current.start >= self._settings.verdict.new_normal:
                verdicts.changed[current.id] = intervals.closed(current, tick, "new_normal")
            elif opinions := self._ask(places, host, metric, tick, own[host, metric], verdicts):
                self._apply(opinions, current, host_series(host, metric), site_field(host, places), tick, verdicts)

    def _ask(
        self, places: Places, host: Place, metric: str, tick: int, own: list[Interval], verdicts: Verdicts
    ) -> list[Opinion]:
        settings = self._settings
        numbers = places.measuring(places.links_of(host), metric, tick - settings.windows.subject)
        if len(numbers) < settings.host_view.min_links:
            return []
        normal_since, excluded = referent_limits(own)
        links, start = [places.topology.links[n] for n in numbers], max(tick - settings.history(metric), normal_since)
        with verdicts.tally.timing("read"):
            series = read_series(self._source, links, metric, start, tick)
        with verdicts.tally.timing("windows"):
            seed = seed_of(host_series(host, metric), tick)
            window = host_window([*series.values()], tick, None, excluded, seed, settings.windows) if series else None
        return (
            opinions_on(window, [*series], self._detectors, verdicts.tally, settings.sensitivity)[0] if window else []
        )

    def _apply(
        self,
        opinions: list[Opinion],
        current: Interval | None,
        series: SeriesName,
        site: dict[str, str | None],
        tick: int,
        verdicts: Verdicts,
    ) -> None:
        verdict, level, start, end = self._settings.verdict, None, 0, 0
        if sum(opinion.flagged for opinion in opinions) >= min(verdict.votes, len(self._detectors)):
            lead = next(opinion for opinion in opinions if opinion.flagged)
            split, shares = lead.windows.subject_from[0], list(lead.importances().values())
            column = lead.windows.values[:, int(np.argmax(shares)) if shares else 0]
            start, end = int(lead.windows.times[split]), int(lead.windows.times[-1])
            if np.isfinite(column[:split]).any() and np.isfinite(column[split:]).any():
                level = by_flags.levels(column[:split], column[split:])
        # The leading link may differ from tick to tick, so an open interval keeps the levels that it opened with.
        kept = (current.baseline, current.observed) if current and level else None
        if updated := by_flags.carry_on(current, series, tick, kept, end):
            verdicts.changed[updated.id] = updated
        elif level and (direction := by_flags.direction_of(series[3], *level)) in verdict.directions:
            fields = site | interval_fields(opinions, ON_PLACE)
            interval = intervals.opened(
                series, direction, tick, start=start, end=end, baseline=level[0], observed=level[1], **fields
            )
            verdicts.changed[interval.id] = interval
            if self._details:
                verdicts.details[interval.id] = detail_of(opinions)
