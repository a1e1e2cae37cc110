"""A text that a site can act on: whom to call, what was measured, and how to see it again."""

import math
import shlex
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from ...conf import Settings
from ...conf.times import DAY
from ...pipeline.facts.links import LatestFigures
from ...pipeline.facts.meter import Meter, how_much_worse, middle
from ...pipeline.facts.periods import Period
from ...pipeline.measurements.mesh import Link, link_from_listed
from ...pipeline.records import wording
from ...pipeline.records.encoding import Json
from ...pipeline.records.incident import Incident
from ...pipeline.records.problems import Problem
from ...pipeline.records.series import RTT, UDP, streams_of
from ...pipeline.records.vocabulary import ClosedReason
from ...pipeline.review.outcome import Course, outcome_lines, outcome_of, stages_in_words
from ...pipeline.standing.levels import midnight
from ...pipeline.standing.tuning import WEEK

_REPRODUCE = "To reproduce it, on any perfSONAR host"
_WORST, _OTHERS, _NAMED, _PATHS = 5, 12, 10, 3
_USUAL_PACKETS = 600
_PACKETS_FOR_SLIGHT_LOSS = 6000
_SLIGHT_LOSS = 0.01
_MOST_UDP_BANDWIDTH = "50M"  # A stock toolkit refuses a UDP test that asks for more, or that names no bandwidth.


class Sources(NamedTuple):
    links: Sequence[Link]  # of the whole mesh
    meter: Meter
    settings: Settings
    latest_figures: Callable[[Sequence[Link]], LatestFigures] | None = None  # Only a ticket of a tick has a present.


def task_line(link: Link, metric: str, lost: float = 0) -> str:
    """Return the pScheduler command that measures the metric again. `metric` may also be a type of test.

    `lost` is the share of packets that were lost, since slight loss takes more packets to show.
    """
    test_type = _test_type(link, metric)
    words = ["pscheduler", "task", test_type, "--source", link.src, "--dest", link.dest]
    words += ["--ip-version", str(link.ip_version)]
    if test_type == "latency":
        packets = _PACKETS_FOR_SLIGHT_LOSS if 0 < lost < _SLIGHT_LOSS else _USUAL_PACKETS
        words += ["--packet-count", str(packets), "--packet-interval", "0.01"]
    if test_type == "throughput" and link.test == UDP:
        words += ["--udp", "--bandwidth", _MOST_UDP_BANDWIDTH]
    if test_type == "throughput" and streams_of(link.test):
        words += ["--parallel", str(streams_of(link.test))]
    return shlex.join(map(wording.printable, words))


def _test_type(link: Link, metric: str) -> str:
    """Return pScheduler's type of test. The loss of a UDP link is that of its throughput tests."""
    if metric == "trace":
        return "trace"
    if link.test == RTT:
        return "rtt"
    if metric == "throughput" or link.test == UDP:
        return "throughput"
    return "latency"


def _metric_to_test(record: Incident | Problem, link: Link, sources: Sources | None) -> str:
    """Return what to test on a link for which there is no evidence to show, as when it has fallen silent."""
    named: str | None
    if isinstance(record, Problem):
        named = record.metric
        began = record.since or record.start
    else:
        named = "trace" if record.hops_left else record.where.test or next(iter(record.metrics), None)
        began = record.spell_start
    if named:
        return named
    if not sources:
        return "delay"

    # A host for throughput runs no latency tests, so the link is tested as it was in the week before.
    read_levels = sources.meter.daily if isinstance(record, Problem) else sources.meter.between
    (throughput,) = read_levels([link], "throughput", began - WEEK * DAY, began + 1)
    return "throughput" if math.isfinite(throughput) else "delay"


def _worst(courses: Sequence[Course], settings: Settings) -> list[Course]:
    """Return the worst of some courses of one metric. Those that stayed behind come first."""
    metric = courses[0].metric

    def badness(each: Course) -> tuple[bool, float]:
        if math.isnan(each.before):
            return each.is_behind, -each.during if metric == "throughput" else abs(each.during)
        return each.is_behind, how_much_worse(each.during, each.before, metric, settings)

    return sorted(courses, key=badness, reverse=True)[:_WORST]


def _far_ends(
    worst: Sequence[Course], record: Incident | Problem, periods: dict[str, Period], sources: Sources
) -> Iterator[str]:
    """Each over links that are not the record's, in the same direction."""
    blamed, own, groups = set(record.suspects), set(record.link_keys), dict[tuple[str, str], list[Link]]()
    for link, end in (
        (x.link, end) for x in worst for end in (0, 1) if blamed.isdisjoint((x.link[end], x.link.ends[end]))
    ):
        alike = (x for x in sources.links if x[end] == link[end] and x.key[2:] == link.key[2:] and x.key not in own)
        others = (x for x in alike if blamed.isdisjoint((x[1 - end], x.ends[1 - end])))
        groups[f"{link[end]} {('to', 'from')[end]}", " over IPv6" * (link.ip_version == 6)] = [*islice(others, _OTHERS)]
    links, metric = [*dict.fromkeys(link for some in groups.values() for link in some)], worst[0].metric
    read = sources.meter.daily if isinstance(record, Problem) else sources.meter.between
    levels = {name: dict(zip(links, read(links, metric, *x).tolist(), strict=True)) for name, x in periods.items()}
    for (who, over), some in groups.items():
        if tested := [link for link in some if math.isfinite([*levels.values()][-1][link])]:
            stages = {name: middle([known[link] for link in tested]) for name, known in levels.items()}
            yield f"{who} {wording.counted(len(tested), 'other host')}{over}: {stages_in_words(metric, stages)}"


def _evidence(
    record: Incident | Problem,
    courses: Sequence[Course],
    periods: dict[str, Period],
    sources: Sources,
    latest: LatestFigures | None = None,
) -> dict[str, list[str]]:
    """Return the parts that show the worst links of each metric, their far ends, and a test of the worst link."""
    courses_by_metric: dict[str, list[Course]] = {}
    for course in courses:
        if math.isfinite(course.during):
            courses_by_metric.setdefault(course.metric, []).append(course)
    commonest_first = sorted(courses_by_metric.values(), key=len, reverse=True)
    worst_by_metric = [_worst(of_metric, sources.settings) for of_metric in commonest_first]
    if not worst_by_metric:
        return {}

    *_, stage = periods
    parts = {}
    tasks = []
    for worst in worst_by_metric:
        link, metric, _, level, *_ = worst[0]
        title = f"{wording.METRIC_NAMES[metric].capitalize()} on the worst links"
        parts[title] = [_course_line(course, stage, latest or {}) for course in worst]
        tasks.append(task_line(link, metric, lost=level if metric == "packet_loss" else 0))
    parts["The same far ends with others"] = list(_far_ends(worst_by_metric[0], record, periods, sources))
    parts[_REPRODUCE] = list(dict.fromkeys(tasks))
    return parts


def _course_line(course: Course, stage: str, latest: LatestFigures) -> str:
    """Write a link's levels. `stage` names the period of `during`, unless the link has a latest figure for that."""
    figure = latest.get((course.link.key, course.metric))
    if not figure:
        levels = {"before": course.before, stage: course.during, "after": course.after}
        return f"{course.link.name}: {stages_in_words(course.metric, levels)}"
    stages = [stages_in_words(course.metric, {"before": course.before}), figure.as_latest_in_words()]
    return f"{course.link.name}: {', '.join(filter(None, stages))}"


def _unwell_now(
    incident: Incident, courses: Sequence[Course], latest: LatestFigures, settings: Settings
) -> list[Course]:
    """Return the courses of the links that are unwell now, each with its latest level as `during`.

    If every latest test happens to be good, all links that the incident still counts as unwell are returned.
    """
    well_again = set(incident.link_keys[incident.link_count - incident.links_recovered :])
    present = []
    for course in courses:
        if course.link.key not in well_again:
            figure = latest.get((course.link.key, course.metric))
            present.append(course._replace(during=figure.value) if figure else course)

    def looks_well(course: Course) -> bool:
        return how_much_worse(course.during, course.before, course.metric, settings) < 1

    return [course for course in present if not looks_well(course)] or present


def _text(
    record: Incident | Problem, facts: list[str], parts: dict[str, list[str]], url: str | None, sources: Sources | None
) -> str:
    if record.links and _REPRODUCE not in parts:
        link = link_from_listed(record.links[0])
        parts[_REPRODUCE] = [task_line(link, _metric_to_test(record, link, sources))]
    lines = [record.summary, "", *facts, f"Severity: {record.severity} ({wording.severity_name(record.severity)})"]
    for title, rows in parts.items():
        lines += ["", f"{title}:", *(f"  {row}" for row in rows)] if rows else []
    kind = "incident" if isinstance(record, Incident) else "standing problem"
    return "\n".join(map(wording.printable, [*lines, "", f"meshsift {kind} {record.id}" + f": {url}" * bool(url)]))


def _links_line(record: Incident | Problem, well: int = 0) -> str:
    names, unwell = [wording.listed_link_name(link) for link in record.links[:_NAMED]], record.link_count - well
    names[unwell:] = [f"{name} (well again)" for name in names[unwell:]]
    more = ", and more" * (record.link_count > len(names))
    return f"Links ({f'{unwell} of ' * bool(well)}{record.link_count}): {', '.join(names)}{more}"


def _path_parts(paths: Json | None) -> dict[str, list[str]]:
    titles = {"before": "Paths before" if paths["after"] else "Paths", "after": "Paths after"} if paths else {}
    return {title: [" → ".join(x) for x in ((paths or {})[key] or [])[:_PATHS]] for key, title in titles.items()}


def whom_to_call(record: Incident | Problem) -> list[str]:
    """Return those that a ticket is for. It is empty for a lone link's incident, and if no one place stands out."""
    if isinstance(record, Incident):
        return record.whom_to_call
    return record.sites if record.place == "pair" else record.suspects


def incident_ticket(
    incident: Incident,
    url: str | None = None,
    sources: Sources | None = None,
    courses: Sequence[Course] = (),
    paths: Json | None = None,
    mutes: Sequence[Json] = (),
) -> str:
    until = (
        f"last seen at {wording.moment(incident.end)} UTC, and muted since"
        if incident.closed_reason == ClosedReason.MUTED
        else f"until {wording.moment(incident.end)} UTC"
    )
    call = ", ".join(incident.whom_to_call) or ("both ends" if incident.is_lone else "no one place stands out")
    outcome = outcome_of(incident, courses)
    facts = [
        f"Call: {call}",
        f"Since: {wording.moment(incident.spell_start)} UTC, {'still open' if incident.is_open else until}"
        + "; partly recovered" * outcome["partly"],
        *(() if incident.is_open else outcome_lines(outcome)),
        _links_line(incident, incident.links_recovered),
        *map(wording.downtime, incident.downtimes),
        *map(wording.mute, mutes),
    ]
    start = incident.spell_start
    before = start - (WEEK * DAY if incident.metrics == ["throughput"] else DAY), start
    periods = {"before": before, "since it began" if incident.is_open else "during": (start, incident.end + 1)}
    latest: LatestFigures = {}
    if sources and incident.is_open and courses:
        if sources.latest_figures:
            latest = sources.latest_figures(list(dict.fromkeys(course.link for course in courses)))
        courses = _unwell_now(incident, courses, latest, sources.settings)
    evidence = _evidence(incident, courses, periods, sources, latest) if sources else {}
    return _text(incident, facts, evidence | _path_parts(paths), url, sources)


def problem_ticket(problem: Problem, links: Sequence[Link], sources: Sources, paths: Json | None = None) -> str:
    """`links` are its own."""
    metric, since = problem.metric or "delay", problem.since
    periods = {"before": (since - WEEK * DAY, midnight(since))} if since else {}
    lately_from = max(problem.end - WEEK * DAY, since or 0)
    lately = f"in the {wording.duration(problem.end - lately_from)} up to {wording.moment(problem.end)} UTC"
    periods[lately] = lately_from, problem.end
    levels = {name: sources.meter.daily(links, metric, *period).tolist() for name, period in periods.items()}
    courses = [
        Course(link, metric, levels["before"][n] if since else math.nan, levels[lately][n])
        for n, link in enumerate(links)
    ]
    facts = [
        f"Call: {', '.join(whom_to_call(problem)) or 'no one place stands out'}",
        f"Since: {wording.moment(since)[:10] if since else 'as long as is known'}",
        _links_line(problem),
    ]
    base = sources.settings.health.page_url()
    parts = _evidence(problem, courses * (problem.kind != "missing"), periods, sources) | _path_parts(paths)
    return _text(problem, facts, parts, base and f"{base}ticket?id={problem.id}", sources)
