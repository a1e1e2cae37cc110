"""The front page: what is new, what is worst, whom to call, and the mesh in pictures."""

from dataclasses import dataclass, field

from ....conf.times import DAY
from ....pipeline.facts.news import NEW_FOR
from ....pipeline.records.encoding import Json
from ....pipeline.records.incident import Incident
from ....pipeline.records.vocabulary import IncidentKind
from ....pipeline.store.facts import Fact
from ...desk.desk import Desk
from ..drawings.mesh import MeshPictures, mesh_pictures
from ..drawings.values import ValueGrid
from ..json_form import INLINE, UNWRITTEN, called
from ..rows.incidents import IncidentRow
from ..rows.listing import Listing
from .incident_lists import IncidentLists, incident_listing, incident_lists, is_new_at
from .levels import level_grid
from .page import Page

_DAYS_FOR_THROUGHPUT_ALONE = 7  # A day would hold only one test of a link.


@dataclass(frozen=True, kw_only=True)
class FirstScreen:
    """The open incidents at places, parted into new and older. With none at places, those on lone links stand in."""

    new: Listing[IncidentRow]
    older: Listing[IncidentRow]
    has_lone_links: bool
    new_count: int  # This also counts new incidents on lone links that are not listed here.
    new_for: int = NEW_FOR


@dataclass(frozen=True, kw_only=True)
class OverviewPage(Page):
    incidents: IncidentLists = field(metadata=INLINE)
    first_screen: FirstScreen = field(metadata=UNWRITTEN)
    link_count: int = field(metadata=called("links"))
    problem_count: int = field(metadata=called("standing"))  # Accepted ones are not counted.
    route_changes: int  # These raised no alarm, so they are in none of its lists. The page of routes has them.
    is_audited: bool = field(metadata=UNWRITTEN)
    pictures: MeshPictures | None
    values: ValueGrid | None  # This is the grid of one metric's measured values, if it was asked for.
    days: int
    mutes: list[Json]
    runs_url: str | bool | None = field(metadata=called("runs"))  # It is false if MLflow is off.

    @property
    def worst(self) -> IncidentRow | None:
        """The most urgent open incident."""
        rows = self.incidents.places.rows or self.incidents.lone.rows
        return rows[0] if rows else None


def overview_page(desk: Desk, days: int | None, metric: str | None = None, ip_version: int = 4) -> OverviewPage:
    """Return the page, with pictures of so many days. With a metric, the grid shows that as it is measured."""
    link_count = 0
    pictures = None
    values = None
    if desk.time.tick:
        link_count = desk.conditions.counts().tested
        if not days and desk.conditions.tested_metrics == {"throughput"}:
            days = _DAYS_FOR_THROUGHPUT_ALONE
    days = days or 1

    with_route_changes = desk.findings.recent_incidents(since=desk.time.tick - days * DAY)
    recent = with_route_changes.where(lambda incident: incident.kind != IncidentKind.REROUTE)
    if desk.time.tick:
        pictures = mesh_pictures(desk.condition_history(days), recent.shown)
        values = level_grid(desk, metric, ip_version) if metric else None
    return OverviewPage(
        title="The mesh",
        incidents=incident_lists(desk, recent),
        first_screen=_first_screen(desk, [incident for incident in recent.shown if incident.is_open]),
        link_count=link_count,
        problem_count=len(desk.findings.audit.unaccepted),
        route_changes=len(with_route_changes.shown) - len(recent.shown),
        is_audited=desk.findings.audit.audited_at is not None,
        pictures=pictures,
        values=values,
        days=days,
        mutes=[listed.row for listed in desk.mutes.all],
        runs_url=_runs_url(desk),
    )


def _first_screen(desk: Desk, open_incidents: list[Incident]) -> FirstScreen:
    new_ids = {incident.id for incident in open_incidents if is_new_at(desk, incident)}
    at_places = [incident for incident in open_incidents if not incident.is_lone]
    listed = at_places or open_incidents
    return FirstScreen(
        new=incident_listing(desk, [incident for incident in listed if incident.id in new_ids]),
        older=incident_listing(desk, [incident for incident in listed if incident.id not in new_ids]),
        has_lone_links=not at_places,
        new_count=len(new_ids),
    )


def _runs_url(desk: Desk) -> str | bool | None:
    mlflow = desk.settings.mlflow
    experiment = desk.store.facts.get(Fact.EXPERIMENT) if desk.store else None
    return mlflow.enabled and mlflow.run_url(experiment)
