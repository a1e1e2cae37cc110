"""All that a tick needs from earlier ticks. Stored records are enough to rebuild it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self, TypeVar

from .copying import replace
from .encoding import Json
from .fault import Fault
from .incident import Incident
from .interval import Interval
from .vocabulary import ClosedReason, Metric, Status

AnyRecord = TypeVar("AnyRecord", Interval, Incident)


def _in_spell_of(incident: Incident, tick: int) -> Incident:
    """Take back the spells that began after the tick."""
    starts = [spell.start for spell in incident.spells if spell.start <= tick] or [incident.start]
    later_spell_count = len(incident.spells) - len(starts)
    return replace(
        incident,
        spell_start=starts[-1],
        earlier_spells=incident.earlier_spells[: len(starts) - 1],
        recurrences=max(incident.recurrences - later_spell_count, 0),
    )


def as_of(record: AnyRecord, tick: int) -> AnyRecord:
    """Guess from the record alone how it stood just after a tick. This serves where its history is lost.

    A record that changed later is taken to have been open then, and so is one that a backfill cut off at that tick.
    """
    was_cut_off = record.closed_reason == ClosedReason.END_OF_REPLAY and record.updated_at == tick
    if record.updated_at <= tick and not was_cut_off:
        return record
    if isinstance(record, Incident) and record.spell_start > tick:
        record = _in_spell_of(record, tick)
    return replace(record, status=Status.OPEN, closed_reason=None, end=min(record.end, tick), updated_at=tick)


def kept_until(interval: Interval, history: Mapping[Metric, int]) -> int:
    """Return the last tick that needs a closed interval. `history` says how far back a tick reads each metric."""
    return interval.end + history[interval.metric]


@dataclass
class State:
    """The records that are open or recent, by id. Each fault has an incident, if the ticks describe them."""

    watermark: int | None = None  # This is the last tick that ran.
    intervals: dict[str, Interval] = field(default_factory=dict)
    incidents: dict[str, Incident] = field(default_factory=dict)
    faults: dict[str, Fault] = field(default_factory=dict)

    @classmethod
    def of(cls, watermark: int | None, intervals: Iterable[Interval], incidents: Iterable[Incident]) -> Self:
        """Make a state from records. Incidents that were merged into others are left out."""
        ordered = sorted(intervals, key=lambda interval: (interval.detected_at, interval.id))
        unmerged = [incident for incident in incidents if not incident.merged_into]
        return cls(
            watermark,
            intervals={interval.id: interval for interval in ordered},
            incidents={incident.id: incident for incident in unmerged},
            faults={incident.id: Fault.recovered_from(incident) for incident in unmerged},
        )

    @classmethod
    def rebuilt(
        cls,
        tick: int,
        intervals: Iterable[Interval],
        incidents: Iterable[Incident],
        past: Callable[[Any, int], Any] = as_of,
    ) -> Self:
        """Make the state just after `tick`, from records that later ticks may have changed.

        `past` gives a record as it stood at a tick.
        """
        incidents_then = [past(incident, tick) for incident in incidents if incident.detected_at <= tick]
        incident_ids = {incident.id for incident in incidents_then}
        intervals_then = []
        for interval in intervals:
            if interval.detected_at > tick:
                continue
            as_it_was: Interval = past(interval, tick)
            # An interval can reach the index without its incident. The next tick then groups it again.
            if as_it_was.incident_id not in incident_ids:
                as_it_was = replace(as_it_was, incident_id=None)
            intervals_then.append(as_it_was)
        return cls.of(tick, intervals_then, incidents_then)

    def adopt(self, other: "State") -> None:
        """Take in the records of a backfill that this state lacks. An open interval without its incident is freed."""
        self.incidents = other.incidents | self.incidents
        self.faults = other.faults | self.faults
        for interval in other.intervals.values():
            if interval.id in self.intervals:
                continue
            if interval.is_open and interval.incident_id not in self.incidents:
                interval = replace(interval, incident_id=None)
            self.intervals[interval.id] = interval

    def advance(
        self,
        tick: int,
        faults: Mapping[str, Fault],
        incidents: Mapping[str, Incident],
        history: Mapping[Metric, int],
        aged_ids: Iterable[str],
    ) -> None:
        """Take in the faults and incidents that a tick changed, and forget what has grown old.

        `history` says how far back a tick reads each metric. A closed fault stays for the shortest of those times,
        since it may come back. Of the intervals, only those in `aged_ids` are looked at.
        """
        self.watermark = tick
        oldest = tick - min(history.values())
        self.faults = {
            id: fault
            for id, fault in {**self.faults, **faults}.items()
            if (fault.end >= oldest or fault.is_open) and not fault.merged_into
        }
        every_incident = {**self.incidents, **incidents}
        self.incidents = {id: every_incident[id] for id in self.faults if id in every_incident}
        for id in aged_ids:
            interval = self.intervals.get(id)
            if interval and not interval.is_open and kept_until(interval, history) < tick:
                del self.intervals[id]

    def to_json(self) -> Json:
        return {
            "watermark": self.watermark,
            "intervals": [interval.to_json() for interval in self.intervals.values()],
            "incidents": [incident.to_json() for incident in self.incidents.values()],
            "faults": {id: fault.private_json() for id, fault in self.faults.items()},
        }

    @classmethod
    def from_json(cls, saved: Json) -> Self:
        """Read a saved state. Earlier releases saved no `faults`, so theirs are worked out from the incidents."""
        intervals = map(Interval.from_json, saved["intervals"])
        incidents = map(Incident.from_json, saved["incidents"])
        state = cls.of(saved["watermark"], intervals, incidents)
        for id, private in saved.get("faults", {}).items():
            if id in state.faults:
                state.faults[id] = state.faults[id].with_private_json(private)
        return state
