"""Finds links that lose many more packets than the other links of the same far ends."""

from collections.abc import Iterator
from typing import Final, NamedTuple

import numpy as np

from ...models.compiled import Array
from ...models.levels import group_medians
from ..records.problems import Problem, ProblemCause, ProblemKind
from ..records.wording import quantity
from .blame import DEST, SRC, Blame, problem_at
from .bursts import may_be_a_burst
from .rollup import Ends, roll_up
from .sides import level_of
from .survey import LevelSurvey, last_week
from .tuning import LOSSIER, LOSSY, LOSSY_PAIR, MIN_LOST, MIN_PEERS

_METRIC: Final = "packet_loss"
_OUTAGE_LOSS = 0.9  # From this share on, next to nothing arrives. An incident's outage has the same bar.


class _LossyPlace(NamedTuple):
    """A place or a pair that has lost too many packets in the last week."""

    blame: Blame
    usual_loss: Array  # Each of its links is held against this.
    bar: float  # A day is wrong from this loss on.


def _usual_loss_at(end: int, ends: Ends, loss: Array) -> Array:
    """Return for each link the median loss of all links that have the same host at this end, SRC or DEST.

    It is NaN where that host has too few links to say.
    """
    hosts = ends.hosts[end]
    host_count = len(ends.host_names)
    is_measured = np.isfinite(loss)
    has_enough_links = np.bincount(hosts[is_measured], minlength=host_count) >= MIN_PEERS
    loss_by_host = group_medians(loss[is_measured], hosts[is_measured], host_count)
    return np.asarray(np.where(has_enough_links, loss_by_host, np.nan)[hosts])


def _usual_loss_in_words(blame: Blame, expected: float) -> str:
    """Say what the far ends lose on their other links, such as "the same far ends usually lose 0.001%"."""
    whose = "both ends" if blame.is_pair else "the same far ends"
    if not expected:
        return f"{whose} usually lose nothing"
    words = f"{whose} usually lose {quantity(expected, _METRIC)}"
    if blame.is_pair:
        words += " or less"
    return words


def _problem(survey: LevelSurvey, place: _LossyPlace) -> Problem:
    """Make the record of lossy links."""
    blame, usual_loss, bar = place
    daily = survey.daily[_METRIC][:, blame.rows]
    onset = survey.onset(daily >= bar, daily)
    level = level_of(blame, survey.present[_METRIC], _METRIC)
    summary = f"Packet loss is {level.in_words} {onset.in_words}"

    expected = None
    if np.isfinite(usual_loss).any():
        expected = np.nanmedian(usual_loss)
        summary += f"; {_usual_loss_in_words(blame, expected)}"
    summary += "."

    cause = None
    if level.value >= _OUTAGE_LOSS:
        cause = ProblemCause.OUTAGE
        summary += " Next to nothing arrives, as behind a firewall."
    return problem_at(
        blame,
        survey.levels,
        kind=ProblemKind.LOSSY,
        metric=_METRIC,
        summary=summary,
        measured=level.value,
        expected=expected,
        onset=onset,
        cause=cause,
    )


def _lossy_places(survey: LevelSurvey, strictness: float) -> Iterator[_LossyPlace]:
    """Yield each place whose links lose far more than is usual, and each pair that loses very much."""
    loss = survey.present[_METRIC]
    packets_sent = survey.levels.column(_METRIC, "packets")[last_week(survey.levels, _METRIC)].sum(axis=0)
    has_lost_enough = loss * packets_sent >= MIN_LOST

    # A link counts against its source if it stands out at its destination, and the other way round.
    usual_at_src = _usual_loss_at(SRC, survey.ends, loss)
    usual_at_dest = _usual_loss_at(DEST, survey.ends, loss)
    usual_at_far_end = np.array([usual_at_dest, usual_at_src])
    is_like_its_peers = loss < usual_at_far_end * LOSSIER**strictness  # This is false where it has no peers.

    leeway = strictness**2  # Loss swings more than the other levels, so a lower strictness counts twice.
    place_bar = LOSSY * leeway
    pair_bar = LOSSY_PAIR * leeway
    blames = roll_up(
        survey.ends,
        judged=np.isfinite(loss),
        wrong=has_lost_enough & ~is_like_its_peers & (loss >= place_bar),
        listed_alone=has_lost_enough & (loss >= pair_bar),
    )
    for blame in blames:
        if blame.is_pair:
            usual_at_worse_end = np.fmax(usual_at_dest[blame.rows], usual_at_src[blame.rows])
            yield _LossyPlace(blame, usual_at_worse_end, pair_bar)
        else:
            yield _LossyPlace(blame, usual_at_far_end[blame.at, blame.rows], place_bar)


def lossy(survey: LevelSurvey, strictness: float) -> Iterator[Problem]:
    """Yield a problem for each lossy place or pair, unless its loss may be one burst."""
    for place in _lossy_places(survey, strictness):
        if not may_be_a_burst(survey, place.blame):
            yield _problem(survey, place)


def perhaps_lossy(survey: LevelSurvey) -> list[str]:
    """Return the names of the places and pairs whose loss may be standing, or may be one burst."""
    blames = (place.blame for place in _lossy_places(survey, strictness=1))
    return sorted(blame.name for blame in blames if may_be_a_burst(survey, blame))
