"""`meshsift model` logs one interval's window, curves and models as an MLflow run of their own."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from ...conf import InputError, ServiceError, Settings
from ...conf.times import now
from ...pipeline.measurements.mesh import Mesh
from ...pipeline.records.interval import Interval
from ...pipeline.replay import replay
from ...pipeline.scoring.again import NotAtHand, Rescored, require_scores, scored_again
from ...pipeline.scoring.too_few_rows import too_few_rows
from ...pipeline.sinks.tracking.runs import describe_run, logged_models
from ...pipeline.sinks.tracking.tracker import Tracker
from ...pipeline.store.facts import Fact
from ...pipeline.store.store import Store
from ..desk.desk import Desk, open_desk
from ..desk.names import resolve
from .arguments import AskedPeriod
from .files import read_directory, read_mesh_if_given
from .marks import storing_and_sending
from .output import SHORT_ID_LENGTH, note, progress_bar

_ALL_TICKS = AskedPeriod(None, None)


def run_model(settings: Settings, id: str, files: Sequence[Path], period: AskedPeriod = _ALL_TICKS) -> None:
    """Score the interval whose id starts with `id` again, log that, and link the stored interval to its model.

    The measurements come from `files` if there are any, and otherwise from the cache or the archive. If no such
    interval is stored, it is looked for in a replay of the files over the `period`.
    """
    mesh = read_mesh_if_given(files, settings)
    with open_desk(settings, mesh) as desk:
        stored_ids = desk.store.intervals.ids() if desk.store else []
        is_stored = any(stored_id.startswith(id.lower()) for stored_id in stored_ids)
        if mesh and not is_stored:
            rescored = _from_a_replay(id, mesh, period, settings)
        elif desk.store:
            rescored = _from_the_store(resolve(id, stored_ids, "interval"), desk.store, desk)
        else:
            raise InputError(f"there are no results in {settings.state_dir}; set state_dir, or give files with --data")

    tracker = Tracker(settings)
    interval = rescored.interval
    run = describe_run(
        kind="finding",
        name=f"{interval.link_name}, {interval.metric}, {interval.id[:SHORT_ID_LENGTH]}",
        settings=settings,
        metrics=rescored.tally.metrics(),
        records=[interval],
        details={interval.id: rescored.detail},
    )
    run_id = tracker.send(run, f"finding-{interval.id}-{now()}")
    model_uris = [model.uri for model in logged_models(run, run_id)]

    if not rescored.has_stored_scores:
        note(
            f"note: the record has an accuracy of {rescored.stored.accuracy} and an AUC of {rescored.stored.auc}, so"
            f" this is another model, and the record does not link to it: {rescored.why_different}"
        )
    elif is_stored:
        _link_to_models(rescored.stored, model_uris, tracker, settings)
    _print_scores(interval, model_uris, run_url=settings.mlflow.run_url(tracker.experiment_id, run_id))


def _from_a_replay(id: str, mesh: Mesh, period: AskedPeriod, settings: Settings) -> Rescored:
    directory = read_directory(settings, mesh)
    with progress_bar("ticks") as progress:
        outcome = replay(mesh, settings, period.start, period.end, progress, directory=directory)
    by_id = {interval.id: interval for interval in outcome.intervals}
    return scored_again(by_id[resolve(id, list(by_id), "interval")], mesh, settings)


def _from_the_store(id: str, store: Store, desk: Desk) -> Rescored:
    """Score a stored interval on the files or the cache, and on the archive if the cache does not give its scores.

    The cache lacks what has grown old, and all that a backfill has read ahead of the service.
    """
    stored = store.intervals.get(id)
    assert stored is not None
    require_scores(stored)
    score_on = partial(
        scored_again,
        stored,
        settings=desk.settings,
        known_links=desk.links.watched,
        related=partial(_related_intervals, store, stored),
    )
    if desk.mesh:
        return score_on(desk.mesh)

    from_cache = None
    if cache := desk.measurements.local_source(stored.referent_start or 0, sparse=stored.metric == "throughput"):
        with suppress(NotAtHand):
            from_cache = score_on(cache)
    if from_cache and from_cache.has_stored_scores:
        return from_cache
    if not desk.settings.archive.url and not from_cache:
        raise NotAtHand(stored)
    try:
        return score_on(desk.measurements.source(start=0))
    except (InputError, ServiceError):
        if from_cache is None:
            raise
        return from_cache


def _related_intervals(store: Store, interval: Interval) -> list[Interval]:
    """Return the intervals between the same two hosts, and those of the same incident."""
    between_same_hosts = store.intervals.between_hosts_of(interval.link_key)
    of_same_incident = store.intervals.of_incident(interval.incident_id or "")
    return between_same_hosts + of_same_incident


def _link_to_models(stored: Interval, model_uris: Sequence[str], tracker: Tracker, settings: Settings) -> None:
    with storing_and_sending(settings) as (store, _):
        for uri in model_uris:
            store.intervals.link_model(stored, uri)
        store.facts.set(Fact.EXPERIMENT, tracker.experiment_id)


def _print_scores(interval: Interval, model_uris: Sequence[str], run_url: str) -> None:
    print(interval.summary)
    print(f"Accuracy {interval.accuracy}; chance reaches {interval.chance_threshold}.")
    if explanation := too_few_rows(interval):
        print(explanation)
    for uri in model_uris:
        print(f"Model: {uri}")
    print(f"Run: {run_url}")
