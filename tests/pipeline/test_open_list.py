"""At every tick the list of open incidents says what is so."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from meshsift.conf.times import DAY, HOUR, MINUTE, parse_time
from meshsift.pipeline.measurements.mesh import LOSS
from meshsift.pipeline.measurements.ticks import ticks_between
from meshsift.pipeline.records.state import State
from meshsift.pipeline.records.vocabulary import ClosedReason, Status
from meshsift.pipeline.replay import replay
from meshsift.pipeline.sources.files import read_files
from meshsift.pipeline.tick import run_ticks
from tests.support import cases, data
from tests.support.data import change, hour, link, mesh


def history_of(frame, *overrides, end=None):
    return replay(data.mesh_of(frame), data.settings(*overrides), None, end, history=True)


def at_site(frame, site="c"):
    return frame[["src", "dest"]].eq(site).any(axis=1)


def shown(outcome, tick):
    latest = {each.id: each for each in outcome.history if each.updated_at <= tick}
    return [each for each in latest.values() if each.is_open]


def prompt_history_of(frame):
    """Replay from hour 35 with the preset `prompt`, whose ticks are minutes apart."""
    return replay(data.mesh_of(frame), data.settings(preset="prompt"), hour(35), history=True)


@pytest.mark.parametrize(
    ("case", "expected", "words"),
    [
        (cases.v6_some_dual, [("C", "outage", "recovered")], "10 links to and from C over IPv6"),
        (cases.lag_by_pair, [("C", "loss", "recovered")], "on 5 links"),
        (cases.nic_1g_few, [("C", "unknown", None)], "Throughput down 89% on 4 links"),
        (cases.private_two, [("C", "loss", "recovered"), ("E", "loss", "recovered")], "on 7 links from"),
        (cases.clock_creep, [("ps.c.example", "clock_offset", None)], "on 7 links"),
        (cases.clock_hides_loss, [("ps.c.example", "clock_offset", None), ("C", "loss", "recovered")], "on 7 links"),
        (cases.mtu_zero, [("C", "outage", None)], "Throughput tests fail"),
        (cases.latency_stops, [("ps.c.example", "no_data", None)], "No latency measurements"),
        (cases.all_latency_stops, [(None, "no_data", None)], "No latency measurements from the archive"),
        (cases.comes_and_goes, [("ps.c.example", "no_data", "recovered")], "3 times, recurring daily"),
        (cases.alternating_loss, [(None, "loss", None)], r"^50(\.\d)?% standing packet loss"),
        (cases.loop, [("C", "outage", "recovered")], "100% packet loss"),
        (cases.slower_throughput, [], ""),
        (cases.more_packets, [], ""),
    ],
)
def test_each_case_is_told_once_and_rightly(case, expected, words):
    incidents = data.run(case()).incidents
    assert len(incidents) == len(expected)
    for incident, (blamed, cause, closed_reason) in zip(incidents, expected, strict=True):
        assert next(iter(incident.blamed), None) == blamed
        assert incident.cause == cause
        assert incident.closed_reason == closed_reason
        assert re.search(words, incident.summary)


def test_neighbours_that_fail_in_turn_are_two_incidents():
    outcome = prompt_history_of(cases.neighbours_in_turn())
    blamed_at_any_time = {(version.id, version.blamed[0]) for version in outcome.history}
    blamed_in_the_end = {(incident.id, incident.blamed[0]) for incident in outcome.incidents}
    assert blamed_at_any_time == blamed_in_the_end
    assert [incident.blamed[0] for incident in outcome.incidents] == ["C", "D"]


def test_a_router_is_one_incident_from_the_first_message():
    history = prompt_history_of(cases.router_step()).history
    assert len({version.id for version in history}) == 1
    for version in history:
        assert version.blamed[:1] == ["198.51.100.3"]


def test_a_merge_is_said_in_words():
    outcome = history_of(cases.clock_creep())
    survivor = outcome.incidents[0]
    merged = [version for version in outcome.history if version.merged_into]
    assert merged
    for version in merged:
        assert f"Now part of incident {survivor.id[:8]}" in version.summary


def test_a_clock_that_is_put_right_closes_within_hours():
    (incident,) = data.run(cases.clock_step_mended()).incidents
    assert incident.cause == "clock_offset"
    assert incident.link_count == 7
    assert incident.closed_reason == "recovered"
    assert incident.updated_at - incident.start < 29 * HOUR


def test_two_silences_each_end_in_their_own_time():
    incidents = data.run(cases.two_silent()).incidents
    hours_silent = {incident.suspects[0]: (incident.end - incident.start) / HOUR for incident in incidents}
    assert hours_silent == pytest.approx({"ps.c.example": 5, "ps.e.example": 30}, abs=1)


@pytest.mark.parametrize("dests", ["b", "abd"])
@pytest.mark.parametrize("back", [60, 999])
def test_a_dead_site_never_recovers_until_it_returns(dests, back):
    frame = mesh(hours=130, step=10, packet_loss=0.0)
    hit = (frame["src"] == "c") & frame["dest"].isin([*dests])
    outcome = history_of(change(frame, 30, back, hit, packet_loss=1)[~(hit & frame["h"].between(36, back))])
    (incident,), (then,) = outcome.incidents, shown(outcome, hour(50))
    assert "No results since 2026-03-03 11:50 UTC" in then.summary
    assert incident.closed_reason == ("recovered" if back == 60 else "no_data")
    assert back != 60 or incident.end == hour(60)


@pytest.mark.parametrize("dests", ["b", "abd"])
def test_the_summary_has_the_present_figure_and_the_worst(dests):
    frame, random = mesh(hours=100, step=10), np.random.default_rng(0)
    hit = (frame["src"] == "c") & frame["dest"].isin([*dests]) & (frame["h"] >= 30)
    loss = random.binomial(6000, hit * np.where(frame["h"] < 40, 0.3, 0.02)) / 6000
    (incident,) = history_of(frame.assign(packet_loss=loss, packets_sent=6000)).incidents
    assert float(incident.summary.partition("%")[0]) == pytest.approx(2, rel=0.2)
    assert (incident.is_open, incident.recurrences, incident.severity < incident.peak_severity) == (True, 0, True)
    assert float(incident.summary.partition("At its worst: ")[2].partition("%")[0]) == pytest.approx(30, rel=0.1)


def test_a_later_spell_has_its_own_figure_and_cause():
    frame = change(link(hours=100, packet_loss=0.0), 30, 31, packet_loss=1)
    (incident,) = history_of(change(frame, 91, 999, packet_loss=0.005)).incidents
    assert (incident.cause, incident.spell_start, incident.summary[:16]) == ("loss", hour(91), "0.5% packet loss")
    assert "At its worst: 100% packet loss" in incident.summary


def test_a_place_that_is_hit_harder_on_some_links_goes_on_when_the_rest_recover():
    frame = mesh("abcdefghi", step=10, packet_loss=0.0)
    frame = change(frame, 30, 36, frame["src"] == "a", packet_loss=0.05)
    frame = change(frame, 36, 99, (frame["src"] == "a") & frame["dest"].isin([*"bcd"]), packet_loss=0.05)
    (incident,) = history_of(frame).incidents
    assert (incident.is_open, incident.recurrences, "on 3 of 8 links from A" in incident.summary) == (True, 0, True)


def test_a_silent_ip_version_is_one_incident_with_all_its_links():
    frame = mesh([f"h{n}" for n in range(40)], hours=36, step=60)
    frame = pd.concat([frame.assign(ip_version=4), frame[frame["h"] < 30].assign(ip_version=6)])
    (incident,) = history_of(frame).incidents
    assert (incident.link_count, len(incident.links), incident.where.ip_version) == (1560, 500, 6)
    assert incident.summary.startswith("No IPv6 measurements from the archive on 1,560 links")


def test_links_that_begin_later_change_nothing_before():
    frame, later = mesh(hours=100, step=10), mesh("aefghijkl", hours=100, step=10, ip_version=6)
    frame = change(frame, 30, 36, frame["src"] == "a", delay=10).assign(ip_version=4)
    assert history_of(pd.concat([frame, later[later["h"] >= 90]])).history == history_of(frame).history != []


def test_a_relapse_adds_only_its_times_to_the_state():
    frame, options, state, sizes = link(hours=24 * 30, step=10), data.settings(), State(), []
    source = data.mesh_of(change(frame, 30, 9999, frame["h"] % 48 < 4, delay=20))
    for result in run_ticks(source, ticks_between(hour(0), hour(24 * 30), options), state, options):
        spells = [each.to_json()["earlier_spells"] for each in state.incidents.values()]  # for the review
        sizes += [len(json.dumps(state.to_json())) - len(json.dumps(spells))] * (result.tick % (2 * DAY) == 0)
    assert [each.recurrences for each in state.incidents.values()] == [13]
    assert max(sizes[-5:]) <= 1.05 * max(sizes[:5])


def test_history_needs_incidents_and_prints_every_version(tmp_path):
    frame = mesh(step=10)
    change(frame, 30, 36, frame["src"] == "a", delay=10).to_csv(path := tmp_path / "mesh.csv")
    lines = data.cli("detect", path, "--incidents", "--history", "--format", "jsonl").stdout.splitlines()
    versions = [(each["updated_at"], each["status"]) for each in map(json.loads, lines)]
    assert (versions[0], versions[-1], sorted(versions)) == ((data.at(31), "open"), (data.at(38), "closed"), versions)
    assert "--history needs --incidents" in data.cli("detect", path, "--history").stderr


def test_the_manual_prints_every_reason_for_closing(root):
    manual = (root / "docs/reference/records.md").read_text().partition("## States")[2].partition("\n## ")[0]
    assert all(f"`{state}`" in manual for state in (Status.OPEN, *ClosedReason))


EFFECTS = [{"delay": 15}, {"packet_loss": 0.03}, {"packet_loss": 1}, None]  # None is silence
events = st.lists(
    st.tuples(
        st.integers(20, 60), st.integers(1, 30), st.sampled_from(EFFECTS), st.sampled_from(["a", "b", "c", "ab", "ce"])
    ),
    max_size=5,
)


@settings(phases=[Phase.generate], max_examples=40)
@given(events, st.integers(21, 79))
def test_any_sequence_of_faults_silences_and_repairs(happenings, cut):
    frame = mesh("abcde", hours=80, step=20, packet_loss=0.0).assign(gone=False, bad=False, bad_delay=False)
    frame["bad_packet_loss"] = False
    for start, length, effect, where in happenings:
        hit = at_site(frame, where) if len(where) == 1 else frame["src"] + frame["dest"] == where
        frame = change(frame, start, start + length, hit, **(effect or {}))
        for column in ("bad", f"bad_{next(iter(effect))}") if effect else ("gone",):
            frame[column] |= hit & frame["h"].between(start, start + length, "left")
    frame["packet_loss"] = frame["packet_loss"].clip(upper=1)
    measured = frame[~frame["gone"]].drop(columns=["gone", "bad", "bad_delay", "bad_packet_loss"])
    whole, links = history_of(measured), frame["src"] + frame["dest"]

    def rows(incident, start, end):
        own = links.isin([each.src + each.dest for each in incident.links])
        return frame[own & frame["timestamp"].between(*pd.to_datetime([start, end], unit="ms", utc=True), "left")]

    for tick in whole.ticks:
        for each in shown(whole, tick):  # trouble is held for at most 3 hours, and noticed within a tick
            assert rows(each, tick - 4 * HOUR - 20 * MINUTE, tick)[["bad", "gone"]].to_numpy().any(), each
    for each in whole.history:
        assert each.start <= min(each.detected_at, each.spell_start) and each.spell_start <= each.end <= each.updated_at
        if each.closed_reason == "recovered":
            latest = rows(each, each.end, each.updated_at).query("not gone")
            own = latest[[f"bad_{metric}" for metric in each.metrics]].any(axis=1)
            assert len(latest) and not own.all(), each
    part = history_of(measured[measured["h"] < cut], end=hour(cut))
    assert part.history == [each for each in whole.history if each.updated_at <= max(part.ticks)]


def test_slow_sites_of_the_production_mesh_close_when_they_are_well(real_data):
    source = read_files([real_data / "osg-2025/throughput.parquet"], data.settings().input).mesh
    outcome = replay(source, data.settings(), history=True)
    for site, unwell, well in (("NET2-LHCONE", "01-29", "02-01"), ("IN2P3-LAPP-LHCONE", "02-06", "02-10")):
        for day, expected in ((unwell, True), (well, False)):
            listed = [x.blamed[:1] for x in shown(outcome, parse_time(f"2025-{day}")) if x.metrics]
            assert ([site] in listed) == expected
    assert all(each.start <= min(each.detected_at, each.end) for each in outcome.history)


def test_standing_loss_of_the_production_mesh_is_put_down_to_its_sites(real_data):
    source = read_files([real_data / "osg-2025/latency.parquet"], data.settings().input).mesh
    found = [each for each in replay(source, data.settings()).incidents if each.is_open]
    first = min(source.series(link, LOSS)[0].min(initial=2**62) for link in range(len(source.links)))
    standing = " ".join(each.suspects[0] for each in found if each.suspects and each.start <= first + HOUR)
    assert all(name in standing for name in ("CIEMAT", "LLR", "CPPM", "LPNHE", "LIV", "FRASCATI", "ROMA1"))
    assert sum(each.is_lone for each in found) <= 6
