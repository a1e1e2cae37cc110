"""What a fault did to its links as a whole, and whether all of them came back."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..records.encoding import Json, rounded
from ..records.incident import Incident
from ..records.vocabulary import ClosedReason, Metric
from .courses import Course, MetricCourses
from .figures import Figure, median_of_links, optional_json


@dataclass(frozen=True, kw_only=True)
class MetricOutcome:
    """The medians over the links of one metric, and the links that stayed behind."""

    metric: Metric
    link_count: int
    unwell_count: int  # An open incident still counts so many of them as unwell.
    before: Figure | None
    during: Figure
    after: Figure | None
    behind: list[Course]

    def to_json(self) -> Json:
        return {
            "metric": self.metric,
            "link_count": self.link_count,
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


def outcome_of_metric(of_metric: MetricCourses) -> MetricOutcome:
    courses = of_metric.courses
    during = median_of_links([course.during for course in courses])
    assert during is not None  # A metric has at least one course.
    return MetricOutcome(
        metric=of_metric.metric,
        link_count=len(courses),
        unwell_count=sum(course.is_unwell for course in courses),
        before=median_of_links([course.before for course in courses]),
        during=during,
        after=median_of_links([course.after for course in courses]),
        behind=[course for course in courses if course.is_behind],
    )


def outcome_of(incident: Incident, courses: Sequence[MetricCourses]) -> Outcome:
    metrics = [outcome_of_metric(of_metric) for of_metric in courses]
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
