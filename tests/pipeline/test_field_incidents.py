"""Incidents of kinds that were first seen in real measurements."""

import json

import pandas as pd
import pytest

from meshsift.pipeline.replay import replay
from meshsift.pipeline.sources.files import read_files
from tests.support import data
from tests.support.data import change, hour
from tests.support.standing import rates, scaled

SHORT_WAY = "192.0.2.1 203.0.113.1 192.0.2.9"
LONG_WAY = "192.0.2.1 203.0.113.21 203.0.113.22 192.0.2.9"


def incidents_of(frame):
    return [incident for incident in data.run(frame).incidents if incident.closed_reason != "merged"]


def opposite_steps():
    """From hour 30, the delay from a to b is 15 ms longer, and that of the way back 15 ms shorter."""
    frame = data.mesh("ab", hours=36, delay=40)
    frame = change(frame, 30, 99, frame["src"] == "a", delay=15)
    return change(frame, 30, 99, frame["src"] == "b", delay=-15)


def test_opposite_steps_are_a_clock_only_in_one_way_delay():
    frame = opposite_steps()
    assert [incident.cause for incident in incidents_of(frame)] == ["clock_offset"]
    assert [incident.cause for incident in incidents_of(frame.rename(columns={"delay": "rtt"}))] == ["unknown"]


@pytest.mark.parametrize(("swapped_at", "cause"), [(30, "route_change"), (10, "clock_offset")])
def test_opposite_steps_are_no_clock_where_the_two_ways_swapped_routes(swapped_at, cause):
    frame = opposite_steps()
    takes_long_way = (frame["src"] == "a") == (frame["h"] >= swapped_at)
    frame["route"] = takes_long_way.map({True: LONG_WAY, False: SHORT_WAY}).where(frame["h"] % 0.5 == 0)
    assert [incident.cause for incident in incidents_of(frame) if incident.metrics] == [cause]


@pytest.mark.parametrize(("silent_until", "reason"), [(999, "no_data"), (110, "new_normal")])
def test_a_change_becomes_normal_only_while_it_is_measured(silent_until, reason):
    frame = change(data.link(hours=140, step=10), 30, 999, delay=15)
    frame = frame[~frame["h"].between(60, silent_until)]
    elsewhere = data.link("c", "d", hours=140, step=10)
    (incident,) = [incident for incident in incidents_of(pd.concat([frame, elsewhere])) if incident.metrics]
    assert incident.closed_reason == reason


def test_recurring_congestion_is_one_incident_though_a_spell_shows_first_in_the_delay():
    frame = data.link(hours=24 * 6, step=10)
    frame["throughput"] = frame["delay"] * 1e7
    for day in (3, 4, 5):
        frame = change(frame, 24 * day + 12, 24 * day + 18, throughput=-1.5e8)
    frame = change(frame, 24 * 5 + 6, 24 * 5 + 18, delay=10)
    (incident,) = incidents_of(frame)
    assert incident.recurrences == 2
    assert incident.metrics == ["delay", "throughput"]


@pytest.mark.parametrize(("outgoing", "words"), [(0.55, "on 5 links to a"), (0.2, "on 10 links to and from a")])
def test_a_side_that_suffers_far_less_is_not_named(outgoing, words):
    frame = scaled(rates(days=14), 0.15, dest="a", since=9, until=11)
    (incident,) = incidents_of(scaled(frame, outgoing, src="a", since=9, until=11))
    assert words in incident.summary.lower()
    assert f"on {incident.link_count} links" in incident.summary


def atlas_traceroute(probe, minute, arrives):
    last_reply = {"from": "203.0.113.9", "rtt": 20} if arrives else {"x": "*"}
    return {
        "type": "traceroute",
        "prb_id": probe,
        "timestamp": hour(minute / 60) // 1000,
        "dst_addr": "203.0.113.9",
        "result": [{"hop": 1, "result": [{"from": "192.0.2.1", "rtt": 2}]}, {"hop": 2, "result": [last_reply]}],
    }


def test_a_target_that_atlas_traceroutes_no_longer_reach_has_an_outage(tmp_path):
    minutes = range(0, 48 * 60, 15)
    results = [atlas_traceroute(probe, at, not 30 * 60 <= at < 40 * 60) for probe in range(4) for at in minutes]
    path = tmp_path / "atlas.json"
    path.write_text(json.dumps(results))
    settings = data.settings()
    (incident,) = replay(read_files([path], settings.input).mesh, settings).incidents
    assert (incident.cause, incident.start, incident.link_count) == ("outage", hour(30), 4)


def test_the_links_of_a_side_that_has_recovered_are_not_counted_as_those_of_the_other():
    frame = data.mesh("abcde", hours=34, step=10)
    frame = change(frame, 26, 99, frame["dest"] == "a", delay=15)
    (incident,) = incidents_of(change(frame, 26, 29, frame["src"] == "a", delay=15))
    assert "on 4 of 8 links, now only to a" in incident.summary.lower()


def test_a_few_bad_links_of_one_side_do_not_hide_the_many_of_the_other():
    frame = data.mesh("abcdefghi", hours=30, step=20)
    frame = frame[(frame["dest"] != "a") | frame["src"].isin(["b", "c", "d"])]
    frame = change(frame, 26, 99, frame["src"] == "a", delay=10)
    (incident,) = incidents_of(change(frame, 26, 99, frame["dest"] == "a", delay=40))
    assert incident.link_count == 11
