"""A concern is a kind of trouble and whom it concerns. Claims find the faults of earlier ticks by their concern."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from ..records.fault import Fault
from ..records.parts import Place
from ..records.vocabulary import IncidentKind, PlaceKind
from .topology import Topology


class Concern(NamedTuple):
    """Such as "a degradation at the site CERN", or "a silence between the sites A and B"."""

    kind: IncidentKind
    scope: PlaceKind
    name: Hashable
    near: str | None = None  # This tells hops with the same private address apart.

    def is_at_same_place_as(self, other: "Concern") -> bool:
        """Say whether both are at one place, whatever their kinds. Shared places have no names, so all count as one."""
        if self.scope != other.scope:
            return False
        return self.scope == PlaceKind.SHARED or (self.name, self.near) == (other.name, other.near)


def concern_of(kind: IncidentKind, place: Place, topology: Topology, name: Hashable = None) -> Concern:
    """Return the concern of trouble at a place. A site stands for its hosts. `name` is for a place that has none."""
    if place.is_end:
        return Concern(kind, PlaceKind.SITE, topology.owner(place))
    return Concern(kind, place.kind, place.name or name, place.near)


def lone_concern(kind: IncidentKind, src: str, dest: str, topology: Topology) -> Concern:
    """Return the concern of trouble on one link.

    All trouble between two sites is one matter for their operators, in either direction. Only silence is kept apart.
    """
    one = topology.site_of.get(src, src)
    other = topology.site_of.get(dest, dest)
    sites = (one, other) if one < other else (other, one)
    if kind != _SILENCE:
        kind = _DEGRADATION
    return Concern(kind, _LINK, sites)


# A large mesh has thousands of lone links at each tick, and looking a member up on its enum is slow.
_SILENCE = IncidentKind.SILENCE
_DEGRADATION = IncidentKind.DEGRADATION
_LINK = PlaceKind.LINK


class KnownFaults:
    """The faults that are open or recent, as the last tick left them."""

    def __init__(self, by_id: Mapping[str, Fault], topology: Topology) -> None:
        self.by_id = by_id
        self._topology = topology

    def get(self, id: str | None) -> Fault | None:
        return self.by_id.get(id) if id else None

    def is_open(self, id: str | None) -> bool:
        fault = self.get(id)
        return fault is not None and fault.is_open

    @cached_property
    def at_places(self) -> list[Fault]:
        """The faults that are not lone links, oldest first."""
        faults = [fault for fault in self.by_id.values() if not fault.is_lone]
        return sorted(faults, key=lambda fault: (fault.detected_at, fault.id))

    @cached_property
    def open_at_places(self) -> dict[str | None, Fault]:
        """Those of `at_places` that are open, by id."""
        return {fault.id: fault for fault in self.at_places if fault.is_open}

    def concerns(self, fault: Fault) -> list[Concern]:
        """Return the fault's concerns. The silence of several hosts has one for each, and a new fault has none yet."""
        if fault.is_lone:
            return [lone_concern(fault.kind, link.src, link.dest, self._topology) for link in fault.extent.listed[:1]]
        if fault.kind == IncidentKind.SILENCE and fault.suspects:
            return [concern_of(fault.kind, Place(PlaceKind.HOST, host), self._topology) for host in fault.suspects]
        is_named_by_id = fault.place.kind == PlaceKind.SHARED or fault.kind == IncidentKind.REROUTE
        return [concern_of(fault.kind, fault.place, self._topology, name=fault.id if is_named_by_id else None)]

    @cached_property
    def _at_places_by_concern(self) -> dict[Concern, list[Fault]]:
        faults = defaultdict(list)
        for fault in self.at_places:
            for concern in dict.fromkeys(self.concerns(fault)):
                faults[concern].append(fault)
        return faults

    def at_place_of(self, concern: Concern) -> Sequence[Fault]:
        """Return the faults of `at_places` that have this concern, open or closed, oldest first."""
        return self._at_places_by_concern.get(concern, ())
