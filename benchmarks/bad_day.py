"""A whole tick with the default settings, beside the latest release; and with half of the mesh in trouble.

The cache holds three days and Elasticsearch the new hour. The tick before has run, so each command does one tick.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from benchmarks.meshes import END, full_mesh, minute_mesh
from benchmarks.running import elasticsearch, measured, new_site
from benchmarks.timing import header, row
from meshsift.conf.times import HOUR, iso
from meshsift.pipeline.measurements.mesh import DELAY, JITTER, LOSS, Link, Mesh
from meshsift.pipeline.sources.archive.loading import load
from meshsift.pipeline.store.store import Store
from tests.support import data, released
from tests.support.site import Site

ROUNDS = 3
CHUNK = 320


def load_last_hour(site: Site, links: list[Link], down: bool = False) -> None:
    for first in range(0, len(links), CHUNK):
        mesh = minute_mesh(links[first : first + CHUNK], END - HOUR, END, traced=True)
        if down:
            samples = mesh.samples()
            channels = samples.series % (len(mesh.offsets) // len(mesh.links))
            samples.values[channels == LOSS] = 1
            mesh = Mesh.build(mesh.links, samples.where((channels != DELAY) & (channels != JITTER)), mesh.paths)
        load(mesh, site.settings().archive)


def one_tick(site: Site, warm: Path, name: str, environment: dict[str, str], *more: str) -> tuple[float, float, int]:
    """Seconds and GB of the whole command, and the incidents that are then open."""
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(warm, Path(folder, "cache.db"))
        flags = site.flags(f"state_dir={folder}", f"results.index={site.name}-{name}", "incidents.no_data_after=30m")
        flags += data.flags(*more)
        measured("run", "--once", "--at", iso(END - HOUR), *flags, environment=environment)
        seconds, memory = measured("run", "--once", "--at", iso(END), *flags, environment=environment)
        with closing(Store(Path(folder))) as store:
            return seconds, memory, store.ticks.overlapping(END)[-1].counts["incidents_open"]


def warmed(site: Site, count: int, taken: int) -> Path:
    """By the latest release. The tick before the timed one migrates it."""
    command = [sys.executable, "-m", "benchmarks.warming", str(count), str(taken), *site.overrides]
    subprocess.run(command, env=os.environ | released.environment(released.LATEST), check=True)
    return site.folder / "cache.db"


def main(count: int) -> None:
    links, release = full_mesh(count), released.environment(released.LATEST)
    with elasticsearch() as url:
        with new_site(url) as site:  # compiles the kernels
            load_last_hour(site, links[:100])
            warm = warmed(site, count, 100)
            for name, environment in (("old", release), ("new", {})):
                one_tick(site, warm, name, environment)
        with new_site(url) as site:
            warm, half = warmed(site, count, count), count // 2
            load_last_hour(site, links[:half])
            silent = one_tick(site, warm, "silent", {})
            load_last_hour(site, links[half:])
            # In turns, so that a busy spell of the machine does not fall on one of them.
            ways = {"old": (release,), "new": ({},), "unscreened": ({}, "host_view.screen=false")}
            rounds = [[one_tick(site, warm, f"{name}{n}", *way) for name, way in ways.items()] for n in range(ROUNDS)]
            for index in site.indices.values():
                site.client.request("DELETE", f"/{index}", ignore_unavailable="true")
            load_last_hour(site, links[:half])
            load_last_hour(site, links[half:], down=True)
            down = one_tick(site, warm, "down", {})
    old, quiet, unscreened = (min(own) for own in zip(*rounds, strict=True))
    header(f"A tick of {count:,} links", "Time", "Against a quiet one", "Memory", "Open incidents")
    results = {f"quiet, {released.LATEST}": old, "quiet": quiet, "quiet, with every place tested": unscreened}
    results |= {"half of the links down": down, "half silent": silent}
    for name, (seconds, memory, incidents) in results.items():
        row(name, f"{seconds:.1f} s", f"{seconds / quiet[0]:.2f}", f"{memory:.2f} GB", incidents)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 10_000)
