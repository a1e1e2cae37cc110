"""One tick's step from changed intervals to changed incidents."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from ...conf import Settings
from ..evidence.chunk import Sign
from ..measurements.mesh import digest
from ..measurements.mutes import mute_reason
from ..places.topology import Topology
from ..records.findings import Incident, Interval
from ..records.state import State
from .diagnosis import diagnose, new_evidence
from .grouping import Group, places, regroup
from .silence import silence_incidents


def annotate(
    state: State, found: Mapping[str, Interval], signs: Sequence[Sign], tick: int, settings: Settings
) -> dict[str, Interval]:
    """The changed intervals with what only the whole mesh can tell: incident, mute and evidence."""
    changed = {}
    for id, interval in found.items():
        before = state.intervals.get(id, interval)
        muted = mute_reason(settings.mutes, interval, interval.metric, interval.start, interval.end)
        changed[id] = replace(
            interval,
            incident_id=before.incident_id,
            evidence=before.evidence,
            run_id=before.run_id,
            muted=None if before.incident_id else muted,
        )
    between: dict[frozenset[str], list[Sign]] = defaultdict(list)
    for sign in signs:
        between[frozenset((sign.link.src_site or sign.link.src, sign.link.dest_site or sign.link.dest))].append(sign)
    for id, interval in (state.intervals | changed).items() if between else ():
        if (interval.is_open or id in changed) and (near := between.get(frozenset(places(interval)))):
            evidence = sorted(new_evidence(interval, near, settings.incidents.onset_tolerance) | {*interval.evidence})
            if evidence != interval.evidence:
                changed[id] = replace(interval, evidence=evidence, updated_at=tick)
    return changed


def update_incidents(
    state: State, changed: dict[str, Interval], topology: Topology, tick: int, settings: Settings
) -> dict[str, Incident]:
    """The incidents that this tick changes. Intervals that it assigns are updated in `changed`."""
    members: dict[str, list[Interval]] = defaultdict(list)
    for interval in (state.intervals | changed).values():
        if interval.incident_id in state.incidents:
            members[interval.incident_id].append(interval)
    touched = {each.incident_id for each in changed.values() if each.incident_id in members}
    new = [each for each in changed.values() if not each.incident_id and not each.muted and each.direction == "worse"]
    incidents: dict[str, Incident] = {}

    if new:
        oldest_first = sorted(members, key=lambda id: (state.incidents[id].detected_at, id))
        groups, merged = regroup(
            [Group(members[id], id) for id in oldest_first], new, settings.incidents.onset_tolerance
        )
        for group in groups:
            group.incident_id = id = group.incident_id or digest("incident", min(each.id for each in group.members))
            for interval in group.members:
                if interval.incident_id != id:
                    changed[interval.id] = replace(interval, incident_id=id, updated_at=tick)
            members[id] = group.members
            touched.add(id)
        for id, group in merged.items():
            touched.discard(id)
            incidents[id] = replace(
                state.incidents[id],
                status="closed",
                closed_reason="merged",
                merged_into=group.incident_id,
                updated_at=tick,
            )

    for id in sorted(filter(None, touched)):
        intervals, known = members[id], state.incidents.get(id)
        incident = known or Incident(id=id, start=tick, end=tick, detected_at=tick, updated_at=tick)
        last = max(intervals, key=lambda each: (each.is_open, each.end, each.id))
        incident = replace(
            incident,
            status=last.status,
            closed_reason=last.closed_reason,
            end=max(each.end for each in intervals),
            **diagnose(intervals, topology),
        )
        if known:
            incident = replace(incident, severity=max(incident.severity, known.severity))
        if incident != known:
            incidents[id] = replace(incident, updated_at=tick)

    # Closed just now counts too: a sparse test may need another tick to return after an outage.
    current = [each for _, each in sorted((state.incidents | incidents).items())]
    return incidents | {each.id: each for each in silence_incidents(current, topology, tick, settings)}
