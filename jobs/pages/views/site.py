"""The page of a site or a host: its own incidents and problems, and its links beside the rest of the mesh."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from ....conf.times import DAY
from ....models.compiled import Array
from ....pipeline.facts.conditions import ConditionsAt
from ....pipeline.facts.levels import PeriodLevels
from ....pipeline.facts.week import MOST_LINKS_OF_A_SIDE, typical_weeks
from ....pipeline.measurements.mesh import METRICS, Link
from ....pipeline.records.encoding import Json
from ....pipeline.records.incident import Incident
from ....pipeline.records.problems import Problem
from ....pipeline.records.series import LinkKey
from ...desk.desk import Desk
from ...desk.reviewing import levels_of_week
from ..drawings.timeline import Timeline, peers_timeline
from ..drawings.week import WeekGrid, week_grid
from ..json_form import INLINE, called
from ..rows.incidents import IncidentRow
from ..rows.links import LevelColumn, LinkStateRow, latest_cell, level_columns
from ..rows.problems import ProblemRow, problem_rows
from .comparison import NoComparison, ShownComparison, shown_comparison
from .conditions import counts_in_words, link_state_rows, worst_links_first
from .incident_lists import IncidentLists, incident_listing, incident_lists
from .levels import LevelTable, level_table
from .page import LONGEST_SPAN_DAYS, Page

_MOST_LINKS = 1000


@dataclass(frozen=True)
class ShownWeek:
    grids: list[WeekGrid]
    note: str | None  # This says why there are none, or that they are of a sample.


@dataclass(frozen=True, kw_only=True)
class SitePage(Page):
    hosts: list[str]
    incidents: IncidentLists = field(metadata=INLINE)  # These blame it, or are on one of its lone links.
    elsewhere: list[IncidentRow]  # These are open and blame another place, but some of its links are in them.
    problems: list[ProblemRow]
    far_problems: list[ProblemRow] = field(metadata=called("farProblems"))
    shares: list[tuple[str, str]]  # Each names a group of links, and says how many of them are unwell.
    levels: LevelTable
    week: ShownWeek
    peers: Timeline
    days: int
    links: list[LinkStateRow]
    comparison: ShownComparison | NoComparison | None
    mutes: list[Json]
    mute_target: dict[str, str] = field(metadata=called("target"))

    @property
    def level_columns(self) -> list[LevelColumn]:
        return level_columns(self.links)


@dataclass(frozen=True)
class _Sides:
    """Which links of the mesh begin at a place, and which end there. Each array has a truth value for each link."""

    outward: Array
    inward: Array

    @property
    def either(self) -> Array:
        return np.asarray(self.outward | self.inward)


@dataclass(frozen=True, kw_only=True)
class _Place:
    """A site or host. It tells the records that are its own from those that only reach its links."""

    name: str
    hosts: list[str]
    all_names: set[str]  # These are its own name, its hosts, and what the directory calls it.
    link_keys: set[LinkKey]

    def is_touched_by(self, incident: Incident) -> bool:
        """Say whether the incident names it, or has one of its links."""
        if self.name in incident.sites or self.name in incident.suspects:
            return True
        return not self.link_keys.isdisjoint(incident.link_keys)

    def owns(self, incident: Incident) -> bool:
        """Say whether an incident that touches it is its own business."""
        return incident.is_lone or not self.all_names.isdisjoint(incident.concerned)

    def own_problems(self, problems: Sequence[Problem]) -> list[Problem]:
        return [problem for problem in problems if problem.is_about(self.all_names)]

    def far_problems(self, problems: Sequence[Problem]) -> list[Problem]:
        """Return the problems of other places that have some of its links."""
        of_others = [problem for problem in problems if not problem.is_about(self.all_names)]
        return [problem for problem in of_others if not self.link_keys.isdisjoint(problem.link_keys)]

    @property
    def mute_target(self) -> dict[str, str]:
        return {"host" if self.name in self.hosts else "site": self.name}


def site_page(desk: Desk, text: str, days: int | None, change_start: str = "", change_end: str = "") -> SitePage:
    """Return the page of the site or host that the text means. With a change's times, its links are compared too."""
    days = days or LONGEST_SPAN_DAYS
    of_mesh = desk.conditions
    name = desk.links.place_called(text)
    sides = _sides_of(name, of_mesh.links)
    history = desk.condition_history(days).of(np.flatnonzero(sides.either))
    of_place = history.latest
    place = _place_with(of_place.links, name, desk)

    recent = desk.findings.recent_incidents(since=desk.time.tick - days * DAY, naming=name)
    touching = recent.where(place.is_touched_by)
    own_incidents = touching.where(place.owns)
    elsewhere = [incident for incident in touching.shown if incident.is_open and not place.owns(incident)]

    own_problems = place.own_problems(desk.findings.problems)
    week = levels_of_week(desk)
    comparison = shown_comparison(desk, name, change_start, change_end) if change_start else None
    return SitePage(
        title=name,
        hosts=[host for host in place.hosts if host != name],
        incidents=incident_lists(desk, own_incidents),
        elsewhere=incident_listing(desk, elsewhere).rows,
        problems=problem_rows(own_problems),
        far_problems=problem_rows(place.far_problems(desk.findings.problems)),
        shares=_shares(of_mesh, sides),
        levels=_levels(week, of_mesh, sides),
        week=_typical_week(desk, name, of_place.links, own_problems),
        peers=peers_timeline(history, name, own_incidents.shown),
        days=days,
        links=worst_links_first(_link_rows(desk, of_place, week))[:_MOST_LINKS],
        comparison=comparison,
        mutes=desk.mutes.on_links(of_place.links),
        mute_target=place.mute_target,
    )


def _sides_of(place: str, links: Sequence[Link]) -> _Sides:
    return _Sides(
        outward=np.array([link.is_from(place) for link in links], bool),
        inward=np.array([link.is_to(place) for link in links], bool),
    )


def _place_with(links: Sequence[Link], name: str, desk: Desk) -> _Place:
    senders = {link.src for link in links if link.is_from(name)}
    receivers = {link.dest for link in links if link.is_to(name)}
    hosts = sorted(senders | receivers)
    return _Place(
        name=name,
        hosts=hosts,
        all_names={name, *hosts, *desk.links.directory.names_of(name)},
        link_keys={link.key for link in links},
    )


def _shares(of_mesh: ConditionsAt, sides: _Sides) -> list[tuple[str, str]]:
    groups = {"Links from it": sides.outward, "Links to it": sides.inward, "The rest of the mesh": ~sides.either}
    counts = {title: of_mesh.of(np.flatnonzero(members)).counts() for title, members in groups.items() if members.any()}
    return [(title, counts_in_words(of_group)) for title, of_group in counts.items()]


def _levels(week: PeriodLevels, of_mesh: ConditionsAt, sides: _Sides) -> LevelTable:
    columns = {"From it": sides.outward, "To it": sides.inward, "The rest of the mesh": ~sides.either}
    groups = {title: week.group_of(list(compress(of_mesh.links, members))) for title, members in columns.items()}
    return level_table(week, groups)


def _typical_week(desk: Desk, name: str, links: Sequence[Link], problems: Sequence[Problem]) -> ShownWeek:
    typical = typical_weeks(name, links, desk.hours)
    if not typical.weeks:
        return ShownWeek([], desk.hours.obstacle or "There are no hourly levels of its last eight weeks.")
    note = f"A sample of {MOST_LINKS_OF_A_SIDE} links of each side was read." if typical.is_sample else None
    return ShownWeek([week_grid(week, name, problems) for week in typical.weeks], note)


def _link_rows(desk: Desk, of_place: ConditionsAt, week: PeriodLevels) -> list[LinkStateRow]:
    """Return the rows of its links. They lack their latest levels if only the archive has those, which is too slow."""
    rows = link_state_rows(of_place, week)
    if not desk.measurements.local_source(desk.time.tick - desk.settings.history()):
        return rows
    figures = desk.latest_figures(of_place.links)
    with_latest = []
    for row, link in zip(rows, of_place.links, strict=True):
        measured_metrics = [metric for metric in METRICS if (link.key, metric) in figures]
        latest = {str(metric): latest_cell(figures[link.key, metric]) for metric in measured_metrics}
        with_latest.append(replace(row, latest=latest))
    return with_latest
