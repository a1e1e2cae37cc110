"""The first command after an install compiles the kernels. It says so, and a second process takes a share of them."""

import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numba.core import event

from ...conf import Settings
from ...models import Windows
from ...models.compiled import thread_count

_SAY_EVERY_SECONDS = 5


class _Watcher(event.Listener):  # type: ignore[misc]
    def __init__(self, may_share: bool) -> None:
        self._may_share, self._count, self._began, self._said_at = may_share, 0, 0.0, 0.0
        self.helper: subprocess.Popen[bytes] | None = None

    def on_start(self, _: Any) -> None:
        if self._began:
            return
        self._began = self._said_at = time.monotonic()
        print("compiling kernels, once after an install; that takes about half a minute in all", file=sys.stderr)
        if self._may_share:
            quiet: Any = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
            self.helper = subprocess.Popen([sys.executable, "-P", "-m", __name__], **quiet)

    def on_end(self, _: Any) -> None:
        self._count += 1
        if (now := time.monotonic()) - self._said_at > _SAY_EVERY_SECONDS:
            self._said_at = now
            print(f"compiling: {self._count} kernels in {now - self._began:.0f} s", file=sys.stderr)


@contextmanager
def watching_compilation(settings: Settings) -> Iterator[None]:
    watcher = _Watcher(may_share=(settings.threads or thread_count()) > 1)
    try:
        with event.install_listener("numba:compile", watcher):
            yield
    finally:
        if watcher.helper:
            watcher.helper.terminate()
            watcher.helper.wait()


def _compile_later_kernels() -> None:
    """A tick comes to these after its searches, and then finds them in the cache."""
    from ...models.changes import steps
    from ...models.places import pooling, scan

    settings, table = Settings(), np.random.default_rng(0).normal(size=(60, 2))
    table[0, 0] = np.nan
    for detector in (each for each in map(settings.detector, settings.detectors) if each.reads == "table"):
        detector.score(Windows.of([table], 12))
    none, view = np.empty(0, np.int64), pooling.View(0, 0, 0, 0, False)
    places, demands = scan.Membership(none, none, np.empty(0)), scan.Demands(none, 0, 0.0, 0.0, 0.0)
    scan.scan_places(np.empty(0, scan.CHANGE), places, none, demands, np.empty(0, scan.FIT))
    scale = steps.Scale(steps.LINEAR, 1.0, 0.0, 0.5)
    pooling.rows_of_links(none, np.empty(0, np.float32), none, none, view, scale, 0, np.empty(0, pooling.ROWS))


if __name__ == "__main__":
    _compile_later_kernels()
