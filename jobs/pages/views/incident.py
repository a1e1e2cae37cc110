"""An incident's page."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from ....conf import InputError, ServiceError
from ....conf.times import HOUR
from ....pipeline.facts.courses import Course
from ....pipeline.facts.present import Present
from ....pipeline.measurements.mesh import link_from_listed
from ....pipeline.records import headlines, wording
from ....pipeline.records.encoding import Json
from ....pipeline.records.incident import Incident
from ....pipeline.records.interval import Interval
from ...desk.desk import Desk
from ...desk.records import followed_problem, incident_called, stored_incident
from ...desk.tickets import outcome_lines, text_of, ticket_of
from ..drawings.case import Case
from ..drawings.heat_strip import HeatStrip, heat_strip, period_of
from ..json_form import INLINE, called
from ..rows.incidents import IncidentDetails, IncidentRow, incident_details, incident_row
from ..rows.intervals import FaultRow, fault_row
from ..rows.links import LinkRow, MovedRow, link_row
from ..rows.listing import MOST_LISTED
from .incident_history import Event, history_of
from .incident_lists import is_new_at
from .page import Page

_MOST_INTERVALS = 600


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """What the measurements say of an incident."""

    case: Case | None  # This has its pictures. It is None if the measurements could not be read.
    ticket: str
    outcome: list[str]  # A closed incident has a line on each metric's level before, during and after.
    partly: bool  # It has recovered, but some links stayed behind.
    behind: list[MovedRow]


@dataclass(frozen=True, kw_only=True)
class FollowedPattern:
    """The known busy hours or slow route that an incident's bad tests fall in."""

    problem_id: str | None  # It is None if the problem has no page, as when a replay found it between two audits.
    headline: str
    share: float
    level: str
    usual: str
    is_worse: bool


@dataclass(frozen=True)
class WholeIncident:
    row: IncidentRow = field(metadata=INLINE)
    details: IncidentDetails = field(metadata=INLINE)
    evidence: Evidence = field(metadata=INLINE)


@dataclass(frozen=True, kw_only=True)
class IncidentPage(Page):
    incident: WholeIncident
    named: list[str]  # This has the first site or host that it blames, if there is one.
    merged_into: str | None = field(metadata=called("mergedInto"))
    is_unread: bool = field(metadata=called("unread"))
    history: list[Event]
    rows: list[FaultRow] | list[LinkRow]  # These are its intervals, or its links if it has none.
    outlasting: list[LinkRow]  # These stayed unwell, and went on in incidents of their own.
    mutes: list[Json]
    follows: FollowedPattern | None
    hops: list[str]  # It blames these, or its links left them or took them.

    @property
    def has_intervals(self) -> bool:
        return any(isinstance(row, FaultRow) for row in self.rows)


def incident_page(desk: Desk, id: str) -> IncidentPage:
    """Return the page of the incident whose id starts so, as it was at the shown tick."""
    store = desk.require_store()
    incident = incident_called(desk, id, desk.findings.records)
    intervals = desk.findings.intervals_of(incident)
    members = [interval for interval in intervals if interval.incident_id == incident.id]
    evidence = _evidence(desk, incident, members)
    history = history_of(store, stored_incident(store, incident.id))
    if desk.time.is_past:
        history = [event for event in history if event.time <= desk.time.tick]
    row = incident_row(incident, desk.present, desk.links.site_by_host, is_new=is_new_at(desk, incident))
    moved_hops = [*incident.hops_left, *incident.hops_taken]
    return IncidentPage(
        title=incident.summary,
        incident=WholeIncident(row, incident_details(incident), evidence),
        named=incident.suspects[:1],
        merged_into=incident.merged_into,
        is_unread=evidence.case is None,
        history=history[-MOST_LISTED:],
        rows=_interval_rows(incident, members, desk.present)
        or [link_row(link_from_listed(link)) for link in incident.links],
        outlasting=[] if desk.time.is_past else _outlasting_links(incident, members),
        mutes=desk.mutes.on_incident(incident),
        follows=_followed_pattern(desk, incident),
        hops=list(dict.fromkeys([*incident.suspect_hops, *(listed.hop for listed in moved_hops)])),
    )


def _followed_pattern(desk: Desk, incident: Incident) -> FollowedPattern | None:
    follows = incident.follows
    if not follows:
        return None
    problem = followed_problem(desk, incident)
    kind = f"Busy hours {follows.hours.in_words}" if follows.hours else f"Slow route through {follows.hops[0]}"
    rise = " more" if follows.metric == "delay" else ""
    return FollowedPattern(
        problem_id=problem.id if problem else None,
        headline=headlines.of_problem(problem) if problem else kind,
        share=follows.share,
        level=wording.quantity(follows.level, follows.metric) + rise,
        usual=wording.quantity(follows.usual, follows.metric) + rise,
        is_worse=follows.is_worse,
    )


def _interval_rows(incident: Incident, members: Sequence[Interval], present: Present) -> list[FaultRow]:
    """Return the rows of its links' intervals: the present spell's first, and the best proved and worst of those."""

    def rank(interval: Interval) -> tuple[bool, bool, int]:
        is_of_earlier_spell = interval.end < incident.spell_start
        return is_of_earlier_spell, interval.is_proved_by_place, -interval.severity

    of_links = [interval for interval in members if not interval.is_host_view]
    return [fault_row(interval, present) for interval in sorted(of_links, key=rank)[:_MOST_INTERVALS]]


def _outlasting_links(incident: Incident, members: Sequence[Interval]) -> list[LinkRow]:
    if not members:
        return []
    with_intervals = {interval.link_key for interval in members}
    outlasting = [link for link in incident.links if link.key not in with_intervals]
    return [link_row(link_from_listed(link)) for link in outlasting[:MOST_LISTED]]


def _evidence(desk: Desk, incident: Incident, members: Sequence[Interval]) -> Evidence:
    """Return the evidence. Its figures are the ticket's own, so the two cannot disagree."""
    ticket = ticket_of(desk, incident)
    try:
        case = Case(_strip(desk, incident, members), ticket.paths)
    except (InputError, ServiceError):
        case = None
    return Evidence(
        case=case,
        ticket=text_of(ticket),
        outcome=[] if incident.is_open else outcome_lines(ticket),
        partly=ticket.outcome.is_partly_recovered,
        behind=[_behind_row(course) for outcome in ticket.outcome.metrics for course in outcome.behind],
    )


def _behind_row(course: Course) -> MovedRow:
    change = " → ".join(figure.in_words for figure in (course.before, course.after) if figure)
    return MovedRow(link_row(course.link), wording.METRIC_NAMES[course.metric], change)


def _strip(desk: Desk, incident: Incident, members: Sequence[Interval]) -> HeatStrip | None:
    start, end = period_of(incident, desk.time.tick or incident.end)
    is_sparse = incident.metrics == ["throughput"]
    cached_from = desk.measurements.cached_from(is_sparse)
    if incident.start - HOUR >= cached_from and not desk.mesh:
        start = max(start, cached_from)  # A shorter margin before the onset spares the archive.
    source = desk.measurements.source(start, is_sparse)
    return heat_strip(incident, members, desk.links.watched, source, (start, end), desk.settings)
