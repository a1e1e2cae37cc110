"""A fault: what ticks know of one trouble, and all that their decisions read.

People never see it. They read the `Incident` of the same id, which is written from it.

A saved state keeps the facts that the two share only once, in the incident, and keeps `private_json` beside them. So a
new field must be added to `recovered_from`, and also to `private_json` if the incident shows it only in words.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Self

from .copying import replace
from .encoding import Json
from .incident import Incident
from .parts import ListedHop, ListedLink, Place, ScoredPlace, Spell
from .vocabulary import Cause, ClosedReason, IncidentKind, Metric, PlaceKind

_LINK = PlaceKind.LINK


@dataclass(frozen=True)
class Extent:
    """The links that a fault's present spell has touched."""

    listed: list[ListedLink] = field(default_factory=list)  # The unwell come first. A long list is cut short.
    count: int = 0
    recovered: int = 0  # So many of them are well again.
    sites: list[str] = field(default_factory=list)

    @property
    def unwell(self) -> int:
        return self.count - self.recovered


@dataclass(frozen=True, kw_only=True)
class Scope:
    """Since when a silence has lasted, and at which place."""

    spell_start: int
    place: Place
    suspects: list[str]

    def to_json(self) -> Json:
        return {"spell_start": self.spell_start, "place": ScoredPlace(self.place).to_json(), "suspects": self.suspects}

    @classmethod
    def from_json(cls, saved: Json) -> Self:
        place = ScoredPlace.from_json(saved["place"]).where
        return cls(spell_start=saved["spell_start"], place=place, suspects=saved["suspects"])


@dataclass(frozen=True, kw_only=True)
class Fault:
    """One trouble at one place, through all of its spells. Times are in ms."""

    id: str
    kind: IncidentKind = IncidentKind.DEGRADATION
    closed_reason: ClosedReason | None = None  # It is None while the fault is open.
    merged_into: str | None = None
    split_from: str | None = None  # Its links were part of that fault before.

    detected_at: int
    start: int  # Its first spell began then.
    spell_start: int  # Its present spell, or its last one, began then.
    end: int  # This is the latest time that was affected.
    silent_since: int | None = None  # This is its links' last result, if they have stopped.
    recurrences: int = 0
    earlier_spells: list[Spell] = field(default_factory=list)

    place: Place = field(default=Place(PlaceKind.LINK))
    share: float | None = None  # This share of the place's links changed.
    score: float = 0.0  # This is the best score that a claim of the place has had in this spell.
    suspects: list[str] = field(default_factory=list)
    suspect_hops: list[str] = field(default_factory=list)
    extent: Extent = field(default_factory=Extent)
    metrics: list[Metric] = field(default_factory=list)  # Silence and a change of route have none.
    hops_left: list[ListedHop] = field(default_factory=list)
    hops_taken: list[ListedHop] = field(default_factory=list)

    severity: int = 0
    peak_severity: int = 0  # This is the highest severity of this spell.
    is_graded: bool = False  # It is false for a new fault, or one from a release without `worst`. Those get measured.
    worst_harm: int | None = None  # This is the highest harm that its middle link has had, in any spell.
    is_outage: bool = False  # Its links lose nearly every packet, or their tests fail.
    # Decisions follow a silence from its first claim, at the places that are still claimed. Its incident tells of this
    # scope instead, where the two differ: from the last result of the place that it names, with all that is not back.
    told: Scope | None = None

    @property
    def is_open(self) -> bool:
        return self.closed_reason is None

    @property
    def is_lone(self) -> bool:
        """Whether it blames no place but the links between one pair of sites."""
        return self.place.kind == _LINK

    @property
    def scored_place(self) -> ScoredPlace:
        return ScoredPlace(self.place, self.share, self.score)

    @property
    def scope(self) -> Scope:
        return Scope(spell_start=self.spell_start, place=self.place, suspects=self.suspects)

    def _with_scope(self, scope: Scope, told: Scope | None) -> "Fault":
        return replace(self, spell_start=scope.spell_start, place=scope.place, suspects=scope.suspects, told=told)

    def as_told(self) -> "Fault":
        """Return the fault as its incident tells of it. No decision may read that."""
        return self._with_scope(self.told, told=None) if self.told else self

    @classmethod
    def recovered_from(cls, incident: Incident) -> Self:
        """Work a fault out from its record. The last four fields are guesses, until `with_private_json` sets them."""
        place = incident.place or ScoredPlace(incident.where)
        return cls(
            id=incident.id,
            kind=incident.kind,
            closed_reason=incident.closed_reason,
            merged_into=incident.merged_into,
            split_from=incident.split_from,
            detected_at=incident.detected_at,
            start=incident.start,
            spell_start=incident.spell_start,
            end=incident.end,
            silent_since=incident.silent_since,
            recurrences=incident.recurrences,
            earlier_spells=incident.earlier_spells,
            place=place.where,
            share=place.share,
            score=place.score,
            suspects=incident.suspects,
            suspect_hops=incident.own_suspect_hops,
            extent=Extent(incident.links, incident.link_count, incident.links_recovered, incident.sites),
            metrics=incident.metrics,
            hops_left=incident.hops_left,
            hops_taken=incident.hops_taken,
            severity=incident.severity,
            peak_severity=incident.peak_severity,
            is_graded=incident.worst is not None,
            worst_harm=incident.worst.harm if incident.worst else None,
            is_outage=incident.cause == Cause.OUTAGE,
        )

    def private_json(self) -> Json:
        """Return the fields that a saved state keeps beside the record, so that its words are never read back."""
        saved: Json = {"is_graded": self.is_graded, "worst_harm": self.worst_harm, "is_outage": self.is_outage}
        if self.told:
            saved["scope"] = self.scope.to_json()
        return saved

    def with_private_json(self, saved: Json) -> "Fault":
        fault = self._with_scope(Scope.from_json(saved["scope"]), told=self.scope) if "scope" in saved else self
        return replace(
            fault, is_graded=saved["is_graded"], worst_harm=saved["worst_harm"], is_outage=saved["is_outage"]
        )


def hop_names(hops: Iterable[ListedHop]) -> set[str]:
    return {hop.hop for hop in hops}
