"""Whether a scanned claim matters, is new and is real."""

from meshsift.conf.times import HOUR
from meshsift.pipeline.evidence.conditions import Health
from meshsift.pipeline.places import acceptance
from meshsift.pipeline.places.pooled import PlaceTest
from meshsift.pipeline.places.topology import SHARED
from meshsift.pipeline.records.copying import replace
from meshsift.pipeline.records.vocabulary import ClosedReason, IncidentKind, IntervalKind, Side
from tests.support.data import hour
from tests.support.scene import ONSET, SPARSE, TICK, Scene, hop, site

THREE = ["ab", "ac", "ad"]


def matters(scene, claim):
    return acceptance.matters(claim, scene.places, scene.known, TICK, scene.settings)


def test_trouble_that_goes_on_at_three_links_matters():
    scene = Scene()
    assert matters(scene, scene.claim(site("A"), scene.steps(THREE)))


def test_trouble_between_one_pair_of_sites_is_no_place():
    scene = Scene(sites={"c": "B", "d": "B"})
    assert not matters(scene, scene.claim(site("A"), scene.steps(THREE)))


def test_trouble_that_is_over_does_not_matter():
    scene = Scene()
    over = scene.steps(THREE, start=hour(90), end=hour(92))
    assert not matters(scene, scene.claim(site("A"), over, onset=hour(90)))


def test_trouble_that_is_over_is_told_if_it_has_only_now_come_to_light():
    scene = Scene()
    late = scene.proved("ab", start=hour(90), end=hour(92))
    late.interval = replace(late.interval, detected_at=TICK)
    assert acceptance.goes_on([late], TICK, scene.settings)


def test_a_daily_cycle_is_no_news_unless_its_place_has_had_a_fault_lately():
    scene = Scene()
    claim = scene.claim(site("A"), scene.steps(THREE, is_news=False))
    assert not matters(scene, claim)
    scene.fault(site("A"), closed_reason=ClosedReason.RECOVERED)
    assert matters(scene, claim)


def test_dense_links_must_be_bad_for_as_long_as_their_size_asks():
    scene = Scene()
    assert not matters(scene, scene.claim(site("A"), scene.steps(THREE, needs=3 * HOUR)))


def test_two_proved_links_need_not_wait():
    scene = Scene()
    proved = [scene.proved(pair, needs=3 * HOUR) for pair in ("ab", "ac")]
    assert matters(scene, scene.claim(site("A"), [*proved, scene.step("ad", needs=3 * HOUR)]))


def test_one_bad_test_on_a_few_sparse_links_may_be_a_short_dip():
    scene = Scene("abcdefghi", cadence=SPARSE)
    assert not acceptance.has_lasted(scene.claim(site("A"), scene.steps(THREE, end=ONSET)), scene.places)


def test_a_second_bad_test_on_them_has_lasted():
    scene = Scene("abcdefghi", cadence=SPARSE)
    assert acceptance.has_lasted(scene.claim(site("A"), scene.steps(THREE, end=ONSET + HOUR)), scene.places)


def test_one_bad_test_on_half_of_the_sparse_links_has_lasted():
    scene = Scene("abcdefghi", cadence=SPARSE)
    assert acceptance.has_lasted(scene.claim(site("A"), scene.steps([*THREE, "ae"], end=ONSET)), scene.places)


def test_a_segment_has_only_the_links_between_its_own_sites():
    scene = Scene()
    claim = scene.claim(SHARED, scene.steps(["ac", "bd"]))
    assert acceptance.links_inside(claim, scene.places).tolist() == [
        scene.number(pair) for pair in ("ac", "ad", "bc", "bd")
    ]


def test_links_that_a_fault_holds_get_another_place_only_if_that_explains_them_better():
    scene = Scene()
    _, held = scene.holding(site("A"), THREE, score=30.0)
    weaker = scene.claim(hop("core"), held, score=30.0)
    stronger = scene.claim(hop("core"), held, score=31.0)
    assert acceptance.without_restatements([weaker], scene.known, price=10) == []
    assert acceptance.without_restatements([stronger], scene.known, price=10) == [stronger]


def test_a_claim_whose_links_are_mostly_new_is_no_restatement():
    scene = Scene()
    _, held = scene.holding(site("A"), ["ab"], score=30.0)
    claim = scene.claim(site("B", Side.TO), [*held, *scene.steps(["cb", "db"])], score=20.0)
    assert acceptance.without_restatements([claim], scene.known, price=10) == [claim]


def test_a_claim_of_another_kind_at_the_same_place_goes_on_as_the_same_fault():
    scene = Scene()
    fault, held = scene.holding(site("A"), THREE, score=30.0)
    clock = scene.claim(site("A"), held, kind=IncidentKind.CLOCK, score=20.0)
    assert acceptance.without_restatements([clock], scene.known, price=10) == [clock]
    assert [clock.concern] == scene.known.concerns(fault)


def test_sparse_links_that_were_not_tested_since_their_place_closed_are_past():
    scene = Scene(cadence=SPARSE)
    claim = scene.claim(site("A"), scene.steps(THREE, end=hour(98)))
    scene.fault(site("A"), end=hour(99), closed_reason=ClosedReason.RECOVERED)
    assert acceptance.is_past(claim, scene.known, scene.held, scene.health)
    scene.fault(site("A"), end=hour(97), closed_reason=ClosedReason.RECOVERED)
    assert not acceptance.is_past(claim, scene.known, scene.held, scene.health)


def test_a_mute_does_not_make_trouble_past():
    scene = Scene(cadence=SPARSE)
    claim = scene.claim(site("A"), scene.steps(THREE, end=hour(98)))
    scene.fault(site("A"), end=hour(99), closed_reason=ClosedReason.MUTED)
    assert not acceptance.is_past(claim, scene.known, scene.held, scene.health)


def test_the_last_unwell_links_of_an_open_place_are_past_once_most_are_well():
    scene = Scene("abcdefghi", cadence=SPARSE)
    _, held = scene.holding(site("A"), scene.pairs_from("a"))
    claim = scene.claim(site("A"), held[:3])
    assert not acceptance.is_past(claim, scene.known, scene.held, scene.health)
    for condition in held[3:]:
        condition.health = Health.WELL
    assert acceptance.is_past(claim, scene.known, scene.held, scene.health)


class Refuting:
    """A pooled test that confirms nothing."""

    def test(self, suspicions):
        return [PlaceTest(is_confirmed=False) for _ in suspicions]


def is_real_when_refuted(scene, conditions):
    claim = scene.claim(site("A"), conditions)
    return acceptance.real_claims([claim], scene.places, scene.known, Refuting()) == [claim]


def test_mere_steps_need_the_pooled_test():
    scene = Scene()
    assert not is_real_when_refuted(scene, scene.steps(THREE))


def test_two_proved_links_overrule_the_pooled_test():
    scene = Scene()
    assert is_real_when_refuted(scene, [scene.proved("ab"), scene.proved("ac"), scene.step("ad")])


def test_standing_loss_is_not_tested_since_it_has_no_referent():
    scene = Scene()
    assert is_real_when_refuted(scene, scene.steps(THREE, "packet_loss", kind=IntervalKind.STANDING))


def test_an_open_fault_is_not_tested_again_on_its_own_metric():
    scene = Scene()
    scene.fault(site("A"), metrics=["delay"])
    assert is_real_when_refuted(scene, scene.steps(THREE, "delay"))
    assert not is_real_when_refuted(scene, scene.steps(THREE, "packet_loss"))


def test_a_place_that_is_mostly_hit_is_tested_whole_and_any_other_on_its_unwell_links():
    scene = Scene()
    steps = scene.steps(THREE)
    assert len(acceptance.suspicion_of(scene.claim(site("A"), steps, share=0.6), scene.places).links) == 5
    assert len(acceptance.suspicion_of(scene.claim(site("A"), steps, share=0.3), scene.places).links) == 3
    assert len(acceptance.suspicion_of(scene.claim(SHARED, steps, share=1.0), scene.places).links) == 3
