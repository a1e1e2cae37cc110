import csv
import io
import json
import subprocess
import sys

import pandas as pd
import pytest

from meshsift.jobs.commands.record_tables import print_intervals
from tests.support import data
from tests.support.data import HOSTILE, at, change, cli, link

INTERVAL_FIELDS = """id schema_version src dest src_site dest_site ip_version metric direction status start end
    detected_at baseline observed unit severity detectors auc accuracy chance_threshold
    importances summary incident_id run_id"""
INCIDENT_FIELDS = "id schema_version status start end detected_at severity cause suspects link_count sites summary"


@pytest.fixture
def step(tmp_path):
    change(link(), 30, 36, delay=10).to_csv(tmp_path / "step.csv", index=False)
    return tmp_path / "step.csv"


def test_detect_prints_the_contract_and_stores_nothing(step, tmp_path, root):
    documented = (root / "docs/reference/records.md").read_text()
    for more, fields in (([], INTERVAL_FIELDS), (["--incidents"], INCIDENT_FIELDS)):
        done = cli("detect", "-", "--format", "jsonl", *more, cwd=tmp_path, stdin=step.read_text())
        record = json.loads(done.stdout)
        assert record.keys() >= set(fields.split())
        assert (record["start"], record["detected_at"]) == (at(30), at(31))
        assert [name for name in record if f"`{name}`" not in documented] == []
        assert "48/48 ticks" in done.stderr
    assert [each.name for each in tmp_path.iterdir()] == ["step.csv"]


def test_incidents_come_with_no_advice_from_scores_that_would_have_grown(tmp_path):
    """The interval opens with too few rows to beat chance, and has enough an hour later."""
    change(link(hours=36), 30.55, 36, delay=30).to_csv(tmp_path / "a.csv")
    options = ["--incidents", "--preset", "paper", "--from", at(29)]
    growing = cli("detect", tmp_path / "a.csv", *options, "--set", "verdict.require_change=true")
    assert "1 interval in 1 incident" in growing.stderr
    assert "too few rows" not in growing.stderr
    scored_once = cli("detect", tmp_path / "a.csv", *options)
    assert "too few rows" in scored_once.stderr


def test_hostile_names_stay_text_in_the_table_and_the_csv(tmp_path):
    names = [*HOSTILE, "\x1b[2Jx"]
    change(pd.concat([link(name, f"d{n}") for n, name in enumerate(names)]), 30, 36, delay=10).to_csv(
        tmp_path / "a.csv"
    )
    table = cli("detect", tmp_path / "a.csv").stdout
    assert all(name in table for name in HOSTILE)
    assert ("\x1b" in table, "delay 20.0 ms → 30.0 ms" in table) == (False, True)
    rows = list(csv.DictReader(io.StringIO(cli("detect", tmp_path / "a.csv", "--format", "csv").stdout)))
    assert {row["src"] for row in rows} == {"'" + name if name[0] == "=" else name for name in names}


def test_csv_keeps_every_letter_in_any_locale(tmp_path):
    change(link("zürich"), 30, 36, delay=10).to_csv(tmp_path / "a.csv")
    done = cli("detect", tmp_path / "a.csv", "--format", "csv", environment={"PYTHONIOENCODING": "ascii"})
    assert [row["src"] for row in csv.DictReader(io.StringIO(done.stdout))] == ["zürich"]


def test_a_narrow_terminal_keeps_names_whole(monkeypatch, capsys):
    name = "perfsonar-latency.a-long-site-name.example"
    intervals = data.run(change(link(name), 30, 36, delay=10)).intervals
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    print_intervals(intervals)
    assert f"{name} → b" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["detect", "absent.csv"], "cannot read absent.csv"),
        (["detect", "step.csv", "--set", "treshold=1"], "threshold"),
        (["detect", "step.csv", "--from", "tuesday"], "not a time"),
        (["detect", "step.csv", "--column", "delay=owd"], "no column 'owd'"),
        (["detect", "step.csv", "--report", "absent/report.html"], "folder does not exist"),
        (["evaluate", "step.csv"], "--labels"),
        (["run", "--once", "--at", "2099-01-01"], "future"),
        (["report"], "no results"),
    ],
)
def test_bad_input_exits_2_with_one_message(step, arguments, message):
    done = cli(*arguments, cwd=step.parent)
    errors = [line for line in done.stderr.splitlines() if not line.startswith("note:")]
    assert (done.returncode, done.stdout, len(errors)) == (2, "", 1)
    assert message in errors[0]


def test_help_imports_nothing_heavy():
    script = (
        "import sys, meshsift.jobs.cli; print({'numpy', 'pandas', 'numba', 'pydantic', 'torch'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "set()\n"


def test_simulate_evaluate_store_and_report(tmp_path):
    def done(*arguments):
        result = cli(*arguments, cwd=tmp_path)
        assert result.returncode == 0, result.stderr
        return result

    done("simulate", "sim.csv", "--sites", 3, "--days", 3.5, "--cadence", "10m")
    scored = done("evaluate", "sim.csv", "--labels", "sim-events.csv", "--detectors", "adaboost", "--format", "jsonl")
    rows = {row["verdict"]: row for row in map(json.loads, scored.stdout.splitlines()) if row["sensitivity"] == 1}
    assert list(rows) == ["combined", "change alone", "change and adaboost", "adaboost alone"]
    assert rows["combined"]["recall"] == 1
    assert "MLflow run" in scored.stderr
    assert (tmp_path / "evaluation.png").read_bytes().startswith(b"\x89PNG")
    quick = ["--no-curves", "--detectors", "dta", "--set", "mlflow.enabled=false"]
    assert "delay:20: caught" in done("evaluate", "sim.csv", "--inject", "delay:20,ramp", "--labeller", *quick).stderr
    ids = [
        json.loads(line)["id"] for line in done("detect", "sim.csv", "--store", "--format", "jsonl").stdout.splitlines()
    ]
    done("report", "--data", "sim.csv")
    page = (tmp_path / "report.html").read_text()
    assert ids
    assert all(id in page for id in ids)


def test_a_store_of_a_later_format_is_refused_not_overwritten(step):
    import sqlite3

    (step.parent / ".meshsift").mkdir()
    sqlite3.connect(step.parent / ".meshsift/results.db").execute("PRAGMA user_version = 99").connection.close()
    done = cli("detect", step, "--store", cwd=step.parent)
    assert (done.returncode, "upgrade meshsift" in done.stderr) == (2, True)
