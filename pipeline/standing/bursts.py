"""Tells standing loss from one burst, while a link has too few days for their median to do that.

A burst across midnight spoils two days. Of two or three days, those are the middle ones.
"""

import numpy as np

from ...models.compiled import Array
from ..shares import is_majority
from .blame import Blame
from .survey import LevelSurvey, last_week
from .tuning import DAYS_BEYOND_A_BURST, SAME_LOSS, STEADY_LOSS_SPREAD

_DAYS_OF_A_BURST = 2


def _is_steady(loss: Array, spread: Array) -> Array:
    """Mark the links whose tests show loss all day long. Both tables are days x links.

    The tests of steady loss scatter around its level. In a day with a burst, they are far apart if it was long, and
    nearly all the same if it was short. They are also the same under a fixed share of loss, but then so are the days.
    """
    least_spread, most_spread = STEADY_LOSS_SPREAD
    is_steady_day = (spread > least_spread * loss) & (spread <= most_spread * loss)
    has_fixed_share = np.fmax.reduce(loss, axis=0) <= SAME_LOSS * np.fmin.reduce(loss, axis=0)
    return np.asarray((is_steady_day.sum(axis=0) >= _DAYS_OF_A_BURST) | has_fixed_share)


def may_be_a_burst(survey: LevelSurvey, blame: Blame) -> bool:
    """Say whether the loss of most of the blamed links could be one passing fault."""
    week = last_week(survey.levels, "packet_loss")
    loss = survey.daily["packet_loss"][week, blame.rows]
    spread = survey.levels.column("packet_loss", "spread")[week, blame.rows]
    has_few_days = np.isfinite(loss).sum(axis=0) < DAYS_BEYOND_A_BURST
    is_in_doubt = has_few_days & ~_is_steady(loss, spread)
    return is_majority(int(is_in_doubt.sum()), of=len(blame.rows))
