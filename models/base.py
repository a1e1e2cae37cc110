"""The one detector interface: a batch of windows in, a score for each out.

A *window* is a stretch of one or more series. A detector says whether its *subject*, the latest rows, differs from its
*referent*, the rows of normal time before.
"""

from abc import abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict

from .compiled import Array, offsets_of

# What a classifier's chance threshold is computed from: the keys of `Classification.chance`.
CHANCE = ("test_rows", "subject_rows", "effective_rows", "called_rows", "confidence")

# The smallest change that matters counts as at most this many deviations of noise. Otherwise any flicker of a very
# steady series would get a high score.
NOISE_PER_CHANGE = 10

Reads = Literal["table", "host", "series"]


@dataclass(frozen=True)
class Windows:
    """Windows of equal width and any length, stored end to end.

    A window's rows are in time order: first the referent, then any rows of a change already under way, then the
    subject. `times` and `values` have an entry for each row, and the other arrays one for each window.
    """

    offsets: Array  # a window's rows run from `offsets[window]` to `offsets[window + 1]`
    referent_rows: Array  # how many of its first rows are the referent
    subject_from: Array  # where its subject begins, counted from its first row
    times: Array  # ms since the epoch
    values: Array  # float32, rows x features; NaN is missing
    seeds: Array  # uint64, for any random draws
    min_change: Array  # the smallest change that matters, in the unit of the values; 0 where none is set
    memory: Array | None = None  # where rows come from many series: how much each resembles the one before in its own
    most_memory: Array | None = None  # where longer memory has been allowed for in another way: how much still counts
    derived: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)  # what several detectors need

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def width(self) -> int:
        """The number of features."""
        return int(self.values.shape[1])

    def rows(self, window: int) -> slice:
        """Return where one window lies in `times` and `values`."""
        return slice(self.offsets[window], self.offsets[window + 1])

    @classmethod
    def of(cls, tables: Sequence[Array], subject_rows: int, step_ms: int = 60_000, seed: int = 0) -> Self:
        """Return an evenly sampled window for each table or series. Its last `subject_rows` rows are the subject."""
        sizes = np.array([len(table) for table in tables], np.int64)
        subject_from = np.maximum(sizes - subject_rows, 0)
        two_dimensional = [table[:, None] if table.ndim == 1 else table for table in tables]
        return cls(
            offsets=offsets_of(sizes),
            referent_rows=subject_from,
            subject_from=subject_from,
            times=np.concatenate([np.arange(size) * step_ms for size in sizes]),
            values=np.ascontiguousarray(np.concatenate(two_dimensional), np.float32),
            seeds=np.arange(seed, seed + len(tables), dtype=np.uint64),
            min_change=np.zeros(len(tables)),
        )


@dataclass(frozen=True)
class Classification:
    """How well a classifier told subject from referent, on the rows that it did not train on.

    The first four arrays have an entry for each window. The test rows of all windows lie end to end.
    """

    hard_auc: Array  # the AUC of its 0 or 1 predictions, which is balanced accuracy
    rank_auc: Array  # the AUC of its margins
    accuracy: Array
    chance_threshold: Array  # the accuracy that guessing beats only rarely
    training_curves: Array  # windows x rounds; NaN after training stopped
    test_offsets: Array  # a window's test rows run from `test_offsets[window]` to `test_offsets[window + 1]`
    test_labels: Array  # 1 for the subject, and 0 for the referent
    test_margins: Array  # above 0 predicts the subject
    test_rows: Array | None = None  # which of its window's rows each test row is
    chance: dict[str, Array] | None = None  # what each chance threshold was computed from, by the names in CHANCE

    def roc(self, window: int) -> tuple[Array, Array]:
        """Return one window's false and true positive rates, from (0, 0) on, with a cut under every distinct margin."""
        rows = slice(self.test_offsets[window], self.test_offsets[window + 1])
        highest_first = np.argsort(-self.test_margins[rows], kind="stable")
        labels = self.test_labels[rows][highest_first]
        margins = self.test_margins[rows][highest_first]
        last_of_each_margin = np.flatnonzero(np.append(margins[1:] != margins[:-1], True))
        called = np.append(0, last_of_each_margin + 1)
        true_positives = np.append(0, np.cumsum(labels, dtype=np.int64)[last_of_each_margin])
        false_positives = called - true_positives
        return false_positives / max(false_positives[-1], 1), true_positives / max(true_positives[-1], 1)


@dataclass(frozen=True)
class Scores:
    """A detector's answer, with an entry for each window. A window too short to judge scores NaN."""

    score: Array
    threshold: Array
    importances: Array | None = None  # windows x features; meaningful only where flagged
    classification: Classification | None = None
    eligible: Array | bool = True  # false where a second condition forbids a flag

    @property
    def flagged(self) -> Array:
        """Whether each window is eligible and scores above its threshold."""
        return np.asarray((self.score > self.threshold) & self.eligible)


class Detector(BaseModel):
    """A detector is its parameters. It keeps no state: all that it knows of the past is in the window."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    # "table": the metrics of a link, or the links of a host. "host": the latter only. "series": one metric.
    reads: ClassVar[Reads]
    finds: ClassVar[Literal["step", "spike"]] = "step"
    is_slow: ClassVar[bool] = False  # it needs hours of a change, so it is shown all of it
    time_limit: ClassVar[float] = 30  # a plug-in that takes more seconds for 32 windows counts as hung

    @property
    def history_ms(self) -> int:
        """How far back it needs to see, where that is more than the usual history."""
        return 0

    @abstractmethod
    def score(self, windows: Windows) -> Scores:
        """Return how much each window's subject differs from its referent, whatever else is in the batch."""

    def threshold_at(self, sensitivity: float, threshold: Array) -> Array:
        """Return the threshold to use at a sensitivity. A higher one lowers it, and 1 leaves it as it is."""
        return threshold / sensitivity


class SeriesDetector(Detector):
    """A detector that scores each point of one series from the points before it."""

    reads = "series"
    min_referent: ClassVar[int] = 3  # with fewer points of referent, a window is not judged
    settles: ClassVar[bool] = False  # its score lingers after a change, so only the later half of a subject counts

    @property
    @abstractmethod
    def cut(self) -> float:
        """Points that score above this are flagged."""

    @abstractmethod
    def trace(self, times: Array, values: Array, referent_rows: int, min_change: float) -> Array:
        """Return a score for each point of a finite float64 series, whose `times` are in ms.

        The first `referent_rows` points are typical, and may be fitted. `min_change` is the smallest change that
        matters, or 0.
        """

    def score(self, windows: Windows) -> Scores:
        """Score each window as the worst point of its subject."""
        worst = np.full(len(windows), np.nan)
        for window in range(len(windows)):
            worst[window] = self._worst_of_subject(windows, window)
        return Scores(worst, threshold=np.full(len(windows), self.cut))

    def _worst_of_subject(self, windows: Windows, window: int) -> float:
        """Return the highest score in one window's subject, leaving out missing points; NaN if too few remain."""
        rows = windows.rows(window)
        times = windows.times[rows]
        values = windows.values[rows, 0].astype(np.float64)
        referent_rows = int(windows.referent_rows[window])
        subject_from = int(windows.subject_from[window])
        is_finite = np.isfinite(values)
        if not is_finite.all():
            times = times[is_finite]
            values = values[is_finite]
            referent_rows = int(is_finite[:referent_rows].sum())
            subject_from = int(is_finite[:subject_from].sum())
        if referent_rows < self.min_referent or subject_from >= len(values):
            return np.nan

        scores = self.trace(times, values, referent_rows, float(windows.min_change[window]))
        counted_from = (subject_from + len(scores)) // 2 if self.settles else subject_from
        return float(scores[counted_from:].max())
