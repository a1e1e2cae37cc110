"""One HTML file with its data, styles, script and chart library inside."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from importlib.resources import files
from itertools import chain
from pathlib import Path

from ...conf import Settings
from ...conf.times import DAY
from ...pipeline.facts.meter import Meter
from ...pipeline.measurements.mesh import METRICS, Link, LinkKey, Source, Span, link_of, unique_links
from ...pipeline.measurements.selection import select_links
from ...pipeline.records import wording
from ...pipeline.records.encoding import Json
from ...pipeline.records.incident import Incident
from ...pipeline.records.interval import Interval
from ...pipeline.replay import Replay
from ...pipeline.review.outcome import courses_of
from ...pipeline.store.past import Past
from .case import case_of, period_of
from .parts import embedded, finding_part, incident_details, incident_part, mlflow_urls, problem_part, thinned
from .pictures import conditions_in, mesh_pictures, with_problems
from .ticket import Sources, incident_ticket

MOST_FINDINGS = 3000
MOST_INCIDENTS = 2000
_POINT_BUDGET = 220_000  # about 2 MB
_CASES = 25  # the open incidents, and the closed ones, that get a heat strip and paths
_LINKS_AT_ONCE = 100
_SPARSE_BEFORE = 14 * DAY  # a link may have one throughput test a day


def _period(interval: Interval) -> tuple[int, int]:
    before = _SPARSE_BEFORE if interval.metric == "throughput" else DAY
    start = min(interval.referent_start or interval.start, interval.start - before)
    return start, interval.end + max(before // 4, (interval.end - start) // 8)


def _plotted_link(interval: Interval, links: dict[str, Link]) -> Link | None:
    """For a host-view finding, the link that mattered most."""
    if not interval.is_host_view:
        return link_of(interval)
    return links.get(interval.importances[0].feature) if interval.importances else None


def _series(findings: Sequence[Interval], source: Source) -> dict[str, Json]:
    first, last = min(_period(each)[0] for each in findings), max(_period(each)[1] for each in findings)
    dense = min((_period(each)[0] for each in findings if each.metric != "throughput"), default=last)
    named: dict[str, Link] = {}
    if any(each.is_host_view for each in findings):
        named = {link.name: link for link in source.list_links(Span(first, first, last))}
    by_link: dict[LinkKey, list[Interval]] = defaultdict(list)
    plotted = []
    for finding in findings:
        if link := _plotted_link(finding, named):
            by_link[link.key].append(finding)
            plotted.append(link)
    links, most, series = unique_links(plotted), min(_POINT_BUDGET // len(findings), 600), {}
    for some in (links[at : at + _LINKS_AT_ONCE] for at in range(0, len(links), _LINKS_AT_ONCE)):
        mesh = source.read(some, Span(dense, first, last))
        for number, link in enumerate(some):
            for finding in by_link[link.key]:
                points = mesh.series(number, METRICS.index(finding.metric), *_period(finding))
                series[finding.id] = thinned(*points, most) | {"link": link.name}
    return series


def _cases(
    incidents: Sequence[Incident], outcome: Replay, source: Source | None, settings: Settings
) -> dict[str, Json]:
    if not (source and incidents):
        return {each.id: {"ticket": incident_ticket(each)} for each in incidents}
    now, cases = max([*outcome.ticks[-1:], *(each.end for each in incidents)]), dict[str, Json]()
    periods = {each.id: period_of(each, now) for each in incidents}
    first = min(start for start, _ in periods.values())
    sources = Sources(
        select_links(source.list_links(Span(first, first, now)), settings), Meter(None, lambda *_: source), settings
    )
    for each in incidents:
        members = [x for x in outcome.unmuted if x.incident_id == each.id]
        case = case_of(each, members, sources.links, source, periods[each.id], settings)
        courses = [*courses_of(each, outcome.intervals, sources.meter, now, settings)]
        cases[each.id] = {"case": case, "ticket": incident_ticket(each, None, sources, courses, case["paths"])}
    return cases


def _fair_share(findings: Sequence[Interval]) -> list[Interval]:
    """In their order. Each incident gets its first before any gets its second."""
    counts, turns = Counter[str | None](), []
    for each in findings:
        counts[each.incident_id] += 1
        turns.append(counts[each.incident_id])
    return [findings[n] for n in sorted(sorted(range(len(findings)), key=turns.__getitem__)[:MOST_FINDINGS])]


def _pictures(outcome: Replay, settings: Settings, past: Past | None) -> Json | None:
    if not outcome.ticks:
        return None
    past = past or Past.of(outcome.memos)
    links = past.links() or unique_links(link_of(each) for each in outcome.intervals if not each.is_host_view)
    period = outcome.ticks[0], outcome.ticks[-1]
    shown = conditions_in(past, links, period, settings.windows.tick, lambda: outcome.intervals)
    return mesh_pictures(
        with_problems(shown, outcome.problems or ()), sorted(outcome.incidents, key=lambda each: -each.severity)
    )


def _data(outcome: Replay, source: Source | None, settings: Settings, notes: Sequence[str]) -> Json:
    incidents = sorted(outcome.incidents, key=lambda x: (not x.is_open, x.is_lone, -x.severity, -x.link_count, x.id))
    rank = {incident.id: place for place, incident in enumerate(incidents)}
    alike = Counter((each.incident_id, each.metric) for each in outcome.unmuted)

    def typical_first(each: Interval) -> tuple[int, ...]:
        place = rank.get(each.incident_id or "", len(rank))
        return place, -alike[each.incident_id, each.metric], each.is_host_view, -each.severity

    findings = sorted(outcome.unmuted, key=typical_first)
    notes = list(notes)
    if len(findings) > MOST_FINDINGS or len(incidents) > MOST_INCIDENTS:
        notes.append(f"Only the worst {MOST_INCIDENTS:,} incidents and {MOST_FINDINGS:,} intervals are listed.")
    shown = _fair_share([x for x in findings if rank.get(x.incident_id or "", 0) < MOST_INCIDENTS])
    series = _series(shown, source) if source and shown else {}
    worst = ([x for x in incidents if x.is_open == is_open][:_CASES] for is_open in (True, False))
    cases = _cases([*chain(*worst)], outcome, source, settings)
    return {
        "period": outcome.ticks[:1] + outcome.ticks[-1:],
        "subject": settings.windows.subject,
        "counts": {"links": outcome.link_count, "incidents": len(incidents), "intervals": len(findings)},
        "notes": notes,
        "problems": outcome.problems and [problem_part(each) for each in outcome.problems[:MOST_INCIDENTS]],
        "incidents": [
            incident_part(each) | incident_details(each) | cases.get(each.id, {}) for each in incidents[:MOST_INCIDENTS]
        ],
        "findings": [
            finding_part(each, series.get(each.id), mlflow_urls(each, settings.mlflow, outcome.experiment_id))
            for each in shown
        ],
        "skipped": [
            {"link": link.name, "metric": wording.METRIC_NAMES.get(metric or "", "all"), "reason": reason}
            for link, metric, reason in outcome.skipped[:MOST_FINDINGS]
        ],
    }


def write_report(
    path: Path,
    outcome: Replay,
    source: Source | None,
    settings: Settings,
    notes: Sequence[str],
    past: Past | None = None,
) -> None:
    """`source` supplies the measurements to plot, and `past` the conditions where the outcome has no memos."""
    assets = files(__package__) / "assets"
    data = embedded(_data(outcome, source, settings, notes) | {"pictures": _pictures(outcome, settings, past)})
    parts = {"style": (assets / "report.css").read_text("utf-8"), "data": data}
    parts["library"] = (assets / "vendor/plotly.js").read_text("utf-8")
    scripts = ("widgets", "pictures", "standing", "finding", "paths", "case", "report")
    parts["script"] = "\n".join((assets / f"{name}.js").read_text("utf-8") for name in scripts)
    pieces = (assets / "report.html").read_text("utf-8").split("@@")
    pieces[1::2] = [parts[name] for name in pieces[1::2]]
    path.write_text("".join(pieces), "utf-8")
