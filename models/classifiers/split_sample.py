"""What the classifiers share: the stratified split, the test statistics and the chance threshold."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field, model_validator

from ..base import CHANCE, Classification, Detector, Scores, Windows
from ..compiled import Array, kernel, offsets_of, over_items
from ..numeric import permutation, quantile, sort_order
from .chance import chance_threshold, effective_rows, matched_chance_threshold, memory_of
from .sharing import share_importances

_REFERENT_PER_SUBJECT, _FEWEST_REFERENT = 2, 24  # trained on; with more, ignoring the subject would pay
_TESTED_REFERENT = 360  # enough to tell how often a referent row is called subject


@dataclass(frozen=True)
class Sample:
    """Labelled rows of many windows, end to end. The referent is 0 and the subject 1."""

    offsets: Array
    values: Array
    labels: Array
    rows: Array | None = None  # where each row is in its window

    def of(self, window: int) -> tuple[Array, Array]:
        rows = slice(self.offsets[window], self.offsets[window + 1])
        return self.values[rows], self.labels[rows]


@dataclass(frozen=True)
class Fit:
    margins: Array  # float32, one per test row; above 0 predicts the subject
    importances: Array
    training_curves: Array
    weights: Array | None = None  # of a network


@kernel
def _deal(
    first: int,
    stop: int,
    subject_from: Array,
    seeds: Array,
    available: Array,
    sizes: Array,
    trained: Array,
    cuts: Array,
    train_at: Array,
    train: Array,
    test_at: Array,
    test: Array,
) -> None:
    """Row numbers for each part of each window. `cuts` bound a part's test rows among the kept rows of a class."""
    parts = cuts.shape[2] - 1
    for window in range(first, stop):
        next_train, next_test = train_at[window * parts :][:parts].copy(), test_at[window * parts :][:parts].copy()
        for label in range(2):
            rows, size, share = available[window, label], sizes[window, label], trained[window, label]
            order = permutation(rows if parts == 1 else 0, seeds[window] * np.uint64(2) + np.uint64(label))
            for position in range(size):
                row = label * subject_from[window] + (order[position] if parts == 1 else position * rows // size)
                for part in range(parts):
                    if cuts[window, label, part] <= position < cuts[window, label, part + 1]:
                        test[next_test[part]] = row
                        next_test[part] += 1
                    elif position * share // size < (position + 1) * share // size:
                        train[next_train[part]] = row
                        next_train[part] += 1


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


@kernel
def _memories(first: int, stop: int, offsets: Array, referent_rows: Array, values: Array, out: Array) -> None:
    for window in range(first, stop):
        end = offsets[window] + referent_rows[window]
        for feature in range(values.shape[1]):
            out[window] = max(out[window], memory_of(values[offsets[window] : end, feature]))


def memories(windows: Windows) -> Array:
    """Of each referent's most correlated feature."""
    if "memories" not in windows.derived:
        found, tables = np.ones(len(windows)), (windows.offsets, windows.referent_rows, windows.values)
        over_items(_memories, len(found), windows.values.size // 4, *tables, found)
        windows.derived["memories"] = found if windows.memory is None else found * windows.memory
    return windows.derived["memories"]


def split(
    windows: Windows, train_share: float = 0.7, fill_gaps: bool = True, folds: int = 0, memory: Array | None = None
) -> tuple[Sample, Sample]:
    """Training and test rows. A window with under two rows of a class gets none.

    Without `folds`, a random `train_share` of each class and the rest. With them, that many splits of each window in
    a row, each testing one block of time of each class. The longer a referent's memory, the more of it is trained on,
    or the stretch in which the subject happens to lie would look empty.
    """
    available = np.stack([windows.referent_rows, np.diff(windows.offsets) - windows.subject_from], axis=1)
    available[available.min(axis=1) < 2] = 0
    sizes, trained = available.copy(), available.copy()
    if folds:
        wanted, memory = _REFERENT_PER_SUBJECT * sizes[:, 1], memories(windows) if memory is None else memory
        sizes[:, 0] = np.minimum(sizes[:, 0], np.maximum(wanted, _TESTED_REFERENT))
        trained[:, 0] = np.minimum(sizes[:, 0], np.maximum(wanted * memory**2, _FEWEST_REFERENT))
        cuts = sizes[:, :, None] * np.arange(folds + 1) // folds
    else:
        first = np.where(sizes > 0, np.clip(np.rint(sizes * train_share), 1, sizes - 1), 0).astype(np.int64)
        cuts = np.stack([first, sizes], axis=2)
    held_out = np.diff(cuts * trained[:, :, None] // np.maximum(sizes, 1)[:, :, None])
    counts = [
        each.transpose(0, 2, 1) for each in (trained[:, :, None] - held_out, np.diff(cuts))
    ]  # windows x parts x 2
    offsets = [offsets_of(each.sum(axis=2).ravel()) for each in counts]
    rows = [np.empty(each[-1], np.int64) for each in offsets]
    dealt = (windows.subject_from, windows.seeds, available, sizes, trained, cuts)
    over_items(_deal, len(windows), windows.values.size // 4, *dealt, offsets[0], rows[0], offsets[1], rows[1])
    train, test = (
        Sample(
            at,
            windows.values.take(own + np.repeat(windows.offsets[:-1], count.sum(axis=(1, 2))), axis=0),
            np.repeat(np.tile(np.array([0, 1], np.uint8), len(at) - 1), count.ravel()),
            own,
        )
        for count, at, own in zip(counts, offsets, rows, strict=True)
    )
    if fill_gaps and not np.isfinite(windows.values).all():
        _fill_gaps(0, len(train.offsets) - 1, train.offsets, train.values, test.offsets, test.values)
    return train, test


@kernel
def _statistics(
    first: int, stop: int, offsets: Array, labels: Array, margins: Array, confidence: float, memory: Array, out: Array
) -> None:
    """A `memory` of 0 asks for the paper's threshold."""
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
        called = int(right[1] + seen[0] - right[0])
        out[4, window], out[5, window], out[7, window], out[8, window] = rows, seen[1], called, confidence
        if memory[window]:
            effective = out[6, window] = effective_rows(int(seen[1]), memory[window])
            out[3, window] = matched_chance_threshold(rows, int(seen[1]), effective, called, confidence)
        else:
            out[3, window] = chance_threshold(rows, max(seen[0], seen[1]) / rows, confidence)


class Classifier(Detector):
    reads = "table"
    handles_missing: ClassVar[bool] = False

    auc: ClassVar[str] = "hard_auc"  # the statistic that a `threshold` of the user's is for

    statistic: Literal["hard_auc", "rank_auc", "accuracy"] = "accuracy"
    threshold: float = Field(0.8, ge=0, le=1)  # accuracy is compared with the chance threshold instead
    train_share: float = Field(0.7, gt=0, lt=1)
    folds: int = Field(3, ge=0, le=20)  # from 2, every row is tested out of fold; else one split by `train_share`
    confidence: float = Field(0.99, gt=0, lt=1)

    @model_validator(mode="before")
    @classmethod
    def _use_what_is_given(cls, given: Any) -> Any:
        """A `threshold` is for an AUC, and a `train_share` for a single split."""
        if not isinstance(given, dict):
            return given
        implied: dict[str, dict[str, Any]] = {"threshold": {"statistic": cls.auc}, "train_share": {"folds": 0}}
        return {name: value for key in implied.keys() & given for name, value in implied[key].items()} | given

    @abstractmethod
    def fit_predict(self, train: Sample, test: Sample, seeds: Array) -> Fit: ...

    def threshold_at(self, sensitivity: float, threshold: Array) -> Array:
        """Scales the odds of the threshold's lead over guessing. Chance itself stays where it is."""
        if self.folds > 1 and self.statistic == "accuracy":
            return threshold
        lead = np.clip(2 * threshold - 1, 0, 1)
        return np.asarray(0.5 + 0.5 * lead / (lead + sensitivity * (1 - lead)))

    def score(self, windows: Windows) -> Scores:
        parts = max(self.folds, 1)
        memory = memories(windows) if parts > 1 else np.zeros(len(windows))
        train, test = split(windows, self.train_share, not self.handles_missing, parts if parts > 1 else 0, memory)
        fit = self.fit_predict(train, test, (windows.seeds[:, None] + np.arange(parts, dtype=np.uint64)).ravel())
        table, offsets = np.full((4 + len(CHANCE), len(windows)), np.nan), test.offsets[::parts].copy()
        tested = (offsets, test.labels, fit.margins)
        over_items(_statistics, len(windows), len(test.labels), *tested, self.confidence, memory, table)
        (hard, rank, accuracy, chance), counts = table[:4], dict(zip(CHANCE, table[4:], strict=True))
        result = Classification(hard, rank, accuracy, chance, fit.training_curves[::parts], *tested, test.rows, counts)
        importances = fit.importances.reshape(len(windows), parts, windows.width).mean(axis=1)
        threshold = chance if self.statistic == "accuracy" else np.full(len(windows), self.threshold)
        if parts > 1 and windows.width > 1:
            over_items(
                share_importances, len(windows), test.values.size, offsets, test.values, test.labels, importances
            )
        return Scores(getattr(result, self.statistic), threshold, importances, result, parts == 1 or accuracy > chance)
