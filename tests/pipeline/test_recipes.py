"""An interval's recipe makes the very window that its scores were measured on."""

import json

import pytest

from meshsift.conf import InputError
from meshsift.pipeline.records.copying import replace
from meshsift.pipeline.records.interval import Interval
from meshsift.pipeline.replay import replay
from meshsift.pipeline.scoring.again import scored_again
from meshsift.pipeline.scoring.too_few_rows import note_on_too_few_rows, too_few_rows
from meshsift.pipeline.sources.simulation.network import START, simulate_mesh
from tests.support import data
from tests.support.data import hour


def stored(intervals):
    """Return the intervals as they come back from a store."""
    return [Interval.from_json(json.loads(json.dumps(interval.to_json()))) for interval in intervals]


@pytest.fixture(scope="module")
def simulated():
    mesh, _ = simulate_mesh(seed=0)
    return mesh, stored(replay(mesh, data.settings(), start=START + 1).intervals)


@pytest.fixture(scope="module")
def by_the_paper():
    frame = data.mesh(hours=30, packet_loss=0.0)
    frame = data.change(frame, 27, 29, frame["src"] == "a", delay=3, packet_loss=0.02)
    mesh = data.mesh_of(frame)
    return mesh, stored(replay(mesh, data.settings(preset="paper"), start=hour(25)).intervals)


def test_every_interval_of_a_simulated_week_gets_its_stored_scores_again(simulated):
    mesh, intervals = simulated
    assert {interval.recipe.kind for interval in intervals} == {"link", "pool"}
    for interval in intervals:
        again = scored_again(interval, mesh, data.settings())
        assert again.interval == interval
        assert again.has_stored_scores


def test_the_papers_windows_come_back_though_the_settings_have_changed_since(by_the_paper):
    mesh, intervals = by_the_paper
    assert {interval.recipe.kind for interval in intervals} == {"link", "host"}
    present = data.settings("windows.referent=6h", "parameters.adaboost.rounds=1", "sensitivity=3")
    for interval in intervals:
        assert scored_again(interval, mesh, present).interval == interval


def test_earlier_trouble_stays_out_of_the_referent_without_the_earlier_interval():
    mesh = data.mesh_of(data.change(data.change(data.link(), 26, 29, delay=10), 36, 40, delay=30))
    earlier, later = stored(replay(mesh, data.settings()).intervals)
    times = scored_again(later, mesh, data.settings()).detail.times
    assert times[0] < earlier.start
    assert not ((times >= earlier.start) & (times <= earlier.end)).any()


def test_missing_samples_are_told_and_none_at_all_are_refused():
    frame = data.change(data.link(), 30, 34, delay=30)
    (interval,) = data.run(frame).intervals
    again = scored_again(interval, data.mesh_of(frame[~frame["h"].between(10, 11, inclusive="left")]), data.settings())
    assert not again.has_stored_scores
    assert "had 288 referent and 12 subject rows, and the measurements now give 276 and 12" in again.why_different
    with pytest.raises(InputError, match="not at hand"):
        scored_again(interval, data.mesh_of(data.link("x", "y")), data.settings())


def test_an_earlier_releases_interval_is_scored_on_a_guessed_window_and_a_difference_is_told(simulated):
    mesh, intervals = simulated
    recipeless = [replace(interval, recipe=None) for interval in intervals]
    on_link = next(interval for interval in recipeless if interval.scored_on == "link")
    assert scored_again(on_link, mesh, data.settings(), related=lambda: recipeless).has_stored_scores
    other = scored_again(replace(on_link, accuracy=0.5), mesh, data.settings(), related=lambda: recipeless)
    assert not other.has_stored_scores
    assert "did not keep" in other.why_different


def test_a_link_that_joins_a_fault_days_after_it_began_gets_scores():
    frame = data.mesh("abcde", hours=106, step=10, packet_loss=0.0)
    from_a = frame["src"] == "a"
    frame = data.change(frame, 30, 106, from_a & (frame["dest"] != "e"), packet_loss=0.03)
    frame = data.change(frame, 103.6, 104, from_a & (frame["dest"] == "e"), packet_loss=0.03)
    intervals = data.run(frame).intervals
    (newcomer,) = [interval for interval in intervals if interval.dest == "e"]
    assert newcomer.scored_on == "place"
    assert newcomer.importances[0].feature == "a → e"


def test_a_window_that_is_too_short_to_beat_chance_names_the_shortest_that_is_not():
    frame = data.change(data.link(hours=34), 30, 34, delay=5)

    def first_interval(*overrides):
        outcome = replay(data.mesh_of(frame), data.settings(*overrides, preset="paper"), start=hour(32))
        return outcome.intervals[0]

    short = first_interval()
    assert short.chance_threshold == 1
    assert "15 samples would do, which is 75 min here: set windows.subject_samples=15" in too_few_rows(short)
    assert "1.0 on 1 of 1 interval" in note_on_too_few_rows([short])
    assert first_interval("windows.subject_samples=14").chance_threshold == 1
    long_enough = first_interval("windows.subject_samples=15")
    assert long_enough.chance_threshold < 1
    assert too_few_rows(long_enough) is None
    assert note_on_too_few_rows([long_enough]) is None
