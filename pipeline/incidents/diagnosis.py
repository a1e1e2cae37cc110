"""What follows from an incident's intervals: its cause, its severity and its summary."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from statistics import median, mode

from ...conf.times import DAY, HOUR
from ...models.loss import DOWN, TOTAL
from ..measurements.mesh import METRICS, Link, link_of
from ..records import wording
from ..records.findings import SPIKES, Incident, Interval, Json, Place

MOST_LINKS_LISTED = 500
_SHOWN = 1 / 4  # a metric that only this share of links shows, beside the leading one, would read as if all did
_TELLS = 1 / 3  # evidence is often missing, so this share of the links decides a cause
_MOST_HOPS = 8
_SAME_TIME = HOUR


def link_fields(links: Iterable[Link]) -> Json:
    distinct = sorted({link.key: link for link in links}.items())
    return {
        "link_count": len(distinct),
        "links": [link.as_listed for _, link in distinct[:MOST_LINKS_LISTED]],
        "sites": sorted({site for _, link in distinct for site in (link.src_site, link.dest_site) if site}),
    }


def common_hops(of_links: Sequence[Sequence[Json]]) -> list[Json]:
    """Those that most of the links share, the most shared first, and otherwise in the order of the path."""
    if not any(of_links):
        return []
    counts = Counter(each["hop"] for hops in of_links for each in hops)
    asns = {each["hop"]: each["asn"] for hops in of_links for each in hops if each["asn"]}
    most = max(counts.values(), default=0)
    return [{"hop": hop, "asn": asns.get(hop)} for hop, count in counts.most_common(_MOST_HOPS) if 2 * count > most]


def suspect_hops(left: Sequence[Json]) -> list[str]:
    return [each["hop"] for each in left]


def route_clause(left: Sequence[Json], taken: Sequence[Json]) -> str:
    old, new = (wording.listed([wording.hop_name(**each) for each in hops], 2) for hops in (left, taken))
    return f"left {old} for {new}"


def _is_outage(interval: Interval) -> bool:
    """An intermittent one is told by its recovery level: its bad samples lose most of their packets."""
    return interval.metric == "packet_loss" and (
        interval.observed >= TOTAL or (interval.kind == "intermittent" and (interval.recovery_level or 0) >= DOWN)
    )


def _cause(members: Sequence[Interval], shown: Sequence[str], all_traced: bool) -> str:
    """From the metrics that the summary shows, so that the two agree."""

    def tells(found: Iterable[Interval], metric: str | None = None, share: float = _TELLS) -> bool:
        among = {each.link_key for each in members if metric in (None, each.metric)}
        return (metric is None or metric in shown) and len({each.link_key for each in found}) >= share * len(among)

    def having(sign: str) -> list[Interval]:
        return [each for each in members if sign in each.evidence]

    if tells((x for x in members if _is_outage(x)), "packet_loss"):
        return "outage"
    if tells(having("reverse_delay_fell"), "delay"):
        return "clock_offset"
    if tells(having("route_change"), share=2 * _TELLS if all_traced else _TELLS):
        return "route_change"
    if "delay" in shown:
        return "congestion" if "packet_loss" in shown or tells(having("jitter"), "delay") else "unknown"
    return "loss" if "packet_loss" in shown else "unknown"


def _severity(harm: float, share: float, sides: float) -> int:
    """From the harm to one link, the share of its place that is hit, and how many hosts' worth of links that is.

    None of the three grows with the mesh. `sides` is 1 for all links from the busiest host, and counts up to 2.
    """
    return min(round(0.5 * harm + 10 * share + 30 * math.sqrt(min(sides, 2))), 100)


def _change(members: Sequence[Interval], metric: str, cause: str) -> str:
    some = [each for each in members if each.metric == metric]
    kind = mode(each.kind for each in some)
    if metric == "delay":
        rise = wording.quantity(median(each.observed - each.baseline for each in some), metric)
        if kind == "spread":
            return f"delay spikes of {rise}" if SPIKES in some[0].evidence else f"jitter (slow packets {rise} later)"
        return f"delay up {rise}"
    if metric == "packet_loss":
        if cause == "outage" and 2 * sum(map(_is_outage, some)) <= len(some):
            return f"up to {wording.quantity(max(each.observed for each in some), metric)} packet loss"
        adjective = {"intermittent": "intermittent ", "standing": "standing "}.get(kind, "")
        return f"{wording.quantity(median(each.observed for each in some), metric)} {adjective}packet loss"
    return f"throughput down {median(1 - each.observed / max(each.baseline, 1) for each in some):.0%}"


def _other_way(place: Place, members: Sequence[Interval]) -> int:
    """How many links do not end at the place's site, on its side."""
    side = int(place.side == "to")
    sites = {x.ends[side] for x in members if place.name in (x.ends[side], (x.src, x.dest)[side])}
    return len({x.link_key for x in members if x.ends[side] not in sites}) if sites else 0


def _where(incident: Incident, members: Sequence[Interval], link_count: int, suspects: list[str]) -> str:
    place = incident.where
    if link_count == 1 and not place.is_end:
        return "on " + members[0].link_name
    links = "links" if members[0].is_host_view else wording.counted(link_count, "link")
    if place.is_end and place.side != "both" and (rest := _other_way(place, members)):
        return f"on {wording.counted(link_count - rest, 'link')} {place.side} {suspects[0]} and {rest} more"
    if place.is_end:
        return f"on {links} {'to and from' if place.side == 'both' else place.side} {suspects[0]}"
    if place.name:
        return f"on {links} through {place.name}"
    ends = [sorted({member.ends[side] for member in members}) for side in (0, 1)]
    if place.kind == "link" and ends[0] == ends[1] and len(ends[0]) == 2:
        return f"on {links} between {wording.listed(ends[0])}"
    sources, destinations = (wording.listed(names) if len(names) <= 3 else f"{len(names)} sites" for names in ends)
    return f"on {links} from {sources} to {destinations}"


def spell_starts(members: Sequence[Interval]) -> list[int]:
    """When trouble began anew, after a time with none on any link."""
    starts, end = [], 0
    for each in members:
        starts += [each.start] * (each.start > end)
        end = max(end, each.end)
    return starts


def is_daily(starts: Sequence[int]) -> bool:
    """Did each begin at about the first one's time of day, on another day?"""
    days = [(start - starts[0]) / DAY for start in starts]
    return len({*map(round, days)}) == len(days) > 1 and all(abs(x - round(x)) * DAY <= _SAME_TIME for x in days)


def _recurrence_clause(incident: Incident, members: Sequence[Interval]) -> str:
    if not incident.recurrences:
        return ""
    starts = spell_starts(members)
    when = f"last at {wording.moment(starts[-1])}"
    if is_daily(starts):
        when = f"recurring daily at about {wording.moment(starts[-1])[-5:]}"
    return f" It has come back {wording.times(incident.recurrences)}" + f", {when} UTC" * (len(starts) > 1) + "."


def _tcp_clause(members: Sequence[Interval], shown: Sequence[str]) -> str:
    limits = [each.tcp_limit for each in members if each.tcp_limit]
    return wording.tcp_clause(median(limits)) if limits and "packet_loss" in shown else ""


def diagnose(incident: Incident, intervals: Sequence[Interval], widest_side: int) -> Json:
    """The fields that follow from the intervals, which are in order of start."""
    of_links = [each for each in intervals if not each.is_host_view] or intervals
    # Each link counts once for a metric, with its worst interval: a small further step does not water down the first.
    worst = list({each.series: each for each in sorted(of_links, key=lambda each: each.severity)}.values())
    counts = Counter(each.metric for each in worst)
    shown = [metric for metric in METRICS if counts[metric] > _SHOWN * max(counts.values())]
    cause, place = _cause(of_links, shown, incident.where.kind in ("hop", "as")), incident.where
    fields = link_fields(map(link_of, of_links))
    fields |= {"links": []} if of_links[0].is_host_view else {}

    # A site comes first, as it is whom one calls; but a clock belongs to a host.
    hosts = {host for each in of_links for host in (each.src, each.dest)}
    suspects = (
        sorted(incident.suspects, key=lambda name: name not in hosts) if cause == "clock_offset" else incident.suspects
    )
    why = "cause unknown" if cause == "unknown" else f"looks like {wording.CAUSE_NAMES[cause]}"
    left, taken = (common_hops([getattr(x, side) for x in of_links]) for side in ("hops_left", "hops_taken"))
    if cause == "route_change" and left:
        fields |= {"hops_left": left, "hops_taken": taken, "suspect_hops": suspect_hops(left)}
        why += f": {route_clause(left, taken)}"
    elif incident.hops_left:
        fields |= {"hops_left": [], "hops_taken": [], "suspect_hops": [place.name] if place.kind == "hop" else []}
    elif place.kind == "shared":
        why = f"no single place to blame; {why}"

    severities = sorted(each.severity for each in worst if each.metric in shown)
    share, sides = (incident.place or {}).get("share") or 0.5, max(counts.values()) / widest_side
    extent = (0.0, 0.0) if place.kind == "link" else (share, sides)
    what = wording.listed([_change(worst, metric, cause) for metric in shown])
    again = _tcp_clause(worst, shown) * (cause != "outage") + _recurrence_clause(incident, of_links)
    where = _where(incident, of_links, fields["link_count"], suspects)
    return fields | {
        "start": of_links[0].start if place.kind == "link" else incident.start,
        "cause": cause,
        "suspects": suspects,
        "metrics": [metric for metric in METRICS if counts[metric]],
        "severity": max(_severity(severities[3 * len(severities) // 4], *extent), incident.severity),
        "summary": f"{what[0].upper()}{what[1:]} {where}; {why}.{again}",
    }
