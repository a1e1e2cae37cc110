"""Measurements in memory: every series of every link, end to end in two arrays."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Protocol, Self

import numpy as np

from ...conf import Settings
from ...models.compiled import Array, kernel, offsets_of
from ...models.numeric import first_at
from ..records.findings import Interval
from ..records.series import LinkKey as LinkKey
from ..records.series import folded, link_key, variant_of
from ..records.wording import link_name
from .paths import Paths

METRICS = ("delay", "packet_loss", "throughput")
CHANNELS = (*METRICS, "delay_sd", "route", "sent", "retransmits")
DELAY, LOSS, THROUGHPUT, JITTER, ROUTE, PACKETS, RETRANSMITS = range(len(CHANNELS))
OF_THROUGHPUT_TESTS = (THROUGHPUT, RETRANSMITS)
USUAL_PACKETS = (
    600  # in a sample of perfSONAR's background test. Assumed where no count is given, so only others are kept
)


class Link(NamedTuple):
    src: str
    dest: str
    ip_version: int = 4
    src_site: str | None = None
    dest_site: str | None = None
    test: str | None = None

    @property
    def key(self) -> LinkKey:
        return link_key(self.src, self.dest, self.ip_version, self.test)

    @property
    def name(self) -> str:
        return link_name(self.src, self.dest, self.ip_version, self.test)

    @property
    def as_listed(self) -> dict[str, str | int]:
        """In an incident's `links`; `Link(**each)` reads it back."""
        fields: dict[str, str | int] = {"src": self.src, "dest": self.dest, "ip_version": self.ip_version}
        return fields | ({"test": variant} if (variant := variant_of(self.test)) else {})

    @property
    def ends(self) -> tuple[str, str]:
        """A site stands for all its hosts, since latency, throughput and traceroutes run on different ones."""
        return self.src_site or self.src, self.dest_site or self.dest


def unique_links(links: Iterable[Link]) -> list[Link]:
    """One link per key, in key order; one spelling and one site per host. No choice depends on the order given."""
    tests: dict[LinkKey, str] = {}
    ends: set[tuple[str, str | None]] = set()
    for link in links:
        tests[link.key] = max(tests.get(link.key, ""), link.test or "")
        ends.update(((link.src, link.src_site), (link.dest, link.dest_site)))
    spelling: dict[str, str] = {}
    sites: dict[str, str] = {}
    for name, site in ends:
        host = folded(name)
        spelling[host] = host if host in (name, known := spelling.get(host, name)) else min(name, known)
        sites[host] = max(sites.get(host, ""), site or "")
    return [
        Link(spelling[src], spelling[dest], version, sites[src] or None, sites[dest] or None, test or None)
        for (src, dest, version, _), test in sorted(tests.items())
    ]


def digest(*parts: object) -> str:
    """A stable 80-bit name for the parts."""
    return hashlib.blake2b(repr(parts).encode(), digest_size=10).hexdigest()


class Span(NamedTuple):
    """A time range to read. Throughput is so sparse that it reaches further back."""

    start: int
    throughput_start: int
    end: int

    @classmethod
    def for_ticks(cls, ticks: Sequence[int], settings: Settings) -> "Span":
        return cls(ticks[0] - settings.history(), ticks[0] - settings.history("throughput"), ticks[-1])

    def start_of(self, channel: int) -> int:
        return self.throughput_start if channel in OF_THROUGHPUT_TESTS else self.start


class Source(Protocol):
    def list_links(self, span: Span) -> list[Link]:
        """At least the links with measurements in the span."""

    def read(self, links: Sequence[Link], span: Span) -> "Mesh":
        """A mesh of exactly these links, with at least their measurements in the span."""


class Samples(NamedTuple):
    """Loose measurements. `series` is link number x len(CHANNELS) + channel."""

    series: Array
    times: Array
    values: Array

    @classmethod
    def join(cls, parts: Sequence["Samples"]) -> "Samples":
        if len(parts) == 1:
            return parts[0]
        empty = cls(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0, np.float32))
        return cls(*(np.concatenate(column) for column in zip(empty, *parts, strict=True)))

    def where(self, keep: Array) -> "Samples":
        if keep.all():
            return self
        return Samples(self.series[keep], self.times[keep], self.values[keep])

    def renumbered(self, numbers: Array) -> "Samples":
        """With link i as link `numbers[i]`, or left out where that is negative."""
        series = (numbers[:, None] * len(CHANNELS) + np.arange(len(CHANNELS))).ravel()[self.series]
        return Samples(series, self.times, self.values).where(series >= 0)

    @property
    def is_route(self) -> Array:
        return np.asarray(self.series % len(CHANNELS) == ROUTE)


@kernel
def _group(series: Array, times: Array, values: Array, offsets: Array) -> tuple[Array, Array, Array]:
    """Counting sort by series. Also tells which series are then not strictly in time order."""
    cursor, disordered = offsets[:-1].copy(), np.zeros(len(offsets) - 1, np.bool_)
    grouped_times, grouped_values = np.empty_like(times), np.empty_like(values)
    for index in range(len(series)):
        number = series[index]
        at = cursor[number]
        disordered[number] |= at > offsets[number] and grouped_times[at - 1] >= times[index]
        grouped_times[at], grouped_values[at] = times[index], values[index]
        cursor[number] += 1
    return grouped_times, grouped_values, disordered


@kernel
def _cut(
    offsets: Array, times: Array, values: Array, links: Array, starts: Array, end: int
) -> tuple[Array, Array, Array]:
    """The samples of some links, each channel from its own start. A negative link has none."""
    width = len(starts)
    firsts, cut_offsets = np.zeros(len(links) * width, np.int64), np.zeros(len(links) * width + 1, np.int64)
    for at in range(len(firsts)):
        series, size = links[at // width] * width + at % width, 0
        if series >= 0:
            firsts[at] = first_at(times, offsets[series], offsets[series + 1], starts[at % width])
            size = first_at(times, firsts[at], offsets[series + 1], end) - firsts[at]
        cut_offsets[at + 1] = cut_offsets[at] + size
    cut_times, cut_values = np.empty(cut_offsets[-1], times.dtype), np.empty(cut_offsets[-1], values.dtype)
    for at in range(len(firsts)):
        for row in range(cut_offsets[at], cut_offsets[at + 1]):
            source = firsts[at] + row - cut_offsets[at]
            cut_times[row], cut_values[row] = times[source], values[source]
    return cut_offsets, cut_times, cut_values


@dataclass(frozen=True, eq=False)
class Mesh:
    links: Sequence[Link]
    offsets: Array  # one series per link and channel
    times: Array  # int64 ms, rising within a series
    values: Array  # float32, finite
    paths: Paths = field(default_factory=dict)  # what the values of the ROUTE series stand for

    @classmethod
    def build(cls, links: Sequence[Link], samples: Samples, paths: Paths | None = None) -> Self:
        """Sort the samples. Of several at one time the largest is kept, which no order or repetition can change."""
        paths, sizes = paths or {}, np.bincount(samples.series, minlength=len(links) * len(CHANNELS))
        offsets = offsets_of(sizes)
        times, values, disordered = _group(*samples, offsets)
        if not disordered.any():
            return cls(links, offsets, times, values, paths)
        keep = np.ones(len(times), bool)
        for number in np.flatnonzero(disordered):
            rows = slice(offsets[number], offsets[number + 1])
            size = values[rows]
            if number % len(CHANNELS) == ROUTE and len(np.unique(times[rows])) < len(size):
                # Codes follow the order of reading, so paths are compared by their text.
                size = np.unique([paths[int(code)] for code in size], return_inverse=True)[1]
            order = np.lexsort((-size, times[rows]))
            times[rows], values[rows] = times[rows][order], values[rows][order]
            keep[rows][1:] = np.diff(times[rows]) > 0
            sizes[number] = keep[rows].sum()
        return cls(links, offsets_of(sizes), times[keep], values[keep], paths)

    @cached_property
    def numbers(self) -> dict[LinkKey, int]:
        return {link.key: number for number, link in enumerate(self.links)}

    def series(self, link: int, channel: int, start: int = 0, end: int = 2**62) -> tuple[Array, Array]:
        """Times and values in [start, end)."""
        number = link * len(CHANNELS) + channel
        rows = slice(self.offsets[number], self.offsets[number + 1])
        low, high = np.searchsorted(self.times[rows], (start, end))
        return self.times[rows][low:high], self.values[rows][low:high]

    def samples(self) -> Samples:
        return Samples(np.repeat(np.arange(len(self.offsets) - 1), np.diff(self.offsets)), self.times, self.values)

    def list_links(self, span: Span) -> list[Link]:
        return list(self.links)

    def read(self, links: Sequence[Link], span: Span) -> "Mesh":
        numbers = np.array([self.numbers.get(link.key, -1) for link in links], np.int64)
        starts = np.array([span.start_of(channel) for channel in range(len(CHANNELS))])
        return Mesh(links, *_cut(self.offsets, self.times, self.values, numbers, starts, span.end), self.paths)


def link_of(interval: Interval) -> Link:
    ends = interval.src or "", interval.dest or "", interval.ip_version or 0
    return Link(*ends, interval.src_site, interval.dest_site, interval.test)
