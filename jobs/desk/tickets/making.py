"""Gathers a ticket's fields from `facts`. It needs no store, so a report can make tickets too."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ....conf.times import DAY
from ....pipeline.facts.both_ways import both_ways, way_back_of
from ....pipeline.facts.courses import (
    Course,
    MetricCourses,
    courses_of_incident,
    courses_of_problem,
    unwell_now,
    with_measured_stretch,
    worst_first,
)
from ....pipeline.facts.far_ends import FarEnd, far_ends
from ....pipeline.facts.gauge import Gauge
from ....pipeline.facts.hourly import HourReader
from ....pipeline.facts.muted import under_mute
from ....pipeline.facts.outcome import Outcome, outcome_of, outcome_of_metric
from ....pipeline.facts.paths import TRACED, paths_around, present_paths
from ....pipeline.facts.patterns import evidence_for, owner_of_route
from ....pipeline.facts.periods import A_WEEK
from ....pipeline.facts.present import Present
from ....pipeline.measurements.mesh import Link, link_from_listed
from ....pipeline.records.incident import Incident
from ....pipeline.records.interval import Interval
from ....pipeline.records.owners import owner_of
from ....pipeline.records.problems import Problem, ProblemKind
from ....pipeline.records.vocabulary import Metric
from .tasks import clock_task_line, task_line
from .ticket import Ticket

_MOST_WORST_LINKS = 5


class MeshAtTick(NamedTuple):
    """The mesh that a ticket is about, as it was known at the gauge's tick."""

    links: Sequence[Link]
    gauge: Gauge
    present: Present

    def links_of(self, record: Incident | Problem) -> list[Link]:
        """Return the record's links, with their sites where those are known."""
        by_key = {listed.key: link_from_listed(listed) for listed in record.links}
        by_key |= {link.key: link for link in self.links if link.key in by_key}
        return list(by_key.values())


def incident_ticket(incident: Incident, intervals: Sequence[Interval], mesh: MeshAtTick) -> Ticket:
    """Make an incident's ticket. `intervals` hold its own and those of its links, and may hold others."""
    gauge = mesh.gauge
    courses = courses_of_incident(incident, intervals, gauge)
    worst_links = {}
    for of_metric in courses:
        shown = unwell_now(of_metric.courses, mesh.present) if incident.is_open else of_metric.courses
        if shown:
            worst_links[of_metric.metric] = _worst_of(shown, gauge)
    # No test is prescribed on a link that is well again or has stopped.
    has_nothing_to_test = incident.is_open and bool(courses) and not worst_links

    paths = None
    if source := gauge.source(incident.start - TRACED):
        paths = paths_around(incident, mesh.links_of(incident), mesh.links, source, gauge.tick)
    slow_hops = incident.follows.hops if incident.follows else []
    return Ticket(
        record=incident,
        tick=gauge.tick,
        outcome=outcome_of(incident, courses, mesh.present),
        links_now=mesh.present.of_links(incident),
        unwell_count=mesh.present.unwell_count(incident),
        worst_links=worst_links,
        far_ends=_far_ends(incident, courses, worst_links, mesh),
        tasks=[] if has_nothing_to_test else _tasks(incident, worst_links.values(), gauge),
        paths=paths,
        under_mute=under_mute(incident, intervals),
        owner=owner_of(slow_hops[0], incident.hop_owners) if slow_hops else None,
    )


def problem_ticket(problem: Problem, mesh: MeshAtTick) -> Ticket:
    """Make a standing problem's ticket, from the daily levels."""
    gauge = mesh.gauge
    links = mesh.links_of(problem)
    courses = courses_of_problem(problem, links, gauge)
    if problem.kind == ProblemKind.CLOCK and courses:
        return _clock_ticket(problem, courses[0], gauge)
    worst_links = {of_metric.metric: _worst_of(of_metric.courses, gauge) for of_metric in courses}

    paths = None
    last_seen = min(problem.end, gauge.tick)
    if source := gauge.source(last_seen - TRACED):
        paths = present_paths(links, mesh.links, source, last_seen)
    return Ticket(
        record=problem,
        tick=gauge.tick,
        outcome=Outcome(metrics=[outcome_of_metric(of_metric) for of_metric in courses], is_partly_recovered=False),
        worst_links=worst_links,
        far_ends=_far_ends(problem, courses, worst_links, mesh),
        tasks=_tasks(problem, worst_links.values(), gauge),
        paths=paths,
    )


def _clock_ticket(problem: Problem, delays: MetricCourses, gauge: Gauge) -> Ticket:
    """Make the ticket of a wrong clock. Its repair needs the two directions side by side, and no far ends or paths."""
    pairs = both_ways(problem, delays.courses, gauge)[:_MOST_WORST_LINKS]
    course_by_link = {course.link: course for course in delays.courses}
    worst = pairs[0].link
    return Ticket(
        record=problem,
        tick=gauge.tick,
        outcome=Outcome(metrics=[outcome_of_metric(delays)], is_partly_recovered=False),
        worst_links={delays.metric: [course_by_link[pair.link] for pair in pairs]},
        far_ends=[],
        tasks=[task_line(worst, "delay"), task_line(way_back_of(worst), "delay"), clock_task_line(worst)],
        both_ways=pairs,
    )


def pattern_ticket(problem: Problem, mesh_links: Sequence[Link], reader: HourReader, tick: int) -> Ticket:
    """Make the ticket of busy hours or a slow route, from the hourly levels."""
    assert problem.metric
    evidence = evidence_for(problem, mesh_links, reader)
    worst = evidence.contrast.links[0].link if evidence.contrast else link_from_listed(problem.links[0])
    tasks = [task_line(worst, problem.metric, lost=problem.measured or 0)]
    if problem.suspect_hops:
        tasks.append(task_line(worst, "trace"))
    return Ticket(
        record=problem,
        tick=tick,
        outcome=Outcome(metrics=[], is_partly_recovered=False),
        worst_links={},
        far_ends=[],
        tasks=tasks,
        pattern=evidence,
        owner=owner_of_route(problem, reader) if problem.suspect_hops else None,
    )


def _worst_of(courses: Sequence[Course], gauge: Gauge) -> list[Course]:
    """Return the worst of one metric's courses, in the order of the figures that are shown of them."""
    worst = worst_first(courses, gauge.settings)[:_MOST_WORST_LINKS]
    return worst_first([with_measured_stretch(course, gauge) for course in worst], gauge.settings)


def _far_ends(
    record: Incident | Problem,
    courses: Sequence[MetricCourses],
    worst_links: dict[Metric, list[Course]],
    mesh: MeshAtTick,
) -> list[FarEnd]:
    """Return the far ends of the worst links, in the metric that most of the record's links have."""
    shown = [of_metric for of_metric in courses if of_metric.metric in worst_links]
    if not shown:
        return []
    commonest = max(shown, key=lambda of_metric: len(of_metric.courses))
    links = [course.link for course in worst_links[commonest.metric]]
    return far_ends(record, links, commonest, mesh.links, mesh.gauge)


def _tasks(record: Incident | Problem, worst_of_each_metric: Iterable[Sequence[Course]], gauge: Gauge) -> list[str]:
    """Return a test of each metric's worst link. With no such link, as in a silence, the first link is tested."""
    tasks = []
    for worst, *_ in worst_of_each_metric:
        lost = _loss_to_find(worst) if worst.metric == "packet_loss" else 0
        tasks.append(task_line(worst.link, worst.metric, lost))
    if record.links and not tasks:
        link = link_from_listed(record.links[0])
        tasks.append(task_line(link, _named_test(record) or _usual_test(record, link, gauge)))
    return list(dict.fromkeys(tasks))


def _loss_to_find(course: Course) -> float:
    """Return the latest loss, or that of the whole fault if the latest tests fell between two bursts."""
    if course.latest and course.latest.value:
        return course.latest.value
    return course.of_trouble.value


def _named_test(record: Incident | Problem) -> str | None:
    """Return the metric or the type of test that the record is about, if it says."""
    if isinstance(record, Problem):
        return record.metric
    if record.hops_left:
        return "trace"
    return record.where.test or next(iter(record.metrics), None)


def _usual_test(record: Incident | Problem, link: Link, gauge: Gauge) -> Metric:
    """Return what a link was tested for in the week before, since a host for throughput runs no latency tests."""
    if isinstance(record, Problem):
        began = record.since or record.start
        (throughput,) = gauge.daily([link], "throughput", began - A_WEEK, began + DAY)
    else:
        began = record.spell_start
        (throughput,) = gauge.figures([link], "throughput", began - A_WEEK, began + 1)
    return "throughput" if throughput else "delay"
