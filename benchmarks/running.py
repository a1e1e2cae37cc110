"""A real Elasticsearch node for a benchmark, and meshsift measured as a process of its own."""

import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil

from tests.support.data import COMMAND
from tests.support.servers import Node
from tests.support.site import Site


@contextmanager
def elasticsearch() -> Iterator[str]:
    if url := os.environ.get("MESHSIFT_TEST_ELASTICSEARCH"):
        yield url
        return
    node = Node("elasticsearch", heap="2g", tuned_for_start=False)
    try:
        yield node.start().wait().url
    finally:
        node.close()


@contextmanager
def new_site(url: str) -> Iterator[Site]:
    with tempfile.TemporaryDirectory() as folder:
        yield Site(url, Path(folder))


def measured(*arguments: str, environment: dict[str, str] | None = None) -> tuple[float, float]:
    """Seconds, and the peak of resident memory in GB, sampled 20 times a second."""
    started, peak = time.perf_counter(), 0
    process = psutil.Popen(
        [*COMMAND, *arguments],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=os.environ | (environment or {}),
    )
    while process.poll() is None:
        peak = max(peak, process.memory_info().rss)
        time.sleep(0.05)
    if process.returncode:
        raise RuntimeError(f"meshsift {' '.join(arguments)} failed")
    return time.perf_counter() - started, peak / 1e9
