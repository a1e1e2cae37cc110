"""Claims for a change of route that many links share, where nothing is known to have got worse."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from statistics import median_low

from ..evidence.conditions import UNWELL, WELL, Condition
from ..evidence.traceroutes import Reroute
from ..measurements.mesh import Link
from ..measurements.mutes import mute_reason
from ..records.findings import MUTED, REROUTE, Incident, Json
from ..tuning import MOVED_SHARE
from .causes import hop_records
from .claim import Claim, Situation
from .recovery import SETTLED
from .topology import SEGMENT

MOST_HOPS = 8


def hop_names(hops: Iterable[Json]) -> set[str]:
    return {each["hop"] for each in hops}


def common_hops(of_links: Sequence[Sequence[Json]]) -> list[Json]:
    """Those that most of the links share, the most shared first, and otherwise in the order of the path."""
    counts = Counter(each["hop"] for hops in of_links for each in hops)
    asns = {each["hop"]: each["asn"] for hops in of_links for each in hops if each["asn"]}
    most = max(counts.values(), default=0)
    return [{"hop": hop, "asn": asns.get(hop)} for hop, count in counts.most_common(MOST_HOPS) if 2 * count > most]


def _shared(now: Situation) -> Iterator[list[Reroute]]:
    """Greedily by hop. It must have lost, or gained, a good share of its links."""
    settings, topology, fewest = now.settings, now.places.topology, now.settings.host_view.min_links
    waiting = [
        each
        for each in now.places.routes.reroutes
        if each.lasts and each.end - each.before >= settings.windows.subject
        if each.end >= now.tick - settings.incidents.no_data_after
        if not mute_reason(settings.mutes, topology.links[each.link], None, each.start, each.end)
    ]
    while len(waiting) >= fewest:
        by_hop: dict[tuple[str, bool], list[Reroute]] = defaultdict(list)
        for each in waiting:
            for hop in (*each.left, *each.taken):
                by_hop[hop.name, hop in each.left].append(each)
        best: list[Reroute] = []
        for (name, left), some in sorted(by_hop.items(), key=lambda item: (-len(item[1]), item[0])):
            onset = median_low(each.start for each in some)
            group = [each for each in some if abs(each.start - onset) <= settings.incidents.onset_tolerance // 2]
            crossing = now.places.pairs_through.get(name, 0) + left * len(group)
            enough = len({topology.pair_of[x.link] for x in group}) >= fewest and len(group) >= MOVED_SHARE * crossing
            best = group if enough and len(group) > len(best) else best
        if not best:
            return
        yield best
        waiting = [each for each in waiting if each not in best]


def reroute_claims(now: Situation, others: Sequence[Claim]) -> Iterator[Claim]:
    """`others` take precedence: an outage moves routes, and a detour that is slower is told as that."""
    pair_of = now.places.topology.pair_of
    for group in _shared(now):
        onset, pairs = median_low(each.start for each in group), {pair_of[each.link] for each in group}
        left, taken = (common_hops([hop_records(getattr(x, side)) for x in group]) for side in ("left", "taken"))
        old, new = hop_names(left), hop_names(taken)
        traced = (now.places.tracers[x.links] for x in others if x.place.kind != "link")
        if any(2 * len(pairs.intersection(pair_of[x[x >= 0]])) >= len(pairs) for x in traced):
            continue
        if any(x.start < onset and hop_names(x.hops_left) & new and hop_names(x.hops_taken) & old for x in now.blamed):
            continue  # the way back
        same = [x for x in now.blamed if hop_names(x.hops_left) & old or hop_names(x.hops_taken) & new]
        known = max(same, key=lambda each: (each.is_open, each.end), default=None)
        if known and onset <= known.end and (known.kind != REROUTE or known.closed_reason not in (None, MUTED)):
            continue
        concern = now.concern_of(REROUTE, SEGMENT, known.id if known and known.kind == REROUTE else min(old | new))
        share = len(group) / (len(group) + now.places.pairs_through.get(left[0]["hop"], 0))
        own = [Condition(each.link, "route", each.start, now.tick) for each in group]
        yield Claim(SEGMENT, own, onset, REROUTE, concern, share=share, hops={"hops_left": left, "hops_taken": taken})


def without_claim(incident: Incident, now: Situation) -> tuple[str, int]:
    """It is over once half of its links are back on the hop that they left, or gone from the one that they took."""
    stayed = incident.link_count * (1 / ((incident.place or {}).get("share") or 1) - 1)
    old, new = (now.places.pairs_through.get(x[0]["hop"], 0) for x in (incident.hops_left, incident.hops_taken))
    if 2 * (old - stayed) > incident.link_count or (2 * new < incident.link_count and old > stayed):
        return WELL, incident.end
    if all(mute_reason(now.settings.mutes, Link(**x), None, incident.spell_start, now.tick) for x in incident.links):
        return MUTED, incident.end
    return SETTLED if now.tick - incident.spell_start >= now.settings.verdict.new_normal else UNWELL, now.tick
