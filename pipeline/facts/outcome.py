"""What a fault did to its links as a whole, and whether all of them came back."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..records.encoding import Json, optional_json, rounded
from ..records.incident import Incident
from ..records.vocabulary import ClosedReason, Metric
from .courses import Course, MetricCourses, unwell_now
from .figures import Figure, median_of_links
from .present import Present


@dataclass(frozen=True, kw_only=True)
class MetricOutcome:
    """The medians over the links of one metric, and the links that stayed behind."""

    metric: Metric
    link_count: int
    unwell_count: int  # So many of an open incident's links are unwell now.
    typical: list[Course]  # The medians are over these links.
    before: Figure | None
    during: Figure
    after: Figure | None
    stretch: Figure | None  # This is of the links' longest bad stretches. It is there if `during` hides the trouble.
    behind: list[Course]

    def to_json(self) -> Json:
        return {
            "metric": self.metric,
            "link_count": self.link_count,
            "links": [course.link.as_listed.to_json() for course in self.typical],
            "before": optional_json(self.before),
            "during": self.during.to_json(),
            "after": optional_json(self.after),
            "links_unwell": self.unwell_count,
            "links_behind": len(self.behind),
        }


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """An incident's levels in each of its metrics."""

    metrics: list[MetricOutcome]
    is_partly_recovered: bool  # It closed as recovered, but some link stayed behind.

    def as_message_fields(self) -> Json:
        """Return the fields that a closing message adds. Its levels are plain numbers."""
        return {"levels": [_message_levels(outcome) for outcome in self.metrics], "partly": self.is_partly_recovered}


def outcome_of_metric(of_metric: MetricCourses, present: Present | None = None) -> MetricOutcome:
    """Sum up one metric's courses. `present` is given for an open incident."""
    courses = of_metric.courses
    typical = of_metric.typical
    during = median_of_links([course.during for course in typical])
    assert during is not None  # A metric has at least one course.
    return MetricOutcome(
        metric=of_metric.metric,
        link_count=len(courses),
        unwell_count=len(unwell_now(courses, present)) if present else 0,
        typical=typical,
        before=median_of_links([course.before for course in typical]),
        during=during,
        after=median_of_links([course.after for course in typical]),
        stretch=median_of_links([course.stretch for course in typical]),
        behind=[course for course in courses if course.is_behind],
    )


def outcome_of(incident: Incident, courses: Sequence[MetricCourses], present: Present | None = None) -> Outcome:
    metrics = [outcome_of_metric(of_metric, present if incident.is_open else None) for of_metric in courses]
    has_recovered = incident.closed_reason == ClosedReason.RECOVERED
    return Outcome(metrics=metrics, is_partly_recovered=has_recovered and any(metric.behind for metric in metrics))


def _value(figure: Figure | None) -> float | None:
    return rounded(figure.value) if figure else None


def _message_levels(outcome: MetricOutcome) -> Json:
    behind = [
        course.link.as_listed.to_json() | {"before": _value(course.before), "after": _value(course.after)}
        for course in outcome.behind
    ]
    return {
        "metric": outcome.metric,
        "link_count": outcome.link_count,
        "before": _value(outcome.before),
        "during": _value(outcome.during),
        "after": _value(outcome.after),
        "behind": behind,
    }
