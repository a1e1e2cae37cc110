"""Throughput against what the same far ends reach with others, and against the other IP version."""

from collections.abc import Iterator

import numpy as np

from ...models.compiled import Array
from ...models.levels import medians, polish
from ..records.problems import Problem, ProblemKind
from ..records.wording import quantity
from .limits import limit_of
from .rollup import Blame, roll_up
from .survey import Survey, from_day, last_week
from .tuning import EARLIER_DAYS, MIN_PEERS, SLOW, SLOW_PAIR

_METRIC = "throughput"
_LEAST = 1000  # bit/s; a failed test has 0, which has no logarithm


def _rate(value: float) -> str:
    return quantity(value, _METRIC)


def _by_its_ends(survey: Survey, rates: Array) -> Array:
    """What each link would reach if its sender, its receiver, or its path were as good as the usual one: three rows."""
    expected, ends = np.full((3, len(rates)), np.nan), survey.ends
    for version in np.unique(ends.versions[np.isfinite(rates)]):
        own = np.isfinite(rates) & (ends.versions == version)
        if own.sum() > MIN_PEERS:
            logs, lengths = np.log(np.maximum(rates[own], _LEAST)), np.log(survey.round_trips[own])
            usual, sender, receiver = polish(logs, ends.hosts[0, own], ends.hosts[1, own], lengths, MIN_PEERS)
            # Two fast ends promise nothing beyond the usual: the path between them may be the limit, and no fault.
            both = np.minimum(sender + receiver, np.maximum(np.minimum(sender, receiver), 0))
            expected[:, own] = np.exp(usual + np.stack([receiver, sender, both]))
    return expected


def _beside(survey: Survey, blame: Blame, rates: Array) -> str:
    """The yardsticks that a site can check for itself, where they differ."""
    others = {"The way back": survey.on_the_way_back(rates)} if blame.side != "both" else {}
    others |= {f"IPv{10 - blame.ip_version}": survey.in_the_other_version(rates)} if blame.ip_version else {}
    said = ""
    for name, values in others.items():
        rows = blame.rows[np.isfinite(values[blame.rows])]
        if 2 * len(rows) >= len(blame.rows) and np.median(values[rows]) >= 2 * np.median(rates[rows]):
            said += f" {name} reaches {_rate(np.median(values[rows]))}."
    return said


def _problem(survey: Survey, blame: Blame, rates: Array, expected: Array, bar: float, why: str) -> Problem:
    measured, due, daily = np.median(rates[blame.rows]), np.median(expected), survey.daily[_METRIC][:, blame.rows]
    since = survey.since(daily * np.sqrt(bar) <= expected, daily)
    cause, limit = limit_of(survey, blame)
    summary = f"Throughput is {_rate(measured)} {blame.in_words}{from_day(since)}; {_rate(due)} is expected from {why}."
    figures = {"measured": measured, "expected": due, "since": since, "cause": cause}
    return survey.problem(ProblemKind.SLOW, blame, _METRIC, summary + _beside(survey, blame, rates) + limit, **figures)


def slow(survey: Survey, strictness: float) -> Iterator[Problem]:
    rates = np.where(survey.is_usual_test, survey.now[_METRIC], np.nan)
    bar, pair_bar, by_ends = SLOW**strictness, SLOW_PAIR**strictness, _by_its_ends(survey, rates)
    of_path = np.where(np.isnan(by_ends[2]), survey.on_the_way_back(rates), by_ends[2])
    # A link that was well a week ago has an incident, or has fallen.
    end = last_week(survey.levels, _METRIC).stop
    lasting = np.maximum(rates, medians(survey.daily[_METRIC][max(end - EARLIER_DAYS, 0) : end]))
    alone = lasting * pair_bar <= of_path
    # Where a host is fast over one IP version, the other should be too.
    expected = np.fmax(by_ends[:2], survey.in_the_other_version(rates))
    for each in roll_up(survey.ends, np.isfinite(rates), (lasting * bar <= expected) & ~alone, alone):
        by_peers = np.where(alone, of_path, by_ends[:2])[each.at, each.rows]
        due, why = by_peers, f"what {'both' if each.place == 'pair' else 'the same far'} ends reach with others"
        if np.isnan(by_ends[2, each.rows]).all():
            why = "the way back"
        if not np.median(by_peers) >= np.median(rates[each.rows]) * bar:
            due, why = np.where(alone, of_path, expected)[each.at, each.rows], "the other IP version"
        yield _problem(survey, each, rates, due, pair_bar if each.place == "pair" else bar, why)
