"""Records as the pages' scripts take them, in the report and live."""

from collections.abc import Sequence

import numpy as np
import orjson

from ...conf.connections import Mlflow
from ...models.compiled import Array
from ...pipeline.measurements.mesh import Link, link_from_listed
from ...pipeline.records import wording
from ...pipeline.records.encoding import Json
from ...pipeline.records.incident import Incident
from ...pipeline.records.interval import Interval
from ...pipeline.records.problems import Problem
from ...pipeline.records.record import Record
from ...pipeline.records.vocabulary import ScoredOn

_LINKS_LISTED = 50  # of an incident that has no intervals
_PROBLEM_LINKS = 12


def embedded(data: Json) -> str:
    """With no "<" in the data, no name can end its script element. The scripts only ever make text nodes."""
    return orjson.dumps(data).decode().replace("<", "\\u003c")


def thinned(times: Array, values: Array, most: int) -> Json:
    """Real samples, evenly picked. Times are seconds since the one before, which is shorter to write."""
    keep = np.unique(np.linspace(0, len(times) - 1, min(most, len(times))).astype(int))
    steps = np.diff(times[keep] // 1000, prepend=0)
    return {
        "steps": steps.tolist(),
        "values": [float(f"{value:.5g}") for value in values[keep].tolist()],
        "of": len(times),
    }


def _common(record: Record) -> Json:
    return {
        "id": record.id,
        "start": record.start,
        "end": record.end,
        "open": record.is_open,
        "summary": record.summary,
        "severity": record.severity,
        "band": wording.severity_name(record.severity),
        "lasted": record.lasted + wording.ending(record.closed_reason),
    }


def finding_part(interval: Interval, series: Json | None, urls: Json | None = None) -> Json:
    return _common(interval) | {
        "incident": interval.incident_id,
        "link": interval.link_name,
        "from": interval.src_site or interval.src,
        "to": interval.dest_site or interval.dest,
        "metric": wording.METRIC_NAMES[interval.metric],
        "change": interval.change,
        "baseline": interval.baseline if interval.onset_seen else None,
        "detected": interval.detected_at,
        "referent": interval.referent_start,
        "subject": interval.subject_start,
        "detectors": [[each.name, each.score, each.threshold, each.flagged] for each in interval.detectors],
        "importances": [[each.feature, each.importance] for each in interval.importances[:6]],
        "roc": [[each.fpr, each.tpr] for each in interval.roc],
        "auc": interval.rank_auc,
        "beatsChance": interval.beats_chance,
        "evidence": [each.replace("_", " ") for each in interval.evidence],
        "series": series,
        "reading": _reading(interval),
        **(urls or {}),
    }


def mlflow_urls(interval: Interval, mlflow: Mlflow, experiment: str | None) -> Json:
    return {
        "run": interval.run_id and mlflow.run_url(experiment, interval.run_id),
        "model": interval.model and mlflow.model_url(experiment, interval.model),
    }


def _reading(interval: Interval) -> str | None:
    """What its scores mean."""
    if interval.accuracy is None or interval.chance_threshold is None:
        return None
    whose = "the samples of its place's links" if interval.scored_on == ScoredOn.PLACE else "this link's samples"
    said = f"A classifier put {interval.accuracy:.1%} of {whose} on the right side of the onset; chance reaches"
    verdict = "So it sees the change." if interval.beats_chance else "So it has not shown the change by itself."
    return f"{said} {interval.chance_threshold:.1%}. {verdict} Its AUC is {interval.auc:.2f}, where 0.5 is guessing."


def incident_part(incident: Incident, mutes: Sequence[Json] = ()) -> Json:
    marks = [*wording.marks("Acknowledged", incident.acknowledged), *wording.marks("Judged", incident.judged)]
    return _common(incident) | {
        "suspects": incident.whom_to_call,
        "cause": wording.CAUSE_NAMES[incident.cause],
        "links": incident.link_count,
        "marks": [*marks, *map(wording.downtime, incident.downtimes), *map(wording.mute, mutes)],
    }


def incident_details(incident: Incident) -> Json:
    return {
        "importances": [[x.feature, x.importance] for x in incident.importances[:6]],
        "listed": []
        if incident.metrics
        else [wording.listed_link_name(link) for link in incident.links[:_LINKS_LISTED]],
        "sites": incident.sites,
        "own": incident.concerned
        or [*dict.fromkeys(host for link in incident.links * incident.is_lone for host in (link.src, link.dest))],
        "spell": incident.recurrences,
    }


def link_row(link: Link, **more: str) -> Json:
    query = {"src": link.src, "dest": link.dest, "ip": link.ip_version, "test": link.key[3]}
    return {"link": link.name, "query": query | more}


def moved_rows(metric: str, links: Sequence[Json]) -> list[Json]:
    """Of links that come with their levels `before` and `after`."""
    return [
        link_row(Link(**{name: x[name] for name in Link._fields if name in x}))
        | {"metric": wording.METRIC_NAMES[metric]}
        | {
            "change": " → ".join(
                wording.quantity(x[name], metric) for name in ("before", "after") if x[name] is not None
            )
        }
        for x in links
    ]


def problem_part(problem: Problem) -> Json:
    ended = f"Ended on {wording.moment(problem.end)[:10]}{wording.problem_ending(problem.closed_reason)}."
    return _common(problem) | {
        "kind": problem.kind.replace("_", " "),
        "whom": problem.suspects or problem.sites * (problem.place == "pair"),
        "since": problem.since,
        "links": problem.link_count,
        "listed": [link_row(link_from_listed(each)) for each in problem.links[:_PROBLEM_LINKS]],
        "accepted": bool(problem.accepted),
        "marks": wording.marks("Accepted", problem.accepted) + [ended] * (not problem.is_open),
    }
