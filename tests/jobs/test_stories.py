"""Each story comes out of the store, the service and a webhook as it does out of a replay."""

from contextlib import closing
from functools import cache

import pytest

from meshsift.conf.times import HOUR, as_datetime
from meshsift.jobs.service.scheduler import run_once
from meshsift.pipeline.replay import replay
from meshsift.pipeline.store.store import Store
from tests.support import data, stories
from tests.support.data import comparable

MOST_TICKS = 30  # of the service, for one story: a tick on a real archive takes about a tenth of a second


@cache
def replay_of(story):
    """Return the replay of the whole story, which several tests need."""
    return data.run(story())


def not_merged(incidents):
    """Return the incidents that did not become part of another, which are those that a replay lists."""
    return [incident for incident in incidents if not incident.merged_into]


def stored_by_detect(table, folder):
    """Run `detect --store` on the table, and return the incidents that it leaves in the store."""
    path = folder / "mesh.parquet"
    table.to_parquet(path)
    done = data.cli("detect", path, "--store", *data.flags(f"state_dir={folder}"))
    assert done.returncode == 0, done.stderr
    with closing(Store(folder)) as store:
        return not_merged(store.incidents.overlapping())


def ticks_of(story):
    """Return the first and the last tick to run: from just before the first alarm, for at most `MOST_TICKS`."""
    whole = replay_of(story)
    first_alarm = min(incident.detected_at for incident in whole.incidents + whole.merged)
    ticks = [tick for tick in whole.ticks if tick >= first_alarm - HOUR][:MOST_TICKS]
    return ticks[0], ticks[-1]


def measured_before(table, tick):
    return table[table["timestamp"] < as_datetime(tick)]


def run_service(site, receiver, first_tick, last_tick):
    """Start the service at the first tick, then let it catch up to the last, with a webhook to the receiver."""
    settings = site.settings("schedule.max_catch_up=30d", "notify.ops.kind=webhook", f"notify.ops.url={receiver.url}")
    run_once(settings, first_tick)
    run_once(settings, last_tick)


def incidents_sent(receiver):
    """Return the latest version that the webhook got of each incident, by id, whether alone or in a digest."""
    latest = {}
    for message in receiver.documents():
        if "incident" in message:
            latest[message["incident"]["id"]] = message["incident"]
        for incident in message.get("incidents", []):
            latest[incident["id"]] = incident
    return latest


@pytest.mark.parametrize("story", stories.ALL)
def test_detect_stores_what_a_replay_finds(story, tmp_path):
    expected = replay_of(story).incidents
    assert expected
    assert comparable(stored_by_detect(story(), tmp_path)) == comparable(expected)


@pytest.mark.parametrize("story", stories.ALL)
def test_the_service_stores_indexes_and_sends_what_a_replay_finds(story, site, receiver):
    table = story()
    first_tick, last_tick = ticks_of(story)
    expected = replay(data.mesh_of(table), data.settings(), first_tick, last_tick).incidents
    assert expected

    site.load(measured_before(table, last_tick))
    run_service(site, receiver, first_tick, last_tick)

    assert comparable(not_merged(site.stored("incidents"))) == comparable(expected)
    assert comparable(not_merged(site.indexed("incidents"))) == comparable(expected)
    sent_as_open = {key for key, incident in incidents_sent(receiver).items() if incident["status"] == "open"}
    assert sent_as_open == {incident.id for incident in expected if incident.is_open}


def test_a_fault_of_the_whole_mesh_is_stored_by_detect_as_one_incident(tmp_path):
    (incident,) = stored_by_detect(stories.rolling_bad_kernel(), tmp_path)
    assert incident.is_open
    assert incident.where.kind == "shared"
    assert incident.link_count == 72


def test_a_fault_of_the_whole_mesh_is_stored_and_sent_by_the_service_as_one_incident(site, receiver):
    site.load(stories.rolling_bad_kernel())
    run_service(site, receiver, first_tick=data.hour(200), last_tick=data.hour(201))  # every site is slow by now

    (incident,) = not_merged(site.stored("incidents"))
    assert incident.is_open
    assert incident.where.kind == "shared"
    assert incident.link_count == 72
    (sent,) = incidents_sent(receiver).values()
    assert sent["id"] == incident.id
    assert sent["place"]["kind"] == "shared"
