"""A typical week as a grid of days by hours, for static/drawings/week_grid.js."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....pipeline.facts.week import TypicalWeek
from ....pipeline.records import wording
from ....pipeline.records.problems import Problem
from ....pipeline.records.vocabulary import Metric

# Each darker shade begins where the links are so many times worse than usual. 1.5 is the least for a problem.
_SHADES_FROM = np.log([1.15, 1.5, 2, 3])


@dataclass(frozen=True)
class WeekCell:
    shade: int
    text: str
    time: int  # The hour last began then.
    busy: bool  # It is one of the hours of a listed problem.


@dataclass(frozen=True, kw_only=True)
class WeekGrid:
    title: str
    basis: str
    cells: list[WeekCell | None]  # They run from Monday 00:00 UTC. An hour without tests has none.


def week_grid(week: TypicalWeek, place: str, problems: Sequence[Problem]) -> WeekGrid:
    """Return the grid, with the busy hours of those of the place's own problems that are of this metric and side."""
    is_busy = np.zeros(len(week.changes), bool)
    for problem in problems:
        if problem.hours and problem.suspects and (problem.metric, problem.side) == (week.metric, week.side):
            is_busy |= problem.hours.hold_at(week.latest_times)
    usual = wording.quantity(week.usual, week.metric)
    days = f"{wording.day(week.start)} to {wording.day(week.end - 1)}"
    return WeekGrid(
        title=f"{wording.METRIC_NAMES[week.metric].capitalize()} {week.side} {place}",
        basis=f"Usually {usual}, on {wording.counted(week.link_count, 'link')}; {days}",
        cells=[_cell(week, hour, bool(is_busy[hour])) for hour in range(len(week.changes))],
    )


def _cell(week: TypicalWeek, hour: int, is_busy: bool) -> WeekCell | None:
    change = float(week.changes[hour])
    if math.isnan(change):
        return None
    shade = int(np.searchsorted(_SHADES_FROM, week.badness[hour], side="right"))
    tested = wording.counted(int(week.tested_hours[hour]), "tested hour")
    return WeekCell(shade, f"{_in_words(change, week.metric)}, in {tested}", int(week.latest_times[hour]), is_busy)


def _in_words(change: float, metric: Metric) -> str:
    if metric == "throughput":
        return f"{change:.0%} of usual"
    if not change:
        return "as usual"
    return f"{wording.quantity(abs(change), metric)} {'more' if change > 0 else 'less'} than usual"
