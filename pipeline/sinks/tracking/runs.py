"""An MLflow run as JSON, so that it can wait in the store's outbox while MLflow is away."""

import json
import math
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ....conf import Settings
from ....conf.connections import without_credentials
from ....models.classifiers import fitted
from ....models.classifiers.network import Network
from ....models.classifiers.split_sample import Classifier
from ...evidence.opinions import Detail
from ...evidence.tally import engines_that_ran
from ...records.encoding import Json
from ...records.interval import Interval
from ...records.record import Record

MAX_SEVERITY = "max_severity"
# These settings can change a result. They are listed one by one, so that no secret can slip into a run.
_COMPARED_SETTINGS = ("sensitivity", "detectors", "windows", "verdict", "host_view", "incidents", "links")
_LONGEST_PARAMETER = 6000  # MLflow takes no more characters.
_MOST_WINDOW_ROWS = 5000  # A longer window is thinned.
_MOST_MODEL_ROWS = 4 * _MOST_WINDOW_ROWS  # A longer window gets no model.


class LoggedModel(NamedTuple):
    """An interval, and the URI of the model in MLflow that has its accuracy."""

    interval: Interval
    uri: str


def _detectors_in_use(settings: Settings) -> list[str]:
    return list(dict.fromkeys([*settings.detectors, *settings.host_view.detectors]))


def _flatten(tree: Json, prefix: str = "") -> Iterator[tuple[str, str]]:
    """Yield each leaf of the tree as text, under a dotted name such as `windows.tick`."""
    for key, value in tree.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            text = value if isinstance(value, str) else json.dumps(value)
            yield prefix + key, text[:_LONGEST_PARAMETER]


def parameters_of(settings: Settings) -> dict[str, str]:
    """Return the settings that can change a result, as a run's parameters."""
    tree = settings.model_dump(mode="json", include=set(_COMPARED_SETTINGS))
    tree["parameters"] = {name: settings.detector(name).model_dump() for name in _detectors_in_use(settings)}
    tree["archive"] = {"url": without_credentials(settings.archive.url or ""), "profile": settings.archive.profile}
    return dict(_flatten(tree))


def scores_of_tick(metrics: Mapping[str, float], settings: Settings) -> dict[str, float | None]:
    """Return what a backfill's run plots over time. A detector that judged nothing has None, and 0 windows."""
    detectors = _detectors_in_use(settings)
    scores: dict[str, float | None] = {}
    for detector in detectors:
        for statistic in ("mean_score", "max_score", "mean_threshold"):
            scores[f"{detector}.{statistic}"] = metrics.get(f"{detector}.{statistic}")
    counts = [*(f"{detector}.windows" for detector in detectors), "incidents_open", "intervals_open", MAX_SEVERITY]
    return scores | {name: metrics.get(name, 0) for name in counts}


def worst_found(records: Iterable[Record], since: int = 0, finding_ids: Container[str] = ()) -> dict[str, float]:
    """Return the metric `max_severity`: the highest severity among the new records and the run's findings.

    A record is new if it was detected `since`. A finding may be an older interval that was scored again.
    """
    found = [record for record in records if record.detected_at >= since or record.id in finding_ids]
    return {MAX_SEVERITY: max((record.severity for record in found), default=0)}


def _engine_parameters(settings: Settings, metrics: Mapping[str, float]) -> dict[str, str]:
    """Return the engine and the device that trained each network, in place of the setting `auto`.

    Wide windows may take another engine than narrow ones, and then both are listed. A network that had no window gets
    those that a link's window would have had.
    """
    parameters = {}
    for name in _detectors_in_use(settings):
        network = settings.detector(name)
        if not isinstance(network, Network):
            continue
        for_a_link = network.engine_for(width=1)
        engines = engines_that_ran(name, metrics) or [(for_a_link.name, for_a_link.device)]
        parameters[f"parameters.{name}.engine"] = ", ".join(engine for engine, _ in engines)
        parameters[f"parameters.{name}.device"] = ", ".join(device for _, device in engines)
    return parameters


def describe_run(
    kind: str,
    name: str,
    settings: Settings,
    metrics: Mapping[str, float],
    records: Sequence[Record] = (),
    details: Mapping[str, Detail] | None = None,
    since: int = 0,
) -> Json:
    """Return the run of the intervals that were detected `since`.

    Each interval whose `details` are of its present window becomes a finding, worst first. That may be an older
    interval that was scored again.
    """
    details = details or {}
    intervals = [record for record in records if isinstance(record, Interval)]
    detailed = [interval for interval in intervals if _has_current_detail(interval, details)]
    detailed.sort(key=lambda interval: (-interval.severity, interval.id))
    all_metrics = {**worst_found(records, since, {interval.id for interval in detailed}), **metrics}
    finite_metrics = {key: float(value) for key, value in all_metrics.items() if np.isfinite(value)}
    new_intervals = [interval for interval in intervals if interval.detected_at >= since]
    return {
        "kind": kind,
        "name": name,
        "step": 0,
        "parameters": parameters_of(settings),
        "engines": _engine_parameters(settings, metrics),  # These are logged as parameters, but do not identify a run.
        "metrics": finite_metrics,
        "intervals": [interval.to_json() for interval in new_intervals],
        "findings": [_finding(interval, details[interval.id]) for interval in detailed],
    }


def _has_current_detail(interval: Interval, details: Mapping[str, Detail]) -> bool:
    return interval.id in details and details[interval.id].subject_end == interval.subject_end


def _finding(interval: Interval, detail: Detail) -> Json:
    """Return an interval with its window, its models and their training curves."""
    stride = math.ceil(len(detail.times) / _MOST_WINDOW_ROWS)
    return {
        "interval": interval.to_json(),
        "models": _models(detail),
        "features": detail.features,
        "times": detail.times[::stride].tolist(),
        "values": detail.values[::stride].astype(str).tolist(),
        "subject_from": math.ceil(detail.subject_from / stride),
        "training_curves": {name: curve[np.isfinite(curve)].tolist() for name, curve in detail.training_curves.items()},
    }


def _models(detail: Detail) -> dict[str, Json]:
    """Return each classifier that can be written as plain numbers, with the rows that it was tested on."""
    models = {}
    for name, (classifier, window, features) in detail.classifiers.items():
        if not isinstance(classifier, Classifier) or not fitted.can_export(classifier):
            continue
        if len(window.values) > _MOST_MODEL_ROWS:
            continue
        folds, rows = fitted.export(classifier, window)
        if folds:
            models[name] = {"features": list(features), "folds": folds, "rows": rows.tolist()}
    return models


def folder_of(finding: Json, rank: int) -> str:
    """Return where a finding's files lie among the run's artifacts. The worst has the rank 1."""
    return f"findings/{rank}-{finding['interval']['id']}"


def suffix_of(run: Json) -> str:
    """Return what keeps a tick's files and curves apart from those of other ticks that share its run."""
    return f"-minute{run['step']}" if "shared" in run else ""


def logged_models(run: Json, run_id: str) -> Iterator[LoggedModel]:
    """Yield the model of each finding that has one with its accuracy. A detector that flagged it is preferred."""
    for rank, finding in enumerate(run["findings"], start=1):
        interval = Interval.from_json(finding["interval"])
        flagging_first = sorted(interval.detectors, key=lambda detector: not detector.flagged)
        for detector in flagging_first:
            if detector.accuracy == interval.accuracy and detector.name in finding.get("models", ()):
                yield LoggedModel(interval, f"runs:/{run_id}/{folder_of(finding, rank)}/{detector.name}")
                break
