"""A detector from a package that is built and installed outside the checkout."""

import json
import re
import subprocess
import sys

import pytest

from tests.support import data
from tests.support.data import at, change, cli, link

PROJECT = """
[project]
name = "sigma"
version = "1"
[project.entry-points."meshsift.detectors"]
sigma = "sigma:Sigma"
broken = "sigma_absent:Nothing"
"""
STEP = change(link(hours=40), 30, 36, delay=10)


@pytest.fixture(scope="module")
def installed(root, tmp_path_factory):
    """The manual's example."""
    source, target = tmp_path_factory.mktemp("sigma"), tmp_path_factory.mktemp("installed")
    (source / "pyproject.toml").write_text(PROJECT)
    (source / "sigma.py").write_text(re.search(r"# sigma.py\n(.*?)```", (root / "docs/python.md").read_text(), re.S)[1])
    subprocess.run([sys.executable, "-m", "pip", "install", "--quiet", "--target", target, source], check=True)
    STEP.to_csv(target / "step.csv")
    return target


def test_it_conforms_and_works_in_detect_and_evaluate(installed, monkeypatch):
    monkeypatch.syspath_prepend(installed)
    from sigma import Sigma

    from meshsift.models import DETECTORS, check_detector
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
