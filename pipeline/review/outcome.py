"""What an incident did to each of its links: before, during and after."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...conf import Settings
from ...conf.times import DAY
from ..measurements.mesh import METRICS, Link, link_of
from ..records import wording
from ..records.encoding import Json, rounded
from ..records.incident import Incident
from ..records.interval import Interval
from ..standing.tuning import WEEK
from .meter import Meter, how_much_worse, middle

_STAGES = ("before", "during", "after")
_FAR_BEHIND = 2  # smallest changes: half of the throughput, or 8 ms
_SEVERAL_TESTS = 2 * DAY  # of throughput; one alone is too often a stray


class Course(NamedTuple):
    """Of one series. A level that was not measured is NaN."""

    link: Link
    metric: str
    before: float
    during: float
    after: float = np.nan
    is_behind: bool = False


def _longest(incident: Incident, intervals: Iterable[Interval]) -> Iterable[Interval]:
    """For each series of its spell. One that stayed unwell belongs to another incident by now."""
    keys = set(incident.link_keys)
    own = (
        x
        for x in intervals
        if x.start <= incident.end and x.end >= incident.spell_start and x.metric in incident.metrics
        if not x.is_host_view and x.direction == "worse" and (x.incident_id == incident.id or x.link_key in keys)
    )
    return {x.series: x for x in sorted(own, key=lambda x: min(x.end, incident.end) - x.start)}.values()


def courses_of(
    incident: Incident, intervals: Iterable[Interval], meter: Meter, now: int, settings: Settings
) -> Iterator[Course]:
    """After is the week from its end, as far as that has gone."""
    by_metric, start, end = defaultdict(list), incident.end + 1, min(now, incident.end + WEEK * DAY)
    for each in _longest(incident, intervals):
        by_metric[each.metric].append(each)
    for metric, own in by_metric.items():
        links = [*map(link_of, own)]
        levels = [np.nan] * len(own) if incident.is_open else meter.between(links, metric, start, end).tolist()
        for each, link, after in zip(own, links, levels, strict=True):
            fault, left = (how_much_worse(x, each.baseline, metric, settings) for x in (each.observed, after))
            is_sure = each.is_open or metric != "throughput" or end - start >= _SEVERAL_TESTS
            is_behind = is_sure and left >= min(max(fault / 2, 1), _FAR_BEHIND)
            yield Course(link, metric, each.baseline if each.onset_seen else np.nan, each.observed, after, is_behind)


def outcome_of(incident: Incident, courses: Sequence[Course]) -> Json:
    """Medians over the links, for each metric."""
    levels = [
        {"metric": metric, "link_count": len(own)}
        | {name: middle([getattr(x, name) for x in own]) for name in _STAGES}
        | {
            "behind": [
                {**x.link.as_listed.to_json(), "before": middle([x.before]), "after": rounded(x.after)}
                for x in own
                if x.is_behind
            ]
        }
        for metric in METRICS
        if (own := [each for each in courses if each.metric == metric])
    ]
    return {"levels": levels, "partly": incident.closed_reason == "recovered" and any(x.is_behind for x in courses)}


def stages_in_words(metric: str, levels: Mapping[str, float | None]) -> str:
    """Such as "20 ms before, 35 ms during". What was not measured is left out."""
    known = {stage: level for stage, level in levels.items() if level is not None and np.isfinite(level)}
    return ", ".join(f"{wording.quantity(level, metric)} {stage}" for stage, level in known.items())


def outcome_lines(outcome: Json) -> Iterator[str]:
    for each in outcome["levels"]:
        stages = stages_in_words(each["metric"], {name: each[name] for name in _STAGES})
        behind = f"; {len(each['behind'])} of {wording.counted(each['link_count'], 'link')} stayed behind"
        yield f"{wording.METRIC_NAMES[each['metric']].capitalize()}: {stages}{behind * bool(each['behind'])}"
