"""Many ticks of an archive read from memory what they can, and get what the archive would have given."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from meshsift.pipeline.evidence.tasks import on_threads
from meshsift.pipeline.measurements.mesh import Span
from meshsift.pipeline.measurements.rereading import KeptInMemory, only_throughput
from meshsift.pipeline.records.state import State
from meshsift.pipeline.tick import run_ticks
from tests.support import data
from tests.support.data import change, hour

FRAME = data.mesh("abcd", hours=48, step=10, throughput=9e9, test="owd")
MESH = data.mesh_of(change(FRAME, 30, 36, FRAME["src"] == "a", delay=15))
KEPT = Span(start=hour(20), throughput_start=hour(10), end=hour(40))
HOURS = st.integers(0, 48).map(hour)


class CountingArchive:
    def __init__(self):
        self.readings = 0

    def list_links(self, span):
        return MESH.list_links(span)

    def read(self, links, span):
        self.readings += 1
        return MESH.read(links, span)


@pytest.mark.parametrize("kept_span", [KEPT, only_throughput(KEPT)])
@given(start=HOURS, throughput_start=HOURS, end=HOURS, link=st.sampled_from(MESH.links))
def test_any_reading_gives_what_the_archive_has(kept_span, start, throughput_start, end, link):
    span = Span(min(start, end), min(throughput_start, end), end)

    answer = KeptInMemory(CountingArchive(), MESH.links[:8], kept_span).read([link], span)

    expected = MESH.read([link], span)
    np.testing.assert_array_equal(answer.offsets, expected.offsets)
    np.testing.assert_array_equal(answer.times, expected.times)
    np.testing.assert_array_equal(answer.values, expected.values)


def test_the_ticks_of_a_small_mesh_read_the_archive_once():
    ticks = [hour(number) for number in range(26, 44)]
    archive = CountingArchive()
    from_archive = State()
    from_memory = State()

    list(run_ticks(archive, ticks, from_archive, data.settings()))
    list(run_ticks(MESH, ticks, from_memory, data.settings()))

    assert archive.readings == 1
    assert from_archive.incidents
    assert from_archive == from_memory


def test_the_tasks_of_several_chunks_are_given_the_archive_itself():
    archive = CountingArchive()
    sources = []

    def runner(tasks):
        sources.extend(task.source for task in tasks)
        return on_threads(tasks)

    list(run_ticks(archive, [hour(26), hour(27)], State(), data.settings(), runner=runner, min_chunks=2))

    assert sources == [archive, archive]
