"""What becomes of an open fault that nothing claims at this tick. A fault that cannot be judged stays open."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import median_low

import numpy as np

from ...conf import Settings
from ..evidence import intervals
from ..evidence.conditions import Condition, ConditionsByFault, Health
from ..evidence.flagged_levels import LinkLevels
from ..evidence.recent import RecentIntervals
from ..measurements.mesh import link_from_listed
from ..measurements.mutes import mute_reason
from ..places.dating import Dater, Dates
from ..places.expected import ExpectedTests
from ..places.health import PlaceHealth, members_of
from ..places.listing import Places
from ..records.fault import Fault
from ..records.interval import Interval
from ..records.vocabulary import SET_ASIDE, ClosedReason, IncidentKind, IntervalKind, PlaceKind
from ..shares import is_half_or_more, is_majority
from ..tuning import HOLD_TESTS, REMAINDER, SPARSE_HOLD


@dataclass(frozen=True)
class FaultOutcome:
    """Whether a fault closes now, and its latest affected time."""

    closed_reason: ClosedReason | None  # It is None if the fault stays open.
    end: int
    is_silent: bool = False  # It stays open because its links have stopped reporting.


def outcome_of_silence(fault: Fault, expected: ExpectedTests, new_normal_after: int) -> FaultOutcome:
    """Judge a silence. It lasts until the first result from what it names, or from half of a shared place's tests."""
    timetable = expected.timetable
    rows = expected.rows_of(fault)
    back = int(np.count_nonzero(timetable.last_result[rows] >= fault.end - timetable.patience))
    are_enough_back = fault.place.kind != PlaceKind.SHARED or is_half_or_more(back, of=len(rows))
    if back and are_enough_back:
        return FaultOutcome(ClosedReason.RECOVERED, fault.end)
    if timetable.tick - fault.spell_start >= new_normal_after and timetable.is_given_up(rows):
        return FaultOutcome(ClosedReason.NO_DATA, fault.end)
    are_all_struck = len(rows) > 0 and expected.is_struck[rows].all()
    if are_all_struck or not expected.listed_links(fault):
        return FaultOutcome(ClosedReason.DESELECTED, fault.end)
    if len(rows) and expected.are_muted(rows, fault.spell_start):
        return FaultOutcome(ClosedReason.MUTED, fault.end)
    return FaultOutcome(None, timetable.tick)


def is_route_back(fault: Fault, traced_through: Mapping[str, int]) -> bool:
    """Say whether most of the links are back on the hop that they left, or some are and most have left the new one.

    `traced_through` says how many traced links cross each hop now.
    """
    moved = fault.extent.count
    stayed = moved * (1 / (fault.share or 1) - 1)  # So many links never left the old hop.
    returned = traced_through.get(fault.hops_left[0].hop, 0) - stayed
    on_new_hop = traced_through.get(fault.hops_taken[0].hop, 0)
    if 2 * returned > moved:
        return True
    return returned > 0 and not is_half_or_more(on_new_hop, of=moved)


def outcome_of_reroute(fault: Fault, traced_through: Mapping[str, int], tick: int, settings: Settings) -> FaultOutcome:
    """Judge a change of route. It lasts until the old route is back, or until the new one has become normal."""
    if is_route_back(fault, traced_through):
        return FaultOutcome(ClosedReason.RECOVERED, fault.end)
    links = [link_from_listed(listed) for listed in fault.extent.listed]
    if all(mute_reason(settings.mutes, link, None, fault.spell_start, tick) for link in links):
        return FaultOutcome(ClosedReason.MUTED, fault.end)
    if tick - fault.spell_start >= settings.verdict.new_normal:
        return FaultOutcome(ClosedReason.NEW_NORMAL, tick)
    return FaultOutcome(None, tick)


def outcome_by_last_result(fault: Fault, last_result: int, tick: int, settings: Settings) -> FaultOutcome:
    """Judge a degradation whose intervals were lost with an index. Only the last result of its links is known.

    While they report, it is taken to have recovered, since any trouble that goes on will be claimed anew. Once their
    results are overdue it stays open, until they are given up.
    """
    silent_for = tick - max(last_result, fault.end)
    if last_result > fault.end or silent_for <= settings.incidents.no_data_after:
        return FaultOutcome(ClosedReason.RECOVERED, fault.end)
    if silent_for < settings.verdict.new_normal:
        return FaultOutcome(None, fault.end)
    return FaultOutcome(ClosedReason.NO_DATA, fault.end)


def _ending_of(interval: Interval) -> ClosedReason | None:
    """Return why an interval no longer counts: it has closed, or it is open and muted. It is None while it counts."""
    if interval.is_open and interval.muted:
        return ClosedReason.MUTED
    return interval.closed_reason


def latest_of_each_series(members: Sequence[Interval]) -> list[Interval]:
    """Return each series' open interval, or else the one that ended last."""
    in_order = sorted(members, key=lambda interval: (interval.is_open, interval.end))
    return list({interval.series: interval for interval in in_order}.values())


def outcome_of_lone_link(fault: Fault, members: Sequence[Interval]) -> FaultOutcome:
    """Close a lone link as its last interval ended. If an operator has set any of them aside, that is the reason."""
    last = max(
        latest_of_each_series(members),
        key=lambda interval: (_ending_of(interval) in SET_ASIDE, interval.end, interval.id),
    )
    end = max(fault.end, *(interval.end for interval in members))
    return FaultOutcome(_ending_of(last) or ClosedReason.RECOVERED, end)


def ending_without_recovery(latest: Sequence[Interval]) -> ClosedReason | None:
    """Return the commonest way in which a place's links ended other than by recovering, if enough ended that way.

    Most of them must have been set aside. For a new normal or for lost data, more than a remainder is enough.
    """
    endings = [_ending_of(interval) for interval in latest]
    counts = Counter(ending for ending in endings if ending and ending != ClosedReason.RECOVERED)
    if not counts:
        return None
    commonest = max(counts, key=lambda ending: (counts[ending], ending))
    if commonest in SET_ASIDE and is_majority(counts[commonest], of=len(latest)):
        return commonest
    if commonest in (ClosedReason.NEW_NORMAL, ClosedReason.NO_DATA) and counts[commonest] >= REMAINDER * len(latest):
        return commonest
    return None


def has_stayed_away(fault: Fault, end: int, conditions: Sequence[Condition], tick: int, settings: Settings) -> bool:
    """Say whether a place has been well for long enough to close: for a share of its spell, and for some more tests.

    Once no link of it has a condition left, there is nothing to wait for.
    """
    if not conditions:
        return True
    some_tests = min(HOLD_TESTS * median_low(condition.cadence for condition in conditions), SPARSE_HOLD)
    return tick - end >= max(intervals.hold(end - fault.spell_start, settings), some_tests)


def outcome_of_place(
    fault: Fault, health: Health, ending: ClosedReason | None, dates: Dates | None, median_end: int
) -> FaultOutcome:
    """Judge a place that is not silent. The DTA's `dates`, where it has any, overrule the vote of its links.

    `ending` is how its links ended other than by recovering. `median_end` is the last bad sample of its middle link.
    """
    if dates:
        is_well = not dates.goes_on
        end = max(dates.end, fault.spell_start)
    else:
        is_well = health == Health.WELL
        end = max(fault.end, median_end)
    if is_well:
        return FaultOutcome(ending or ClosedReason.RECOVERED, end)
    # The DTA goes on seeing a change that the links have settled into, so it cannot hold that fault open.
    if dates and ending == ClosedReason.NEW_NORMAL:
        return FaultOutcome(ending, end)
    return FaultOutcome(None, end)


@dataclass(kw_only=True)
class Closing:
    """Picks the rule for each kind of fault, and hands it what it needs."""

    tick: int
    settings: Settings
    places: Places
    recent: RecentIntervals
    held: ConditionsByFault
    health: PlaceHealth
    dater: Dater
    expected: ExpectedTests

    def outcome(self, fault: Fault) -> FaultOutcome:
        """Judge an open fault that has no claim."""
        if fault.kind == IncidentKind.SILENCE:
            return outcome_of_silence(fault, self.expected, self.settings.verdict.new_normal)
        if fault.kind == IncidentKind.REROUTE:
            return outcome_of_reroute(fault, self.places.tracing.traced_through, self.tick, self.settings)
        members = members_of(fault, self.recent)
        if not members:
            return outcome_by_last_result(fault, self._last_result(fault), self.tick, self.settings)
        if fault.is_lone:
            return outcome_of_lone_link(fault, members)
        return self._outcome_at_a_place(fault, latest_of_each_series(members))

    def _last_result(self, fault: Fault) -> int:
        """Return the time of the latest sample on any link that the fault lists, or 0."""
        numbers = self.places.topology.numbers
        links = [numbers[link.key] for link in fault.extent.listed if link.key in numbers]
        return int(self.places.series["last_seen"][np.array(links, int)].max(initial=0))

    def _outcome_at_a_place(self, fault: Fault, latest: Sequence[Interval]) -> FaultOutcome:
        """Judge the degradation of a place, from the latest interval of each of its series."""
        ending = ending_without_recovery(latest)
        if ending in SET_ASIDE:
            return FaultOutcome(ending, fault.end)
        # The claims of this tick may have taken some of the conditions that it held.
        conditions = [condition for condition in self.held.get(fault.id, ()) if condition.incident_id == fault.id]
        health = self.health.of(fault, conditions)
        if health == Health.SILENT:
            return FaultOutcome(None, fault.end, is_silent=True)
        median_end = median_low(interval.end for interval in latest)
        outcome = outcome_of_place(fault, health, ending, self._dates(fault, latest), median_end)
        has_recovered = outcome.closed_reason == ClosedReason.RECOVERED
        if has_recovered and not has_stayed_away(fault, outcome.end, conditions, self.tick, self.settings):
            return FaultOutcome(None, outcome.end)
        return outcome

    def _dates(self, fault: Fault, latest: Sequence[Interval]) -> Dates | None:
        """Ask the DTA about the metric that was bad last.

        It can judge only shifts and outages, so those must be most of that metric's intervals. Its answer counts only
        if it sees the trouble for about as long as the links did.
        """
        numbers = self.places.topology.numbers
        metric = max(latest, key=lambda interval: (interval.end, interval.id)).metric
        on_metric = [interval for interval in latest if interval.metric == metric]
        levels = {}
        for interval in on_metric:
            if interval.link_key in numbers and interval.kind in (IntervalKind.SHIFT, IntervalKind.OUTAGE):
                levels[numbers[interval.link_key]] = LinkLevels(interval.baseline, interval.observed)
        if not is_majority(len(levels), of=len(on_metric)):
            return None
        dates = self.dater.dates(levels, metric, since=fault.spell_start, until=fault.end)
        if dates and dates.end >= fault.end - self.settings.incidents.onset_tolerance:
            return dates
        return None
