"""Finds throughput that has fallen below the level that the same links held in earlier weeks."""

from collections.abc import Iterator
from typing import Final

import numpy as np

from ...conf.times import DAY
from ...models.compiled import Array
from ...models.levels import medians
from ..records.problems import Problem, ProblemKind
from ..records.wording import quantity
from ..shares import is_majority
from .blame import Blame, problem_at, since_in_words
from .bottlenecks import bottleneck_of
from .rollup import roll_up
from .survey import LevelSurvey, last_week
from .tuning import EARLIER_DAYS, FALLEN, FALLEN_PAIR, STEADY, WEEK

_METRIC: Final = "throughput"
_MOST_DAYS_BEFORE = 2 * EARLIER_DAYS  # A fall is measured against this many tested days before it.


def lasting_levels(survey: LevelSurvey) -> Array:
    """Return the median rate of each fortnight before the last week, as fortnights x links, the latest first.

    It is NaN where a link was tested on under half of a fortnight's days.
    """
    earlier_days = survey.daily[_METRIC][: last_week(survey.levels, _METRIC).start]
    day_count, link_count = earlier_days.shape
    levels = []
    for end in range(day_count, 0, -EARLIER_DAYS):
        fortnight = earlier_days[max(end - EARLIER_DAYS, 0) : end]
        has_enough_days = np.isfinite(fortnight).sum(axis=0) >= EARLIER_DAYS / 2
        levels.append(np.where(has_enough_days, medians(fortnight), np.nan))
    return np.array(levels).reshape(len(levels), link_count)


def _level_before_fall(daily: Array, is_low: Array, fall_day: int) -> Array | None:
    """Return each link's rate in the weeks before the day of a fall, or None if it was no clean step down.

    Both tables are days x links. A clean step has a week of mostly high days before it, and most of a week of mostly
    low days after it.
    """
    tested_links = np.isfinite(daily).sum(axis=1)
    tested_days = np.flatnonzero(tested_links)
    days_before = tested_days[tested_days < fall_day][-_MOST_DAYS_BEFORE:]
    days_after = tested_days[tested_days >= fall_day]
    if len(days_before) < WEEK or not is_majority(len(days_after), of=WEEK):
        return None

    is_low_day = is_low.sum(axis=1) > tested_links / 2
    high_share_before = 1 - is_low_day[days_before].mean()
    low_share_after = is_low_day[days_after].mean()
    if high_share_before < STEADY or low_share_after < STEADY:
        return None
    return medians(daily[days_before])


def _confirmed_fall(survey: LevelSurvey, blame: Blame, best: Array, factor: float) -> Problem | None:
    """Return the problem if the blamed links really fell by `factor`. `best` is each one's rate in its best fortnight.

    The best of many fortnights is partly luck, so the fall is measured anew, against the weeks just before it.
    """
    daily = survey.daily[_METRIC][:, blame.rows]
    present = survey.present[_METRIC][blame.rows]
    is_low = daily <= (present + best) / 2
    since = survey.wrong_since(is_low, daily)
    if not since:
        return None
    earlier = _level_before_fall(daily, is_low, fall_day=(since - survey.levels.start) // DAY)
    if earlier is None:
        return None
    measured = np.median(present[np.isfinite(earlier)])
    expected = np.nanmedian(earlier)
    has_fallen_enough = measured * factor <= expected
    if not has_fallen_enough:
        return None

    bottleneck = bottleneck_of(survey, blame)
    rates = f"from {quantity(expected, _METRIC)} to {quantity(measured, _METRIC)}"
    summary = f"Throughput has fallen {rates} {blame.in_words}, and stayed there{since_in_words(since)}."
    return problem_at(
        blame,
        survey.levels,
        kind=ProblemKind.FALLEN,
        metric=_METRIC,
        summary=summary + bottleneck.sentence,
        measured=measured,
        expected=expected,
        since=since,
        cause=bottleneck.cause,
    )


def fallen(survey: LevelSurvey, strictness: float) -> Iterator[Problem]:
    """Yield a problem for each place or pair whose throughput is far below that of its best earlier fortnight."""
    present = survey.present[_METRIC]
    best = np.fmax.reduce(lasting_levels(survey), axis=0, initial=0)
    place_factor = FALLEN**strictness
    pair_factor = FALLEN_PAIR**strictness
    blames = roll_up(
        survey.ends,
        judged=np.isfinite(present) & (best > 0),
        wrong=present * place_factor <= best,
        listed_alone=present * pair_factor <= best,
        whole_mesh=True,
    )
    for blame in blames:
        factor = pair_factor if blame.is_pair else place_factor
        problem = _confirmed_fall(survey, blame, best[blame.rows], factor)
        if problem:
            yield problem
