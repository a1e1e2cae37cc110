import re
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from meshsift.pipeline.evaluation.scoring import score_incidents
from meshsift.pipeline.replay import replay
from meshsift.pipeline.sources.simulation.network import simulate_mesh
from tests.support import data
from tests.support.data import at, change, hour, link, mesh, run


def causes(frame, *overrides):
    return [(each.cause, each.suspects) for each in run(frame, *overrides).incidents]


def test_opposite_steps_are_a_clock():
    frame = pd.concat([change(link(delay=5), 30, 36, delay=-8), change(link("b", "a", delay=5), 30, 36, delay=8)])
    assert data.mesh_of(frame).values.min() < -2
    assert causes(frame) == [("clock_offset", [])]


def test_total_loss_is_an_outage_and_its_zero_delay_no_improvement():
    frame = link(packet_loss=0.0)
    frame.loc[frame["h"].between(30, 36), ["delay", "packet_loss"]] = [0, 1]
    outcome = run(frame, "verdict.directions=worse,better")
    assert [x.metric for x in outcome.intervals] == ["packet_loss"]
    assert [x.cause for x in outcome.incidents] == ["outage"]


@pytest.mark.parametrize(
    ("amounts", "cause"),
    [
        ({"delay": 10, "delay_sd": 4}, "congestion"),
        ({"delay": 10, "packet_loss": 0.02}, "congestion"),
        ({"packet_loss": 0.02}, "loss"),
        ({"delay": 10, "route": 1}, "route_change"),
        ({"delay": 10}, "unknown"),
    ],
)
def test_the_cause_follows_the_evidence(amounts, cause):
    frame = change(link(packet_loss=0.0, delay_sd=0.2, route=1), 30, 36, **amounts)
    assert causes(frame) == [(cause, [])]


def test_a_small_further_step_does_not_water_down_the_summary():
    outcome = data.run(change(change(link(hours=60), 30, 50, delay=20), 42, 50, delay=10))
    assert (len(outcome.intervals), [x.summary[:12] for x in outcome.incidents]) == (2, ["Delay up 20."])


def test_load_balanced_routes_are_no_route_change():
    frame = change(link(), 30, 36, delay=10)
    assert causes(frame.assign(route=np.random.default_rng(0).integers(3, size=len(frame)))) == [("unknown", [])]


@pytest.mark.parametrize("ends", [["src"], ["src", "dest"]])
def test_a_silent_host_is_one_incident(ends):
    frame = mesh()
    (incident,) = run(frame[~(frame["h"].between(30, 36) & frame[ends].eq("c").any(axis=1))]).incidents
    assert (incident.cause, incident.suspects, incident.status) == ("no_data", ["c"], "closed")


def test_a_silent_archive_is_one_incident():
    frame = mesh()
    (incident,) = run(frame[~frame["h"].between(30, 36)]).incidents
    assert (incident.cause, incident.suspects, incident.link_count) == ("no_data", [], 12)
    assert "the archive" in incident.summary


def test_latency_and_throughput_hosts_are_joined_at_the_site():
    latency, rate = mesh(), mesh(delay=None, step=20)
    rate = rate.assign(src="bw." + rate["src"], dest="bw." + rate["dest"], throughput=8e9 + rate.index % 7 * 1e7)
    frame = pd.concat([latency, rate], ignore_index=True)
    (incident,) = run(change(frame, 30, 37, frame["src_site"] == "A", delay=10, throughput=-5e9)).incidents
    assert (incident.suspects[0], incident.link_count, incident.metrics) == ("A", 6, ["delay", "throughput"])


def test_a_host_is_a_suspect_for_its_share_not_for_its_size():
    frame = pd.concat([link(src, f"d{n}", step=10, seed=n) for src in "xyz" for n in range(12)], ignore_index=True)
    assert causes(change(frame, 30, 36, frame["dest"] == "d3", delay=10)) == [("unknown", ["D3", "d3"])]
    two_of_twelve = change(frame, 30, 36, (frame["src"] == "x") & frame["dest"].isin(["d1", "d2"]), delay=10)
    assert causes(two_of_twelve) == [("unknown", [])] * 2
    shared_path = change(frame, 30, 36, frame["dest"].str.len() == 2, delay=10)
    assert [(x.link_count, x.suspects) for x in run(shared_path).incidents] == [(30, [])]


def test_events_apart_in_place_or_time_stay_apart():
    frame = pd.concat([link(), link("c", "d"), link("a", "e")], ignore_index=True)
    frame = change(change(frame, 30, 44, frame["dest"] != "e", delay=10), 38, 44, frame["dest"] == "e", delay=10)
    assert len(run(frame).incidents) == 3


def test_a_bridge_merges_two_incidents_into_the_older():
    frame = pd.concat([link(), link("c", "d"), link("a", "d"), link("c", "b")], ignore_index=True)
    first = frame["src"].eq("a") == frame["dest"].eq("b")
    outcome = run(change(change(frame, 30.2, 40, first, delay=10), 31.1, 40, ~first, delay=10))
    assert [(x.link_count, x.detected_at) for x in outcome.incidents] == [(4, hour(31))]
    assert {x.incident_id for x in outcome.intervals} == {outcome.incidents[0].id}


@pytest.mark.parametrize(
    ("mute", "muted"),
    [
        ("host: b", True),
        ("site: 'a*'", True),
        ("src: a, dest: b", True),
        ("src: b, dest: a", False),
        ("host: a, metric: throughput", False),
        (f"site: A, start: {at(29)}, end: {at(37)}", True),
        (f"site: A, start: {at(29)}, end: {at(33)}", False),
    ],
)
def test_a_muted_interval_is_kept_but_makes_no_incident(mute, muted):
    outcome = run(change(link(), 30, 36, delay=10), f"mutes=[{{{mute}, reason: work}}]")
    assert [x.muted for x in outcome.intervals] == ["work" if muted else None]
    assert len(outcome.incidents) == (not muted)


def test_maintenance_covers_silence():
    frame = mesh()
    frame = frame[~(frame["h"].between(30, 36) & (frame["src"] == "c"))]
    assert causes(frame, f"mutes=[{{host: c, start: {at(30)}, end: {at(37)}}}]") == []


def test_simulated_faults_get_the_right_suspect_and_cause():
    counts = Counter()
    for seed in range(500, 504):
        simulated, events = simulate_mesh(sites=5 + seed % 3, seed=seed)
        counts += score_incidents(replay(simulated, data.settings()), events)
    assert counts["right_in_both"] >= 0.9 * counts["incidents"]
    assert counts["faults_found"] >= 0.9 * counts["faults"] > 40


@pytest.mark.parametrize("hosts", ["ab", "abcd"])
@pytest.mark.parametrize("rises", [(12, 120), (120, 12)])
def test_a_spell_with_two_levels_closes_with_a_figure_that_was_measured(hosts, rises):
    frame = mesh(hosts, hours=52, step=10)
    frame = change(frame, 30, 38, frame["src"] == "a", delay=rises[0])
    frame = change(frame, 38, 46, frame["src"] == "a", delay=rises[1])
    (incident,) = run(frame).incidents
    assert re.match(r"Delay 119\.\d ms higher at times on ", incident.summary)


def test_delay_and_loss_that_began_together_keep_their_one_start():
    frame = mesh(hours=52, packet_loss=0.0)
    is_hit = (frame["src"] == "a") & (frame["h"] >= 30)
    frame["packet_loss"] = is_hit * np.random.default_rng(0).binomial(600, 0.05, len(frame)) / 600
    versions = replay(data.mesh_of(change(frame, 30, 99, is_hit, delay=12)), data.settings(), history=True).history
    assert versions[-1].updated_at >= hour(46)
    assert [version.summary for version in versions if "since" in version.summary] == []
