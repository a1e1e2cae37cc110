"""An archive as a source of measurements."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ....conf import ServiceError, Settings
from ....conf.times import DAY, HOUR, MINUTE, iso
from ....models.compiled import Array
from ...clients.search import Client
from ...measurements.cleaning import to_samples
from ...measurements.mesh import Link, Mesh, Samples, Span, unique_links
from ...measurements.paths import PathTable
from ...records.findings import Json
from ...records.series import UDP, LinkKey, folded
from ...records.wording import listed
from . import paging
from .layout import Layout, resolve_layouts
from .paging import read_columns
from .profiles import profile_for

SLICE = 5 * MINUTE  # documents are counted, and fetched again, by the slice
_MOST_SLICES = 9000  # in one reply; servers limit their buckets
_MOST_PATTERNS, _MOST_MOMENTS = 100, 250  # OpenSearch allows a query 1,024 clauses, and a range of times is two
_PARALLEL_REQUESTS = 3
_BATCH_DOCUMENTS = 300_000
_MISSING_NUMBER = 9e18  # a missing sort value is the largest long, or infinity
_ENDS = ("src", "dest", "ip_version", "reverse", "udp")
_UNSAID = 0  # as an IP version
_TRUE = ("true", "1", "1.0")
_NAMING = ("src", "dest", "src_site", "dest_site", "ip_version", "reverse", "udp")
Batch = tuple[int, int, int]  # start, end, documents


def _is_missing(value: object) -> bool:
    return isinstance(value, int | float) and value >= _MISSING_NUMBER


def _name(values: Sequence[object]) -> str | None:
    """The first real name. A host that did not resolve leaves a Logstash placeholder."""
    names = (str(value).strip() for value in values if value is not None and not _is_missing(value))
    return next((name for name in names if name and not name.startswith("%{") and name.lower() != "unknown"), None)


@lru_cache(maxsize=200_000)  # each tick meets the same links again
def _link_of(upper_case_sites: bool, test: str | None, *candidates: tuple[object, ...]) -> Link | None:
    src, dest, src_site, dest_site, version, reverse, udp = map(_name, candidates)
    if upper_case_sites:
        src_site, dest_site = src_site and src_site.upper(), dest_site and dest_site.upper()
    if str(reverse).lower() in _TRUE:  # the destination sends
        src, dest, src_site, dest_site = dest, src, dest_site, src_site
    six, test = str(version).lower() in (*_TRUE, "6", "6.0"), UDP if str(udp).lower() in _TRUE else test
    return Link(src, dest, 6 if six else 4 if version else _UNSAID, src_site, dest_site, test) if src and dest else None


def _any_of(clauses: list[Json]) -> Json:
    return {"bool": {"should": clauses, "minimum_should_match": 1}}


def batches(counts: dict[int, int]) -> Iterator[Batch]:
    """Slices joined into ranges of a bounded size. Only slices that are given, or empty, lie inside a range."""
    start = end = documents = 0
    for time, count in sorted(counts.items()):
        if documents and (count < 0 or documents + count > _BATCH_DOCUMENTS):
            yield start, end, documents
            documents = 0
        if count > 0:
            start, end, documents = start if documents else time, time + SLICE, documents + count
    if documents:
        yield start, end, documents


class ArchiveSource:
    def __init__(self, settings: Settings) -> None:
        self.client, self._wanted = Client(settings.archive, "archive"), settings.links
        self._upper_case = profile_for(settings.archive).upper_case_sites
        self.layouts, self.warnings = resolve_layouts(self.client, settings.archive)
        self._is_perfsonar = settings.archive.profile == "perfsonar5"
        self._sixes: dict[tuple[str, int, int], set[LinkKey]] = {}
        self.set_aside: Counter[str] = Counter()
        self.rc_sites: dict[str, str] = {}  # by network route, as far as documents have named both
        self._spellings: dict[str, set[str]] = defaultdict(set)  # of each listed host, to ask the server for it

    @staticmethod
    def start_of(layout: Layout, span: Span) -> int:
        return span.throughput_start if "throughput" in layout.values else span.start

    def _query(self, layout: Layout, start: int, end: int, more: Sequence[Json] = ()) -> Json:
        time = {"range": {layout.fields["timestamp"][0].name: {"gte": start, "lt": end, "format": "epoch_millis"}}}
        clauses = [time, *more]
        # Leave unwanted hosts on the server. The exact selection is made here afterwards.
        for patterns, roles in (
            (self._wanted.host, _ENDS[:2]),
            (self._wanted.src, ["src"]),
            (self._wanted.dest, ["dest"]),
        ):
            fields = layout.of(*(_ENDS[:2] if layout.of("reverse") else roles))
            patterns = [spelt for each in map(folded, patterns) for spelt in (each, each + ".")]
            few = 0 < len(patterns) * len(fields) <= _MOST_PATTERNS
            if few and all(f.types == ("keyword",) for f in fields) and not {"[", "\\"} & {*"".join(patterns)}:
                matching = ({f.name: {"value": each, "case_insensitive": True}} for f in fields for each in patterns)
                clauses.append(_any_of([{"wildcard": each} for each in matching]))
        return {"bool": {"filter": clauses, "must_not": [layout.unwanted] if layout.unwanted else []}}

    def _require_the_latest(self, layout: Layout, end: int) -> None:
        """An index that cannot be read is left out only while the others reach up to the time that is asked for."""
        if layout.unreadable:
            newest = max(self.latest(each, end) or 0 for each in self.layouts if each.name == layout.name)
            if newest < end - (DAY if "throughput" in layout.values else HOUR):
                broken = listed([*layout.unreadable])
                raise ServiceError(f"{broken} is closed or red, and may hold the measurements before {iso(end)}")

    def counts(
        self, layout: Layout, start: int, end: int, more: Sequence[Json] = (), size: int = SLICE
    ) -> dict[int, int]:
        """Documents per slice."""
        self._require_the_latest(layout, end)
        if end - start > _MOST_SLICES * size:
            middle = (start + end) // 2 // size * size
            return self.counts(layout, start, middle, more, size) | self.counts(layout, middle, end, more, size)
        field = layout.fields["timestamp"][0].name
        slices = {"date_histogram": {"field": field, "fixed_interval": f"{size}ms", "min_doc_count": 1}}
        body = {
            "size": 0,
            "track_total_hits": False,
            "query": self._query(layout, start, end, more),
            "aggs": {"n": slices},
        }
        reply = self.client.search(layout.index, body)
        return {
            each["key"]: each["doc_count"] for each in reply.get("aggregations", {}).get("n", {}).get("buckets", [])
        }

    def latest(self, layout: Layout, until: int) -> int | None:
        """A document from a clock that runs ahead says nothing of how fresh the archive is."""
        newest = {"max": {"field": layout.fields["timestamp"][0].name}}
        body = {"size": 0, "query": self._query(layout, 0, until), "aggs": {"n": newest}}
        return int(self.client.search(layout.index, body)["aggregations"]["n"]["value"] or 0) or None

    def _note_rc_sites(self, columns: dict[str, list[object]]) -> None:
        for side in _ENDS[:2]:
            for pair in set(zip(columns.get(f"{side}_netsite", ()), columns.get(f"{side}_rcsite", ()), strict=False)):
                if (route := _name(pair[:1])) and (site := _name(pair[1:])):
                    self.rc_sites[route.upper()] = site.upper()

    def _link(self, layout: Layout, row: Json) -> Link | None:
        values = (tuple([row.get(field.name) for field in layout.fields.get(role, ())]) for role in _NAMING)
        return _link_of(self._upper_case, layout.test, *values)

    def _only_over_ipv6(self, layout: Layout, period: tuple[int, int]) -> set[LinkKey]:
        """As the documents around that period say."""
        around = layout.key, period[0] // DAY * DAY - 7 * DAY, period[1] // DAY * DAY + DAY
        if around not in self._sixes:
            keys = {link.key for link, _ in self._groups(layout, *around[1:])}
            self._sixes[around] = {x for x in keys if x[2] == 6 and (x[0], x[1], 4, x[3]) not in keys}
        return self._sixes[around]

    def _with_version(self, layout: Layout, link: Link, period: tuple[int, int]) -> Link:
        """perfSONAR 5 writes none while DNS fails. The test is still the one that it was."""
        if link.ip_version != _UNSAID:
            return link
        six = link._replace(ip_version=6)
        may_lack_it = self._is_perfsonar and layout.of("ip_version")
        return six if may_lack_it and six.key in self._only_over_ipv6(layout, period) else link._replace(ip_version=4)

    def _links_of(self, layout: Layout, table: pa.Table) -> tuple[list[Link | None], Array]:
        """The distinct links of a table, and each row's number among them."""
        fields = [each for each in layout.of(*_ENDS, "src_site", "dest_site") if each.name in table.schema.names]
        numbers = np.zeros(len(table), np.int64)
        for field in fields:
            codes = pc.dictionary_encode(table[field.name].combine_chunks(), null_encoding="encode")
            combined = pc.dictionary_encode(pa.array(numbers * len(codes.dictionary) + codes.indices.to_numpy()))
            numbers = combined.indices.to_numpy().astype(np.int64)
        examples = np.empty(numbers.max() + 1, np.int64)
        examples[numbers] = np.arange(len(table))
        columns, absent = table.select([f.name for f in fields]).take(examples).to_pydict(), [None] * len(examples)
        self._note_rc_sites(columns)
        by_role = ([columns.get(f.name, absent) for f in layout.fields.get(role, ())] or [absent] for role in _NAMING)
        named = zip(*(zip(*each, strict=True) for each in by_role), strict=True)
        times = table[layout.fields["timestamp"][0].name].to_numpy()
        links, period = (
            (_link_of(self._upper_case, layout.test, *x) for x in named),
            (int(times.min()), int(times.max())),
        )
        return [link and self._with_version(layout, link, period) for link in links], numbers

    def _pages(self, layout: Layout, query: Json) -> list[pa.Table]:
        """Names cost the server most, so a host's spare fields are read only from the documents that need them."""
        route = layout.path_fields
        fields = layout.of("timestamp", *_ENDS, *(role for role in layout.values if role != "route"))
        hosts = [layout.fields[side][0].name for side in _ENDS[:2]]
        spare = [field for field in layout.of(*_ENDS[:2]) if field.name not in hosts]
        pages = read_columns(self.client, layout.index, query, [each for each in fields if each not in spare], route)
        nameless: list[Json] = []
        for host in hosts if spare else ():
            if useless := {name for page in pages for name in page[host].unique().to_pylist() if not _name([name])}:
                pages = [page.filter(pc.invert(pc.is_in(page[host], pa.array(useless, pa.string())))) for page in pages]
                nameless.append({"terms": {host: sorted(useless - {None})}})
                nameless.append({"bool": {"must_not": {"exists": {"field": host}}}})
        if nameless:
            again = {"bool": {"filter": [query, _any_of(nameless)]}}
            pages += read_columns(self.client, layout.index, again, fields, route)
        return pages

    def fetch(
        self, layout: Layout, batch: Batch, paths: PathTable, more: Sequence[Json] = ()
    ) -> tuple[list[Link], Samples]:
        """The batch's measurements. Links come without sites, and a link can be listed twice."""
        start, end, documents = batch
        edges = np.linspace(start, end, 2 + int(documents / (0.9 * paging.PAGE_SIZE))).astype(np.int64).tolist()
        queries = [self._query(layout, *edge, more) for edge in pairwise(edges)]
        with ThreadPoolExecutor(_PARALLEL_REQUESTS) as pool:
            pages = [page for some in pool.map(partial(self._pages, layout), queries) for page in some]
        if not any(map(len, pages)):
            return [], Samples.join([])
        table, readings = pa.concat_tables(pages, promote_options="default"), {}
        for role in layout.values:
            if role == "route":
                texts = pc.dictionary_encode(table[paging.PATH].combine_chunks())
                codes = np.array([paths.code(text) for text in texts.dictionary.to_pylist()])
                readings[role] = codes[texts.indices.to_numpy()]
            else:
                values = table[layout.fields[role][0].name].to_numpy()
                readings[role] = np.where(values < _MISSING_NUMBER, values, np.nan)
        measured = [
            np.isfinite(values)
            for role, values in readings.items()
            if role not in ("bucket_width", "sent", "retransmits", "udp_sent", "udp_lost")
        ]
        self.set_aside["tests without a value"] += int((~np.any(measured, axis=0)).sum())
        if "delay" in readings and "packet_loss" not in readings:  # the loss that would explain a 0 is in another index
            for name in ("delay_mean", "delay_sd"):
                given = readings.get(name, np.full(len(table), np.nan))
                readings[name] = np.where((readings["delay"] == 0) & np.isnan(given), 0, given)
        if "rtt_seconds" in readings:
            readings["rtt"] = 1000 * readings.pop("rtt_seconds")
        found, numbers = self._links_of(layout, table)
        times = table[layout.fields["timestamp"][0].name].to_numpy().astype(np.int64)
        samples = to_samples(numbers, times, readings, self.set_aside)
        named = np.array([link is not None for link in found])
        if not named.all():
            self.set_aside["documents without both hosts"] += int((~named[numbers]).sum())
            samples = samples.renumbered(np.where(named, np.cumsum(named) - 1, -1))
        return [link for link in found if link], samples

    def links_at(self, layout: Layout, times: Sequence[int]) -> list[Link]:
        """Links with their newest sites, from the documents of a few moments: sites are too wide to fetch with each."""
        fields = layout.of("timestamp", *_ENDS, "src_site", "dest_site")
        links: dict[LinkKey, Link] = {}
        for first in range(0, len(times), _MOST_MOMENTS):
            some, name = times[first : first + _MOST_MOMENTS], layout.fields["timestamp"][0].name
            moments = _any_of([{"range": {name: {"gte": t, "lte": t, "format": "epoch_millis"}}} for t in some])
            for page in read_columns(
                self.client, layout.index, self._query(layout, some[0], some[-1] + 1, [moments]), fields
            ):
                found, numbers = self._links_of(layout, page)
                links |= {link.key: link for number in numbers.tolist() if (link := found[number])}
        return [*links.values()]

    def groups(
        self, layout: Layout, start: int, end: int, asked: Json | None = None, page_size: int = 5000
    ) -> Iterator[tuple[Link, Json]]:
        """Each link that has documents, with the answers to the aggregations that are `asked` of them."""
        for link, answers in self._groups(layout, start, end, asked, page_size):
            yield self._with_version(layout, link, (start, end)), answers

    def _groups(
        self, layout: Layout, start: int, end: int, asked: Json | None = None, page_size: int = 5000
    ) -> Iterator[tuple[Link, Json]]:
        fields = layout.of(*_ENDS, "src_site", "dest_site")
        sources = [{field.name: {"terms": {"field": field.name, "missing_bucket": True}}} for field in fields]
        groups: Json = {"size": page_size, "sources": sources}
        aggs = {"n": {"composite": groups} | ({"aggs": asked} if asked else {})}
        body = {"size": 0, "query": self._query(layout, start, end), "aggs": aggs}
        while start < end:
            page = self.client.search(layout.index, body).get("aggregations", {}).get("n", {})
            if buckets := page.get("buckets", []):
                self._note_rc_sites({name: [each["key"][name] for each in buckets] for name in buckets[0]["key"]})
            yield from ((link, each) for each in buckets if (link := self._link(layout, each["key"])))
            if len(buckets) < page_size:
                return
            groups["after"] = page["after_key"]

    def list_links(self, span: Span) -> list[Link]:
        links = [link for x in self.layouts for link, _ in self.groups(x, self.start_of(x, span), span.end)]
        for host in {host for link in links for host in (link.src, link.dest)}:
            self._spellings[folded(host)].add(host)
        return unique_links(links)

    def _of_hosts(self, layout: Layout, links: Sequence[Link]) -> list[Json]:
        """At least the documents of these links. A reverse test has its ends the other way round."""
        named = [
            {x for link in links for x in (getattr(link, side), *self._spellings[folded(getattr(link, side))])}
            for side in _ENDS[:2]
        ]
        named = [named[0] | named[1]] * 2 if layout.of("reverse") else named
        return [
            _any_of([f.among(hosts) for f in layout.fields[side]]) for side, hosts in zip(_ENDS, named, strict=False)
        ]

    def read(self, links: Sequence[Link], span: Span) -> Mesh:
        number_of, parts, paths = {link.key: number for number, link in enumerate(links)}, [], PathTable()
        for layout in (each for each in self.layouts if links and self.start_of(each, span) < span.end):
            hosts = self._of_hosts(layout, links)
            start = self.start_of(layout, span)
            for first, last, documents in batches(self.counts(layout, start, span.end, hosts)):
                found, samples = self.fetch(layout, (max(first, start), min(last, span.end), documents), paths, hosts)
                parts.append(samples.renumbered(np.array([number_of.get(link.key, -1) for link in found], np.int64)))
        return Mesh.build(links, Samples.join(parts), paths.texts)
