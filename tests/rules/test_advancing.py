"""What a claim does to its fault: the blame, the intervals, and when it is measured anew."""

from types import SimpleNamespace

import pytest

from meshsift.conf.times import HOUR, MINUTE
from meshsift.pipeline.evidence.conditions import Health
from meshsift.pipeline.evidence.flagged_levels import LinkLevels
from meshsift.pipeline.evidence.scorecard import Scorecard
from meshsift.pipeline.incidents import tracker
from meshsift.pipeline.incidents.advancing import Advancer, has_same_links
from meshsift.pipeline.incidents.closing import FaultOutcome
from meshsift.pipeline.incidents.matching import Match
from meshsift.pipeline.incidents.members import Members
from meshsift.pipeline.incidents.updates import Degraded, Lasted, LookedBack, Merged, Recovering, Rerouted, Restated
from meshsift.pipeline.measurements.mesh import DELAY
from meshsift.pipeline.places.claim import RerouteClaim
from meshsift.pipeline.places.host_view import opened_host_view
from meshsift.pipeline.places.pooled import PlaceTest
from meshsift.pipeline.places.topology import LONE, SHARED
from meshsift.pipeline.records.copying import replace
from meshsift.pipeline.records.parts import ListedHop, Place
from meshsift.pipeline.records.scores import Importance
from meshsift.pipeline.records.vocabulary import ClosedReason, IncidentKind, PlaceKind, Side, Sign
from tests.support.data import hour
from tests.support.scene import ONSET, TICK, Scene, hop, host, site

THREE = ["ab", "ac", "ad"]
LAST_SAMPLE = TICK - MINUTE


def advance(scene, *matches, outcome=None, reshaped=()):
    """Run one tick of the faults, and return all its update. A fault that has no claim gets the `outcome`."""
    scene.recent.reshaped_incidents = set(reshaped)  # The other intervals of the scene stand for earlier ticks.
    advancer = Advancer(
        tick=TICK,
        settings=scene.settings,
        places=scene.places,
        faults=scene.known,
        held=scene.held,
        recent=scene.recent,
        members=Members(scene.recent, scene.places, scene.settings),
        closing=SimpleNamespace(outcome=lambda fault: outcome or FaultOutcome(None, fault.end)),
    )
    return [update for of_fault in tracker.advance(matches, advancer).values() for update in of_fault]


def kinds_of(updates):
    return [type(update) for update in updates]


def after_claim(scene, fault, claim):
    (update,) = advance(scene, Match([claim], fault))
    return update.fault


def host_views(scene):
    return [interval for interval in scene.recent.intervals.values() if interval.is_host_view]


def add_host_view(scene, incident_id):
    view = opened_host_view(
        host("a"), "delay", ONSET, scene.topology, start=ONSET, end=ONSET, levels=LinkLevels(20, 40)
    )
    scene.recent.put(replace(view, incident_id=incident_id))


# Blame


def test_a_new_fault_blames_the_place_of_its_strongest_claim():
    scene = Scene()
    weaker = scene.claim(host("a"), scene.steps(THREE), score=20.0)
    stronger = scene.claim(
        site("A"), scene.steps(THREE, "packet_loss"), score=30.0, suspects=[site("A"), host("a"), hop("gw")]
    )
    (update,) = advance(scene, Match([weaker, stronger]))
    assert update.fault.place == site("A")
    assert update.fault.suspects == ["A", "a"]
    assert update.fault.suspect_hops == []


def test_a_hop_has_only_hops_as_suspects_and_an_as_has_its_most_crossed_hops():
    scene = Scene()
    scene.trace(THREE[:1], "edge", "core", asn=513)
    scene.trace(THREE[1:], "core", asn=513)
    of_hop = after_claim(scene, None, scene.claim(hop("core"), scene.steps(THREE), suspects=[hop("core"), site("A")]))
    assert of_hop.suspects == []
    assert of_hop.suspect_hops == ["core"]
    of_as = after_claim(scene, None, scene.claim(Place(PlaceKind.AS, "AS513"), scene.steps(THREE)))
    assert of_as.suspect_hops == ["core", "edge"]


@pytest.mark.parametrize(("score", "blamed"), [(29.0, PlaceKind.SITE), (31.0, PlaceKind.HOST)])
def test_at_its_own_place_the_blame_moves_only_for_a_stronger_claim(score, blamed):
    scene = Scene()
    fault, held = scene.holding(site("A"), THREE, score=30.0)
    assert after_claim(scene, fault, scene.claim(host("a"), held, score=score)).place.kind == blamed


@pytest.mark.parametrize(
    ("known", "onset", "start"),
    [
        ({}, ONSET - HOUR, ONSET - HOUR),
        ({}, ONSET - 5 * HOUR, ONSET),
        ({"recurrences": 1}, ONSET - HOUR, ONSET),
        ({"start": hour(80), "spell_start": hour(80)}, hour(79), hour(80)),
    ],
    ids=["near", "far", "in a later spell", "out of sight"],
)
def test_a_stronger_claim_refines_the_onset_only_if_it_is_near_and_still_in_sight(known, onset, start):
    scene = Scene()
    fault, held = scene.holding(site("A"), THREE, **known)
    assert after_claim(scene, fault, scene.claim(site("A"), held, onset, score=30.0)).start == start


def test_a_fault_that_moves_to_another_place_takes_that_onset_and_drops_its_scores():
    scene = Scene()
    fault, held = scene.holding(site("A"), THREE, score=30.0)
    (update,) = advance(scene, Match([scene.claim(hop("core"), held, onset=hour(90), score=10.0)], fault))
    assert update.fault.start == hour(90)
    assert update.place_scores.importances == []


# Intervals


def test_a_link_that_only_its_place_has_proved_gets_an_interval_that_closes_with_the_fault():
    scene = Scene()
    pooled, *_ = steps = scene.steps(THREE)
    proved = scene.proved("ae")
    fault = after_claim(scene, None, scene.claim(site("A"), [*steps, proved]))
    assert pooled.interval.is_proved_by_place
    assert proved.interval.incident_id == fault.id

    scene.faults[fault.id] = fault
    advance(scene, outcome=FaultOutcome(ClosedReason.RECOVERED, fault.end))
    assert scene.recent.intervals[pooled.interval.id].closed_reason == ClosedReason.RECOVERED
    assert scene.recent.intervals[proved.interval.id].is_open


@pytest.mark.parametrize(("is_confirmed", "expected"), [(True, [("a", None)]), (False, [])])
def test_a_confirmed_test_is_recorded_on_each_side_of_a_host_that_has_enough_unwell_links(is_confirmed, expected):
    scene = Scene()
    steps = scene.steps([*THREE, "ba", "cb", "db"])
    after_claim(scene, None, scene.claim(site("A", Side.BOTH), steps, score=30.0, test=PlaceTest(is_confirmed)))
    assert [(view.src, view.dest) for view in host_views(scene)] == expected


def test_a_host_keeps_its_one_open_view_which_lasts_as_long_as_the_fault():
    scene = Scene()
    fault, held = scene.holding(site("A"), THREE)
    add_host_view(scene, fault.id)
    after_claim(scene, fault, scene.claim(site("A"), held, onset=hour(99), score=30.0, test=PlaceTest(True)))
    assert [view.end for view in host_views(scene)] == [LAST_SAMPLE]


def test_a_host_view_that_has_lost_its_fault_is_closed():
    scene = Scene()
    add_host_view(scene, incident_id=None)
    of_a_link = scene.interval("ab")
    advance(scene)
    assert [view.closed_reason for view in host_views(scene)] == [ClosedReason.MERGED]
    assert scene.recent.intervals[of_a_link.id].is_open


def test_a_merged_fault_closes_and_hands_over_only_the_intervals_at_the_place():
    scene = Scene()
    part, (at_a, elsewhere) = scene.holding(SHARED, ["ae", "cd"])
    degraded, merged = advance(scene, Match([scene.claim(site("A"), scene.steps(THREE))], merged=[part]))
    assert isinstance(merged, Merged)
    assert merged.fault.merged_into == degraded.fault.id
    assert scene.recent.intervals[at_a.interval.id].incident_id == degraded.fault.id
    assert scene.recent.intervals[elsewhere.interval.id].incident_id == part.id


def test_when_the_blame_moves_the_intervals_elsewhere_are_freed():
    scene = Scene()
    fault, (*at_a, elsewhere) = scene.holding(SHARED, [*THREE, "cd"])
    after_claim(scene, fault, scene.claim(site("A"), at_a))
    assert scene.recent.of_incident(None) == [scene.recent.intervals[elsewhere.interval.id]]


# Measuring anew


def test_a_place_is_measured_anew_only_after_a_new_bad_sample_or_with_a_new_link():
    def updates_of(end, new_links=()):
        scene = Scene()
        fault, held = scene.holding(site("A"), THREE, end=end)
        return kinds_of(advance(scene, Match([scene.claim(site("A"), [*held, *scene.steps(new_links)])], fault)))

    assert updates_of(end=LAST_SAMPLE) == []
    assert updates_of(end=hour(99)) == [Degraded]
    assert updates_of(end=LAST_SAMPLE, new_links=["ae"]) == [Degraded]


@pytest.mark.parametrize("pairs", [["ab"], ["ab", "ba"]])
def test_a_lone_link_only_lasts_longer_until_its_severity_moves(pairs):
    scene = Scene()
    claim = scene.claim(LONE, [scene.proved(pair) for pair in pairs])
    fault = replace(after_claim(scene, None, claim), end=hour(99))
    scene.faults[fault.id] = fault
    assert kinds_of(advance(scene, Match([claim], fault))) == [Lasted]
    claim.conditions[0].level = 400.0
    assert kinds_of(advance(scene, Match([claim], fault))) == [Degraded]


def test_a_waiting_place_counts_its_links_that_are_well_again_and_its_severity_falls():
    scene = Scene()
    fault, held = scene.holding(site("A"), THREE, severity=90)
    assert kinds_of(advance(scene)) == [Lasted]
    held[0].health = Health.WELL
    _, recovering = advance(scene)
    assert isinstance(recovering, Recovering)
    assert recovering.fault.extent.recovered == 1
    assert recovering.fault.severity < fault.severity


def test_a_fault_that_closes_is_told_by_its_whole_spell_if_it_has_intervals():
    closes = FaultOutcome(ClosedReason.RECOVERED, hour(99))
    scene = Scene()
    scene.fault(site("A"), THREE)
    assert kinds_of(advance(scene, outcome=closes)) == [Restated]
    scene.holding(site("A"), THREE)
    assert kinds_of(advance(scene, outcome=closes)) == [LookedBack]


@pytest.mark.parametrize(
    ("last_result", "silent_since", "expected"),
    [(hour(98), None, []), (hour(95), None, [LookedBack]), (hour(95), hour(95), [Lasted])],
    ids=["only late", "newly silent", "still silent"],
)
def test_a_place_whose_links_have_stopped_goes_on_and_says_so_once(last_result, silent_since, expected):
    scene = Scene()
    fault, held = scene.holding(site("A"), THREE, silent_since=silent_since)
    for condition in held:
        condition.is_silent = True
        condition.last_seen = last_result
    updates = advance(scene, outcome=FaultOutcome(None, fault.end, is_silent=True))
    assert kinds_of(updates) == expected
    assert all(update.fault.end == TICK for update in updates)


@pytest.mark.parametrize(("silent_since", "expected"), [(None, [Degraded, LookedBack]), (hour(95), [Lasted])])
def test_so_does_a_lone_link(silent_since, expected):
    scene = Scene()
    fault, (condition,) = scene.holding(LONE, ["ab"], silent_since=silent_since)
    condition.is_silent = True
    condition.last_seen = hour(95)
    assert kinds_of(advance(scene, Match([scene.claim(LONE, [condition])], fault))) == expected


@pytest.mark.parametrize(("moved", "expected"), [([0, 1, 2], Restated), ([0, 1, 2, 3], Rerouted)])
def test_a_change_of_route_is_kept_at_its_widest(moved, expected):
    scene = Scene()
    fault = scene.fault(SHARED, THREE, kind=IncidentKind.REROUTE, metrics=[], peak_severity=15)
    hops = {"hops_left": [ListedHop("old")], "hops_taken": [ListedHop("new")]}
    claim = RerouteClaim(concern=scene.known.concerns(fault)[0], place=SHARED, onset=ONSET, moved_links=moved, **hops)
    assert kinds_of(advance(scene, Match([claim], fault))) == [expected]


@pytest.mark.parametrize(
    "changed",
    [
        {"closed_reason": ClosedReason.RECOVERED},
        {"metrics": []},
        {"is_graded": False},
        {"silent_since": hour(95)},
        {"place": LONE},
    ],
)
def test_a_fault_that_is_closed_unmeasured_silent_or_was_a_lone_link_is_always_measured_anew(changed):
    scene = Scene()
    fault, held = scene.holding(site("A"), THREE)
    claims = [scene.claim(site("A"), held)]
    assert has_same_links(fault, claims)
    assert not has_same_links(replace(fault, **changed), claims)


def test_a_link_that_is_well_again_is_counted_apart_while_the_fault_is_open():
    scene = Scene()
    fault, (well, *unwell) = scene.holding(site("A"), THREE)
    well.health = Health.WELL
    well.end = hour(90)
    assert after_claim(scene, fault, scene.claim(site("A"), unwell)).extent.recovered == 1


@pytest.mark.parametrize("changed", [{"place": LONE}, {"silent_since": hour(95)}, {"metrics": []}])
def test_a_lone_link_a_silent_place_and_a_silence_count_no_recovered_links(changed):
    scene = Scene()
    fault, held = scene.holding(site("A"), THREE)
    scene.faults[fault.id] = replace(fault, **changed)
    held[0].health = Health.WELL
    assert kinds_of(advance(scene)) == [Lasted]


def test_a_freed_interval_closes_if_only_the_old_place_had_proved_it():
    scene = Scene()
    fault, at_a = scene.holding(SHARED, THREE)
    pooled = scene.interval("cd", incident_id=fault.id, evidence=[Sign.POOLED])
    proved = scene.interval("ce", incident_id=fault.id)
    after_claim(scene, fault, scene.claim(site("A"), at_a))
    assert scene.recent.intervals[pooled.id].closed_reason == ClosedReason.MERGED
    assert scene.recent.intervals[proved.id].is_open


@pytest.mark.parametrize("incident_id", ["known", None])
@pytest.mark.parametrize("setting", ["verdict.require_change=false", "detectors=[]"])
def test_where_hosts_are_flagged_their_views_follow_only_their_own_flags(setting, incident_id):
    scene = Scene("abcdef", setting)
    scene.holding(site("A"), THREE)
    add_host_view(scene, incident_id)
    advance(scene, outcome=FaultOutcome(ClosedReason.RECOVERED, hour(99)))
    assert [view.is_open for view in host_views(scene)] == [True]


def test_a_fault_takes_the_scores_of_the_claim_that_it_blames():
    scene = Scene()
    test = PlaceTest(True, Scorecard(importances=[Importance("a → b", 1.0)]))
    (update,) = advance(scene, Match([scene.claim(site("A"), scene.steps(THREE), test=test)]))
    assert update.place_scores == test.scores


def test_the_interval_of_a_lossy_link_gets_its_round_trip():
    scene = Scene()
    scene.series["level"][:, DELAY] = 20
    lossy = scene.steps(THREE, "packet_loss")
    after_claim(scene, None, scene.claim(site("A"), lossy))
    assert lossy[0].interval.round_trip == 40


def test_a_lone_link_is_measured_anew_when_its_interval_has_changed_its_kind():
    scene = Scene()
    condition = scene.proved("ab")
    claim = scene.claim(LONE, [condition])
    fault = replace(after_claim(scene, None, claim), end=hour(99))
    scene.faults[fault.id] = fault
    assert kinds_of(advance(scene, Match([claim], fault), reshaped={fault.id})) == [Degraded]
