"""Remembers what each channel last heard of each incident, so that it is told only what is new."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Self

from ...records.encoding import Json
from ...records.incident import Incident
from ...records.vocabulary import Cause
from ...store.announcements import Announced


@dataclass(frozen=True, kw_only=True)
class Heard:
    """The gist of the last message that a channel had of an incident."""

    severity: int
    blamed: list[str]
    cause: Cause
    labels: dict[str, str] | None = None  # Only Alertmanager has these. They are those of the alert that is firing.
    is_for_digest: bool | None = None  # Its messages wait for the daily digest. It is None where that was never noted.
    set_aside_at: int | None = None  # This tick found the incident muted or deselected.

    @classmethod
    def of(cls, incident: Incident, *, labels: dict[str, str] | None = None, is_for_digest: bool | None = None) -> Self:
        """Return what a channel knows once it is told of the incident as it is now."""
        return cls(
            severity=incident.severity,
            blamed=incident.blamed,
            cause=incident.cause,
            labels=labels,
            is_for_digest=is_for_digest,
        )

    def to_json(self) -> Json:
        stored: Json = {"severity": self.severity, "blamed": self.blamed, "cause": str(self.cause)}
        if self.labels is not None:
            stored["labels"] = self.labels
        if self.is_for_digest is not None:
            stored["waits"] = self.is_for_digest
        if self.set_aside_at is not None:
            stored["aside"] = self.set_aside_at
        return stored

    @classmethod
    def from_json(cls, stored: Json) -> Self:
        return cls(
            severity=stored["severity"],
            blamed=stored["blamed"],
            cause=Cause.read(stored["cause"]),
            labels=stored.get("labels"),
            is_for_digest=stored.get("waits"),
            set_aside_at=stored.get("aside"),
        )


def read_heard(announced: Announced) -> dict[tuple[str, str], Heard]:
    """Read what the store has noted, by the channel's name and the incident's id."""
    return {key: Heard.from_json(stored) for key, stored in announced.items() if stored}


class ChannelMemory:
    """What the channels had heard before one tick, and the changes to that which are to be stored with the tick."""

    def __init__(self, stored: Announced, assumed: Mapping[tuple[str, str], Heard]) -> None:
        """Begin with what is stored, and with what the channels are assumed to have heard though it was not noted."""
        self._heard = read_heard(stored) | dict(assumed)
        self.changes: Announced = {key: heard.to_json() for key, heard in assumed.items()}

    @property
    def incident_ids(self) -> set[str]:
        """The ids of the incidents that any channel had heard of."""
        return {incident_id for _, incident_id in self._heard}

    def recall(self, channel_name: str, incident_id: str) -> Heard | None:
        """Return what the channel had heard before this tick, whatever has been noted since."""
        return self._heard.get((channel_name, incident_id))

    def note(self, channel_name: str, incident_id: str, heard: Heard) -> None:
        self.changes[channel_name, incident_id] = heard.to_json()

    def forget(self, channel_name: str, incident_id: str) -> None:
        self.changes[channel_name, incident_id] = None

    def forget_all_but(self, incident_ids: Collection[str]) -> None:
        for channel_name, incident_id in self._heard:
            if incident_id not in incident_ids:
                self.forget(channel_name, incident_id)
