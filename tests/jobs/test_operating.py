"""Whatever its operator does, the service tells the truth."""

import json
import logging
import shutil
import signal
import sqlite3
import subprocess
import urllib.request
from contextlib import closing
from datetime import timedelta
from functools import partial

import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis.stateful import run_state_machine_as_test

from meshsift.conf import InputError, ServiceError
from meshsift.conf.times import DAY, HOUR, as_datetime, now, parse_time
from meshsift.jobs.commands.doctor import run_doctor
from meshsift.jobs.commands.setup import run_setup
from meshsift.jobs.service.backfill import backfill
from meshsift.jobs.service.health import health_report
from meshsift.jobs.service.live import Service
from meshsift.jobs.service.rewinding import rewind
from meshsift.jobs.service.scheduler import on_ticks, run_once
from meshsift.pipeline.sinks.index.index import ResultsIndex
from tests.support import data, servers
from tests.support.data import at, change, comparable, hour, link, wait_for
from tests.support.operating import Operating, loaded_archive
from tests.support.site import Site

MESH = data.mesh(hours=110, step=20, packet_loss=0.0)
SITE_FAULT = change(MESH, 30, 45, MESH["src"] == "a", delay=15)


@pytest.fixture(scope="module")
def archive(elasticsearch, tmp_path_factory):
    site = Site(elasticsearch, tmp_path_factory.mktemp("unused"))
    site.load(SITE_FAULT)
    return site


@pytest.fixture
def watched(archive, site, receiver):
    site.overrides += [each for each in archive.overrides if each.startswith("archive.")]
    site.overrides += ["notify.ops.kind=webhook", f"notify.ops.url={receiver.url}"]
    return site


def events(receiver):
    return [each["event"] for each in receiver.documents()]


def states(site, kind="incidents"):
    return [each.closed_reason or "open" for each in site.indexed(kind) if not getattr(each, "merged_into", None)]


def test_any_order_of_operations(elasticsearch):
    Operating.archive, quick = (
        loaded_archive(elasticsearch),
        {"phases": [Phase.generate], "suppress_health_check": list(HealthCheck)},
    )
    run_state_machine_as_test(Operating, settings=settings(max_examples=4, stateful_step_count=20, **quick))


def test_each_way_of_removing_results_in_turn(elasticsearch):
    """The few random sequences above may leave some of these out."""
    Operating.archive = loaded_archive(elasticsearch)
    operator = Operating()
    steps = [
        partial(operator.tick_after_a_stop, hours=9),
        operator.back_up_or_restore,
        operator.judge,
        partial(operator.run_a_year_ahead_and_rewind, is_a_result_stamped_so=True),
        partial(operator.run_a_year_behind, trusts_the_clock=True),
        partial(operator.run_a_trial, is_muted_afterwards=False),
        partial(operator.run_a_trial, is_muted_afterwards=True),
        partial(operator.run_a_trial, is_muted_afterwards=False),
        operator.back_up_or_restore,
        operator.tick,
        partial(operator.run_for_days_with_a_retention, days=5),
    ]
    try:
        for step in steps:
            step()
            operator.check_nothing_is_lost()
            operator.one_record_for_each_fault()
        assert operator.site.stored("ticks")[0]["tick"] > at(40)  # The retention has removed the first ticks.
    finally:
        operator.teardown()


def test_a_tick_from_a_fast_clock_is_named_and_can_be_undone(watched, monkeypatch, capsys):
    for number in (32, 80):
        watched.tick(number, "schedule.max_catch_up=2h")
    monkeypatch.setattr("meshsift.jobs.service.clock.now", lambda: hour(33))
    with Service(watched.settings()) as service:
        service.try_to_catch_up(hour(33))
        report = health_report(service)
    assert (report["status"], f"{at(80)}, lies in the future" in report["problems"]["tick"]) == ("failing", True)
    assert (run_doctor(watched.settings()), "meshsift rewind" in capsys.readouterr().out) == (1, True)
    rewind(watched.settings(), hour(32))
    watched.tick(33)
    assert ([each["tick"] for each in watched.stored("ticks")], states(watched)) == ([at(32), at(33)], ["open"])
    assert comparable(watched.indexed()) == comparable(watched.stored())


@pytest.mark.parametrize("fault", [{"packet_loss": 1}, {"delay": 15}])
def test_what_began_early_in_a_long_stop_is_open_and_told(site, receiver, fault):
    site.load(change(link(hours=100, step=20, packet_loss=0.0), 32, 999, **fault))
    for number in (30, 98):
        site.tick(number, "schedule.max_catch_up=6h", "notify.ops.kind=webhook", f"notify.ops.url={receiver.url}")
    assert ([(x.start, x.status) for x in site.indexed("incidents")], events(receiver)) == (
        [(hour(32), "open")],
        ["digest"],
    )


def test_an_index_is_filled_after_setup_and_after_a_switch_there_and_back(watched):
    watched.tick(33)
    watched.client.request("DELETE", f"/{watched.name},{watched.name}-incidents,{watched.name}-ticks")
    run_setup(watched.settings("state_dir=" + str(watched.folder / "elsewhere")))
    watched.tick(34)
    assert states(watched) == ["open"]
    watched.tick(52, f"results.index={watched.name}b")
    watched.tick(53)
    assert (states(watched), comparable(watched.indexed())) == (["recovered"], comparable(watched.stored()))


@pytest.mark.parametrize("dests", ["b", "bcd"])
@pytest.mark.parametrize(("lost_at", "then"), [(33, "open"), (45, "recovered")])
def test_an_incident_outlives_the_loss_of_its_intervals(site, dests, lost_at, then):
    site.load(change(MESH, 30, 45, (MESH["src"] == "a") & MESH["dest"].isin([*dests]), delay=15))
    site.tick(32)
    site.tick(lost_at)
    (before,) = site.indexed("incidents")
    site.client.request("DELETE", f"/{site.name}")
    shutil.rmtree(site.folder)
    site.tick(lost_at + 2)
    assert [(each.id, each.closed_reason or "open") for each in site.indexed("incidents")] == [(before.id, then)]
    site.tick(55)
    assert states(site) == ["recovered"]


def test_a_lost_state_is_rebuilt_from_records_that_are_not_yet_searchable(watched, monkeypatch):
    watched.tick(29)
    watched.client.request("PUT", f"/{watched.name}/_settings", {"index.refresh_interval": "-1"})
    with monkeypatch.context() as killed_before_it:
        killed_before_it.setattr(ResultsIndex, "refresh", lambda self: None)
        watched.tick(32)
    before = [(each.id, each.detected_at) for each in watched.stored()]
    shutil.rmtree(watched.folder)
    watched.tick(33)
    assert [(each.id, each.detected_at) for each in watched.stored()] == before != []


def test_a_channel_hears_opened_after_a_backfill_and_when_it_is_new(watched, receiver):
    backfill(watched.settings(), hour(28), hour(34), 1)
    watched.tick(35)
    watched.tick(36, "notify.new.kind=webhook", f"notify.new.url={receiver.url}/new")
    assert (events(receiver), [each.path for each in receiver.requests]) == (["opened"] * 2, ["/", "/new"])


@pytest.mark.parametrize("more", [[], ["sensitivity=2", "verdict.persistence=1h"]])
@pytest.mark.parametrize("first", [38, 44])
def test_a_backfill_up_to_the_service_doubles_nothing(watched, more, first):
    watched.tick(first)
    backfill(watched.settings(*more), hour(28), hour(first), 1)
    watched.tick(55)
    assert (states(watched), len([x for x in watched.indexed() if not x.is_host_view])) == (["recovered"], 3)
    assert set(states(watched, "intervals")) == {"recovered"}


def test_a_second_service_with_other_links_is_refused(watched, tmp_path):
    watched.tick(33, "links.src=a")
    other = ["links.src=b", f"state_dir={tmp_path / 'other'}"]
    with pytest.raises(InputError, match="written by another meshsift"):
        watched.tick(33, *other)
    watched.tick(34, *other, "results.take_over=true")
    with pytest.raises(InputError, match="written by another meshsift"):
        watched.tick(35, "links.src=a")


@pytest.mark.parametrize(
    ("change_", "reason"),
    [("mutes=[{site: A}]", "muted"), ("links.exclude=[{site: A}]", "deselected"), ("links.src=b,c,d", "deselected")],
)
def test_a_site_that_is_put_aside_is_quiet_and_can_come_back(watched, receiver, change_, reason):
    watched.tick(33)
    for number in (34, 35, 36):
        watched.tick(number, change_)
    assert (states(watched), events(receiver)) == ([reason], ["opened"])
    watched.tick(37)
    assert [(x.status, x.recurrences) for x in watched.indexed("incidents")] == [("open", 0)]
    for number in range(46, 52):
        watched.tick(number, "schedule.max_catch_up=1h")
    assert (states(watched), events(receiver)) == (["recovered"], ["opened", "opened", "closed"])


def test_a_muted_silence_closes_as_muted(site):
    site.load(MESH[(MESH["src"] != "a") | (MESH["h"] < 30)])
    site.tick(36)
    site.tick(37, "mutes=[{site: A}]")
    assert states(site) == ["muted"]


def test_a_channel_can_hear_of_its_own_site_only(watched, receiver):
    routes = {"far": "sites=D", "own": "own_sites=D", "blamed": "own_sites=A"}
    more = [
        f"notify.{name}.{key}"
        for name, by in routes.items()
        for key in ("kind=webhook", f"url={receiver.url}/{name}", by)
    ]
    watched.tick(33, *more)
    assert sorted(each.path for each in receiver.requests) == ["/", "/blamed", "/far"]


def damage(path, table):
    with closing(sqlite3.connect(path)) as db:
        (page,) = db.execute("SELECT rootpage FROM sqlite_master WHERE name = ?", (table,)).fetchone()
    with path.open("r+b") as file:
        file.seek((page - 1) * 32768)
        file.write(b"\xff" * 32768)


@pytest.mark.parametrize("table", ["blocks", "links", "slices", None])
def test_a_damaged_cache_is_rebuilt(watched, table):
    watched.tick(30)
    if table:
        damage(watched.folder / "cache.db", table)
    else:
        with closing(sqlite3.connect(watched.folder / "cache.db", isolation_level=None)) as db:
            db.execute("UPDATE blocks SET data = substr(data, 40)")
    watched.tick(33)
    assert states(watched) == ["open"]


@pytest.mark.parametrize("table", ["intervals", "checkpoints"])
def test_a_damaged_store_is_named(watched, table, capsys):
    watched.tick(33)
    damage(watched.folder / "results.db", table)
    with pytest.raises(InputError, match=r"results\.db is damaged"):
        watched.tick(34)
    assert (run_doctor(watched.settings()), "results.db is damaged" in capsys.readouterr().out) == (2, True)


@pytest.mark.parametrize(("pragma", "cause"), [("max_page_count = 1", "is full"), ("query_only = on", "read-only")])
def test_a_full_or_read_only_disk_is_said_once(watched, caplog, monkeypatch, pragma, cause):
    monkeypatch.setattr(logging.getLogger("meshsift"), "propagate", True)
    with Service(watched.settings()) as service:
        for db in (service.store._db, service.ticker.cache._db):
            db.execute(f"PRAGMA {pragma}")
        for _ in range(3):
            service.deliver(caught_up=service.try_to_catch_up(hour(33)))
        assert health_report(service)["status"] == "failing"
    assert (caplog.text.count(cause), "Traceback" in caplog.text) == (1, False)


def test_a_document_from_the_future_does_not_make_an_archive_fresh(site, capsys):
    frame = link(hours=2)
    for shift in (now() - 11 * HOUR, now() + DAY):
        site.load(frame.assign(timestamp=frame["timestamp"] + timedelta(milliseconds=shift - data.START)))
    run_doctor(site.settings())
    assert "warning  archive: " + site.indices["delay"] + ": newest document is 9 h old" in capsys.readouterr().out


@pytest.mark.parametrize("retry", ["1h", "7m"])
def test_ticks_start_on_time_whatever_the_retry(retry):
    started = as_datetime(parse_time("2026-03-02T10:59:50"))
    trigger = on_ticks(data.settings(f"schedule.retry={retry}"), parse_time(started))
    first = trigger.get_next_fire_time(None, started)
    assert [f"{each:%H:%M:%S}" for each in (first, trigger.get_next_fire_time(first, first))] == [
        "11:02:00",
        "12:02:00",
    ]


def test_sighup_reloads_and_a_bad_file_changes_nothing(site, receiver, tmp_path):
    frame = change(link(hours=40, step=5), 30, 99, delay=15)
    site.load(frame.assign(timestamp=frame["timestamp"] + timedelta(milliseconds=now() - hour(38))))
    (config := tmp_path / "meshsift.yaml").write_text("")
    port = servers.free_port()
    options = site.daemon_flags(f"health.port={port}", "schedule.retry=0.3s")
    process = subprocess.Popen([*data.COMMAND, "run", "-c", config, *options], stderr=subprocess.PIPE, text=True)

    def said(text):
        return next(line for line in process.stderr if text in line)

    try:
        said("1 link,")
        config.write_text("mutse: []")
        process.send_signal(signal.SIGHUP)
        assert "did you mean 'mutes'" in said("stay as they were")
        wait_for(lambda: json.load(urllib.request.urlopen(f"http://127.0.0.1:{port}/health"))["status"] == "degraded")
        config.write_text("sensitivity: 2\nmutes: [{src: a}]")
        process.send_signal(signal.SIGHUP)
        assert "a change of sensitivity needs a restart" in said("reloaded")
    finally:
        process.kill()


def test_reloaded_mutes_and_channels_apply_from_the_next_tick(watched, receiver):
    with Service(watched.settings("notify.ops.min_severity=100")) as service:
        for number, more in ((33, []), (34, ["mutes=[{site: A}]"]), (35, [])):
            service.catch_up(hour(number))
            service.deliver(caught_up=True)
            service.reload(lambda more=more: watched.settings(*more))
    assert ([each["tick"] for each in receiver.documents()], states(watched)) == ([at(34)], ["muted"])


def test_a_future_watermark_fails_a_single_run(watched, monkeypatch):
    watched.tick(33)
    for module in ("clock", "scheduler"):
        monkeypatch.setattr(f"meshsift.jobs.service.{module}.now", lambda: hour(20))
    with pytest.raises(ServiceError, match="lies in the future"):
        run_once(watched.settings(), None)
