"""Asking detectors what they make of windows."""

import logging
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...models import Detector, Scores, Windows
from ...models.classifiers.network import Network
from ...models.compiled import Array
from ...models.registry import is_plugin
from .plugin_processes import WINDOWS_PER_CALL, PluginDown, scores_of_plugin
from .scoring import DetectorFailed, checked_scores
from .tally import Tally
from .windows import Request

log = logging.getLogger(__name__)


class Opinion(NamedTuple):
    """What one detector said of one window. `scores` and `windows` hold a whole batch, and `row` is this window's."""

    detector: str
    scores: Scores
    row: int
    windows: Windows
    features: Sequence[str]
    flagged: bool
    model: Detector
    failed: bool = False  # The detector gave no usable score for this window.
    request: Request | None = None  # A link's table was cut out by this,
    tries: int = 1  # and chance was allowed for over so many tests.

    @property
    def referent_rows(self) -> int:
        return int(self.windows.referent_rows[self.row])

    @property
    def subject_rows(self) -> int:
        rows = self.windows.rows(self.row)
        return int(rows.stop - rows.start - self.windows.subject_from[self.row])

    def importances(self) -> dict[str, float]:
        """Return each feature's share in the detector's answer, or nothing if the detector gives none."""
        if self.scores.importances is None:
            return {}
        return dict(zip(self.features, self.scores.importances[self.row].tolist(), strict=True))


class Detail(NamedTuple):
    """The data behind a finding, for MLflow."""

    features: list[str]
    times: Array
    values: Array  # It has a row for each time, and a column for each feature.
    subject_from: int  # The subject begins at this row.
    training_curves: dict[str, Array]
    classifiers: dict[str, tuple[Detector, Windows, Sequence[str]]]  # Each has the window and features that it saw.
    subject_end: int  # This is the time of the last row. A record with these scores has the same `subject_end`.


def _some_windows(windows: Windows, first: int, count: int) -> Windows:
    """Return a batch that holds only so many windows, or as many as there are, from the first on."""
    only = slice(first, first + count)
    offsets = windows.offsets[first : first + count + 1]
    rows = slice(offsets[0], offsets[-1])
    return replace(
        windows,
        offsets=offsets - offsets[0],
        times=windows.times[rows],
        values=windows.values[rows],
        referent_rows=windows.referent_rows[only],
        subject_from=windows.subject_from[only],
        seeds=windows.seeds[only],
        min_change=windows.min_change[only],
        memory=None if windows.memory is None else windows.memory[only],
    )


def _ask(
    name: str, detector: Detector, windows: Windows, features: Sequence[str], tally: Tally, sensitivity: float
) -> list[Opinion]:
    """Return one detector's opinion of each window.

    If it raises an error, it is asked about each window alone. Only the window at fault then goes without its vote.
    """

    def ask_in_batches(size: int) -> list[Opinion]:
        opinions = []
        for first in range(0, len(windows), size):
            opinions += _ask(name, detector, _some_windows(windows, first, size), features, tally, sensitivity)
        return opinions

    if is_plugin(detector) and len(windows) > WINDOWS_PER_CALL:
        return ask_in_batches(WINDOWS_PER_CALL)
    scores_of = scores_of_plugin if is_plugin(detector) else checked_scores
    try:
        with tally.timing(name):
            scores = scores_of(detector, windows, sensitivity)
    except DetectorFailed as failure:
        if not isinstance(failure, PluginDown):
            if len(windows) > 1:
                return ask_in_batches(1)
            log.error("%s failed on a window, which goes without its vote\n%s", name, failure.details.rstrip())
        tally.counts[f"{name}.failures"] += len(windows)
        tally.errors[name] = str(failure)
        unmeasured = Scores(np.full(len(windows), np.nan), np.full(len(windows), np.nan))
        return [
            Opinion(name, unmeasured, row, windows, features, flagged=False, model=detector, failed=True)
            for row in range(len(windows))
        ]
    tally.note_scores(name, scores)
    if isinstance(detector, Network):
        tally.note_engine(name, detector.engine_for(windows.width), len(windows))
    flags = scores.flagged.tolist()
    return [Opinion(name, scores, row, windows, features, flagged, detector) for row, flagged in enumerate(flags)]


def among(detector: Detector, tries: int) -> Detector:
    """Return the detector with its confidence raised, so that all of so many tries together keep its false alarm rate.

    A detector that has no `confidence` is returned as it is.
    """
    confidence = getattr(detector, "confidence", None)
    if not confidence:
        return detector
    return detector.model_copy(update={"confidence": 1 - (1 - confidence) / tries})


def opinions_on(
    windows: Windows, features: Sequence[str], detectors: Mapping[str, Detector], tally: Tally, sensitivity: float
) -> list[list[Opinion]]:
    """Return, for each window, every detector's opinion of it."""
    by_detector = [_ask(name, detector, windows, features, tally, sensitivity) for name, detector in detectors.items()]
    return [[opinions[row] for opinions in by_detector] for row in range(len(windows))]


def detail_of(opinions: Sequence[Opinion]) -> Detail:
    """Copy the data behind the opinions of one window out of their batch, so that the batch can be freed."""
    curves = {}
    classifiers = {}
    for opinion in opinions:
        if opinion.scores.classification:
            curves[opinion.detector] = opinion.scores.classification.training_curves[opinion.row].copy()
            window = deepcopy(_some_windows(opinion.windows, opinion.row, count=1))
            classifiers[opinion.detector] = (opinion.model, window, opinion.features)
    lead = next((opinion for opinion in opinions if opinion.scores.classification), opinions[0])
    rows = lead.windows.rows(lead.row)
    times = lead.windows.times[rows].copy()
    return Detail(
        features=list(lead.features),
        times=times,
        values=lead.windows.values[rows].copy(),
        subject_from=int(lead.windows.subject_from[lead.row]),
        training_curves=curves,
        classifiers=classifiers,
        subject_end=int(times[-1]),
    )
