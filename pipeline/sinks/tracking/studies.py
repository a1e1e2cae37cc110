"""A study as an MLflow run, in the form that `Tracker.send` takes and that can wait in the store's outbox."""

import json
import math
from collections.abc import Iterator, Sequence

from ....conf import Settings
from ....conf.times import MINUTE
from ...measurements.mesh import digest
from ...records.encoding import Json
from ...records.study import StudyWindow
from ...studies.detectors import DTA_NAME, detectors_of
from ...studies.study import Study
from .runs import parameters_of

STUDY_KIND = "study"
_NOT_TRAINED = "none"
# Of the parameters of a tick's run, those that begin so bear on a study too.
_SHARED_WITH_TICKS = ("detectors", "windows.", "links.", "archive.", "verdict.require_change", "verdict.new_normal")
_LONGEST_PARAMETER = 6000  # MLflow takes no more characters.


def describe_study(study: Study, settings: Settings, name: str | None = None) -> Json:
    """Return the run of a study, with a step for each window. `name` is that of a study of the settings."""
    return {
        "kind": STUDY_KIND,
        "name": f"study {name or study.question.place}",
        "step": 0,
        "parameters": _parameters_of_method(settings) | _parameters_of_study(study, settings, name),
        "metrics": {"windows": len(study.windows), "windows_flagged": len(study.flagged)},
        "points": [point for window in study.windows for point in _points_of(window)],
        "intervals": [],
        "findings": [],
    }


def describe_scheduled_study(study: Study, settings: Settings, name: str, flagged_ids: Sequence[str]) -> Json:
    """Return the next windows of one of the service's studies. They go on in one run, until a parameter changes.

    The records of the flagged windows will be given the run's id.
    """
    return describe_study(study, settings, name) | {
        "shared": digest(STUDY_KIND, name, settings.results.index),
        "metrics": {},  # Totals would be those of a few windows, and not of the run.
        "flagged_ids": list(flagged_ids),
    }


def _parameters_of_method(settings: Settings) -> dict[str, str]:
    """Return the settings that can change a study's scores. Its detectors have other parameters than a tick's."""
    detectors = detectors_of(settings)
    parameters_by_detector = {name: classifier.model_dump() for name, classifier in detectors.classifiers.items()}
    if detectors.dta:
        parameters_by_detector[DTA_NAME] = detectors.dta.model_dump()
    of_a_study = parameters_of(settings.model_copy(update={"parameters": parameters_by_detector}))
    prefixes = (*_SHARED_WITH_TICKS, *(f"parameters.{name}." for name in parameters_by_detector))
    return {key: text for key, text in of_a_study.items() if key.startswith(prefixes)}


def _parameters_of_study(study: Study, settings: Settings, name: str | None) -> dict[str, str]:
    """Return what was asked, and what trained the network. They are listed one by one, so none can be a secret."""
    question = study.question
    parameters = {
        "engine": study.engine.name if study.engine else _NOT_TRAINED,
        "device": study.engine.device if study.engine else _NOT_TRAINED,
        "study.site" if question.site else "study.host": question.place,
        "study.metrics": ",".join(question.metrics),
        "study.cut": json.dumps(question.cut),
    }
    if name is not None:
        parameters["study.name"] = name
        # This is one value, since MLflow refuses many of the characters that a field's name may have in a key.
        parameters["study.extra"] = json.dumps(settings.studies[name].model_dump(mode="json")["extra"])
    return {key: text[:_LONGEST_PARAMETER] for key, text in parameters.items()}


def _points_of(window: StudyWindow) -> Iterator[tuple[str, float, int, int]]:
    """Yield each score as its name, value, time and step. The step is the window's end, in minutes since 1970."""
    scores: dict[str, float | None] = {
        "auc": window.auc,
        "rank_auc": window.rank_auc,
        "accuracy": window.accuracy,
        "chance_threshold": window.chance_threshold,
        "flagged": window.flagged,
        "features": window.features,
        "subject_rows": window.subject_rows,
    }
    for detector in window.detectors:
        scores[f"{detector.name}.score"] = detector.score
        scores[f"{detector.name}.threshold"] = detector.threshold
    for name, score in scores.items():
        if score is not None and math.isfinite(score):
            yield name, float(score), window.subject_end, window.subject_end // MINUTE
