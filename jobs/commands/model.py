"""`meshsift model` logs one interval's window, curves and models as an MLflow run of their own."""

from collections.abc import Sequence
from pathlib import Path

from ...conf import InputError, Settings
from ...conf.times import now
from ...pipeline.measurements.mesh import Source
from ...pipeline.measurements.probes import with_probes
from ...pipeline.records.interval import Interval
from ...pipeline.scoring.again import scored_again
from ...pipeline.sinks.tracking.runs import describe_run, logged_models
from ...pipeline.sinks.tracking.tracker import Tracker
from ...pipeline.store.facts import Fact
from ...pipeline.store.store import Store
from ..desk.desk import Desk, open_desk
from ..desk.names import resolve
from .files import read_mesh_if_given
from .marks import storing_and_sending
from .output import SHORT_ID_LENGTH, note


def run_model(settings: Settings, id: str, files: Sequence[Path]) -> None:
    """Score the stored interval whose id starts with `id` again, log that, and link the interval to its model.

    The measurements come from `files` if there are any, and otherwise from the cache or the archive.
    """
    with open_desk(settings, read_mesh_if_given(files, settings)) as desk:
        if not desk.store:
            raise InputError(f"there are no results in {settings.state_dir}; set state_dir, or use `detect --store`")
        stored = desk.store.intervals.get(resolve(id, desk.store.intervals.ids(), "interval"))
        assert stored is not None
        related = _related_intervals(desk.store, stored)
        rescored, detail = scored_again(stored, related, _source_for(desk, stored), settings)

    tracker = Tracker(settings)
    run = describe_run(
        kind="finding",
        name=f"{rescored.link_name}, {rescored.metric}, {rescored.id[:SHORT_ID_LENGTH]}",
        settings=settings,
        metrics={},
        records=[rescored],
        details={rescored.id: detail},
    )
    run_id = tracker.send(run, f"finding-{rescored.id}-{now()}")
    model_uris = [model.uri for model in logged_models(run, run_id)]
    if rescored.accuracy != stored.accuracy:
        note(
            f"note: the record has an accuracy of {stored.accuracy}; its links, samples or settings have changed since"
        )

    with storing_and_sending(settings) as (store, _):
        for uri in model_uris:
            store.intervals.link_model(stored, uri)
        store.facts.set(Fact.EXPERIMENT, tracker.experiment_id)
    _print_scores(rescored, model_uris, run_url=settings.mlflow.run_url(tracker.experiment_id, run_id))


def _related_intervals(store: Store, interval: Interval) -> list[Interval]:
    """Return the intervals between the same two hosts, and those of the same incident."""
    between_same_hosts = store.intervals.between_hosts_of(interval.link_key)
    of_same_incident = store.intervals.of_incident(interval.incident_id or "")
    return between_same_hosts + of_same_incident


def _source_for(desk: Desk, interval: Interval) -> Source:
    """Return a source of measurements that reaches back to the start of the window that the interval was scored on."""
    source = desk.measurements.source(interval.referent_start or 0, interval.metric == "throughput")
    return with_probes(source, [] if interval.test else desk.links.watched)


def _print_scores(interval: Interval, model_uris: Sequence[str], run_url: str) -> None:
    print(interval.summary)
    print(f"Accuracy {interval.accuracy}; chance reaches {interval.chance_threshold}.")
    for uri in model_uris:
        print(f"Model: {uri}")
    print(f"Run: {run_url}")
