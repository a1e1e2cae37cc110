"""The data of each live page."""

from collections.abc import Sequence

from ..conf import InputError, ServiceError
from ..conf.times import DAY, HOUR, iso
from ..pipeline.measurements.mesh import METRICS, Link, LinkKey, Span, link_of, unique_links
from ..pipeline.measurements.selection import select_links
from ..pipeline.records import wording
from ..pipeline.records.findings import Incident, Interval, Json
from ..pipeline.sinks.report.case import case_of, period_of, ticket
from ..pipeline.sinks.report.parts import finding_part, incident_details, incident_part, thinned
from .desk import Desk, NotFound, by_urgency, concerns, resolve

View = tuple[str, Json]  # the title and the data
_MOST_LISTED, _MOST_POINTS = 200, 3000


def _incidents(desk: Desk, days: int) -> list[Incident]:
    return by_urgency(desk.store.recent_incidents((desk.last_tick or 0) - days * DAY)) if desk.store else []


def _lists(incidents: Sequence[Incident]) -> Json:
    lists = {
        "places": [each for each in incidents if each.is_open and not each.is_lone],
        "lone": [each for each in incidents if each.is_open and each.is_lone],
        "closed": [each for each in incidents if not each.is_open],
    }
    return {
        name: {"rows": [incident_part(x) for x in some[:_MOST_LISTED]], "of": len(some)} for name, some in lists.items()
    }


def _links(desk: Desk) -> list[Link]:
    return desk.links(desk.last_tick) if desk.last_tick else []


def _row(link: Link, **more: str) -> Json:
    query = {"src": link.src, "dest": link.dest, "ip": link.ip_version, "test": link.key[3]}
    return {"link": link.name, "query": query | more}


def overview(desk: Desk, health: Json, days: int) -> View:
    incidents, links, settings = _incidents(desk, days), _links(desk), desk.settings
    site_of = {host: site for link in links for host, site in zip(link[:2], link.ends, strict=True)}
    bands = dict.fromkeys(sorted(set(site_of.values())), "well")
    for incident in sorted(
        (each for each in incidents if each.is_open and not each.is_lone), key=lambda each: each.severity
    ):
        bands |= {site_of.get(name, name): wording.severity_name(incident.severity) for name in concerns(incident)}
    when = f"Last tick {wording.moment(desk.last_tick)} UTC" if desk.last_tick else "No tick has run yet"
    return "The mesh now", _lists(incidents) | {
        "status": f"{when} · {wording.counted(len(links), 'link')} · service {health['status']} ·",
        "problems": health["problems"],
        "sites": list(bands.items()),
        "runs": settings.mlflow.enabled
        and settings.mlflow.run_url(desk.store.fact("experiment") if desk.store else None),
    }


def site(desk: Desk, name: str, days: int) -> View:
    links = _links(desk)
    name = resolve(name, sorted({each for link in links for each in (*link.ends, *link[:2])}), "site")
    own = [link for link in links if name in (*link.ends, *link[:2])]
    keys, states, touching = {link.key for link in own}, dict[LinkKey, str](), []
    for incident in _incidents(desk, days):
        shared = keys.intersection(incident.link_keys)
        touching += [incident] * bool(shared or name in incident.sites or name in incident.suspects)
        states = dict.fromkeys(shared if incident.is_open else (), incident.summary) | states
    rows = [_row(x) | {"state": states.get(x.key, "well")} for x in own]
    return name, _lists(touching) | {"links": sorted(rows, key=lambda row: row["state"] == "well")}


def _case(desk: Desk, found: Incident, members: Sequence[Interval]) -> Json:
    start, end = period_of(found, desk.last_tick or found.end)
    sparse = found.metrics == ["throughput"]
    if found.start - HOUR >= desk.cached_from(sparse):  # a shorter margin spares the archive a search
        start = max(start, desk.cached_from(sparse))
    source = desk.source(start, sparse)
    links = select_links(unique_links(source.list_links(Span(start, start, end))), desk.settings)
    return case_of(found, members, links, source, (start, end), desk.settings)


def incident(desk: Desk, id: str) -> View:
    if not desk.store:
        raise NotFound("there are no results yet")
    record = desk.store.record("incidents", id) or desk.store.record(
        "incidents", resolve(id, desk.store.incident_ids(), "incident")
    )
    found, notes, case = Incident.from_json(record or {}), [], None
    members = [Interval.from_json(each) for each in desk.store.matching("intervals", incident_id=found.id)]
    try:
        case = _case(desk, found, members)
    except (InputError, ServiceError):
        notes.append("The archive cannot be read just now, so there are no plots.")
    listed, held = [Link(**link) for link in found.links], {each.link_key for each in members}
    rows: list[Json] = [
        finding_part(x, None, None) | _row(link_of(x), interval=x.id) | {"roc": [], "detectors": []}
        for x in sorted(members, key=lambda each: (each.is_pooled, -each.severity))
        if not x.is_host_view
    ] or [_row(link) for link in listed]
    shown = incident_part(found) | incident_details(found)
    shown |= {"case": case, "ticket": ticket(found, desk.settings.health.page_url(found.id))}
    return found.summary, {
        "incident": shown,
        "rows": rows[: 5 * _MOST_LISTED],
        "outlasting": [_row(x) for x in listed if members and x.key not in held][:_MOST_LISTED],
        "notes": notes,
        "mergedInto": found.merged_into,
    }


def link(
    desk: Desk, src: str, dest: str, which: tuple[int | None, str], at: int | None, interval_id: str | None
) -> View:
    """At the latest tick; or, for an interval that is over, at its end."""
    settings, period = desk.settings, desk.settings.windows.tick
    record = desk.store.record("intervals", interval_id) if desk.store and interval_id else None
    chosen = Interval.from_json(record) if record else None
    if at is None and chosen and not chosen.is_open and chosen.end < desk.cached_from() + DAY:
        at = chosen.updated_at
    if not (tick := min(at or 2**62, desk.last_tick or 0) // period * period):
        raise NotFound("no tick has run yet")
    candidates = desk.find_links(src, dest, tick)
    found = next((each for each in candidates if each.key[2:] == which), candidates[0])
    (explained, mesh), intervals = desk.explain(found, tick), {each.id: each for each in desk.intervals(found)}
    metrics, experiment = [], desk.store.fact("experiment") if desk.store else None
    for each in explained["metrics"]:
        series = thinned(
            *mesh.series(0, METRICS.index(each["metric"]), tick - settings.history(each["metric"]), tick), _MOST_POINTS
        )
        own = (
            chosen
            if chosen and chosen.id in intervals and chosen.metric == each["metric"]
            else intervals.get(each["interval_id"])
        )
        run = settings.mlflow.run_url(experiment, own.run_id) if own and own.run_id else None
        finding = own and finding_part(own, series | {"link": explained["link"]}, run)
        metrics.append(
            each
            | {"metric": wording.METRIC_NAMES[each["metric"]], "finding": finding, "series": None if own else series}
        )
    notes = [f"It has no measurements in the days before {iso(tick)}."] * (not metrics)
    data = {"tick": tick, "subject": settings.windows.subject, "sites": list(dict.fromkeys(found.ends)), "notes": notes}
    return explained["link"], data | {"metrics": sorted(metrics, key=lambda each: not each["finding"])}
