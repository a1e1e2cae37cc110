"""The page of routes: the routers that the traceroutes show, the troubled ones, and the log of route changes."""

from collections.abc import Sequence
from dataclasses import dataclass

from ....conf.times import DAY
from ....pipeline.facts.hops import MOST_SURVEYED, RouteSurvey
from ....pipeline.facts.paths import Path
from ....pipeline.facts.routers import Routers, routers_of
from ....pipeline.records import wording
from ....pipeline.records.incident import Incident
from ....pipeline.records.problems import Problem, ProblemKind
from ....pipeline.records.series import folded
from ....pipeline.records.vocabulary import IncidentKind
from ...desk.desk import Desk
from ..drawings.router_map import RouterMap, router_map
from ..rows.incidents import IncidentRow
from ..rows.listing import MOST_LISTED, Listing
from ..rows.problems import ProblemRow, problem_rows
from .incident_lists import incident_listing, shown_row
from .page import Page

_USUAL_DAYS = 7


@dataclass(frozen=True, kw_only=True)
class RouterRow:
    hop: str
    troubled: bool
    links: int  # So many links crossed it in the week.
    usual_links: int  # So many have it on their commonest route.


@dataclass(frozen=True)
class RouteChange:
    incident: IncidentRow
    sites: str  # These are at the ends of its links.
    left: list[str]
    taken: list[str]
    is_onto_slow_route: bool  # It took a hop of a listed slow route.


@dataclass(frozen=True, kw_only=True)
class RoutesPage(Page):
    map: RouterMap | None
    traced_links: int
    notes: list[str]  # Each says what the map leaves out, or why there is none.
    routers: Listing[RouterRow]
    problems: list[ProblemRow]
    incidents: Listing[IncidentRow]  # These are open, have done harm, and blame a hop.
    changes: Listing[RouteChange]  # These raised no alarm. The latest comes first.
    days: int


def routes_page(desk: Desk, days: int | None) -> RoutesPage:
    """Return the routers of the week up to the shown tick, and the route changes of so many days."""
    days = days or _USUAL_DAYS
    recent = desk.findings.recent_incidents(since=desk.time.tick - days * DAY).shown
    changes = [incident for incident in recent if incident.kind == IncidentKind.REROUTE]
    harmful = [incident for incident in recent if incident.is_open and incident.kind != IncidentKind.REROUTE]
    at_hops = [incident for incident in harmful if incident.suspect_hops]
    problems = [problem for problem in desk.findings.problems if problem.kind == ProblemKind.ROUTE]
    slow_hops = {hop for problem in problems for hop in problem.suspect_hops}
    troubled = slow_hops | {hop for incident in at_hops for hop in incident.suspect_hops}

    survey = RouteSurvey(desk.links.all, desk.hours, most_weeks=1)
    routers = routers_of(survey)
    drawn = None
    if routers.usual_paths:
        drawn = router_map([*routers.usual_paths, *_slow_paths(desk, problems)], troubled)
    return RoutesPage(
        title="Routes",
        map=drawn,
        traced_links=len(routers.usual_paths),
        notes=_notes(desk, survey, drawn),
        routers=_router_listing(routers, troubled),
        problems=problem_rows(problems),
        incidents=incident_listing(desk, at_hops),
        changes=_change_listing(desk, changes, slow_hops),
        days=days,
    )


def _slow_paths(desk: Desk, problems: Sequence[Problem]) -> list[Path]:
    """Return each problem's slow route, which is often nobody's usual one."""

    def site_of(host: str) -> str:
        return desk.links.site_by_host.get(folded(host), host)

    compared = [problem.routes for problem in problems if problem.routes]
    return [[site_of(routes.link.src), *routes.slow, site_of(routes.link.dest)] for routes in compared]


def _router_listing(routers: Routers, troubled: set[str]) -> Listing[RouterRow]:
    hops = sorted(routers.link_counts, key=lambda hop: hop not in troubled)
    rows = [
        RouterRow(
            hop=hop, troubled=hop in troubled, links=routers.link_counts[hop], usual_links=routers.usual_counts[hop]
        )
        for hop in hops[:MOST_LISTED]
    ]
    return Listing(rows, len(hops))


def _change_listing(desk: Desk, changes: Sequence[Incident], slow_hops: set[str]) -> Listing[RouteChange]:
    latest_first = sorted(changes, key=lambda incident: (-incident.spell_start, incident.id))
    rows = [
        RouteChange(
            shown_row(desk, incident),
            sites=wording.listed(incident.sites),
            left=[listed.hop for listed in incident.hops_left],
            taken=[listed.hop for listed in incident.hops_taken],
            is_onto_slow_route=any(listed.hop in slow_hops for listed in incident.hops_taken),
        )
        for incident in latest_first[:MOST_LISTED]
    ]
    return Listing(rows, len(changes))


def _notes(desk: Desk, survey: RouteSurvey, drawn: RouterMap | None) -> list[str]:
    if not drawn:
        return [desk.hours.obstacle or "There are no traceroutes of the last week, so no routers can be drawn."]
    notes = []
    if survey.is_sample:
        notes.append(f"The mesh is large, so a sample of {MOST_SURVEYED:,} links was read.")
    counts = {"router": drawn.routers_left_out, "site": drawn.sites_left_out, "line": drawn.edges_left_out}
    if left_out := [wording.counted(count, noun) for noun, count in counts.items() if count]:
        notes.append(f"The map leaves out the least used: {wording.listed(left_out)}.")
    return notes
