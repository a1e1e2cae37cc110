"""Reading a real Elasticsearch that holds 1,000 links, and backfills of 14 and 140 days."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from benchmarks import baseline
from benchmarks.meshes import END, full_mesh, minute_mesh
from benchmarks.running import elasticsearch, measured, new_site
from benchmarks.timing import best_seconds, header, row
from meshsift.conf.times import DAY, HOUR, iso
from meshsift.pipeline.measurements.mesh import Span
from meshsift.pipeline.measurements.paths import PathTable
from meshsift.pipeline.sources.archive.cache import Cache
from meshsift.pipeline.sources.archive.loading import load
from meshsift.pipeline.sources.archive.reader import ArchiveSource
from meshsift.pipeline.sources.archive.slices import Batch
from meshsift.pipeline.sources.simulation.network import simulate_mesh
from tests.support.site import Site

HOURS = 26
KEYS, VALUES = ["src_host", "dest_host", "ipv6", "timestamp"], ["delay_median", "delay_mean", "delay_sd"]


def ways_to_read(site: Site) -> dict[str, Callable[[int], object]]:
    """Each reads the hour from `start` of the delay index: 60,000 documents."""
    index, archive = site.indices["delay"], ArchiveSource(site.settings())

    def hour(start: int) -> dict:
        return {"query": {"range": {"timestamp": {"gte": start, "lt": start + HOUR, "format": "epoch_millis"}}}}

    def aggregate(start: int, aggregation: dict) -> object:
        return site.client.search(index, hour(start) | {"size": 0, "aggs": {"n": aggregation}}, request_cache="false")

    sources = [{name: {"terms": {"field": name, "missing_bucket": True}}} for name in KEYS + VALUES]
    nested = {"terms": {"field": "timestamp", "size": 60}, "aggs": {name: {"max": {"field": name}} for name in VALUES}}
    for name in KEYS[2::-1]:
        nested = {"terms": {"field": name, "size": 100}, "aggs": {"n": nested}}
    doc_values = {"stored_fields": "_none_", "docvalue_fields": KEYS + VALUES}
    return {
        "scroll of `_source`": lambda start: baseline.scroll(site.url, index, "delay", start, start + HOUR),
        "scroll of doc values": lambda start: list(site.client.scroll(index, hour(start) | doc_values, 10_000)),
        "nested terms aggregations": lambda start: aggregate(start, nested),
        "composite aggregation": lambda start: aggregate(start, {"composite": {"size": 60_000, "sources": sources}}),
        "sort values, parsed as CSV (ours)": lambda start: archive.fetch(
            archive.layouts[0], Batch(start, start + HOUR, 60_000), PathTable()
        ),
    }


def thousand_links(url: str) -> None:
    with new_site(url) as site:
        settings, start = site.settings(), END - HOURS * HOUR
        for hour in range(start, END, HOUR):
            load(minute_mesh(full_mesh(1000), hour, hour + HOUR), settings.archive)
        site.client.request("POST", f"/{site.name}_*/_flush")
        header("Way to read, two hours at a time", "Documents a second")
        for name, read in ways_to_read(site).items():
            with ThreadPoolExecutor(2) as pool:
                seconds = best_seconds(
                    lambda read=read, pool=pool: list(pool.map(read, range(start, start + 4 * HOUR, HOUR))), 2
                )
            row(name, f"{240_000 / seconds:,.0f}")

        end = END - HOUR
        span, archive = Span(start, start, end), ArchiveSource(settings)
        scrolls = [lambda s=stream: baseline.scroll(url, site.indices[s], s, start, end) for stream in baseline.FIELDS]
        print()
        for attempt in ("first", "second"):  # the server compiles its own hot code during the first
            cache = Cache(site.settings(f"state_dir={site.folder / attempt}"))
            ours = best_seconds(lambda cache=cache: cache.sync(archive, span, None, lambda _: None), 1, warm_up=False)
            theirs = sum(best_seconds(each, 1, warm_up=False) for each in scrolls)
            print(f"Into an empty cache, {attempt} time: {ours:.1f} s; a scroll: {theirs:.1f} s, {theirs / ours:.1f}x")
        flags = site.flags("mlflow.enabled=true", "verdict.score_every_link=true")
        seconds, memory = [measured("run", "--once", "--at", iso(tick), *flags) for tick in (end, END)][1]
        print(f"Warm tick, the whole command: {seconds:.1f} s, {memory:.2f} GB\n")


def more_days(url: str) -> None:
    header("Backfill of 24 links", "Time", "Memory")
    with new_site(url) as site:
        load(simulate_mesh(sites=4, days=143, step_ms=600_000, start=END - 143 * DAY)[0], site.settings().archive)
        for days in (14, 140):
            own = site.flags(f"state_dir={site.folder / str(days)}", f"results.index={site.name}-{days}")
            seconds, memory = measured(
                "backfill", "--from", iso(END - days * DAY), "--to", iso(END), "--workers", "1", *own
            )
            row(f"{days} days", f"{seconds:.1f} s", f"{memory:.2f} GB")


if __name__ == "__main__":
    with elasticsearch() as address:
        thousand_links(address)
        more_days(address)
