"""What a review says of one site, and its row in `meshsift review` and the API."""

from dataclasses import dataclass
from enum import Enum, auto
from itertools import product

from ...conf.times import HOUR, iso
from ..measurements.mesh import METRICS
from ..records.encoding import Json
from ..records.incident import Incident
from ..records.problems import Problem
from ..records.vocabulary import Metric, Side
from .figures import Figure
from .periods import Period

SIDES = (Side.FROM, Side.TO)
SiteLevels = dict[tuple[Metric, Side], Figure]  # This has the typical link from and to a site, where one was tested.

_PREVIOUS = "previous_"  # In a row, the names of the figures of the period before begin with this.
_NAMES_OF_LEVELS = {(metric, side): f"{metric}_{side}" for metric, side in product(METRICS, SIDES)}
# A row has the figures of both periods, and then their details. So no column of a released CSV has moved.
_FIGURE_FIELDS = ("hours_degraded", "hours_silent", *_NAMES_OF_LEVELS.values(), "problems", "incidents")
_DETAIL_FIELDS = ("hours_total", "hours_watched", "levels")


def _for_both_periods(names: tuple[str, ...]) -> tuple[str, ...]:
    return (*names, *(_PREVIOUS + name for name in names))


ROW_FIELDS = ("site", "rank", "start", "end", *_for_both_periods(_FIGURE_FIELDS), *_for_both_periods(_DETAIL_FIELDS))


class AuditOrigin(Enum):
    """Where the standing problems of a reviewed period come from."""

    STORED = auto()  # An audit had run by its end.
    FRESH = auto()  # None had, or not lately, so it was audited for the review. These problems have no pages.
    NONE = auto()  # None had, and there are too many levels for that.


@dataclass(frozen=True, kw_only=True)
class Coverage:
    """How much is known of a reviewed period."""

    period: Period
    watched: int  # Ticks have run for this many ms of it.
    is_whole: bool  # They have run for all of it, but for one tick at most.
    has_levels: bool  # A day of levels lies in it.
    has_measurements: bool  # Some site has hours or levels.
    audit: AuditOrigin


@dataclass(frozen=True, kw_only=True)
class Hours:
    """For how long a site was in trouble."""

    degraded: float
    silent: float
    total: float  # An hour in which some tests were degraded and others silent counts once here.


@dataclass(frozen=True, kw_only=True)
class ReviewedIncident:
    """An incident that named the site, and reached into the period."""

    incident: Incident  # It is as it was at the end of the period.
    start: int  # The first of its spells that reach into the period began then, which may be before the period.
    hours: float  # So many of its hours lie in the period.

    def to_json(self) -> Json:
        return {"id": self.incident.id, "start": iso(self.start), "hours": self.hours, "summary": self.incident.summary}


def _problem_to_json(problem: Problem) -> Json:
    return {
        "id": problem.id,
        "kind": str(problem.kind),
        "place": str(problem.place),
        "severity": problem.severity,
        "summary": problem.summary,
    }


@dataclass(frozen=True, kw_only=True)
class SiteFigures:
    """The figures of one site for one period."""

    coverage: Coverage
    hours: Hours | None  # They are not known if the site had no tests, or no ticks ran.
    levels: SiteLevels
    problems: list[Problem]  # These were open and not accepted at the end of the period, and are as they were then.
    incidents: list[ReviewedIncident]

    @property
    def total_hours(self) -> float:
        """The hours in which the site is known to have been degraded or silent."""
        return self.hours.total if self.hours else 0

    @property
    def says_anything(self) -> bool:
        return bool(self.hours or self.levels or self.problems)

    def level(self, metric: Metric, side: Side) -> float | None:
        figure = self.levels.get((metric, side))
        return figure.value if figure else None

    def to_json(self) -> Json:
        fields: Json = {
            "hours_degraded": None,
            "hours_silent": None,
            "hours_total": None,
            "hours_watched": round(self.coverage.watched / HOUR, 2),
            "problems": [_problem_to_json(problem) for problem in self.problems],
            "incidents": [incident.to_json() for incident in self.incidents],
            "levels": {_NAMES_OF_LEVELS[series]: figure.to_json() for series, figure in self.levels.items()},
        }
        if self.hours:
            fields["hours_degraded"] = self.hours.degraded
            fields["hours_silent"] = self.hours.silent
            fields["hours_total"] = self.hours.total
        for (metric, side), name in _NAMES_OF_LEVELS.items():
            fields[name] = self.level(metric, side)
        return fields


@dataclass(frozen=True, kw_only=True)
class SiteReview:
    """A site's figures for the reviewed period, and for the period of equal length before it."""

    site: str
    rank: int  # The site that fared worst has 1.
    figures: SiteFigures
    previous: SiteFigures

    @property
    def change_in_hours(self) -> float | None:
        """How many more bad hours it had than before. A part of a period is not compared with a whole one."""
        if not self.figures.hours or not self.previous.hours:
            return None
        if not self.figures.coverage.is_whole or not self.previous.coverage.is_whole:
            return None
        return self.figures.hours.total - self.previous.hours.total

    def change_in_level(self, metric: Metric, side: Side) -> float | None:
        """Return how a level has moved: throughput as a share of what it was, delay and loss as the difference."""
        level = self.figures.level(metric, side)
        before = self.previous.level(metric, side)
        if level is None or before is None:
            return None
        if metric == "throughput":
            return level / before - 1 if before else None
        return level - before

    def to_json(self) -> Json:
        """Return its row, which has `ROW_FIELDS` in their order."""
        start, end = self.figures.coverage.period
        fields = {"site": self.site, "rank": self.rank, "start": iso(start), "end": iso(end)}
        fields |= self.figures.to_json()
        fields |= {_PREVIOUS + name: value for name, value in self.previous.to_json().items()}
        return {name: fields[name] for name in ROW_FIELDS}
