"""Studies on a simulated site and on WLCG's UIUC, through the Python function and the command."""

import importlib.metadata
import json

import numpy as np
import pandas as pd
import pytest

from meshsift.conf import InputError
from meshsift.models import DETECTORS
from meshsift.models.classifiers.chance import matched_chance_threshold
from meshsift.pipeline import read, study
from meshsift.pipeline.store.study_scores import StoredScores
from tests.support.data import cli, settings
from tests.support.studies import EXTRA, SITE, START, Site, end_of_hour, feature

HOUR = pd.Timedelta(hours=1)


def studied(frame, *overrides, preset=None, **options):
    return study(frame, settings(*overrides, preset=preset), site=SITE, **options).set_index("subject_end")


def first_feature(windows, hour):
    """The most important series of this hour's window, or None if it is not flagged."""
    importances = windows.importances[end_of_hour(hour)]
    return importances[0]["feature"] if importances else None


def minutes_of(hour):
    return slice(hour * 60, (hour + 1) * 60)


@pytest.mark.parametrize("memory", [0, 0.9, 0.99])
def test_each_change_is_flagged_in_its_hour_with_its_series_first_and_quiet_hours_are_not(memory):
    site = Site.quiet(hours=168, memory=memory)
    feature_by_hour = site.with_four_changes(first_hour=40, hours_apart=30)
    windows = studied(site.frame, extra=site.extra_frame)
    assert {hour: first_feature(windows, hour) for hour in feature_by_hour} == feature_by_hour
    quiet = windows.drop([end_of_hour(hour) for hour in feature_by_hour])
    assert len(quiet) == 140
    assert quiet.flagged.mean() <= 0.03
    assert (windows.flagged == (windows.accuracy > windows.chance_threshold)).all()
    assert (windows.flagged == windows.importances.map(bool)).all()


@pytest.fixture(scope="module")
def small_site():
    site = Site.quiet(hours=34, links=4)
    site.delay[3, minutes_of(30)] += 2.5
    return site


def test_each_detector_is_listed_and_the_chance_threshold_follows_from_its_counts(small_site):
    window = studied(small_site.frame).loc[end_of_hour(30)]
    adaboost, network, dta = window.detectors
    assert [adaboost["name"], network["name"], dta["name"]] == ["adaboost", "network", "dta"]
    assert adaboost["flagged"] and network["flagged"] and dta["flagged"]
    assert window.dta_feature == feature(3, "delay")
    counts = [adaboost[name] for name in ("test_rows", "subject_rows", "effective_rows", "called_rows", "confidence")]
    assert window.chance_threshold == pytest.approx(matched_chance_threshold(*counts), abs=1e-6)


@pytest.mark.parametrize("engine", ["torch", "compiled"])
def test_the_network_alone_names_the_series_with_either_engine(small_site, engine):
    windows = studied(small_site.frame, "detectors=[network]", f"parameters.network.engine={engine}")
    assert first_feature(windows, 30) == feature(3, "delay")


def test_a_window_depends_on_nothing_later_nor_on_order_or_the_other_windows(small_site):
    frame = small_site.frame
    newcomer = frame[frame.timestamp >= end_of_hour(31)].assign(src="newcomer.example")
    among_others = studied(pd.concat([frame, newcomer]).sample(frac=1, random_state=0), "detectors=[adaboost,dta]")
    end = end_of_hour(30)
    alone = studied(frame[frame.timestamp < end], "detectors=[adaboost,dta]", start=end, end=end)
    assert alone.loc[end].to_dict() == among_others.loc[end].to_dict()


@pytest.mark.parametrize("preset", [None, "paper"])
@pytest.mark.parametrize("gap_minutes", [20, 57, 60])
def test_a_gap_alone_flags_nothing(preset, gap_minutes):
    frame = Site.quiet(hours=45, links=6).frame
    hours_in = (frame.timestamp - START) // HOUR
    # In each hour from the 25th on, another link lacks some minutes.
    is_links_turn = frame.dest.str[3:5].astype(int) == hours_in % 6
    in_gap = (hours_in >= 24) & is_links_turn & (frame.timestamp.dt.minute < gap_minutes)
    windows = studied(frame[~in_gap], preset=preset)
    assert windows.auc.notna().all()
    assert windows.auc.max() < 0.62
    assert windows.flagged.sum() <= 1


@pytest.mark.parametrize("minutes", [[25], [5, 25, 45]])
def test_one_lost_packet_among_gaps_flags_nothing(minutes):
    site = Site.quiet(hours=28, links=4)
    site.loss[:] = 0
    site.loss[0, minutes_of(26)] = np.nan
    site.loss[0, minutes_of(26)][minutes] = 0
    site.loss[0, minutes_of(26)][25] = 1 / 600
    assert studied(site.frame).auc[end_of_hour(26)] < 0.8


@pytest.mark.parametrize("first_minute", [0, 10, 20, 40])
def test_twenty_minutes_of_heavy_loss_are_flagged_wherever_they_lie_in_the_hour(first_minute):
    site = Site.quiet(hours=25, links=4)
    site.loss[2, minutes_of(24)][first_minute : first_minute + 20] = 0.5
    assert first_feature(studied(site.frame), 24) == feature(2, "packet_loss")


def test_a_step_on_a_wandering_link_is_flagged_though_it_begins_after_the_hour():
    site = Site.quiet(hours=25, links=4, memory=0.99)
    site.delay[1, 24 * 60 + 8 :] += 15
    frame = site.frame
    assert first_feature(studied(frame[frame.timestamp.dt.minute % 5 == 0]), 24) == feature(1, "delay")


def test_a_window_with_too_short_a_past_says_what_it_needs():
    frame = Site.quiet(hours=12, links=2).frame
    windows = studied(frame[frame.timestamp.dt.minute == 0])
    assert windows.auc.isna().all()
    assert "needs 30 rows of 60 min" in windows.note.iloc[-1]


def test_an_hour_without_any_measurement_has_null_scores_and_says_why(small_site):
    frame = small_site.frame
    window = studied(frame[(frame.timestamp - START) // HOUR != 28]).loc[end_of_hour(28)]
    assert not window.flagged and np.isnan(window.auc) and np.isnan(window.chance_threshold)
    assert "Nothing was measured" in window.note


@pytest.mark.parametrize("minutes_apart", [5, 15, 60])
def test_a_slower_extra_series_shares_the_rows_and_flags_only_its_change(minutes_apart):
    site = Site.quiet(hours=50, links=4)
    site.extra[minutes_of(45)] += 100
    windows = studied(site.frame, extra=site.extra_frame[3::minutes_apart])
    assert set(windows.row_seconds) == {60}
    assert [hour for hour in range(24, 50) if first_feature(windows, hour) == EXTRA] == [45]


def test_a_new_route_is_flagged_and_a_load_balancer_or_a_silent_hop_is_not():
    site = Site.quiet(hours=56, links=4)
    times = site.times[::10]
    middle_hops = np.random.default_rng(0).choice(["10.0.1.1", "10.0.1.2", "*"], len(times), p=[0.45, 0.45, 0.1])
    middle_hops[times >= end_of_hour(51)] = "10.9.9.9"
    ends = {"src": "hub.example", "dest": "far00.example", "src_site": SITE}
    traces = pd.DataFrame({"timestamp": times, "hops": [f"10.0.0.1 {hop} 10.0.2.1" for hop in middle_hops]} | ends)
    windows = studied(pd.concat([site.frame, traces]))
    hours = [hour for hour in range(24, 56) if first_feature(windows, hour) == feature(0, "path")]
    assert hours[0] == 52


@pytest.mark.parametrize(("preset", "hours"), [(None, 3), ("paper", 10)])
def test_a_subject_with_too_few_rows_is_lengthened_and_says_so(preset, hours):
    frame = Site.quiet(hours=80, links=4).frame
    frame.loc[
        (frame.dest == "far01.example") & (frame.timestamp >= end_of_hour(79) - hours * HOUR), "delay_median"
    ] += 9
    windows = studied(frame[frame.timestamp.dt.minute % 30 == 0], preset=preset, start=end_of_hour(79))
    window = windows.loc[end_of_hour(79)]
    assert window.lengthened and f"lengthened to {hours} h" in window.note
    assert window.subject_start == end_of_hour(79) - hours * HOUR
    assert window.accuracy > window.chance_threshold
    assert first_feature(windows, 79) == feature(1, "delay")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"site": "HUBB"}, "did you mean 'HUB'"),
        ({"host": "nowhere"}, "at the host 'nowhere'; there are"),
        ({}, "either a site or a host"),
        ({"site": SITE, "cut": 80}, "from 0 to 1"),
        ({"site": SITE, "metrics": ["dealy"]}, "did you mean 'delay'"),
        ({"site": SITE, "metrics": ["throughput"]}, "nothing to study"),
        ({"site": SITE, "start": "2026-01-07T12:00Z"}, "no window ends in that period"),
        ({"site": SITE, "extra": pd.DataFrame({"load": [1.5]})}, "has no times"),
        ({"site": SITE, "extra": pd.DataFrame({"timestamp": [START], "state": ["up"]})}, "no column of numbers"),
        ({"site": SITE, "extra": pd.DataFrame({"timestamp": [START] * 3, "x": ["1", "2", "x"]})}, "not a number"),
        ({"site": SITE, "extra": pd.DataFrame({"timestamp": [START], feature(0, "delay"): [1]})}, "one name"),
        ({"site": SITE, "extra": pd.DataFrame({"timestamp": [START]} | dict.fromkeys(range(999), 1))}, "too many"),
    ],
)
def test_bad_input_is_refused_with_its_cause(small_site, options, message):
    with pytest.raises(InputError, match=message):
        study(small_site.frame, **options)


def test_another_cut_trains_nothing_and_other_measurements_do(small_site, tmp_path):
    def command(*arguments):
        base = ("study", "site.parquet", "--site", "hub", "--extra", "extra.csv", "--detectors", "adaboost")
        done = cli(*base, *arguments, "--set", "mlflow.enabled=false", cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        return done

    small_site.frame.to_parquet(tmp_path / "site.parquet")
    small_site.extra_frame.assign(state="up").to_csv(tmp_path / "extra.csv", index=False)
    first = command("--format", "jsonl")
    second = command("--format", "jsonl", "--cut", "0.5")
    assert "holds no numbers" in first.stderr
    assert "nothing was trained" in second.stderr and "nothing was trained" not in first.stderr
    by_chance, by_cut = ([json.loads(line) for line in done.stdout.splitlines()] for done in (first, second))
    assert [row["auc"] for row in by_cut] == [row["auc"] for row in by_chance]
    assert [row["flagged"] for row in by_cut] == [row["auc"] > 0.5 for row in by_cut]
    assert all(row["importances"] for row in by_cut if row["flagged"])

    small_site.extra_frame[1:].to_csv(tmp_path / "extra.csv", index=False)
    table = command()
    assert "nothing was trained" not in table.stderr
    assert feature(3, "delay") in table.stdout and "AUC above" in table.stdout


def test_scores_are_not_reused_after_a_plug_in_is_edited_or_a_library_changes(tmp_path, monkeypatch):
    source_file = tmp_path / "own_stumps.py"
    source_file.write_text("from meshsift.models import DETECTORS\nclass Stumps(DETECTORS['adaboost']): pass\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(DETECTORS, "own", importlib.import_module("own_stumps").Stumps)

    def place_of_scores():
        return StoredScores([], [START], settings("detectors=own")).path

    at_first = place_of_scores()
    assert place_of_scores() == at_first
    source_file.write_text(source_file.read_text() + "# It has been edited.\n")
    after_the_edit = place_of_scores()
    assert after_the_edit != at_first
    monkeypatch.setattr(importlib.metadata, "version", lambda library: "0.1")
    assert place_of_scores() != after_the_edit


def test_the_morning_of_16_march_is_flagged_at_uiuc(real_data):
    frame = read(real_data / "wlcg-2016/mesh.parquet", start="2016-03-12", end="2016-03-17")
    windows = study(frame, site="UIUC", start="2016-03-16T09:00Z", end="2016-03-16T12:00Z")
    flagged = windows[windows.flagged]
    assert len(flagged) and flagged.lengthened.all()
    for importances in flagged.importances:
        assert all(share["feature"].endswith(": delay") for share in importances[:10])
