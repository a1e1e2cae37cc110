"""Faults that follow, hide or repeat each other are told apart, in sentences that say what was measured."""

import re

import pytest

from meshsift.conf.times import HOUR
from meshsift.pipeline.replay import replay
from meshsift.pipeline.sources.files import read_files
from tests.support import data
from tests.support.data import change, hour

MESH = data.mesh("abcdef", hours=60, step=10, packet_loss=0.0, sent=6000)


def around(site):
    return MESH[["src", "dest"]].eq(site).any(axis=1)


@pytest.fixture
def story(real_data):
    def run(name):
        options = data.settings()
        mesh = read_files([real_data.parent / "cases" / "stories" / f"{name}.parquet"], options.input).mesh
        return replay(mesh, options).incidents

    return run


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("old_loss_then_delay", [("C", None, "standing packet loss"), ("C", None, "^Delay up 40.0 ms on 16 links")]),
        ("two_hosts_in_turn", [("ps.c.example", "recovered", "14 links"), ("ps.b.example", None, "7 links from")]),
        ("worse_site_behind_exchange", [("203.0.113.1", "recovered", r"^2\.0\d% "), ("H", "recovered", r"^40\.\d% ")]),
        ("heavy_loss_then_gone", [("C", None, "on 12 links .* No results since")]),
        ("throughput_decays_fast", [("C", None, "That is now; overall")]),
        ("short_upgrade_then_fallback", [("C", None, "^Throughput down 90% on 16 links")]),
        ("rolling_bad_kernel", [(None, None, "^Throughput down 55% on 72 links from A, B and 7 more")]),
        ("office_hours", [("C", "recovered", "come back 7 times, recurring at about 09:00")]),
        (
            "exchange_fails_twice",
            [("203.0.113.1", "recovered", "loss alone.*back once"), ("203.0.113.1", "recovered", "route.*back once")],
        ),
        ("reinstall_new_address", [("ps.c.example", "recovered", "^No meas"), ("ps.c.example", "recovered", "clock")]),
    ],
)
def test_each_story_is_told_rightly(story, name, expected):
    incidents = sorted(story(name), key=lambda each: (each.start // HOUR, each.cause))
    assert [(next(iter(x.blamed), None), x.closed_reason) for x in incidents] == [each[:2] for each in expected]
    for incident, (*_, words) in zip(incidents, expected, strict=True):
        assert re.search(words, incident.summary)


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
    assert (still.suspects[0], {each["src"] for each in still.links}) == ("c", {"c"})


@pytest.mark.parametrize("end", [36, 36.2, 36.9])
def test_a_closed_incident_gives_the_figure_of_its_spell(end):
    frame = change(change(MESH, 30, end, around("c"), packet_loss=0.05), 35.5, 36, around("c"), packet_loss=0.02)
    (incident,) = data.run(frame).incidents
    assert 5 <= float(re.match(r"[\d.]+(?=% packet loss on 10 links)", incident.summary)[0]) <= 5.3


def test_links_that_have_recovered_are_counted_apart():
    frame = change(MESH, 30, 99, MESH["src"] == "c", delay=20)
    (incident,) = data.run(change(frame, 45, 99, (MESH["src"] == "c") & (MESH["dest"] == "a"), delay=-20)).incidents
    assert (incident.link_count, incident.links_recovered, "on 4 of 5 links from C" in incident.summary) == (5, 1, True)


def test_loss_that_was_always_there_has_no_baseline():
    outcome = data.run(change(MESH, 0, 99, around("c"), packet_loss=0.03))
    assert {(each.kind, each.to_json()["baseline"]) for each in outcome.intervals} == {("standing", None)}


def test_a_misspelt_field_is_an_error():
    (incident,) = data.run(change(MESH, 30, 36, around("c"), delay=20)).incidents
    with pytest.raises(TypeError, match="severty"):
        incident.but(severty=1)
