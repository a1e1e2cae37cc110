"""Packet loss against the other links of the same far ends."""

from collections.abc import Iterator

import numpy as np

from ...models.compiled import Array
from ...models.levels import group_medians
from ..records.problems import Problem, ProblemKind
from ..records.wording import quantity
from .rollup import Blame, roll_up
from .survey import Survey, from_day, last_week
from .tuning import LOSSIER, LOSSY, LOSSY_PAIR, MIN_LOST, MIN_PEERS

_METRIC = "packet_loss"
_TOTAL = 0.9  # as for an incident's outage


def _of_far_ends(survey: Survey, loss: Array) -> Array:
    """The usual loss at each link's destination, and at its source. NaN where that host has too few links to say."""
    known, count = np.isfinite(loss), len(survey.ends.host_names)
    usual = []
    for hosts in survey.ends.hosts[::-1]:
        enough = np.bincount(hosts[known], minlength=count) >= MIN_PEERS
        usual.append(np.where(enough, group_medians(loss[known], hosts[known], count), np.nan)[hosts])
    return np.array(usual)


def _problem(survey: Survey, blame: Blame, usual: Array, bar: float) -> Problem:
    measured, daily = np.median(survey.now[_METRIC][blame.rows]), survey.daily[_METRIC][:, blame.rows]
    since, expected = survey.since(daily >= bar, daily), np.nanmedian(usual) if np.isfinite(usual).any() else None
    summary = f"Packet loss is {quantity(measured, _METRIC)} {blame.in_words}{from_day(since)}"
    if expected is not None:
        whose = "both ends" if blame.place == "pair" else "the same far ends"
        summary += f"; {whose} usually lose {quantity(expected, _METRIC) if expected else 'nothing'}"
        summary += " or less" * bool(expected and blame.place == "pair")
    cause = "outage" if measured >= _TOTAL else None
    summary += "." + " Next to nothing arrives, as behind a firewall." * bool(cause)
    figures = {"measured": measured, "expected": expected, "since": since, "cause": cause}
    return survey.problem(ProblemKind.LOSSY, blame, _METRIC, summary, **figures)


def lossy(survey: Survey, strictness: float) -> Iterator[Problem]:
    loss, week = survey.now[_METRIC], last_week(survey.levels, _METRIC)
    usual, lost = _of_far_ends(survey, loss), loss * survey.levels.column(_METRIC, "packets")[week].sum(axis=0)
    stands_out = (lost >= MIN_LOST) & ~(loss < usual * LOSSIER**strictness)
    bar, pair_bar = LOSSY * strictness**2, LOSSY_PAIR * strictness**2  # loss swings more than the other levels
    heavy = (lost >= MIN_LOST) & (loss >= pair_bar)
    for each in roll_up(survey.ends, np.isfinite(loss), stands_out & (loss >= bar), heavy):
        if each.place == "pair":
            yield _problem(survey, each, np.fmax(*usual[:, each.rows]), pair_bar)
        else:
            yield _problem(survey, each, usual[each.at, each.rows], bar)
