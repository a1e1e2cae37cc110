"""All that a tick needs from earlier ticks. It is made of records alone, so stored results can rebuild it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar

from .findings import END_OF_REPLAY, Incident, Interval, Json

AnyRecord = TypeVar("AnyRecord", Interval, Incident)


def as_of(record: AnyRecord, tick: int) -> AnyRecord:
    """A guess from the record alone, for where its history is lost."""
    cut_off = record.closed_reason == END_OF_REPLAY and record.updated_at == tick
    if not cut_off and record.updated_at <= tick:
        return record
    if isinstance(record, Incident) and record.spell_start > tick:
        *earlier, last = [each.start for each in record.spells if each.start <= tick] or [record.start]
        record = record.but(spell_start=last, earlier_spells=record.earlier_spells[: len(earlier)])
    return record.but(status="open", closed_reason=None, end=min(record.end, tick), updated_at=tick)


@dataclass
class State:
    watermark: int | None = None  # the last tick that ran
    intervals: dict[str, Interval] = field(default_factory=dict)  # open or recent
    incidents: dict[str, Incident] = field(default_factory=dict)  # open or recent

    @classmethod
    def of(cls, watermark: int | None, intervals: Iterable[Interval], incidents: Iterable[Incident]) -> Self:
        ordered = sorted(intervals, key=lambda each: (each.detected_at, each.id))
        unmerged = {each.id: each for each in incidents if not each.merged_into}
        return cls(watermark, {each.id: each for each in ordered}, unmerged)

    @classmethod
    def rebuilt(
        cls,
        tick: int,
        intervals: Iterable[Interval],
        incidents: Iterable[Incident],
        past: Callable[[Any, int], Any] = as_of,
    ) -> Self:
        """The state just after `tick`, from records that later ticks may have changed."""
        as_it_was = [past(each, tick) for each in incidents if each.detected_at <= tick]
        known = {each.id for each in as_it_was}
        earlier = (past(each, tick) for each in intervals if each.detected_at <= tick)
        # An interval can reach the index without its incident; it is then grouped again.
        mended = (each if each.incident_id in known else replace(each, incident_id=None) for each in earlier)
        return cls.of(tick, mended, as_it_was)

    def adopt(self, other: "State") -> None:
        """Take in the records of a backfill that this state lacks."""
        self.incidents = other.incidents | self.incidents
        new = [each for id, each in other.intervals.items() if id not in self.intervals]
        homeless = [x.but(incident_id=None) for x in new if x.is_open and x.incident_id not in self.incidents]
        self.intervals |= {each.id: each for each in (*new, *homeless)}

    def advance(self, tick: int, incidents: Mapping[str, Incident], history: Mapping[str, int]) -> None:
        """A closed incident stays for as long as the shortest history, since it may come back."""
        self.watermark, oldest = tick, tick - min(history.values())
        self.incidents = {
            id: each
            for id, each in (self.incidents | dict(incidents)).items()
            if (each.end >= oldest or each.is_open) and not each.merged_into
        }
        self.intervals = {id: x for id, x in self.intervals.items() if x.end >= tick - history[x.metric] or x.is_open}

    def to_json(self) -> Json:
        return {
            "watermark": self.watermark,
            "intervals": [each.to_json() for each in self.intervals.values()],
            "incidents": [each.to_json() for each in self.incidents.values()],
        }

    @classmethod
    def from_json(cls, saved: Json) -> Self:
        intervals, incidents = map(Interval.from_json, saved["intervals"]), map(Incident.from_json, saved["incidents"])
        return cls.of(saved["watermark"], intervals, incidents)
