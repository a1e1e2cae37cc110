"""What an incident says of its fault."""

from ipaddress import ip_network

import pytest

from meshsift.conf.times import DAY, HOUR
from meshsift.pipeline.evidence.scorecard import Scorecard
from meshsift.pipeline.incidents import phrases, tracker
from meshsift.pipeline.incidents.context import with_context
from meshsift.pipeline.incidents.description import Describer, blank_incident
from meshsift.pipeline.incidents.extent import Account, extent_of
from meshsift.pipeline.incidents.remeasuring import Remeasurer
from meshsift.pipeline.incidents.troubles import harm
from meshsift.pipeline.incidents.updates import Degraded, Lasted, LookedBack, Merged, Recovering, Restated, Silenced
from meshsift.pipeline.measurements.directory import EMPTY, Directory, Downtime, NetworkRoute
from meshsift.pipeline.measurements.mesh import THROUGHPUT
from meshsift.pipeline.places.topology import ARCHIVE, LONE, SHARED
from meshsift.pipeline.records.copying import replace
from meshsift.pipeline.records.marks import Acknowledgement
from meshsift.pipeline.records.parts import ListedHop, Worst
from meshsift.pipeline.records.scores import Importance
from meshsift.pipeline.records.vocabulary import Cause, ClosedReason, IntervalKind, Probe, Side, Sign
from tests.support import data
from tests.support.data import hour
from tests.support.scene import ONSET, TICK, Scene, grouped, hop, host, site, trouble

THREE = ["ab", "ac", "ad"]
SPREAD = IntervalKind.SPREAD


@pytest.mark.parametrize(
    ("measured", "words"),
    [
        ([trouble("delay")], "delay up 20.0 ms"),
        ([trouble("delay", is_at_times=True)], "delay 20.0 ms higher at times"),
        ([trouble("delay", kind=SPREAD)], "jitter (slow packets 20.0 ms later)"),
        ([trouble("delay", Sign.SPIKES, kind=SPREAD)], "delay spikes of 20.0 ms"),
        ([trouble("throughput")], "throughput down 67%"),
        ([trouble("throughput", is_at_times=True)], "throughput 67% lower at times"),
        ([trouble("throughput", level=0.0)], "throughput tests fail"),
        ([trouble("packet_loss", kind=IntervalKind.STANDING)], "5% standing packet loss"),
        ([trouble("packet_loss"), trouble("packet_loss"), trouble("packet_loss", level=1)], "up to 100% packet loss"),
        ([trouble("packet_loss"), trouble("delay")], "delay up 20.0 ms and 5% packet loss"),
    ],
)
def test_a_figure_is_that_of_the_middle_link(measured, words):
    assert phrases.figures(grouped(*measured)) == words


@pytest.mark.parametrize(
    ("place", "pairs", "words"),
    [
        (site("A"), THREE, "on 3 links from A"),
        (site("A", Side.BOTH, ip_version=6), THREE, "on 3 links to and from A over IPv6"),
        (host("a"), [], "on links from a"),
        (hop("core"), THREE, "on 3 links through core"),
        (hop("10.0.0.1")._replace(near="gw"), THREE, "on 3 links through 10.0.0.1, next to gw"),
        (LONE, ["ab"], "on a → b"),
        (LONE, ["ab", "ba"], "on 2 links between A and B"),
        (SHARED, ["ab", "ba"], "on 2 links from A and B to A and B"),
        (SHARED, ["ac", "bd"], "on 2 links from A and B to C and D"),
    ],
)
def test_each_kind_of_place_has_its_words(place, pairs, words):
    scene = Scene()
    assert phrases.where(scene.fault(place, pairs), [scene.link(pair) for pair in pairs]) == words


def test_a_segment_says_that_it_blames_no_place_unless_it_can_name_hops():
    segment = Scene().fault(SHARED)
    assert phrases.why(segment, Cause.UNKNOWN, None) == "no single place to blame; cause unknown"
    rerouted = replace(segment, hops_left=[ListedHop("old", 513)], hops_taken=[ListedHop("new")])
    assert phrases.why(rerouted, Cause.ROUTE_CHANGE, None) == "looks like route change: left old (AS513) for new"


@pytest.mark.parametrize(
    ("recurrences", "since_first", "words"),
    [
        (1, DAY, "It has come back once, last at 2026-03-06 02:00 UTC."),
        (2, 2 * DAY, "It has come back twice, recurring daily at about 02:00 UTC."),
        (2, 3 * DAY, "It has come back twice, recurring at about 02:00 UTC."),
        (2, 30 * HOUR, "It has come back twice, last at 2026-03-06 02:00 UTC."),
    ],
)
def test_a_fault_that_keeps_its_time_of_day_says_so(recurrences, since_first, words):
    fault = Scene().fault(site("A"), recurrences=recurrences, start=ONSET - since_first, split_from="0123456789")
    assert phrases.its_past(fault) == ["It was part of incident 01234567.", words]


@pytest.mark.parametrize(
    ("place", "pairs", "words"),
    [
        (host("a", ip_version=6, test=Probe.LATENCY), THREE, "No IPv6 latency measurements from a on 3 links"),
        (host("a", Side.TO), ["ba", "ca"], "No measurements to a on 2 links"),
        (ARCHIVE, THREE, "No measurements from the archive on 3 links"),
        (LONE, ["ab"], "No measurements on a → b"),
    ],
)
def test_a_silence_says_which_results_have_stopped(place, pairs, words):
    fault = Scene().fault(place, pairs)
    assert phrases.silence(fault, last_result=fault.spell_start) == f"{words} after 2026-03-06 02:00 UTC."


def describer_of(scene, frame=None):
    """Make a describer that reads this table of measurements. Without one, it reads a mesh of other hosts."""
    source = data.mesh_of(data.link("x", "y", hours=1) if frame is None else frame)
    return Describer(scene.places, Remeasurer(source, scene.settings, TICK), scene.settings)


def account(scene, fault, *measured):
    return Account(fault, grouped(*measured), [scene.link(pair) for pair in THREE], Cause.UNKNOWN)


def at_present(scene, *measured, earlier=None, frame=None, **fields):
    """Return the incident of a fault at the site A, after an update with these present troubles."""
    fault = scene.fault(site("A"), THREE, worst_harm=earlier.harm if earlier else None)
    present = account(scene, fault, *measured)
    usual = {"harm": harm(present.troubles), "is_worst_yet": False, "overall": present.troubles, "place_scores": None}
    update = Degraded(fault, present, **usual | fields)
    return describer_of(scene, frame).describe(replace(blank_incident(fault), worst=earlier), update)


def test_an_open_incident_gives_its_present_figure_and_takes_the_scores_of_its_place():
    scores = Scorecard(importances=[Importance("a → b", 1.0)])
    incident = at_present(Scene(), trouble(), is_worst_yet=True, place_scores=scores)
    assert incident.summary == "Delay up 20.0 ms on 3 links from A; cause unknown."
    assert incident.worst.what == "delay up 20.0 ms"
    assert incident.importances == scores.importances


def test_it_gives_the_overall_figure_too_where_that_differs():
    incident = at_present(Scene(), trouble(), overall=grouped(trouble(level=120.0)))
    assert incident.summary.endswith("That is now; overall: delay up 100.0 ms.")


@pytest.mark.parametrize(("worst_harm", "is_said"), [(70, True), (50, False)])
def test_it_gives_its_worst_figure_once_the_harm_has_plainly_eased(worst_harm, is_said):
    incident = at_present(Scene(), trouble(), earlier=Worst(80, "delay up 200 ms", worst_harm))
    assert incident.summary.endswith("At its worst: delay up 200 ms.") == is_said


def test_of_several_metrics_one_that_began_later_says_when():
    later = trouble("delay", start=ONSET + 3 * HOUR)
    assert at_present(Scene(), later).summary.startswith("Delay up 20.0 ms on")
    summary = at_present(Scene(), later, trouble("throughput")).summary
    assert summary.startswith("Delay up 20.0 ms since 2026-03-06 05:00 UTC and throughput down 67% on")


def test_a_lossy_site_quotes_its_latest_throughput_unless_that_is_part_of_the_fault():
    scene = Scene()
    scene.series["level"][:, THROUGHPUT] = 2e7
    assert at_present(scene, trouble("packet_loss")).summary.endswith("Its latest throughput tests give 20 Mbit/s.")
    assert "Its latest" not in at_present(scene, trouble("packet_loss"), trouble("throughput")).summary
    assert "Its latest" not in at_present(scene, trouble("delay")).summary
    scene.series["last_seen"][:, THROUGHPUT] = ONSET - HOUR
    assert "Its latest" not in at_present(scene, trouble("packet_loss")).summary


def test_a_bare_fall_in_throughput_is_judged_by_the_retransmits_of_its_tests():
    scene = Scene()
    frame = data.change(data.link(hours=100, throughput=9e9, retransmits=5), 98, 100, retransmits=495)
    slow = trouble("throughput", interval=scene.interval("ab", "throughput"))
    incident = at_present(scene, slow, frame=frame)
    assert incident.cause == Cause.LOSS
    assert incident.summary.endswith("looks like loss alone: a test has 500 retransmits, and had 5.")
    assert at_present(scene, slow, frame=frame.drop(columns="retransmits")).cause == Cause.UNKNOWN
    assert at_present(scene, slow, trouble("delay"), frame=frame).cause == Cause.UNKNOWN


def looked_back(scene, *measured, frame=None, **fields):
    """Return the summary of a closed fault at the site A, whose spell ran from hour 80 to hour 90."""
    usual = {"spell_start": hour(80), "end": hour(90), "closed_reason": ClosedReason.RECOVERED}
    fault = scene.fault(site("A"), THREE, **usual | fields)
    update = LookedBack(fault, account(scene, fault, *measured))
    return describer_of(scene, frame).describe(blank_incident(fault), update).summary


@pytest.mark.parametrize(
    ("recorded", "rise"),
    [
        ({"end": hour(89)}, "30.0 ms"),
        ({"evidence": [Sign.POOLED]}, "30.0 ms"),
        ({}, "20.0 ms"),
        ({"end": hour(89), "kind": SPREAD}, "20.0 ms"),
    ],
    ids=["another period", "proved by its place", "proved for that period", "a spread"],
)
def test_a_closed_incident_measures_its_spell_again_unless_the_interval_has_that_figure(recorded, rise):
    scene = Scene()
    frame = data.change(data.link(hours=100).assign(delay=20.0), 80, 90.1, delay=30)
    interval = scene.interval("ab", **{"start": hour(80), "end": hour(90)} | recorded)
    assert rise in looked_back(scene, trouble(interval=interval, kind=interval.kind), frame=frame)


@pytest.mark.parametrize(("start", "end", "period"), [(85, 90, "13:00 to 18:00"), (80, 85, "08:00 to 13:00")])
def test_a_metric_with_a_period_of_its_own_names_it_unless_it_is_throughput(start, end, period):
    shorter = {"start": hour(start), "end": hour(end)}
    summary = looked_back(Scene(), trouble("delay", **shorter), trouble("throughput", **shorter))
    assert summary.startswith(f"Delay up 20.0 ms from 2026-03-05 {period} UTC and throughput down 67% on")
    assert looked_back(Scene(), trouble("delay", **shorter)).startswith("Delay up 20.0 ms on")


def test_a_spell_that_is_longer_than_a_tick_can_read_names_the_part_that_was_measured():
    assert "from 2026-03-03 04:00 to 2026-03-05 18:00 UTC" in looked_back(Scene(), trouble(), spell_start=hour(0))
    assert looked_back(Scene(), trouble(), spell_start=hour(0), end=hour(20)).startswith("Delay up 20.0 ms on")


@pytest.mark.parametrize(
    ("closed_reason", "words"), [(None, "No results since"), (ClosedReason.RECOVERED, "Its results paused at")]
)
def test_an_incident_whose_links_fell_silent_says_when(closed_reason, words):
    summary = looked_back(Scene(), trouble(), silent_since=hour(85), closed_reason=closed_reason)
    assert summary.endswith(f"{words} 2026-03-05 13:00 UTC.")


@pytest.mark.parametrize(
    ("unwell", "ending"),
    [(THREE, "cause unknown."), (THREE[1:], "1 of the links is well again."), ([], "All of the links are well again.")],
)
def test_a_waiting_incident_counts_the_links_that_are_well_again(unwell, ending):
    scene = Scene()
    fault = scene.fault(site("A"), extent=extent_of(map(scene.link, unwell), others=map(scene.link, THREE)))
    incident = describer_of(scene).describe(blank_incident(fault), Recovering(fault, account(scene, fault, trouble())))
    assert incident.summary.endswith(ending)


def test_a_merged_incident_names_the_one_that_it_is_part_of():
    scene = Scene()
    fault = scene.fault(LONE, merged_into="0123456789", closed_reason=ClosedReason.MERGED)
    incident = describer_of(scene).describe(replace(blank_incident(fault), summary="Slow."), Merged(fault))
    assert incident.summary == "Slow. Now part of incident 01234567."


def written(scene, update, earlier):
    earlier = {incident.id: incident for incident in earlier}
    return tracker.describe(
        {"known": [update]}, earlier, describer_of(scene), EMPTY, scene.topology.site_of, TICK + HOUR
    )


def test_an_incident_is_written_and_stamped_only_when_it_has_changed():
    scene = Scene()
    fault = scene.fault(host("a"), THREE)
    first = written(scene, Silenced(fault, is_worst_yet=True, last_result=fault.spell_start), earlier=[])["known"]
    assert written(scene, Lasted(fault), [first]) == {}
    assert written(scene, Restated(replace(fault, severity=99)), [first])["known"].updated_at == TICK + HOUR


@pytest.mark.parametrize(("recurrences", "is_kept"), [(0, True), (1, False)])
def test_an_acknowledgement_ends_with_its_spell(recurrences, is_kept):
    scene = Scene()
    fault = scene.fault(LONE, ["ab"], recurrences=recurrences)
    seen = replace(blank_incident(fault), acknowledged=Acknowledgement(by="kim", at=ONSET, severity=30))
    assert bool(written(scene, Restated(fault), [seen])["known"].acknowledged) == is_kept


def incident_with(**fields):
    fault = Scene().fault(site("A"))
    return replace(blank_incident(fault), **{"place": fault.scored_place, "spell_start": ONSET} | fields)


def test_the_suspect_sites_are_those_of_its_suspects_or_else_the_owners_of_its_hops():
    registry = Directory(
        networks=[NetworkRoute(site="CERN", name="CERN-LHCOPN", asn=513, subnets=(ip_network("192.0.2.0/24"),))]
    )
    of_hosts = incident_with(suspects=["a", "B", "unlabelled"], sites=["A", "B"])
    assert with_context(of_hosts, registry, {"a": "A"}).suspect_sites == ["A", "B"]
    of_hops = incident_with(suspect_hops=["192.0.2.1", "198.51.100.1"])
    assert with_context(of_hops, registry, {}).suspect_sites == ["CERN"]


def test_a_lone_link_gets_the_downtimes_of_both_its_sites_and_a_place_only_its_own():
    calendar = Directory(downtimes=[Downtime(ONSET, TICK, hosts=(), sites=("B",), is_outage=True, description="move")])
    lone = incident_with(place=None, sites=["A", "B"])
    assert [downtime.site for downtime in with_context(lone, calendar, {}).downtimes] == ["B"]
    assert with_context(incident_with(suspects=["A"], sites=["A", "B"]), calendar, {}).downtimes == []
