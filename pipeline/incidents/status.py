"""An incident's life cycle. Nothing else changes its status."""

from ..records.findings import DESELECTED, END_OF_REPLAY, MUTED, Incident

OPEN, RECOVERED, MERGED = "open", "recovered", "merged"
# Where it stands, and what its place is found to be -> where it stands then. All but OPEN are reasons for closing.
TRANSITIONS = {
    (OPEN, "unwell"): OPEN,
    (OPEN, "unknown"): OPEN,
    (OPEN, "silent"): OPEN,
    (OPEN, "well"): RECOVERED,
    **{(OPEN, reason): reason for reason in ("new_normal", "no_data", MERGED, MUTED, DESELECTED, END_OF_REPLAY)},
    **{(reason, "unwell"): OPEN for reason in (RECOVERED, "no_data", MUTED, DESELECTED)},
}


def can_reopen(incident: Incident) -> bool:
    return (incident.closed_reason, "unwell") in TRANSITIONS


def advance(incident: Incident, finding: str, onset: int = 0) -> Incident:
    """Trouble that is back from `onset` begins a new spell; trouble that was only put aside does not."""
    before = incident.closed_reason or OPEN
    after = TRANSITIONS[before, finding]
    if after == before:
        return incident
    if after != OPEN:
        return incident.but(status="closed", closed_reason=after, severity=incident.peak_severity)
    reopened = incident.but(status=OPEN, closed_reason=None)
    if before in (MUTED, DESELECTED):
        return reopened
    return reopened.but(
        recurrences=incident.recurrences + 1,
        earlier_spells=[each.to_json() for each in incident.spells],
        spell_start=max(onset, incident.end),
        peak_severity=0,
        acknowledged=None,
        place=incident.place and incident.place | {"score": 0.0},
    )
