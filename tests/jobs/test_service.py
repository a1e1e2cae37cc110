"""The service on real servers, with faults from a proxy and from signals."""

import json
import random
import re
import shutil
import signal
import subprocess
import time
import urllib.request
from contextlib import closing

import pandas as pd
import pytest

from meshsift.conf import InputError, ServiceError
from meshsift.conf.times import HOUR, iso, now, parse_time
from meshsift.jobs.service.health import serving_health
from meshsift.jobs.service.live import Service
from meshsift.jobs.service.scheduler import run_once
from meshsift.pipeline.replay import replay
from meshsift.pipeline.sources.simulation.events import mesh_frame
from meshsift.pipeline.sources.simulation.network import simulate_mesh
from meshsift.pipeline.store.facts import Fact
from meshsift.pipeline.store.seen_time import SeenTime, Stretch
from meshsift.pipeline.store.store import Store
from tests.support import data, servers
from tests.support.data import at, change, cli, comparable, hour, link, wait_for
from tests.support.forking import Command
from tests.support.site import Site

STEP = change(link(hours=60), 30, 54, delay=10)


def unbroken(frame, first, last):
    return comparable(replay(data.mesh_of(frame), data.settings(), hour(first), hour(last)).intervals)


def test_killed_twenty_times_it_loses_and_doubles_nothing(site, receiver):
    mesh, _ = simulate_mesh(sites=4, days=6, start=data.START)
    site.load(frame := mesh_frame(mesh))
    more = ["schedule.max_catch_up=30d", "notify.ops.kind=webhook", f"notify.ops.url={receiver.url}"]
    site.tick(26, *more)
    arguments, dice = ["run", "--once", "--at", at(144), *site.flags(*more)], random.Random(0)
    for kill in range(20):
        command = Command(*arguments)
        if kill % 5:  # most kills come after a first tick, so that they land inside later ones
            assert "tick" in wait_for(command.said)
        time.sleep(dice.uniform(0, 0.15))
        assert command.wait(0).returncode == -signal.SIGKILL
    assert cli(*arguments).returncode == 0
    expected = replay(data.mesh_of(frame), data.settings(), hour(26), hour(144))
    assert len(expected.intervals) > 30
    assert comparable(site.indexed()) == comparable(site.stored()) == comparable(expected.intervals)
    assert comparable(each for each in site.indexed("incidents") if not each.merged_into) == comparable(
        expected.incidents
    )
    assert len(site.stored("ticks")) == 119
    (digest,) = receiver.documents()
    assert {each["id"] for each in digest["incidents"]} >= {each.id for each in expected.incidents}


def test_the_archive_and_the_results_each_go_down_and_come_back(site, proxy):
    site.load(STEP)
    archive, results = proxy(site.url), proxy(site.url)
    site.overrides += [f"archive.url={archive.url}", f"results.url={results.url}"]
    site.tick(29)
    for front, hours, name in ((archive, (30, 31), "archive"), (results, (32, 33), "results")):
        front.down = True
        for number in hours:
            with pytest.raises(ServiceError, match=f"cannot reach {name}"):
                site.tick(number)
        front.down = False
    assert (len(site.stored()), site.indexed()) == (1, [])
    site.tick(34)
    assert comparable(site.indexed()) == unbroken(STEP, 29, 34)


@pytest.mark.parametrize("damage", [{"timed_out": True}, {"_shards": {"total": 20, "successful": 7, "failed": 13}}])
def test_a_partial_reply_fails_the_tick_and_the_watermark_stays(site, proxy, damage):
    site.load(STEP)
    site.tick(30, f"archive.url={(front := proxy(site.url)).url}")

    def partial(request, forward):
        if b'"sort"' in request.body:
            return 200, json.dumps(json.loads(forward()[1]) | damage, separators=(",", ":")).encode()
        return None

    front.fault = partial
    with pytest.raises(ServiceError, match="partial result"):
        site.tick(31, f"archive.url={front.url}")
    assert len(site.stored("ticks")) == 1
    front.fault = None
    site.tick(32, f"archive.url={front.url}")
    assert comparable(site.stored()) == unbroken(STEP, 30, 32)


@pytest.mark.parametrize("status", [429, 400])
def test_a_refused_bulk_item_is_retried_or_reported_and_never_dropped(site, proxy, status):
    site.load(STEP)
    front = proxy(site.url)

    def refuse_once(request, forward):
        if "_bulk" not in request.path:
            return None
        front.fault = None
        return 200, json.dumps({"items": [{"index": {"status": status, "error": {"reason": "not now"}}}]}).encode()

    front.fault = refuse_once
    if status == 400:
        with pytest.raises(ServiceError, match=r"refused 1 records, which are kept.*not now"):
            site.tick(32, f"results.url={front.url}")
        assert site.indexed() == []
    site.tick(32, f"results.url={front.url}")
    assert len(site.indexed()) == 1


def test_late_documents_are_scored_by_the_next_tick(site):
    frame = change(link(step=1), 35 + 20 / 60, 35 + 59 / 60, delay=10)
    late = frame["h"].between(35 + 20 / 60, 35.99)
    site.load(frame[~late])
    assert site.tick(36) == []
    site.load(frame)
    site.tick(39)
    assert [(x.start, x.detected_at, x.status) for x in site.indexed()] == [(hour(35 + 20 / 60), hour(37), "closed")]


@pytest.mark.parametrize("product", ["elasticsearch", "opensearch"])
def test_lost_state_is_rebuilt_from_the_results_and_a_lost_index_from_the_state(request, product, tmp_path):
    site = Site(request.getfixturevalue(product), tmp_path / "state")
    site.load(STEP)
    for number in (29, 46):
        site.tick(number)
    shutil.rmtree(site.folder)
    site.tick(59)
    assert comparable(site.indexed()) == unbroken(STEP, 29, 59)
    assert [x.status for x in site.indexed("incidents")] == ["closed"]
    site.client.request("DELETE", f"/{site.name}")
    site.tick(60)
    assert comparable(site.indexed()) == unbroken(STEP, 29, 60)


def test_catch_up_is_bounded_an_earlier_tick_can_still_run_and_retention_spares_what_is_open(site, caplog):
    site.load(change(change(link(hours=200), 30, 36, delay=10), 190, 999, delay=10))
    site.tick(20)
    site.tick(195, "schedule.max_catch_up=3h")
    assert f"meshsift backfill --from {at(21)} --to {at(192)}" in caplog.text
    site.tick(33)
    assert sorted(x.closed_reason or "open" for x in site.indexed()) == ["end_of_replay", "open"]
    site.tick(196, "results.retention=1h")
    assert len(site.stored()) == 2  # The service has not seen the days between its ticks pass.
    with closing(Store(site.folder)) as store:
        store.facts.set(Fact.SEEN_TIME, SeenTime((Stretch(hour(20), hour(196)),)).to_text())
    site.tick(196, "results.retention=1h")
    site.client.request("POST", f"/{site.name}/_refresh")
    assert [x.status for x in site.indexed()] == [x.status for x in site.stored()] == ["open"]


def test_every_utc_hour_runs_once_across_a_clock_change(site):
    shift = parse_time("2026-10-24T00:00") - data.START
    site.load(link().assign(timestamp=lambda frame: frame["timestamp"] + pd.Timedelta(shift, "ms")))
    for time_ in ("2026-10-24T22:00Z", "2026-10-25T05:00Z"):
        assert cli("run", "--once", "--at", time_, *site.flags(), environment={"TZ": "Europe/Helsinki"}).returncode == 0
    assert [each["tick"] for each in site.stored("ticks")] == [
        iso(data.START + shift + n * HOUR) for n in range(22, 30)
    ]


def test_the_daemon_serves_health_refuses_a_twin_recovers_and_stops_cleanly(site, proxy):
    mesh, _ = simulate_mesh(sites=2, days=1, start=now() - 24 * HOUR)
    site.load(mesh_frame(mesh))
    front, port = proxy(site.url), servers.free_port()
    front.down = True
    options = site.daemon_flags(f"archive.url={front.url}", f"health.port={port}", "schedule.retry=0.3s")
    process = subprocess.Popen([*data.COMMAND, "run", *options], stderr=subprocess.PIPE, text=True)

    def get(path):
        try:
            return urllib.request.urlopen(f"http://127.0.0.1:{port}/{path}").read().decode()
        except urllib.error.HTTPError as error:
            return f"{error.code} {error.read().decode()}"
        except OSError:
            return ""

    try:
        wait_for(lambda: re.match("503 .*cannot reach archive", get("health")))
        twin = cli("run", "--once", *options)
        assert (twin.returncode, "already running" in twin.stderr) == (1, True)
        front.down = False
        wait_for(lambda: '"status": "ok"' in get("health"))
        assert "meshsift_tick_links 4.0" in get("metrics")
        process.terminate()
        assert process.wait(30) == 0
    finally:
        process.kill()
    assert process.stderr.read().count("cannot reach archive") == 1


def test_watching_no_link_is_not_healthy(site):
    site.load(STEP)
    port = servers.free_port()
    with Service(site.settings(f"health.port={port}", "links.site=MISSPELT")) as service, serving_health(service):
        service.catch_up(hour(30))
        health = json.load(urllib.request.urlopen(f"http://127.0.0.1:{port}/health"))
    assert (health["status"], list(health["problems"])) == ("degraded", ["names", "links"])


def test_mlflow_goes_down_and_its_runs_are_sent_later(site, proxy, mlflow_server):
    import mlflow

    site.load(STEP)
    front = proxy(mlflow_server.url)
    more = ["mlflow.enabled=true", f"mlflow.uri={front.url}", f"mlflow.experiment={site.name}"]
    site.tick(30, *more)
    front.down = True
    site.tick(32, *more)
    assert [x.run_id for x in site.indexed()] == [None]
    front.down = False
    site.tick(33, *more)

    client = mlflow.MlflowClient(mlflow_server.url)
    runs = client.search_runs([client.get_experiment_by_name(site.name).experiment_id])
    assert sorted((run.info.run_name, run.info.status) for run in runs) == [(at(n), "FINISHED") for n in range(30, 34)]
    (interval,) = site.indexed()
    run = client.get_run(interval.run_id)
    assert (run.info.run_name, run.data.params["parameters.adaboost.rounds"]) == (at(31), "50")
    assert (run.data.metrics["intervals_opened"], run.data.metrics["adaboost.mean_hard_auc"]) == (1, 1)
    assert {"seconds.fetch", "seconds.network", "finding1.network.training"} <= run.data.metrics.keys()
    files = [
        each.path.rpartition("/")[2] for each in client.list_artifacts(interval.run_id, f"findings/1-{interval.id}")
    ]
    assert files == ["adaboost", "interval.json", "network", "roc-importances-training.png", "window.csv"]


def test_tls_client_certificates_and_the_documented_least_privileges(java, root, tmp_path, request):
    roles = re.search(r"# roles.yml\n(.*?)```", (root / "docs/reference/archives.md").read_text(), re.S)[1]
    node = servers.Node("elasticsearch", roles, ["meshsift", "meshsift_setup"], heap="512m")
    request.addfinalizer(node.close)
    node.start().wait()

    def as_user(user, *more):
        login = {
            "url": node.url,
            "username": user,
            "password": servers.PASSWORD,
            "ca_file": node.ca_file,
            "client_cert": node.client_cert,
            "client_key": node.client_key,
        }
        both = [f"{section}.{key}={value}" for section in ("archive", "results") for key, value in login.items()]
        return [*both, f"state_dir={tmp_path / 'state'}", "mlflow.enabled=false", *more]

    STEP.to_csv(tmp_path / "step.csv")
    assert cli("load", tmp_path / "step.csv", *data.flags(*as_user("admin"))).returncode == 0
    assert len(run_once(data.settings(*as_user("meshsift", "results.retention=5d")), hour(32))) == 1
    for _ in range(2):
        assert cli("setup", *data.flags(*as_user("meshsift_setup"))).returncode == 0
    shutil.rmtree(tmp_path / "state")
    assert [x.detected_at for x in run_once(data.settings(*as_user("meshsift")), hour(33))] == [hour(32)]
    doctor = cli("doctor", *data.flags(*as_user("meshsift")))
    assert (doctor.returncode, "1 of the 1 links" in doctor.stdout) == (0, True)

    wrong = cli("run", "--once", *data.flags(*as_user("meshsift", "archive.password=hunter2")))
    assert (wrong.returncode, wrong.stderr.count("\n"), "hunter2" in wrong.stderr) == (2, 1, False)
    assert "archive.password" in wrong.stderr
    for override, message in (
        ("archive.ca_file=null", "archive.ca_file"),
        ("archive.username=meshsift_setup", "may not"),
    ):
        with pytest.raises(InputError, match=message):
            run_once(data.settings(*as_user("meshsift", override)), hour(34))


def test_under_the_prompt_preset_an_outage_is_told_in_minutes_and_an_hour_is_one_run(site, receiver):
    import mlflow

    site.load(change(link(hours=32, step=1, packet_loss=0.0), 30.04, 99, packet_loss=1))
    more = ["mlflow.enabled=true", "notify.ops.kind=webhook", f"notify.ops.url={receiver.url}"]
    with Service(data.settings(*site.overrides, *more, preset="prompt")) as service:
        for tick in range(hour(30), hour(31.1), HOUR // 12):
            service.catch_up(tick)
            service.deliver(caught_up=True)
    (message,) = receiver.documents()
    assert (message["tick"], message["incident"]["cause"]) == (iso(hour(30) + HOUR // 6), "outage")
    client = mlflow.MlflowClient(f"sqlite:///{site.folder}/mlflow.db")
    runs = {run.info.run_name: run.info.run_id for run in client.search_runs(["1"])}
    assert (sorted(runs), site.indexed()[0].run_id) == ([at(30), at(31)], runs[at(30)])
    assert sorted(each.step for each in client.get_metric_history(runs[at(30)], "links")) == list(range(0, 60, 5))
    assert {each["documents"] for each in site.stored("ticks")[1:]} == {8, 5}  # a link that is down has no delay
