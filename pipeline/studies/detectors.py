"""The detectors of a study: those of the settings, with parameters that suit a table of many series."""

from dataclasses import dataclass
from typing import Any

from ...conf import InputError, Settings
from ...models import DETECTORS
from ...models.classifiers.network import Engine, Network, has_torch
from ...models.classifiers.split_sample import Classifier
from ...models.series.dta import DTA

DTA_NAME = "dta"
_FALSE_ALARMS = 0.01  # The classifiers share this chance, since any of them can flag a window.
# So many rows of the referent are tested for each row of the subject. If the subject's rows are strongly correlated,
# they count as only a few independent ones. To find those few beats chance only if they are hidden among many others.
_TESTED_RATIO = 24
# This is the size of the paper's network, for 20 series. An hour has too few rows to train a larger one.
_MOST_UNITS = 40
# Without folds, only 30% of the rows are tested. A subject then needs so many to beat chance, beside a referent that is
# 24 times as long.
_FEWEST_SUBJECT_ROWS_OF_ONE_SPLIT = 20


@dataclass(frozen=True)
class StudyDetectors:
    """The classifiers by name, in the order of the settings, and the DTA if the settings list it."""

    classifiers: dict[str, Classifier]
    dta: DTA | None
    fewest_subject_rows: int

    def engine_for(self, width: int) -> Engine | None:
        """Return what trains the network on so many features, or None if there is no network."""
        for classifier in self.classifiers.values():
            if isinstance(classifier, Network):
                return classifier.engine_for(width)
        return None


def detectors_of(settings: Settings) -> StudyDetectors:
    """Build the detectors that the settings list. Parameters that the settings give win over a study's own."""
    kinds = {name: DETECTORS[name] for name in settings.detectors}
    classifier_kinds = {name: kind for name, kind in kinds.items() if issubclass(kind, Classifier)}
    classifiers = {}
    for name, kind in classifier_kinds.items():
        parameters = _study_parameters(kind, classifier_count=len(classifier_kinds))
        classifiers[name] = kind(**parameters | settings.parameters.get(name, {}))
    if not classifiers:
        raise InputError("a study needs a classifier: list adaboost, network or xgboost under detectors")

    fewest_subject_rows = settings.windows.subject_samples
    if any(classifier.folds < 2 for classifier in classifiers.values()):
        fewest_subject_rows = max(fewest_subject_rows, _FEWEST_SUBJECT_ROWS_OF_ONE_SPLIT)
    dta = DTA(**settings.parameters.get(DTA_NAME, {})) if DTA_NAME in settings.detectors else None
    return StudyDetectors(classifiers, dta, fewest_subject_rows)


def _study_parameters(kind: type[Classifier], classifier_count: int) -> dict[str, Any]:
    parameters: dict[str, Any] = {"tested_ratio": _TESTED_RATIO, "confidence": 1 - _FALSE_ALARMS / classifier_count}
    if issubclass(kind, Network):
        parameters["most_units"] = _MOST_UNITS
        parameters["engine"] = "torch" if has_torch() else "compiled"
    return parameters
