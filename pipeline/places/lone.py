"""A link that has passed its own verdict, and that no place takes, is claimed alone."""

from collections import defaultdict
from collections.abc import Iterable

from ..evidence.conditions import Condition
from ..records.fault import Fault
from ..records.vocabulary import SET_ASIDE, IncidentKind, IntervalKind
from ..tuning import OUTLASTING
from .claim import Claim
from .concerns import Concern, KnownFaults, lone_concern
from .topology import LONE, Topology


def has_outlasted(condition: Condition, place_fault: Fault, tick: int, onset_tolerance: int) -> bool:
    """Say whether a link is still unwell, many tests after the fault of its place has ended."""
    if not condition.is_unwell or condition.interval is None:
        return False
    many_tests = OUTLASTING * condition.cadence
    long_after_its_place = place_fault.end + onset_tolerance + many_tests
    lately = tick - many_tests
    return condition.interval.end > max(long_after_its_place, lately)


def may_pass_by_itself(condition: Condition) -> bool:
    """Say whether it is a few slow tests, hours apart. Those mostly pass, unless they stay for days or fail."""
    if condition.metric != "throughput" or not condition.is_sparse:
        return False
    stays_or_fails = condition.kind == IntervalKind.STANDING or condition.level == 0
    return not (condition.is_unwell and stays_or_fails)


def _stands_alone(condition: Condition, holder: Fault | None, tick: int, onset_tolerance: int) -> bool:
    """Say whether a proved condition that no place has now is worth telling. `holder` is the fault that last had it."""
    if holder is None:
        return not may_pass_by_itself(condition)
    was_told_with_a_place = not holder.is_lone and holder.closed_reason not in SET_ASIDE
    if was_told_with_a_place and not has_outlasted(condition, holder, tick, onset_tolerance):
        return False
    return holder.is_open or not may_pass_by_itself(condition)


def lone_claims(
    free: Iterable[Condition], topology: Topology, faults: KnownFaults, tick: int, onset_tolerance: int
) -> list[Claim]:
    """Return one claim for each pair of sites that has free conditions which are proved and worth telling."""
    degradation = IncidentKind.DEGRADATION
    by_concern: dict[Concern, list[Condition]] = defaultdict(list)
    for condition in free:
        if condition.is_proved and _stands_alone(condition, faults.get(condition.incident_id), tick, onset_tolerance):
            link = topology.links[condition.link]
            by_concern[lone_concern(degradation, link.src, link.dest, topology)].append(condition)
    return [
        Claim(concern=concern, place=LONE, onset=conditions[0].start, conditions=conditions)
        for concern, conditions in by_concern.items()
    ]
