"""Recognises an incident as a known pattern: its bad tests fall in known busy hours, or on a known slow route.

This only words an incident. Whether it opens or closes is decided without it.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...conf.times import MINUTE
from ...models.compiled import Array
from ..causes.badness import badness_of
from ..causes.tuning import LEAST_EFFECT
from ..measurements.mesh import ROUTE, Link, link_from_listed, link_of
from ..measurements.paths import hops_of
from ..records.encoding import rounded
from ..records.fault import Fault
from ..records.patterns import Following
from ..records.problems import Problem
from ..records.vocabulary import Metric
from ..shares import is_half_or_more
from .extent import Account
from .remeasuring import Remeasurer
from .troubles import Trouble

_MOST_LINKS = 24  # So many of an incident's links are looked at.
_FEWEST_BAD_TESTS = 2
_FALLING_IN = 2 / 3  # This share of its bad tests must fall in the pattern. Hours and routes have blurred edges.
_STAYING = 1 / 2  # Once an incident follows a pattern, this share will do. Otherwise its cause would flap at the bar.
_MOSTLY_TOLD = 0.8
_NEAR = 30 * MINUTE  # A traceroute tells the route of the tests that are so near to it.


class _Tests(NamedTuple):
    """The tests of some links during a spell, and whether a pattern's circumstance held for each."""

    values: Array
    baselines: Array  # Each test has its link's.
    is_bad: Array
    is_known: Array
    holds: Array

    @property
    def share_falling_in(self) -> float:
        return float(self.holds[self.is_bad & self.is_known].mean())


class Recogniser:
    """Looks up the patterns that were listed before one tick."""

    def __init__(self, patterns: Sequence[Problem], links: Sequence[Link], remeasurer: Remeasurer) -> None:
        self._patterns = patterns
        self._links = links
        self._remeasurer = remeasurer

    def following(self, account: Account, earlier: Following | None) -> Following | None:
        """Return the pattern that most of the incident's bad tests fall in, if there is one.

        A tick reads only the last day's traceroutes. Once some bad tests are older, the `earlier` answer stands.
        """
        matches = []
        for pattern in self._patterns:
            troubles = _troubles_in(pattern, account)
            if not troubles:
                continue
            tests = self._tests_of(troubles, pattern, account.fault)
            known = earlier if earlier and earlier.problem_id == pattern.id else None
            told_count = int((tests.is_bad & tests.is_known).sum())
            if known and (told_count < _FEWEST_BAD_TESTS or told_count < _MOSTLY_TOLD * tests.is_bad.sum()):
                matches.append(known)
            elif told_count >= _FEWEST_BAD_TESTS and tests.share_falling_in >= (_STAYING if known else _FALLING_IN):
                matches.append(_following(pattern, tests))
        return max(matches, key=lambda match: (match.share, match.problem_id), default=None)

    def _tests_of(self, troubles: dict[Link, Trouble], pattern: Problem, fault: Fault) -> _Tests:
        assert pattern.metric
        series = self._remeasurer.series(list(troubles), pattern.metric, fault.spell_start, fault.end)
        parts = []
        for (link, trouble), (times, values) in zip(troubles.items(), series, strict=True):
            if pattern.hours:
                shares = pattern.hours.hold_at(times).astype(float)
            else:
                shares = self._shares_crossing(link, times, pattern)
            # A test is bad if it is nearer to the trouble's level than to the baseline, or beyond that level.
            is_bad = (values - (trouble.baseline + trouble.level) / 2) * (trouble.level - trouble.baseline) > 0
            parts.append(
                _Tests(values, np.full(len(values), trouble.baseline), is_bad, np.isfinite(shares), shares >= 0.5)
            )
        return _Tests(*map(np.concatenate, zip(*parts, strict=True)))

    def _shares_crossing(self, link: Link, times: Array, pattern: Problem) -> Array:
        """Return for each time the share of traceroutes that crossed the pattern's hop, or NaN if there are none."""
        shares = np.full(len(times), np.nan)
        if not len(times):
            return shares
        for tracers in self._tracers_of(link, pattern):
            shares = self._shares_by(tracers, times, pattern.suspect_hops[0])
            if np.isfinite(shares).any():
                break
        return shares

    def _tracers_of(self, link: Link, pattern: Problem) -> Iterator[Sequence[Link]]:
        """Yield the links whose traceroutes may tell this link's route, the best first."""
        yield [link]
        yield self._links_by_way[link.ends, link.ip_version]
        for witnesses in pattern.witnesses:
            if witnesses.stand_for(*link.ends):
                yield [link_from_listed(listed) for listed in witnesses.links]

    @cached_property
    def _links_by_way(self) -> dict[tuple[tuple[str, str], int], list[Link]]:
        links_by_way = defaultdict(list)
        for link in self._links:
            links_by_way[link.ends, link.ip_version].append(link)
        return links_by_way

    def _shares_by(self, tracers: Sequence[Link], times: Array, hop: str) -> Array:
        """Return for each time the share of these links whose nearest traceroute crossed the hop."""
        start = max(int(times[0]) - _NEAR, self._remeasurer.oldest("delay"))
        end = min(int(times[-1]) + _NEAR + 1, self._remeasurer.tick)
        mesh = self._remeasurer.traceroutes(tracers, start, end)
        traced_counts = np.zeros(len(times))
        crossing_counts = np.zeros(len(times))
        for number in range(len(tracers)):
            trace_times, codes = mesh.series(number, ROUTE, start, end)
            if not len(trace_times):
                continue
            nearest = np.searchsorted((trace_times[:-1] + trace_times[1:]) / 2, times)
            is_near = np.abs(trace_times[nearest] - times) <= _NEAR
            with_hop = [code for code in np.unique(codes[nearest]) if _crosses(mesh.paths[int(code)], hop)]
            traced_counts += is_near
            crossing_counts += is_near & np.isin(codes[nearest], with_hop)
        return np.asarray(crossing_counts / np.where(traced_counts, traced_counts, np.nan))


def _crosses(path: str, hop: str) -> bool:
    return any(name == hop for name, _ in hops_of(path))


def _troubles_in(pattern: Problem, account: Account) -> dict[Link, Trouble]:
    """Return some of the incident's troubles on the pattern's links, if the two are about the same place.

    They are if the pattern has half of the incident's links, or if both name one site. Few links are traced, so for a
    route it is enough that several are shared.
    """
    of_metric = account.troubles.get(pattern.metric, []) if pattern.metric else []
    by_link = {link_of(trouble.interval): trouble for trouble in of_metric if trouble.interval}
    keys = set(pattern.link_keys) if by_link else set()
    shared = sorted((link for link in by_link if link.key in keys), key=lambda link: link.key)
    names_one_site = not set(pattern.sites).isdisjoint(account.fault.suspects)
    shares_a_route = bool(pattern.suspect_hops) and len(shared) > 1
    if not names_one_site and not shares_a_route and not is_half_or_more(len(shared), of=len(by_link)):
        return {}
    return {link: by_link[link] for link in shared[:_MOST_LINKS]}


def _following(pattern: Problem, tests: _Tests) -> Following:
    """Set the level of the tests that fall in the pattern beside the pattern's own."""
    assert pattern.metric and pattern.measured is not None and pattern.expected is not None
    level, usual = _level_and_usual(pattern.metric, tests, pattern.measured, pattern.expected)
    return Following(
        problem_id=pattern.id,
        metric=pattern.metric,
        hours=pattern.hours,
        hops=pattern.suspect_hops,
        share=rounded(tests.share_falling_in),
        level=rounded(level),
        usual=rounded(usual),
        is_worse=bool(badness_of(np.array(level), np.array(usual), pattern.metric) >= LEAST_EFFECT),
    )


def _level_and_usual(metric: Metric, tests: _Tests, measured: float, expected: float) -> tuple[float, float]:
    """Return the tests' level, and the one that the pattern's effect would give these links. Delays are rises."""
    values = tests.values[tests.holds].astype(float)
    baselines = tests.baselines[tests.holds]
    if metric == "delay":
        return float(np.median(values - baselines)), measured - expected
    if metric == "packet_loss":
        return float(values.mean()), measured
    return float(np.median(values)), float(np.median(baselines)) * measured / max(expected, 1)
