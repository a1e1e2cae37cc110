"""From a flagged interval to its model, on a real MLflow."""

import base64
import gzip
import html
import json
import re
import shlex
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import mlflow
import pandas as pd
import pytest

from meshsift.jobs.commands.doctor import run_doctor
from meshsift.jobs.commands.model import run_model
from meshsift.jobs.service.backfill import backfill
from tests.support import data, servers
from tests.support.data import cli, hour
from tests.support.desk import FAULTS, running


@pytest.fixture
def tracked(watched, mlflow_server):
    watched.overrides += [f"mlflow.{key}={mlflow_server.url}" for key in ("uri", "ui_url")]
    watched.overrides += ["mlflow.enabled=true", f"mlflow.experiment={watched.name}"]
    mlflow.set_tracking_uri(mlflow_server.url)
    return watched


def accuracy_of(uri):
    rows = pd.read_csv(mlflow.artifacts.download_artifacts(f"{uri}/tested.csv"))
    return (mlflow.pyfunc.load_model(uri).predict(rows) == rows["subject"]).mean()


def test_a_links_page_leads_to_its_own_model_or_says_how_to_make_it(tracked, browser):
    with running(tracked, "mlflow.findings=1") as service:
        page, links = browser.new_page(), [each for each in tracked.stored() if not each.is_host_view]
        page.route(lambda url: "127.0.0.1" not in url, lambda route: route.abort())
        other = next(each for each in links if not each.model)
        page.goto(address := f"{service.settings.health.page_url()}link?src={other.src}&dest={other.dest}")
        command = page.inner_text(".reading code")
        assert command.startswith(f"meshsift model {other.id[:8]} ")

        made = cli(*shlex.split(command)[1:])
        assert made.returncode == 0, made.stderr
        page.goto(address)
        page.get_by_role("link", name="Its window, curves and model").click()
        page.get_by_text("interval.json").first.wait_for(timeout=60_000)
        run, folder = re.search(r"/runs/(\w+)/artifacts/(.*)", page.url).groups()
        page.close()
    assert other.id in folder
    assert accuracy_of(f"runs:/{run}/{folder}/adaboost") == pytest.approx(other.accuracy)
    assert all(accuracy_of(x.model) == pytest.approx(x.accuracy) for x in tracked.indexed() if x.model)


def test_a_model_comes_from_the_archive_after_a_backfill_that_ran_ahead_of_the_cache(tracked):
    tracked.tick(30)
    backfill(tracked.settings("mlflow.enabled=false"), hour(31), hour(44), 1)
    latest = max(tracked.stored(), key=lambda interval: (interval.start, interval.is_host_view))
    assert latest.start > hour(40)
    run_model(tracked.settings(), latest.id[:8], [])
    (linked,) = [interval for interval in tracked.stored() if interval.id == latest.id]
    assert accuracy_of(linked.model) == pytest.approx(latest.accuracy)


def test_the_command_in_a_report_of_files_works_in_another_folder_without_a_store(mlflow_server, tmp_path):
    frame = data.change(data.link(), 30, 34, delay=0.5).drop(columns="h").rename(columns={"delay": "how slow"})
    frame.to_csv(tmp_path / "my data.csv", index=False)
    options = ["--column", "delay=how slow", "--preset", "paper", "--from", data.at(31), "--to", data.at(32)]
    options += data.flags(f"mlflow.uri={mlflow_server.url}", "archive.username=me", "archive.password=hunter2")
    found = cli("detect", "my data.csv", "--report", "report.html", "--format", "jsonl", *options, cwd=tmp_path)
    assert "too few rows" in found.stderr
    interval = json.loads(found.stdout.splitlines()[0])

    packed = re.search(r"H4sI[\w+/=]+", (tmp_path / "report.html").read_text())[0]
    unfolded = json.loads(gzip.decompress(base64.b64decode(packed)))[interval["id"]]
    command = html.unescape(re.search(r"<code>meshsift (model .*?)</code>", unfolded)[1])
    assert "hunter2" not in command
    (tmp_path / "elsewhere").mkdir()
    made = cli(*shlex.split(command), cwd=tmp_path / "elsewhere")
    assert f"Accuracy {interval['accuracy']};" in made.stdout, made.stderr
    assert "Model: runs:/" in made.stdout


def test_a_model_with_other_scores_is_told_and_not_linked(tracked, tmp_path, capsys):
    tracked.overrides += ["mlflow.enabled=false"]
    tracked.tick(33)
    stored = next(interval for interval in tracked.stored() if interval.src == "x")
    thinned = FAULTS[FAULTS["src"] == "x"].iloc[::2]
    thinned[["timestamp", "src", "dest", "delay"]].to_csv(tmp_path / "thinned.csv", index=False)
    run_model(tracked.settings(), stored.id, [tmp_path / "thinned.csv"])
    assert "so this is another model" in capsys.readouterr().err
    assert not any(interval.model for interval in tracked.stored())


def test_the_manuals_code_finds_the_worst_tick_after_a_quiet_one(tracked, root, capsys, monkeypatch):
    for number in (30, 31, 32):
        tracked.tick(number)
    code = re.search(r"```python\n(import mlflow.*?)```", (root / "docs/guides/analysing.md").read_text(), re.S)[1]
    monkeypatch.setattr(mlflow, "set_tracking_uri", lambda _: None)
    monkeypatch.setattr("meshsift.conf.load_settings", lambda **_: tracked.settings())
    exec(code.replace('["meshsift"]', repr([tracked.name])), names := {})
    logged, measured = map(float, capsys.readouterr().out.split()[-2:])
    assert (measured, names["runs"]["metrics.max_severity"].is_monotonic_decreasing) == (pytest.approx(logged), True)
    assert names["runs"]["metrics.max_severity"].tolist()[-1] == 0


def test_a_deleted_experiment_is_named(tracked, capsys):
    tracked.tick(30)
    mlflow.delete_experiment(mlflow.get_experiment_by_name(tracked.name).experiment_id)
    assert (run_doctor(tracked.settings()), "was deleted; restore it" in capsys.readouterr().out) == (1, True)


def test_a_backfill_shows_quiet_hours_and_its_models_need_only_mlflow_numpy_and_pandas(watched, tmp_path):
    for more in ((), ("sensitivity=2",)):
        backfill(watched.settings("mlflow.enabled=true", *more), hour(28), hour(44), 1)
    client = mlflow.MlflowClient(f"sqlite:///{watched.folder}/mlflow.db")
    assert len({each.info.run_name for each in client.search_runs(["1"])}) == 2
    run = client.search_runs(["1"])[-1].info.run_id
    scores = {x.timestamp: x.value for x in client.get_metric_history(run, "tick.adaboost.mean_score")}
    assert scores[hour(31)] > 0.9
    assert pd.isna(scores[hour(29)])
    assert len(client.get_metric_history(run, "tick.adaboost.windows")) == 17
    shown = client.get_run(run).data
    assert shown.metrics["tick.adaboost.mean_score"] == scores[max(scores)] > 0
    assert shown.params["parameters.network.engine"] in ("compiled", "torch")

    model = next((watched.folder / "artifacts" / run).rglob("adaboost"))
    uv, python = Path(sys.executable).with_name("uv"), tmp_path / "bare/bin/python"
    subprocess.run([uv, "venv", "--quiet", "--python", sys.executable, tmp_path / "bare"], check=True)
    subprocess.run([uv, "pip", "install", "--quiet", "--python", python, "-r", model / "requirements.txt"], check=True)
    program = (
        "import importlib.util as u, sys, mlflow, pandas; assert not (u.find_spec('meshsift') or u.find_spec('numba'));"
        "rows = pandas.read_csv(sys.argv[1] + '/tested.csv');"
        "print((mlflow.pyfunc.load_model(sys.argv[1]).predict(rows) == rows['subject']).mean())"
    )
    done = subprocess.run([python, "-I", "-c", program, model], capture_output=True, text=True, cwd=tmp_path)
    assert float(done.stdout) == pytest.approx(json.loads((model.parent / "interval.json").read_text())["accuracy"])


def test_one_tick_keeps_its_run_while_mlflow_is_down_and_the_next_sends_both(site):
    site.load(data.link())
    flags = site.flags("mlflow.enabled=true")
    down = data.flags(f"mlflow.uri=http://127.0.0.1:{servers.free_port()}")
    first = cli("run", "--once", "--at", data.at(30), *flags, *down)
    assert (first.returncode, "check mlflow.uri; will try again" in first.stderr) == (0, True), first.stderr
    assert cli("run", "--once", "--at", data.at(31), *flags).returncode == 0
    with closing(sqlite3.connect(site.settings().state_dir / "mlflow.db")) as database:
        assert database.execute("SELECT status FROM runs").fetchall() == [("FINISHED",)] * 2
