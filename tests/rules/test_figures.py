"""What is measured on a fault's links, and what its cause, side and severity are."""

import numpy as np
import pytest

from meshsift.pipeline.evidence.conditions import Health
from meshsift.pipeline.incidents import troubles
from meshsift.pipeline.incidents.diagnosis import Retransmits, cause_by_retransmits, cause_of
from meshsift.pipeline.incidents.extent import account_of, extent_of, narrowed
from meshsift.pipeline.incidents.remeasuring import with_level_of
from meshsift.pipeline.incidents.troubles import Trouble
from meshsift.pipeline.measurements.mesh import THROUGHPUT
from meshsift.pipeline.places.topology import LONE
from meshsift.pipeline.records.copying import replace
from meshsift.pipeline.records.parts import ListedHop
from meshsift.pipeline.records.vocabulary import Cause, IncidentKind, IntervalKind, Side, Sign
from tests.support.data import hour
from tests.support.scene import ONSET, Scene, grouped, hop, site, trouble

FIVE = ["ab", "ac", "ad", "ae", "af"]


def test_the_present_is_measured_on_the_unwell_links_if_there_are_any():
    scene = Scene()
    well = scene.step("ab", health=Health.WELL, level=21.0)
    unwell = scene.step("ac", level=40.0)
    assert [trouble.level for trouble in troubles.at_present([well, unwell], held=[], since=ONSET)] == [40]
    assert [trouble.level for trouble in troubles.at_present([well], held=[], since=ONSET)] == [21]


def test_other_series_of_the_fault_count_if_they_were_bad_until_lately():
    scene = Scene()
    slow = scene.step("ab", "throughput")
    held = [slow, scene.step("ac", "packet_loss", end=hour(99)), scene.step("ad", "delay", end=hour(95))]
    assert [trouble.metric for trouble in troubles.at_present([slow], held, since=hour(99))] == [
        "throughput",
        "packet_loss",
    ]


@pytest.mark.parametrize(("second_level", "expected"), [(90.0, 90.0), (30.0, 40.0)])
def test_of_two_steps_on_a_series_the_worse_counts_from_the_first_baseline(second_level, expected):
    scene = Scene()
    first = scene.step("ab", baseline=20.0, level=40.0)
    second = scene.step("ab", start=hour(99), baseline=40.0, level=second_level)
    (present,) = troubles.at_present([second, first], held=[], since=ONSET)
    assert present.baseline == 20
    assert present.level == expected


def test_over_a_spell_a_series_is_measured_by_its_longest_interval():
    scene = Scene()
    short = scene.interval("ab", "packet_loss", hour(90), hour(91), observed=1.0, kind=IntervalKind.OUTAGE)
    long = scene.interval("ab", "packet_loss", hour(92), hour(99), observed=0.02)
    (recorded,) = troubles.as_recorded([short, long])
    assert recorded.level == 0.02
    assert recorded.start == hour(90)
    assert recorded.had_outage


def test_a_metric_that_few_of_the_links_have_is_not_named():
    assert list(grouped(*[trouble()] * 4, trouble("packet_loss"))) == ["delay"]
    assert list(grouped(*[trouble()] * 3, trouble("packet_loss"))) == ["delay", "packet_loss"]


def test_a_link_that_lies_under_the_later_trouble_of_another_fault_gives_no_figure():
    scene = Scene()
    _, (buried, clear) = scene.holding(site("A"), FIVE[:2])
    scene.interval("ab", start=hour(99), incident_id="another")
    scene.interval("ac", start=hour(99), incident_id="known")
    measured = troubles.by_metric(map(Trouble.at_present, [buried, clear]), scene.recent)
    assert [trouble.interval for trouble in measured["delay"]] == [clear.interval]


@pytest.mark.parametrize(
    ("measured", "cause"),
    [
        ([trouble("packet_loss", level=1.0)], Cause.OUTAGE),
        ([trouble("packet_loss", had_outage=True)], Cause.OUTAGE),
        ([trouble("throughput", level=0.0)], Cause.OUTAGE),
        ([trouble("delay", Sign.REVERSE_DELAY_FELL)], Cause.CLOCK_OFFSET),
        ([trouble("delay", Sign.REVERSE_DELAY_FELL), trouble("packet_loss")], Cause.LOSS),
        ([trouble("delay", Sign.ROUTE_CHANGE), trouble("packet_loss")], Cause.ROUTE_CHANGE),
        ([trouble("delay", Sign.JITTER)], Cause.CONGESTION),
        ([trouble("delay"), trouble("packet_loss")], Cause.CONGESTION),
        ([trouble("packet_loss")], Cause.LOSS),
        ([trouble("delay")], Cause.UNKNOWN),
    ],
)
def test_the_cause_is_the_first_that_fits(measured, cause):
    assert cause_of(grouped(*measured), all_traced=False) == cause


@pytest.mark.parametrize(("recovery_level", "is_outage"), [(0.9, True), (0.01, False)])
def test_loss_in_bursts_is_an_outage_if_its_bad_samples_lose_most_packets(recovery_level, is_outage):
    interval = Scene().interval("ab", "packet_loss", recovery_level=recovery_level)
    assert trouble("packet_loss", kind=IntervalKind.INTERMITTENT, interval=interval).is_outage == is_outage
    assert not trouble("packet_loss", kind=IntervalKind.SHIFT, interval=interval).is_outage


def test_where_every_link_is_traced_more_of_them_must_have_changed_their_route():
    one_of_two = grouped(trouble("delay", Sign.ROUTE_CHANGE), trouble("delay"))
    assert cause_of(one_of_two, all_traced=False) == Cause.ROUTE_CHANGE
    assert cause_of(one_of_two, all_traced=True) == Cause.UNKNOWN


@pytest.mark.parametrize(("during", "cause"), [(300, Cause.LOSS), (105, Cause.HOST_LIMIT), (150, Cause.UNKNOWN)])
def test_a_fall_in_throughput_is_judged_by_its_retransmits(during, cause):
    assert cause_by_retransmits(Retransmits(before=100, during=during)) == cause


def test_severity_grows_with_the_links_of_a_place_but_only_so_far():
    scene = Scene()
    measured = grouped(trouble())

    def severity(place, links):
        return troubles.severity(
            scene.fault(place, extent=replace(extent_of([]), count=links)), measured, widest_side=10
        )

    assert severity(LONE, 2) < severity(site("A"), 2) < severity(site("A"), 16) == severity(site("A"), 1000)


@pytest.mark.parametrize(
    ("pairs", "side"), [(FIVE, Side.FROM), ([*FIVE, "ba"], Side.FROM), (["ba"], Side.TO), (["ab", "ba"], Side.BOTH)]
)
def test_a_side_with_few_of_the_links_is_not_named(pairs, side):
    scene = Scene()
    assert narrowed(site("A", Side.BOTH), [scene.link(pair) for pair in pairs], scene.places).side == side


def test_an_ip_version_is_named_only_where_the_other_one_is_spared():
    dual = Scene(versions=(4, 6))
    over_ipv6 = [dual.link(pair, 6) for pair in FIVE]
    assert narrowed(site("A"), over_ipv6, dual.places).ip_version == 6
    assert narrowed(site("A"), [*over_ipv6, dual.link("ab")], dual.places).ip_version is None
    only_ipv4 = Scene()
    assert narrowed(site("A"), [only_ipv4.link(pair) for pair in FIVE], only_ipv4.places).ip_version is None


def test_it_is_not_named_for_a_hop_nor_where_the_label_cannot_be_trusted():
    dual = Scene(versions=(4, 6))
    dual.trace(FIVE, "core")
    dual.trace(FIVE, "core", version=6)
    over_ipv6 = [dual.link(pair, 6) for pair in FIVE]
    assert narrowed(hop("core"), over_ipv6, dual.places).ip_version is None
    dual.series["samples"][dual.topology.versions == 4, :THROUGHPUT] = 0
    assert narrowed(site("A"), over_ipv6, dual.places).ip_version is None


def test_the_links_that_have_recovered_are_listed_last():
    scene = Scene()
    extent = extent_of([scene.link("ac")], others=[scene.link("ab"), scene.link("ac")])
    assert [link.dest for link in extent.listed] == ["c", "b"]
    assert extent.recovered == 1


def fault_after_account(scene, fault, *signs, **interval_fields):
    interval = scene.interval("ab", **interval_fields)
    return account_of(fault, grouped(trouble("delay", *signs, interval=interval)), [interval], [], scene.places).fault


def test_a_clock_names_its_host_before_its_site():
    scene = Scene()
    clock = fault_after_account(scene, scene.fault(site("A"), suspects=["A", "a"]), Sign.REVERSE_DELAY_FELL)
    assert clock.kind == IncidentKind.CLOCK
    assert clock.suspects == ["a", "A"]


def test_the_hops_that_were_left_are_suspects_only_while_a_change_of_route_is_the_cause():
    scene = Scene()
    hops = {"hops_left": [ListedHop("old")], "hops_taken": [ListedHop("new")]}
    rerouted = fault_after_account(scene, scene.fault(hop("core")), Sign.ROUTE_CHANGE, **hops)
    assert rerouted.suspect_hops == ["old"]
    no_longer = fault_after_account(scene, rerouted)
    assert no_longer.suspect_hops == ["core"]
    assert no_longer.hops_left == []


def test_a_link_that_was_mostly_well_keeps_its_level_as_that_at_times():
    mostly_well = with_level_of(trouble(), np.array([20, 20, 40], np.float32))
    assert mostly_well.is_at_times
    assert mostly_well.level == 40
    assert with_level_of(trouble(), np.array([20, 35, 40], np.float32)).level == 35


def test_loss_over_a_spell_is_the_mean_of_its_samples():
    assert with_level_of(trouble("packet_loss"), np.array([0, 0, 0.75], np.float32)).level == 0.25
