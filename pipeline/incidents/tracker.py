"""One tick of the faults and of their incidents.

faults    = advance(matches)    Decisions read only faults.
incidents = describe(updates)   These are for people. No decision reads them.
"""

from collections.abc import Mapping, Sequence

from ..measurements.directory import Directory
from ..records.copying import replace
from ..records.fault import Fault
from ..records.incident import Incident
from .advancing import Advancer, new_fault
from .context import with_context
from .description import Describer, blank_incident
from .matching import Match
from .updates import Update

# It has the id of every fault that was open or is claimed, with or without an update.
UpdatesByFault = dict[str, list[Update]]


def advance(matches: Sequence[Match], advancer: Advancer) -> UpdatesByFault:
    """Move on the faults that have claims, and then the open ones that have none."""
    known = advancer.faults
    updates_by_fault: UpdatesByFault = {}
    taken_ids = set(known.by_id)
    for match in matches:
        fault = match.fault or new_fault(match, advancer.tick, advancer.places.topology, known, taken_ids)
        taken_ids.add(fault.id)
        updates_by_fault[fault.id] = []
        for update in advancer.claimed(fault, match):
            updates_by_fault.setdefault(update.fault.id, []).append(update)
    for fault in known.by_id.values():
        if fault.is_open and fault.id not in updates_by_fault:
            updates_by_fault[fault.id] = advancer.unclaimed(fault)

    advancer.members.follow(fault for fault in moved_faults(updates_by_fault).values() if not fault.is_lone)
    advancer.members.close_orphans()
    return updates_by_fault


def moved_faults(updates_by_fault: UpdatesByFault) -> dict[str, Fault]:
    """Return each fault that has an update, as it stands after its last one, in the order of the ids."""
    return {id: updates_by_fault[id][-1].fault for id in sorted(updates_by_fault) if updates_by_fault[id]}


def _is_unchanged(incident: Incident, before: Incident) -> bool:
    """Compare two versions of an incident. The quick checks come first, since most have only lasted longer."""
    if incident is before:
        return True
    return incident.end == before.end and vars(incident) == vars(before)


def describe(
    updates_by_fault: UpdatesByFault,
    earlier: Mapping[str, Incident],
    describer: Describer,
    directory: Directory,
    site_of: Mapping[str, str],
    tick: int,
) -> dict[str, Incident]:
    """Write the updates into the `earlier` incidents. Returns those that are new or have changed, sorted by id."""
    changed = {}
    for id in sorted(updates_by_fault):
        before = earlier.get(id) or blank_incident(updates_by_fault[id][0].fault)
        incident = before
        for update in updates_by_fault[id]:
            incident = describer.describe(incident, update)
        if incident.acknowledged and not incident.keeps_acknowledgement_of(before):
            incident = replace(incident, acknowledged=None)
        incident = with_context(incident, directory, site_of)
        if not _is_unchanged(incident, before):
            changed[id] = replace(incident, updated_at=tick)
    return changed
