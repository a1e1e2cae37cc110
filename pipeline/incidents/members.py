"""An incident's intervals: a record for each of its links, and one for each blamed host."""

from collections import Counter
from collections.abc import Sequence
from statistics import median

from ...models.changes.steps import off_scale
from ..evidence import intervals
from ..evidence.conditions import Condition
from ..evidence.opinions import Detail
from ..evidence.readings import scale_of
from ..measurements.mesh import DELAY
from ..places.causes import cause_fields
from ..places.claim import Claim, Situation
from ..places.host_view import host_series, site_field
from ..records.findings import POOLED, Incident, Interval, Json, Place, rounded
from ..records.series import link_key
from ..tuning import RECOVERED


def _pooled(condition: Condition, now: Situation) -> Interval:
    """For a link that only its place has proved. It keeps the baseline from before the trouble."""
    link, metric = now.places.topology.links[condition.link], condition.metric
    delay, condition.evidence = now.places.series["level"][condition.link, DELAY], condition.evidence | {POOLED}
    return intervals.opened(
        (*link[:3], metric),
        "worse",
        now.tick,
        test=link.test,
        kind=condition.kind,
        start=condition.start,
        end=condition.end,
        baseline=condition.baseline,
        observed=condition.level,
        recovery_level=rounded(off_scale(RECOVERED, condition.baseline, scale_of(metric, now.settings))),
        src_site=link.src_site,
        dest_site=link.dest_site,
        round_trip=intervals.round_trip(delay, link.test) if metric == "packet_loss" else None,
        **cause_fields(condition),
    )


def _host_views(claim: Claim, now: Situation) -> list[Interval]:
    """They hold the pooled test of each side of a blamed host."""
    topology, metric, found = now.places.topology, claim.conditions[0].metric, []
    own = [(topology.links[each.link], each) for each in claim.conditions if each.metric == metric]
    sides = Counter(Place("host", *end) for link, _ in own for end in ((link.src, "from"), (link.dest, "to")))
    for host, count in sorted(sides.items()):
        series = host_series(host, metric)
        most = topology.owner(host) == topology.owner(claim.place) and count >= now.settings.host_view.min_links
        has_one = any(each.is_open for each in now.recent.on_series((*link_key(*series[:3]), metric)))
        if claim.test and not has_one and (most if claim.score else host == claim.place):
            some = [each for link, each in own if link[host.side == "to"] == host.name]
            baseline, size = median(each.baseline for each in some), median(each.size for each in some)
            levels = {"baseline": baseline, "observed": off_scale(size, baseline, scale_of(metric, now.settings))}
            times = {"start": claim.onset, "end": max(claim.onset, *(each.end for each in some))}
            fields: Json = site_field(host, now.places) | claim.test.fields | levels | times
            found.append(intervals.opened(series, "worse", now.tick, **fields))
    return found


def _is_its_own(incident: Incident, interval: Interval, now: Situation) -> bool:
    owner = now.places.topology.owner(incident.where)
    return not incident.where.is_end or owner in (*interval.ends, interval.src, interval.dest)


def enlist(
    incident: Incident, claims: Sequence[Claim], merged: Sequence[Incident], now: Situation
) -> dict[str, Detail]:
    """Give it the intervals of its claims, and those at its place that others had. Returns the data behind new ones."""
    recent, id, details = now.recent, incident.id, dict[str, Detail]()
    for interval in (x for other in merged for x in recent.of_incident(other.id) if _is_its_own(incident, x, now)):
        recent.amend(interval.id, incident_id=id)
    for claim in claims:
        for each in claim.conditions:
            if each.interval is None:
                interval = _pooled(each, now)
                each.interval = recent.intervals.get(interval.id) or recent.put(interval)
            if each.incident_id != id:
                each.interval, each.incident_id = recent.amend(each.interval.id, incident_id=id), id
        if claim.test and claim.test.confirmed and claim.place.is_end and not now.settings.flags_hosts:
            new = [recent.put(x.but(incident_id=id)) for x in _host_views(claim, now) if x.id not in recent.intervals]
            details |= {each.id: claim.test.detail() for each in new if claim.test.detail}
    if (before := now.incidents.get(id)) and before.where[:2] != incident.where[:2]:  # the blame has moved
        for interval in (x for x in recent.of_incident(id) if not _is_its_own(incident, x, now)):
            recent.amend(interval.id, incident_id=None)
            if interval.is_open and (interval.is_proved_by_place or interval.is_host_view):
                recent.put(intervals.closed(recent.intervals[interval.id], now.tick, "merged"))
    return details


def follow(incident: Incident, now: Situation) -> None:
    """Intervals with no verdict of their own end with their incident; a host's also lasts as long."""
    for each in now.recent.of_incident(incident.id) if now.settings.verdict.require_change else ():
        if each.is_host_view and now.settings.flags_hosts:
            continue
        if each.is_open and each.is_host_view:
            each = now.recent.put(intervals.extended(each, now.tick, incident.end, each.observed))
        if each.is_open and incident.closed_reason and (each.is_host_view or each.is_proved_by_place):
            now.recent.put(intervals.closed(each, now.tick, incident.closed_reason))


def close_orphans(now: Situation) -> None:
    """A host's interval that has lost its incident, as with a lost index, has nothing else to end it."""
    for each in now.recent.of_incident(None) if not now.settings.flags_hosts else ():
        if each.is_open and each.is_host_view:
            now.recent.put(intervals.closed(each, now.tick, "merged"))
