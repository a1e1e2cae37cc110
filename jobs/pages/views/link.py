"""A link's page: its measurements, and why each metric is flagged or not."""

from dataclasses import dataclass, field

from ....conf.times import DAY, iso
from ....pipeline.facts.links import SeriesFacts, series_facts
from ....pipeline.measurements.mesh import METRICS, Link, Mesh
from ....pipeline.records import wording
from ....pipeline.records.encoding import Json
from ....pipeline.records.interval import Interval
from ....pipeline.records.series import variant_of
from ....pipeline.store.facts import Fact
from ...desk.desk import Desk
from ...desk.explaining import explain_link
from ...desk.names import NotFound
from ...desk.reviewing import levels_of_week
from ..json_form import UNWRITTEN, called
from ..model_command import ModelCommand
from ..rows.intervals import FaultRow, Finding, finding_of
from ..rows.links import FigureCell, latest_cell, usual_cell
from ..rows.problems import ProblemRow
from ..rows.samples import Samples, thinned
from .levels import LevelTable, level_table
from .link_history import faults_on, found_later_on, problems_on
from .page import Page

_MOST_POINTS = 3000


@dataclass(frozen=True, kw_only=True)
class MetricPart:
    """One metric of the link. A flagged one has a finding, which holds its samples; any other has only the samples."""

    metric: str
    samples: int
    usual: float  # This and the next are bare numbers for `?format=json`. The cells have their periods too.
    latest: float
    latest_cell: FigureCell | None = field(metadata=UNWRITTEN)
    usual_cell: FigureCell | None = field(metadata=UNWRITTEN)
    flagged: bool
    interval_id: str | None
    silence_id: str | None  # If its tests have stopped, this incident says so.
    verdict: str
    questions: list[Json]
    finding: Finding | None
    series: Samples | None


@dataclass(frozen=True, kw_only=True)
class LinkPage(Page):
    sites: list[str]
    notes: list[str]
    found_later: list[str] = field(metadata=called("foundLater"))
    metrics: list[MetricPart]  # The flagged ones come first.
    subject_length: int = field(metadata=called("subject"))
    faults: list[FaultRow]
    problems: list[ProblemRow]
    levels: LevelTable
    mutes: list[Json]
    mute_target: dict[str, str | int] = field(metadata=called("target"))


def link_page(
    desk: Desk, *, src: str, dest: str, ip_version: int | None, test: str, interval_id: str | None
) -> LinkPage:
    """Return the link's page at the shown tick. If an interval is asked for, the page shows that one's evidence."""
    asked_interval = desk.store.intervals.get(interval_id) if desk.store and interval_id else None
    if asked_interval:
        _go_back_to_see(asked_interval, desk)
    tick = desk.time.tick
    if not tick:
        raise NotFound("no tick has run yet")

    link = _link_between(desk, src, dest, ip_version, test)
    metrics = _metric_parts(desk, link, asked_interval)
    return LinkPage(
        title=link.name,
        sites=list(dict.fromkeys(link.ends)),
        notes=[] if metrics else [f"It has no measurements in the days before {iso(tick)}."],
        found_later=found_later_on(desk, link),
        metrics=sorted(metrics, key=lambda part: not part.finding),
        subject_length=desk.settings.windows.subject,
        faults=faults_on(desk, [link]),
        problems=problems_on(desk, [link]),
        levels=_levels_beside_its_twins(desk, link),
        mutes=desk.mutes.on_links([link]),
        mute_target={"src": link.src, "dest": link.dest, "ip_version": link.ip_version},
    )


def _go_back_to_see(interval: Interval, desk: Desk) -> None:
    """Move the desk to the tick that closed the interval, if the shown tick's plot would hardly reach it."""
    plot_start = desk.time.tick - desk.settings.history(interval.metric)
    if not interval.is_open and interval.end < plot_start + DAY:
        desk.time.tick = min(interval.updated_at, desk.time.tick)


def _link_between(desk: Desk, src: str, dest: str, ip_version: int | None, test: str) -> Link:
    """Return the hosts' link of that IP version and kind of test, or else their first."""
    links = desk.links.between(src, dest, desk.time.tick)
    for link in links:
        if link.ip_version == ip_version and variant_of(link.test) == test:
            return link
    return links[0]


def _metric_parts(desk: Desk, link: Link, asked_interval: Interval | None) -> list[MetricPart]:
    tick = desk.time.tick
    explanation, mesh = explain_link(desk, link, tick)
    since = tick - desk.settings.history("throughput")
    if asked_interval:
        since = min(since, asked_interval.end)
    intervals = {interval.id: interval for interval in desk.findings.intervals_on(link, tick, since)}
    facts = {series.metric: series for series in series_facts([link], tick, mesh, desk.require_store(), desk.settings)}

    parts = []
    for reason in explanation["metrics"]:
        interval = intervals.get(reason["interval_id"])
        if asked_interval and asked_interval.metric == reason["metric"]:
            interval = intervals.get(asked_interval.id, interval)
        parts.append(_metric_part(desk, mesh, reason, interval, facts.get(reason["metric"])))
    return parts


def _metric_part(
    desk: Desk, mesh: Mesh, reason: Json, interval: Interval | None, facts: SeriesFacts | None
) -> MetricPart:
    """Return the part for one metric of the mesh's one link. `reason` is its row of `explain`."""
    metric = reason["metric"]
    start = desk.time.tick - desk.settings.history(metric)
    times, values = mesh.series(0, METRICS.index(metric), start, desk.time.tick)
    samples = thinned(mesh.links[0], times, values, _MOST_POINTS)
    finding = None
    if interval:
        experiment = desk.require_store().facts.get(Fact.EXPERIMENT)
        command = ModelCommand(desk.settings, desk.mesh)
        finding = finding_of(interval, desk.present, samples, desk.settings.mlflow, experiment, command)

    usual = facts.usual if facts else None
    silence = facts.silence if facts else None
    return MetricPart(
        metric=wording.METRIC_NAMES[metric],
        samples=reason["samples"],
        usual=reason["usual"],
        latest=reason["latest"],
        latest_cell=latest_cell(facts.latest) if facts else None,
        usual_cell=usual_cell(usual) if usual else None,
        flagged=reason["flagged"],
        interval_id=reason["interval_id"],
        silence_id=silence.id if silence else None,
        verdict=reason["verdict"],
        questions=reason["questions"],
        finding=finding,
        series=None if finding else samples,
    )


def _levels_beside_its_twins(desk: Desk, link: Link) -> LevelTable:
    """Return the week's levels of the link, of the way back and of the other IP version, by its kind of test."""
    other_version = 6 if link.ip_version == 4 else 4
    columns = {
        "This link": link,
        "The way back": Link(link.dest, link.src, link.ip_version, test=link.test),
        f"IPv{other_version}": link._replace(ip_version=other_version),
    }
    week = levels_of_week(desk)
    return level_table(week, {title: week.alone(shown) for title, shown in columns.items()})
