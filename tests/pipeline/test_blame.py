"""One incident for each fault, naming the place."""

import numpy as np
import pandas as pd
import pytest

from meshsift.conf.times import HOUR
from meshsift.pipeline.records.parts import ListedHop, ListedLink
from meshsift.pipeline.replay import replay
from tests.support import cases, data
from tests.support.data import change, hour, link, mesh, run


def blames(outcome):
    return sorted((each.blamed[:1], each.link_count) for each in outcome.incidents)


def sparse_mesh(hosts, gap_hours, irregular, days=16):
    random, parts = np.random.default_rng(len(hosts)), []
    for src, dest in ((a, b) for a in hosts for b in hosts if a != b):
        gaps = random.gamma(2, gap_hours / 2, 999) if irregular else np.full(999, float(gap_hours))
        hours = (hours := np.cumsum(gaps) - random.random() * gaps[0])[hours < 24 * days]
        times = pd.to_datetime(data.START + (hours * 3600).astype(int) * 1000, unit="ms", utc=True)
        rate = random.normal(9e9, 3e8, len(hours))
        parts.append(pd.DataFrame({"timestamp": times, "h": hours, "src": src, "dest": dest, "throughput": rate}))
    return pd.concat(parts, ignore_index=True)


def routed(middle=lambda src, dest: "core" if (src < "d") != (dest < "d") else f"{src}{dest}", **options):
    """Six sites in two halves, with a router for each direction between the halves."""
    frame = mesh("abcdef", **options)
    via = [f"{middle(a, b)}{int(a < 'd')}[AS64496]" for a, b in zip(frame["src"], frame["dest"], strict=True)]
    return frame.assign(hops="gw." + frame["src"] + " * " + via + " gw." + frame["dest"] + ".in")


def crossing(frame, hop):
    return frame["hops"].str.contains(hop, regex=False)


def detour(frame, start, end, old="core1[AS64496]", new="spare[AS64497] * spare2[AS64497]"):
    during = (frame["h"] >= start) & (frame["h"] < end)
    return frame.assign(hops=frame["hops"].where(~during, frame["hops"].str.replace(old, new, regex=False)))


def test_the_sparse_site_case():
    outcome = run(cases.sparse_site_fault())
    assert blames(outcome) == [(["a.example"], 22)]
    assert outcome.incidents[0].detected_at <= hour(292)  # four hours after the fault begins


@pytest.mark.parametrize(("hosts", "gap", "irregular"), [("abcdefghijkl", 6, True), ("abcdefg", 3, False)])
@pytest.mark.parametrize("sides", [["src"], ["dest"], ["src", "dest"]])
def test_a_sparse_host_shows_before_any_of_its_links_can(hosts, gap, irregular, sides):
    frame = sparse_mesh(hosts, gap, irregular)
    outcome = run(change(frame, 300, 350, frame[sides].eq("c").any(axis=1), throughput=-7e9))
    (incident,) = outcome.incidents
    count = (len(hosts) - 1) * len(sides)
    assert (incident.suspects, incident.link_count, len(incident.links)) == (["c"], count, count)
    assert (incident.status, incident.detected_at <= hour(301 + gap)) == ("closed", True)
    assert (incident.start, incident.end) == pytest.approx((hour(300), hour(350)), abs=gap * HOUR / 2)
    assert all("c" in each.feature for each in incident.importances) and len(incident.importances) >= 3
    # Each link's own verdict takes over its pooled interval.
    of_links = [each for each in outcome.intervals if not each.is_host_view]
    assert (len(of_links), {each.incident_id for each in outcome.intervals}) == (count, {incident.id})
    assert all(x.accuracy > x.chance_threshold for x in outcome.intervals if x.is_host_view)


def test_a_sparse_mesh_with_stray_slow_tests_blames_nobody():
    frame = sparse_mesh("abcdefghijkl", 6, True, days=30)
    frame["throughput"] *= np.where(np.random.default_rng(0).random(len(frame)) < 0.1, 0.2, 1)
    assert [each.summary for each in run(frame).incidents if not each.is_lone] == []


@pytest.mark.parametrize("hosts", ["abcde", "abcdefghij"])
@pytest.mark.parametrize("apart", [0, 0.7])
@pytest.mark.parametrize("side", ["src", "dest"])
def test_two_sites_that_go_wrong_together_stay_apart(hosts, apart, side):
    frame = mesh(hosts, step=10)
    frame = change(change(frame, 30, 36, frame["src"] == "a", delay=10), 30 + apart, 37, frame[side] == "b", delay=10)
    assert sorted(each.suspects for each in run(frame).incidents) == [["A", "a"], ["B", "b"]]


def test_three_sites_stay_apart_too():
    frame = mesh("abcdefghijkl", step=10)
    outcome = run(change(frame, 30, 36, frame["src"].isin([*"abc"]), delay=10))
    assert blames(outcome) == [(["A"], 11), (["B"], 11), (["C"], 11)]


def test_scattered_links_that_change_alike_and_together_are_one_incident():
    frame = mesh("abcdefghijkl", step=10)
    scattered = (frame["dest"].map(ord) - frame["src"].map(ord)) % 12 == 5
    assert blames(run(change(frame, 30, 36, scattered, delay=10))) == [([], 12)]


def test_a_router_is_named_and_no_site_with_it():
    frame = routed()
    (incident,) = run(change(frame, 30, 36, crossing(frame, "core1"), delay=10)).incidents
    assert (incident.suspects, incident.suspect_hops, incident.link_count) == ([], ["core1"], 9)
    assert "on 9 links through core1" in incident.summary


@pytest.mark.parametrize("later", [0.4, 1.2])
def test_a_routers_loss_stays_apart_from_an_outage_that_shares_its_links(later):
    frame = routed(packet_loss=0.0)
    frame = change(frame, 30.3 + later, 36, crossing(frame, "core1") & (frame["dest"] != "d"), packet_loss=0.01)
    outcome = run(change(frame, 30.3, 36, frame["dest"] == "d", packet_loss=1))
    assert sorted((x.blamed[0], x.cause, x.link_count) for x in outcome.incidents) == [
        ("D", "outage", 5),
        ("core1", "loss", 6),
    ]
    assert max(each.end for each in outcome.intervals) <= hour(36)


def test_healthy_links_clear_a_router():
    frame = routed()
    assert blames(run(change(frame, 30, 36, frame["src"] == "a", delay=10))) == [(["A"], 5)]
    third = crossing(frame, "core1") & (frame["src"].map(ord) + 3 == frame["dest"].map(ord))
    assert blames(run(change(frame, 30, 36, third, delay=10))) == [(["core1"], 3)]
    assert blames(run(change(frame, 30, 36, third & (frame["src"] != "a"), delay=10))) == [([], 1)] * 2


@pytest.mark.parametrize("shared", [True, False])
def test_a_private_address_is_one_router_only_where_its_neighbours_agree(shared):
    frame = mesh("abcdefgh", step=10)
    behind = frame["src"].isin(["a", "b"])
    after = "border" if shared else "border." + frame["src"]
    frame["hops"] = (
        ("gw." + frame["src"] + " 10.0.0.1 " + after).where(behind, "gw." + frame["src"]) + " " + frame["dest"]
    )
    frame["hops"] = frame["hops"].str.replace("border ", "border * ")
    found = run(change(frame, 30, 36, behind, delay=10)).incidents
    assert [each.blamed[0] for each in sorted(found, key=lambda x: x.blamed)] == (
        ["10.0.0.1"] if shared else ["A", "B"]
    )


def test_an_as_is_named_where_no_one_hop_is():
    frame = routed(lambda src, dest: f"{src}{dest}")
    inside = frame["src"].map(ord).add(frame["dest"].map(ord)) % 5 == 0
    frame["hops"] = frame["hops"].where(~inside, frame["hops"].str.replace("64496", "64499"))
    (incident,) = run(change(frame, 30, 36, inside, delay=10)).incidents
    assert (incident.where.name, incident.suspects, len(incident.suspect_hops)) == ("AS64499", [], 6)


def test_a_link_borrows_the_hops_traced_between_its_sites_in_its_ip_version():
    frame = routed()
    traces = frame.drop(columns="delay").assign(src="bw." + frame["src"], dest="bw." + frame["dest"])
    slow = change(frame, 30, 36, crossing(frame, "core1"), delay=10).drop(columns="hops")
    assert blames(run(pd.concat([slow.assign(ip_version=4), traces.assign(ip_version=4)]))) == [(["core1"], 9)]
    twins = frame.drop(columns="hops").assign(ip_version=4)  # they show that the label IPv6 is meant
    found = run(pd.concat([slow.assign(ip_version=6), twins, traces.assign(ip_version=4)])).incidents
    assert (sum(each.link_count for each in found), any(each.suspect_hops for each in found)) == (9, False)


@pytest.mark.parametrize("slower", [0, 10, None])
def test_a_shared_change_of_route_is_one_incident_with_its_hops(slower):
    frame = detour(routed(hours=70), 30, 50)
    frame = (
        frame.drop(columns="delay") if slower is None else change(frame, 30, 50, crossing(frame, "spare"), delay=slower)
    )
    (incident,) = run(frame).incidents
    assert (incident.cause, incident.suspects, incident.suspect_hops) == ("route_change", [], ["core1"])
    assert (incident.link_count, incident.start, incident.closed_reason) == (9, hour(30), "recovered")
    assert incident.hops_taken == [ListedHop("spare", 64497), ListedHop("spare2", 64497)]
    assert "left core1 (AS64496) for spare (AS64497) and spare2 (AS64497)" in incident.summary
    assert (incident.severity < 25) == (not slower)


def test_a_brief_or_lone_change_of_route_is_no_incident():
    frame = routed()
    assert run(detour(detour(frame, 30.1, 30.6), 35, 99, "ab1[AS64496]")).incidents == []


def test_the_load_balancing_case():
    outcome = run(cases.load_balanced_links())
    assert len(outcome.intervals) == 40
    assert not any("route_change" in each.evidence for each in outcome.intervals)
    assert "route_change" not in {each.cause for each in outcome.incidents}


def test_a_fault_that_deepens_is_one_incident_with_the_new_cause():
    frame = mesh(packet_loss=0.0)
    frame = change(
        change(frame, 30, 44, frame["src"] == "a", packet_loss=0.05), 37, 44, frame["src"] == "a", packet_loss=0.95
    )
    (before,), (after,) = (run(each).incidents for each in (frame[frame["h"] < 37], frame))
    assert (before.id, before.cause, after.cause) == (after.id, "loss", "outage")
    assert (after.severity > before.severity, after.worst.what) == (True, "100% packet loss")
    assert after.summary.startswith("52.")  # seven hours of each


@pytest.mark.parametrize("dests", ["bcd", "b"])
def test_a_fault_that_comes_back_is_one_incident(dests):
    frame = mesh(hours=60)
    hit = (frame["src"] == "a") & frame["dest"].isin([*dests])
    (incident,) = run(change(change(frame, 30, 34, hit, delay=10), 38, 42, hit, delay=10)).incidents
    assert (incident.recurrences, incident.start, incident.status) == (1, hour(30), "closed")
    assert incident.summary.endswith("It has come back once, last at 2026-03-03 14:00 UTC.")


def test_a_link_that_stays_unwell_outlasts_its_site():
    frame = mesh("abcdef")
    frame = change(frame, 30, 34, frame["src"] == "a", delay=10)
    site, lone = run(change(frame, 34, 99, (frame["src"] == "a") & (frame["dest"] == "b"), delay=10)).incidents
    assert (site.status, site.link_count, lone.status, lone.is_lone) == ("closed", 5, "open", True)


@pytest.mark.parametrize("delayed", ["b", "bc", "bcdef"])
def test_cause_and_summary_agree(delayed):
    frame = mesh("abcdef", packet_loss=0.0)
    frame = change(frame, 30, 36, frame["src"] == "a", packet_loss=0.23)
    (incident,) = run(change(frame, 30, 36, (frame["src"] == "a") & frame["dest"].isin([*delayed]), delay=25)).incidents
    assert incident.cause == ("congestion" if "Delay" in incident.summary else "loss")
    assert ("Delay" in incident.summary) == (len(delayed) > 1)


def test_severity_means_the_same_in_a_small_mesh_and_a_large():
    def severities(hosts):
        frame = mesh([f"h{n}" for n in range(hosts)], hours=36, step=10)
        frame = change(frame, 26, 29, (frame["src"] == "h1") & (frame["dest"] == "h2"), delay=10)
        return [each.severity for each in run(change(frame, 32, 36, frame["src"] == "h0", delay=10)).incidents]

    (lone, site), large = severities(4), severities(30)
    assert ([lone, site], lone < 25, site >= 50) == (pytest.approx(large, abs=1), True, True)


def test_the_silent_link_case():
    (incident,) = run(cases.one_silent_link()).incidents
    assert incident.suspects == []
    assert incident.is_lone
    assert "a.example → b.example" in incident.summary


@pytest.mark.parametrize("irregular", [False, True])
def test_silence_follows_the_cadence(irregular):
    frame = sparse_mesh("abcdefgh", 6, irregular, days=30)
    assert run(frame).incidents == []
    (incident,) = run(frame[~(frame["h"].between(300, 360) & (frame["src"] == "c"))]).incidents
    assert (incident.cause, incident.suspects, incident.status) == ("no_data", ["c"], "closed")
    (incident,) = run(frame[~((frame["h"] > 300) & (frame["src"] == "c") & (frame["dest"] == "d"))]).incidents
    assert (incident.suspects, incident.links) == ([], [ListedLink("c", "d", 4)])


@pytest.mark.parametrize("end", [41, 48], ids=["while it is silent", "after it is back"])
def test_silent_hosts_keep_their_incident_when_the_archive_follows(end):
    measured = data.mesh_of(cases.silent_hosts_then_silent_archive())
    *hosts, archive = replay(measured, data.settings(), end=hour(end)).incidents
    assert sorted(incident.suspects for incident in hosts) == [["a.example"], ["b.example"]]
    assert [incident.status for incident in hosts] == ["open", "open"]
    assert archive.suspects == []
    assert archive.start - hosts[0].start == 12 * HOUR


def test_chunks_and_blocks_of_ticks_change_nothing(monkeypatch):
    rates = sparse_mesh("abcdef", 2, True, days=3).assign(src_site=lambda x: x["src"].str.upper())
    rates = change(rates.assign(dest_site=rates["dest"].str.upper()), 40, 70, rates["dest"] == "e", throughput=-6e9)
    frame = detour(routed(hours=72, step=10), 30, 36)
    frame = change(change(frame, 30, 36, crossing(frame, "spare"), delay=9), 45, 50, crossing(frame, "core0"), delay=20)
    frame = pd.concat([frame, rates, change(link("x", "y", 72), 47, 52, delay=8)])
    expected = run(frame)
    assert sorted(each.blamed[:1] for each in expected.incidents) == [[], ["E"], ["core0"], ["core1"]]
    for chunk, block in ((7, 24), (320, 1), (2, 6)):
        monkeypatch.setattr("meshsift.pipeline.evidence.tasks.LINKS_PER_CHUNK", chunk)
        monkeypatch.setattr("meshsift.pipeline.replay._BLOCK", block * HOUR)
        outcome = run(frame)
        assert (outcome.intervals, outcome.incidents) == (expected.intervals, expected.incidents)
