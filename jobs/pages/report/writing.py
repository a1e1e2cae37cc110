"""Writes the report's file."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ....conf import Settings
from ....pipeline.measurements.mesh import Source
from ....pipeline.replay import Replay
from ....pipeline.store.past import Past
from ..rendering import report_environment
from ..single_file import write_single_file
from .contents import Report, report_of


def write_report(
    path: Path,
    outcome: Replay,
    source: Source | None,
    settings: Settings,
    notes: Sequence[str],
    past: Past | None = None,
) -> None:
    """Write the report. `source` supplies the measurements to plot, and `past` the conditions if there are no memos."""
    report = report_of(outcome, source, settings, notes, past)
    details = _unfolded_rows(report, settings)
    write_single_file(path, "report/page.html", entry="report.js", details=details, report=report)


def _unfolded_rows(report: Report, settings: Settings) -> dict[str, str]:
    """Return the HTML that unfolds under each row, by the id of its record."""
    macros: Any = report_environment().get_template("report/rows.html").module
    unfolded = {}
    for incident in report.incidents:
        unfolded[incident.row.basics.id] = str(macros.unfolded_incident(incident))
    for problem in report.problems or ():
        contrast = report.contrasts.get(problem.basics.id)
        unfolded[problem.basics.id] = str(macros.unfolded_problem(problem, contrast))
    for finding in report.findings:
        unfolded[finding.basics.id] = str(macros.unfolded_finding(finding, settings.windows.subject))
    return unfolded
