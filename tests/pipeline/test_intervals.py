import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from meshsift.conf.times import HOUR, MINUTE
from meshsift.models import DETECTORS
from meshsift.pipeline import detect
from meshsift.pipeline.evaluation.scoring import score_alarms
from meshsift.pipeline.evidence.chunk import Chunk
from meshsift.pipeline.evidence.readings import Reader
from meshsift.pipeline.evidence.windows import link_windows
from meshsift.pipeline.records.scores import Importance
from meshsift.pipeline.replay import replay
from meshsift.pipeline.sources.simulation.paper import simulate_paper
from tests.support import data
from tests.support.data import change, hour, link, run


@pytest.mark.parametrize("step", [1, 5, 25])
@pytest.mark.parametrize("preset", [None, "paper"])
def test_a_day_long_fault_is_one_interval(step, preset):
    found = run(change(link(hours=64, step=step), 30, 54, delay=10), "detectors=adaboost", preset=preset).intervals
    (interval,) = [each for each in found if each.observed > 25]
    assert interval.start == pytest.approx(hour(30), abs=(3 * HOUR if preset else step * MINUTE))
    assert interval.end == pytest.approx(hour(54), abs=(3 * HOUR if preset else step * MINUTE))
    assert (interval.status, interval.baseline) == ("closed", pytest.approx(20, abs=0.1))
    assert interval.importances == [Importance("delay", 1.0)]
    assert preset or len(found) == 1


def test_what_is_kept_from_tick_to_tick_equals_what_is_read_afresh():
    """The links' tests are sparse and uneven, and their histories lose samples as well as gain them."""
    with_step = change(link(hours=120, step=50, packet_loss=0.0), 60, 80, delay=10)
    mesh = data.mesh_of(with_step.sample(frac=0.7, random_state=0).sort_index())
    kept = Chunk(mesh, [], data.settings(), details=False)
    reader = Reader(kept)
    moves_seen = 0
    for tick in range(hour(0), hour(200), 40 * MINUTE):
        fresh = Chunk(mesh, [], data.settings(), details=False)
        np.testing.assert_array_equal(kept.survey(tick), fresh.survey(tick))
        readings = reader.read(kept.survey(tick), tick)
        fresh_readings = Reader(fresh).read(fresh.survey(tick), tick)
        assert readings.series.tobytes() == fresh_readings.series.tobytes()
        assert readings.moves.tobytes() == fresh_readings.moves.tobytes()
        moves_seen += len(readings.moves)
    assert moves_seen


def test_a_survey_does_not_depend_on_the_ticks_that_were_surveyed_before():
    """Late samples send a chunk back to earlier ticks."""
    mesh = data.mesh_of(link(hours=120, step=50).sample(frac=0.6, random_state=0).sort_index())
    kept = Chunk(mesh, [], data.settings(), details=False)
    for tick in range(hour(0), hour(200), HOUR):
        for surveyed in (tick, tick - 20 * MINUTE, tick - 30 * HOUR):
            fresh = Chunk(mesh, [], data.settings(), details=False)
            np.testing.assert_array_equal(kept.survey(surveyed), fresh.survey(surveyed))


def test_windows_equal_a_plain_selection():
    frame = link(step=1, packet_loss=0.0).sample(frac=0.9, random_state=0).sort_index()
    chunk, now = Chunk(data.mesh_of(frame), [], data.settings(), False), hour(40)
    seen = chunk.survey(now)
    request = chunk.latest_subjects(seen, now)[0]._replace(excluded=[(hour(20), hour(22))])
    features = np.array([[[seen.low[0, 0], seen.high[0, 0]]]])
    windows = link_windows(chunk.mesh, [request], features, 24 * HOUR, 48, False)
    before = frame[(frame["h"] < 39) & ~frame["h"].between(20, 22)]
    referent, subject = (
        before[before["h"] > before["h"].max() - 24 + 1e-9],
        frame[(frame["h"] >= 39) & (frame["h"] < 40)],
    )
    assert windows.referent_rows.tolist() == [len(referent)]
    np.testing.assert_allclose(windows.values[:, 0], pd.concat([referent, subject])["delay"], rtol=1e-6)


@given(st.floats(26, 36), st.floats(2, 8), st.floats(6, 200), st.sampled_from([1, 4, 10]), st.integers(0, 99))
def test_any_clear_step_is_found_where_it_is(start, length, size, step, seed):
    frame = change(link(step=step, seed=seed), start, start + length, delay=size)
    (interval,) = run(frame).intervals
    raised = frame[frame["delay"] > 20 + size / 2]
    assert [interval.start, interval.end] == [raised["timestamp"].iloc[at].value // 10**6 for at in (0, -1)]
    assert interval.observed == pytest.approx(raised["delay"].median(), rel=1e-4)
    assert interval.start < interval.detected_at <= interval.start + 2 * HOUR


steps = st.lists(
    st.tuples(st.floats(5, 45), st.floats(0.2, 20), st.floats(-15, 40), st.sampled_from("abc")), max_size=5
)


@given(steps, st.floats(10, 47), st.sampled_from([None, "paper"]))
@example([(11.75, 9.0, 1.0, "a")], 10.0, "paper")
def test_invariants_hold_and_cutting_the_data_changes_no_earlier_alarm(changes, cut, preset):
    frame = data.mesh("abc", step=10)
    for start, length, size, host in changes:
        frame = change(frame, start, start + length, frame["src"] == host, delay=size)
    whole, part = (run(each, "detectors=adaboost", preset=preset) for each in (frame, frame[frame["h"] < cut]))
    assert [(x.id, x.detected_at) for x in part.intervals if x.detected_at <= hour(cut)] == [
        (x.id, x.detected_at) for x in whole.intervals if x.detected_at <= hour(cut)
    ]
    incidents = {each.id: each for each in whole.incidents}
    for interval in whole.intervals:
        assert interval.start <= interval.end < interval.updated_at >= interval.detected_at > interval.start
        if interval.direction == "worse":
            assert incidents[interval.incident_id].is_open >= interval.is_open
    for incident in whole.incidents:
        own = [x for x in whole.intervals if x.incident_id == incident.id and not x.is_host_view]
        spell = {each.link_key for each in own if each.end >= incident.spell_start}
        outlasting = [x for x in whole.intervals if x.start <= incident.end < x.end]  # those are told alone later
        assert spell <= {*incident.link_keys} <= {each.link_key for each in (*own, *outlasting)}
        assert incident.link_count == len(incident.links)


def test_a_further_step_is_a_new_alarm_and_a_lasting_change_the_new_normal():
    first, second = run(change(change(link(hours=170), 30, 999, delay=10), 50, 56, delay=15)).intervals
    assert (first.closed_reason, first.updated_at) == ("new_normal", hour(102))
    assert (second.start, round(second.baseline), second.closed_reason) == (hour(50), 30, "recovered")


def test_daily_cycles_hopping_and_small_changes_are_quiet_but_a_ramp_is_not():
    frame = link(hours=120)
    cycle = frame.assign(delay=frame["delay"] + 5 * np.sin(frame["h"] * np.pi / 12))
    hopping = link(hours=120, step=25)
    hopping["delay"] += np.random.default_rng(0).choice([0, 0, 12], len(hopping))
    assert [run(each).intervals for each in (cycle, hopping, change(frame, 30, 40, delay=2))] == [[], [], []]
    assert len(run(frame.assign(delay=frame["delay"] + (frame["h"] - 80).clip(0, 24) * 0.7)).intervals) == 1
    assert len(run(change(frame, 30, 40, delay=2.5), "sensitivity=2").intervals) == 1


def test_a_sparse_link_that_hops_is_flagged_when_all_its_levels_rise():
    frame = link(hours=84, step=25)
    frame["delay"] += np.resize([0, 10, 0, 0, 10, 0, 10, 0], len(frame))
    assert run(frame).intervals == []
    (interval,) = run(change(frame, 70, 80, delay=10)).intervals
    assert interval.start == pytest.approx(hour(70), abs=HOUR)


@pytest.mark.parametrize("loss", [0.001, 0.005, 0.05])
def test_loss_is_pooled_over_packets(loss):
    frame = link(step=1, delay=None)
    rate = np.where(frame["h"].between(30, 40), loss * 1.2, 1e-5)
    (interval,) = run(frame.assign(packet_loss=np.random.default_rng(0).binomial(600, rate) / 600)).intervals
    assert (interval.metric, interval.observed) == ("packet_loss", pytest.approx(loss * 1.2, rel=0.25))


def test_stray_lost_packets_do_not_prolong_an_outage():
    frame = change(link(delay=None, packet_loss=0.0), 30, 35, packet_loss=1)
    (interval,) = run(change(frame, 35.4, 35.8, packet_loss=1 / 600)).intervals
    assert interval.end == pytest.approx(hour(35), abs=HOUR / 6)


def test_one_lost_packet_after_a_thousand_clean_points_is_nothing():
    frame = link(hours=1001 / 60, step=1, delay=None, packet_loss=0.0)
    frame.loc[1000, "packet_loss"] = 1 / 600
    outcome = run(frame, "verdict.score_every_link=true")
    assert outcome.intervals == []
    assert outcome.tally.counts["dta.windows"] == 1
    assert np.isfinite(list(outcome.tally.metrics().values())).all()


def test_improvements_are_reported_only_when_asked_for():
    frame = change(link(delay=None, packet_loss=0.005, throughput=1e9), 30, 99, packet_loss=-0.005, throughput=8e9)
    assert run(frame).intervals == []
    outcome = run(frame, "verdict.directions=worse,better")
    assert sorted((x.metric, x.direction) for x in outcome.intervals) == [
        ("packet_loss", "better"),
        ("throughput", "better"),
    ]
    assert outcome.incidents == []


def test_throughput_once_a_day_is_scored_on_a_longer_history():
    frame = link(hours=24 * 40, step=23 * 60, delay=None)
    frame["throughput"] = np.random.default_rng(0).normal(8e9, 2e8, len(frame))
    assert [x.metric for x in run(change(frame, 24 * 30, 24 * 40, throughput=-5e9)).intervals] == ["throughput"]


def test_series_that_cannot_be_scored_say_why():
    frame = pd.concat([link("slow", step=360), link("flat").assign(delay=5.0), link("empty").assign(delay=np.nan)])
    reasons = {each.link.src: each.reason for each in run(frame).skipped}
    assert reasons == {"slow": "too short: has 8 of the 15 points it needs", "flat": "constant", "empty": "no values"}


def test_a_series_that_stopped_before_the_period_is_not_called_too_short():
    frame = pd.concat([link("going"), link("stopped", hours=30)])
    outcome = replay(data.mesh_of(frame), data.settings(), start=hour(40))
    reasons = {skipped.link.src: skipped.reason for skipped in outcome.skipped}
    assert reasons == {"stopped": "not tested in this period"}


def test_disorder_and_repeats_change_nothing():
    frame = change(link(), 30, 36, delay=9).sample(frac=0.7, random_state=1).sort_index()
    messy = pd.concat([frame, frame[::7]]).sample(frac=1, random_state=2)
    assert run(messy).intervals == run(frame).intervals != []


def test_absurd_values_and_stray_dates_poison_nothing():
    frame = change(link(), 30, 36, delay=9)
    frame.loc[[100, 200, 300], "delay"] = [1e30, -494_762, np.inf]
    strays = frame[:3].assign(timestamp=pd.to_datetime(["1970-01-01", "2099-01-01", "2001-01-01"], utc=True))
    outcome = run(pd.concat([frame, strays]))
    assert [(x.start, round(x.baseline)) for x in outcome.intervals] == [(hour(30), 20)]
    assert len(outcome.ticks) < 1000


def test_chunks_threads_and_scoring_every_link_change_nothing(monkeypatch):
    frame = data.mesh()
    frame = change(frame, 30, 36, frame["src"] == "a", delay=9)
    expected = run(frame)
    monkeypatch.setattr("meshsift.pipeline.evidence.tasks.LINKS_PER_CHUNK", 2)
    for override in ("threads=1", "verdict.score_every_link=true"):
        outcome = run(frame, override)
        assert (outcome.intervals, outcome.incidents) == (expected.intervals, expected.incidents)


def test_a_detector_that_fails_on_one_link_does_not_stop_the_others(monkeypatch):
    working = DETECTORS["adaboost"].score

    def fragile(self, windows):
        assert windows.values.max() < 500
        return working(self, windows)

    monkeypatch.setattr(DETECTORS["adaboost"], "score", fragile)
    frame = change(pd.concat([link(), link("x", "y", delay=900)]), 30, 36, delay=50)
    outcome = run(frame, "detectors=adaboost")
    assert [(each.src, each.accuracy is None) for each in outcome.intervals] == [("a", False), ("x", True)]
    assert outcome.tally.counts["adaboost.failures"] > 0


@pytest.mark.parametrize("detector", ["adaboost", "xgboost", "pca"])
def test_the_host_view_names_the_links_that_changed(detector):
    frame = data.mesh("abcde").query("src == 'a'")
    frame = change(frame, 30, 36, frame["dest"] != "e", delay=9)
    (interval,) = [x for x in run(frame, f"host_view.detectors={detector}").intervals if x.is_host_view]
    assert (interval.src, interval.dest, interval.status) == ("a", None, "closed")
    assert interval.importances[0].feature != "a → e"


def test_the_papers_data_with_the_papers_rules():
    mesh, events = simulate_paper()
    starts = sorted({event.start for event in events})
    outcome = replay(
        mesh, data.settings("detectors=adaboost", "host_view.detectors=adaboost", preset="paper"), starts[0] - 11 * HOUR
    )
    assert [x.detected_at for x in outcome.intervals if x.is_host_view] == [start + HOUR for start in starts]
    assert score_alarms(outcome.intervals, events, 1).false_alarms == 0
    network = data.settings("detectors=[]", "host_view.detectors=network", preset="paper")
    assert all(replay(mesh, network, start + HOUR, start + HOUR).intervals for start in starts[3:])


def test_notebooks_get_a_frame():
    frame = change(link(), 30, 36, delay=9)
    assert detect(frame)["start"].tolist() == [pd.Timestamp(data.at(30))]
    assert detect(frame.set_index("timestamp"), incidents=True)["link_count"].tolist() == [1]
    assert list(detect(link()).columns) == list(detect(frame).columns)
