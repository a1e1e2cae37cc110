"""An incident's page."""

from collections.abc import Sequence
from contextlib import suppress

from ....conf import InputError, ServiceError
from ....conf.times import HOUR, iso
from ....pipeline.facts.meter import Meter
from ....pipeline.measurements.mesh import link_from_listed, link_of
from ....pipeline.records import wording
from ....pipeline.records.encoding import Json
from ....pipeline.records.incident import Incident
from ....pipeline.records.interval import Interval
from ....pipeline.review.outcome import courses_of, outcome_lines, outcome_of
from ...desk.desk import Desk
from ...desk.names import NotFound, resolve
from ..case import TRACED, case_of, period_of, present_paths
from ..parts import finding_part, incident_details, incident_part, link_row, moved_rows
from ..ticket import Sources, incident_ticket, problem_ticket
from .common import MOST_LISTED, View
from .incident_history import history_of

_ROW = ("severity", "band", "metric", "change", "start", "end", "open", "lasted")


def _case(desk: Desk, found: Incident, members: Sequence[Interval]) -> Json:
    start, end = period_of(found, desk.time.tick or found.end)
    sparse = found.metrics == ["throughput"]
    if (
        found.start - HOUR >= desk.measurements.cached_from(sparse) and not desk.mesh
    ):  # a shorter margin spares the archive
        start = max(start, desk.measurements.cached_from(sparse))
    return case_of(
        found, members, desk.links.watched, desk.measurements.source(start, sparse), (start, end), desk.settings
    )


def _shown(desk: Desk, id: str) -> tuple[Incident, Incident]:
    """As it was at the shown tick, and as it is."""
    store = desk.require_store()
    latest = store.incidents.get(id) or store.incidents.get(resolve(id, store.incidents.ids(), "incident"))
    assert latest is not None
    if not (shown := desk.findings.as_shown([latest])):
        message = f"this incident opened later, at {wording.moment(latest.detected_at)} UTC"
        raise NotFound(message, iso(desk.time.tick), [iso(latest.detected_at)])
    return shown[0], latest


def _measured(desk: Desk, found: Incident, intervals: Sequence[Interval]) -> Json:
    """Where the measurements cannot be read, what the records and the daily levels say."""
    url, mutes = desk.settings.health.page_url(found.id), desk.mutes.on_incident(found)

    def with_meter(meter: Meter, case: Json | None) -> Json:
        courses = [*courses_of(found, intervals, meter, desk.time.tick, desk.settings)]
        sources = Sources(desk.links.all, meter, desk.settings, desk.latest_figures if case else None)
        outcome = outcome_of(found, courses)
        return {
            "case": case,
            "ticket": incident_ticket(found, url, sources, courses, case and case["paths"], mutes),
            "outcome": [] if found.is_open else [*outcome_lines(outcome)],
            "partly": outcome["partly"],
            "behind": [row for each in outcome["levels"] for row in moved_rows(each["metric"], each["behind"])],
        }

    try:
        return with_meter(desk.meter, _case(desk, found, [x for x in intervals if x.incident_id == found.id]))
    except (InputError, ServiceError):
        return with_meter(Meter(desk.require_store().levels), None)


def ticket(desk: Desk, id: str) -> View:
    """Of an incident or a standing problem."""
    problems = (store := desk.require_store()).problems.by_id()
    if (id := resolve(id, [*problems, *store.incidents.ids()], "incident or standing problem")) not in problems:
        found, _ = _shown(desk, id)
        return "Ticket", {"ticket": _measured(desk, found, desk.findings.intervals_of(found))["ticket"]}
    links, paths, end = desk.links.of(problem := problems[id]), None, problem.end
    with suppress(InputError, ServiceError):
        paths = present_paths(links, desk.links.watched, desk.measurements.source(end - TRACED), end)
    return "Ticket", {
        "ticket": problem_ticket(problem, links, Sources(desk.links.all, desk.meter, desk.settings), paths)
    }


def incident(desk: Desk, id: str) -> View:
    (found, latest), store, is_past = _shown(desk, id), desk.require_store(), desk.time.is_past
    measured = _measured(desk, found, intervals := desk.findings.intervals_of(found))
    members = [each for each in intervals if each.incident_id == found.id]
    listed, held = [link_from_listed(link) for link in found.links], {each.link_key for each in members}
    of_links = (each for each in members if not each.is_host_view)
    worst = sorted(of_links, key=lambda each: (each.end < found.spell_start, each.is_proved_by_place, -each.severity))
    rows: list[Json] = [
        {name: value for name, value in finding_part(x, None).items() if name in _ROW}
        | link_row(link_of(x), interval=x.id)
        for x in worst[: 3 * MOST_LISTED]
    ] or [link_row(link) for link in listed]
    history = history_of(store, latest)
    if is_past:
        history = [event for event in history if event["time"] <= desk.time.tick]
    return found.summary, {
        "incident": incident_part(found) | incident_details(found) | measured,
        "mutes": desk.mutes.on_incident(found),
        "rows": rows,
        "outlasting": [link_row(x) for x in listed if members and x.key not in held and not is_past][:MOST_LISTED],
        "unread": measured["case"] is None,
        "mergedInto": found.merged_into,
        "history": history[-MOST_LISTED:],
        "named": found.suspects[:1],
    }
