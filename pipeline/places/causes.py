"""Signs of a condition's cause that lie on other links: a change of route, or the delay on the way back.

A clock that is off adds to the delay of one direction what it takes from the other. When it is put right, it does the
opposite, and that second step is no trouble at all.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ...conf import Settings
from ...models.compiled import Array
from ..evidence.conditions import Condition
from ..evidence.recent import RecentIntervals
from ..evidence.traceroutes import Reroute
from ..measurements.paths import Hop
from ..records.copying import replace
from ..records.fault import Fault
from ..records.interval import Interval
from ..records.parts import ListedHop
from ..records.series import RTT
from ..records.vocabulary import IncidentKind, IntervalKind, Sign
from ..shares import are_alike
from ..tuning import OVERDUE
from .listing import Places
from .topology import Topology
from .tracing import NO_TRACER

_ANY_HOST = ""


class Fall(NamedTuple):
    """The latest step down in a link's delay."""

    start: int
    size: float  # It fell by so many ms.


def listed_hops(hops: Iterable[Hop]) -> list[ListedHop]:
    return [ListedHop(hop.name, hop.asn) for hop in hops]


def with_signs(interval: Interval, condition: Condition) -> Interval:
    """Return the interval with its condition's signs, and with the hops of a change of route that explains it."""
    interval = replace(interval, evidence=sorted(condition.evidence))
    reroute = condition.reroute
    if reroute is None:
        return interval
    if Sign.ROUTE_CHANGE not in condition.evidence:
        return replace(interval, hops_left=[], hops_taken=[])
    return replace(interval, hops_left=listed_hops(reroute.left), hops_taken=listed_hops(reroute.taken))


def began_with(condition: Condition, reroute: Reroute, slack: int) -> bool:
    """Say whether the condition began between the last traceroute on the old route and the first on the new one."""
    return reroute.before - slack <= condition.start <= reroute.start + condition.cadence + slack


def note_reroute(condition: Condition, reroutes: Sequence[Reroute], slack: int) -> None:
    """Give the condition the change of route that began with it, and the sign `ROUTE_CHANGE` if that explains it.

    If the old route is back and the trouble goes on, the two only happened to begin together. Of several changes that
    began with it, the first one given counts.
    """
    for reroute in reroutes:
        if not began_with(condition, reroute, slack):
            continue
        between_traceroutes = reroute.start - reroute.before
        old_route_back_at = reroute.end + between_traceroutes
        ended_together = old_route_back_at + condition.cadence + slack >= condition.end
        condition.reroute = reroute
        if reroute.lasts or ended_together:
            condition.evidence |= {Sign.ROUTE_CHANGE}
        else:
            condition.evidence -= {Sign.ROUTE_CHANGE}
        return


def _note_reroutes_of_the_ended(recent: RecentIntervals, places: Places, slack: int) -> None:
    """Look for a change of route behind each interval that this tick has closed.

    Traceroutes are rarer than samples, so a short detour may show only as its trouble ends.
    """
    for interval in list(recent.changed.values()):
        link = places.topology.numbers.get(interval.link_key)
        if interval.is_open or link is None:
            continue
        cadence = int(places.readings_of(interval.metric)["cadence"][link])
        evidence = frozenset(interval.evidence)
        ended = Condition(link, interval.metric, interval.start, interval.end, cadence=cadence, evidence=evidence)
        note_reroute(ended, places.tracing.reroutes_of(link), slack)
        recent.amend(with_signs(interval, ended))


def reverse_delay_fell(rise: Condition, fall: Fall, drift: float, slack: int) -> bool:
    """Say whether the delay on the way back has fallen by about as much as this delay rose.

    It may have fallen in a step at the same time. Or the rise creeps, and the way back has drifted down by `drift` ms
    over its whole history.
    """
    size = rise.level - rise.baseline
    if abs(fall.start - rise.start) <= slack and are_alike(fall.size, size):
        return True
    is_still_rising = rise.interval is not None and rise.level > rise.interval.observed
    has_just_been_noticed = rise.has_crept and not rise.incident_id
    return (is_still_rising or has_just_been_noticed) and are_alike(drift, size)


def corrects_a_clock(rise: Condition, offsets: Iterable[Interval], slack: int) -> bool:
    """Say whether a rise undoes a clock's offset: one of `offsets` is about as large, and ended as the rise began."""
    for offset in offsets:
        ended_then = rise.start - slack <= offset.end < min(rise.start + rise.cadence, rise.end)
        if ended_then and are_alike(offset.observed - offset.baseline, rise.level - rise.baseline):
            return True
    return False


class _Clocks:
    """Recognises the rises in delay that a wrong clock made, and those that its correction made."""

    def __init__(self, faults: Iterable[Fault], recent: RecentIntervals, places: Places, moves: Array) -> None:
        self._topology = places.topology
        self._tracing = places.tracing
        delays = places.readings_of("delay")
        self._drift = delays["oldest"] - delays["level"]
        falls = moves[~moves["worse"]][["link", "start", "baseline", "level"]].tolist()
        self._falls = {link: Fall(start, baseline - level) for link, start, baseline, level in falls}
        self._offsets = _offsets_by_fallen_link(faults, recent, places.topology)

    def note_signs(self, rise: Condition, persistence: int) -> None:
        """Add the signs of a clock to the condition of a delay that has shifted.

        A round trip is timed by one clock, so no offset shows in it. Where the two directions have swapped routes, one
        rises as the other falls, just as with a clock. The traceroutes may show that only later, so the sign can go.
        """
        if self._topology.links[rise.link].test == RTT:
            return
        slack = OVERDUE * rise.cadence + persistence
        way_back = self._topology.reverse_of(rise.link)
        if way_back is not None and self._have_swapped_routes(rise, way_back, persistence):
            rise.evidence -= {Sign.REVERSE_DELAY_FELL}
        elif way_back is not None:
            fall = self._falls.get(way_back, _NO_FALL)
            if reverse_delay_fell(rise, fall, self._drift[way_back], slack):
                rise.evidence |= {Sign.REVERSE_DELAY_FELL}
        if self._offsets and corrects_a_clock(rise, self._offsets_that_lowered(rise.link), slack):
            rise.evidence |= {Sign.CLOCK_CORRECTED}

    def _have_swapped_routes(self, rise: Condition, way_back: int, slack: int) -> bool:
        """Say whether a change of route explains the rise, and the way back changed too, as far as it is traced."""
        if Sign.ROUTE_CHANGE not in rise.evidence:
            return False
        is_traced = bool((self._tracing.tracers[way_back] != NO_TRACER).any())
        return not is_traced or any(began_with(rise, reroute, slack) for reroute in self._tracing.reroutes_of(way_back))

    def _offsets_that_lowered(self, link: int) -> list[Interval]:
        src, dest, _, _ = self._topology.links[link].key
        offsets: list[Interval] = []
        for ends in ((src, dest), (src, _ANY_HOST), (_ANY_HOST, dest)):
            offsets += self._offsets.get(ends, ())
        return offsets


_NO_FALL = Fall(start=0, size=0.0)


def _offsets_by_fallen_link(
    faults: Iterable[Fault], recent: RecentIntervals, topology: Topology
) -> dict[tuple[str, str], list[Interval]]:
    """Return the rises that known clocks made, by the source and destination of the links that fell with them.

    Those links run the other way. The end at the blamed site must be the same host, and the far end can be any.
    """
    offsets = defaultdict(list)
    for fault in faults:
        if fault.kind != IncidentKind.CLOCK:
            continue
        owner = topology.owner(fault.place)
        for rise in recent.of_incident(fault.id):
            if Sign.REVERSE_DELAY_FELL not in rise.evidence:
                continue
            src, dest, _, _ = rise.link_key
            src_site, dest_site = rise.ends
            fell_from = _ANY_HOST if owner == src_site else dest
            fell_to = _ANY_HOST if owner == dest_site else src
            offsets[fell_from, fell_to].append(rise)
    return offsets


def with_causes(
    conditions: Sequence[Condition],
    moves: Array,
    places: Places,
    faults: Iterable[Fault],
    recent: RecentIntervals,
    settings: Settings,
) -> list[Condition]:
    """Add the signs of routes and clocks to the conditions and their intervals. `moves` are the readings' steps.

    Returns the conditions without those of any series whose clock was put right, since every baseline of such a series
    was taken on the wrong clock.
    """
    if not places.tracing.reroutes and all(condition.metric != "delay" for condition in conditions):
        return list(conditions)  # No route has changed, and only delay shows a clock.
    persistence = settings.verdict.persistence
    clocks = _Clocks(faults, recent, places, moves)
    if places.tracing.reroutes:
        _note_reroutes_of_the_ended(recent, places, persistence)

    corrected = set()
    for condition in conditions:
        signs_before = condition.evidence
        note_reroute(condition, places.tracing.reroutes_of(condition.link), persistence)
        is_delay_shift = condition.metric == "delay" and condition.kind == IntervalKind.SHIFT
        if is_delay_shift and Sign.CLOCK_CORRECTED not in signs_before:
            clocks.note_signs(condition, persistence)
        has_new_signs = condition.evidence != signs_before or condition.reroute is not None
        if condition.interval and has_new_signs:
            condition.interval = recent.amend(with_signs(recent.intervals[condition.interval.id], condition))
        if Sign.CLOCK_CORRECTED in condition.evidence:
            corrected.add((condition.link, condition.metric))
    return [condition for condition in conditions if (condition.link, condition.metric) not in corrected]
