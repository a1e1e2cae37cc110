"""An incident: one fault, as people read of it."""

from dataclasses import dataclass, field

from . import wording
from .encoding import Json, optional_json, optional_part
from .marks import Acknowledgement, Judgement
from .parts import AnnouncedDowntime, HopOwner, ListedHop, ListedLink, Place, ScoredPlace, Spell, Worst
from .patterns import Following
from .record import Record
from .scores import DetectorScore, Importance
from .series import LinkKey
from .vocabulary import Cause, IncidentKind, Metric, PlaceKind, Side


@dataclass(frozen=True, kw_only=True)
class Incident(Record):
    """What got worse, when, where and why. docs/reference/records.md explains each field.

    Ticks decide by the `Fault` of the same id, and only write this record.
    """

    cause: Cause = Cause.UNKNOWN
    suspects: list[str] = field(default_factory=list)
    link_count: int = 0
    sites: list[str] = field(default_factory=list)
    metrics: list[Metric] = field(default_factory=list)
    merged_into: str | None = None
    suspect_hops: list[str] = field(default_factory=list)
    recurrences: int = 0
    place: ScoredPlace | None = None  # Release 0.1 stored none. `where` always has an answer.
    links: list[ListedLink] = field(default_factory=list)
    importances: list[Importance] = field(default_factory=list)  # These come from its place's pooled test.
    hops_left: list[ListedHop] = field(default_factory=list)
    hops_taken: list[ListedHop] = field(default_factory=list)
    acknowledged: Acknowledgement | None = None
    judged: Judgement | None = None
    kind: IncidentKind = IncidentKind.DEGRADATION
    spell_start: int = 0  # The present spell, or the last one, began then.
    peak_severity: int = 0  # This is the highest severity of that spell.
    worst: Worst | None = None
    split_from: str | None = None
    detectors: list[DetectorScore] = field(default_factory=list)  # These come from its place's pooled test.
    suspect_sites: list[str] = field(default_factory=list)  # The suspects, or the suspect hops, belong to these.
    hop_owners: list[HopOwner] = field(default_factory=list)
    downtimes: list[AnnouncedDowntime] = field(default_factory=list)  # These were announced there for its spell.
    links_recovered: int = 0  # So many links at the end of `links` are well again, while it is open.
    silent_since: int | None = None  # This is its links' last result, if they have stopped.
    earlier_spells: list[Spell] = field(default_factory=list)
    follows: Following | None = None  # Its bad tests fall in this known pattern.

    def to_json(self) -> Json:
        return super().to_json() | {
            "cause": str(self.cause),
            "place": optional_json(self.place),
            "links": [link.to_json() for link in self.links],
            "importances": [importance.to_json() for importance in self.importances],
            "hops_left": [hop.to_json() for hop in self.hops_left],
            "hops_taken": [hop.to_json() for hop in self.hops_taken],
            "acknowledged": optional_json(self.acknowledged),
            "judged": optional_json(self.judged),
            "kind": str(self.kind),
            "worst": optional_json(self.worst),
            "detectors": [detector.to_json() for detector in self.detectors],
            "hop_owners": [owner.to_json() for owner in self.hop_owners],
            "downtimes": [downtime.to_json() for downtime in self.downtimes],
            "earlier_spells": [spell.to_json() for spell in self.earlier_spells],
            "follows": optional_json(self.follows),
        }

    @classmethod
    def _decoded_fields(cls, stored: Json) -> Json:
        if "kind" not in stored:
            stored = _with_kind_and_spell(stored)
        return super()._decoded_fields(stored) | {
            "cause": Cause.read(stored.get("cause", Cause.UNKNOWN)),
            "links": [ListedLink.from_json(link) for link in stored.get("links", ())],
            "importances": [Importance.from_json(importance) for importance in stored.get("importances", ())],
            "hops_left": [ListedHop.from_json(hop) for hop in stored.get("hops_left", ())],
            "hops_taken": [ListedHop.from_json(hop) for hop in stored.get("hops_taken", ())],
            "kind": IncidentKind.read(stored["kind"]),
            "detectors": [DetectorScore.from_json(detector) for detector in stored.get("detectors", ())],
            "hop_owners": [HopOwner.from_json(owner) for owner in stored.get("hop_owners", ())],
            "downtimes": [AnnouncedDowntime.from_json(downtime) for downtime in stored.get("downtimes", ())],
            "earlier_spells": [Spell.from_json(spell) for spell in stored.get("earlier_spells", ())],
            "place": optional_part(ScoredPlace.from_json, stored.get("place")),
            "follows": optional_part(Following.from_json, stored.get("follows")),
            "worst": optional_part(Worst.from_json, stored.get("worst")),
            "acknowledged": optional_part(Acknowledgement.from_json, stored.get("acknowledged")),
            "judged": optional_part(Judgement.from_json, stored.get("judged")),
        }

    @property
    def where(self) -> Place:
        """The place that it blames. For a record of release 0.1, that is inferred from its other fields."""
        if self.place:
            return self.place.where
        if self.suspects:
            name = self.suspects[0]
            kind = PlaceKind.SITE if name in self.sites else PlaceKind.HOST
            return Place(kind, name, Side.BOTH)
        if self.kind == IncidentKind.SILENCE:
            return Place(PlaceKind.ARCHIVE)
        if self.link_count > 2:
            return Place(PlaceKind.SHARED)
        return Place(PlaceKind.LINK)

    @property
    def is_lone(self) -> bool:
        """Whether it blames no place but the links between one pair of sites."""
        return self.where.kind == PlaceKind.LINK

    @property
    def spells(self) -> list[Spell]:
        """All of its spells, oldest first. Those before an upgrade from an earlier release are not known."""
        return [*self.earlier_spells, Spell(self.spell_start, self.end, self.silent_since)]

    @property
    def began(self) -> int:
        """The start of its first spell, from which its length counts.

        That is later than `start` for the silence of a host that began as one of single links.
        """
        are_all_spells_known = len(self.earlier_spells) == self.recurrences
        return self.spells[0].start if are_all_spells_known else self.start

    @property
    def lasted(self) -> str:
        """The length of its spells together, such as "5 h in 2 spells"."""
        return self.lasted_until(self.end)

    def length_until(self, end: int) -> int:
        """Return the ms of its spells together, if the last one ends at that time."""
        return sum(spell.end - spell.start for spell in self.earlier_spells) + end - self.spell_start

    def lasted_until(self, end: int) -> str:
        """Write the length of its spells together, if the last one ends at that time."""
        spells = self.spells
        total = wording.lasted(0, self.length_until(end))
        if len(spells) == 1:
            return total
        return f"{total} in {len(spells)} spells"

    def keeps_acknowledgement_of(self, earlier: "Incident") -> bool:
        """Say whether an acknowledgement of an earlier version of this incident still holds.

        It is for one spell. One that was given for a lone link says nothing of a place that has taken the link in.
        """
        is_same_spell = self.recurrences == earlier.recurrences
        has_grown_into_a_place = earlier.is_lone and not self.is_lone
        return is_same_spell and not has_grown_into_a_place

    @property
    def link_keys(self) -> list[LinkKey]:
        return [link.key for link in self.links]

    @property
    def own_suspect_hops(self) -> list[str]:
        """The suspect hops that its own links point at, without those that only a known slow route has added."""
        if not self.follows or self.where.kind == PlaceKind.HOP:
            return self.suspect_hops
        left = {hop.hop for hop in self.hops_left}
        return [hop for hop in self.suspect_hops if hop in left or hop not in self.follows.hops]

    @property
    def blamed(self) -> list[str]:
        """The suspect sites and hosts, or else the suspect hops."""
        return self.suspects or self.suspect_hops

    @property
    def whom_to_call(self) -> list[str]:
        """The names in `blamed`, each hop with its owner, such as "192.0.2.1 (CERN-LHCOPN)".

        On a known slow route, its first hop comes before them.
        """
        names = list(dict.fromkeys([*(self.follows.hops[:1] if self.follows else []), *self.blamed]))
        owners = {owner.hop: wording.owner(owner) for owner in self.hop_owners}
        return [f"{name} ({owners[name]})" if name in owners else name for name in names]

    @property
    def concerned(self) -> list[str]:
        """The sites and hosts whose business it is: both ends of a lone link, or else the suspects."""
        if self.is_lone:
            return self.sites
        return [*self.suspects, *self.suspect_sites]

    @property
    def parties(self) -> list[str]:
        """Those whom it concerns, and for a lone link its hosts too, which may have no site."""
        if self.is_lone:
            return [*self.concerned, *self._hosts]
        return self.concerned

    @property
    def listed_under(self) -> list[str]:
        """The names under which a list by site has it: both ends of a lone link, or else the first suspect."""
        if self.is_lone:
            return self.sites or self._hosts
        return (self.suspects or self.suspect_sites)[:1]

    @property
    def _hosts(self) -> list[str]:
        return list(dict.fromkeys(host for link in self.links for host in (link.src, link.dest)))


def _with_kind_and_spell(stored: Json) -> Json:
    """Add the fields that the first two releases did not store, as their other fields imply them."""
    if stored["cause"] == Cause.NO_DATA:
        kind = IncidentKind.SILENCE
    elif stored["cause"] == Cause.CLOCK_OFFSET:
        kind = IncidentKind.CLOCK
    elif stored["metrics"]:
        kind = IncidentKind.DEGRADATION
    else:
        kind = IncidentKind.REROUTE
    return stored | {"kind": kind, "spell_start": stored["start"], "peak_severity": stored["severity"]}
