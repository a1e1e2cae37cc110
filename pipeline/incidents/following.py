"""Whether an incident goes on. A lone link's lasts as long as its intervals, a place's while the place is unwell."""

from collections import defaultdict
from statistics import median_low
from typing import NamedTuple

import numpy as np

from ...conf import Settings
from ...models.runs import MIN_REFERENT
from ..evidence import intervals
from ..measurements.mesh import METRICS
from ..places.topology import Places
from ..records.findings import WITHDRAWN, Incident, Interval, SeriesKey
from .ledger import Ledger

_OVERDUE = 3  # a link that has missed this many tests, while others go on, no longer speaks for its place
_UNWELL = 1 / 4  # less than it takes to open an incident, so that one does not flap
_BACK = 2 / 3  # of its links, for a place that has just recovered to be unwell again
_MINOR = 2  # a metric or direction with this many times fewer links than another cannot keep an incident open


def _follow_intervals(ledger: Ledger, incident: Incident, members: list[Interval]) -> None:
    last = max(members, key=lambda each: (each.is_open, each.end, each.id))
    end = max(each.end for each in members)
    if last.is_open and not incident.is_open:
        ledger.reopen(incident)
    ledger.update(incident.id, status=last.status, closed_reason=last.closed_reason, end=end)


class _Link(NamedTuple):
    until: int  # its latest test, or the latest bad one where most tests look well even in trouble
    unwell: bool
    last_seen: int
    cadence: int
    source: str


def _hides_from_a_median(interval: Interval) -> bool:
    return not interval.is_pooled and (interval.kind == "spread" or interval.metric == "packet_loss")


def _is_unwell(own: list[Interval], level: float) -> bool:
    """Against the baseline from before the trouble, even where the link's own verdict has settled for a new normal."""
    going_on = [each for each in own if each.closed_reason != "recovered"] or own[-1:]
    sign = intervals.sign_of(own[0].metric, "worse")
    return any(
        x.is_open if x.recovery_level is None or _hides_from_a_median(x) else sign * (level - x.recovery_level) > 0
        for x in going_on
    )


def _member_links(places: Places, members: list[Interval]) -> dict[SeriesKey, _Link]:
    of_series: dict[SeriesKey, list[Interval]] = defaultdict(list)
    for member in (each for each in members if each.link_key in places.topology.numbers):
        of_series[member.series].append(member)
    links = {}
    for series, own in of_series.items():
        reading = places.series[places.topology.numbers[own[0].link_key], METRICS.index(own[0].metric)]
        unwell, seen = _is_unwell(own, float(reading["level"])), int(reading["last_seen"])
        until = max(each.end for each in own) if unwell and all(map(_hides_from_a_median, own)) else seen
        links[series] = _Link(until, unwell, seen, int(reading["cadence"]), own[0].ends[0])
    return links


def _unwell_until(links: list[_Link], min_links: int) -> int | None:
    """None if the links are well. Otherwise the time after which good tests outnumber bad ones, or 0 if none."""
    judged = sorted(links)
    few = min(min_links, len(judged) // 2 + 1)  # fewer than this have troubles of their own
    if sum(link.unwell for link in judged) < max(_UNWELL * len(judged), few):
        return None
    lead = np.cumsum([1 if link.unwell else -1 for link in judged])
    return judged[lead.argmax()].until if lead.max() >= few else 0


def _groups(places: Places, incident: Incident, links: dict[SeriesKey, _Link]) -> list[tuple[str, list[_Link]]]:
    """The reporting links by metric and direction, without groups too small to speak for the incident."""
    site = places.topology.site(incident.where) if incident.where.is_end else None
    groups: dict[tuple[str, bool], list[_Link]] = defaultdict(list)
    for series, link in links.items():
        groups[series[-1], link.source == site].append(link)
    most, reporting = max(map(len, groups.values()), default=0), []
    for (metric, _), group in groups.items():
        newest = max(link.last_seen for link in group)
        if _MINOR * len(group) > most:
            reporting.append((metric, [link for link in group if newest - link.last_seen <= _OVERDUE * link.cadence]))
    return reporting


def _is_back(ledger: Ledger, places: Places, incident: Incident, members: list[Interval]) -> bool:
    """One known place is a single test, so this asks less than the search over all places does."""
    if incident.closed_reason in WITHDRAWN:
        return 2 * len({each.link_key for each in members if not each.is_host_view}) > incident.link_count
    for _, group in _groups(places, incident, _member_links(places, members)):
        again = sum(link.unwell and link.until > incident.end for link in group)
        if again >= max(_BACK * len(group), ledger.settings.host_view.min_links):
            return True
    return False


def _latest_onset(incident: Incident, members: list[Interval]) -> int:
    """When the present spell began."""
    going_on = (each.start for each in members if each.closed_reason != "recovered")
    return min(going_on, default=members[-1].start) if incident.recurrences else incident.start


def _follow_place(ledger: Ledger, places: Places, incident: Incident, members: list[Interval]) -> None:
    """A place is unwell while a good share of its links of one metric and direction are."""
    settings, tick, links = ledger.settings, ledger.tick, _member_links(places, members)
    end, unwell_in = max(incident.end, median_low(each.end for each in members)), set()
    for metric, group in _groups(places, incident, links):
        if (until := _unwell_until(group, settings.host_view.min_links)) is not None:
            end = max(end, until)
            unwell_in.add(metric)
    ledger.update(incident.id, end=end)
    for member in (x for x in members if x.is_open and x.metric in unwell_in and ledger.follows_its_incident(x)):
        own = links.get(member.series)
        if own is None or (own.unwell and own.last_seen <= end):
            ledger.put(intervals.extended(member, tick, own.last_seen if own else end, member.observed))

    if not unwell_in:
        tests = _OVERDUE * median_low([link.cadence for link in links.values()] or [0])
        if tick - end >= max(intervals.hold(end - incident.start, settings), tests):
            ledger.close(incident.id, "recovered")
    elif tick - max(link.last_seen for link in links.values()) >= settings.verdict.new_normal:
        ledger.close(incident.id, "no_data")
    elif tick - _latest_onset(incident, members) >= settings.verdict.new_normal:
        harmful = [intervals.is_harmful(each) for each in members if each.metric in unwell_in - {"delay"}]
        if 2 * sum(harmful) <= len(harmful):
            ledger.close(incident.id, "new_normal")


def outlasts(interval: Interval, incident: Incident, places: Places, settings: Settings) -> bool:
    """Has the link been unwell, since its place recovered, for long enough to be judged by itself?"""
    link = places.topology.numbers[interval.link_key]
    tests = MIN_REFERENT * places.series["cadence"][link, METRICS.index(interval.metric)]
    return not incident.is_open and bool(interval.end > incident.end + settings.incidents.onset_tolerance + tests)


def release_outlasting(ledger: Ledger, places: Places) -> None:
    """A link that stays unwell after its place has recovered has trouble of its own."""
    for interval in ledger.current():
        incident = ledger.incidents.get(interval.incident_id or "")
        if not interval.is_open or (incident and incident.is_open):
            continue
        if ledger.follows_its_incident(interval):
            ledger.put(intervals.closed(interval, ledger.tick, (incident and incident.closed_reason) or "recovered"))
        elif incident and incident.closed_reason == "recovered" and not incident.is_lone:  # noqa: SIM102
            if not interval.is_host_view and outlasts(interval, incident, places, ledger.settings):
                ledger.amend(interval, incident_id=None)
                ledger.reworded.discard(incident.id)  # its record still lists the link


def follow_incidents(ledger: Ledger, places: Places) -> None:
    for id in list(ledger.incidents):
        if id in ledger.lone and id not in ledger.touched:
            continue
        incident = ledger.incidents[id]
        watched = incident.metrics and id not in ledger.lone and ledger.may_relapse(incident, ledger.tick)
        if (
            not (incident.is_open or watched or id in ledger.touched)
            or incident.merged_into
            or incident.cause == "no_data"
        ):
            continue
        if not (members := ledger.members(id)):
            if incident.closed_reason in WITHDRAWN:
                continue
            if not incident.summary:  # other places had already taken all its links
                ledger.mark_merged(id, None)
            elif incident.metrics and incident.is_open:
                ledger.close(id, "recovered")
        elif incident.is_lone or not ledger.settings.verdict.require_change:
            if id in ledger.touched:
                _follow_intervals(ledger, incident, members)
        elif incident.is_open or (watched and _is_back(ledger, places, incident, members)):
            ledger.reopen(incident)
            _follow_place(ledger, places, ledger.incidents[id], members)
