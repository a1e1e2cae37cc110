"""A ticket's fields."""

from collections.abc import Sequence
from dataclasses import dataclass

from ....pipeline.facts.both_ways import BothWays
from ....pipeline.facts.courses import Course
from ....pipeline.facts.far_ends import FarEnd
from ....pipeline.facts.muted import UnderMute
from ....pipeline.facts.outcome import Outcome
from ....pipeline.facts.paths import Paths
from ....pipeline.facts.patterns import PatternEvidence
from ....pipeline.facts.present import Now
from ....pipeline.records.encoding import Json, optional_json
from ....pipeline.records.incident import Incident
from ....pipeline.records.owners import Owner
from ....pipeline.records.problems import Problem
from ....pipeline.records.vocabulary import Metric


@dataclass(frozen=True, kw_only=True)
class Ticket:
    """All that a ticket says of an incident or a standing problem. `text.py` words it."""

    record: Incident | Problem
    tick: int
    outcome: Outcome
    worst_links: dict[Metric, list[Course]]  # Those of an open incident are unwell now.
    far_ends: list[FarEnd]
    tasks: list[str]  # These are pScheduler commands.
    links_now: list[Now] | None = None  # An open incident with metrics has one for each of its listed links.
    unwell_count: int | None = None  # It has this too.
    paths: Paths | None = None
    mutes: Sequence[Json] = ()  # These are rows of `meshsift mutes`.
    under_mute: UnderMute | None = None  # This is set if a mute has closed the incident.
    pattern: PatternEvidence | None = None  # A problem that follows the clock or a route has this.
    owner: Owner | None = None  # A slow route has this, and so has an incident on one.
    both_ways: Sequence[BothWays] = ()  # A standing problem of a clock has these.
    url: str | None = None
    is_fully_read: bool = True  # It is false if some of the measurements could not be read.

    @property
    def parties(self) -> list[str]:
        """Whom to call. About a slow route that is its hop's owner alone, since the links' own sites cannot mend it."""
        return [self.owner.name] if self.owner else self.record.whom_to_call

    def to_json(self) -> Json:
        record = self.record
        return {
            "id": record.id,
            "summary": record.summary,
            "severity": record.severity,
            "status": str(record.status),
            "call": self.parties,
            "owner": vars(self.owner) if self.owner else None,
            "pattern": optional_json(self.pattern),
            "links": [link.to_json() for link in record.links],
            "links_unwell": self.unwell_count,
            "levels": [outcome.to_json() for outcome in self.outcome.metrics],
            "partly_recovered": self.outcome.is_partly_recovered,
            "worst_links": [course.to_json() for courses in self.worst_links.values() for course in courses],
            "far_ends": [far_end.to_json() for far_end in self.far_ends],
            "both_ways": [pair.to_json() for pair in self.both_ways],
            "tasks": self.tasks,
            "paths": optional_json(self.paths),
            "mutes": list(self.mutes),
            "url": self.url,
            "fully_read": self.is_fully_read,
        }
