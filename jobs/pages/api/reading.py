"""The routes that read. Each asks `facts` a question, and gives its answer as JSON."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from flask_openapi3.blueprint import APIBlueprint

from ....conf.times import now
from ....pipeline.facts.links import series_facts
from ....pipeline.facts.records import Position, status_of_mute
from ....pipeline.facts.sites import links_known_at, site_facts
from ....pipeline.measurements.mesh import Link
from ....pipeline.measurements.selection import matches
from ....pipeline.records.encoding import Json
from ....pipeline.records.incident import Incident
from ....pipeline.records.interval import Interval
from ....pipeline.records.mutes import MuteRecord
from ....pipeline.records.problems import Problem
from ....pipeline.review.sites import notes_on
from ...desk.desk import Desk
from ...desk.names import NotFound
from ...desk.records import incident_called, problem_called, records_of
from ...desk.reviewing import review_period
from ...desk.tickets import text_of, ticket_of
from . import shapes
from .context import desks
from .paging import bad_cursor, cursor_of, page_of, position_of

routes = APIBlueprint("reading", __name__, abp_responses=shapes.ERRORS)
Listed = TypeVar("Listed", Incident, Interval, Problem)


@contextmanager
def _desk_at(time: str | None) -> Iterator[Desk]:
    """Yield a desk at that time, or at the present."""
    with desks().open() as desk:
        desk.require_store()
        if time:
            desk.time.go_to(time)
        yield desk


def _names_asked_for(desk: Desk, query: shapes.ListQuery) -> set[str] | None:
    """Return the names of the query's site and its hosts, or None if it asks for all sites."""
    if not query.site:
        return None
    return desk.links.names_at(desk.links.place_called(query.site))


def _page_of_records(desk: Desk, query: shapes.ListQuery, records: Iterable[tuple[Position, Listed]]) -> Json:
    names = _names_asked_for(desk, query)

    def is_wanted(record: Listed) -> bool:
        if query.status and record.status != query.status:
            return False
        return names is None or not names.isdisjoint(record.parties)

    return page_of(((cursor_of(position), record) for position, record in records if is_wanted(record)), query.limit)


@routes.get("/incidents", responses={200: shapes.Records})
def list_incidents(query: shapes.ListQuery) -> Json:
    """List the incidents, the latest first."""
    with _desk_at(query.at) as desk:
        incidents = records_of(desk).incidents(position_of(query.cursor), only_open=query.status == "open")
        return _page_of_records(desk, query, incidents)


@routes.get("/intervals", responses={200: shapes.Records})
def list_intervals(query: shapes.ListQuery) -> Json:
    """List the intervals, the latest first."""
    with _desk_at(query.at) as desk:
        intervals = records_of(desk).intervals(position_of(query.cursor), only_open=query.status == "open")
        return _page_of_records(desk, query, intervals)


@routes.get("/problems", responses={200: shapes.Records})
def list_problems(query: shapes.ListQuery) -> Json:
    """List the standing problems, the latest first."""
    with _desk_at(query.at) as desk:
        return _page_of_records(desk, query, records_of(desk).problems(position_of(query.cursor)))


@routes.get("/studies", responses={200: shapes.FlaggedWindows})
def list_flagged_windows(query: shapes.StudyQuery) -> Json:
    """List the windows that the studies have flagged, the latest first. Each is over, and so counts as closed."""
    with _desk_at(query.at) as desk:
        if query.study is not None:
            _require_study(desk, query.study)
        places = _names_asked_for(desk, query)
        windows = records_of(desk).flagged_windows(position_of(query.cursor), query.study, places)
        if query.status == "open":
            return page_of([], query.limit)
        return page_of(((cursor_of(position), window) for position, window in windows), query.limit)


def _require_study(desk: Desk, name: str) -> None:
    """Refuse a name that is neither in the settings, nor that of a study which has run."""
    known = sorted({*desk.settings.studies, *desk.require_store().studies.studied_until()})
    if name not in known:
        raise NotFound(f"there is no study called {name!r}", name, known)


@routes.get("/mutes", responses={200: shapes.Mutes})
def list_mutes(query: shapes.ListQuery) -> Json:
    """List the operators' mutes, the latest first. One is open until it ends or is lifted."""
    with _desk_at(query.at) as desk:
        is_wanted = _wanted_mutes(desk, query)
        mutes = records_of(desk).mutes(position_of(query.cursor))
        return page_of(((cursor_of(position), mute) for position, mute in mutes if is_wanted(mute)), query.limit)


def _wanted_mutes(desk: Desk, query: shapes.ListQuery) -> Callable[[MuteRecord], bool]:
    time = desk.time.tick if desk.time.is_chosen else now()
    names = _names_asked_for(desk, query)
    links_of_site = [link for link in desk.links.all if link.src in names or link.dest in names] if names else []

    def is_wanted(record: MuteRecord) -> bool:
        if query.status and status_of_mute(record, time) != query.status:
            return False
        pattern = desk.links.directory.widened(record.mute)
        return names is None or any(matches(pattern, link) for link in links_of_site)

    return is_wanted


@routes.get("/sites", responses={200: shapes.Sites})
def list_sites(query: shapes.ListQuery) -> Json:
    """List the sites by name. One counts as open while it has an open incident or standing problem."""
    with _desk_at(query.at) as desk:
        sites = site_facts(_links_of_then(desk), records_of(desk))
        if query.cursor and query.cursor not in (site.name for site in sites):
            raise bad_cursor()
        if query.site:
            asked_for = desk.links.site_called(query.site)
            sites = [site for site in sites if site.name == asked_for]
    if query.status:
        sites = [site for site in sites if site.status == query.status]
    return page_of(((site.name, site) for site in sites if site.name > (query.cursor or "")), query.limit)


def _links_of_then(desk: Desk) -> list[Link]:
    """Return the links of the tick that was asked for, or else all that are known."""
    if not desk.time.is_chosen:
        return desk.links.all
    records = records_of(desk)
    open_records: list[Incident | Problem] = [incident for _, incident in records.incidents(only_open=True)]
    open_records += [problem for _, problem in records.problems() if problem.is_open]
    return links_known_at(desk.require_store().past, desk.time.tick, desk.links.all, open_records)


@routes.get("/incidents/<id>", responses={200: shapes.Record})
def get_incident(path: shapes.IdInPath, query: shapes.AtQuery) -> Json:
    """Give one incident."""
    with _desk_at(query.at) as desk:
        return incident_called(desk, path.id).to_json()


@routes.get("/problems/<id>", responses={200: shapes.Record})
def get_problem(path: shapes.IdInPath, query: shapes.AtQuery) -> Json:
    """Give one standing problem."""
    with _desk_at(query.at) as desk:
        return problem_called(desk, path.id).to_json()


@routes.get("/incidents/<id>/ticket", responses={200: shapes.Ticket})
def get_incidents_ticket(path: shapes.IdInPath, query: shapes.AtQuery) -> Json:
    """Give an incident's ticket."""
    with _desk_at(query.at) as desk:
        return _ticket_of(desk, incident_called(desk, path.id))


@routes.get("/problems/<id>/ticket", responses={200: shapes.Ticket})
def get_problems_ticket(path: shapes.IdInPath, query: shapes.AtQuery) -> Json:
    """Give a standing problem's ticket."""
    with _desk_at(query.at) as desk:
        return _ticket_of(desk, problem_called(desk, path.id))


def _ticket_of(desk: Desk, record: Incident | Problem) -> Json:
    ticket = ticket_of(desk, record)
    return ticket.to_json() | {"text": text_of(ticket)}


@routes.get("/links", responses={200: shapes.SeriesList})
def list_series(query: shapes.LinkQuery) -> Json:
    """Give the condition, the latest level and the usual level of each series from one host to another."""
    with _desk_at(query.at) as desk:
        tick = desk.time.tick
        if not tick:
            raise NotFound("no tick has run yet")
        links = desk.links.between(query.src, query.dest, tick)
        source = desk.measurements.source(tick - desk.settings.history())
        facts = series_facts(links, tick, source, desk.require_store(), desk.settings, desk.present_mutes)
        return {"items": [series.to_json() for series in facts], "next": None}


@routes.get("/review", responses={200: shapes.Review})
def get_review(query: shapes.ReviewQuery) -> Json:
    """Rank the sites by their hours degraded and silent. By default the period is the last seven whole days."""
    start = shapes.time_of(query.start) if query.start else None
    end = shapes.time_of(query.end) if query.end else None
    with _desk_at(None) as desk:
        review = review_period(desk, start, end)
    return {"items": [site.to_json() for site in review.sites], "next": None, "notes": notes_on(review)}
