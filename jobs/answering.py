"""`meshsift status`, `explain`, `ack` and `judge`."""

import getpass
import json
import urllib.error
import urllib.request
from collections import defaultdict
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from ..conf import InputError, ServiceError, Settings
from ..conf.times import iso, now
from ..pipeline.records import wording
from ..pipeline.records.findings import Incident, Json
from ..pipeline.sinks.results.index import ResultsIndex
from ..pipeline.sinks.results.store import Store
from .desk import by_urgency, concerns, open_desk, resolve
from .offline import read_input
from .output import note, print_table
from .scheduler import latest_due

_NO_SITE = "(no one site)"
_LONE_SHOWN = 20
_LONGEST_NOTE = 2000


def _health(settings: Settings, last_tick: int | None) -> Json:
    """The service's own word; or, if it does not answer, what the store shows."""
    health = settings.health
    try:
        if url := health.model_copy(update={"url": None, "pages": True}).page_url():
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            try:
                report = json.load(direct.open(url + "health", timeout=3))
            except urllib.error.HTTPError as failing:
                report = json.load(failing)
            if report["last_tick"] == (last_tick and iso(last_tick)):  # or another installation has this port
                return dict(report)
    except (OSError, ValueError, KeyError, TypeError):
        pass
    current = last_tick and 0 <= now() - last_tick <= 2 * settings.windows.tick + settings.schedule.delay
    problems = {} if current else {"tick": "no service answers, and the last tick is not recent"}
    return {"status": "ok" if current else "failing", "last_tick": last_tick and iso(last_tick), "problems": problems}


def run_status(settings: Settings, as_json: bool) -> None:
    with open_desk(settings) as desk:
        if not desk.store:
            raise InputError(f"there are no results in {settings.state_dir}; set state_dir, or start `meshsift run`")
        incidents, health = by_urgency(desk.store.recent_incidents(2**62)), _health(settings, desk.last_tick)
    sites = defaultdict(list)
    for incident in incidents:
        for site in concerns(incident) or [_NO_SITE]:
            sites[site].append(incident.id)
    if as_json:
        print(json.dumps({"health": health, "sites": sites, "incidents": [each.to_json() for each in incidents]}))
        return
    print(f"Service: {health['status']}; last tick {health['last_tick'] or 'none'}")
    for part, problem in health["problems"].items():
        print(wording.printable(f"  {part}: {problem}"))
    lone = [each for each in incidents if each.is_lone]
    shown = incidents[: len(incidents) - len(lone) + _LONE_SHOWN]
    print(f"{wording.counted(len(incidents), 'incident')} open, {len(lone):,} on lone links")
    order = {site: rank for rank, site in enumerate(sites)}
    rows = [
        [
            wording.listed(concerns(each)) or _NO_SITE,
            f"{each.severity} {wording.severity_name(each.severity)}",
            wording.moment(each.start),
            each.id[:8],
            each.summary + (f" {wording.mark('Acknowledged', each.acknowledged)}" if each.acknowledged else ""),
        ]
        for each in sorted(shown, key=lambda each: order[(concerns(each) or [_NO_SITE])[0]])
    ]
    if rows:
        print_table(["Site", "Severity", "Since (UTC)", "Id", "What"], rows, ["Site", "What"])
    if len(shown) < len(incidents):
        print(f"and {len(incidents) - len(shown):,} milder lone links; --json lists all")


def _scores(detectors: Sequence[Json], importances: Sequence[Json]) -> list[str]:
    scored = [f"{x['name']} {x['score']:.3f} against {x['threshold']:.3f}" for x in detectors if x["score"] is not None]
    links = [f"{each['feature']} ({each['importance']:.0%})" for each in importances]
    return [f"    Scores: {', '.join(scored)}."] * bool(scored) + [f"    Links: {wording.listed(links)}."] * bool(links)


def _place_lines(found: Json, tick: int) -> list[str]:
    lines = [f"{found['place']} at {wording.moment(tick)} UTC"]
    for each in found["incidents"]:
        lines += [f"Incident {each['id'][:8]}: {each['summary']}", *_scores(each["detectors"], each["importances"])]
    for each in found["looks"]:
        lines += [f"{wording.METRIC_NAMES[each['metric']].capitalize()} {each['side']} it, over {each['horizon']}:"]
        lines += [f"  {each['verdict']}", *_scores(each["detectors"], each["importances"])]
    return lines + ["Too few of its links have recent tests to be pooled."] * (not found["looks"])


def _link_lines(found: Json, tick: int) -> list[str]:
    lines = [
        f"{found['link']} at {wording.moment(tick)} UTC" + ", judged alone, without its places" * found["replayed"]
    ]
    for metric in found["metrics"]:
        usual, latest = (wording.quantity(metric[name], metric["metric"]) for name in ("usual", "latest"))
        name = wording.METRIC_NAMES[metric["metric"]].capitalize()
        lines += [f"{name}: usually {usual}, lately {latest}, in {metric['samples']:,} samples."]
        lines += [f"  {metric['verdict']}"]
        lines += [f"    {x['question']} {'Yes' if x['passed'] else 'No'}. {x['text']}" for x in metric["questions"]]
    return lines + ["It has no measurements in the days before."] * (not found["metrics"])


def run_explain(
    settings: Settings, src: str, dest: str | None, at: int | None, data: Sequence[Path], as_json: bool
) -> None:
    """Without `dest`, `src` is a site or a host."""
    mesh = read_input(data, settings).mesh if data else None
    with open_desk(settings, mesh, stored=not data) as desk:
        period = desk.settings.windows.tick
        latest = int(mesh.times.max(initial=0)) + period if mesh else desk.last_tick or latest_due(now(), settings)
        tick = (latest if at is None else at) // period * period
        if dest is None:
            found = [desk.explain_place(src, tick)]
        else:
            found = [desk.explain(link, tick)[0] for link in desk.find_links(src, dest, tick)]
    for each in found:
        lines = (_link_lines if dest else _place_lines)(each, tick)
        print(json.dumps(each) if as_json else "\n".join(map(wording.printable, lines)))


def run_mark(settings: Settings, id: str, verdict: str | None, by: str | None, text: str, as_json: bool) -> None:
    """Acknowledge an incident, or with a `verdict`, judge it."""
    if len(text) > _LONGEST_NOTE:
        raise InputError(f"a note may have at most {_LONGEST_NOTE:,} characters")
    index = ResultsIndex(settings.results) if settings.results.url else None
    with closing(Store(settings.state_dir)) as store:
        if index and not any(each.startswith(id) for each in store.incident_ids()):  # older than a state that was lost
            store.adopt(map(Incident.from_json, index.incidents_starting_with(id)), [])
        record = store.record("incidents", resolve(id, store.incident_ids(), "incident")) or {}
        while record["merged_into"] and (keeper := store.record("incidents", record["merged_into"])):
            note(f"{record['id']} is now part of {keeper['id']}")
            record = keeper
        words = {"by": by or getpass.getuser(), "note": text}
        mark: Json = {name: each.encode(errors="replace").decode() for name, each in words.items()} | {"at": iso(now())}
        field, mark = (
            ("judged", mark | {"verdict": verdict})
            if verdict
            else ("acknowledged", mark | {"severity": record["severity"]})
        )
        store.mark(record["id"], field, mark)
        try:
            if index:
                index.send(store)
        except ServiceError as error:
            note(f"{error}; the mark is kept, and the service will send it")
    lines = [f"{record['id']}: {record['summary']}", wording.mark(field.capitalize(), mark)]
    print(json.dumps(record | {field: mark}) if as_json else "\n".join(map(wording.printable, lines)))
