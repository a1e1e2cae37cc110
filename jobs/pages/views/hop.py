"""A hop's page: who depends on it, when it was in use, and the same links with it and without it."""

from collections.abc import Sequence
from dataclasses import dataclass

from ....conf.times import DAY
from ....pipeline.facts.hops import MOST_SURVEYED, HopUse, RouteSurvey, use_of_hop
from ....pipeline.records.fault import hop_names
from ....pipeline.records.incident import Incident
from ....pipeline.records.owners import Owner, owner_of
from ....pipeline.records.problems import Problem
from ....pipeline.sources.directory.copies import Copies
from ...desk.desk import Desk
from ...desk.names import NotFound, resolve
from ..rows.contrast import ShownContrast, shown_contrast
from ..rows.incidents import IncidentRow
from ..rows.links import LinkRow, link_row
from ..rows.listing import Listing
from ..rows.problems import ProblemRow, problem_rows
from .incident_lists import incident_listing
from .page import LONGEST_SPAN_DAYS, Page


@dataclass(frozen=True, kw_only=True)
class DependentRow:
    link: LinkRow
    share: float
    crossing_hours: int
    traced_hours: int
    last_crossed: int


@dataclass(frozen=True, kw_only=True)
class UseOverTime:
    """For each hour from `start`, how many of the dependents crossed the hop, and how many were traced."""

    start: int
    end: int
    crossing: list[int]
    traced: list[int]


@dataclass(frozen=True, kw_only=True)
class HopPage(Page):
    owner: Owner
    notes: list[str]  # Each says what is left out, or why nothing is known.
    share: float  # Its links crossed it in this share of their traced hours.
    sources: list[tuple[str, int]]  # Each is a site, with its number of links.
    destinations: list[tuple[str, int]]
    dependents: list[DependentRow]
    use: UseOverTime
    contrasts: list[ShownContrast]
    problems: list[ProblemRow]
    incidents: Listing[IncidentRow]

    @property
    def last_crossed(self) -> int:
        return max(row.last_crossed for row in self.dependents)


def hop_page(desk: Desk, text: str) -> HopPage:
    """Return the page of the hop that the text means, over the eight weeks up to the shown tick."""
    if not desk.time.tick:
        raise NotFound("no tick has run yet")
    survey = RouteSurvey(desk.links.all, desk.hours)
    hop = text.strip()
    if not _problems_of(desk, hop) and not _incidents_of(desk, hop):
        hop = _hop_called(hop, survey)
    problems = _problems_of(desk, hop)
    incidents = _incidents_of(desk, hop)

    candidates = {link.key for link in survey.links_crossing(hop)}
    candidates.update(key for incident in incidents for key in incident.link_keys)
    use = use_of_hop(hop, candidates, problems, desk.links.all, desk.hours)
    return HopPage(
        title=hop,
        owner=_owner(desk, hop, use, [*problems, *incidents]),
        notes=_notes(desk, survey, use),
        share=use.share,
        sources=use.sources,
        destinations=use.destinations,
        dependents=_dependent_rows(use),
        use=UseOverTime(
            start=use.start, end=use.end, crossing=use.crossing_counts.tolist(), traced=use.traced_counts.tolist()
        ),
        contrasts=[shown_contrast(contrast) for contrast in use.contrasts],
        problems=problem_rows(problems),
        incidents=incident_listing(desk, incidents),
    )


def _hop_called(text: str, survey: RouteSurvey) -> str:
    """Return the hop that the text means. Any name may be that of a hop if some traceroutes were not read."""
    try:
        return resolve(text, survey.routes.hop_names, "hop")
    except NotFound:
        if text and (survey.is_cut_to_a_week or not survey.routes.hop_names):
            return text
        raise


def _problems_of(desk: Desk, hop: str) -> list[Problem]:
    return [problem for problem in desk.findings.problems if hop in problem.suspect_hops]


def _incidents_of(desk: Desk, hop: str) -> list[Incident]:
    """Return the incidents of the last month that blame the hop, or whose links left it or took it."""

    def names_it(incident: Incident) -> bool:
        return hop in incident.suspect_hops or hop in hop_names([*incident.hops_left, *incident.hops_taken])

    since = desk.time.tick - LONGEST_SPAN_DAYS * DAY
    return desk.findings.recent_incidents(since, naming=hop).where(names_it).shown if hop else []


def _owner(desk: Desk, hop: str, use: HopUse, records: Sequence[Problem | Incident]) -> Owner:
    registered = Copies(desk.settings).kept().owners([hop])
    recorded = [owner for record in records for owner in record.hop_owners]
    return owner_of(hop, [*registered, *recorded], use.asn)


def _dependent_rows(use: HopUse) -> list[DependentRow]:
    return [
        DependentRow(
            link=link_row(dependent.link),
            share=dependent.share,
            crossing_hours=dependent.crossing_hours,
            traced_hours=dependent.traced_hours,
            last_crossed=dependent.last_crossed,
        )
        for dependent in use.dependents
    ]


def _notes(desk: Desk, survey: RouteSurvey, use: HopUse) -> list[str]:
    if desk.hours.obstacle:
        return [desk.hours.obstacle]
    notes = []
    if survey.is_cut_to_a_week:
        among = f"a sample of {MOST_SURVEYED:,} links" if survey.is_sample else "all links"
        notes.append(
            f"The mesh is large. So this has only the links of the hop's incidents and problems, and those among"
            f" {among} that crossed it in the last week."
        )
    if use.is_sample:
        notes.append("So many links cross it that a sample of them is shown.")
    if not use.dependents:
        notes.append("No link that was read had it on its route for a whole hour of the last eight weeks.")
    return notes
