"""The small stories of docs/explanations/ end as those pages say. Times are in hours, and hour 30 is 06:00."""

from typing import NamedTuple

import numpy as np
import pytest

from meshsift.conf.times import HOUR
from meshsift.pipeline.replay import replay
from tests.support.data import START, change, link, mesh, mesh_of, settings


class Step(NamedTuple):
    """A tick at which an incident opened or closed."""

    hour: float
    state: str  # It is "open", or the reason for closing.


def life_of_incidents(frame):
    """Return, for each incident, the ticks at which it opened and closed."""
    lives = {}
    for version in replay(mesh_of(frame), settings(), history=True).history:
        steps = lives.setdefault(version.id, [])
        state = version.closed_reason or "open"
        if not steps or steps[-1].state != state:
            steps.append(Step((version.updated_at - START) / HOUR, state))
    return list(lives.values())


@pytest.mark.parametrize(
    ("start", "end", "amounts", "expected"),
    [
        pytest.param(30.8, 31, {"delay": 10}, [], id="too short"),
        pytest.param(30, 35, {"delay": 3}, [], id="too small"),
        pytest.param(30.1, 30.65, {"delay": 10}, [], id="over before the tick"),
        pytest.param(30, 34, {"delay": 10}, [[(31, "open"), (35, "recovered")]], id="four hours of delay"),
        pytest.param(30.1, 30.3, {"packet_loss": 1}, [[(31, "open"), (32, "recovered")]], id="a short outage"),
        pytest.param(30, 198, {"delay": 10}, [[(31, "open"), (102, "new_normal")]], id="a week of delay"),
        pytest.param(30, 198, {"packet_loss": 0.02}, [[(31, "open"), (201, "recovered")]], id="a week of loss"),
    ],
)
def test_one_link(start, end, amounts, expected):
    quiet = link(hours=int(end) + 6, packet_loss=0.0)
    assert life_of_incidents(change(quiet, start, end, **amounts)) == expected


def test_trouble_that_is_back_after_two_hours_reopens_its_incident():
    frame = mesh(hours=43)
    for start, end in ((30, 36), (38, 41)):
        frame = change(frame, start, end, frame["dest"] == "c", delay=15)
    assert life_of_incidents(frame) == [[(31, "open"), (38, "recovered"), (39, "open"), (42, "recovered")]]


def test_trouble_that_is_back_after_twenty_hours_is_a_new_incident():
    frame = mesh(hours=56)
    for start in (30, 52):
        frame = change(frame, start, start + 2, frame["dest"] == "c", delay=20)
    assert life_of_incidents(frame) == [[(31, "open"), (33, "recovered")], [(53, "open"), (55, "recovered")]]


@pytest.mark.parametrize(
    ("minutes_between_tests", "expected"),
    [(60, [(194, "open"), (243, "recovered"), (249, "open")]), (240, [(193, "open")])],
)
def test_halved_throughput_that_relapses_after_four_hours_is_one_incident(minutes_between_tests, expected):
    frame = mesh("abcdef", hours=252, step=minutes_between_tests, delay=None)
    frame["throughput"] = np.random.default_rng(1).normal(5e9, 2e8, len(frame))
    for start, end in ((192, 240), (244, 252)):
        frame = change(frame, start, end, frame["dest"] == "c", throughput=-2.5e9)
    assert life_of_incidents(frame) == [expected]


@pytest.mark.parametrize(("back_at", "expected"), [(32, []), (104, [[(34, "open"), (102, "no_data")]])])
def test_a_host_falls_silent(back_at, expected):
    frame = mesh(hours=back_at + 1)
    is_of_host = (frame["src"] == "c") | (frame["dest"] == "c")
    is_lost = is_of_host & (frame["h"] > 30) & (frame["h"] < back_at)
    assert life_of_incidents(frame[~is_lost]) == expected
