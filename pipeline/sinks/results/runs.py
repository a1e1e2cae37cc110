"""An MLflow run as plain data, so that it can wait in the store while MLflow is away."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ....conf import Settings
from ....conf.connections import without_credentials
from ....models.classifiers import fitted
from ....models.classifiers.split_sample import Classifier
from ...evidence.opinions import Detail
from ...records.encoding import Json
from ...records.interval import Interval
from ...records.record import Record

_COMPARED = ("sensitivity", "detectors", "windows", "verdict", "host_view", "incidents", "links")
_MOST_ROWS = 5000
MAX_SEVERITY = "max_severity"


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


def scores_of_tick(metrics: Mapping[str, float], settings: Settings) -> dict[str, float | None]:
    """What a backfill's run plots over time. A detector that had nothing to judge has no score, and no windows."""
    names = dict.fromkeys([*settings.detectors, *settings.host_view.detectors])
    scores = [f"{name}.{what}" for name in names for what in ("mean_score", "max_score", "mean_threshold")]
    counts = [*(f"{name}.windows" for name in names), "incidents_open", "intervals_open", MAX_SEVERITY]
    return {name: metrics.get(name) for name in scores} | {name: metrics.get(name, 0) for name in counts}


def worst_opened(records: Iterable[Record], since: int = 0) -> dict[str, float]:
    return {MAX_SEVERITY: max((each.severity for each in records if each.detected_at >= since), default=0)}


def describe_run(
    kind: str,
    name: str,
    settings: Settings,
    metrics: Mapping[str, float],
    records: Sequence[Record] = (),
    details: Mapping[str, Detail] | None = None,
    since: int = 0,
) -> Json:
    """It is the run of the intervals that were detected `since`. Older ones may have been scored again in it."""
    intervals, details = [each for each in records if isinstance(each, Interval)], details or {}
    current = (x for x in intervals if x.id in details and details[x.id].subject_end == x.subject_end)
    worst = sorted(current, key=lambda each: (-each.severity, each.id))
    metrics = {**worst_opened(records, since), **metrics}
    return {
        "kind": kind,
        "name": name,
        "step": 0,
        "parameters": parameters_of(settings),
        "metrics": {key: float(value) for key, value in metrics.items() if np.isfinite(value)},
        "intervals": [each.to_json() for each in intervals if each.detected_at >= since],
        "findings": [_finding(each, details[each.id]) for each in worst],
    }


def folder_of(finding: Json, rank: int) -> str:
    return f"findings/{rank}-{finding['interval']['id']}"


def logged_models(run: Json, run_id: str) -> Iterator[tuple[Json, str]]:
    """Each finding's record, with the URI of the model that has its accuracy."""
    for rank, finding in enumerate(run["findings"], 1):
        record = finding["interval"]
        ranked = sorted(record["detectors"], key=lambda each: not each["flagged"])
        names = [
            x["name"] for x in ranked if x["accuracy"] == record["accuracy"] and x["name"] in finding.get("models", ())
        ]
        yield from ((record, f"runs:/{run_id}/{folder_of(finding, rank)}/{name}") for name in names[:1])
