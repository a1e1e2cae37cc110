"""The operator's desk: commands, live pages, Alertmanager and MLflow models."""

import json
import shutil
from contextlib import closing

import pytest
from playwright.sync_api import expect

from meshsift.conf import InputError
from meshsift.conf.times import now
from meshsift.jobs.commands.ack_and_judge import run_ack, run_judge
from meshsift.jobs.commands.arguments import OutputFormat
from meshsift.jobs.commands.evaluate_judged import run_judged
from meshsift.jobs.commands.explain import run_explain
from meshsift.jobs.desk.names import resolve
from meshsift.jobs.service.health import health_report
from meshsift.models import DETECTORS
from meshsift.pipeline.evaluation import judged
from meshsift.pipeline.records.vocabulary import Ruling
from meshsift.pipeline.sinks.notify import messages
from meshsift.pipeline.store.facts import Fact
from meshsift.pipeline.store.seen_time import LONGEST_STEP, SeenTime, Stretch
from meshsift.pipeline.store.store import Store
from tests.support import data, servers
from tests.support.data import HOSTILE, at, change, cli, hour, link, wait_for
from tests.support.desk import get, running


def explained(capsys, frame, tmp_path, tick):
    frame.to_csv(path := tmp_path / "link.csv")
    run_explain(data.settings(), "A.", "b", at=hour(tick), files=[path], as_json=True)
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
        run_explain(watched.settings(), "aa", "b", at=None, files=[], as_json=False)
    with pytest.raises(InputError, match="ambiguous: it may be abc or abd"):
        resolve("ab", ["abc", "abd"], "incident")


def test_marks_reach_the_index_and_outlive_the_state_and_an_acknowledgement_its_spell_alone(watched, receiver, capsys):
    watched.overrides.append("links.exclude=[{src: x}]")
    watched.tick(33)
    (incident,) = watched.stored("incidents")
    run_ack(watched.settings(), incident.id[:6], by="kim", note_text=HOSTILE[0])
    run_judge(watched.settings(), incident.id, Ruling.REAL, by="kim")
    shutil.rmtree(watched.folder)
    watched.tick(34)
    assert watched.stored("incidents")[0].acknowledged.note == HOSTILE[0]
    for number in range(35, 44):
        watched.tick(number)
    for (found,) in (watched.indexed("incidents"), watched.stored("incidents")):
        assert (found.status, found.recurrences, found.acknowledged, found.judged.verdict) == ("open", 1, None, "real")
    assert [each["event"] for each in receiver.documents()][-2:] == ["closed", "opened"]


def test_a_missed_fault_is_counted_and_few_judgements_recommend_nothing(watched, capsys):
    watched.tick(34)
    for incident in watched.stored("incidents"):
        run_judge(watched.settings(), incident.id, Ruling.FALSE_ALARM if incident.is_lone else Ruling.REAL, by="kim")
    assert cli("judge", "--missed", "C", "--from", at(26), "--to", at(28), *watched.flags()).returncode == 0
    shutil.rmtree(watched.folder)
    watched.tick(35)
    capsys.readouterr()
    run_judged(watched.settings(), [], OutputFormat.JSONL)
    rows, advice = capsys.readouterr()
    assert {"sensitivity": 1, "real_kept": 1, "real": 2, "false_kept": 1, "false": 1} in map(
        json.loads, rows.splitlines()
    )
    assert "Too few judgements to recommend a change: 2 real faults and 1 false alarms" in advice


@pytest.mark.parametrize(("spared", "lost", "advice"), [(12, 0, "sensitivity=0.7,"), (3, 0, "Keep"), (12, 5, "Keep")])
def test_judgements_recommend_only_a_clear_gain(spared, lost, advice):
    cases = [judged.Case([], [], 0, 0, is_real) for is_real in (True, False) for _ in range(12)]
    stricter = [n >= lost for n in range(12)] + [n >= spared for n in range(12)]
    assert advice in judged.advice(cases, {1.0: [True] * 24, 0.7: stricter}, 1.0)


def test_from_a_message_to_its_incident_a_links_evidence_and_the_run(watched, receiver, browser, proxy, mlflow_server):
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
        assert page.inner_text("h1") == "Higher delay from A"
        assert page.inner_text(".summary") == message["incident"]["summary"]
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


def test_when_every_detector_fails_health_says_why_and_plain_faults_are_told(watched, receiver, monkeypatch):
    def broken(self, windows):
        raise MemoryError("no room")

    for name in watched.settings().detectors:
        monkeypatch.setattr(DETECTORS[name], "score", broken)
    with running(watched) as service:
        report = health_report(service)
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
    assert len(client.search_runs(["1"])) == 1  # no measurement vouches for the clock
    with closing(Store(watched.folder)) as store:
        store.facts.set(Fact.SEEN_TIME, SeenTime((Stretch(now(), now() + LONGEST_STEP + 1000),)).to_text())
    watched.tick(33, "mlflow.enabled=true", "mlflow.retention=0.01s")
    assert (list(client.search_runs(["1"])), list((watched.folder / "artifacts").iterdir())) == ([], [])
