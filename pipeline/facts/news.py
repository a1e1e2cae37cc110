"""Which open incidents are new at a tick."""

from ...conf.times import HOUR
from ..records.incident import Incident
from ..records.vocabulary import Status
from ..store.history import History

NEW_FOR = 6 * HOUR  # A shift that begins finds the incidents of the night's end still marked.


def is_new(incident: Incident, tick: int, history: History) -> bool:
    """Say whether the incident is open, and a tick has lately opened it or found that it has come back."""
    return incident.is_open and tick - _last_opened_at(incident, tick, history) < NEW_FOR


def _last_opened_at(incident: Incident, tick: int, history: History) -> int:
    """Return the tick that opened its present spell. With sparse tests, that is long after the spell began."""
    if not incident.recurrences:
        return incident.detected_at
    for time, fields in history.of(incident.id):
        is_of_this_spell = fields.get("recurrences") == incident.recurrences and fields.get("status") == Status.OPEN
        if is_of_this_spell and time <= tick:
            return time
    return incident.spell_start  # No versions are kept of it.
