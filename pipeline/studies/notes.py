"""Says what an analyst should know about how a study's windows were made."""

from collections import Counter
from collections.abc import Sequence
from statistics import median_low

from ...conf import Settings
from ..records import wording
from ..records.study import StudyWindow
from .series import Series


def notes_on(windows: Sequence[StudyWindow], series: Sequence[Series], settings: Settings) -> list[str]:
    """Return a sentence on each thing that was lengthened, left out or could not be scored."""
    return [
        *_on_lengthening(windows, settings),
        *_on_missing_scores(windows),
        *_on_unbeatable_thresholds(windows),
        *_on_unused_series(windows, series),
    ]


def _on_lengthening(windows: Sequence[StudyWindow], settings: Settings) -> list[str]:
    lengthened = [window for window in windows if window.lengthened]
    if not lengthened:
        return []
    subject = median_low(window.subject_end - window.subject_start for window in lengthened)
    referent = median_low(window.subject_start - window.referent_start for window in lengthened)
    return [
        f"In {len(lengthened):,} of {wording.counted(len(windows), 'window')}, a subject of"
        f" {wording.duration(settings.windows.subject)} has too few rows to beat chance. Those were lengthened,"
        f" typically to {wording.duration(subject)} with a referent of {wording.duration(referent)}, so one change"
        " can flag several windows in a row."
    ]


def _on_missing_scores(windows: Sequence[StudyWindow]) -> list[str]:
    reasons = Counter(window.note for window in windows if window.classifier is None)
    return [f"No scores for {wording.counted(count, 'window')}. {reason}" for reason, count in reasons.items()]


def _on_unbeatable_thresholds(windows: Sequence[StudyWindow]) -> list[str]:
    count = sum(window.chance_threshold == 1 for window in windows)
    if not count:
        return []
    return [
        f"The chance threshold is 1 in {wording.counted(count, 'window')}, whose rows are too alike for any accuracy to"
        " beat it. A longer windows.history, or a cut, can flag those."
    ]


def _on_unused_series(windows: Sequence[StudyWindow], series: Sequence[Series]) -> list[str]:
    """Name the series that have no sample in any subject, as when a table of extra series is of another month."""
    if not windows:
        return []
    start = min(window.subject_start for window in windows)
    end = windows[-1].subject_end
    unused = []
    for feature in series:
        is_in_period = (feature.times >= start) & (feature.times < end)
        if not is_in_period.any():
            unused.append(feature.name)
    if not unused:
        return []
    return [f"These series have no sample in any subject, {wording.period(start, end)}: {wording.listed(unused)}."]
