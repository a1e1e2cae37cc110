"""Replays, ticks and a backfill of this checkout, beside the latest release.

The two take turns, so that a busy spell of the machine does not fall on one of them. Each keeps its best round.
"""

import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from benchmarks import datasets, half_down
from benchmarks.bad_day import load_last_hour, warmed
from benchmarks.meshes import END, full_mesh
from benchmarks.replay import write_crowd
from benchmarks.running import elasticsearch, measured, new_site
from benchmarks.timing import header, row
from meshsift.conf.times import DAY, MINUTE, iso
from meshsift.pipeline.sources.archive.loading import load
from meshsift.pipeline.sources.simulation.network import simulate_mesh
from tests.support import released
from tests.support.site import Site

ROUNDS = 2
RNP = datasets.FOLDER / "rnp-2024" / "throughput.parquet"
CROWD_HOSTS = 60
TICK_SIZES = (100, 10_000)
BACKFILL_DAYS = 28
Environment = dict[str, str]


def compare(name: str, seconds_with: Callable[[Environment], float]) -> None:
    """Print a row with the best time of the release and of this checkout."""
    of_release = []
    of_checkout = []
    for _ in range(ROUNDS):
        of_release.append(seconds_with(released.environment(released.LATEST)))
        of_checkout.append(seconds_with({}))
    row(name, f"{min(of_release):.1f} s", f"{min(of_checkout):.1f} s", f"{min(of_checkout) / min(of_release):.2f}")


def compare_replay(name: str, path: Path, incidents: bool = True) -> None:
    command = ["detect", str(path), "--format", "jsonl"]
    if incidents:
        command.append("--incidents")

    def seconds_with(environment: Environment) -> float:
        seconds, _ = measured(*command, environment=environment)
        return seconds

    compare(f"replay of {name}", seconds_with)


def replays() -> None:
    with tempfile.TemporaryDirectory() as folder:
        links = CROWD_HOSTS * (CROWD_HOSTS - 1)
        compare_replay(f"a crowd of {links:,} links", write_crowd(CROWD_HOSTS, Path(folder, "crowd.parquet")))
        half = half_down.write_mesh(Path(folder, "half.parquet"), half_down.HOSTS // 2)
        compare_replay("3,120 links, half of them down", half)
    compare_replay("RNP's throughput, for its intervals", RNP, incidents=False)
    compare_replay("RNP's throughput", RNP)
    compare_replay("OSG's throughput", datasets.FOLDER / "osg-2025" / "throughput.parquet")
    compare_replay("the WLCG mesh", datasets.FOLDER / "wlcg-2016" / "mesh.parquet")


def flags_for(site: Site, folder: str) -> list[str]:
    """Return the flags for a round whose state is in that folder, and whose index is named after it."""
    index = f"{site.name}-{Path(folder).name.replace('_', '')}"
    return site.flags(f"state_dir={folder}", f"results.index={index}")


def compare_tick(url: str, links: int) -> None:
    """Time a first `run --once`, with its audit. Each round starts from a copy of one cache, with an index of its own.

    The release writes that cache, since it would throw away one of a later format and then have no history to read.
    """
    with new_site(url) as site:
        warm_cache = warmed(site, links, taken=links)
        load_last_hour(site, full_mesh(links))

        def seconds_with(environment: Environment) -> float:
            with tempfile.TemporaryDirectory() as folder:
                shutil.copy(warm_cache, Path(folder, "cache.db"))
                flags = flags_for(site, folder)
                seconds, _ = measured("run", "--once", "--at", iso(END), *flags, environment=environment)
            return seconds

        compare(f"first tick of {links:,} links", seconds_with)
        site.remove()


def ticks() -> None:
    with elasticsearch() as url:
        for links in TICK_SIZES:
            compare_tick(url, links)


def backfill() -> None:
    """Time a backfill of a small mesh. Each round has a new state and an index of its own."""
    days_with_history = BACKFILL_DAYS + 3
    start = END - days_with_history * DAY
    mesh, _ = simulate_mesh(sites=4, days=days_with_history, step_ms=10 * MINUTE, start=start)
    command = ["backfill", "--from", iso(END - BACKFILL_DAYS * DAY), "--to", iso(END), "--workers", "1"]
    with elasticsearch() as url, new_site(url) as site:
        load(mesh, site.settings().archive)

        def seconds_with(environment: Environment) -> float:
            with tempfile.TemporaryDirectory() as folder:
                seconds, _ = measured(*command, *flags_for(site, folder), environment=environment)
            return seconds

        compare(f"backfill of {len(mesh.links)} links, {BACKFILL_DAYS} days", seconds_with)


if __name__ == "__main__":
    header("", released.LATEST, "This checkout", "Ratio")
    for part in (replays, ticks, backfill):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
