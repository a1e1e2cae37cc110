"""Which links a place has, and whose hops a link borrows."""

import numpy as np

from meshsift.pipeline.measurements.mesh import THROUGHPUT
from meshsift.pipeline.places.concerns import concern_of, lone_concern
from meshsift.pipeline.places.topology import LONE, SHARED, LinkGroups
from meshsift.pipeline.places.tracing import NO_TRACER
from meshsift.pipeline.records.vocabulary import IncidentKind, PlaceKind, Side
from tests.support.scene import ONSET, Scene, hop, host, site

DEGRADATION = IncidentKind.DEGRADATION


def test_a_site_is_blamed_before_its_host_and_one_side_before_both():
    order = list(Scene().topology.links_at_ends)
    assert order.index(site("A")) < order.index(site("A", Side.BOTH)) < order.index(host("a"))


def test_a_place_is_split_by_ip_version_only_where_it_has_both():
    assert site("A", ip_version=4) not in Scene().topology.links_at_ends
    dual = Scene(versions=(4, 6))
    assert dual.places.links_of(site("A", ip_version=6)).tolist() == [
        dual.number(pair, 6) for pair in dual.pairs_from("a")
    ]


def test_a_site_with_one_host_is_the_same_place_as_that_host():
    aliases = Scene(sites={"c": "B"}).topology.aliases
    assert aliases[site("A")] == [site("A"), host("a")]
    assert aliases[site("B")] == [site("B")]
    assert site("A", Side.BOTH) not in aliases


def test_a_link_that_stopped_before_the_onset_is_not_asked():
    scene = Scene()
    scene.stop(["ab"], at=ONSET - 2 * scene.cadence)
    links = scene.places.links_of(site("A"))
    assert scene.number("ab") not in scene.places.measuring(links, "delay", since=ONSET)


def test_the_widest_side_counts_only_the_live_links_of_one_host():
    scene = Scene("abcd", sites={"b": "A"})
    assert scene.places.widest_side == 3
    scene.series["samples"] = 0
    scene.series["samples"][[scene.number("ab"), scene.number("ac")]] = 200
    assert scene.places.widest_side == 2


def test_a_link_borrows_the_hops_of_a_traced_link_between_the_same_sites():
    scene = Scene(sites={"b": "A"})
    scene.trace(["ac"], "core")
    assert scene.places.links_of(hop("core")).tolist() == [scene.number("ac"), scene.number("bc")]
    assert len(scene.places.links_of(hop("gone"))) == 0


def mislabelled_as_ipv6():
    """Latency is tested only under the label IPv6, as by OSG's newer ingest. Both versions are traced."""
    scene = Scene(versions=(4, 6))
    scene.series["samples"][scene.topology.versions == 4, :THROUGHPUT] = 0
    scene.trace(["ab"], "router4")
    scene.trace(["ab"], "router6", version=6)
    return scene


def test_a_link_whose_ip_version_is_unknown_crosses_the_hops_of_both():
    scene = mislabelled_as_ipv6()
    assert scene.number("ab", 6) in scene.places.links_of(hop("router4"))


def test_such_a_link_follows_the_one_version_that_changed_its_route():
    scene = mislabelled_as_ipv6()
    scene.reroute("ab")
    assert scene.places.tracing.tracers[scene.number("ab", 6)].tolist() == [NO_TRACER, scene.number("ab")]


def test_one_private_address_with_other_neighbours_is_another_router():
    scene = Scene()
    scene.trace(["ab", "ac"], "gw.a", "10.0.0.1", "border.a")
    scene.trace(["db"], "gw.d", "10.0.0.1", "border.d")
    routers = [place for place in scene.places.all if place.name == "10.0.0.1"]
    assert {place.near: len(scene.places.links_of(place)) for place in routers} == {"border.a": 2, "border.d": 1}


def test_the_hosts_of_a_site_share_one_concern():
    topology = Scene(sites={"b": "A"}).topology
    assert concern_of(DEGRADATION, host("b"), topology) == concern_of(DEGRADATION, site("A", Side.TO), topology)


def test_all_trouble_between_two_sites_is_one_concern_except_silence():
    topology = Scene().topology
    concern = lone_concern(DEGRADATION, "a", "b", topology)
    assert lone_concern(IncidentKind.CLOCK, "b", "a", topology) == concern
    assert lone_concern(IncidentKind.SILENCE, "a", "b", topology) != concern


def test_a_fault_is_found_by_the_concern_of_its_link_its_silent_hosts_or_its_own_id():
    scene = Scene()
    lone = scene.fault(LONE, ["ab"], id="lone")
    silence = scene.fault(host("a"), id="silence", kind=IncidentKind.SILENCE, suspects=["a", "b"])
    segment = scene.fault(SHARED, id="segment")
    assert scene.known.concerns(lone) == [lone_concern(DEGRADATION, "a", "b", scene.topology)]
    assert [concern.name for concern in scene.known.concerns(silence)] == ["A", "B"]
    assert scene.known.concerns(segment) == [(DEGRADATION, PlaceKind.SHARED, "segment", None)]


def test_marks_are_counted_in_each_group_and_column():
    is_marked = np.random.default_rng(0).random((6, 3)) < 0.5
    members = [np.array([0, 2, 5]), np.array([], int), np.array([2, 3])]
    plain = np.array([is_marked[links].sum(axis=0) for links in members])
    assert LinkGroups.of(members).count_marked_by_column(is_marked).tolist() == plain.tolist()
    assert LinkGroups.of(members).count_marked(is_marked[:, 1]).tolist() == plain[:, 1].tolist()
