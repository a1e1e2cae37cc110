"""A year of daily levels for 10,000 links: the audit, its page, the disk, and what the levels add to ticks."""

import time
import urllib.request
from contextlib import closing

import numpy as np

from benchmarks.meshes import END, full_mesh, minute_mesh
from benchmarks.running import elasticsearch, measured, new_site
from benchmarks.timing import best_seconds, header, row
from meshsift.conf.times import DAY, HOUR
from meshsift.jobs.service import levelling, owed_days
from meshsift.jobs.service.health import serving_health
from meshsift.jobs.service.indexing import share_standing
from meshsift.jobs.service.live import Service
from meshsift.pipeline.measurements.directory import EMPTY
from meshsift.pipeline.records.state import State
from meshsift.pipeline.sources.archive.cache import Cache
from meshsift.pipeline.standing.levels import COLUMNS, Levels
from meshsift.pipeline.store.batch import TickBatch
from meshsift.pipeline.store.tick_record import TickRecord
from meshsift.pipeline.tick import run_ticks
from tests.support import servers

LINKS, DAYS = 10_000, 366


def days_of_levels(links, days=DAYS):
    """Every link has every metric. One host in ten is slow, has fallen, is lossy, has a wrong clock or is gone."""
    random = np.random.default_rng(0)
    src, dest = np.array([[int(host[7:10]) for host in link[:2]] for link in links]).T
    rate = 4e9 * random.lognormal(0, 0.4, len(links)) * np.where(src % 50 == 1, 0.1, 1)
    for age in range(days, 0, -1):
        levels = Levels.empty(links, END - age * DAY, END - (age - 1) * DAY)
        levels.table[:] = random.uniform(0.1, 1, levels.table.shape)
        noise = random.lognormal(0, 0.2, len(links))
        values = {
            "delay": (1440, 5 + (src + dest) % 97 + noise + 30 * ((dest % 50 == 4) * 1 - (src % 50 == 4))),
            "packet_loss": (1440, (random.poisson(20, len(links)) + 4000 * (dest % 50 == 3)) / 864_000),
            "throughput": (4, rate * noise * np.where((dest % 50 == 2) & (age < 90), 0.3, 1)),
            "route": (144, None),
        }
        for channel, (tests, level) in values.items():
            levels.column(channel, "tests")[:] = tests - random.binomial(tests, 0.02, len(links))
            levels.column(channel, "last")[:] = random.integers(86_400 - 86_400 // tests, 86_400, len(links))
            if level is not None:
                levels.column(channel, "level")[:] = level
        levels.table[COLUMNS.index(("packet_loss", "packets"))] = 600 * levels.column("packet_loss", "tests")
        levels.table[:, :, ((src % 50 == 5) | (dest % 50 == 5)) & (age < 200)] = 0
        yield levels


if __name__ == "__main__":
    with elasticsearch() as url, new_site(url) as site:
        settings, links = site.settings(f"health.port={servers.free_port()}", "results.url=null"), full_mesh(LINKS)
        with closing(Cache(settings)) as cache:
            for first in range(0, LINKS, 320):
                cache.add(minute_mesh(links[first : first + 320], END - 3 * DAY, END, traced=True))
            tick = best_seconds(lambda: list(run_ticks(cache, [END], State(), settings)), 2)
        with Service(settings) as service, serving_health(service), closing(Cache(settings)) as cache:
            store = service.store
            for levels in days_of_levels(links):
                store.levels.add(levels)
            store.commit(TickBatch(ticks=[TickRecord(tick=END)]))
            header("What", "Measured")
            row("results.db", f"{sum(x.stat().st_size for x in site.folder.glob('results.db*')) / 1e6:,.0f} MB")
            seconds, memory = min(measured("audit", *site.flags("results.url=null")) for _ in range(3))
            row("`meshsift audit`, with its start", f"{seconds:.1f} s, {memory:.2f} GB")
            started = time.perf_counter()
            found = levelling.audit_stored(store, settings, EMPTY, END)
            row(f"the service's audit, of {len(found)} problems", f"{(audit := time.perf_counter() - started):.1f} s")
            page = best_seconds(lambda: urllib.request.urlopen(f"{settings.health.page_url()}audit").read())
            row("`/audit`", f"{page:.2f} s")
            idle = best_seconds(lambda: owed_days.unfinished_days(store, settings, END + HOUR))
            started = time.perf_counter()
            levelling.fill_from_cache(store, cache, [END - DAY, END - 2 * DAY], END, scope="")
            row("the last two days' levels, from the cache", f"{(fill := time.perf_counter() - started):.1f} s")
            row("a tick's detection alone, without levels", f"{tick:.1f} s")
            row("added to each tick", f"{idle * 1000:.1f} ms")
            row("added to a day's 24 ticks, after their alarms", f"{(24 * idle + fill + audit) / (24 * tick):.1%}")
        with Service(site.settings()) as service:
            started = time.perf_counter()
            share_standing(service.workspace)
            assert not service.failures.by_part(), service.failures.by_part()
            seconds = time.perf_counter() - started
            site.client.request("POST", f"/{site.name}-levels/_flush")
            size = site.client.request("GET", f"/{site.name}-levels/_stats/store")["_all"]["primaries"]["store"]
            row("the index of levels, sent whole", f"{size['size_in_bytes'] / 1e6:,.0f} MB, {seconds:.0f} s")
