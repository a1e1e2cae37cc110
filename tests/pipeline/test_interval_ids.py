"""An interval keeps its id when a link's own verdict dates it anew. A later change at the old start is another one."""

import math

from meshsift.conf.times import HOUR
from meshsift.pipeline.evidence import intervals
from meshsift.pipeline.evidence.chunk import Chunk
from meshsift.pipeline.measurements.mesh import DELAY
from meshsift.pipeline.records.series import RTT
from meshsift.pipeline.records.vocabulary import ClosedReason, Direction, Sign
from tests.support import data
from tests.support.scene import ONSET, TICK, Scene

SERIES = (0, DELAY)


def verdict(start, **fields):
    """Return the interval that the link from a to b opens by itself, for a rise that began then."""
    return intervals.opened(
        ("a", "b", 4, "delay"), Direction.WORSE, TICK, start=start, end=TICK, baseline=20, observed=30, **fields
    )


def dated_anew_and_closed(recent, test=None):
    """Let the link's verdict take over the interval that its place proved at the onset, and close it."""
    id = recent.take(verdict(ONSET - HOUR, test=test))
    return recent.put(intervals.closed(recent.intervals[id], TICK, ClosedReason.NO_DATA))


def test_a_change_at_the_start_that_named_another_interval_does_not_overwrite_it():
    scene = Scene()
    pooled = scene.interval("ab", evidence=[Sign.POOLED])
    earlier = dated_anew_and_closed(scene.recent)
    assert earlier.id == pooled.id == verdict(ONSET).id

    later_id = scene.recent.take(verdict(ONSET))

    assert scene.recent.intervals[earlier.id] == earlier
    assert scene.recent.intervals[later_id].start == ONSET
    assert scene.recent.take(verdict(ONSET)) == later_id


def test_a_chunk_keeps_both_and_searches_only_after_the_open_one():
    scene = Scene()
    scene.interval("ab", evidence=[Sign.POOLED])
    earlier = dated_anew_and_closed(scene.recent)
    chunk = Chunk(data.mesh_of(data.link()), [earlier], scene.settings, details=False)
    assert math.isnan(chunk.limits(SERIES, Direction.WORSE, is_for_spread=False).floor)

    chunk.record_new(SERIES, verdict(ONSET), opinions=[])

    assert [interval.start for interval in chunk.intervals_of(SERIES)] == [ONSET - HOUR, ONSET]
    assert chunk.limits(SERIES, Direction.WORSE, is_for_spread=False).not_before == ONSET + 1


def test_a_place_that_proves_the_same_step_again_finds_its_interval_dated_anew():
    scene = Scene()
    pooled = scene.interval("ab", evidence=[Sign.POOLED])
    scene.recent.take(verdict(ONSET - HOUR))

    again = scene.recent.take_pooled(verdict(ONSET, evidence=[Sign.POOLED]))

    assert again.id == pooled.id
    assert again.start == ONSET - HOUR


def test_a_place_does_not_take_the_interval_of_another_kind_of_test():
    recent = Scene().recent
    of_pings = recent.take(verdict(ONSET, test=RTT))

    one_way = recent.take_pooled(verdict(ONSET, evidence=[Sign.POOLED]))

    assert one_way.id != of_pings
    assert recent.intervals[of_pings].test == RTT
    assert recent.take_pooled(verdict(ONSET, evidence=[Sign.POOLED])) is one_way


def test_a_second_choice_of_id_overwrites_nothing_either():
    recent = Scene().recent
    recent.take(verdict(ONSET))
    recent.take_pooled(verdict(ONSET, test=RTT, evidence=[Sign.POOLED]))
    earlier = dated_anew_and_closed(recent, test=RTT)

    recent.take(verdict(ONSET, test=RTT))

    assert recent.intervals[earlier.id] == earlier
    assert len(recent.intervals) == 3
