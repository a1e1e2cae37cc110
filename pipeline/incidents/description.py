"""What an incident says. An open one is described anew from its claims; a closed one from its whole spell."""

import math
from collections.abc import Collection, Iterable, Sequence
from statistics import median_low

import numpy as np

from ...models.changes.runs import LOOKBACK, MIN_REFERENT
from ..evidence.conditions import WELL
from ..measurements.mesh import METRICS, THROUGHPUT, Link, link_of
from ..places.claim import Claim, Situation
from ..places.recovery import members_of
from ..places.reroutes import MOST_HOPS, common_hops
from ..records import wording
from ..records.findings import CLOCK, DEGRADATION, REROUTE, SILENCE, Incident, Interval, Json, Place
from ..tuning import EASED, EXTENT_WEIGHT, HARM_WEIGHT, SHOWN, UNMEASURED_SEVERITY, WIDEST_EXTENT
from . import figures
from .figures import Troubles
from .matching import days_apart

MOST_LINKS_LISTED = 500


def blame(incident: Incident, claims: Sequence[Claim], now: Situation) -> Json:
    """The place of the strongest claim, unless the present spell has had a stronger one."""
    best, known = max(claims, key=lambda each: each.score), incident.place or {}
    moved = best.concern not in now.concerns(incident)
    if best.kind in (SILENCE, REROUTE) or not (moved or best.score > known.get("score", 0)):
        return {}
    place, hops = best.place, [each.name for each in best.suspects if each.kind == "hop" == best.place.kind]
    fields: Json = {
        "place": place._asdict() | {"share": best.share and round(best.share, 3), "score": round(best.score, 1)},
        "suspects": list(dict.fromkeys(each.name for each in best.suspects if each.is_end and place.is_end)),
        "suspect_hops": (now.places.hops_in(place, best.links) if place.kind == "as" else hops)[:MOST_HOPS],
    }
    if best.test or moved:  # the test of another place says nothing of this one
        fields |= {name: best.test.fields.get(name, []) if best.test else [] for name in ("importances", "detectors")}
    cadence = best.conditions[0].cadence
    near = abs(best.onset - incident.start) <= now.settings.incidents.onset_tolerance + cadence
    in_sight = now.tick - incident.start <= max(LOOKBACK, MIN_REFERENT * cadence)  # of the search for an onset
    if not incident.recurrences and (moved or (near and in_sight)):
        fields |= dict.fromkeys(("start", "spell_start"), min(best.onset, incident.detected_at))
    return fields


def _link_fields(unwell: Iterable[Link], well: Iterable[Link] = ()) -> Json:
    """Those that are unwell come first."""
    first = dict(sorted({link.key: link for link in unwell}.items()))
    links = [
        *(first | {link.key: link for link in sorted(well, key=lambda x: x.key) if link.key not in first}).values()
    ]
    return {
        "link_count": len(links),
        "links_recovered": len(links) - len(first),
        "links": [link.as_listed for link in links[:MOST_LINKS_LISTED]],
        "sites": sorted({site for link in links for site in (link.src_site, link.dest_site) if site}),
    }


def _route_fields(left: list[Json], taken: list[Json]) -> tuple[Json, str]:
    old, new = (wording.listed([wording.hop_name(**each) for each in hops], 2) for hops in (left, taken))
    return {"hops_left": left, "hops_taken": taken, "suspect_hops": [x["hop"] for x in left]}, f"left {old} for {new}"


def _narrowed(place: Place, links: Sequence[Link], now: Situation) -> Place:
    """To the sides and the IP version that these links have."""
    topology = now.places.topology
    if place.is_end:
        owner = topology.owner(place)
        counts = [sum(owner == topology.site_of.get(x[end], x.ends[end]) for x in links) for end in (0, 1)]  # type: ignore[arg-type]
        sides = [side for side, count in zip(("from", "to"), counts, strict=True) if count > SHOWN * max(counts)]
        place = place._replace(side=sides[0] if len(sides) == 1 else "both")
    versions = {link.ip_version for link in links}
    numbers = [topology.numbers[link.key] for link in links if link.key in topology.numbers]
    if (
        place.kind in ("link", "hop", "as")
        or len(versions) > 1
        or 2 * now.places.ip_version_unknown[numbers].sum() > len(links)
    ):
        return place._replace(ip_version=None)
    own = now.places.links_of(place._replace(ip_version=None))
    dual = (topology.versions[own[now.places.live[own]]] != links[0].ip_version).sum() >= SHOWN * len(links)
    return place._replace(ip_version=links[0].ip_version if dual else None)


def _where(incident: Incident, links: Sequence[Link]) -> str:
    """Such as "on 3 of 8 links from CERN"."""
    place, count = incident.where, wording.counted(incident.link_count, "link")
    if incident.link_count == 1 and not place.is_end:
        return "on " + links[0].name
    count = f"{incident.link_count - incident.links_recovered:,} of {count}" if incident.links_recovered else count
    over = f" over IPv{place.ip_version}" * bool(place.ip_version)
    if place.is_end:
        side = "to and from" if place.side == "both" else place.side
        return f"on {count if links else 'links'} {side} {incident.suspects[0]}{over}"
    if place.name:
        return f"on {count} through {place.name}" + f", next to {place.near}" * bool(place.near)
    sources, destinations = (sorted({link.ends[end] for link in links}) for end in (0, 1))
    if place.kind == "link" and sources == destinations and len(sources) == 2:
        return f"on {count} between {wording.listed(sources)}"
    return f"on {count} from {wording.listed(sources, 2)} to {wording.listed(destinations, 2)}{over}"


def _now_in_words(incident: Incident, troubles: Troubles, now: Situation) -> str:
    """Of several metrics, each says when it began, if that was after the spell did."""
    parts = []
    for metric, some in troubles.items():
        start = median_low(each.start for each in some)
        is_later = start > incident.spell_start + now.settings.incidents.onset_tolerance + some[0].cadence
        parts.append(
            figures.in_words(metric, some) + f" since {wording.moment(start)} UTC" * (is_later and len(troubles) > 1)
        )
    return wording.listed(parts)


def _spell_in_words(incident: Incident, troubles: Troubles, now: Situation) -> str:
    """Each metric is measured over the spell; or over a period that it names: its own, or a long spell's end."""
    parts = []
    for metric, some in troubles.items():
        spell = incident.spell_start, incident.silent_since or incident.end
        start, end = (len(troubles) > 1 and figures.own_period(some, incident, now)) or spell
        if (oldest := now.tick - now.settings.history(metric)) < end:  # a tick reads no further back
            figures.measure(some, max(start, oldest), end, now)
            start = oldest if oldest > start + (end - start) // 4 else start
        parts.append(figures.in_words(metric, some) + f" from {wording.period(start, end)}" * ((start, end) != spell))
    return wording.listed(parts)


def _throughput_meanwhile(incident: Incident, troubles: Troubles, now: Situation) -> str:
    """What loss costs is best told by the site's own tests."""
    place = incident.where
    if not (place.is_end and incident.is_open and "packet_loss" in troubles) or "throughput" in troubles:
        return ""
    site = Place("site", now.places.topology.owner(place), place.side)
    tests = now.places.series[np.append(now.places.links_of(site), now.places.links_of(place)), THROUGHPUT]
    rates = tests["level"][(tests["last_seen"] >= incident.spell_start) & np.isfinite(tests["level"])]
    return (
        f" Its latest throughput tests give {wording.quantity(np.median(rates), 'throughput')}." if len(rates) else ""
    )


def _unwell_links(
    incident: Incident, members: Sequence[Interval], now: Situation, also: Collection[str] = ()
) -> list[Link]:
    well = {x.interval.id for x in now.held_by.get(incident.id, ()) if x.state == WELL and x.interval}
    return [link_of(x) for x in members if x.is_open and not x.is_host_view and (x.id not in well or x.id in also)]


def _account(
    incident: Incident, troubles: Troubles, members: Sequence[Interval], now: Situation
) -> tuple[Incident, str]:
    """Its cause, place and links, and the words for them."""
    every = [each.interval for some in troubles.values() for each in some if each.interval]
    links = [*{each.link_key: link_of(each) for each in members if not each.is_host_view}.values()]
    unwell = (incident.is_open and _unwell_links(incident, members, now, {x.id for x in every})) or links
    place = _narrowed(incident.where, unwell, now) if links and not incident.is_lone else incident.where
    cause, suspects = figures.cause_of(troubles, place.kind in ("hop", "as")), incident.suspects
    if cause == "clock_offset":  # a site is whom one calls, but a clock belongs to a host
        suspects = sorted(suspects, key=lambda name: name not in now.places.topology.site_of)
    fields: Json = _link_fields(unwell, links) | {"hops_left": [], "hops_taken": []}
    is_bare_fall = cause == "unknown" and troubles.keys() == {"throughput"}
    cause, sign = figures.by_retransmits(troubles["throughput"], now) if is_bare_fall else (cause, "")
    why = "cause unknown" if cause == "unknown" else f"looks like {wording.CAUSE_NAMES[cause]}{sign}"
    if cause == "route_change" and (left := common_hops([each.hops_left for each in every])):
        hops, clause = _route_fields(left, common_hops([each.hops_taken for each in every]))
        fields, why = fields | hops, f"{why}: {clause}"
    else:
        fields |= {"suspect_hops": [place.name] * (place.kind == "hop")} if incident.hops_left else {}
        why = "no single place to blame; " * (place.kind == "shared") + why
    incident = incident.but(
        kind=CLOCK if cause == "clock_offset" else DEGRADATION,
        cause=cause,
        suspects=suspects,
        place=(incident.place or {"share": None, "score": 0.0}) | place._asdict(),
        metrics=sorted({each.metric for each in members}, key=METRICS.index),
        **fields,
    )
    return incident, f"{_where(incident, unwell)}; {why}."


def _sentence(what: str, where_and_why: str) -> str:
    return f"{what[0].upper()}{what[1:]} {where_and_why}"


def _severity(incident: Incident, troubles: Troubles, now: Situation) -> int:
    severity = HARM_WEIGHT * figures.harm(troubles, 0.75)  # of the worse links
    if not incident.is_lone:
        extent = min((incident.link_count - incident.links_recovered) / now.places.widest_side, WIDEST_EXTENT)
        severity += EXTENT_WEIGHT * math.sqrt(extent)
    return min(round(severity), 100)


def _plain(troubles: Troubles) -> str:
    return wording.listed([figures.in_words(metric, some) for metric, some in troubles.items()])


def _with_worst(incident: Incident, severity: int, what: str, harm: int) -> Incident:
    """The words are those of its worst figure, which need not be when most links were hit."""
    worst = incident.worst or {"severity": 0}
    worst = worst | ({"what": what, "harm": harm} if harm > worst.get("harm", -1) else {})
    worst["severity"] = max(worst["severity"], severity)
    return incident.but(severity=severity, peak_severity=max(severity, incident.peak_severity), worst=worst)


def _its_past(incident: Incident, harm: int = 100) -> str:
    said, worst = "", incident.worst or {}
    if worst.get("harm", 0) >= harm + EASED:
        said += f" At its worst: {worst['what']}."
    if incident.split_from:
        said += f" It was part of incident {incident.split_from[:8]}."
    if incident.recurrences:
        when, days = wording.moment(incident.spell_start), days_apart(incident.start, incident.spell_start)
        daily = " daily" * (days == incident.recurrences)
        when = f"recurring{daily} at about {when[-5:]}" if days and incident.recurrences > 1 else f"last at {when}"
        said += f" It has come back {wording.times(incident.recurrences)}, {when} UTC."
    return said


def _degradation(incident: Incident, claims: Sequence[Claim], now: Situation) -> Incident:
    troubles, members = figures.at_present(incident, claims, now), members_of(incident, now)
    (incident, where_and_why), harm = _account(incident, troubles, members, now), figures.harm(troubles)
    summary = _sentence(_now_in_words(incident, troubles, now), where_and_why)
    incident = _with_worst(incident, _severity(incident, troubles, now), _plain(troubles), harm)
    if abs(figures.harm(overall := figures.as_recorded(members, now)) - harm) >= EASED / 2:
        summary += f" That is now; overall: {_plain(overall)}."
    return incident.but(summary=summary + _throughput_meanwhile(incident, troubles, now) + _its_past(incident, harm))


def _silence(incident: Incident, claims: Sequence[Claim], now: Situation) -> Incident:
    topology, place = now.places.topology, claims[0].place
    fields = _link_fields(topology.links[each.link] for claim in claims for each in claim.conditions)
    for name, either in (("side", "both"), ("ip_version", None), ("test", None)):
        place = place if len({getattr(x.place, name) for x in claims}) == 1 else place._replace(**{name: either})  # type: ignore[arg-type]
    hosts = list(dict.fromkeys(claim.place.name for claim in claims if claim.place.name))
    what = " ".join(filter(None, [f"IPv{place.ip_version}" * bool(place.ip_version), place.test, "measurements"]))
    whose = f"{'to' if place.side == 'to' else 'from'} {wording.listed(hosts) or 'the archive'}"
    where = f"{whose} on {wording.counted(fields['link_count'], 'link')}"
    if place.kind in ("link", "shared"):
        names = [wording.link_name(**each) for each in fields["links"]]
        where = "on " + wording.listed(names + [""] * (fields["link_count"] - len(names)), 2)
    elif hosts:
        fields["sites"] = sorted({topology.site_of[host] for host in hosts if host in topology.site_of})
    fields |= {
        "kind": SILENCE,
        "cause": "no_data",
        "suspects": hosts,
        "place": place._asdict() | {"share": None, "score": 0.0},
    }
    incident = _with_worst(incident.but(**fields), UNMEASURED_SEVERITY[place.kind], "no measurements", 0)
    return incident.but(
        summary=f"No {what} {where} after {wording.moment(incident.spell_start)} UTC.{_its_past(incident)}"
    )


def _reroute(incident: Incident, claims: Sequence[Claim], now: Situation) -> Incident:
    """At its widest: traceroutes show a change of route for only some hours."""
    claim = max(claims, key=lambda each: len(each.conditions))
    if len(claim.conditions) <= incident.link_count and incident.peak_severity:
        return incident
    fields, clause = _route_fields(*claim.hops.values())
    fields |= _link_fields(now.places.topology.links[each.link] for each in claim.conditions)
    fields |= {"place": claim.place._asdict() | {"share": round(claim.share or 1, 3), "score": 0.0}}
    incident = incident.but(kind=REROUTE, cause="route_change", **fields)
    incident = _with_worst(incident, UNMEASURED_SEVERITY[REROUTE], "a change of route", 0)
    return incident.but(
        summary=f"Route change on {wording.counted(incident.link_count, 'link')}: {clause}.{_its_past(incident)}"
    )


def describe(incident: Incident, claims: Sequence[Claim], now: Situation) -> Incident:
    return {SILENCE: _silence, REROUTE: _reroute}.get(claims[0].kind, _degradation)(incident, claims, now)


def in_retrospect(incident: Incident, now: Situation) -> Incident:
    """For one that has closed, or whose links have fallen silent: there is no present figure to give."""
    if not (incident.metrics and (members := members_of(incident, now))):
        return incident
    troubles = figures.as_recorded(members, now)
    incident, where_and_why = _account(incident, troubles, members, now)
    summary = _sentence(_spell_in_words(incident, troubles, now), where_and_why)
    stopped = "Its results paused at" if incident.closed_reason == "recovered" else "No results since"
    silent = f" {stopped} {wording.moment(incident.silent_since)} UTC." if incident.silent_since else ""
    return incident.but(summary=summary + _its_past(incident, figures.harm(troubles)) + silent)


def while_recovering(incident: Incident, now: Situation) -> Incident:
    """For an open place with no new bad sample. Its links that are well again must not go on being called bad."""
    if incident.is_lone or incident.silent_since or not incident.metrics:
        return incident
    members = members_of(incident, now)
    fields = _link_fields(_unwell_links(incident, members, now), (link_of(x) for x in members if not x.is_host_view))
    if (recovered := fields["links_recovered"]) == incident.links_recovered:
        return incident
    spell, incident = in_retrospect(incident.but(status="closed"), now), incident.but(**fields)
    how_many = "All" if recovered == incident.link_count else f"{recovered:,}"
    since = f" {how_many} of the links {'is' if recovered == 1 else 'are'} well again." * bool(recovered)
    severity = min(_severity(incident, figures.as_recorded(members, now), now), incident.severity)
    return incident.but(summary=spell.summary + since, severity=severity)


def still_holds(incident: Incident, claims: Sequence[Claim], end: int, now: Situation) -> bool:
    """Where no bad sample has come since; or where a lone link, of which there are thousands, keeps its severity."""
    own = [each for claim in claims for each in claim.conditions]
    if not (incident.is_open and incident.metrics and incident.worst) or incident.silent_since:
        return False
    if incident.is_lone != (claims[0].place.kind == "link") or any(
        x.incident_id != incident.id or x.silent for x in own
    ):
        return False
    if not incident.is_lone:
        return end <= incident.end
    troubles = figures.at_present(incident, claims, now) if own[1:] else {own[0].metric: own}
    return incident.id not in now.recent.reworded and _severity(incident, troubles, now) == incident.severity


def merged(incident: Incident, keeper: Incident) -> Incident:
    return incident.but(merged_into=keeper.id, summary=f"{incident.summary} Now part of incident {keeper.id[:8]}.")
