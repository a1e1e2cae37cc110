"""The signs of a change of route and of a clock, and the claims for a change of route alone."""

import numpy as np
import pytest

from meshsift.conf.times import HOUR, MINUTE
from meshsift.pipeline.evidence.readings import MOVE
from meshsift.pipeline.measurements.mesh import DELAY
from meshsift.pipeline.places.causes import Fall, corrects_a_clock, reverse_delay_fell, with_causes
from meshsift.pipeline.places.reroutes import common_hops, is_told_already, is_way_back, reroute_claims
from meshsift.pipeline.places.topology import LONE, SHARED
from meshsift.pipeline.records.copying import replace
from meshsift.pipeline.records.parts import ListedHop
from meshsift.pipeline.records.vocabulary import ClosedReason, IncidentKind, Side, Sign, Status
from tests.support.data import hour
from tests.support.scene import NO_MOVES, ONSET, TICK, Scene, site

OLD = [ListedHop("old")]
NEW = [ListedHop("new")]
MOVED = ["ab", "cd", "ef"]


def note_causes(scene, moves=NO_MOVES):
    return with_causes(scene.conditions, moves, scene.places, scene.faults.values(), scene.recent, scene.settings)


def test_a_change_of_route_that_began_with_the_trouble_gives_its_interval_the_hops():
    scene = Scene()
    condition = scene.proved("ab")
    scene.reroute("ab")
    note_causes(scene)
    assert condition.interval.evidence == [Sign.ROUTE_CHANGE]
    assert condition.interval.hops_left == OLD
    assert condition.interval.hops_taken == NEW


def test_a_change_of_route_at_another_time_is_no_sign():
    scene = Scene()
    condition = scene.proved("ab")
    scene.reroute("ab", start=ONSET - 3 * HOUR)
    note_causes(scene)
    assert not condition.evidence


def test_the_sign_is_taken_back_if_the_old_route_returns_and_the_trouble_stays():
    scene = Scene()
    condition = scene.proved("ab", evidence=frozenset([Sign.ROUTE_CHANGE]))
    scene.reroute("ab", end=ONSET + 20 * MINUTE, lasts=False)
    note_causes(scene)
    assert condition.interval.evidence == []
    assert condition.interval.hops_left == []


def test_a_short_detour_is_noted_on_an_interval_that_has_just_closed():
    scene = Scene()
    ended = scene.interval("ab", end=ONSET + 20 * MINUTE, status=Status.CLOSED)
    scene.reroute("ab", end=ONSET + 20 * MINUTE, lasts=False)
    note_causes(scene)
    assert scene.recent.intervals[ended.id].hops_taken == NEW


def fall_on(scene, pair, start, by):
    moves = np.zeros(1, MOVE)
    moves[["link", "start", "baseline", "level"]] = (scene.number(pair), start, 50, 50 - by)
    return moves


@pytest.mark.parametrize(("start", "by", "is_clock"), [(ONSET, 18, True), (ONSET, 5, False), (hour(95), 18, False)])
def test_a_rise_of_20_ms_is_a_clock_if_the_way_back_fell_by_about_as_much_at_that_time(start, by, is_clock):
    scene = Scene()
    rise = scene.proved("ab")
    note_causes(scene, fall_on(scene, "ba", start, by))
    assert (Sign.REVERSE_DELAY_FELL in rise.interval.evidence) == is_clock


def test_loss_is_never_a_clock():
    scene = Scene()
    loss = scene.proved("ab", "packet_loss")
    note_causes(scene, fall_on(scene, "ba", ONSET, 0.05))
    assert not loss.evidence


@pytest.mark.parametrize(("recorded", "is_clock"), [(35.0, True), (40.0, False)])
def test_a_delay_that_is_still_rising_is_a_clock_if_the_way_back_has_drifted_down(recorded, is_clock):
    scene = Scene()
    rise = scene.proved("ab", level=40.0)
    rise.interval = scene.recent.put(replace(rise.interval, observed=recorded))
    scene.series[["oldest", "level"]][scene.number("ba"), DELAY] = (50, 30)
    note_causes(scene)
    assert (Sign.REVERSE_DELAY_FELL in rise.evidence) == is_clock


@pytest.mark.parametrize(
    ("kind", "ended", "is_dropped"),
    [
        (IncidentKind.CLOCK, ONSET, True),
        (IncidentKind.CLOCK, hour(95), False),
        (IncidentKind.DEGRADATION, ONSET, False),
    ],
)
def test_the_step_that_puts_a_clock_right_is_no_trouble(kind, ended, is_dropped):
    scene = Scene()
    scene.fault(site("A", Side.TO), kind=kind)
    scene.interval("ba", start=hour(80), end=ended, incident_id="known", evidence=[Sign.REVERSE_DELAY_FELL])
    way_back = scene.step("ac")
    elsewhere = scene.step("dc")
    assert note_causes(scene) == ([elsewhere] if is_dropped else [way_back, elsewhere])


def claims_after(scene, pairs=MOVED, degradations=(), **change):
    for pair in pairs:
        scene.reroute(pair, **change)
    return reroute_claims(degradations, scene.places, scene.known, TICK, scene.settings)


def test_three_links_that_leave_one_hop_together_are_one_claim():
    scene = Scene()
    scene.trace(["ba"], "old")
    (claim,) = claims_after(scene)
    assert claim.hops_left == OLD
    assert claim.hops_taken == NEW
    assert claim.share == 3 / 4


@pytest.mark.parametrize(
    "change",
    [{"pairs": MOVED[:2]}, {"lasts": False}, {"start": TICK - 30 * MINUTE}, {"start": hour(90), "end": hour(95)}],
    ids=["too few", "back already", "under an hour", "no longer traced"],
)
def test_a_change_of_route_must_be_shared_settled_and_current(change):
    assert claims_after(Scene(), **change) == []


def test_links_that_moved_hours_apart_share_no_change():
    scene = Scene()
    scene.reroute("ef", start=hour(92))
    assert claims_after(scene, MOVED[:2]) == []


def test_a_muted_link_does_not_count():
    assert claims_after(Scene("abcdef", "mutes=[{src: a}]")) == []


def test_a_core_router_always_loses_a_few_links():
    scene = Scene()
    scene.trace(["ba", "dc", "fe", "ac"], "old", "new")
    assert claims_after(scene) == []


def test_a_detour_that_is_slower_is_told_as_the_degradation_of_its_place():
    scene = Scene()
    assert claims_after(scene, degradations=[scene.claim(SHARED, scene.steps(MOVED[:2]))]) == []


def test_a_lone_link_does_not_hide_a_change_of_route():
    scene = Scene()
    assert claims_after(scene, degradations=[scene.claim(LONE, scene.steps(MOVED[:2]))])


def test_the_way_back_to_the_old_route_is_no_new_change():
    scene = Scene()
    scene.fault(SHARED, kind=IncidentKind.REROUTE, start=hour(80), hops_left=NEW, hops_taken=OLD)
    assert claims_after(scene) == []


def test_an_open_change_of_route_is_claimed_under_its_own_concern():
    scene = Scene()
    fault = scene.fault(SHARED, kind=IncidentKind.REROUTE, hops_left=OLD, hops_taken=NEW)
    (claim,) = claims_after(scene)
    assert [claim.concern] == scene.known.concerns(fault)


@pytest.mark.parametrize(("ended", "is_claimed"), [(hour(99), False), (hour(90), True)])
def test_a_move_that_a_closed_fault_has_told_is_claimed_only_when_it_happens_again(ended, is_claimed):
    scene = Scene()
    scene.fault(SHARED, end=ended, hops_left=OLD, hops_taken=NEW, closed_reason=ClosedReason.RECOVERED)
    assert bool(claims_after(scene)) == is_claimed


def test_only_the_hops_that_most_links_share_are_named_with_any_known_as_number():
    by_link = [[ListedHop("core", 513), ListedHop("edge")], [ListedHop("core")]]
    assert common_hops(by_link) == [ListedHop("core", 513)]


def test_a_rise_that_crept_is_a_clock_if_the_way_back_drifted_as_far_when_it_is_first_noticed():
    def is_clock(drift, incident_id=None):
        crept = Scene().proved("ab", start=hour(60), incident_id=incident_id)
        crept.interval = replace(crept.interval, detected_at=TICK)
        return reverse_delay_fell(crept, Fall(start=0, size=0), drift, slack=HOUR)

    assert is_clock(drift=18)
    assert not is_clock(drift=2)
    assert not is_clock(drift=18, incident_id="told")


def test_only_a_step_of_the_size_of_the_offset_puts_a_clock_right():
    scene = Scene()
    offset = scene.interval("ba", start=hour(80), end=ONSET)
    assert corrects_a_clock(scene.step("ab", level=40.0), [offset], slack=HOUR)
    assert not corrects_a_clock(scene.step("ab", level=120.0), [offset], slack=HOUR)


def test_the_way_back_must_swap_both_hops_of_an_earlier_change():
    earlier = Scene().fault(SHARED, start=hour(80), hops_left=OLD, hops_taken=NEW)
    assert is_way_back({"new"}, {"old"}, ONSET, [earlier])
    assert not is_way_back({"new"}, {"third"}, ONSET, [earlier])
    assert not is_way_back({"third"}, {"old"}, ONSET, [earlier])
    assert not is_way_back({"new"}, {"old"}, hour(70), [earlier])


@pytest.mark.parametrize(
    ("kind", "closed_reason", "is_told"),
    [
        (IncidentKind.REROUTE, ClosedReason.MUTED, False),
        (IncidentKind.REROUTE, ClosedReason.RECOVERED, True),
        (IncidentKind.DEGRADATION, None, True),
    ],
)
def test_a_move_is_claimed_again_only_for_a_change_of_route_that_is_open_or_muted(kind, closed_reason, is_told):
    assert is_told_already(ONSET, Scene().fault(SHARED, kind=kind, closed_reason=closed_reason)) == is_told


def test_only_the_rises_that_a_clock_made_can_be_put_right():
    scene = Scene()
    scene.fault(site("A", Side.TO), kind=IncidentKind.CLOCK)
    scene.interval("ba", start=hour(80), end=ONSET, incident_id="known")
    way_back = scene.step("ac")
    assert note_causes(scene) == [way_back]
