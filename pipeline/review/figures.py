"""Holds what a review says of one site, and writes and reads that as a row of `meshsift review`."""

from dataclasses import dataclass
from itertools import product
from typing import Self

from ...conf.times import iso, parse_time
from ..facts.periods import Period
from ..measurements.mesh import METRICS
from ..records.encoding import Json
from ..records.problems import ProblemKind, ProblemPlace
from ..records.vocabulary import Metric, Side

SIDES = (Side.FROM, Side.TO)
_PREVIOUS = "previous_"  # In a row, the names of the figures of the period before begin with this.
_NAMES_OF_LEVELS = {(metric, side): f"{metric}_{side}" for metric, side in product(METRICS, SIDES)}
_FIELDS_OF_A_PERIOD = ("hours_degraded", "hours_silent", *_NAMES_OF_LEVELS.values(), "problems", "incidents")
ROW_FIELDS = ("site", "rank", "start", "end", *_FIELDS_OF_A_PERIOD, *(_PREVIOUS + name for name in _FIELDS_OF_A_PERIOD))


@dataclass(frozen=True, kw_only=True)
class ReviewedIncident:
    """An incident that named the site, as far as it lay in the period."""

    id: str
    start: int
    hours: float
    summary: str

    def to_json(self) -> Json:
        return {"id": self.id, "start": iso(self.start), "hours": self.hours, "summary": self.summary}

    @classmethod
    def from_json(cls, stored: Json) -> Self:
        return cls(id=stored["id"], start=parse_time(stored["start"]), hours=stored["hours"], summary=stored["summary"])


@dataclass(frozen=True, kw_only=True)
class ReviewedProblem:
    """A standing problem that the site had at the end of the period."""

    id: str
    kind: ProblemKind
    place: ProblemPlace
    severity: int
    summary: str

    def to_json(self) -> Json:
        return vars(self) | {"kind": str(self.kind), "place": str(self.place)}

    @classmethod
    def from_json(cls, stored: Json) -> Self:
        return cls(
            id=stored["id"],
            kind=ProblemKind.read(stored["kind"]),
            place=ProblemPlace.read(stored["place"]),
            severity=stored["severity"],
            summary=stored["summary"],
        )


@dataclass(frozen=True, kw_only=True)
class SiteFigures:
    """The figures of one site for one period. What is not known is None."""

    hours_degraded: float | None
    hours_silent: float | None
    levels: dict[tuple[Metric, Side], float | None]  # Each is the median over the links from the site, or to it.
    problems: list[ReviewedProblem]
    incidents: list[ReviewedIncident]

    @property
    def total_hours(self) -> float | None:
        """The hours in which the site was degraded or silent."""
        if self.hours_degraded is None or self.hours_silent is None:
            return None
        return self.hours_degraded + self.hours_silent

    @property
    def has_any(self) -> bool:
        """Whether its hours, or any of its levels, are known."""
        return self.total_hours is not None or any(level is not None for level in self.levels.values())

    def to_json(self, prefix: str = "") -> Json:
        fields: Json = {"hours_degraded": self.hours_degraded, "hours_silent": self.hours_silent}
        for metric_and_side, name in _NAMES_OF_LEVELS.items():
            fields[name] = self.levels[metric_and_side]
        fields["problems"] = [problem.to_json() for problem in self.problems]
        fields["incidents"] = [incident.to_json() for incident in self.incidents]
        return {prefix + name: value for name, value in fields.items()}

    @classmethod
    def from_json(cls, row: Json, prefix: str = "") -> Self:
        return cls(
            hours_degraded=row[prefix + "hours_degraded"],
            hours_silent=row[prefix + "hours_silent"],
            levels={metric_and_side: row[prefix + name] for metric_and_side, name in _NAMES_OF_LEVELS.items()},
            problems=[ReviewedProblem.from_json(problem) for problem in row[prefix + "problems"]],
            incidents=[ReviewedIncident.from_json(incident) for incident in row[prefix + "incidents"]],
        )


@dataclass(frozen=True, kw_only=True)
class SiteReview:
    """A site's figures for the reviewed period, and for the period of equal length before it."""

    site: str
    rank: int  # The site that fared worst has 1.
    period: Period
    figures: SiteFigures
    previous: SiteFigures

    def to_json(self) -> Json:
        """Return its row, which has `ROW_FIELDS`."""
        start, end = self.period
        heading = {"site": self.site, "rank": self.rank, "start": iso(start), "end": iso(end)}
        return heading | self.figures.to_json() | self.previous.to_json(_PREVIOUS)

    @classmethod
    def from_json(cls, row: Json) -> Self:
        return cls(
            site=row["site"],
            rank=row["rank"],
            period=(parse_time(row["start"]), parse_time(row["end"])),
            figures=SiteFigures.from_json(row),
            previous=SiteFigures.from_json(row, _PREVIOUS),
        )
