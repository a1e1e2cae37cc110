"""Whom an incident points at, its cause, its severity and its summary."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from statistics import median, median_low

from ..evidence.chunk import Sign
from ..measurements.mesh import METRICS
from ..places.topology import SIDES, Topology
from ..records import wording
from ..records.findings import Interval, Json
from .grouping import places

_TOTAL_LOSS = 0.9
_EXPLAINS = 0.6  # a suspect is an end of at least this share of the incident's links
_AFFECTED = 0.4  # and at least this share of its own links is in the incident


def new_evidence(interval: Interval, signs: Iterable[Sign], tolerance: int) -> set[str]:
    found = set()
    for sign in signs:
        if abs(sign.time - interval.start) > tolerance:
            continue
        link, rise = sign.link, interval.observed - interval.baseline
        # Traceroutes often run between the sites' throughput hosts.
        same_path = (link.src_site or link.src, link.dest_site or link.dest) == places(interval)
        if sign.kind == "route_change" and same_path and link.ip_version == interval.ip_version:
            found.add("route_change")
        reverse = (link.dest, link.src) == (interval.src, interval.dest)
        if sign.kind == "delay_drop" and reverse and interval.metric == "delay" and rise / 2 < sign.size < 2 * rise:
            found.add("reverse_delay_fell")
    return found


def _cause(members: Sequence[Interval]) -> str:
    """Each link votes. Evidence is often missing, so a third of the links can outvote `unknown`."""
    by_link: dict[object, list[Interval]] = defaultdict(list)
    for member in members:
        by_link[member.link_key].append(member)
    votes: Counter[str] = Counter()
    for intervals in by_link.values():
        evidence, metrics = {item for each in intervals for item in each.evidence}, {each.metric for each in intervals}
        if any(each.metric == "packet_loss" and each.observed >= _TOTAL_LOSS for each in intervals):
            votes["outage"] += 1
        elif "reverse_delay_fell" in evidence:
            votes["clock_offset"] += 1
        elif "route_change" in evidence:
            votes["route_change"] += 1
        elif "delay" in metrics:
            votes["congestion" if "jitter" in evidence or "packet_loss" in metrics else "unknown"] += 1
        elif "packet_loss" in metrics:
            votes["loss"] += 1
    known = [cause for cause in sorted(votes) if cause != "unknown" and 3 * votes[cause] >= votes.total()]
    return max(known, key=votes.__getitem__, default="unknown")


def _suspects(members: Sequence[Interval], topology: Topology, cause: str, onset: int) -> list[str]:
    """Ranked by the share of their own links that is affected, times the share of the incident they explain."""
    links = {member.link_key: member for member in members}
    lead = Counter(member.metric for member in members).most_common(1)[0][0]
    ranked = []
    for suffix, index in (("_site", topology.by_site), ("", topology.by_host)):
        touched = Counter((getattr(link, side + suffix), side) for link in links.values() for side in SIDES)
        for name in sorted({name for name, _ in touched if name}):
            explained = sum(name in (getattr(x, "src" + suffix), getattr(x, "dest" + suffix)) for x in links.values())
            if explained < max(2, _EXPLAINS * len(links)):
                continue
            share = 0.0
            for side in SIDES:
                hit = {x.link_key for x in members if x.metric == lead and getattr(x, side + suffix) == name}
                if len(hit) >= 2 and (name, side) in index:
                    share = max(
                        share, len(hit) / max(len(topology.measuring(index[name, side], [lead], onset)), len(hit))
                    )
            if share >= _AFFECTED:
                # On a tie the site comes first, as it is whom one calls; but a clock belongs to a host.
                ranked.append((-share * explained, bool(suffix) == (cause == "clock_offset"), name))
    return list(dict.fromkeys(name for *_, name in sorted(ranked)))


def _severity(link_severity: float, link_count: int, has_suspect: bool) -> int:
    """Each doubling of the links adds 9. Most of one site's links at once is worse than as many spread thin."""
    return min(round(0.55 * link_severity + 9 * math.log2(link_count) + 8 * has_suspect), 100)


def _change(members: Sequence[Interval], metric: str) -> str:
    """Each link counts once, with its worst interval: a small further step does not water down the first."""
    mildest_first = sorted(members, key=lambda each: each.severity)
    some = {each.link_key: each for each in mildest_first if each.metric == metric}.values()
    if metric == "delay":
        return f"delay up {wording.quantity(median(each.observed - each.baseline for each in some), metric)}"
    if metric == "packet_loss":
        return f"{wording.quantity(median(each.observed for each in some), metric)} packet loss"
    return f"throughput down {median(1 - each.observed / max(each.baseline, 1) for each in some):.0%}"


def _where(members: Sequence[Interval], link_count: int, suspects: list[str]) -> str:
    if link_count == 1:
        return "on " + wording.link_name(members[0].src, members[0].dest, members[0].ip_version)
    if suspects:
        outbound = any(suspects[0] in (each.src, each.src_site) for each in members)
        inbound = any(suspects[0] in (each.dest, each.dest_site) for each in members)
        way = "to and from" if outbound and inbound else "from" if outbound else "to"
        return f"on {link_count} links {way} {suspects[0]}"
    ends = [sorted({places(member)[side] for member in members} - {""}) for side in (0, 1)]
    sources, destinations = (wording.listed(names) if len(names) <= 3 else f"{len(names)} sites" for names in ends)
    return f"on {link_count} links from {sources or 'many'} to {destinations or 'many'}"


def diagnose(intervals: Sequence[Interval], topology: Topology) -> Json:
    """The fields of an incident that follow from its intervals."""
    ordered = sorted(intervals, key=lambda each: (each.start, each.id))
    members = [each for each in ordered if not each.is_host_view] or ordered
    link_count, onset = len({member.link_key for member in members}), median_low(each.start for each in members)
    cause = _cause(members)
    suspects = _suspects(members, topology, cause, onset)
    if members[0].is_host_view:
        suspects = [members[0].src or members[0].dest or ""]
    counts = Counter(member.metric for member in members)
    # A metric that few links show would read as if all did.
    shown = [metric for metric in METRICS if 4 * counts[metric] >= max(counts.values())]
    what = wording.listed([_change(members, metric) for metric in shown])
    why = "cause unknown" if cause == "unknown" else f"looks like {wording.CAUSE_NAMES[cause]}"
    shared = ", with no single host to blame" if link_count > 2 and not suspects else ""
    severities = sorted(member.severity for member in members)
    return {
        "start": onset,
        "cause": cause,
        "suspects": suspects,
        "link_count": link_count,
        "sites": sorted({site for each in ordered for site in (each.src_site, each.dest_site) if site}),
        "metrics": [metric for metric in METRICS if counts[metric]],
        "severity": _severity(severities[3 * len(severities) // 4], link_count, bool(suspects)),
        "summary": f"{what[0].upper()}{what[1:]} {_where(members, link_count, suspects)}{shared}; {why}.",
    }
