"""One HTML file with its data, styles, script and chart library inside."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

import numpy as np
import orjson

from ....conf import Settings
from ....conf.times import DAY, HOUR
from ....models.compiled import Array
from ...measurements.mesh import METRICS, Link, Source, Span
from ...records import wording
from ...records.findings import Incident, Interval, Json
from ...replay import Replay

MOST_FINDINGS = 3000
MOST_INCIDENTS = 2000
_POINT_BUDGET = 220_000  # about 2 MB
_LINKS_LISTED = 50  # of an incident that has no intervals
_LINKS_AT_ONCE = 100


def _period(interval: Interval) -> tuple[int, int]:
    start = min(interval.referent_start or interval.start, interval.start - DAY)
    return start, interval.end + max(6 * HOUR, (interval.end - start) // 8)


def _plotted_link(interval: Interval, links: dict[str, Link]) -> Link | None:
    """For a host-view finding, the link that mattered most."""
    if not interval.is_host_view:
        return Link(*interval.link_key)
    return links.get(interval.importances[0]["feature"]) if interval.importances else None


def _thinned(times: Array, values: Array, most: int) -> Json:
    """Real samples, evenly picked. Times are seconds since the one before, which is shorter to write."""
    keep = np.unique(np.linspace(0, len(times) - 1, min(most, len(times))).astype(int))
    steps = np.diff(times[keep] // 1000, prepend=0)
    return {
        "steps": steps.tolist(),
        "values": [float(f"{value:.5g}") for value in values[keep].tolist()],
        "of": len(times),
    }


def _series(findings: Sequence[Interval], source: Source) -> dict[str, Json]:
    first, last = min(_period(each)[0] for each in findings), max(_period(each)[1] for each in findings)
    named: dict[str, Link] = {}
    if any(each.is_host_view for each in findings):
        named = {wording.link_name(*link.key): link for link in source.list_links(Span(first, first, last))}
    by_link: dict[Link, list[Interval]] = defaultdict(list)
    for finding in findings:
        if link := _plotted_link(finding, named):
            by_link[Link(*link.key)].append(finding)
    links, most, series = sorted(by_link), min(_POINT_BUDGET // len(findings), 600), {}
    for some in (links[at : at + _LINKS_AT_ONCE] for at in range(0, len(links), _LINKS_AT_ONCE)):
        mesh = source.read(some, Span(first, first, last))
        for number, link in enumerate(some):
            for finding in by_link[link]:
                points = mesh.series(number, METRICS.index(finding.metric), *_period(finding))
                series[finding.id] = _thinned(*points, most) | {"link": wording.link_name(*link.key)}
    return series


def _common(record: Interval | Incident) -> Json:
    return {
        "id": record.id,
        "start": record.start,
        "end": record.end,
        "open": record.is_open,
        "summary": record.summary,
        "severity": record.severity,
        "band": wording.severity_name(record.severity),
        "lasted": wording.duration(record.end - record.start) + ", stayed" * (record.closed_reason == "new_normal"),
    }


def _finding(interval: Interval, series: Json | None) -> Json:
    levels = (wording.quantity(value, interval.metric) for value in (interval.baseline, interval.observed))
    return _common(interval) | {
        "incident": interval.incident_id,
        "link": wording.link_name(interval.src, interval.dest, interval.ip_version),
        "from": interval.src_site or interval.src,
        "to": interval.dest_site or interval.dest,
        "metric": wording.METRIC_NAMES[interval.metric],
        "change": " → ".join(levels),
        "baseline": interval.baseline,
        "detected": interval.detected_at,
        "referent": interval.referent_start,
        "subject": interval.subject_start,
        "detectors": [[each[key] for key in ("name", "score", "threshold", "flagged")] for each in interval.detectors],
        "importances": [[each["feature"], each["importance"]] for each in interval.importances[:6]],
        "roc": [[each["fpr"], each["tpr"]] for each in interval.roc],
        "auc": interval.rank_auc,
        "evidence": [each.replace("_", " ") for each in interval.evidence],
        "series": series,
    }


def _data(outcome: Replay, source: Source | None, settings: Settings, notes: Sequence[str]) -> Json:
    incidents = sorted(outcome.incidents, key=lambda each: (each.is_lone, -each.severity, -each.link_count, each.id))
    rank = {incident.id: place for place, incident in enumerate(incidents)}
    alike = Counter((each.incident_id, each.metric) for each in outcome.unmuted)

    def typical_first(each: Interval) -> tuple[int, ...]:
        place = rank.get(each.incident_id or "", len(rank))
        return place, -alike[each.incident_id, each.metric], each.is_host_view, -each.severity

    findings = sorted(outcome.unmuted, key=typical_first)
    notes = list(notes)
    if len(findings) > MOST_FINDINGS or len(incidents) > MOST_INCIDENTS:
        notes.append(f"Only the worst {MOST_INCIDENTS:,} incidents and {MOST_FINDINGS:,} intervals are listed.")
    shown = findings[:MOST_FINDINGS]
    series = _series(shown, source) if source and shown else {}
    return {
        "period": outcome.ticks[:1] + outcome.ticks[-1:],
        "subject": settings.windows.subject,
        "counts": {"links": outcome.link_count, "incidents": len(incidents), "intervals": len(findings)},
        "notes": notes,
        "incidents": [
            _common(each)
            | {
                "suspects": each.blamed,
                "importances": [[x["feature"], x["importance"]] for x in each.importances[:6]],
                "listed": [] if each.metrics else [wording.link_name(**link) for link in each.links[:_LINKS_LISTED]],
                "cause": wording.CAUSE_NAMES[each.cause],
                "links": each.link_count,
                "sites": each.sites,
            }
            for each in incidents[:MOST_INCIDENTS]
        ],
        "findings": [_finding(each, series.get(each.id)) for each in shown],
        "skipped": [
            {
                "link": wording.link_name(*link.key),
                "metric": wording.METRIC_NAMES.get(metric or "", "all"),
                "reason": reason,
            }
            for link, metric, reason in outcome.skipped[:MOST_FINDINGS]
        ],
    }


def write_report(path: Path, outcome: Replay, source: Source | None, settings: Settings, notes: Sequence[str]) -> None:
    """`source` supplies the measurements to plot."""
    from plotly.offline import get_plotlyjs

    assets = files(__package__)
    # With no "<" in the data, no name can end its script element. The script only ever sets textContent.
    data = orjson.dumps(_data(outcome, source, settings, notes)).decode().replace("<", "\\u003c")
    parts = {"style": (assets / "report.css").read_text("utf-8"), "data": data, "library": get_plotlyjs()}
    parts["script"] = "\n".join(
        (assets / name).read_text("utf-8") for name in ("widgets.js", "finding.js", "report.js")
    )
    pieces = (assets / "report.html").read_text("utf-8").split("@@")
    pieces[1::2] = [parts[name] for name in pieces[1::2]]
    path.write_text("".join(pieces), "utf-8")
