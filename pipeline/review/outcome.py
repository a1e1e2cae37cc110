"""Works out what an incident did to each of its links: their levels before it, during it and after it."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...conf import Settings
from ...conf.times import DAY
from ..facts.meter import Meter, how_much_worse, middle
from ..measurements.mesh import METRICS, Link, link_of
from ..records import wording
from ..records.encoding import Json, rounded
from ..records.incident import Incident
from ..records.interval import Interval
from ..records.series import LinkKey
from ..records.vocabulary import ClosedReason, Direction, Metric
from ..standing.tuning import WEEK

# A link has stayed behind if half of its fault is left, within these bounds. They count smallest changes that matter.
_LEAST_BEHIND = 1
_FAR_BEHIND = 2  # By default that is half of the throughput, or 8 ms.
# It takes this long to have several tests of throughput. One alone is too often a stray.
_TIME_FOR_SEVERAL_TESTS = 2 * DAY


class Course(NamedTuple):
    """The levels of one series around an incident. A level that was not measured is NaN."""

    link: Link
    metric: str
    before: float
    during: float
    after: float = np.nan
    is_behind: bool = False  # It has not come back to its level of before.


def _is_part_of_spell(interval: Interval, incident: Incident, link_keys: Collection[LinkKey]) -> bool:
    """Say whether the interval is trouble on one of the incident's links and metrics, during its last spell.

    Its link counts as well as its `incident_id`, since an interval that stayed unwell has another incident by now.
    """
    if interval.start > incident.end or interval.end < incident.spell_start:
        return False
    if interval.metric not in incident.metrics or interval.is_host_view or interval.direction != Direction.WORSE:
        return False
    return interval.incident_id == incident.id or interval.link_key in link_keys


def _longest_of_each_series(incident: Incident, intervals: Iterable[Interval]) -> list[Interval]:
    """Return for each series of the incident's last spell the interval that lasted longest, up to the spell's end."""
    link_keys = set(incident.link_keys)
    of_spell = [interval for interval in intervals if _is_part_of_spell(interval, incident, link_keys)]
    shortest_first = sorted(of_spell, key=lambda interval: min(interval.end, incident.end) - interval.start)
    longest_by_series = {interval.series: interval for interval in shortest_first}
    return list(longest_by_series.values())


def _has_stayed_behind(interval: Interval, level_after: float, time_after: int, settings: Settings) -> bool:
    """Say whether the series is still clearly worse than its baseline, by its level in the ms after the incident."""
    has_too_few_tests = interval.metric == "throughput" and time_after < _TIME_FOR_SEVERAL_TESTS
    if has_too_few_tests and not interval.is_open:
        return False
    size_during = how_much_worse(interval.observed, interval.baseline, interval.metric, settings)
    size_after = how_much_worse(level_after, interval.baseline, interval.metric, settings)
    return size_after >= min(max(size_during / 2, _LEAST_BEHIND), _FAR_BEHIND)


def courses_of(
    incident: Incident, intervals: Iterable[Interval], meter: Meter, now: int, settings: Settings
) -> Iterator[Course]:
    """Yield the course of each of the incident's series. "After" is the week from its end, as far as that has gone."""
    intervals_by_metric: dict[Metric, list[Interval]] = defaultdict(list)
    for interval in _longest_of_each_series(incident, intervals):
        intervals_by_metric[interval.metric].append(interval)
    after_start = incident.end + 1
    after_end = min(now, incident.end + WEEK * DAY)

    for metric, intervals_of_metric in intervals_by_metric.items():
        links = [link_of(interval) for interval in intervals_of_metric]
        if incident.is_open:
            levels_after = [np.nan] * len(links)
        else:
            levels_after = meter.between(links, metric, after_start, after_end).tolist()
        for interval, link, level_after in zip(intervals_of_metric, links, levels_after, strict=True):
            yield Course(
                link=link,
                metric=metric,
                before=interval.baseline if interval.onset_seen else np.nan,
                during=interval.observed,
                after=level_after,
                is_behind=_has_stayed_behind(interval, level_after, after_end - after_start, settings),
            )


def _link_behind(course: Course) -> Json:
    return course.link.as_listed.to_json() | {"before": middle([course.before]), "after": rounded(course.after)}


def _levels_of_metric(metric: Metric, courses: Sequence[Course]) -> Json:
    """Return the medians over the courses of one metric, and the links that stayed behind."""
    return {
        "metric": metric,
        "link_count": len(courses),
        "before": middle([course.before for course in courses]),
        "during": middle([course.during for course in courses]),
        "after": middle([course.after for course in courses]),
        "behind": [_link_behind(course) for course in courses if course.is_behind],
    }


def outcome_of(incident: Incident, courses: Sequence[Course]) -> Json:
    """Return the fields that a closing message adds: `levels` for each metric, and whether it recovered `partly`."""
    levels = []
    for metric in METRICS:
        courses_of_metric = [course for course in courses if course.metric == metric]
        if courses_of_metric:
            levels.append(_levels_of_metric(metric, courses_of_metric))
    has_recovered = incident.closed_reason == ClosedReason.RECOVERED
    return {"levels": levels, "partly": has_recovered and any(course.is_behind for course in courses)}


def stages_in_words(metric: str, levels: Mapping[str, float | None]) -> str:
    """Write the level of each stage, as in "20 ms before, 35 ms during". What was not measured is left out."""
    stages = []
    for stage, level in levels.items():
        if level is not None and np.isfinite(level):
            stages.append(f"{wording.quantity(level, metric)} {stage}")
    return ", ".join(stages)


def outcome_lines(outcome: Json) -> Iterator[str]:
    """Yield a line for each metric of an outcome, such as "Delay: 20 ms before, 35 ms during, 20 ms after"."""
    for levels in outcome["levels"]:
        metric = levels["metric"]
        stages = stages_in_words(metric, {stage: levels[stage] for stage in ("before", "during", "after")})
        line = f"{wording.METRIC_NAMES[metric].capitalize()}: {stages}"
        if levels["behind"]:
            line += f"; {len(levels['behind'])} of {wording.counted(levels['link_count'], 'link')} stayed behind"
        yield line
