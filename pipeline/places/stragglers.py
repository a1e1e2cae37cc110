"""Sparse links report one by one, so a link that falls ill while its place is unwell belongs to that place."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from statistics import median

from ...conf import Settings
from ..evidence.conditions import Condition
from ..records.vocabulary import IncidentKind
from ..tuning import ALIKE
from .acceptance import links_inside
from .claim import Claim
from .concerns import KnownFaults
from .listing import Places
from .topology import SHARED


class Admission:
    """Decides which conditions on a place's links join its claim, by what the claim had before any joined."""

    def __init__(self, claim: Claim, faults: KnownFaults, onset_tolerance: int) -> None:
        self._claim = claim
        self._faults = faults
        self._tolerance = onset_tolerance
        self._metrics = {condition.metric for condition in claim.conditions}
        self._series = {(condition.link, condition.metric) for condition in claim.conditions}
        sizes = [condition.size for condition in claim.conditions]
        self._least_size = median(sizes or [0]) / ALIKE**2

    def _fits_in_time(self, condition: Condition) -> bool:
        """Say whether it is the claim's trouble by its timing.

        On the claim's metric, it began since the onset, or else is proved and untold. On another metric, it is proved
        and began with the onset. A clock affects no other metric.
        """
        began_since = condition.start >= self._claim.onset - self._tolerance
        if condition.metric in self._metrics:
            is_untold = condition.is_proved and not self._faults.is_open(condition.incident_id)
            return began_since or is_untold
        began_together = began_since and condition.before <= self._claim.onset + self._tolerance
        return condition.is_proved and began_together and self._claim.kind != IncidentKind.CLOCK

    def admits(self, condition: Condition) -> bool:
        """Say whether it joins. One without an interval must be on a new series, and more than a stray packet."""
        if not self._fits_in_time(condition):
            return False
        if condition.interval:
            return True
        return (condition.link, condition.metric) not in self._series and condition.size >= self._least_size


def add_stragglers(
    claims: Sequence[Claim], free: Iterable[Condition], places: Places, faults: KnownFaults, settings: Settings
) -> None:
    """Add each free condition that is unwell and news to the first claim whose place has its link and admits it."""
    waiting: dict[int, list[Condition]] = defaultdict(list)
    for condition in free:
        if condition.is_unwell and condition.is_news:
            waiting[condition.link].append(condition)
    if not waiting:
        return

    for claim in claims:
        inside = links_inside(claim, places)
        if claim.place == SHARED and len(claim.conditions) < settings.host_view.share * len(inside):
            continue  # Its links are scattered, and mark out no part of the mesh.
        waiting_inside = [link for link in inside.tolist() if link in waiting]
        if not waiting_inside:
            continue
        admission = Admission(claim, faults, settings.incidents.onset_tolerance)
        for link in waiting_inside:
            admitted = [condition for condition in waiting[link] if admission.admits(condition)]
            claim.conditions += admitted
            waiting[link] = [condition for condition in waiting[link] if condition not in admitted]
