"""Finds clocks that are off. A true one-way delay is never negative, and is about the same both ways.

A clock that is ahead adds its offset to the delay of all that arrives, and takes it from all that leaves.
"""

from collections.abc import Iterator
from typing import Final, NamedTuple

import numpy as np

from ...models.compiled import Array
from ..evidence.intervals import severity_of
from ..records.problems import Problem, ProblemKind
from ..records.vocabulary import Side
from ..records.wording import quantity
from ..shares import is_half_or_more
from .blame import DEST, Blame, Onset, problem_at
from .rollup import roll_up
from .survey import LevelSurvey
from .tuning import AGREEING, CLOCK_MS, CLOCK_WITNESSES, NEGATIVE_MS, PAIR_WEIGHT, SCATTERED

_METRIC: Final = "delay"


class ClockVerdicts(NamedTuple):
    """What the delays say of the clocks. Both arrays have an entry for each link."""

    judged: Array
    wrong: Array
    blames: list[Blame]


def _offsets(delay: Array, delay_back: Array) -> Array:
    """Return how many ms the clock of each link's destination is ahead of its source's, or NaN.

    Without the way back, only a negative delay tells anything: the destination is behind by at least that much.
    """
    by_one_way = np.where(delay < 0, delay, np.nan)
    return np.where(np.isfinite(delay_back), (delay - delay_back) / 2, by_one_way)


def _is_wrong(delay: Array, delay_back: Array, strictness: float) -> Array:
    """Mark the links whose delay is negative in either direction, or differs too much between the two."""
    is_negative = np.fmin(delay, delay_back) <= -NEGATIVE_MS * strictness
    is_lopsided = np.abs(_offsets(delay, delay_back)) >= CLOCK_MS * strictness
    return np.asarray(is_negative | is_lopsided)


def _offset_of(blame: Blame, delay: Array, delay_back: Array) -> float:
    """Return how many ms the blamed clock is ahead, from the delays of its wrong links.

    For a pair it is not known which clock is wrong, so this is only how far they are apart.
    """
    ahead = _offsets(delay, delay_back) * np.where(blame.at == DEST, 1, -1)
    if blame.is_pair:
        return float(np.median(np.abs(ahead)))
    return float(np.median(ahead))


def _summary(blame: Blame, offset: float, onset: Onset, delay: Array, delay_back: Array) -> str:
    """Describe a wrong clock. The two arrays hold the delays of its wrong links."""
    lowest_delay = quantity(float(delay.min()), _METRIC)
    if blame.is_pair:
        where_and_when = f"{blame.in_words} {onset.in_words}"
        return f"The usual delay is {lowest_delay} {where_and_when}, so the clock at one end is wrong."

    size = quantity(abs(offset), _METRIC)
    measured_both_ways = int(np.isfinite(delay_back).sum())
    if not is_half_or_more(measured_both_ways, of=len(delay)):
        size = f"at least {size}"
    direction = "ahead" if offset > 0 else "behind"
    summary = f"The clock of {blame.name} is {size} {direction} {onset.in_words}"
    summary += f", by the delays on {len(delay):,} links."
    negative_count = int((delay < 0).sum())
    if negative_count > 1:
        summary += f" On {negative_count:,} of them the usual delay is negative, down to {lowest_delay}."
    return summary


def _severity(blame: Blame, offset: float) -> int:
    """Return the severity of a wrong clock. It spoils only the measurements, so it weighs as little as a pair does."""
    weight = PAIR_WEIGHT
    if blame.is_pair:
        weight *= PAIR_WEIGHT
    return round(weight * severity_of(_METRIC, 0, abs(offset)))


def _problem(survey: LevelSurvey, blame: Blame, delay: Array, delay_back: Array, strictness: float) -> Problem:
    """Make the record of a wrong clock. The two arrays hold the present delays of its wrong links."""
    daily = survey.daily[_METRIC][:, blame.rows]
    daily_back = survey.on_the_way_back(survey.daily[_METRIC], blame.rows)
    onset = survey.onset(_is_wrong(daily, daily_back, strictness), daily)
    offset = _offset_of(blame, delay, delay_back)
    return problem_at(
        blame,
        survey.levels,
        kind=ProblemKind.CLOCK,
        metric=_METRIC,
        summary=_summary(blame, offset, onset, delay, delay_back),
        measured=offset,
        expected=0,
        onset=onset,
        severity=_severity(blame, offset),
    )


def _is_a_longer_path(survey: LevelSurvey, blame: Blame, delay: Array, delay_back: Array) -> bool:
    """Say whether the blamed links are lopsided by their routes. The two arrays hold the delays of all links.

    A clock would shift the place's other links too, so it is sound if some far sites agree both ways. No route makes a
    delay negative.
    """
    if blame.is_pair or (np.fmin(delay, delay_back)[blame.rows] <= -NEGATIVE_MS).any():
        return False
    offset = _offset_of(blame, delay[blame.rows], delay_back[blame.rows])
    others = blame.others
    agreeing = others.where(np.abs(delay - delay_back)[others.rows] / 2 < AGREEING * abs(offset))
    far_sites = np.unique(survey.ends.sites[DEST - agreeing.at, agreeing.rows])
    is_more_than_luck = len(agreeing.rows) > SCATTERED * (len(blame.rows) + len(others.rows))
    return len(far_sites) >= CLOCK_WITNESSES and is_more_than_luck


def clock_verdicts(survey: LevelSurvey, strictness: float) -> ClockVerdicts:
    """Judge each link by its two directions, and blame the clocks.

    A single pair is blamed only for a negative delay, since its two ways may differ by taking two routes.
    """
    delay = np.where(survey.is_usual_test, survey.present[_METRIC], np.nan)
    delay_back = survey.on_the_way_back(delay)
    judged = np.isfinite(_offsets(delay, delay_back))
    wrong = _is_wrong(delay, delay_back, strictness)
    is_negative = delay <= -NEGATIVE_MS * strictness
    blames = []
    for blame in roll_up(survey.ends, judged=judged, wrong=wrong, listed_alone=is_negative, narrowed=False):
        if _is_a_longer_path(survey, blame, delay, delay_back):
            wrong[blame.rows] = False
        else:
            blames.append(blame)
    return ClockVerdicts(judged, wrong, blames)


def clocks(survey: LevelSurvey, strictness: float) -> Iterator[Problem]:
    """Yield a problem for each clock that is off."""
    delay = survey.present[_METRIC]
    delay_back = survey.on_the_way_back(delay)
    for blame in clock_verdicts(survey, strictness).blames:
        if not blame.is_pair:
            blame = blame._replace(side=Side.BOTH)  # A clock has no sides.
        yield _problem(survey, blame, delay[blame.rows], delay_back[blame.rows], strictness)
