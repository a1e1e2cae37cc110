"""What the classifiers share: train on some rows of a window, test on the others, and compare the result with chance.

If a classifier can tell a window's subject (label 1) from its referent (label 0), the subject differs. A test row's
*margin* is the classifier's answer, and above 0 it predicts the subject.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field, model_validator

from ..base import CHANCE, Classification, Detector, Scores, Windows
from ..compiled import Array, kernel, over_items
from ..numeric import sort_order
from .chance import chance_threshold, effective_rows, matched_chance_threshold
from .sharing import share_importances
from .splitting import REFERENT, REFERENT_PER_SUBJECT, SUBJECT, Sample, memories, split

# The statistics of one window. The last five are what its chance threshold was computed from.
_STATISTIC_NAMES = ("hard_auc", "rank_auc", "accuracy", "chance", *CHANCE)
_STATISTICS = np.dtype([(name, np.float64) for name in _STATISTIC_NAMES])


@dataclass(frozen=True)
class Fit:
    """What a classifier gives for a batch of windows. With folds, each fold counts as a window."""

    margins: Array  # float32, one per test row; above 0 predicts the subject
    importances: Array  # windows x features
    training_curves: Array  # windows x rounds; NaN after training stopped
    weights: Array | None = None  # of a network, windows x parameters


@kernel
def _rank_auc(labels: Array, margins: Array) -> float:
    """Return the share of pairs of a subject row and a referent row in which the subject has the higher margin.

    A tie counts as half.
    """
    order = sort_order(margins)
    lower = np.zeros(2)  # the rows of each class with a lower margin than the present one
    tied = np.zeros(2)  # and those with the same margin
    pairs_won = 0.0
    for position in range(len(order)):
        row = order[position]
        tied[labels[row]] += 1
        ends_tie = position == len(order) - 1 or margins[order[position + 1]] != margins[row]
        if ends_tie:
            pairs_won += tied[SUBJECT] * (lower[REFERENT] + tied[REFERENT] / 2)
            for label in (REFERENT, SUBJECT):
                lower[label] += tied[label]
                tied[label] = 0
    return float(pairs_won / (lower[REFERENT] * lower[SUBJECT]))


@kernel
def _statistics(
    first: int, stop: int, offsets: Array, labels: Array, margins: Array, confidence: float, memory: Array, out: Array
) -> None:
    """Fill the _STATISTICS `out[window]` from the test rows of each window in [first, stop).

    A window whose `memory` is 0 gets the paper's chance threshold. Others get one that allows for correlated rows.
    """
    for window in range(first, stop):
        low = offsets[window]
        high = offsets[window + 1]
        rows = high - low
        if rows == 0:
            continue
        subject_rows = 0
        subject_right = 0
        called_subject = 0
        for row in range(low, high):
            is_subject = labels[row] == SUBJECT
            is_called = margins[row] > 0
            subject_rows += is_subject
            called_subject += is_called
            subject_right += is_subject and is_called
        referent_rows = rows - subject_rows
        referent_right = referent_rows - (called_subject - subject_right)

        statistics = out[window]
        statistics["hard_auc"] = (referent_right / referent_rows + subject_right / subject_rows) / 2
        statistics["rank_auc"] = _rank_auc(labels[low:high], margins[low:high])
        statistics["accuracy"] = (referent_right + subject_right) / rows
        statistics["test_rows"] = rows
        statistics["subject_rows"] = subject_rows
        statistics["called_rows"] = called_subject
        statistics["confidence"] = confidence
        if memory[window]:
            effective = effective_rows(subject_rows, memory[window])
            statistics["effective_rows"] = effective
            statistics["chance"] = matched_chance_threshold(rows, subject_rows, effective, called_subject, confidence)
        else:
            statistics["chance"] = chance_threshold(rows, max(referent_rows, subject_rows) / rows, confidence)


class Classifier(Detector):
    """A detector that flags a window if it can learn to tell the subject from the referent."""

    reads = "table"
    handles_missing: ClassVar[bool] = False  # if not, gaps are filled before it sees them

    auc: ClassVar[str] = "hard_auc"  # the statistic that a `threshold` of the user's is for

    statistic: Literal["hard_auc", "rank_auc", "accuracy"] = "accuracy"
    """The score that decides. Giving a `threshold` makes it `hard_auc`, or `rank_auc` for the network."""

    threshold: float = Field(0.8, ge=0, le=1)
    """The AUC that flags a window. Accuracy is compared with the chance threshold instead."""

    train_share: float = Field(0.7, gt=0, lt=1)
    """The share of the rows that a single split trains on. Giving it sets `folds` to 0."""

    folds: int = Field(3, ge=0, le=20)
    """From 2 on, each row is tested by a model that did not train on its block of time. Else there is a single
    split."""

    tested_ratio: int = Field(REFERENT_PER_SUBJECT, ge=2, le=1000)
    """How many referent rows the folds test for each subject row."""

    confidence: float = Field(0.99, gt=0, lt=1)
    """How sure it must be that guessing would have done worse."""

    @model_validator(mode="before")
    @classmethod
    def _use_what_is_given(cls, given: Any) -> Any:
        """Let a given `threshold` imply an AUC, and a given `train_share` a single split; else they would be unused."""
        if not isinstance(given, dict):
            return given
        implied: dict[str, str | int] = {}
        if "threshold" in given:
            implied["statistic"] = cls.auc
        if "train_share" in given:
            implied["folds"] = 0
        return implied | given

    @abstractmethod
    def fit_predict(self, train: Sample, test: Sample, seeds: Array) -> Fit:
        """Fit one model to each window of `train`, and return its margins for the same window of `test`.

        Other classifiers get the same samples, so they must be left as they are.
        """

    def threshold_at(self, sensitivity: float, threshold: Array) -> Array:
        """Divide the odds of the threshold's lead over guessing by the sensitivity.

        The chance threshold of folds stays where it is.
        """
        if self.folds > 1 and self.statistic == "accuracy":
            return threshold
        lead = np.clip(2 * threshold - 1, 0, 1)
        return np.asarray(0.5 + 0.5 * lead / (lead + sensitivity * (1 - lead)))

    def _split(self, windows: Windows) -> tuple[Sample, Sample]:
        """Return the training rows and the test rows. The windows keep them, for other classifiers that split alike."""
        folds = self.folds if self.folds > 1 else 0
        fill_gaps = not self.handles_missing and not np.isfinite(windows.values).all()
        key = ("split", self.train_share, fill_gaps, folds, self.tested_ratio)
        if key not in windows.derived:
            windows.derived[key] = split(windows, self.train_share, fill_gaps, folds, tested_ratio=self.tested_ratio)
        samples: tuple[Sample, Sample] = windows.derived[key]
        return samples

    def score(self, windows: Windows) -> Scores:
        """Score each window by the chosen statistic. With folds, no window is flagged unless it also beats chance."""
        has_folds = self.folds > 1
        parts = self.folds if has_folds else 1
        memory = memories(windows) if has_folds else np.zeros(len(windows))
        train, test = self._split(windows)
        part_seeds = windows.seeds[:, None] + np.arange(parts, dtype=np.uint64)
        fit = self.fit_predict(train, test, part_seeds.ravel())
        result = _classification(test, fit, parts, memory, self.confidence)

        importances = fit.importances.reshape(len(windows), parts, windows.width).mean(axis=1)
        if has_folds and windows.width > 1 and importances.any():
            tested = (result.test_offsets, test.values, test.labels)
            over_items(share_importances, len(windows), test.values.size, *tested, importances)

        threshold = result.chance_threshold if self.statistic == "accuracy" else np.full(len(windows), self.threshold)
        return Scores(
            score=getattr(result, self.statistic),
            threshold=threshold,
            importances=importances,
            classification=result,
            eligible=result.accuracy > result.chance_threshold if has_folds else True,
        )


def _classification(test: Sample, fit: Fit, parts: int, memory: Array, confidence: float) -> Classification:
    """Return the statistics of each window, over the test rows of all its `parts`. They are NaN where it has none."""
    offsets = test.offsets[::parts].copy()
    count = len(offsets) - 1
    statistics = np.full(count * len(_STATISTIC_NAMES), np.nan).view(_STATISTICS)
    over_items(_statistics, count, len(test.labels), offsets, test.labels, fit.margins, confidence, memory, statistics)
    return Classification(
        hard_auc=statistics["hard_auc"].copy(),
        rank_auc=statistics["rank_auc"].copy(),
        accuracy=statistics["accuracy"].copy(),
        chance_threshold=statistics["chance"].copy(),
        training_curves=fit.training_curves[::parts],
        test_offsets=offsets,
        test_labels=test.labels,
        test_margins=fit.margins,
        test_rows=test.rows,
        chance={name: statistics[name].copy() for name in CHANCE},
    )
