"""Daily levels: a few numbers for each series and UTC day. They outlive the measurements in the cache."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ...conf.times import DAY, SECOND
from ...models.compiled import Array
from ...models.levels import summarise_days
from ..measurements.mesh import CHANNELS, LOSS, METRICS, PACKETS, USUAL_PACKETS, Link, LinkKey, Mesh, Source, Span

# `last` is the last test's second of the day. `level` is the median, or for loss the share of the `packets` that
# were lost. `spread` is the interquartile range. All are 0 on a day without `tests`. Their order is a stored format.
FIELDS = {
    "delay": ("tests", "last", "level", "spread"),
    "packet_loss": ("tests", "last", "level", "spread", "packets"),
    "throughput": ("tests", "last", "level", "spread"),
    "route": ("tests", "last"),
}
COLUMNS = [(channel, field) for channel, fields in FIELDS.items() for field in fields]
TESTS_OF = np.array([COLUMNS.index((channel, "tests")) for channel, _ in COLUMNS])  # each column's count
_LINKS_AT_ONCE = 512


def midnight(time: int) -> int:
    return time // DAY * DAY


def next_midnight(time: int) -> int:
    """The time itself, if it is one."""
    return -midnight(-time)


def fuller(known: Array, new: Array) -> Array:
    """Of two readings of the same days, each series keeps the one with more tests, so that nothing is ever lost."""
    return np.where(new[TESTS_OF] > known[TESTS_OF], new, known)


@dataclass(frozen=True, eq=False)
class Levels:
    links: Sequence[Link]
    start: int  # a midnight
    until: int  # they hold the measurements before this time
    table: Array  # float32: COLUMNS x days x links

    @classmethod
    def empty(cls, links: Sequence[Link], start: int, until: int) -> Self:
        days = max(-(-(until - midnight(start)) // DAY), 0)
        return cls(links, midnight(start), until, np.zeros((len(COLUMNS), days, len(links)), np.float32))

    @property
    def days(self) -> range:
        return range(self.start, self.start + self.table.shape[1] * DAY, DAY)

    @cached_property
    def numbers(self) -> dict[LinkKey, int]:
        return {link.key: number for number, link in enumerate(self.links)}

    def column(self, channel: str, field: str) -> Array:
        """Days x links."""
        return np.asarray(self.table[COLUMNS.index((channel, field))])

    def level(self, metric: str) -> Array:
        """NaN on a day without tests."""
        return np.where(self.column(metric, "tests") > 0, self.column(metric, "level"), np.float32("nan"))

    def last_seen(self, channel: str) -> Array:
        """For each link; 0 if it has no test."""
        if not (tested := self.column(channel, "tests") > 0).size:
            return np.zeros(len(self.links), np.int64)
        day = len(tested) - 1 - tested[::-1].argmax(axis=0)
        second = self.column(channel, "last")[day, np.arange(len(self.links))].astype(np.int64)
        return np.where(tested.any(axis=0), self.start + day * DAY + second * SECOND, 0)

    def of(self, links: Sequence[Link]) -> "Levels":
        """Some of its links, under the names given."""
        numbers = [self.numbers[link.key] for link in links]
        same = numbers == list(range(len(self.links)))
        return Levels(links, self.start, self.until, self.table if same else self.table.take(numbers, axis=2))


def _count_packets(mesh: Mesh, number: int, levels: Levels, column: int) -> None:
    """A test that sent more packets weighs more."""
    times, loss = mesh.series(number, LOSS, levels.start, levels.until)
    sent, (unusual, counts) = np.full(len(times), float(USUAL_PACKETS)), mesh.series(number, PACKETS)
    if len(unusual):
        at = np.minimum(unusual.searchsorted(times), len(unusual) - 1)
        sent = np.where(unusual[at] == times, counts[at], sent)
    day = (times - levels.start) // DAY
    packets, lost = (np.bincount(day, weights, len(levels.days)) for weights in (sent, sent * loss))
    levels.column("packet_loss", "packets")[:, column] = packets
    levels.column("packet_loss", "level")[:, column] = lost / np.maximum(packets, 1)


def levels_of(source: Source, links: Sequence[Link], start: int, until: int) -> Levels:
    levels = Levels.empty(links, start, until)
    for first in range(0, len(links), _LINKS_AT_ONCE):
        mesh = source.read(links[first : first + _LINKS_AT_ONCE], Span(levels.start, levels.start, until))
        for channel, fields in FIELDS.items():
            series = np.arange(len(mesh.links)) * len(CHANNELS) + CHANNELS.index(channel)
            found = np.zeros((4, len(levels.days), len(series)), np.float32)
            lows, highs = mesh.offsets[series], mesh.offsets[series + 1]
            summarise_days(mesh.times, mesh.values, lows, highs, levels.start, until, found)
            for field, values in zip(fields, found, strict=False):
                levels.column(channel, field)[:, first : first + len(series)] = values
            for number in np.flatnonzero(highs > lows).tolist() if channel == METRICS[LOSS] else ():
                _count_packets(mesh, number, levels, first + number)
    return levels


def end_of(mesh: Mesh) -> int:
    """Just after its last measurement. A few that lie weeks beyond all others have a wrong date, and do not count."""
    days = np.bincount(mesh.times // DAY)
    used, later = np.flatnonzero(days), np.cumsum(days[::-1])[::-1]
    strays = used[1:][(np.diff(used) > 14) & (later[used[1:]] < 0.01 * len(mesh.times))]
    return int(mesh.times[mesh.times < strays[0] * DAY].max() if len(strays) else mesh.times.max(initial=0)) + 1


def levels_of_files(mesh: Mesh, keep: int, until: int | None = None) -> Levels:
    until = until or end_of(mesh)
    return levels_of(mesh, mesh.links, max(until - keep, min(int(mesh.times.min(initial=until)), until - 1)), until)
