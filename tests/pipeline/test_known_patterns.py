"""An incident whose bad tests fall in a known pattern says so. It opens and closes as it would without."""

import pandas as pd
import pytest

from meshsift.pipeline.causes.daily import DailyPatterns
from meshsift.pipeline.records.fault import Fault
from meshsift.pipeline.records.incident import Incident
from meshsift.pipeline.replay import replay
from tests.support import data
from tests.support.data import hour
from tests.support.patterns import BACKUP, during, in_hours, spells, traceroutes, weeks_of, worsened

DAY_29 = 29 * 24  # This is a Tuesday, after four whole weeks.


def incidents_in(*frames, first_hour=DAY_29 - 24, last_hour=DAY_29 + 48):
    mesh = data.mesh_of(pd.concat(frames, ignore_index=True))
    incidents = replay(mesh, data.settings("threads=1"), hour(first_hour), hour(last_hour)).incidents
    return [incident for incident in incidents if incident.metrics and incident.end > hour(DAY_29)]


def on_backup_again():
    """The backup's spells of four weeks, and after a pause one of 30 hours from the 29th day on."""
    on_backup = spells(weeks=5)
    on_backup[DAY_29 - 72 :] = False
    on_backup[DAY_29 : DAY_29 + 30] = True
    return on_backup


@pytest.mark.parametrize("traced", ["bcdef", "b"], ids=["own traceroutes", "one witness"])
def test_a_slowdown_on_a_known_slow_route_gets_its_cause_and_hop(traced, monkeypatch):
    frame = weeks_of("throughput", weeks=5)
    frame = worsened(frame, (frame["src"] == "a") & during(frame, on_backup_again()))
    traces = traceroutes([("a", dest) for dest in traced], on_backup_again())
    (incident,) = incidents_in(frame, traces)
    assert incident.cause == "route"
    assert incident.suspect_hops[0] == incident.whom_to_call[0] == BACKUP
    assert f"it follows the known slow route through {BACKUP}" in incident.summary
    assert "That is no worse than usual there" in incident.summary
    assert Incident.from_json(incident.to_json()) == incident

    monkeypatch.setattr(DailyPatterns, "at", lambda *_: [])
    (unexplained,) = incidents_in(frame, traces)
    assert unexplained.follows is None
    assert Fault.recovered_from(unexplained) == Fault.recovered_from(incident)


@pytest.fixture(scope="module")
def busy():
    """Delay to C is 12 ms higher from 12 to 20 UTC on weekdays."""
    frame = weeks_of("delay", weeks=5)
    return worsened(frame, (frame["dest"] == "c") & in_hours(frame, 12, 20, weekdays=True))


def higher(frame, first_hour, last_hour):
    return data.change(frame, DAY_29 + first_hour, DAY_29 + last_hour, frame["dest"] == "c", delay=60)


def test_trouble_in_known_busy_hours_says_whether_it_is_worse_than_usual(busy):
    (incident,) = incidents_in(higher(busy, 12, 20), first_hour=DAY_29, last_hour=DAY_29 + 30)
    assert incident.cause == "busy_hours"
    assert incident.follows.is_worse
    assert incident.follows.level == pytest.approx(72, abs=3)
    assert incident.follows.usual == pytest.approx(12, abs=1)
    assert "known busy hours, from 12:00 to 20:00 UTC on weekdays. That is worse than usual there" in incident.summary


def test_trouble_at_other_hours_is_not_put_down_to_them(busy):
    (incident,) = incidents_in(higher(busy, 1, 10), first_hour=DAY_29, last_hour=DAY_29 + 11)
    assert incident.follows is None
    assert incident.cause != "busy_hours"


def test_trouble_that_goes_on_outside_the_busy_hours_is_not_put_down_to_them(busy):
    (incident,) = incidents_in(higher(busy, 12, 23), first_hour=DAY_29, last_hour=DAY_29 + 24)
    assert incident.follows is None
    assert incident.cause != "busy_hours"


def test_a_tick_knows_no_pattern_that_only_later_weeks_show(busy):
    late_pattern = pd.concat(
        [weeks_of("delay", weeks=5).query("h < @DAY_29"), _moved(busy, days=28).query("h >= @DAY_29")]
    )
    (incident,) = incidents_in(higher(late_pattern, 12, 20), first_hour=DAY_29, last_hour=DAY_29 + 30)
    assert incident.follows is None


def _moved(frame, days):
    return frame.assign(h=frame["h"] + 24 * days, timestamp=frame["timestamp"] + pd.Timedelta(days=days))
