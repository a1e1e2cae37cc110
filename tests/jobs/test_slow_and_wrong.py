"""Peers that are slow, a clock that jumps, a full disk and an old backup."""

import glob
import json
import os
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from datetime import timedelta

import psutil
import pytest

from meshsift.conf import ServiceError
from meshsift.conf.connections import Channel
from meshsift.conf.times import DAY, iso, now
from meshsift.jobs.commands.ack_and_judge import run_ack, run_judge
from meshsift.jobs.commands.mute import MuteRequest, run_mute, run_unmute
from meshsift.jobs.service.backfill import backfill
from meshsift.jobs.service.live import Service
from meshsift.pipeline.clients.search import Client
from meshsift.pipeline.clients.sqlite import open_database
from meshsift.pipeline.records.vocabulary import Ruling
from meshsift.pipeline.sinks.notify.transport import send
from meshsift.pipeline.sources.directory.copies import Copies
from meshsift.pipeline.store.outbox import Delivery
from meshsift.pipeline.store.store import Store
from tests.support import data, servers
from tests.support.data import change, cli, hour, wait_for
from tests.support.desk import data_of, get, running
from tests.support.forking import Command
from tests.support.web import ENDLESS_BODY, ENDLESS_HEADER, Receiver

NOTICE = {"key": "k", "event": "blind", "text": "hello"}
FAKETIME = glob.glob("/usr/lib/*/faketime/libfaketimeMT.so.1")  # noqa: PTH207


def load_recent(site, *faults):
    """Ten days that end now. Each fault is delay from `a`, between so many hours ago."""
    frame = data.mesh(hours=242, step=20)
    for first, last in faults:
        frame = change(frame, 240 - first, 240 - last, frame["src"] == "a", delay=15)
    site.load(frame.assign(timestamp=frame["timestamp"] + timedelta(milliseconds=now() - hour(240))))


def health_at(url):
    with suppress(OSError):
        return json.loads(get(url + "health")[1])
    return {"status": None, "problems": {}, "last_tick": None}


def of_a(receiver):
    return [each["event"] for each in receiver.documents() if each.get("incident", {}).get("suspects")]


@pytest.mark.parametrize("start", [b"", ENDLESS_HEADER, ENDLESS_BODY])
def test_each_kind_of_call_has_a_total_deadline(slow, start):
    url = slow(start).url
    with pytest.raises(ServiceError, match="cannot reach archive"):
        Client(
            data.settings(f"archive.url={url}", "archive.timeout=0.4s", "archive.retries=0").archive, "archive"
        ).search("x", {})
    with pytest.raises(ServiceError, match=r"longer than fetch\.timeout|cannot be reached"):
        Copies(data.settings(f"registry={url}", "fetch.timeout=0.4s")).directory(strict=True)
    if start == ENDLESS_BODY:  # The message is taken, provided that the reply's header comes in time.
        send(Channel(kind="webhook", url=url, timeout="5s"), NOTICE)
    else:
        with pytest.raises(ServiceError, match=r"127\.0\.0\.1"):
            send(Channel(kind="webhook", url=url, timeout="0.4s"), NOTICE)


def test_a_mail_relay_that_never_ends_its_greeting_is_given_up(slow):
    with pytest.raises(ServiceError, match="cannot send mail"):
        send(Channel(kind="email", to="a@b", smtp_port=slow(b"220 ").port, smtp_helo="x", timeout="0.3s"), NOTICE)


def test_slacks_reason_is_told(receiver):
    receiver.status, receiver.body = 410, b"channel_is_archived"
    with pytest.raises(ServiceError, match=r"HTTP 410 \(channel_is_archived\)"):
        send(Channel(kind="slack", url=receiver.url), NOTICE)


def test_with_every_other_peer_stuck_a_channel_hears_pages_answer_and_sigterm_ends_it(site, receiver, slow, request):
    load_recent(site, (4, -2))
    limited, port = Receiver(), servers.free_port()
    request.addfinalizer(limited.close)
    limited.status, stuck = 429, {name: slow() for name in ("results", "mlflow", "registry")}
    channels = {"a_trickles": slow(ENDLESS_HEADER).url, "b_limits": limited.url, "c_healthy": receiver.url}
    more = [
        f"notify.{name}.{x}" for name, url in channels.items() for x in ("kind=webhook", f"url={url}", "timeout=1h")
    ]
    more += [f"results.url={stuck['results'].url}", "results.timeout=1h", f"registry={stuck['registry'].url}"]
    more += ["mlflow.enabled=true", f"mlflow.uri={stuck['mlflow'].url}", "mlflow.timeout=1h", "fetch.timeout=1h"]
    next_tick = (now() // 1000 + 20) % 60  # soon after the first, which runs at the start
    more += ["windows.tick=1m", f"schedule.delay={next_tick}s", "health.actions=true", f"health.port={port}"]
    command, url = Command("run", *site.flags(*more)), f"http://127.0.0.1:{port}/"
    try:
        wait_for(lambda: receiver.requests and limited.requests and all(x.callers for x in stuck.values()), 40)
        first = health_at(url)["last_tick"]
        wait_for(lambda: health_at(url)["last_tick"] > first)
        id = data_of(url)["places"]["rows"][0]["id"]
        assert get(url + "ack", f"id={id}".encode(), **{"X-Forwarded-User": "kim"}, Origin=url.rstrip("/"))[0] == 200
        assert cli("judge", id, "real", *site.flags(*more)).returncode == 0
        command.process.terminate()
    finally:
        done = command.wait(20)
        print(done.stderr[:3000])
    assert (done.returncode, "Traceback" in done.stderr) == (0, False), done.stderr
    _, _, logged_while_stopping = done.stderr.partition("stopping")
    assert not re.search("will try again|works again", logged_while_stopping)  # It has cut those calls off itself.
    assert of_a(receiver) == ["opened"]


def test_while_the_archive_hangs_only_its_pages_lack_measurements(watched, proxy):
    front, released = proxy(watched.url), []
    with running(watched, f"archive.url={front.url}", "health.actions=true") as service, ThreadPoolExecutor() as pool:
        url, asked = service.settings.health.page_url(), len(front.requests)
        for path in service.settings.state_dir.glob("cache.db*"):
            path.unlink()
        front.fault = lambda *_: wait_for(lambda: released) and (503, b"{}")
        waiting = [pool.submit(data_of, url + "pair?a=A&b=B") for _ in range(2)]
        wait_for(lambda: len(front.requests) >= asked + 2)
        assert (get(url)[0], data_of(url + "pair?a=A&b=C")["unread"]) == (200, True)
        assert get(url + "mute", b"site=A&for=1h", **{"X-Forwarded-User": "kim"}, Origin=url.rstrip("/"))[0] == 200
        assert not any(each.done() for each in waiting)
        released.append(True)
        assert [each.result()["unread"] for each in waiting] == [True, True]


@pytest.mark.skipif(not FAKETIME, reason="needs libfaketime")
def test_with_the_clock_a_year_ahead_and_back_nothing_is_lost_and_all_goes_on(site, receiver, tmp_path):
    load_recent(site, (150, 140), (8, -2))
    port, clock = servers.free_port(), tmp_path / "clock"
    site.overrides += ["results.retention=30d", "notify.ops.kind=slack", f"notify.ops.url={receiver.url}"]
    site.overrides += ["schedule.retry=0.5s", "schedule.max_catch_up=1h", f"health.port={port}"]
    backfill(site.settings(), now() - 7 * DAY, now() - 3 * data.HOUR, 1)
    site.tick((now() - hour(2)) / data.HOUR)
    before, url, right = {each.id for each in site.indexed("incidents")}, f"http://127.0.0.1:{port}/", now()
    clock.write_text("+365d")
    faked = {"LD_PRELOAD": FAKETIME[0], "FAKETIME_TIMESTAMP_FILE": str(clock), "FAKETIME_CACHE_DURATION": "1"}
    environment = os.environ | faked | {"FAKETIME_DONT_FAKE_MONOTONIC": "1", "FAKETIME_FORCE_MONOTONIC_FIX": "0"}
    # Python's own sleep fails under libfaketime.
    start = "import select, time; time.sleep = lambda x: select.select([], [], [], x)"
    start += "; from meshsift.jobs.cli import main; main()"
    with subprocess.Popen([sys.executable, "-c", start, "run", *site.daemon_flags()], env=environment) as service:
        try:
            wait_for(lambda: (health_at(url)["last_tick"] or "") > iso(right + 365 * DAY - 2 * data.HOUR))
            wait_for(lambda: not any(health_at(url)["backlog"].values()) and len(receiver.requests) > 1)
            assert "this machine's clock is ahead" in health_at(url)["problems"]["measurements"]
            clock.write_text("+0d")
            wait_for(lambda: "lies in the future" in health_at(url)["problems"].get("tick", ""))
            assert health_at(url)["status"] == "failing"
        finally:
            service.terminate()
    for records in (site.stored("incidents"), site.indexed("incidents")):
        assert len(before) == 2 and before <= {each.id for each in records}
    assert cli("rewind", "--to", iso(right - 2 * data.HOUR), *site.flags()).returncode == 0
    heard = len(receiver.requests)
    assert cli("run", "--once", *site.flags()).returncode == 0
    assert sorted(each.status for each in site.indexed("incidents")) == ["closed", "open"]
    keys = [each.headers["Idempotency-Key"] for each in receiver.requests]
    assert len(set(keys)) == len(keys) > heard


@pytest.mark.parametrize(("lifted_at", "then"), [(33, "opened"), (38, "closed")])
def test_when_a_mute_is_lifted_early_a_channel_hears_how_things_stand(watched, receiver, lifted_at, then):
    watched.tick(31)
    run_mute(watched.settings(), MuteRequest(site=["A"], reason="works", length="30d"), by="kim")
    for number in range(32, lifted_at + 1):
        watched.tick(number)
    with closing(Store(watched.folder)) as store:
        (mute,) = store.mutes.all()
    assert of_a(receiver) == ["opened"]
    run_unmute(watched.settings(), mute.id, by="kim")
    watched.tick(lifted_at + 1)
    assert of_a(receiver)[1:][-1:] == [then]


@pytest.mark.parametrize("length", ["999999999d", "0h"])
def test_an_absurd_mute_is_refused(watched, length):
    done = cli("mute", "--site", "A", "--for", length, *watched.flags())
    assert (done.returncode, "a mute lasts from" in done.stderr) == (2, True)


def test_on_a_full_disk_a_message_goes_once_and_an_action_says_why(watched, receiver, monkeypatch):
    def full(*arguments):
        (db := open_database(*arguments)).execute("PRAGMA query_only = on")
        return db

    with running(watched, "health.actions=true") as service:
        service.store.outbox.add([Delivery("notify:ops", x, NOTICE | {"key": x}) for x in "ab"])
        url, heard = service.settings.health.page_url(), len(receiver.requests)
        with monkeypatch.context() as patched:
            patched.setattr("meshsift.pipeline.store.store.open_database", full)
            for _ in range(3):
                service.deliver(caught_up=False)
            status, said = get(url + "mute", b"site=A&for=1h", **{"X-Forwarded-User": "kim"}, Origin=url.rstrip("/"))
        service.deliver(caught_up=False)
        assert ([each["key"] for each in receiver.documents()[heard:]], service.failures.by_part()) == (["a", "b"], {})
    assert (status, str(watched.folder) in said) == (507, True)


@pytest.mark.parametrize("other", ["backup", "second state"])
def test_the_newer_mark_wins(watched, tmp_path, other):
    watched.tick(32)
    id = next(each.id for each in watched.stored("incidents") if each.suspects)
    run_ack(watched.settings(), id, by="kim", note_text="old")
    if other == "backup":
        shutil.copytree(watched.folder, tmp_path / "other")
    else:
        watched.tick(32, f"state_dir={tmp_path / 'other'}")
    watched.tick(33)
    run_ack(watched.settings(), id, by="lee", note_text="new")
    run_judge(watched.settings(), id, Ruling.REAL, by="lee", note_text="new")
    watched.folder = tmp_path / "other"
    watched.tick(34, f"state_dir={watched.folder}")
    for records in (watched.indexed("incidents"), watched.stored("incidents")):
        assert [(x.acknowledged.note, x.judged.note) for x in records if x.id == id] == [("new", "new")]


def test_a_restored_state_and_the_index_end_up_with_the_same_records(watched, tmp_path):
    watched.tick(44)
    shutil.copytree(watched.folder, tmp_path / "backup")
    backfill(watched.settings("sensitivity=1.5"), hour(20), hour(45), 1)
    shutil.rmtree(watched.folder)
    (tmp_path / "backup").rename(watched.folder)
    before = watched.indexed("intervals")
    assert data.comparable(before) != data.comparable(watched.stored("intervals"))
    watched.tick(46)
    assert data.comparable(watched.indexed("intervals")) == data.comparable(watched.stored("intervals"))


def test_a_backfill_on_a_lost_state_keeps_the_records_that_the_index_has(watched):
    watched.tick(46)
    before = [each.id for each in watched.indexed("incidents")]
    shutil.rmtree(watched.folder)
    backfill(watched.settings(), hour(28), hour(46), 1)
    late = [each.id for each in watched.indexed("incidents") if each.suspects and each.end > hour(42)]
    assert sorted(late) == sorted(before) != []


def test_after_a_lost_state_all_that_the_index_holds_can_be_opened(watched):
    backfill(watched.settings(), hour(28), hour(60), 1)
    watched.tick(24 * 40)
    old = [each.id for each in watched.indexed("incidents")]
    shutil.rmtree(watched.folder)
    with running(watched, until=24 * 40 + 1) as service:
        assert {get(service.settings.health.page_url(id))[0] for id in old} == {200}
    assert len(watched.stored()) == len(watched.indexed()) > 3


def test_a_lost_state_does_not_wait_for_a_results_cluster_that_is_down(watched, receiver, proxy):
    front = proxy(watched.url)
    front.down = True
    with pytest.raises(ServiceError, match="results are kept"):
        watched.tick(33, f"results.url={front.url}")
    assert of_a(receiver) == ["opened"]


def test_ticks_leave_no_socket_and_a_backfill_no_checkpoint(watched):
    counts = []
    with Service(watched.settings()) as service:
        for number in range(29, 50):
            service.catch_up(hour(number))
            service.deliver(caught_up=True)
            counts.append(psutil.Process().num_fds())
        backfill(watched.settings(), hour(20), hour(25), 1)
        lanes = {lane for (lane,) in service.store._db.execute("SELECT lane FROM checkpoints")}
    assert min(counts[-3:]) <= max(counts[:3]) and lanes <= {"live", "handover"}


@pytest.mark.skipif(not shutil.which("promtool"), reason="needs promtool")
def test_the_alert_rules_pass_and_ask_only_for_what_the_service_gives(watched, root):
    done = subprocess.run(["promtool", "test", "rules", root / "tests/conf/prometheus_rules.yaml"], capture_output=True)
    assert done.returncode == 0, done.stdout + done.stderr
    with running(watched) as service:
        given = get(service.settings.health.page_url() + "metrics")[1]
    asked = set(re.findall(r"meshsift_\w+", (root / "conf/prometheus/rules.yaml").read_text()))
    assert asked <= set(re.findall(r"^meshsift_\w+", given, re.M))
