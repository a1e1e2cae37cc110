"""Each kind of standing problem, and its neighbours."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from meshsift.conf import InputError
from meshsift.pipeline.records.copying import replace
from meshsift.pipeline.records.marks import Acceptance
from meshsift.pipeline.sources.files import read_files
from meshsift.pipeline.standing.audit import audit, cannot_tell
from meshsift.pipeline.standing.levels import levels_of_files
from meshsift.pipeline.standing.survey import LevelSurvey
from meshsift.pipeline.standing.tracking import changes
from tests.support import data
from tests.support.data import change, cli, hour
from tests.support.standing import audited, chosen, gist, rates, scaled, survey

WELL = rates()
BOTH_VERSIONS = pd.concat([rates(ip_version=4), rates(ip_version=6, seed=1)], ignore_index=True)
LATENCY = data.mesh("abcdef", hours=96, step=30, packet_loss=0.0)


def without(frame, **which):
    return frame[~chosen(frame, **which)]


@pytest.mark.parametrize(
    ("frame", "expected"),
    [
        (WELL, []),
        (scaled(WELL, 0.6, src="a"), []),
        (scaled(WELL, 0.1, src="a"), [("slow", "a", "from", None)]),
        (scaled(WELL, 0.1, dest="b"), [("slow", "b", "to", None)]),
        (scaled(WELL, 0.1, host="c"), [("slow", "c", "both", None)]),
        (scaled(BOTH_VERSIONS, 0.1, dest="b", ip_version=6), [("slow", "b", "to", 6)]),
        (scaled(WELL, 0.02, src="a", dest="b"), [("slow", "pair", "from", 4)]),
        (scaled(rates("ab"), 0.02, src="a"), [("slow", "pair", "from", 4)]),
        (scaled(WELL, 0.1, src="a", since=28), []),
        (scaled(WELL, 0.1, src="a", since=10, until=20), []),
        (scaled(WELL, 0.1, src="a", since=20), [("fallen", "a", "from", None)]),
        (scaled(rates(days=120), 0.5, host="a", since=20), [("fallen", "a", "both", None)]),
        (scaled(WELL, 0.4, since=20), [("fallen", "mesh", "both", None)]),
        (scaled(WELL, 0.1, src="a", dest="b", since=20), [("fallen", "pair", "from", 4)]),
        (scaled(WELL, 3, src="a", since=10, until=12), []),
        (without(WELL, host="d", since=12), [("missing", "d", "both", None)]),
        (without(WELL, src="d", since=12), [("missing", "d", "from", None)]),
        (without(BOTH_VERSIONS, host="d", ip_version=6, since=12), [("missing", "d", "both", 6)]),
        (without(WELL, host="d", since=28), []),
        (without(WELL, src="d", dest="e", since=12), []),
        (change(LATENCY, 0, 999, LATENCY["dest"] == "a", packet_loss=0.005), [("lossy", "a", "to", None)]),
        (change(LATENCY, 80, 84, LATENCY["dest"] == "a", packet_loss=1), []),
        (change(LATENCY, 0, 999, chosen(LATENCY, src="a", dest="b"), packet_loss=0.05), [("lossy", "pair", "from", 4)]),
        (change(LATENCY, 0, 999, chosen(LATENCY, src="a", dest="b"), delay=40), []),
    ],
)
def test_one_problem_is_one_record_at_its_place(frame, expected):
    assert gist(audited(frame)) == expected


def test_a_record_says_what_was_measured_what_was_expected_and_since_when():
    (slow,), (fallen,) = audited(scaled(WELL, 0.1, src="a")), audited(scaled(WELL, 0.3, dest="b", since=17))
    assert (slow.measured, slow.expected, slow.since) == (pytest.approx(5e8, 0.1), pytest.approx(5e9, 0.1), None)
    assert (slow.link_count, slow.suspects, slow.cause) == (5, ["a", "A"], None)
    assert "on 5 links from a since at least 2026-03-02;" in slow.summary and "The way back reaches" in slow.summary
    assert (fallen.measured, fallen.expected) == (pytest.approx(1.5e9, 0.1), pytest.approx(5e9, 0.1))
    assert fallen.since == hour(17 * 24)
    assert audited(without(WELL, host="d", since=12))[0].since == hour(12 * 24 - 6)


def test_hosts_of_one_site_make_one_problem():
    frame = rates("abcdefg").replace({"src_site": {"B": "A"}, "dest_site": {"B": "A"}})
    (problem,) = audited(scaled(frame, 0.1, src_site="A"))
    assert (problem.place, problem.suspects, problem.side) == ("site", ["A", "a", "b"], "from")


def test_a_port_and_a_window_are_named():
    port = WELL.assign(throughput=WELL["throughput"].mask(chosen(WELL, host="a"), 9.4e8))
    one_way = dict(zip("bcdef", (20, 30, 45, 70, 100), strict=True))
    far = LATENCY.assign(
        delay=np.where(chosen(LATENCY, host="a"), (LATENCY["src"] + LATENCY["dest"]).str.strip("a").map(one_way), 50)
    )
    window = rates(days=4)
    window["throughput"] = window["throughput"].mask(
        window["src"] == "a", 2e6 * 8000 / (2 * window["dest"].map(one_way))
    )
    assert [each.cause for each in audited(port)] == ["port"]
    (problem,) = audited(pd.concat([window, far]))
    assert (problem.cause, "window of 2 MB" in problem.summary) == ("tcp_window", True)


@pytest.mark.parametrize("offset", [30, -15])
def test_a_wrong_clock_is_named_with_its_offset(offset):
    frame = change(LATENCY, 0, 999, LATENCY["dest"] == "c", delay=offset)
    (problem,) = audited(change(frame, 0, 999, frame["src"] == "c", delay=-offset))
    assert (gist([problem]), problem.measured) == ([("clock", "c", "both", None)], pytest.approx(offset, abs=0.2))
    assert ("ahead" if offset > 0 else "behind") in problem.summary


def test_a_host_that_only_receives_has_its_clock_named_by_negative_delays():
    frame = change(without(LATENCY, src="c"), 0, 999, LATENCY["dest"] == "c", delay=-30).dropna(subset="src")
    (problem,) = audited(frame)
    assert (problem.suspects[0], "at least 10.0 ms behind" in problem.summary) == ("c", True)


def test_the_narrowest_floor_holds():
    frame, floors = scaled(WELL, 0.5, host="a"), [{"throughput": "4 Gbit/s"}]
    assert gist(audited(frame, f"floors={json.dumps(floors)}")) == [("below_floor", "a", "both", None)]
    floors += [{"site": "A", "throughput": "2G"}]
    assert audited(frame, f"floors={json.dumps(floors)}") == []
    floors += [{"host": "a", "throughput": 3e9}]
    assert [each.expected for each in audited(frame, f"floors={json.dumps(floors)}")] == [3e9]
    assert gist(audited(LATENCY, 'floors=[{"delay_ms": 5}]')) == [("below_floor", "mesh", "both", None)]
    with pytest.raises(InputError, match="not a rate"):
        data.settings('floors=[{"throughput": "500 MB/s"}]')


def test_an_archive_that_has_stopped_is_one_problem_and_mends_nothing():
    found = audited(scaled(WELL, 0.1, src="a"), until=45)
    assert sorted(gist(found)) == [("missing", "mesh", "both", None), ("slow", "a", "from", None)]
    assert gist(audited(pd.concat([WELL, LATENCY]))) == [("missing", "mesh", "both", None)]


def test_one_stray_date_does_not_make_the_mesh_missing():
    stray = WELL.head(1).assign(timestamp=pd.Timestamp("2031-01-01", tz="UTC"))
    assert gist(audited(pd.concat([scaled(WELL, 0.1, src="a"), stray]))) == [("slow", "a", "from", None)]


def test_too_little_data_says_what_is_needed(tmp_path):
    assert [line.partition(":")[0] for line in cannot_tell(survey(rates(days=2)))] == [
        f"cannot tell yet what {what}" for what in ("is slow", "has fallen", "is missing")
    ]
    assert list(cannot_tell(survey(WELL))) == []
    scaled(rates(days=2), 0.1, src="a").to_csv(tmp_path / "short.csv")
    done = cli("audit", tmp_path / "short.csv")
    assert (done.returncode, done.stdout, "tests on 3 days" in done.stderr) == (0, "", True)
    done = cli("audit", cwd=tmp_path)
    assert (done.returncode, "no daily levels" in done.stderr) == (2, True)


def test_a_summary_counts_all_the_judged_links_of_the_place_that_it_names():
    frame = rates("abcdefgh", days=7)
    for far_end in "bcdef":
        frame = scaled(scaled(frame, 0.2, src="a", dest=far_end), 0.2, src=far_end, dest="a")
    (problem,) = audited(scaled(frame, 0.2, src="a", dest="g"), 'floors=[{"throughput": "2G"}]')[:1]
    assert "on 11 of 14 links to and from a" in problem.summary


@pytest.mark.parametrize(("start", "end"), [(22, 27), (18, 31)])
def test_a_burst_across_midnight_is_not_yet_standing_loss(start, end):
    frame = change(LATENCY, start, end, LATENCY["dest"] == "a", packet_loss=0.3)
    young = survey(frame, until=2)
    assert audit(young) == []
    assert "whether the loss at a stands or was a burst" in " ".join(cannot_tell(young))
    assert audited(frame, 'floors=[{"packet_loss": "1%"}]', until=2) == []
    assert audited(frame) == []
    assert "burst" not in " ".join(cannot_tell(survey(frame)))


def test_steady_loss_is_listed_after_two_days():
    lost = np.random.default_rng(0).binomial(600, np.where(LATENCY["h"] < 24, 0.01, 0.02)) / 600
    (problem,) = audited(LATENCY.assign(packet_loss=lost * (LATENCY["dest"] == "a")), until=2)
    assert (problem.kind, problem.since, problem.start) == ("lossy", None, hour(0))


@pytest.mark.parametrize(("since", "kind"), [(0, "slow"), (20, "fallen")])
def test_sides_that_differ_have_their_own_figures(since, kind):
    (problem,) = audited(scaled(scaled(WELL, 0.18, src="c", since=since), 0.03, dest="c", since=since))
    assert (problem.kind, problem.side) == (kind, "both")
    assert problem.measured == pytest.approx(1.5e8, rel=0.1)
    assert re.search(r"1\d\d Mbit/s on 5 links to c and .*[89]\d\d Mbit/s on 5 links from c", problem.summary)


def test_a_host_that_is_fast_on_other_links_has_no_slow_port():
    frame = WELL.assign(throughput=WELL["throughput"].mask(chosen(WELL, dest="a"), 9.4e8))
    assert {problem.cause for problem in audited(frame, 'floors=[{"throughput": "1G"}]')} == {None}


@pytest.mark.parametrize(("end", "side"), [("src", "from"), ("dest", "to")])
def test_throttled_hosts_are_found_though_they_are_the_majority(end, side):
    frame = rates("abcdefghi", days=7)
    for host in "acegi":
        frame = scaled(frame, 0.01, **{end: host})
    problems = audited(frame)
    assert sorted(gist(problems)) == [("slow", host, side, None) for host in "acegi"]
    assert {problem.link_count for problem in problems} == {8}


def test_a_longer_way_in_is_no_clock_if_some_far_ends_agree_both_ways():
    longer = (LATENCY["dest"] == "c") & ~LATENCY["src"].isin(["a", "b"])
    assert audited(change(LATENCY, 0, 999, longer, delay=30)) == []


def test_an_archive_has_stopped_though_one_link_goes_on():
    frame = without(WELL, host="d", since=10)
    frame = frame[chosen(frame, until=20) | chosen(frame, src="a", dest="b")]
    mesh, dead_before = audited(frame)
    assert gist([mesh, dead_before]) == [("missing", "mesh", "both", None), ("missing", "d", "both", None)]
    assert "on 29 of 30 links of the mesh" in mesh.summary


def followed(frame, days, accept_on=None):
    """The events of daily audits, and the last records."""
    known, events = {}, []
    for day in days:
        found = changes(survey(frame, until=day), known)
        known |= {each.problem.id: each.problem for each in found}
        events += [(each.event, each.problem.kind, each.problem.closed_reason) for each in found if each.event]
        if day == accept_on:
            known = {
                id: replace(each, accepted=Acceptance(by="kim", at=0, measured=each.measured))
                for id, each in known.items()
            }
    return events, known


def test_a_problem_keeps_its_id_does_not_flap_at_its_bar_and_ends_when_mended():
    frame = scaled(scaled(WELL, 0.32, src="a", until=20), 0.1, src="a", until=6)
    events, known = followed(frame, range(4, 30))
    assert (events, len(known)) == ([("new", "slow", None), ("ended", "slow", "recovered")], 1)


def test_an_accepted_problem_is_listed_again_only_when_it_gets_worse():
    frame = scaled(rates(days=14), 0.2, src="a")
    assert followed(frame, range(4, 14), accept_on=5)[0] == [("new", "slow", None)]
    events, known = followed(scaled(frame, 0.4, src="a", since=6), range(4, 14), accept_on=5)
    assert (events[1:], [each.accepted for each in known.values()]) == ([("worse", "slow", None)], [None])


def test_a_dead_host_stays_listed_after_its_levels_are_gone_and_until_it_is_back():
    frame = without(WELL, host="d", since=5, until=27)
    (first,) = changes(survey(frame, until=10), {})
    known = {first.problem.id: first.problem}
    assert [(x.event, x.problem.status) for x in changes(survey(frame, "levels.keep=14d", until=25), known)] == [
        (None, "open")
    ]
    assert [(x.event, x.problem.closed_reason) for x in changes(survey(frame), known)] == [("ended", "recovered")]
    excluded = changes(survey(frame, 'links.exclude=[{"host": "d"}]', until=12), known)
    assert [each.problem.closed_reason for each in excluded] == ["deselected"]


def test_the_real_meshes(real_data):
    def found(*paths):
        settings = data.settings()
        mesh = read_files([real_data / each for each in paths], settings.input).mesh
        return audit(LevelSurvey(levels_of_files(mesh, settings.levels.keep), settings, survey(WELL).directory))

    osg, rnp = found("osg-2025/throughput.parquet", "osg-2025/latency.parquet"), found("rnp-2024/throughput.parquet")
    places = {(each.kind, each.sites[0], each.side, each.ip_version) for each in osg if each.suspects}
    assert places >= {
        ("slow", "IEPSAS-KOSICE", "from", None),
        ("slow", "DESY-ZN-LHCONE", "to", 4),
        ("slow", "UKI-SOUTHGRID-SUSX", "to", None),
        ("clock", "CIEMAT-LCG2-LHCONE", "both", None),
        ("clock", "SPRACE-REDNESP", "both", None),
        ("lossy", "CIEMAT-LCG2-LHCONE", "to", None),
    }
    assert not [problem for problem in osg if "KHARKOV-KIPT-LCG2-LHCONE" in problem.suspects]
    assert [problem for problem in osg if "on 20 of 51 links to and from ps2.cit-cms" in problem.summary]
    assert len(places) <= 30 and len(osg) - len(places) <= 20
    assert [each.sites for each in osg if each.cause == "tcp_window"] == [["UKI-LT2-IC-HEP-LHCONE"]]
    assert sorted(each[:2] for each in gist(rnp)) == [
        ("fallen", "ac"),
        *(("missing", x) for x in ("mg", "pr", "rj", "rn")),
    ]
