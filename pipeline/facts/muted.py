"""What became of an incident's trouble after a mute had closed it.

Ticks no longer write such an incident, but they go on following its intervals. So those tell how long it lasted.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from statistics import median_low

from ..incidents.closing import latest_of_each_series
from ..records.copying import replace
from ..records.incident import Incident
from ..records.interval import Interval
from ..records.vocabulary import SET_ASIDE, ClosedReason
from ..shares import is_majority


@dataclass(frozen=True, kw_only=True)
class UnderMute:
    """How far a muted incident's trouble is known to have gone."""

    since: int  # This tick closed the incident.
    end: int  # This is the latest time that is known to be affected.
    goes_on: bool | None  # It is None where no interval follows the trouble, as in a silence.


def under_mute(incident: Incident, intervals: Iterable[Interval]) -> UnderMute | None:
    """Follow an incident that a mute has closed, by its links' intervals. For any other incident it is None.

    As at any closing, a lone link's trouble ends with its last interval, and a place's with that of its middle link.
    """
    if incident.closed_reason != ClosedReason.MUTED:
        return None
    followed = latest_of_each_series([interval for interval in intervals if _is_followed(interval, incident)])
    if not followed:
        return UnderMute(since=incident.updated_at, end=incident.end, goes_on=None)

    ends = [interval.end for interval in followed]
    closed_count = sum(not interval.is_open for interval in followed)
    if incident.is_lone:
        end = max(ends)
        is_over = closed_count == len(followed)
    else:
        end = median_low(ends)
        is_over = is_majority(closed_count, of=len(followed))
    return UnderMute(since=incident.updated_at, end=max(end, incident.end), goes_on=not is_over)


def _is_followed(interval: Interval, incident: Incident) -> bool:
    """Say whether the interval is of the incident's last spell, and its own link's samples decide when it ends."""
    is_of_spell = interval.incident_id == incident.id and interval.end >= incident.spell_start
    return is_of_spell and interval.has_own_verdict and interval.closed_reason not in SET_ASIDE


def with_true_end(incident: Incident, intervals: Iterable[Interval]) -> Incident:
    """Return the incident with the end that its trouble has had under a mute, if a mute has closed it."""
    followed = under_mute(incident, intervals)
    return replace(incident, end=followed.end) if followed else incident
