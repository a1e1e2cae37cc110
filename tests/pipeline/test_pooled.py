"""The pooled test of places: it alone can raise a claim, and every score is of its own record's window."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from meshsift.conf.times import DAY, HOUR, MINUTE
from meshsift.jobs.commands.explain import run_explain
from meshsift.models.changes.steps import LINEAR, Scale
from meshsift.models.places import pooling
from meshsift.models.series.dta import DTA
from meshsift.pipeline.places.dating import dates_in
from meshsift.pipeline.replay import replay
from meshsift.pipeline.sources.files import read_files
from tests.support import data
from tests.support.data import hour, mesh


def faint_loss(seed=0, rate=1e-4):
    """Under one more packet lost in a sample, on the links from A, for a day."""
    frame = mesh("abcdefghijkl", hours=84, step=10, delay=None, packets_sent=6000)
    hit = (frame["src"] == "a") & frame["h"].between(50, 74)
    return frame.assign(packet_loss=np.random.default_rng(seed).binomial(6000, 2e-5 + hit * rate) / 6000)


@pytest.mark.parametrize("seed", range(3))
def test_a_site_whose_links_are_each_a_little_worse_is_claimed_by_the_classifiers_and_dated(seed):
    outcome = replay(data.mesh_of(faint_loss(seed)), data.settings(), hour(40))
    (incident,) = (each for each in outcome.incidents if not each.is_lone)
    assert (incident.suspects[0], incident.closed_reason) == ("A", "recovered")
    assert (incident.start, incident.end) == pytest.approx((hour(50), hour(74)), abs=2.5 * HOUR)
    assert [each.name for each in incident.detectors] == ["adaboost", "network", "rank_test"]
    assert any(each.flagged and each.accuracy > each.chance_threshold for each in incident.detectors[:2])
    assert incident.importances and all(each.feature.startswith("a → ") for each in incident.importances)


def test_the_pooled_test_asks_the_same_odds_of_a_place_as_the_scan():
    outcome = replay(data.mesh_of(faint_loss()), data.settings("incidents.odds=1e60"), hour(40))
    assert all(each.is_lone for each in outcome.incidents)


def test_the_screen_changes_no_result(real_data):
    real = read_files([real_data / "osg-2025/throughput.parquet"], data.settings().input).mesh
    for source, start in ((data.mesh_of(faint_loss()), hour(48)), (real, int(real.times.max()) - 3 * DAY)):
        screened, every = (
            replay(source, data.settings(f"host_view.screen={each}"), start, history=True) for each in ("true", "false")
        )
        assert (screened.history, screened.intervals) == (every.history, every.intervals)
        assert screened.history and every.tally.counts["places_tested"] > 5 * screened.tally.counts["places_tested"]


def test_a_link_that_only_its_place_proved_has_scores_too():
    intervals = replay(data.mesh_of(faint_loss()), data.settings(), hour(40), hour(58)).intervals
    pooled, (host, *_) = [x for x in intervals if x.is_proved_by_place], [x for x in intervals if x.is_host_view]
    assert len(pooled) >= 3 and all(each.importances and each.accuracy and each.scored_on for each in pooled)
    assert (host.src, host.accuracy > host.chance_threshold, host.subject_start < host.detected_at) == ("a", True, True)


def test_explain_gives_a_places_own_test(tmp_path, capsys):
    faint_loss().to_parquet(path := tmp_path / "mesh.parquet")
    run_explain(data.settings(), "A", None, at=hour(70), files=[path], as_json=True)
    found = json.loads(capsys.readouterr().out)
    assert [(each["suspects"][0], bool(each["detectors"])) for each in found["incidents"]] == [("A", True)]
    assert [(each["side"], each["links"], each["detectors"][0]["name"]) for each in found["looks"]] == [
        ("from", 11, "adaboost"),
        ("to", 11, "adaboost"),
    ]
    run_explain(data.settings(), "B", None, at=hour(70), files=[path], as_json=False)
    assert "Does it matter? No: 0 of its 11 links are worse" in capsys.readouterr().out


@given(st.integers(0, 999), st.integers(200, 400), st.integers(60, 150))
def test_the_dta_dates_both_ends_of_pooled_trouble(seed, start, length):
    times, bad = np.arange(600) * MINUTE, (np.arange(600) >= start) & (np.arange(600) < start + length)
    badness = np.clip(np.random.default_rng(seed).normal(0.1 + 0.7 * bad, 0.1), 0, 1)
    dates = dates_in(times, badness, 10, (start - 20) * MINUTE, (start + length) * MINUTE, DTA())
    assert (*dates[:2], dates.goes_on) == pytest.approx((start * MINUTE, (start + length) * MINUTE, 0), abs=5 * MINUTE)
    assert not dates.goes_on


def test_mild_strays_after_a_long_well_stretch_do_not_keep_trouble_going():
    times, badness = np.arange(600) * MINUTE, np.zeros(600)
    badness[200:230], badness[400:410], badness[580:] = 1, 1, 0.25
    dates = dates_in(times, badness, 10, 200 * MINUTE, 410 * MINUTE, DTA())
    assert dates == (200 * MINUTE, 409 * MINUTE, False)


@given(st.integers(0, 999), st.sampled_from([1, 2, 3, 6]), st.integers(1, 5))
def test_a_links_rows_are_means_of_equal_blocks_against_its_own_baseline(seed, most, block):
    values = np.random.default_rng(seed).gamma(2, size=(24 + most) * block).astype(np.float32)
    times, rows = np.arange(len(values)) * MINUTE, np.zeros(1, pooling.ROWS)
    view = pooling.View(24 * block * MINUTE, len(values) * MINUTE, DAY, 48, True)
    pooling.rows_of_links(
        times, values, np.array([0]), np.array([len(values)]), view, Scale(LINEAR, 0.5, 0.0, 0.5), most, rows
    )
    means = values.reshape(-1, block).mean(axis=1)
    np.testing.assert_allclose(rows["excess"][0, : 24 + most], (means - means[:24].mean()) / 0.5, atol=1e-4)


@given(st.integers(0, 999), st.floats(0, 3))
def test_a_links_excess_is_that_of_the_milder_half_of_its_horizon(seed, by):
    values = (np.random.default_rng(seed).gamma(2, size=120) + by * (np.arange(120) >= 100)).astype(np.float32)
    view, out, one = pooling.View(100 * MINUTE, 120 * MINUTE, DAY, 48, True), np.zeros(1, np.float32), np.array([0])
    pooling.excesses(
        np.arange(120) * MINUTE, values, one, one + 120, one, view, Scale(LINEAR, 0.5, 0.0, 0.5), HOUR, out
    )
    earlier, later = (values[100:].reshape(2, -1).mean(axis=1) - values[:100].mean()) / 0.5
    assert out[0] == pytest.approx(min(earlier, later) if later >= 1 else later, abs=1e-4)
