"""What a live tick owes to other systems: messages for the channels, and a run for MLflow."""

from ...conf import Settings
from ...conf.times import MINUTE, iso
from ...pipeline.facts.courses import courses_of_incident
from ...pipeline.facts.gauge import Gauge
from ...pipeline.facts.outcome import outcome_of
from ...pipeline.measurements.mesh import Source, digest
from ...pipeline.records.incident import Incident
from ...pipeline.records.state import State
from ...pipeline.sinks.tracking.runs import describe_run
from ...pipeline.store.outbox import MLFLOW_QUEUE, Delivery
from ...pipeline.tick import TickResult


def with_outcome(message: Delivery, state: State, cache: Source, tick: int, settings: Settings) -> Delivery:
    """If the message closes an incident, add its links' levels before, during and after it."""
    if message.payload.get("event") != "closed":
        return message
    incident = Incident.from_json(message.payload["incident"])
    gauge = Gauge(lambda *_: cache, None, tick, settings)
    outcome = outcome_of(incident, courses_of_incident(incident, state.intervals.values(), gauge))
    return message._replace(payload=message.payload | outcome.as_message_fields())


def run_of_tick(result: TickResult, settings: Settings, started: float) -> Delivery:
    """Return the tick's run. With `mlflow.every`, the ticks of each such period share one, as its steps.

    `started` tells this run of the tick from any other, as after a rewind.
    """
    tick = result.tick
    changed = [*result.intervals, *result.incidents]
    run = describe_run("tick", iso(tick), settings, result.tally.metrics(), changed, result.details, since=tick)
    if every := settings.mlflow.every:
        period_start = tick // every * every
        run["name"] = iso(period_start)
        run["tick"] = iso(tick)
        run["step"] = (tick - period_start) // MINUTE
        run["shared"] = digest(period_start, settings.results.index)
    return Delivery(MLFLOW_QUEUE, digest(tick, settings.results.index, started), run)
