"""The studies of the settings, run by the service on real servers."""

import json
import logging
import os
import shutil
import signal
import sqlite3
import threading
import urllib.request
from contextlib import closing

import numpy as np
import pytest

from meshsift import pipeline
from meshsift.conf import InputError
from meshsift.conf.dashboards import grafana as grafana_files
from meshsift.conf.dashboards.build import KIBANA, OPENSEARCH, saved_objects
from meshsift.conf.times import HOUR
from meshsift.jobs.commands.setup import installation_for
from meshsift.jobs.pages.app import make_app
from meshsift.jobs.service import study_process, study_worker, studying
from meshsift.jobs.service.backfill import backfill
from meshsift.jobs.service.health import health_report, serving_health
from meshsift.jobs.service.live import Service
from meshsift.jobs.service.liveness import health_of
from meshsift.jobs.service.rewinding import rewind
from meshsift.pipeline.store.store import Store
from tests.support import data, grafana, servers
from tests.support.data import at, change, cli, hour, wait_for
from tests.support.site import Site
from tests.support.transfers import RATE, as_extra, index_of, load_transfers, transfer

MESH = data.mesh("abc", hours=38)
FRAME = change(MESH, 31, 32, (MESH["src"] == "a") & (MESH["dest"] == "b"), delay=10)
# Transfers run at a tenth of their rate from 34 to 35 h.
SECONDS = np.random.default_rng(0).uniform(9, 11, 38 * 12).tolist()
TRANSFERS = [transfer(step / 12, seconds=SECONDS[step] * (10 if step // 12 == 34 else 1)) for step in range(38 * 12)]
FLAGGED = [(at(32), "a → b: delay"), (at(35), "transfers, rate")]
WITHOUT_TORCH = "parameters.network.engine=compiled"  # torch takes seconds to import.


class InThisProcess:
    """Stands in for the studies' process, which takes seconds to start. It notes what it is asked."""

    asked = []  # noqa: RUF012

    def __init__(self, _stopping):
        pass

    def carry_out(self, assignment):
        self.asked.append(assignment)
        return study_worker.carry_out(assignment)

    def close(self):
        pass


@pytest.fixture
def asked(monkeypatch):
    monkeypatch.setattr(studying, "StudyProcess", InThisProcess)
    monkeypatch.setattr(InThisProcess, "asked", [])
    monkeypatch.setattr(logging.getLogger("meshsift"), "propagate", True)
    return InThisProcess.asked


def loaded(url, folder):
    site = Site(url, folder)
    site.load(FRAME)
    load_transfers(site, TRANSFERS)
    site.overrides += ["studies.home.site=A", "studies.home.cut=0.9", as_extra(site, **RATE)]
    site.overrides += [WITHOUT_TORCH]
    return site


@pytest.fixture(scope="module")
def archive(elasticsearch, tmp_path_factory):
    return loaded(elasticsearch, tmp_path_factory.mktemp("unused"))


@pytest.fixture
def studied(archive, site):
    """An installation of its own, which studies the shared archive."""
    shared = ("archive.", "studies.", "parameters.")
    site.overrides += [override for override in archive.overrides if override.startswith(shared)]
    return site


def stored(site):
    with closing(Store(site.folder, read_only=True)) as store:
        return store.studies.documents()


def flagged(documents):
    return sorted((document["subject_end"], document["importances"][0]["feature"]) for document in documents)


def ends_in(assignments):
    return [(end - hour(0)) // HOUR for assignment in assignments for end in assignment.ends]


def api_of(site, *more):
    client = make_app(lambda: site.settings(*more), dict).test_client()
    return lambda **query: client.get("/api/v1/studies", query_string=query)


@pytest.mark.parametrize(("product", "server"), [(KIBANA, "elasticsearch"), (OPENSEARCH, "opensearch")])
def test_flagged_windows_reach_the_index_the_notebook_and_the_panels(request, asked, tmp_path, product, server):
    site = loaded(request.getfixturevalue(server), tmp_path)
    for number in (31, 32, 36, 36):
        site.tick(number)
    assert ends_in(asked) == [31, 32, 33, 34, 35, 36]
    assert [assignment.is_cached for assignment in asked] == [True, True, False]
    documents = sorted(site.documents("studies"), key=lambda document: document["end"])
    assert flagged(documents) == FLAGGED
    assert documents == stored(site)
    assert (documents[0]["sites"], documents[0]["hosts"]) == (["A"], ["a"])
    assert documents[0].keys() - {"roc"} <= site.client.field_types(f"{site.name}-studies").keys()

    for settings in (site.settings(), site.settings("results.url=")):
        table = pipeline.results("studies", settings, start=at(33))
        assert table.columns.tolist() == list(documents[0])
        assert table["leading_feature"].tolist() == ["transfers, rate"]

    installation = installation_for(site.settings(), "1")
    objects = {saved["id"]: saved for saved in map(json.loads, saved_objects(product, installation).splitlines())}
    search = objects[f"{site.name}-overview-studies"]
    index = objects[search["references"][0]["id"]]["attributes"]["title"]
    of_one_site = {"query": {"match_phrase": {"sites": "A"}}, "sort": [dict(search["attributes"]["sort"])]}
    rows = [hit["_source"] for hit in site.client.search(index, of_one_site)["hits"]["hits"]]
    assert rows == documents[::-1]
    assert all(rows[0][column] for column in search["attributes"]["columns"] if column != "run_id")

    (panel,) = [panel for panel in grafana_files.dashboard(installation)["panels"] if "Studies" in panel["title"]]
    reply = site.client.search(index, grafana.of_a_panel(panel["targets"][0], (hour(30), hour(33))))
    assert [hit["_source"] for hit in reply["hits"]["hits"]] == documents[:1]


def test_the_api_pages_and_narrows_them(studied, asked):
    far_end = "studies.far={host: b, metrics: delay, cut: 0.9}"
    studied.tick(31, far_end)
    studied.tick(36, far_end)
    get = api_of(studied)

    def listed(**query):
        return [(item["study"], item["end"]) for item in get(**query).json["items"]]

    assert sorted(listed()) == [("far", at(32)), ("home", at(32)), ("home", at(35))]
    assert listed(study="home") == listed(site="A") == listed(site="a") == [("home", at(35)), ("home", at(32))]
    assert listed(site="B") == [("far", at(32))]
    assert listed(study="home", at=at(34.5)) == [("home", at(32))]
    assert listed(site="C") == listed(status="open") == []
    first_page = get(limit=2).json
    assert listed(cursor=first_page["next"]) == listed()[2:]
    assert get(study="hom").status_code == 404
    assert get(cursor="x").status_code == 400


def test_no_window_is_lost_or_doubled_while_the_index_and_mlflow_are_away(studied, asked, proxy, mlflow_server):
    import mlflow

    results = proxy(studied.url)
    tracking = proxy(mlflow_server.url)
    studied.overrides += [f"results.url={results.url}", "archive.username=reader", "archive.password=hunter2"]
    studied.overrides += ["mlflow.enabled=true", f"mlflow.uri={tracking.url}", f"mlflow.experiment={studied.name}"]
    studied.overrides += ["mlflow.findings=0", "mlflow.every=1d"]

    def run_up_to(number):
        service.catch_up(hour(number))
        service.deliver(caught_up=True)
        service.study_if_due()

    def losing_the_answer(request, forward):
        forward()
        return (503, b"{}") if "log-batch" in request.path or "_bulk" in request.path else None

    with Service(studied.settings()) as service:
        run_up_to(31)
        results.down = tracking.down = True
        run_up_to(32)
        assert (studied.documents("studies"), flagged(stored(studied))) == ([], FLAGGED[:1])
        results.down = tracking.down = False
        results.fault = tracking.fault = losing_the_answer
        run_up_to(35)
        results.fault = tracking.fault = None
        run_up_to(36)
        assert service.background.backlog == {"results": 0}

    documents = studied.documents("studies")
    assert flagged(documents) == FLAGGED
    client = mlflow.MlflowClient(mlflow_server.url)
    (run,) = client.search_runs([client.get_experiment_by_name(studied.name).experiment_id], "tags.kind = 'study'")
    assert {document["run_id"] for document in documents} == {run.info.run_id}
    parameters = run.data.params
    assert (run.info.run_name, parameters["study.site"], parameters["study.cut"]) == ("study home", "A", "0.9")
    assert (parameters["engine"], parameters["device"]) == (documents[0]["engine"], documents[0]["device"])
    assert (parameters["engine"], parameters["device"]) == ("compiled", "cpu")
    history = client.get_metric_history(run.info.run_id, "auc")
    auc_by_end = {point.timestamp: point.value for point in history}
    assert sorted(point.timestamp for point in history) == [hour(number) for number in range(31, 37)]
    assert auc_by_end[hour(32)] == stored(studied)[0]["auc"]
    assert not any(b"hunter2" in request.body for request in tracking.requests)


def test_by_hand_a_named_study_gives_the_services_windows_and_a_run(studied, asked, mlflow_server, tmp_path):
    import mlflow

    studied.tick(34)
    studied.tick(35)
    tracking = ["mlflow.enabled=true", f"mlflow.uri={mlflow_server.url}", f"mlflow.experiment={studied.name}"]
    period = ["--from", at(34), "--to", at(36)]
    arguments = ["study", "--name", "home", *period, "--format", "jsonl", *studied.flags(*tracking)]
    done = cli(*arguments, "--report", tmp_path / "study.html")
    assert done.returncode == 0, done.stderr
    rows = [json.loads(line) for line in done.stdout.splitlines()]
    assert [row["flagged"] for row in rows] == [False, True, False]
    (of_the_service,) = stored(studied)
    assert rows[1].items() <= of_the_service.items()

    other_cut = cli(*arguments, "--cut", "0")
    assert [json.loads(line)["flagged"] for line in other_cut.stdout.splitlines()] == [True] * 3
    client = mlflow.MlflowClient(mlflow_server.url)
    (run,) = client.search_runs([client.get_experiment_by_name(studied.name).experiment_id])
    assert (run.data.params["engine"], run.data.params["study.name"]) == ("compiled", "home")
    assert (run.data.metrics["windows"], run.data.metrics["windows_flagged"]) == (3, 1)
    assert [point.value for point in client.get_metric_history(run.info.run_id, "flagged")] == [0, 1, 0]
    assert [artifact.path for artifact in client.list_artifacts(run.info.run_id)] == ["study.html"]

    assert "did you mean 'home'" in cli("study", "--name", "hom", *studied.flags()).stderr
    assert "leave out --site" in cli("study", "--name", "home", "--site", "B", *studied.flags()).stderr


def test_a_study_that_hangs_or_dies_holds_up_no_tick_and_is_caught_up(studied, archive, proxy, monkeypatch):
    monkeypatch.setattr(study_process, "NICENESS", os.nice(0) + 1)  # Other tests would starve it.
    processes = []
    start = study_process._start
    monkeypatch.setattr(study_process, "_start", lambda: processes.append(start()) or processes[-1])
    is_hanging = threading.Event()
    may_answer = threading.Event()

    def hanging_on_transfers(request, _forward):
        if index_of(archive) in request.path:
            is_hanging.set()
            may_answer.wait(90)

    front = proxy(studied.url)
    front.fault = hanging_on_transfers
    port = servers.free_port()
    settings = studied.settings(f"archive.url={front.url}", f"health.port={port}")
    with Service(settings) as service, serving_health(service):
        service.catch_up(hour(31))
        service.studies.start()
        wait_for(is_hanging.is_set)
        process, _ = processes[0]
        assert os.getpriority(os.PRIO_PROCESS, process.pid) > os.nice(0)

        service.catch_up(hour(35))
        assert len(studied.stored()) == 1
        report = health_report(service)
        assert (report["status"], report["problems"]) == (
            "degraded",
            {"study.home": "the study home is 5 ticks behind"},
        )
        metrics = urllib.request.urlopen(f"http://127.0.0.1:{port}/metrics").read().decode()
        assert 'meshsift_study_lag_seconds{study="home"} 18000.0' in metrics
        assert 'meshsift_problem{part="study.home"} 1.0' in metrics

        process.send_signal(signal.SIGKILL)
        service.background.threads.finish()
        assert "its process ended with the code -9" in health_report(service)["problems"]["study.home"]
        may_answer.set()
        service.catch_up(hour(36))
        service.study_if_due()
        assert health_report(service)["problems"] == {}
    assert flagged(studied.documents("studies")) == FLAGGED
    assert [process.returncode for process, _ in processes] == [-signal.SIGKILL] * 2


def test_the_time_limit_and_a_stop_each_end_the_process(studied, slow):
    settings = studied.settings(f"archive.url={slow().url}", "studies.home.time_limit=1s")
    assignment = study_worker.Assignment("home", [hour(32)], settings, is_cached=False)
    stopping = threading.Event()
    with closing(study_process.StudyProcess(stopping)) as process:
        with pytest.raises(study_process.TooSlow, match="over 1 s"):
            process.carry_out(assignment)
        stopping.set()
        with pytest.raises(study_process.Stopped):
            process.carry_out(assignment)


def test_a_failing_study_waits_for_the_next_tick_and_spares_the_others(studied, asked):
    with Service(studied.settings("studies.home.site=Nowhere", "studies.far.host=b")) as service:
        service.catch_up(hour(32))
        service.study_if_due()
        service.study_if_due()
        assert [assignment.name for assignment in asked] == ["home", "far"]
        assert (
            "no measured link begins or ends at the site 'Nowhere'" in health_report(service)["problems"]["study.home"]
        )
        service.reload(studied.settings)
        service.catch_up(hour(33))
        service.study_if_due()
        assert health_report(service)["problems"] == {}
        assert service.store.studies.studied_until() == {"far": hour(32), "home": hour(33)}


def test_a_study_that_fails_under_cron_fails_no_run_and_shows_in_the_stores_health(studied, asked, caplog):
    studied.tick(31)
    studied.tick(34, "studies.home.extra.transfers.index=absent")
    assert "the study home failed: setting studies.home.extra.transfers.index" in caplog.text
    with closing(Store(studied.folder)) as store:
        assert health_of(studied.settings(), store)["problems"]["study.home"] == "the study home is 3 ticks behind"


def test_a_study_that_is_removed_while_it_runs_leaves_no_failure(studied, asked, monkeypatch):
    def fail_after_a_reload(_assignment):
        service.reload(lambda: studied.settings().model_copy(update={"studies": {}}))
        service.catch_up(hour(31))
        raise InputError("it is wrong")

    monkeypatch.setattr(study_worker, "carry_out", fail_after_a_reload)
    with Service(studied.settings()) as service:
        service.catch_up(hour(31))
        service.study_if_due()
        assert len(asked) == 1
        assert health_report(service)["problems"] == {}


def test_a_study_that_is_too_slow_is_given_fewer_windows_at_once(studied, asked, monkeypatch):
    def too_slow_for_many(assignment):
        if len(assignment.ends) > 2:
            raise study_process.TooSlow("it took too long")
        return carry_out(assignment)

    carry_out = study_worker.carry_out
    monkeypatch.setattr(study_worker, "carry_out", too_slow_for_many)
    with Service(studied.settings()) as service:
        for number in (31, 34, 35):
            service.catch_up(hour(number))
            service.study_if_due()
    assert [len(assignment.ends) for assignment in asked] == [1, 3, 1, 1, 1, 1]
    assert flagged(stored(studied)) == FLAGGED


def test_catching_up_is_bounded_and_a_backfill_runs_no_study(studied, asked, caplog):
    studied.tick(31)
    studied.tick(36, "schedule.max_catch_up=2h")
    assert ends_in(asked) == [31, 35, 36]
    assert f"meshsift study --name home --from {at(32)} --to {at(34)}" in caplog.text
    backfill(studied.settings(), hour(31), hour(34), workers=1)
    assert ends_in(asked) == [31, 35, 36]


def test_a_rewind_a_lost_index_and_a_lost_store_each_leave_every_window_once(studied, asked, caplog):
    studied.tick(31)
    studied.tick(35)
    before = stored(studied)
    rewind(studied.settings(), hour(33))
    assert "1 flagged window" in caplog.text
    assert flagged(stored(studied)) == flagged(studied.documents("studies")) == FLAGGED[:1]

    studied.client.request("DELETE", f"/{studied.name}-studies")
    studied.tick(35)
    assert stored(studied) == before
    assert flagged(studied.documents("studies")) == FLAGGED

    shutil.rmtree(studied.folder)
    studied.tick(36, "schedule.max_catch_up=1h")
    assert stored(studied) == before
    assert flagged(studied.documents("studies")) == FLAGGED


def test_retention_removes_old_windows_here_and_in_the_index(studied, asked, monkeypatch):
    studied.tick(31)
    studied.tick(35)
    monkeypatch.setattr("meshsift.jobs.service.removal._oldest_result_kept", lambda _: hour(33))
    studied.tick(36)
    assert flagged(stored(studied)) == flagged(studied.documents("studies")) == FLAGGED[1:]


def test_no_window_goes_to_the_index_of_another_installation(studied, asked, tmp_path):
    studied.tick(31)
    studied.overrides += [f"state_dir={tmp_path / 'other'}", "links.src=a"]
    studied.tick(32, "results.url=")
    with pytest.raises(InputError, match="written by another meshsift"):
        studied.tick(33)
    assert studied.documents("studies") == []


def test_a_store_from_before_studies_opens_for_reading_and_gains_their_table(tmp_path):
    def has_table():
        with closing(sqlite3.connect(tmp_path / "results.db")) as db:
            return bool(db.execute("SELECT 1 FROM sqlite_master WHERE name = 'studies'").fetchone())

    with closing(Store(tmp_path)) as store:
        store._db.execute("DROP TABLE studies")
    with closing(Store(tmp_path, read_only=True)) as store:
        assert store.backlog(with_index=True) == {"results": 0}
    assert not has_table()
    Store(tmp_path).close()
    assert has_table()
