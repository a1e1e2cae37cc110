"""The operator's desk: commands, live pages, Alertmanager and MLflow models."""

import json
import shutil
import subprocess
import sys

import pandas as pd
import pytest
from playwright.sync_api import expect

from meshsift.conf import InputError
from meshsift.jobs.commands import answering
from meshsift.jobs.commands.evaluate import run_judged
from meshsift.jobs.commands.marking import run_mark
from meshsift.jobs.desk.desk import resolve
from meshsift.jobs.service.backfill import backfill
from meshsift.jobs.service.health import health_report
from meshsift.models import DETECTORS
from meshsift.pipeline.sinks.notify import messages
from tests.support import data, servers
from tests.support.data import HOSTILE, at, change, cli, hour, link, wait_for
from tests.support.desk import get, running


def explained(capsys, frame, tmp_path, tick):
    frame.to_csv(path := tmp_path / "link.csv")
    answering.run_explain(data.settings(), "A.", "b", hour(tick), [path], as_json=True)
    return json.loads(capsys.readouterr().out)["metrics"]


@pytest.mark.parametrize(
    ("frame", "question", "text"),
    [
        (
            change(link(), 30, 99, delay=3),
            "Does it matter?",
            "It is 3.1 ms worse; the smallest change that matters is 4.0 ms",
        ),
        (change(link(), 33.8, 99, delay=30), "Does it matter?", "It has lasted 2 samples; at that size 5 are needed"),
        (
            link().assign(delay=lambda x: x["delay"] + 1.5 * (x["h"] - 28).clip(0) + 30 * (x["h"] < 4)),
            "Is it news?",
            "came within an hour",
        ),
        (
            change(link(delay=None, packet_loss=0.0), 33.5, 33.9, packet_loss=0.1).assign(
                packet_loss=lambda x: x["packet_loss"] + 0.1 * (x["h"] % 4 < 0.2)
            ),
            "Is it real?",
            "its own rate and bursts",
        ),
        (
            change(link(step=1, delay_sd=0.2), 32 + 2 / 3 - 1e-6, 99, delay_sd=7.8),
            "Does it matter?",
            "by jitter. It has lasted 80 minutes; at that size 100 are needed",
        ),
    ],
)
def test_explain_names_the_question_that_failed_and_by_how_much(capsys, tmp_path, frame, question, text):
    (metric,) = explained(capsys, frame, tmp_path, 34)
    assert (metric["flagged"], question in metric["verdict"]) == (False, True)
    assert any(text in each["text"] and each["value"] < each["needed"] for each in metric["questions"])


def test_explain_leaves_earlier_trouble_out_of_what_is_usual(capsys, tmp_path):
    frame = change(link(hours=40, packet_loss=0.0), 27, 30, packet_loss=1.0)
    (loss,) = (each for each in explained(capsys, frame, tmp_path, 36) if each["metric"] == "packet_loss")
    assert (loss["flagged"], loss["usual"]) == (False, 0)


def test_status_and_explain_work_beside_the_service(watched):
    with running(watched):
        status, why = cli("status", *watched.flags()), cli("explain", "a", "b", *watched.flags())
    assert "2 incidents open, 1 on lone links" in status.stdout
    assert status.stdout.index("from A") < status.stdout.index("x → y")
    assert ("Flagged: Delay on a → b rose" in why.stdout, "Packet loss: usually 0%" in why.stdout) == (True, True)


def test_unknown_and_ambiguous_names_give_the_nearest(watched):
    watched.tick(33)
    id = watched.stored("incidents")[0].id
    wrong = cli("ack", id[:-1] + "z", *watched.flags())
    assert (wrong.returncode, f"the nearest are {id}" in wrong.stderr) == (2, True)
    with pytest.raises(InputError, match="no source 'aa'; the nearest are a"):
        answering.run_explain(watched.settings(), "aa", "b", None, [], False)
    with pytest.raises(InputError, match="ambiguous: it may be abc or abd"):
        resolve("ab", ["abc", "abd"], "incident")


def test_marks_reach_the_index_and_outlive_the_state_and_an_acknowledgement_its_spell_alone(watched, receiver, capsys):
    watched.overrides.append("links.exclude=[{src: x}]")
    watched.tick(33)
    (incident,) = watched.stored("incidents")
    run_mark(watched.settings(), incident.id[:6], None, "kim", HOSTILE[0], False)
    run_mark(watched.settings(), incident.id, "real", "kim", "", False)
    shutil.rmtree(watched.folder)
    watched.tick(34)
    assert watched.stored("incidents")[0].acknowledged["note"] == HOSTILE[0]
    for number in range(35, 44):
        watched.tick(number)
    for (found,) in (watched.indexed("incidents"), watched.stored("incidents")):
        assert (found.status, found.recurrences, found.acknowledged, found.judged["verdict"]) == (
            "open",
            1,
            None,
            "real",
        )
    assert [each["event"] for each in receiver.documents()][-2:] == ["closed", "opened"]


def test_judgements_recommend_a_sensitivity(watched, capsys):
    watched.tick(34)
    for incident in watched.stored("incidents"):
        run_mark(watched.settings(), incident.id, "false_alarm" if incident.is_lone else "real", "kim", "", False)
    run_judged(watched.settings(), [], "table")
    assert "sensitivity=0.7, which keeps 1 of 1 real incidents and 0 of 1 false" in capsys.readouterr().err


def test_from_a_message_to_its_incident_a_links_evidence_and_the_run(watched, receiver, browser, proxy, mlflow_server):
    import mlflow

    front = proxy(watched.settings().health.page_url(), "/noc/meshsift")
    more = [
        f"health.url={front.url}",
        "mlflow.enabled=true",
        f"mlflow.uri={mlflow_server.url}",
        f"mlflow.ui_url={mlflow_server.url}",
    ]
    with running(watched, *more, f"mlflow.experiment={watched.name}"):
        message, page, trouble = receiver.documents()[0], browser.new_page(), []
        for event in ("pageerror", "dialog"):
            page.on(event, lambda happening: trouble.append(str(happening)))
        page.route(lambda url: "127.0.0.1" not in url, lambda route: route.abort())
        page.goto(message["url"])
        assert page.inner_text("h1") == message["incident"]["summary"]
        assert "In this incident: 3 links" in page.text_content(".strip")
        assert (page.text_content(".graph .suspect text"), HOSTILE[0] in page.text_content(".graph")) == ("A", True)
        assert message["url"] in page.input_value(".ticket")
        page.get_by_role("link", name="a → c").click()
        page.wait_for_selector(".roc svg")
        assert "Not flagged" in page.inner_text("main")
        (interval,) = [each for each in watched.stored() if each.dest == "c"]
        assert trouble == []
        page.get_by_role("link", name="MLflow run").click()
        page.get_by_text(at(33)).first.wait_for(timeout=60_000)
        assert f"/runs/{interval.run_id}" in page.url
        page.goto(front.url + "/")
        page.locator(".grid a[href='site?name=D']").first.click()
        page.get_by_role("link", name="d → b").click()
        expect(page.locator("main")).to_contain_text("Not flagged: it is no worse")
        page.close()

    mlflow.set_tracking_uri(mlflow_server.url)
    for folder in mlflow.MlflowClient().list_artifacts(interval.run_id, "findings"):
        logged = mlflow.artifacts.load_dict(f"runs:/{interval.run_id}/{folder.path}/interval.json")
        for detector in (each for each in logged["detectors"] if each["accuracy"]):
            uri = f"runs:/{interval.run_id}/{folder.path}/{detector['name']}"
            rows = pd.read_csv(mlflow.artifacts.download_artifacts(f"{uri}/tested.csv"))
            assert (mlflow.pyfunc.load_model(uri).predict(rows) == rows["subject"]).mean() == pytest.approx(
                detector["accuracy"]
            )


def test_a_backfill_shows_scores_over_time_and_models_that_load_without_meshsift(watched):
    import mlflow

    backfill(watched.settings("mlflow.enabled=true"), hour(28), hour(44), 1)
    client = mlflow.MlflowClient(f"sqlite:///{watched.folder}/mlflow.db")
    (run,) = (each.info.run_id for each in client.search_runs(["1"]))
    scores, thresholds = (client.get_metric_history(run, f"tick.adaboost.mean_{x}") for x in ("score", "threshold"))
    assert [x.timestamp for x in scores] == [x.timestamp for x in thresholds]
    assert {hour(31), hour(42)} <= {each.timestamp for each in scores}
    model = next((watched.folder / "artifacts" / run).rglob("adaboost"))
    program = (
        "import sys; sys.modules['meshsift'] = sys.modules['numba'] = None; import mlflow, pandas;"
        "rows = pandas.read_csv(sys.argv[1] + '/tested.csv');"
        "print((mlflow.pyfunc.load_model(sys.argv[1]).predict(rows) == rows['subject']).mean())"
    )
    done = subprocess.run([sys.executable, "-c", program, model], capture_output=True, text=True, cwd=watched.folder)
    assert float(done.stdout) == pytest.approx(json.loads((model.parent / "interval.json").read_text())["accuracy"])
    assert "meshsift" not in (model / "requirements.txt").read_text()


def test_when_every_detector_fails_health_says_why_and_plain_faults_are_told(watched, receiver, monkeypatch):
    def broken(self, windows):
        raise MemoryError("no room")

    for name in watched.settings().detectors:
        monkeypatch.setattr(DETECTORS[name], "score", broken)
    with running(watched) as service:
        report = health_report(service, hour(33))
    assert "adaboost fails (MemoryError: no room)" in report["problems"]["detector.adaboost"]
    assert receiver.documents()[0]["incident"]["suspects"] == ["A", "a"]


def test_pages_refuse_strangers_and_absurd_requests(watched):
    watched.overrides += ["archive.username=me", "archive.password=hunter2"]
    with running(watched) as service:
        url = service.settings.health.page_url()
        asked = [
            (url, {"Host": "evil.example"}),
            (url + "x" * 5000, {}),
            (url + "?days=99999", {}),
            (url + "incident?id=nope", {}),
        ]
        asked += [(url + "static/..%2Flive.html", {}), (url + "link?src=a&dest=b&at=never", {}), (url + "link", {})]
        assert [get(address, **headers)[0] for address, headers in asked] == [403, 414, 400, 404, 404, 400, 400]
        assert [get(url + path, Host="pod.example")[0] for path in ("metrics", "healthz")] == [200, 200]
        pages = [get(url + path) for path in ("", "site?name=A", "link?src=a&dest=b")]
    assert [(status, "hunter2" in text) for status, text in pages] == [(200, False)] * 3


def test_alertmanager_shows_an_incident_firing_and_then_resolved(watched, request):
    if not shutil.which("prometheus-alertmanager"):
        pytest.skip("needs prometheus-alertmanager on PATH")
    server = servers.Alertmanager()
    request.addfinalizer(server.close)
    watched.overrides += ["notify.am.kind=alertmanager", f"notify.am.url={server.start().wait().url}"]

    def firing():
        return {each["labels"].get("suspect"): each for each in json.loads(get(f"{server.url}/api/v2/alerts")[1])}

    watched.tick(33)
    alerts = firing()
    assert [alerts[name]["labels"]["lone_link"] for name in ("A", None)] == ["false", "true"]
    assert alerts["A"]["generatorURL"].endswith(alerts["A"]["labels"]["incident"])
    watched.tick(39)
    wait_for(lambda: list(firing()) == [None], 10)


def test_lone_links_wait_for_the_daily_digest(watched, receiver):
    for number in (31, 32, 33, 34, 35):
        watched.tick(number, "notify.ops.daily_digest=lone_links", "notify.ops.digest_hour=10")
    place, digest = receiver.documents()
    assert (place["incident"]["suspects"], [each["sites"] for each in digest["incidents"]]) == (
        ["A", "a"],
        [["X", "Y"]],
    )
    assert messages.title_and_lines(digest)[0].startswith("Daily digest: 1 incident")
    assert all(place["url"] in str(form(place)) for form in (messages.slack, messages.mattermost, messages.osg_alarm))


def test_old_runs_are_deleted(watched):
    import mlflow

    watched.tick(33, "mlflow.enabled=true")
    client = mlflow.MlflowClient(f"sqlite:///{watched.folder}/mlflow.db")
    (old,) = client.search_runs(["1"])
    assert (watched.folder / "artifacts" / old.info.run_id).exists()
    watched.tick(33, "mlflow.enabled=true", "mlflow.retention=0.01s")
    assert (list(client.search_runs(["1"])), list((watched.folder / "artifacts").iterdir())) == ([], [])
