"""Sending the runs that wait in the outbox to MLflow, and deleting old ones there."""

from collections.abc import Callable

from ...conf.times import HOUR, now
from ...pipeline.sinks.tracking.runs import logged_models
from ...pipeline.sinks.tracking.tracker import Tracker
from ...pipeline.store.facts import Fact
from ...pipeline.store.outbox import MLFLOW_QUEUE, Delivery
from ...pipeline.store.store import Store
from . import removal
from .failures import Part
from .workspace import Workspace


def send_runs(workspace: Workspace, keep_going: Callable[[], bool] = lambda: True) -> bool:
    """Send the queued runs, and note a failure. Says whether MLflow took any, which gives records their `run_id`."""
    store = workspace.store
    run_ids = []

    def send_all() -> None:
        for delivery in store.outbox.pending(MLFLOW_QUEUE):
            if not workspace.tracker or not keep_going():
                return
            run_id = workspace.tracker.send(delivery.payload, delivery.key)
            run_ids.append(run_id)
            _note_sent(store, delivery, run_id, workspace.tracker)

    workspace.failures.attempt(Part.MLFLOW, send_all)
    return bool(run_ids)


def _note_sent(store: Store, delivery: Delivery, run_id: str, tracker: Tracker) -> None:
    """Point the run's records at it and at their models, and take it off the queue."""
    run = delivery.payload
    tick_id = run.get("tick") or run["name"]  # A run that has one tick to itself is named after it.
    with store.transaction():
        store.ticks.link_run([tick_id], run_id)
        store.intervals.link_run([interval["id"] for interval in run["intervals"]], run_id)
        store.studies.link_run(run.get("flagged_ids", ()), run_id)
    for model in logged_models(run, run_id):
        store.intervals.link_model(model.interval, model.uri)
    store.facts.set(Fact.EXPERIMENT, tracker.experiment_id)
    store.outbox.remove([delivery])


class RunRetention:
    """Deletes the runs that are older than `mlflow.retention`, once an hour at most."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._last_hour: int | None = None

    def delete_old_runs(self) -> None:
        workspace = self._workspace
        retention = workspace.settings.mlflow.retention
        if not workspace.tracker or not retention or Part.MLFLOW in workspace.failures:
            return
        hour = now() // HOUR
        if hour != self._last_hour:
            removal.remove_old_runs(workspace.store, workspace.tracker, retention)
            self._last_hour = hour
