"""Which fault a claim is."""

import pytest

from meshsift.conf.times import DAY, HOUR
from meshsift.pipeline.evidence.intervals import severity_of
from meshsift.pipeline.incidents import status
from meshsift.pipeline.incidents.advancing import last_bad_sample, new_fault
from meshsift.pipeline.incidents.matching import Match, Matcher, taken_over
from meshsift.pipeline.measurements.mesh import digest
from meshsift.pipeline.places.claim import RerouteClaim, SilenceClaim, SilentTest
from meshsift.pipeline.places.topology import LONE, SHARED
from meshsift.pipeline.records.parts import ListedHop, Spell
from meshsift.pipeline.records.vocabulary import ClosedReason, IncidentKind, Probe
from tests.support.data import hour
from tests.support.scene import LEVELS, ONSET, TICK, Scene, hop, host, site

THREE = ["ac", "ad", "ae"]
RECOVERED = ClosedReason.RECOVERED


def matches_of(scene, *claims):
    return Matcher(scene.known, scene.held, scene.topology, scene.settings).match(claims)


def fault_of(scene, claim):
    (match,) = matches_of(scene, claim)
    return match.fault


def test_a_claim_is_the_open_fault_at_its_place_and_not_one_elsewhere():
    scene = Scene()
    fault, held = scene.holding(site("A"), THREE)
    assert fault_of(scene, scene.claim(site("A"), held)) is fault
    assert fault_of(scene, scene.claim(site("B"), scene.steps(["bc", "bd"]))) is None


def test_of_two_open_faults_at_one_place_it_is_the_one_that_holds_its_links():
    scene = Scene()
    scene.holding(site("A"), ["ab"], id="older", detected_at=hour(90))
    holder, held = scene.holding(site("A"), THREE, id="holder")
    assert fault_of(scene, scene.claim(site("A"), held)) is holder


@pytest.mark.parametrize(
    ("pairs", "metric", "start", "is_same_fault"),
    [
        (THREE, "packet_loss", hour(80), True),  # It began together with the known trouble.
        (["af"], "delay", ONSET, True),  # It is more of the same, on the same host.
        (THREE, "packet_loss", ONSET, False),  # It has its own onset, on another metric.
        (["bc", "bd"], "delay", ONSET, False),  # It has its own onset, on another host of the site.
    ],
)
def test_new_trouble_at_an_unwell_site_is_another_fault_only_if_it_is_plainly_apart(
    pairs, metric, start, is_same_fault
):
    scene = Scene(sites={"b": "A"})
    fault, _ = scene.holding(site("A"), THREE, spell_start=hour(80))
    claim = scene.claim(site("A"), scene.steps(pairs, metric, start), onset=start)
    assert (fault_of(scene, claim) is fault) == is_same_fault


def test_all_trouble_of_a_lone_link_is_one_fault_whenever_it_began():
    scene = Scene()
    fault, _ = scene.holding(LONE, ["ab"], spell_start=hour(80))
    assert fault_of(scene, scene.claim(LONE, [scene.proved("ab", "packet_loss")])) is fault


def test_two_new_claims_at_one_place_are_one_fault_if_they_began_together():
    def faults_when_loss_began_at(start):
        scene = Scene()
        delay = scene.claim(site("A"), scene.steps(THREE))
        loss = scene.claim(site("A"), scene.steps(THREE, "packet_loss", start), onset=start)
        return len(matches_of(scene, delay, loss))

    assert faults_when_loss_began_at(ONSET) == 1
    assert faults_when_loss_began_at(hour(90)) == 2


def is_back(place=None, hours_away=7, lasted=1, metric="delay", closed_reason=RECOVERED, **fields):
    """Say whether trouble at the onset is the fault that lasted so many hours, and ended so many hours before."""
    scene = Scene()
    place = place or site("A")
    end = ONSET - hours_away * HOUR
    fault = scene.fault(place, THREE, end=end, spell_start=end - lasted * HOUR, closed_reason=closed_reason, **fields)
    return fault_of(scene, scene.claim(place, scene.steps(THREE, metric))) is fault


def test_trouble_that_is_back_within_six_hours_is_a_relapse():
    assert is_back(hours_away=5)
    assert not is_back(hours_away=7)


def test_it_gets_twice_as_long_if_it_is_as_harmful_as_before():
    assert is_back(hours_away=11, worst_harm=severity_of("delay", *LEVELS["delay"]))


def test_it_gets_as_long_as_its_last_spell_lasted():
    assert is_back(hours_away=30, lasted=31)


def test_a_lone_link_gets_three_days():
    assert is_back(LONE, hours_away=60)


def test_trouble_at_the_same_time_on_the_next_day_is_a_relapse():
    assert is_back(hours_away=23)


def test_days_may_be_skipped_only_by_a_fault_that_has_come_back_before():
    assert not is_back(hours_away=47)
    assert is_back(hours_away=47, recurrences=1)


def test_trouble_on_another_metric_is_no_relapse():
    assert not is_back(hours_away=1, metric="packet_loss")


def test_a_fault_that_was_muted_is_back_however_long_that_took():
    assert is_back(hours_away=40, closed_reason=ClosedReason.MUTED)


def test_a_fault_that_became_the_new_normal_never_comes_back():
    assert not is_back(hours_away=1, closed_reason=ClosedReason.NEW_NORMAL)


def test_a_place_takes_over_the_lone_links_that_it_explains_under_the_id_of_the_oldest():
    scene = Scene()
    first, held = scene.holding(LONE, ["ac"], id="first", detected_at=ONSET + HOUR)
    second, also_held = scene.holding(LONE, ["ad"], id="second", detected_at=ONSET + 2 * HOUR)
    (match,) = matches_of(scene, scene.claim(site("A"), [*also_held, *held]))
    assert match.fault is first
    assert match.merged == [second]


def test_a_lone_link_from_before_the_onset_is_merged_but_gives_no_id():
    scene = Scene()
    older, held = scene.holding(LONE, ["ac"], detected_at=ONSET - DAY)
    (match,) = matches_of(scene, scene.claim(site("A"), [*held, scene.step("ad")]))
    assert match.fault is None
    assert match.merged == [older]


def test_a_fault_is_taken_over_only_once_it_has_lost_half_of_its_links():
    scene = Scene()
    fault, held = scene.holding(site("A"), [*THREE, "af"])
    assert fault_of(scene, scene.claim(hop("core"), held[:1])) is None
    assert fault_of(scene, scene.claim(hop("core"), held[:2])) is fault


def test_a_fault_that_holds_no_links_condition_is_taken_over_with_its_host_view():
    scene = Scene()
    fault, held = scene.holding(site("A"), THREE)
    claims_its_view = Match([scene.claim(hop("core"), held[:1])])
    assert taken_over([claims_its_view], [fault], held={}) == {0: [fault]}


@pytest.mark.parametrize(("place", "is_taken_over"), [(site("A"), True), (LONE, False)])
def test_a_change_of_route_is_taken_over_by_a_place_whose_links_got_worse_on_it(place, is_taken_over):
    scene = Scene()
    reroute = scene.fault(SHARED, THREE, kind=IncidentKind.REROUTE, metrics=[], hops_left=[ListedHop("old")])
    slower = [scene.step(pair, reroute=scene.reroute(pair)) for pair in THREE]
    assert (fault_of(scene, scene.claim(place, slower)) is reroute) == is_taken_over


def test_a_new_fault_gets_the_same_id_on_a_rerun_but_never_one_that_is_taken():
    scene = Scene()
    match = Match([scene.claim(site("A"), scene.steps(THREE))])
    id = new_fault(match, TICK, scene.topology, scene.known, taken_ids=[]).id
    assert new_fault(match, TICK + HOUR, scene.topology, scene.known, taken_ids=[]).id == id
    assert new_fault(match, TICK, scene.topology, scene.known, taken_ids=[id]).id != id


@pytest.mark.parametrize(("earlier_place", "split_from"), [(site("A"), "known"), (LONE, None)])
def test_a_new_fault_says_which_place_its_links_came_from(earlier_place, split_from):
    scene = Scene()
    _, held = scene.holding(earlier_place, THREE)
    match = Match([scene.claim(hop("core"), held)])
    assert new_fault(match, TICK, scene.topology, scene.known, taken_ids=[]).split_from == split_from


def test_a_place_ends_without_its_last_strays_and_its_faint_links():
    scene = Scene("abcdefghijkl")
    *most, stray, faint = scene.steps(scene.pairs_from("a"), end=hour(99))
    stray.end = TICK
    faint.end = TICK
    faint.size = 1.0
    assert last_bad_sample([scene.claim(site("A"), [*most, stray, faint])]) == hour(99)
    assert last_bad_sample([scene.claim(LONE, [most[0], stray])]) == TICK


def test_a_fault_that_is_back_begins_a_new_spell():
    recovered = Scene().fault(site("A"), spell_start=hour(80), end=hour(85), closed_reason=RECOVERED, peak_severity=60)
    back = status.reopened(recovered, ONSET)
    assert back.recurrences == 1
    assert back.earlier_spells == [Spell(hour(80), hour(85))]
    assert back.spell_start == ONSET
    assert back.peak_severity == 0


@pytest.mark.parametrize("closed_reason", [None, ClosedReason.MUTED])
def test_a_fault_that_is_open_or_was_only_set_aside_keeps_its_spell(closed_reason):
    fault = status.reopened(Scene().fault(site("A"), spell_start=hour(80), closed_reason=closed_reason), ONSET)
    assert fault.is_open
    assert fault.spell_start == hour(80)


@pytest.mark.parametrize("closed_reason", [ClosedReason.MUTED, ClosedReason.DESELECTED])
def test_trouble_that_began_after_a_fault_was_set_aside_is_a_new_spell(closed_reason):
    set_aside = Scene().fault(site("A"), spell_start=hour(80), end=hour(85), closed_reason=closed_reason)
    back = status.reopened(set_aside, ONSET)
    assert back.earlier_spells == [Spell(hour(80), hour(85))]
    assert back.spell_start == ONSET


def test_a_fault_keeps_its_worst_harm_and_closes_with_its_highest_severity():
    eased = status.graded(status.graded(Scene().fault(site("A")), severity=70, harm=60), severity=40, harm=20)
    assert eased.severity == 40
    assert eased.worst_harm == 60
    assert status.closed(eased, RECOVERED).severity == 70


def test_a_fault_that_has_a_claim_of_its_own_or_has_closed_is_not_taken_over():
    scene = Scene()
    _, held = scene.holding(site("A"), THREE)
    own, other = matches_of(scene, scene.claim(site("A"), held[:1]), scene.claim(hop("core"), held[1:]))
    assert own.fault is not None
    assert other.fault is None
    scene.fault(site("A"), THREE, closed_reason=RECOVERED)
    assert fault_of(scene, scene.claim(hop("core"), held)) is None


def test_later_trouble_at_a_hop_is_the_same_fault_only_on_the_same_metric():
    scene = Scene()
    fault, _ = scene.holding(hop("core"), THREE, spell_start=hour(80))
    assert fault_of(scene, scene.claim(hop("core"), scene.steps(["bc", "bd"]))) is fault
    assert fault_of(scene, scene.claim(hop("core"), scene.steps(["bc", "bd"], "packet_loss"))) is None


def test_later_trouble_into_the_same_host_is_the_same_fault():
    scene = Scene()
    fault, _ = scene.holding(site("A"), THREE, spell_start=hour(80))
    assert fault_of(scene, scene.claim(site("A"), scene.steps(["ca", "da"]))) is fault


def test_a_silence_comes_back_though_it_has_no_metric():
    scene = Scene()
    fault = scene.fault(host("a"), kind=IncidentKind.SILENCE, metrics=[], end=hour(95), closed_reason=RECOVERED)
    (concern,) = scene.known.concerns(fault)
    assert fault_of(scene, SilenceClaim(concern=concern, place=host("a"), onset=ONSET, tests=[])) is fault


def test_a_fault_keeps_a_claim_on_its_own_links_whatever_onset_that_has():
    scene = Scene()
    fault, _ = scene.holding(site("A"), THREE, spell_start=hour(80))
    claim = scene.claim(site("A"), scene.steps(THREE, "packet_loss"))
    scene.conditions = scene.conditions[:3]
    claim.conditions[0].incident_id = fault.id
    assert fault_of(scene, claim) is fault


def test_an_open_fault_whose_links_are_all_well_takes_any_new_trouble_at_its_place():
    scene = Scene()
    fault = scene.fault(site("A"), THREE, spell_start=hour(80))
    assert fault_of(scene, scene.claim(site("A"), scene.steps(THREE, "packet_loss"))) is fault


def test_the_ids_of_a_silence_and_of_a_change_of_route_come_from_their_first_link_and_onset():
    scene = Scene()
    common = {"concern": None, "place": SHARED, "onset": ONSET}
    silence = SilenceClaim(tests=[SilentTest(scene.number("ab"), Probe.LATENCY)], **common)
    reroute = RerouteClaim(moved_links=[scene.number("ab")], hops_left=[], hops_taken=[], **common)
    for claim, word in ((silence, "latency"), (reroute, "route")):
        fault = new_fault(Match([claim]), TICK, scene.topology, scene.known, taken_ids=[])
        assert fault.id == digest("incident", (word, ("a", "b", 4, ""), ONSET))
