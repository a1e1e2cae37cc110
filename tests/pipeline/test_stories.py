"""Faults that follow, hide or repeat each other are told apart, in sentences that say what was measured."""

import re
from itertools import permutations
from typing import NamedTuple

import numpy as np
import pytest

from meshsift.conf.times import HOUR
from meshsift.pipeline.records.copying import replace
from meshsift.pipeline.records.state import State
from meshsift.pipeline.replay import replay
from meshsift.pipeline.tick import run_ticks
from tests.support import data, stories
from tests.support.data import change, hour

ENDS = ("src", "dest")
MESH = data.mesh("abcdef", hours=60, step=10, packet_loss=0.0, sent=6000)


def around(site):
    return MESH[["src", "dest"]].eq(site).any(axis=1)


class Told(NamedTuple):
    """Says how one incident should be told. `words` is a pattern to find in its summary."""

    blamed: str | None
    closed_reason: str | None
    words: str


EXPECTED = {
    stories.old_loss_then_delay: [
        Told("C", None, "standing packet loss"),
        Told("C", None, "^Delay up 40.0 ms on 16 links"),
    ],
    stories.two_hosts_in_turn: [
        Told("ps.c.example", "recovered", "14 links"),
        Told("ps.b.example", None, "7 links from"),
    ],
    stories.worse_site_behind_exchange: [
        Told("203.0.113.1", "recovered", r"^2\.0\d% "),
        Told("H", "recovered", r"^40\.\d% "),
    ],
    stories.heavy_loss_then_gone: [Told("C", None, "on 12 links .* No results since")],
    stories.throughput_decays_fast: [Told("C", None, "That is now; overall")],
    stories.short_upgrade_then_fallback: [Told("C", None, "^Throughput down 90% on 16 links")],
    stories.rolling_bad_kernel: [Told(None, None, "^Throughput down 55% on 72 links from A, B and 7 more")],
    stories.office_hours: [Told("C", "recovered", "come back 7 times, recurring at about 09:00")],
    stories.exchange_fails_twice: [
        Told("203.0.113.1", "recovered", "loss alone.*back once"),
        Told("203.0.113.1", "recovered", "route.*back once"),
    ],
    stories.reinstall_new_address: [
        Told("ps.c.example", "recovered", "^No meas"),
        Told("ps.c.example", "recovered", "clock"),
    ],
}


@pytest.mark.parametrize("story", stories.ALL)
def test_each_story_is_told_rightly(story):
    incidents = data.run(story()).incidents
    incidents.sort(key=lambda incident: (incident.start // HOUR, incident.cause))
    assert len(incidents) == len(EXPECTED[story])
    for incident, told in zip(incidents, EXPECTED[story], strict=True):
        assert next(iter(incident.blamed), None) == told.blamed
        assert incident.closed_reason == told.closed_reason
        assert re.search(told.words, incident.summary)


@pytest.mark.parametrize(("site", "second"), [("b", 38), ("e", 47.5)])
@pytest.mark.parametrize(
    ("old", "new"), [({"packet_loss": 0.02}, {"delay": 25}), ({"delay": 12}, {"packet_loss": 0.1})]
)
def test_trouble_with_its_own_onset_is_its_own_incident(site, second, old, new):
    frame = change(change(MESH, 30, 99, around(site), **old), second, second + 5, around(site), **new)
    first, later = sorted(data.run(frame).incidents, key=lambda each: each.start)
    assert [(x.blamed[0], x.metrics, x.is_open) for x in (first, later)] == [
        (site.upper(), [*old], True),
        (site.upper(), [*new], False),
    ]
    assert later.start == pytest.approx(hour(second), abs=HOUR / 4)


@pytest.mark.parametrize("amounts", [{"delay": 20}, {"packet_loss": 0.05}])
def test_a_host_that_has_recovered_is_not_blamed_for_its_neighbour(amounts):
    frame = change(change(MESH, 30, 40, MESH["src"] == "b", **amounts), 38, 99, MESH["src"] == "c", **amounts)
    frame = frame.replace({"src_site": {"B": "C"}, "dest_site": {"B": "C"}})
    (still,) = [each for each in data.run(frame).incidents if each.is_open]
    assert (still.suspects[0], {each.src for each in still.links}) == ("c", {"c"})


@pytest.mark.parametrize("end", [36, 36.2, 36.9])
def test_a_closed_incident_gives_the_figure_of_its_spell(end):
    frame = change(change(MESH, 30, end, around("c"), packet_loss=0.05), 35.5, 36, around("c"), packet_loss=0.02)
    (incident,) = data.run(frame).incidents
    assert 5 <= float(re.match(r"[\d.]+(?=% packet loss on 10 links)", incident.summary)[0]) <= 5.3


def test_links_that_have_recovered_are_counted_apart():
    frame = change(MESH, 30, 99, MESH["src"] == "c", delay=20)
    (incident,) = data.run(change(frame, 45, 99, (MESH["src"] == "c") & (MESH["dest"] == "a"), delay=-20)).incidents
    assert (incident.link_count, incident.links_recovered, "on 4 of 5 links from C" in incident.summary) == (5, 1, True)


@pytest.mark.parametrize(("step", "metric"), [(300, {"throughput": -8.5e9}), (10, {"delay": 20})])
def test_an_open_incident_does_not_go_on_calling_recovered_links_bad(step, metric):
    frame = data.mesh("abcdefg", hours=24 * 14, step=step, throughput=9e9)
    ended = 24 * 11
    history = replay(
        data.mesh_of(change(frame, ended - 24, ended, frame["src"] == "c", **metric)), data.settings(), history=True
    ).history
    worst, (waiting, closed) = max(history, key=lambda each: each.severity), history[-2:]
    assert (waiting.is_open, waiting.links_recovered, closed.is_open) == (True, waiting.link_count, False)
    assert waiting.summary.endswith("All of the links are well again.") and waiting.severity < worst.severity
    assert "well again" not in closed.summary


def test_loss_that_was_always_there_has_no_baseline():
    outcome = data.run(change(MESH, 0, 99, around("c"), packet_loss=0.03))
    assert {(each.kind, each.to_json()["baseline"]) for each in outcome.intervals} == {("standing", None)}


def test_a_misspelt_field_is_an_error():
    (incident,) = data.run(change(MESH, 30, 36, around("c"), delay=20)).incidents
    with pytest.raises(TypeError, match="severty"):
        replace(incident, severty=1)


@pytest.mark.parametrize(("small", "both_ways"), [("ab", True), ("ab", False), ("abc", True)])
def test_a_cable_between_two_groups_of_sites_is_one_segment(small, both_ways):
    frame = data.mesh("abcdefghi", hours=44, step=10)
    out, back = (frame[one].isin([*small]) & ~frame[other].isin([*small]) for one, other in permutations(ENDS))
    (incident,) = data.run(change(frame, 30, 40, out | (back & both_ways), delay=14)).incidents
    assert (incident.where.kind, incident.suspects) == ("shared", [])


def test_two_sites_that_fail_at_once_are_both_named():
    incidents = data.run(change(change(MESH, 30, 40, around("a"), delay=14), 30, 40, around("b"), delay=14)).incidents
    assert sorted(each.suspects[0] for each in incidents) == ["A", "B"]


@pytest.mark.parametrize("pace", [1, -0.5])
def test_a_clock_that_drifts_is_one_clock(pace):
    ahead = pace * (MESH["h"] - 30).clip(lower=0) * ((MESH["dest"] == "c") * 1.0 - (MESH["src"] == "c"))
    (incident,) = data.run(MESH.assign(delay=MESH["delay"] + 30 + ahead)).incidents
    assert (incident.kind, incident.suspects[0]) == ("clock", "c")


@pytest.mark.parametrize("rate", [0.01, 0.0006])
def test_standing_loss_that_is_mended_closes_once(rate):
    lost = np.random.default_rng(0).binomial(6000, np.where(around("c") & (MESH["h"] < 36), rate, 1e-6))
    (incident,) = data.run(MESH.assign(packet_loss=lost / 6000)).incidents
    assert (incident.closed_reason, incident.recurrences) == ("recovered", 0)


@pytest.mark.parametrize("back_at", [37, 38, 40])
def test_a_fault_inside_a_stall_of_the_archive_is_its_sites(back_at):
    frame, state, settings = change(MESH, 31, 34, around("c"), delay=20), State(), data.settings()
    stalled, whole = data.mesh_of(frame[frame["h"] < 30]), data.mesh_of(frame)
    list(run_ticks(stalled, [hour(each) for each in range(28, back_at)], state, settings))
    late = {hour(each): set(whole.numbers) for each in range(31, back_at)}
    list(run_ticks(whole, [hour(back_at), hour(back_at + 1)], state, settings, late=late))
    assert [x.suspects[:1] for x in state.incidents.values() if x.metrics] == [["C"]]


@pytest.mark.parametrize("first_tick", [43, 47])
def test_a_first_start_opens_nothing_that_is_over(first_tick):
    frame = change(change(MESH, 30, 33, around("c"), delay=20), 38, 41, around("c"), delay=20)
    outcome = replay(data.mesh_of(frame), data.settings(), hour(first_tick), hour(first_tick))
    assert [each for each in outcome.incidents if each.is_open] == []
