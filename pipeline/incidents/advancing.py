"""Moving each fault on by one tick. Every decision here reads faults, and none reads an incident."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from statistics import median, mode

from ...conf import Settings
from ..evidence.conditions import Condition, ConditionsByFault
from ..evidence.intervals import severity_of
from ..evidence.recent import RecentIntervals
from ..evidence.scorecard import Scorecard
from ..measurements.mesh import digest, unused_id
from ..places.claim import Claim, RerouteClaim, SilenceClaim, conditions_of
from ..places.concerns import KnownFaults
from ..places.health import members_of
from ..places.listing import Places
from ..places.topology import Topology
from ..records.copying import replace
from ..records.fault import Fault
from ..records.vocabulary import ClosedReason
from ..tuning import ALIKE, STRAYS
from . import blame, status, troubles, unmeasured
from .closing import Closing
from .extent import Account, account_of, count_recovered, extent_of, links_of, unwell_links, well_interval_ids
from .matching import Match
from .members import Members
from .updates import Degraded, Lasted, LookedBack, Merged, Recovering, Restated, Update


def _first_id(claim: Claim, onset: int, topology: Topology) -> str:
    """Make an id from the claim's first link, so that a rerun of the same ticks gives the same id."""
    link_key = topology.links[claim.links[0]].key
    origin: object
    if isinstance(claim, SilenceClaim):
        origin = (claim.tests[0].probe, link_key, onset)
    elif isinstance(claim, RerouteClaim):
        origin = ("route", link_key, onset)
    else:
        first = claim.conditions[0]
        origin = first.interval.id if first.interval else (first.metric, link_key, onset)
    # An interval can outlast its fault and begin another, so the id of that earlier fault counts too.
    earlier_id = claim.holder_ids[0]
    return digest("incident", origin, earlier_id) if earlier_id else digest("incident", origin)


def new_fault(match: Match, tick: int, topology: Topology, faults: KnownFaults, taken_ids: Collection[str]) -> Fault:
    """Start a fault for claims that match none. If its links come mainly from a place's fault, it is split off."""
    id = unused_id(_first_id(match.claims[0], match.onset, topology), taken_ids)
    holder_ids = []
    for claim in match.claims:
        holder_ids += claim.holder_ids
    holder = faults.get(mode(holder_ids))
    split_from = holder.id if holder and not holder.is_lone else None
    onset = match.onset
    return Fault(id=id, split_from=split_from, detected_at=tick, start=onset, spell_start=onset, end=onset)


def last_bad_sample(claims: Sequence[Claim]) -> int:
    """Return the time of a degradation's latest bad sample.

    At a place, links that are far less bad than the middle one are left out, and so are the last few as strays.
    """
    if claims[0].is_lone:
        return max((condition.interval or condition).end for condition in claims[0].conditions)
    conditions = set(conditions_of(claims))
    typical_size = median(condition.size for condition in conditions)
    least_size = min(typical_size, typical_size / ALIKE)
    ends = sorted(condition.end for condition in conditions if condition.size >= least_size)
    return ends[int((1 - STRAYS) * (len(ends) - 1))]


def has_same_links(fault: Fault, claims: Sequence[Claim]) -> bool:
    """Say whether an open degradation has been measured, and its claims bring no link that is new to it or silent."""
    if not (fault.is_open and fault.metrics and fault.is_graded):
        return False
    if fault.silent_since or fault.is_lone != claims[0].is_lone:
        return False
    for condition in conditions_of(claims):
        if condition.incident_id != fault.id or condition.is_silent:
            return False
    return True


def _merged_into(keeper: Fault, part: Fault) -> Merged:
    return Merged(replace(status.closed(part, ClosedReason.MERGED), merged_into=keeper.id))


@dataclass(kw_only=True)
class Advancer:
    """Makes the updates of one tick. Where a fault has several, the last has the fault as it stands."""

    tick: int
    settings: Settings
    places: Places
    faults: KnownFaults
    held: ConditionsByFault
    recent: RecentIntervals
    members: Members
    closing: Closing

    def claimed(self, fault: Fault, match: Match) -> list[Update]:
        """Move on a fault that has claims, and close the faults that are merged into it."""
        updates = self._degradation(fault, match) if match.claims[0].conditions else [self._unmeasured(fault, match)]
        for part in match.merged:
            updates.append(_merged_into(fault, part))
        return updates

    def unclaimed(self, fault: Fault) -> list[Update]:
        """Move on an open fault that has no claim: it closes, falls silent, or waits."""
        outcome = self.closing.outcome(fault)
        fault = replace(fault, end=outcome.end)
        if outcome.closed_reason == ClosedReason.NO_DATA and fault.is_lone and fault.silent_since:
            # Its spell was told when it fell silent. Some of its intervals may have been forgotten since.
            return [Restated(status.closed(fault, outcome.closed_reason))]
        if outcome.closed_reason:
            return [self._looked_back(status.closed(fault, outcome.closed_reason))]
        if outcome.is_silent:
            return self._fallen_silent(fault, self.held[fault.id])
        return [Lasted(fault), *self._recovering(fault)]

    def _unmeasured(self, fault: Fault, match: Match) -> Update:
        """Move on a silence or a change of route. Either lasts up to this tick while it is claimed."""
        fault = status.reopened(fault, match.onset)
        fault = replace(fault, silent_since=None, end=max(fault.end, fault.spell_start, self.tick))
        reroutes = [claim for claim in match.claims if isinstance(claim, RerouteClaim)]
        if reroutes:
            return unmeasured.rerouted(fault, reroutes, self.places.topology)
        silences = [claim for claim in match.claims if isinstance(claim, SilenceClaim)]
        return unmeasured.silenced(fault, silences, self.closing.expected, self.places.topology)

    def _degradation(self, fault: Fault, match: Match) -> list[Update]:
        """Move on a degradation. It is measured anew only if something has changed, since a mesh has thousands."""
        first = match.claims[0]
        is_silent_link = first.is_lone and all(condition.is_silent for condition in first.conditions)
        end = last_bad_sample(match.claims)
        if not match.merged:
            was_silent = fault.is_open and fault.silent_since
            if is_silent_link and was_silent:
                return [Lasted(replace(fault, end=self.tick))]
            if self._still_holds(fault, match.claims, end):
                return [Lasted(replace(fault, end=end))] if end > fault.end else self._recovering(fault)
        degraded = self._measured_anew(fault, match, end)
        if is_silent_link:
            return [degraded, *self._fallen_silent(degraded.fault, first.conditions)]
        return [degraded]

    def _still_holds(self, fault: Fault, claims: Sequence[Claim], end: int) -> bool:
        """Say whether its figures stand: a place has had no bad sample since, or a lone link keeps its severity."""
        if not has_same_links(fault, claims):
            return False
        if not fault.is_lone:
            return end <= fault.end
        if fault.id in self.recent.reshaped_incidents:
            return False
        first, *others = conditions_of(claims)
        if not others:  # This common case is worked out directly, for speed.
            return troubles.lone_severity(severity_of(first.metric, first.baseline, first.level)) == fault.severity
        return self._severity(fault, self._present_troubles(fault, claims)) == fault.severity

    def _severity(self, fault: Fault, measured: troubles.Troubles) -> int:
        return troubles.severity(fault, measured, self.places.widest_side)

    def _present_troubles(self, fault: Fault, claims: Sequence[Claim]) -> troubles.Troubles:
        # The claims of this tick may have taken some of the conditions that it held.
        held = [condition for condition in self.held.get(fault.id, ()) if condition.incident_id == fault.id]
        present = troubles.at_present(conditions_of(claims), held, since=fault.end - self.settings.windows.subject)
        return troubles.by_metric(present, self.recent)

    def _blamed(self, fault: Fault, claims: Sequence[Claim]) -> tuple[Fault, Scorecard | None]:
        """Blame the place of the strongest claim, unless this spell has had a stronger claim at the same place.

        Also returns the scores that the place has now, or None if it keeps those that it had.
        """
        best = blame.strongest(claims)
        has_moved = best.concern not in self.faults.concerns(fault)
        if not has_moved and best.score <= fault.score:
            return fault, None
        if has_moved or blame.refines_the_onset(fault, best, self.tick, self.settings.incidents.onset_tolerance):
            fault = blame.with_onset_of(fault, best)
        fault = blame.with_place_of(fault, best, self.places)
        if best.test:
            return fault, best.test.scores
        # The test of another place says nothing of this one.
        return fault, Scorecard() if has_moved else None

    def _measured_anew(self, fault: Fault, match: Match, end: int) -> Degraded:
        """Open the fault, blame a place, give it its intervals, and measure and grade it."""
        place_before = fault.place
        fault = replace(status.reopened(fault, match.onset), silent_since=None)
        fault, place_scores = self._blamed(fault, match.claims)
        self.members.enlist(fault, match.claims, match.merged)
        is_at_another_place = (fault.place.kind, fault.place.name) != (place_before.kind, place_before.name)
        if match.fault and is_at_another_place:
            self.members.release_strangers(fault)
        fault = replace(fault, end=max(fault.end, fault.spell_start, end))

        present = self._present_troubles(fault, match.claims)
        account = self._account(fault, present, is_over=False)
        harm = troubles.harm(present)
        return Degraded(
            fault=status.graded(account.fault, self._severity(account.fault, present), harm),
            account=account,
            harm=harm,
            is_worst_yet=status.is_worst_yet(fault, harm),
            overall=self._recorded_troubles(fault),
            place_scores=place_scores,
        )

    def _recorded_troubles(self, fault: Fault) -> troubles.Troubles:
        return troubles.by_metric(troubles.as_recorded(members_of(fault, self.recent)), self.recent)

    def _account(self, fault: Fault, measured: troubles.Troubles, is_over: bool) -> Account:
        """Take account of its links. Until it is over, those that are well and give no figure count as recovered."""
        members = members_of(fault, self.recent)
        unwell = []
        if not is_over:
            giving_figures = {trouble.interval.id for trouble in troubles.all_of(measured) if trouble.interval}
            unwell = unwell_links(members, well_interval_ids(self.held.get(fault.id, ())) - giving_figures)
        return account_of(fault, measured, members, unwell, self.places)

    def _looked_back(self, fault: Fault) -> LookedBack | Restated:
        """Take account of the whole spell of a fault that has no present figure. That needs intervals."""
        if not (fault.metrics and members_of(fault, self.recent)):
            return Restated(fault)
        account = self._account(fault, self._recorded_troubles(fault), is_over=not fault.is_open)
        return LookedBack(account.fault, account)

    def _fallen_silent(self, fault: Fault, conditions: Sequence[Condition]) -> list[Update]:
        """Keep a degradation going whose links have stopped, since for all that is known it goes on.

        Results that are only late must leave no trace, so nothing changes until `incidents.no_data_after`.
        """
        last_result = max(condition.last_seen for condition in conditions if condition.is_silent)
        if self.tick - last_result <= self.settings.incidents.no_data_after:
            return []
        fault = replace(fault, end=self.tick)
        if last_result == fault.silent_since:
            return [Lasted(fault)]
        return [self._looked_back(replace(fault, silent_since=last_result or None))]

    def _recovering(self, fault: Fault) -> list[Update]:
        """Count the links that are well again at an open place with no new bad sample. Its severity can only fall."""
        if fault.is_lone or fault.silent_since or not fault.metrics:
            return []
        members = members_of(fault, self.recent)
        well_ids = well_interval_ids(self.held.get(fault.id, ()))
        if not members or count_recovered(members, well_ids) == fault.extent.recovered:
            return []
        extent = extent_of(unwell_links(members, well_ids), links_of(members))
        recorded = self._recorded_troubles(fault)
        spell = self._account(fault, recorded, is_over=True)
        fault = replace(fault, extent=extent)
        return [Recovering(replace(fault, severity=min(self._severity(fault, recorded), fault.severity)), spell)]
