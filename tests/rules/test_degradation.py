"""Which conditions a place keeps, takes in, or leaves to stand alone."""

from types import SimpleNamespace

import pytest

from meshsift.conf.times import HOUR
from meshsift.pipeline.evidence.conditions import Health
from meshsift.pipeline.places import degradation
from meshsift.pipeline.places.health import latest_vote, members_of, overall_health
from meshsift.pipeline.places.lone import lone_claims
from meshsift.pipeline.places.pooled import PlaceTest
from meshsift.pipeline.places.stragglers import add_stragglers
from meshsift.pipeline.places.topology import LONE, SHARED
from meshsift.pipeline.places.whole_mesh import with_whole_mesh
from meshsift.pipeline.records.copying import replace
from meshsift.pipeline.records.vocabulary import ClosedReason, IncidentKind, IntervalKind, Side, Status
from tests.support.data import hour
from tests.support.scene import ONSET, SPARSE, TICK, Scene, hop, site

THREE = ["ab", "ac", "ad"]
WELL = Health.WELL
UNWELL = Health.UNWELL
UNKNOWN = Health.UNKNOWN
SILENT = Health.SILENT

# Recent and older trouble


def test_an_onset_is_recent_for_twelve_hours_or_twelve_tests():
    assert degradation.has_recent_onset(Scene().step("ab", start=hour(89)), None, TICK)
    assert not degradation.has_recent_onset(Scene().step("ab", start=hour(87)), None, TICK)
    assert degradation.has_recent_onset(Scene(cadence=SPARSE).step("ab", start=hour(40)), None, TICK)


def test_a_change_that_crept_is_recent_from_when_it_was_noticed():
    crept = Scene().proved("ab", start=hour(60))
    crept.interval = replace(crept.interval, detected_at=hour(99))
    assert degradation.has_recent_onset(crept, None, TICK)


def test_standing_trouble_has_no_onset():
    assert not degradation.has_recent_onset(Scene().step("ab", kind=IntervalKind.STANDING), None, TICK)


def test_what_began_during_the_closed_fault_of_a_place_is_not_recent():
    scene = Scene()
    condition = scene.step("ab")
    assert degradation.has_recent_onset(condition, scene.fault(site("A")), TICK)
    assert degradation.has_recent_onset(condition, scene.fault(LONE, closed_reason=ClosedReason.RECOVERED), TICK)
    closed_place = scene.fault(site("A"), closed_reason=ClosedReason.RECOVERED)
    assert not degradation.has_recent_onset(condition, closed_place, TICK)


def test_delays_of_different_times_count_together_only_if_they_crept():
    delay = Scene().proved("ab", start=hour(60))
    assert not degradation.counts_without_onset(delay, is_recent=False)
    delay.interval = replace(delay.interval, detected_at=hour(80))
    assert degradation.counts_without_onset(delay, is_recent=False)


def test_loss_counts_without_its_onset_once_it_is_proved_or_old():
    scene = Scene()
    assert not degradation.counts_without_onset(scene.step("ab", "packet_loss"), is_recent=True)
    assert degradation.counts_without_onset(scene.step("ab", "packet_loss"), is_recent=False)
    assert degradation.counts_without_onset(scene.proved("ab", "packet_loss"), is_recent=True)


def test_conditions_are_free_unless_a_claim_or_an_open_place_has_them():
    scene = Scene()
    claim = scene.claim(site("A"), [scene.proved("ab")])
    scene.holding(site("C"), ["cd"])
    further_step = scene.step("ab", start=hour(99))
    further_proved = scene.proved("ab", start=hour(99))
    elsewhere = scene.step("ef")
    free = degradation.free_conditions(scene.conditions, [claim], scene.known)
    assert free == [further_proved, elsewhere]
    assert further_step not in free


# The health of a place


def test_a_place_is_unwell_if_half_of_its_latest_tests_are_and_well_only_if_most_are():
    def vote(*healths):
        return latest_vote([(TICK, health) for health in healths], last_hour=TICK - HOUR)

    assert vote(UNWELL, WELL) == UNWELL
    assert vote(WELL, WELL, UNWELL) == WELL
    assert vote(WELL, UNKNOWN) == UNKNOWN


def test_only_the_latest_twelve_tests_vote():
    old_and_bad = [(hour(50), UNWELL)] * 20
    new_and_well = [(hour(90), WELL)] * 12
    assert latest_vote(old_and_bad + new_and_well, last_hour=TICK - HOUR) == WELL


@pytest.mark.parametrize(
    ("vote", "by_series", "expected"),
    [
        (UNWELL, [UNWELL] * 3, UNWELL),
        (UNWELL, [UNWELL] * 2, WELL),  # Two links are a remainder.
        (WELL, [UNWELL] * 3 + [WELL] * 4, WELL),
        (UNKNOWN, [UNWELL, UNKNOWN, UNKNOWN], UNKNOWN),
        (WELL, [SILENT] * 3 + [WELL], SILENT),
        (WELL, [SILENT] * 3 + [WELL] * 3, WELL),
    ],
)
def test_it_takes_the_vote_and_enough_links_for_a_place_not_to_be_well(vote, by_series, expected):
    assert overall_health([vote], by_series, enough=3) == expected


@pytest.mark.parametrize(("cadence", "expected"), [(SPARSE, WELL), (HOUR, UNWELL)])
def test_sparse_links_that_have_recovered_keep_their_vote(cadence, expected):
    scene = Scene("abcdefghi", cadence=cadence)
    fault, held = scene.holding(site("A"), scene.pairs_from("a"))
    assert scene.health.of(fault, held[:3]) == expected


def test_links_that_have_stopped_make_their_place_silent():
    scene = Scene()
    fault, held = scene.holding(site("A"), THREE)
    for condition in held:
        condition.health = UNKNOWN
        condition.is_silent = True
    assert scene.health.of(fault, held) == SILENT


def test_the_members_of_a_fault_are_those_of_its_present_spell():
    scene = Scene()
    fault, (condition,) = scene.holding(site("A"), ["ab"])
    scene.interval("ac", start=hour(80), end=hour(82), status=Status.CLOSED, incident_id=fault.id)
    assert members_of(fault, scene.recent) == [condition.interval]


def test_a_place_is_claimed_again_while_it_is_unwell_on_the_links_that_no_other_has_taken():
    scene = Scene()
    fault, held = scene.holding(site("A"), scene.pairs_from("a"))
    held[4].health = WELL

    def claimed_beside(*claims):
        return degradation.still_unwell(fault, held, claims, scene.known, scene.health)

    assert claimed_beside().conditions == held[:4]
    assert claimed_beside(scene.claim(hop("core"), held[:1])).conditions == held[1:4]
    assert claimed_beside(scene.claim(hop("core"), held[:2])) is None


# Stragglers


def joins(scene, straggler, place=None, **claimed):
    claim = scene.claim(place or site("A"), scene.steps(THREE), **claimed)
    add_stragglers([claim], [straggler], scene.places, scene.known, scene.settings)
    return straggler in claim.conditions


def test_a_link_that_falls_ill_while_its_place_is_unwell_joins_it():
    scene = Scene()
    assert joins(scene, scene.step("ae", start=hour(99.5)))
    assert not joins(scene, scene.step("be", start=hour(99.5)))


@pytest.mark.parametrize("fields", [{"size": 1.0}, {"is_news": False}, {"health": WELL}, {"start": hour(90)}])
def test_a_stray_packet_a_daily_cycle_a_well_link_and_an_older_step_do_not_join(fields):
    scene = Scene()
    assert not joins(scene, scene.step("ae", **fields))


def test_a_further_step_on_one_of_its_series_joins_only_once_it_is_proved():
    scene = Scene()
    assert not joins(scene, scene.step("ab", start=hour(99.5)))
    assert joins(scene, scene.proved("ab", start=hour(99.5)))


def test_older_trouble_on_the_same_metric_joins_only_if_nobody_has_been_told_of_it():
    scene = Scene()
    assert joins(scene, scene.proved("ae", start=hour(90)))
    scene.fault(LONE, ["ae"], id="lone")
    assert not joins(scene, scene.proved("ae", start=hour(90), incident_id="lone"))


def test_another_metric_joins_if_it_is_proved_and_began_with_the_place():
    scene = Scene()
    assert joins(scene, scene.proved("ae", "packet_loss"))
    assert not joins(scene, scene.step("ae", "packet_loss"))
    assert not joins(scene, scene.proved("ae", "packet_loss"), onset=ONSET - 5 * HOUR)


def test_a_clock_takes_in_no_loss():
    scene = Scene()
    assert not joins(scene, scene.proved("ae", "packet_loss"), kind=IncidentKind.CLOCK)


def test_scattered_links_take_in_no_stragglers():
    scene = Scene("abcdefghijkl")
    scattered = scene.claim(SHARED, scene.steps(["ag", "bh", "ci", "dj", "ek", "fl"]))
    straggler = scene.step("ah")
    add_stragglers([scattered], [straggler], scene.places, scene.known, scene.settings)
    assert straggler not in scattered.conditions


# The whole mesh


def from_each(scene, hosts, **fields):
    return [scene.claim(site(src.upper()), scene.steps(scene.pairs_from(src), **fields)) for src in hosts]


def test_many_places_that_suffer_alike_and_hold_most_links_are_one_fault():
    scene = Scene()
    (whole,) = with_whole_mesh(from_each(scene, "abcd"), scene.places)
    assert whole.place == SHARED
    assert type(whole.share) is float  # The store cannot write a numpy number.
    assert whole.share == 20 / 30


def test_three_places_are_too_few_to_be_one_fault_even_in_a_small_mesh():
    scene = Scene("abcd")
    assert len(with_whole_mesh(from_each(scene, "abc"), scene.places)) == 3


def test_many_places_stay_apart_while_most_links_are_well():
    scene = Scene("abcdefghi")
    assert len(with_whole_mesh(from_each(scene, "abcd"), scene.places)) == 4


def test_a_place_that_is_far_worse_or_is_a_clock_stays_apart():
    scene = Scene()
    (far_worse,) = from_each(scene, "e", size=50.0)
    (clock,) = from_each(scene, "f")
    clock.kind = IncidentKind.CLOCK
    claims = with_whole_mesh([*from_each(scene, "abcd"), far_worse, clock], scene.places)
    assert [claim.place for claim in claims] == [site("E"), site("F"), SHARED]


def test_later_places_join_a_fault_of_the_whole_mesh_and_earlier_ones_do_not():
    scene = Scene()
    whole = scene.claim(SHARED, [step for claim in from_each(scene, "abcd") for step in claim.conditions])
    earlier, later = from_each(scene, "ef")
    earlier.onset = hour(90)
    later.onset = hour(99)
    kept, joined = with_whole_mesh([whole, earlier, later], scene.places)
    assert kept is earlier
    assert joined.concern == whole.concern
    assert len(joined.conditions) == 25


# Lone links


def told_alone(scene, *conditions):
    claims = lone_claims(conditions, scene.topology, scene.known, TICK, scene.tolerance)
    return [scene.pairs_of(claim.conditions) for claim in claims]


def test_proved_links_stand_alone_with_one_claim_for_each_pair_of_sites():
    scene = Scene()
    conditions = scene.proved("ab"), scene.proved("ba"), scene.proved("cd"), scene.step("ef")
    assert told_alone(scene, *conditions) == [["ab", "ba"], ["cd"]]


def test_a_few_slow_tests_hours_apart_are_told_only_if_they_stay_or_fail():
    scene = Scene(cadence=SPARSE)
    assert not told_alone(scene, scene.proved("ab", "throughput"))
    assert told_alone(scene, scene.proved("ab", "throughput", kind=IntervalKind.STANDING))
    assert told_alone(scene, scene.proved("ab", "throughput", level=0.0))
    assert told_alone(scene, scene.proved("ab", "delay"))


def test_slow_tests_that_have_been_told_go_on_being_told():
    scene = Scene(cadence=SPARSE)
    scene.fault(LONE, ["ab"], id="lone")
    assert told_alone(scene, scene.proved("ab", "throughput", incident_id="lone"))


def test_a_link_of_a_closed_place_is_told_alone_only_after_it_has_outlasted_it():
    def is_told(place_ended, **fields):
        scene = Scene()
        scene.fault(site("A", Side.BOTH), end=place_ended, closed_reason=ClosedReason.RECOVERED)
        return bool(told_alone(scene, scene.proved("ab", start=hour(80), incident_id="known", **fields)))

    assert not is_told(place_ended=hour(98))
    assert is_told(place_ended=hour(90))
    assert not is_told(place_ended=hour(90), health=WELL)


def test_a_link_that_the_mute_of_its_place_does_not_cover_is_told_at_once():
    scene = Scene()
    scene.fault(site("A"), closed_reason=ClosedReason.MUTED)
    assert told_alone(scene, scene.proved("ab", incident_id="known"))


def test_dense_slow_tests_are_told_at_once():
    scene = Scene()
    assert told_alone(scene, scene.proved("ab", "throughput"))


# The steps together


def claims_of(scene):
    """Run all the steps, with a pooled test that confirms everything and a faint scan that finds nothing."""
    return degradation.DegradationClaims(
        tick=TICK,
        settings=scene.settings,
        conditions=scene.conditions,
        held=scene.held,
        places=scene.places,
        faults=scene.known,
        recent=scene.recent,
        health=scene.health,
        tester=SimpleNamespace(test=lambda suspicions: [PlaceTest(is_confirmed=True) for _ in suspicions]),
        faint=SimpleNamespace(claims=lambda *_, **__: []),
    ).find()


@pytest.mark.parametrize(
    ("closed_reason", "is_claimed"), [(None, True), (ClosedReason.MUTED, True), (ClosedReason.RECOVERED, False)]
)
def test_old_trouble_keeps_its_place_while_the_fault_is_open_or_only_set_aside(closed_reason, is_claimed):
    scene = Scene()
    scene.holding(site("A"), THREE, spell_start=hour(60), closed_reason=closed_reason)
    assert [claim.place for claim in claims_of(scene)] == ([site("A")] if is_claimed else [])


def test_a_step_at_a_place_whose_trouble_has_not_lasted_yet_is_no_straggler_of_another():
    scene = Scene()
    scene.holding(site("A"), THREE, spell_start=hour(60))
    scene.steps(scene.pairs_to("f"), needs=3 * HOUR)
    (claim,) = claims_of(scene)
    assert scene.pairs_of(claim.conditions) == THREE
