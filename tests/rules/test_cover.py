"""Which places explain the unwell links."""

from itertools import pairwise, product

from meshsift.conf.times import HOUR
from meshsift.pipeline.evidence.conditions import Health
from meshsift.pipeline.places.cover import cover, kind_of
from meshsift.pipeline.places.scanning import Scanner, onset_of, price_of_a_place
from meshsift.pipeline.places.topology import SHARED
from meshsift.pipeline.records.vocabulary import IncidentKind, Side, Sign
from tests.support.data import hour
from tests.support.scene import ONSET, SPARSE, TICK, Scene, hop, host, site

TWELVE = "abcdefghijkl"


def claims_of(scene, by_onset=True):
    return list(cover(scene.conditions, scene.places, TICK, scene.settings, by_onset=by_onset))


def places_of(scene, by_onset=True):
    return sorted(claim.place for claim in claims_of(scene, by_onset))


def between(sources, destinations):
    return [src + dest for src, dest in product(sources, destinations)]


def test_links_that_fell_ill_together_blame_their_site_with_its_host_as_a_suspect():
    scene = Scene()
    scene.steps(scene.pairs_from("a"))
    (claim,) = claims_of(scene)
    assert claim.suspects[:2] == [site("A"), host("a")]
    assert claim.onset == ONSET
    assert claim.share == 1


def test_two_links_are_too_few_for_a_place():
    scene = Scene()
    scene.steps(["ab", "ac"])
    assert places_of(scene) == []


def test_links_that_are_well_again_blame_nobody():
    scene = Scene()
    scene.steps(scene.pairs_from("a"), health=Health.WELL)
    assert places_of(scene) == []


def test_trouble_that_ended_hours_ago_is_not_scanned():
    scene = Scene()
    scene.steps(scene.pairs_from("a"), start=hour(90), end=hour(92))
    assert places_of(scene) == []


def test_links_that_fell_ill_at_other_times_blame_their_site_only_by_their_number():
    scene = Scene(TWELVE)
    for turn, pair in enumerate(scene.pairs_from("a")):
        scene.step(pair, start=ONSET - 5 * turn * HOUR)
    assert places_of(scene, by_onset=True) == []
    assert places_of(scene, by_onset=False) == [site("A")]


def test_heavy_loss_needs_less_proof_for_a_place_since_each_link_is_told_anyway():
    def places_with_loss_of(level):
        scene = Scene(TWELVE)
        scene.steps(["ab", "ac", "ad", "ae"], "packet_loss", level=level)
        return places_of(scene, by_onset=False)

    assert places_with_loss_of(0.5) == [site("A")]
    assert places_with_loss_of(0.0005) == []


def test_a_larger_mesh_asks_more_of_a_place():
    small = Scene()
    large = Scene(TWELVE)
    assert price_of_a_place(small.places, small.settings) < price_of_a_place(large.places, large.settings)


def test_the_onset_is_the_first_bad_sample_after_most_links_were_well():
    scene = Scene(cadence=SPARSE)
    stray = scene.step("ab", start=hour(80))
    tested_in_turn = [scene.step(pair, start=hour(at)) for pair, at in (("ac", 94), ("ad", 96), ("ae", 98))]
    assert onset_of([stray, *tested_in_turn]) == hour(94)


def test_two_sites_that_fail_at_once_are_two_places():
    scene = Scene(TWELVE)
    scene.steps([*scene.pairs_from("a"), *scene.pairs_from("b")])
    assert places_of(scene) == [site("A"), site("B")]


def test_a_router_is_blamed_where_only_its_links_are_hit():
    scene = Scene(TWELVE)
    through_it = between("abc", "jkl")
    scene.trace(through_it, "core")
    scene.steps(through_it)
    assert places_of(scene) == [hop("core")]


def test_two_whole_sites_are_blamed_before_a_router_that_their_links_cross_with_well_ones():
    scene = Scene(TWELVE)
    unwell = [*scene.pairs_from("a"), *scene.pairs_from("b")]
    scene.trace([*unwell, *between("cd", "efghijkl")], "core")
    scene.steps(unwell)
    assert places_of(scene) == [site("A"), site("B")]


def test_one_ip_version_of_a_site_is_a_place_of_its_own():
    scene = Scene(versions=(4, 6))
    scene.steps(scene.pairs_from("a"), version=6)
    assert places_of(scene) == [site("A", ip_version=6)]


def test_a_whole_ip_version_can_be_blamed_but_not_a_part_of_one():
    def places_when_hit(sources):
        scene = Scene(versions=(4, 6))
        for src in sources:
            scene.steps(scene.pairs_from(src), version=6)
        return places_of(scene, by_onset=False)

    assert places_when_hit("abcdef") == [SHARED._replace(ip_version=6)]
    assert SHARED._replace(ip_version=6) not in places_when_hit("abcd")


def test_links_from_one_group_of_sites_to_another_are_one_segment():
    scene = Scene(TWELVE)
    scene.steps(between("abcd", "ijkl"))
    (claim,) = claims_of(scene)
    assert claim.place == SHARED
    assert scene.pairs_of(claim.conditions) == between("abcd", "ijkl")


def test_links_that_changed_by_far_more_are_another_segment():
    scene = Scene(TWELVE + "mnop")
    scene.steps(between("abcd", "ijkl"))
    scene.steps(between("efgh", "mnop"), size=50.0)
    segments = sorted(scene.pairs_of(claim.conditions) for claim in claims_of(scene))
    assert segments == [between("abcd", "ijkl"), between("efgh", "mnop")]


def test_a_site_beside_a_segment_keeps_its_own_claim():
    scene = Scene(TWELVE)
    scene.steps(between("abcd", "ijkl"))
    scene.steps(scene.pairs_to("f"), size=50.0)
    assert places_of(scene) == [SHARED, site("F", Side.TO)]


def scattered_over_the_mesh(scene, add):
    for src, dest in pairwise(TWELVE):
        add(src + dest)
    return places_of(scene)


def test_many_proved_links_with_nothing_in_common_but_the_moment_are_one_event():
    scene = Scene(TWELVE)
    assert scattered_over_the_mesh(scene, scene.proved) == [SHARED]


def test_scattered_links_are_no_event_if_they_are_unproved_sparse_or_young():
    unproved = Scene(TWELVE)
    assert scattered_over_the_mesh(unproved, unproved.step) == []
    sparse = Scene(TWELVE, cadence=SPARSE)
    assert scattered_over_the_mesh(sparse, sparse.proved) == []
    young = Scene(TWELVE)
    young.series["first_seen"] = hour(95)
    assert scattered_over_the_mesh(young, young.proved) == []


def test_a_place_is_a_clock_once_a_third_of_its_links_fell_on_the_way_back():
    scene = Scene()
    mirrored = scene.step("ab", evidence=frozenset([Sign.REVERSE_DELAY_FELL]))
    assert kind_of([mirrored, *scene.steps(["ac", "ad"])]) == IncidentKind.CLOCK
    assert kind_of([mirrored, *scene.steps(["ac", "ad", "ae"])]) == IncidentKind.DEGRADATION


def test_without_onsets_no_segment_is_named():
    scene = Scene(TWELVE)
    scene.steps(between("abcd", "ijkl"))
    assert SHARED not in places_of(scene, by_onset=False)


def test_a_place_that_is_far_less_likely_is_no_suspect():
    scene = Scene(TWELVE)
    scene.steps(scene.pairs_from("a"))
    (claim,) = claims_of(scene)
    assert site("A", Side.BOTH) not in claim.suspects


def test_two_whole_routers_are_blamed_before_a_larger_one_that_is_hit_in_part():
    scene = Scene(TWELVE)
    first = between("abc", "ghi")
    second = between("def", "jkl")
    scene.trace(first, "first", "core")
    scene.trace(second, "second", "core")
    scene.trace(between("ghijkl", "abcdef"), "core")
    scene.steps(first)
    scene.steps(second)
    assert places_of(scene, by_onset=False) == [hop("first"), hop("second")]


def test_two_sites_that_spare_each_other_are_cut_off_by_one_cable():
    scene = Scene("abcdefghi")
    scene.steps([*between("ab", "cdefghi"), *between("cdefghi", "ab")])
    assert places_of(scene) == [SHARED]


def test_a_common_onset_lets_a_place_stand_out_less_from_the_rest_of_the_mesh():
    scene = Scene()
    steps = scene.steps(scene.pairs_from("a"))
    with_onset = Scanner(steps, scene.places, TICK, scene.settings, by_onset=True).demands
    without = Scanner(steps, scene.places, TICK, scene.settings, by_onset=False).demands
    assert with_onset.contrast == 2
    assert without.contrast == 4


def test_four_links_that_often_change_by_themselves_are_not_worth_a_segment():
    scene = Scene(TWELVE)
    scene.steps(between("ab", "kl"), rate=0.05)
    scene.steps(scene.pairs_from("a")[:3], rate=0.05)
    assert SHARED not in places_of(scene)
