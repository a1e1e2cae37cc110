"""Each tick scores the intervals that have gained samples, until a classifier beats chance or the window is full."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial

import numpy as np

from ..evidence.opinions import Detail, detail_of, interval_fields
from ..measurements.mesh import METRICS
from ..places.claim import Situation
from ..places.pooled import Suspicion
from ..records.findings import ON_LINK, Incident, Interval
from ..tuning import TESTED_SUBJECTS
from .windows import Scored, Window, classifiers_alone, has_enough, opinions_by_id


def _due(now: Situation) -> Iterator[Window]:
    windows, numbers, cadences = now.settings.windows, now.places.topology.numbers, now.places.series["cadence"]
    for each in now.recent.changed.values():
        if each.beats_chance or not each.onset_seen or (link := numbers.get(each.link_key)) is None:
            continue
        cadence = int(cadences.item(link, METRICS.index(each.metric)))
        full = each.start + TESTED_SUBJECTS * max(windows.subject, windows.subject_samples * cadence)
        is_growing = each.subject_end is not None and each.subject_end < min(each.end, full - cadence)
        if each.accuracy is None or is_growing:
            earlier = [x for x in now.recent.on_series(each.series, each.direction) if x.start < each.start]
            yield Window(each, earlier, min(each.end, full))


def _by_their_places(intervals: Iterable[Interval], now: Situation, spells: dict[str, int]) -> dict[str, Scored]:
    groups: dict[tuple[str, str], list[str]] = defaultdict(list)
    for each in intervals:
        groups[str(each.incident_id), each.metric].append(each.id)
    numbers, suspicions = now.places.topology.numbers, []
    for id, metric in groups:
        members = (x for x in now.recent.of_incident(id) if x.metric == metric and (x.is_open or x.end >= spells[id]))
        own = [x for x in members if x.link_key in numbers] or [now.recent.intervals[x] for x in groups[id, metric]]
        onset = min(each.start for each in own)
        suspicions.append(Suspicion(np.unique([numbers[each.link_key] for each in own]), metric, onset))
    tests = zip(groups.values(), now.tester.test(suspicions), strict=True)
    return {id: Scored(test.fields, test.detail) for ids, test in tests if "auc" in test.fields for id in ids}


def score_growing(now: Situation, incidents: Mapping[str, Incident]) -> dict[str, Callable[[], Detail] | None]:
    """`incidents` are those that the tick has changed. Returns how to get the data behind each new score."""
    due = list(_due(now)) if now.settings.verdict.require_change else []
    if not due or not (settings := classifiers_alone(now.settings)).detectors:
        return {}
    spells = {x.id: x.spell_start for x in (*now.blamed, *incidents.values()) if not x.is_lone}
    opinions, found = opinions_by_id(due, now.source, settings, now.tick), dict[str, Scored]()
    young = [x.interval for x in due if not has_enough(opinions[x.interval.id]) and x.interval.incident_id in spells]
    ids = {each.id for each in young}
    for each in (each for each in due if each.interval.id not in ids):
        if "auc" in (fields := interval_fields(own := opinions[each.interval.id], ON_LINK)):
            found[each.interval.id] = Scored(fields, partial(detail_of, own))
    found |= _by_their_places((each for each in young if each.accuracy is None), now, spells)
    for id, (fields, _) in found.items():
        measured = {each["name"] for each in fields["detectors"]}
        others = [x for x in now.recent.intervals[id].detectors if x["name"] not in measured]
        now.recent.amend(id, **fields | {"detectors": [*fields["detectors"], *others]})
    return {id: each.detail for id, each in found.items()}
