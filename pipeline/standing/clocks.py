"""One-way delay against physics: it is never negative, and about the same both ways.

A clock that is ahead adds its offset to all that arrives, and takes it from all that leaves.
"""

from collections.abc import Iterator

import numpy as np

from ...models.compiled import Array
from ..evidence.intervals import severity_of
from ..records.problems import Problem, ProblemKind
from ..records.wording import quantity
from .rollup import Blame, roll_up
from .survey import Survey, from_day
from .tuning import CLOCK_MS, NEGATIVE_MS, PAIR_WEIGHT

_METRIC = "delay"


def _offsets(delay: Array, back: Array) -> Array:
    """How far the destination's clock is ahead of the source's. A negative delay alone gives the least that it is."""
    return np.where(np.isfinite(back), (delay - back) / 2, np.where(delay < 0, delay, np.nan))


def _is_wrong(delay: Array, back: Array, strictness: float) -> Array:
    negative = np.fmin(delay, back) <= -NEGATIVE_MS * strictness
    return np.asarray(negative | (np.abs(_offsets(delay, back)) >= CLOCK_MS * strictness))


def _problem(survey: Survey, blame: Blame, delay: Array, back: Array, strictness: float) -> Problem:
    rows, daily = blame.rows, survey.daily[_METRIC]
    ahead = _offsets(delay[rows], back[rows]) * np.where(blame.at, 1, -1)
    least, offset = float(delay[rows].min()), float(np.median(np.abs(ahead) if blame.place == "pair" else ahead))
    own, reverse = daily[:, rows], survey.on_the_way_back(daily, rows)
    since = survey.since(_is_wrong(own, reverse, strictness), own)
    if blame.place == "pair":
        summary = f"The usual delay is {quantity(least, _METRIC)} {blame.in_words}{from_day(since)}"
        summary += ", so the clock at one end is wrong."
    else:
        bound = "at least " * bool(2 * np.isfinite(back[rows]).sum() < len(rows))
        size = f"{bound}{quantity(abs(offset), _METRIC)} {'ahead' if offset > 0 else 'behind'}"
        summary = f"The clock of {blame.name} is {size}{from_day(since)}, by the delays on {len(rows):,} links."
        negative = int((delay[rows] < 0).sum())
        summary += f" On {negative:,} of them the usual delay is negative, down to {quantity(least, _METRIC)}." * (
            negative > 1
        )
    # It spoils the measurements, and not the traffic.
    severity = round(severity_of(_METRIC, 0, abs(offset)) * PAIR_WEIGHT ** (1 + (blame.place == "pair")))
    figures = {"measured": offset, "expected": 0, "since": since, "severity": severity}
    return survey.problem(ProblemKind.CLOCK, blame, _METRIC, summary, **figures)


def clocks(survey: Survey, strictness: float) -> Iterator[Problem]:
    """Two ways that differ on one pair may be two routes, so a pair is listed only for a negative delay."""
    delay = np.where(survey.is_usual_test, survey.now[_METRIC], np.nan)
    back = survey.on_the_way_back(delay)
    judged, wrong = np.isfinite(_offsets(delay, back)), _is_wrong(delay, back, strictness)
    for each in roll_up(survey.ends, judged, wrong, delay <= -NEGATIVE_MS * strictness, narrowed=False):
        yield _problem(survey, each if each.place == "pair" else each._replace(side="both"), delay, back, strictness)
