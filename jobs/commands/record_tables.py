"""Prints intervals, incidents and standing problems: as a table for people, or with all fields as JSON lines or CSV."""

from collections.abc import Sequence

from rich.text import Text

from ...pipeline.records import wording
from ...pipeline.records.encoding import field_names
from ...pipeline.records.incident import Incident
from ...pipeline.records.interval import Interval
from ...pipeline.records.problems import Problem
from ...pipeline.records.record import Record
from .arguments import OutputFormat
from .output import SHORT_ID_LENGTH, Cell, print_rows, print_table

_SEVERITY_STYLES = ("dim", "yellow", "dark_orange", "bold red")  # There is one for each band, the mildest first.
_MOST_NAMES = 2  # A cell names so many sites or hosts to call.


def print_intervals(intervals: Sequence[Interval], form: OutputFormat = OutputFormat.TABLE) -> None:
    """Print intervals in the order given."""
    if form != OutputFormat.TABLE:
        _print_all_fields(intervals, Interval, form)
    elif not intervals:
        print("No intervals.")
    else:
        headers = ["Start (UTC)", "Lasted", "Severity", "Link", "Change", "Flagged by"]
        rows = [_interval_row(interval) for interval in intervals]
        print_table(headers, rows, wrapped=["Link", "Change", "Flagged by"])


def print_incidents(incidents: Sequence[Incident], form: OutputFormat = OutputFormat.TABLE) -> None:
    """Print incidents in the order given, except that a table has those of lone links last."""
    if form != OutputFormat.TABLE:
        _print_all_fields(incidents, Incident, form)
    elif not incidents:
        print("No incidents.")
    else:
        lone_links_last = sorted(incidents, key=lambda incident: incident.is_lone)
        rows = [_incident_row(incident) for incident in lone_links_last]
        print_table(["Start (UTC)", "Lasted", "Severity", "Suspects", "What"], rows, wrapped=["Suspects", "What"])


def print_history(versions: Sequence[Incident], form: OutputFormat) -> None:
    """Print the versions that incidents have gone through, which are given in order of time."""
    if form != OutputFormat.TABLE or not versions:
        print_incidents(versions, form)
        return
    rows = [_version_row(version) for version in versions]
    print_table(["Tick (UTC)", "Id", "Status", "Severity", "What"], rows, wrapped=["What"])


def print_problems(problems: Sequence[Problem], form: OutputFormat = OutputFormat.TABLE) -> None:
    """Print standing problems in the order given."""
    if form != OutputFormat.TABLE:
        _print_all_fields(problems, Problem, form)
    elif not problems:
        print("No standing problems.")
    else:
        rows = [_problem_row(problem) for problem in problems]
        print_table(["Id", "Severity", "Kind", "Whom to call", "What"], rows, wrapped=["Whom to call", "What"])


def _print_all_fields(records: Sequence[Record], kind: type[Record], form: OutputFormat) -> None:
    """Print records as JSON lines or CSV. `kind` gives the CSV its header, even if there are no records."""
    print_rows((record.to_json() for record in records), field_names(kind), form)


def _interval_row(interval: Interval) -> list[Cell]:
    change = f"{wording.METRIC_NAMES[interval.metric]} {interval.change}"
    flagged_by = ", ".join(detector.name for detector in interval.detectors if detector.flagged)
    start = wording.moment(interval.start)
    return [start, _lasted_cell(interval), _severity_cell(interval), interval.link_name, change, flagged_by]


def _incident_row(incident: Incident) -> list[Cell]:
    suspects = wording.listed(incident.whom_to_call, _MOST_NAMES) or "-"
    start = wording.moment(incident.began)
    return [start, _lasted_cell(incident), _severity_cell(incident), suspects, incident.summary]


def _version_row(version: Incident) -> list[Cell]:
    tick = wording.moment(version.updated_at)
    status = version.closed_reason or version.status
    return [tick, version.id[:SHORT_ID_LENGTH], status, _severity_cell(version), version.summary]


def _problem_row(problem: Problem) -> list[Cell]:
    whom_to_call = wording.listed(problem.whom_to_call, _MOST_NAMES) or "-"
    what = " ".join([problem.summary, *wording.marks("Accepted", problem.accepted)])
    return [problem.id[:SHORT_ID_LENGTH], _severity_cell(problem), problem.kind, whom_to_call, what]


def _lasted_cell(record: Record) -> str:
    """Return how long the trouble lasted and how it ended, such as "3 h, open"."""
    if record.is_open:
        return f"{record.lasted}, open"
    return record.lasted + wording.ending(record.closed_reason)


def _severity_cell(record: Record) -> Text:
    """Return the severity as a number and a word, in the colour of its band."""
    cell = Text(f"{record.severity:3} {wording.severity_name(record.severity)}")
    cell.stylize(_SEVERITY_STYLES[wording.severity_band(record.severity)])
    return cell
