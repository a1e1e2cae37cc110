"""A site's typical week: how its links fare in each hour of the week, beside their own usual levels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...conf.times import HOUR
from ...models.compiled import Array
from ...models.levels import medians
from ..causes.badness import badness_of, by_week
from ..causes.hours import Hours, levels_over
from ..measurements.mesh import METRICS, Link
from ..records.patterns import HOURS_IN_DAY, hour_of_day, weekday
from ..records.series import UDP
from ..records.vocabulary import Metric, Side
from .hourly import HourReader, sample_of

MOST_LINKS_OF_A_SIDE = 60


@dataclass(frozen=True, kw_only=True)
class TypicalWeek:
    """One metric on one side of a place. Each array has an entry for each hour of the week, from Monday 00:00 UTC.

    A link's level in an hour of the week is the median over the weeks, or for loss the mean. Its usual level is the
    median of those. An entry is the median over the links, and NaN if none was tested in that hour.
    """

    metric: Metric
    side: Side
    start: int  # The first tested hour began then, and the last one ended at `end`.
    end: int
    link_count: int
    usual: float  # This is the median of the links' usual levels.
    changes: Array  # Throughput has its share of the usual level, and delay and loss have what is added to it.
    badness: Array
    tested_hours: Array  # These are added up over the links and the weeks.
    latest_times: Array  # The hour last began then.


@dataclass(frozen=True)
class PlaceWeeks:
    weeks: list[TypicalWeek]
    is_sample: bool  # A side has more links than were read.


def typical_weeks(place: str, links: Sequence[Link], reader: HourReader) -> PlaceWeeks:
    """Return the week of each metric and side that was tested. UDP tests are left out, since they run at a set rate."""
    links_by_side = {
        Side.TO: [link for link in links if link.is_to(place) and link.test != UDP],
        Side.FROM: [link for link in links if link.is_from(place) and link.test != UDP],
    }
    hours_by_side = {side: reader.read(sample_of(found, MOST_LINKS_OF_A_SIDE)) for side, found in links_by_side.items()}
    weeks = [_week_of(hours, metric, side) for metric in reversed(METRICS) for side, hours in hours_by_side.items()]
    is_sample = any(len(found) > MOST_LINKS_OF_A_SIDE for found in links_by_side.values())
    return PlaceWeeks([week for week in weeks if week], is_sample)


def _week_of(hours: Hours, metric: Metric, side: Side) -> TypicalWeek | None:
    levels = hours.levels[METRICS.index(metric)]
    is_tested = np.isfinite(levels)
    if not is_tested.any():
        return None
    last_week = by_week(hours.times[None])[0, -1]
    monday_first = np.argsort(weekday(last_week) * HOURS_IN_DAY + hour_of_day(last_week))
    weeks = by_week(levels[is_tested.any(axis=1)].astype(float))[:, :, monday_first]

    by_link = levels_over(weeks.swapaxes(0, 1), metric)  # links x the hours of a week
    usual = medians(by_link.T)[:, None]
    changes = by_link / np.maximum(usual, 1) if metric == "throughput" else by_link - usual
    tested_times = hours.times[is_tested.any(axis=0)]
    return TypicalWeek(
        metric=metric,
        side=side,
        start=int(tested_times[0]),
        end=int(tested_times[-1]) + HOUR,
        link_count=len(by_link),
        usual=float(np.median(usual)),
        changes=medians(changes),
        badness=medians(badness_of(by_link, usual, metric)),
        tested_hours=np.isfinite(weeks).sum(axis=(0, 1)),
        latest_times=last_week[monday_first],
    )
