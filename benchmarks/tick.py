"""A whole tick from a warm cache, every detector on every link, beside the straightforward pipeline.

The cache holds three days, Elasticsearch holds the new hour, and results go to Elasticsearch and MLflow.
`run --once` also does the audit that is due once a day. This first one sums up all three days. Its column is timed in
a running service, and "start and write" is what the whole command takes beyond the tick and that.
Then the same hour in a running service with the default settings, as one tick and as the twelve of `--preset prompt`.
"""

import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from statistics import mean
from typing import NamedTuple

import mlflow

from benchmarks import baseline
from benchmarks.meshes import END, full_mesh, minute_mesh
from benchmarks.running import elasticsearch, measured, new_site
from benchmarks.timing import best_seconds, header, row
from meshsift.conf.times import DAY, HOUR, iso
from meshsift.jobs.commands.process import tune_process
from meshsift.jobs.service.live import Service
from meshsift.pipeline.sinks.tracking.tracker import Tracker
from meshsift.pipeline.sources.archive.cache import Cache
from meshsift.pipeline.sources.archive.loading import load
from tests.support import data
from tests.support.site import Site

STAGES = ("fetch", "read", "change", "windows", "adaboost", "network", "dta", "evidence", "incidents")
BASELINE_LINKS = 20


def straightforward_seconds_per_link(url: str) -> float:
    with new_site(url) as site:
        load(minute_mesh(full_mesh(BASELINE_LINKS), END - 25 * HOUR, END), site.settings().archive)
        return best_seconds(lambda: baseline.tick(url, site.indices, END), 1) / BASELINE_LINKS


@contextmanager
def warm_site(url: str, count: int) -> Iterator[Site]:
    with new_site(url) as site:
        links, settings = full_mesh(count), site.settings()
        with closing(Cache(settings)) as cache:
            for first in range(0, count, 320):
                cache.add(minute_mesh(links[first : first + 320], END - 3 * DAY, END - HOUR, traced=True))
                load(minute_mesh(links[first : first + 320], END - HOUR, END, traced=True), settings.archive)
        shutil.copy(site.folder / "cache.db", site.folder / "warm.db")
        yield site


def whole_command(site: Site, count: int) -> tuple[float, float, dict[str, float]]:
    tracker, flags = Tracker(site.settings()), site.flags("verdict.score_every_link=true", "mlflow.enabled=true")
    experiment = tracker.connect()
    seconds, memory = measured("run", "--once", "--at", iso(END), *flags)
    (run,) = mlflow.MlflowClient(tracker.address).search_runs([experiment])
    metrics = run.data.metrics
    assert metrics["adaboost.windows"] >= count <= metrics["network.windows"] and metrics["dta.windows"] >= 2 * count
    return seconds, memory, metrics


class ServiceSeconds(NamedTuple):
    tick: float  # This is the mean of the hour's ticks, from fetch to delivery.
    first_audit: float


def in_a_running_service(site: Site, preset: str) -> ServiceSeconds:
    """Run the hour's ticks and then the audit, on a copy of the warm cache."""
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(site.folder / "warm.db", Path(folder, "cache.db"))
        own = [f"state_dir={folder}", f"results.index={site.name}-{preset}", "mlflow.enabled=true"]
        settings, seconds = data.settings(*site.overrides, *own, preset=preset), []
        with Service(settings) as service:
            for tick in range(END - HOUR, END + 1, settings.windows.tick):
                started = time.perf_counter()
                service.catch_up(tick)
                service.deliver(caught_up=True)
                seconds.append(time.perf_counter() - started)
            audit_seconds = best_seconds(service.audit_if_due, 1, warm_up=False)
    return ServiceSeconds(mean(seconds[1:]), audit_seconds)  # The first tick loads the libraries.


def main(counts: list[int]) -> None:
    tune_process()
    with elasticsearch() as url:
        with warm_site(url, 100) as site:
            whole_command(site, 100)  # compiles the kernels
        theirs = straightforward_seconds_per_link(url)
        print(f"The straightforward pipeline: {1000 * theirs:.0f} ms per link.\n")
        whole = ("Links", "Whole command", "Memory", "Speed-up per link")
        header(*whole, *STAGES, "first audit", "start and write", "Hourly", "Prompt")
        for count in counts:
            with warm_site(url, count) as site:
                seconds, memory, metrics = whole_command(site, count)
                hourly = in_a_running_service(site, "default")
                prompt = in_a_running_service(site, "prompt")
            stages = [metrics[f"seconds.{stage}"] for stage in STAGES]
            start_and_write = seconds - metrics["seconds.total"] - hourly.first_audit
            row(
                f"{count:,}",
                f"{seconds:.1f} s",
                f"{memory:.2f} GB",
                f"{theirs * count / seconds:.0f}x",
                *(f"{part:.1f}" for part in (*stages, hourly.first_audit, start_and_write)),
                f"{hourly.tick:.1f} s",
                f"{prompt.tick:.1f} s",
            )


if __name__ == "__main__":
    main([int(each) for each in sys.argv[1:]] or [100, 1000, 10_000])
