"""What becomes of a degradation, or a change of route, that nothing claims."""

from types import SimpleNamespace

import pytest

from meshsift.conf.times import DAY, HOUR
from meshsift.pipeline.evidence import intervals
from meshsift.pipeline.evidence.conditions import Health
from meshsift.pipeline.incidents.closing import Closing, FaultOutcome, ending_without_recovery, outcome_of_place
from meshsift.pipeline.places.dating import Dates
from meshsift.pipeline.places.topology import LONE, SHARED
from meshsift.pipeline.records.copying import replace
from meshsift.pipeline.records.parts import ListedHop
from meshsift.pipeline.records.vocabulary import ClosedReason, IncidentKind, IntervalKind, Status
from tests.support.data import hour
from tests.support.scene import SPARSE, TICK, Scene, site

FOUR = ["ab", "ac", "ad", "ae"]
BEGAN = hour(90)
RECOVERED = ClosedReason.RECOVERED
NEW_NORMAL = ClosedReason.NEW_NORMAL


def outcome_of(scene, fault, dates=None):
    """Judge the fault. `dates` are what the DTA makes of its place."""
    closing = Closing(
        tick=TICK,
        settings=scene.settings,
        places=scene.places,
        recent=scene.recent,
        held=scene.held,
        health=scene.health,
        dater=SimpleNamespace(dates=lambda *_, **__: dates),
        expected=None,
    )
    return closing.outcome(fault)


def unwell_until(end, health=Health.WELL, start=BEGAN, kind=IntervalKind.SHIFT, **options):
    """Return a scene and a fault of the site A, whose four links had their last bad samples at `end`."""
    scene = Scene(**options)
    fault = scene.fault(site("A"), FOUR, spell_start=start, end=end)
    for pair in FOUR:
        scene.proved(pair, start=start, end=end, incident_id=fault.id, health=health, kind=kind)
    return scene, fault


def close_links(scene, count, reason):
    """Close the intervals of the first so many conditions, which then leave the scene."""
    for condition in scene.conditions[:count]:
        scene.recent.put(intervals.closed(condition.interval, TICK, reason))
    del scene.conditions[:count]


def test_a_place_closes_once_it_has_been_well_for_a_quarter_of_its_spell():
    assert outcome_of(*unwell_until(hour(97))) == FaultOutcome(RECOVERED, hour(97))
    assert outcome_of(*unwell_until(hour(99))) == FaultOutcome(None, hour(99))


def test_a_place_with_sparse_tests_waits_for_a_day_of_them():
    assert outcome_of(*unwell_until(hour(80), start=hour(70), cadence=SPARSE)).closed_reason is None
    assert outcome_of(*unwell_until(hour(75), start=hour(70), cadence=SPARSE)).closed_reason == RECOVERED


def test_there_is_nothing_to_wait_for_once_all_its_links_have_closed():
    scene, fault = unwell_until(hour(99))
    close_links(scene, 4, RECOVERED)
    assert outcome_of(scene, fault).closed_reason == RECOVERED


def test_a_place_that_cannot_be_judged_stays_open():
    assert outcome_of(*unwell_until(hour(95), Health.UNKNOWN)).closed_reason is None


def test_a_place_whose_links_have_stopped_stays_open_as_silent():
    scene, fault = unwell_until(hour(95), Health.UNKNOWN)
    for condition in scene.conditions:
        condition.is_silent = True
    assert outcome_of(scene, fault) == FaultOutcome(None, hour(95), is_silent=True)


def test_the_dta_overrules_the_vote_of_the_links_either_way():
    still_bad = Dates(hour(90), hour(99), goes_on=True)
    assert outcome_of(*unwell_until(hour(95)), still_bad) == FaultOutcome(None, hour(99))
    over = Dates(hour(90), hour(94), goes_on=False)
    assert outcome_of(*unwell_until(hour(95), Health.UNKNOWN), over) == FaultOutcome(RECOVERED, hour(94))


def test_the_dta_has_no_say_if_it_lost_sight_of_the_trouble_early_or_it_is_a_spread():
    too_early = Dates(hour(90), hour(91), goes_on=False)
    assert outcome_of(*unwell_until(hour(95), Health.UNKNOWN), too_early).closed_reason is None
    over = Dates(hour(90), hour(95), goes_on=False)
    assert outcome_of(*unwell_until(hour(95), Health.UNKNOWN, kind=IntervalKind.SPREAD), over).closed_reason is None


def test_the_dta_cannot_hold_open_a_change_that_has_become_normal():
    scene, fault = unwell_until(hour(99))
    close_links(scene, 4, NEW_NORMAL)
    assert outcome_of(scene, fault, Dates(hour(90), TICK, goes_on=True)).closed_reason == NEW_NORMAL


@pytest.mark.parametrize(
    ("count", "reason", "expected"),
    [(1, ClosedReason.NO_DATA, ClosedReason.NO_DATA), (1, NEW_NORMAL, NEW_NORMAL), (1, ClosedReason.MERGED, RECOVERED)],
)
def test_a_place_has_not_recovered_if_a_quarter_of_its_links_were_lost_or_stayed_changed(count, reason, expected):
    scene, fault = unwell_until(hour(95))
    close_links(scene, count, reason)
    assert outcome_of(scene, fault).closed_reason == expected


@pytest.mark.parametrize(("muted_links", "expected"), [(3, ClosedReason.MUTED), (2, None)])
def test_a_place_is_muted_once_most_of_its_links_are(muted_links, expected):
    scene, fault = unwell_until(hour(99), Health.UNWELL)
    for condition in scene.conditions[:muted_links]:
        scene.recent.put(replace(condition.interval, muted="new router"))
    assert outcome_of(scene, fault).closed_reason == expected


def test_a_lone_link_closes_as_its_last_interval_did():
    scene = Scene()
    fault = scene.fault(LONE, ["ab", "ba"], spell_start=hour(90), end=hour(95))
    scene.recent.put(
        intervals.closed(scene.interval("ab", start=hour(90), end=hour(96), incident_id=fault.id), TICK, RECOVERED)
    )
    scene.recent.put(
        intervals.closed(scene.interval("ba", start=hour(90), end=hour(97), incident_id=fault.id), TICK, NEW_NORMAL)
    )
    assert outcome_of(scene, fault) == FaultOutcome(NEW_NORMAL, hour(97))


def test_a_lone_link_is_muted_if_any_of_its_intervals_is():
    scene = Scene()
    fault = scene.fault(LONE, ["ab", "ba"], spell_start=hour(90))
    scene.interval("ab", start=hour(90), end=hour(96), incident_id=fault.id, muted="new router")
    scene.recent.put(intervals.closed(scene.interval("ba", incident_id=fault.id), TICK, RECOVERED))
    assert outcome_of(scene, fault).closed_reason == ClosedReason.MUTED


@pytest.mark.parametrize(
    ("ended", "last_result", "expected"),
    [
        (hour(90), hour(91), RECOVERED),
        (hour(98), hour(98), RECOVERED),
        (hour(90), hour(90), None),
        (TICK - 3 * DAY, TICK - 3 * DAY, ClosedReason.NO_DATA),
    ],
)
def test_a_fault_whose_intervals_are_lost_is_judged_by_its_last_result(ended, last_result, expected):
    scene = Scene()
    scene.stop(FOUR, last_result)
    assert outcome_of(scene, scene.fault(site("A"), FOUR, end=ended)).closed_reason == expected


def rerouted(*overrides, on_old=(), on_new=FOUR, **fields):
    """Return a scene and a fault in which four links left the hop "old" for "new", and one link stayed."""
    scene = Scene("abcdef", *overrides)
    scene.trace(["ba", *on_old], "old")
    scene.trace(on_new, "new")
    hops = {"hops_left": [ListedHop("old")], "hops_taken": [ListedHop("new")]}
    return scene, scene.fault(SHARED, FOUR, kind=IncidentKind.REROUTE, share=0.8, **hops, **fields)


def test_a_change_of_route_lasts_while_the_links_are_on_the_new_hop():
    assert outcome_of(*rerouted()) == FaultOutcome(None, TICK)


def test_it_is_over_once_most_links_are_back():
    assert outcome_of(*rerouted(on_old=["ca", "da", "ea"])).closed_reason == RECOVERED


def test_it_is_over_once_some_are_back_and_most_have_left_the_new_hop():
    assert outcome_of(*rerouted(on_old=FOUR[:1], on_new=FOUR[3:])).closed_reason == RECOVERED
    assert outcome_of(*rerouted(on_new=FOUR[3:])).closed_reason is None


def test_a_new_route_becomes_normal_after_three_days():
    assert outcome_of(*rerouted(spell_start=TICK - 3 * DAY + HOUR)).closed_reason is None
    assert outcome_of(*rerouted(spell_start=TICK - 3 * DAY)).closed_reason == NEW_NORMAL


def test_a_change_of_route_is_muted_once_all_its_links_are():
    assert outcome_of(*rerouted("mutes=[{src: a}]")).closed_reason == ClosedReason.MUTED
    assert outcome_of(*rerouted("mutes=[{dest: b}]")).closed_reason is None


def test_a_few_lost_links_do_not_keep_a_place_from_recovering():
    scene = Scene()
    lost = scene.interval("ab", closed_reason=ClosedReason.NO_DATA, status=Status.CLOSED)
    recovered = scene.interval("ac", closed_reason=RECOVERED, status=Status.CLOSED)
    assert ending_without_recovery([lost, *[recovered] * 3]) == ClosedReason.NO_DATA
    assert ending_without_recovery([lost, *[recovered] * 4]) is None


def test_a_place_that_is_still_unwell_stays_open_though_some_links_were_lost_or_became_normal():
    fault = Scene().fault(site("A"))
    still_bad = Dates(BEGAN, TICK, goes_on=True)
    assert outcome_of_place(fault, Health.UNWELL, NEW_NORMAL, None, TICK).closed_reason is None
    assert outcome_of_place(fault, Health.UNWELL, ClosedReason.NO_DATA, still_bad, TICK).closed_reason is None
