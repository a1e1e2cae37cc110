"""The rules that read measurements: the pooled test, the dating of a place, and the papers' host view."""

import numpy as np
import pytest

from meshsift.conf.times import HOUR
from meshsift.pipeline.evidence.flagged_levels import LinkLevels
from meshsift.pipeline.evidence.tally import Tally
from meshsift.pipeline.evidence.verdicts import Verdicts
from meshsift.pipeline.places.dating import Dater
from meshsift.pipeline.places.host_view import HostViews, opened_host_view
from meshsift.pipeline.places.pooled import PlaceTester, Suspicion
from meshsift.pipeline.records.vocabulary import ClosedReason
from tests.support import data
from tests.support.data import hour
from tests.support.scene import TICK, Scene, host, site

QUIET = data.mesh("abcd", hours=100)
FROM_A = QUIET["src"] == "a"


def with_delay_from_a(start, end, by=10, where=FROM_A):
    return data.mesh_of(data.change(QUIET, start, end, where, delay=by))


def pooled_test(mesh, *overrides):
    scene = Scene("abcd", *overrides)
    tester = PlaceTester(mesh, scene.topology.links, scene.settings, Tally(), TICK)
    (test,) = tester.test([Suspicion(scene.places.links_of(site("A")), "delay", onset=hour(98))])
    return test


def test_the_pooled_test_confirms_links_that_are_worse_together_and_weighs_only_those():
    test = pooled_test(with_delay_from_a(98, 100, where=FROM_A & (QUIET["dest"] != "d")))
    assert test.is_confirmed
    assert [importance.feature for importance in test.scores.importances] == ["a → b", "a → c"]
    assert test.detail().features == ["a → b", "a → c"]


def test_it_scores_quiet_links_but_does_not_confirm_them():
    test = pooled_test(data.mesh_of(QUIET))
    assert not test.is_confirmed
    assert test.scores.headline is not None


def test_a_detector_that_compares_links_gets_a_column_for_each():
    test = pooled_test(with_delay_from_a(98, 100, where=FROM_A & (QUIET["dest"] == "b")), "host_view.detectors=pca")
    assert test.detail().features == ["a → b", "a → c", "a → d"]


def dates_of(mesh, *overrides, since=90):
    scene = Scene("abcd", *overrides)
    levels = dict.fromkeys(scene.places.links_of(site("A")).tolist(), LinkLevels(20.0, 30.0))
    return Dater(mesh, scene.topology.links, scene.settings, TICK).dates(levels, "delay", hour(since), TICK)


def test_a_place_is_dated_from_its_first_bad_sample_to_its_last():
    over = dates_of(with_delay_from_a(91, 95))
    assert over.start == hour(91)
    assert over.end == pytest.approx(hour(95), abs=HOUR / 10)
    assert not over.goes_on
    assert dates_of(with_delay_from_a(91, 100)).goes_on


def test_it_has_no_dates_without_trouble_without_a_referent_or_without_the_dta():
    assert dates_of(data.mesh_of(QUIET)) is None
    assert dates_of(data.mesh_of(QUIET[QUIET["h"] >= 90])) is None
    assert dates_of(with_delay_from_a(91, 95), "detectors=adaboost") is None


def host_views_after(mesh, *overrides, known=()):
    scene = Scene("abcd", "verdict.require_change=false", "host_view.detectors=adaboost", *overrides)
    verdicts = Verdicts()
    HostViews(mesh, scene.settings, keeps_details=False).judge(scene.places, TICK, known, verdicts)
    return [view for view in verdicts.intervals() if view.src == "a"]


def open_view(start):
    levels = LinkLevels(20.0, 30.0)
    return opened_host_view(host("a"), "delay", start, Scene("abcd").topology, start=start, end=hour(99), levels=levels)


def test_a_flagged_host_gets_a_view_with_the_levels_of_its_leading_link():
    (view,) = host_views_after(with_delay_from_a(99, 100, where=FROM_A & (QUIET["dest"] == "c")))
    assert view.start == hour(99)
    assert np.round([view.baseline, view.observed]).tolist() == [20, 30]


def test_it_gets_none_for_an_improvement_or_with_too_few_links():
    assert host_views_after(with_delay_from_a(99, 100, by=-10)) == []
    assert host_views_after(with_delay_from_a(99, 100), "host_view.min_links=4") == []


def test_its_view_lasts_while_it_is_flagged_and_becomes_normal_after_three_days():
    (going_on,) = host_views_after(with_delay_from_a(97, 100), known=[open_view(hour(97))])
    assert going_on.is_open
    assert going_on.end > hour(99)
    (over,) = host_views_after(with_delay_from_a(97, 99), known=[open_view(hour(97))])
    assert over.closed_reason == ClosedReason.RECOVERED
    (normal,) = host_views_after(with_delay_from_a(20, 100), known=[open_view(hour(20))])
    assert normal.closed_reason == ClosedReason.NEW_NORMAL
