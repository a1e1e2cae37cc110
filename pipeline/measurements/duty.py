"""Says when a planned test is on duty, so that the pauses of its schedule do not count as a silence.

A test with a `repeat-cron` is on duty for its usual gap after each run. `0 */4 * * 1-5` thus pauses from Saturday 00:00
to Monday 00:00. Any test is off duty before its schedule's `start`, and after its `until`. Times are in ms.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...conf.times import DAY, END_OF_TIME, HOUR, MINUTE
from ...models.compiled import Array
from .cron import Cron

# A cron expression is read on its host's clock, whose zone no template gives. These are the possible offsets from UTC.
ALL_ZONES = tuple(range(-12 * HOUR, 14 * HOUR + 1, 30 * MINUTE))


@dataclass(frozen=True)
class Duty:
    """The part of a task's schedule that makes it pause."""

    cron: Cron | None = None
    start: int = -END_OF_TIME
    until: int = END_OF_TIME


class _Periods(NamedTuple):
    """Some periods, in the order of their starts."""

    starts: Array
    ends: Array

    def joined(self) -> "_Periods":
        """Return the periods with those that overlap or touch made one."""
        if not len(self.starts):
            return self
        order = np.argsort(self.starts, kind="stable")
        starts = self.starts[order]
        reach = np.maximum.accumulate(self.ends[order])
        is_after_a_pause = starts[1:] > reach[:-1]
        return _Periods(starts[np.append(True, is_after_a_pause)], reach[np.append(is_after_a_pause, True)])


@lru_cache(maxsize=64)
def _periods_of_cron(cron: Cron, first_day: int, last_day: int) -> _Periods:
    """Return the periods on duty that reach into these days, on the host's clock."""
    times = cron.times_of_day
    of_one_day = _Periods(times, times + cron.usual_gap).joined()
    midnights = cron.days_between(first_day - cron.usual_gap // DAY - 2, last_day + 1) * DAY
    return _Periods(
        np.add.outer(midnights, of_one_day.starts).ravel(), np.add.outer(midnights, of_one_day.ends).ravel()
    )


@lru_cache(maxsize=256)
def _periods_on_duty(duties: frozenset[Duty], zone: int, first_day: int, last_day: int) -> _Periods:
    """Return the periods in which any of the duties holds, for a host in this zone. They cover at least these days."""
    starts = []
    ends = []
    for duty in duties:
        if duty.cron:
            local = _periods_of_cron(duty.cron, first_day, last_day)
            periods = _Periods(local.starts - zone, local.ends - zone)
        else:
            periods = _Periods(np.array([first_day * DAY]), np.array([(last_day + 1) * DAY]))
        starts.append(np.clip(periods.starts, duty.start, duty.until))
        ends.append(np.clip(periods.ends, duty.start, duty.until))
    return _Periods(np.concatenate(starts), np.concatenate(ends)).joined()


def _time_on_duty_until(periods: _Periods, times: Array) -> Array:
    """Return how much of the periods lies before each of the times."""
    if not len(periods.starts):
        return np.zeros(len(times), np.int64)
    lengths = periods.ends - periods.starts
    before_each_period = np.cumsum(lengths) - lengths
    latest = np.maximum(np.searchsorted(periods.starts, times, side="right") - 1, 0)
    return np.asarray(before_each_period[latest] + np.clip(times - periods.starts[latest], 0, lengths[latest]))


def _time_on_duty_in_zone(duties: frozenset[Duty], zone: int, starts: Array, ends: Array) -> Array:
    first_day = int(min(starts.min(), ends.min())) // DAY
    last_day = int(max(starts.max(), ends.max())) // DAY
    periods = _periods_on_duty(duties, zone, first_day, last_day)
    return np.asarray(_time_on_duty_until(periods, ends) - _time_on_duty_until(periods, starts))


def time_on_duty(duties: frozenset[Duty], starts: Array, ends: Array, zones: Iterable[int] = ALL_ZONES) -> Array:
    """Return for how long a test was surely on duty from each start to its end: the least that any zone gives."""
    return np.asarray(np.min([_time_on_duty_in_zone(duties, zone, starts, ends) for zone in zones], axis=0))


def likely_zones(duties: frozenset[Duty], result_times: Array) -> tuple[int, ...]:
    """Return the zones in which the most of these results came while their test was on duty."""
    if not len(result_times):
        return ALL_ZONES
    fits = {zone: _time_on_duty_in_zone(duties, zone, result_times, result_times + 1).sum() for zone in ALL_ZONES}
    best_fit = max(fits.values())
    return tuple(zone for zone, fit in fits.items() if fit == best_fit)
