"""Incidents for hosts, or a whole archive, that have stopped delivering measurements."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...conf import Settings
from ...models.compiled import Array
from ..measurements.mesh import digest
from ..measurements.mutes import mute_reason
from ..places.topology import Topology
from ..records import wording
from ..records.findings import Incident

_MISSED_SAMPLES = 4


def _silent_hosts(topology: Topology, tick: int, settings: Settings) -> tuple[dict[str, tuple[int, Array]], bool]:
    """Each silent host's last measurement and overdue links, and whether anything at all still reports."""
    patience, seen = settings.incidents.no_data_after, topology.last_seen
    latest = seen.max(axis=1)
    waited = tick - seen
    late = (topology.cadence > 0) & (waited > np.maximum(patience, _MISSED_SAMPLES * topology.cadence))
    overdue, alive = np.asarray((late & (waited < settings.verdict.new_normal)).any(axis=1)), tick - latest <= patience
    silent: dict[str, tuple[int, Array]] = {}
    for side, fewest in (("src", 1), ("dest", 2)):  # a silent source explains its links' far ends
        for host in sorted({getattr(topology.links[number], side) for number in np.flatnonzero(overdue).tolist()}):
            numbers = topology.by_host[host, side]
            missing, last = numbers[overdue[numbers]], int(latest[numbers].max())
            if alive[numbers].any() or (len(missing) < fewest and host not in silent):
                continue
            overdue[missing] = False
            reasons = (mute_reason(settings.mutes, topology.links[n], None, last + patience, tick) for n in missing)
            if not all(reasons):
                last, earlier = silent.get(host, (last, missing[:0]))
                silent[host] = last, np.append(earlier, missing)
    return silent, bool(alive.any())


def silence_incidents(current: Sequence[Incident], topology: Topology, tick: int, settings: Settings) -> list[Incident]:
    """Opens, extends and closes no-data incidents. Hosts that fall silent together share one."""
    silent, anything_alive = _silent_hosts(topology, tick, settings)
    tolerance = settings.incidents.onset_tolerance
    incidents = {each.id: each for each in current if each.cause == "no_data"}
    # Throughput tests leave no result at all when they fail, so an outage explains its site's silent hosts.
    for outage in (each for each in current if each.cause == "outage" and each.suspects):
        for host, (last, _) in list(silent.items()):
            if (
                topology.site_of.get(host, host) in outage.suspects
                and outage.start - 2 * tolerance <= last <= outage.end
            ):
                del silent[host]
    hosts_of: dict[str, list[str]] = {id: [] for id in incidents}
    for host, (last, _) in sorted(silent.items(), key=lambda item: (item[1][0], item[0])):
        together = (id for id, each in incidents.items() if abs(each.start - last) <= tolerance)
        id = next(together, None) or digest("no_data", host, last)
        incidents.setdefault(
            id, Incident(id=id, start=last, end=tick, detected_at=tick, updated_at=tick, cause="no_data")
        )
        hosts_of.setdefault(id, []).append(host)

    changed = []
    for id, hosts in hosts_of.items():
        incident = replace(incidents[id], updated_at=tick)
        if not hosts:
            ended = "new_normal" if tick - incident.start >= settings.verdict.new_normal else "recovered"
            changed.append(replace(incident, status="closed", closed_reason=ended))
            continue
        links = [topology.links[number] for host in hosts for number in silent[host][1]]
        if len(links) >= incident.link_count:  # keep the description of its widest extent
            archive = not anything_alive and (len(hosts) > 1 or len(links) == len(topology.links))
            suspects = [] if archive else sorted(hosts, key=lambda host: (-len(silent[host][1]), host))
            who = "the archive" if archive else wording.listed(suspects)
            incident = replace(
                incident,
                suspects=suspects,
                link_count=len(links),
                severity=20 + round(3 * np.log2(len(links))),
                sites=sorted({topology.site_of[host] for host in hosts if host in topology.site_of}),
                summary=f"No measurements from {who} on {wording.counted(len(links), 'link')}"
                f" after {wording.moment(incident.start)} UTC.",
            )
        changed.append(replace(incident, end=tick))
    return changed
