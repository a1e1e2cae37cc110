"""Finds signs that one series holds tests of different kinds, which the user should read apart."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ....models.compiled import Array
from ...measurements.mesh import CHANNELS, DELAY, METRICS, THROUGHPUT, Link, LinkKey, Mesh, Samples

_FEWEST_VALUES = 10
_VALUES_LOOKED_AT = 400  # at each end of a series
_LEAST_GAP = 0.2  # between two levels, as a share of the higher one; a smaller gap would hide no fault
_LEAST_PUNCTUAL_SHARE = 0.8
_MOST_REPEATED_SHARE = 0.2


class FileContents(NamedTuple):
    """The measurements of one file."""

    origin: str
    links: list[Link]
    samples: Samples


class Alternation(NamedTuple):
    """A series that takes regular turns between two levels."""

    link: Link
    metric: str
    low: float
    high: float


class Disagreement(NamedTuple):
    """A link to which two files give different values over the same period."""

    link: Link
    first_origin: str
    second_origin: str


class _Listing(NamedTuple):
    """Where one file lists a link."""

    file_number: int
    link_number: int


class _FileSeries(NamedTuple):
    """One metric of one link, as one file has it."""

    file_number: int
    times: Array
    values: Array

    def between(self, start: int, end: int) -> Array:
        """Return the values from `start` to `end`, both included."""
        return np.asarray(self.values[(self.times >= start) & (self.times <= end)])


def _upper_level(values: Array) -> Array | None:
    """Mark the values above the widest gap between them, or return None if no gap is wide enough.

    Each side of the gap has to hold a twentieth of the values, and ten at least, so that outliers make no level.
    """
    ordered = np.sort(values)
    fewest = max(len(values) // 20, _FEWEST_VALUES)
    middle = ordered[fewest - 1 : 1 - fewest]
    gaps = np.diff(middle)
    if not len(gaps):
        return None
    widest = gaps.argmax()
    if not gaps[widest] or gaps[widest] < _LEAST_GAP * abs(middle[widest + 1]):
        return None
    return np.asarray(values > middle[widest])


def _comes_on_a_schedule(times: Array, is_marked: Array) -> bool:
    """Tell whether the marked samples come at even intervals, and seldom twice in a row."""
    waits = np.diff(times[is_marked])
    usual_wait = np.median(waits)
    is_punctual = np.abs(waits - usual_wait) <= usual_wait / 5
    if np.mean(is_punctual) <= _LEAST_PUNCTUAL_SHARE:
        return False
    next_is_marked = is_marked[1:][is_marked[:-1]]
    return bool(np.mean(next_is_marked) < _MOST_REPEATED_SHARE)


def _alternating_levels(times: Array, values: Array) -> tuple[float, float] | None:
    """Return the low and the high level of values that have two, if the rarer one comes on a schedule.

    A second test runs on a schedule, whereas a link that hops between routes does so at random.
    """
    is_high = _upper_level(values)
    if is_high is None:
        return None
    is_rare = is_high if is_high.sum() <= len(values) / 2 else ~is_high
    if not _comes_on_a_schedule(times, is_rare):
        return None
    return float(np.median(values[~is_high])), float(np.median(values[is_high]))


def _levels_at_either_end(times: Array, values: Array) -> tuple[float, float] | None:
    """Return the two levels that a series alternates between at its start, or else at its end."""
    if len(times) <= 2 * _FEWEST_VALUES:
        return None
    at_start = _alternating_levels(times[:_VALUES_LOOKED_AT], values[:_VALUES_LOOKED_AT])
    if at_start or len(times) <= _VALUES_LOOKED_AT:
        return at_start
    return _alternating_levels(times[-_VALUES_LOOKED_AT:], values[-_VALUES_LOOKED_AT:])


def alternations(mesh: Mesh) -> Iterator[Alternation]:
    """Yield each series of delay or throughput that takes regular turns between two levels."""
    for number, link in enumerate(mesh.links):
        for channel in (DELAY, THROUGHPUT):
            if levels := _levels_at_either_end(*mesh.series(number, channel)):
                low, high = levels
                yield Alternation(link, METRICS[channel], low, high)


def _disagree(one: _FileSeries, other: _FileSeries) -> bool:
    """Tell whether two series differ over the period that both cover.

    If they share enough times, most values at those times have to differ. Otherwise their medians have to.
    """
    start = max(one.times[0], other.times[0])
    end = min(one.times[-1], other.times[-1])
    overlaps = [one.between(start, end), other.between(start, end)]
    if min(map(len, overlaps)) < _FEWEST_VALUES:
        return False
    shared_times, in_one, in_other = np.intersect1d(one.times, other.times, return_indices=True)
    if len(shared_times) >= _FEWEST_VALUES:
        differs = ~np.isclose(one.values[in_one], other.values[in_other], rtol=1e-3)
        return bool(np.mean(differs) > 0.5)
    levels = [abs(float(np.median(values))) for values in overlaps]
    return min(levels) < (1 - _LEAST_GAP) * max(levels)


def _disagreeing_files(versions: list[_FileSeries]) -> tuple[int, int] | None:
    """Return the numbers of the first two files that disagree on a series. Each is compared with the next in time."""
    filled = [series for series in versions if len(series.times)]
    filled.sort(key=lambda series: series.times[0])
    for earlier, later in pairwise(filled):
        if earlier.file_number == later.file_number:
            continue
        overlap = later.times[0] < earlier.times[-1]
        if overlap and _disagree(earlier, later):
            return earlier.file_number, later.file_number
    return None


def _links_in_several_files(files: Sequence[FileContents]) -> list[list[_Listing]]:
    """Return the listings of each link that more than one file has."""
    by_link: dict[LinkKey, list[_Listing]] = defaultdict(list)
    for file_number, file in enumerate(files):
        for link_number, link in enumerate(file.links):
            by_link[link.key].append(_Listing(file_number, link_number))
    return [listings for listings in by_link.values() if listings[0].file_number != listings[-1].file_number]


def disagreements(files: Sequence[FileContents]) -> Iterator[Disagreement]:
    """Yield each link to which two files give different values over the same period, once."""

    @cache
    def mesh_of(file_number: int) -> Mesh:
        file = files[file_number]
        is_metric = file.samples.series % len(CHANNELS) < len(METRICS)
        return Mesh.build(file.links, file.samples.where(is_metric))

    for listings in _links_in_several_files(files):
        link = files[listings[0].file_number].links[listings[0].link_number]
        for channel in range(len(METRICS)):
            versions = []
            for file_number, link_number in listings:
                times, values = mesh_of(file_number).series(link_number, channel)
                versions.append(_FileSeries(file_number, times, values))
            if pair := _disagreeing_files(versions):
                first, second = pair
                yield Disagreement(link, files[first].origin, files[second].origin)
                break
