"""Guessing the window of an interval that an earlier release stored, which kept its times but no recipe."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...conf import Settings
from ..evidence.opinions import detail_of
from ..evidence.scorecard import Scorecard, scorecard_of
from ..evidence.tally import Tally
from ..measurements.mesh import Source, link_of, unique_links
from ..places.pooled import PlaceTester, Suspicion
from ..records.interval import Interval
from ..records.vocabulary import ScoredOn
from .windows import IntervalWindow, Scored, classifiers_alone, opinions_by_id


def _on_its_link(interval: Interval, others: Sequence[Interval], source: Source, settings: Settings) -> Scored:
    """Score the window that the interval's record names."""
    on_series = [other for other in others if (other.series, other.direction) == (interval.series, interval.direction)]
    window = IntervalWindow(
        interval,
        earlier=[other for other in on_series if other.start < interval.start],
        end=interval.subject_end or interval.end,
        subject_start=interval.subject_start or 0,
        referent_start=interval.referent_start or 0,
    )
    opinions = opinions_by_id([window], source, classifiers_alone(settings), tick=window.end + 1)[interval.id]
    return Scored(scorecard_of(opinions, ScoredOn.LINK), partial(detail_of, opinions))


def _members_when_detected(interval: Interval, others: Sequence[Interval]) -> list[Interval]:
    """Return the links' intervals that its incident had on its metric, when it was detected."""
    onset = interval.subject_start or interval.start
    members = []
    for other in others:
        if other.is_host_view or (other.incident_id, other.metric) != (interval.incident_id, interval.metric):
            continue
        if other.detected_at <= interval.detected_at and other.end >= onset:
            members.append(other)
    return members


def _on_its_place(interval: Interval, others: Sequence[Interval], source: Source, settings: Settings) -> Scored:
    """Run the pooled test of its incident's links, as of the tick that detected it."""
    members = _members_when_detected(interval, others)
    if not members:
        return Scored(Scorecard(), None)
    links = unique_links(map(link_of, members))
    suspicion = Suspicion(np.arange(len(links)), interval.metric, onset=min(member.start for member in members))
    (test,) = PlaceTester(source, links, settings, Tally(), interval.detected_at).test([suspicion])
    return Scored(test.scores, test.detail)


def _was_scored_on_its_link(interval: Interval) -> bool:
    """Earlier releases did not store `scored_on`. They scored only host views on a place."""
    if interval.scored_on is None:
        return not interval.is_host_view
    return interval.scored_on == ScoredOn.LINK


def scored_without_recipe(interval: Interval, others: Sequence[Interval], source: Source, settings: Settings) -> Scored:
    """Score the likeliest window. `others` are the intervals of its link and of its incident."""
    score = _on_its_link if _was_scored_on_its_link(interval) else _on_its_place
    return score(interval, others, source, settings)
