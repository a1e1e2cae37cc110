"""Schedules that pause, and archives that hold only some of a template's tests."""

import json

import pandas as pd
import pytest

from meshsift.conf.times import DAY, HOUR, parse_time
from meshsift.pipeline.measurements.cron import parse_cron
from meshsift.pipeline.replay import replay
from tests.support import data
from tests.support.data import hour
from tests.support.standing import audited, chosen, gist, rates, scaled, survey, template

WEEKDAYS = {"repeat-cron": "0 */4 * * 1-5"}


def saved(folder, document):
    (folder / "mesh.json").write_text(json.dumps(document))
    return f"psconfig={folder / 'mesh.json'}"


@pytest.mark.parametrize(
    ("expression", "runs", "gap"),
    [
        ("0 */4 * * 1-5", 22 * 6, 4 * HOUR),
        ("30 9-17 * * MON-fri", 22 * 9, HOUR),
        ("0 3 * * sat-sun", 9, DAY),
        ("0 3 * * 7", 5, 7 * DAY),
        ("0 0 1-7 * 1", 1, 28 * DAY),  # Both the day and the weekday must match.
        ("0 0 L * ?", 1, 31 * DAY),
        ("0 0 * * L5", 1, 28 * DAY),
        ("5/20 0,12 * jan-mar *", 31 * 6, HOUR // 3),
        ("@daily", 31, DAY),
    ],
)
def test_the_runs_of_a_cron_expression_in_march_2026(expression, runs, gap):
    cron = parse_cron(expression)
    assert (cron.runs_between(parse_time("2026-03-01"), parse_time("2026-04-01")), cron.usual_gap) == (runs, gap)


def results(hours=range(0, 24, 4), weekdays=range(5), zone=0):
    """Three weeks of throughput at these hours and weekdays of a time zone. Hour 0 is the start of a Monday in UTC."""
    frame = data.mesh("abcde", hours=24 * 21, step=60, delay=None, throughput=5e9)
    local = frame["timestamp"] + pd.Timedelta(hours=zone)
    return frame[local.dt.hour.isin(hours) & local.dt.day_of_week.isin(weekdays)]


def incidents_of(frame, *overrides, days=(11, 15.5)):
    """Returns the incidents from the second Friday until the Tuesday after it."""
    start, end = (hour(24 * day) for day in days)
    return replay(
        data.mesh_of(frame), data.settings("windows.tick=2h", "windows.subject=2h", *overrides), start, end
    ).incidents


def scheduled(folder, schedule):
    return saved(folder, template("abcde", schedules={"s": schedule}))


@pytest.mark.parametrize(
    ("expression", "options"),
    [
        ("0 */4 * * 1-5", {}),
        ("0 */4 * * 1-5", {"zone": -8}),
        ("0 */4 * * 1-5", {"zone": 9}),
        ("0 6-20 * * *", {"hours": range(6, 21), "weekdays": range(7), "zone": 2}),
    ],
)
def test_a_planned_pause_is_no_silence_in_any_time_zone(tmp_path, expression, options):
    frame = results(**options)
    assert incidents_of(frame) != []
    assert incidents_of(frame, scheduled(tmp_path, {"repeat-cron": expression})) == []


def test_a_host_that_dies_early_on_friday_is_told_that_day_and_is_one_incident_over_the_weekend(tmp_path):
    frame = results()
    (incident,) = incidents_of(frame[~chosen(frame, host="e", since=11.1)], scheduled(tmp_path, WEEKDAYS))
    assert (incident.suspects, incident.is_open, incident.recurrences) == (["e"], True, 0)
    assert incident.detected_at < hour(12 * 24)


def test_a_host_that_dies_in_the_pause_is_told_on_monday(tmp_path):
    frame = results()
    (incident,) = incidents_of(frame[~chosen(frame, host="e", since=12.5)], scheduled(tmp_path, WEEKDAYS))
    assert incident.suspects == ["e"]
    assert hour(14 * 24) < incident.detected_at < hour(15 * 24)


def test_a_slow_host_stays_slow_over_the_weekend_and_is_not_called_silent(tmp_path):
    frame = scaled(results(), 0.2, src="e", since=9)
    (incident,) = incidents_of(frame, scheduled(tmp_path, WEEKDAYS), days=(10, 13.5))
    assert (incident.kind, incident.is_open, incident.silent_since) == ("degradation", True, None)


def test_a_second_task_that_never_pauses_is_still_waited_for(tmp_path):
    document = template("abcde", schedules={"s": WEEKDAYS, "always": {"repeat": "PT4H"}})
    document["tasks"]["other"] = document["tasks"]["task"] | {"schedule": "always"}
    assert len(incidents_of(results(), saved(tmp_path, document), days=(11, 13))) == 1


def test_tests_that_have_ended_or_not_begun_are_neither_silent_nor_missing(tmp_path):
    frame = results(weekdays=range(7))
    frame = frame[frame["h"] < 12 * 24]
    ended = scheduled(tmp_path, {"repeat": "PT4H", "until": data.at(12 * 24)})
    assert (incidents_of(frame, ended), audited(frame, ended, until=18)) == ([], [])
    later = template("abcdez", schedules={"s": {"repeat": "PT4H", "start": data.at(30 * 24)}})
    assert audited(frame, saved(tmp_path, later)) == []


def test_the_audit_and_coverage_count_only_planned_runs(tmp_path):
    frame = results()
    weekdays = scheduled(tmp_path, WEEKDAYS)
    assert audited(frame, weekdays, until=13.9) == []
    assert gist(audited(frame[~chosen(frame, host="e", since=12)], weekdays)) == [("missing", "e", "both", None)]
    row = survey(frame, weekdays, until=14).tests[0].to_json(hour(7 * 24), hour(14 * 24))
    assert (row["due"], row["came"]) == (30, 30)


def test_a_toolkit_still_lacks_its_own_test_that_does_not_run(tmp_path):
    frame = rates(days=8)
    own = frame[chosen(frame, src="a") & ~chosen(frame, dest="f")]
    (problem,) = audited(own, saved(tmp_path, template()))
    assert [(link.src, link.dest) for link in problem.links] == [("a", "f")]


def test_a_toolkit_holds_what_it_schedules_for_a_host_without_an_agent_or_by_scheduled_by(tmp_path):
    frame = rates(days=8)
    document = template()
    document["addresses"]["f"]["no-agent"] = True
    own = frame[chosen(frame, src="a")]
    (problem,) = audited(own, saved(tmp_path, document))
    assert [(link.src, link.dest) for link in problem.links] == [("f", "a")]

    by_receiver = template()
    by_receiver["tasks"]["task"]["scheduled-by"] = 1
    assert audited(frame[chosen(frame, dest="a")], saved(tmp_path, by_receiver)) == []
    assert audited(own, saved(tmp_path, by_receiver)) != []


def test_a_central_archive_stays_one_when_all_agents_but_one_stop(tmp_path):
    frame = rates(days=12)
    assert audited(frame[chosen(frame, src="a") | chosen(frame, until=5)], saved(tmp_path, template())) != []


def test_the_settings_can_say_whose_tests_the_archive_holds(tmp_path):
    frame = rates(days=8)
    own = frame[chosen(frame, src="a")]
    mesh = saved(tmp_path, template())
    assert gist(audited(own, mesh, "psconfig_agents=[a, b]")) == [("missing", "b", "from", None)]
    assert sum(problem.link_count for problem in audited(own, mesh, "psconfig_agents=['*']")) == 25


def test_in_files_a_host_that_an_address_may_stand_for_is_neither_missing_nor_struck(tmp_path):
    document = template("abcde")
    document["addresses"]["e"]["address"] = "192.0.2.5"
    frame = rates("abcde", days=12)
    assert audited(frame, saved(tmp_path, document)) == []
    dead = frame[~chosen(frame, host="e", since=5)]
    assert gist(audited(dead, saved(tmp_path, document))) == [("missing", "e", "both", None)]
