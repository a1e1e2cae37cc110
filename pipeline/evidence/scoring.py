"""Getting scores from a detector, whose code is trusted with nothing."""

import traceback
from dataclasses import replace

import numpy as np

from ...models import Detector, Scores, Windows

_LONGEST_ERROR = 200


class DetectorFailed(Exception):
    """A detector gave no usable scores for some windows. `details` is for the log."""

    def __init__(self, reason: str, details: str = "") -> None:
        super().__init__(reason)
        self.details = details


def checked_scores(detector: Detector, windows: Windows, sensitivity: float) -> Scores:
    """Return the detector's scores at that sensitivity, or raise `DetectorFailed`, even if it calls `sys.exit`."""
    try:
        scores = detector.score(windows)
        if sensitivity != 1:
            scores = replace(scores, threshold=detector.threshold_at(sensitivity, scores.threshold))
        _require_shapes(scores, windows)
    except (Exception, SystemExit) as error:
        raise DetectorFailed(f"{type(error).__name__}: {error}"[:_LONGEST_ERROR], traceback.format_exc()) from None
    return scores


def _require_shapes(scores: Scores, windows: Windows) -> None:
    if not isinstance(scores, Scores):
        raise TypeError(f"it gave {type(scores).__name__} in place of Scores")
    for values in (scores.score, scores.threshold, scores.flagged):
        if not isinstance(values, np.ndarray) or values.shape != (len(windows),) or values.dtype.kind not in "fiub":
            raise TypeError("its score and threshold must be arrays with a number for each window")
    if scores.importances is not None and np.shape(scores.importances) != (len(windows), windows.width):
        raise TypeError("its importances must have a row for each window, and a column for each feature")
