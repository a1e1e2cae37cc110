"""Finds throughput that has fallen below the level that the same links held in earlier weeks."""

from collections.abc import Iterator
from typing import Final, NamedTuple

import numpy as np

from ...conf.times import DAY
from ...models.compiled import Array
from ...models.levels import medians
from ..records.problems import Problem, ProblemKind
from ..records.wording import quantity
from ..shares import is_majority
from .blame import Blame, problem_at
from .bottlenecks import bottleneck_of
from .rollup import roll_up
from .sides import unlike_sides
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


class _Fall(NamedTuple):
    """The median rate of some links now and before, in bit/s."""

    measured: float
    expected: float
    in_words: str


def _fall_of(blame: Blame, present: Array, earlier: Array) -> _Fall:
    """Describe the fall of those of the blamed links that have an earlier rate."""
    measured = float(np.median(present[np.isfinite(earlier)]))
    expected = float(np.nanmedian(earlier))
    words = f"from {quantity(expected, _METRIC)} to {quantity(measured, _METRIC)} {blame.in_words}"
    return _Fall(measured, expected, words)


def _confirmed_fall(survey: LevelSurvey, blame: Blame, best: Array, factor: float) -> Problem | None:
    """Return the problem if the blamed links really fell by `factor`. `best` is each one's rate in its best fortnight.

    The best of many fortnights is partly luck, so the fall is measured anew, against the weeks just before it.
    """
    daily = survey.daily[_METRIC][:, blame.rows]
    present = survey.present[_METRIC][blame.rows]
    is_low = daily <= (present + best) / 2
    onset = survey.onset(is_low, daily)
    if not onset.was_seen:
        return None
    earlier = _level_before_fall(daily, is_low, fall_day=(onset.time - survey.levels.start) // DAY)
    if earlier is None:
        return None
    whole = _fall_of(blame, present, earlier)
    has_fallen_enough = whole.measured * factor <= whole.expected
    if not has_fallen_enough:
        return None

    falls = []
    for side in unlike_sides(blame, survey.present[_METRIC]):
        is_on_side = np.isin(blame.rows, side.rows)
        if np.isfinite(earlier[is_on_side]).any():
            falls.append(_fall_of(side, present[is_on_side], earlier[is_on_side]))
    falls.sort()
    bottleneck = bottleneck_of(survey, blame)
    summary = f"Throughput has fallen {' and '.join(fall.in_words for fall in falls)}"
    summary += f", and stayed there {onset.in_words}."
    return problem_at(
        blame,
        survey.levels,
        kind=ProblemKind.FALLEN,
        metric=_METRIC,
        summary=summary + bottleneck.sentence,
        measured=falls[0].measured,
        expected=falls[0].expected,
        onset=onset,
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
