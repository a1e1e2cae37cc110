"""Writes the report's file."""

import base64
import gzip
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import orjson

from ....conf import Settings
from ....pipeline.measurements.mesh import Source
from ....pipeline.replay import Replay
from ....pipeline.store.past import Past
from ..rendering import report_environment
from ..static_files import embedded_modules, static_files
from .contents import Report, report_of

_PACKING_LEVEL = 6  # A higher one takes twice as long, and saves next to nothing.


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
    template = report_environment().get_template("report/page.html")
    text = template.render(
        report=report,
        details=_packed(_unfolded_rows(report, settings)),
        files=static_files(),
        modules=embedded_modules("report.js"),
    )
    path.write_text(text, "utf-8")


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


def _packed(texts: dict[str, str]) -> str:
    """Return the texts as JSON, gzipped and in base64. They hold the plots' samples, which are most of a report."""
    document = orjson.dumps(texts)
    return base64.b64encode(gzip.compress(document, _PACKING_LEVEL, mtime=0)).decode()
