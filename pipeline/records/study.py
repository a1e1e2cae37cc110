"""A study's window: what the detectors made of one hour of all the study's series together."""

from dataclasses import dataclass, field, replace
from typing import Self

from ...conf.times import iso, parse_time
from .encoding import Json, known_fields
from .scores import DetectorScore, Importance, RocPoint

_TIMES = ("subject_start", "subject_end", "referent_start")


@dataclass(frozen=True, kw_only=True)
class StudyWindow:
    """One row of a study. docs/reference/records.md explains each field.

    Times are in ms, and what was not measured is None.
    """

    subject_start: int
    subject_end: int
    referent_start: int
    flagged: bool = False
    # The four scores, the importances and the curve are all those of this classifier.
    classifier: str | None = None
    auc: float | None = None
    rank_auc: float | None = None
    accuracy: float | None = None
    chance_threshold: float | None = None
    importances: list[Importance] = field(default_factory=list)  # The largest comes first.
    roc: list[RocPoint] = field(default_factory=list)
    detectors: list[DetectorScore] = field(default_factory=list)
    dta_feature: str | None = None  # This is the series with the DTA's score, if that is over its threshold.
    features: int = 0
    row_seconds: int | None = None
    subject_rows: int = 0
    referent_rows: int = 0
    lengthened: bool = False  # The subject is longer than the settings ask, since it had too few rows.
    note: str | None = None  # This says why the window was lengthened, or has no scores.

    @property
    def is_scored(self) -> bool:
        return self.auc is not None

    @property
    def beats_chance(self) -> bool:
        """Whether its classifier was more accurate than chance allows."""
        if self.accuracy is None or self.chance_threshold is None:
            return False
        return self.accuracy > self.chance_threshold

    def is_above(self, cut: float) -> bool:
        """Say whether its AUC is above a cut, which is the paper's rule for a flag."""
        return self.auc is not None and self.auc > cut

    def judged(self, cut: float | None) -> Self:
        """Return the window flagged by a cut on its AUC, or without a cut by its classifier's own threshold.

        A window that is not flagged loses its importances and its curve, since those of a quiet hour are noise.
        """
        if cut is None:
            is_flagged = any(score.flagged for score in self.detectors if score.name == self.classifier)
        else:
            is_flagged = self.is_above(cut)
        if is_flagged:
            return replace(self, flagged=True)
        return replace(self, flagged=False, importances=[], roc=[])

    def to_json(self) -> Json:
        times = {name: iso(getattr(self, name)) for name in _TIMES}
        parts = {
            "importances": [importance.to_json() for importance in self.importances],
            "roc": [point.to_json() for point in self.roc],
            "detectors": [detector.to_json() for detector in self.detectors],
        }
        return vars(self) | times | parts

    @classmethod
    def from_json(cls, stored: Json) -> Self:
        times: Json = {name: parse_time(stored[name]) for name in _TIMES}
        parts: Json = {
            "importances": [Importance.from_json(importance) for importance in stored["importances"]],
            "roc": [RocPoint.from_json(point) for point in stored["roc"]],
            "detectors": [DetectorScore.from_json(detector) for detector in stored["detectors"]],
        }
        return cls(**known_fields(cls, stored) | times | parts)
