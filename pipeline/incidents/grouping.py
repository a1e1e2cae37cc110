"""Which intervals are one event."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median_low

from ..records.findings import Interval

_SMALL = 3


def places(interval: Interval) -> tuple[str, str]:
    """Its two ends. A site stands for all its hosts, since latency and throughput run on different ones."""
    return interval.src_site or interval.src or "", interval.dest_site or interval.dest or ""


@dataclass(eq=False)
class Group:
    members: list[Interval]
    incident_id: str | None = None

    def __post_init__(self) -> None:
        self._index()

    def _index(self) -> None:
        self.onset = median_low(member.start for member in self.members)
        self.pairs = {places(member) for member in self.members}
        self.degree = Counter(place for pair in self.pairs for place in set(pair) if place)
        # In a large mesh almost any link touches a big event by chance; only its hubs attract others.
        top = max(self.degree.values(), default=0)
        self.hubs = {place for place, count in self.degree.items() if 2 * count > top or count >= max(3, top / 4)}

    def absorb(self, other: "Group") -> None:
        self.members += other.members
        self._index()

    def relapses_as(self, other: "Group") -> bool:
        """A further step or a repeat on a small incident's links makes that incident worse; it is no new one."""
        own = {(places(member), member.metric) for member in self.members}
        repeats = all((places(member), member.metric) in own for member in other.members)
        return repeats and len(self.pairs) <= _SMALL

    def draws(self, other: "Group") -> int:
        """How strongly a smaller group belongs here; 0 if it does not."""
        touching = sum(not self.hubs.isdisjoint(pair) for pair in other.pairs)
        if 2 * touching > len(other.pairs):
            return touching + sum(self.degree[place] for place in other.degree)
        far_ends = {pair[side] for pair in other.pairs for side in (0, 1) if pair[side] not in other.hubs}
        shared = sum(place in self.degree for place in far_ends)
        return shared if shared >= 2 and 2 * shared >= len(far_ends) else 0


def _stars(intervals: Sequence[Interval], tolerance: int) -> list[Group]:
    """Greedily: the place with the most intervals that start together takes them."""
    left, groups = sorted(intervals, key=lambda each: (each.start, each.id)), []
    while left:
        at_place: dict[str, list[Interval]] = {}
        for interval in left:
            for place in sorted(set(places(interval)) - {""}):
                at_place.setdefault(place, []).append(interval)
        taken: set[str] = set()
        for members in sorted(at_place.values(), key=len, reverse=True):
            if not taken.isdisjoint(each.id for each in members):
                break  # the counts are out of date
            onset = median_low(each.start for each in members)
            groups.append(Group([each for each in members if abs(each.start - onset) <= tolerance]))
            taken |= {each.id for each in groups[-1].members}
        left = [each for each in left if each.id not in taken]
    return groups


def regroup(existing: list[Group], new: Sequence[Interval], tolerance: int) -> tuple[list[Group], dict[str, Group]]:
    """Place new intervals. Returns the groups that changed, and the group that each merged incident went into."""
    waiting = _stars(new, tolerance)
    groups, changed = existing + waiting, list(waiting)
    merged: dict[str, Group] = {}
    while waiting:
        group = waiting.pop()
        if group not in groups:
            continue
        best, partner = 0, None
        for other in groups:
            if other is not group and abs(other.onset - group.onset) <= tolerance:
                larger, smaller = (other, group) if len(other.pairs) >= len(group.pairs) else (group, other)
                if (strength := larger.draws(smaller)) > best:
                    best, partner = strength, other
        if partner is None and not group.incident_id:
            partner = next((each for each in existing if each in groups and each.relapses_as(group)), None)
        if partner is None:
            continue
        # The older incident keeps its id: operators have already been told of it.
        keeper, gone = sorted((group, partner), key=groups.index)
        keeper.absorb(gone)
        groups.remove(gone)
        merged = {id: keeper if target is gone else target for id, target in merged.items()}
        if gone.incident_id:
            merged[gone.incident_id] = keeper
        waiting.append(keeper)
        changed.append(keeper)
    return [group for group in groups if group in changed], merged
