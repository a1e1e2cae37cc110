"""The live pages of a large mesh, beside /health from the same server."""

import tempfile
import urllib.request
from contextlib import closing
from dataclasses import replace as with_fields

import numpy as np

from benchmarks.meshes import END, full_mesh, minute_mesh
from benchmarks.standing import days_of_levels
from benchmarks.timing import best_seconds, header, row
from meshsift.conf.times import DAY, HOUR, iso
from meshsift.jobs.commands.process import tune_process
from meshsift.jobs.service.health import serving_health
from meshsift.jobs.service.live import Service
from meshsift.pipeline.causes.explain import explain, searched_period
from meshsift.pipeline.causes.hours import Hours, hours_of
from meshsift.pipeline.measurements.directory import Directory
from meshsift.pipeline.measurements.mesh import DELAY, Link
from meshsift.pipeline.memo import memo_of
from meshsift.pipeline.places.topology import LONE
from meshsift.pipeline.records.copying import replace
from meshsift.pipeline.records.state import State
from meshsift.pipeline.sources.archive.cache import Cache
from meshsift.pipeline.store.batch import TickBatch
from meshsift.pipeline.store.hours import HourStore
from meshsift.pipeline.store.tick_record import TickRecord
from meshsift.pipeline.tick import run_ticks
from tests.support import data, servers

LINKS, MORE_INCIDENTS = 10_000, 3000  # a large real mesh has some 1,800 lone links a day
BUSY_SITE = "SITE001"


def weeks_of_hours(links: list[Link]) -> Hours:
    """Eight weeks that repeat six hours of the mesh, with noise. One site's delay is up in office hours."""
    start, end = searched_period(END)
    early = (END - DAY, END - DAY + 6 * HOUR)
    few = hours_of(minute_mesh(links, *early, traced=True), links, *early)
    repeats = (end - start) // (6 * HOUR)
    routes = np.tile(few.routes, repeats)
    hours = with_fields(few, start=start, levels=np.tile(few.levels, repeats), routes=routes, test_routes=routes)
    hours.levels[DELAY] += np.random.default_rng(0).normal(0, 0.3, routes.shape)
    is_to_site = np.array([link.is_to(BUSY_SITE) for link in links])
    hours.levels[DELAY] += 15 * np.outer(is_to_site, hours.times % DAY // HOUR >= 16)
    return hours


if __name__ == "__main__":
    tune_process()  # `meshsift run` and `serve` do this too.
    with tempfile.TemporaryDirectory() as folder:
        settings = data.settings(f"state_dir={folder}", f"health.port={servers.free_port()}", "mlflow.enabled=false")
        links = full_mesh(LINKS)
        with closing(Cache(settings)) as cache:
            for first in range(0, LINKS, 320):
                cache.add(minute_mesh(links[first : first + 320], END - DAY, END, traced=True))
            (result,) = run_ticks(cache, [END], State(), settings)
        widest = max(result.incidents, key=lambda each: each.link_count)
        lone = replace(
            widest,
            place=replace(widest.place, where=LONE),
            links=widest.links[:1],
            link_count=1,
            sites=widest.sites[:2],
        )
        more = [
            replace(lone, id=f"{n:020}", status=("open", "closed")[n % 2], end=END - HOUR, detected_at=END - 2 * HOUR)
            for n in range(MORE_INCIDENTS)
        ]
        with Service(settings) as service, serving_health(service):
            shown, ticks = memo_of(result), range(END - 31 * DAY, END + 1, HOUR)
            records = [TickRecord(tick=each) for each in ticks]
            month = [shown._replace(tick=each, versions=shown.versions * (each == END)) for each in ticks]
            service.store.commit(
                TickBatch(records=[*result.intervals, *result.incidents, *more], ticks=records, memos=month)
            )
            for levels in days_of_levels(links):
                service.store.levels.add(levels)
            with closing(HourStore(settings.state_dir)) as hour_store:
                for first in range(0, LINKS, 1000):
                    hour_store.add(weeks_of_hours(links[first : first + 1000]))
            to_site = weeks_of_hours([link for link in links if link.is_to(BUSY_SITE)])
            busy_hours, *_ = explain(to_site, Directory()).problems or []
            service.store.problems.put([busy_hours])
            header("Page", "Size", "Time")
            pages = {
                "health": "health",
                "overview": "",
                "overview of a month": "?days=31",
                "overview of an hour ago": f"?at={iso(END - HOUR)}",
                "overview with the grid of delays": "?values=delay",
                "site": "site?name=SITE001",
                "site an hour ago": f"site?name=SITE001&at={iso(END - HOUR)}",
                "site, before and after": f"site?name=SITE001&around={iso(END - 10 * DAY)}",
                "standing problems": "audit",
                "busy hours": f"problem?id={busy_hours.id}",
                "routes": "routes",
                "hop": "hop?name=10.1.7.2",
                "pair": "pair?a=SITE001&b=SITE002",
                "review of a month": f"review?from={iso(END - 31 * DAY)}&to={iso(END)}",
                "search for a site": "search?q=site001",
                "search for a hop": "search?q=10.1.7",
                f"incident of {widest.link_count} links": f"incident?id={widest.id}",
                "link": f"link?src={links[0].src}&dest={links[0].dest}",
                "API: 500 incidents": "api/v1/incidents?limit=500",
                "API: a site's open incidents": "api/v1/incidents?status=open&site=SITE050",
                "API: 500 intervals": "api/v1/intervals?limit=500",
                "API: open incidents an hour ago": f"api/v1/incidents?status=open&at={iso(END - HOUR)}",
                "API: an incident": f"api/v1/incidents/{widest.id}",
                "API: problems": "api/v1/problems",
                "API: mutes": "api/v1/mutes",
                "API: the review of a week": "api/v1/review",
                "API: sites": "api/v1/sites",
                "API: a link": f"api/v1/links?src={links[0].src}&dest={links[0].dest}",
                "API: a ticket": f"api/v1/incidents/{widest.id}/ticket",
            }
            for name, path in pages.items():

                def fetch(path: str = path) -> bytes:
                    return urllib.request.urlopen(f"{settings.health.page_url()}{path}").read()

                row(name, f"{len(fetch()) / 1000:,.0f} kB", f"{best_seconds(fetch, 3):.2f} s")
