"""Throughput against its own lasting level of earlier weeks."""

from collections.abc import Iterator

import numpy as np

from ...conf.times import DAY
from ...models.compiled import Array
from ...models.levels import medians
from ..records.problems import Problem, ProblemKind
from ..records.wording import quantity
from .limits import limit_of
from .rollup import Blame, roll_up
from .survey import Survey, from_day, last_week
from .tuning import EARLIER_DAYS, FALLEN, FALLEN_PAIR, STEADY, WEEK

_METRIC = "throughput"


def lasting_levels(survey: Survey) -> Array:
    """Fortnights x links, up to the last week. NaN where a link was tested on under half of the days."""
    earlier = survey.daily[_METRIC][: last_week(survey.levels, _METRIC).start]
    fortnights = [earlier[max(end - EARLIER_DAYS, 0) : end] for end in range(len(earlier), 0, -EARLIER_DAYS)]
    levels = [np.where(2 * np.isfinite(days).sum(axis=0) >= EARLIER_DAYS, medians(days), np.nan) for days in fortnights]
    return np.array(levels).reshape(len(levels), earlier.shape[1])


def _problem(survey: Survey, blame: Blame, best: Array, bar: float) -> Iterator[Problem]:
    """The best of many fortnights is partly luck, so the fall is measured anew: against the weeks before its day."""
    daily, now = survey.daily[_METRIC][:, blame.rows], survey.now[_METRIC][blame.rows]
    is_low = daily <= (now + best[blame.rows]) / 2
    if not (since := survey.since(is_low, daily)):
        return
    day, tested = (since - survey.levels.start) // DAY, np.isfinite(daily).sum(axis=1)
    low_days, days = 2 * is_low.sum(axis=1) > tested, np.flatnonzero(tested)
    before, after = days[days < day][-2 * EARLIER_DAYS :], days[days >= day]
    if (
        len(before) < WEEK
        or 2 * len(after) <= WEEK
        or min(1 - low_days[before].mean(), low_days[after].mean()) < STEADY
    ):
        return
    earlier = medians(daily[before])
    measured, expected = np.median(now[np.isfinite(earlier)]), np.nanmedian(earlier)
    if measured * bar <= expected:
        cause, limit = limit_of(survey, blame)
        rates = f"from {quantity(expected, _METRIC)} to {quantity(measured, _METRIC)}"
        summary = f"Throughput has fallen {rates} {blame.in_words}, and stayed there{from_day(since)}.{limit}"
        figures = {"measured": measured, "expected": expected, "since": since, "cause": cause}
        yield survey.problem(ProblemKind.FALLEN, blame, _METRIC, summary, **figures)


def fallen(survey: Survey, strictness: float) -> Iterator[Problem]:
    now, best = survey.now[_METRIC], np.fmax.reduce(lasting_levels(survey), axis=0, initial=0)
    bar, pair_bar, judged = FALLEN**strictness, FALLEN_PAIR**strictness, np.isfinite(now) & (best > 0)
    for each in roll_up(survey.ends, judged, now * bar <= best, now * pair_bar <= best, mesh=True):
        yield from _problem(survey, each, best, pair_bar if each.place == "pair" else bar)
