"""Fills a cache with three days of a large mesh. It runs under an earlier release too."""

import sys
from contextlib import closing

from benchmarks.meshes import END, full_mesh, minute_mesh
from meshsift.conf import load_settings
from meshsift.conf.times import DAY, HOUR
from meshsift.pipeline.sources.archive.cache import Cache

if __name__ == "__main__":
    links = full_mesh(int(sys.argv[1]))[: int(sys.argv[2])]
    with closing(Cache(load_settings(overrides=sys.argv[3:], environment={}))) as cache:
        for first in range(0, len(links), 320):
            cache.add(minute_mesh(links[first : first + 320], END - 3 * DAY - HOUR, END - HOUR, traced=True))
