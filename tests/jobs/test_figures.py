"""Each figure equals a plain calculation over its stated period, is the same everywhere, and stays as it was."""

import json
import random
import re
import sqlite3
from contextlib import closing
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from meshsift.conf.settings import Mute
from meshsift.conf.times import DAY, HOUR, MINUTE, iso, parse_time
from meshsift.jobs.commands import files
from meshsift.jobs.commands.ticket import run_ticket
from meshsift.jobs.desk.desk import open_desk
from meshsift.jobs.desk.explaining import explain_link, explain_place
from meshsift.jobs.desk.records import incident_called
from meshsift.jobs.desk.tickets import text_of, ticket_of
from meshsift.pipeline.records import wording
from meshsift.pipeline.records.mutes import Lifting, MuteRecord
from tests.support import data
from tests.support.api import Api, lived_through, replayed
from tests.support.data import at, change, hour

SEED = 0
LAST_HOUR = 130
# An open interval is kept anew only when its severity or its scores move. In between, these fields are not known.
DRIFTING = {"end", "updated_at", "observed", "summary", "tcp_limit"}
# Only the latest scores have these.
LONG_SCORES = {"detectors", "importances", "roc", "recipe"}
STAGES = ("before", "during", "bad_stretch", "latest", "after")


class Story(NamedTuple):
    """One mesh's API as it is at the end, and as it was at some earlier ticks."""

    now: Api
    then: dict[int, Api]
    ticks: range

    @classmethod
    def of(cls, frame, folder, first_tick, stops, mutes=()):
        then = lived_through(frame, folder, stops, mutes)
        return cls(then.pop(max(stops)), then, range(first_tick, max(stops) + 1, HOUR))


def simulated_frame():
    """Site A fails twice, B fails under a mute, C has two levels of delay and some loss, and F joins late."""
    frame = data.mesh("abcdef", hours=LAST_HOUR, step=10, packet_loss=0.0)
    frame = change(frame, 30, 36, frame["src"] == "a", delay=15)
    frame = change(frame, 41, 47, frame["src"] == "a", delay=15)
    frame = change(frame, 52, 60, frame["src"] == "b", delay=30)
    frame = change(frame, 70, 78, frame["src"] == "c", delay=12)
    frame = change(frame, 78, 86, frame["src"] == "c", delay=120)
    frame = change(frame, 70, 75, frame["src"] == "c", packet_loss=0.05)
    frame = change(frame, 64, 999, (frame["src"] == "d") & (frame["dest"] == "e"), packet_loss=0.02)
    touches_f = (frame["src"] == "f") | (frame["dest"] == "f")
    return frame[~touches_f | (frame["h"] >= 90)]


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    lifted = Lifting(by="lee", at=hour(66))
    mute = MuteRecord(id="0badcafe", mute=Mute(src=["b"], reason="new router"), by="kim", at=hour(53), lifted=lifted)
    stops = [hour(number) for number in (33, 40, 44, 57, 63, 83, LAST_HOUR)]
    return Story.of(simulated_frame(), tmp_path_factory.mktemp("simulated"), hour(26), stops, [mute])


@pytest.fixture(scope="module")
def osg(real_data, tmp_path_factory):
    frame = pd.read_parquet(real_data / "osg-2025/throughput.parquet")
    stops = [parse_time(time) for time in ("2025-01-28T23:00", "2025-01-30T07:00", "2025-02-01T12:00")]
    return Story.of(frame, tmp_path_factory.mktemp("osg"), parse_time("2025-01-26"), stops)


@pytest.fixture(params=["simulated", "osg"])
def story(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def dice():
    return random.Random(SEED)


# A plain calculation


def measured(frame, link, metric, figure):
    """Return the link's tests in the figure's period, by their time."""
    rows = (frame["src"] == link["src"]) & (frame["dest"] == link["dest"])
    if "ip_version" in frame:
        rows &= frame["ip_version"] == link["ip_version"]
    tests = frame[rows].set_index("timestamp")[metric].dropna()
    return tests[(tests.index >= figure["from"]) & (tests.index < figure["to"])]


def plain_value(tests, metric, statistic):
    match statistic:
        case "median":
            return tests.median()
        case "mean":
            return tests.mean()
        case "median_of_days" if metric == "packet_loss":
            return tests.groupby(tests.index.date).mean().quantile(0.5, interpolation="lower")
        case "median_of_days":
            return tests.groupby(tests.index.date).median().median()
    raise AssertionError(f"{statistic} is no statistic of one link's tests")


def assert_is_plain(figure, frame, link, metric):
    tests = measured(frame, link, metric, figure)
    assert figure["tests"] == len(tests)
    assert figure["value"] == pytest.approx(plain_value(tests, metric, figure["statistic"]), rel=1e-5)


def assert_is_median_of_links(figure, frame, links, metric, is_of_problem):
    is_of_whole_days = all(figure[edge].endswith("T00:00:00Z") for edge in ("from", "to"))
    is_long = parse_time(figure["to"]) - parse_time(figure["from"]) > DAY
    by_days = is_of_whole_days and is_long and (is_of_problem or metric != "throughput")
    statistic = "median_of_days" if by_days else "mean" if metric == "packet_loss" else "median"
    tests_by_link = [tests for link in links if len(tests := measured(frame, link, metric, figure))]
    values = [plain_value(tests, metric, statistic) for tests in tests_by_link]
    assert figure["tests"] == sum(map(len, tests_by_link))
    assert figure["value"] == pytest.approx(np.median(values), rel=1e-5)


def drawn_links(api, tick, dice, count):
    """Draw links that had been tested by the tick, as the query of `/links`."""
    tested = api.frame[api.frame["timestamp"].between(iso(tick - 24 * HOUR), iso(tick), inclusive="left")]
    rows = tested.sample(count, random_state=dice.randrange(2**32))
    return [{"src": row.src, "dest": row.dest, "at": iso(tick)} for row in rows.itertuples()]


def drawn_tickets(api, tick, dice, count):
    """Draw the addresses of tickets: of incidents at places, of incidents on lone links, and of standing problems."""
    incidents = api.items("/incidents", at=iso(tick), limit=500)
    at_places = [f"/incidents/{incident['id']}/ticket" for incident in incidents if incident["suspects"]]
    others = [f"/incidents/{incident['id']}/ticket" for incident in incidents if not incident["suspects"]]
    problems = [f"/problems/{problem['id']}/ticket" for problem in api.items("/problems", at=iso(tick))]
    return [path for paths in (at_places, others, problems) for path in dice.sample(paths, min(count, len(paths)))]


def test_each_figure_of_a_link_equals_pandas_over_its_period(story, dice):
    for tick in dice.sample(story.ticks, 8):
        for query in drawn_links(story.now, tick, dice, 3):
            for series in story.now.items("/links", **query):
                latest = series["latest"]
                assert_is_plain(latest, story.now.frame, series, series["metric"])
                assert latest["to"] == iso(tick)
                assert latest["tests"] == 1 or latest["from"] == iso(tick - HOUR)
                if usual := series["usual"]:
                    assert_is_plain(usual, story.now.frame, series, series["metric"])
                    assert usual["to"] <= latest["from"]


def test_on_the_production_mesh_a_slow_night_is_the_latest_and_not_the_usual(osg):
    frame = osg.now.frame
    night = "2025-01-28T23:00Z"
    of_pair = frame[(frame["src_site"] == "MWT2_IU") & (frame["dest_site"] == "NET2-LHCONE")]
    last_test = of_pair[of_pair["timestamp"] < night].iloc[-1]
    items = osg.now.items("/links", src=last_test["src"], dest=last_test["dest"], at=night)
    assert any(series["latest"]["value"] < 1e8 < 5e9 < series["usual"]["value"] for series in items)


def test_each_figure_of_a_ticket_equals_pandas_over_its_period_and_is_in_its_text(story, dice):
    frame = story.now.frame
    checked_stages = set()
    for tick in [*dice.sample(story.ticks, 3), story.ticks[-1]]:
        for path in drawn_tickets(story.now, tick, dice, 2):
            ticket = story.now.get(path, at=iso(tick))
            for course in ticket["worst_links"]:
                figures = {stage: course[stage] for stage in STAGES if course[stage]}
                for stage, figure in figures.items():
                    assert figure["to"] <= iso(tick)
                    if figure["statistic"] != "recorded":
                        assert_is_plain(figure, frame, course, course["metric"])
                        checked_stages.add(stage)
                present = course["latest"] or course["during"]
                assert wording.quantity(present["value"], course["metric"]) in ticket["text"]
            for far_end in ticket["far_ends"]:
                for figure in filter(None, (far_end["before"], far_end["during"])):
                    assert_is_median_of_links(figure, frame, far_end["links"], far_end["metric"], "/problems" in path)
    assert checked_stages >= {"before", "during", "latest", "after"}


def tickets_of_degradations(api, **query):
    """Yield each incident that has metrics, with its ticket."""
    for incident in api.items("/incidents", limit=500, **query):
        if incident["metrics"]:
            yield incident, api.get(f"/incidents/{incident['id']}/ticket")


def period_in_words(words, incident, tick):
    """Return the period that an operator takes the words after a level to mean."""
    if words == "since it began":
        return incident["spell_start"], iso(tick)
    if words == "during":
        return incident["spell_start"], iso(parse_time(incident["end"]) + 1000)
    start, end = re.fullmatch(r"(?:from|at) (\S+ \S+)(?: to (.+))? UTC", words).groups()
    end = end or start
    if " " not in end:
        end = f"{start[:10]} {end}"
    last_minute = parse_time(end.replace(" ", "T"))
    return iso(parse_time(start.replace(" ", "T"))), iso(min(last_minute + MINUTE, tick))


def assert_level_is_as_worded(level, ticket, incident, frame, tick):
    metric = level["metric"]
    name = wording.METRIC_NAMES[metric].capitalize()
    value, words = re.search(
        rf"^{name}: (?:.*? before, )?(.+?) (since it began|during|(?:from|at) .*? UTC)", ticket["text"], re.MULTILINE
    ).groups()
    start, end = period_in_words(words, incident, tick)
    tests_by_link = [measured(frame, link, metric, {"from": start, "to": end}) for link in level["links"]]
    statistic = "mean" if metric == "packet_loss" else "median"
    values = [plain_value(tests, metric, statistic) for tests in tests_by_link if len(tests)]
    assert level["during"]["value"] == pytest.approx(np.median(values), rel=1e-5)
    assert value == wording.quantity(level["during"]["value"], metric)


def test_a_tickets_level_equals_pandas_over_the_period_that_its_words_state(story):
    checked_count = 0
    for tick, api in story.then.items():
        for incident, ticket in tickets_of_degradations(api):
            for level in ticket["levels"]:
                is_by_days = level["metric"] != "throughput" and parse_time(incident["spell_start"]) < tick - 2 * DAY
                if not (is_by_days and incident["status"] == "open") and incident["closed_reason"] != "muted":
                    assert_level_is_as_worded(level, ticket, incident, api.frame, tick)
                    checked_count += 1
    assert checked_count >= len(story.then)


@pytest.fixture(scope="module")
def recovering(tmp_path_factory):
    """Site A's throughput falls for half a day. One link stays down, and the others are well again."""
    frame = data.mesh("abcdef", hours=319, step=240, throughput=900e6).drop(columns="delay")
    from_a = frame["src"] == "a"
    frame.loc[from_a & frame["h"].between(300, 312), "throughput"] = 30e6
    frame.loc[from_a & (frame["dest"] == "b") & (frame["h"] >= 300), "throughput"] = 30e6
    return lived_through(frame, tmp_path_factory.mktemp("recovering"), [hour(319)], ())[hour(319)]


# What is unwell now


def condition_of(api, link, metric):
    for series in api.items("/links", src=link["src"], dest=link["dest"]):
        if (series["ip_version"], series["metric"]) == (link["ip_version"], metric):
            return series["condition"]
    return None


def is_unwell(api, link, metrics):
    return any(condition_of(api, link, metric) in ("unwell", "bad") for metric in metrics)


def assert_tells_what_is_unwell_now(api, incident, ticket):
    unwell_count = sum(is_unwell(api, link, incident["metrics"]) for link in incident["links"])
    assert ticket["links_unwell"] == unwell_count
    assert api.page("/incident", id=incident["id"])["incident"]["links_unwell"] == unwell_count
    for course in ticket["worst_links"]:
        assert is_unwell(api, course, [course["metric"]])
    tested = {re.search(r"--source (\S+) --dest (\S+)", task).groups() for task in ticket["tasks"]}
    assert tested <= {(course["src"], course["dest"]) for course in ticket["worst_links"]}


def test_a_ticket_and_a_row_call_unwell_what_the_api_does(story):
    for api in story.then.values():
        for incident, ticket in tickets_of_degradations(api, status="open"):
            assert_tells_what_is_unwell_now(api, incident, ticket)


def test_a_lone_link_that_is_well_again_gets_no_task_though_its_incident_is_open(tmp_path):
    frame = data.mesh("abc", hours=41, step=10)
    api = replayed(change(frame, 28, 40, (frame["src"] == "a") & (frame["dest"] == "b"), delay=30), tmp_path)
    ((incident, ticket),) = tickets_of_degradations(api, status="open")
    assert_tells_what_is_unwell_now(api, incident, ticket)
    assert (ticket["worst_links"], ticket["tasks"]) == ([], [])
    assert "a → b (well again)" in ticket["text"]


def test_a_recovering_incidents_row_counts_the_links_of_its_change_and_lasts_up_to_the_tick(recovering):
    tick = hour(319)
    api = recovering
    ((incident, ticket),) = tickets_of_degradations(api, status="open")
    assert_tells_what_is_unwell_now(api, incident, ticket)
    page = api.page("/incident", id=incident["id"])
    row = page["incident"]
    assert incident["summary"].startswith(f"{row['change']} on {row['links_of_change']} ")
    assert row["lasted"] == wording.duration(tick - parse_time(incident["spell_start"]))
    assert sorted(row["state"] for row in page["rows"]) == ["now well again"] * 4 + ["open"]
    assert (row["links_unwell"], row["links_recovered"], row["links"]) == (1, 4, 5)


def test_trouble_that_a_median_hides_is_given_as_a_stretch_beside_it(tmp_path):
    frame = data.mesh("abcdef", hours=60, step=10)
    for number, dest in enumerate("bcdef"):
        is_link = (frame["src"] == "a") & (frame["dest"] == dest)
        frame = change(frame, 30, 33 if number < 3 else 44, is_link, delay=40)
        frame = change(frame, 41, 44, is_link & (number < 3), delay=40)
    api = replayed(frame, tmp_path)
    tickets = list(tickets_of_degradations(api))
    stretches = [course for _, ticket in tickets for course in ticket["worst_links"] if course["bad_stretch"]]
    assert stretches
    for course in stretches:
        assert_is_plain(course["bad_stretch"], frame, course, "delay")
        assert course["bad_stretch"]["value"] > course["before"]["value"] + 30
    for incident, ticket in tickets:
        assert_level_is_as_worded(ticket["levels"][0], ticket, incident, frame, hour(60))


# The same figure everywhere


def test_the_page_the_command_and_the_api_give_one_ticket(story, dice, capsys, monkeypatch):
    for tick, api in story.then.items():
        monkeypatch.setattr(files, "open_desk", lambda settings, mesh=api.mesh: open_desk(settings, mesh))
        for path in drawn_tickets(api, tick, dice, 1):
            ticket = api.get(path)
            run_ticket(api.settings, ticket["id"], files=[])
            assert capsys.readouterr().out == ticket["text"] + "\n"
            assert story.now.page("/ticket", id=ticket["id"], at=iso(tick))["ticket"] == ticket["text"]
            if "/incidents" in path:
                assert (
                    story.now.page("/incident", id=ticket["id"], at=iso(tick))["incident"]["ticket"] == ticket["text"]
                )


def test_a_link_has_one_latest_figure_in_the_api_a_ticket_its_pairs_page_and_explain(story, dice):
    compared_count = 0
    for tick, api in story.then.items():
        for path in drawn_tickets(api, tick, dice, 1):
            for course in api.get(path)["worst_links"][:1]:
                if course["latest"]:
                    assert_latest_is_the_same_elsewhere(course, api, tick)
                    compared_count += 1
    assert compared_count >= 2


def assert_latest_is_the_same_elsewhere(course, api, tick):
    metric = course["metric"]
    items = api.items("/links", src=course["src"], dest=course["dest"])
    (series,) = (
        series for series in items if (series["ip_version"], series["metric"]) == (course["ip_version"], metric)
    )
    assert series["latest"] == course["latest"]

    name = wording.link_name(course["src"], course["dest"], course["ip_version"])
    (row,) = (
        row for row in api.page("/pair", a=series["src_site"], b=series["dest_site"])["links"] if row["link"] == name
    )
    assert row["latest"][metric].items() >= course["latest"].items()

    with open_desk(api.settings, api.mesh) as desk:
        (link,) = (link for link in desk.links.all if link.name == name)
        explanation, _ = explain_link(desk, link, tick)
    (reasons,) = (reasons for reasons in explanation["metrics"] if reasons["metric"] == metric)
    assert reasons["latest_figure"].items() >= course["latest"].items()
    assert reasons["usual_figure"] == series["usual"]


# The past


def without(names, record):
    return {name: value for name, value in record.items() if name not in names}


def by_id(records):
    return {record["id"]: record for record in records}


def test_a_past_answer_is_unchanged_when_later_data_is_added(story, dice):
    for tick, then in story.then.items():
        time = iso(tick)
        site = dice.choice(then.items("/sites", at=time))["site"]
        for query in ({}, {"site": site}, {"status": "open"}):
            for path in ("/sites", "/mutes", "/problems"):
                assert story.now.items(path, at=time, **query) == then.items(path, at=time, **query)
            incidents_then = by_id(then.items("/incidents", at=time, limit=500, **query))
            incidents = by_id(story.now.items("/incidents", at=time, limit=500, **query))
            assert incidents.keys() == incidents_then.keys()
            for id, incident in incidents.items():
                assert incident["end"] <= time
                may_go_on = incident["closed_reason"] in (None, "muted")
                lasting = ("end", "updated_at") if may_go_on else ()
                assert without(lasting, incident) == without(lasting, incidents_then[id])
        for query in drawn_links(then, tick, dice, 3):
            assert story.now.get("/links", **query) == then.get("/links", **query)
        for path in drawn_tickets(then, tick, dice, 2):
            assert story.now.get(path, at=time) == then.get(path, at=time)


def test_a_past_interval_has_the_severity_of_then_and_no_later_score(story):
    for tick, then in story.then.items():
        intervals_then = by_id(then.items("/intervals", status="open", limit=500))
        intervals = by_id(story.now.items("/intervals", status="open", limit=500, at=iso(tick)))
        assert intervals.keys() == intervals_then.keys()
        for id, interval in intervals.items():
            expected = intervals_then[id]
            assert without(DRIFTING | LONG_SCORES, interval) == without(DRIFTING | LONG_SCORES, expected)
            assert interval["end"] <= iso(tick)
            for name in LONG_SCORES:
                left_out = None if name == "recipe" else []
                assert interval[name] in (left_out, expected[name])


def test_without_its_versions_a_past_incident_has_no_later_recurrence_or_merge(tmp_path):
    frame = data.mesh("abcde", hours=52, step=10)
    from_a = frame["src"] == "a"
    frame = change(frame, 30, 36, from_a & (frame["dest"] == "b"), delay=15)
    frame = change(frame, 30, 36, from_a & (frame["dest"] == "c"), delay=15)
    frame = change(frame, 32, 36, from_a & (frame["dest"] > "c"), delay=15)
    api = replayed(change(frame, 41, 47, from_a, delay=15), tmp_path)
    ids_then = {number: by_id(api.items("/incidents", at=at(number))).keys() for number in (31, 35, 40)}
    with closing(sqlite3.connect(tmp_path / "results.db")) as db, db:
        assert any(json.loads(text)["merged_into"] for (text,) in db.execute("SELECT record FROM incidents"))
        db.execute("DELETE FROM history")

    for number, status in ((31, "open"), (35, "open"), (40, "closed")):
        incidents = api.items("/incidents", at=at(number))
        assert by_id(incidents).keys() == ids_then[number]
        for incident in incidents:
            assert (incident["status"], incident["recurrences"]) == (status, 0)
            assert "come back" not in incident["summary"]
            assert "part of" not in incident["summary"]


# Some faults that are easy to misstate


def test_a_fault_that_ends_under_a_mute_has_its_true_length_and_who_muted_it(simulated):
    def incident_and_ticket(**query):
        (incident,) = simulated.now.items("/incidents", site="B", **query)
        return incident, simulated.now.get(f"/incidents/{incident['id']}/ticket", **query)["text"]

    going_on, ticket = incident_and_ticket(at=at(57))
    assert going_on["closed_reason"] == "muted"
    assert at(56) < going_on["end"] < at(57)
    assert "and muted since 2026-03-04 06:00" in ticket
    assert "Muted by kim" in ticket

    over, ticket = incident_and_ticket()
    assert (over["start"], over["end"]) == (at(52), iso(hour(60) - 600_000))
    assert "until 2026-03-04 11:50 UTC; it ended under a mute" in ticket
    assert "Was muted by kim: from b, until it is lifted; lifted by lee at 2026-03-04 18:00 UTC" in ticket
    assert simulated.now.page("/incident", id=over["id"])["incident"]["lasted"] == "8 h, muted"


def test_explain_agrees_with_the_store_under_an_operators_mute(simulated):
    api = simulated.then[hour(57)]
    with open_desk(api.settings) as desk:
        desk.measurements.source = lambda *_: api.mesh  # It stands in for the service's cache.
        explanation = explain_place(desk, "B", hour(57))
    assert explanation["incidents"] == []
    assert [mute["by"] for mute in explanation["mutes"]] == ["kim"]


def test_a_ticket_of_two_levels_gives_their_median_and_dates_a_shorter_metric(simulated):
    (incident,) = simulated.now.items("/incidents", site="C")
    ticket = simulated.now.get(f"/incidents/{incident['id']}/ticket")
    delay, loss = ticket["levels"]
    assert delay["during"]["value"] == pytest.approx((32 + 140) / 2, abs=1)
    assert (loss["during"]["from"], loss["during"]["value"]) == (at(70), 0.05)
    assert "Packet loss: 0% before, 5% from 2026-03-04 22:00 to 2026-03-05 02:50 UTC" in ticket["text"]


def test_without_measurements_a_ticket_gives_stored_levels_and_says_so(simulated):
    (incident,) = simulated.now.items("/incidents", site="A")
    with open_desk(simulated.now.settings) as desk:  # It has no files, no cache and no archive.
        ticket = ticket_of(desk, incident_called(desk, incident["id"]))
    worst = ticket.worst_links["delay"][0]
    assert (worst.during.statistic, worst.during.tests) == ("recorded", None)
    assert worst.during.value == pytest.approx(35, abs=0.5)
    assert worst.after.statistic == "median_of_days"
    assert "Some measurements could not be read" in text_of(ticket)
