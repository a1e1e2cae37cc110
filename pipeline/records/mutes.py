"""A mute that an operator has set by a command or on a page, as opposed to one in the settings."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self, final

from ...conf.settings import Mute
from ...conf.times import iso, parse_time
from .encoding import Json, optional_json, optional_part
from .record import SCHEMA_VERSION


@dataclass(frozen=True, kw_only=True)
class Lifting:
    """Who lifted a mute, and when in ms."""

    by: str
    at: int

    def to_json(self) -> Json:
        return {"by": self.by, "at": iso(self.at)}

    @classmethod
    def from_json(cls, stored: Json) -> Self:
        return cls(by=stored["by"], at=parse_time(stored["at"]))


@final
@dataclass(frozen=True, kw_only=True)
class MuteRecord:
    """A mute, with who set it and when in ms. The record stays when the mute is lifted."""

    id: str
    mute: Mute
    by: str
    at: int
    lifted: Lifting | None = None

    def to_json(self) -> Json:
        return {
            "id": self.id,
            "schema_version": SCHEMA_VERSION,
            **self.mute.model_dump(mode="json"),
            "by": self.by,
            "at": iso(self.at),
            "lifted": optional_json(self.lifted),
        }

    @classmethod
    def from_json(cls, stored: Json) -> Self:
        return cls(
            id=stored["id"],
            mute=mute_from_json(stored),
            by=stored["by"],
            at=parse_time(stored["at"]),
            lifted=optional_part(Lifting.from_json, stored.get("lifted")),
        )


def mute_from_json(stored: Json) -> Mute:
    """Read the fields of a `Mute` from a document that may have others too."""
    return Mute(**{name: stored[name] for name in Mute.model_fields if stored.get(name) is not None})


def mutes_in_force(records: Iterable[MuteRecord], since: int) -> list[Mute]:
    """Return the mutes that have not been lifted, and did not end before `since`."""
    unlifted = [record.mute for record in records if not record.lifted]
    return [mute for mute in unlifted if not mute.end or mute.end >= since]
