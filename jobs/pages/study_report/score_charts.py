"""The charts of a study's scores, each beside its threshold. A window is drawn at its end."""

from collections.abc import Sequence

import numpy as np

from ....pipeline.records.scores import DetectorScore
from ....pipeline.records.study import StudyWindow
from ....pipeline.studies.study import Study
from .charts import COLOURS, Chart, Line, chart_of, line_of

_DETECTOR_TITLES = {"adaboost": "AdaBoost", "network": "Network", "dta": "DTA"}
_NOT_SCORED = DetectorScore(name="", score=None, threshold=None, flagged=False)


def detector_title(name: str) -> str:
    return _DETECTOR_TITLES.get(name, name)


def score_charts(study: Study) -> list[Chart]:
    """Return the chart of the AUC, if any window has one, and then those of each detector that ran."""
    windows = study.windows
    charts = []
    if study.scored:
        charts.append(_auc_chart(windows, study.question.cut))
    names = dict.fromkeys(detector.name for window in windows for detector in window.detectors)
    for name in names:
        charts += _detector_charts(windows, name)
    return charts


def _auc_chart(windows: Sequence[StudyWindow], cut: float | None) -> Chart:
    lines = [_score_line("AUC", windows, [window.auc for window in windows])]
    if cut is not None:
        lines.append(_threshold_line(f"cut at {cut:g}", windows, [cut] * len(windows)))
    return chart_of("AUC", "0.5 is guessing, and 1 tells every row apart", lines)


def _detector_charts(windows: Sequence[StudyWindow], name: str) -> list[Chart]:
    """Return a classifier's accuracy beside its chance threshold, and any other score beside its own threshold.

    A classifier has another score only where the settings judge it by an AUC, as the paper's preset does.
    """
    title = detector_title(name)
    scores = [_score_in(window, name) for window in windows]
    is_classifier = any(score.accuracy is not None for score in scores)
    charts = []
    if is_classifier:
        accuracy = _score_line("accuracy", windows, [score.accuracy for score in scores])
        chance = _threshold_line("chance threshold", windows, [score.chance_threshold for score in scores])
        charts.append(chart_of(title, "accuracy on the rows that it was not trained on", [accuracy, chance]))
    if any(score.score != score.accuracy for score in scores):
        figures = _score_line("score", windows, [score.score for score in scores])
        threshold = _threshold_line("threshold", windows, [score.threshold for score in scores])
        caption = "the AUC by which the settings judge it" if is_classifier else "for comparison; it flags no window"
        charts.append(chart_of(title, caption, [figures, threshold]))
    return charts


def _score_in(window: StudyWindow, name: str) -> DetectorScore:
    return next((score for score in window.detectors if score.name == name), _NOT_SCORED)


def _score_line(name: str, windows: Sequence[StudyWindow], values: Sequence[float | None]) -> Line:
    return _line(name, COLOURS[0], windows, values, is_threshold=False)


def _threshold_line(name: str, windows: Sequence[StudyWindow], values: Sequence[float | None]) -> Line:
    return _line(name, "ink", windows, values, is_threshold=True)


def _line(
    name: str, colour: str, windows: Sequence[StudyWindow], values: Sequence[float | None], *, is_threshold: bool
) -> Line:
    ends = np.array([window.subject_end for window in windows])
    return line_of(name, colour, ends, np.array(values, dtype=float), is_threshold=is_threshold)
