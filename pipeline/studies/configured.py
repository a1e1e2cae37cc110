"""The studies that the settings name."""

from ...conf import InputError, Settings
from ...conf.section import nearest
from .question import Question
from .series import StudyMetric


def question_called(name: str, settings: Settings) -> Question:
    """Return what the study of that name asks."""
    if name not in settings.studies:
        hint = nearest(name, settings.studies) if settings.studies else "the setting `studies` is empty"
        raise InputError(f"there is no study called {name!r}; {hint}")
    study = settings.studies[name]
    metrics = tuple(metric for metric in StudyMetric if study.metrics is None or metric in study.metrics)
    return Question(site=study.site, host=study.host, metrics=metrics, cut=study.cut)
