"""A site whose links are each only a little worse, and the dating and voting of its pooled test."""

from types import SimpleNamespace

import pytest

from meshsift.pipeline.evidence.flagged_levels import LinkLevels
from meshsift.pipeline.measurements.mesh import DELAY
from meshsift.pipeline.places.checks import checks_in_words
from meshsift.pipeline.places.dating import Dates
from meshsift.pipeline.places.faint import FaintScan, links_needed
from meshsift.pipeline.places.host_view import host_claims, opened_host_view
from meshsift.pipeline.places.pooled import PlaceTest, is_confirmed
from meshsift.pipeline.records.copying import replace
from meshsift.pipeline.records.vocabulary import ClosedReason, Direction, Side, Status
from tests.support.data import hour
from tests.support.scene import ONSET, TICK, Scene, host, site

GOING_ON = Dates(ONSET, TICK, goes_on=True)


def faintly_worse(*overrides, **options):
    """Every link from a has been worse by the smallest change over the last four hours."""
    scene = Scene("abcdefghi", *overrides, **options)
    for pair in scene.pairs_from("a"):
        scene.series["excess"][scene.number(pair), DELAY, 1] = 1.5
    return scene


def scan_of(scene, confirms=True, dates=GOING_ON, watched=None):
    """Make a faint scan whose pooled test and DTA give the answers that the test chooses."""

    def test(suspicions, places):
        levels = dict.fromkeys(range(len(scene.topology.links)), LinkLevels(20.0, 26.0))
        return [PlaceTest(confirms, levels=levels) for _ in suspicions]

    return FaintScan(
        tick=TICK,
        settings=scene.settings,
        places=scene.places,
        faults=scene.known,
        recent=scene.recent,
        tester=SimpleNamespace(test=test),
        dater=SimpleNamespace(is_enabled="dta" in scene.settings.detectors, dates=lambda *_, **__: dates),
        watched=watched,
    )


def claims_of(scene, explained=(), **answers):
    return scan_of(scene, **answers).claims(scene.conditions, explained)


def test_a_site_that_passes_all_three_questions_is_claimed_once_with_a_condition_for_each_link():
    scene = faintly_worse()
    scene.series["excess"][:, DELAY, 2] = scene.series["excess"][:, DELAY, 1]  # It shows over a second horizon too.
    own = scene.step("ab")
    (claim,) = claims_of(scene)
    assert claim.suspects == [site("A"), host("a")]
    assert scene.pairs_of(claim.conditions) == scene.pairs_from("a")
    assert own in claim.conditions


@pytest.mark.parametrize("answers", [{"confirms": False}, {"dates": None}, {"dates": GOING_ON._replace(goes_on=False)}])
def test_it_is_not_claimed_unless_it_is_real_and_goes_on(answers):
    assert claims_of(faintly_worse(), **answers) == []


def test_without_the_dta_it_is_dated_from_the_start_of_its_horizon():
    (claim,) = claims_of(faintly_worse("detectors=adaboost"), dates=None)
    assert claim.onset == hour(96)


def test_the_papers_rules_have_no_faint_scan():
    assert claims_of(faintly_worse("verdict.require_change=false")) == []


def test_more_links_are_needed_the_more_are_worse_elsewhere():
    settings = Scene().settings
    assert links_needed(20, elsewhere=0.001, windows=100, settings=settings) == 10
    assert 10 < links_needed(20, elsewhere=0.2, windows=100, settings=settings) <= 20
    assert links_needed(20, elsewhere=0.9, windows=100, settings=settings) == 21


def test_links_that_another_claim_explains_do_not_count():
    scene = faintly_worse()
    assert claims_of(scene, explained=scene.steps(scene.pairs_from("a")[:5])) == []


@pytest.mark.parametrize(("ended", "is_claimed"), [(hour(97), False), (hour(90), True)])
def test_links_that_the_fault_of_a_place_held_within_the_horizon_do_not_count(ended, is_claimed):
    scene = faintly_worse()
    scene.fault(site("B", Side.TO), end=ended, closed_reason=ClosedReason.RECOVERED)
    for pair in scene.pairs_from("a")[:5]:
        scene.interval(pair, start=hour(85), end=ended, status=Status.CLOSED, incident_id="known")
    assert bool(claims_of(scene)) == is_claimed


def test_links_that_have_records_for_that_time_are_no_news():
    scene = faintly_worse()
    for pair in scene.pairs_from("a")[:6]:
        scene.interval(pair, status=Status.CLOSED)
    assert claims_of(scene) == []


def test_a_muted_link_is_left_out():
    scene = faintly_worse("mutes=[{dest: b}]")
    (claim,) = claims_of(scene)
    assert "ab" not in scene.pairs_of(claim.conditions)


@pytest.mark.parametrize(
    ("watched", "answers", "verdict"),
    [
        ("b", {}, "Does it matter? No"),
        ("a", {"confirms": False}, "Is it real? No"),
        ("a", {"dates": None}, "Is it so now? No"),
        ("a", {}, "Claimed"),
    ],
)
def test_a_watched_place_says_which_question_it_failed(watched, answers, verdict):
    scene = faintly_worse()
    scan = scan_of(scene, watched=watched, **answers)
    scan.claims([], explained=[])
    delay_from_it = checks_in_words(scan.watched_checks, TICK)[0]
    assert delay_from_it["verdict"].startswith(verdict)


def test_a_detector_that_failed_is_not_waited_for_but_one_must_work():
    flagged = SimpleNamespace(flagged=True, failed=False)
    quiet = SimpleNamespace(flagged=False, failed=False)
    failed = SimpleNamespace(flagged=False, failed=True)
    assert not is_confirmed([flagged, quiet], voters=2, votes=2)
    assert is_confirmed([flagged, failed], voters=2, votes=2)
    assert not is_confirmed([failed, failed], voters=2, votes=2)


def test_under_the_papers_rules_a_host_is_claimed_while_its_view_is_open_worse_and_not_muted():
    scene = Scene()
    view = opened_host_view(host("a"), "delay", TICK, scene.topology, start=ONSET, end=TICK, levels=LinkLevels(20, 40))
    assert [claim.place for claim in host_claims([view, scene.interval("ab")], scene.topology)] == [host("a")]
    others = [replace(view, status=Status.CLOSED), replace(view, direction=Direction.BETTER), replace(view, muted="x")]
    assert host_claims(others, scene.topology) == []
