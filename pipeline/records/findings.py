"""Intervals and incidents: the same fields in JSON lines, in the index and in SQLite."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, NamedTuple, Self

from ...conf import InputError
from ...conf.times import iso, parse_time
from . import wording
from .series import LinkKey, link_key

SCHEMA_VERSION = 1
WINDOW = ("referent_start", "subject_start", "subject_end")  # that an interval's scores were measured on
TIME_FIELDS = (
    "start",
    "end",
    "detected_at",
    "updated_at",
    "spell_start",
    "since",
    "marked_at",
    "silent_since",
    *WINDOW,
)
MARKS = ("acknowledged", "judged")  # the fields of an incident that operators set
POOLED = "pooled"  # in `evidence`: only its place has proved the change, not yet the link itself
SPIKES = "spikes"  # in `evidence`: a spread whose levels are those of its spikes, not of its slow packets
ON_LINK, ON_PLACE = "link", "place"  # in `scored_on`
SCORES = ("detectors", "auc", "rank_auc", "accuracy", "chance_threshold", "importances", "roc", "scored_on")
END_OF_REPLAY = "end_of_replay"
DEGRADATION, CLOCK, SILENCE, REROUTE = "degradation", "clock", "silence", "reroute"  # the kinds of incident
MUTED, DESELECTED = WITHDRAWN = "muted", "deselected"  # reasons for closing that say nothing of the fault
Json = dict[str, Any]
SeriesName = tuple[str | None, str | None, int | None, str]  # ends as spelt, IP version and metric: what ids come from
SeriesKey = tuple[str, str, int, str, str]  # a LinkKey and the metric: what series are compared by


def rounded(value: float) -> float:
    """Six digits: all that float32 measurements hold."""
    return float(f"{value:.6g}")


@dataclass(frozen=True, kw_only=True)
class Record:
    """Times are ms since the epoch here, and ISO 8601 once stored."""

    id: str
    schema_version: int = SCHEMA_VERSION
    status: str = "open"
    start: int
    end: int
    detected_at: int
    updated_at: int  # the last tick that changed it
    closed_reason: str | None = None
    severity: int = 0
    summary: str = ""

    @property
    def is_open(self) -> bool:
        return self.status == "open"

    @property
    def lasted(self) -> str:
        return wording.lasted(self.start, self.end)

    def but(self, **fields: Any) -> Self:
        """`dataclasses.replace`, some ten times faster: a large mesh changes thousands of records at each tick."""
        if not fields.keys() <= self.__dict__.keys():
            raise TypeError(f"{type(self).__name__} has no field {min(fields.keys() - self.__dict__.keys())!r}")
        changed, values = object.__new__(type(self)), self.__dict__ | fields
        for cached in ("series", "link_key", "ends") if "test" in fields or "src_site" in fields else ():
            values.pop(cached, None)
        object.__setattr__(changed, "__dict__", values)
        return changed

    def to_json(self) -> Json:
        record = {each.name: getattr(self, each.name) for each in fields(self)}
        return record | {name: iso(record[name]) for name in TIME_FIELDS if record.get(name) is not None}

    @classmethod
    def from_json(cls, record: Json) -> Self:
        if record["schema_version"] > SCHEMA_VERSION:
            raise InputError(f"the stored results have schema version {record['schema_version']}; upgrade meshsift")
        known = {each.name: record[each.name] for each in fields(cls) if each.name in record}
        known |= {name: parse_time(known[name]) for name in TIME_FIELDS if known.get(name) is not None}
        return cls(**known)


@dataclass(frozen=True, kw_only=True)
class Interval(Record):
    src: str | None
    dest: str | None
    src_site: str | None = None
    dest_site: str | None = None
    ip_version: int | None = None
    metric: str
    direction: str = "worse"
    baseline: float
    observed: float
    unit: str
    recovery_level: float | None = None
    detectors: list[Json] = field(default_factory=list)
    auc: float | None = None
    rank_auc: float | None = None
    accuracy: float | None = None
    chance_threshold: float | None = None
    importances: list[Json] = field(default_factory=list)
    roc: list[Json] = field(default_factory=list)
    referent_start: int | None = None
    subject_start: int | None = None
    evidence: list[str] = field(default_factory=list)
    muted: str | None = None
    incident_id: str | None = None
    run_id: str | None = None
    hops_left: list[Json] = field(default_factory=list)
    hops_taken: list[Json] = field(default_factory=list)
    kind: str = "shift"
    test: str | None = None
    round_trip: float | None = None
    tcp_limit: float | None = None
    onset_seen: bool = True  # if not, no baseline was measured: it is 0 here, and null once stored
    scored_on: str | None = None
    subject_end: int | None = None
    model: str | None = None  # the MLflow URI of the classifier that has these scores, where it was logged

    def to_json(self) -> Json:
        return super().to_json() | ({} if self.onset_seen else {"baseline": None})

    @classmethod
    def from_json(cls, record: Json) -> Self:
        seen = record.get("onset_seen", record.get("kind") != "standing" or bool(record["baseline"]))
        return super().from_json(record | {"onset_seen": seen, "baseline": record["baseline"] or 0.0})

    @property
    def change(self) -> str:
        """Such as "12.0 ms → 30.1 ms"."""
        levels = (self.baseline, self.observed) if self.onset_seen else (self.observed,)
        return " → ".join(wording.quantity(each, self.metric) for each in levels)

    @cached_property
    def series(self) -> SeriesKey:
        return *self.link_key, self.metric

    @cached_property
    def link_key(self) -> LinkKey:
        return link_key(self.src, self.dest, self.ip_version, self.test)

    @property
    def link_name(self) -> str:
        return wording.link_name(self.src, self.dest, self.ip_version, self.test)

    @property
    def beats_chance(self) -> bool:
        return self.accuracy is not None and self.accuracy > (self.chance_threshold or 0)

    @property
    def is_host_view(self) -> bool:
        return self.src is None or self.dest is None

    @property
    def is_proved_by_place(self) -> bool:
        return POOLED in self.evidence

    @cached_property
    def ends(self) -> tuple[str, str]:
        """As for a link; the host view's open end is empty."""
        return self.src_site or self.src or "", self.dest_site or self.dest or ""


class Place(NamedTuple):
    """Where an incident is."""

    kind: str  # site, host, hop or as; shared, where no one of those stands out; link; archive
    name: str | None = None
    side: str | None = None  # of a site or host: from, to or both
    ip_version: int | None = None  # where only this version is hit
    test: str | None = None  # where only `latency` or `throughput` tests are silent
    near: str | None = None  # of a hop with a private address: a neighbour, which tells it from its namesakes

    @property
    def is_end(self) -> bool:
        return self.kind in ("site", "host")


class Spell(NamedTuple):
    start: int
    end: int
    silent_since: int | None = None

    def to_json(self) -> Json:
        return {name: time and iso(time) for name, time in self._asdict().items()}


@dataclass(frozen=True, kw_only=True)
class Incident(Record):
    cause: str = "unknown"
    suspects: list[str] = field(default_factory=list)
    link_count: int = 0
    sites: list[str] = field(default_factory=list)
    metrics: list[str] = field(default_factory=list)
    merged_into: str | None = None
    suspect_hops: list[str] = field(default_factory=list)
    recurrences: int = 0
    place: Json | None = None  # the fields of a Place, with `share` and `score`
    links: list[Json] = field(default_factory=list)
    importances: list[Json] = field(default_factory=list)
    hops_left: list[Json] = field(default_factory=list)
    hops_taken: list[Json] = field(default_factory=list)
    acknowledged: Json | None = None
    judged: Json | None = None
    kind: str = DEGRADATION
    spell_start: int = 0  # when the present spell began, or the last one
    peak_severity: int = 0  # of that spell
    worst: Json | None = None  # of all its spells: the `severity`, and `what` was measured then
    split_from: str | None = None
    detectors: list[Json] = field(default_factory=list)  # of its place's pooled test, as are `importances`
    suspect_sites: list[str] = field(default_factory=list)  # of the suspects, or those that own the suspect hops
    hop_owners: list[Json] = field(default_factory=list)  # by the registry: `hop`, `site`, `network` and `asn`
    downtimes: list[Json] = field(default_factory=list)  # by the calendars, at those sites in its spell
    links_recovered: int = 0  # so many at the end of `links` are well again, while it is open
    silent_since: int | None = None  # the last result of its links, if they have stopped
    earlier_spells: list[Json] = field(default_factory=list)  # each with its `start`, `end` and `silent_since`

    @classmethod
    def from_json(cls, record: Json) -> Self:
        """Earlier releases stored no kind or spell, and release 0.1 no place."""
        if "kind" not in record:
            kind = DEGRADATION if record["metrics"] else REROUTE
            kind = {"no_data": SILENCE, "clock_offset": CLOCK}.get(record["cause"], kind)
            record = record | {"kind": kind, "spell_start": record["start"], "peak_severity": record["severity"]}
        return super().from_json(record)

    @property
    def where(self) -> Place:
        if self.place:
            return Place(*map(self.place.get, Place._fields))  # type: ignore[arg-type]
        if self.suspects:
            return Place("site" if self.suspects[0] in self.sites else "host", self.suspects[0], "both")
        return Place("archive" if self.kind == SILENCE else "shared" if self.link_count > 2 else "link")

    @property
    def spells(self) -> list[Spell]:
        """An earlier release kept only the last."""
        earlier = (Spell(**{name: x and parse_time(x) for name, x in each.items()}) for each in self.earlier_spells)
        return [*earlier, Spell(self.spell_start, self.end, self.silent_since)]

    @property
    def lasted(self) -> str:
        total = wording.lasted(0, sum(each.end - each.start for each in self.spells))
        return total + f" in {len(self.spells)} spells" * bool(self.earlier_spells)

    def keeps_acknowledgement_of(self, earlier: "Incident") -> bool:
        """An acknowledgement is for one spell, and one for a lone link says nothing of the place that absorbs it."""
        return self.recurrences == earlier.recurrences and (self.is_lone or not earlier.is_lone)

    @property
    def link_keys(self) -> list[LinkKey]:
        return [link_key(**each) for each in self.links]

    @property
    def blamed(self) -> list[str]:
        """Sites and hosts, or else hops."""
        return self.suspects or self.suspect_hops

    @property
    def whom_to_call(self) -> list[str]:
        """As `blamed`, with each hop's owner."""
        owners = {each["hop"]: wording.owner(each) for each in self.hop_owners}
        return [f"{name} ({owners[name]})" if name in owners else name for name in self.blamed]

    @property
    def concerned(self) -> list[str]:
        """The sites and hosts whose business it is."""
        return self.sites if self.is_lone else [*self.suspects, *self.suspect_sites]

    @property
    def is_lone(self) -> bool:
        return bool(self.place["kind"] == "link" if self.place else self.where.kind == "link")
