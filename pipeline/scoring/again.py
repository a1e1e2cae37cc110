"""A stored interval's scores, measured once more for their window, curves and models."""

from collections.abc import Sequence

import numpy as np

from ...conf import InputError, Settings
from ..evidence.opinions import Detail, detail_of, interval_fields
from ..evidence.tally import Tally
from ..measurements.mesh import Source, link_of, unique_links
from ..places.pooled import PlaceTester, Suspicion
from ..records.findings import ON_LINK, Interval
from .windows import Scored, Window, classifiers_alone, opinions_by_id


def _on_its_link(interval: Interval, others: Sequence[Interval], source: Source, settings: Settings) -> Scored:
    earlier = [x for x in others if (x.series, x.direction) == (interval.series, interval.direction)]
    end, starts = interval.subject_end or interval.end, (interval.subject_start or 0, interval.referent_start or 0)
    window = Window(interval, [each for each in earlier if each.start < interval.start], end, *starts)
    opinions = opinions_by_id([window], source, classifiers_alone(settings), end + 1)[interval.id]
    return Scored(interval_fields(opinions, ON_LINK), lambda: detail_of(opinions))


def _on_its_place(interval: Interval, others: Sequence[Interval], source: Source, settings: Settings) -> Scored:
    onset = interval.subject_start or interval.start
    members = (x for x in others if (x.incident_id, x.metric) == (interval.incident_id, interval.metric))
    own = [x for x in members if not x.is_host_view and x.detected_at <= interval.detected_at and x.end >= onset]
    if not (links := unique_links(map(link_of, own))):
        return Scored({}, None)
    tester = PlaceTester(source, links, settings, Tally(), interval.detected_at)
    (test,) = tester.test([Suspicion(np.arange(len(links)), interval.metric, min(each.start for each in own))])
    return Scored(test.fields, test.detail)


def scored_again(
    interval: Interval, others: Sequence[Interval], source: Source, settings: Settings
) -> tuple[Interval, Detail]:
    """`others` are the intervals of its link and of its incident."""
    if interval.accuracy is None:
        why = "no classifier had enough samples of it" if interval.onset_seen else "it has no onset"
        raise InputError(f"interval {interval.id[:8]} has no model: {why}")
    on_link = interval.scored_on == ON_LINK or (interval.scored_on is None and not interval.is_host_view)
    fields, detail = (_on_its_link if on_link else _on_its_place)(interval, others, source, settings)
    if "auc" not in fields or not detail:
        raise InputError(f"the measurements of interval {interval.id[:8]} are not at hand; give their file with --data")
    return interval.but(**fields), detail()
