"""What follows the clock or a route: its cost on 10,000 traced links, and a cold start on RNP's real mesh.

python -m benchmarks.causes
python -m benchmarks.causes --rnp FOLDER     # the folder has RNP's throughput.parquet and traces.parquet
"""

import argparse
import copy
import json
import re
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from benchmarks.meshes import END, full_mesh, minute_mesh, paths_between
from benchmarks.running import elasticsearch, measured, new_site
from benchmarks.standing import days_of_levels
from benchmarks.timing import header, row
from meshsift.conf import Settings
from meshsift.conf.times import DAY, HOUR, iso, parse_time
from meshsift.jobs.service import hourly
from meshsift.pipeline.causes.explain import explain, searched_period
from meshsift.pipeline.causes.hours import Hours
from meshsift.pipeline.measurements.directory import EMPTY
from meshsift.pipeline.measurements.mesh import DELAY, LOSS, THROUGHPUT, Link, Mesh, Span
from meshsift.pipeline.measurements.paths import PathTable
from meshsift.pipeline.records.patterns import hour_of_day
from meshsift.pipeline.records.problems import PATTERN_KINDS
from meshsift.pipeline.records.state import State
from meshsift.pipeline.sources.archive.cache import Cache
from meshsift.pipeline.sources.archive.loading import load
from meshsift.pipeline.sources.files import read_files
from meshsift.pipeline.sources.simulation.events import mesh_frame
from meshsift.pipeline.store.hours import FILE_NAME, HourStore
from meshsift.pipeline.store.owed_hours import hours_to_search, owed_hours
from meshsift.pipeline.store.store import Store
from meshsift.pipeline.tick import run_ticks
from tests.support import data

LINKS = 10_000
DAYS_KEPT = 65  # Eight weeks are searched, and a week goes once all of it is 26 hours older than those.
SITES_WITH_A_SLOW_ROUTE = range(10)
SITES_WITH_BUSY_HOURS = range(20, 30)
# At the last tick, these sites have had their trouble for so many hours.
HOURS_ON_SLOW_ROUTE = {1: 9, 2: 11, 3: 13, 4: 15, 5: 17}
HOURS_BUSY = {20: 3, 21: 4, 22: 5, 23: 6, 24: 7}
TICK_ROUNDS = 5
RNP_TICK = parse_time("2024-04-14")  # Its traceroutes end then.


def site_numbers(link: Link) -> tuple[int, int]:
    return int(link.src[7:10]), int(link.dest[7:10])


def past_hours(links: list[Link], start: int, end: int) -> Hours:
    """Each link has all three metrics and eight paths. Each site uses a second uplink a fifth of the time."""
    random = np.random.default_rng(0)
    hours = Hours.empty(links, start, end)
    count = len(hours.times)
    is_evening = hour_of_day(hours.times) >= 16
    on_second_uplink = np.repeat(random.random((200, count // 12)) < 0.2, 12, axis=1)
    paths = PathTable()
    for number, link in enumerate(links):
        src, dest = site_numbers(link)
        # The cache's traceroutes take the second uplink, so that ticks have a slow route to recognise.
        by_second = paths_between(src, dest)
        by_first = [path.replace(f"10.2.{src}.1[", f"10.5.{src}.1[") for path in by_second]
        codes = np.array([paths.code(path) for path in [*by_first, *by_second]])
        branches = random.choice(4, count, p=[0.47, 0.03, 0.47, 0.03])
        hours.routes[number] = codes[4 * on_second_uplink[src] + branches]

        is_hit = on_second_uplink[src] & (src in SITES_WITH_A_SLOW_ROUTE) | is_evening & (dest in SITES_WITH_BUSY_HOURS)
        drift = np.interp(np.arange(count), np.linspace(0, count, count // 48), random.normal(0, 1, count // 48))
        hours.levels[DELAY, number] = 30 + drift + random.normal(0, 0.3, count) + 12 * is_hit
        hours.levels[LOSS, number] = random.poisson(0.5 + 100 * is_hit) / 36_000
        is_tested = random.random(count) < 0.2
        rates = 3e9 * random.lognormal(0, 0.4, count) * np.where(is_hit, 0.3, 1)
        hours.levels[THROUGHPUT, number, is_tested] = rates[is_tested]
        hours.test_routes[number, is_tested] = hours.routes[number, is_tested]
    return hours.with_paths(paths)


def recent_tests(links: list[Link]) -> Mesh:
    """Three days of tests. Towards their end some patterns set in, so that ticks have incidents to explain."""
    mesh = minute_mesh(links, END - 3 * DAY, END, traced=True)
    for number, link in enumerate(links):
        src, dest = site_numbers(link)
        for hours in (HOURS_ON_SLOW_ROUTE.get(src), HOURS_BUSY.get(dest)):
            if hours:
                _, delays = mesh.series(number, DELAY, END - hours * HOUR, END)
                delays += 12
    return mesh


def prepare(settings: Settings) -> None:
    """Leave the folder as a service's is after the first tick of a day, when the last day's hours are owed."""
    links = full_mesh(LINKS)
    with closing(Cache(settings)) as cache:
        for first in range(0, LINKS, 320):
            cache.add(recent_tests(links[first : first + 320]))
    with closing(Store(settings.state_dir)) as store, closing(HourStore(settings.state_dir)) as hour_store:
        for levels in days_of_levels(links, DAYS_KEPT):
            store.levels.add(levels)
        hours = past_hours(links, END - DAYS_KEPT * DAY, END - DAY)
        hour_store.add(hours)
        hourly.note_as_read(store, range(hours.start, hours.end, HOUR), END)


def daily_job(settings: Settings) -> None:
    """Do what the service adds to its daily audit, and print what that takes."""
    folder = settings.state_dir
    with closing(Store(folder)) as store, closing(Cache(settings, read_only=True)) as cache:
        started = time.process_time()
        hourly.fill_from_cache(store, cache, owed_hours(store, END))
        filled = time.process_time()
        hours = hours_to_search(folder, store.levels.links(), *searched_period(END))
        read = time.process_time()
        patterns = explain(hours, EMPTY).problems
        searched = time.process_time()
        with store.transaction():
            store.problems.put(patterns)
    peak_kilobytes = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])
    row("a day's hours, from the cache into `hours.db`", f"{filled - started:.1f} s")
    row("reading eight weeks of them", f"{read - filled:.1f} s")
    row(f"the search, which lists {len(patterns)} patterns", f"{searched - read:.1f} s")
    row("the daily job in all", f"{searched - started:.1f} s, {peak_kilobytes / 1e6:.2f} GB")
    row(f"`hours.db`, with {DAYS_KEPT} days", f"{(folder / FILE_NAME).stat().st_size / 1e6:,.0f} MB")


def compare_ticks(settings: Settings) -> None:
    """Run the same tick with and without the stored patterns in turn, and print the best time of each."""
    with closing(Store(settings.state_dir)) as store, closing(Cache(settings)) as cache:
        state = State()
        list(run_ticks(cache, [END - HOUR], state, settings))

        def tick(knows_patterns: bool) -> tuple[float, str]:
            state_before = copy.deepcopy(state)
            started = time.process_time()
            directory = EMPTY.knowing(store.problems.patterns_at(END)) if knows_patterns else EMPTY
            (result,) = run_ticks(cache, [END], state_before, settings, directory=directory)
            explained_count = sum(bool(incident.follows) for incident in result.incidents)
            return time.process_time() - started, f"{explained_count} of its {len(result.incidents)} incidents"

        rounds = [(tick(False), tick(True)) for _ in range(TICK_ROUNDS)]
    plain, _ = min(without for without, _ in rounds)
    knowing, explained = min(with_patterns for _, with_patterns in rounds)
    row("a tick's detection without patterns", f"{plain:.1f} s")
    row(f"with them, when they explain {explained}", f"{knowing:.1f} s, {knowing / plain - 1:+.1%}")


def large_mesh() -> None:
    with tempfile.TemporaryDirectory() as folder:
        settings = data.settings(f"state_dir={folder}")
        header("What", "CPU time, and peak memory")
        for step in (prepare, daily_job, compare_ticks):
            with ProcessPoolExecutor(1, get_context("spawn")) as own_process:  # So each has its own peak.
                own_process.submit(step, settings).result()


def listed(*arguments: str) -> list[dict]:
    return [json.loads(line) for line in data.cli("audit", "--format", "jsonl", *arguments).stdout.splitlines()]


def cold_start(folder: Path) -> None:
    """Start the service on RNP's last eight traced weeks, and compare its problems with the audit of the file."""
    mesh = read_files([folder / "throughput.parquet", folder / "traces.parquet"], data.settings().input).mesh
    start, end = searched_period(RNP_TICK)
    weeks = mesh.read(mesh.links, Span(start, start, end))
    with elasticsearch() as url, new_site(url) as site:
        try:
            load(weeks, site.settings().archive)
            seconds, memory = measured("run", "--once", "--at", iso(RNP_TICK), *site.flags())
            of_service = {problem["id"]: problem for problem in site.documents("problems")}
        finally:
            site.remove()
        mesh_frame(weeks).to_parquet(site.folder / "weeks.parquet")
        of_file = {problem["id"]: problem for problem in listed(str(site.folder / "weeks.parquet"), "--at", iso(end))}
    header("What", "Measured")
    row(f"a cold start on {len(weeks.times):,} results", f"{seconds:.0f} s, {memory:.2f} GB")
    row("standing problems of the service, and of the file", f"{len(of_service)}, {len(of_file)}")
    row("patterns among the file's", sum(problem["kind"] in PATTERN_KINDS for problem in of_file.values()))
    row("equal in every field", sum(of_service.get(id) == problem for id, problem in of_file.items()))
    for id in of_file.keys() & of_service.keys():
        for name, value in of_file[id].items():
            if of_service[id][name] != value:
                row(f"`{name}` of {id} differs", f"{of_service[id][name]}, {value}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--rnp", type=Path)
    if rnp_folder := parser.parse_args().rnp:
        cold_start(rnp_folder)
    else:
        large_mesh()
