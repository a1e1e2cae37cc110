"""Under the papers' rules, a flag on more jitter is a spread for the worse, wherever the median happens to lie."""

import numpy as np
import pytest

from meshsift.pipeline.evidence.flagged_levels import Sides, change_of_delay
from tests.support import data
from tests.support.data import hour


def intervals_at_hour_31(frame):
    outcome = data.run(frame, "detectors=adaboost", "host_view.detectors=[]", preset="paper")
    return [interval for interval in outcome.intervals if interval.start <= hour(31.5) <= interval.end]


def with_jitter(before, during, seed):
    """A link whose reported deviation is another from hour 30 to hour 34."""
    frame = data.link(hours=35, step=2, delay=41.0, seed=seed)
    deviation = np.where(frame["h"].between(30, 34, inclusive="left"), during, before)
    return frame.assign(delay_sd=deviation * np.random.default_rng(seed).uniform(0.9, 1.1, len(frame)))


@pytest.mark.parametrize("seed", range(4))
def test_twenty_times_the_jitter_is_a_spread_for_the_worse(seed):
    (interval,) = intervals_at_hour_31(with_jitter(0.1, 2.0, seed))
    assert (interval.kind, interval.direction) == ("spread", "worse")
    assert interval.observed == pytest.approx(45, abs=0.3)


def test_a_twentieth_of_the_jitter_is_a_spread_for_the_better():
    (interval,) = intervals_at_hour_31(with_jitter(2.0, 0.1, seed=0))
    assert (interval.kind, interval.direction) == ("spread", "better")


def test_where_no_deviation_is_reported_the_delays_themselves_show_a_spread():
    noise = np.random.default_rng(0).normal
    change = change_of_delay(Sides(noise(41, 0.1, 288), noise(41, 2, 12)))
    assert change.kind == "spread"
    assert change.levels.level > change.levels.baseline + 2


def test_a_queue_that_adds_more_delay_than_jitter_stays_a_shift():
    noise = np.random.default_rng(0).normal
    assert change_of_delay(Sides(noise(41, 0.1, 288), noise(61, 2, 12))).kind == "shift"
