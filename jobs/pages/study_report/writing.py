"""Writes the file of a study's report."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ....pipeline.studies.study import Study
from ..rendering import report_environment
from ..single_file import write_single_file
from .charts import Chart, Timeline, timeline_of
from .flagged import FlaggedRow, flagged_rows
from .score_charts import score_charts
from .series_charts import SeriesCharts, series_charts


@dataclass(frozen=True, kw_only=True)
class StudyReport:
    """All that the report shows."""

    study: Study
    timeline: Timeline
    series: SeriesCharts
    scores: list[Chart]
    flagged: list[FlaggedRow]


def write_study_report(study: Study, path: Path) -> None:
    """Write the report of a study, which must have at least one window."""
    timeline = timeline_of(study.windows)
    report = StudyReport(
        study=study,
        timeline=timeline,
        series=series_charts(study, timeline),
        scores=score_charts(study),
        flagged=flagged_rows(study),
    )
    macros: Any = report_environment().get_template("study/parts.html").module
    details = {flagged.id: str(macros.unfolded_window(flagged)) for flagged in report.flagged}
    write_single_file(path, "study/page.html", entry="study_report.js", details=details, report=report)
