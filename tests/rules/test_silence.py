"""Whose results have stopped, and when that is over."""

import pytest

from meshsift.conf.times import DAY, MINUTE
from meshsift.pipeline.incidents.closing import FaultOutcome, outcome_of_silence
from meshsift.pipeline.incidents.unmeasured import common_place, silenced
from meshsift.pipeline.measurements.mesh import THROUGHPUT
from meshsift.pipeline.measurements.planned import Plan, PlannedTest
from meshsift.pipeline.places.expected import ExpectedTests
from meshsift.pipeline.places.silence import SilenceClaims
from meshsift.pipeline.places.topology import ARCHIVE, LONE, SHARED
from meshsift.pipeline.records.fault import Extent
from meshsift.pipeline.records.vocabulary import ClosedReason, IncidentKind, Probe, Side
from tests.support.data import hour
from tests.support.scene import TICK, Scene, host, site

STOPPED = hour(94)
LATENCY = ("delay", "packet_loss")
NO_PLAN = Plan()


def expected_of(scene, plan=NO_PLAN):
    return ExpectedTests(scene.places, plan, None, TICK, scene.settings)


def claims_of(scene, plan=NO_PLAN):
    return SilenceClaims(expected_of(scene, plan), scene.topology, scene.known, scene.held, scene.tolerance).find()


def places_of(scene, plan=NO_PLAN):
    return [claim.place for claim in claims_of(scene, plan)]


def with_a_silent(*overrides, at=STOPPED, **options):
    """The host a has sent no result since that time."""
    scene = Scene("abcdef", *overrides)
    scene.stop(scene.pairs_from("a"), at, **options)
    return scene


def plan_without_tests_from(scene, src):
    links = [link for link in scene.topology.links if link.src != src]
    kinds = ("latencybg", "throughput")
    return Plan([PlannedTest("task", kind, link.src, link.dest, None) for link in links for kind in kinds])


def silence(scene, place, pairs, **fields):
    usual = {"kind": IncidentKind.SILENCE, "metrics": [], "spell_start": STOPPED}
    return scene.fault(place, pairs, **usual | fields)


def test_a_host_whose_tests_have_all_stopped_is_one_claim_from_its_last_result():
    (claim,) = claims_of(with_a_silent())
    assert claim.place == host("a")
    assert claim.onset == STOPPED


def test_results_that_are_under_three_hours_late_are_no_silence():
    assert places_of(with_a_silent(at=hour(97.5))) == []


def test_a_host_that_has_been_gone_for_days_is_given_up():
    assert places_of(with_a_silent(at=TICK - 4 * DAY)) == []


def test_one_family_of_tests_can_fall_silent_alone():
    assert places_of(with_a_silent(metrics=LATENCY)) == [host("a", test=Probe.LATENCY)]


def test_one_ip_version_can_fall_silent_alone():
    scene = Scene(versions=(4, 6))
    scene.stop(scene.pairs_from("a"), STOPPED, version=6)
    assert places_of(scene) == [host("a", ip_version=6)]


def test_when_everything_stops_the_archive_is_blamed_and_no_host():
    scene = Scene()
    scene.series["last_seen"] = STOPPED
    assert places_of(scene) == [ARCHIVE]


def test_tests_that_were_struck_from_the_plan_are_not_waited_for():
    scene = with_a_silent()
    assert places_of(scene, plan_without_tests_from(scene, "a")) == []


def test_a_muted_silence_is_not_claimed():
    assert places_of(with_a_silent("mutes=[{src: a}]")) == []


@pytest.mark.parametrize(("outage_at", "expected"), [("A", []), ("B", [host("a")])])
def test_tests_that_fail_in_an_outage_of_their_site_are_no_silence(outage_at, expected):
    scene = with_a_silent(metrics=["throughput"])
    scene.fault(site(outage_at), is_outage=True, spell_start=STOPPED)
    assert [place._replace(test=None) for place in places_of(scene)] == expected


def test_links_whose_open_incident_says_that_they_are_silent_get_no_second_one():
    scene = with_a_silent(metrics=LATENCY)
    _, held = scene.holding(site("A"), scene.pairs_from("a"))
    assert places_of(scene)
    for condition in held:
        condition.is_silent = True
    assert places_of(scene) == []


def test_a_silent_link_between_live_hosts_is_its_own_trouble():
    scene = Scene()
    scene.stop(["ab"], STOPPED, metrics=["throughput"])
    assert places_of(scene) == [LONE._replace(test=Probe.THROUGHPUT)]


def test_the_only_link_into_a_host_does_not_blame_that_host():
    scene = Scene()
    scene.series["samples"][[scene.number(pair) for pair in scene.pairs_to("b")[1:]]] = 0
    scene.stop(scene.pairs_to("b")[1:], 0)
    scene.stop(["ab"], STOPPED)
    assert places_of(scene) == [LONE]


@pytest.mark.parametrize(("other_stopped", "expected"), [(STOPPED, [SHARED]), (hour(88), [LONE, LONE])])
def test_links_that_fell_silent_together_are_one_claim(other_stopped, expected):
    scene = Scene()
    scene.stop(["ab"], STOPPED)
    scene.stop(["cd"], other_stopped)
    assert places_of(scene) == expected


def test_the_last_link_of_a_shared_silence_stays_with_it():
    scene = Scene()
    scene.stop(["ab"], STOPPED)
    fault = silence(scene, SHARED, ["ab", "cd"])
    (claim,) = claims_of(scene)
    assert [claim.concern] == scene.known.concerns(fault)
    assert set(claim.holder_ids) == {fault.id}


@pytest.mark.parametrize("closed_reason", [None, ClosedReason.RECOVERED])
def test_when_a_host_is_back_its_links_get_time_to_follow(closed_reason):
    scene = Scene()
    scene.stop(["ab"], STOPPED)
    silence(scene, host("a"), scene.pairs_from("a"), closed_reason=closed_reason)
    assert places_of(scene) == []


def test_a_silence_of_both_sides_names_the_host_and_only_its_own_site():
    scene = with_a_silent()
    scene.stop(scene.pairs_to("a"), STOPPED)
    fault = silenced(silence(scene, LONE, []), claims_of(scene), expected_of(scene), scene.topology).fault
    assert fault.place == host("a", Side.BOTH)
    assert fault.extent.sites == ["A"]
    assert fault.severity == 30


def test_silent_places_are_widened_only_where_they_differ():
    latency_over_ipv6 = host("a", ip_version=6, test=Probe.LATENCY)
    assert common_place([latency_over_ipv6, host("b", ip_version=6)]) == host("a", ip_version=6)
    assert common_place([latency_over_ipv6, host("b", test=Probe.LATENCY)]) == host("a", test=Probe.LATENCY)


def outcome_of(scene, fault, plan=NO_PLAN):
    return outcome_of_silence(fault, expected_of(scene, plan), scene.settings.verdict.new_normal)


def test_the_silence_of_a_host_lasts_until_its_first_result():
    scene = with_a_silent()
    fault = silence(scene, host("a"), scene.pairs_from("a"))
    assert outcome_of(scene, fault) == FaultOutcome(None, TICK)
    scene.stop(["ab"], TICK - MINUTE)
    assert outcome_of(scene, fault) == FaultOutcome(ClosedReason.RECOVERED, fault.end)


def test_a_shared_silence_lasts_until_half_of_its_links_are_back():
    scene = Scene()
    fault = silence(scene, SHARED, ["ab", "cd", "ef"])
    scene.stop(["ab", "cd"], STOPPED)
    assert outcome_of(scene, fault).closed_reason is None
    scene.stop(["cd"], TICK - MINUTE)
    assert outcome_of(scene, fault).closed_reason == ClosedReason.RECOVERED


def test_a_silence_of_three_days_closes_for_lack_of_data():
    scene = with_a_silent(at=TICK - 3 * DAY)
    fault = silence(scene, host("a"), scene.pairs_from("a"), spell_start=TICK - 3 * DAY)
    assert outcome_of(scene, fault).closed_reason == ClosedReason.NO_DATA


def test_a_silence_closes_when_its_tests_are_struck_deselected_or_muted():
    scene = with_a_silent()
    fault = silence(scene, host("a"), scene.pairs_from("a"))
    assert outcome_of(scene, fault, plan_without_tests_from(scene, "a")).closed_reason == ClosedReason.DESELECTED
    assert outcome_of(scene, silence(scene, host("a"), [], extent=Extent())).closed_reason == ClosedReason.DESELECTED
    assert outcome_of(with_a_silent("mutes=[{src: a}]"), fault).closed_reason == ClosedReason.MUTED


def test_an_outage_explains_only_a_silence_that_began_with_it():
    scene = with_a_silent()
    scene.fault(site("A"), is_outage=True, spell_start=hour(70), end=hour(80))
    assert places_of(scene) == [host("a")]


def test_a_silent_link_waits_while_one_of_its_hosts_may_be_falling_silent_too():
    scene = with_a_silent(at=hour(98))
    scene.stop(["ab"], STOPPED)
    assert places_of(scene) == []


def test_a_family_of_tests_is_named_only_where_the_other_one_runs():
    scene = with_a_silent(metrics=LATENCY)
    scene.stop(["bc"], STOPPED, metrics=LATENCY)
    scene.series[:, THROUGHPUT] = 0
    assert places_of(scene) == [host("a"), LONE]


def test_the_silence_of_a_host_or_the_archive_ends_with_any_of_its_links_listed_or_not():
    scene = Scene()
    scene.stop(["ab"], STOPPED)
    assert outcome_of(scene, silence(scene, host("a"), ["ab"])).closed_reason == ClosedReason.RECOVERED
    assert outcome_of(scene, silence(scene, ARCHIVE, ["ab"])).closed_reason == ClosedReason.RECOVERED
