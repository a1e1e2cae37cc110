"""What an incident and a review say of a silence, against the measurements."""

import html

import pandas as pd
import pytest

from meshsift.conf.times import DAY, HOUR, iso, parse_time
from meshsift.jobs.commands.files import desk_on
from meshsift.jobs.desk.reviewing import review_period
from meshsift.pipeline.facts.problems import stored_listing
from meshsift.pipeline.records import wording
from meshsift.pipeline.records.fault import Fault
from meshsift.pipeline.records.state import State
from meshsift.pipeline.tick import run_ticks
from tests.support import data
from tests.support.reviews import Reviewed, day, period_query
from tests.support.standing import chosen, rates

DAYS = 7
WHOLE = data.mesh("abcdef", hours=24 * DAYS, step=60)


def touching(frame, host):
    return frame[(frame["src"] == host) | (frame["dest"] == host)]


def last_result(tests):
    return parse_time(tests["timestamp"].max().isoformat())


def with_silences():
    """Host a loses two links, and then all. Host b stops receiving, and half a day later sending."""
    is_lost = chosen(WHOLE, since=2, dest="a") & WHOLE["src"].isin(["c", "d"])
    is_lost |= chosen(WHOLE, since=2.5, host="a")
    is_lost |= chosen(WHOLE, since=1.5, dest="b") | chosen(WHOLE, since=2, src="b")
    is_between_them = WHOLE["src"].isin(["a", "b"]) & WHOLE["dest"].isin(["a", "b"])
    is_before_its_first_test = ~chosen(WHOLE, since=2.4) & (WHOLE["src"] == "a") & (WHOLE["dest"] == "f")
    frame = WHOLE[~(is_lost | is_between_them | is_before_its_first_test)]
    # A new host at A receives tests, and sends none.
    to_new_host = WHOLE[chosen(WHOLE, since=2.6, dest="a") & WHOLE["src"].isin(["d", "e"])].assign(dest="a-new")
    return pd.concat([frame, to_new_host], ignore_index=True)


MESH = with_silences()


@pytest.fixture(scope="module")
def reviewed(tmp_path_factory):
    return Reviewed(MESH, tmp_path_factory.mktemp("silences"))


def silence_of(reviewed, host, time):
    incidents = reviewed.get("/api/v1/incidents", at=iso(time)).json["items"]
    (silence,) = [incident for incident in incidents if incident["suspects"] == [host]]
    return silence


def test_a_links_silence_that_grows_into_its_hosts_is_dated_from_the_hosts_last_result(reviewed):
    of_host = touching(MESH, "a")
    link_stopped = last_result(of_host[of_host["src"] == "c"])
    host_stopped = last_result(of_host)
    silence = silence_of(reviewed, "a", day(4))
    assert parse_time(silence["detected_at"]) < host_stopped
    assert (silence["start"], silence["spell_start"]) == (iso(link_stopped), iso(host_stopped))
    assert silence["summary"] == (
        f"No measurements from a on 8 links after {wording.moment(host_stopped)} UTC. "
        f"Some tests had stopped at {wording.moment(link_stopped)} UTC."
    )
    page = reviewed.get("/incident", id=silence["id"]).text
    assert f"<dt>Since</dt><dd>{wording.moment(host_stopped)} UTC" in page


@pytest.mark.parametrize("host", ["a", "b"])
@pytest.mark.parametrize("days", [3, 4.75, DAYS])
def test_a_dead_host_keeps_all_of_its_links_until_it_is_given_up(reviewed, host, days):
    """One link of a had only a few tests. One side of b is given up before the other."""
    of_host = touching(MESH, host)
    silence = silence_of(reviewed, host, day(days))
    assert silence["link_count"] == of_host.groupby(["src", "dest"]).ngroups
    assert silence["place"]["side"] == "both"
    assert f"after {wording.moment(last_result(of_host))} UTC." in silence["summary"]


def test_a_new_host_that_only_receives_does_not_end_its_sites_silence(reviewed):
    hours = (day(4) - last_result(touching(MESH, "a"))) / HOUR
    assert reviewed.rows(day(1), day(4))["A"]["hours_silent"] == hours


def test_a_review_gives_the_true_start_of_an_incident_and_its_hours_in_the_period(reviewed):
    stopped = last_result(touching(MESH, "a"))
    (listed,) = reviewed.rows(day(4), day(6))["A"]["incidents"]
    assert (listed["start"], listed["hours"]) == (iso(stopped), 48)
    page = html.unescape(reviewed.get("/review", site="A", **period_query(day(4), day(6))).text)
    assert f"{wording.moment(stopped)} UTC, with 48 h in this period: No measurements" in page


def test_a_saved_state_keeps_both_what_decides_and_what_is_told():
    state = State()
    list(run_ticks(data.mesh_of(MESH), range(day(1), day(1) + 4 * DAY, HOUR), state, data.settings()))
    retold = [fault for fault in state.faults.values() if fault.told]
    assert sorted(fault.suspects for fault in retold) == [["a"], ["b"]]
    for fault in retold:
        assert Fault.recovered_from(state.incidents[fault.id]).with_private_json(fault.private_json()) == fault


def test_files_are_audited_weekly_and_a_review_also_at_its_own_end(tmp_path):
    """The data begins on a Monday. Host b is missing by the second Monday after, and c only later in that week."""
    frame = rates(days=22)
    frame = frame[~chosen(frame, since=8, host="b") & ~chosen(frame, since=14, host="c")]
    frame.to_parquet(tmp_path / "rates.parquet")
    with desk_on(data.settings(), [tmp_path / "rates.parquet"], audits_weekly=True, run_ticks=False) as desk:
        listing = stored_listing(desk.store, day(20), is_past=True)
        sites = review_period(desk, day(13), day(20)).sites
    assert listing.audited_at == day(14)
    assert [problem.sites for problem in listing.open] == [["B"]]
    assert sorted(site.site for site in sites if site.figures.problems) == ["B", "C"]
