"""The one detector interface: a batch of windows in, a score for each out."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict

from .compiled import Array, offsets_of

CHANCE = ("test_rows", "subject_rows", "effective_rows", "called_rows", "confidence")


@dataclass(frozen=True)
class Windows:
    """Windows of equal width and any length, stored end to end.

    A window's rows are in time order: first the referent, then any rows of a change already under way,
    then the subject. `referent_rows` and `subject_from` count from the window's first row.
    """

    offsets: Array
    referent_rows: Array
    subject_from: Array
    times: Array  # ms since the epoch
    values: Array  # float32, rows x features; NaN is missing
    seeds: Array  # uint64
    min_change: Array  # the smallest change that matters, in the unit of the values; 0 where none is set
    memory: Array | None = None  # where rows come from many series: how much each resembles the one before in its own
    derived: dict[str, Array] = field(default_factory=dict, init=False, repr=False)  # what several detectors need

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def width(self) -> int:
        return int(self.values.shape[1])

    def rows(self, window: int) -> slice:
        return slice(self.offsets[window], self.offsets[window + 1])

    @classmethod
    def of(cls, tables: Sequence[Array], subject_rows: int, step_ms: int = 60_000, seed: int = 0) -> Self:
        """Evenly sampled windows, each ending in `subject_rows` rows of subject."""
        sizes = np.array([len(table) for table in tables], np.int64)
        split = np.maximum(sizes - subject_rows, 0)
        columns = [table[:, None] if table.ndim == 1 else table for table in tables]
        return cls(
            offsets=offsets_of(sizes),
            referent_rows=split,
            subject_from=split,
            times=np.concatenate([np.arange(size) * step_ms for size in sizes]),
            values=np.ascontiguousarray(np.concatenate(columns), np.float32),
            seeds=np.arange(seed, seed + len(tables), dtype=np.uint64),
            min_change=np.zeros(len(tables)),
        )


@dataclass(frozen=True)
class Classification:
    """How well a classifier told subject from referent, on the rows it did not train on."""

    hard_auc: Array
    rank_auc: Array
    accuracy: Array
    chance_threshold: Array
    training_curves: Array  # windows x rounds; NaN after training stopped
    test_offsets: Array
    test_labels: Array
    test_margins: Array
    test_rows: Array | None = None  # which of its window's rows each test row is
    chance: dict[str, Array] | None = None  # what each chance threshold was computed from, by the names in CHANCE

    def roc(self, window: int) -> tuple[Array, Array]:
        """False and true positive rates at every distinct margin."""
        rows = slice(self.test_offsets[window], self.test_offsets[window + 1])
        order = np.argsort(-self.test_margins[rows], kind="stable")
        labels, margins = self.test_labels[rows][order], self.test_margins[rows][order]
        cuts = np.flatnonzero(np.append(margins[1:] != margins[:-1], True))
        positives = np.append(0, np.cumsum(labels, dtype=np.int64)[cuts])
        negatives = np.append(0, cuts + 1) - positives
        return negatives / max(negatives[-1], 1), positives / max(positives[-1], 1)


@dataclass(frozen=True)
class Scores:
    """One entry per window. A window too short to judge scores NaN."""

    score: Array
    threshold: Array
    importances: Array | None = None  # windows x features; meaningful only where flagged
    classification: Classification | None = None
    eligible: Array | bool = True  # false where a second condition forbids a flag

    @property
    def flagged(self) -> Array:
        return np.asarray((self.score > self.threshold) & self.eligible)


class Detector(BaseModel):
    """A detector is its parameters. It keeps no state: all that it knows of the past is in the window."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    # "table": the metrics of a link, or the links of a host. "host": the latter only. "series": one metric.
    reads: ClassVar[Literal["table", "host", "series"]]
    finds: ClassVar[Literal["step", "spike"]] = "step"
    is_slow: ClassVar[bool] = False  # it needs hours of a change, so it is shown all of it

    @property
    def history_ms(self) -> int:
        """How far back it needs to see, where that is more than the usual history."""
        return 0

    @abstractmethod
    def score(self, windows: Windows) -> Scores: ...

    def threshold_at(self, sensitivity: float, threshold: Array) -> Array:
        """A higher sensitivity lowers the threshold; 1 leaves it."""
        return threshold / sensitivity


class SeriesDetector(Detector):
    """Scores each point of one series from the points before it. A window scores as its worst subject point."""

    reads = "series"
    min_referent: ClassVar[int] = 3
    settles: ClassVar[bool] = False  # its score lingers after a change, so only the later half of a subject counts

    @property
    @abstractmethod
    def cut(self) -> float:
        """Points that score above this are flagged."""

    @abstractmethod
    def trace(self, times: Array, values: Array, referent_rows: int, min_change: float) -> Array:
        """A score per point of a finite float64 series. The first `referent_rows` are typical and may be fitted."""

    def score(self, windows: Windows) -> Scores:
        worst = np.full(len(windows), np.nan)
        for window in range(len(windows)):
            rows = windows.rows(window)
            times, values = windows.times[rows], windows.values[rows, 0].astype(np.float64)
            referent, subject = int(windows.referent_rows[window]), int(windows.subject_from[window])
            finite = np.isfinite(values)
            if not finite.all():
                times, values = times[finite], values[finite]
                referent, subject = int(finite[:referent].sum()), int(finite[:subject].sum())
            if referent >= self.min_referent and subject < len(values):
                scores = self.trace(times, values, referent, float(windows.min_change[window]))
                worst[window] = scores[(subject + len(scores)) // 2 if self.settles else subject :].max()
        return Scores(worst, np.full(len(windows), self.cut))
