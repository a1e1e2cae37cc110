"""The Python functions, and the example notebook on the demo's data."""

import json

import nbformat
import pandas as pd
import pytest
from nbclient import NotebookClient

from meshsift.conf import InputError
from meshsift.jobs.commands.ack_and_judge import run_judge, run_missed
from meshsift.jobs.commands.arguments import AskedPeriod
from meshsift.pipeline import audit, detect, evaluate, read, results, scores
from meshsift.pipeline.records.vocabulary import Ruling
from tests.support import data, standing
from tests.support.data import at, change, cli, hour, link

STEP = change(link(hours=40), 30, 36, delay=10)


def test_the_example_runs_on_the_demo(root, tmp_path):
    assert cli("demo", "--set", "mlflow.enabled=false", cwd=tmp_path).returncode == 0
    notebook = nbformat.read(root / "docs/guides/demo.ipynb", 4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [output["data"] for cell in notebook.cells for output in cell.get("outputs", ()) if "data" in output]
    assert (len(shown), "image/png" in shown[2], "clock" in shown[-1]["text/plain"]) == (5, True, True)


def test_files_and_the_archive_read_alike_and_results_come_from_either_store(site, tmp_path):
    STEP.to_csv(path := tmp_path / "step.csv")
    site.load(STEP)
    from_file, from_archive = (read(x, site.settings(), start=at(1), end=at(39)) for x in (path, None))
    pd.testing.assert_frame_equal(from_file, from_archive)
    assert len(from_file) == 38 * 12

    site.tick(32)
    run_judge(site.settings(), site.stored("incidents")[0].id, Ruling.REAL, by="kim")
    run_missed(site.settings(), ["a"], metric="delay", period=AskedPeriod(hour(3), hour(5)), by="kim", note_text="slow")
    for settings in (site.settings(), site.settings("results.url=null")):
        assert results(settings=settings)["start"].tolist() == detect(from_file)["start"].tolist()
        assert results("marks", settings)["mark"].tolist() == ["judged", "missed"]
        assert results("incidents", settings, end=at(20)).empty
    with pytest.raises(InputError, match="choose intervals, incidents, marks or studies"):
        results("ticks")


def test_scores_has_every_detector_on_every_window():
    table = scores(STEP, start=at(26), end=at(33))
    assert table.groupby("detector").size().to_dict() == {"adaboost": 8, "dta": 8, "network": 8}
    stumps = table[table["detector"] == "adaboost"]
    assert stumps["flagged"].tolist() == (stumps["accuracy"] > stumps["chance_threshold"]).tolist()
    assert stumps["flagged"].tolist() == [False] * 5 + [True] * 3


def test_evaluate_lists_events_and_calls_close_verdicts_equal():
    labels = pd.DataFrame({"src": ["a"], "dest": ["b"], "start": [at(30)], "end": [at(36)]})
    (event,) = evaluate(STEP, labels=labels, events=True).to_dict("records")
    table = evaluate(STEP, labels=labels)
    assert (event["combined"], set(table["recall_against_combined"].dropna())) == (60, {"equal"})
    assert (table["recall_low"] < 0.3).all()  # one event proves little


def test_audit_equals_the_command(tmp_path):
    (frame := standing.scaled(standing.rates(), 0.1, src="a")).to_csv(path := tmp_path / "rates.csv")
    printed = [json.loads(line) for line in cli("audit", path, "--format", "jsonl").stdout.splitlines()]
    assert audit(frame, data.settings())["summary"].tolist() == [each["summary"] for each in printed] != []
