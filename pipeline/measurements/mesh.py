"""Measurements in memory: every series of every link, end to end in two arrays."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol, Self

import numpy as np

from ...conf import Settings
from ...models.compiled import Array, kernel, offsets_of

METRICS = ("delay", "packet_loss", "throughput")
CHANNELS = (*METRICS, "delay_sd", "route")  # the last two are evidence, never alarmed on
DELAY, LOSS, THROUGHPUT, JITTER, ROUTE = range(len(CHANNELS))
LinkKey = tuple[str, str, int]


class Link(NamedTuple):
    src: str
    dest: str
    ip_version: int = 4
    src_site: str | None = None
    dest_site: str | None = None

    @property
    def key(self) -> LinkKey:
        return self.src, self.dest, self.ip_version


def unique_links(links: Iterable[Link]) -> list[Link]:
    """One link per key, in key order. Where sites disagree the last in the alphabet wins, whatever the order."""
    merged: dict[LinkKey, Link] = {}
    for link in links:
        known = merged.get(link.key, link)
        sites = [max(one or "", other or "") or None for one, other in zip(known[3:], link[3:], strict=True)]
        merged[link.key] = Link(*link.key, *sites)
    return [merged[key] for key in sorted(merged)]


def digest(*parts: object) -> str:
    """A stable 80-bit name for the parts."""
    return hashlib.blake2b(repr(parts).encode(), digest_size=10).hexdigest()


def route_code(hops: Iterable[str]) -> float:
    """A route as a number that float32 holds exactly. Archives keep hops as a set, so order is left out."""
    return float(int(digest(*sorted(set(hops)))[:6], 16))


class Span(NamedTuple):
    """A time range to read. Throughput is so sparse that it reaches further back."""

    start: int
    throughput_start: int
    end: int

    @classmethod
    def for_ticks(cls, ticks: Sequence[int], settings: Settings) -> "Span":
        return cls(ticks[0] - settings.history(), ticks[0] - settings.history("throughput"), ticks[-1])

    def start_of(self, channel: int) -> int:
        return self.throughput_start if channel == THROUGHPUT else self.start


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
        empty = cls(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0, np.float32))
        return cls(*(np.concatenate(column) for column in zip(empty, *parts, strict=True)))

    def where(self, keep: Array) -> "Samples":
        return Samples(self.series[keep], self.times[keep], self.values[keep])

    def renumbered(self, numbers: Array) -> "Samples":
        """With link i as link `numbers[i]`, or left out where that is negative."""
        link, channel = np.divmod(self.series, len(CHANNELS))
        link = numbers[link]
        return Samples(link * len(CHANNELS) + channel, self.times, self.values).where(link >= 0)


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


@dataclass(frozen=True, eq=False)
class Mesh:
    links: Sequence[Link]
    offsets: Array  # one series per link and channel
    times: Array  # int64 ms, rising within a series
    values: Array  # float32, finite

    @classmethod
    def build(cls, links: Sequence[Link], samples: Samples) -> Self:
        """Sort the samples. Of several at one time the largest is kept, which no order or repetition can change."""
        sizes = np.bincount(samples.series, minlength=len(links) * len(CHANNELS))
        offsets = offsets_of(sizes)
        times, values, disordered = _group(*samples, offsets)
        if not disordered.any():
            return cls(links, offsets, times, values)
        keep = np.ones(len(times), bool)
        for number in np.flatnonzero(disordered):
            rows = slice(offsets[number], offsets[number + 1])
            order = np.lexsort((-values[rows], times[rows]))
            times[rows], values[rows] = times[rows][order], values[rows][order]
            keep[rows][1:] = np.diff(times[rows]) > 0
            sizes[number] = keep[rows].sum()
        return cls(links, offsets_of(sizes), times[keep], values[keep])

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
        nothing = (self.times[:0], self.values[:0])
        parts = [
            self.series(self.numbers[link.key], channel, span.start_of(channel), span.end)
            if link.key in self.numbers
            else nothing
            for link in links
            for channel in range(len(CHANNELS))
        ]
        times, values = (np.concatenate(column) for column in zip(nothing, *parts, strict=True))
        return Mesh(links, offsets_of(np.array([len(part[0]) for part in parts], np.int64)), times, values)
