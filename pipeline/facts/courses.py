"""What an incident or a standing problem did to each of its links: their levels before, during, now and after."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

from ...conf import Settings
from ...conf.times import DAY, HOUR
from ..incidents.description import own_period, spell_of
from ..incidents.troubles import as_recorded
from ..measurements.mesh import METRICS, Link, link_of
from ..records.encoding import Json, optional_json
from ..records.fault import Fault
from ..records.incident import Incident
from ..records.interval import Interval
from ..records.problems import Problem, ProblemKind
from ..records.series import LinkKey, SeriesKey
from ..records.vocabulary import Direction, IntervalKind, Metric
from ..shares import is_majority
from ..standing.levels import midnight
from ..tuning import TELLS
from .figures import Figure, Statistic
from .gauge import Figures, Gauge
from .levels import how_much_worse
from .muted import under_mute
from .periods import A_WEEK, Period
from .present import Now, Present

_DENSE_BEFORE = 6 * HOUR  # So much delay or loss is enough for a baseline. Throughput takes a week.
# A link has stayed behind if half of its fault is left, within these bounds. They count smallest changes that matter.
_LEAST_BEHIND = 1
_FAR_BEHIND = 2  # By default that is half of the throughput, or 8 ms.
# It takes this long to have several tests of throughput. One alone is too often a stray.
_TIME_FOR_SEVERAL_TESTS = 2 * DAY


@dataclass(frozen=True, kw_only=True)
class Course:
    """The levels of one series around a fault. A level that was not measured is None."""

    link: Link
    before: Figure | None
    during: Figure
    latest: Figure | None = None  # Only an incident whose trouble goes on has this.
    after: Figure | None = None  # Only one whose trouble is over has this.
    stretch: Figure | None = None  # This is of its longest bad stretch. It is there if `during` hides the trouble.
    is_behind: bool = False  # It has not come back to its level of before.
    is_of_slow_packets: bool = False  # Its levels are those of jitter or spikes, which no median shows.

    @property
    def metric(self) -> Metric:
        return self.during.metric

    @property
    def of_trouble(self) -> Figure:
        """The figure that shows the trouble."""
        return self.stretch or self.during

    def size_of(self, figure: Figure, settings: Settings) -> float:
        """Return how much worse a figure is than `before`, in smallest changes that matter.

        A loss that had no onset is held against no loss.
        """
        baseline = self.before.value if self.before else 0.0
        return how_much_worse(figure.value, baseline, self.metric, settings)

    @property
    def has_baseline(self) -> bool:
        """Whether `size_of` means anything."""
        return self.before is not None or self.metric == "packet_loss"

    def to_json(self) -> Json:
        return self.link.as_listed.to_json() | {
            "metric": self.metric,
            "before": optional_json(self.before),
            "during": self.during.to_json(),
            "bad_stretch": optional_json(self.stretch),
            "latest": optional_json(self.latest),
            "after": optional_json(self.after),
            "stayed_behind": self.is_behind,
        }


@dataclass(frozen=True, kw_only=True)
class MetricCourses:
    """The courses of one metric's links, and the periods that they were asked for."""

    metric: Metric
    courses: list[Course]
    before: Period | None
    during: Period
    # These are the links whose levels stand for the metric. They are all measured, or all of slow packets.
    typical: list[Course]
    is_standing: bool = False  # They are a standing problem's, so their figures come from the daily levels.


def courses_of_incident(incident: Incident, intervals: Collection[Interval], gauge: Gauge) -> list[MetricCourses]:
    """Return the courses of an incident's last spell, for each of its metrics."""
    link_keys = set(incident.link_keys)
    intervals_by_metric: dict[Metric, list[Interval]] = defaultdict(list)
    of_spell = [interval for interval in intervals if _is_part_of_spell(interval, incident, link_keys)]
    for interval in sorted(of_spell, key=lambda interval: interval.start):
        intervals_by_metric[interval.metric].append(interval)
    metrics = [metric for metric in METRICS if metric in intervals_by_metric]
    muted = under_mute(incident, intervals)
    goes_on = incident.is_open or bool(muted and muted.goes_on)
    return [_courses_of_metric(incident, intervals_by_metric[metric], goes_on, gauge) for metric in metrics]


def _is_part_of_spell(interval: Interval, incident: Incident, link_keys: Collection[LinkKey]) -> bool:
    """Say whether the interval is trouble on one of the incident's links and metrics, during its last spell.

    Its link counts as well as its `incident_id`, since an interval that stayed unwell has another incident by now.
    """
    if interval.start > incident.end or interval.end < incident.spell_start:
        return False
    if interval.metric not in incident.metrics or interval.is_host_view or interval.direction != Direction.WORSE:
        return False
    return interval.incident_id == incident.id or interval.link_key in link_keys


def _courses_of_metric(incident: Incident, intervals: Sequence[Interval], goes_on: bool, gauge: Gauge) -> MetricCourses:
    """Measure each series that has some of these intervals, which are of one metric and in order of time."""
    metric = intervals[0].metric
    before = _period_before(incident, metric)
    during = _period_during(incident, intervals, goes_on, gauge)
    longest = _longest_of_each_series(intervals, until=incident.end)
    links = [link_of(interval) for interval in longest]

    figures_before = gauge.figures(links, metric, *before)
    figures_during = gauge.figures(links, metric, *during)
    is_at_times = _is_only_at_times(longest, figures_during)
    courses = []
    for interval, figure_before, figure_during in zip(longest, figures_before, figures_during, strict=True):
        course = _course(interval, figure_before, figure_during, before)
        if is_at_times and not course.during.is_recorded:
            course = replace(course, stretch=_recorded_level(interval))
        courses.append(course)

    if goes_on:
        courses = _with_latest(courses, gauge)
    else:
        open_links = {interval.link_key for interval in intervals if interval.is_open}
        courses = _with_aftermath(courses, incident.end, open_links, gauge)
    return MetricCourses(metric=metric, courses=courses, before=before, during=during, typical=_typical(courses))


def _typical(courses: Sequence[Course]) -> list[Course]:
    """Return the larger of two groups whose levels cannot be mixed: the links with slow packets, and the others."""
    of_slow_packets = [course for course in courses if course.is_of_slow_packets]
    others = [course for course in courses if not course.is_of_slow_packets]
    measured = [course for course in others if not course.during.is_recorded]
    return max(measured or others, of_slow_packets, key=len)


def _period_before(incident: Incident, metric: Metric) -> Period:
    """Return the time just before the last spell. It does not reach into the spell before that one."""
    length = A_WEEK if metric == "throughput" else _DENSE_BEFORE
    earlier_ends = [spell.end + 1 for spell in incident.earlier_spells]
    return max([incident.spell_start - length, *earlier_ends]), incident.spell_start


def _period_during(incident: Incident, intervals: Sequence[Interval], goes_on: bool, gauge: Gauge) -> Period:
    """Return the period that the summary's figure of this metric is for: the spell, or plainly a part of it.

    While the trouble goes on and its links report, a metric that has not plainly ended lasts up to the tick.
    """
    fault = Fault.recovered_from(incident)
    tolerance = gauge.settings.incidents.onset_tolerance
    period = spell_of(fault)
    if len(incident.metrics) > 1:
        period = own_period(as_recorded(intervals), fault, tolerance) or period
    lasts = goes_on and not incident.silent_since and incident.end - period.end <= tolerance
    return period.start, gauge.tick if lasts else period.end + 1


def _longest_of_each_series(intervals: Iterable[Interval], until: int) -> list[Interval]:
    """Return for each series the interval that had lasted longest by a time, in the order of the series."""
    longest: dict[SeriesKey, Interval] = {}
    for interval in sorted(intervals, key=lambda interval: min(interval.end, until) - interval.start):
        longest[interval.series] = interval
    return [longest[series] for series in sorted(longest)]


def _is_only_at_times(intervals: Sequence[Interval], figures: Figures) -> bool:
    """Say whether most links were well for most of the spell, so that its median shows little of their change."""
    if intervals[0].metric == "packet_loss":
        return False
    hidden_count = 0
    for interval, figure in zip(intervals, figures, strict=True):
        if figure and abs(figure.value - interval.baseline) < TELLS * abs(interval.observed - interval.baseline):
            hidden_count += 1
    return is_majority(hidden_count, of=len(intervals))


def _course(interval: Interval, before: Figure | None, during: Figure | None, period_before: Period) -> Course:
    """Make a series' course. The interval's own levels stand in for what was not measured, or is of slow packets."""
    is_of_slow_packets = interval.kind == IntervalKind.SPREAD
    if is_of_slow_packets or not before:
        before = _recorded(interval.metric, interval.baseline, *period_before)
    if is_of_slow_packets or not during:
        during = _recorded_level(interval)
    return Course(
        link=link_of(interval),
        before=before if interval.onset_seen else None,
        during=during,
        is_of_slow_packets=is_of_slow_packets,
    )


def _recorded(metric: Metric, value: float, start: int, end: int) -> Figure:
    return Figure(metric=metric, value=value, start=start, end=end, tests=None, statistic=Statistic.RECORDED)


def _recorded_level(interval: Interval) -> Figure:
    return _recorded(interval.metric, interval.observed, interval.start, interval.end + 1)


def with_measured_stretch(course: Course, gauge: Gauge) -> Course:
    """Measure a course's bad stretch, which has its interval's level until then. Each one takes a read of its own."""
    if not course.stretch:
        return course
    (measured,) = gauge.figures([course.link], course.metric, course.stretch.start, course.stretch.end)
    return replace(course, stretch=measured or course.stretch)


def _with_latest(courses: Sequence[Course], gauge: Gauge) -> list[Course]:
    """Give the courses of trouble that goes on their latest figures."""
    figures = gauge.latest([course.link for course in courses], courses[0].metric)
    return [
        course if course.is_of_slow_packets else replace(course, latest=latest)
        for course, latest in zip(courses, figures, strict=True)
    ]


def _with_aftermath(courses: Sequence[Course], end: int, open_links: Collection[LinkKey], gauge: Gauge) -> list[Course]:
    """Give the courses of a closed incident their levels in the week after its end, as far as that has gone."""
    metric = courses[0].metric
    figures = gauge.figures([course.link for course in courses], metric, end + 1, end + A_WEEK)
    has_enough_tests = metric != "throughput" or gauge.tick - end > _TIME_FOR_SEVERAL_TESTS
    closed_courses = []
    for course, after in zip(courses, figures, strict=True):
        if after and not course.is_of_slow_packets:
            can_tell = has_enough_tests or course.link.key in open_links
            course = replace(course, after=after, is_behind=can_tell and _is_behind(course, after, gauge.settings))
        closed_courses.append(course)
    return closed_courses


def _is_behind(course: Course, after: Figure, settings: Settings) -> bool:
    """Say whether a series is still clearly worse than before."""
    size_during = course.size_of(course.of_trouble, settings)
    size_after = course.size_of(after, settings)
    return size_after >= min(max(size_during / 2, _LEAST_BEHIND), _FAR_BEHIND)


def courses_of_problem(problem: Problem, links: Sequence[Link], gauge: Gauge) -> list[MetricCourses]:
    """Return the levels of a standing problem's links in its last week, and in the week before it began."""
    if problem.kind == ProblemKind.MISSING:
        return []
    metric = problem.metric or "delay"
    end = min(problem.end, gauge.tick)
    during = max(midnight(end) - A_WEEK, midnight(problem.since or 0)), end
    before = (midnight(problem.since) - A_WEEK, midnight(problem.since)) if problem.since else None

    figures_before = gauge.standing(links, metric, *before) if before else [None for _ in links]
    figures_during = gauge.audited(links, metric, end)
    if not any(figures_during):  # Its levels have expired, or have yet to be read.
        figures_during = gauge.standing(links, metric, *during)
    courses = [
        Course(link=link, before=figure_before, during=figure_during)
        for link, figure_before, figure_during in zip(links, figures_before, figures_during, strict=True)
        if figure_during
    ]
    if not courses:
        return []
    return [
        MetricCourses(metric=metric, courses=courses, before=before, during=during, typical=courses, is_standing=True)
    ]


def unwell_now(courses: Iterable[Course], present: Present) -> list[Course]:
    return [course for course in courses if present.of_series(course.link.key, course.metric) == Now.UNWELL]


def worst_first(courses: Iterable[Course], settings: Settings) -> list[Course]:
    """Sort the courses of one metric. Those that stayed behind come first, and then the largest changes.

    The latest tests decide where there are any. Between two bursts of loss they are all alike, so the fault's own
    level comes next.
    """

    def badness(course: Course) -> tuple[bool, bool, float, float]:
        lately = course.latest or course.of_trouble
        if course.has_baseline:
            return course.is_behind, True, course.size_of(lately, settings), course.size_of(course.of_trouble, settings)
        level = -lately.value if course.metric == "throughput" else abs(lately.value)
        return course.is_behind, False, level, 0

    return sorted(courses, key=badness, reverse=True)
