"""Turns a finding's tests into what xgboost learns from: whether each was bad, and all of its circumstances.

xgboost decides nothing. Its score says how well circumstances tell bad tests from good, and its importances say which.
"""

from typing import NamedTuple

import numpy as np

from ...models.compiled import Array
from ..records.patterns import HOURS_IN_DAY, hour_of_day, weekday
from .badness import badness_of
from .findings import Finding
from .hours import NO_ROUTE
from .routes import UNTRACED, Routes
from .tuning import LEAST_EFFECT, USING_SHARE

LINK = "link"
_MOST_TESTS = 6000
_MOST_HOPS = 12
_HELD_OUT_EVERY = 3  # Each third day is held out. Over three weeks, that is each day of the week once.


class Lesson(NamedTuple):
    """Some tests of a finding's links. Each array has an entry for each test."""

    names: list[str]  # These are the names of the features.
    features: Array  # tests x features
    is_bad: Array
    is_held_out: Array
    holds: Array  # The finding's own circumstance held. It is no feature, but shows what the comparison alone achieves.


def lesson_of(finding: Finding, routes: Routes) -> Lesson:
    badness = finding.badness
    rows = finding.presence.rows
    positions, hours = _sample_of_tests(badness.is_tested[rows])
    is_bad = badness_of(badness.levels[rows], _good_levels(finding), badness.metric)[positions, hours] >= LEAST_EFFECT
    is_held_out = hours // HOURS_IN_DAY % _HELD_OUT_EVERY == 0

    columns = {
        LINK: _bad_share_by_link(positions, is_bad, is_held_out, len(rows))[positions],
        "hour": hour_of_day(badness.times[hours]),
        "weekday": weekday(badness.times[hours]),
    }
    tracers = finding.tracers_or_witnesses(routes)
    traced_or_own = np.where(tracers == UNTRACED, badness.numbers[rows], tracers)
    test_routes = routes.of_links(traced_or_own, badness.metric)[positions, hours]
    for hop in _hops_to_learn(test_routes, finding, routes):
        columns[routes.hop_names[hop]] = np.where(test_routes == NO_ROUTE, np.nan, routes.crosses(test_routes, hop))
    features = np.column_stack(list(columns.values())).astype(np.float32)
    return Lesson(list(columns), features, is_bad, is_held_out, finding.presence.holds[positions, hours])


def _sample_of_tests(is_tested: Array) -> tuple[Array, Array]:
    """Return the positions and the hours of the tests, or of a fixed random sample if they are many."""
    tests = np.flatnonzero(is_tested)
    if len(tests) > _MOST_TESTS:
        tests = np.sort(np.random.default_rng(0).choice(tests, _MOST_TESTS, replace=False))
    positions, hours = np.divmod(tests, is_tested.shape[1])
    return positions, hours


def _good_levels(finding: Finding) -> Array:
    """Return each link's level at the edge of its better quarter. A median would be bad where trouble is usual."""
    quantile = 0.75 if finding.badness.metric == "throughput" else 0.25
    return np.asarray(np.nanquantile(finding.badness.levels[finding.presence.rows], quantile, axis=1, keepdims=True))


def _bad_share_by_link(positions: Array, is_bad: Array, is_held_out: Array, link_count: int) -> Array:
    """Return a number to stand for each link as a feature: the share of its training tests that are bad."""
    training = positions[~is_held_out]
    tests = np.bincount(training, minlength=link_count)
    return np.asarray(np.bincount(training, is_bad[~is_held_out], link_count) / np.maximum(tests, 1))


def _hops_to_learn(test_routes: Array, finding: Finding, routes: Routes) -> list[int]:
    """Return the finding's own hop, and those others that come and go most. Its twins would only share its credit."""
    traced_count = np.count_nonzero(test_routes != NO_ROUTE)
    (crossings,) = routes.hours_on_hops(test_routes, np.zeros(1, int), 1).toarray()
    shares = crossings / max(traced_count, 1)
    variety = np.minimum(shares, 1 - shares)
    most_varied_first = np.argsort(-variety, kind="stable")[:_MOST_HOPS].tolist()
    others = [hop for hop in most_varied_first if variety[hop] >= USING_SHARE and hop not in finding.hops]
    return [*finding.hops[:1], *others]
