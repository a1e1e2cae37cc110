"""Watches numba compile the kernels, which the first command after an install has to wait for.

The command says what it is waiting for. It also runs this module as a second process, which compiles a share of them.
"""

import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numba.core import event

from ...conf import Settings
from ...models import Windows
from ...models.compiled import thread_count

_SECONDS_BETWEEN_LINES = 5


class _CompilationWatcher(event.Listener):  # type: ignore[misc]
    """Numba calls this when it starts and ends the compiling of each kernel."""

    def __init__(self, may_start_helper: bool) -> None:
        self._may_start_helper = may_start_helper
        self._helper: subprocess.Popen[bytes] | None = None
        self._kernel_count = 0
        self._began_at = 0.0  # These are seconds on the monotonic clock. They are 0 until the first kernel.
        self._last_line_at = 0.0

    def on_start(self, _event: object) -> None:
        """At the first kernel, say that compiling has begun, and start the second process."""
        if self._began_at:
            return
        self._began_at = time.monotonic()
        self._last_line_at = self._began_at
        print("compiling kernels, once after an install; that takes about half a minute in all", file=sys.stderr)
        if self._may_start_helper:
            command = [sys.executable, "-P", "-m", __name__]
            nowhere = subprocess.DEVNULL
            self._helper = subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere)

    def on_end(self, _event: object) -> None:
        """Count the kernel, and print the count every few seconds."""
        self._kernel_count += 1
        now = time.monotonic()
        if now - self._last_line_at > _SECONDS_BETWEEN_LINES:
            self._last_line_at = now
            print(f"compiling: {self._kernel_count} kernels in {now - self._began_at:.0f} s", file=sys.stderr)

    def stop_helper(self) -> None:
        """End the second process, if one was started."""
        if self._helper:
            self._helper.terminate()
            self._helper.wait()


@contextmanager
def watching_compilation(settings: Settings) -> Iterator[None]:
    """Report any compiling during the block. A second process helps, unless only one thread may be used."""
    threads = settings.threads or thread_count()
    watcher = _CompilationWatcher(may_start_helper=threads > 1)
    try:
        with event.install_listener("numba:compile", watcher):
            yield
    finally:
        watcher.stop_helper()


def _compile_classifiers() -> None:
    """Compile the kernels of the default detectors that read a table, by scoring a small random one."""
    settings = Settings()
    table = np.random.default_rng(0).normal(size=(60, 2))
    table[0, 0] = np.nan  # A gap brings in the kernels for missing values too.
    for name in settings.detectors:
        detector = settings.detector(name)
        if detector.reads == "table":
            detector.score(Windows.of([table], 12))


def _compile_place_kernels() -> None:
    """Compile the kernels that scan and pool places, by calling them on empty arrays. Only the types matter."""
    from ...models.changes import steps
    from ...models.places import pooling, scan

    no_integers = np.empty(0, np.int64)
    places = scan.Membership(offsets=no_integers, links=no_integers, shares=np.empty(0))
    demands = scan.Demands(slacks=no_integers, min_links=0, min_share=0.0, contrast=0.0, floor=0.0)
    scan.scan_places(np.empty(0, scan.CHANGE), places, no_integers, demands, np.empty(0, scan.FIT))

    view = pooling.View(onset=0, tick=0, referent=0, referent_samples=0, by_mean=False)
    scale = steps.Scale(curve=steps.LINEAR, unit=1.0, relative=0.0, usual=0.5)
    no_values = np.empty(0, np.float32)
    pooling.rows_of_links(no_integers, no_values, no_integers, no_integers, view, scale, 0, np.empty(0, pooling.ROWS))


if __name__ == "__main__":
    # A tick comes to these kernels only after its searches for changes, and then finds them in numba's cache.
    _compile_classifiers()
    _compile_place_kernels()
