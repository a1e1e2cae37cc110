"""The parts of a record that say where and when its trouble was."""

from dataclasses import dataclass
from typing import NamedTuple, Self

from ...conf.times import iso, parse_time
from .encoding import Json, PlainPart, optional_iso, optional_text, optional_time
from .series import LinkKey, link_key
from .vocabulary import PlaceKind, Probe, Side

_END_KINDS = (PlaceKind.SITE, PlaceKind.HOST)


class Place(NamedTuple):
    """A part of the mesh that can be blamed, such as the links from one host over IPv6."""

    kind: PlaceKind
    name: str | None = None  # A shared place, a link and the archive have none.
    side: Side | None = None  # Only a site or a host has sides.
    ip_version: int | None = None  # This is set where only one version is hit.
    test: Probe | None = None  # This is set where only one family of tests is silent.
    near: str | None = None  # A neighbour tells a hop with a private address from others that have the same one.

    @property
    def is_end(self) -> bool:
        """Whether it is a site or a host, which lie at the ends of links."""
        return self.kind in _END_KINDS


@dataclass(frozen=True)
class ScoredPlace:
    """The place that is blamed, with the evidence for it."""

    where: Place
    share: float | None = None  # This share of its links changed.
    score: float = 0.0  # This is the log of the odds against chance.

    def to_json(self) -> Json:
        place = self.where
        return {
            "kind": str(place.kind),
            "name": place.name,
            "side": optional_text(place.side),
            "ip_version": place.ip_version,
            "test": optional_text(place.test),
            "near": place.near,
            "share": self.share,
            "score": self.score,
        }

    @classmethod
    def from_json(cls, stored: Json) -> Self:
        place = Place(
            kind=PlaceKind.read(stored["kind"]),
            name=stored.get("name"),
            side=Side.read_optional(stored.get("side")),
            ip_version=stored.get("ip_version"),
            test=Probe.read_optional(stored.get("test")),
            near=stored.get("near"),
        )
        return cls(place, stored.get("share"), stored.get("score", 0.0))


@dataclass(frozen=True)
class ListedLink:
    """A link as an incident or a standing problem lists it."""

    src: str
    dest: str
    ip_version: int
    test: str | None = None  # This is set only for the unusual tests, such as pings and UDP.

    @property
    def key(self) -> LinkKey:
        return link_key(self.src, self.dest, self.ip_version, self.test)

    def to_json(self) -> Json:
        stored = {"src": self.src, "dest": self.dest, "ip_version": self.ip_version}
        if self.test:
            stored["test"] = self.test
        return stored

    @classmethod
    def from_json(cls, stored: Json) -> Self:
        return cls(stored["src"], stored["dest"], stored["ip_version"], stored.get("test"))


@dataclass(frozen=True)
class ListedHop(PlainPart):
    """A hop that links left or took in a change of route, with its AS number where that is known."""

    hop: str
    asn: int | None = None


@dataclass(frozen=True)
class HopOwner(PlainPart):
    """The site and network route that a hop's address belongs to, by the registry."""

    hop: str
    site: str
    network: str
    asn: int | None = None


@dataclass(frozen=True)
class AnnouncedDowntime:
    """A period in which a site said that it would be down, or at risk."""

    site: str
    start: int
    end: int
    outage: bool  # It is false where the site is only at risk.
    description: str

    def to_json(self) -> Json:
        return vars(self) | {"start": iso(self.start), "end": iso(self.end)}

    @classmethod
    def from_json(cls, stored: Json) -> Self:
        start = parse_time(stored["start"])
        end = parse_time(stored["end"])
        return cls(stored["site"], start, end, stored["outage"], stored["description"])


@dataclass(frozen=True)
class Spell:
    """One unbroken period of an incident. An incident that comes back has several."""

    start: int
    end: int
    silent_since: int | None = None  # This is its links' last result, if they fell silent during the spell.

    def to_json(self) -> Json:
        return {"start": iso(self.start), "end": iso(self.end), "silent_since": optional_iso(self.silent_since)}

    @classmethod
    def from_json(cls, stored: Json) -> Self:
        return cls(parse_time(stored["start"]), parse_time(stored["end"]), optional_time(stored.get("silent_since")))


@dataclass(frozen=True)
class Worst(PlainPart):
    """The worst that an incident has been, over all of its spells."""

    severity: int
    what: str = ""  # These are the words for what was measured when the harm was highest.
    harm: int | None = None  # Earlier releases did not store it.
