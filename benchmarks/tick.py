"""A whole tick from a warm cache, every detector on every link, beside the straightforward pipeline.

The cache holds three days, Elasticsearch holds the new hour, and results go to Elasticsearch and MLflow.
"""

import sys

import mlflow

from benchmarks import baseline
from benchmarks.meshes import END, full_mesh, minute_mesh
from benchmarks.running import elasticsearch, measured, new_site
from benchmarks.timing import best_seconds, header, row
from meshsift.conf.times import DAY, HOUR, iso
from meshsift.pipeline.sinks.results.tracking import Tracker
from meshsift.pipeline.sources.archive.cache import Cache
from meshsift.pipeline.sources.archive.loading import load

STAGES = ("fetch", "read", "change", "windows", "adaboost", "network", "dta", "evidence", "incidents", "write")
BASELINE_LINKS = 20


def straightforward_seconds_per_link(url: str) -> float:
    with new_site(url) as site:
        load(minute_mesh(full_mesh(BASELINE_LINKS), END - 25 * HOUR, END), site.settings().archive)
        return best_seconds(lambda: baseline.tick(url, site.indices, END), 1) / BASELINE_LINKS


def warm_tick(url: str, count: int) -> tuple[float, float, dict[str, float]]:
    with new_site(url) as site:
        site.overrides += ["verdict.score_every_link=true", "mlflow.enabled=true"]
        links, settings = full_mesh(count), site.settings()
        cache, tracker = Cache(settings), Tracker(settings)
        for first in range(0, count, 320):
            cache.add(minute_mesh(links[first : first + 320], END - 3 * DAY, END - HOUR, traced=True))
            load(minute_mesh(links[first : first + 320], END - HOUR, END, traced=True), settings.archive)
        cache.close()
        experiment = tracker.connect()
        seconds, memory = measured("run", "--once", "--at", iso(END), *site.flags())
        (run,) = mlflow.MlflowClient(tracker.address).search_runs([experiment])
        metrics = run.data.metrics
        assert (
            metrics["adaboost.windows"] >= count <= metrics["network.windows"] and metrics["dta.windows"] >= 2 * count
        )
        return seconds, memory, metrics | {"seconds.write": seconds - metrics["seconds.total"]}


def main(counts: list[int]) -> None:
    with elasticsearch() as url:
        warm_tick(url, 100)  # compiles the kernels
        theirs = straightforward_seconds_per_link(url)
        print(f"The straightforward pipeline: {1000 * theirs:.0f} ms per link.\n")
        header("Links", "Whole command", "Memory", "Speed-up per link", *STAGES[:-1], "start and write")
        for count in counts:
            seconds, memory, metrics = warm_tick(url, count)
            stages = (f"{metrics[f'seconds.{stage}']:.1f}" for stage in STAGES)
            row(f"{count:,}", f"{seconds:.1f} s", f"{memory:.2f} GB", f"{theirs * count / seconds:.0f}x", *stages)


if __name__ == "__main__":
    main([int(each) for each in sys.argv[1:]] or [100, 1000, 10_000])
