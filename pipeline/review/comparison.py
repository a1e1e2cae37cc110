"""Compares the links of a site or host before and after a time, as when a repair is to be proved."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...conf import InputError, Settings
from ...conf.times import DAY, as_datetime
from ..facts.meter import Meter, how_much_worse, middle
from ..facts.periods import Period
from ..measurements.mesh import METRICS, Link
from ..records import wording
from ..records.encoding import Json, rounded
from ..records.vocabulary import Metric, Side
from ..standing.levels import midnight, next_midnight
from ..store.levels import StoredLevels
from .figures import SIDES

FIELDS = ("metric", "side", "unit", "before", "after", "link_count", "better", "worse")
_LONGEST = 366 * DAY
_SMALLEST_MOVE = 1  # A link is better or worse from this many of the smallest changes that matter.


class _BeforeAndAfter(NamedTuple):
    """One link's level in the two periods. It is NaN where the link was not tested."""

    link: Link
    before: float
    after: float

    @property
    def is_tested_in_both(self) -> bool:
        return bool(np.isfinite(self.before) and np.isfinite(self.after))

    def to_json(self) -> Json:
        return self.link.as_listed.to_json() | {"before": rounded(self.before), "after": rounded(self.after)}


def days_around(change: Period, length: int) -> tuple[Period, Period]:
    """Return the whole days of `length` before a change, and after it. A day that it reaches into is in neither."""
    if not DAY <= length <= _LONGEST:
        raise InputError("a comparison needs from 1d to 366d on each side")
    change_start, change_end = change
    whole_days = length // DAY * DAY
    end_of_before = midnight(change_start)
    start_of_after = next_midnight(change_end)
    return (end_of_before - whole_days, end_of_before), (start_of_after, start_of_after + whole_days)


def _links_of_side(links: Sequence[Link], place: str, side: Side) -> list[Link]:
    """Return the links from, or to, the host or site of this name."""
    if side == Side.FROM:
        return [link for link in links if place in (link.src, link.src_site)]
    return [link for link in links if place in (link.dest, link.dest_site)]


def _measure(meter: Meter, links: list[Link], metric: Metric, periods: tuple[Period, Period]) -> list[_BeforeAndAfter]:
    period_before, period_after = periods
    levels_before = meter.daily(links, metric, *period_before).tolist()
    levels_after = meter.daily(links, metric, *period_after).tolist()
    return [_BeforeAndAfter(*levels) for levels in zip(links, levels_before, levels_after, strict=True)]


def _largest_moves(links: Sequence[_BeforeAndAfter], sizes: Sequence[float]) -> list[Json]:
    """Return the links whose move is large enough to matter, the largest first."""
    moved = [number for number, size in enumerate(sizes) if size >= _SMALLEST_MOVE]
    moved.sort(key=lambda number: -sizes[number])
    return [links[number].to_json() for number in moved]


def _row(metric: Metric, side: Side, links: Sequence[_BeforeAndAfter], settings: Settings) -> Json:
    """Return the row, with `FIELDS`, of some links that were tested in both periods."""
    gains = [how_much_worse(link.before, link.after, metric, settings) for link in links]
    setbacks = [how_much_worse(link.after, link.before, metric, settings) for link in links]
    return {
        "metric": metric,
        "side": str(side),
        "unit": wording.UNITS[metric],
        "before": middle([link.before for link in links]),
        "after": middle([link.after for link in links]),
        "link_count": len(links),
        "better": _largest_moves(links, gains),
        "worse": _largest_moves(links, setbacks),
    }


def _days_in_words(period: Period) -> str:
    start, end = period
    return f"from {as_datetime(start).date()} to {as_datetime(end).date()}"


def _what_is_lacking(links: Sequence[_BeforeAndAfter], periods: tuple[Period, Period]) -> str:
    """Say why these links cannot be compared, in words that follow "has"."""
    period_before, period_after = periods
    empty_periods = []
    if not any(np.isfinite(link.before) for link in links):
        empty_periods.append(_days_in_words(period_before))
    if not any(np.isfinite(link.after) for link in links):
        empty_periods.append(_days_in_words(period_after))
    if empty_periods:
        return f"no measurements {' or '.join(empty_periods)}"
    return "no link that was tested both before and after"


def compare(
    levels: StoredLevels, links: Sequence[Link], place: str, periods: tuple[Period, Period], settings: Settings
) -> list[Json]:
    """Return a row for each metric and side of a site or host, over the links that were tested in both periods."""
    meter = Meter(levels)
    rows = []
    all_measured = []
    for metric in reversed(METRICS):
        for side in SIDES:
            measured = _measure(meter, _links_of_side(links, place, side), metric, periods)
            all_measured += measured
            comparable = [link for link in measured if link.is_tested_in_both]
            if comparable:
                rows.append(_row(metric, side, comparable, settings))
    if not rows:
        raise InputError(f"{place} has {_what_is_lacking(all_measured, periods)}{levels.extent()}")
    return rows


def in_words(row: Json) -> tuple[str, str, str]:
    """Return a row's title, its two levels, and how many of its links got better and worse."""
    metric = row["metric"]
    title = f"{wording.METRIC_NAMES[metric].capitalize()} {row['side']} it"
    levels = f"{wording.quantity(row['before'], metric)} → {wording.quantity(row['after'], metric)}"
    links = wording.counted(row["link_count"], "link")
    return title, levels, f"{len(row['better'])} better and {len(row['worse'])} worse, of {links}"
