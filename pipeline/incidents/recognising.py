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
from ..measurements.mesh import ROUTE, Link, LinkKey, SitePair, link_from_listed, link_of
from ..measurements.paths import Paths, hops_of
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
_FEWEST_TESTS_OUTSIDE = 2
_RARER_OUTSIDE = 2 / 3  # Outside the pattern, tests may be bad at most this often for each time that they are in it.
_SHARING_A_ROUTE = 0.1  # A route's pattern must have this share of the incident's links.
_MOSTLY_KNOWN = 0.8  # An earlier answer stands unless the circumstance is known for this share of the bad tests.
_NEAR = 30 * MINUTE  # A traceroute tells the route of the tests that are so near to it.


class _Tests(NamedTuple):
    """The tests of some links during a spell, and whether a pattern's circumstance held for each."""

    values: Array
    baselines: Array  # Each test has its link's.
    is_bad: Array
    is_known: Array  # Nothing is known of the route of a test that has no traceroute near it.
    holds: Array

    @property
    def known_bad_count(self) -> int:
        return int((self.is_bad & self.is_known).sum())

    @property
    def share_falling_in(self) -> float:
        """The share of the bad tests for which the circumstance held, of those for which that is known."""
        return float(self.holds[self.is_bad & self.is_known].mean())

    @property
    def are_as_bad_outside(self) -> bool:
        """Whether tests are bad about as often without the circumstance. It then explains nothing, however common."""
        bad_outside = self.is_bad[self.is_known & ~self.holds]
        if len(bad_outside) < _FEWEST_TESTS_OUTSIDE:
            return False
        return bool(bad_outside.mean() > _RARER_OUTSIDE * self.is_bad[self.holds].mean())


class _Traceroutes(NamedTuple):
    """One link's traceroutes."""

    times: Array
    codes: Array
    paths: Paths


class Recogniser:
    """Looks up the patterns that were listed before one tick."""

    def __init__(self, patterns: Sequence[Problem], links: Sequence[Link], remeasurer: Remeasurer) -> None:
        self._patterns = patterns
        self._links = links
        self._remeasurer = remeasurer

    def following(self, account: Account, earlier: Following | None) -> Following | None:
        """Return the pattern that most of the incident's bad tests fall in, if there is one."""
        if not self._patterns:
            return None
        matches = []
        troubles_by_metric = {metric: _by_link_key(troubles) for metric, troubles in account.troubles.items()}
        for pattern, keys in zip(self._patterns, self._keys_of_patterns, strict=True):
            assert pattern.metric
            troubles = _troubles_in(pattern, keys, troubles_by_metric.get(pattern.metric, {}), account.fault)
            if not troubles:
                continue
            tests = self._tests_of(troubles, pattern, account.fault)
            if match := _match(pattern, tests, earlier):
                matches.append(match)
        return max(matches, key=lambda match: (match.share, match.problem_id), default=None)

    @cached_property
    def _keys_of_patterns(self) -> list[set[LinkKey]]:
        return [set(pattern.link_keys) for pattern in self._patterns]

    def _tests_of(self, troubles: dict[Link, Trouble], pattern: Problem, fault: Fault) -> _Tests:
        assert pattern.metric
        series = self._remeasurer.series(list(troubles), pattern.metric, fault.spell_start, fault.end)
        all_shares = self._shares_holding(list(troubles), [times for times, _ in series], pattern)
        parts = []
        for trouble, (_, values), shares in zip(troubles.values(), series, all_shares, strict=True):
            baselines = np.full(len(values), trouble.baseline)
            is_bad = _are_bad(values, trouble)
            parts.append(_Tests(values, baselines, is_bad, is_known=np.isfinite(shares), holds=shares >= 0.5))
        return _Tests(*map(np.concatenate, zip(*parts, strict=True)))

    def _shares_holding(self, links: Sequence[Link], all_times: Sequence[Array], pattern: Problem) -> list[Array]:
        """Return for each test of each link how far the pattern's circumstance held, from 0 to 1, or NaN if unknown."""
        if pattern.hours:
            return [pattern.hours.hold_at(times).astype(float) for times in all_times]
        hop = pattern.suspect_hops[0]
        own_traceroutes = self._traceroutes_near(links, np.concatenate(all_times))
        all_shares = []
        for link, times, traceroutes in zip(links, all_times, own_traceroutes, strict=True):
            shares = _shares_crossing(hop, [traceroutes], times)
            for tracers in self._other_tracers_of(link, pattern):
                if np.isfinite(shares).any():
                    break
                shares = _shares_crossing(hop, self._traceroutes_near(tracers, times), times)
            all_shares.append(shares)
        return all_shares

    def _other_tracers_of(self, link: Link, pattern: Problem) -> Iterator[Sequence[Link]]:
        """Yield the links whose traceroutes may tell an untraced link's route, the best first."""
        yield self._links_by_site_pair.get(link.site_pair, [])
        for witnesses in pattern.witnesses:
            if witnesses.stand_for(*link.ends):
                yield [link_from_listed(listed) for listed in witnesses.links]

    @cached_property
    def _links_by_site_pair(self) -> dict[SitePair, list[Link]]:
        links_by_site_pair = defaultdict(list)
        for link in self._links:
            links_by_site_pair[link.site_pair].append(link)
        return links_by_site_pair

    def _traceroutes_near(self, links: Sequence[Link], times: Array) -> list[_Traceroutes]:
        """Return each link's traceroutes from just before these times to just after them, in one reading."""
        if not len(times):
            return [_Traceroutes(times, times, {}) for _ in links]
        start = max(int(times.min()) - _NEAR, self._remeasurer.oldest("delay"))
        end = min(int(times.max()) + _NEAR + 1, self._remeasurer.tick)
        mesh = self._remeasurer.traceroutes(links, start, end)
        return [_Traceroutes(*mesh.series(number, ROUTE, start, end), mesh.paths) for number in range(len(links))]


def _shares_crossing(hop: str, of_links: Sequence[_Traceroutes], times: Array) -> Array:
    """Return for each time the share of some links whose nearest traceroute crossed the hop, or NaN if none is near."""
    traced_counts = np.zeros(len(times))
    crossing_counts = np.zeros(len(times))
    for trace_times, codes, paths in of_links:
        if not len(trace_times):
            continue
        midpoints = (trace_times[:-1] + trace_times[1:]) / 2
        nearest = np.searchsorted(midpoints, times)
        is_near = np.abs(trace_times[nearest] - times) <= _NEAR
        with_hop = [code for code in np.unique(codes[nearest]) if _crosses(paths[int(code)], hop)]
        traced_counts += is_near
        crossing_counts += is_near & np.isin(codes[nearest], with_hop)
    return np.asarray(crossing_counts / np.where(traced_counts, traced_counts, np.nan))


def _crosses(path: str, hop: str) -> bool:
    return any(name == hop for name, _ in hops_of(path))


def _by_link_key(troubles: Sequence[Trouble]) -> dict[LinkKey, tuple[Link, Trouble]]:
    with_links = [(link_of(trouble.interval), trouble) for trouble in troubles if trouble.interval]
    return {link.key: (link, trouble) for link, trouble in with_links}


def _troubles_in(
    pattern: Problem, keys: set[LinkKey], by_link: dict[LinkKey, tuple[Link, Trouble]], fault: Fault
) -> dict[Link, Trouble]:
    """Return some of the incident's troubles on the pattern's links, if the two are about the same place.

    They are if the pattern has half of the incident's links, or if both name one site. Few links are traced, so for a
    route it is enough that several are shared.
    """
    shared = sorted(keys & by_link.keys())
    names_one_site = not set(pattern.sites).isdisjoint(fault.suspects)
    shares_a_route = bool(pattern.suspect_hops) and len(shared) >= max(2, _SHARING_A_ROUTE * len(by_link))
    if not names_one_site and not shares_a_route and not is_half_or_more(len(shared), of=len(by_link)):
        return {}
    return dict(by_link[key] for key in shared[:_MOST_LINKS])


def _are_bad(values: Array, trouble: Trouble) -> Array:
    """Mark the tests that are nearer to the trouble's level than to the baseline, or beyond that level."""
    halfway = (trouble.baseline + trouble.level) / 2
    change = trouble.level - trouble.baseline
    return np.asarray((values - halfway) * change > 0)


def _match(pattern: Problem, tests: _Tests, earlier: Following | None) -> Following | None:
    """Say how the tests follow the pattern, or return None if it does not tell the bad ones from the good.

    A tick reads only the last day's traceroutes. Once some bad tests are older, the `earlier` answer stands.
    """
    was_followed = earlier is not None and earlier.problem_id == pattern.id
    if tests.known_bad_count < _FEWEST_BAD_TESTS:
        return earlier if was_followed else None
    if was_followed and tests.known_bad_count < _MOSTLY_KNOWN * tests.is_bad.sum():
        return earlier
    least_share = _STAYING if was_followed else _FALLING_IN
    if tests.share_falling_in < least_share or tests.are_as_bad_outside:
        return None
    return _following(pattern, tests)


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
