"""A claim says: this place is unwell now, and these conditions are its doing."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...conf import Settings
from ...models.compiled import Array
from ..evidence.conditions import Condition
from ..evidence.recent import RecentIntervals
from ..measurements.directory import EMPTY, Directory
from ..measurements.mesh import Source
from ..records.findings import DEGRADATION, REROUTE, SILENCE, Incident, Json, Place
from .pooled import PlaceTest, PlaceTester, Suspicion
from .topology import Places

Concern = tuple[Hashable, ...]  # a kind of trouble and whom it concerns; each has at most one open incident


@dataclass(eq=False)
class Claim:
    place: Place
    conditions: list[Condition]
    onset: int
    kind: str = DEGRADATION
    concern: Concern = ()
    score: float = 0.0  # the scan's; 0 for a place that is only still unwell
    share: float | None = None  # of the place's links that can tell
    suspects: Sequence[Place] = ()  # about as likely; the place itself comes first
    test: PlaceTest | None = None
    hops: Json = field(default_factory=dict)  # of a change of route: hops_left and hops_taken

    @property
    def links(self) -> Array:
        return np.array([each.link for each in self.conditions], np.int64)


class Dates(NamedTuple):
    start: int  # a place's first bad sample
    end: int  # its latest
    goes_on: bool


@dataclass
class PlaceCheck:
    """What a tick found of one place, metric and horizon; `explain` prints it."""

    place: Place
    suspicion: Suspicion  # its links are those that were tested in the horizon
    worse: Array  # those of them that are worse, and that no other place explains
    elsewhere: float  # the share of worse links outside it
    needed: int  # worse links
    test: PlaceTest | None = None
    dates: Dates | None = None
    claimed: bool = False

    @property
    def matters(self) -> bool:
        return len(self.worse) >= self.needed


@dataclass
class Situation:
    """All that the claims of one tick are made from."""

    tick: int
    settings: Settings
    places: Places
    recent: RecentIntervals
    conditions: list[Condition]
    incidents: Mapping[str, Incident]  # open or recent, as the last tick left them
    source: Source
    tester: PlaceTester
    watched: str | None = None  # a site or host that is tested whatever the screen says, for `checks`
    directory: Directory = EMPTY
    checks: list[PlaceCheck] = field(default_factory=list)

    @cached_property
    def blamed(self) -> list[Incident]:
        """The incidents of places, oldest first."""
        return sorted((x for x in self.incidents.values() if not x.is_lone), key=lambda x: (x.detected_at, x.id))

    @cached_property
    def held_by(self) -> dict[str | None, list[Condition]]:
        held: dict[str | None, list[Condition]] = {}
        for each in self.conditions:
            held.setdefault(each.incident_id, []).append(each)
        return held

    @cached_property
    def open_places(self) -> dict[str | None, Incident]:
        return {each.id: each for each in self.blamed if each.is_open}

    def is_open(self, id: str | None) -> bool:
        return id is not None and id in self.incidents and self.incidents[id].is_open

    def concern_of(self, kind: str, place: Place, name: Hashable = None) -> Concern:
        """A site stands for its hosts. A place with no name of its own needs one given."""
        if place.is_end:
            return kind, "site", self.places.topology.owner(place)
        return kind, place.kind, place.name or name, place.near

    def lone_concern(self, kind: str, src: str, dest: str) -> Concern:
        """All trouble between two sites is one matter for their operators."""
        sites = self.places.topology.site_of
        one, other = sites.get(src, src), sites.get(dest, dest)
        return (kind == SILENCE, "link", one, other) if one < other else (kind == SILENCE, "link", other, one)

    def concerns(self, incident: Incident) -> list[Concern]:
        if incident.is_lone:
            return [self.lone_concern(incident.kind, each["src"], each["dest"]) for each in incident.links[:1]]
        place = incident.where
        if incident.kind == SILENCE and incident.suspects:
            return [self.concern_of(SILENCE, Place("host", host)) for host in incident.suspects]
        return [
            self.concern_of(
                incident.kind, place, incident.id if place.kind == "shared" or incident.kind == REROUTE else None
            )
        ]
