"""Trouble that a median hides."""

import numpy as np
import pandas as pd
import pytest

from meshsift.conf.times import HOUR, MINUTE
from meshsift.pipeline.replay import replay
from tests.support import data, kinds
from tests.support.data import change, hour, link, run
from tests.support.kinds import KINDS, ONSET, quiet, troubled


def after_the_quiet_days(frame, *overrides, preset=None, since=ONSET - 2):
    return replay(data.mesh_of(frame), data.settings(*overrides, preset=preset), hour(since))


@pytest.mark.parametrize("seed", [0, 1, 2])
@pytest.mark.parametrize("name", KINDS)
def test_each_kind_is_one_interval_in_time(name, seed):
    kind, outcome = KINDS[name], after_the_quiet_days(troubled(KINDS[name], seed=seed))
    (interval,), (incident,) = outcome.intervals, outcome.incidents
    assert (interval.kind, interval.metric) == (kind.kind, kind.metric)
    assert interval.detected_at <= hour(ONSET + kind.within)
    assert (incident.cause == "outage") == (kind.kind in ("outage", "intermittent"))
    if kind.metric == "delay":
        named = {each.feature for each in interval.importances if each.importance > 0.2}
        assert ("delay_sd" in named) == ("jitter" in name) and interval.accuracy > interval.chance_threshold
        assert interval.end == pytest.approx(hour(ONSET + 12), abs=HOUR / 2)


@pytest.mark.parametrize(
    ("kind", "step", "within"),
    [
        (kinds.outage(10), 5, 1.2),
        (kinds.outage(75), 25, 2),
        (kinds.intermittent(5, 30), 5, 4),
        (kinds.intermittent(5, 20), 1, 2),
        (kinds.loss(1e-3, 0), 5, 3),
        (kinds.loss(0.02, 0), 25, 4),
        (kinds.added("spread", 0, delay_sd=3), 5, 3),
        (kinds.added("spread", 0, delay_sd=30), 25, 6),
        (kinds.added("spread", 0, 0.2, delay=60), 4, 6),
        (kinds.added("spread", 0, 0.15, delay=25), 1, 4),
    ],
)
def test_other_sizes_and_cadences(kind, step, within):
    (interval,) = after_the_quiet_days(troubled(kind, step=step)).intervals
    assert (interval.kind, interval.detected_at <= hour(ONSET + within)) == (kind.kind, True)


@pytest.mark.parametrize(("step", "links"), [(1, 6), (5, 20), (25, 40)])
def test_stray_spikes_and_lost_packets_raise_nothing(step, links):
    frame = pd.concat([quiet(step, 24 * 7, seed, src=f"s{seed}", dest=f"d{seed}") for seed in range(links)])
    bursts = np.random.default_rng(step).random(len(frame)) < 0.002
    assert run(frame.assign(packet_loss=frame["packet_loss"].where(~bursts, 0.02))).intervals == []


@pytest.mark.parametrize("minutes", [3, 10, 15, 25, 200])
def test_an_outage_has_its_true_start_and_end(minutes):
    (interval,) = after_the_quiet_days(troubled(kinds.outage(minutes))).intervals
    assert (interval.start, interval.end) == (hour(ONSET), hour(ONSET) + (minutes - 1) * MINUTE)
    assert (interval.kind, interval.observed, interval.closed_reason) == ("outage", 1, "recovered")


@pytest.mark.parametrize(("down", "every"), [(2, 15), (1, 30), (4, 20)])
@pytest.mark.parametrize("preset", [None, "prompt"])
def test_an_intermittent_outage_has_its_true_share_and_end(down, every, preset):
    frame = troubled(kinds.intermittent(down, every, hours=12), hours=ONSET + 19)
    (interval,) = after_the_quiet_days(frame, preset=preset).intervals
    assert (interval.kind, interval.start, interval.status) == ("intermittent", hour(ONSET), "closed")
    assert interval.end == hour(ONSET + 12) - (every - down + 1) * MINUTE
    assert interval.observed == pytest.approx(down / every, rel=0.05)


def test_loss_is_held_against_the_links_own_rate_and_bursts():
    frame, random = link(hours=110, step=1, delay=None), np.random.default_rng(0)
    steady = frame.assign(packet_loss=random.binomial(600, np.where(frame["h"] < 100, 1e-3, 3e-3)) / 600)
    spells = np.repeat(random.random(len(frame) // 10) < 0.1, 10) * random.binomial(600, 5e-3, len(frame)) / 600
    (interval,) = after_the_quiet_days(steady).intervals
    assert (interval.baseline, interval.observed) == pytest.approx((1e-3, 3e-3), rel=0.2)
    assert after_the_quiet_days(frame.assign(packet_loss=spells)).intervals == []


def test_packet_counts_are_used_where_they_are_given():
    frame, random = link(hours=110, step=1, delay=None), np.random.default_rng(0)
    sent = np.where(frame["h"] < 100, 10, 6000)  # a longer test sees loss in more samples, at the same rate
    counted = frame.assign(packets_sent=sent, packets_lost=random.binomial(sent, 1e-3))
    assert after_the_quiet_days(counted).intervals == []
    assumed = counted.assign(packet_loss=counted["packets_lost"] / sent).drop(columns=["packets_sent", "packets_lost"])
    assert len(after_the_quiet_days(assumed).intervals) == 1


def test_the_tcp_bound_of_loss_is_a_field_and_no_part_of_a_sentence():
    outcome = after_the_quiet_days(troubled(kinds.loss(5e-4, 3)))
    (interval,) = outcome.intervals
    assert interval.tcp_limit == pytest.approx(1460 * 8 / 0.040 * (1.5 / interval.observed) ** 0.5, rel=0.01)
    assert not any("TCP" in each.summary for each in (interval, *outcome.incidents))


@pytest.mark.parametrize("step", [1, 25])
@pytest.mark.parametrize("rate", [0.02, 0.05, 1])
def test_heavy_loss_from_the_first_sample_stands_while_it_lasts(rate, step):
    frame = link(hours=24 * 6, step=step, delay=None)
    lost = np.random.default_rng(0).binomial(600, np.where(frame["h"] < 120, rate, 0)) / 600
    (interval,), (incident,) = (outcome := run(frame.assign(packet_loss=lost))).intervals, outcome.incidents
    assert (interval.kind, interval.start, interval.observed) == ("standing", hour(0), pytest.approx(rate, rel=0.1))
    assert (incident.closed_reason, incident.end) == ("recovered", pytest.approx(hour(120), abs=step * MINUTE))
    assert interval.detected_at <= hour(7)


@pytest.mark.parametrize(
    ("fault", "stays"),
    [
        ({"packet_loss": 0.05}, True),
        ({"throughput": -8e9}, True),
        ({"throughput": -3.5e9}, False),
        ({"delay": 30}, False),
    ],
)
@pytest.mark.parametrize("dests", ["b", "bcd"])
def test_only_a_harmless_change_becomes_the_new_normal(fault, stays, dests):
    frame = data.mesh(hours=24 * 7, step=30, packet_loss=0.0)
    frame["throughput"] = np.random.default_rng(0).normal(9e9, 1e8, len(frame))
    (incident,) = run(change(frame, 40, 999, (frame["src"] == "a") & frame["dest"].isin([*dests]), **fault)).incidents
    assert (incident.is_open, incident.closed_reason) == ((True, None) if stays else (False, "new_normal"))


@pytest.mark.parametrize(
    "kind", [kinds.outage(10), kinds.intermittent(2, 15), kinds.loss(5e-4, 3), KINDS["jitter of 8 ms"]]
)
def test_a_whole_site_with_such_trouble_is_one_incident(kind):
    ends = [(src, dest) for src in "abcde" for dest in "abcde" if src != dest]
    parts = [
        (troubled if a == "a" else lambda _, **x: quiet(**x))(kind, src=a, dest=b, seed=n)
        for n, (a, b) in enumerate(ends)
    ]
    (incident,) = after_the_quiet_days(pd.concat(parts)).incidents
    assert (incident.suspects, incident.link_count, incident.recurrences) == (["A", "a"], 4, 0)
    assert incident.is_open == (kind.kind in ("intermittent", "shift"))


@pytest.mark.parametrize(("a_day", "step"), [(2, 1), (2, 25), (5, 5)])
def test_slow_creep_is_one_incident_before_it_has_gained_12_ms(a_day, step):
    frame = quiet(step, 24 * 14)
    (incident,) = run(frame.assign(delay=frame["delay"] + (frame["h"] - 96).clip(0) * a_day / 24)).incidents
    assert (incident.detected_at <= hour(96 + 24 * 12 / a_day), incident.is_open) == (True, True)


@pytest.mark.parametrize("hours", [10, 13, 16, 19, 23])
@pytest.mark.parametrize("step", [1, 5])
def test_the_end_of_a_dip_is_flagged_at_once_or_never(hours, step):
    found = after_the_quiet_days(change(quiet(step, 130), 80, 80 + hours, delay=-9)).intervals
    assert [x.detected_at - x.start <= 2 * HOUR for x in found] in ([], [True])


@pytest.mark.parametrize("dests", ["b", "bcd"])
def test_daily_trouble_is_one_incident_that_says_when(dests):
    frame = data.mesh(hours=24 * 9, step=10)
    evenings = (frame["h"] % 24).between(19, 21.99) & (frame["src"] == "a") & frame["dest"].isin([*dests])
    (incident,) = run(change(frame, 72, 999, evenings, delay=25)).incidents
    assert incident.summary.endswith("It has come back 5 times, recurring daily at about 19:00 UTC.")


@pytest.mark.parametrize("dests", ["b", "bcd"])
def test_pca_alone_flags_the_host_and_names_the_links(dests):
    frame = data.mesh("abcdefg").query("src == 'a'")
    frame = change(frame, 30, 36, frame["dest"].isin([*dests]), delay=25)
    outcome = run(frame, "detectors=[]", "host_view.detectors=pca")
    (interval,) = [each for each in outcome.intervals if each.is_host_view]
    assert {x.feature for x in interval.importances if x.importance > 0.1} == {f"a → {x}" for x in dests}
    assert (interval.src, interval.status, len(outcome.incidents)) == ("a", "closed", 1)


@pytest.mark.parametrize("minute", range(5))
@pytest.mark.parametrize(("fault", "minutes"), [({"packet_loss": 1}, 10), ({"delay": 20}, 25)])
def test_the_prompt_preset_is_in_time(fault, minutes, minute):
    onset, delay = 80 + minute / 60 - 1e-6, data.settings(preset="prompt").schedule.delay
    frame = change(link(hours=81, step=1, packet_loss=0.0), onset, 99, **fault)
    (incident,) = after_the_quiet_days(frame, preset="prompt", since=80).incidents
    assert incident.detected_at + delay < hour(onset) + minutes * MINUTE
