"""The service keeps hourly levels beside the daily ones, and lists what follows the clock or a route."""

import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

from meshsift.conf.dashboards.panels import definition
from meshsift.conf.templates import PROPERTIES
from meshsift.conf.times import DAY
from meshsift.jobs.commands.try_archive import run_try
from meshsift.jobs.service import hourly, removal
from meshsift.jobs.service.backfill import backfill
from meshsift.jobs.service.health import health_report
from meshsift.jobs.service.levelling import keep_standing
from meshsift.jobs.service.live import Service
from meshsift.jobs.service.restoring import back_up, restore
from meshsift.jobs.service.rewinding import rewind
from meshsift.pipeline.causes.hours import hours_of
from meshsift.pipeline.facts import auditing
from meshsift.pipeline.measurements.directory import Directory
from meshsift.pipeline.replay import replay
from meshsift.pipeline.sinks.notify.messages import title_and_lines
from meshsift.pipeline.sources.archive.hourly import hours_of_day
from meshsift.pipeline.sources.archive.reader import ArchiveSource
from meshsift.pipeline.store.facts import Fact
from meshsift.pipeline.store.hours import FILE_NAME, has_hours, stored_days, stored_hours
from meshsift.pipeline.store.seen_time import SeenTime, Stretch
from meshsift.pipeline.store.snapshot_folder import Reason
from meshsift.pipeline.store.store import Store
from tests.support import data
from tests.support.data import change, hour
from tests.support.patterns import BACKUP, assert_same_hours, during, spells, traceroutes, weeks_of, worsened
from tests.support.site import Site
from tests.support.standing import rates, scaled

NOW = 24 * 23  # This is the hour of the first tick.
ON_BACKUP = spells(weeks=4)
ON_BACKUP[NOW - 72 :] = False
ON_BACKUP[NOW + 2 : NOW + 32] = True  # After a pause, this spell is news.


def slow_route_and_slow_site():
    rates = weeks_of("throughput", weeks=4)
    rates = worsened(rates, (rates["src"] == "a") & during(rates, ON_BACKUP))
    return pd.concat([scaled(rates, 0.05, src="e"), traceroutes([("a", "b"), ("a", "c")], ON_BACKUP)])


@pytest.fixture(scope="module")
def started(elasticsearch, tmp_path_factory):
    """A service after its first tick and audit, on a mesh with a slow route and a slow site."""
    site = Site(elasticsearch, tmp_path_factory.mktemp("started"))
    site.overrides += ["results.url=null", "levels.first_fill=23d"]
    site.load(slow_route_and_slow_site())
    site.tick(NOW)
    return site


@pytest.fixture
def settings(started, tmp_path):
    """The settings of a copy of that service."""
    shutil.copytree(started.folder, tmp_path / "state")
    return started.settings(f"state_dir={tmp_path / 'state'}")


@pytest.fixture
def days_read(monkeypatch):
    """The days whose hours are read from the archive, counted from the first."""
    days = []

    def noting(archive, day, until):
        days.append((day - hour(0)) // DAY)
        return hours_of_day(archive, day, until)

    monkeypatch.setattr(hourly, "hours_of_day", noting)
    return days


def open_kinds(store):
    return sorted(problem.kind for problem in store.problems.open())


def followed_problems(store):
    return [incident.follows.problem_id for incident in store.incidents.overlapping() if incident.follows]


def assert_hours_are_whole(settings, until):
    mesh = data.mesh_of(slow_route_and_slow_site())
    period = hour(0), hour(until)
    assert_same_hours(stored_hours(settings.state_dir, mesh.links, *period), hours_of(mesh, mesh.links, *period))


@pytest.mark.parametrize(("server", "profile"), [("elasticsearch", "osg"), ("opensearch", "perfsonar5")])
def test_the_archive_gives_the_hours_of_the_measurements(request, tmp_path, server, profile):
    site = Site(request.getfixturevalue(server), tmp_path, profile)
    frame = data.mesh("abc", hours=20, packet_loss=0.0, hops="192.0.2.1 192.0.2.2")
    frame = change(frame, 5.5, 9.2, frame["src"] == "a", packet_loss=0.05, delay=-40)
    frame.loc[frame["h"].between(12.2, 14.3), "hops"] = "192.0.2.1 192.0.2.3"
    frame = pd.concat([frame[~frame["h"].between(10, 11.5)], rates("abc", days=1)])
    site.load(frame)
    found = hours_of_day(ArchiveSource(site.settings()), hour(0), hour(18))
    assert len(found.links) == 6
    assert np.isfinite(found.levels).any(axis=(1, 2)).all()
    assert_same_hours(found, hours_of(data.mesh_of(frame), found.links, hour(0), hour(18)), tolerance=1e-5)


def test_a_first_start_lists_the_patterns_and_each_later_day_is_read_once(settings, days_read):
    assert_hours_are_whole(settings, until=NOW)
    with Service(settings) as service:
        assert open_kinds(service.store) == ["route", "slow"]
        service.catch_up(hour(NOW + 24))
        service.audit_if_due()
        assert open_kinds(service.store) == ["route", "slow"]
        (route,) = service.store.problems.patterns_at(hour(NOW))
        assert followed_problems(service.store) == [route.id]
        assert service.store.problems.patterns_at(hour(NOW - 1)) == []
    assert days_read == []  # The new day is in the cache, and the others have gained nothing.
    assert_hours_are_whole(settings, until=NOW + 24)


def test_lost_hours_are_read_again_latest_first_and_no_pattern_ends_meanwhile(settings, days_read):
    removal.discard_hours(settings.state_dir)
    with Service(settings) as service:
        service.audit_if_due(keep_going=lambda: len(days_read) < 22 - 4)
        assert days_read == list(range(22, 4, -1))
        notes = service.store.facts.get(Fact.AUDIT_NOTES)
        assert "the hourly levels of 2026-03-02 to 2026-03-06 have yet to be read" in notes
        assert "cannot tell yet what follows the clock or a route: the hourly levels of 5 days are missing" in notes
        assert open_kinds(service.store) == ["route", "slow"]

        service.audit_if_due()
        assert "hourly" not in service.store.facts.get(Fact.AUDIT_NOTES)
        assert service.failures.by_part() == {}
    assert days_read == list(range(22, -1, -1))
    assert_hours_are_whole(settings, until=NOW)


def overwrite(path):
    path.write_bytes(b"no database" * 1000)


def spoil_a_week(path):
    with closing(sqlite3.connect(path)) as db, db:
        db.execute("UPDATE weeks SET packed = x'00' WHERE week = (SELECT min(week) FROM weeks)")


@pytest.mark.parametrize("damage", [overwrite, spoil_a_week])
def test_damaged_hours_lose_no_problem_and_are_read_again(settings, damage):
    damage(settings.state_dir / FILE_NAME)
    with Service(settings) as service:
        service.store.facts.set(Fact.AUDITED_AT, "")
        service.audit_if_due(keep_going=lambda: False)
        assert open_kinds(service.store) == ["route", "slow"]
        service.audit_if_due()
        assert service.failures.by_part() == {}
    assert_hours_are_whole(settings, until=NOW)


def test_hours_that_cannot_be_read_are_named_in_health(settings, monkeypatch):
    def failing(*_):
        raise MemoryError("too much")

    monkeypatch.setattr(hourly, "hours_of", failing)
    with Service(settings) as service:
        service.catch_up(hour(NOW + 24))
        service.audit_if_due()
        report = health_report(service)
        assert report["problems"]["hourly levels"] == "too much"
        assert {problem.updated_at for problem in service.store.problems.open()} == {hour(NOW + 24)}
        assert "the hourly levels of 2026-03-25 have yet to be read" in service.store.facts.get(Fact.AUDIT_NOTES)


def test_a_search_that_fails_is_named_in_health_and_loses_no_problem(settings, monkeypatch):
    monkeypatch.setattr(auditing, "explain", lambda *_, **__: 1 / 0)
    with Service(settings) as service:
        service.store.facts.set(Fact.AUDITED_AT, "")
        service.audit_if_due()
        assert "ZeroDivisionError" in health_report(service)["problems"]["patterns"]
        assert service.store.facts.number(Fact.AUDITED_AT) == hour(NOW)
        assert open_kinds(service.store) == ["route", "slow"]


def test_a_day_that_gains_results_has_its_hours_read_again(site, days_read):
    frame = rates("abc", days=9)
    is_late = frame["h"].between(24, 30) & (frame["src"] == "b")
    site.overrides += ["results.url=null", "levels.first_fill=9d"]
    site.load(frame[~is_late])
    site.tick(24 * 8 + 23)
    site.load(frame[is_late])
    days_read.clear()
    site.tick(24 * 9)
    assert days_read == [1]
    mesh = data.mesh_of(frame)
    period = hour(0), hour(24 * 9)
    assert_same_hours(stored_hours(site.folder, mesh.links, *period), hours_of(mesh, mesh.links, *period))


def test_a_rewind_removes_the_hours_of_the_days_whose_levels_it_removes(settings):
    rewind(settings, hour(24 * 12 + 5))
    mesh = data.mesh_of(slow_route_and_slow_site())
    later = stored_hours(settings.state_dir, mesh.links, hour(24 * 12), hour(NOW))
    assert np.isnan(later.levels).all()
    assert max(stored_days(settings.state_dir)) == hour(24 * 11)
    assert_hours_are_whole(settings, until=24 * 12)


def test_hours_stay_with_their_own_results_and_go_with_others(settings, tmp_path):
    back_up(settings.state_dir, tmp_path / "ours.db")
    restore(settings.state_dir, tmp_path / "ours.db")
    assert has_hours(settings.state_dir)

    shutil.copytree(settings.state_dir, tmp_path / "tried")
    with closing(Store(tmp_path / "tried")) as store:
        removal.empty_store(store, Reason.TRY)
    assert not has_hours(tmp_path / "tried")

    back_up(tmp_path / "tried", tmp_path / "theirs.db")
    restore(settings.state_dir, tmp_path / "theirs.db")
    assert not has_hours(settings.state_dir)


def test_hours_go_only_by_the_time_that_has_been_seen_to_pass(tmp_path):
    mesh = data.mesh_of(rates("ab", days=14))

    def first_day_left(*seen_days):
        stretches = tuple(Stretch(hour(24 * first), hour(24 * last)) for first, last in seen_days)
        store.facts.set(Fact.SEEN_TIME, SeenTime(stretches).to_text())
        removal.remove_old_hours(store)
        is_tested = np.isfinite(stored_hours(tmp_path, mesh.links, hour(0), hour(24 * 14)).levels).any(axis=(0, 1))
        return int(is_tested.argmax()) // 24

    with closing(Store(tmp_path)) as store:
        keep_standing(store, mesh, data.settings(), Directory())
        assert first_day_left((0, 14), (3650, 3651)) == 0  # The clock has leapt by ten years.
        assert first_day_left((0, 60)) == 0
        assert first_day_left((0, 61)) == 3  # The stored weeks begin on Thursdays.


def test_a_backfill_explains_its_incidents_as_a_replay_of_the_file_does(started, tmp_path):
    settings = started.settings(f"state_dir={tmp_path}", "levels.first_fill=28d", "threads=1")
    period = hour(NOW - 6), hour(NOW + 26)
    backfill(settings, *period, workers=1)
    with closing(Store(tmp_path)) as store:
        (incident,) = [incident for incident in store.incidents.overlapping() if incident.follows]
    assert incident.whom_to_call[0] == BACKUP
    replayed = replay(data.mesh_of(slow_route_and_slow_site()), settings, *period).incidents
    assert [(other.follows, other.summary) for other in replayed if other.follows] == [
        (incident.follows, incident.summary)
    ]
    assert list(stored_days(tmp_path)) == [hour(NOW - 24), hour(NOW), hour(NOW + 24)]


def test_a_pattern_reaches_the_digest_and_a_releases_index_and_can_be_accepted(started, site, receiver):
    released_fields = {name: PROPERTIES["problems"][name] for name in ("id", "kind", "status", "end", "updated_at")}
    index = f"{site.name}-problems"
    site.client.request("PUT", f"/{index}", {"mappings": {"dynamic": False, "properties": released_fields}})
    site.overrides += [override for override in started.overrides if override.startswith(("archive.", "levels."))]
    site.overrides += ["notify.ops.kind=webhook", f"notify.ops.url={receiver.url}", "notify.ops.events=standing"]
    site.overrides += ["notify.ops.digest_hour=1"]
    site.tick(NOW)
    site.tick(NOW + 1)
    _, lines = title_and_lines(*receiver.documents())
    assert sum(line.startswith("new, route: Throughput follows the route") and BACKUP in line for line in lines) == 1

    table = definition()["overview"]["panels"]["patterns"]["table"]

    def on_the_backup():
        query = {"query_string": {"query": f"{table['query']} AND suspect_hops:{BACKUP}"}}
        return [hit["_source"] for page in site.client.scroll(index, {"query": query}) for hit in page]

    (route,) = on_the_backup()
    assert site.client.field_types(index).keys() >= set(table["columns"])
    assert route.keys() <= PROPERTIES["problems"].keys()
    assert data.cli("accept", route["id"], "--note", "the backup is thin", *site.flags()).returncode == 0
    with Service(site.settings()) as service:
        service.store.facts.set(Fact.AUDITED_AT, "")
        service.audit_if_due()
        assert [pattern.id for pattern in service.store.problems.patterns_at(hour(NOW + 1))] == [route["id"]]
    assert [problem["accepted"]["note"] for problem in on_the_backup()] == ["the backup is thin"]


def test_try_keeps_the_hours_and_explains_its_incidents(started, tmp_path, capsys):
    settings = started.settings("levels.first_fill=28d")
    run_try(settings, started.url, insecure=False, length=5 * DAY, folder=tmp_path, serve=False)
    assert "route" in capsys.readouterr().out
    with closing(Store(tmp_path)) as store:
        assert open_kinds(store) == ["route", "slow"]
        assert len(followed_problems(store)) == 1
    assert_hours_are_whole(started.settings(f"state_dir={tmp_path}"), until=24 * 28)
