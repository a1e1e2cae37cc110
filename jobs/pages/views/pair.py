"""The page of all the links between two sites or hosts, in both directions."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ....conf import InputError, ServiceError
from ....conf.times import DAY
from ....pipeline.facts.links import series_facts
from ....pipeline.facts.paths import TRACED, usual_path
from ....pipeline.measurements.mesh import METRICS, Link, Mesh, Span
from ....pipeline.records import wording
from ....pipeline.records.encoding import Json
from ....pipeline.records.incident import Incident
from ...desk.desk import Desk
from ...desk.findings import RecentIncidents
from ...desk.reviewing import levels_of_week
from ..json_form import INLINE, called
from ..rows.intervals import FaultRow
from ..rows.links import LevelColumn, LinkStateRow, latest_cell, level_columns, link_row, usual_cell
from ..rows.problems import ProblemRow
from ..rows.samples import Samples, thinned
from .conditions import link_state_rows, worst_links_first
from .incident_lists import IncidentLists, incident_lists
from .link_history import faults_on, found_later_on, problems_on
from .page import LONGEST_SPAN_DAYS, Page

_MOST_SERIES_IN_A_PLOT = 12
_MOST_POINTS_IN_A_PLOT = 6000
_MOST_POINTS_OF_A_SERIES = 1500


@dataclass(frozen=True)
class PlottedSeries:
    samples: Samples = field(metadata=INLINE)
    query: dict[str, str | int]  # These are the fields in the address of its link's page.
    back: bool  # It runs from the second place to the first.

    @property
    def link(self) -> str:
        return self.samples.link


@dataclass(frozen=True)
class Plot:
    metric: str
    series: list[PlottedSeries]


@dataclass(frozen=True)
class PathGroup:
    """The usual paths of one direction and IP version. Each runs from one end, over its hops, to the other."""

    title: str
    paths: list[list[str]]


@dataclass(frozen=True, kw_only=True)
class PairPage(Page):
    ends: list[str]
    links: list[LinkStateRow]
    found_later: list[str] = field(metadata=called("foundLater"))
    is_unread: bool = field(metadata=called("unread"))  # The measurements could not be read.
    plots: list[Plot]
    paths: list[PathGroup]
    incidents: IncidentLists = field(metadata=INLINE)
    faults: list[FaultRow]
    problems: list[ProblemRow]
    mutes: list[Json]

    @property
    def level_columns(self) -> list[LevelColumn]:
        return level_columns(self.links)


def pair_page(desk: Desk, first_text: str, second_text: str) -> PairPage:
    """Return the page of the two sites or hosts that the texts mean."""
    of_mesh = desk.conditions
    first = desk.links.place_called(first_text)
    second = desk.links.place_called(second_text)
    outward_numbers = _numbers_of_links(of_mesh.links, first, second)
    numbers = dict.fromkeys([*outward_numbers, *_numbers_of_links(of_mesh.links, second, first)])
    of_pair = of_mesh.of(list(numbers))
    links = of_pair.links
    outward = {of_mesh.links[number] for number in outward_numbers}

    found_later = {link: found_later_on(desk, link) for link in links}
    rows = dict(zip(links, link_state_rows(of_pair, levels_of_week(desk)), strict=True))
    for link, row in rows.items():
        if found_later[link]:
            rows[link] = replace(row, state=f"{row.state}; a fault was found later")
    mesh = _measurements_of(desk, links)
    if mesh:
        _add_latest_and_usual(rows, mesh, desk)

    faults = faults_on(desk, links)
    return PairPage(
        title=f"{first} and {second}",
        ends=[first, second],
        links=worst_links_first(rows.values()),
        found_later=[sentence for sentences in found_later.values() for sentence in sentences],
        is_unread=mesh is None,
        plots=_plots(mesh, outward, desk) if mesh else [],
        paths=_paths(mesh, outward, desk.time.tick) if mesh else [],
        incidents=incident_lists(desk, _incidents_on(desk, links, faults, naming=first)),
        faults=faults,
        problems=problems_on(desk, links),
        mutes=desk.mutes.on_links(links),
    )


def _numbers_of_links(links: Sequence[Link], source: str, destination: str) -> list[int]:
    return [number for number, link in enumerate(links) if link.is_from(source) and link.is_to(destination)]


def _measurements_of(desk: Desk, links: Sequence[Link]) -> Mesh | None:
    """Return what the shown tick read of the links, or None if that cannot be read now."""
    span = Span.for_ticks([desk.time.tick], desk.settings)
    try:
        return desk.measurements.source(span.start).read(links, span)
    except (InputError, ServiceError):
        return None


def _add_latest_and_usual(rows: dict[Link, LinkStateRow], mesh: Mesh, desk: Desk) -> None:
    for series in series_facts(list(rows), desk.time.tick, mesh, desk.require_store(), desk.settings):
        row = rows[series.link]
        row.latest[series.metric] = latest_cell(series.latest)
        if series.usual:
            row.usual[series.metric] = usual_cell(series.usual)


def _plots(mesh: Mesh, outward: set[Link], desk: Desk) -> list[Plot]:
    """Return a plot for each metric that any of the links has."""
    plots = []
    for channel, metric in enumerate(METRICS):
        start = desk.time.tick - desk.settings.history(metric)
        tests = {link: mesh.series(number, channel, start, desk.time.tick) for number, link in enumerate(mesh.links)}
        plotted = [link for link, (times, _) in tests.items() if len(times)][:_MOST_SERIES_IN_A_PLOT]
        if not plotted:
            continue
        most_points = min(_MOST_POINTS_IN_A_PLOT // len(plotted), _MOST_POINTS_OF_A_SERIES)
        series = [
            PlottedSeries(thinned(link, *tests[link], most_points), link_row(link).query, back=link not in outward)
            for link in plotted
        ]
        plots.append(Plot(wording.METRIC_NAMES[metric], series))
    return plots


def _paths(mesh: Mesh, outward: set[Link], tick: int) -> list[PathGroup]:
    """Return the usual path of each traced link, the outward ones first."""
    paths_by_title: dict[str, list[list[str]]] = defaultdict(list)
    numbered = sorted(enumerate(mesh.links), key=lambda entry: (entry[1] not in outward, entry[1].ip_version))
    for number, link in numbered:
        hops = usual_path(mesh, number, tick - TRACED, tick) or usual_path(mesh, number, 0, tick)
        if hops:
            source, destination = link.ends
            paths_by_title[f"From {source} to {destination}, IPv{link.ip_version}"].append([source, *hops, destination])
    return [PathGroup(title, paths) for title, paths in paths_by_title.items()]


def _incidents_on(desk: Desk, links: Sequence[Link], faults: Sequence[FaultRow], naming: str) -> RecentIncidents:
    link_keys = {link.key for link in links}
    ids_of_faults = {fault.incident for fault in faults}

    def is_on_links(incident: Incident) -> bool:
        lists_only_some = len(incident.links) < incident.link_count
        if lists_only_some and incident.id in ids_of_faults:
            return True
        return not link_keys.isdisjoint(incident.link_keys)

    return desk.findings.recent_incidents(desk.time.tick - LONGEST_SPAN_DAYS * DAY, naming).where(is_on_links)
