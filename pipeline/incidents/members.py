"""A fault's intervals: one for each of its links, and a host view for each side of a host that it blames."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from statistics import median

from ...conf import Settings
from ...models.changes.steps import off_scale
from ..evidence import intervals
from ..evidence.conditions import Condition
from ..evidence.flagged_levels import LinkLevels
from ..evidence.opinions import Detail
from ..evidence.readings import scale_of
from ..evidence.recent import RecentIntervals
from ..places.causes import with_signs
from ..places.claim import Claim
from ..places.host_view import host_series, opened_host_view
from ..places.listing import Places
from ..places.topology import Topology
from ..records.copying import replace
from ..records.encoding import rounded
from ..records.fault import Fault
from ..records.interval import Interval
from ..records.parts import Place
from ..records.series import link_key
from ..records.vocabulary import ClosedReason, Direction, Metric, PlaceKind, Side, Sign
from ..tuning import RECOVERED


def lies_at(place: Place, interval: Interval, topology: Topology) -> bool:
    """Say whether the interval can be this place's doing. At a site or a host, one of its ends must be there."""
    if not place.is_end:
        return True
    return topology.owner(place) in (*interval.ends, interval.src, interval.dest)


def blamed_sides(claim: Claim, topology: Topology, min_links: int) -> dict[Place, list[Condition]]:
    """Return the sides of hosts that the claim blames, each with its conditions on the claim's first metric.

    Those are the sides at its site that have enough unwell links. A claim without a score blames only its own place.
    """
    metric = claim.conditions[0].metric
    by_side = defaultdict(list)
    for condition in claim.conditions:
        if condition.metric == metric:
            link = topology.links[condition.link]
            by_side[Place(PlaceKind.HOST, link.src, Side.FROM)].append(condition)
            by_side[Place(PlaceKind.HOST, link.dest, Side.TO)].append(condition)
    blamed = {}
    for side in sorted(by_side):
        if claim.score:
            is_blamed = topology.owner(side) == topology.owner(claim.place) and len(by_side[side]) >= min_links
        else:
            is_blamed = side == claim.place
        if is_blamed:
            blamed[side] = by_side[side]
    return blamed


class Members:
    """Keeps the intervals of one tick in step with their faults."""

    def __init__(self, recent: RecentIntervals, places: Places, settings: Settings) -> None:
        self._recent = recent
        self._places = places
        self._topology = places.topology
        self._settings = settings
        self.details: dict[str, Detail] = {}  # This is the data behind each new host view, by its id.

    def enlist(self, fault: Fault, claims: Sequence[Claim], merged: Sequence[Fault]) -> None:
        """Give the fault the intervals of its claims, and those at its place that the `merged` faults had."""
        for part in merged:
            for interval in self._recent.of_incident(part.id):
                if lies_at(fault.place, interval, self._topology):
                    self._recent.assign(interval.id, fault.id)
        for claim in claims:
            for condition in claim.conditions:
                self._enlist_condition(condition, fault.id)
            if claim.place.is_end and not self._settings.flags_hosts:
                self._open_host_views(claim, fault.id)

    def _enlist_condition(self, condition: Condition, fault_id: str) -> None:
        """Give the fault a condition and its interval. One that only its place has proved gets its interval here."""
        if condition.interval is None:
            condition.evidence |= {Sign.POOLED}
            condition.interval = self._recent.take_pooled(self._pooled_interval(condition))
        if condition.incident_id != fault_id:
            condition.interval = self._recent.assign(condition.interval.id, fault_id)
            condition.incident_id = fault_id

    def _pooled_interval(self, condition: Condition) -> Interval:
        """Make the interval of a link that only its place has proved. It keeps the baseline from before the trouble."""
        link = self._topology.links[condition.link]
        round_trip = None
        if condition.metric == "packet_loss":
            round_trip = intervals.round_trip(self._places.readings_of("delay")["level"][condition.link], link.test)
        scale = scale_of(condition.metric, self._settings)
        interval = intervals.opened(
            (link.src, link.dest, link.ip_version, condition.metric),
            Direction.WORSE,
            self._recent.tick,
            kind=condition.kind,
            start=condition.start,
            end=condition.end,
            baseline=condition.baseline,
            observed=condition.level,
            recovery_level=rounded(off_scale(RECOVERED, condition.baseline, scale)),
            test=link.test,
            src_site=link.src_site,
            dest_site=link.dest_site,
            round_trip=round_trip,
            evidence=sorted(condition.evidence),
        )
        return with_signs(interval, condition)

    def _has_open_view(self, side: Place, metric: Metric) -> bool:
        src, dest, ip_version, _ = host_series(side, metric)
        return any(view.is_open for view in self._recent.on_series((*link_key(src, dest, ip_version), metric)))

    def _host_view(self, side: Place, conditions: Sequence[Condition], onset: int) -> Interval:
        """Make the view of one side of a host, with the middle baseline and the middle size of its unwell links."""
        metric = conditions[0].metric
        baseline = median(condition.baseline for condition in conditions)
        size = median(condition.size for condition in conditions)
        levels = LinkLevels(baseline, off_scale(size, baseline, scale_of(metric, self._settings)))
        end = max(onset, *(condition.end for condition in conditions))
        return opened_host_view(side, metric, self._recent.tick, self._topology, start=onset, end=end, levels=levels)

    def _open_host_views(self, claim: Claim, fault_id: str) -> None:
        """Record a confirmed pooled test in a view of each side that the claim blames, unless that has an open one."""
        test = claim.test
        if test is None or not test.is_confirmed:
            return
        for side, conditions in blamed_sides(claim, self._topology, self._settings.host_view.min_links).items():
            if self._has_open_view(side, conditions[0].metric):
                continue
            view = test.scores.applied_to(self._host_view(side, conditions, claim.onset))
            if view.id in self._recent.intervals:
                continue
            self._recent.put(replace(view, incident_id=fault_id))
            if test.detail:
                self.details[view.id] = test.detail()

    def release_strangers(self, fault: Fault) -> None:
        """Free the intervals that do not lie at the fault's new place. Those with no verdict of their own close."""
        for interval in self._recent.of_incident(fault.id):
            if lies_at(fault.place, interval, self._topology):
                continue
            freed = self._recent.assign(interval.id, None)
            if freed.is_open and not freed.has_own_verdict:
                self._close(freed, ClosedReason.MERGED)

    def follow(self, faults: Iterable[Fault]) -> None:
        """Make the host views of these faults last as long as they do, and close what has no verdict of its own.

        Under the papers' rules each interval follows its own flags, and where hosts are flagged their views do.
        """
        if not self._settings.verdict.require_change:
            return
        for fault in faults:
            for interval in self._recent.of_incident(fault.id):
                if interval.is_open:
                    self._follow_interval(interval, fault)

    def _follow_interval(self, interval: Interval, fault: Fault) -> None:
        if interval.is_host_view:
            if self._settings.flags_hosts:
                return
            interval = self._recent.put(intervals.extended(interval, self._recent.tick, fault.end, interval.observed))
        if fault.closed_reason and not interval.has_own_verdict:
            self._close(interval, fault.closed_reason)

    def close_orphans(self) -> None:
        """Close the host views that have lost their fault, as with a lost index. Nothing else would end them."""
        if self._settings.flags_hosts:
            return
        for interval in self._recent.of_incident(None):
            if interval.is_open and interval.is_host_view:
                self._close(interval, ClosedReason.MERGED)

    def _close(self, interval: Interval, reason: ClosedReason) -> None:
        self._recent.put(intervals.closed(interval, self._recent.tick, reason))
