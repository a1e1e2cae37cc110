"""Holds measurements in memory: every series of every link, end to end in two arrays.

Each link has one series for each channel. Times are milliseconds since 1970.
"""

import hashlib
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import NamedTuple, Protocol, Self

import numpy as np

from ...conf import Settings
from ...conf.times import END_OF_TIME
from ...models.compiled import Array, offsets_of
from ..records.interval import Interval
from ..records.parts import ListedLink
from ..records.series import LinkKey as LinkKey
from ..records.series import folded, link_key, variant_of
from ..records.vocabulary import Metric
from ..records.wording import link_name
from .kernels import cut_series, group_by_series
from .paths import Paths

METRICS: tuple[Metric, ...] = ("delay", "packet_loss", "throughput")
CHANNELS = (*METRICS, "delay_sd", "route", "sent", "retransmits")
# A channel's number is its position in CHANNELS. They are plain integers, since compiled kernels index with them.
DELAY = CHANNELS.index("delay")  # ms
LOSS = CHANNELS.index("packet_loss")  # share of the packets, from 0 to 1
THROUGHPUT = CHANNELS.index("throughput")  # bit/s
JITTER = CHANNELS.index("delay_sd")  # ms
ROUTE = CHANNELS.index("route")  # the code of a traceroute's path
PACKETS = CHANNELS.index("sent")  # how many packets a sample of loss counts
RETRANSMITS = CHANNELS.index("retransmits")  # of a throughput test
OF_THROUGHPUT_TESTS = (THROUGHPUT, RETRANSMITS)
# A sample of perfSONAR's background test has this many packets. It is assumed, so PACKETS holds only other counts.
USUAL_PACKETS = 600
_NO_SUCH_LINK = -1

SitePair = tuple[tuple[str, str], int]  # These are the sites at a link's ends, and its IP version.


class Link(NamedTuple):
    """A link is one direction between two hosts, over one IP version, as one kind of test measures it."""

    src: str
    dest: str
    ip_version: int = 4
    src_site: str | None = None
    dest_site: str | None = None
    test: str | None = None

    @property
    def key(self) -> LinkKey:
        """Return what identifies the link, whatever its sites and however its hosts are spelt."""
        return link_key(self.src, self.dest, self.ip_version, self.test)

    @property
    def name(self) -> str:
        """Return the link's name for people."""
        return link_name(self.src, self.dest, self.ip_version, self.test)

    @property
    def as_listed(self) -> ListedLink:
        """Return the link as an entry of a record's `links`. `link_from_listed` reads it back."""
        return _listed_link(self.src, self.dest, self.ip_version, self.test)

    @property
    def ends(self) -> tuple[str, str]:
        """Return the sites of the source and the destination, or the host where no site is known.

        A site stands for all its hosts, since latency tests, throughput tests and traceroutes run on different ones.
        """
        return self.src_site or self.src, self.dest_site or self.dest

    @property
    def site_pair(self) -> SitePair:
        """Return what the link shares with those that are taken to have the same route."""
        return self.ends, self.ip_version

    def is_from(self, place: str) -> bool:
        """Say whether it begins at the site or host of this very name."""
        return place in (self.src, self.src_site)

    def is_to(self, place: str) -> bool:
        """Say whether it ends at the site or host of this very name."""
        return place in (self.dest, self.dest_site)

    def touches(self, place: str) -> bool:
        return self.is_from(place) or self.is_to(place)


@lru_cache(maxsize=100_000)  # An open incident lists its links anew at most ticks.
def _listed_link(src: str, dest: str, ip_version: int, test: str | None) -> ListedLink:
    return ListedLink(src, dest, ip_version, variant_of(test) or None)


def link_from_listed(listed: ListedLink) -> Link:
    """Return the link that a record lists. A record does not keep the sites of each link."""
    return Link(listed.src, listed.dest, listed.ip_version, test=listed.test)


def link_of(interval: Interval) -> Link:
    """Return the link that an interval was flagged on. An end that it lacks is empty, and a lacking IP version is 0."""
    src = interval.src or ""
    dest = interval.dest or ""
    return Link(src, dest, interval.ip_version or 0, interval.src_site, interval.dest_site, interval.test)


def site_by_host(links: Iterable[Link]) -> dict[str, str]:
    """Return the site of each host, by its folded name. A host without a site stands for itself."""
    site_by_spelling = {}
    for link in links:
        site_by_spelling[link.src] = link.src_site or link.src
        site_by_spelling[link.dest] = link.dest_site or link.dest
    return {folded(host): site for host, site in site_by_spelling.items()}


def unique_links(links: Iterable[Link]) -> list[Link]:
    """Return one link for each key, in key order, with one spelling and one site for each host.

    Where the links disagree on a site or a test, the last in the alphabet wins, so their order does not matter.
    """
    test_by_key: dict[LinkKey, str] = {}
    hosts_with_sites: set[tuple[str, str | None]] = set()
    for link in links:
        key = link.key
        test_by_key[key] = max(test_by_key.get(key, ""), link.test or "")
        hosts_with_sites.add((link.src, link.src_site))
        hosts_with_sites.add((link.dest, link.dest_site))

    spelling_by_host: dict[str, str] = {}
    site_by_host: dict[str, str] = {}
    for spelling, site in hosts_with_sites:
        host = folded(spelling)
        spelling_by_host[host] = _preferred_spelling(host, spelling, spelling_by_host.get(host, spelling))
        site_by_host[host] = max(site_by_host.get(host, ""), site or "")

    unique = []
    for key, test in sorted(test_by_key.items()):
        src, dest, ip_version, _ = key
        link = Link(
            src=spelling_by_host[src],
            dest=spelling_by_host[dest],
            ip_version=ip_version,
            src_site=site_by_host[src] or None,
            dest_site=site_by_host[dest] or None,
            test=test or None,
        )
        unique.append(link)
    return unique


def _preferred_spelling(folded_host: str, *spellings: str) -> str:
    """Choose among the spellings of a host: the folded one if it is among them, or else the first in the alphabet."""
    return folded_host if folded_host in spellings else min(spellings)


def digest(*parts: object) -> str:
    """Return an 80-bit name for the parts, in hexadecimal. It is stable for as long as their `repr` is."""
    return hashlib.blake2b(repr(parts).encode(), digest_size=10).hexdigest()


def unused_id(id: str, taken_ids: Container[str]) -> str:
    """Return the id unless it is taken, and else a free one that is made from it."""
    while id in taken_ids:
        id = digest(id)
    return id


class Span(NamedTuple):
    """A span is a range of time to read. Throughput tests are so sparse that they have an earlier start."""

    start: int
    throughput_start: int
    end: int

    @classmethod
    def for_ticks(cls, ticks: Sequence[int], settings: Settings) -> "Span":
        """Return the span that holds all that these ticks read. The ticks are in rising order."""
        first_tick = ticks[0]
        return cls(
            start=first_tick - settings.history(),
            throughput_start=first_tick - settings.history("throughput"),
            end=ticks[-1],
        )

    def start_of(self, channel: int) -> int:
        return self.throughput_start if channel in OF_THROUGHPUT_TESTS else self.start


class Source(Protocol):
    """A source is anything that measurements can be read from, such as an archive or a mesh in memory."""

    def list_links(self, span: Span) -> list[Link]:
        """Return the links that have measurements in the span, and perhaps others."""

    def read(self, links: Sequence[Link], span: Span) -> "Mesh":
        """Return a mesh of exactly these links, with their measurements in the span and perhaps others."""


class Samples(NamedTuple):
    """Samples are measurements in no order, as three arrays of one length."""

    series: Array  # link number * len(CHANNELS) + channel
    times: Array
    values: Array

    @classmethod
    def join(cls, parts: Sequence["Samples"]) -> "Samples":
        """Return the samples of all the parts, of which there may be none."""
        if len(parts) == 1:
            return parts[0]
        empty = cls(series=np.empty(0, np.int64), times=np.empty(0, np.int64), values=np.empty(0, np.float32))
        parts = [empty, *parts]
        return cls(
            series=np.concatenate([part.series for part in parts]),
            times=np.concatenate([part.times for part in parts]),
            values=np.concatenate([part.values for part in parts]),
        )

    def where(self, keep: Array) -> "Samples":
        """Return the samples for which the boolean mask is true."""
        if keep.all():
            return self
        return Samples(self.series[keep], self.times[keep], self.values[keep])

    def renumbered(self, numbers: Array) -> "Samples":
        """Return the samples with link `i` renumbered to `numbers[i]`, or left out where that is negative."""
        new_series_by_old = (numbers[:, None] * len(CHANNELS) + np.arange(len(CHANNELS))).ravel()
        series = new_series_by_old[self.series]
        return Samples(series, self.times, self.values).where(series >= 0)

    @property
    def is_route(self) -> Array:
        """Return a mask of the samples that are traceroutes."""
        return np.asarray(self.series % len(CHANNELS) == ROUTE)


def _time_order(series: int, times: Array, values: Array, paths: Paths) -> Array:
    """Return the order that sorts the samples of one series by time, and the largest first among those of one time.

    Traceroutes are compared by the text of their paths, because their codes depend on the order of reading.
    """
    magnitudes = values
    is_route = series % len(CHANNELS) == ROUTE
    if is_route and len(np.unique(times)) < len(times):
        texts = [paths[int(code)] for code in values]
        _, magnitudes = np.unique(texts, return_inverse=True)
    return np.lexsort((-magnitudes, times))


@dataclass(frozen=True, eq=False)
class Mesh:
    """A mesh holds the measurements of some links. It is also a `Source` of them.

    The series of a link and a channel has the number `n = link number * len(CHANNELS) + channel`. Its samples are the
    rows from `offsets[n]` up to `offsets[n + 1]` of `times` and `values`.
    """

    links: Sequence[Link]
    offsets: Array
    times: Array  # int64 ms, rising within a series
    values: Array  # float32, finite
    paths: Paths = field(default_factory=dict)  # what the values of the ROUTE series stand for
    files: Sequence[Path] = ()  # A command read it from these, so another can read it again.

    @classmethod
    def build(cls, links: Sequence[Link], samples: Samples, paths: Paths | None = None) -> Self:
        """Sort samples into a mesh.

        Of several samples of a series at one time, the largest is kept. No order or repetition of the input changes
        that choice.
        """
        paths = paths or {}
        sizes = np.bincount(samples.series, minlength=len(links) * len(CHANNELS))
        offsets = offsets_of(sizes)
        times, values, is_disordered = group_by_series(samples.series, samples.times, samples.values, offsets)
        if not is_disordered.any():
            return cls(links, offsets, times, values, paths)

        keep = np.ones(len(times), bool)
        for series in np.flatnonzero(is_disordered):
            rows = slice(offsets[series], offsets[series + 1])
            order = _time_order(int(series), times[rows], values[rows], paths)
            times[rows] = times[rows][order]
            values[rows] = values[rows][order]
            is_later_than_previous = np.diff(times[rows]) > 0
            keep[rows][1:] = is_later_than_previous
            sizes[series] = keep[rows].sum()
        return cls(links, offsets_of(sizes), times[keep], values[keep], paths)

    @cached_property
    def numbers(self) -> dict[LinkKey, int]:
        """Return each link's position in `links`, by its key."""
        return {link.key: number for number, link in enumerate(self.links)}

    def series(self, link: int, channel: int, start: int = 0, end: int = END_OF_TIME) -> tuple[Array, Array]:
        """Return the times and values of one series, from `start` up to but not including `end`."""
        number = link * len(CHANNELS) + channel
        series_start, series_stop = self.offsets[number : number + 2].tolist()
        times = self.times[series_start:series_stop]
        rows = slice(series_start + int(times.searchsorted(start)), series_start + int(times.searchsorted(end)))
        return self.times[rows], self.values[rows]

    def has_samples_of(self, channel: int) -> bool:
        """Say whether any link has a sample in this channel."""
        return bool(np.diff(self.offsets)[channel :: len(CHANNELS)].any())

    def samples(self) -> Samples:
        """Return all the measurements as samples, from which another mesh can be built."""
        sizes = np.diff(self.offsets)
        series = np.repeat(np.arange(len(sizes)), sizes)
        return Samples(series, self.times, self.values)

    def list_links(self, span: Span) -> list[Link]:
        return list(self.links)

    def read(self, links: Sequence[Link], span: Span) -> "Mesh":
        """Return a copy with only these links and this span. A link that this mesh lacks gets empty series."""
        numbers = np.array([self.numbers.get(link.key, _NO_SUCH_LINK) for link in links], np.int64)
        starts = np.array([span.start_of(channel) for channel in range(len(CHANNELS))])
        offsets, times, values = cut_series(self.offsets, self.times, self.values, numbers, starts, span.end)
        return Mesh(links, offsets, times, values, self.paths)
