"""Ticks decide by faults. What an incident says to people is never read back."""

import random

import orjson
import pytest

from meshsift.pipeline.records.copying import replace
from meshsift.pipeline.records.parts import Worst
from meshsift.pipeline.records.state import State
from meshsift.pipeline.records.vocabulary import Cause
from meshsift.pipeline.replay import replay
from meshsift.pipeline.sources.simulation.network import simulate_mesh
from meshsift.pipeline.tick import Extra, run_ticks
from tests.support import data
from tests.support.data import change, hour


def eventful_mesh():
    """Four faults whose course hangs on their earlier harm, their cause, or their having been measured before."""
    frame = data.mesh("abcdefg", hours=72, step=10, packet_loss=0.0, throughput=9e9)
    src = frame["src"]
    dest = frame["dest"]
    # The site A is as bad again after nine hours. That is a relapse only because its harm is the same.
    frame = change(change(frame, 30, 33, src == "a", delay=20), 42, 45, src == "a", delay=20)
    # The site B has an outage, in which its throughput tests leave no result. Only its cause makes that no silence.
    frame = change(frame, 50, 60, src == "b", packet_loss=1)
    frame.loc[(src == "b") & frame["h"].between(50, 60), "throughput"] = None
    # A lone link worsens, and a site eases.
    frame = change(
        change(frame, 35, 65, (src == "f") & (dest == "g"), delay=10), 48, 65, (src == "f") & (dest == "g"), delay=80
    )
    frame = change(change(frame, 55, 70, dest == "d", delay=15), 55, 62, dest == "d", delay=60)
    return data.mesh_of(frame)


def scrambled(incident, dice):
    worst = dice.choice([None, Worst(dice.randrange(101), "nonsense", dice.randrange(101))])
    return replace(incident, summary=f"nonsense {dice.random()}", worst=worst, cause=dice.choice(list(Cause)))


def decisions(mesh, dice=None, is_saved=False):
    """Return the faults and the intervals after every tick. With `dice`, the words are scrambled between ticks."""
    state = State()
    course = []
    for tick in range(28, 72):
        list(run_ticks(mesh, [hour(tick)], state, data.settings()))
        course.append((dict(state.faults), dict(state.intervals)))
        if dice:
            state.incidents = {id: scrambled(incident, dice) for id, incident in state.incidents.items()}
        if is_saved:
            state = State.from_json(orjson.loads(orjson.dumps(state.to_json())))
    return course


@pytest.fixture(scope="module")
def unscrambled():
    mesh = eventful_mesh()
    return mesh, decisions(mesh)


def test_the_mesh_has_the_faults_that_words_could_steer(unscrambled):
    _, course = unscrambled
    faults, _ = course[-1]
    assert any(fault.recurrences for fault in faults.values())
    assert any(fault.is_outage for fault in faults.values())
    assert any(fault.is_lone for fault in faults.values())
    assert all(fault.metrics for fault in faults.values())  # None is a silence.


@pytest.mark.parametrize("is_saved", [False, True], ids=["in memory", "through a saved state"])
def test_scrambling_summary_worst_and_cause_between_ticks_changes_no_decision(unscrambled, is_saved):
    mesh, expected = unscrambled
    assert decisions(mesh, random.Random(0), is_saved) == expected


def test_a_replay_that_leaves_out_one_extra_gives_the_same_records_of_the_other_kind():
    mesh, _ = simulate_mesh(sites=5, days=4, seed=0)
    whole = replay(mesh, data.settings(), history=True)
    undescribed = replay(mesh, data.settings(), extras=Extra.GROWING_SCORES)
    not_rescored = replay(mesh, data.settings(), history=True, extras=Extra.DESCRIPTIONS)
    assert undescribed.intervals == whole.intervals
    assert not undescribed.incidents
    assert undescribed.fault_count == len(whole.incidents)
    assert not_rescored.history == whole.history
    assert not_rescored.intervals != whole.intervals
