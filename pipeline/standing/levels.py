"""Sums up each series and UTC day in a few numbers, its daily levels. They outlive the measurements in the cache."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np

from ...conf.times import DAY, SECOND
from ...models.compiled import Array
from ...models.levels import count_packets, summarise_days
from ..evidence.side_series import packets_sent
from ..measurements.mesh import CHANNELS, Link, LinkKey, Mesh, Source, Span

# All of these are 0 on a day without tests.
LevelField = Literal[
    "tests",  # This is how many there were.
    "last",  # This is the second of the day of the last test.
    "level",  # This is the median. For loss, it is the share of the day's packets that were lost.
    "spread",  # This is the interquartile range.
    "packets",  # This is how many were sent.
]
# The order of the channels and of their fields is a stored format.
FIELDS: dict[str, tuple[LevelField, ...]] = {
    "delay": ("tests", "last", "level", "spread"),
    "packet_loss": ("tests", "last", "level", "spread", "packets"),
    "throughput": ("tests", "last", "level", "spread"),
    "route": ("tests", "last"),
}
COLUMNS = [(channel, field) for channel, fields in FIELDS.items() for field in fields]
# For each column, this is the number of the column that counts the tests of the same channel.
TESTS_OF = np.array([COLUMNS.index((channel, "tests")) for channel, _ in COLUMNS])

_SUMMARY_FIELDS: tuple[LevelField, ...] = ("tests", "last", "level", "spread")  # `summarise_days` writes these.
_LINKS_AT_ONCE = 512
# Measurements have a wrong date if they follow a gap of over this many days, and are under this share of all.
_STRAY_GAP_DAYS = 14
_STRAY_SHARE = 0.01


def midnight(time: int) -> int:
    """Return the start of the UTC day that holds the time."""
    return time // DAY * DAY


def next_midnight(time: int) -> int:
    """Return the first midnight at or after the time."""
    return midnight(time + DAY - 1)


def fuller(known: Array, new: Array) -> Array:
    """Merge two tables of the same days. Each series and day keeps the reading with more tests, so nothing is lost."""
    return np.where(new[TESTS_OF] > known[TESTS_OF], new, known)


def fuller_by_pair(known: Array, new: Array, pairs: Array) -> Array:
    """Do as `fuller` for one day, but take the throughput of all links with one number in `pairs` from one reading.

    Two readings may part a pair's tests by their streams in different ways, and no test must count twice.
    """
    merged = fuller(known, new)
    tests = COLUMNS.index(("throughput", "tests"))
    new_is_fuller = np.bincount(pairs, new[tests]) > np.bincount(pairs, known[tests])
    of_throughput = tests == TESTS_OF
    merged[of_throughput] = np.where(new_is_fuller[pairs], new[of_throughput], known[of_throughput])
    return merged


@dataclass(frozen=True, eq=False)
class Levels:
    """The daily levels of some links, for a run of days."""

    links: Sequence[Link]
    start: int  # This is the midnight at which the first day begins.
    until: int  # They hold the measurements before this time.
    table: Array  # float32, COLUMNS x days x links

    @classmethod
    def empty(cls, links: Sequence[Link], start: int, until: int) -> Self:
        """Return levels without any tests, for each day that the period touches."""
        first_day = midnight(start)
        day_count = max((next_midnight(until) - first_day) // DAY, 0)
        return cls(links, first_day, until, np.zeros((len(COLUMNS), day_count, len(links)), np.float32))

    @property
    def days(self) -> range:
        """The midnight at which each day begins."""
        _, day_count, _ = self.table.shape
        return range(self.start, self.start + day_count * DAY, DAY)

    @cached_property
    def numbers(self) -> dict[LinkKey, int]:
        """Each link's position in `links`, by its key."""
        return {link.key: number for number, link in enumerate(self.links)}

    def column(self, channel: str, field: LevelField) -> Array:
        """Return one field as days x links. It is a view, so writing to it changes the levels."""
        return np.asarray(self.table[COLUMNS.index((channel, field))])

    def level(self, metric: str) -> Array:
        """Return a metric's level as days x links, with NaN on a day without tests."""
        is_tested = self.column(metric, "tests") > 0
        return np.where(is_tested, self.column(metric, "level"), np.float32("nan"))

    def last_seen(self, channel: str) -> Array:
        """Return the time of each link's last test in ms, or 0 where it has none."""
        is_tested = self.column(channel, "tests") > 0
        if not is_tested.size:
            return np.zeros(len(self.links), np.int64)
        days_from_the_end = is_tested[::-1].argmax(axis=0)
        last_day = len(is_tested) - 1 - days_from_the_end
        second = self.column(channel, "last")[last_day, np.arange(len(self.links))].astype(np.int64)
        return np.where(is_tested.any(axis=0), self.start + last_day * DAY + second * SECOND, 0)

    def of(self, links: Sequence[Link]) -> "Levels":
        """Return the levels of some of its links, in the order and with the spelling and sites that are given."""
        numbers = [self.numbers[link.key] for link in links]
        if numbers == list(range(len(self.links))):
            return Levels(links, self.start, self.until, self.table)  # This spares a copy of a large table.
        return Levels(links, self.start, self.until, self.table.take(numbers, axis=2))


def _summarise_channel(mesh: Mesh, channel: str, levels: Levels, first_link: int) -> None:
    """Write one channel of all the mesh's links into the levels, where they are numbered from `first_link` on."""
    link_count = len(mesh.links)
    of_these_links = slice(first_link, first_link + link_count)
    series = np.arange(link_count) * len(CHANNELS) + CHANNELS.index(channel)
    lows = mesh.offsets[series]
    highs = mesh.offsets[series + 1]
    summaries = np.zeros((len(_SUMMARY_FIELDS), len(levels.days), link_count), np.float32)
    summarise_days(mesh.times, mesh.values, lows, highs, levels.start, levels.until, summaries)
    for field, values in zip(_SUMMARY_FIELDS, summaries, strict=True):
        if field in FIELDS[channel]:
            levels.column(channel, field)[:, of_these_links] = values
    if channel == "packet_loss":
        # A test that sent more packets weighs more.
        sent = np.zeros((len(levels.days), link_count))
        lost = np.zeros_like(sent)
        count_packets(mesh.times, mesh.values, packets_sent(mesh), lows, highs, levels.start, levels.until, sent, lost)
        levels.column(channel, "packets")[:, of_these_links] = sent
        levels.column(channel, "level")[:, of_these_links] = lost / np.maximum(sent, 1)


def levels_of(source: Source, links: Sequence[Link], start: int, until: int) -> Levels:
    """Read the links from the midnight before `start`, and sum up their days. Reading in batches bounds the memory."""
    levels = Levels.empty(links, start, until)
    span = Span(start=levels.start, throughput_start=levels.start, end=until)
    for first_link in range(0, len(links), _LINKS_AT_ONCE):
        mesh = source.read(links[first_link : first_link + _LINKS_AT_ONCE], span)
        for channel in FIELDS:
            _summarise_channel(mesh, channel, levels, first_link)
    return levels


def end_of(mesh: Mesh) -> int:
    """Return the time just after the mesh's last measurement.

    A few measurements that lie weeks beyond all others have a wrong date, and do not count.
    """
    count_by_day = np.bincount(mesh.times // DAY)
    count_from_day_on = np.cumsum(count_by_day[::-1])[::-1]
    measured_days = np.flatnonzero(count_by_day)
    later_days = measured_days[1:]
    follows_a_gap = np.diff(measured_days) > _STRAY_GAP_DAYS
    has_few_left = count_from_day_on[later_days] < _STRAY_SHARE * len(mesh.times)
    stray_days = later_days[follows_a_gap & has_few_left]
    if not len(stray_days):
        return int(mesh.times.max(initial=0)) + 1
    credible_times = mesh.times[mesh.times < stray_days[0] * DAY]
    return int(credible_times.max()) + 1


def levels_of_files(mesh: Mesh, keep: int, until: int | None = None) -> Levels:
    """Return the levels of a mesh in memory, for at most `keep` ms before `until`, or before its own end."""
    until = until or end_of(mesh)
    first_measurement = int(mesh.times.min(initial=until - 1))
    start = max(until - keep, first_measurement)
    return levels_of(mesh, mesh.links, start, until)
