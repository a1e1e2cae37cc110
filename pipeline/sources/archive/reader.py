"""Makes an archive a source of measurements."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import chain, pairwise

import numpy as np
import pyarrow as pa

from ....conf import ServiceError, Settings
from ....conf.times import DAY, HOUR, iso, now
from ....models.compiled import Array
from ...clients.replies import Group, Histogram, LatestTime
from ...clients.search import Client
from ...measurements.cleaning import to_samples
from ...measurements.mesh import Link, Mesh, Samples, Span, unique_links
from ...measurements.paths import PathTable
from ...records.encoding import Json
from ...records.series import LinkKey, folded
from ...records.wording import listed
from . import naming, paging, queries
from .aggregating import aggregate, groups_of
from .fetching import fetch_pages, readings_of
from .layout import Layout
from .main_streams import MainStreams
from .naming import KEY_ROLES, UNKNOWN_IP_VERSION
from .path_reading import PathReader
from .profiles import SITE_ROLES, FieldRole, is_perfsonar5, profile_for
from .resolving import resolve_layouts
from .slices import SLICE, Batch, batches

_MOST_SLICES = 9000  # in one reply; servers limit their buckets
_MOST_MOMENTS = 250  # in one query; OpenSearch allows it 1,024 clauses, and a range of times is two
_MOST_PERIODS = 1000  # of one batch; a period that has more than a page goes on to further pages
_PARALLEL_REQUESTS = 3
_PAGE_FILL = 0.9  # a request is planned for this share of a page, so that it seldom needs a second
_RECENT_TASKS = 30 * DAY  # the tests of so long before the newest choose a pair's main number of streams
_VERSION_MEMORY = 7 * DAY  # how far back a link's IP version is looked for


class ArchiveSource:
    """Reads links and measurements from Elasticsearch or OpenSearch. Making one checks the archive's indices."""

    def __init__(self, settings: Settings) -> None:
        self.client = Client(settings.archive, "archive")
        self._wanted = settings.links
        self._upper_case_sites = profile_for(settings.archive).upper_case_sites
        self._is_perfsonar5 = is_perfsonar5(settings.archive)
        self.layouts, self.warnings = resolve_layouts(self.client, settings.archive)
        self.main_streams = MainStreams(settings.state_dir / "cache.db")
        self.set_aside: Counter[str] = Counter()  # values and documents, by reason
        self.rc_sites: dict[str, str] = {}  # by network route, as far as documents have named both
        self._ipv6_only: dict[tuple[str, int, int], set[LinkKey]] = {}  # by a layout's key, a start and an end
        self._spellings: dict[str, set[str]] = defaultdict(set)  # of each listed host, by its folded name

    def list_links(self, span: Span) -> list[Link]:
        """Return the links that have documents in the span."""
        links: list[Link] = []
        for layout in self.layouts:
            links += [link for link, _ in self.groups(layout, layout.start_of(span), span.end)]
        # The server compares names exactly, so `read` has to ask for every spelling of a host.
        for host in {link.src for link in links} | {link.dest for link in links}:
            self._spellings[folded(host)].add(host)
        return unique_links(links)

    def read(self, links: Sequence[Link], span: Span) -> Mesh:
        """Return a mesh of exactly these links, with their measurements in the span."""
        number_of = {link.key: number for number, link in enumerate(links)}
        senders = self._with_all_spellings(link.src for link in links)
        receivers = self._with_all_spellings(link.dest for link in links)
        paths = PathTable()
        parts = []
        for layout in self.layouts:
            start = layout.start_of(span)
            if not links or start >= span.end:
                continue
            filters = queries.between_hosts(layout, senders, receivers)
            for batch in batches(self.counts(layout, start, span.end, filters)):
                within_span = batch._replace(start=max(batch.start, start), end=min(batch.end, span.end))
                fetched_links, samples = self.fetch(layout, within_span, paths, filters)
                numbers = np.array([number_of.get(link.key, -1) for link in fetched_links], np.int64)
                parts.append(samples.renumbered(numbers))
        return Mesh.build(links, Samples.join(parts), paths.texts)

    def counts(
        self, layout: Layout, start: int, end: int, filters: Sequence[Json] = (), size: int = SLICE
    ) -> dict[int, int]:
        """Return the number of documents in each slice of `size` ms that has any, by the slice's start."""
        self._require_the_latest(layout, end)
        if end - start > _MOST_SLICES * size:
            middle = (start + end) // 2 // size * size
            return self.counts(layout, start, middle, filters, size) | self.counts(layout, middle, end, filters, size)
        histogram = {"field": layout.time_field, "fixed_interval": f"{size}ms", "min_doc_count": 1}
        query = self._query(layout, start, end, filters)
        answer = aggregate(self.client, layout.index, query, {"date_histogram": histogram}, Histogram)
        buckets = answer.buckets if answer else []
        if any(bucket.key % size for bucket in buckets):
            raise self.client.malformed("its slices of time are not those that were asked for")
        # A document with several times is also counted at those that are outside of the period.
        return {int(bucket.key): bucket.doc_count for bucket in buckets if start - size < bucket.key < end}

    def latest(self, layout: Layout, until: int) -> int | None:
        """Return the time of the newest document before `until`, or None if there is none.

        The limit is there because a document from a clock that runs ahead says nothing of how fresh the archive is.
        """
        newest = {"max": {"field": layout.time_field}}
        answer = aggregate(self.client, layout.index, self._query(layout, 0, until), newest, LatestTime)
        if not (answer and answer.value):
            return None
        return min(int(answer.value), until)

    def fetch(
        self, layout: Layout, batch: Batch, paths: PathTable, filters: Sequence[Json] = ()
    ) -> tuple[list[Link], Samples]:
        """Return the links and the samples of a batch. Links come without sites, and a link can be listed twice."""
        pages = self._fetch_in_parallel(layout, batch, filters)
        if not any(map(len, pages)):
            raise ServiceError(f"archive counted documents from {iso(batch.start)} on, but gave none of them")
        table = self._within(batch.start, batch.end, layout, pa.concat_tables(pages, promote_options="default"))
        if not len(table):
            return [], Samples.join([])
        readings = readings_of(layout, table, paths, self.set_aside)
        links, link_numbers = self._links_of(layout, table)
        times = table[layout.time_field].to_numpy().astype(np.int64)
        samples = to_samples(link_numbers, times, readings, self.set_aside)

        is_named = np.array([link is not None for link in links])
        if not is_named.all():
            self.set_aside["documents without both hosts"] += int((~is_named[link_numbers]).sum())
            samples = samples.renumbered(np.where(is_named, np.cumsum(is_named) - 1, -1))
        return [link for link in links if link], samples

    def links_at(self, layout: Layout, times: Sequence[int]) -> list[Link]:
        """Return the links that have documents at these times, which must rise, each with its newest sites.

        Sites are too wide to fetch with every document, so they are taken from a few moments.
        """
        fields = layout.fields_of(FieldRole.TIMESTAMP, *KEY_ROLES, *SITE_ROLES)
        newest: dict[LinkKey, Link] = {}
        for first in range(0, len(times), _MOST_MOMENTS):
            moments = times[first : first + _MOST_MOMENTS]
            query = self._query(layout, moments[0], moments[-1] + 1, [queries.at_moments(layout, moments)])
            for page in paging.read_columns(self.client, layout.index, query, fields):
                table = self._within(moments[0], moments[-1] + 1, layout, page)
                if not len(table):
                    continue
                links, link_numbers = self._links_of(layout, table)
                in_time_order = [links[number] for number in link_numbers.tolist()]
                newest |= {link.key: link for link in in_time_order if link}
        return list(newest.values())

    def groups(
        self, layout: Layout, start: int, end: int, aggregations: Json | None = None, page_size: int | None = None
    ) -> Iterator[tuple[Link, Group]]:
        """Yield each link that has documents in [start, end), with what the aggregations give for those documents.

        A link comes once for each way in which its documents spell its hosts and sites.
        """
        for link, group in self._groups_as_stored(layout, start, end, aggregations, page_size):
            yield self._completed(layout, link, start, end), group

    def _query(self, layout: Layout, start: int, end: int, filters: Sequence[Json] = ()) -> Json:
        return queries.documents_between(layout, start, end, self._wanted, filters)

    def _within(self, start: int, end: int, layout: Layout, table: pa.Table) -> pa.Table:
        """Return the documents of [start, end). One with several times comes at its earliest, which may be outside."""
        times = table[layout.time_field].to_numpy()
        is_within = (times >= start) & (times < end)
        if is_within.all():
            return table
        self.set_aside["documents from outside the period that was asked for"] += int((~is_within).sum())
        return table.filter(is_within)

    def _require_the_latest(self, layout: Layout, end: int) -> None:
        """Refuse to read a stream with an unreadable index, unless its other indices reach up to about `end`."""
        if not layout.unreadable:
            return
        same_stream = [other for other in self.layouts if other.name == layout.name]
        newest = max(self.latest(other, end) or 0 for other in same_stream)
        usual_gap = DAY if layout.has_throughput else HOUR
        if newest < end - usual_gap:
            broken = listed(list(layout.unreadable))
            raise ServiceError(f"{broken} is closed or red, and may hold the measurements before {iso(end)}")

    def _with_all_spellings(self, hosts: Iterable[str]) -> set[str]:
        """Return these hosts, and every other spelling of them that `list_links` has seen."""
        spellings = set()
        for host in set(hosts):
            spellings.add(host)
            spellings.update(self._spellings[folded(host)])
        return spellings

    def _fetch_in_parallel(self, layout: Layout, batch: Batch, filters: Sequence[Json]) -> list[pa.Table]:
        """Return the pages of a batch, in time order. It is cut into periods of about a page each."""
        periods = min(1 + int(batch.documents / (_PAGE_FILL * paging.PAGE_SIZE)), _MOST_PERIODS)
        edges = np.linspace(batch.start, batch.end, periods + 1).astype(np.int64).tolist()
        period_queries = [self._query(layout, start, end, filters) for start, end in pairwise(edges)]
        path_reader = PathReader(layout.path_fields) if layout.path_fields else None
        with ThreadPoolExecutor(_PARALLEL_REQUESTS) as pool:
            pages_by_period = pool.map(partial(fetch_pages, self.client, layout, path_reader), period_queries)
            return list(chain.from_iterable(pages_by_period))

    def _links_of(self, layout: Layout, table: pa.Table) -> tuple[list[Link | None], Array]:
        """Return the distinct links of a table, with None for those that lack a host, and each row's number."""
        columns, link_numbers = naming.distinct_names(layout, table)
        self.rc_sites.update(naming.rc_sites_in(columns))
        times = table[layout.time_field].to_numpy()
        start = int(times.min())
        end = int(times.max())
        as_stored = naming.links_of_columns(layout, columns, self._upper_case_sites)
        links = [self._completed(layout, link, start, end) if link else None for link in as_stored]
        return links, link_numbers

    def _groups_as_stored(
        self, layout: Layout, start: int, end: int, aggregations: Json | None = None, page_size: int | None = None
    ) -> Iterator[tuple[Link, Group]]:
        """Yield what `groups` does, but with UNKNOWN_IP_VERSION where the documents give no version."""
        if start >= end:
            return
        fields = layout.fields_of(*KEY_ROLES, *SITE_ROLES)
        query = self._query(layout, start, end)
        for page in groups_of(self.client, layout.index, query, fields, aggregations, page_size):
            self._note_rc_sites([group.key for group in page])
            for group in page:
                if link := naming.link_of_row(layout, group.key, self._upper_case_sites):
                    yield link, group

    def _note_rc_sites(self, rows: list[Json]) -> None:
        """Remember the RC sites that these values of fields name."""
        if not rows:
            return
        columns = {}
        for field_name in rows[0]:
            columns[field_name] = [row[field_name] for row in rows]
        self.rc_sites.update(naming.rc_sites_in(columns))

    def _completed(self, layout: Layout, link: Link, start: int, end: int) -> Link:
        """Return the link of some documents of this period, with what only other documents can tell."""
        link = self._with_ip_version(layout, link, start, end)
        if not layout.counts_streams:
            return link
        return self.main_streams.named(link, counters=(self._count_recent_tests, self._count_tests_since))

    def _count_recent_tests(self) -> Iterator[tuple[Link, int]]:
        with_streams = [layout for layout in self.layouts if layout.counts_streams]
        newest = max(self.latest(layout, now()) or 0 for layout in with_streams)
        return self._count_tests_since(max(newest - _RECENT_TASKS, 0))

    def _count_tests_since(self, start: int = 0) -> Iterator[tuple[Link, int]]:
        """Yield the links of throughput tests, each named by its streams, with their numbers of tests."""
        end = now()
        for layout in self.layouts:
            if layout.counts_streams:
                for link, group in self._groups_as_stored(layout, start, end):
                    yield self._with_ip_version(layout, link, start, end), group.doc_count

    def _with_ip_version(self, layout: Layout, link: Link, start: int, end: int) -> Link:
        """Return the link with an IP version, if its documents of this period give none.

        perfSONAR 5 writes none while DNS fails, though the test is still the one that it was. So the link is IPv6 if
        lately it has been tested over nothing else. Otherwise it is IPv4.
        """
        if link.ip_version != UNKNOWN_IP_VERSION:
            return link
        if self._is_perfsonar5 and layout.fields_of(FieldRole.IP_VERSION):
            over_ipv6 = link._replace(ip_version=6)
            if over_ipv6.key in self._tested_only_over_ipv6(layout, start, end):
                return over_ipv6
        return link._replace(ip_version=4)

    def _tested_only_over_ipv6(self, layout: Layout, start: int, end: int) -> set[LinkKey]:
        """Return the IPv6 links that have no IPv4 twin, in the days of this period and the week before them."""
        wide_start = start // DAY * DAY - _VERSION_MEMORY
        wide_end = end // DAY * DAY + DAY
        period = (layout.key, wide_start, wide_end)
        if period not in self._ipv6_only:
            links = [link for link, _ in self._groups_as_stored(layout, wide_start, wide_end)]
            over_ipv6 = {link.key for link in links if link.ip_version == 6}
            with_a_twin = {link._replace(ip_version=6).key for link in links if link.ip_version == 4}
            self._ipv6_only[period] = over_ipv6 - with_a_twin
        return self._ipv6_only[period]
