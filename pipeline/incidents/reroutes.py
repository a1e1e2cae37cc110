"""Changes of route that many links share: one incident each, whether or not anything got slower."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from statistics import median_low

from ..evidence.routes import Reroute
from ..measurements.mutes import mute_reason
from ..places.topology import EVERYWHERE, Places
from ..records import wording
from ..records.findings import Incident, Json, Place
from .diagnosis import common_hops, link_fields, route_clause, suspect_hops
from .ledger import Ledger, place_fields
from .signs import hop_records

_SEVERITY = 15  # low: nothing is known to be worse


def _names(hops: Iterable[Json]) -> set[str]:
    return {each["hop"] for each in hops}


def _shared(ledger: Ledger, places: Places) -> Iterator[list[Reroute]]:
    """Greedily by hop. It must have lost, or gained, a good share of its links; a core router always loses a few."""
    settings, topology = ledger.settings, places.topology
    waiting = [
        each
        for each in places.routes.reroutes
        if each.lasts and each.end - each.before >= settings.windows.subject
        if each.end >= ledger.tick - settings.incidents.no_data_after
        if not mute_reason(settings.mutes, topology.links[each.link], None, each.start, each.end)
    ]
    while len(waiting) >= settings.host_view.min_links:
        by_hop: dict[tuple[str, bool], list[Reroute]] = defaultdict(list)
        for each in waiting:
            for hop in (*each.left, *each.taken):
                by_hop[hop.name, hop in each.left].append(each)
        best: list[Reroute] = []
        for (name, _), some in sorted(by_hop.items(), key=lambda item: (-len(item[1]), item[0])):
            if len(some) <= max(len(best), settings.host_view.min_links - 1):
                break
            onset = median_low(each.start for each in some)
            group = [each for each in some if abs(each.start - onset) <= settings.incidents.onset_tolerance // 2]
            pairs = {topology.pair_of[each.link] for each in group}
            others = set(topology.pair_of[places.links_of(Place("hop", name))]) - pairs
            enough = max(settings.host_view.min_links, settings.host_view.share * (len(pairs) + len(others)))
            best = group if len(pairs) >= enough and len(group) > len(best) else best
        if not best:
            return
        yield best
        waiting = [each for each in waiting if each not in best]


def _announce(ledger: Ledger, places: Places, group: list[Reroute]) -> None:
    links, onset = [places.topology.links[each.link] for each in group], median_low(each.start for each in group)
    left, taken = (common_hops([hop_records(getattr(each, side)) for each in group]) for side in ("left", "taken"))
    known = [each for each in ledger.incidents.values() if each.cause == "route_change" and not each.merged_into]
    for each in known:
        if each.start < onset and _names(each.hops_left) & _names(taken) and _names(each.hops_taken) & _names(left):
            return  # the way back
    same = (x for x in known if _names(x.hops_left) & _names(left) or _names(x.hops_taken) & _names(taken))
    tolerance = ledger.settings.incidents.onset_tolerance
    going_on = (
        x
        for x in same
        if (x.is_open and not x.metrics) or x.start - tolerance <= onset <= x.end or ledger.may_relapse(x, onset)
    )
    incident = max(going_on, key=lambda each: (not each.is_lone, each.end, each.id), default=None)
    if incident is None or incident.is_lone or (incident.metrics and onset > incident.end):
        key = ("route_change", links[0].key, onset)
        incident = ledger.open_incident(
            key, onset, cause="route_change", place=place_fields(EVERYWHERE), severity=_SEVERITY
        )
    elif onset > incident.end:
        ledger.reopen(incident)
    if not incident.metrics and ledger.incidents[incident.id].is_open and len(links) > incident.link_count:
        summary = f"Route change on {wording.counted(len(links), 'link')}: {route_clause(left, taken)}."
        hops = {"hops_left": left, "hops_taken": taken, "suspect_hops": suspect_hops(left)}
        ledger.update(incident.id, summary=summary, **hops, **link_fields(links))


def _follow(ledger: Ledger, places: Places, incident: Incident) -> None:
    numbers = set(map(places.topology.numbers.get, incident.link_keys))
    back = numbers.intersection(places.links_of(Place("hop", incident.hops_left[0]["hop"])).tolist())
    still_away = numbers.intersection(places.links_of(Place("hop", incident.hops_taken[0]["hop"])).tolist())
    if len(back) > len(still_away):
        ledger.close(incident.id, "recovered")
    elif ledger.update(incident.id, end=ledger.tick).end - incident.start >= ledger.settings.verdict.new_normal:
        ledger.close(incident.id, "new_normal")


def _merge_same_change(ledger: Ledger) -> None:
    """Incidents that left the same hop at the same time are one."""
    rerouted = [each for each in ledger.incidents.values() if each.is_open and each.cause == "route_change"]
    tolerance, groups = ledger.settings.incidents.onset_tolerance, list[list[Incident]]()
    for each in sorted(rerouted, key=lambda each: (each.start, each.id)):
        alike = (x for x in groups if each.start - x[0].start <= tolerance)
        if group := next((x for x in alike if any(_names(y.hops_left) & _names(each.hops_left) for y in x)), None):
            group.append(each)
        else:
            groups.append([each])
    for group in (group for group in groups if len(group) > 1):
        lead = max(group, key=lambda each: ((each.place or {}).get("score", 0), not each.is_lone, each.id))
        place = place_fields(EVERYWHERE) if lead.is_lone else lead.place
        keeper = ledger.merge(each.id for each in group)
        ledger.update(keeper.id, place=place, suspects=lead.suspects, importances=lead.importances, start=lead.start)


def update_reroutes(ledger: Ledger, places: Places) -> None:
    for group in _shared(ledger, places):
        _announce(ledger, places, group)
    _merge_same_change(ledger)
    for incident in list(ledger.incidents.values()):
        if incident.is_open and incident.hops_left and not ledger.members(incident.id):
            _follow(ledger, places, incident)
