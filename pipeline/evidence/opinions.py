"""Running detectors on windows, and putting what they said into an interval's fields."""

import logging
import math
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...models import Detector, Scores, Windows
from ...models.base import CHANCE
from ...models.compiled import Array
from ..records.findings import WINDOW, Json, rounded
from .tally import STATISTICS, Tally

log = logging.getLogger(__name__)
_ROC_POINTS = 24
_IMPORTANCES = 20


class Opinion(NamedTuple):
    """What one detector said of one window."""

    detector: str
    scores: Scores
    row: int
    windows: Windows
    features: Sequence[str]
    flagged: bool
    model: Detector
    failed: bool = False

    def importances(self) -> dict[str, float]:
        if self.scores.importances is None:
            return {}
        return dict(zip(self.features, self.scores.importances[self.row].tolist(), strict=True))


class Detail(NamedTuple):
    """The data behind a finding, for MLflow."""

    features: list[str]
    times: Array
    values: Array
    subject_from: int
    training_curves: dict[str, Array]
    classifiers: dict[str, tuple[Detector, Windows, Sequence[str]]]  # each with the window and features that it saw
    subject_end: int  # as in the record that has its scores


def _alone(windows: Windows, window: int) -> Windows:
    rows, one = windows.rows(window), slice(window, window + 1)
    return replace(
        windows,
        offsets=np.array([0, rows.stop - rows.start]),
        times=windows.times[rows],
        values=windows.values[rows],
        referent_rows=windows.referent_rows[one],
        subject_from=windows.subject_from[one],
        seeds=windows.seeds[one],
        min_change=windows.min_change[one],
        memory=None if windows.memory is None else windows.memory[one],
    )


def _ask(
    name: str, detector: Detector, windows: Windows, features: Sequence[str], tally: Tally, sensitivity: float
) -> list[Opinion]:
    try:
        with tally.timing(name):
            scores = detector.score(windows)
        if sensitivity != 1:
            scores = replace(scores, threshold=detector.threshold_at(sensitivity, scores.threshold))
    except Exception as error:
        if len(windows) > 1:  # find the window at fault, so that it costs the others nothing
            return [
                _ask(name, detector, _alone(windows, row), features, tally, sensitivity)[0]
                for row in range(len(windows))
            ]
        log.exception("%s failed on a window, which goes without its vote", name)
        tally.counts[f"{name}.failures"] += 1
        tally.errors[name] = f"{type(error).__name__}: {error}"[:200]
        return [
            Opinion(name, Scores(np.full(1, np.nan), np.full(1, np.nan)), 0, windows, features, False, detector, True)
        ]
    tally.note_scores(name, scores)
    return [
        Opinion(name, scores, row, windows, features, flag, detector)
        for row, flag in enumerate(scores.flagged.tolist())
    ]


def among(detector: Detector, tries: int) -> Detector:
    """Held against the chance that any of so many tries looks changed."""
    confidence = getattr(detector, "confidence", None)
    return detector.model_copy(update={"confidence": 1 - (1 - confidence) / tries}) if confidence else detector


def opinions_on(
    windows: Windows, features: Sequence[str], detectors: Mapping[str, Detector], tally: Tally, sensitivity: float
) -> list[list[Opinion]]:
    """For each window, every detector's opinion."""
    by_detector = [_ask(name, detector, windows, features, tally, sensitivity) for name, detector in detectors.items()]
    return [[opinions[row] for opinions in by_detector] for row in range(len(windows))]


def _number(value: float) -> float | None:
    return rounded(value) if math.isfinite(value) else None


def detector_entry(name: str, score: float, threshold: float, flagged: bool) -> Json:
    entry = {"name": name, "score": _number(score), "threshold": _number(threshold), "flagged": flagged}
    return entry | dict.fromkeys((*STATISTICS, *CHANCE))


def entry_of(opinion: Opinion) -> Json:
    scores, row = opinion.scores, opinion.row
    entry = detector_entry(opinion.detector, scores.score[row], scores.threshold[row], opinion.flagged)
    if tested := scores.classification:
        entry |= {name: _number(getattr(tested, name)[row]) for name in STATISTICS}
        counts = {name: float(values[row]) for name, values in (tested.chance or {}).items()}
        entry |= {name: round(x, 12) if x % 1 else int(x) for name, x in counts.items() if math.isfinite(x)}
    return entry


@lru_cache(maxsize=1024)
def _evenly(length: int) -> Array:
    return np.unique(np.linspace(0, length - 1, _ROC_POINTS).astype(int))


def interval_fields(opinions: Sequence[Opinion], scored_on: str) -> Json:
    """Headline statistics come from the first classifier that flagged, or else the first that ran."""
    if not opinions:
        return {}
    entries = {opinion.detector: entry_of(opinion) for opinion in opinions}
    found: Json = {"detectors": [*entries.values()]}
    judged = [opinion for opinion in opinions if math.isfinite(opinion.scores.score[opinion.row])]
    ranked = sorted(judged or opinions, key=lambda opinion: (not opinion.scores.classification, not opinion.flagged))
    lead = ranked[0]
    times = lead.windows.times[lead.windows.rows(lead.row)]
    if lead.windows.subject_from[lead.row] < len(times):  # a place's links may have no sample since its onset
        found |= dict(zip(WINDOW, times[[0, lead.windows.subject_from[lead.row], -1]].tolist(), strict=True))
    if lead.scores.classification and judged:
        entry, curve = entries[lead.detector], np.column_stack(lead.scores.classification.roc(lead.row))
        found |= {"scored_on": scored_on, "auc": entry["hard_auc"]} | {name: entry[name] for name in STATISTICS[1:]}
        found["roc"] = [{"fpr": round(x, 4), "tpr": round(y, 4)} for x, y in curve[_evenly(len(curve))].tolist()]
    shares = (opinion.importances() for opinion in ranked if judged)
    return found | {"importances": ranked_importances(next((each for each in shares if any(each.values())), {}))}


def ranked_importances(shares: Mapping[str, float]) -> list[Json]:
    top = sorted(shares, key=lambda feature: -shares[feature])[:_IMPORTANCES]
    return [{"feature": feature, "importance": round(float(shares[feature]), 4)} for feature in top]


def detail_of(opinions: Sequence[Opinion]) -> Detail:
    lead = next((opinion for opinion in opinions if opinion.scores.classification), opinions[0])
    rows = lead.windows.rows(lead.row)
    curves = {
        opinion.detector: opinion.scores.classification.training_curves[opinion.row].copy()
        for opinion in opinions
        if opinion.scores.classification
    }
    subject_from = int(lead.windows.subject_from[lead.row])
    times, values = lead.windows.times[rows].copy(), lead.windows.values[rows].copy()
    seen = {
        x.detector: (x.model, deepcopy(_alone(x.windows, x.row)), x.features)
        for x in opinions
        if x.scores.classification
    }
    return Detail(list(lead.features), times, values, subject_from, curves, seen, int(times[-1]))
