"""A claim says: this place is in trouble now, and these links are its doing."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...models.compiled import Array
from ..evidence.conditions import Condition
from ..records.parts import ListedHop, Place
from ..records.vocabulary import IncidentKind, PlaceKind, Probe
from .concerns import Concern
from .pooled import PlaceTest


@dataclass(eq=False, kw_only=True)
class Claim:
    """A claim of worse delay, loss or throughput. The subclasses are for trouble that has no conditions."""

    concern: Concern
    place: Place
    onset: int
    kind: IncidentKind = IncidentKind.DEGRADATION
    conditions: list[Condition] = field(default_factory=list)
    score: float = 0.0  # This is the log of the odds against chance. It is 0 for a place that is only still unwell.
    share: float | None = None  # This share of the place's links changed, of those that can tell.
    suspects: Sequence[Place] = ()  # These places are about as likely. The place itself comes first.
    test: PlaceTest | None = None  # This is the pooled test of its place, if one ran.

    @property
    def is_lone(self) -> bool:
        """Whether it blames no place but the links between one pair of sites."""
        return self.place.kind == _LINK

    @property
    def links(self) -> Array:
        """The numbers of its links."""
        return np.array([condition.link for condition in self.conditions], np.int64)

    @property
    def holder_ids(self) -> list[str | None]:
        """For each of its links, the id of the fault, open or closed, that last had it, or None."""
        return [condition.incident_id for condition in self.conditions]


_LINK = PlaceKind.LINK  # Looking a member up on its enum is slow, and a large mesh has thousands of lone claims.


class SilentTest(NamedTuple):
    """One family of tests on one link, whose results have stopped."""

    link: int
    probe: Probe
    holder_id: str | None = None  # This open fault has told of its silence already.


@dataclass(eq=False, kw_only=True)
class SilenceClaim(Claim):
    """A claim that results have stopped. Its onset is the last result."""

    kind: IncidentKind = IncidentKind.SILENCE
    tests: list[SilentTest]

    @property
    def links(self) -> Array:
        return np.array([test.link for test in self.tests], np.int64)

    @property
    def holder_ids(self) -> list[str | None]:
        return [test.holder_id for test in self.tests]


@dataclass(eq=False, kw_only=True)
class RerouteClaim(Claim):
    """A claim that many links have changed their route together."""

    kind: IncidentKind = IncidentKind.REROUTE
    moved_links: list[int]
    hops_left: list[ListedHop]
    hops_taken: list[ListedHop]

    @property
    def links(self) -> Array:
        return np.array(self.moved_links, np.int64)

    @property
    def holder_ids(self) -> list[str | None]:
        return [None for _ in self.moved_links]


def conditions_of(claims: Iterable[Claim]) -> list[Condition]:
    """Return the conditions of all the claims, in their order."""
    conditions = []
    for claim in claims:
        conditions += claim.conditions
    return conditions
