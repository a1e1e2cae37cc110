"""Splitting windows into the rows that a classifier trains on and the rows that it is tested on.

A window's *referent* is its rows of normal time, labelled 0. Its *subject* is the rows in question, labelled 1. A
*part* is one split of one window: a window has one part, or one for each fold.
"""

from dataclasses import dataclass

import numpy as np

from ..base import Windows
from ..compiled import Array, kernel, offsets_of, over_items
from ..numeric import MEDIAN, permutation, quantile
from .chance import memory_of

REFERENT = 0
SUBJECT = 1

REFERENT_PER_SUBJECT = 2  # rows that are trained on; with more, ignoring the subject would pay
_FEWEST_TRAINED_REFERENT = 24
_TESTED_REFERENT = 360  # enough rows to tell how often a referent row is called subject


@dataclass(frozen=True)
class Sample:
    """Labelled rows of many windows, end to end. The referent is 0 and the subject 1."""

    offsets: Array  # a window's rows run from `offsets[window]` to `offsets[window + 1]`
    values: Array  # rows x features
    labels: Array
    rows: Array | None = None  # where each row is in its window

    def of(self, window: int) -> tuple[Array, Array]:
        """Return the values and the labels of one window."""
        rows = slice(self.offsets[window], self.offsets[window + 1])
        return self.values[rows], self.labels[rows]


@dataclass(frozen=True)
class _Plan:
    """How many rows of each class of each window are used. The first three arrays are windows x 2 classes."""

    available: Array  # the rows that the class has
    kept: Array  # how many of those are used at all
    trained: Array  # how many of the kept ones may be trained on
    cuts: Array  # windows x 2 x (parts + 1): a part tests the kept rows from its cut to the next


@kernel
def _deal(
    first: int,
    stop: int,
    subject_from: Array,
    seeds: Array,
    available: Array,
    kept: Array,
    trained: Array,
    cuts: Array,
    train_offsets: Array,
    train_rows: Array,
    test_offsets: Array,
    test_rows: Array,
) -> None:
    """Fill `train_rows` and `test_rows` with row numbers for each part of the windows [first, stop), by a _Plan.

    With one part, a class's rows are shuffled. With folds, its kept rows are evenly spaced and in order of time. The
    rows that may be trained on are evenly spaced among the kept ones.
    """
    parts = cuts.shape[2] - 1
    is_shuffled = parts == 1
    for window in range(first, stop):
        next_train = train_offsets[window * parts : (window + 1) * parts].copy()
        next_test = test_offsets[window * parts : (window + 1) * parts].copy()
        for label in (REFERENT, SUBJECT):
            class_from = subject_from[window] if label == SUBJECT else 0
            class_rows = available[window, label]
            kept_rows = kept[window, label]
            trained_rows = trained[window, label]
            seed = seeds[window] * np.uint64(2) + np.uint64(label)
            shuffled = permutation(class_rows if is_shuffled else 0, seed)
            for position in range(kept_rows):
                row = class_from + (shuffled[position] if is_shuffled else position * class_rows // kept_rows)
                may_train = position * trained_rows // kept_rows < (position + 1) * trained_rows // kept_rows
                for part in range(parts):
                    if cuts[window, label, part] <= position < cuts[window, label, part + 1]:
                        test_rows[next_test[part]] = row
                        next_test[part] += 1
                    elif may_train:
                        train_rows[next_train[part]] = row
                        next_train[part] += 1


@kernel
def _finite_median(values: Array, low: int, high: int, feature: int, scratch: Array) -> float:
    """Return the median of the finite values of one feature in the rows [low, high); 0 if there are none."""
    count = 0
    for row in range(low, high):
        if np.isfinite(values[row, feature]):
            scratch[count] = values[row, feature]
            count += 1
    return quantile(scratch, count, MEDIAN) if count else 0.0


@kernel
def _fill_gaps(train_offsets: Array, train: Array, test_offsets: Array, test: Array) -> None:
    """Give each missing value its part's training median, so that a gap cannot mark the subject."""
    for part in range(len(train_offsets) - 1):
        train_from = train_offsets[part]
        train_stop = train_offsets[part + 1]
        scratch = np.empty(train_stop - train_from)
        for feature in range(train.shape[1]):
            median = np.nan  # worked out at the first gap, since most features have none
            for values, offsets in ((train, train_offsets), (test, test_offsets)):
                for row in range(offsets[part], offsets[part + 1]):
                    if np.isfinite(values[row, feature]):
                        continue
                    if np.isnan(median):
                        median = _finite_median(train, train_from, train_stop, feature, scratch)
                    values[row, feature] = median


@kernel
def _longest_memories(first: int, stop: int, offsets: Array, referent_rows: Array, values: Array, out: Array) -> None:
    """Raise `out[window]` to the longest memory of any feature of its referent, for the windows [first, stop)."""
    for window in range(first, stop):
        referent_stop = offsets[window] + referent_rows[window]
        for feature in range(values.shape[1]):
            out[window] = max(out[window], memory_of(values[offsets[window] : referent_stop, feature]))


def memories(windows: Windows) -> Array:
    """Return for each window how many rows in a row say the same, in its referent's most correlated feature.

    It is 1 for independent rows. The windows keep the answer, since several detectors ask.
    """
    if "memories" not in windows.derived:
        longest = np.ones(len(windows))
        work = windows.values.size // 4
        over_items(
            _longest_memories, len(windows), work, windows.offsets, windows.referent_rows, windows.values, longest
        )
        if windows.memory is not None:
            longest *= windows.memory
        if windows.most_memory is not None:
            longest = np.minimum(longest, windows.most_memory)
        windows.derived["memories"] = longest
    return np.asarray(windows.derived["memories"])


def _available_rows(windows: Windows) -> Array:
    """Return the rows of each class, windows x 2. A window with under two rows of a class counts as having none."""
    subject_rows = np.diff(windows.offsets) - windows.subject_from
    available = np.stack([windows.referent_rows, subject_rows], axis=1)
    available[available.min(axis=1) < 2] = 0
    return available


def _plan_one_split(available: Array, train_share: float) -> _Plan:
    """Plan to train on `train_share` of each class and to test on the rest, with at least one row for each."""
    train_rows = np.clip(np.rint(available * train_share), 1, available - 1)
    test_from = np.where(available > 0, train_rows, 0).astype(np.int64)
    return _Plan(available, kept=available, trained=available, cuts=np.stack([test_from, available], axis=2))


def _plan_folds(available: Array, folds: int, memory: Array, tested_ratio: int) -> _Plan:
    """Plan folds that each test one block of time of each class. The whole subject is used, but less of the referent.

    The longer a referent's memory, the more of it is trained on, or the range of values in which the subject happens
    to lie would look empty.
    """
    wanted = REFERENT_PER_SUBJECT * available[:, SUBJECT]
    kept = available.copy()
    tested = np.maximum(tested_ratio * available[:, SUBJECT], _TESTED_REFERENT)
    kept[:, REFERENT] = np.minimum(available[:, REFERENT], tested)
    trained = available.copy()
    trained[:, REFERENT] = np.minimum(kept[:, REFERENT], np.maximum(wanted * memory**2, _FEWEST_TRAINED_REFERENT))
    return _Plan(available, kept=kept, trained=trained, cuts=kept[:, :, None] * np.arange(folds + 1) // folds)


def _row_counts(plan: _Plan) -> tuple[Array, Array]:
    """Return how many rows each part trains on, and how many it tests. Both are windows x parts x 2 classes."""
    trained = plan.trained[:, :, None]
    trained_before_cut = plan.cuts * trained // np.maximum(plan.kept, 1)[:, :, None]
    train_counts = trained - np.diff(trained_before_cut)  # a part does not train on the rows that it tests
    test_counts = np.diff(plan.cuts)
    return train_counts.transpose(0, 2, 1), test_counts.transpose(0, 2, 1)


def _gather(windows: Windows, counts: Array, offsets: Array, rows: Array) -> Sample:
    """Return the Sample of the dealt `rows`, which count from their window's start. `counts` is windows x parts x 2."""
    window_starts = np.repeat(windows.offsets[:-1], counts.sum(axis=(1, 2)))
    class_labels = np.tile(np.array([REFERENT, SUBJECT], np.uint8), len(offsets) - 1)
    values = windows.values.take(rows + window_starts, axis=0)
    return Sample(offsets, values, labels=np.repeat(class_labels, counts.ravel()), rows=rows)


def split(
    windows: Windows,
    train_share: float = 0.7,
    fill_gaps: bool = True,
    folds: int = 0,
    memory: Array | None = None,
    tested_ratio: int = REFERENT_PER_SUBJECT,
) -> tuple[Sample, Sample]:
    """Return the training rows and the test rows. A window with under two rows of a class gets none.

    Without `folds`, these are a random `train_share` of each class, and the rest. With `folds`, each window becomes
    that many consecutive windows of the samples, each of which tests one block of time of each class. Together
    they test `tested_ratio` rows of the referent for each row of the subject, or more if the subject is short.
    """
    available = _available_rows(windows)
    if folds:
        plan = _plan_folds(available, folds, memories(windows) if memory is None else memory, tested_ratio)
    else:
        plan = _plan_one_split(available, train_share)

    train_counts, test_counts = _row_counts(plan)
    train_offsets = offsets_of(train_counts.sum(axis=2).ravel())
    test_offsets = offsets_of(test_counts.sum(axis=2).ravel())
    train_rows = np.empty(train_offsets[-1], np.int64)
    test_rows = np.empty(test_offsets[-1], np.int64)
    inputs = (windows.subject_from, windows.seeds, plan.available, plan.kept, plan.trained, plan.cuts)
    outputs = (train_offsets, train_rows, test_offsets, test_rows)
    over_items(_deal, len(windows), windows.values.size // 4, *inputs, *outputs)

    train = _gather(windows, train_counts, train_offsets, train_rows)
    test = _gather(windows, test_counts, test_offsets, test_rows)
    if fill_gaps and not np.isfinite(windows.values).all():
        _fill_gaps(train.offsets, train.values, test.offsets, test.values)
    return train, test
