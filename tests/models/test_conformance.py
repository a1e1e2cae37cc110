"""What every detector in the registry must do."""

import numpy as np
import orjson
import pytest

from meshsift.models import DETECTORS, SeriesDetector, check_detector, conformance
from meshsift.pipeline.records.state import State
from meshsift.pipeline.replay import replay
from meshsift.pipeline.store.batch import TickBatch
from meshsift.pipeline.tick import run_ticks
from tests.support import data

every_detector = pytest.mark.parametrize("name", DETECTORS)


def only(name, *more):
    lists = {"series": ([name], []), "table": ([name], []), "host": ([], [name])}[DETECTORS[name].reads]
    return data.settings(
        f"detectors={lists[0]}", f"host_view.detectors={lists[1]}", "verdict.require_change=false", *more
    )


@every_detector
@pytest.mark.parametrize("check", conformance.CHECKS)
def test_it_passes_the_published_checks(name, check):
    # With Wald's alpha of 0.2 the DTA is eager by design; the paper preset tests for a larger change.
    check(data.settings(preset="paper" if check is conformance.is_mostly_quiet_on_noise else None).detector(name))


class Peeking(SeriesDetector):
    cut = property(lambda self: 5.0)

    def trace(self, times, values, referent_rows, min_change):
        return np.abs(values - values.mean())


@pytest.mark.parametrize("check", [conformance.sees_no_future, conformance.is_the_same_in_any_unit, check_detector])
def test_the_checks_fail_a_bad_detector(check):
    with pytest.raises(AssertionError, match="depends on"):
        check(Peeking())


@every_detector
def test_tick_by_tick_with_saved_state_and_no_future_equals_replay(name):
    frame = data.mesh(hours=36).query("src == 'a'")
    frame, settings = data.change(frame, 29.1, 35.5, frame["dest"] == "b", delay=15), only(name)
    whole = replay(data.mesh_of(frame), settings, data.hour(28))
    assert whole.intervals
    state, found = State(), {}
    for hour in range(28, 37):
        (result,) = run_ticks(data.mesh_of(frame[frame["h"] < hour]), [data.hour(hour)], state, settings)
        found |= {each.id: each for each in result.intervals}
        state = State.from_json(orjson.loads(orjson.dumps(state.to_json())))
    assert data.comparable(found.values()) == data.comparable(whole.intervals)


@every_detector
@pytest.mark.parametrize("minutes", [1, 5, 25])
def test_chosen_alone_it_flags_a_plain_step_through_the_whole_pipeline(name, minutes):
    frame = data.mesh(hours=92, step=minutes).query("src == 'a'")
    frame = data.change(frame, 80, 92, frame["dest"] == "b", delay=25)
    found = replay(data.mesh_of(frame), only(name, "verdict.require_change=true"), data.hour(79)).intervals
    assert any(x.name == name and x.flagged for each in found for x in each.detectors)
    assert {each.start for each in found if not each.is_host_view} == {data.hour(80)}


@every_detector
@pytest.mark.parametrize("points", [10, 11, 200])
def test_every_output_has_one_record_shape(name, points, capsys, tmp_path):
    from meshsift.jobs.commands.arguments import OutputFormat
    from meshsift.jobs.commands.record_tables import print_intervals
    from meshsift.jobs.pages.report import write_report
    from meshsift.pipeline.store.store import Store

    frame = data.mesh(hours=points / 12).query("src == 'a'")
    mesh = data.mesh_of(data.change(frame, points / 12 - 5.6, 99, frame["dest"] == "b", delay=15))
    outcome = replay(mesh, only(name))
    assert (bool(outcome.intervals), len(outcome.skipped)) == ((True, 0) if points == 200 else (False, 3))
    for form in ("table", "csv", "jsonl"):
        print_intervals(outcome.intervals, OutputFormat(form))
    assert capsys.readouterr().out.count("recovery_level") == 1 + len(outcome.intervals)
    write_report(tmp_path / "report.html", outcome, mesh, only(name), [])
    store = Store(tmp_path)
    store.commit(TickBatch(records=outcome.intervals))
    assert data.comparable(store.intervals.overlapping()) == data.comparable(outcome.intervals)
