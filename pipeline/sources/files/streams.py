"""Parts the TCP throughput in files by its number of streams."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ....models.compiled import Array
from ...measurements.cleaning import to_samples
from ...measurements.mesh import CHANNELS, THROUGHPUT, Link, Samples
from ...measurements.streams import main_streams, number_of_streams, plain_key
from ...records.series import LinkKey, as_main_test, streams_of, test_with_streams, variant_of
from .cells import distinct_rows, names_in
from .columns import Column, ColumnRole
from .mixing import FileContents
from .notes import Context
from .readings import Readings

_OF_THROUGHPUT_TESTS = (ColumnRole.THROUGHPUT, ColumnRole.RETRANSMITS, ColumnRole.UDP_SENT, ColumnRole.UDP_LOST)


class StreamSplit(NamedTuple):
    """A table's throughput, on a link for each number of streams, and the readings that stay with its own links."""

    links: list[Link]
    samples: Samples
    other_readings: Readings


def streams_in(frame: pd.DataFrame, columns: list[Column]) -> Array:
    """Return each row's number of streams."""
    distinct, numbers = distinct_rows(frame, [column.header for column in columns])
    return np.array([number_of_streams(cell) for cell in names_in(distinct, columns)], np.int64)[numbers]


def split_off_throughput(
    links: list[Link], link_numbers: Array, streams: Array, times: Array, readings: Readings, context: Context
) -> StreamSplit:
    """Give TCP throughput to links that name their streams. Each array has an entry for each row."""
    has_rate = ~np.isnan(readings[ColumnRole.THROUGHPUT])
    rates: Readings = {role: values[has_rate] for role, values in readings.items() if role in _OF_THROUGHPUT_TESTS}
    other_readings = {role: values for role, values in readings.items() if role not in _OF_THROUGHPUT_TESTS}

    rows = pd.DataFrame({"link": link_numbers[has_rate], "streams": streams[has_rate]})
    distinct, numbers = distinct_rows(rows, list(rows.columns))
    rate_links = []
    for link_number, count in distinct.to_numpy().tolist():
        link = links[link_number]
        rate_links.append(link if variant_of(link.test) else link._replace(test=test_with_streams(count)))
    samples = to_samples(numbers, times[has_rate], rates, context.notes.set_aside)
    return StreamSplit(rate_links, samples, other_readings)


def _tests_by_pair(files: Sequence[FileContents]) -> dict[LinkKey, Counter[int]]:
    """Count each pair's tests by their number of streams."""
    counts: dict[LinkKey, Counter[int]] = defaultdict(Counter)
    for file in files:
        if not any(streams_of(link.test) for link in file.links):
            continue
        sizes = np.bincount(file.samples.series, minlength=len(file.links) * len(CHANNELS))
        for link, tests in zip(file.links, sizes[THROUGHPUT :: len(CHANNELS)].tolist(), strict=True):
            if streams := streams_of(link.test):
                counts[plain_key(link.key)][streams] += tests
    return counts


def with_main_streams_plain(files: Sequence[FileContents]) -> list[FileContents]:
    """Give the tests with each pair's main number of streams back to its plain link."""
    tests_by_pair = _tests_by_pair(files)

    def renamed(link: Link) -> Link:
        streams = streams_of(link.test)
        if not streams:
            return link
        tests_by_streams = tests_by_pair[plain_key(link.key)]
        if len(tests_by_streams) == 1:
            return link._replace(test=None)  # The table's own link is still there, and says the kind of test.
        if streams == main_streams(tests_by_streams):
            return link._replace(test=as_main_test(streams))
        return link

    return [file._replace(links=list(map(renamed, file.links))) for file in files]
