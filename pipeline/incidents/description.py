"""What an incident says, made anew from its claims at each tick: its place, cause, severity and summary."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from statistics import median, mode

from ...models.changes.loss import DOWN, TOTAL
from ...models.changes.runs import LOOKBACK, MIN_REFERENT
from ..evidence.conditions import UNWELL, Condition
from ..evidence.intervals import severity_of, tcp_limit
from ..measurements.mesh import METRICS, Link, link_of
from ..places.causes import REVERSE_FELL, ROUTE_CHANGE
from ..places.claim import Claim, Present
from ..places.recovery import members_of
from ..places.reroutes import MOST_HOPS, common_hops
from ..records import wording
from ..records.findings import CLOCK, DEGRADATION, REROUTE, SILENCE, SPIKES, Incident, Json, Place
from ..tuning import EASED, EXTENT_WEIGHT, HARM_WEIGHT, SHARE_WEIGHT, SHOWN, TELLS, UNMEASURED_SEVERITY, WIDEST_EXTENT
from .matching import days_apart

MOST_LINKS_LISTED = 500
_SILENT = " No results since "


def _link_fields(links: Iterable[Link]) -> Json:
    distinct = sorted({link.key: link for link in links}.items())
    return {
        "link_count": len(distinct),
        "links": [link.as_listed for _, link in distinct[:MOST_LINKS_LISTED]],
        "sites": sorted({site for _, link in distinct for site in (link.src_site, link.dest_site) if site}),
    }


def _route_fields(left: list[Json], taken: list[Json]) -> tuple[Json, str]:
    old, new = (wording.listed([wording.hop_name(**each) for each in hops], 2) for hops in (left, taken))
    return {"hops_left": left, "hops_taken": taken, "suspect_hops": [x["hop"] for x in left]}, f"left {old} for {new}"


def blame(incident: Incident, claims: Sequence[Claim], now: Present) -> Json:
    """The place of the strongest claim, unless the present spell has had a stronger one."""
    best, known = max(claims, key=lambda each: each.score), incident.place or {}
    moved = best.subject not in now.subjects(incident)
    if best.kind in (SILENCE, REROUTE) or not (moved or best.score > known.get("score", 0)):
        return {}
    place, hops = best.place, [each.name for each in best.rivals if each.kind == "hop" == best.place.kind]
    fields: Json = {
        "place": place._asdict() | {"share": best.share and round(best.share, 3), "score": round(best.score, 1)},
        "suspects": list(dict.fromkeys(each.name for each in best.rivals if each.is_end and place.is_end)),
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


def _narrowed(place: Place, links: Sequence[Link], now: Present) -> Place:
    """To the sides and the IP version that are unwell now."""
    topology = now.places.topology
    if place.is_end:
        owner = topology.owner(place)
        counts = [
            sum(owner in (link.ends[end], topology.site_of.get((link.src, link.dest)[end])) for link in links)
            for end in (0, 1)
        ]
        sides = [side for side, count in zip(("from", "to"), counts, strict=True) if count > SHOWN * max(counts)]
        place = place._replace(side=sides[0] if len(sides) == 1 else "both")
    versions = {link.ip_version for link in links}
    numbers = [topology.numbers[link.key] for link in links if link.key in topology.numbers]
    if place.kind in ("link", "hop", "as") or len(versions) > 1 or 2 * now.places.unsure[numbers].sum() > len(links):
        return place._replace(ip_version=None)
    own = now.places.links_of(place._replace(ip_version=None))
    dual = (topology.versions[own[now.places.live[own]]] != links[0].ip_version).sum() >= SHOWN * len(links)
    return place._replace(ip_version=links[0].ip_version if dual else None)


def _where(place: Place, name: str | None, links: Sequence[Link]) -> str:
    if len(links) == 1 and not place.is_end:
        return "on " + links[0].name
    count = wording.counted(len(links), f"IPv{place.ip_version} link" if place.ip_version else "link")
    if place.is_end:
        return f"on {count if links else 'links'} {'to and from' if place.side == 'both' else place.side} {name}"
    if place.name:
        return f"on {count} through {place.name}" + f", next to {place.near}" * bool(place.near)
    ends = [sorted({link.ends[end] for link in links}) for end in (0, 1)]
    if place.kind == "link" and ends[0] == ends[1] and len(ends[0]) == 2:
        return f"on {count} between {wording.listed(ends[0])}"
    sources, destinations = (wording.listed(names) if len(names) <= 3 else f"{len(names)} sites" for names in ends)
    return f"on {count} from {sources} to {destinations}"


def _is_outage(each: Condition) -> bool:
    """An intermittent one is told by its recovery level: its bad samples lose most of their packets."""
    bursts = each.kind == "intermittent" and each.interval and (each.interval.recovery_level or 0) >= DOWN
    return bool(each.level >= TOTAL or bursts)


def _fails(some: Sequence[Condition]) -> bool:
    return 2 * sum(each.level == 0 for each in some) > len(some)


def _cause(shown: dict[str, list[Condition]], all_traced: bool) -> str:
    """From the metrics that the summary shows, so that the two agree."""
    delay, loss, every = shown.get("delay", []), shown.get("packet_loss", []), [x for y in shown.values() for x in y]

    def tells(sign: str, among: Sequence[Condition], share: float = TELLS) -> bool:
        return bool(among) and sum(sign in each.evidence for each in among) >= share * len(among)

    if (loss and sum(map(_is_outage, loss)) >= TELLS * len(loss)) or _fails(shown.get("throughput", [])):
        return "outage"
    if tells(REVERSE_FELL, delay):
        return "loss" if loss else "clock_offset"
    if tells(ROUTE_CHANGE, every, 2 * TELLS if all_traced else TELLS):
        return "route_change"
    if delay:
        return "congestion" if loss or tells("jitter", delay) else "unknown"
    return "loss" if loss else "unknown"


def _figure(metric: str, some: Sequence[Condition], cause: str) -> str:
    kind = mode(each.kind for each in some) if len(some) > 1 else some[0].kind
    if metric == "delay":
        rise = wording.quantity(median(each.level - each.baseline for each in some), metric)
        if kind == "spread":
            return f"delay spikes of {rise}" if SPIKES in some[0].evidence else f"jitter (slow packets {rise} later)"
        return f"delay up {rise}"
    if metric == "throughput":
        lost = median(1 - each.level / max(each.baseline, 1) for each in some)
        return "throughput tests fail" if _fails(some) else f"throughput down {lost:.0%}"
    if cause == "outage" and 2 * sum(map(_is_outage, some)) <= len(some):
        return f"up to {wording.quantity(max(each.level for each in some), metric)} packet loss"
    adjective = {"intermittent": "intermittent ", "standing": "standing "}.get(kind, "")
    return f"{wording.quantity(median(each.level for each in some), metric)} {adjective}packet loss"


def _present(incident: Incident, claims: Sequence[Claim], now: Present) -> dict[str, list[Condition]]:
    """By metric, a condition for each link that is unwell. A further step counts from the first one's baseline.

    Slow tests are the last to show a recovery, so what was bad until about as late as they are counts too.
    """
    claimed = [each for claim in claims for each in claim.conditions]
    every = [each for each in claimed if each.state == UNWELL] or claimed
    unwell, since = {(each.metric, each.link) for each in every}, incident.end - now.settings.windows.subject
    ended = (x for x in now.held_by.get(incident.id, ()) if x.incident_id == incident.id and x.end >= since)
    of_series: dict[tuple[str, int], Condition] = {}
    for each in sorted([*every, *(x for x in ended if (x.metric, x.link) not in unwell)], key=lambda x: x.start):
        under = of_series.setdefault((each.metric, each.link), each)
        if each.level != under.level and (each.level > under.level) == (each.metric != "throughput"):
            each.baseline, of_series[each.metric, each.link] = under.baseline, each
    counts = Counter(metric for metric, _ in of_series)
    shown = [metric for metric in METRICS if counts[metric] > SHOWN * max(counts.values())]
    return {metric: [each for each in of_series.values() if each.metric == metric] for metric in shown}


def _harm(shown: Sequence[Condition]) -> float:
    """The part of a severity that the worse of its links give."""
    severities = sorted([severity_of(each.metric, each.baseline, each.level) for each in shown])
    return HARM_WEIGHT * severities[3 * len(severities) // 4]


def _degradation(incident: Incident, claims: Sequence[Claim], now: Present) -> tuple[Json, str, str]:
    shown, members = _present(incident, claims, now), members_of(incident, now)
    every, of_links = [x for some in shown.values() for x in some], [x for x in members if not x.is_host_view]
    claimed = {each.interval.id for each in every if each.interval}
    links = [*{x.link_key: link_of(x) for x in of_links if x.is_open or x.id in claimed}.values()]
    place = _narrowed(incident.where, links, now) if links and not incident.is_lone else incident.where
    cause, suspects = _cause(shown, place.kind in ("hop", "as")), incident.suspects
    if cause == "clock_offset":  # a site is whom one calls, but a clock belongs to a host
        suspects = sorted(suspects, key=lambda name: name not in now.places.topology.site_of)
    fields: Json = _link_fields(map(link_of, of_links)) | {"hops_left": [], "hops_taken": []}
    why = "cause unknown" if cause == "unknown" else f"looks like {wording.CAUSE_NAMES[cause]}"
    if cause == "route_change" and (left := common_hops([x.interval.hops_left for x in every if x.interval])):
        hops, clause = _route_fields(left, common_hops([x.interval.hops_taken for x in every if x.interval]))
        fields, why = fields | hops, f"{why}: {clause}"
    else:
        fields |= {"suspect_hops": [place.name] * (place.kind == "hop")} if incident.hops_left else {}
        why = "no single place to blame; " * (place.kind == "shared") + why
    severity = _harm(every)
    if not incident.is_lone:
        extent = min(max(map(len, shown.values())) / now.places.widest_side, WIDEST_EXTENT)
        severity += SHARE_WEIGHT * ((incident.place or {}).get("share") or 0.5) + EXTENT_WEIGHT * math.sqrt(extent)
    what = wording.listed([_figure(metric, some, cause) for metric, some in shown.items()])
    limits = [tcp_limit(x.interval.round_trip, x.level, x.kind) for x in shown.get("packet_loss", ()) if x.interval]
    tcp = wording.tcp_clause(median(known)) if (known := [*filter(None, limits)]) and cause != "outage" else ""
    fields |= {
        "kind": CLOCK if cause == "clock_offset" else DEGRADATION,
        "cause": cause,
        "suspects": suspects,
        "place": (incident.place or {"share": None, "score": 0.0}) | place._asdict(),
        "metrics": sorted({each.metric for each in members}, key=METRICS.index),
        "severity": min(round(severity), 100),
    }
    where = _where(place, next(iter(suspects), None), links or [*map(link_of, of_links)])
    return fields, f"{what[0].upper()}{what[1:]} {where}; {why}.{tcp}", what


def _silence(incident: Incident, claims: Sequence[Claim], now: Present) -> tuple[Json, str, str]:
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
    fields |= {"cause": "no_data", "suspects": hosts, "severity": UNMEASURED_SEVERITY[place.kind]}
    fields |= {"kind": SILENCE, "place": place._asdict() | {"share": None, "score": 0.0}}
    return fields, f"No {what} {where} after {wording.moment(incident.spell_start)} UTC.", "no measurements"


def _reroute(incident: Incident, claims: Sequence[Claim], now: Present) -> tuple[Json, str, str]:
    """At its widest: traceroutes show a change of route for only some hours."""
    claim = max(claims, key=lambda each: len(each.conditions))
    if len(claim.conditions) <= incident.link_count and incident.peak_severity:
        return {}, "", ""
    fields, clause = _route_fields(*claim.hops.values())
    fields |= _link_fields(now.places.topology.links[each.link] for each in claim.conditions)
    fields |= {"kind": REROUTE, "cause": "route_change", "severity": UNMEASURED_SEVERITY[REROUTE]}
    fields |= {"place": claim.place._asdict() | {"share": round(claim.share or 1, 3), "score": 0.0}}
    return fields, f"Route change on {wording.counted(fields['link_count'], 'link')}: {clause}.", "a change of route"


def _past(incident: Incident, what: str) -> str:
    said, worst = "", incident.worst or {}
    if worst["severity"] >= incident.severity + EASED and worst["what"] != what:
        said += f" At its worst: {worst['what']}."
    if incident.split_from:
        said += f" It was part of incident {incident.split_from[:8]}."
    if incident.recurrences:
        when, daily = wording.moment(incident.spell_start), days_apart(incident.start, incident.spell_start)
        when = f"recurring daily at about {when[-5:]}" if daily == incident.recurrences > 1 else f"last at {when}"
        said += f" It has come back {wording.times(incident.recurrences)}, {when} UTC."
    return said


def still_holds(incident: Incident, claims: Sequence[Claim], end: int, now: Present) -> bool:
    """Where no bad sample has come since; or where a lone link, of which there are thousands, keeps its severity."""
    if (
        not incident.is_open
        or claims[0].kind in (SILENCE, REROUTE)
        or incident.is_lone != (claims[0].place.kind == "link")
    ):
        return False
    known = all(each.incident_id == incident.id and not each.silent for claim in claims for each in claim.conditions)
    if not known or _SILENT in incident.summary or not incident.worst:
        return False
    if not incident.is_lone:
        return end <= incident.end
    if incident.id in now.register.reworded:
        return False
    own = claims[0].conditions
    shown = [each for some in _present(incident, claims, now).values() for each in some] if own[1:] else own
    return round(_harm(shown)) == incident.severity


def describe(incident: Incident, claims: Sequence[Claim], now: Present) -> Incident:
    of_kind = {SILENCE: _silence, REROUTE: _reroute}.get(claims[0].kind, _degradation)
    fields, sentence, what = of_kind(incident, claims, now)
    if not fields:
        return incident
    severity = fields["severity"]
    if severity > (incident.worst or {}).get("severity", -1):
        fields["worst"] = {"severity": severity, "what": what}
    incident = incident.but(peak_severity=max(severity, incident.peak_severity), **fields)
    return incident.but(summary=sentence + _past(incident, what))


def fallen_silent(incident: Incident, conditions: Sequence[Condition]) -> Incident:
    last = max(each.last_seen for each in conditions if each.silent)
    said = incident.summary.partition(_SILENT)[0]
    return incident.but(summary=f"{said}{_SILENT}{wording.moment(last)} UTC.") if last else incident


def merged(incident: Incident, keeper: Incident) -> Incident:
    said = f"{incident.summary} Now part of incident {keeper.id[:8]}: {keeper.summary.partition(';')[0].rstrip('.')}."
    return incident.but(merged_into=keeper.id, summary=said)
