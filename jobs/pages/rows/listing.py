"""What all lists and rows have in common."""

from dataclasses import dataclass, field, replace
from typing import Generic, Literal, TypeVar

from ....pipeline.facts.present import Now, Present
from ....pipeline.records import wording
from ....pipeline.records.incident import Incident
from ....pipeline.records.interval import Interval
from ....pipeline.records.record import Record
from ..json_form import UNWRITTEN, called

MOST_LISTED = 200
Row = TypeVar("Row")


@dataclass(frozen=True)
class Listing(Generic[Row]):
    """The first rows of a list, and how long the whole list is."""

    rows: list[Row]
    total: int = field(metadata=called("of"))


@dataclass(frozen=True)
class Callee:
    """Somebody to call, and the page that tells of them."""

    text: str
    page: Literal["site", "hop"]
    name: str  # This is the site, host or hop whose page that is.


@dataclass(frozen=True)
class Basics:
    """The cells that an incident, an interval and a standing problem all have."""

    id: str
    start: int
    end: int
    is_open: bool = field(metadata=called("open"))
    summary: str
    severity: int
    band: str
    lasted: str
    length: int = field(metadata=UNWRITTEN)  # This is `lasted` in ms.
    state: str | None  # An open record has this. It is "open", or says how the link of an open interval is instead.


def basics_of(record: Record) -> Basics:
    return Basics(
        id=record.id,
        start=record.start,
        end=record.end,
        is_open=record.is_open,
        summary=record.summary,
        severity=record.severity,
        band=wording.severity_name(record.severity),
        lasted=record.lasted + wording.ending(record.closed_reason),
        length=record.end - record.start,
        state="open" if record.is_open else None,
    )


def basics_of_incident(incident: Incident, present: Present) -> Basics:
    """An open incident has lasted up to the shown tick, however long ago its last bad test was."""
    end = max(incident.end, present.tick) if incident.is_open else incident.end
    lasted = incident.lasted_until(end) + wording.ending(incident.closed_reason)
    return replace(basics_of(incident), start=incident.began, lasted=lasted, length=incident.length_until(end))


def basics_of_interval(interval: Interval, present: Present) -> Basics:
    """An open interval has lasted up to the shown tick, unless its link is no longer unwell. Then it says so."""
    basics = basics_of(interval)
    if not interval.is_open:
        return basics
    now = present.of_interval(interval)
    if now not in (None, Now.UNWELL):
        return replace(basics, state=f"now {now}")
    end = max(interval.end, present.tick)
    return replace(basics, lasted=wording.lasted(interval.start, end), length=end - interval.start)
