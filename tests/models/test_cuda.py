"""CUDA beside the CPU. These tests are collected only where there is a GPU."""

import numpy as np
import pytest

from meshsift.models import Windows
from meshsift.models.classifiers import network
from meshsift.models.classifiers.network import Engine, Network
from meshsift.pipeline import study
from tests.support.data import settings
from tests.support.studies import SITE, Site, end_of_hour

pytestmark = pytest.mark.gpu


def on_cuda_and_cpu(monkeypatch, work):
    assert Network(engine="torch").engine_for(1) == Engine("torch", "cuda")
    on_cuda = work()
    monkeypatch.setattr(network, "cuda_available", lambda: False)
    assert Network(engine="torch").engine_for(1) == Engine("torch", "cpu")
    return on_cuda, work()


@pytest.mark.parametrize("width", [1, 20, 61])
def test_a_few_epochs_give_the_same_margins_and_losses(monkeypatch, width):
    tables = np.random.default_rng(0).normal(size=(12, 1500, width))
    tables[::2, -60:, 0] += 3
    classifier = Network(engine="torch", epochs=4, patience=0)
    windows = Windows.of(list(tables), 60)
    on_cuda, on_cpu = on_cuda_and_cpu(monkeypatch, lambda: classifier.score(windows).classification)
    np.testing.assert_allclose(on_cuda.training_curves, on_cpu.training_curves, atol=1e-3)
    # Adam's first steps follow the sign of a gradient, which rounding can turn where it is nearly 0.
    assert np.quantile(np.abs(on_cuda.test_margins - on_cpu.test_margins), 0.99) < 0.05


def test_a_study_flags_the_same_hour_and_names_the_same_series(monkeypatch):
    site = Site.quiet(hours=36)
    site.delay[3, 30 * 60 : 31 * 60] += 2.5
    only_network = settings("detectors=[network]")
    results = on_cuda_and_cpu(monkeypatch, lambda: study(site.frame, only_network, site=SITE))
    on_cuda, on_cpu = (windows.set_index("subject_end") for windows in results)
    changed = end_of_hour(30)
    assert on_cuda.flagged[changed] and on_cpu.flagged[changed]
    assert on_cuda.importances[changed][0]["feature"] == on_cpu.importances[changed][0]["feature"]
    np.testing.assert_allclose(on_cuda.auc, on_cpu.auc, atol=0.05)
