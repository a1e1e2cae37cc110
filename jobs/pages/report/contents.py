"""Chooses what a report shows of a replay, and in which order."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from ....conf import Settings
from ....pipeline.facts.conditions import ConditionReader
from ....pipeline.facts.hourly import HourReader
from ....pipeline.facts.patterns import evidence_for
from ....pipeline.facts.present import Present
from ....pipeline.measurements.mesh import Link, Mesh, Source, link_of, site_by_host, unique_links
from ....pipeline.records import wording
from ....pipeline.records.incident import Incident
from ....pipeline.records.interval import Interval
from ....pipeline.records.problems import PATTERN_KINDS, Problem
from ....pipeline.replay import Replay
from ....pipeline.store.past import Past
from ..drawings.case import Case
from ..drawings.mesh import MeshPictures, mesh_pictures
from ..model_command import ModelCommand
from ..rows.contrast import ShownContrast, shown_contrast
from ..rows.incidents import IncidentDetails, IncidentRow, incident_details, incident_row
from ..rows.intervals import Finding, finding_of
from ..rows.problems import ProblemRow, problem_row
from .cases import CaseAndTicket, cases_of
from .matrix import Matrix, matrix_of
from .samples import samples_around

MOST_INCIDENTS = 2000
MOST_INTERVALS = 3000
_MOST_CASES = 25  # So many open incidents get pictures and a ticket, and as many closed ones.


@dataclass(frozen=True, kw_only=True)
class ReportedIncident:
    row: IncidentRow
    details: IncidentDetails
    is_lone: bool
    hosts: list[str]  # A search finds it by these too.
    findings: list[Finding]
    case: Case | None
    ticket: str | None


@dataclass(frozen=True)
class SkippedRow:
    link: str
    metric: str
    reason: str


@dataclass(frozen=True, kw_only=True)
class Report:
    """The counts are of the whole replay, though the lists may be cut short."""

    period: tuple[int, int] | None  # These are the first and the last tick.
    link_count: int
    incident_count: int
    open_count: int
    interval_count: int
    notes: list[str]
    pictures: MeshPictures | None
    incidents: list[ReportedIncident]
    problems: list[ProblemRow] | None  # It is None if there has been no audit.
    contrasts: dict[str, ShownContrast]  # These are of the problems that follow the clock or a route, by their ids.
    matrix: Matrix
    findings: list[Finding]
    skipped: list[SkippedRow]
    skipped_note: str


def report_of(
    outcome: Replay, source: Source | None, settings: Settings, notes: Sequence[str], past: Past | None
) -> Report:
    past = past or Past.of(outcome.memos)
    links = past.links() or _links_with_trouble(outcome)
    reader = ConditionReader(
        past=past, links=links, problems=outcome.problems or (), intervals_between=lambda start, end: outcome.intervals
    )
    present = Present.read(reader, outcome.ticks[-1]) if outcome.ticks else Present(tick=0)

    incidents = sorted(outcome.incidents, key=_open_and_worst_first)[:MOST_INCIDENTS]
    intervals = _chosen_intervals(outcome, incidents)
    samples = samples_around(intervals, source) if source else {}
    command = ModelCommand(settings, source, outcome.ticks)
    findings = [
        finding_of(interval, present, samples.get(interval.id), settings.mlflow, outcome.experiment_id, command)
        for interval in intervals
    ]
    if len(intervals) < len(outcome.unmuted) or len(incidents) < len(outcome.incidents):
        notes = [*notes, f"Only the worst {MOST_INCIDENTS:,} incidents and {MOST_INTERVALS:,} intervals are listed."]
    cases = cases_of(_with_cases(incidents), outcome, present, source, settings)
    problems = outcome.problems
    return Report(
        period=(outcome.ticks[0], outcome.ticks[-1]) if outcome.ticks else None,
        link_count=outcome.link_count,
        incident_count=len(outcome.incidents),
        open_count=sum(incident.is_open for incident in outcome.incidents),
        interval_count=len(outcome.unmuted),
        notes=list(notes),
        pictures=_pictures(outcome, reader, settings),
        incidents=_reported(incidents, findings, cases, present, site_by_host(links)),
        problems=None if problems is None else [problem_row(problem) for problem in problems[:MOST_INCIDENTS]],
        contrasts=_contrasts(problems or (), links, source, settings),
        matrix=matrix_of(findings),
        findings=findings,
        skipped=_skipped_rows(outcome),
        skipped_note=_skipped_note(outcome),
    )


def _contrasts(
    problems: Sequence[Problem], links: Sequence[Link], source: Source | None, settings: Settings
) -> dict[str, ShownContrast]:
    patterns = [problem for problem in problems if problem.kind in PATTERN_KINDS]
    mesh = source if isinstance(source, Mesh) else None
    contrasts = {}
    for problem in patterns[:_MOST_CASES]:
        if contrast := evidence_for(problem, links, HourReader(mesh, settings.state_dir, problem.end)).contrast:
            contrasts[problem.id] = shown_contrast(contrast)
    return contrasts


def _open_and_worst_first(incident: Incident) -> tuple[bool, bool, int, int, str]:
    return not incident.is_open, incident.is_lone, -incident.severity, -incident.link_count, incident.id


def _with_cases(incidents: Sequence[Incident]) -> list[Incident]:
    still_open = [incident for incident in incidents if incident.is_open]
    closed = [incident for incident in incidents if not incident.is_open]
    return still_open[:_MOST_CASES] + closed[:_MOST_CASES]


def _chosen_intervals(outcome: Replay, listed: Sequence[Incident]) -> list[Interval]:
    """Return the intervals in the order of their incidents, each incident's most typical one first."""
    position_by_id: dict[str | None, int] = {incident.id: position for position, incident in enumerate(listed)}
    counts = Counter((interval.incident_id, interval.metric) for interval in outcome.unmuted)

    def typical_first(interval: Interval) -> tuple[int, int, bool, int]:
        position = position_by_id.get(interval.incident_id, len(listed))
        of_same_metric = counts[interval.incident_id, interval.metric]
        return position, -of_same_metric, interval.is_host_view, -interval.severity

    intervals = outcome.unmuted
    if len(listed) < len(outcome.incidents):
        intervals = [interval for interval in intervals if interval.incident_id in position_by_id]
    return _fair_share(sorted(intervals, key=typical_first))


def _fair_share(intervals: Sequence[Interval]) -> list[Interval]:
    """Return as many as fit, in their order. Each incident gets its first before any gets its second."""
    counts: Counter[str | None] = Counter()
    turn_by_id = {}
    for interval in intervals:
        counts[interval.incident_id] += 1
        turn_by_id[interval.id] = counts[interval.incident_id]
    kept_ids = set(sorted(turn_by_id, key=lambda id: turn_by_id[id])[:MOST_INTERVALS])
    return [interval for interval in intervals if interval.id in kept_ids]


def _reported(
    incidents: Sequence[Incident],
    findings: Sequence[Finding],
    cases: dict[str, CaseAndTicket],
    present: Present,
    sites: dict[str, str],
) -> list[ReportedIncident]:
    findings_by_incident: dict[str | None, list[Finding]] = defaultdict(list)
    for finding in findings:
        findings_by_incident[finding.incident].append(finding)
    reported = []
    for incident in incidents:
        case, ticket = cases.get(incident.id, CaseAndTicket())
        entry = ReportedIncident(
            row=incident_row(incident, present, sites),
            details=incident_details(incident),
            is_lone=incident.is_lone,
            hosts=sorted({host for link in incident.links for host in (link.src, link.dest)}),
            findings=findings_by_incident[incident.id],
            case=case,
            ticket=ticket,
        )
        reported.append(entry)
    return reported


def _links_with_trouble(outcome: Replay) -> list[Link]:
    """Return all the links that are known of a replay without memos."""
    return unique_links(link_of(interval) for interval in outcome.intervals if not interval.is_host_view)


def _pictures(outcome: Replay, reader: ConditionReader, settings: Settings) -> MeshPictures | None:
    if not outcome.ticks:
        return None
    history = reader.over(outcome.ticks[0], outcome.ticks[-1], settings.windows.tick)
    worst_first = sorted(outcome.incidents, key=lambda incident: -incident.severity)
    return mesh_pictures(history, worst_first)


def _skipped_rows(outcome: Replay) -> list[SkippedRow]:
    return [
        SkippedRow(link.name, wording.METRIC_NAMES.get(metric or "", "all"), reason)
        for link, metric, reason in outcome.skipped[:MOST_INTERVALS]
    ]


def _skipped_note(outcome: Replay) -> str:
    if outcome.unlisted_skipped is None:
        return "The stored results do not say which series were skipped. `meshsift detect --report` lists them."
    count = len(outcome.skipped) + outcome.unlisted_skipped
    listed_count = min(len(outcome.skipped), MOST_INTERVALS)
    if count > listed_count:
        return f"{count:,} series were skipped, of which {listed_count:,} are listed."
    return "" if count else "Nothing was skipped."
