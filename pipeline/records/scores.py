"""The parts of a record that say what the detectors made of it."""

from dataclasses import dataclass

from .encoding import PlainPart


@dataclass(frozen=True)
class DetectorScore(PlainPart):
    """What one detector said of a window. A figure that was not measured is None."""

    name: str
    score: float | None
    threshold: float | None
    flagged: bool
    # Only a classifier has the rest. The last five are what its chance threshold was worked out from.
    hard_auc: float | None = None
    rank_auc: float | None = None
    accuracy: float | None = None
    chance_threshold: float | None = None
    test_rows: float | None = None
    subject_rows: float | None = None
    effective_rows: float | None = None
    called_rows: float | None = None
    confidence: float | None = None


@dataclass(frozen=True)
class Importance(PlainPart):
    """The share that one feature had in telling the subject from the referent."""

    feature: str
    importance: float


@dataclass(frozen=True)
class RocPoint(PlainPart):
    """One point of a classifier's ROC curve: its false and true positive rates."""

    fpr: float
    tpr: float
