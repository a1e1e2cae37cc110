"""Why a link or a place was, or was not, flagged at a tick."""

from collections.abc import Sequence

from ...conf.times import iso
from ...pipeline.evidence.reasons import reasons
from ...pipeline.measurements.mesh import Link, Mesh, Span
from ...pipeline.measurements.probes import with_probes
from ...pipeline.places.checks import PlaceCheck, checks_in_words
from ...pipeline.records.encoding import Json
from ...pipeline.records.incident import Incident
from ...pipeline.records.state import State
from ...pipeline.replay import replay
from ...pipeline.tick import run_ticks
from .desk import Desk
from .findings import by_urgency
from .names import place_called


def explain_link(desk: Desk, link: Link, tick: int) -> tuple[Json, Mesh]:
    """Return the reasons for each of the link's metrics at the tick, and the measurements that they rest on.

    If that tick has not run, the link's own ticks of the last `verdict.new_normal` are replayed.
    """
    settings = desk.settings
    has_run = _has_run(desk, tick)
    first_tick = tick if has_run else tick - settings.verdict.new_normal
    span = Span.for_ticks([first_tick, tick], settings)
    source = with_probes(desk.measurements.source(span.start), [] if link.test else desk.links.watched)
    mesh = source.read([link], span)
    if has_run:
        intervals = desk.findings.intervals_on(link, tick, since=span.throughput_start)
    else:
        intervals = replay(mesh, settings, first_tick, tick, directory=desk.links.directory).intervals
    explanation = {
        "link": link.name,
        **link._asdict(),
        "tick": iso(tick),
        "replayed": not has_run,
        "metrics": list(reasons(mesh, intervals, tick, settings)),
    }
    return explanation, mesh


def _has_run(desk: Desk, tick: int) -> bool:
    """Say whether the store has the tick's record, or its memo."""
    if not desk.store:
        return False
    return bool(desk.store.ticks.at(tick) or desk.store.past.ticks(tick, tick))


def explain_place(desk: Desk, text: str, tick: int) -> Json:
    """Return the open incidents that blame a site or host at the tick, and the pooled tests of its links."""
    place = place_called(text, desk.links.at(tick), desk.links.directory)
    incidents, checks = _run_again_watching(desk, place, tick)
    blaming = [incident for incident in by_urgency(incidents) if incident.is_open and place in incident.suspects]
    return {
        "place": place,
        "tick": iso(tick),
        "incidents": [incident.to_json() for incident in blaming],
        "looks": checks_in_words(checks, tick),
    }


def _run_again_watching(desk: Desk, place: str, tick: int) -> tuple[list[Incident], Sequence[PlaceCheck]]:
    """Run the tick again, testing the place even if nothing points at it. Files are replayed from their start."""
    settings = desk.settings
    if desk.mesh:
        outcome = replay(desk.mesh, settings, None, tick, watched=place)
        return outcome.incidents, outcome.checks

    tick_before = tick - settings.windows.tick
    if desk.store:
        state = desk.store.state_at(tick_before, start=tick - settings.history("throughput"))
    else:
        state = State(tick_before)
    source = desk.measurements.source(tick - settings.history())
    (result,) = run_ticks(source, [tick], state, settings, watched=place, directory=desk.links.directory)
    return list(state.incidents.values()), result.checks
