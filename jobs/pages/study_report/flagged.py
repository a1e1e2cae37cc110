"""The flagged windows of a study, with the evidence that unfolds under each."""

from collections.abc import Mapping
from dataclasses import dataclass

from ....pipeline.records import wording
from ....pipeline.records.scores import DetectorScore, Importance
from ....pipeline.records.study import StudyWindow
from ....pipeline.studies.series import Series
from ....pipeline.studies.study import Study
from .charts import Chart, Timeline, timeline_of
from .score_charts import detector_title
from .series_charts import close_up

_MOST_IMPORTANCES = 6


@dataclass(frozen=True, kw_only=True)
class FlaggedRow:
    """A flagged window as the report shows it: its row in the table, and what unfolds under that."""

    id: str
    window: StudyWindow
    period: str
    classifier: str
    detectors: dict[str, DetectorScore]  # The keys are their titles.
    importances: list[Importance]
    other_importance: float  # The series that `importances` leaves out have this share together.
    roc: list[tuple[float, float]]
    timeline: Timeline
    close_up: Chart | None  # This shows its most important series.


def flagged_rows(study: Study) -> list[FlaggedRow]:
    """Return a row for each flagged window, with the highest AUC first."""
    series_by_name = {series.name: series for series in study.series}
    strongest_first = sorted(study.flagged, key=lambda window: -(window.auc or 0))
    return [_flagged_row(window, series_by_name) for window in strongest_first]


def _flagged_row(window: StudyWindow, series_by_name: Mapping[str, Series]) -> FlaggedRow:
    timeline = timeline_of([window], longest_lead=window.subject_start - window.referent_start)
    importances = window.importances[:_MOST_IMPORTANCES]
    first_series = series_by_name.get(importances[0].feature) if importances else None
    first_series_chart = close_up(first_series, timeline) if first_series else None
    detectors = {detector_title(score.name): score for score in window.detectors}
    listed_importance = sum(importance.importance for importance in importances)
    return FlaggedRow(
        id=str(window.subject_end),
        window=window,
        period=wording.period(window.subject_start, window.subject_end),
        classifier=detector_title(window.classifier or ""),
        detectors=detectors,
        importances=importances,
        other_importance=1 - listed_importance,
        roc=[(point.fpr, point.tpr) for point in window.roc],
        timeline=timeline,
        close_up=first_series_chart,
    )
