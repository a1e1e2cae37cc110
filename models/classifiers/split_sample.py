"""What the classifiers share: the stratified split, the test statistics and the chance threshold."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from ..base import Classification, Detector, Scores, Windows
from ..compiled import Array, kernel, offsets_of, over_items
from ..numeric import permutation, quantile, sort_order


@dataclass(frozen=True)
class Sample:
    """Labelled rows of many windows, end to end. The referent is 0 and the subject 1."""

    offsets: Array
    values: Array
    labels: Array

    def of(self, window: int) -> tuple[Array, Array]:
        rows = slice(self.offsets[window], self.offsets[window + 1])
        return self.values[rows], self.labels[rows]


@dataclass(frozen=True)
class Fit:
    margins: Array  # float32, one per test row; above 0 predicts the subject
    importances: Array
    training_curves: Array


@kernel
def _deal(
    first: int,
    stop: int,
    offsets: Array,
    subject_from: Array,
    values: Array,
    seeds: Array,
    sizes: Array,
    train_sizes: Array,
    train_at: Array,
    train: Array,
    train_labels: Array,
    test_at: Array,
    test: Array,
    test_labels: Array,
) -> None:
    for window in range(first, stop):
        next_train, next_test = train_at[window], test_at[window]
        for label in range(2):
            start = offsets[window] + label * subject_from[window]
            order = permutation(sizes[window, label], seeds[window] * np.uint64(2) + np.uint64(label))
            for position in range(len(order)):
                row = start + order[position]
                if position < train_sizes[window, label]:
                    for feature in range(values.shape[1]):
                        train[next_train, feature] = values[row, feature]
                    train_labels[next_train] = label
                    next_train += 1
                else:
                    for feature in range(values.shape[1]):
                        test[next_test, feature] = values[row, feature]
                    test_labels[next_test] = label
                    next_test += 1


@kernel
def _fill_gaps(first: int, stop: int, train_at: Array, train: Array, test_at: Array, test: Array) -> None:
    """Give missing values the training median, so that a gap cannot mark the subject."""
    for window in range(first, stop):
        known = np.empty(train_at[window + 1] - train_at[window])
        for feature in range(train.shape[1]):
            fill = np.nan
            for table, at in ((train, train_at), (test, test_at)):
                for row in range(at[window], at[window + 1]):
                    if np.isfinite(table[row, feature]):
                        continue
                    if np.isnan(fill):
                        count = 0
                        for other in range(train_at[window], train_at[window + 1]):
                            if np.isfinite(train[other, feature]):
                                known[count] = train[other, feature]
                                count += 1
                        fill = quantile(known, count, 0.5) if count else 0.0
                    table[row, feature] = fill


def split(windows: Windows, train_share: float = 0.7, fill_gaps: bool = True) -> tuple[Sample, Sample]:
    """A random `train_share` of each class, and the rest. A window with under two rows of a class gets none."""
    sizes = np.stack([windows.referent_rows, np.diff(windows.offsets) - windows.subject_from], axis=1)
    sizes[sizes.min(axis=1) < 2] = 0
    train_sizes = np.where(sizes > 0, np.clip(np.rint(sizes * train_share), 1, sizes - 1), 0).astype(np.int64)

    def empty(counts: Array) -> Sample:
        offsets = offsets_of(counts.sum(axis=1))
        return Sample(offsets, np.empty((offsets[-1], windows.width), np.float32), np.empty(offsets[-1], np.uint8))

    train, test = empty(train_sizes), empty(sizes - train_sizes)
    over_items(
        _deal,
        len(windows),
        windows.values.size // 4,
        windows.offsets,
        windows.subject_from,
        windows.values,
        windows.seeds,
        sizes,
        train_sizes,
        train.offsets,
        train.values,
        train.labels,
        test.offsets,
        test.values,
        test.labels,
    )
    if fill_gaps and not np.isfinite(windows.values).all():
        _fill_gaps(0, len(windows), train.offsets, train.values, test.offsets, test.values)
    return train, test


@kernel
def chance_threshold(rows: int, majority_share: float, confidence: float) -> float:
    """The `confidence` quantile of Binomial(rows, majority_share) / rows, summed exactly from the top."""
    if majority_share >= 1.0:
        return 1.0
    log_mass, tail = rows * np.log(majority_share), 0.0
    log_odds = np.log((1.0 - majority_share) / majority_share)
    for correct in range(rows, 0, -1):
        tail += np.exp(log_mass)
        if tail > 1.0 - confidence:
            return correct / rows
        log_mass += np.log(correct / (rows - correct + 1.0)) + log_odds
    return 0.0


@kernel
def _statistics(
    first: int, stop: int, offsets: Array, labels: Array, margins: Array, confidence: float, out: Array
) -> None:
    for window in range(first, stop):
        start, rows = offsets[window], offsets[window + 1] - offsets[window]
        if rows == 0:
            continue
        order = sort_order(margins[start : start + rows])
        seen, right, tied = np.zeros(2), np.zeros(2), np.zeros(2)
        pairs = 0.0
        for position in range(rows):
            row = start + order[position]
            label = labels[row]
            tied[label] += 1
            right[label] += (margins[row] > 0) == (label == 1)
            if position == rows - 1 or margins[start + order[position + 1]] != margins[row]:
                pairs += tied[1] * (seen[0] + tied[0] / 2)
                for each in range(2):
                    seen[each] += tied[each]
                    tied[each] = 0
        out[0, window] = (right[0] / seen[0] + right[1] / seen[1]) / 2
        out[1, window] = pairs / (seen[0] * seen[1])
        out[2, window] = (right[0] + right[1]) / rows
        out[3, window] = chance_threshold(rows, max(seen[0], seen[1]) / rows, confidence)


class Classifier(Detector):
    reads = "table"
    handles_missing: ClassVar[bool] = False

    statistic: Literal["hard_auc", "rank_auc", "accuracy"] = "hard_auc"
    threshold: float = Field(0.8, ge=0, le=1)  # accuracy is compared with the chance threshold instead
    train_share: float = Field(0.7, gt=0, lt=1)
    confidence: float = Field(0.99, gt=0, lt=1)

    @abstractmethod
    def fit_predict(self, train: Sample, test: Sample, seeds: Array) -> Fit: ...

    def threshold_at(self, sensitivity: float, threshold: Array) -> Array:
        """Scales the odds of the threshold's lead over guessing."""
        lead = np.clip(2 * threshold - 1, 0, 1)
        return np.asarray(0.5 + 0.5 * lead / (lead + sensitivity * (1 - lead)))

    def score(self, windows: Windows) -> Scores:
        train, test = split(windows, self.train_share, fill_gaps=not self.handles_missing)
        fit = self.fit_predict(train, test, windows.seeds)
        table = np.full((4, len(windows)), np.nan)
        over_items(
            _statistics, len(windows), len(test.labels), test.offsets, test.labels, fit.margins, self.confidence, table
        )
        hard, rank, accuracy, chance = table
        result = Classification(
            hard, rank, accuracy, chance, fit.training_curves, test.offsets, test.labels, fit.margins
        )
        threshold = chance if self.statistic == "accuracy" else np.full(len(windows), self.threshold)
        return Scores(getattr(result, self.statistic), threshold, fit.importances, result)
