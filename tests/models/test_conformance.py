"""What every detector in the registry must do."""

import pickle

import numpy as np
import orjson
import pytest

from meshsift.models import DETECTORS, SeriesDetector, Windows
from meshsift.models.compiled import limit_threads
from meshsift.pipeline.records.state import State
from meshsift.pipeline.replay import replay
from meshsift.pipeline.tick import run_ticks
from tests.support import data

STEP_MS, SUBJECT = 180_000, 100
every_detector = pytest.mark.parametrize("name", DETECTORS)


def table(name, seed=0, rows=1600):
    return np.random.default_rng(seed).normal(20, 0.5, (rows, 1 if DETECTORS[name].reads == "series" else 4))


def score(name, *tables, subject=SUBJECT):
    return DETECTORS[name]().score(Windows.of(tables, subject, STEP_MS))


def with_anomaly(name, values):
    values[slice(-50, -49) if DETECTORS[name].finds == "spike" else slice(-SUBJECT, None), 0] += 12
    return values


def only(name, *more):
    lists = {"series": ([name], []), "table": ([name], []), "host": ([], [name])}[DETECTORS[name].reads]
    return data.settings(
        f"detectors={lists[0]}", f"host_view.detectors={lists[1]}", "verdict.require_change=false", *more
    )


@every_detector
def test_finds_its_kind_of_anomaly_and_mostly_not_noise(name):
    assert score(name, *(with_anomaly(name, table(name, seed)) for seed in range(5))).flagged.all()
    # With Wald's alpha of 0.2 the DTA is eager by design; the paper preset tests for a larger change.
    quiet = (
        data.settings(preset="paper")
        .detector(name)
        .score(Windows.of([table(name, s) for s in range(10)], SUBJECT, STEP_MS))
    )
    assert quiet.flagged.sum() <= 1


@every_detector
def test_is_deterministic_whatever_the_batch_or_threads(name):
    tables = [with_anomaly(name, table(name, seed, 1000 + 100 * seed)) for seed in range(3)]
    together = score(name, *tables)
    with limit_threads(1):
        restored = pickle.loads(pickle.dumps(DETECTORS[name]()))
        assert restored.score(Windows.of(tables, SUBJECT, STEP_MS)).score.tolist() == together.score.tolist()
    assert score(name, tables[0]).score[0] == together.score[0]


@every_detector
def test_gives_the_same_verdict_in_any_unit(name):
    values = with_anomaly(name, table(name))
    assert score(name, values * 2.0**20).score == pytest.approx(score(name, values).score, rel=1e-3)


@every_detector
@pytest.mark.parametrize("kind", ["constant", "zeros", "empty", "one", "short", "gappy", "all NaN", "infinite", "huge"])
def test_copes_with_bad_input(name, kind):
    values = table(name)[: {"empty": 0, "one": 1, "short": 7}.get(kind)]
    if kind in ("constant", "zeros", "all NaN"):
        values[:] = {"constant": 5, "zeros": 0, "all NaN": np.nan}[kind]
    elif kind in ("gappy", "infinite", "huge"):
        values[3::7], values[500:900:2] = {"gappy": (np.nan, np.nan), "infinite": (np.inf, -np.inf), "huge": (1e30, 1)}[
            kind
        ]
    scores = score(name, values, with_anomaly(name, table(name)), subject=3 if kind == "short" else SUBJECT)
    assert not np.isinf(scores.score).any()
    if kind in ("constant", "zeros", "empty", "one", "all NaN"):
        assert scores.flagged.tolist() == [False, True]


@pytest.mark.parametrize("name", [name for name, kind in DETECTORS.items() if issubclass(kind, SeriesDetector)])
def test_a_point_is_scored_without_the_points_after_it(name):
    values, times = with_anomaly(name, table(name))[:, 0], np.arange(1600) * STEP_MS
    whole, cut = (DETECTORS[name]().trace(times[:end], values[:end], 1000, 0.0) for end in (1600, 1570))
    np.testing.assert_allclose(cut[1000:], whole[1000:1570], rtol=1e-9)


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
    assert any(x["name"] == name and x["flagged"] for each in found for x in each.detectors)
    assert {each.start for each in found if not each.is_host_view} == {data.hour(80)}


@every_detector
@pytest.mark.parametrize("points", [10, 11, 200])
def test_every_output_has_one_record_shape(name, points, capsys, tmp_path):
    from meshsift.jobs.commands.output import print_records
    from meshsift.jobs.pages.report import write_report
    from meshsift.pipeline.records.findings import Interval
    from meshsift.pipeline.sinks.results.store import Store

    frame = data.mesh(hours=points / 12).query("src == 'a'")
    mesh = data.mesh_of(data.change(frame, points / 12 - 5.6, 99, frame["dest"] == "b", delay=15))
    outcome = replay(mesh, only(name))
    assert (bool(outcome.intervals), len(outcome.skipped)) == ((True, 0) if points == 200 else (False, 3))
    for form in ("table", "csv", "jsonl"):
        print_records(outcome.intervals, Interval, form)
    assert capsys.readouterr().out.count("recovery_level") == 1 + len(outcome.intervals)
    write_report(tmp_path / "report.html", outcome, mesh, only(name), [])
    store = Store(tmp_path)
    store.commit(outcome.intervals)
    assert data.comparable(store.intervals()) == data.comparable(outcome.intervals)
