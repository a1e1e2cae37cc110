"""Defines the payloads that are queued for channels. A webhook gets their JSON as it is.

Each kind of payload has a class that writes it. `Message` reads any of them back, to be put into words.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

from ...records.encoding import Json, optional_time
from ...records.incident import Incident
from ...records.mutes import MuteRecord
from ...records.problems import Problem
from ...records.record import SCHEMA_VERSION
from ...records.vocabulary import Word
from ...standing.tracking import ProblemEvent
from ...store.outbox import Delivery
from .channels import ChannelEvent


class DigestKind(Word):
    """Why messages were joined into a digest. The payload has a flag of this name. One of a catch-up has none."""

    DAILY = "daily"
    ALREADY = "already"  # These incidents began before meshsift did.
    LONE_LINKS = "lone_links"  # One tick brought many mild changes on lone links.


@dataclass(frozen=True, kw_only=True)
class Payload:
    """What all payloads have in common, but for Alertmanager's."""

    key: str  # A receiver can drop a repeat by this.
    event: ChannelEvent
    tick: str  # This is an ISO 8601 time.
    url: str | None  # This is the page that tells more.

    def _body(self) -> Json:
        """Return the fields that follow the time, in the order in which they are sent."""
        raise NotImplementedError

    def for_queue(self, queue: str) -> Delivery:
        heading = {"schema_version": SCHEMA_VERSION, "key": self.key, "event": str(self.event), "tick": self.tick}
        return Delivery(queue, self.key, heading | self._body())


@dataclass(frozen=True, kw_only=True)
class IncidentPayload(Payload):
    """An incident has opened, worsened or closed."""

    incident: Incident

    def _body(self) -> Json:
        return {"incident": self.incident.to_json(), "url": self.url}


@dataclass(frozen=True, kw_only=True)
class RewindPayload(Payload):
    """A rewind has undone an incident."""

    incident: Incident

    def _body(self) -> Json:
        return {"url": self.url, "incident": self.incident.to_json()}


@dataclass(frozen=True, kw_only=True)
class DigestPayload(Payload):
    """One message stands for several. Their incidents and problems stay the JSON that they were queued as."""

    kind: DigestKind | None
    since: str  # This is the time of its first message.
    incidents: list[Json]
    standing: list[Json]

    def _body(self) -> Json:
        body: Json = {"since": self.since, "incidents": self.incidents}
        if self.kind:
            body[str(self.kind)] = True
        body["url"] = self.url
        if self.standing:
            body["standing"] = self.standing
        return body


@dataclass(frozen=True, kw_only=True)
class NoticePayload(Payload):
    """Something has happened that one sentence tells, with the incident or the mute that it is about, if any."""

    text: str
    incident: Incident | None = None
    mute: MuteRecord | None = None

    def _body(self) -> Json:
        body: Json = {"text": self.text, "url": self.url}
        if self.incident:
            body["incident"] = self.incident.to_json()
        if self.mute:
            body["mute"] = self.mute.to_json()
        return body


@dataclass(frozen=True, kw_only=True)
class ReviewPayload(Payload):
    """A site's weekly review is given as plain text, as a sheet, and as a row of figures."""

    title: str
    lines: list[str]
    sheet: Json
    row: Json

    def _body(self) -> Json:
        return {"url": self.url, "text": self.title, "lines": self.lines, "sheet": self.sheet, "review": self.row}


class StandingEntry(NamedTuple):
    """What a daily digest says of one standing problem."""

    event: ProblemEvent
    problem: Problem

    def to_json(self) -> Json:
        return {"event": str(self.event), "problem": self.problem.to_json()}

    @classmethod
    def from_json(cls, stored: Json) -> "StandingEntry":
        return cls(ProblemEvent.read(stored["event"]), Problem.from_json(stored["problem"]))


def _incidents_in(payload: Json) -> list[Incident]:
    if payload.get("incident"):
        return [Incident.from_json(payload["incident"])]
    return [Incident.from_json(incident) for incident in payload.get("incidents", ())]


@dataclass(frozen=True, kw_only=True)
class Message:
    """A queued payload of any kind, as it is read back. What its kind lacks is None or empty."""

    key: str
    event: ChannelEvent
    tick: int | None
    url: str | None
    incidents: list[Incident]  # A digest may have any number, and other messages at most one.
    outcome: Json | None  # A closing message has this, as `Outcome.as_message_fields` gives it.

    # A notice and a review come in words already.
    text: str | None
    lines: Sequence[str]
    sheet: Json | None
    reviewed_site: str | None

    # Only a digest has these.
    digest_kind: DigestKind | None
    since: int | None
    standing: list[StandingEntry]

    @classmethod
    def from_json(cls, payload: Json) -> Self:
        outcome = None
        if "levels" in payload:
            outcome = {"levels": payload["levels"], "partly": payload.get("partly")}
        return cls(
            key=payload["key"],
            event=ChannelEvent.read(payload["event"]),
            tick=optional_time(payload.get("tick")),
            url=payload.get("url"),
            incidents=_incidents_in(payload),
            outcome=outcome,
            text=payload.get("text"),
            lines=payload.get("lines", ()),
            sheet=payload.get("sheet"),
            reviewed_site=payload.get("review", {}).get("site"),
            digest_kind=next((kind for kind in DigestKind if payload.get(kind)), None),
            since=optional_time(payload.get("since")),
            standing=[StandingEntry.from_json(entry) for entry in payload.get("standing", ())],
        )
