"""Why a link or a place was, or was not, flagged at a tick."""

from collections.abc import Iterable, Sequence

from ...conf import Settings
from ...conf.times import iso
from ...pipeline.evidence.reasons import reasons
from ...pipeline.facts.figures import Tests
from ...pipeline.facts.links import SeriesFacts, latest_and_usual, series_facts
from ...pipeline.facts.records import RecordsAt
from ...pipeline.measurements.mesh import METRICS, Link, Mesh, Span
from ...pipeline.measurements.mutes import is_in_force
from ...pipeline.measurements.probes import with_probes
from ...pipeline.measurements.selection import matches
from ...pipeline.places.checks import PlaceCheck, checks_in_words
from ...pipeline.records.encoding import Json, optional_json
from ...pipeline.records.incident import Incident
from ...pipeline.records.interval import Interval
from ...pipeline.records.state import State
from ...pipeline.replay import replay
from ...pipeline.tick import run_ticks
from .desk import Desk
from .findings import by_urgency
from .mutes import ListedMute, listed_mutes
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
        with_mutes = _settings_with_mutes(desk, tick)
        intervals = replay(mesh, with_mutes, first_tick, tick, directory=desk.links.directory).intervals
    rows = list(reasons(mesh, intervals, tick, settings))
    if has_run:
        rows = _with_silences(rows, series_facts([link], tick, mesh, desk.require_store(), settings))
    explanation = {
        "link": link.name,
        **link._asdict(),
        "tick": iso(tick),
        "replayed": not has_run,
        "metrics": [_with_figures(row, mesh, intervals, tick, settings) for row in rows],
    }
    return explanation, mesh


def _with_figures(row: Json, mesh: Mesh, intervals: Sequence[Interval], tick: int, settings: Settings) -> Json:
    """Give the reasons of one metric the latest and the usual figure that the API and the pages give too.

    A series without an earlier test has no usual figure. Its latest level then serves as `usual`.
    """
    metric = row["metric"]
    tests = Tests(metric, *mesh.series(0, METRICS.index(metric)))
    latest, usual = latest_and_usual(tests, intervals, tick, settings)
    assert latest is not None  # Only a series with tests has reasons.
    return row | {
        "usual": (usual or latest).value,
        "latest": latest.value,
        "usual_figure": optional_json(usual),
        "latest_figure": latest.to_json() | {"text": latest.as_latest_in_words()},
    }


def _with_silences(rows: Sequence[Json], facts: Iterable[SeriesFacts]) -> list[Json]:
    """Say of each silent series that it is silent. Why its last tests were not flagged is then beside the point."""
    silences = {series.metric: series.silence for series in facts}
    told = []
    for row in rows:
        silence = silences.get(row["metric"])
        if silence:
            row = row | {"verdict": f"Silent, in incident {silence.id[:8]}: {silence.summary}", "questions": []}
        told.append(row)
    return told


def _has_run(desk: Desk, tick: int) -> bool:
    """Say whether the store has the tick's record, or its memo."""
    if not desk.store:
        return False
    return bool(desk.store.ticks.at(tick) or desk.store.past.ticks(tick, tick))


def _mutes_at(desk: Desk, tick: int) -> list[ListedMute]:
    is_past = tick < (desk.time.last_tick or 0)
    return listed_mutes(desk.store, desk.settings, tick, is_past)


def _settings_with_mutes(desk: Desk, tick: int) -> Settings:
    """Return the settings as the service has them: with the mutes of the operators and of the calendars."""
    return desk.settings.model_copy(update={"mutes": [listed.mute for listed in _mutes_at(desk, tick)]})


def explain_place(desk: Desk, text: str, tick: int) -> Json:
    """Return the open incidents that blame a site or host at the tick, its mutes, and the pooled tests of its links.

    If the tick has run, the incidents are those that it stored.
    """
    links = desk.links.at(tick)
    place = place_called(text, links, desk.links.directory)
    incidents, checks = _run_again_watching(desk, place, tick)
    if desk.store and _has_run(desk, tick):
        records = RecordsAt(desk.store, tick if tick < (desk.time.last_tick or 0) else None)
        incidents = [incident for _, incident in records.incidents(only_open=True)]
    blaming = [incident for incident in by_urgency(incidents) if incident.is_open and place in incident.suspects]
    links_of_place = [link for link in links if link.touches(place)]
    return {
        "place": place,
        "tick": iso(tick),
        "incidents": [incident.to_json() for incident in blaming],
        "mutes": _mutes_over(desk, links_of_place, tick),
        "looks": checks_in_words(checks, tick),
    }


def _mutes_over(desk: Desk, links: Sequence[Link], tick: int) -> list[Json]:
    """Return the rows of the mutes that cover any of the links at the tick."""
    rows = []
    for listed in _mutes_at(desk, tick):
        pattern = desk.links.directory.widened(listed.mute)
        if is_in_force(pattern, tick) and any(matches(pattern, link) for link in links):
            rows.append(listed.row)
    return rows


def _run_again_watching(desk: Desk, place: str, tick: int) -> tuple[list[Incident], Sequence[PlaceCheck]]:
    """Run the tick again, testing the place even if nothing points at it. Files are replayed from their start."""
    settings = _settings_with_mutes(desk, tick)
    if desk.mesh:
        outcome = replay(desk.mesh, settings, None, tick, watched=place)
        return outcome.incidents, outcome.checks

    tick_before = tick - settings.windows.tick
    directory = desk.links.directory
    if desk.store:
        state = desk.store.state_at(tick_before, start=tick - settings.history("throughput"))
        directory = directory.knowing(desk.store.problems.patterns_at(tick))
    else:
        state = State(tick_before)
    source = desk.measurements.source(tick - settings.history())
    (result,) = run_ticks(source, [tick], state, settings, watched=place, directory=directory)
    return list(state.incidents.values()), result.checks
