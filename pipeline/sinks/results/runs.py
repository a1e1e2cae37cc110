"""An MLflow run as plain data, so that it can wait in the store while MLflow is away."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ....conf import Settings
from ....conf.connections import without_credentials
from ....models.classifiers import fitted
from ....models.classifiers.split_sample import Classifier
from ...evidence.opinions import Detail
from ...records.findings import Interval, Json

_COMPARED = ("sensitivity", "detectors", "windows", "verdict", "host_view", "incidents", "links")
_MOST_ROWS = 5000


def _flatten(tree: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in tree.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, (value if isinstance(value, str) else json.dumps(value))[:6000]


def parameters_of(settings: Settings) -> dict[str, str]:
    """What can change a result. Listed one by one, so that no secret can slip in."""
    tree = settings.model_dump(mode="json", include=set(_COMPARED))
    used = dict.fromkeys([*settings.detectors, *settings.host_view.detectors])
    tree["parameters"] = {name: settings.detector(name).model_dump() for name in used}
    tree["archive"] = {"url": without_credentials(settings.archive.url or ""), "profile": settings.archive.profile}
    return dict(_flatten(tree))


def _models(detail: Detail) -> Iterator[tuple[str, Json]]:
    for name, (classifier, window, features) in detail.classifiers.items():
        if (
            isinstance(classifier, Classifier)
            and fitted.can_export(classifier)
            and len(window.values) <= 4 * _MOST_ROWS
        ):
            folds, rows = fitted.export(classifier, window)
            if folds:
                yield name, {"features": list(features), "folds": folds, "rows": rows.tolist()}


def _finding(interval: Interval, detail: Detail) -> Json:
    stride = -(-len(detail.times) // _MOST_ROWS)
    return {
        "interval": interval.to_json(),
        "models": dict(_models(detail)),
        "features": detail.features,
        "times": detail.times[::stride].tolist(),
        "values": detail.values[::stride].astype(str).tolist(),
        "subject_from": -(-detail.subject_from // stride),
        "training_curves": {name: curve[np.isfinite(curve)].tolist() for name, curve in detail.training_curves.items()},
    }


def scores_of_tick(metrics: Mapping[str, float]) -> dict[str, float]:
    """What a backfill's run plots over time: each detector's scores beside its threshold, and the open records."""
    wanted = (".mean_score", ".max_score", ".mean_threshold", "incidents_open", "intervals_open")
    return {name: float(value) for name, value in metrics.items() if name.endswith(wanted) and np.isfinite(value)}


def describe_run(
    kind: str,
    name: str,
    settings: Settings,
    metrics: Mapping[str, float],
    opened: Sequence[Interval] = (),
    details: Mapping[str, Detail] | None = None,
    step: int = 0,
) -> Json:
    details = details or {}
    worst = sorted((each for each in opened if each.id in details), key=lambda each: (-each.severity, each.id))
    return {
        "kind": kind,
        "name": name,
        "step": step,
        "parameters": parameters_of(settings),
        "metrics": {key: float(value) for key, value in metrics.items() if np.isfinite(value)},
        "intervals": [interval.to_json() for interval in opened],
        "findings": [_finding(interval, details[interval.id]) for interval in worst],
    }
