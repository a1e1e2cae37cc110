"""What an MLflow run says of a tick, before it is sent."""

import math

import pytest

from meshsift.models.classifiers.network import Engine
from meshsift.pipeline.evidence.tally import Tally
from meshsift.pipeline.replay import replay
from meshsift.pipeline.sinks.tracking.runs import describe_run
from meshsift.pipeline.sinks.tracking.tracker import _points_of_ticks
from tests.support import data

ENGINE = "parameters.network.engine"
DEVICE = "parameters.network.device"


@pytest.fixture(scope="module")
def outcome():
    frame = data.change(data.link(), 30, 34, delay=30)
    return replay(data.mesh_of(frame), data.settings("parameters.network.engine=compiled"), details=1)


def test_a_run_names_the_engine_and_the_device_that_trained(outcome):
    metrics = outcome.tally.metrics()
    assert metrics["network.trained_by.compiled.cpu"] >= 1
    assert describe_run("tick", "", data.settings(), metrics)["engines"] == {ENGINE: "compiled", DEVICE: "cpu"}


def test_a_run_lists_both_engines_where_wide_windows_took_another():
    tally = Tally()
    tally.note_engine("network", Engine("torch", "cuda"), windows=2)
    tally.note_engine("network", Engine("compiled"), windows=90)
    engines = describe_run("tick", "", data.settings(), tally.metrics())["engines"]
    assert engines == {ENGINE: "compiled, torch", DEVICE: "cpu, cuda"}


def test_a_quiet_tick_does_not_log_auto():
    assert describe_run("tick", "", data.settings(), {})["engines"][ENGINE] in ("compiled", "torch")


def test_an_older_interval_counts_for_the_worst_severity_only_as_a_finding(outcome):
    (interval,) = outcome.intervals
    later = interval.detected_at + 1
    with_finding = describe_run("tick", "", data.settings(), {}, [interval], outcome.details, since=later)
    without = describe_run("tick", "", data.settings(), {}, [interval], since=later)
    assert with_finding["metrics"]["max_severity"] == interval.severity > 0
    assert without["metrics"]["max_severity"] == 0


def test_a_backfills_curve_has_gaps_but_ends_at_its_last_score():
    scores = [0.7, None, 0.9, None, None]
    ticks = [(data.hour(number), {"score": score, "never": None}) for number, score in enumerate(scores)]
    first, gap, last = _points_of_ticks({"ticks": ticks})
    assert (first.value, last.value) == (0.7, 0.9)
    assert math.isnan(gap.value)
    assert last.step == 2
