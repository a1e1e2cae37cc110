"""A fault's life cycle: it opens, is graded, closes for a reason, and may open again."""

from ..records.copying import replace
from ..records.fault import Fault
from ..records.incident import Incident
from ..records.parts import Spell
from ..records.vocabulary import SET_ASIDE, ClosedReason, Status

# After any other reason for closing, trouble at the same place is a new fault.
_MAY_COME_BACK = (ClosedReason.RECOVERED, ClosedReason.NO_DATA, *SET_ASIDE)


def can_reopen(fault: Fault) -> bool:
    return fault.closed_reason in _MAY_COME_BACK


def closed(fault: Fault, reason: ClosedReason) -> Fault:
    """Close an open fault. It keeps the highest severity of its last spell."""
    return replace(fault, closed_reason=reason, severity=fault.peak_severity)


def reopened(fault: Fault, onset: int) -> Fault:
    """Open a fault whose trouble is back from `onset`. That begins a new spell.

    One that was only set aside goes on in its old spell, if this trouble had begun by then.
    """
    if fault.is_open:
        return fault
    if fault.closed_reason in SET_ASIDE and onset <= fault.end:
        return replace(fault, closed_reason=None)
    return replace(
        fault,
        closed_reason=None,
        recurrences=fault.recurrences + 1,
        earlier_spells=[*fault.earlier_spells, Spell(fault.as_told().spell_start, fault.end, fault.silent_since)],
        spell_start=max(onset, fault.end),
        peak_severity=0,
        score=0.0,
        told=None,
    )


def cut_off(incident: Incident) -> Incident:
    """Close the record of a fault that is still open when a backfill ends, since no later tick will follow it."""
    return replace(
        incident, status=Status.CLOSED, closed_reason=ClosedReason.END_OF_REPLAY, severity=incident.peak_severity
    )


def is_worst_yet(fault: Fault, harm: int) -> bool:
    """Say whether this harm is higher than any that the fault has had."""
    return fault.worst_harm is None or harm > fault.worst_harm


def graded(fault: Fault, severity: int, harm: int) -> Fault:
    """Return the fault with its present severity, and with the highest severity and harm brought up to date."""
    return replace(
        fault,
        severity=severity,
        peak_severity=max(severity, fault.peak_severity),
        is_graded=True,
        worst_harm=harm if is_worst_yet(fault, harm) else fault.worst_harm,
    )
