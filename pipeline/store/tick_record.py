"""The record of one tick: what it counted, how long it took, and which store wrote it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self, final

from ...conf.times import iso, parse_time
from ..measurements.mesh import Link
from ..records.encoding import Json, optional_iso, optional_time
from ..records.record import SCHEMA_VERSION

# Every other key of a stored tick is a count.
_NAMED_KEYS = ("id", "schema_version", "tick", "seconds", "skipped", "run_id", "owner", "scope", "stale_since")


class Signature(NamedTuple):
    """Who wrote a tick. Two installations that share a results index by mistake are told apart by it."""

    owner: str | None  # This is the random name of the store.
    scope: str  # This is a digest of the archive and of the selection of links.


class ShortSeries(NamedTuple):
    """A series that had too few samples to be scored."""

    link: Link
    metric: str
    reason: str

    def to_json(self) -> Json:
        return self.link._asdict() | {"metric": self.metric, "reason": self.reason}

    @classmethod
    def from_json(cls, stored: Json) -> "ShortSeries":
        link = Link(**{name: stored[name] for name in Link._fields if name in stored})
        return cls(link, stored["metric"], stored["reason"])


@final
@dataclass(frozen=True, kw_only=True)
class TickRecord:
    """One tick. docs/reference/records.md explains each field. Times are in ms."""

    tick: int
    counts: Mapping[str, int] = field(default_factory=dict)  # `links` and `incidents_open` are among them.
    seconds: float | None = None  # It is None for a record that only marks the end of a replay.
    skipped: Sequence[ShortSeries] = ()
    run_id: str | None = None
    signature: Signature | None = None  # Release 0.1 stored none.
    is_live: bool = False  # Only the service's own ticks say whether the archive is stale.
    stale_since: int | None = None  # This is the newest measurement, if all series have since missed their tests.

    @property
    def id(self) -> str:
        return iso(self.tick)

    @property
    def updated_at(self) -> int:
        """The tick that was the last to change the record, which is its own."""
        return self.tick

    @property
    def links(self) -> int:
        """The number of links that had measurements."""
        return self.counts.get("links", 0)

    def to_json(self) -> Json:
        skipped = [series.to_json() for series in self.skipped]
        if self.seconds is None:
            return {"id": self.id, "tick": self.id, **self.counts, "skipped": skipped}
        stored: Json = {
            "id": self.id,
            "schema_version": SCHEMA_VERSION,
            "tick": self.id,
            **self.counts,
            "seconds": round(self.seconds, 3),
            "skipped": skipped,
            "run_id": self.run_id,
        }
        if self.signature:
            stored |= self.signature._asdict()
        if self.is_live:
            stored["stale_since"] = optional_iso(self.stale_since)
        return stored

    @classmethod
    def from_json(cls, stored: Json) -> Self:
        counts = {name: count for name, count in stored.items() if name not in _NAMED_KEYS}
        return cls(
            tick=parse_time(stored["tick"]),
            counts=counts,
            seconds=stored.get("seconds"),
            skipped=[ShortSeries.from_json(series) for series in stored.get("skipped", ())],
            run_id=stored.get("run_id"),
            signature=Signature(stored["owner"], stored["scope"]) if "owner" in stored else None,
            is_live="stale_since" in stored,
            stale_since=optional_time(stored.get("stale_since")),
        )
