"""`meshsift model`: one interval's window, curves and models, as an MLflow run of their own."""

from collections.abc import Sequence
from pathlib import Path

from ...conf import InputError, Settings
from ...conf.times import now
from ...pipeline.measurements.probes import with_probes
from ...pipeline.scoring.again import scored_again
from ...pipeline.sinks.tracking.runs import describe_run, logged_models
from ...pipeline.sinks.tracking.tracker import Tracker
from ...pipeline.store.facts import Fact
from ..desk.desk import open_desk
from ..desk.names import resolve
from .files import read_input
from .marking import writing
from .output import note


def run_model(settings: Settings, id: str, data: Sequence[Path]) -> None:
    with open_desk(settings, read_input(data, settings).mesh if data else None) as desk:
        if not (store := desk.store):
            raise InputError(f"there are no results in {settings.state_dir}; set state_dir, or use `detect --store`")
        stored = store.intervals.get(resolve(id, store.intervals.ids(), "interval"))
        assert stored is not None
        others = store.intervals.between_hosts_of(stored.link_key)
        others += store.intervals.of_incident(stored.incident_id or "")
        source = desk.measurements.source(stored.referent_start or 0, stored.metric == "throughput")
        source = with_probes(source, [] if stored.test else desk.links.watched)
        interval, detail = scored_again(stored, others, source, settings)
    name, tracker = f"{interval.link_name}, {interval.metric}, {interval.id[:8]}", Tracker(settings)
    run = describe_run("finding", name, settings, {}, [interval], {interval.id: detail})
    run_id = tracker.send(run, f"finding-{interval.id}-{now()}")
    uris = [uri for _, uri in logged_models(run, run_id)]
    if interval.accuracy != stored.accuracy:
        note(
            f"note: the record has an accuracy of {stored.accuracy}; its links, samples or settings have changed since"
        )
    with writing(settings) as (store, _):
        for uri in uris:
            store.intervals.link_model(stored, uri)
        store.facts.set(Fact.EXPERIMENT, tracker.experiment_id)
    print(f"{interval.summary}\nAccuracy {interval.accuracy}; chance reaches {interval.chance_threshold}.")
    print(
        *(f"Model: {uri}" for uri in uris), f"Run: {settings.mlflow.run_url(tracker.experiment_id, run_id)}", sep="\n"
    )
