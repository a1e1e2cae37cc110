"""`meshsift status` and `explain`."""

import json
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from ...conf import InputError, Settings
from ...conf.times import now
from ...pipeline.records import wording
from ...pipeline.records.encoding import Json
from ..desk.desk import open_desk
from ..desk.explaining import explain_link, explain_place
from ..desk.findings import concerns
from ..service.clock import latest_due
from ..service.liveness import health_of
from .files import read_input
from .output import print_table

_NO_SITE = "(no one site)"
_LONE_SHOWN = 20


def run_status(settings: Settings, as_json: bool) -> int:
    """The exit code: 1 if no service is finding faults, else 0."""
    with open_desk(settings) as desk:
        if not desk.store:
            raise InputError(f"there are no results in {settings.state_dir}; set state_dir, or start `meshsift run`")
        incidents, health = desk.findings.open_incidents(), health_of(settings, desk.store)
    sites, code = defaultdict(list), int(health["status"] == "failing")
    for incident in incidents:
        for site in concerns(incident) or [_NO_SITE]:
            sites[site].append(incident.id)
    if as_json:
        print(json.dumps({"health": health, "sites": sites, "incidents": [each.to_json() for each in incidents]}))
        return code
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
    return code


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
        latest = int(mesh.times.max(initial=0)) + period if mesh else desk.time.last_tick or latest_due(now(), settings)
        tick = (latest if at is None else at) // period * period
        if dest is None:
            found = [explain_place(desk, src, tick)]
        else:
            found = [explain_link(desk, link, tick)[0] for link in desk.links.between(src, dest, tick)]
    for each in found:
        lines = (_link_lines if dest else _place_lines)(each, tick)
        print(json.dumps(each) if as_json else "\n".join(map(wording.printable, lines)))
