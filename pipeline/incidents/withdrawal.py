"""What a change of mutes or link selection does to open records.

A withdrawn interval keeps its incident but no longer counts for it, so undoing the change reopens the same records.
"""

from collections import Counter
from collections.abc import Iterable

from ...conf import Settings
from ..evidence import intervals
from ..measurements.mesh import Link, link_of
from ..measurements.mutes import mute_reason
from ..measurements.selection import select_links
from ..places.topology import Topology
from ..records.findings import DESELECTED, MUTED, Incident, Interval
from ..records.series import RTT, UDP
from .ledger import Ledger


def with_their_tests(known: Iterable[Interval], links: Iterable[Link]) -> dict[str, Interval]:
    """Release 0.1 stored no `test`. Where a pair has only pings, or only UDP, its intervals were on those."""
    unknown = [each for each in known if each.test is None and not each.is_host_view]
    keys = {link.key for link in links} if unknown else set()
    kinds = ((x, UDP if x.metric == "throughput" else RTT) for x in unknown if x.link_key not in keys)
    return {each.id: each.but(test=test) for each, test in kinds if (*each.link_key[:3], test) in keys}


def resettled(known: Iterable[Interval], tick: int, settings: Settings) -> dict[str, Interval]:
    """The intervals that these settings treat otherwise than those of the last tick did."""
    concerned = [each for each in known if each.is_open or each.closed_reason == DESELECTED]
    links = (link_of(each) for each in concerned if not each.is_host_view)
    selected, changed = {link.key for link in select_links(links, settings)}, {}
    for each in concerned:
        reason = mute_reason(settings.mutes, each, each.metric, each.start, each.end)
        if not each.is_host_view and (each.link_key in selected) != each.is_open:
            reopened = each.but(status="open", closed_reason=None, muted=reason, updated_at=tick)
            changed[each.id] = intervals.closed(each, tick, DESELECTED) if each.is_open else reopened
        elif each.is_open and reason != each.muted:
            changed[each.id] = each.but(muted=reason, updated_at=tick)
    return changed


def _reason_without_intervals(incident: Incident, ledger: Ledger, topology: Topology) -> list[str | None]:
    """For each link of a silence, or of a change of route alone."""
    start = incident.start + ledger.settings.incidents.no_data_after * (incident.cause == "no_data")
    numbers = map(topology.numbers.get, incident.link_keys)
    return [
        DESELECTED
        if n is None
        else mute_reason(ledger.settings.mutes, topology.links[n], None, start, ledger.tick) and MUTED
        for n in numbers
    ]


def withdraw(ledger: Ledger, topology: Topology, changed: Iterable[Interval]) -> None:
    """An incident closes, with that reason, once most of its links are muted or no longer watched."""
    touched = set()
    for interval in changed:
        ledger.put(interval)
        touched.add(interval.incident_id)
    for id, incident in list(ledger.incidents.items()):
        if not incident.is_open or (incident.metrics and id not in touched):
            continue
        of_links = [each for each in ledger.members(id, withdrawn_too=True) if each.is_open and not each.is_host_view]
        reasons = [MUTED if each.muted else None for each in of_links]
        reasons += [DESELECTED for each in ledger.members(id, withdrawn_too=True) if each.closed_reason == DESELECTED]
        reasons = reasons if incident.metrics else _reason_without_intervals(incident, ledger, topology)
        if 2 * sum(map(bool, reasons)) > len(reasons) and (all(reasons) or not incident.is_lone):
            ledger.close(id, Counter(filter(None, reasons)).most_common(1)[0][0])
            for member in (each for each in ledger.members(id) if each.is_open):
                ledger.amend(member, incident_id=None)
            ledger.touched.discard(id)
            ledger.reworded.discard(id)
