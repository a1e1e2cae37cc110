"""A detector from a package that is built and installed outside the checkout."""

import json
import os
import re
import subprocess
import sys

import pandas as pd
import psutil
import pytest

from meshsift.conf.times import HOUR, now
from meshsift.jobs.service.health import health_report
from meshsift.models import DETECTORS, registry
from meshsift.pipeline.evidence import opinions, plugin_processes
from tests.support import data
from tests.support.data import at, change, cli, link
from tests.support.desk import running

PROJECT = """
[project]
name = "sigma"
version = "1"
[project.entry-points."meshsift.detectors"]
sigma = "sigma:Sigma"
broken = "sigma_absent:Nothing"
unruly = "sigma_unruly:Unruly"
endless = "sigma_endless:Nothing"
"""
UNRULY = """
import os
import pathlib
import re
import sys

from meshsift.models import Detector, Scores


class Unruly(Detector):
    reads = "series"
    time_limit = float(os.environ["UNRULY_LIMIT"])
    how: str = "well"

    def score(self, windows):
        pathlib.Path(os.environ["UNRULY_PID"]).write_text(str(os.getpid()))
        if self.how == "hang":
            re.match("(a+)+b", "a" * 99)  # This never lets go of the interpreter's lock.
        if self.how == "exit":
            sys.exit(3)
        if self.how == "die":
            os._exit(4)
        if self.how == "nonsense":
            return Scores([1.0], 0.5)
        return Scores(windows.seeds * 0.0 + 1, windows.seeds * 0.0)
"""
STEP = change(link(hours=40), 30, 36, delay=10)


@pytest.fixture(scope="module")
def installed(root, tmp_path_factory):
    """The manual's example."""
    source, target = tmp_path_factory.mktemp("sigma"), tmp_path_factory.mktemp("installed")
    (source / "pyproject.toml").write_text(PROJECT)
    (source / "sigma.py").write_text(
        re.search(r"# sigma.py\n(.*?)```", (root / "docs/guides/analysing.md").read_text(), re.S)[1]
    )
    subprocess.run([sys.executable, "-m", "pip", "install", "--quiet", "--target", target, source], check=True)
    (target / "sigma_unruly.py").write_text(UNRULY)
    (target / "sigma_endless.py").write_text("import threading; threading.Event().wait()")
    STEP.to_csv(target / "step.csv")
    return target


def test_it_conforms_and_works_in_detect_and_evaluate(installed, monkeypatch):
    monkeypatch.syspath_prepend(installed)
    from sigma import Sigma

    from meshsift.models import check_detector
    from meshsift.pipeline import detect, evaluate

    monkeypatch.setattr("meshsift.conf.settings.DETECTORS", type(DETECTORS)(DETECTORS))
    check_detector(Sigma())
    with pytest.raises(AssertionError, match="plain noise"):
        check_detector(Sigma(threshold=0.1))
    settings = data.settings("detectors=sigma")
    ((entry,),) = detect(STEP, settings)["detectors"]
    assert (entry["name"], entry["flagged"]) == ("sigma", True)
    assert evaluate(STEP, settings, inject="delay")["verdict"].str.contains("sigma").any()


def test_it_works_on_dask_and_in_the_service_and_a_broken_one_stops_only_its_users(installed, site):
    site.load(STEP)
    path, flags = {"PYTHONPATH": str(installed)}, site.flags("detectors=sigma", "parameters.sigma.threshold=7")
    past = cli("backfill", "--from", at(30), "--to", at(32), "--workers", 2, *flags, environment=path)
    assert past.returncode == 0, past.stderr
    live = cli("run", "--once", "--at", at(33), "--format", "jsonl", *flags, environment=path)
    assert [(x["name"], x["threshold"]) for x in json.loads(live.stdout)["detectors"]] == [("sigma", 7)]
    refused = cli("detect", installed / "step.csv", "--detectors", "broken", environment=path)
    assert (refused.returncode, "'broken' (sigma_absent:Nothing) fails to load" in refused.stderr) == (2, True)


@pytest.fixture
def unruly(installed, tmp_path, monkeypatch):
    """Let this process find the plug-ins. Returns the file in which `unruly` writes the id of its process."""
    monkeypatch.syspath_prepend(installed)
    monkeypatch.setattr("meshsift.conf.settings.DETECTORS", type(DETECTORS)(DETECTORS))
    monkeypatch.setattr(plugin_processes, "_rests", {})
    monkeypatch.setenv("UNRULY_LIMIT", "2")
    monkeypatch.setenv("UNRULY_PID", str(tmp_path / "pid"))
    return tmp_path / "pid"


@pytest.mark.parametrize(
    ("how", "reason"),
    [
        ("exit", "SystemExit: 3"),
        ("nonsense", "TypeError"),
        ("hang", "it gave no answer in 2 s"),
        ("die", "its process ended with the code 4"),
    ],
)
def test_a_fault_is_told_without_an_unruly_plugin_and_health_names_it(unruly, site, receiver, how, reason):
    site.load(STEP)
    channel = ("notify.ops.kind=webhook", f"notify.ops.url={receiver.url}")
    with running(site, "detectors=unruly", f"parameters.unruly.how={how}", "health.port=null", *channel) as service:
        report = health_report(service)
    assert report["status"] == "degraded"
    assert f"unruly fails ({reason}" in report["problems"]["detector.unruly"]
    assert [message["event"] for message in receiver.documents()] == ["opened"]


def test_a_plugin_gives_the_same_scores_however_its_windows_are_batched(unruly, monkeypatch):
    frame = data.mesh("abc", hours=40, step=10)
    frame = change(frame, 30, 36, delay=10)
    whole = data.run(frame, "detectors=sigma").intervals
    monkeypatch.setattr(opinions, "WINDOWS_PER_CALL", 4)
    assert data.run(frame, "detectors=sigma").intervals == whole
    assert len({interval.detectors[0].score for interval in whole if interval.detectors}) > 4


def test_an_import_that_hangs_is_given_up(unruly, monkeypatch):
    monkeypatch.setattr(registry, "LOAD_SECONDS", 0.1)
    with pytest.raises(registry.BrokenPlugin, match="its import has not ended"):
        DETECTORS["endless"]


def test_sigterm_ends_the_service_and_the_plugin_that_hangs(unruly, installed, site):
    hours_ago = (now() - data.hour(34)) // HOUR
    site.load(STEP.assign(timestamp=STEP["timestamp"] + pd.Timedelta(hours=hours_ago)))
    flags = site.daemon_flags("detectors=unruly", "parameters.unruly.how=hang", "health.port=null")
    command = [*data.COMMAND, "run", *flags]
    environment = os.environ | {"UNRULY_LIMIT": "9999", "PYTHONPATH": os.pathsep.join(sys.path)}
    with subprocess.Popen(command, env=environment) as service:
        try:
            plugin_id = int(data.wait_for(lambda: unruly.exists() and unruly.read_text()))
            service.terminate()
            assert service.wait(60) == 0
        finally:
            service.kill()
    assert not psutil.pid_exists(plugin_id)
    assert site.stored("ticks") == []  # The tick is left for the next start.
