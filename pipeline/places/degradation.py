"""The claims for delay, loss and throughput at one tick. `DegradationClaims.find` lists the steps."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ...conf import Settings
from ...models.changes.runs import LOOKBACK, MIN_REFERENT
from ..evidence.conditions import Condition, ConditionsByFault, Health
from ..evidence.recent import RecentIntervals
from ..records.fault import Fault
from ..records.vocabulary import SET_ASIDE, IntervalKind
from . import acceptance
from .claim import Claim, conditions_of
from .concerns import KnownFaults
from .cover import cover
from .faint import FaintScan
from .health import PlaceHealth
from .host_view import host_claims
from .listing import Places
from .lone import lone_claims
from .pooled import PlaceTester
from .scanning import price_of_a_place
from .stragglers import add_stragglers
from .whole_mesh import with_whole_mesh


def has_recent_onset(condition: Condition, holder: Fault | None, tick: int) -> bool:
    """Say whether the condition was noticed lately enough to be matched with others by its onset.

    `holder` is the fault that last had it. What began during a place's fault that has closed belongs to that past.
    """
    if condition.kind == IntervalKind.STANDING:
        return False
    if holder and not holder.is_open:
        began_during_it = condition.start <= holder.end
        if began_during_it and not holder.is_lone:
            return False
    noticed_at = condition.start
    if condition.interval and condition.is_proved:
        noticed_at = condition.interval.detected_at
    return tick - noticed_at <= max(LOOKBACK, MIN_REFERENT * condition.cadence)


def counts_without_onset(condition: Condition, is_recent: bool) -> bool:
    """Say whether the condition counts against its place whenever it began.

    Delays step by themselves so often that those of different times have nothing in common, unless they crept.
    """
    if condition.metric == "delay":
        return condition.has_crept
    return condition.is_proved or not is_recent


def free_conditions(conditions: Iterable[Condition], claims: Sequence[Claim], faults: KnownFaults) -> list[Condition]:
    """Return the conditions that neither a claim nor the open fault of a place has.

    Where a claim has one condition of a series, another on that series is free only if it is proved.
    """
    claimed = set(conditions_of(claims))
    claimed_series = {(condition.link, condition.metric) for condition in claimed}
    free = []
    for condition in conditions:
        if condition in claimed or condition.incident_id in faults.open_at_places:
            continue
        if (condition.link, condition.metric) not in claimed_series or condition.is_proved:
            free.append(condition)
    return free


def still_unwell(
    fault: Fault, held: Sequence[Condition], claims: Sequence[Claim], faults: KnownFaults, health: PlaceHealth
) -> Claim | None:
    """Claim a fault's place again if the links that it holds, and that no other place has taken, are still unwell."""
    concern = faults.concerns(fault)[0]
    taken = set(conditions_of(claim for claim in claims if claim.concern != concern))
    kept = [condition for condition in held if condition not in taken]
    if not kept or health.of(fault, kept) != Health.UNWELL:
        return None
    unwell = [condition for condition in kept if condition.is_unwell]
    return Claim(concern=concern, place=fault.place, onset=fault.spell_start, kind=fault.kind, conditions=unwell)


@dataclass(kw_only=True)
class DegradationClaims:
    """Runs the rules in their order, and hands each what it needs."""

    tick: int
    settings: Settings
    conditions: Sequence[Condition]
    held: ConditionsByFault
    places: Places
    faults: KnownFaults
    recent: RecentIntervals
    health: PlaceHealth
    tester: PlaceTester
    faint: FaintScan

    def find(self) -> list[Claim]:
        """Return this tick's claims. Each step works on the conditions that the steps before it have left."""
        # 1. Find the places whose links fell ill together lately.
        recent = self._with_recent_onsets()
        scanned = list(cover(recent, self.places, self.tick, self.settings, by_onset=True))
        claims = self._accepted(scanned)

        # 2. A place that has a fault keeps its links while it is unwell. Each claim takes in its stragglers.
        claims += self._still_unwell(claims)
        if self.settings.flags_hosts:
            claims += host_claims(self.recent.current(), self.places.topology)
        self._add_stragglers(claims, scanned)

        # 3. Among the older trouble, find the places that have far more than their share.
        are_recent = set(recent)
        free = self._free(claims)
        older = [condition for condition in free if counts_without_onset(condition, condition in are_recent)]
        claims += self._accepted(cover(older, self.places, self.tick, self.settings, by_onset=False))

        # 4. Find the sites and hosts whose links are each only a little worse.
        claims += self.faint.claims(self.conditions, explained=conditions_of([*claims, *scanned]))

        # 5. Join the places that suffer alike all over the mesh.
        claims = with_whole_mesh(claims, self.places)

        # 6. A proved link that is left stands alone.
        tolerance = self.settings.incidents.onset_tolerance
        return claims + lone_claims(self._free(claims), self.places.topology, self.faults, self.tick, tolerance)

    def _with_recent_onsets(self) -> list[Condition]:
        holders = {id: self.faults.get(id) for id in self.held}
        return [
            condition
            for condition in self.conditions
            if has_recent_onset(condition, holders[condition.incident_id], self.tick)
        ]

    def _free(self, claims: Sequence[Claim]) -> list[Condition]:
        return free_conditions(self.conditions, claims, self.faults)

    def _matters(self, claim: Claim) -> bool:
        return acceptance.matters(claim, self.places, self.faults, self.tick, self.settings)

    def _accepted(self, scanned: Iterable[Claim]) -> list[Claim]:
        """Return the scanned claims that matter, are new and are real."""
        claims = [claim for claim in scanned if self._matters(claim)]
        if not claims:
            return []
        claims = acceptance.without_restatements(claims, self.faults, price_of_a_place(self.places, self.settings))
        claims = [claim for claim in claims if not acceptance.is_past(claim, self.faults, self.held, self.health)]
        return acceptance.real_claims(claims, self.places, self.faults, self.tester)

    def _still_unwell(self, claims: Sequence[Claim]) -> list[Claim]:
        """Claim the places whose degradation is open, or was only set aside, and that are still unwell."""
        renewed = []
        for fault in self.faults.at_places:
            may_go_on = fault.is_open or fault.closed_reason in SET_ASIDE
            if not may_go_on or not fault.metrics:
                continue
            if claim := still_unwell(fault, self.held.get(fault.id, ()), claims, self.faults, self.health):
                renewed.append(claim)
        return renewed

    def _add_stragglers(self, claims: Sequence[Claim], scanned: Sequence[Claim]) -> None:
        """Add the stragglers to the claims. The steps at a place whose trouble may yet come to matter wait for it."""
        too_early = conditions_of(claim for claim in scanned if not self._matters(claim))
        waiting = {condition for condition in too_early if not condition.interval}
        free = [condition for condition in self._free(claims) if condition not in waiting]
        add_stragglers(claims, free, self.places, self.faults, self.settings)
