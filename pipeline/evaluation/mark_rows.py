"""What people have said of incidents and missed faults, as the rows of one table."""

from collections.abc import Sequence

from ..records.encoding import Json
from ..records.incident import Incident
from ..records.mark_record import MarkKind, MarkRecord
from ..records.missed import MissedFault
from ..records.shown_marks import every_mark

COLUMNS = ("incident_id", "mark", "verdict", "by", "at", "note", "place", "peer", "metric", "start", "end", "cause")
_OF_INCIDENTS = (MarkKind.ACKNOWLEDGED, MarkKind.JUDGED)


def mark_rows(
    stored: Sequence[MarkRecord], incidents: Sequence[Incident], missed: Sequence[MissedFault], *, of_any_incident: bool
) -> list[Json]:
    """Return a row for each mark on these incidents, oldest first, and then for each mark on these missed faults.

    A mark outlives its incident. `of_any_incident` also takes the marks whose incident is not given.
    """
    incident_ids = {incident.id for incident in incidents}
    missed_by_id = {fault.id: fault for fault in missed}
    incident_rows = []
    missed_rows = []
    for mark in every_mark(stored, incidents, missed):
        row = mark.to_json() | {"mark": str(mark.kind)}
        if mark.kind in _OF_INCIDENTS and (of_any_incident or mark.subject in incident_ids):
            incident_rows.append(row | {"incident_id": mark.subject})
        elif mark.kind == MarkKind.MISSED and mark.subject in missed_by_id:
            fault = missed_by_id[mark.subject]
            missed_rows.append(row | fault.to_json() | {"by": row["by"], "at": row["at"], "note": row["note"]})
    return incident_rows + missed_rows
