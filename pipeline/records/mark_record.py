"""A mark as it is stored: one thing that one person said of an incident, a standing problem or a mute."""

import hashlib
from dataclasses import dataclass
from typing import Self, final

import orjson

from ...conf.settings import Mute
from ...conf.times import iso, parse_time
from .encoding import Json, optional_iso, optional_text, optional_time
from .mutes import mute_from_json
from .record import SCHEMA_VERSION
from .vocabulary import Cause, Ruling, Word

_ID_BYTES = 10


class MarkKind(Word):
    """What a mark says of its subject."""

    ACKNOWLEDGED = "acknowledged"
    JUDGED = "judged"
    ACCEPTED = "accepted"
    UNACCEPTED = "unaccepted"  # The problem is listed again.
    MUTED = "muted"
    UNMUTED = "unmuted"
    MISSED = "missed"  # A fault was entered as missed.


@final
@dataclass(frozen=True, kw_only=True)
class MarkRecord:
    """Who said what, and when in ms. It never changes: what takes a mark back is another mark."""

    kind: MarkKind
    subject: str  # This is the id of an incident, a standing problem, a mute or a missed fault.
    by: str
    at: int
    note: str = ""

    # An acknowledgement notes what the incident was like, since it holds only while that is so.
    spell: int | None = None
    on_lone_link: bool | None = None
    severity: int | None = None

    # A judgement has a verdict, and may have the true cause and place.
    verdict: Ruling | None = None
    cause: Cause | None = None
    place: str | None = None

    measured: float | None = None  # The problem had this level when it was accepted.
    marked_at: int | None = None  # This orders a subject's marks where `at` cannot, as after a wrong clock.
    mute: Mute | None = None  # A mark that sets a mute has it.

    @property
    def id(self) -> str:
        """A name made from what was said, so that a mark is the same one wherever it is found.

        The cause and place are no part of it, since an earlier release drops them when it copies a judgement.
        """
        said = [str(self.kind), self.subject, self.by, self.at, self.note, optional_text(self.verdict)]
        return hashlib.blake2b(orjson.dumps(said), digest_size=_ID_BYTES).hexdigest()

    @property
    def position(self) -> int:
        """The time by which it is ordered among its subject's marks."""
        return self.marked_at or self.at

    def to_json(self) -> Json:
        return {
            "id": self.id,
            "schema_version": SCHEMA_VERSION,
            "kind": str(self.kind),
            "subject": self.subject,
            "by": self.by,
            "at": iso(self.at),
            "note": self.note,
            "spell": self.spell,
            "on_lone_link": self.on_lone_link,
            "severity": self.severity,
            "verdict": optional_text(self.verdict),
            "cause": optional_text(self.cause),
            "place": self.place,
            "measured": self.measured,
            "marked_at": optional_iso(self.marked_at),
            "mute": self.mute.model_dump(mode="json") if self.mute else None,
        }

    @classmethod
    def from_json(cls, stored: Json) -> Self:
        return cls(
            kind=MarkKind.read(stored["kind"]),
            subject=stored["subject"],
            by=stored["by"],
            at=parse_time(stored["at"]),
            note=stored["note"],
            spell=stored["spell"],
            on_lone_link=stored["on_lone_link"],
            severity=stored["severity"],
            verdict=Ruling.read_optional(stored["verdict"]),
            cause=Cause.read_optional(stored.get("cause")),
            place=stored.get("place"),
            measured=stored["measured"],
            marked_at=optional_time(stored["marked_at"]),
            mute=mute_from_json(stored["mute"]) if stored["mute"] else None,
        )
