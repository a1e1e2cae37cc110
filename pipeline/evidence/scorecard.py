"""Turning the detectors' opinions of one window into the scores that a record stores."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from ...models.compiled import Array
from ..records.copying import replace
from ..records.encoding import rounded
from ..records.interval import Interval
from ..records.recipes import Recipe
from ..records.scores import DetectorScore, Importance, RocPoint
from ..records.vocabulary import ScoredOn
from .opinions import Opinion

_MOST_ROC_POINTS = 24
_MOST_IMPORTANCES = 20


@dataclass(frozen=True)
class ScoredPeriod:
    """The times, in ms, of the first referent row and of the first and last subject row."""

    referent_start: int
    subject_start: int
    subject_end: int


@dataclass(frozen=True)
class Headline:
    """The statistics of the classifier that speaks for a record."""

    scored_on: ScoredOn
    classifier: DetectorScore
    roc: list[RocPoint]


@dataclass(frozen=True)
class Scorecard:
    """All that the detectors measured on one window. It is empty where none was asked."""

    detectors: list[DetectorScore] = field(default_factory=list)
    importances: list[Importance] = field(default_factory=list)
    period: ScoredPeriod | None = None  # It is None if the window has no subject row.
    headline: Headline | None = None  # It is None if no classifier had enough rows.
    recipe: Recipe | None = None  # This is what the headline's window was made of.

    def made_by(self, recipe: Recipe) -> "Scorecard":
        return replace(self, recipe=recipe)

    def applied_to(self, interval: Interval) -> Interval:
        """Return the interval with these scores. Without a period or a headline here, it keeps its own."""
        interval = replace(interval, detectors=self.detectors, importances=self.importances)
        if self.period:
            interval = replace(
                interval,
                referent_start=self.period.referent_start,
                subject_start=self.period.subject_start,
                subject_end=self.period.subject_end,
            )
        if self.headline:
            classifier = self.headline.classifier
            interval = replace(
                interval,
                scored_on=self.headline.scored_on,
                auc=classifier.hard_auc,
                rank_auc=classifier.rank_auc,
                accuracy=classifier.accuracy,
                chance_threshold=classifier.chance_threshold,
                roc=self.headline.roc,
                recipe=self.recipe,
            )
        return interval


def measured(value: float) -> float | None:
    """Round a score for storing. One that was not measured is NaN here, and becomes None."""
    return rounded(value) if math.isfinite(value) else None


def _chance_figure(value: float) -> float | None:
    """Store a count of rows as a whole number. A confidence keeps twelve decimals, since it lies close to 1."""
    if not math.isfinite(value):
        return None
    return round(value, 12) if value % 1 else int(value)


def score_of(opinion: Opinion) -> DetectorScore:
    """Return what one detector said, as a record stores it."""
    row = opinion.row
    score = measured(opinion.scores.score[row])
    threshold = measured(opinion.scores.threshold[row])
    tested = opinion.scores.classification
    if not tested:
        return DetectorScore(opinion.detector, score, threshold, opinion.flagged)
    chance = {name: _chance_figure(float(values[row])) for name, values in (tested.chance or {}).items()}
    return DetectorScore(
        opinion.detector,
        score,
        threshold,
        opinion.flagged,
        hard_auc=measured(tested.hard_auc[row]),
        rank_auc=measured(tested.rank_auc[row]),
        accuracy=measured(tested.accuracy[row]),
        chance_threshold=measured(tested.chance_threshold[row]),
        test_rows=chance.get("test_rows"),
        subject_rows=chance.get("subject_rows"),
        effective_rows=chance.get("effective_rows"),
        called_rows=chance.get("called_rows"),
        confidence=chance.get("confidence"),
    )


def ranked_importances(shares: Mapping[str, float]) -> list[Importance]:
    """Return the features with the largest shares, largest first."""
    leading = sorted(shares, key=lambda feature: -shares[feature])[:_MOST_IMPORTANCES]
    return [Importance(feature, round(float(shares[feature]), 4)) for feature in leading]


@lru_cache(maxsize=1024)
def _evenly_spaced(length: int) -> Array:
    """Return the positions of the points to keep of a curve this long."""
    return np.unique(np.linspace(0, length - 1, _MOST_ROC_POINTS).astype(int))


def _period_of(opinion: Opinion) -> ScoredPeriod | None:
    """Return the times of the opinion's window. A place's links may have no sample since its onset, and so none."""
    times = opinion.windows.times[opinion.windows.rows(opinion.row)]
    first_subject_row = opinion.windows.subject_from[opinion.row]
    if first_subject_row >= len(times):
        return None
    return ScoredPeriod(int(times[0]), int(times[first_subject_row]), int(times[-1]))


def roc_points(opinion: Opinion) -> list[RocPoint]:
    """Return a classifier's ROC curve, as a record stores it. It is empty if no classifier has scored the window."""
    tested = opinion.scores.classification
    if not tested or not _has_run(opinion):
        return []
    false_rates, true_rates = tested.roc(opinion.row)
    kept = _evenly_spaced(len(false_rates))
    return list(map(_roc_point, false_rates[kept].tolist(), true_rates[kept].tolist()))


@lru_cache(maxsize=20_000)
def _roc_point(fpr: float, tpr: float) -> RocPoint:
    """Return the point as it is stored. The rates are shares of few rows, so many curves have the same points."""
    return RocPoint(round(fpr, 4), round(tpr, 4))


def _has_run(opinion: Opinion) -> bool:
    return math.isfinite(opinion.scores.score[opinion.row])


def _headline_of(opinion: Opinion, score: DetectorScore, scored_on: ScoredOn) -> Headline | None:
    """Return the statistics and ROC curve of a classifier's opinion, or None for another kind of detector."""
    if not opinion.scores.classification:
        return None
    return Headline(scored_on, score, roc_points(opinion))


def _first_importances(opinions: Sequence[Opinion]) -> list[Importance]:
    """Return the importances of the first opinion that has any above zero."""
    for opinion in opinions:
        shares = opinion.importances()
        if any(shares.values()):
            return ranked_importances(shares)
    return []


def _classifiers_and_flags_first(opinion: Opinion) -> tuple[bool, bool]:
    return not opinion.scores.classification, not opinion.flagged


def scorecard_of(opinions: Sequence[Opinion], scored_on: ScoredOn) -> Scorecard:
    """Sum up the opinions of one window. The first classifier that flagged leads, or else the first that ran."""
    if not opinions:
        return Scorecard()
    scores = {opinion.detector: score_of(opinion) for opinion in opinions}
    ran = [opinion for opinion in opinions if _has_run(opinion)]
    ranked = sorted(ran or opinions, key=_classifiers_and_flags_first)
    lead = ranked[0]
    if not ran:
        return Scorecard(list(scores.values()), period=_period_of(lead))
    return Scorecard(
        detectors=list(scores.values()),
        importances=_first_importances(ranked),
        period=_period_of(lead),
        headline=_headline_of(lead, scores[lead.detector], scored_on),
    )
