"""`try` on 30 hosts with a sample a minute; and `run --once` on 100 links, beside the latest release."""

import os
import subprocess
import sys
import tempfile
import time
import urllib.request

import psutil

from benchmarks.meshes import END, full_mesh, minute_mesh
from benchmarks.running import elasticsearch, measured, new_site
from benchmarks.timing import header, row
from meshsift.conf.times import DAY, HOUR, iso
from meshsift.pipeline.sources.archive.loading import load
from tests.support import data, released, servers
from tests.support.toolkit import as_a_toolkit

HOSTS, DAYS = 30, 4


def first_look(url: str, environment: dict[str, str]) -> list[str]:
    port, started, peak, shown_after = servers.free_port(), time.perf_counter(), 0, None
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as said:
        command = [*data.COMMAND, "try", url, "-o", folder, "--set", f"health.port={port}"]
        process = psutil.Popen(command, stdout=said, stderr=subprocess.DEVNULL, env=os.environ | environment)
        # The address of the pages is printed when they come up, and again once the older days are in.
        while (text := os.pread(said.fileno(), 1 << 20, 0)).count(b"Pages:") < 2:
            assert process.poll() is None
            peak = max(peak, process.memory_info().rss)
            if not shown_after and b"Pages:" in text:
                assert b"Delay up" in urllib.request.urlopen(f"http://127.0.0.1:{port}/").read()
                shown_after = time.perf_counter() - started
            time.sleep(0.1)
        process.terminate()
        process.wait()
    return [f"{shown_after:.0f} s", f"{time.perf_counter() - started:.0f} s", f"{peak / 1e9:.2f} GB"]


def trying() -> None:
    node = servers.Node("opensearch", heap="2g", tuned_for_start=False)
    try:
        client = as_a_toolkit(url := node.start().wait().url)
        archive = data.settings(f"archive.url={url}", "archive.profile=perfsonar5").archive
        links = [x for x in full_mesh((HOSTS + 2) ** 2) if max(x.src, x.dest) < f"ps.site{HOSTS:03}"]
        sent = sum(load(minute_mesh(links, x, x + 6 * HOUR), archive) for x in range(END - DAYS * DAY, END, 6 * HOUR))
        client.request("POST", "/_flush")
        print(f"{len(links)} links, {sent:,} results")
        header("`meshsift try`", "First page", "All days", "Memory")
        with tempfile.TemporaryDirectory() as kernels:
            for name in ("just installed, so it compiles too", "later"):
                row(name, *first_look(url, {"NUMBA_CACHE_DIR": kernels}))
    finally:
        node.close()


def one_tick() -> None:
    header("`run --once` on 100 links", "With MLflow", "Without")
    with elasticsearch() as url, new_site(url) as site:
        load(minute_mesh(full_mesh(100), END - 3 * DAY, END), site.settings().archive)
        for name, environment in ((released.LATEST, released.environment(released.LATEST)), ("this checkout", {})):
            best = []
            for tracked in ("true", "false"):
                own = f"{site.name}-{name[:4]}-{tracked}"
                flags = site.flags(
                    f"state_dir={site.folder / own}", f"results.index={own}", f"mlflow.enabled={tracked}"
                )
                ticks = (iso(END - ago * HOUR) for ago in range(6, -1, -1))
                seconds = [measured("run", "--once", "--at", x, *flags, environment=environment)[0] for x in ticks]
                best.append(sorted(seconds[2:])[2])
            row(name, *(f"{each:.1f} s" for each in best))
        site.remove()


if __name__ == "__main__":
    for part in (one_tick, trying):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
